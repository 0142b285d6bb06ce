"""When a deterministic run is steady, and how to get there sooner.

Near a steady state each entry's change d decays geometrically, so what is still to come is about d over
its rate of decay. Comparing d with that of the last check gives the rate.
"""

from __future__ import annotations

import numpy as np

from metasim.engines.deterministic.solver import AFRESH, FLOORED, MATTERS, REVIVED, Solver, SteadyWatch
from metasim.mixing.rules import cases_in_all
from metasim.numerics.compiler import inline, part
from metasim.numerics.elementary import hazard
from metasim.numerics.lanes import Lanes, Mask, floor, fma, full, maximum, minimum, pick, some, tail, where
from metasim.system.clock import HIGH, LOW, SHARES, TIME, as_share, clock
from metasim.system.program import ask

_TOLERANCE = 2e-8  # a fifth of the stated accuracy, since the estimate is low by half at a critical point
_NODE_TOLERANCE = 1e-5  # of each node's shares, unless they are measured
_FEWEST = 1e-250  # cases are held here and not lost to underflow, so that they can come back
_DORMANT = 1e-200  # so few cases count as none, if they stay so for a whole period of the seasons
_NOISE = 1e-14  # a relative change this small is rounding
_GROWTH = 1e-8  # a relative rise of cases that rules out a steady state, however few they are
_CONFIRMATION = 1.1  # a run must still look steady when it is this much older


@part
def assess(solver: Solver) -> Mask:
    """Which lanes are steady, in every node. Those that are far from it and closing in slowly leap ahead."""
    options, watch, shape = solver.options, solver.watch, solver.shape
    judging = options.until_steady or some((solver.time >= options.limit) & (solver.row >= 0.0))
    if shape.migrates:
        _find_drift(solver)
    steady = _judge(solver) if judging else solver.time < 0.0
    fewest = full(solver.time, 1.0)
    for c in range(shape.compartments):
        at = shape.totals + c * shape.nodes
        if not judging:
            watch.earlier_change[c] = _beyond_rounding(solver.now[c], solver.change[c])
            for i in range(shape.nodes):
                watch.earlier_change[at + i] = _own_change(solver, at + i, i)
        if shape.infected[c]:
            for k in range(at, at + shape.nodes):
                fewest = minimum(fewest, where(solver.now[k] > 0.0, solver.now[k], 1.0))
    if some((fewest < _FEWEST) | (watch.underflow > 0.0)):
        _keep_from_underflow(solver)
    watch.checked = solver.time
    return steady


@part
def _find_drift(solver: Solver) -> None:
    shape = solver.shape
    for i in range(shape.nodes):
        people, gain = full(solver.time, 0.0), full(solver.time, 0.0)
        for c in range(shape.compartments):
            people += solver.now[shape.totals + c * shape.nodes + i]
            gain += solver.change[shape.totals + c * shape.nodes + i]
        solver.watch.drift[i] = gain / maximum(people, 1e-300)


@inline
def _beyond_rounding(x: Lanes, d: Lanes) -> Lanes:
    return where(abs(d) > fma(abs(x), _NOISE, 1e12 * _FEWEST), d, 0.0)


@inline
def _own_change(solver: Solver, k: int, node: int) -> Lanes:
    """Of one entry. Growth by migration is left out where only a patch's shares matter."""
    x, d = solver.now[k], solver.change[k]
    only_shares = solver.shape.migrates and not solver.options.place_matters
    return _beyond_rounding(x, fma(-x, solver.watch.drift[node], d) if only_shares else d)


@inline
def _still_to_come(x: Lanes, d: Lanes, before: Lanes, elapsed: Lanes) -> Lanes:
    size, earlier = abs(d), abs(before)
    rest = where(earlier > size, size * elapsed * (earlier / (earlier - size)), np.inf)
    return where(d > 0.0, rest, where(d < 0.0, minimum(rest, abs(x)), 0.0))


