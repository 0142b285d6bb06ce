"""Solving f(x) = 0 in many rows at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of trial values, and the row of each
_LADDER = np.append(0.0, 10.0 ** np.arange(-10, 4.5, 0.5))


def smallest_root(
    function: Function, allowed: Function, count: int, between: tuple[float, float] | None = None
) -> np.ndarray:
    """In each of `count` rows, or NaN. Only values that are `allowed` are tried."""
    from scipy.optimize import elementwise

    ladder = _LADDER if between is None else np.linspace(min(between), max(between), 16)
    rungs = np.tile(ladder, (count, 1))
    fine = allowed(rungs.ravel(), np.arange(count).repeat(len(ladder))).reshape(rungs.shape)
    # Bring the first rung that is too high down to the highest value allowed.
    row, rung = np.nonzero(fine[:, :-1] & ~fine[:, 1:])
    low, high = rungs[row, rung], rungs[row, rung + 1]
    for _ in range(40 if len(row) else 0):
        middle = (low + high) / 2
        within = allowed(middle, row)
        low, high = np.where(within, middle, low), np.where(within, high, middle)
    rungs[row, rung + 1], fine[row, rung + 1] = low, True

    # Above 1, a rung may be slow or impossible to work out, so it is tried only where no lower one has served.
    values, crossed = np.full(rungs.shape, np.nan), np.zeros((count, len(ladder) - 1), bool)
    turns = np.cumsum(ladder > 1) * (between is None)
    for turn in range(turns[-1] + 1):
        if (tried := fine & (turns == turn) & ~crossed.any(axis=1, keepdims=True)).any():
            values[tried] = function(rungs[tried], np.nonzero(tried)[0])
            crossed = np.sign(values[:, :-1]) * np.sign(values[:, 1:]) <= 0
    row = np.flatnonzero(crossed.any(axis=1))
    roots, rung = np.full(count, np.nan), crossed.argmax(axis=1)[row]
    if len(row):
        bracket = rungs[row, rung], rungs[row, rung + 1]
        found = elementwise.find_root(function, bracket, args=(row,), tolerances={"xrtol": 1e-10})
        roots[row] = np.where(np.abs(found.f_x) < 1e-4, found.x, np.nan)  # a jump is no root
    return roots
