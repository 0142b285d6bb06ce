"""Integrating the ODE, with a step size for each lane.

Every switch is held in one position through a step, so the equations are smooth in it. A step ends at the next
switch, and the solver restarts there.
"""

from __future__ import annotations

from metasim.batch.bounds import ROUNDING
from metasim.engines.deterministic.queue import apply_equations, fail, fill_lanes, note_down, retire, running
from metasim.engines.deterministic.solver import AFRESH, CROSSING
from metasim.engines.deterministic.steady import assess
from metasim.engines.ode.dormand_prince import (
    STAGES,
    TIMES,
    cut_short,
    fit_polynomials,
    sample_nodes,
    set_stage,
    step_error,
)
from metasim.engines.ode.history import ECHOES, TERMS, begin_history, next_echo, remember, value_at
from metasim.engines.ode.stepper import Stepper
from metasim.engines.ode.switches import first_crossing, look_back, speed, swap_sides
from metasim.measures.recorder import OUT_OF_RANGE, STIFF, follows_nodes, follows_totals, note_nodes, note_totals
from metasim.mixing.travel import IN_FULL
from metasim.numerics.compiler import inline, kernel, part
from metasim.numerics.elementary import rough_power
from metasim.numerics.lanes import LaneArray, Lanes, Mask, floor, fma, full, maximum, minimum, some, tail, where
from metasim.system.clock import HELD, HIGH, LOW, OTHER, PRESENT, START, TIME, clock, copy_clock, set_clock
from metasim.system.program import ask, begin_step, execute

_STEPS_BETWEEN_CHECKS = 4
_SHORT = 1e-6  # in days: a step that needs no shortening to meet a pulse, or the end of a range or of a slide


@kernel
def integrate(stepper: Stepper) -> None:
    """dx/dt = change(x, t), for each of the solver's rows, until its last day or its steady state."""
    solver = stepper.solver
    while fill_lanes(solver):
        for attempt in range(_STEPS_BETWEEN_CHECKS):
            if some(running(solver) & (solver.restart > 0.0)):
                _restart(stepper, running(solver) & (solver.restart > 0.0))
            if some(running(solver)):
                _try_step(stepper, running(solver), attempt == _STEPS_BETWEEN_CHECKS - 1)
        stiff = running(solver) & (stepper.attempts > fma(solver.time, 1e3, 1e5))
        if some(stiff):
            fail(solver, stiff, STIFF)
        retire(solver, assess(solver))


@inline
def _rounding(time: Lanes) -> Lanes:
    """Expressions are read this far inside a step, so that rounding cannot put them beyond its switches."""
    return fma(time, 1e-14, 1e-14)


@inline
def _longest_step(stepper: Stepper) -> Lanes:
    """Well inside the method's stability, so that it closes in on a steady state and does not hover there."""
    return 1.5 / maximum(stepper.solver.equations.fastest, 1e-3)


@part
def _dynamic_slope(stepper: Stepper, x: LaneArray, time: Lanes, out: LaneArray, flag: int) -> Mask:
    """Put the rate of change of x in `out`. Returns the lanes that slide, and should no longer.

    Where both sides of a switch push the solution onto it, it slides along the switch with the blend of their
    two rates of change that keeps it there (Filippov's solution).
    """
    solver, program, sliding = stepper.solver, stepper.solver.program, stepper.solver.sliding > 0.0
    set_clock(solver.shape, program.values, x, time)
    look_back(stepper, time)
    for side in range(0 if some(sliding) else 1, 2):
        if some(sliding):
            swap_sides(solver)
        execute(program, program.rates)
        apply_equations(solver, x, out if side else stepper.across, flag)
    if not some(sliding):
        return sliding
    here, across = speed(solver, program.retreat, out), speed(solver, program.retreat, stepper.across)
    share = where(across > 0.0, here / (here - across), 1.0)
    for k in range(len(solver.now)):
        out[k] = where(sliding & (here < 0.0), fma(share, stepper.across[k] - out[k], out[k]), out[k])
    one_switch = speed(solver, program.slip, out) <= 1e-9 * (across - here)
    return sliding & ~((here < 0.0) & (across > 0.0) & one_switch)


