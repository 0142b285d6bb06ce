"""When a realization is stationary: its totals, each of its patches, and its migration."""

from __future__ import annotations

import math

import numpy as np

from metasim.engines.montecarlo.reach import count_in, has_reached_all, residents
from metasim.engines.montecarlo.run import Run, Window, Windows
from metasim.mixing.rules import Shape, value_of
from metasim.mixing.travel import link_weight
from metasim.numerics.compiler import inline, part
from metasim.numerics.structs import cell

_FIRST_WINDOW = 50
_PATIENCE = 2000  # steps after which a wildly swinging count of cases may count as steady too
_NODE_STRIDE = 5  # steps between two looks at every node
# A strain has been tried in a node when it has had so many cases there at once (or half its people), or has had
# some for so many lengths of an illness.
_OUTBREAK, _ILLNESSES = 30.0, 50.0


def make_windows(shape: Shape) -> Windows:
    patches = 0 if shape.persons or shape.nodes == 1 else shape.nodes
    return Windows(
        totals=Window(*np.zeros((5, shape.compartments))),
        patches=Window(*np.zeros((5, shape.compartments * patches))),
        tried=np.zeros((max(shape.strains, 1), shape.nodes)),
        **{name: cell(0) for name in ("length", "filled", "looks", "passes", "reached")},
        scale=np.ones(patches),
        net_inflow=np.zeros(patches),
        variance=np.zeros(patches),
    )


@inline
def open_windows(windows: Windows) -> None:
    windows.length, windows.filled, windows.looks, windows.passes, windows.reached = _FIRST_WINDOW, 0, 0, 0, 0


@inline
def is_stationary(windows: Windows) -> bool:
    return windows.passes >= 2


@inline
def _add(window: Window, k: int, value: float, first: bool) -> None:
    if first:
        window.base[k], window.total[k], window.squares[k] = value, 0.0, 0.0
    offset = value - window.base[k]
    window.total[k] += offset
    window.squares[k] += offset * offset


@inline
def _close(window: Window, k: int, count: int) -> tuple[float, float, float]:
    """How far the mean has moved since the last window, and the narrower and the wider of their spreads."""
    shift = window.total[k] / count
    mean, spread = window.base[k] + shift, math.sqrt(max(window.squares[k] / count - shift * shift, 0.0))
    moved, earlier = abs(mean - window.mean[k]), window.spread[k]
    window.mean[k], window.spread[k] = mean, spread
    return moved, min(spread, earlier), max(spread, earlier)


@part
def _look_at_nodes(run: Run, illness: float) -> None:
    shape, windows = run.shape, run.windows
    if shape.migrates and len(windows.scale):  # migrants change a patch's size without disturbing its shares
        for i in range(shape.nodes):
            windows.scale[i] = shape.residents[i] / max(residents(run, i), 1.0)
    first = windows.looks == 0
    for c in range(shape.compartments):
        for i in range(len(windows.scale)):
            _add(windows.patches, c * shape.nodes + i, windows.scale[i] * count_in(run, c, i), first)
    windows.looks += 1
    if windows.reached:
        return
    anew, each_look = first and windows.length == _FIRST_WINDOW, _NODE_STRIDE / (_ILLNESSES * illness)
    for strain in range(shape.strains):
        for i in range(shape.nodes):
            cases = 0.0
            for c in range(shape.compartments):
                cases += count_in(run, c, i) if shape.strain[c] == strain else 0.0
            gain = 1.0 if cases >= min(_OUTBREAK, 0.5 * shape.residents[i]) else each_look
            windows.tried[strain, i] = (0.0 if anew else windows.tried[strain, i]) + (gain if cases else 0.0)


@part
def _is_balanced(run: Run, first: int, end: int) -> bool:
    """Whether as many of these compartments' people are expected to enter each patch as to leave it, within six
    standard deviations of the chance in who lives where. No window sees a drift that is slower than itself."""
    links, net, variance = run.travel.links, run.windows.net_inflow, run.windows.variance
    for i in range(len(net)):
        net[i], variance[i] = 0.0, 0.0
    for c in range(first, end):
        for i in range(len(net)):
            people, mobility = count_in(run, c, i), value_of(run.program.values, run.rules.mobility[c], i)
            leaving = mobility * run.travel.away[i, 0]
            net[i] -= leaving * people
            variance[i] += leaving * leaving * (people + 1.0)
            for k in range(links.out_start[i], links.out_start[i + 1]):
                chance = mobility * link_weight(run.travel, k)
                net[links.out_node[k]] += chance * people
                variance[links.out_node[k]] += chance * chance * (people + 1.0)
    balanced = True
    for i in range(len(net)):
        balanced &= net[i] * net[i] <= 36.0 * variance[i]
    return balanced


@inline
def watch_windows(run: Run, row: int, time: int) -> None:
    """Add one step. A realization is stationary when three windows in a row agree, and each failure lengthens them."""
    windows = run.windows
    if run.shape.nodes > 1 and windows.filled % _NODE_STRIDE == 0:
        _look_at_nodes(run, run.rows.traits.illness[row])
    for c in range(run.shape.compartments):
        _add(windows.totals, c, run.totals[c, 0], windows.filled == 0)
    windows.filled += 1
    if windows.filled == windows.length:
        agree = _windows_agree(run, row, time)
        windows.passes = windows.passes + 1 if agree else 0
        windows.length = windows.length if agree else (5 * windows.length + 3) // 4
        windows.filled, windows.looks = 0, 0


@part
def _windows_agree(run: Run, row: int, time: int) -> bool:
    """The totals agree if their means differ by no more than the spread within them, and their spreads by no more
    than twice: a trend or a fading swing fails this at any size of population. A patch is one among many, so it is
    allowed twice its spread, and the chance in its counts."""
    shape, windows, patient = run.shape, run.windows, time >= _PATIENCE
    agree, cases, swing = windows.length > _FIRST_WINDOW, 0.0, 0.0
    for c in range(shape.compartments):
        moved, narrower, wider = _close(windows.totals, c, windows.filled)
        agree &= moved <= narrower + 0.5 and wider <= 2 * narrower + 0.5
        cases += windows.totals.mean[c] * shape.infected[c]
        swing += windows.totals.spread[c] * shape.infected[c]
        for i in range(len(windows.scale)):
            moved, narrower, wider = _close(windows.patches, c * shape.nodes + i, windows.looks)
            spread = wider if patient and windows.tried[max(shape.strain[c], 0), i] >= 1.0 else narrower
            agree &= moved <= 2 * spread + 2 * math.sqrt(windows.patches.mean[c * shape.nodes + i]) + 3
    agree &= cases > 4 * swing + 10 or patient  # a few cases are about to die out or take off
    if agree and shape.migrates and run.ending.place_matters:
        agree = _is_balanced(run, 0, shape.compartments)
    if agree and run.ending.shares_matter and cases == 0:
        for c in range(shape.compartments):
            agree &= _is_balanced(run, c, c + 1)
    if agree and shape.nodes > 1 and not windows.reached:
        agree = has_reached_all(run, run.rows.traits.contagion[row])
        windows.reached = agree
    return agree
