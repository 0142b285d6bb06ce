"""The description of a result, and the arrays that it is made from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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


class Saved(dict[str, np.ndarray]):
    """Arrays that were read from a file. `mapped` finds one there again, so that it need not be held."""

    def __init__(self, arrays: Arrays, mapped: Callable[[str], np.ndarray]) -> None:
        super().__init__(arrays)
        self.mapped = mapped


@dataclass(frozen=True)
class Stretches:
    """In place of an array [point, time, ...] that is too large to hold: it is read `step` times at once."""

    read: Callable[[slice], np.ndarray]
    step: int
    shape: tuple[int, ...]  # before any widening to the labels of other scenarios


def under(prefix: str, arrays: Arrays) -> Arrays:
    own = {key.removeprefix(prefix): values for key, values in arrays.items() if key.startswith(prefix)}
    if not isinstance(arrays, Saved):
        return own
    mapped = arrays.mapped
    return Saved(own, lambda key: mapped(prefix + key))


def prefixed(prefix: str, arrays: Mapping[str, Any]) -> Arrays:
    return {prefix + key: np.asarray(values) for key, values in arrays.items()}


def hold_last(array: np.ndarray, axis: int, length: int) -> np.ndarray:
    """Lengthen an axis by repeating its last value."""
    if array.shape[axis] == length:
        return array
    return array.take(np.minimum(np.arange(length), array.shape[axis] - 1), axis=axis)


def joined(arrays: Sequence[np.ndarray], axis: int, time_axis: int) -> np.ndarray:
    """Along an axis. Shorter courses hold their last value."""
    if arrays[0].ndim > time_axis:
        longest = max(array.shape[time_axis] for array in arrays)
        arrays = [hold_last(array, time_axis, longest) for array in arrays]
    return np.concatenate(arrays, axis)
