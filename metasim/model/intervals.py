"""Interval arithmetic: bounds that an expression keeps while its leaves stay within theirs.

The bounds are expressions themselves, so NumPy and the kernels work them out like any other. They may be too wide,
and never too narrow. A bound that is NaN is unknown, and decides no comparison.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from metasim.model.algebra import at_most, call, greatest, least, less, minus, negation, over, where
from metasim.model.expressions import OPERATIONS, Expr, walk


class Interval(NamedTuple):
    low: Expr
    high: Expr

    @property
    def is_point(self) -> bool:
        return self.low.key == self.high.key

    @property
    def width(self) -> Expr:
        return where(call("equal", self.low, self.high), 0, minus(self.high, self.low))

    @property
    def magnitude(self) -> Expr:
        return greatest(call("abs", self.low), call("abs", self.high))


def enclosures(tree: Expr, of_leaf: Callable[[Expr], Interval | None]) -> dict[str, Interval]:
    """The bounds of every part of the tree, by its key. A leaf with no interval keeps its value."""
    known: dict[str, Interval] = {}
    for node in walk([tree]):
        if node.op not in OPERATIONS:
            known[node.key] = of_leaf(node) or Interval(node, node)
        elif all(known[arg.key].is_point for arg in node.args):
            value = call(node.op, *(known[arg.key].low for arg in node.args))
            known[node.key] = Interval(value, value)
        else:
            known[node.key] = _enclose(node.op, [known[arg.key] for arg in node.args])
    return known


def enclose(tree: Expr, of_leaf: Callable[[Expr], Interval | None]) -> Interval:
    return enclosures(tree, of_leaf)[tree.key]


def _enclose(op: str, args: list[Interval]) -> Interval:
    a, b = args[0], args[-1]
    match op:
        case "add" | "min" | "max":
            return Interval(call(op, a.low, b.low), call(op, a.high, b.high))
        case "subtract":
            return Interval(call(op, a.low, b.high), call(op, a.high, b.low))
        case "multiply":
            return _corners(op, a, b)
        case "divide":
            return _unless(_reaches_zero_from_below(b), _corners(op, a, b))
        case "power":
            return _power(a, b)
        case "exp" | "floor" | "hazard":
            return Interval(call(op, a.low), call(op, a.high))
        case "log" | "sqrt":
            return Interval(call(op, greatest(a.low, 0)), call(op, greatest(a.high, 0)))
        case "abs":
            return Interval(greatest(a.low, minus(0, a.high), 0), a.magnitude)
        case "sin" | "cos":
            return _wave(op, a)
        case "less":
            return Interval(less(a.high, b.low), negation(at_most(b.high, a.low)))
        case "at_most":
            return Interval(at_most(a.high, b.low), negation(less(b.high, a.low)))
        case "equal" | "unequal":
            same = least(at_most(a.high, b.low), at_most(b.high, a.low))
            apart = greatest(less(a.high, b.low), less(b.high, a.low))
            return Interval(same, negation(apart)) if op == "equal" else Interval(apart, negation(same))
    assert op == "where", op
    (always, never), yes, no = truth(a), args[1], args[2]
    return Interval(
        where(always, yes.low, where(never, no.low, least(yes.low, no.low))),
        where(always, yes.high, where(never, no.high, greatest(yes.high, no.high))),
    )


def truth(test: Interval) -> tuple[Expr, Expr]:
    """Whether a test is never 0, and whether it is always 0."""
    return greatest(less(0, test.low), less(test.high, 0)), least(at_most(0, test.low), at_most(test.high, 0))


def _corners(op: str, a: Interval, b: Interval) -> Interval:
    values = [call(op, x, y) for x in a for y in b]
    return Interval(least(*values), greatest(*values))


def _reaches_zero_from_below(x: Interval) -> Expr:
    return call("min", 0, 0) if x.is_point else least(less(x.low, 0), at_most(0, x.high))


def _unless(unbounded: Expr, bounds: Interval) -> Interval:
    return Interval(where(unbounded, -math.inf, bounds.low), where(unbounded, math.inf, bounds.high))


def _power(base: Interval, exponent: Interval) -> Interval:
    if not exponent.is_point:
        return _unless(less(base.low, 0), _corners("power", base, exponent))
    whole = call("equal", call("floor", exponent.low), exponent.low)
    base = Interval(*(where(whole, end, greatest(end, 0)) for end in base))
    ends, crossing = _corners("power", base, exponent), _reaches_zero_from_below(base)
    bounds = Interval(where(crossing, least(ends.low, 0), ends.low), ends.high)
    return _unless(least(crossing, less(exponent.low, 0)), bounds)


def _wave(op: str, angle: Interval) -> Interval:
    def passes(phase: float) -> Expr:
        return less(*(call("floor", over(minus(end, phase), 2 * math.pi)) for end in angle))

    crest, ends = math.pi / 2 if op == "sin" else 0.0, [call(op, end) for end in angle]
    return Interval(where(passes(crest + math.pi), -1, least(*ends)), where(passes(crest), 1, greatest(*ends)))
