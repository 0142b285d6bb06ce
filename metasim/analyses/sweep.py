"""The sweep: one round over a grid, with means, errors and quantiles over each point's realizations."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable

import numpy as np

from metasim import limits
from metasim.analyses.analysis import FLAG, Analysis, Round
from metasim.analyses.realizations import HELD_BYTES, Kept, add_sums, averages, companions, sums_of
from metasim.batch.setup import Setup
from metasim.engines.engine import Engine
from metasim.errors import InputError
from metasim.measures.derived import EACH
from metasim.measures.variable import Arrays, Variable, joined

CHUNK_BYTES = 2**25
_SHORTEST_CHUNK, _LONGEST_CHUNK = 0.1, 2.0  # seconds: long enough to repay saving, short enough to lose
_CHUNKS = 32
_LARGE, _LARGE_CHUNKS = 2**22, 8
OPEN_LENGTH = 5000  # a generous guess at the time axis of a run with no `steps`, for bounding the memory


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
        self.first = self._round(setup, realizations or 1, each)
        if self.quantiles:
            self.coords["quantile"] = np.array(self.quantiles)
        if self.averaged and (spec.keep_realizations or spec.per_realization):
            self.coords[EACH] = np.arange(self.first.realizations)

    def _round(self, setup: Setup, realizations: int, each: Collection[str]) -> Round:
        sizes = {
            name: 8 * math.prod(len(self.coords.get(axis, range(OPEN_LENGTH))) for axis in variable.further)
            for name, variable in self.measured.items()
        }
        output = sum(sizes.values())
        times = len(self.coords.get("time", range(OPEN_LENGTH)))
        timed = [name for name in self.kept if self.measured[name].further[:1] == ("time",) and name not in each]
        self.large = {name for name in timed if realizations * sizes[name] > HELD_BYTES}
        held = sum(sizes[name] // (times if name in self.large else 1) for name in self.kept)
        if (needed := output + (realizations - 1) * held) > limits.POINT_BYTES:
            cause = (
                f"one point needs {needed / 2**30:,.1f} GiB of memory, past the limit of {limits.POINT_BYTES >> 30} GiB"
            )
            fix = "measure less or by larger regions, or run fewer steps"
            fix += ", or drop `quantiles`, `per_realization` and `keep_realizations`" * bool(self.kept)
            raise InputError(setup.place, cause, fix)
        cost, total = self.engine.cost(), self.grid.size * realizations
        rows = rows_a_chunk(total, cost.seconds, self.engine.least_rows(total))
        self.at_once = rows = max(1, min(rows, CHUNK_BYTES // (cost.bytes + 4 * output + 200)))
        self.seconds, self.memory = cost.seconds * total, cost.work_space + rows * (cost.bytes + 4 * output)
        apart = sum(sizes[name] for name in self.kept)  # bytes that are saved for each realization
        together = rows
        if (
            output - apart > _LARGE
        ):  # its sums are as large for one realization as for many, so few chunks save the disk
            together = max(rows, min(math.ceil(realizations / _LARGE_CHUNKS), CHUNK_BYTES // max(apart, 1)))
        summed = 3 * (output - apart) * math.ceil(realizations / together) if self.averaged else output
        self.saved = self.grid.size * (summed + realizations * apart)
        points = 1 if self.large else max(1, min(rows // realizations, self.grid.size))
        return Round(self.grid.size, realizations, points, min(together, realizations))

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
                if name in self.kept:
                    part[name] = joined([part[name], values], 1, 2) if name in part else values
                else:
                    add_sums(part, name, sums_of(name, values))
        return part

    def combine(self, round: Round, points: range, parts: Iterable[Arrays]) -> Arrays:
        if not self.averaged:
            return super().combine(round, points, parts)
        sums: Arrays = {}
        kept = [Kept(name, self.measured[name], round.realizations, name in self.large) for name in self.kept]
        for part in parts:
            for own in kept:
                own.add(part)
            for name in (name for name in part if name not in self.kept):
                add_sums(sums, name, part[name])
        result = {name: where for name, where in sums.items() if name.startswith(FLAG)}
        for name in (name for name in self.measured if name not in self.kept):
            result |= averages(name, self.measured[name], sums[name])
        while kept:  # each is let go when it is done with
            own = kept.pop()
            found = own.summary(self.quantiles if f"{own.name}_quantile" in self.variables else [])
            result |= {name: values for name, values in found.items() if name in self.variables}
        return result
