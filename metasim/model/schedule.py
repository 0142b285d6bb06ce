"""The schedule: when a model's expressions switch and when they stop changing, from their structure alone.

A switch is a comparison (a jump), or `min`, `max` or `abs` (a kink), of anything that depends on time or state.
A series or a switch with memory is constant within a step, since a step ends where one may change.
Everything here is again an expression. Its leaves are readings of the clock (`t`, `share` and `previous`) in
one of these views:

    start        at the start of the ODE's step
    held         where the switches were last set
    other        on the other side of the switch that was last crossed
    low, high    the bounds over a stretch of time
    slope        the rate of change
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from metasim.model.algebra import (
    COMPARISONS,
    ONE,
    ZERO,
    at_most,
    call,
    derivative,
    greatest,
    is_zero,
    least,
    less,
    minus,
    negation,
    over,
    plus,
    times,
    where,
)
from metasim.model.expressions import OPERATIONS, Expr, apply, number, substitute, walk
from metasim.model.intervals import Interval, enclose, enclosures, truth
from metasim.model.parameters import CLOCK, STATEFUL, STEPWISE, TIMED

VIEWS = ("start", "held", "other", "low", "high", "slope")
_STATE = CLOCK - {"time"}
_SATURATED = 40.0  # exp(−40) is lost in rounding beside 1


def reading(leaf: Expr, view: str) -> Expr:
    return Expr(view, value=(leaf.op, leaf.value))


def _seen(tree: Expr, view: str) -> Expr:
    return substitute(tree, lambda leaf: reading(leaf, view) if leaf.op in CLOCK else leaf)


def _stretch(leaf: Expr) -> Interval | None:
    return Interval(reading(leaf, "low"), reading(leaf, "high")) if leaf.op in CLOCK else None


def _line(tree: Expr) -> tuple[Expr, Expr] | None:
    """Its value at t = 0 and its slope, if it is a straight line in time that the state has no bearing on."""
    smooth = all(node.op in ("add", "subtract", "multiply", "divide") for node in _timed_operations(tree))
    if not smooth or tree.kinds & {*_STATE, "held"}:
        return None
    slope = derivative(tree, lambda leaf: ONE if leaf.op == "time" else ZERO)
    return None if "time" in slope.kinds else (substitute(tree, lambda x: ZERO if x.op == "time" else x), slope)


def _timed_operations(tree: Expr) -> list[Expr]:
    return [node for node in walk([tree]) if node.op in OPERATIONS and "time" in node.kinds]


@dataclass(frozen=True, eq=False)
class _Guard:
    """A comparison whose time cannot be solved for."""

    test: Expr

    @property
    def position(self) -> Expr:
        return _seen(self.test, "held")

    @property
    def straddled(self) -> Expr:
        """Whether it is the switch between the `held` and the `other` side."""
        return call("unequal", self.position, _seen(self.test, "other"))


def _can_slide(guard: _Guard) -> bool:
    return guard.test.op in ("less", "at_most") and bool(guard.test.kinds & _STATE)


def _speed(guard: _Guard) -> Expr:
    rate = derivative(minus(*guard.test.args), lambda leaf: reading(leaf, "slope") if leaf.op in CLOCK else ZERO)
    return where(guard.position, minus(0, rate), rate)


class Switches:
    """The expressions of an ODE with every switch held in one position, so that each step is smooth.

    A switch on a straight line in time has its time solved for. Any other is a guard: the solver bounds it over
    each step, and finds where it first leaves its position.
    """

    def __init__(self, trees: Iterable[Expr]) -> None:
        self._held: dict[str, Expr] = {}
        self._times: list[Expr] = []
        self._guards: list[_Guard] = []
        trees = list(trees)
        for node in walk(trees):
            self._held[node.key] = self._hold(node) if node.op in OPERATIONS and node.kinds & CLOCK else node
        today = call("floor", reading(Expr("time"), "start"))
        for leaf in (node for node in walk(trees) if node.op in STEPWISE):
            self._times.append(plus(today, leaf.value.wait.leaf() if leaf.op == "series" else 1))
        self._smooth = [self._held[tree.key] for tree in trees]

    def held(self, tree: Expr) -> Expr:
        """Any other tree, such as a sum of some, has those parts held that it shares with them."""
        new = dict(self._held)
        for node in walk([tree]):
            if node.key not in new:
                new[node.key] = apply(node.op, *(new[arg.key] for arg in node.args)) if node.op in OPERATIONS else node
        return new[tree.key]

    def _hold(self, node: Expr) -> Expr:
        args = [self._held[arg.key] for arg in node.args]
        a, b = args[0], args[-1]
        if node.op == "where" and a.kinds & CLOCK:
            return apply("where", self._position("unequal", a, ZERO), *args[1:])
        if not (a.kinds | b.kinds) & CLOCK or node.op not in (*COMPARISONS, "min", "max", "abs"):
            return apply(node.op, *args)
        if node.op in COMPARISONS:
            return self._position(node.op, a, b)
        if node.op == "abs":
            return where(self._position("less", a, ZERO), minus(0, a), a)
        return where(self._position("less", a, b), *((a, b) if node.op == "min" else (b, a)))

    def _position(self, op: str, a: Expr, b: Expr) -> Expr:
        line = _line(minus(a, b))
        if line is None:
            self._guards.append(_Guard(call(op, a, b)))
            return self._guards[-1].position
        (first, slope), start = line, reading(Expr("time"), "start")
        if op in ("equal", "unequal"):  # one instant has no effect
            return where(slope, op == "unequal", call(op, first, 0))
        time = over(minus(0, first), slope)
        self._times.append(where(less(start, time), time, math.inf))
        return where(slope, where(at_most(time, start), less(slope, 0), less(0, slope)), call(op, first, 0))

    def next_time(self) -> Expr | None:
        """The first solved switch after the step's start."""
        return least(*self._times) if self._times else None

    def crossed(self) -> Expr | None:
        """Whether any guard has left its position."""
        return self._any_guard([call("unequal", guard.test, guard.position) for guard in self._guards])

    def may_cross(self) -> Expr | None:
        """Whether any guard may leave its position within the stretch."""
        doubts = [
            greatest(*(call("unequal", end, guard.position) for end in enclose(guard.test, _stretch)))
            for guard in self._guards
        ]
        return self._any_guard(doubts)

    def _any_guard(self, truths: list[Expr]) -> Expr | None:
        others = [where(guard.straddled, 0, own) for guard, own in zip(self._guards, truths, strict=True)]
        return greatest(*others) if others else None

    def retreat(self) -> Expr | None:
        """How fast the solution moves away from the straddled switch, on the `held` side."""
        speeds = [where(guard.straddled, _speed(guard), 0) for guard in self._guards if _can_slide(guard)]
        return plus(*speeds) if speeds else None

    def slip(self) -> Expr | None:
        """How fast it leaves the straddled guards, each on its own. Those of one switch all stand still in a slide.
        One that was crossed at the same moment does not."""
        speeds = [call("abs", _speed(guard)) if _can_slide(guard) else math.inf for guard in self._guards]
        own = [where(guard.straddled, speed, 0) for guard, speed in zip(self._guards, speeds, strict=True)]
        return plus(*own) if any(map(_can_slide, self._guards)) else None

    def too_long(self) -> Expr | None:
        """Whether a smooth pulse could hide in the stretch. None can while each function of time stays close
        to a polynomial: the stages of a step then see it, and the error control does the rest."""
        tests = []
        for tree in self._smooth:
            bounds = enclosures(tree, lambda leaf: _stretch(leaf) if leaf.op == "time" else None)
            tests += [_bends(node, [bounds[arg.key] for arg in node.args]) for node in _timed_operations(tree)]
        tests = [test for test in tests if not is_zero(test)]
        return greatest(*tests) if tests else None