@part
def _judge(solver: Solver) -> Mask:
    shape, options, watch, traits, zero = (
        solver.shape,
        solver.options,
        solver.watch,
        solver.rows.traits,
        full(solver.time, 0.0),
    )
    now, elapsed, never = solver.time, solver.time - watch.checked, zero > 0.0
    # Migrants only blend the patches' shares. If the disease fades in each patch, it does in every blend.
    mixing_on = (
        (pick(traits.inert, solver.row) > 0.0) & (solver.equations.fading > 0.0) if options.may_mix_on else never
    )
    speed, earlier_speed, turn, moving, to_come, worst_share, growing = zero, zero, zero, zero, zero, zero, never
    for c in range(0 if shape.migrates else 1, shape.compartments):  # with no migrants, the first follows from the rest
        at, own, worst_own = shape.totals + c * shape.nodes, zero, zero
        for i in range(shape.nodes):
            x, d, before = solver.now[at + i], _own_change(solver, at + i, i), watch.earlier_change[at + i]
            watch.earlier_change[at + i] = d
            rest = _still_to_come(x, d, before, elapsed)
            own += rest
            worst_own = maximum(worst_own, rest * (1.0 / max(shape.residents[i], 1e-3)))
            if shape.infected[c]:
                growing |= (d > _GROWTH * x) & (x > 0.0)
            if options.may_leap:
                speed += abs(d)
                earlier_speed += abs(before)
                turn += abs(d - before)
                moving += where(d != 0.0, x, 0.0)
        if shape.migrates and not shape.infected[c]:
            d = _beyond_rounding(solver.now[c], solver.change[c])
            in_all = _still_to_come(solver.now[c], d, watch.earlier_change[c], elapsed)
            own, worst_own = where(mixing_on, in_all, own), where(mixing_on, 0.0, worst_own)
            watch.earlier_change[c] = d
        to_come, worst_share = to_come + own, maximum(worst_share, worst_own)

    touched, tolerance = zero, full(zero, _TOLERANCE)
    for c in range(1, shape.compartments):
        touched += solver.now[c]
    if options.continuous:  # whose accuracy is relative
        tolerance = minimum(maximum(touched * (1e-5 / shape.people), 1e-10), 10 * _TOLERANCE)
    quiet = now > pick(traits.quiet_after, solver.row)
    dormant = (now > pick(traits.waves_after, solver.row)) & (cases_in_all(shape, solver.now) < _DORMANT)
    calm = (quiet | dormant) & ~growing & (to_come <= tolerance * shape.people)
    calm &= worst_share <= (tolerance if options.by_node else full(zero, _NODE_TOLERANCE))
    if options.continuous:
        # Before a restart, the slope is out of date. But a switch with memory brings one every day, flipped or not.
        daily = (solver.restart == AFRESH) & (now == floor(now)) if solver.program.stepwise else never
        calm &= (solver.restart == 0.0) | daily
    if solver.program.may_jump and some(calm):
        calm &= ~_may_jump(solver, 2.0 * to_come / shape.people)
    if not options.until_steady:
        return calm

    # Under seasons, cases may grow for a while, as long as they stay dormant.
    waiting = (watch.calm_since >= 0.0) & ((quiet & ~growing) | (~quiet & dormant))
    for c in range(shape.compartments):
        waiting &= abs(solver.now[c] - watch.calm_totals[c]) <= tolerance * shape.people
    for c in range(shape.compartments):
        watch.calm_totals[c] = where(waiting, watch.calm_totals[c], solver.now[c])
    watch.calm_since = where(waiting, watch.calm_since, where(calm, now, -1.0))
    if options.may_leap:
        free = quiet & (watch.calm_since < 0.0) & (pick(traits.returns, solver.row) > 0.0)
        free &= now < 0.5 * options.limit  # if leaps have not brought it there by now, they are not helping
        span = _safe_span(watch, elapsed, speed, earlier_speed, turn, moving)
        leaping = free & (span > 2.0 * elapsed) & (span * speed < touched)
        if some(leaping):
            _leap(solver, span, leaping)
    return (
        calm
        & waiting
        & (now >= fma(watch.calm_since, _CONFIRMATION, where(quiet, 0.0, pick(traits.period, solver.row))))
    )


