"""A parameter's values from a table: by date or step, and perhaps by node."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from metasim import limits
from metasim.config.network import Format
from metasim.config.strata import SeriesSpec
from metasim.errors import InputError, Place, listing, suggest
from metasim.networks.labels import near_misses
from metasim.readers.dates import read_dates
from metasim.readers.files import Source
from metasim.readers.numbers import is_number
from metasim.readers.tables import Table
from metasim.resources import require_memory

_ROLES = ("date", "time", "id")


@dataclass(frozen=True, eq=False)
class TimeSeries:
    values: np.ndarray  # [step, node or 1], from step 0 to the last row's
    first_step: int  # of the first row, which may lie before step 0
    notes: tuple[str, ...]
    credit: str = ""


def read_series(
    spec: SeriesSpec, place: Place, start_date: datetime.date | None, labels: np.ndarray | None
) -> TimeSeries:
    """`labels` are those of the network's nodes."""
    for role in sorted(spec.columns.keys() - set(_ROLES)):
        raise InputError(place / "columns" / role, f"unknown key '{role}'", suggest(role, _ROLES))
    source = Source.named(spec, Format(), place, [])
    table = Table(source, ("when",), 1, {"value": spec.column} if spec.column else {})
    clocks, node = _clocks(table), table.find("id")
    value = _value_column(table, [*clocks, node], place)
    node = None if node in (value, *clocks) else node
    clock = next((own for own in clocks if holds_dates(table, own) == (start_date is not None)), clocks[0])
    lines, (when, cells, *ids) = table.whole([clock, value, *([] if node is None else [node])])
    if not lines:
        raise InputError(source.path, "it holds no rows of data", "check the file")
    if not holds_dates(table, clock):
        steps, say = whole_steps(table, when, lines), partial(_spoken, None)
    elif start_date is None:
        raise InputError(place, f"{source.path.name} goes by date, and there is no start_date", "add `start_date:`")
    else:
        steps = (read_dates(source, when, lines, spec.dates) - np.datetime64(start_date, "D")).astype(np.int64)
        say = partial(_spoken, start_date)
    numbers = table.numbers(table.name(value), value, signed=True, blank_fix="give a number on every row")
    numbers.add(cells, lines)
    given, at = numbers.values(), np.array(lines)

    rows_of = _rows_by_node(source, ids[0], labels, place) if ids else {"": np.arange(len(lines))}
    used = steps[np.concatenate(list(rows_of.values()))]
    length = max(int(used.max()), 0) + 1
    require_memory(8 * length * len(rows_of), place, f"a series of {length:,} steps", "check its last row")
    values = np.empty((length, len(rows_of)))
    for column, (label, rows) in enumerate(rows_of.items()):
        rows, whose = rows[np.argsort(steps[rows], kind="stable")], f" for '{label}'" * bool(label)
        _check_steps(source, spec, steps[rows], at[rows], int(used.max()), say, whose)
        if steps[rows[0]] > 0 and spec.before is None:
            cause = f"the series starts at {say(steps[rows[0]])}{whose}, after the run does, at {say(0)}"
            raise InputError(place, cause, "give the value until then, as in `before: 0`")
        held = np.searchsorted(steps[rows], np.arange(length), side="right")
        values[:, column] = np.append(spec.before or 0.0, given[rows])[held]
    if used.max() < 0:
        source.note(f"the series ends at {say(used.max())}, before the run starts, so its last value always holds")
    return TimeSeries(values, int(used.min()), tuple(source.notes), source.credit)


def _spoken(start_date: datetime.date | None, step: int) -> str:
    return f"time {step}" if start_date is None else str(np.datetime64(start_date, "D") + int(step))


def _clocks(table: Table) -> list[int]:
    """The columns that could tell the time. One that the user names is the only one."""
    if named := [role for role in ("date", "time") if table.given.get(role)]:
        return [table.require(role) for role in named]
    found = [table.find("date"), None if "time" in table.given else table.find("step")]
    bare = table.header is None and len(table.used) == 2
    return [index for index in found if index is not None] or [table.require("date", 0 if bare else None)]