def _bends(node: Expr, args: list[Interval]) -> Expr:
    def exponential(power: Interval) -> Expr:
        return less(2, minus(least(power.high, _SATURATED), greatest(power.low, -_SATURATED)))

    def logarithm(x: Interval) -> Interval:
        return Interval(call("log", greatest(x.low, minus(0, x.high), 0)), call("log", x.magnitude))

    first, last = args[0], args[-1]
    if node.op in ("sin", "cos") and not first.is_point:
        return less(1.5, first.width)
    if node.op == "exp" and not first.is_point:
        return exponential(first)
    if node.op in ("divide", "sqrt", "log") and not last.is_point:
        return exponential(logarithm(last))
    if node.op == "power" and not (first.is_point and last.is_point):
        ends = [times(x, y) for x in logarithm(first) for y in last]
        whole = call("equal", call("floor", last.low), last.low)
        mild = least(whole, at_most(0, last.low), at_most(last.low, 4)) if last.is_point else ZERO
        return where(mild, 0, exponential(Interval(least(*ends), greatest(*ends))))
    return ZERO


def may_jump(trees: Iterable[Expr]) -> Expr | None:
    """Whether any comparison with the state may change within the stretch."""
    tests = [node for node in walk(trees) if node.op in COMPARISONS and node.kinds & _STATE]
    return greatest(*(call("unequal", *enclose(test, _stretch)) for test in tests)) if tests else None


