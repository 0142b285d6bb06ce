"""Counts of cases, recoveries and deaths by date. Whatever the file holds, they come out cumulative."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from metasim.config.cases import CasesSpec
from metasim.config.fields import validated
from metasim.errors import InputError, Place, suggest
from metasim.networks.labels import find_labels
from metasim.readers.datasets import find_dataset
from metasim.readers.dates import read_date, read_dates
from metasim.readers.files import Source
from metasim.readers.headers import folded, is_total, names_role
from metasim.readers.numbers import AddedColumns, NumberColumn
from metasim.readers.tables import Table
from metasim.readers.tracking import untracked

COUNTS = ("confirmed", "recovered", "deaths")
_ROLES = ("date", "confirmed", "country", "recovered", "deaths")
_DAILY = re.compile("(^|_)(new|daily|nuevos|diarios)(_|$)")
_CUMULATIVE = re.compile("^total_|cumul")


@dataclass(frozen=True, eq=False)
class Series:
    dates: np.ndarray  # rising, perhaps with gaps
    counts: dict[str, np.ndarray]  # those of COUNTS that the data has


@dataclass(frozen=True, eq=False)
class CaseData:
    series: dict[str, Series]
    notes: tuple[str, ...]
    credit: str = ""


def load_cases(spec: CasesSpec, countries: Sequence[str], place: Place, countries_at: Place) -> CaseData:
    if spec.dataset:
        dataset = find_dataset(spec.dataset, place)
        inside = replace(place, folder=dataset.fetch(place), overridden=frozenset())
        with untracked():
            data = load_cases(validated(CasesSpec, dataset.read, inside), countries, inside, countries_at)
        return replace(data, credit=dataset.credited)
    for role in spec.columns.keys() - {"date", "country", *COUNTS}:
        raise InputError(place / "columns" / role, f"unknown key '{role}'", suggest(role, ["date", "country", *COUNTS]))
    notes: list[str] = []
    if spec.file:
        source = Source.named(spec.file, spec, place, notes)
        return CaseData(_row_a_day(source, spec, countries, countries_at), tuple(notes))
    files = {
        name: Source.named(getattr(spec, name), spec, place / name, notes) for name in COUNTS if getattr(spec, name)
    }
    tables = {name: _column_a_day(source, spec, countries, countries_at) for name, source in files.items()}
    dates = tables["confirmed"][0]
    for name, (own, _) in tables.items():
        if not np.array_equal(own, dates):
            raise InputError(files[name].path, "its dates differ from the confirmed cases'", "give the same days")
    series = {c: Series(dates, {name: table[1][c] for name, table in tables.items()}) for c in countries}
    return CaseData(series, tuple(notes))


def _whole(table: Table, indices: list[int]) -> tuple[list[int], list[list[str]]]:
    """Every row but a total."""
    rows = [row for lines, columns in table.blocks(indices) for row in zip(lines, *columns, strict=True)]
    rows = [row for row in rows if not is_total(row[1])]
    if not rows:
        raise InputError(table.source.path, "it holds no rows of data", "check the file")
    return [row[0] for row in rows], [[row[k + 1] for row in rows] for k in range(len(indices))]


def _in_order(source: Source, dates: np.ndarray, lines: Sequence[int]) -> np.ndarray:
    order = np.argsort(dates, kind="stable")
    for repeat in order[1:][np.diff(dates[order]).astype(int) == 0][:1]:
        raise InputError(
            source.at(lines[repeat]),
            f"the date {dates[repeat]} is repeated",
            "keep one for each day; if a column holds places, name it, as in `columns: {country: COLUMN}`",
        )
    return order


def _row_a_day(source: Source, spec: CasesSpec, countries: Sequence[str], place: Place) -> dict[str, Series]:
    table = Table(source, _ROLES, 2, spec.columns)
    if table.header is None and len(table.used) > 2 and not table.given:
        fix = "number them, as in `columns: {date: N, confirmed: N, recovered: N, deaths: N}`"
        raise InputError(source.path, "with no header, its columns could be in any order", fix)
    found = {"date": table.require("date", 0), "confirmed": table.require("confirmed", 1)}
    found |= {role: i for role in ("country", *COUNTS[1:]) if (i := table.find(role)) is not None}
    for name in COUNTS[1:] if spec.counts != "daily" else ():
        if name in found and name not in table.given and not names_role(table.name(found[name]), name):
            source.note(
                f"the column {table.name(found.pop(name))} is not used, since it is daily and the cases are not"
            )
    if "country" not in found and "country" not in table.given:
        found |= _column_of_places(source, spec, countries)
    for name in (name for name in COUNTS if name in found):
        _check_heading(table, spec, name, found[name])
    if unused := table.unused(*found.values()):
        source.aside(f"not used: {table.names(unused)}")
    lines, columns = _whole(table, list(found.values()))
    cells = dict(zip(found, columns, strict=True))
    if "country" in cells:
        find_labels(countries, cells["country"], place, "country")
    elif len(countries) > 1:
        raise InputError(
            place,
            f"{source.path} has no column of countries",
            "name it, as in `columns: {country: COLUMN}`, or fit one country only",
        )
    dates = read_dates(source, cells["date"], lines, spec.dates)
    wanted = [row for row in range(len(lines)) if "country" not in cells or cells["country"][row] in countries]
    counts = {}
    for name in (name for name in COUNTS if name in cells):
        numbers = _numbers(table, spec, f"count of {name}", found[name])
        numbers.add([cells[name][row] for row in wanted], [lines[row] for row in wanted])
        counts[name] = np.zeros(len(lines))
        counts[name][wanted] = numbers.values()
    series = {}
    for country in countries:
        rows = np.array([row for row in wanted if "country" not in cells or cells["country"][row] == country])
        rows = rows[_in_order(source, dates[rows], [lines[row] for row in rows])]
        series[country] = Series(
            dates[rows], {name: _cumulative(values[rows], spec) for name, values in counts.items()}
        )
        _doubt_cumulative(source, spec, series[country].counts["confirmed"], country)
    return series


def _column_of_places(source: Source, spec: CasesSpec, countries: Sequence[str]) -> dict[str, int]:
    """Where no header names one: the only column that holds every place asked for."""
    table = Table(source, _ROLES, 2, spec.columns)
    others = table.unused(*map(table.find, _ROLES)) if table.header else []
    holding = [i for i, cells in zip(others, table.whole(others)[1], strict=True) if set(countries) <= set(cells)]
    if len(holding) != 1:
        return {}
    source.aside(f"the places are in the column {table.name(holding[0])}")
    return {"country": holding[0]}


def _check_heading(table: Table, spec: CasesSpec, role: str, index: int) -> None:
    heading, where = table.name(index), table.source.at(table.header_line)
    if spec.counts is None and _DAILY.search(folded(heading)):
        cause = f"the column {heading} looks daily, and counts are taken to be cumulative"
        raise InputError(where, cause, "add `counts: daily`, or `counts: cumulative` if they are so")
    if spec.counts == "daily" and _CUMULATIVE.search(folded(heading)) and role not in table.given:
        cause = f"the column {heading} looks cumulative, and `counts` says daily"
        raise InputError(
            where, cause, f"remove `counts`, or name the daily column, as in `columns: {{{role}: COLUMN}}`"
        )


def _numbers(table: Table, spec: CasesSpec, what: str, index: int | None = None) -> NumberColumn | AddedColumns:
    """A daily count is negative where earlier ones are corrected."""
    blank, fix = (
        np.nan if spec.blanks == "zero" else None,
        "give a number, or add `blanks: zero` if nothing new was counted",
    )
    return table.numbers(what, index, signed=spec.counts == "daily", blank=blank, blank_fix=fix)


def _cumulative(counts: np.ndarray, spec: CasesSpec) -> np.ndarray:
    if spec.counts == "daily":
        return np.nancumsum(counts)
    last_known = np.maximum.accumulate(np.where(np.isnan(counts), 0, np.arange(len(counts))))
    return np.nan_to_num(counts[last_known])


def _doubt_cumulative(source: Source, spec: CasesSpec, counts: np.ndarray, country: str) -> None:
    """Corrections make a total fall now and then, and a daily count falls often."""
    if spec.counts is None and (falls := int((np.diff(counts[counts > 0]) < 0).sum())) >= max(3, len(counts) / 10):
        cause = f"the counts of {country} fall on {falls} of {len(counts)} days, so they do not look cumulative"
        raise InputError(source.path, cause, "add `counts: daily`, or `counts: cumulative` if they are so")


def _column_a_day(
    source: Source, spec: CasesSpec, countries: Sequence[str], place: Place
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The dates, and each country's counts added up over its rows."""
    table = Table(source, ("country",), 1, spec.columns)
    country = table.require("country")
    days = [i for i in table.used if read_date(table.name(i), True) or read_date(table.name(i), False)]
    if not days:
        raise InputError(source.path, "no column is named by a date", "for a row a day, name it under `file:`")
    dates = read_dates(source, [table.name(i) for i in days], [table.header_line] * len(days), spec.dates)
    order = _in_order(source, dates, [table.header_line] * len(days))
    lines, (names, *columns) = _whole(table, [country, *days])
    find_labels(countries, names, place, "country")
    rows = [row for row, name in enumerate(names) if name in countries]
    numbers = _numbers(table, spec, "count")
    for row in rows:
        numbers.add([column[row] for column in columns], [lines[row]] * len(days))
    counts = numbers.values().reshape(len(rows), len(days))[:, order]
    counts = np.array([_cumulative(row, spec) for row in counts])
    totals = {name: counts[[names[row] == name for row in rows]].sum(axis=0) for name in countries}
    for name, own in totals.items():
        _doubt_cumulative(source, spec, own, name)
    if unused := table.unused(country, *days):
        source.aside(f"not used: {table.names(unused)}")
    return dates[order], totals
