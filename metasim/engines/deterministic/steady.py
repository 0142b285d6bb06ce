"""When a deterministic run is steady, and how to get there sooner.

Near a steady state each entry's change d decays geometrically, so what is still to come is about d over
its rate of decay. Comparing d with that of the last check gives the rate.
"""

from __future__ import annotations

import numpy as np

from metasim.measures.recorder import (
    AFRESH,
    CALM_SINCE,
    CHECKED,
    DECAY,
    FLOORED,
    MATTERS,
    NOW,
    RESTART,
    REVIVED,
    SLIDING,
    TRAITS,
    UNDERFLOW,
    Aims,
    Course,
    infected_total,
)
from metasim.mixing.rules import (
    DIFFUSION,
    INERT,
    MAY_JUMP,
    PERIOD,
    QUIET_AFTER,
    RETURNS,
    SHARES,
    TIME,
    WAVES_AFTER,
    Links,
    Mixer,
    Program,
    Rules,
)
from metasim.numerics.compiler import inline, part
from metasim.numerics.elementary import hazard
from metasim.numerics.lanes import LaneArray, Lanes, Mask, fma, full, maximum, minimum, some, tail, where
from metasim.system.clock import HIGH, LOW, as_share, clock
from metasim.system.program import has, holds_anywhere

_TOLERANCE = 2e-8  # a fifth of the stated accuracy, since the estimate is low by half at a critical point
_NODE_TOLERANCE = 1e-5  # of each node's shares, unless they are measured
_FEWEST = 1e-250  # cases are held here and not lost to underflow, so that they can come back
_NOISE = 1e-14  # a relative change this small is rounding
_GROWTH = 1e-8  # a relative rise of cases that rules out a steady state, however few they are
_CONFIRMATION = 1.1  # a run must still look steady when it is this much older


@inline
def _drift(rules: Rules, course: Course, drift: LaneArray) -> None:
    """Each patch's relative growth by migration, which does not disturb its shares."""
    header = rules.compartments + rules.transitions
    for i in range(rules.nodes):
        people, gain = full(drift, 0.0), full(drift, 0.0)
        for c in range(rules.compartments):
            people += course.now[header + c * rules.nodes + i]
            gain += course.changes[header + c * rules.nodes + i]
        drift[i] = gain / maximum(people, 1e-300)


@inline
def _still_to_come(x: Lanes, d: Lanes, before: Lanes, elapsed: Lanes) -> Lanes:
    size, earlier = abs(d), abs(before)
    rest = where(earlier > size, size * elapsed * (earlier / (earlier - size)), np.inf)
    return where(d > 0.0, rest, where(d < 0.0, minimum(rest, abs(x)), 0.0))


@inline
def _beyond_rounding(x: Lanes, d: Lanes) -> Lanes:
    return where(abs(d) > fma(abs(x), _NOISE, 1e12 * _FEWEST), d, 0.0)


@part
def _keep_from_underflow(rules: Rules, course: Course) -> None:
    """Hold falling cases at the fewest that a float keeps, and follow whether a wave then grows from there.
    Such a wave comes too early."""
    header, level = rules.compartments + rules.transitions, course.lane[UNDERFLOW]
    for c in range(rules.compartments):
        for k in range(header + c * rules.nodes, header + (c + rules.infected[c]) * rules.nodes):
            x, d = course.now[k], course.changes[k]
            floored = (x > 0.0) & (x < _FEWEST) & (d < 0.0)
            course.now[k] = where(floored, _FEWEST, x)
            level = where(floored, maximum(level, FLOORED), level)
            level = where((level == FLOORED) & (d > 0.0) & (x > 1e-230) & (x < 1e-150), REVIVED, level)
            level = where((level == REVIVED) & (d > 0.0) & (x > 1e-60) & (x < 1e-10), MATTERS, level)
    course.lane[UNDERFLOW] = level


