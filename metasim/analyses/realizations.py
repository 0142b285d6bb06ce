"""From realizations to their mean, its error and their quantiles, a chunk at a time."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from metasim.analyses.analysis import FLAG
from metasim.batch.batch import BLOCK_NUMBERS
from metasim.measures.derived import EACH
from metasim.measures.variable import Arrays, Saved, Stretches, Variable, hold_last

HELD_BYTES = 2**27  # of one variable's realizations at one point. More are read a stretch of time at a time
_Z_95 = 1.959964


def companions(name: str, variable: Variable, quantiles: bool, shows_each: bool) -> dict[str, Variable]:
    """What comes with a mean over realizations."""
    own = {f"{name}_sem": replace(variable, long_name=f"standard error of {name}")}
    if quantiles and not variable.hidden:
        own[f"{name}_quantile"] = Variable(f"quantiles of {name}", (*variable.further, "quantile"))
    own[f"{name}_each"] = Variable(f"{name} in each realization", (*variable.further, EACH), hidden=not shows_each)
    return own


def averages(name: str, variable: Variable, sums: np.ndarray) -> Arrays:
    count, total, squares = np.moveaxis(sums, 1, 0)
    if variable.dtype != "float64":  # a flag holds if it held in every realization
        return {name: total == count}
    with np.errstate(all="ignore"):
        found = {name: total / count, f"{name}_sem": np.sqrt(squares / (count - 1) / count)}
        if variable.proportion:
            found[f"{name}_low"], found[f"{name}_high"] = _wilson(found[name], count)
    return found


class Kept:
    """Every realization of one variable at some points. Each chunk has some, as [point, realization, *further].

    Where they are `large`, those of a saved chunk stay in its file.
    """

    def __init__(self, name: str, variable: Variable, realizations: int, large: bool) -> None:
        self.name, self.variable, self.realizations, self.large = name, variable, realizations, large
        self.parts: list[Callable[[], np.ndarray]] = []
        self.shape: tuple[int, ...] = ()  # [point, *further], of the longest

    def add(self, chunk: Arrays) -> None:
        part = chunk[self.name]
        self.shape = max(self.shape, (len(part), *part.shape[2:]))
        self.parts.append(partial(chunk.mapped, self.name) if self.large and isinstance(chunk, Saved) else lambda: part)

    def _read(self, times: slice) -> Iterator[np.ndarray]:
        """A course that ended early holds its last value."""
        for part in (read() for read in self.parts):
            if self.variable.further[:1] == ("time",):
                part = np.asarray(part[:, :, np.minimum(np.arange(times.start, times.stop), part.shape[2] - 1)])
            yield part

    def _side_by_side(self, times: slice, sums: Arrays | None = None) -> np.ndarray:
        """With the realizations last, and NaN for unfinished ones."""
        each, filled = np.empty(0), 0
        for part in self._read(times):
            each = each if filled else np.full((self.realizations, len(part), *part.shape[2:]), np.nan)
            each[filled : filled + part.shape[1]] = np.moveaxis(part, 1, 0)
            filled += part.shape[1]
            if sums is not None:
                add_sums(sums, self.name, sums_of(self.name, part))
        return np.moveaxis(each, 0, -1)

    def _summary(self, times: slice, quantiles: list[float]) -> Arrays:
        sums: Arrays = {}
        each = self._side_by_side(times, sums)
        found = averages(self.name, self.variable, sums[self.name]) | {f"{self.name}_each": each}
        return found | ({f"{self.name}_quantile": quantiles_of(each, quantiles)} if quantiles else {})

    def summary(self, quantiles: list[float]) -> Arrays:
        """The mean and all its companions."""
        length = self.shape[1] if self.variable.further else 0
        if not self.large:
            return self._summary(slice(0, length), quantiles)
        step = max(1, HELD_BYTES // (8 * self.realizations * math.prod(self.shape) // length))
        each = Stretches(self._side_by_side, step, (*self.shape, self.realizations))
        found: Arrays = {f"{self.name}_each": each}  # type: ignore[dict-item]
        for start in range(0, length, step):
            own = self._summary(times := slice(start, min(start + step, length)), quantiles)
            del own[f"{self.name}_each"]
            for name, values in own.items():
                found.setdefault(name, np.empty((len(values), length, *values.shape[2:])))[:, times] = values
        return found


def sums_of(name: str, values: np.ndarray) -> np.ndarray:
    """Over the second axis: the count, the sum and the squared deviations. Of flags, whether any is set."""
    if name.startswith(FLAG):
        return np.asarray(values.any(axis=1))
    if np.isfinite(total := values.sum(axis=1, dtype=float)).all():
        misses = values - (total / values.shape[1])[:, None]
        return np.stack(
            [np.full(total.shape, values.shape[1]), total, np.square(misses, out=misses).sum(axis=1)], axis=1
        )
    known = ~np.isnan(values)  # a case that never arrives has no time of arrival
    with np.errstate(invalid="ignore"):
        count, total = known.sum(axis=1), np.where(known, values, 0).sum(axis=1)
        misses = np.where(known, values - (total / np.maximum(count, 1))[:, None], 0)
    return np.stack([count, total, (misses**2).sum(axis=1)], axis=1)


def add_sums(sums: Arrays, name: str, more: np.ndarray) -> None:
    sums[name] = more if name not in sums else sums[name] | more if name.startswith(FLAG) else _merged(sums[name], more)


def quantiles_of(each: np.ndarray, shares: list[float]) -> np.ndarray:
    """Over the last axis, a block at a time."""
    flat = np.moveaxis(each, -1, 0).reshape(each.shape[-1], -1)
    found, most = np.empty((flat.shape[1], len(shares))), max(1, BLOCK_NUMBERS // len(flat))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for start in range(0, flat.shape[1], most):
            block = flat[:, start : start + most]
            found[start : start + most] = (np.nanquantile if np.isnan(block).any() else np.quantile)(block, shares, 0).T
    return found.reshape(*each.shape[:-1], len(shares))


def _wilson(share: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The two ends of a proportion's 95 % interval."""
    width = _Z_95**2 / count
    half = np.sqrt(share * (1 - share) * width + width**2 / 4)
    return np.clip((share + width / 2 + np.array([-half, half])) / (1 + width), 0, 1)


def _merged(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Chan's formula for two samples' count, sum and squared deviations, each as [point, 3, *further]."""
    if first.shape != second.shape:  # time is the first further axis
        first, second = (hold_last(part, 2, max(first.shape[2], second.shape[2])) for part in (first, second))
    merged, n, m = first + second, np.maximum(first[:, 0], 1), np.maximum(second[:, 0], 1)
    with np.errstate(invalid="ignore"):
        merged[:, 2] += (first[:, 1] / n - second[:, 1] / m) ** 2 * first[:, 0] * second[:, 0] / (n + m)
    return merged