def _value_column(table: Table, taken: list[int | None], place: Place) -> int:
    if "value" in table.given:
        return table.require("value")
    others = table.unused(*taken)
    others = [index for index in others if table.looks_numeric(index)] or others
    if len(others) != 1:
        cause = f"the values could be in any of {table.names(others)}" if others else "it has no column of values"
        raise InputError(place, f"{table.source.path.name}: {cause}", "name one with `column:`")
    return others[0]


def holds_dates(table: Table, index: int) -> bool:
    """A column called `day` may count days, and one called `time` may hold dates."""
    cells = [row[index] for _, row in table.head if index < len(row) and row[index]]
    return any(not is_number(cell) or re.fullmatch("(19|20)[0-9]{6}|[34][0-9]{4}", cell) for cell in cells[:1])


def whole_steps(table: Table, cells: list[str], lines: list[int]) -> np.ndarray:
    numbers = table.numbers("time", signed=True, blank_fix="give every row a time")
    numbers.add(cells, lines)
    times = numbers.values()
    for row in np.flatnonzero((times % 1 != 0) | (np.abs(times) > limits.STEPS))[:1]:
        cause = f"the time '{cells[row]}' is not a whole number of steps, within {limits.STEPS:,}"
        raise InputError(table.source.at(lines[row]), cause, "count steps or days from 0, or give dates")
    return times.astype(np.int64)


def _rows_by_node(source: Source, ids: list[str], labels: np.ndarray | None, place: Place) -> dict[str, np.ndarray]:
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(ids):
        rows.setdefault(label, []).append(row)
    if labels is None:
        if len(rows) == 1:
            return {"": np.arange(len(ids))}
        cause = f"{source.path.name} gives values for {len(rows):,} places, and this run has no nodes"
        raise InputError(place, cause, "pick one with `where:`, or add a network")
    if lacking := [label for label in labels if label not in rows]:
        cause = f"it lacks the node(s) {listing(lacking, 6)}{near_misses(lacking, rows)}"
        fix = "give rows for every node, with the network's labels"
        raise InputError(
            source.path, cause, fix + ", or add `columns: {id: null}` if all share them" * (len(rows) == 1)
        )
    if extra := sorted(rows.keys() - set(labels)):
        source.note(f"not used, since they are no nodes of the network: {listing(map(repr, extra), 6)}")
    return {label: np.array(rows[label]) for label in labels}


def _check_steps(
    source: Source,
    spec: SeriesSpec,
    steps: np.ndarray,
    lines: np.ndarray,
    end: int,
    say: Callable[..., str],
    whose: str,
) -> None:
    """Of one node's rows, in order. `end` is the last step of any node."""
    intervals = np.diff(steps)
    for row in np.flatnonzero(intervals == 0)[:1]:
        cause = f"{say(steps[row])} is repeated{whose} (first on line {lines[row]})"
        fix = "keep one row for each; a column of nodes is named by `columns: {id: COLUMN}`, and `where:` picks rows"
        raise InputError(source.at(lines[row + 1]), cause, fix)
    if spec.gaps == "hold" or len(intervals) < 2:
        return
    usual = np.sort(intervals)[(len(intervals) - 1) // 2]
    regular = int((np.abs(intervals - usual) <= usual / 9).sum())  # months differ by a ninth at most
    if 2 * regular <= len(intervals) or regular < (2 if usual == 1 else 3):
        return  # these are the times of changes
    for row in np.flatnonzero(np.append(intervals, end + usual - steps[-1]) >= 1.5 * usual)[:1]:
        until = f"the next is at {say(steps[row + 1])}" if row < len(intervals) else f"others go on to {say(end)}"
        cause = f"there is a gap{whose}: rows come every {usual} step(s), but after {say(steps[row])} {until}"
        raise InputError(source.at(lines[row]), cause, "fill it in, or add `gaps: hold` to keep the last value")
