"""The largest eigenvalue of a non-negative operator, with a proof.

An iterative solver can stop at a false eigenvalue when links are nearly one-way, with a tiny residual. So its answer
is only a candidate here. Two facts about a non-negative matrix K with spectral radius ρ decide:

- For any positive x, ρ lies between the least and the greatest (K·x)_i / x_i (Collatz and Wielandt).
- σ > ρ exactly when Gaussian elimination on σ·Id − K, with no exchange of rows, meets only positive pivots.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from metasim.numerics.arnoldi import CERTIFIED

_ACCURACY = 4e-9
_DENSE_UP_TO = 80
_POWER_STEPS = 40
_AFFORDABLE = 3e9  # operations of one elimination
_NO_EXCHANGE: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True, "Equil": False},
}  # fmt: skip


class Root(NamedTuple):
    value: float
    vector: np.ndarray
    certain: bool


@dataclass(frozen=True, eq=False)
class Chain:
    """The operator gather · leaving⁻¹ · spread, of sparse matrices. The outer two are non-negative, and `leaving`
    is an M-matrix: its inverse is the time spent in each state."""

    gather: Any
    leaving: Any
    spread: Any

    @cached_property
    def _solver(self) -> Any:
        return sparse.linalg.splu(sparse.csc_array(self.leaving), **_NO_EXCHANGE)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.gather @ self._solver.solve(self.spread @ x)

    def shifted(self, sigma: float) -> Any:
        """A matrix whose Schur complement is σ·Id minus the operator."""
        unit = sparse.eye_array(self.gather.shape[0])
        return sparse.block_array([[sigma * unit, -self.gather], [-self.spread, self.leaving]], format="csc")


def as_shares(vectors: np.ndarray) -> np.ndarray:
    vectors = np.maximum(vectors * np.sign(vectors.sum(axis=-1, keepdims=True)), 0)
    return vectors / np.maximum(vectors.sum(axis=-1, keepdims=True), 1e-300)


def perron_root(chain: Chain) -> Root:
    """A reducible operator's eigenvalue can be repeated and ill-conditioned. That of each strongly connected
    part is simple, and the largest of them is the answer."""
    size, whole = chain.gather.shape[0], chain.shifted(1.0)
    whole.eliminate_zeros()
    member = sparse.csgraph.connected_components(whole, connection="strong")[1]
    outer, inner = member[:size], member[size:]
    apart = Chain(
        _within(chain.gather, outer, inner), _within(chain.leaving, inner, inner), _within(chain.spread, inner, outer)
    )
    ceiling = np.zeros(member.max() + 1)
    np.maximum.at(ceiling, outer, apart(np.ones(size)))
    best, vector, certain = 0.0, np.ones(size), True
    for part in np.argsort(-ceiling, kind="stable"):
        if ceiling[part] <= best * (1 + 1e-12):
            break
        rows, states = np.flatnonzero(outer == part), np.flatnonzero(inner == part)
        root = _irreducible(
            Chain(apart.gather[rows][:, states], apart.leaving[states][:, states], apart.spread[states][:, rows])
        )
        certain &= root.certain
        if root.value > best:
            best, vector = root.value, np.zeros(size)
            vector[rows] = root.vector
    for _ in range(300 if best and not vector.all() else 0):  # carry it to the nodes downstream
        vector = as_shares(chain(vector) + best * vector)
    return Root(best, vector, certain)


def leading_root(operator: Callable[[np.ndarray], np.ndarray], size: int) -> Root:
    """Of an operator that is too large to form. It is certain only where Collatz and Wielandt's bounds meet."""
    value, vector = _candidate(operator, size)
    low, high = _collatz_wielandt(operator, value, vector)
    return Root(min(max(value, low), high), vector, high <= low * (1 + CERTIFIED))


