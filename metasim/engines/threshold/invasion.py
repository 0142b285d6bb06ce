"""The global invasion threshold of a metapopulation, and the mobility at which it is 1.

R* = (R0 − 1) · (⟨k²⟩ − ⟨k⟩)/⟨k⟩² · N̄ · α · p/μ, with the attack rate α ≈ 2(R0 − 1)/R0². For any model, p/μ is the
journeys that a case makes: its time in each stage, times that stage's mobility.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from metasim.batch.batch import Batch
from metasim.engines.threshold.linearisation import Linearisation
from metasim.measures.variable import Arrays
from metasim.mixing.local import Local
from metasim.model.algebra import is_zero
from metasim.numerics.certified import as_shares

_ROUNDS = 12


def invasion(linear: Linearisation, batch: Batch, r0: np.ndarray) -> Arrays:
    local = linear.local(batch)
    seeding = _seeding(linear, local.weights)

    nodes, case_mix = linear.system.nodes, np.ones((1, 1))
    if nodes.groups > 1:  # each group counts by its share of the cases
        cases = (linear.spectrum_of(local).vector * local.people).reshape(local.rows, nodes.groups, -1).sum(axis=2)
        case_mix = nodes.groups * as_shares(cases)[:, nodes.group]

    def threshold(own: Local, r0: np.ndarray) -> np.ndarray:
        journeys = (own.time_spent()[..., 0] * own.mobility[..., linear.infected]).sum(axis=-1)
        journeys = (journeys * case_mix).mean(axis=1)
        return seeding * 2 * np.maximum(1 - 1 / r0, 0) ** 2 * journeys

    # All mobilities are scaled together, and the most mobile of the infected is the one reported.
    fastest = (local.mobility[..., linear.infected] * case_mix[..., None]).mean(axis=1).max(axis=-1)[:, None, None]
    pattern = np.where(fastest > 0, local.mobility / fastest, [not is_zero(tree) for tree in linear.system.mobility])
    mobility, earlier = 1 / threshold(replace(local, mobility=pattern), r0), None
    highest = np.inf if linear.system.continuous else 1.0
    for _ in range(_ROUNDS):  # among unlike patches, R0 itself depends on the mobility: the secant method
        searching = np.isfinite(mobility) & (mobility > 0) & (mobility <= highest)
        trial = replace(local, mobility=np.minimum(pattern * np.where(searching, mobility, 0)[:, None, None], highest))
        miss = np.where(searching, np.log(threshold(trial, linear.spectrum_of(trial).value)), 0.0)
        if (np.abs(miss) < 1e-7).all():
            break
        slope = 1.0 if earlier is None else np.nan_to_num((miss - earlier[1]) / np.log(mobility / earlier[0]), nan=1.0)
        earlier, mobility = (
            (mobility, miss),
            mobility * np.exp(-miss / np.clip(slope, 0.1, 10)) ** (np.abs(miss) >= 1e-7),
        )
    found = np.isinf(mobility) | ((np.abs(miss) < 1e-4) & (mobility <= highest))
    return {"invasion": threshold(local, r0), "critical_mobility": np.where(found, mobility, np.nan)}


def _seeding(linear: Linearisation, weights: np.ndarray) -> np.ndarray:
    """N̄ · (⟨k²⟩ − ⟨k⟩)/⟨k⟩², times the share of journeys that leave the patch. A link counts by the share of its
    travel that closures and cuts leave, and nobody takes another link in its place."""
    system, network = linear.system, linear.system.setup.network
    assert network is not None
    wiring, degree, ends = system.wiring, network.degree.astype(float), np.concatenate(network.links)
    branching = []
    for row in weights > 0 if system.model.mixing.random_flows else weights / wiring.matrix.data:
        kept = np.zeros(len(ends) // 2)
        kept[wiring.pair_of_link] = row[: wiring.between_places.nnz]
        open_degree = np.bincount(ends, np.tile(kept, 2), network.size)
        branching.append((open_degree @ open_degree - 2 * kept @ kept) / max(open_degree.sum(), 1e-300))
    leaving = wiring.between_places.sum(axis=1) @ degree / max(degree.sum(), 1)
    return (
        system.nodes.by_place(system.nodes.people).mean() * leaving * np.array(branching) / max(degree.mean(), 1e-300)
    )
