"""The sweep: one round over a grid, with means, errors and quantiles over each point's realizations."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from metasim import limits
from metasim.analyses.analysis import FLAG, Analysis, Round
from metasim.batch.setup import Setup
from metasim.engines.engine import Engine
from metasim.errors import InputError
from metasim.measures.variable import Arrays, Variable, hold_last

CHUNK_BYTES = 2**25
_SHORTEST_CHUNK, _LONGEST_CHUNK = 0.1, 2.0  # seconds: long enough to repay saving, short enough to lose
_CHUNKS = 32
_Z_95 = 1.959964
OPEN_LENGTH = 5000  # a guess at the time axis of a run with no `steps`


def rows_a_chunk(total: int, seconds_a_row: float, least: int = 1) -> int:
    seconds = min(max(total * seconds_a_row / _CHUNKS, _SHORTEST_CHUNK), _LONGEST_CHUNK)
    return least * max(1, round(seconds / seconds_a_row / least))


class Sweep(Analysis):
    def __init__(self, setup: Setup, engine: Engine) -> None:
        engine.check()
        realizations = setup.spec.realizations or engine.realizations
        self.engine, self.grid, self.averaged, self.measured = engine, setup.grid, bool(realizations), engine.variables
        self.coords, self.attrs, self.notes, self.cautions = (
            dict(engine.coords),
            engine.attrs,
            engine.notes,
            engine.cautions,
        )
        if engine.random and not self.averaged:
            self.notes += (f"this is one random draw of {engine.random}; `realizations:` averages many",)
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

        for name in (name for name, variable in self.measured.items() if variable.proportion and self.averaged):
            self.variables[f"{name}_low"] = Variable(f"lower end of the 95 % interval of {name}")
            self.variables[f"{name}_high"] = Variable(f"upper end of the 95 % interval of {name}")
        self.first = self._round(setup, realizations or 1)

    def _round(self, setup: Setup, realizations: int) -> Round:
        shapes = [
            [len(self.coords.get(axis, range(OPEN_LENGTH))) for axis in v.further] for v in self.measured.values()
        ]
        output = 8 * sum(map(math.prod, shapes))
        if (kept := output * (realizations if self.quantiles else 1)) > limits.POINT_BYTES:
            cause = (
                f"one point needs {kept / 2**30:,.1f} GiB of memory, past the limit of {limits.POINT_BYTES >> 30} GiB"
            )
            raise InputError(setup.place, cause, "measure less, run fewer steps, or drop `quantiles`")
        cost, total = self.engine.cost(), self.grid.size * realizations
        rows = rows_a_chunk(total, cost.seconds, self.engine.least_rows(total))
        rows = max(1, min(rows, CHUNK_BYTES // (cost.bytes + 4 * output + 200)))
        self.seconds, self.memory = cost.seconds * total, cost.work_space + rows * (cost.bytes + 4 * output)
        return Round(
            self.grid.size, realizations, max(1, min(rows // realizations, self.grid.size)), min(rows, realizations)
        )

    def compute(self, round: Round, points: range, realizations: range) -> Arrays:
        evaluation = self.engine.evaluate_checked(self.grid.batch(points).in_realizations(realizations))
        samples = evaluation.values | {FLAG + key: rows for key, rows in evaluation.flags.items()}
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

    def combine(self, round: Round, points: range, parts: Iterable[Arrays]) -> Arrays:
        if not self.averaged:
            return super().combine(round, points, parts)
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
                if variable.dtype != "float64":  # a flag holds if it held in every realization
                    result[name] = total == count
                    continue
                result[name], result[f"{name}_sem"] = total / count, np.sqrt(squares / (count - 1) / count)
                if variable.proportion:
                    result[f"{name}_low"], result[f"{name}_high"] = _wilson(result[name], count)
                if self.quantiles:
                    length = total.shape[1] if total.ndim > 1 else 0
                    values = np.concatenate([hold_last(v, 2, length) if length else v for v in kept[name]], axis=1)
                    quantile = np.nanquantile if np.isnan(values).any() else np.quantile
                    result[f"{name}_quantile"] = np.moveaxis(quantile(values, self.quantiles, axis=1), 0, -1)
        return result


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
