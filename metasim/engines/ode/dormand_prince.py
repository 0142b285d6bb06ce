"""Continuous time: Dormand and Prince's Runge-Kutta pair of orders 5 and 4, with a step size for each lane.

Every switch is held in one position through a step, so the equations are smooth in it. A step ends at the next
switch, and the solver restarts there.
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import RK45

from metasim.engines.deterministic.equations import find_change
from metasim.engines.deterministic.queue import blame, fill_lanes, retire
from metasim.engines.deterministic.steady import assess
from metasim.engines.ode.history import ECHOES, TERMS, begin_history, next_echo, remember, value_at
from metasim.engines.ode.switches import first_crossing, look_back, retreat, swap_sides
from metasim.measures.recorder import (
    AFRESH,
    ATTEMPTS,
    CROSSING,
    JOB,
    LONGEST,
    NOW,
    RESTART,
    SEEDED,
    SLIDING,
    STEP,
    Aims,
    Course,
    note_down,
)
from metasim.mixing.rules import (
    AT,
    CROSSED,
    DIFFUSION,
    NEXT_TIME,
    POSITIONS,
    RATES,
    SOURCE,
    STRIDE,
    TIME,
    TOO_LONG,
    Jobs,
    Links,
    Mixer,
    Program,
    Record,
    Rules,
)
from metasim.numerics.compiler import inline, kernel, part
from metasim.numerics.elementary import exp, log
from metasim.numerics.lanes import (
    LaneArray,
    Lanes,
    Mask,
    floor,
    fma,
    full,
    holds,
    maximum,
    minimum,
    some,
    sqrt,
    tail,
    where,
    width,
)
from metasim.system.clock import HELD, HIGH, LOW, OTHER, PRESENT, START, clock, copy_clock, set_clock
from metasim.system.program import ROUNDING, execute, find_fault, has, holds_anywhere, out_of_range, smallest

STAGES = 7  # the last is at the step's end, and is the next step's first
STIFF = -1  # the check that is at fault when the steps get too short
_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_TIMES, _ERROR, _DENSE = np.append(RK45.C, 1.0), np.array(RK45.E), np.array(RK45.P)
_STEPS_BETWEEN_CHECKS = 4
_SHORT = 1e-6  # in days: a step that needs no shortening to meet a pulse, or the end of a range or of a slide
_FEWEST_CASES = 1e-230  # that are still solved to a relative accuracy


@kernel
def integrate(
    rules: Rules, program: Program, links: Links, mixer: Mixer, course: Course, aims: Aims, jobs: Jobs, record: Record
) -> None:
    lane = course.lane
    started, fresh = fill_lanes(rules, program, links, mixer, course, jobs, record, 0), True
    while started >= 0:
        for attempt in range(_STEPS_BETWEEN_CHECKS):
            running = (lane[JOB] >= 0.0) & (lane[NOW] < aims.limit)
            restarting = running & (lane[RESTART] > 0.0)
            if some(restarting):
                if blame(
                    course, record, _restart(rules, program, links, mixer, course, aims, record, restarting, fresh)
                ):
                    return
                fresh = False
            if some(running):
                crowded = _try_step(rules, program, links, mixer, course, aims, record, running, attempt == 0)
                if crowded >= 0:
                    lane[ATTEMPTS, crowded] = np.inf
        stuck = (lane[JOB] >= 0.0) & (lane[ATTEMPTS] > 1e5 + 1e3 * lane[NOW])
        for index in range(width(lane)):
            if holds(stuck, index) and blame(course, record, index):
                record.fault[1], record.fault[2] = STIFF, lane[NOW, index]
                return
        if retire(rules, course, aims, record, assess(rules, program, links, mixer, course, aims)):
            before, started = started, fill_lanes(rules, program, links, mixer, course, jobs, record, started)
            fresh |= started > before


@inline
def _rounding(time: Lanes) -> Lanes:
    """Expressions are read this far inside a step, so that rounding cannot put them beyond its switches."""
    return 1e-14 * (1.0 + time)


@part
def _slope(
    rules: Rules,
    program: Program,
    links: Links,
    mixer: Mixer,
    course: Course,
    aims: Aims,
    state: LaneArray,
    time: Lanes,
    out: LaneArray,
    fresh: bool,
) -> Mask:
    """Put the rate of change of `state` in `out`. Returns the lanes that slide, and should no longer.

    Where both sides of a switch push the solution onto it, it slides along the switch with the blend of their
    two rates of change that keeps it there (Filippov's solution).
    """
    values, size, sliding = mixer.values, len(course.now), course.lane[SLIDING] > 0.0
    if program.dynamic:
        set_clock(rules, values, state, time, aims.people)
        look_back(rules, values, course, aims, time)
    for side in range(0 if some(sliding) else 1, 2):
        if some(sliding):
            swap_sides(rules, program, values)
        if program.dynamic:
            execute(program, RATES, values)
        find_change(rules, links, mixer, state, out if side else course.across, size, fresh)
    if not some(sliding):
        return sliding
    here, across = (
        retreat(rules, program, values, out, aims.people),
        retreat(rules, program, values, course.across, aims.people),
    )
    share = where(across > 0.0, here / (here - across), 1.0)
    for k in range(size):
        out[k] = where(sliding & (here < 0.0), fma(share, course.across[k] - out[k], out[k]), out[k])
    return sliding & ~((here < 0.0) & (across > 0.0))


@part
def _restart(
    rules: Rules,
    program: Program,
    links: Links,
    mixer: Mixer,
    course: Course,
    aims: Aims,
    record: Record,
    lanes: Mask,
    fresh: bool,
) -> int:
    """Set the switches, and work out the first stage anew. Returns a lane with a value out of range, or −1."""
    lane, values, size = course.lane, mixer.values, len(course.now)
    time, slope = lane[NOW] + _rounding(lane[NOW]), tail(course.changes, size)
    if program.dynamic:
        if len(aims.remembered):
            begin_history(course, aims, lanes & (lane[NOW] == 0.0))
        set_clock(rules, values, course.now, time, aims.people)
        look_back(rules, values, course, aims, time)
        copy_clock(rules, values, PRESENT, START, lanes)
        copy_clock(rules, values, PRESENT, HELD, lanes & (lane[RESTART] == AFRESH))
        lane[SLIDING] = where(lanes, where(lane[RESTART] == CROSSING, 1.0, 0.0), lane[SLIDING])
    while True:
        if program.dynamic:
            copy_clock(rules, values, HELD, OTHER, lane[SLIDING] == 0.0)
            execute(program, POSITIONS, values)
        passing = lanes & _slope(rules, program, links, mixer, course, aims, course.now, time, slope, fresh)
        lane[SLIDING] = where(passing, 0.0, lane[SLIDING])
        if not some(passing):
            break
    for k in range(size):
        course.changes[k] = where(lanes, slope[k], course.changes[k])
    lane[LONGEST] = where(lanes, _longest_step(rules, mixer), lane[LONGEST])
    lane[RESTART] = where(lanes, 0.0, lane[RESTART])
    return find_fault(program, values, lanes, record.fault)


@part
def _try_step(
    rules: Rules,
    program: Program,
    links: Links,
    mixer: Mixer,
    course: Course,
    aims: Aims,
    record: Record,
    running: Mask,
    recount: bool,
) -> int:
    """Advance the lanes whose step is accurate, and choose the next length. Returns a lane with more steps in one
    day than its history can hold, or −1."""
    lane, values, size, start = course.lane, mixer.values, len(course.now), course.lane[NOW]
    switch = smallest(program, NEXT_TIME, values)
    echo, echoes = next_echo(course, aims) if len(aims.remembered) else (switch, switch)
    end = _next_time(rules, program, values, course, aims, minimum(switch, echo), running)
    step, astray = end - start, start < 0.0
    for stage in range(1, STAGES):
        _combine(rules, course, stage, step)
        time = maximum(minimum(fma(step, _TIMES[stage], start), end - _rounding(end)), start + _rounding(start))
        slope = tail(course.changes, stage * size)
        astray |= _slope(rules, program, links, mixer, course, aims, course.trial, time, slope, False)
        if program.dynamic:
            astray |= out_of_range(program, values, where(lane[SLIDING] > 0.0, 1e-6, ROUNDING))
    error = _error(rules, course, aims, step)
    accepted = running & ((error <= 1.0) | ((step <= 1e3 * _rounding(end)) & (error < 1e300)))
    if recount:
        lane[LONGEST] = where(accepted, _longest_step(rules, mixer), lane[LONGEST])
    if program.dynamic or len(record.peak) or len(record.trajectory):
        _fit_polynomials(rules, course, step)

    crossing = start < 0.0
    if has(program, CROSSED):
        share, crossing = first_crossing(rules, program, values, course, aims, step, accepted)
        if some(crossing):
            _cut_short(course, step, share, crossing)
            end = where(crossing & (share < 1.0), fma(share, step, start), end)
    # A value out of range, or the end of a slide, is closed in on. The restart there deals with it.
    astray &= accepted & ~crossing
    shorten = astray & (step > _SHORT)
    accepted &= ~shorten
    restart = where(crossing, CROSSING, where(astray | (end == switch), AFRESH, 0.0))
    lane[RESTART] = where(accepted, restart, lane[RESTART])

    crowded = -1
    if len(aims.remembered):
        echoes = where(restart > 0.0, ECHOES, where(end == echo, echoes, 0.0))
        crowded = remember(course, aims, step, end, echoes, accepted)
    _accept(rules, course, aims, record, step, end, accepted)
    factor = 0.9 * exp(-0.2 * log(minimum(maximum(error, 1e-4), 1e4)))
    proposed = where(accepted & (step < 0.9 * lane[STEP]), lane[STEP], step * where(shorten, 0.4, factor))
    lane[STEP] = where(running, maximum(proposed, 500.0 * _rounding(end)), lane[STEP])
    lane[ATTEMPTS] += 1.0
    return crowded


@part
def _longest_step(rules: Rules, mixer: Mixer) -> Lanes:
    """Well inside the method's stability, so that it closes in on a steady state and does not hover there."""
    values = mixer.values
    fastest = full(values, 1e-3)
    for c in range(rules.compartments):
        leaving = full(values, 0.0)
        for row in range(len(rules.exits)):
            if rules.exits[row, SOURCE] == c:
                leaving += _largest(values, rules.exits[row, AT], rules.exits[row, STRIDE], rules.nodes)
        if rules.kind == DIFFUSION:
            leaving += _largest(values, rules.mobility[c, 0], rules.mobility[c, 1], rules.nodes)
        fastest = maximum(leaving, fastest)
    return 1.5 / fastest


@inline
def _largest(values: LaneArray, at: int, stride: int, nodes: int) -> Lanes:
    largest = values[at]
    for i in range(stride * nodes):
        largest = maximum(largest, values[at + i])
    return largest


@inline
def _next_time(
    rules: Rules, program: Program, values: LaneArray, course: Course, aims: Aims, stop: Lanes, running: Mask
) -> Lanes:
    lane, start = course.lane, course.lane[NOW]
    lane[STEP] = where(lane[STEP] > 0.0, minimum(lane[STEP], lane[LONGEST]), 0.1 * lane[LONGEST])
    end = minimum(start + lane[STEP], minimum(stop, floor(start) + 1.0) if aims.whole_days else stop)
    end = where(running, minimum(end, aims.limit), start)
    if has(program, TOO_LONG):
        set_clock(rules, values, course.now, start, aims.people)
        look_back(rules, values, course, aims, start)
        while True:
            clock(rules, values, LOW)[TIME], clock(rules, values, HIGH)[TIME] = start, end
            too_long = holds_anywhere(program, TOO_LONG, values) & (end - start > _SHORT)
            end = where(too_long, 0.5 * (start + end), end)
            if not some(too_long):
                break
    return end


@inline
def _add_stages(course: Course, first: int, end: int, stage: int, step: Lanes) -> None:
    size, w, now, trial, k = len(course.now), _WEIGHTS[stage], course.now, course.trial, course.changes
    k1, k2, k3, k4, k5 = tail(k, size), tail(k, 2 * size), tail(k, 3 * size), tail(k, 4 * size), tail(k, 5 * size)
    w0, w1, w2, w3, w4, w5 = step * w[0], step * w[1], step * w[2], step * w[3], step * w[4], step * w[5]
    for i in range(first, end):
        x = fma(w0, k[i], now[i])
        x = fma(w1, k1[i], x) if 1 < stage < STAGES - 1 else x
        x = fma(w2, k2[i], x) if stage > 2 else x
        x = fma(w3, k3[i], x) if stage > 3 else x
        x = fma(w4, k4[i], x) if stage > 4 else x
        trial[i] = fma(w5, k5[i], x) if stage > 5 else x


@part
def _combine(rules: Rules, course: Course, stage: int, step: Lanes) -> None:
    """A stage's state. What bears on no change is needed only at the step's end."""
    header = rules.compartments + rules.transitions
    for row in range(-1, (len(course.now) - header) // rules.nodes):
        if row < 0 or stage == STAGES - 1 or (row < rules.compartments and rules.influential[row]):
            _add_stages(
                course, 0 if row < 0 else header + row * rules.nodes, header + (row + 1) * rules.nodes, stage, step
            )


@inline
def _miss(course: Course, k: int) -> Lanes:
    """The difference between the two orders' slopes. The second stage has no weight in it."""
    total = course.changes[k] * _ERROR[0]
    for stage in range(2, STAGES):
        total = fma(course.changes[stage * len(course.now) + k], _ERROR[stage], total)
    return total


@inline
def _relative_miss(course: Course, k: int, small: Lanes) -> Lanes:
    return _miss(course, k) / (maximum(abs(course.now[k]), abs(course.trial[k])) + small)


@part
def _error(rules: Rules, course: Course, aims: Aims, step: Lanes) -> Lanes:
    """The step's error over the tolerance: the worst of each total's and of the nodes' root mean square, or of
    every node's if nodes are measured. It is relative down to a small floor of people. The cases of a strain have
    no floor, since their troughs set the timing of the next wave."""
    header, zero = rules.compartments + rules.transitions, full(step, 0.0)
    small = where(course.lane[SEEDED] > 0.0, minimum(course.lane[SEEDED] / aims.network_size, 1.0), 1e-3)
    small = minimum(small, aims.negligible)
    worst, squares, entries, finite = zero, zero, 0, zero
    for k in range(header):
        miss = abs(_relative_miss(course, k, small))
        worst, finite = maximum(worst, miss), finite + miss
    for c in range(rules.compartments if rules.nodes > 1 else 0):
        if rules.influential[c] or aims.each_node:
            entries += aims.network_size
            for k in range(header + c * rules.nodes, header + (c + 1) * rules.nodes):
                miss = _relative_miss(course, k, small)
                squares = fma(miss, miss, squares)
                worst = maximum(worst, abs(miss)) if aims.each_node else worst
    for strain in range(rules.strains):
        miss, before, after = zero, zero, zero
        for c in range(rules.compartments):
            if rules.strain[c] == strain:
                miss, before, after = miss + _miss(course, c), before + course.now[c], after + course.trial[c]
        worst = maximum(worst, abs(miss) / (maximum(abs(before), abs(after)) + _FEWEST_CASES))
    error = maximum(worst, sqrt(squares / max(entries, 1))) * step / aims.tolerance
    return where((error < 1e300) & (finite < 1e300), error, 1e300)


@part
def _fit_polynomials(rules: Rules, course: Course, step: Lanes) -> None:
    """The method's own polynomials for the totals and flows."""
    for k in range(rules.compartments + rules.transitions):
        course.dense[TERMS * k] = course.now[k]
        for power in range(1, TERMS):
            total = full(step, 0.0)
            for stage in range(STAGES):
                total = fma(course.changes[stage * len(course.now) + k], _DENSE[stage, power - 1], total)
            course.dense[TERMS * k + power] = total * step


@part
def _cut_short(course: Course, step: Lanes, s: Lanes, lanes: Mask) -> None:
    """Move the step's end back to a share s of it."""
    size = len(course.now)
    for k in range(size):
        course.trial[k] = where(lanes, course.now[k], course.trial[k])
    for stage in range(STAGES):
        weight = full(s, 0.0)
        for power in range(3, -1, -1):
            weight = (weight + _DENSE[stage, power]) * s
        for k in range(size):
            moved = fma(weight * step, course.changes[stage * size + k], course.trial[k])
            course.trial[k] = where(lanes, moved, course.trial[k])


@part
def _accept(rules: Rules, course: Course, aims: Aims, record: Record, step: Lanes, end: Lanes, accepted: Mask) -> None:
    lane, now, size, count = course.lane, course.now, len(course.now), rules.compartments
    header, start = count + rules.transitions, lane[NOW]
    if (len(record.peak) or len(record.trajectory)) and not aims.whole_days:
        day = floor(start) + 1.0
        while some(accepted & (day <= end)):
            for k in range(header):
                course.sample[k] = value_at(tail(course.dense, TERMS * k), (day - start) / step)
            note_down(rules, course, record, course.sample, day, accepted & (day <= end))
            day += 1.0
    last = tail(course.changes, (STAGES - 1) * size)
    for row in range(-1, (size - header) // rules.nodes):
        total = full(now, 0.0)
        for k in range(0 if row < 0 else header + row * rules.nodes, header + (row + 1) * rules.nodes):
            now[k] = people = where(accepted, course.trial[k], now[k])
            course.changes[k] = where(accepted, last[k], course.changes[k])
            total += people
        if 0 <= row < count:  # the sum itself, which has no rounding left over from the peak
            now[row] = total
    lane[NOW] = where(accepted, end, start)
    if aims.whole_days:
        note_down(rules, course, record, now, end, accepted & (end == floor(end)))