@part
def _may_jump(rules: Rules, program: Program, values: LaneArray, course: Course, people: float, rest: Lanes) -> Mask:
    """Whether a comparison with the state may yet change, while each share moves by up to `rest`."""
    low, high = clock(rules, values, LOW), clock(rules, values, HIGH)
    low[TIME] = high[TIME] = course.lane[NOW]
    for k in range(2 * rules.compartments):
        c = k % rules.compartments
        share, reach = as_share(course.now[c], people), where((course.now[c] > 0.0), rest, 0.0)
        low[SHARES + k], high[SHARES + k] = maximum(share - reach, minimum(share, 1e-300)), minimum(share + reach, 1.0)
    return holds_anywhere(program, MAY_JUMP, values) & (course.lane[SLIDING] == 0.0)


@part
def assess(rules: Rules, program: Program, links: Links, mixer: Mixer, course: Course, aims: Aims) -> Mask:
    """Which lanes are steady, in every node. Those that are far from it and closing in slowly leap ahead."""
    lane, zero, header = course.lane, full(course.lane, 0.0), rules.compartments + rules.transitions
    now, elapsed, migrating = lane[NOW], lane[NOW] - lane[CHECKED], rules.kind == DIFFUSION
    if migrating:
        _drift(rules, course, mixer.load)
    # Migrants only blend the patches' shares. If the disease fades in each patch, it does in every blend.
    mixing_on = (lane[TRAITS + INERT] > 0.0) & (mixer.fading[0] > 0.0) if aims.may_mix_on else zero > 0.0
    speed, earlier_speed, turn, moving, to_come, worst_share = zero, zero, zero, zero, zero, zero
    growing, fewest = zero > 0.0, full(zero, 1.0)
    for c in range(0 if migrating else 1, rules.compartments):  # with no migrants, the first follows from the others
        at, own, worst_own = header + c * rules.nodes, zero, zero
        for i in range(rules.nodes):
            x, d, before = course.now[at + i], course.changes[at + i], course.earlier_change[at + i]
            d = _beyond_rounding(x, fma(-x, mixer.load[i], d) if migrating and not aims.place_matters else d)
            course.earlier_change[at + i] = d
            rest = _still_to_come(x, d, before, elapsed)
            own += rest
            worst_own = maximum(worst_own, rest * (1.0 / max(links.people[i], 1e-3)))
            if rules.infected[c]:
                growing |= (d > _GROWTH * x) & (x > 0.0)
                fewest = minimum(fewest, where(x > 0.0, x, 1.0))
            speed += abs(d)
            earlier_speed += abs(before)
            turn += abs(d - before)
            moving += where(d != 0.0, x, 0.0)
        if migrating and not rules.infected[c]:
            d = _beyond_rounding(course.now[c], course.changes[c])
            in_all = _still_to_come(course.now[c], d, course.earlier_change[c], elapsed)
            own, worst_own, course.earlier_change[c] = (
                where(mixing_on, in_all, own),
                where(mixing_on, 0.0, worst_own),
                d,
            )
        to_come, worst_share = to_come + own, maximum(worst_share, worst_own)
    if some((fewest < _FEWEST) | (lane[UNDERFLOW] > 0.0)):
        _keep_from_underflow(rules, course)

    touched = zero
    for c in range(1, rules.compartments):
        touched += course.now[c]
    tolerance = full(lane, _TOLERANCE)
    if rules.continuous:  # whose accuracy is relative
        tolerance = minimum(maximum(touched * (1e-5 / aims.people), 1e-10), 10 * _TOLERANCE)
    quiet = now > lane[TRAITS + QUIET_AFTER]
    dormant = (now > lane[TRAITS + WAVES_AFTER]) & (infected_total(rules, course.now) < 1e-200)
    calm = (quiet | dormant) & (to_come / aims.people <= tolerance)
    calm &= worst_share <= (tolerance if aims.by_node else full(lane, _NODE_TOLERANCE))
    calm &= ~growing
    if rules.continuous:
        calm &= lane[RESTART] == 0.0
    if has(program, MAY_JUMP) and some(calm):
        calm &= ~_may_jump(rules, program, mixer.values, course, aims.people, 2.0 * to_come / aims.people)
    lane[CHECKED] = now
    if not aims.until_steady:
        return calm

    # Under seasons, cases may grow for a while as long as they stay dormant for a whole period.
    waiting = (lane[CALM_SINCE] >= 0.0) & ((quiet & ~growing) | (~quiet & dormant))
    for c in range(rules.compartments):
        waiting &= abs(course.now[c] - course.calm_totals[c]) <= tolerance * aims.people
    for c in range(rules.compartments):
        course.calm_totals[c] = where(waiting, course.calm_totals[c], course.now[c])
    lane[CALM_SINCE] = where(waiting, lane[CALM_SINCE], where(calm, now, -1.0))
    if aims.may_leap:
        free = quiet & (lane[CALM_SINCE] < 0.0) & (lane[TRAITS + RETURNS] > 0.0)
        free &= now < 0.5 * aims.limit  # if leaps have not brought it there by now, they are not helping
        span = _safe_span(lane, elapsed, speed, earlier_speed, turn, moving)
        leaping = free & (span > 2.0 * elapsed) & (span * speed < touched)
        if some(leaping):
            _leap(rules, course, span, leaping)
    confirmed = now >= fma(lane[CALM_SINCE], _CONFIRMATION, where(quiet, 0.0, lane[TRAITS + PERIOD]))
    return calm & waiting & confirmed