@part
def _may_jump(solver: Solver, rest: Lanes) -> Mask:
    """Whether a comparison with the state may yet change, while each share moves by up to `rest`, or by
    rounding."""
    shape, program = solver.shape, solver.program
    low, high = clock(shape, program.values, LOW), clock(shape, program.values, HIGH)
    low[TIME] = high[TIME] = solver.time
    for k in range(2 * shape.compartments):
        share = as_share(shape, solver.now[k % shape.compartments])
        reach = where(share > 0.0, fma(share, 100 * _NOISE, rest), 0.0)
        low[SHARES + k], high[SHARES + k] = maximum(share - reach, minimum(share, 1e-300)), minimum(share + reach, 1.0)
    doubtful = ask(program, program.may_jump) > 0.0
    return doubtful if solver.options.looks_back else doubtful & (solver.sliding == 0.0)  # a slide stays on its switch


@part
def _keep_from_underflow(solver: Solver) -> None:
    """Hold falling cases at the fewest that a float keeps, and follow whether a wave then grows from there.
    Such a wave comes too early."""
    shape, level = solver.shape, solver.watch.underflow
    for c in range(shape.compartments):
        if not shape.infected[c]:
            continue
        for k in range(shape.totals + c * shape.nodes, shape.totals + (c + 1) * shape.nodes):
            x, d = solver.now[k], solver.change[k]
            floored = (x > 0.0) & (x < _FEWEST) & (d < 0.0)
            solver.now[k] = where(floored, _FEWEST, x)
            level = where(floored, maximum(level, FLOORED), level)
            level = where((level == FLOORED) & (d > 0.0) & (x > 1e-230) & (x < 1e-150), REVIVED, level)
            level = where((level == REVIVED) & (d > 0.0) & (x > 1e-60) & (x < 1e-10), MATTERS, level)
    solver.watch.underflow = level


@inline
def _safe_span(watch: SteadyWatch, elapsed: Lanes, speed: Lanes, earlier: Lanes, turn: Lanes, moving: Lanes) -> Lanes:
    """For how long the present change can be followed without passing the nearest steady state.

    With a change that keeps its direction and decays at a rate r, that state is 1/r away. If r is falling, it
    is further still. If r is rising, go only as far as it stays much the same.
    """
    slowing = (earlier - speed) / earlier
    decay, earlier_decay = hazard(slowing) / elapsed, watch.decay
    straight = (slowing > 0.0) & (slowing < 0.5) & (earlier - speed >= 0.7 * turn)
    watch.decay = where(straight, decay, 0.0)
    rounding = 1e-15 * moving / (speed * elapsed)
    bend = (decay - earlier_decay - rounding) / (decay * slowing)
    span = 0.24 / maximum(bend, 0.3) * elapsed / hazard(turn / earlier)
    return where(straight & (earlier_decay > 0.0), span, 0.0)


@part
def _leap(solver: Solver, span: Lanes, leaping: Mask) -> None:
    """Follow the present change. No entry loses more than nine tenths, so the disease cannot be lost. A node
    whose cases change faster than the leap, as between two waves, waits."""
    shape, nodes = solver.shape, solver.shape.nodes
    state, change = tail(solver.now, shape.totals), tail(solver.watch.earlier_change, shape.totals)
    for i in range(nodes):
        taken, possible = full(state, 0.0), leaping
        for c in range(1, shape.compartments):
            taken += maximum(span * change[c * nodes + i], -0.9 * state[c * nodes + i])
            if shape.infected[c]:
                possible &= span * abs(change[c * nodes + i]) <= 2.0 * state[c * nodes + i]
        possible &= taken <= 0.9 * state[i]
        for c in range(shape.compartments):
            step = maximum(span * change[c * nodes + i], -0.9 * state[c * nodes + i]) if c else -taken
            state[c * nodes + i] += where(possible, step, 0.0)
            solver.now[c] += where(possible, step, 0.0)
            change[c * nodes + i] = where(leaping, 0.0, change[c * nodes + i])
    solver.watch.decay = where(leaping, 0.0, solver.watch.decay)
    solver.restart = where(leaping, AFRESH, solver.restart)
