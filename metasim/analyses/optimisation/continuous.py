"""Searching over numbers and shares: widely at first, and then by SLSQP with differences taken in one batch."""

from __future__ import annotations

import contextlib
import warnings

import numpy as np

from metasim.analyses.optimisation.search import Search, varied
from metasim.analyses.optimisation.space import Shares

SLSQP_VARIABLES = 400  # past which its cubic cost outweighs the model's
_BASINS = 4
_LEVELS = 7
_BATCH_NUMBERS = 1 << 22
_MARGIN = 1e-7  # inside each constraint, so that a solution on its edge keeps it


def zoom(search: Search) -> None:
    """Over the numbers: a wide sample, and then ever smaller boxes around the best few separate points."""
    numbers, base, random = search.space.numbers, search.best, search.random
    columns, size = [number.column for number in numbers], len(numbers)
    low, high = np.array([(number.low, number.high) for number in numbers]).T

    def merits(points: np.ndarray) -> np.ndarray:
        return search.merits(base, columns, np.clip(low + points * (high - low), low, high))

    def spread(count: int) -> np.ndarray:
        """A Latin hypercube."""
        return (random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T + random.random((count, size))) / count

    count = int(min(256 * size, max(16, search.most / 8)))
    points = np.vstack([(base[columns] - low) / (high - low), np.clip(1.04 * spread(count) - 0.02, 0, 1)])
    found, radius, kept = merits(points), min(0.3, 2 * count ** (-1 / size)), list[int]()
    for own in np.argsort(found, kind="stable"):
        if len(kept) < _BASINS and all(np.abs(points[own] - points[other]).max() > radius for other in kept):
            kept.append(own)
    centres, heights, radii = points[kept], found[kept], np.full(len(kept), radius)
    for _ in range(30 + 10 * size):
        # Only the best basin is followed to the end.
        finest = np.where(heights == heights.min(), 1e-6 if search.smooth else 1e-3, 2e-3)
        if not len(own := np.flatnonzero(radii > finest)):
            break
        offsets = 2 * spread(16 * size) - 1
        trials = np.clip(centres[own, None] + radii[own, None, None] * offsets, 0, 1)
        found = merits(trials.reshape(-1, size)).reshape(len(own), -1)
        best, better = found.argmin(axis=1), found.min(axis=1) < heights[own]
        centres[own[better]], heights[own[better]] = trials[better, best[better]], found[better].min(axis=1)
        radii[own] *= np.where(better, np.clip(1.4 * np.abs(offsets[best]).max(axis=1), 0.3, 1.2), 0.4)


def reallocate(search: Search, shares: Shares, width: float = 1.0) -> bool:
    """Try each node alone at several shares, up to `width` of the range away, and spend the budget where those curves
    promise most. Unlike a gradient, this sees that a place may repay only a large share. Says whether it gained."""
    base, before, size = search.best, search.best_merit, len(shares.people)
    now = base[shares.columns]
    levels = now[:, None] + width * shares.most * np.array([-1, -0.3, 0.3, 1])
    levels = np.tile(np.linspace(0, shares.most, _LEVELS), (size, 1)) if width == 1 else levels.clip(0, shares.most)
    changes = np.zeros(levels.shape)
    for nodes in np.array_split(np.arange(size), 1 + levels.size * size // _BATCH_NUMBERS):
        trials = np.tile(now, (len(nodes), levels.shape[1], 1))
        trials[np.arange(len(nodes)), :, nodes] = levels[nodes]
        changes[nodes] = search.merits(base, shares.columns, trials.reshape(-1, size)).reshape(len(nodes), -1) - before
    levels, changes = np.column_stack([now, levels]), np.column_stack([np.zeros(size), changes])
    costs = levels * shares.people[:, None] / shares.budget

    def at_price(price: float) -> np.ndarray:
        return levels[np.arange(size), (changes + price * costs).argmin(axis=1)]

    cheap, dear = -40.0, 40.0  # logarithms of the price of the whole budget
    for _ in range(45):
        middle = (cheap + dear) / 2
        cheap, dear = (middle, dear) if at_price(np.exp(middle)) @ shares.people > shares.budget else (cheap, middle)
    over, within = at_price(np.exp(cheap)), at_price(np.exp(dear))
    gap, left = (over - within) @ shares.people, shares.budget - within @ shares.people
    plans = [within + (over - within) * np.clip(left / gap, 0, 1) if gap > 0 else within]
    plans += [over * min(1, shares.budget / max(over @ shares.people, 1e-300))]
    blends = np.array([1, 0.7, 0.5, 0.3, 0.15, 0.05])[:, None]
    trials = np.vstack([now + blends * (plan - now) for plan in plans]).clip(0, shares.most)
    search.merits(base, shares.columns, trials)
    return search.best_merit < before - 1e-7


class _Rejected(Exception):
    """SLSQP has stepped to where the model gives no value."""


def polish(search: Search, start: np.ndarray, step: float, tolerance: float) -> None:
    """SLSQP over all the numbers and shares together. `step` is that of the differences, as a share of each range,
    and `tolerance` the relative gain at which it stops.

    A node's share is scaled by the root of its population, since both its cost and its effect grow with that.
    """
    from scipy.optimize import minimize

    space, everything = search.space, np.arange(search.space.width)
    low, high, units = np.zeros((3, space.width))
    for number in space.numbers:
        low[number.column], high[number.column], units[number.column] = number.low, number.high, 1.0
    spending = np.zeros((len(space.shares), space.width))
    for row, shares in zip(spending, space.shares, strict=True):
        row[shares.columns], high[shares.columns] = shares.people / shares.budget, shares.most * (shares.people > 0)
        units[shares.columns] = np.sqrt(shares.people.mean() / np.maximum(shares.people, 1e-300))
    columns = everything[high > low]
    low, high, spending = low[columns], high[columns], spending[:, columns]
    units = units[columns] * (high - low)
    last: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def at(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores, and their slopes as [score, variable]."""
        if scaled.tobytes() not in last:
            point = np.clip(scaled * units, low, high)
            steps = step * (high - low)
            steps = np.where(point + steps > high, -steps, steps)
            within = np.where(spending.any(axis=0), point / max([1, *(spending @ point)]), point)
            scores = search.scores(varied(start, columns, np.vstack([within, point, point + np.diag(steps)])))
            if not np.isfinite(scores).all():
                raise _Rejected
            last.clear()
            last[scaled.tobytes()] = scores[1], (scores[2:] - scores[1]).T * units / steps
        return last[scaled.tobytes()]

    with contextlib.suppress(_Rejected), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        first, slopes = at(start[columns] / units)
        scale = np.sqrt(np.mean(slopes[0] ** 2)) * (6 if space.shares else 10) or search.scale  # a short first step
        limits = {
            "type": "ineq",
            "fun": lambda scaled: np.append(-_MARGIN - at(scaled)[0][1:], 1 - spending @ (scaled * units)),
            "jac": lambda scaled: -np.vstack([at(scaled)[1][1:], spending * units]),
        }
        minimize(
            lambda scaled: (at(scaled)[0][0] - first[0]) / scale,
            start[columns] / units,
            jac=lambda scaled: at(scaled)[1][0] / scale,
            method="SLSQP",
            bounds=np.column_stack([low, high]) / units[:, None],
            constraints=[limits] if len(first) > 1 or space.shares else [],
            options={"maxiter": 150, "ftol": tolerance * search.scale / scale},
        )