@part
def _restart(stepper: Stepper, lanes: Mask) -> None:
    """Set the switches, and work out the first stage anew."""
    solver, size = stepper.solver, len(stepper.solver.now)
    slope, new = tail(solver.change, size), lanes & (solver.time == 0.0)
    stepper.step, stepper.attempts = where(new, 0.0, stepper.step), where(new, 0.0, stepper.attempts)
    if solver.program.dynamic:
        _set_switches(stepper, lanes, slope)
    else:
        apply_equations(solver, solver.now, slope, IN_FULL)
    for k in range(size):
        solver.change[k] = where(lanes, slope[k], solver.change[k])
    stepper.longest = where(lanes, _longest_step(stepper), stepper.longest)
    solver.restart = where(lanes, 0.0, solver.restart)


@part
def _set_switches(stepper: Stepper, lanes: Mask, slope: LaneArray) -> None:
    solver, shape, program = stepper.solver, stepper.solver.shape, stepper.solver.program
    time = solver.time + _rounding(solver.time)
    if len(stepper.remembered):
        begin_history(stepper, lanes & (solver.time == 0.0))
    if program.stepwise:
        day = floor(time)
        set_clock(shape, program.values, solver.now, day)
        look_back(stepper, solver.time)
        begin_step(program, day, lanes & ((day > program.day) | (solver.time == 0.0)))
    set_clock(shape, program.values, solver.now, time)
    look_back(stepper, time)
    copy_clock(shape, program.values, PRESENT, START, lanes)
    copy_clock(shape, program.values, PRESENT, HELD, lanes & (solver.restart == AFRESH))
    # After a crossing, try sliding first.
    solver.sliding = where(
        lanes, where(solver.restart == CROSSING, 1.0, 0.0), where(running(solver), solver.sliding, 0.0)
    )
    while True:
        copy_clock(shape, program.values, HELD, OTHER, solver.sliding == 0.0)
        execute(program, program.positions)
        program.slack = where(solver.sliding > 0.0, 1e-6, ROUNDING)
        passing = lanes & _dynamic_slope(stepper, solver.now, time, slope, IN_FULL)
        solver.sliding = where(passing, 0.0, solver.sliding)
        if not some(passing):
            break
    if some(lanes & (program.fault >= 0.0)):
        fail(solver, lanes & (program.fault >= 0.0), OUT_OF_RANGE)


@inline
def _stage(stepper: Stepper, stage: int, end: Lanes, flag: int) -> Mask:
    """Returns the lanes in which a value is out of range there, or a slide is over."""
    solver, start = stepper.solver, stepper.solver.time
    set_stage(stepper, stage, end - start)
    slope = tail(solver.change, stage * len(solver.now))
    if not solver.program.dynamic:
        apply_equations(solver, stepper.trial, slope, flag)
        return start < 0.0
    time = maximum(minimum(fma(end - start, TIMES[stage], start), end - _rounding(end)), start + _rounding(start))
    return _dynamic_slope(stepper, stepper.trial, time, slope, flag) | (solver.program.fault >= 0.0)


