"""One step of Dormand and Prince's Runge-Kutta pair of orders 5 and 4: its stages, its error and its polynomials.

Stage s has the state x + h·Σ_r WEIGHTS[s, r]·k_r at the time t + h·TIMES[s], and k_s is the rate of change there.
"""

from __future__ import annotations

import numpy as np

from metasim.engines.ode.history import TERMS
from metasim.engines.ode.stepper import Stepper
from metasim.numerics.compiler import inline, part
from metasim.numerics.lanes import Lanes, Mask, fma, full, maximum, minimum, sqrt, tail, where

STAGES = 7  # the last is at the step's end, and is the next step's first
TIMES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
ERROR = np.array([-71 / 57600, 0, 71 / 16695, -71 / 1920, 17253 / 339200, -22 / 525, 1 / 40])
# Shampine's continuous extension: each stage's weight at a share s of the step, in the powers s to s⁴.
DENSE = np.array(
    [
        [1, -8048581381 / 2820520608, 8663915743 / 2820520608, -12715105075 / 11282082432],
        [0, 0, 0, 0],
        [0, 131558114200 / 32700410799, -68118460800 / 10900136933, 87487479700 / 32700410799],
        [0, -1754552775 / 470086768, 14199869525 / 1410260304, -10690763975 / 1880347072],
        [0, 127303824393 / 49829197408, -318862633887 / 49829197408, 701980252875 / 199316789632],
        [0, -282668133 / 205662961, 2019193451 / 616988883, -1453857185 / 822651844],
        [0, 40617522 / 29380423, -110615467 / 29380423, 69997945 / 29380423],
    ]
)
_FEWEST_CASES = 1e-230  # that are still solved to a relative accuracy


@inline
def _add_stages(stepper: Stepper, first: int, end: int, stage: int, step: Lanes) -> None:
    now, k, size, w = stepper.solver.now, stepper.solver.change, len(stepper.solver.now), WEIGHTS[stage]
    k1, k2, k3, k4, k5 = tail(k, size), tail(k, 2 * size), tail(k, 3 * size), tail(k, 4 * size), tail(k, 5 * size)
    for i in range(first, end):
        slope = w[0] * k[i]
        slope = fma(k1[i], w[1], slope) if 1 < stage < STAGES - 1 else slope
        slope = fma(k2[i], w[2], slope) if stage > 2 else slope
        slope = fma(k3[i], w[3], slope) if stage > 3 else slope
        slope = fma(k4[i], w[4], slope) if stage > 4 else slope
        slope = fma(k5[i], w[5], slope) if stage > 5 else slope
        stepper.trial[i] = fma(step, slope, now[i])


@inline
def set_stage(stepper: Stepper, stage: int, step: Lanes) -> None:
    """Put a stage's state in `trial`. What bears on no change is needed only at the step's end."""
    solver, shape = stepper.solver, stepper.solver.shape
    if stage == STAGES - 1:
        _add_stages(stepper, 0, len(solver.now), STAGES - 1, step)
        return
    if solver.program.dynamic:
        _add_stages(stepper, 0, shape.compartments, stage, step)
    for c in range(shape.compartments):
        if stepper.influential[c]:
            _add_stages(stepper, shape.totals + c * shape.nodes, shape.totals + (c + 1) * shape.nodes, stage, step)


@inline
def _miss(stepper: Stepper, k: int) -> Lanes:
    """The difference between the two orders' slopes. The second stage has no weight in it."""
    change, size = stepper.solver.change, len(stepper.solver.now)
    total = change[k] * ERROR[0]
    for stage in range(2, STAGES):
        total = fma(change[stage * size + k], ERROR[stage], total)
    return total


@inline
def _scale(stepper: Stepper, k: int, small: Lanes) -> Lanes:
    return maximum(abs(stepper.solver.now[k]), abs(stepper.trial[k])) + small


@inline
def _worse(miss: Lanes, scale: Lanes, other_miss: Lanes, other_scale: Lanes) -> tuple[Lanes, Lanes]:
    """The larger of two ratios, with no division. One that is NaN wins."""
    keep = abs(other_miss) * scale <= miss * other_scale
    return where(keep, miss, abs(other_miss)), where(keep, scale, other_scale)


