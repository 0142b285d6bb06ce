"""Leading eigenvalues of next-generation operators: by the kernel, and with care where that is not enough."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from metasim.numerics.arnoldi import Krylov, Operator, leading
from metasim.numerics.certified import Chain, as_shares, perron_root
from metasim.numerics.lanes import WIDTH, LaneArray
from metasim.numerics.links import Links

_KRYLOV_SIZE = 12
_WIDE_BYTES = 2**29


@dataclass(frozen=True, eq=False)
class Factors:
    """The operator of `arnoldi`, for each row. The first axis is the row."""

    stay: np.ndarray  # [row, e, node]
    go: np.ndarray
    scale: np.ndarray  # [row, node]
    home: np.ndarray  # [row, e, f, node]
    away: np.ndarray
    weights: np.ndarray  # [row or 1, link]
    mix: np.ndarray | None = None  # [row or 1, place or 1, block, block]


@dataclass(frozen=True, eq=False)
class Spectrum:
    value: np.ndarray  # [row]
    two_step: np.ndarray  # the largest row sum of the operator's square
    vector: np.ndarray  # [row, node], adding up to 1
    certain: np.ndarray  # [row]: whether the value is proved


def leading_spectrum(factors: Factors, links: Links) -> Spectrum:
    rows, kinds, nodes = factors.stay.shape
    length, size = kinds * nodes, min(_KRYLOV_SIZE, kinds * nodes)
    own = len(links.out_node) if links.own_weights else 0
    entries = length * (size + 5 + 2 * kinds) + own
    width = 1 if 8 * WIDTH * entries > _WIDE_BYTES or (rows < 3 and len(links.out_node) > 500_000) else WIDTH
    blocks, mixed = (1, 0) if factors.mix is None else (factors.mix.shape[-1], factors.mix[0].size)
    sizes = mixed, own, length, length, nodes, kinds * length, kinds * length, nodes, nodes
    operator = Operator(kinds, bool(factors.go.any()), blocks, *(LaneArray(n, width) for n in sizes))
    krylov = Krylov(size, *(LaneArray(n, width) for n in ((size + 3) * length, length, 3 * size * size, 3)))
    results, vectors = np.zeros((rows, 3)), np.zeros((rows, length))
    for start in range(0, rows, width):
        chosen = np.minimum(np.arange(start, start + width), rows - 1)
        for name in ("stay", "go", "scale", "home", "away", *["weights"] * bool(own), *["mix"] * bool(mixed)):
            array = getattr(factors, name)
            getattr(operator, name)[:] = array[chosen % len(array)].reshape(width, -1).T
        leading(links, operator, krylov)
        results[chosen], vectors[chosen] = krylov.result[:].T, krylov.basis[:length].T
    value, two_step, certain = results[:, 0], results[:, 2], np.ones(rows, bool)
    vectors = as_shares(vectors)
    for row in np.flatnonzero(results[:, 1] == 0).tolist():
        value[row], vectors[row], certain[row] = (
            perron_root(as_chain(factors, links, row)) if two_step[row] else (0, 1, 1)
        )
    return Spectrum(value, two_step, as_shares(vectors.reshape(rows, kinds, nodes).sum(axis=1)), certain)


def are_tied(shares: np.ndarray) -> np.ndarray:
    """Whether all nodes of an eigenvector are equal, within its accuracy."""
    return np.ptp(shares, axis=-1) <= 1e-5 * shares.max(axis=-1)


def mixing_matrix(mix: np.ndarray | None, row: int, nodes: int) -> sparse.csr_array:
    if mix is None:
        return sparse.eye_array(nodes, format="csr")
    blocks = mix.shape[-1]
    values = np.broadcast_to(mix[row % len(mix)], (nodes // blocks, blocks, blocks))
    place, g, h = np.nonzero(values)
    return sparse.csr_array((values[place, g, h], (g * len(values) + place, h * len(values) + place)), (nodes, nodes))


def as_chain(factors: Factors, links: Links, row: int) -> Chain:
    flows, diagonal = links.matrix(factors.weights[row % len(factors.weights)]), sparse.diags_array
    met = mixing_matrix(factors.mix, row, links.nodes) @ diagonal(factors.scale[row])
    gather = [
        diagonal(stay) + diagonal(go) @ flows for stay, go in zip(factors.stay[row], factors.go[row], strict=True)
    ]
    spread = [
        [met @ (diagonal(home) + flows.T @ diagonal(away)) for home, away in zip(*pair, strict=True)]
        for pair in zip(factors.home[row], factors.away[row], strict=True)
    ]
    unit = sparse.eye_array(flows.shape[0] * len(gather), format="csr")
    return Chain(sparse.block_diag(gather, format="csr"), unit, sparse.block_array(spread, format="csr"))
