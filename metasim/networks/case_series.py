"""Cumulative counts of cases, recoveries and deaths by date."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from metasim.config.cases import CasesSpec
from metasim.config.fields import validated
from metasim.config.network import DataFile
from metasim.errors import InputError, Place, suggest
from metasim.networks.datasets import find_dataset
from metasim.networks.labels import find_labels
from metasim.readers.dates import read_date, read_dates
from metasim.readers.files import Source
from metasim.readers.headers import is_total
from metasim.readers.tables import Table

COUNTS = ("confirmed", "recovered", "deaths")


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
        data = load_cases(validated(CasesSpec, dataset.read, inside), countries, inside, countries_at)
        return replace(data, credit=f"{dataset.credit} ({dataset.licence})")
    for role in spec.columns.keys() - {"date", "country", *COUNTS}:
        raise InputError(place / "columns" / role, f"unknown key '{role}'", suggest(role, ["date", "country", *COUNTS]))
    notes: list[str] = []
    if spec.file:
        source = Source.named(DataFile(file=spec.file), spec, place, notes)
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
        raise InputError(source.at(lines[repeat]), f"the date {dates[repeat]} is repeated", "keep one for each day")
    return order


def _row_a_day(source: Source, spec: CasesSpec, countries: Sequence[str], place: Place) -> dict[str, Series]:
    table = Table(source, ("date", "confirmed", "country", "recovered", "deaths"), 2, spec.columns)
    if table.header is None and len(table.used) > 2 and not spec.columns:
        fix = "number them, as in `columns: {date: 1, confirmed: 2, recovered: 3, deaths: 4}`"
        raise InputError(source.path, "with no header, its columns could be in any order", fix)
    found = {"date": table.require("date", 0), "confirmed": table.require("confirmed", 1)}
    found |= {role: i for role in ("country", *COUNTS[1:]) if (i := table.find(role)) is not None}
    lines, columns = _whole(table, list(found.values()))
    cells = dict(zip(found, columns, strict=True))
    if "country" in cells:
        find_labels(countries, cells["country"], place, "country")
    elif len(countries) > 1:
        raise InputError(place, f"{source.path} has no column of countries", "name one only, or add the column")
    dates = read_dates(source, cells["date"], lines, spec.dates)
    wanted = [row for row in range(len(lines)) if "country" not in cells or cells["country"][row] in countries]
    counts = {}
    for name in (name for name in COUNTS if name in cells):
        numbers = table.numbers(f"count of {name}")
        numbers.add([cells[name][row] for row in wanted], [lines[row] for row in wanted])
        counts[name] = np.zeros(len(lines))
        counts[name][wanted] = numbers.values()
    series = {}
    for country in countries:
        rows = np.array([row for row in wanted if "country" not in cells or cells["country"][row] == country])
        rows = rows[_in_order(source, dates[rows], [lines[row] for row in rows])]
        series[country] = Series(dates[rows], {name: values[rows] for name, values in counts.items()})
    return series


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
    numbers = table.numbers("count")
    for row in rows:
        numbers.add([column[row] for column in columns], [lines[row]] * len(days))
    counts = numbers.values().reshape(len(rows), len(days))[:, order]
    return dates[order], {name: counts[[names[row] == name for row in rows]].sum(axis=0) for name in countries}
