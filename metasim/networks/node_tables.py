"""Node tables: a label, a population and any further columns for each node."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from metasim.config.network import Columns, Format
from metasim.errors import InputError, listing
from metasim.networks.labels import near_misses
from metasim.networks.links import Nodes
from metasim.readers.files import Source
from metasim.readers.headers import folded, is_total, names_role
from metasim.readers.rows import Row, cell_text
from metasim.readers.sheets import Uncalculated
from metasim.readers.tables import Table

LINK_ROLES = ("origin", "destination", "weight", "time")


def read_nodes(sources: Sequence[Source], given: Columns) -> Nodes:
    """Several tables are joined by label. Each takes the entries of `columns:` that it can."""
    given = {role: name for role, name in given.items() if role not in LINK_ROLES}
    joined, *others = (_read(_open(source, given, len(sources) > 1)) for source in sources)
    for other in others:
        position = {label: index for index, label in enumerate(other.labels)}
        if odd := [label for label in joined.labels if label not in position]:
            cause = f"it lacks nodes of {joined.where}: {listing(odd)}{near_misses(odd, position)}"
            raise InputError(other.where, cause, "give both tables the same labels")
        order = [position[label] for label in joined.labels]
        joined.columns |= {name: values[order] for name, values in other.columns.items()}
        if other.population is not None:
            joined.population, joined.where = other.population[order], other.where
        if other.keys is not None:
            joined.keys = [other.keys[index] for index in order]
    return joined


def nodes_from_records(source: Source, records: Sequence[Mapping[str, Any]], given: Columns) -> Nodes:
    """The attributes of a graph's nodes, each record with an `id`."""
    given = {role: name for role, name in given.items() if role not in LINK_ROLES} | {"id": "id"}
    source = replace(source, format=Format(header=True, decimal=".", comments=False), columns={})
    return _read(Table(source, ("id", "population"), 1, given, list(_as_rows(records))), totals=False)


def _as_rows(records: Sequence[Mapping[str, Any]]) -> Iterator[Row]:
    """Records have no lines, so a record's number stands for one."""
    names = list(dict.fromkeys(name for record in records for name in record))
    yield 0, [str(name) for name in names]
    for number, record in enumerate(records, 1):
        yield number, [cell_text(record.get(name)) for name in names]


def _open(source: Source, given: Columns, partly: bool) -> Table:
    rows = None
    if source.suffix in (".geojson", ".json"):
        with source.text(long_lines=True) as file:
            try:
                features = json.load(file)["features"]
                records = [dict(feature["properties"]) for feature in features]
            except (ValueError, KeyError, TypeError, RecursionError) as error:
                cause = f"this is not a GeoJSON collection of features with properties ({error!r:.100})"
                raise InputError(source.path, cause, "export it again as a FeatureCollection") from None
        if (
            records
            and "id" not in {**given, **source.columns}
            and not any(names_role(name, "id") for name in records[0])
        ):
            records = [{"id": f["id"]} | r if "id" in f else r for f, r in zip(features, records, strict=True)]
        rows, source = (
            list(_as_rows(records)),
            replace(source, format=source.format.model_copy(update={"header": True, "comments": False})),
        )
    table = Table(source, ("id", "population"), 1, given, rows)
    if partly:
        names = [folded(name) for name in table.header or ()]
        table.given = {
            role: name for role, name in given.items() if all(folded(own) in names for own in np.atleast_1d(name or []))
        } | dict(source.columns)
    return table


def _population_column(table: Table, label: int) -> int | None:
    index = table.find("population")
    if index is not None or "population" in table.given:
        return index
    if table.header is None:
        if len(table.used) > 2 and "id" not in table.given:
            cause = f"it has {len(table.used)} columns and no header, so any of them could be the population"
            raise InputError(table.source.path, cause, "number them, as in `columns: {id: N, population: N}`")
        others = [other for other in table.used if other != label]
        return others[0] if len(others) == 1 and table.looks_numeric(others[0]) else None
    return None


def _read(table: Table, totals: bool = True) -> Nodes:
    source = table.source
    label = table.require("id", 0)
    people = _population_column(table, label)
    names = {index: _column_name(table.name(index)) for index in table.used if table.header and table.header[index]}
    names |= {table.require(role): role for role in table.given if table.given[role]}
    key = table.find("key") if table.given.get("key") else None
    indices = sorted({label, *names, *(i for i in (people, key) if i is not None)})
    lines, columns = table.whole(indices)
    cells = dict(zip(indices, columns, strict=True))
    if unused := table.unused(*indices):
        source.aside(f"not used, for want of a name under `columns:`: {table.names(unused)}")

    def drop(row: int, why: str) -> None:
        source.note(f"skipped as {why}: line {lines.pop(row)}")
        for column in cells.values():
            column.pop(row)

    def population() -> np.ndarray | None:
        if people is None:
            return None
        numbers = table.numbers("population", people)
        numbers.add(cells[people], lines)
        return numbers.values()

    last = [column[-1] for column in cells.values() if lines and column[-1]]
    if totals and people is not None and len(last) == 1 and " " in last[0] and not cells[people][-1]:
        drop(-1, "a remark")
    counts = population()
    for row in (-1, 0) if totals and counts is not None and len(lines) > 2 else ():
        called_so = not cells[label][row] or any(is_total(column[row]) for column in cells.values())
        if called_so and counts is not None and np.isclose(2 * counts[row], counts.sum(), rtol=0.005):
            drop(row, "a total")
            counts = population()
    if not lines:
        raise InputError(source.path, "it lists no nodes", "give a row for each")
    for index in {label, label if key is None else key}:
        _check_unique(source, cells[index], lines)
    extra = {name: _typed(table, name, i, cells[i], lines) for i, name in names.items() if i not in (label, people)}
    extra = {name: values for name, values in extra.items() if name not in ("id", "key", "population")}
    return Nodes(list(map(str, cells[label])), str(source.path), counts, extra, None if key is None else cells[key])


def _column_name(name: str) -> str:
    return next((role for role in ("latitude", "longitude") if names_role(name, role)), folded(name))


def _check_unique(source: Source, labels: list[str], lines: list[int]) -> None:
    seen: dict[str, int] = {}
    for label, line in zip(labels, lines, strict=True):
        if isinstance(label, Uncalculated):
            raise label.refuse(source.at(line))
        if not label:
            raise InputError(source.at(line), "the node has no id", "fill it in, or remove the line")
        if seen.setdefault(label, line) != line:
            cause = f"the node id '{label}' is repeated (first on line {seen[label]})"
            raise InputError(source.at(line), cause, "keep one row for each node")


def _typed(table: Table, name: str, index: int, cells: list[str], lines: list[int]) -> np.ndarray:
    """Numbers if every cell is one beyond doubt. Codes such as 01001 stay text."""
    if not any(re.match(r"0[0-9]", cell) for cell in cells):
        numbers = table.numbers(name, index, signed=True, blank=np.nan)
        try:
            numbers.add(cells, lines)
            values = numbers.values()
            if not np.isnan(values).all():
                return values
        except InputError as error:
            if "ambiguous" in error.cause:
                table.source.note(f"the column {name} stays text, since {error.cause}; `decimal:` settles it")
            elif index < table.width and table.looks_numeric(index):
                table.source.note(f"the column {name} stays text, since {error.cause}; {error.fix}")
    return np.array([str(cell) for cell in cells], dtype=object)
