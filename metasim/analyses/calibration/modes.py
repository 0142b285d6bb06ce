"""Climbing to the modes of a density by Newton's method, from several points at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

LogDensity = Callable[[np.ndarray], np.ndarray]  # of each row; −inf where it is rejected

_PROBE = 0.1  # of the local standard deviation: wide enough to ignore a solver's rounding
_DAMPINGS = np.array([0, 0, 0, 0, 0, 0.1, 1, 10, 100, 1000])
_LENGTHS = np.array([1, 2, 4, 0.5, 0.15, 1, 1, 1, 1, 1])
_LONGEST = 2.0  # of a step, in the prior's standard deviations
_CLOSE = 0.02  # the gain in log density under which a climb is over


class Modes(NamedTuple):
    points: np.ndarray  # [mode, parameter]
    heights: np.ndarray  # the log density there
    axes: np.ndarray  # [mode, parameter, axis]: each is one standard deviation long

    def take(self, chosen: np.ndarray | list[int]) -> Modes:
        return Modes(*(part[chosen] for part in self))

    def distinct(self, within: float) -> Modes:
        """One of each, among those whose log mass is `within` that of the heaviest. Heaviest first."""
        mass, kept = self.heights + np.linalg.slogdet(self.axes)[1], list[int]()
        for own in np.argsort(-self.heights, kind="stable"):
            gaps = (np.linalg.solve(self.axes[other], self.points[own] - self.points[other]) for other in kept)
            if all(gap @ gap > 4 for gap in gaps):
                kept.append(own)
        kept.sort(key=lambda own: -mass[own])
        return self.take([own for own in kept if mass[own] >= mass[kept[0]] - within])


def rows_a_climb(size: int) -> int:
    """In one iteration from one point."""
    return size * (size + 1) + len(_LENGTHS)


def climb(density: LogDensity, start: Modes, iterations: int, close: float = _CLOSE) -> tuple[Modes, np.ndarray]:
    """The points reached, and which of them are still climbing. Differences are taken along the axes of the last
    curvature found, so their size suits a posterior however narrow and slanted it is."""
    points, heights, axes = (part.copy() for part in start)
    size, climbing = points.shape[1], np.ones(len(points), bool)
    first, second = np.triu_indices(size, 1)
    half = np.vstack([np.eye(size), np.eye(size)[first] + np.eye(size)[second]])
    stencil, diagonal = _PROBE * np.vstack([half, -half]), np.arange(size)
    for _ in range(iterations):
        if not len(own := np.flatnonzero(climbing)):
            break
        probes = points[own, None] + stencil @ axes[own].transpose(0, 2, 1)
        rises = density(probes.reshape(-1, size)).reshape(len(own), 2, -1) - heights[own, None, None]
        walled = ~np.isfinite(rises).all(axis=(1, 2))
        rises[~np.isfinite(rises)] = -1.0  # a rejected neighbour counts as a steep fall
        slope, bends = (rises[:, 0] - rises[:, 1])[:, :size] / (2 * _PROBE), -rises.sum(axis=1) / _PROBE**2
        curvature = np.zeros((len(own), size, size))
        curvature[:, diagonal, diagonal] = bends[:, :size]
        mixed = (bends[:, size:] - bends[:, first] - bends[:, second]) / 2
        curvature[:, first, second] = curvature[:, second, first] = mixed
        values, vectors = np.linalg.eigh(curvature)
        values, turned = np.maximum(np.abs(values), 0.01), axes[own] @ vectors

        along = np.einsum("sp,spa->sa", slope, vectors)
        steps = _LENGTHS[:, None] * along[:, None] / (values[:, None] + _DAMPINGS[:, None]) @ turned.transpose(0, 2, 1)
        reach = _LONGEST * np.minimum(_LENGTHS / (1 + _DAMPINGS) ** 0.5, 1)[:, None]
        trials = points[own, None] + steps / np.maximum(np.abs(steps).max(axis=2, keepdims=True) / reach, 1)
        found = density(trials.reshape(-1, size)).reshape(len(own), -1)
        gain = found.max(axis=1) - heights[own]
        better = gain > 0
        points[own[better]], heights[own[better]] = trials[better, found.argmax(axis=1)[better]], found[better].max(1)

        directions, lengths, _ = np.linalg.svd(turned / np.sqrt(values)[:, None])
        axes[own] = directions * np.clip(lengths, 1e-9, 1.0)[:, None]  # no posterior is much wider than its prior
        rescaled = (values.max(axis=1) > 10) & ~walled
        climbing[own] = (gain > close) | rescaled
    return Modes(points, heights, axes), climbing
