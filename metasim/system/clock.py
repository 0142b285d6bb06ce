"""The clock: the time, each compartment's share, and its share one step before. Expressions read nothing else
that changes. `values` starts with the clock as it is now, and then in each of the schedule's views."""

from __future__ import annotations

from metasim.mixing.rules import Shape
from metasim.numerics.compiler import inline
from metasim.numerics.lanes import LaneArray, Lanes, Mask, maximum, minimum, tail, where

TIME, SHARES = 0, 1  # the previous shares follow the shares
PRESENT, START, HELD, OTHER, LOW, HIGH, SLOPE, VIEW_COUNT = range(8)


@inline
def readings(shape: Shape) -> int:
    return SHARES + 2 * shape.compartments


@inline
def clock(shape: Shape, values: LaneArray, view: int) -> LaneArray:
    return tail(values, view * readings(shape))


@inline
def as_share(shape: Shape, people: Lanes) -> Lanes:
    return minimum(maximum(people / shape.people, 0.0), 1.0)


@inline
def set_clock(shape: Shape, values: LaneArray, totals: LaneArray, time: Lanes) -> None:
    values[TIME] = time
    for c in range(shape.compartments):
        values[SHARES + c] = as_share(shape, totals[c])


@inline
def tick(shape: Shape, values: LaneArray, totals: LaneArray, time: Lanes) -> None:
    """Set the clock for a whole step. Before time 0, the shares were as they are then."""
    for c in range(shape.compartments):
        values[SHARES + shape.compartments + c] = where(time > 0.0, values[SHARES + c], as_share(shape, totals[c]))
    set_clock(shape, values, totals, time)


@inline
def copy_clock(shape: Shape, values: LaneArray, source: int, target: int, lanes: Mask) -> None:
    old, new = clock(shape, values, target), clock(shape, values, source)
    for k in range(readings(shape)):
        old[k] = where(lanes, new[k], old[k])
