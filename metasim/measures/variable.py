"""The description of a result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Variable:
    """One array of the result file."""

    long_name: str
    further: tuple[str, ...] = ()  # its axes after the sweep's
    sweep: tuple[str, ...] | None = None  # None: it has a value at every point; else the sweep axes it keeps
    dtype: str = "float64"  # or "int8", or "str"
    hidden: bool = False  # only derived variables read it, and it is not kept
    proportion: bool = False  # it is 0 or 1 in each realization, so its mean gets Wilson's interval


def hold_last(array: np.ndarray, axis: int, length: int) -> np.ndarray:
    """Lengthen an axis by repeating its last value."""
    if array.shape[axis] == length:
        return array
    return array.take(np.minimum(np.arange(length), array.shape[axis] - 1), axis=axis)
