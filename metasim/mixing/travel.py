"""The links' weights as a run goes, under snapshots, travel cuts and avoidance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from metasim.mixing.rules import Shape
from metasim.numerics.compiler import inline, part, signed
from metasim.numerics.elementary import exp
from metasim.numerics.lanes import LaneArray, Lanes, full, minimum, some, where, width
from metasim.numerics.links import Links
from metasim.numerics.structs import Struct, cell

if TYPE_CHECKING:
    from metasim.mixing.snapshots import Timeline

# The bits of the flag that a model's equations take.
REROUTED = 1  # the weights or the parameters have changed since the last call
IN_FULL = 2  # the caller needs more than the next state

_NO_ONE = 1e-12  # a share that stays home by rounding alone
_SAFE_EXPONENT = 600.0


class Snapshots(Struct):
    """Those of a `Timeline`, and the one that each lane is in."""

    start: np.ndarray
    link: np.ndarray
    share: np.ndarray
    at: int  # where in `values` the number of the one that holds is, or −1
    shown: Lanes  # that number when `shares` was last worked out
    shares: LaneArray  # of each link's given weight


def make_snapshots(timeline: Timeline | None, at: int, links: int, width: int) -> Snapshots:
    if timeline is None:
        return Snapshots(
            np.zeros(1, np.int64), np.zeros(0, np.uint32), np.zeros(0), at, cell(0.0, width), LaneArray(0, width)
        )
    return Snapshots(
        timeline.start, timeline.link, timeline.share, at, cell(-1.0, width), LaneArray(timeline.largest.nnz, width)
    )


class Travel(Struct):
    """Between patches, the weights are the shares R_ij without R_ii. The arrays by link are empty unless each lane
    has weights of its own."""

    links: Links
    given: LaneArray  # each link's weight in this realization
    weights: LaneArray  # and after travel cuts and avoidance
    snapshots: Snapshots
    away: LaneArray  # Σ_j≠i R_ij
    cut_by: np.ndarray  # for each link, a bit for each travel cut that reaches it
    cuts: np.ndarray  # where in `values` each cut's surviving share is
    surviving: LaneArray  # those shares when `weights` was last worked out
    avoidance_at: int  # where in `values` its strength is, or −1
    avoidance_stride: int
    fear: LaneArray  # strength · infected, of each patch
    appeal: LaneArray  # exp(−fear)


@inline
def reweigh(travel: Travel, shape: Shape, values: LaneArray, state: LaneArray, fresh: bool) -> bool:
    """Bring `weights` and `away` up to date, and say whether they may have changed. `fresh` means new rows."""
    return _reweigh(travel, shape, values, state, fresh) if travel.links.own_weights else fresh


@part
def _reweigh(travel: Travel, shape: Shape, values: LaneArray, state: LaneArray, fresh: bool) -> bool:
    links, changed = travel.links, fresh or travel.avoidance_at >= 0
    for cut in range(len(travel.cuts)):
        changed |= some(travel.surviving[cut] != values[travel.cuts[cut]])
        travel.surviving[cut] = values[travel.cuts[cut]]
    if travel.snapshots.at >= 0 and some(travel.snapshots.shown != values[travel.snapshots.at]):
        _turn_pages(travel.snapshots, values[travel.snapshots.at])
        changed = True
    if not changed:
        return False
    shares = travel.snapshots.shares
    for i in range(shape.nodes):
        away, first_group = full(values, 0.0), i // shape.places * len(shares)
        for k in range(links.out_start[i], links.out_start[i + 1]):
            weight = travel.given[k] * shares[signed(k) - first_group] if len(shares) else travel.given[k]
            for cut in range(len(travel.cuts)):
                if travel.cut_by[k] >> cut & 1:
                    weight *= travel.surviving[cut]
            travel.weights[k] = weight
            away += weight
        travel.away[i] = minimum(away, 1.0)
    if travel.avoidance_at >= 0:
        _avoid(travel, shape, values, state)
    return True


@part
def _turn_pages(snapshots: Snapshots, due: Lanes) -> None:
    for lane in range(width(due)):
        old, new = int(snapshots.shown[lane]), int(due[lane])
        if old != new:
            for entry in range(snapshots.start[max(old, 0)], snapshots.start[old + 1]):
                snapshots.shares[snapshots.link[entry], lane] = 0.0
            for entry in range(snapshots.start[new], snapshots.start[new + 1]):
                snapshots.shares[snapshots.link[entry], lane] = snapshots.share[entry]
    snapshots.shown = due


@part
def _avoid(travel: Travel, shape: Shape, values: LaneArray, state: LaneArray) -> None:
    """R_ij ← R_ij·g_j / Σ_l R_il·g_l with g_j = exp(−strength · infected of j); home is one of the l."""
    links, weights, fear, appeal, nodes = travel.links, travel.weights, travel.fear, travel.appeal, shape.nodes
    extreme = full(weights, 0.0) > 0.0
    for j in range(nodes):
        cases = full(weights, 0.0)
        for c in range(shape.compartments):
            if shape.infected[c]:
                for k in range(j % shape.places, nodes, shape.places):
                    cases += state[c * nodes + k]
        fear[j] = values[travel.avoidance_at + j * travel.avoidance_stride] * cases
        appeal[j] = exp(-fear[j])
        extreme |= fear[j] > _SAFE_EXPONENT
    for i in range(nodes):
        first, end = links.out_start[i], links.out_start[i + 1]
        home, away = where(travel.away[i] < 1.0 - _NO_ONE, 1.0 - travel.away[i], 0.0), full(weights, 0.0)
        shifted, least = some(extreme), full(weights, 0.0)
        if shifted:  # g would underflow, so measure fear from the least among this patch's choices
            least = where(home > 0.0, fear[i], np.inf)
            for k in range(first, end):
                least = where(weights[k] > 0.0, minimum(least, fear[links.out_node[k]]), least)
            least = where(extreme, least, 0.0)
        home *= exp(minimum(least - fear[i], 0.0)) if shifted else appeal[i]
        for k in range(first, end):
            j = links.out_node[k]
            weights[k] *= exp(minimum(least - fear[j], 0.0)) if shifted else appeal[j]
            away += weights[k]
        scale = 1.0 / (home + away)
        for k in range(first, end):
            weights[k] *= scale
        travel.away[i] = minimum(away * scale, 1.0)


@inline
def link_weight(travel: Travel, k: int) -> float:
    """In the one lane of a realization."""
    return travel.weights[k, 0] if travel.links.own_weights else travel.links.out_weight[k]