@inline
def step_error(stepper: Stepper, step: Lanes) -> Lanes:
    """The step's error over the tolerance: the worst of each total's and of the nodes' root mean square, or of
    every node's if nodes are measured. It is relative down to a small floor of people. The cases of a strain have
    no floor, since their troughs set the timing of the next wave."""
    solver, shape, zero = stepper.solver, stepper.solver.shape, full(step, 0.0)
    small = where(solver.first_cases > 0.0, minimum(solver.first_cases * (1.0 / stepper.network_size), 1.0), 1e-3)
    small = minimum(small, stepper.negligible)
    miss, scale, finite = zero, full(step, 1.0), zero
    for k in range(shape.totals):
        own = _miss(stepper, k)
        miss, scale = _worse(miss, scale, own, _scale(stepper, k, small))
        finite += abs(own)
    worst = miss / scale
    for strain in range(shape.strains):
        miss, before, after = zero, zero, zero
        for c in range(shape.compartments):
            if shape.strain[c] == strain:
                miss, before, after = miss + _miss(stepper, c), before + solver.now[c], after + stepper.trial[c]
        worst = maximum(worst, abs(miss) / (maximum(abs(before), abs(after)) + _FEWEST_CASES))
    if shape.nodes > 1:
        worst = maximum(worst, _error_of_nodes(stepper, small))
    error = worst * step * (1.0 / stepper.tolerance)
    return where((error < 1e300) & (finite < 1e300), error, 1e300)


@part
def _error_of_nodes(stepper: Stepper, small: Lanes) -> Lanes:
    shape, worst, squares, entries = stepper.solver.shape, full(small, 0.0), full(small, 0.0), 0
    for c in range(shape.compartments):
        if stepper.influential[c] or stepper.each_node:
            entries += stepper.network_size
            for k in range(shape.totals + c * shape.nodes, shape.totals + (c + 1) * shape.nodes):
                miss = _miss(stepper, k) / _scale(stepper, k, small)
                squares, worst = fma(miss, miss, squares), maximum(worst, abs(miss))
    return worst if stepper.each_node else sqrt(squares / max(entries, 1))


@part
def fit_polynomials(stepper: Stepper, step: Lanes) -> None:
    """Put those of the totals in `dense`."""
    solver, size = stepper.solver, len(stepper.solver.now)
    for k in range(solver.shape.totals):
        stepper.dense[TERMS * k] = solver.now[k]
        for power in range(1, TERMS):
            total = full(step, 0.0)
            for stage in range(STAGES):
                total = fma(solver.change[stage * size + k], DENSE[stage, power - 1], total)
            stepper.dense[TERMS * k + power] = total * step


@part
def sample_nodes(stepper: Stepper, step: Lanes, s: Lanes) -> None:
    """Put the nodes' values at a share s of the step in `sample`."""
    solver, size, sample = stepper.solver, len(stepper.solver.now), stepper.sample
    w0, w2, w3 = _dense_weight(0, s) * step, _dense_weight(2, s) * step, _dense_weight(3, s) * step
    w4, w5, w6 = _dense_weight(4, s) * step, _dense_weight(5, s) * step, _dense_weight(6, s) * step
    for k in range(solver.shape.totals, size):
        early = fma(w0, solver.change[k], fma(w2, solver.change[2 * size + k], w3 * solver.change[3 * size + k]))
        late = fma(
            w4, solver.change[4 * size + k], fma(w5, solver.change[5 * size + k], w6 * solver.change[6 * size + k])
        )
        sample[k] = solver.now[k] + (early + late)


@inline
def _dense_weight(stage: int, s: Lanes) -> Lanes:
    weight = full(s, 0.0)
    for power in range(3, -1, -1):
        weight = (weight + DENSE[stage, power]) * s
    return weight


@part
def cut_short(stepper: Stepper, step: Lanes, s: Lanes, lanes: Mask) -> None:
    """Move the step's end back to a share s of it."""
    solver, trial, size = stepper.solver, stepper.trial, len(stepper.solver.now)
    for k in range(size):
        trial[k] = where(lanes, solver.now[k], trial[k])
    for stage in range(STAGES):
        weight = _dense_weight(stage, s)
        for k in range(size):
            trial[k] = where(lanes, fma(weight * step, solver.change[stage * size + k], trial[k]), trial[k])
