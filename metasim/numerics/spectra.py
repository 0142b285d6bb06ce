"""Leading eigenvalues of next-generation operators: by the kernel, and with care where that is not enough."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from metasim.mixing.rules import Links
from metasim.numerics.arnoldi import Krylov, Operator, leading
from metasim.numerics.certified import Chain, as_shares, perron_root
from metasim.numerics.lanes import WIDTH, LaneArray

_KRYLOV_SIZE = 12
_WIDE_BYTES = 2**29


@dataclass(frozen=True, eq=False)
class Factors:
    """The operator of `kernels.perron`, for each job. The first axis is the job."""

    stay: np.ndarray  # [job, e, node]
    go: np.ndarray
    scale: np.ndarray  # [job, node]
    home: np.ndarray  # [job, e, f, node]
    away: np.ndarray
    weights: np.ndarray  # [job or 1, link]


@dataclass(frozen=True, eq=False)
class Spectrum:
    value: np.ndarray  # [job]
    two_step: np.ndarray  # the largest row sum of the operator's square
    vector: np.ndarray  # [job, node], adding up to 1
    certain: np.ndarray  # [job]: whether the value is proved
    found: np.ndarray  # [job]: whether there is a state to linearise at


def leading_spectrum(factors: Factors, links: Links) -> Spectrum:
    jobs, kinds, nodes = factors.stay.shape
    length, size = kinds * nodes, min(_KRYLOV_SIZE, kinds * nodes)
    own = len(links.out_node) if links.own_weights else 0
    entries = length * (size + 5 + 2 * kinds) + own
    width = 1 if 8 * WIDTH * entries > _WIDE_BYTES or (jobs < 3 and len(links.out_node) > 500_000) else WIDTH
    sizes = own, length, length, nodes, kinds * length, kinds * length, nodes, nodes
    operator = Operator(kinds, bool(factors.go.any()), *(LaneArray(n, width) for n in sizes))
    krylov = Krylov(size, *(LaneArray(n, width) for n in ((size + 3) * length, length, 3 * size * size, 3)))
    results, vectors = np.zeros((jobs, 3)), np.zeros((jobs, length))
    for start in range(0, jobs, width):
        rows = np.minimum(np.arange(start, start + width), jobs - 1)
        for name in ("stay", "go", "scale", "home", "away", *(["weights"] if own else [])):
            array = getattr(factors, name)
            getattr(operator, name)[:] = array[rows % len(array)].reshape(width, -1).T
        leading(links, operator, krylov)
        results[rows], vectors[rows] = krylov.result[:].T, krylov.basis[:length].T
    value, two_step, certain = results[:, 0], results[:, 2], np.ones(jobs, bool)
    vectors = as_shares(vectors)
    for job in np.flatnonzero(results[:, 1] == 0).tolist():
        value[job], vectors[job], certain[job] = (
            perron_root(_chain(factors, links, job)) if two_step[job] else (0, 1, 1)
        )
    return Spectrum(
        value, two_step, as_shares(vectors.reshape(jobs, kinds, nodes).sum(axis=1)), certain, np.ones(jobs, bool)
    )


def are_tied(shares: np.ndarray) -> np.ndarray:
    """Whether all nodes of an eigenvector are equal, within its accuracy."""
    return np.ptp(shares, axis=-1) <= 1e-5 * shares.max(axis=-1)


def link_matrix(links: Links, weights: np.ndarray) -> sparse.csr_array:
    nodes = len(links.people)
    return sparse.csr_array(
        (weights, links.out_node.view(np.int32), links.out_start.view(np.int32)), shape=(nodes, nodes)
    )


def _chain(factors: Factors, links: Links, job: int) -> Chain:
    flows, diagonal = link_matrix(links, factors.weights[job % len(factors.weights)]), sparse.diags_array
    gather = [
        diagonal(stay) + diagonal(go) @ flows for stay, go in zip(factors.stay[job], factors.go[job], strict=True)
    ]
    spread = [
        [
            diagonal(factors.scale[job]) @ (diagonal(home) + flows.T @ diagonal(away))
            for home, away in zip(*row, strict=True)
        ]
        for row in zip(factors.home[job], factors.away[job], strict=True)
    ]
    unit = sparse.eye_array(flows.shape[0] * len(gather), format="csr")
    return Chain(sparse.block_diag(gather, format="csr"), unit, sparse.block_array(spread, format="csr"))