def _within(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> Any:
    entries = matrix.tocoo()
    same = rows[entries.row] == columns[entries.col]
    return sparse.csr_array((entries.data[same], (entries.row[same], entries.col[same])), shape=matrix.shape)


def _irreducible(chain: Chain) -> Root:
    value, vector = _candidate(chain, chain.gather.shape[0])
    low, high = _collatz_wielandt(chain, value, vector)
    if high > low * (1 + 2 * _ACCURACY) and _can_eliminate(chain):
        try:
            return _by_elimination(chain, value, low, high)
        except FloatingPointError:
            pass
    return Root(min(max(value, low), high), vector, high <= low * (1 + CERTIFIED))


def _candidate(chain: Callable[[np.ndarray], np.ndarray], size: int) -> tuple[float, np.ndarray]:
    """A periodic operator has other eigenvalues as large, but none further right."""
    if size <= _DENSE_UP_TO:
        values, vectors = np.linalg.eig(chain(np.eye(size)))
    else:
        operator = sparse.linalg.LinearOperator((size, size), chain, dtype=float)
        try:
            values, vectors = sparse.linalg.eigs(
                operator, 1, which="LR", v0=np.ones(size), ncv=40, tol=1e-13, maxiter=100
            )
        except sparse.linalg.ArpackError:
            values, vectors = np.array([chain(np.ones(size)).mean()]), np.ones((size, 1))
    best = values.real.argmax()
    return max(float(values[best].real), 0.0), as_shares(np.abs(vectors[:, best]))


def _collatz_wielandt(
    chain: Callable[[np.ndarray], np.ndarray], value: float, vector: np.ndarray
) -> tuple[float, float]:
    """Steps of the power method mend the vector's tiny entries. The lower bound holds with any of them set to 0."""
    low, high = 0.0, np.inf
    for _ in range(_POWER_STEPS):
        vector = np.maximum(vector, 1e-280)
        image = chain(vector)
        ratios = image / vector
        low, high = max(low, ratios.min()), min(high, ratios.max())
        if low < value * (1 - _ACCURACY) and (sound := ratios >= value * (1 - _ACCURACY)).any():
            low = max(low, (chain(vector * sound) / vector)[sound].min())
        if high <= low * (1 + 2 * _ACCURACY):
            break
        vector = as_shares(image)
    return float(low), float(high)


def _can_eliminate(chain: Chain) -> bool:
    """By the work of a banded elimination, which the sparse one seldom passes."""
    pattern = abs(chain.shifted(1.0))
    pattern = sparse.csr_array(pattern + pattern.T)
    rank = np.argsort(sparse.csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True))
    band = rank - np.minimum.reduceat(rank[pattern.indices], pattern.indptr[:-1])
    return bool((band.astype(float) ** 2).sum() <= _AFFORDABLE)


def _factors_above(chain: Chain, sigma: float) -> Any:
    """The elimination's factors if σ is above the eigenvalue, and else None."""
    try:
        factors = sparse.linalg.splu(chain.shifted(sigma), **_NO_EXCHANGE)
    except RuntimeError:  # a pivot is exactly 0
        return None
    pivots = factors.U.diagonal()
    failed = np.flatnonzero(~(pivots > 0))
    if len(failed) and not np.isfinite(pivots[failed[0]]):
        raise FloatingPointError
    return None if len(failed) or (factors.perm_r != factors.perm_c).any() else factors


def _by_elimination(chain: Chain, candidate: float, low: float, high: float) -> Root:
    """Bisection, after a look on both sides of the candidate."""
    trials = [candidate * (1 + 1e-10), candidate * (1 - 1e-10)]
    while high > low * (1 + 2.1e-10):
        sigma = trials.pop() if trials else np.sqrt(max(low, 1e-3 * high)) * np.sqrt(high)
        if low < sigma < high:
            low, high = (low, sigma) if _factors_above(chain, sigma) else (sigma, high)
    factors, size = _factors_above(chain, high * (1 + 1e-9)), chain.gather.shape[0]
    if factors is None:
        raise FloatingPointError
    vector = np.ones(size)
    with np.errstate(all="ignore"):
        for _ in range(4):  # inverse iteration
            vector = as_shares(factors.solve(np.append(1e-150 * vector, np.zeros(chain.leaving.shape[0])))[:size])
    return Root((low + high) / 2, vector, True)