@inline
def _safe_span(lane: LaneArray, elapsed: Lanes, speed: Lanes, earlier: Lanes, turn: Lanes, moving: Lanes) -> Lanes:
    """For how long the present change can be followed without passing the nearest steady state.

    With a change that keeps its direction and decays at a rate r, that state is 1/r away. If r is falling, it
    is further still. If r is rising, go only as far as it stays much the same.
    """
    slowing = (earlier - speed) / earlier
    decay, earlier_decay = hazard(slowing) / elapsed, lane[DECAY]
    straight = (slowing > 0.0) & (slowing < 0.5) & (earlier - speed >= 0.7 * turn)
    lane[DECAY] = where(straight, decay, 0.0)
    rounding = 1e-15 * moving / (speed * elapsed)
    bend = (decay - earlier_decay - rounding) / (decay * slowing)
    span = 0.24 / maximum(bend, 0.3) * elapsed / hazard(turn / earlier)
    return where(straight & (earlier_decay > 0.0), span, 0.0)


@part
def _leap(rules: Rules, course: Course, span: Lanes, leaping: Mask) -> None:
    """Follow the present change. No entry loses more than nine tenths, so the disease cannot be lost. A node
    whose cases change faster than the leap, as between two waves, waits."""
    header, nodes = rules.compartments + rules.transitions, rules.nodes
    state, change = tail(course.now, header), tail(course.earlier_change, header)
    for i in range(nodes):
        taken, possible = full(state, 0.0), leaping
        for c in range(1, rules.compartments):
            taken += maximum(span * change[c * nodes + i], -0.9 * state[c * nodes + i])
            if rules.infected[c]:
                possible &= span * abs(change[c * nodes + i]) <= 2.0 * state[c * nodes + i]
        possible &= taken <= 0.9 * state[i]
        for c in range(rules.compartments):
            step = maximum(span * change[c * nodes + i], -0.9 * state[c * nodes + i]) if c else -taken
            state[c * nodes + i] += where(possible, step, 0.0)
            course.now[c] += where(possible, step, 0.0)
            change[c * nodes + i] = where(leaping, 0.0, change[c * nodes + i])
    course.lane[DECAY] = where(leaping, 0.0, course.lane[DECAY])
    course.lane[RESTART] = where(leaping, AFRESH, course.lane[RESTART])
