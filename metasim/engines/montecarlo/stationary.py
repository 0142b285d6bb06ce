"""When a realization is stationary: its totals, each of its patches, and its migration."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from metasim.engines.montecarlo.reach import Census, has_reached_all, people_in, residents
from metasim.mixing.rules import CONTAGION, DIFFUSION, ILLNESS, Links, Mixer, Rules
from metasim.numerics.compiler import inline, part

FIRST_WINDOW = 50
_PATIENCE = 2000  # steps after which a wildly swinging count of cases may count as steady too
_NODE_STRIDE = 5  # steps between two looks at every node
# A strain has been tried in a node when it has had so many cases there at once (or half its people), or has had
# some for so many lengths of an illness.
_OUTBREAK, _ILLNESSES = 30.0, 50.0

# The rows of a window, and the entries of `Windows.status`.
_BASE, _SUM, _SQUARES, MEAN, _SPREAD, WINDOW_ROWS = range(6)
_LENGTH, _FILLED, _LOOKS, _PASSES, _REACHED, WINDOW_STATUS = range(6)


class Windows(NamedTuple):
    totals: np.ndarray  # [row, compartment]
    patches: np.ndarray  # [row, compartment · node]; empty on a contact network and for one patch
    tried: np.ndarray  # [strain, node], which counts up to 1
    status: np.ndarray
    balance: np.ndarray  # [2, node]: work space
    place_matters: bool  # whether it bears on the totals in which patch migrants live
    shares_matter: bool  # whether each patch's shares are measured


@part
def open_windows(windows: Windows) -> None:
    for k in range(WINDOW_STATUS):
        windows.status[k] = 0.0
    windows.status[_LENGTH] = FIRST_WINDOW


@inline
def is_stationary(windows: Windows) -> bool:
    return bool(windows.status[_PASSES] >= 2)


@inline
def _add(window: np.ndarray, k: int, value: float, first: bool) -> None:
    if first:
        window[_BASE, k], window[_SUM, k], window[_SQUARES, k] = value, 0.0, 0.0
    offset = value - window[_BASE, k]
    window[_SUM, k] += offset
    window[_SQUARES, k] += offset * offset


@inline
def _close(window: np.ndarray, k: int, count: float) -> tuple[float, float, float]:
    """How far the mean has moved since the last window, and the narrower and the wider of their spreads."""
    shift = window[_SUM, k] / count
    mean, spread = window[_BASE, k] + shift, math.sqrt(max(window[_SQUARES, k] / count - shift**2, 0.0))
    moved, earlier = abs(mean - window[MEAN, k]), window[_SPREAD, k]
    window[MEAN, k], window[_SPREAD, k] = mean, spread
    return moved, min(spread, earlier), max(spread, earlier)


@part
def _look_at_nodes(rules: Rules, links: Links, census: Census, windows: Windows, illness: float) -> None:
    status, nodes = windows.status, rules.nodes
    if windows.patches.shape[1]:
        scale = windows.balance[0]
        for i in range(nodes):  # migrants change a patch's size without disturbing its shares
            scale[i] = links.people[i] / max(residents(rules, census, i), 1.0) if rules.kind == DIFFUSION else 1.0
        for c in range(rules.compartments):
            for i in range(nodes):
                _add(windows.patches, c * nodes + i, scale[i] * census.counts[c * nodes + i, 0], status[_LOOKS] == 0)
    status[_LOOKS] += 1
    if status[_REACHED]:
        return
    for strain in range(rules.strains):
        for i in range(nodes):
            cases = 0.0
            for c in range(rules.compartments):
                cases += people_in(rules, census, c, i) if rules.strain[c] == strain else 0.0
            gain = 1.0 if cases >= min(_OUTBREAK, 0.5 * links.people[i]) else _NODE_STRIDE / (_ILLNESSES * illness)
            earlier = windows.tried[strain, i] if status[_LENGTH] > FIRST_WINDOW or status[_FILLED] else 0.0
            windows.tried[strain, i] = earlier + (gain if cases else 0.0)


@part
def _is_balanced(
    rules: Rules, links: Links, mixer: Mixer, census: Census, windows: Windows, first: int, end: int
) -> bool:
    """Whether as many of these compartments' people are expected to enter each patch as to leave it, within six
    standard deviations of the chance in who lives where. No window sees a drift that is slower than itself."""
    net, variance = windows.balance[0], windows.balance[1]
    for i in range(rules.nodes):
        net[i], variance[i] = 0.0, 0.0
    for c in range(first, end):
        for i in range(rules.nodes):
            people = people_in(rules, census, c, i)
            mobility = mixer.values[rules.mobility[c, 0] + i * rules.mobility[c, 1], 0]
            leaving = mobility * mixer.away[i, 0]
            net[i] -= leaving * people
            variance[i] += leaving * leaving * (people + 1.0)
            for k in range(links.out_start[i], links.out_start[i + 1]):
                chance = mobility * (mixer.weights[k, 0] if links.own_weights else links.out_weight[k])
                net[links.out_node[k]] += chance * people
                variance[links.out_node[k]] += chance * chance * (people + 1.0)
    balanced = True
    for i in range(rules.nodes):
        balanced &= net[i] ** 2 <= 36.0 * variance[i]
    return balanced


@part
def watch_windows(
    rules: Rules,
    links: Links,
    mixer: Mixer,
    census: Census,
    windows: Windows,
    totals: np.ndarray,
    traits: np.ndarray,
    time: int,
    fixed: bool,
) -> None:
    """Add one step. A realization is stationary when three windows in a row agree, and each failure lengthens them.

    The totals agree if their means differ by no more than the spread within them, and their spreads by no more than
    twice: a trend or a fading swing fails this at any size of population. A patch is one among many, so it is
    allowed twice its spread, and the chance in its counts. `fixed` says that no expression depends on the state.
    """
    status = windows.status
    if rules.nodes > 1 and status[_FILLED] % _NODE_STRIDE == 0:
        _look_at_nodes(rules, links, census, windows, traits[ILLNESS])
    for c in range(rules.compartments):
        _add(windows.totals, c, totals[c], status[_FILLED] == 0)
    status[_FILLED] += 1
    if status[_FILLED] < status[_LENGTH]:
        return
    agree, cases, swing = status[_LENGTH] > FIRST_WINDOW, 0.0, 0.0
    for c in range(rules.compartments):
        moved, narrower, wider = _close(windows.totals, c, status[_FILLED])
        agree &= moved <= narrower + 0.5 and wider <= 2 * narrower + 0.5
        cases += windows.totals[MEAN, c] * rules.infected[c]
        swing += windows.totals[_SPREAD, c] * rules.infected[c]
    agree &= cases > 4 * swing + 10 or time >= _PATIENCE  # a few cases are about to die out or take off
    for k in range(windows.patches.shape[1]):
        moved, narrower, wider = _close(windows.patches, k, status[_LOOKS])
        flickers = windows.tried[max(rules.strain[k // rules.nodes], 0), k % rules.nodes] >= 1.0 and time >= _PATIENCE
        agree &= moved <= 2 * (wider if flickers else narrower) + 2 * math.sqrt(windows.patches[MEAN, k]) + 3
    if agree and rules.kind == DIFFUSION:
        agree &= not windows.place_matters or _is_balanced(rules, links, mixer, census, windows, 0, rules.compartments)
        for c in range(rules.compartments if windows.shares_matter and cases == 0 else 0):
            agree &= _is_balanced(rules, links, mixer, census, windows, c, c + 1)
    if agree and rules.nodes > 1 and not status[_REACHED]:
        agree = has_reached_all(rules, links, mixer, census, windows.tried, traits[CONTAGION], fixed)
        status[_REACHED] = agree
    status[_PASSES] = status[_PASSES] + 1 if agree else 0
    status[_LENGTH] = status[_LENGTH] if agree else math.ceil(1.25 * status[_LENGTH])
    status[_FILLED] = status[_LOOKS] = 0
