"""Sums along links, and the links' weights under travel cuts and avoidance."""

from __future__ import annotations

import numpy as np

from metasim.mixing.rules import Links, Mixer, Rules
from metasim.numerics.compiler import inline, part
from metasim.numerics.elementary import exp
from metasim.numerics.lanes import LaneArray, Lanes, fma, full, minimum, some, where

_NO_ONE = 1e-12  # a share that stays home by rounding alone
_SAFE_EXPONENT = 600.0


@inline
def row_sum(start: np.ndarray, node: np.ndarray, weight: np.ndarray, row: int, x: LaneArray) -> Lanes:
    """Σ_k weight[k] · x[node[k]] over one CSR row. Two sums hide the latency of each addition."""
    even, odd = full(x, 0.0), full(x, 0.0)
    k, end = np.uint64(start[row]), np.uint64(start[row + 1])
    while k + np.uint64(1) < end:
        even = fma(x[node[k]], weight[k], even)
        odd = fma(x[node[k + np.uint64(1)]], weight[k + np.uint64(1)], odd)
        k += np.uint64(2)
    if k < end:
        even = fma(x[node[k]], weight[k], even)
    return even + odd


@part
def add_incoming(links: Links, weights: LaneArray, x: LaneArray, total: LaneArray) -> None:
    """total_i += Σ_j R_ji · x_j"""
    for i in range(len(links.people)):
        if not links.own_weights:
            total[i] += row_sum(links.in_start, links.in_node, links.in_weight, i, x)
            continue
        arrived = full(x, 0.0)
        for k in range(links.in_start[i], links.in_start[i + 1]):
            arrived = fma(x[links.in_node[k]], weights[links.in_link[k]], arrived)
        total[i] += arrived


@inline
def outgoing(links: Links, weights: LaneArray, x: LaneArray, i: int) -> Lanes:
    """Σ_j R_ij · x_j"""
    if not links.own_weights:
        return row_sum(links.out_start, links.out_node, links.out_weight, i, x)
    met = full(x, 0.0)
    for k in range(links.out_start[i], links.out_start[i + 1]):
        met = fma(x[links.out_node[k]], weights[k], met)
    return met


@part
def reweigh(rules: Rules, links: Links, mixer: Mixer, state: LaneArray, fresh: bool) -> bool:
    """Bring `weights` and `away` up to date, and say whether they changed. `fresh` means new jobs."""
    values, weights, avoiding = mixer.values, mixer.weights, links.avoidance[0] >= 0
    changed = fresh or avoiding
    for cut in range(len(links.cuts)):
        changed |= some(mixer.surviving[cut] != values[links.cuts[cut]])
        mixer.surviving[cut] = values[links.cuts[cut]]
    if not changed:
        return False
    for i in range(rules.nodes):
        away = full(values, 0.0)
        for k in range(links.out_start[i], links.out_start[i + 1]):
            if not links.own_weights:
                away += links.out_weight[k]
                continue
            weight = mixer.given[k]
            for cut in range(len(links.cuts)):
                if links.cut_by[k] >> cut & 1:
                    weight *= mixer.surviving[cut]
            weights[k] = weight
            away += weight
        mixer.away[i] = minimum(away, 1.0)
    if avoiding:
        _avoid(rules, links, mixer, state)
    return True


@part
def _avoid(rules: Rules, links: Links, mixer: Mixer, state: LaneArray) -> None:
    """R_ij ← R_ij·g_j / Σ_l R_il·g_l with g_j = exp(−strength · infected of j); home is one of the l."""
    weights, fear, appeal, nodes = mixer.weights, mixer.sent, mixer.load, rules.nodes
    at, stride = links.avoidance
    extreme = full(weights, 0.0) > 0.0
    for j in range(nodes):
        cases = full(weights, 0.0)
        for c in range(rules.compartments):
            if rules.infected[c]:
                cases += state[c * nodes + j]
        fear[j] = mixer.values[at + j * stride] * cases
        appeal[j] = exp(-fear[j])
        extreme |= fear[j] > _SAFE_EXPONENT
    for i in range(nodes):
        first, end = links.out_start[i], links.out_start[i + 1]
        home, away = where(mixer.away[i] < 1.0 - _NO_ONE, 1.0 - mixer.away[i], 0.0), full(weights, 0.0)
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
        mixer.away[i] = minimum(away * scale, 1.0)