def bounds_in_stretch(tree: Expr) -> Interval:
    """While the time and the shares keep within their bounds."""
    return enclose(tree, _stretch)


def _any_state(leaf: Expr) -> Interval | None:
    if leaf.op == "series":
        values, last = leaf.value.values, leaf.value.last.leaf()
        return Interval(*(where(_has_ended(leaf), last, float(end)) for end in (values.min(), values.max())))
    return Interval(ZERO, ONE) if leaf.op in STATEFUL else _stretch(leaf)


def _has_ended(series: Expr) -> Expr:
    return at_most(series.value.last_change, reading(Expr("time"), "low"))


def bounds_in_any_state(tree: Expr) -> Interval:
    """Over the stretch of time."""
    return enclose(tree, _any_state)


def period(trees: Iterable[Expr]) -> Expr:
    """The longest period among the sines and cosines of a straight line in time, and the series that repeat; or 0."""
    nodes = list(walk(trees))
    slopes = [line[1] for node in nodes if (line := _wave(node))]
    lengths = [len(node.value.values) for node in nodes if node.op == "series" and node.value.repeats]
    return greatest(0, *lengths, *(where(slope, over(2 * math.pi, call("abs", slope)), 0) for slope in slopes))


def _wave(node: Expr) -> tuple[Expr, Expr] | None:
    steady = node.op in ("sin", "cos") and "time" in node.kinds and not node.kinds & STEPWISE
    return _line(node.args[0]) if steady else None


def drift(tree: Expr, *, but_for_waves: bool = False) -> Expr:
    """A bound on how far time alone moves the tree within the stretch, in any one state. It is infinite while
    a switch may still come, however small its jump."""
    bounds, known = enclosures(tree, _any_state), dict[str, Expr]()
    for node in walk([tree]):
        own = bounds[node.key]
        if not node.kinds & TIMED or (but_for_waves and _wave(node)):
            known[node.key] = ZERO
        elif node.op == "series":
            known[node.key] = ZERO if but_for_waves and node.value.repeats else where(_has_ended(node), 0, math.inf)
        elif node.op == "time":
            known[node.key] = own.width
        else:
            moved = _drift(node, own, [bounds[arg.key] for arg in node.args], [known[arg.key] for arg in node.args])
            known[node.key] = where(call("equal", own.low, own.high), 0, moved)
    return known[tree.key]


def _drift(node: Expr, own: Interval, args: list[Interval], drifts: list[Expr]) -> Expr:
    moving = plus(*drifts)
    if node.op in ("add", "subtract", "min", "max", "abs"):
        apart = greatest(less(args[0].high, args[-1].low), less(args[-1].high, args[0].low))
        first = call("equal", own.low, args[0].low)
        return where(apart, where(first, *drifts), moving) if node.op in ("min", "max") else moving
    if node.op == "multiply":
        return plus(*(where(d, times(d, other.magnitude), 0) for d, other in zip(drifts, args[::-1], strict=True)))
    if node.op == "where":
        always, never = truth(args[0])
        return where(always, drifts[1], where(never, drifts[2], where(drifts[0], math.inf, moving)))
    # Once its arguments move by a bounded amount, any other function moves by no more than its own range.
    switching = ONE if node.op in COMPARISONS else negation(less(moving, math.inf))
    return where(moving, where(switching, number(math.inf), own.width), 0)
