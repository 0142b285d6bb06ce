"""The ODE's switches: finding where a step first crosses one, and sliding along one that pushes back."""

from __future__ import annotations

from metasim.engines.deterministic.solver import Solver
from metasim.engines.ode.history import TERMS, recall, slope_at, value_at
from metasim.engines.ode.stepper import Stepper
from metasim.numerics.compiler import inline, part
from metasim.numerics.lanes import LaneArray, Lanes, Mask, full, maximum, minimum, some, tail, where
from metasim.system.clock import (
    HELD,
    HIGH,
    LOW,
    OTHER,
    PRESENT,
    SHARES,
    SLOPE,
    TIME,
    as_share,
    clock,
    copy_clock,
    readings,
)
from metasim.system.program import ask, execute

_PRECISION = 1e-11  # of a switch's time, in days
_BRIEFEST = 1e-7  # in days: a guard that leaves its position and returns within this may go unseen
_PATIENCE = 400  # halvings after which bounds that never decide, as for x − x > 0, give way to 256 looks a step


@inline
def look_back(stepper: Stepper, time: Lanes) -> None:
    """Set `previous` on the clock, and its slope."""
    if len(stepper.remembered):
        shape, values = stepper.solver.shape, stepper.solver.program.values
        polynomials, s, length = recall(stepper, time)
        for k in range(len(stepper.remembered)):
            at, own = SHARES + shape.compartments + stepper.remembered[k], tail(polynomials, TERMS * k)
            values[at] = as_share(shape, value_at(own, s))
            clock(shape, values, SLOPE)[at] = slope_at(own, s) / (length * shape.people)


@part
def _read_within(stepper: Stepper, step: Lanes, s: Lanes) -> None:
    """Set the clock and its slopes at a share s of the step."""
    shape, values = stepper.solver.shape, stepper.solver.program.values
    slopes = clock(shape, values, SLOPE)
    values[TIME], slopes[TIME] = stepper.solver.time + s * step, 1.0
    for c in range(shape.compartments):
        own = tail(stepper.dense, TERMS * c)
        values[SHARES + c] = as_share(shape, value_at(own, s))
        slopes[SHARES + c] = slope_at(own, s) / (step * shape.people)
    look_back(stepper, values[TIME])


@part
def _bound(stepper: Stepper, step: Lanes, left: Lanes, right: Lanes) -> None:
    """Set the clock's bounds from `left` to `right`: those of the control points of the cubic that joins them.
    The clock itself is left at `right`."""
    shape, values = stepper.solver.shape, stepper.solver.program.values
    low, high, slopes = clock(shape, values, LOW), clock(shape, values, HIGH), clock(shape, values, SLOPE)
    third = (right - left) * step / 3.0
    for side in range(2):
        _read_within(stepper, step, right if side else left)
        for k in range(readings(shape)):
            inner = values[k] + (-third if side else third) * slopes[k]
            inner = maximum(inner, 0.5 * values[k])  # a share that is positive stays so
            low[k] = minimum(minimum(values[k], inner), low[k] if side else inner)
            high[k] = maximum(maximum(values[k], inner), high[k] if side else inner)


@part
def first_crossing(stepper: Stepper, step: Lanes, lanes: Mask) -> tuple[Lanes, Mask]:
    """The share of the step at which a guard first leaves its position, and in which lanes one does.

    It goes along the step in stretches that double while their bounds rule a crossing out, and halve when they do
    not. Where it finds one, the switches are held as they are just after it, and `other` is just before it.
    """
    solver, program = stepper.solver, stepper.solver.program
    left, length, limit = full(step, 0.0), full(step, 1.0), full(step, 1.0)
    searching, found, looks = lanes, left > 0.0, 0
    precision = _PRECISION + 1e-15 * solver.time
    while some(searching):
        right = minimum(left + length, limit)
        _bound(stepper, step, left, right)
        crossed, days = ask(program, program.crossed) > 0.0, (right - left) * step
        doubtful = ask(program, program.may_cross) > 0.0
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
            _read_within(stepper, step, limit if side else left)
            copy_clock(solver.shape, program.values, PRESENT, HELD if side else OTHER, found)
    return where(found, limit, 1.0), found


@part
def swap_sides(solver: Solver) -> None:
    held, other = clock(solver.shape, solver.program.values, HELD), clock(solver.shape, solver.program.values, OTHER)
    for k in range(readings(solver.shape)):
        held[k], other[k] = other[k], held[k]
    execute(solver.program, solver.program.positions)


@part
def speed(solver: Solver, question: int, change: LaneArray) -> Lanes:
    """The schedule's `retreat` or `slip`, for a solution that moves by `change`."""
    shape, program = solver.shape, solver.program
    slopes = clock(shape, program.values, SLOPE)
    slopes[TIME] = 1.0
    for c in range(shape.compartments):
        slopes[SHARES + c] = change[c] / shape.people
    return ask(program, question) if question else full(change, 0.0)
