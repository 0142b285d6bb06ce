"""The ODE's switches: finding where a step first crosses one, and sliding along one that pushes back."""

from __future__ import annotations

from metasim.engines.ode.history import TERMS, recall, slope_at, value_at
from metasim.measures.recorder import NOW, Aims, Course
from metasim.mixing.rules import CROSSED, MAY_CROSS, POSITIONS, RETREAT, SHARES, TIME, Program, Rules
from metasim.numerics.compiler import inline, part
from metasim.numerics.lanes import LaneArray, Lanes, Mask, full, maximum, minimum, some, tail, where
from metasim.system.clock import HELD, HIGH, LOW, OTHER, PRESENT, SLOPE, as_share, clock, copy_clock
from metasim.system.program import execute, holds_anywhere, summed

_PRECISION = 1e-11  # of a switch's time, in days
_BRIEFEST = 1e-7  # in days: a guard that leaves its position and returns within this may go unseen
_PATIENCE = 400  # halvings after which bounds that never decide, as for x − x > 0, give way to 256 looks a step


@inline
def look_back(rules: Rules, values: LaneArray, course: Course, aims: Aims, time: Lanes) -> None:
    """Set `previous` on the clock, and its slope."""
    if len(aims.remembered):
        polynomials, s, length = recall(course, aims, time)
        for k in range(len(aims.remembered)):
            at, own = SHARES + rules.compartments + aims.remembered[k], tail(polynomials, TERMS * k)
            values[at] = as_share(value_at(own, s), aims.people)
            clock(rules, values, SLOPE)[at] = slope_at(own, s) / (length * aims.people)


@part
def _read_within(rules: Rules, values: LaneArray, course: Course, aims: Aims, step: Lanes, s: Lanes) -> None:
    """Set the clock and its slopes at a share s of the step."""
    slopes = clock(rules, values, SLOPE)
    values[TIME], slopes[TIME] = course.lane[NOW] + s * step, 1.0
    for c in range(rules.compartments):
        own = tail(course.dense, TERMS * c)
        values[SHARES + c] = as_share(value_at(own, s), aims.people)
        slopes[SHARES + c] = slope_at(own, s) / (step * aims.people)
    look_back(rules, values, course, aims, values[TIME])


@part
def _bound(rules: Rules, values: LaneArray, course: Course, aims: Aims, step: Lanes, left: Lanes, right: Lanes) -> None:
    """Set the clock's bounds from `left` to `right`: those of the control points of the cubic that joins them.
    The clock itself is left at `right`."""
    low, high, slopes = clock(rules, values, LOW), clock(rules, values, HIGH), clock(rules, values, SLOPE)
    third = (right - left) * step / 3.0
    for side in range(2):
        _read_within(rules, values, course, aims, step, right if side else left)
        for k in range(SHARES + 2 * rules.compartments):
            inner = values[k] + (-third if side else third) * slopes[k]
            inner = maximum(inner, 0.5 * values[k])  # a share that is positive stays so
            low[k] = minimum(minimum(values[k], inner), low[k] if side else inner)
            high[k] = maximum(maximum(values[k], inner), high[k] if side else inner)


@part
def first_crossing(
    rules: Rules, program: Program, values: LaneArray, course: Course, aims: Aims, step: Lanes, lanes: Mask
) -> tuple[Lanes, Mask]:
    """The share of the step at which a guard first leaves its position, and in which lanes one does.

    It goes along the step in stretches that double while their bounds rule a crossing out, and halve when they do
    not. Where it finds one, the switches are held as they are just after it, and `other` is just before it.
    """
    left, length, limit = full(step, 0.0), full(step, 1.0), full(step, 1.0)
    searching, found, looks = lanes, left > 0.0, 0
    precision = _PRECISION + 1e-15 * course.lane[NOW]
    while some(searching):
        right = minimum(left + length, limit)
        _bound(rules, values, course, aims, step, left, right)
        crossed, days = holds_anywhere(program, CROSSED, values), (right - left) * step
        doubtful = holds_anywhere(program, MAY_CROSS, values)
        doubtful &= days > (full(step, _BRIEFEST) if looks < _PATIENCE else step / 256.0)
        located = searching & crossed & (days <= precision)
        clear = searching & ~crossed & ~doubtful
        limit = where(searching & crossed, right, limit)
        length = where(clear, 2.0, 0.5) * (right - left)
        left = where(clear, right, left)
        found |= located
        searching &= ~located & (left < limit)
        looks += 1
    if some(found):
        for side in range(2):
            _read_within(rules, values, course, aims, step, limit if side else left)
            copy_clock(rules, values, PRESENT, HELD if side else OTHER, found)
    return where(found, limit, 1.0), found


@part
def swap_sides(rules: Rules, program: Program, values: LaneArray) -> None:
    held, other = clock(rules, values, HELD), clock(rules, values, OTHER)
    for k in range(SHARES + 2 * rules.compartments):
        held[k], other[k] = other[k], held[k]
    execute(program, POSITIONS, values)


@part
def retreat(rules: Rules, program: Program, values: LaneArray, change: LaneArray, people: float) -> Lanes:
    """How fast `change` takes the solution away from the straddled switch, on the side that is held."""
    slopes = clock(rules, values, SLOPE)
    slopes[TIME] = 1.0
    for c in range(rules.compartments):
        slopes[SHARES + c] = change[c] / people
    return summed(program, RETREAT, values)
