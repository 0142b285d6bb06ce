"""The sweep: one round over a grid, with means, errors and quantiles over each point's realizations."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from metasim import limits
from metasim.analyses.analysis import FLAG, Analysis, Round
from metasim.batch.batch import BLOCK_NUMBERS
from metasim.batch.setup import Setup
from metasim.engines.engine import Engine
from metasim.errors import InputError
from metasim.measures.derived import EACH
from metasim.measures.variable import Arrays, Variable, hold_last

CHUNK_BYTES = 2**25
_SHORTEST_CHUNK, _LONGEST_CHUNK = 0.1, 2.0  # seconds: long enough to repay saving, short enough to lose
_CHUNKS = 32
_LARGE, _LARGE_CHUNKS = 2**22, 8
_Z_95 = 1.959964
OPEN_LENGTH = 5000  # a guess at the time axis of a run with no `steps`


def rows_a_chunk(total: int, seconds_a_row: float, least: int = 1) -> int:
    seconds = min(max(total * seconds_a_row / _CHUNKS, _SHORTEST_CHUNK), _LONGEST_CHUNK)
    return least * max(1, round(seconds / seconds_a_row / least))


class Sweep(Analysis):
    """`each` names the variables whose realizations are needed afterwards."""

    def __init__(self, setup: Setup, engine: Engine, each: Collection[str] = ()) -> None:
        engine.check()
        spec, realizations = setup.spec, setup.spec.realizations or engine.realizations
        self.engine, self.grid, self.averaged, self.measured = engine, setup.grid, bool(realizations), engine.variables
        self.coords, self.attrs = dict(engine.coords), engine.attrs
        self.notes, self.cautions = engine.notes, engine.cautions
        if engine.random and not self.averaged:
            self.notes += (f"this is one random draw of {engine.random}; `realizations:` averages many",)
        self.quantiles = sorted(set(spec.quantiles or ()))
        if self.quantiles and not self.averaged:
            raise InputError(setup.at("quantiles"), "quantiles are taken over realizations", "add `realizations:`")
        if spec.keep_realizations and not self.averaged:
            raise InputError(setup.at("keep_realizations"), "this run has no realizations", "add `realizations:`")
        self.variables, self.kept = dict(self.measured), list[str]()
        for name, variable in self.measured.items() if self.averaged else ():
            if variable.dtype == "float64":
                shown = spec.keep_realizations and not variable.hidden
                own = companions(name, variable, bool(self.quantiles), shown)
                self.kept += [name] * (shown or name in each or f"{name}_quantile" in own)
                self.variables |= {key: own[key] for key in own if shown or name in each or key != f"{name}_each"}
        for name in (name for name, variable in self.measured.items() if variable.proportion and self.averaged):
            self.variables[f"{name}_low"] = Variable(f"lower end of the 95 % interval of {name}")
            self.variables[f"{name}_high"] = Variable(f"upper end of the 95 % interval of {name}")
        self.first = self._round(setup, realizations or 1)
        if self.quantiles:
            self.coords["quantile"] = np.array(self.quantiles)
        if self.averaged and (spec.keep_realizations or spec.per_realization):
            self.coords[EACH] = np.arange(self.first.realizations)

    def _round(self, setup: Setup, realizations: int) -> Round:
        sizes = {
            name: 8 * math.prod(len(self.coords.get(axis, range(OPEN_LENGTH))) for axis in variable.further)
            for name, variable in self.measured.items()
        }
        output = sum(sizes.values())
        if (kept := output + (realizations - 1) * sum(sizes[name] for name in self.kept)) > limits.POINT_BYTES:
            cause = (
                f"one point needs {kept / 2**30:,.1f} GiB of memory, past the limit of {limits.POINT_BYTES >> 30} GiB"
            )
            fix = "measure less or by larger regions, run fewer steps, or drop `quantiles` and `keep_realizations`"
            raise InputError(setup.place, cause, fix)
        cost, total = self.engine.cost(), self.grid.size * realizations
        rows = rows_a_chunk(total, cost.seconds, self.engine.least_rows(total))
        self.at_once = rows = max(1, min(rows, CHUNK_BYTES // (cost.bytes + 4 * output + 200)))
        self.seconds, self.memory = cost.seconds * total, cost.work_space + rows * (cost.bytes + 4 * output)
        # The sums of a large result are as large for one realization as for many, so few chunks save the disk.
        together = max(rows, math.ceil(realizations / _LARGE_CHUNKS) * (output > _LARGE and not self.kept))
        return Round(
            self.grid.size, realizations, max(1, min(rows // realizations, self.grid.size)), min(together, realizations)
        )

    def compute(self, round: Round, points: range, realizations: range) -> Arrays:
        part: Arrays = {}
        for start in range(0, len(realizations), self.at_once):
            some = realizations[start : start + self.at_once]
            evaluation = self.engine.evaluate_checked(self.grid.batch(points).in_realizations(some))
            samples = evaluation.values | {FLAG + key: rows for key, rows in evaluation.flags.items()}
            if not self.averaged:
                return samples
            for name, flat in samples.items():
                values = flat.reshape(len(points), len(some), *flat.shape[1:])
                _add(part, name, values if name in self.kept else _sums(name, values))
        return part

    def combine(self, round: Round, points: range, parts: Iterable[Arrays]) -> Arrays:
        if not self.averaged:
            return super().combine(round, points, parts)
        sums: Arrays = {}
        kept: dict[str, list[np.ndarray]] = {name: [] for name in self.kept}
        for part in parts:
            for name, array in part.items():
                _add(sums, name, _sums(name, array) if name in kept else array)
                kept.get(name, []).append(array)
        result = {name: where for name, where in sums.items() if name.startswith(FLAG)}
        for name, variable in self.measured.items():
            count, total, squares = np.moveaxis(sums[name], 1, 0)
            if variable.dtype != "float64":  # a flag holds if it held in every realization
                result[name] = total == count
                continue
            with np.errstate(all="ignore"):
                result[name], result[f"{name}_sem"] = total / count, np.sqrt(squares / (count - 1) / count)
                if variable.proportion:
                    result[f"{name}_low"], result[f"{name}_high"] = _wilson(result[name], count)
            if name in kept:
                each = _side_by_side(kept.pop(name), total.shape, round.realizations)
                if f"{name}_quantile" in self.variables:
                    result[f"{name}_quantile"] = quantiles_of(each, self.quantiles)
                if f"{name}_each" in self.variables:
                    result[f"{name}_each"] = each
        return result


def companions(name: str, variable: Variable, quantiles: bool, shows_each: bool) -> dict[str, Variable]:
    """What comes with a mean over realizations."""
    own = {f"{name}_sem": replace(variable, long_name=f"standard error of {name}")}
    if quantiles and not variable.hidden:
        own[f"{name}_quantile"] = Variable(f"quantiles of {name}", (*variable.further, "quantile"))
    own[f"{name}_each"] = Variable(f"{name} in each realization", (*variable.further, EACH), hidden=not shows_each)
    return own


def _sums(name: str, values: np.ndarray) -> np.ndarray:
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


def _add(sums: Arrays, name: str, more: np.ndarray) -> None:
    sums[name] = more if name not in sums else sums[name] | more if name.startswith(FLAG) else _merged(sums[name], more)


def _side_by_side(parts: list[np.ndarray], shape: tuple[int, ...], realizations: int) -> np.ndarray:
    """With the realizations last. Each part is let go as it is copied, and unfinished ones are NaN."""
    each, filled = np.empty((realizations, *shape)), 0
    while parts:
        part = hold_last(parts.pop(0), 2, shape[1]) if len(shape) > 1 else parts.pop(0)
        each[filled : filled + part.shape[1]] = np.moveaxis(part, 1, 0)
        filled += part.shape[1]
    each[filled:] = np.nan
    return np.moveaxis(each, 0, -1)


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
