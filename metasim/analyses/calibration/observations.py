"""Observed series: reading their tables, and laying their rows on the axes of a run."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from metasim import limits
from metasim.batch.setup import Setup
from metasim.config.network import Format
from metasim.config.uncertain import Observation
from metasim.errors import InputError, Place, listing, suggest
from metasim.model.parameters import Quantity
from metasim.networks.labels import near_misses
from metasim.networks.series import holds_dates, whole_steps
from metasim.readers.dates import read_dates
from metasim.readers.files import Source
from metasim.readers.headers import folded
from metasim.readers.tables import Table

_PARTS = ("age", "sex")  # columns that cut a count into parts, beside those of the run's nodes and strata
_RISING = 6  # values in a row, from which counts that never fall look like running totals


@dataclass(frozen=True, eq=False)
class Series:
    """Values as [time, *axes], with NaN where there is none."""

    axes: tuple[str, ...]
    fitted: np.ndarray
    held_out: np.ndarray


class Rows:
    """One table's rows. They are read before the run's length is known."""

    def __init__(self, setup: Setup, spec: Observation, place: Place) -> None:
        self.setup, self.spec, self.place = setup, spec, place
        source = self.source = Source.named(spec, Format(), place, [])
        table = Table(source, ("when",), 1, {"value": spec.column})
        value, clock = table.require("value"), self._clock(table)
        parts = self._parts(table, (value, clock))
        lines, (when, cells, *labels) = table.whole([clock, value, *parts.values()])
        if not lines:
            raise InputError(source.path, "it holds no rows of data", "check the file, and its `where:`")
        numbers = table.numbers(table.name(value), value, signed=True, blank=np.nan)
        numbers.add(cells, lines)
        self.values, self.lines = numbers.values(), np.array(lines)
        self.labels = {part: np.array(own, object) for part, own in zip(parts, labels, strict=True)}
        self.tested = {part for part, index in parts.items() if index in table.tested}
        if not holds_dates(table, clock):
            self.times = whole_steps(table, when, lines)
        elif start := setup.spec.start_date:
            self.times = (read_dates(source, when, lines, spec.dates) - np.datetime64(start, "D")).astype(np.int64)
        else:
            cause = f"{source.path.name} goes by date, and there is no `start_date`"
            raise InputError(place, cause, "add `start_date:`, the date of t = 0")
        self._check_repeats()
        if spec.counts == "cumulative":
            self._take_differences()
        self.start, self.stop = self._time("start", -np.inf), self._time("stop", np.inf)
        self.fitted = (self.times >= self.start) & (self.times <= self.stop) & ~np.isnan(self.values)
        if not self.fitted.any():
            cause = f"the column {spec.column} has no value to fit"
            raise InputError(place, cause, "check the column, and any `where`, `start` and `stop`")
        self.last = int(self.times[self.fitted].max())
        self._check_times()

    def _clock(self, table: Table) -> int:
        named = [table.require(role) for role in ("date", "time") if table.given.get(role)]
        clocks = named or [index for index in (table.find("date"), table.find("step")) if index is not None]
        if not clocks:
            cause = f"no column is known as date or time: it has {table.names(table.used)}"
            raise InputError(table.source.at(table.header_line), cause, "name it, as in `columns: {date: COLUMN}`")
        return next((own for own in clocks if holds_dates(table, own) == bool(self.setup.spec.start_date)), clocks[0])

    def _parts(self, table: Table, taken: tuple[int, ...]) -> dict[str, int]:
        """The columns that say whose a row is."""
        setup, header, found = self.setup, [folded(name) for name in table.header or ()], dict[str, int]()
        known = ["node", *setup.spec.by, *([setup.strata.name] if setup.strata else []), *_PARTS, *self.spec.sum_over]
        for role in self.spec.columns.keys() - {*known, "id", "date", "time"}:
            raise InputError(
                self.place / "columns" / role, f"unknown key '{role}'", suggest(role, [*known, "date", "time"])
            )
        for part in known:
            if table.given.get(part):
                found[part] = table.require(part)
            elif folded(part) in header and part not in table.given:
                found[part] = header.index(folded(part))
            elif part in self.spec.sum_over:
                cause = f"{table.source.path.name} has no column '{part}'"
                raise InputError(self.place / "sum_over", cause, suggest(part, table.header or ()))
        if "node" not in (*found, *table.given) and (node := table.find("id")) not in (None, *taken, *found.values()):
            cells = {row[node] for _, row in table.head if node is not None and node < len(row)}
            if "node" in setup.spec.by or not setup.network or cells & set(setup.network.labels):
                found["node"] = node or 0
        return {part: index for part, index in found.items() if index not in taken}

    def _time(self, key: str, default: float) -> float:
        if (formula := getattr(self.spec, key)) is None:
            return default
        tree = self.setup.parameters.resolve(Quantity.read(formula, self.place / key, key))
        if tree.op != "number":
            raise InputError(self.place / key, f"`{key}` must be one fixed time", "give a number or a date")
        return float(tree.value)

    def when(self, time: int) -> str:
        start = self.setup.spec.start_date
        return str(np.datetime64(start, "D") + int(time)) if start else f"time {time}"

    def _at(self, row: int) -> str:
        return self.source.at(int(self.lines[row]))

    def _groups(self, parts: list[str]) -> np.ndarray:
        """A number for each row, equal where these columns are."""
        keys = zip(*(self.labels[part] for part in parts), strict=True) if parts else [()] * len(self.times)
        numbers: dict[tuple[str, ...], int] = {}
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])

    def _successive(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of rows that follow each other in time, for the same node and group."""
        groups = self._groups(list(self.labels))
        order = np.lexsort((self.times, groups))
        same = np.diff(groups[order]) == 0
        return order[:-1][same], order[1:][same]

    def _check_repeats(self) -> None:
        earlier, later = self._successive()
        for first, second in np.column_stack([earlier, later])[self.times[earlier] == self.times[later]][:1]:
            cause = f"{self.when(self.times[first])} has a row on line {self.lines[first]} already"
            fix = (
                "keep one series with `where:`, name the column of a `by` axis, or add rows up with `sum_over: COLUMN`"
            )
            raise InputError(self._at(second), cause, fix)

    def _take_differences(self) -> None:
        """The first total has no known period. Nor has one after a gap."""
        (earlier, later), values = self._successive(), np.full(len(self.values), np.nan)
        whole = self.times[later] - self.times[earlier] == (self.spec.every or 1)
        if not whole.any():
            raise InputError(self.place, "the totals are not a period apart", "give their spacing, as in `every: 7`")
        values[later[whole]] = (self.values[later] - self.values[earlier])[whole]
        self.values = values

    def _check_times(self) -> None:
        steps, every = self.setup.spec.steps, self.spec.every or 1
        for row in np.flatnonzero(self.fitted & (self.times < every - 1))[:1]:
            period = f"the {every} days that end on " * (every > 1)
            cause = (
                f"the observation of {period}{self.when(self.times[row])} lies before the run starts, on {self.when(0)}"
            )
            raise InputError(self._at(row), cause, "start the run earlier, or leave such rows out with `start:`")
        for row in np.flatnonzero(self.fitted & (self.times > (limits.STEPS if steps is None else steps)))[:1]:
            cause = (
                f"the observation of {self.when(self.times[row])} lies after the run ends, on {self.when(steps or 0)}"
            )
            raise InputError(self._at(row), cause, "run for longer, or hold such rows out with `stop:`")
        for row in np.flatnonzero(self.fitted & np.isinf(self.values))[:1]:
            raise InputError(self._at(row), "this observation is not finite", "correct it, or leave the cell blank")

    def _positions(self, part: str, known: np.ndarray) -> np.ndarray:
        position = {label: index for index, label in enumerate(known)}
        for row, label in enumerate(self.labels[part]):
            if label not in position:
                hint = near_misses([label], position)
                fix = "write it as the network does" if hint else suggest(label, position) + " (or use `where:`)"
                raise InputError(self._at(row), f"there is no {part} '{label}'{hint}", fix)
        return np.array([position[label] for label in self.labels[part]])

    def _check_whole(self, part: str, chosen: bool) -> None:
        """Rows that are added up must be all those that the model adds up."""
        setup, given = self.setup, set(self.labels[part])
        known = setup.network.labels if part == "node" and setup.network else None
        known = np.array(setup.strata.labels) if setup.strata and part == setup.strata.name else known
        if known is not None and not (chosen and len(given) == 1):
            self._positions(part, known)
            if lacking := [label for label in known if label not in given]:
                cause = f"the table has no rows for the {part} {listing(lacking, 4)}, and the model counts all"
                raise InputError(self.place, cause, f"add `by: [{part}]` to the run, and use prevalence or incidence")
        if len(given) > 1 and part not in self.spec.sum_over and len(set(self.times)) < len(self.times):
            self.source.note(f"its rows are added up over {part}, and compared with the model's total")

    def laid_out(self, model_axes: Mapping[str, np.ndarray], steps: int) -> Series:
        """On those of the model's axes that the table has a column for. Its other columns are added up."""
        axes = tuple(axis for axis in model_axes if axis in self.labels)
        for part in (part for part in self.labels if part not in axes):
            self._check_whole(part, chosen=part in self.setup.spec.by)
        shape = (steps + 1, *(len(model_axes[axis]) for axis in axes))
        inside = (self.times >= max(self.start, 0)) & (self.times <= steps)
        index = tuple(own[inside] for own in (self.times, *(self._positions(a, model_axes[a]) for a in axes)))
        totals, counts = np.zeros(shape), np.zeros(shape, int)
        np.add.at(totals, index, self.values[inside])
        np.add.at(counts, index, 1)
        unique = len(set(zip(*index, strict=True))) == inside.sum()
        if not unique and (partial := (counts > 0) & (counts < counts.max(axis=0))).any():
            self.source.note(f"{partial.sum():,} sums lack some of their rows, and count as not observed")
            counts[partial] = 0
        totals[counts == 0] = np.nan
        late = (np.arange(steps + 1) > self.stop).reshape(-1, *[1] * len(axes))
        series = Series(axes, np.where(late, np.nan, totals), np.where(late, totals, np.nan))
        if self.spec.likelihood != "normal":
            self._check_counts(series.fitted)
        return series

    def _check_counts(self, values: np.ndarray) -> None:
        for time, *_ in np.argwhere(values < 0)[:1]:
            row = int(np.flatnonzero((self.times == time) & (self.values < 0))[0])
            falls = "the running total falls by" if self.spec.counts == "cumulative" else "this is a negative count,"
            shown = abs(self.values[row]) if self.spec.counts == "cumulative" else self.values[row]
            cause = f"{falls} {shown:g} on {self.when(time)}"
            raise InputError(
                self._at(row), cause, "leave the cell blank if it is a correction, or use `likelihood: normal`"
            )
        if (np.nan_to_num(values) % 1).any():
            self.source.note(
                f"{self.spec.column} is not in whole numbers, and its likelihood is one for counts of people"
            )

    def check_not_totals(self, series: Series) -> None:
        """For a model whose values fall again. Counts may only rise while they grow ever faster."""
        if self.spec.counts:
            return
        fix = "add `counts: cumulative` and fit the incidence, or `counts: new` if they are no totals"
        if re.search("cumul", folded(self.spec.column)):
            raise InputError(self.place / "column", f"the column {self.spec.column} looks cumulative", fix)
        rises = [np.diff(own[~np.isnan(own)]) for own in series.fitted.reshape(len(series.fitted), -1).T]
        rises = [own for own in rises if len(own) + 1 >= _RISING]
        rising = [own for own in rises if (own > 0).sum() >= _RISING - 2]
        if rising and all((own >= 0).all() for own in rises):
            if any(own[-1] < own.max() for own in rising):
                cause = f"the column {self.spec.column} never falls, so it looks cumulative"
                raise InputError(self.place / "column", cause, fix)
            self.source.note(f"{self.spec.column} never falls; if it is cumulative, add `counts: cumulative`")

    def check_spacing(self, of_events: bool) -> None:
        gaps, every = np.diff(np.unique(self.times)), self.spec.every
        if every and not of_events and every > 1:
            cause = "`every` adds up what happens on each day, and this model has no incidence"
            raise InputError(self.place / "every", cause, "use incidence(...) in `model`, or remove `every`")
        earlier, later = self._successive()
        close = (self.times[later] - self.times[earlier] < (every or 1)) & self.fitted[earlier] & self.fitted[later]
        for row in later[close][:1]:
            cause = f"this row's {every} days overlap those of the row before, so they would count twice"
            raise InputError(self._at(row), cause, "keep one row for each period, or correct `every`")
        if of_events and every is None and len(gaps) and gaps.min() > 1:
            self.source.note(
                f"its rows are {gaps.min()} days apart, and each is compared with ONE day's incidence; "
                f"if they are sums, add `every: {gaps.min()}`"
            )