@part
def _try_step(stepper: Stepper, lanes: Mask, in_full: bool) -> None:
    """Advance the lanes whose step is accurate, and choose the next length."""
    solver, program, start = stepper.solver, stepper.solver.program, stepper.solver.time
    echo, echoes = next_echo(stepper) if len(stepper.remembered) else (program.next_time, start)
    end = _next_time(stepper, minimum(program.next_time, echo), lanes)
    astray = _stage(stepper, 1, end, 0) | _stage(stepper, 2, end, 0) | _stage(stepper, 3, end, 0)
    astray |= _stage(stepper, 4, end, 0) | _stage(stepper, 5, end, 0) | _stage(stepper, 6, end, IN_FULL * in_full)
    step = end - start
    error = step_error(stepper, step)
    accepted = lanes & ((error <= 1.0) | ((step <= 1e3 * _rounding(end)) & (error < 1e300)))
    factor = 0.9 * rough_power(minimum(maximum(error, 1e-4), 1e4), -0.2)
    if in_full:
        stepper.longest = where(accepted, _longest_step(stepper), stepper.longest)
    if program.dynamic or follows_totals(solver.recorder):
        fit_polynomials(stepper, step)

    if program.dynamic:
        crossing = start < 0.0
        if program.crossed:
            share, crossing = first_crossing(stepper, step, accepted)
            if some(crossing):
                cut_short(stepper, step, share, crossing)
                end = where(crossing & (share < 1.0), fma(share, step, start), end)
        # A value out of range, or the end of a slide, is closed in on. The restart there deals with it.
        astray &= accepted & ~crossing
        shorten = astray & (step > _SHORT)
        accepted, factor = accepted & ~shorten, where(shorten, 0.4, factor)
        restart = where(crossing, CROSSING, where(astray | (end == program.next_time), AFRESH, 0.0))
        solver.restart = where(accepted, restart, solver.restart)
        if len(stepper.remembered):
            remember(stepper, step, end, where(restart > 0.0, ECHOES, where(end == echo, echoes, 0.0)), accepted)

    _accept(stepper, step, end, accepted)
    proposed = where(accepted & (step < 0.9 * stepper.step), stepper.step, step * factor)
    stepper.step = where(lanes, maximum(proposed, 500.0 * _rounding(end)), stepper.step)
    stepper.attempts += 1.0


@inline
def _next_time(stepper: Stepper, stop: Lanes, lanes: Mask) -> Lanes:
    solver, start = stepper.solver, stepper.solver.time
    stepper.step = where(stepper.step > 0.0, minimum(stepper.step, stepper.longest), 0.1 * stepper.longest)
    end = minimum(start + stepper.step, minimum(stop, floor(start) + 1.0) if stepper.whole_days else stop)
    end = where(lanes, minimum(end, solver.options.limit), start)
    return _short_of_any_pulse(stepper, end) if solver.program.too_long else end


@part
def _short_of_any_pulse(stepper: Stepper, end: Lanes) -> Lanes:
    solver, shape, program, start = stepper.solver, stepper.solver.shape, stepper.solver.program, stepper.solver.time
    set_clock(shape, program.values, solver.now, start)
    look_back(stepper, start)
    while True:
        clock(shape, program.values, LOW)[TIME], clock(shape, program.values, HIGH)[TIME] = start, end
        too_long = (ask(program, program.too_long) > 0.0) & (end - start > _SHORT)
        if not some(too_long):
            return end
        end = where(too_long, 0.5 * (start + end), end)


@part
def _note_days_within(stepper: Stepper, step: Lanes, end: Lanes, accepted: Mask) -> None:
    solver, start = stepper.solver, stepper.solver.time
    day = floor(start) + 1.0
    while some(accepted & (day <= end)):
        share = (day - start) / step
        for k in range(solver.shape.totals):
            stepper.sample[k] = value_at(tail(stepper.dense, TERMS * k), share)
        note_totals(solver.recorder, stepper.sample, solver.row, day, accepted & (day <= end))
        if follows_nodes(solver.recorder):
            sample_nodes(stepper, step, share)
            flows = tail(stepper.sample, solver.shape.totals + solver.shape.compartments * solver.shape.nodes)
            note_nodes(solver.recorder, stepper, flows, solver.row, day, accepted & (day <= end))
        day += 1.0


@inline
def _accept(stepper: Stepper, step: Lanes, end: Lanes, accepted: Mask) -> None:
    solver, shape, now = stepper.solver, stepper.solver.shape, stepper.solver.now
    if follows_totals(solver.recorder) and not stepper.whole_days:
        _note_days_within(stepper, step, end, accepted)
    last = tail(solver.change, (STAGES - 1) * len(now))
    for k in range(len(now)):
        now[k], solver.change[k] = where(accepted, stepper.trial[k], now[k]), where(accepted, last[k], solver.change[k])
    for c in range(shape.compartments):  # the sum itself, which has no rounding left over from the peak
        total = full(now, 0.0)
        for i in range(shape.nodes):
            total += now[shape.totals + c * shape.nodes + i]
        now[c] = total
    solver.time = where(accepted, end, solver.time)
    if stepper.whole_days:
        note_down(solver, accepted & (end == floor(end)))
