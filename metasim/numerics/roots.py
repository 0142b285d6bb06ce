"""Solving f(x) = 0 for a parameter, at many points at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from metasim.batch.batch import Points

Function = Callable[[Points], np.ndarray]
_LADDER = np.append(0.0, 10.0 ** np.arange(-10, 4.5, 0.5))


def solve(
    function: Function, allowed: Function, points: Points, name: str, between: tuple[float, float] | None = None
) -> np.ndarray:
    """The smallest root at each point, or NaN. Only values of `name` that are `allowed` are tried."""
    from scipy.optimize import elementwise

    ladder = _LADDER if between is None else np.linspace(min(between), max(between), 16)
    rows = np.arange(points.count)
    rungs = np.tile(ladder, (points.count, 1))

    def at(x: np.ndarray, row: np.ndarray) -> Points:
        return points.take(row).trying(name, x)

    fine = allowed(at(rungs.ravel(), rows.repeat(len(ladder)))).reshape(rungs.shape)
    # Bring the first rung that is too high down to the highest value allowed.
    row, rung = np.nonzero(fine[:, :-1] & ~fine[:, 1:])
    low, high = rungs[row, rung], rungs[row, rung + 1]
    for _ in range(40 if len(row) else 0):
        middle = (low + high) / 2
        within = allowed(at(middle, row))
        low, high = np.where(within, middle, low), np.where(within, high, middle)
    rungs[row, rung + 1], fine[row, rung + 1] = low, True

    values = np.full(rungs.shape, np.nan)
    if fine.any():
        values[fine] = function(at(rungs[fine], np.nonzero(fine)[0]))
    crossed = np.sign(values[:, :-1]) * np.sign(values[:, 1:]) <= 0
    row = np.flatnonzero(crossed.any(axis=1))
    roots, rung = np.full(points.count, np.nan), crossed.argmax(axis=1)[row]
    if len(row):
        bracket = rungs[row, rung], rungs[row, rung + 1]
        found = elementwise.find_root(
            lambda x, own: function(at(x, own)), bracket, args=(row,), tolerances={"xrtol": 1e-10}
        )
        roots[row] = np.where(np.abs(found.f_x) < 1e-4, found.x, np.nan)  # a jump is no root
    return roots
