"""The threshold of snapshots that repeat: where the product of the linearised steps has spectral radius 1.

R0 is what the infections must be divided by to put it there (Bacaër and Guernaoui). Without snapshots, that is the
usual R0.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import brentq

from metasim.numerics.certified import Chain, Root, as_shares, leading_root

_DENSE_UP_TO = 200  # states
_FACTOR, _TRIES = 4.0, 40  # of the search for a bracket


class _Period:
    def __init__(self, steps: Iterable[Chain], continuous: bool) -> None:
        self.parts, self.continuous = [(step.leaving, step.spread @ step.gather) for step in steps], continuous
        self.size = self.parts[0][0].shape[0]

    def _matrices(self, scale: float) -> list[Any]:
        unit = sparse.eye_array(self.size) * (not self.continuous)
        return [sparse.csr_array(unit - leaving + scale * infecting) for leaving, infecting in self.parts]

    def growth(self, scale: float) -> Root:
        """Its value is the logarithm of the spectral radius, with the infections times `scale`."""
        return self._dense(scale) if self.size <= _DENSE_UP_TO else self._sparse(scale)

    def _dense(self, scale: float) -> Root:
        product, logarithm = np.eye(self.size), 0.0
        for leaving, infecting in self.parts:
            change = scale * infecting.toarray() - leaving.toarray()
            product = expm(change) @ product if self.continuous else product + change @ product
            largest = max(np.abs(product).max(), 1e-300)
            product, logarithm = product / largest, logarithm + np.log(largest)
        if not np.isfinite(logarithm):
            return Root(1e300, np.ones(self.size), True)
        values, vectors = np.linalg.eig(product)
        best = values.real.argmax()
        return Root(logarithm + np.log(max(values[best].real, 1e-300)), np.abs(vectors[:, best]), True)

    def _sparse(self, scale: float) -> Root:
        matrices, sizes, x = self._matrices(scale), list[float](), np.ones(self.size)

        def step(matrix: Any, x: np.ndarray) -> np.ndarray:
            return sparse.linalg.expm_multiply(matrix, x) if self.continuous else matrix @ x

        def over_a_period(x: np.ndarray) -> np.ndarray:
            for matrix, size in zip(matrices, sizes, strict=True):
                x = step(matrix, x) / size
            return x

        for matrix in matrices:  # so that a long period neither overflows nor underflows
            x = step(matrix, x)
            sizes.append(max(x.max(), 1e-300))
            x = x / sizes[-1]
        root = leading_root(over_a_period, self.size)
        return root._replace(value=np.log(sizes).sum() + np.log(max(root.value, 1e-300)))


def reproduction_number(steps: Iterable[Chain], continuous: bool) -> Root:
    """Each step is new cases · outflow · where they go, as `Mixing.linear_step` gives it."""
    period = _Period(steps, continuous)
    most = np.mean([infecting.sum(axis=0).max() for _, infecting in period.parts])
    if most == 0:
        return Root(0.0, np.ones(period.size), True)
    scale = np.mean([leaving.diagonal().mean() for leaving, _ in period.parts]) / most
    if period.growth(0.0).value > -1e-12:  # some cases never end
        return Root(1e30, np.ones(period.size), True)
    rising = period.growth(scale).value < 0
    for _ in range(_TRIES):
        earlier, scale = scale, scale * (_FACTOR if rising else 1 / _FACTOR)
        if (period.growth(scale).value < 0) != rising:
            found = brentq(lambda trial: period.growth(trial).value, earlier, scale, xtol=1e-300, rtol=1e-11)
            root = period.growth(found)
            return Root(1 / found, as_shares(root.vector), root.certain)
    return Root(0.0 if rising else 1e30, np.ones(period.size), True)
