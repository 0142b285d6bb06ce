"""Jobs whose variables are means over realizations: their chunk sizes, and exact merging of their chunks."""

from __future__ import annotations

import math
import warnings
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from metasim import limits
from metasim.analyses.analysis import FLAG, Arrays, Job, Variable
from metasim.batch.batch import Points
from metasim.batch.setup import Setup
from metasim.errors import InputError

CHUNK_BYTES = 2**25
_SHORTEST_CHUNK, _LONGEST_CHUNK = 0.1, 2.0  # seconds: long enough to repay saving, short enough to lose
_CHUNKS = 32
OPEN_LENGTH = 5000  # a guess at the time axis of a run with no `steps`


def jobs_a_chunk(total: int, seconds_a_job: float, least: int = 1) -> int:
    seconds = min(max(total * seconds_a_job / _CHUNKS, _SHORTEST_CHUNK), _LONGEST_CHUNK)
    return least * max(1, round(seconds / seconds_a_job / least))


def hold_last(array: np.ndarray, axis: int, length: int) -> np.ndarray:
    """Lengthen an axis by repeating its last value."""
    if array.shape[axis] == length:
        return array
    return array.take(np.minimum(np.arange(length), array.shape[axis] - 1), axis=axis)


class SampledJob(Job):
    """A subclass sets `measured` and `coords`, calls `arrange`, and gives each job's values in `sample`."""

    measured: dict[str, Variable]

    @abstractmethod
    def sample(self, points: Points, realizations: np.ndarray) -> Arrays:
        """Each measured variable as [job, *further], for one realization of each of `points`."""

    def arrange(self, setup: Setup, realizations: int | None, seconds: float, input_bytes: int, least: int) -> None:
        self.grid, self.realizations, self.averaged = setup.grid, realizations or 1, realizations is not None
        self.quantiles = sorted(set(setup.spec.quantiles or ()))
        if self.quantiles and not self.averaged:
            raise InputError(setup.at("quantiles"), "quantiles are taken over realizations", "add `realizations:`")
        self.variables = dict(self.measured)
        for name, variable in self.measured.items() if self.averaged else ():
            if variable.dtype == "float64":
                self.variables[f"{name}_sem"] = replace(variable, long_name=f"standard error of {name}")
                if self.quantiles and not variable.hidden:
                    self.coords["quantile"] = np.array(self.quantiles)
                    self.variables[f"{name}_quantile"] = Variable(
                        f"quantiles of {name}", (*variable.further, "quantile")
                    )

        shapes = [
            [len(self.coords.get(axis, range(OPEN_LENGTH))) for axis in v.further] for v in self.measured.values()
        ]
        output = 8 * sum(map(math.prod, shapes))
        kept = output * (self.realizations if self.quantiles else 1)
        if kept > limits.POINT_BYTES:
            cause = (
                f"one point needs {kept / 2**30:,.1f} GiB of memory, past the limit of {limits.POINT_BYTES >> 30} GiB"
            )
            raise InputError(setup.place, cause, "measure less, run fewer steps, or drop `quantiles`")
        jobs = jobs_a_chunk(self.grid.size * self.realizations, seconds, least)
        jobs = max(1, min(jobs, CHUNK_BYTES // (input_bytes + 4 * output + 200)))
        self.chunk_realizations = min(jobs, self.realizations)
        self.chunk_points = max(1, min(jobs // self.realizations, self.grid.size))
        self.seconds = seconds * self.grid.size * self.realizations

    def compute(self, points: range, realizations: range) -> Arrays:
        jobs = Points.of(self.grid, points).repeat(len(realizations))
        samples = self.sample(jobs, np.tile(np.asarray(realizations, np.int64), len(points)))
        if not self.averaged:
            return samples
        part: Arrays = {}
        for name, flat in samples.items():
            values = flat.reshape(len(points), len(realizations), *flat.shape[1:])
            if name.startswith(FLAG):
                part[name] = np.asarray(values.any(axis=1))
                continue
            known = ~np.isnan(values)  # a case that never arrives has no time of arrival
            with np.errstate(invalid="ignore"):
                count, total = known.sum(axis=1), np.where(known, values, 0).sum(axis=1)
                misses = np.where(known, values - (total / np.maximum(count, 1))[:, None], 0)
            part[name] = np.stack([count, total, (misses**2).sum(axis=1)], axis=1)
            if self.quantiles:
                part[f"{name}_values"] = values
        return part

    def combine(self, points: range, parts: Iterable[Arrays]) -> Arrays:
        if not self.averaged:
            return super().combine(points, parts)
        moments: Arrays = {}
        result: Arrays = {}
        kept: dict[str, list[np.ndarray]] = {name: [] for name in self.measured}
        for part in parts:
            result |= {name: where | result.get(name, False) for name, where in part.items() if name.startswith(FLAG)}
            for name in self.measured:
                moments[name] = _merged(moments[name], part[name]) if name in moments else part[name]
                kept[name] += [part[f"{name}_values"]] if self.quantiles else []
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            for name, variable in self.measured.items():
                count, total, squares = np.moveaxis(moments[name], 1, 0)
                result[f"{name}_count"] = count
                if variable.dtype != "float64":  # a flag holds if it held in every realization
                    result[name] = total == count
                    continue
                result[name], result[f"{name}_sem"] = total / count, np.sqrt(squares / (count - 1) / count)
                if self.quantiles:
                    length = total.shape[1] if total.ndim > 1 else 0
                    values = np.concatenate([hold_last(v, 2, length) if length else v for v in kept[name]], axis=1)
                    quantile = np.nanquantile if np.isnan(values).any() else np.quantile
                    result[f"{name}_quantile"] = np.moveaxis(quantile(values, self.quantiles, axis=1), 0, -1)
        return result


def _merged(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Chan's formula for two samples' count, sum and squared deviations, each as [point, 3, *further]."""
    if first.shape != second.shape:  # time is the first further axis
        first, second = (hold_last(part, 2, max(first.shape[2], second.shape[2])) for part in (first, second))
    merged, n, m = first + second, np.maximum(first[:, 0], 1), np.maximum(second[:, 0], 1)
    with np.errstate(invalid="ignore"):
        merged[:, 2] += (first[:, 1] / n - second[:, 1] / m) ** 2 * first[:, 0] * second[:, 0] / (n + m)
    return merged
