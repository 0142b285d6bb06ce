"""The clock: the time, each compartment's share, and its share one step before. Expressions read nothing else
that changes. `values` starts with the clock as it is now, and then in each of the schedule's views."""

from __future__ import annotations

from metasim.mixing.rules import SHARES, TIME, Rules
from metasim.numerics.compiler import inline
from metasim.numerics.lanes import LaneArray, Lanes, Mask, maximum, minimum, tail, where

PRESENT, START, HELD, OTHER, LOW, HIGH, SLOPE, VIEW_COUNT = range(8)


@inline
def clock(rules: Rules, values: LaneArray, view: int) -> LaneArray:
    return tail(values, view * (SHARES + 2 * rules.compartments))


@inline
def as_share(count: Lanes, people: float) -> Lanes:
    return minimum(maximum(count / people, 0.0), 1.0)


@inline
def set_clock(rules: Rules, values: LaneArray, totals: LaneArray, time: Lanes, people: float) -> None:
    values[TIME] = time
    for c in range(rules.compartments):
        values[SHARES + c] = as_share(totals[c], people)


@inline
def copy_clock(rules: Rules, values: LaneArray, source: int, target: int, lanes: Mask) -> None:
    old, new = clock(rules, values, target), clock(rules, values, source)
    for k in range(SHARES + 2 * rules.compartments):
        old[k] = where(lanes, new[k], old[k])
