"""Edge lists and timed contact lists."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from metasim.config.network import Columns, SnapshotsSpec
from metasim.errors import InputError, Place, listing
from metasim.networks.labels import without_zeros
from metasim.networks.links import Links
from metasim.networks.timing import cut_into_windows, sort_into_days, stamped_seconds
from metasim.readers.files import Source
from metasim.readers.headers import is_total, names_role
from metasim.readers.numbers import is_number
from metasim.readers.sheets import Uncalculated
from metasim.readers.tables import Table

CONTACT_SECONDS = 20.0


def read_edges(source: Source, given: Columns, what: str = "weight", snapshots: SnapshotsSpec | None = None) -> Links:
    table = Table(
        source, ("origin", "destination", "weight"), 2, {**given, "day": snapshots.column} if snapshots else given
    )
    given = table.given
    if table.header is None and len(table.used) > 3 and not given.keys() & {"origin", "destination"}:
        cause = f"it has {len(table.used)} columns and no header, so any of them could be the links' ends"
        fix = "number them, as in `columns: {origin: N, destination: N, weight: N}`"
        raise InputError(source.path, cause, fix + "; a timed contact list goes under `contacts:`")
    ends = [table.require("origin", 0), table.require("destination", 1)]
    weight = table.find("weight")
    if weight is not None and "weight" not in given and not names_role(table.name(weight), "weight"):
        weight = weight if table.looks_numeric(weight) else None  # `jobs` may be a count, or their names
    day = table.require("day") if snapshots else None
    others = [i for i in table.used if i != day and all(i not in table.parts(end) for end in ends)]
    if weight is None and "weight" not in given:
        if table.header is None and len(table.used) == 3 + (day is not None) and others:
            weight = others[0]
        elif table.header and (
            numeric := [
                table.name(i) for i in others if table.header[i] and table.looks_numeric(i) and i not in table.tested
            ]
        ):
            fix = "add `columns: {weight: COLUMN}`, or `columns: {weight: null}` for no weights"
            cause = f"a column of numbers might be the weight, or not: {listing(numeric)}"
            raise InputError(source.at(table.header_line), cause, fix)
    links, days = _read(table, ends, weight, what, day)
    _name_unused(table, *ends, weight, day)
    if snapshots and day is not None:
        sort_into_days(links, table, day, days, snapshots)
    for name in (table.name(i) for i in table.unused(*ends, weight) if table.header and not snapshots):
        if names_role(name, "when"):
            source.aside(f"the links of all times are added up; `snapshots: {{column: {name}}}` keeps them apart")
    if table.header is None and len(links.origin):
        _doubt_layout(links, source.format.header is None and not given)
        first = f"{links.labels[links.origin[0]]} → {links.labels[links.destination[0]]}"
        source.note(f"no header, so the columns go by position and the first link is {first}")
    return links


def read_contacts(
    source: Source, given: Columns, resolution: float | None, window: float | None, place: Place
) -> Links:
    """Each line is one spell of contact, so a pair's weight comes to its seconds in all, or in each `window`."""
    table = Table(source, ("origin", "destination", "time"), 2, given)
    if table.header and table.find("time") is None and table.find("weight") is not None:
        cause = "these are pairs with their durations, not timed contacts"
        raise InputError(source.at(table.header_line), cause, "name the file under `edges:`")
    time = table.require("time", 0)
    ends = [table.require("origin", 1), table.require("destination", 2)]
    numeric = table.looks_numeric(time)
    links, stamps = _read(table, ends, time if numeric else None, "time", time if window and not numeric else None)
    _name_unused(table, *ends, time)
    if not window:
        source.aside(
            "the times of the contacts are not used: each pair's are added up into one lasting link; "
            "`snapshots: {seconds: 3600}` keeps their order"
        )
    if resolution is None and links.weight is not None and len(links.weight):
        off = np.flatnonzero((links.weight - links.weight[0]) % CONTACT_SECONDS)
        if len(off):
            cause = f"the time {links.weight[off[0]]:.15g} is not a multiple of 20 s from the first"
            fix = "give the seconds that a line stands for as `resolution:`; pairs with durations go under `edges:`"
            raise InputError(links.at(off[0]), cause, fix)
    if window:
        times = stamped_seconds(links, stamps) if links.weight is None else links.weight
        cut_into_windows(links, times, window, resolution or CONTACT_SECONDS, place)
    links.weight = np.full(len(links.origin), resolution or CONTACT_SECONDS)
    links.directed, links.timed = False, True
    return links


def _name_unused(table: Table, *read: int | None) -> None:
    """Numbers, such as distances or signal strengths, may say which rows are links at all."""
    unused = table.unused(*read)
    if numeric := [index for index in unused if table.looks_numeric(index)]:
        table.source.note(f"not used: {table.names(numeric)}; every row counts, unless `where:` picks some")
    if rest := [index for index in unused if index not in numeric]:
        table.source.aside(f"not used: {table.names(rest)}")


def _read(table: Table, ends: list[int], weight: int | None, what: str, when: int | None) -> tuple[Links, list[str]]:
    """Also the distinct cells of the column `when`, which `Links.when` then points into."""
    indices = [index for index in (*ends, weight, when) if index is not None]
    if len(set(indices)) < len(indices):
        raise InputError(table.source.path, "one column has two roles", "give each its own under `columns:`")
    codes: dict[Any, int] = defaultdict(itertools.count().__next__)
    numbers = table.numbers(what, weight)
    joined = max(ends) >= table.width
    parts = [np.empty((0, 3), np.int32)]
    times: dict[str, int] = defaultdict(itertools.count().__next__)
    timed = [np.empty(0, np.int32)]
    for lines, columns in table.blocks(indices):
        if "" in columns[0] or "" in columns[1]:
            lines, columns = _without_totals(table.source, lines, columns)
        block = np.empty((len(lines), 3), np.int32)
        in_order: Any = itertools.chain.from_iterable(zip(columns[0], columns[1], strict=True))
        in_order = (getattr(cell, "parts", (cell,)) for cell in in_order) if joined else in_order
        block[:, :2] = np.fromiter(map(codes.__getitem__, in_order), np.int32).reshape(-1, 2)
        block[:, 2] = lines
        parts.append(block)
        if weight is not None:
            numbers.add(columns[2], lines)
        if when is not None:
            timed.append(np.fromiter(map(times.__getitem__, columns[-1]), np.int32))
    origin, destination, at = (np.concatenate([part[:, k] for part in parts]) for k in range(3))
    weights = None if weight is None else numbers.values()
    links = Links(
        table.source, list(map("".join, codes)) if joined else list(codes), origin, destination, weights, lines=at
    )
    links.when = None if when is None else np.concatenate(timed)
    for label in (own for key in codes for own in (key if joined else [key]) if isinstance(own, Uncalculated)):
        raise label.refuse(table.source.at())
    if joined:
        _merge_spellings(links, list(codes))
    _drop_subtotals(links)
    if negative := [label for label in links.labels if label[0] == "-" and label[1:].isdecimal()]:
        links.source.note(
            f"the ids {listing(negative, 4)} are read as nodes; if they mark no one, drop them by `where:`"
        )
    return links, list(times)


def _merge_spellings(links: Links, ids: list[tuple[str, ...]]) -> None:
    """Offices pad the same code to different widths in different columns."""
    if merged := links.merge([tuple(map(without_zeros, parts)) for parts in ids]):
        links.source.note(f"ids that differ only by leading zeros are one node, such as {' and '.join(merged[0])}")
    for label in [label for label, count in Counter(links.labels).items() if count > 1][:1]:
        cause = f"different ids of several columns all join to '{label}'"
        raise InputError(links.source.path, cause, "pad each column's codes with zeros to one width")


def _without_totals(source: Source, lines: list[int], columns: list[list[str]]) -> tuple[list[int], list[list[str]]]:
    """A row that lacks an end is a total, a note under the table, or a fault."""
    keep = []
    for row, line in enumerate(lines):
        cells = [column[row] for column in columns]
        if cells[0] and cells[1]:
            keep.append(row)
        elif any(map(is_total, cells)):
            source.note(f"skipped as a total: line {line}")
        elif not any(cells[1:]) and " " in cells[0] and row == len(lines) - 1:
            source.note(f"skipped as a remark: line {line}")
        elif any(cells):
            cause = f"the link '{' | '.join(cells):.100}' has no {'destination' if cells[0] else 'origin'}"
            raise InputError(source.at(line), cause, "fill it in, or remove the line")
    return [lines[row] for row in keep], [[column[row] for row in keep] for column in columns]


def _drop_subtotals(links: Links) -> None:
    """Rows to or from `Total` are totals if they add up to the rest. If not, a place is called so."""
    suspects = [code for code, label in enumerate(links.labels) if label[0] in "tTsSgGrRcC" and is_total(label)]
    if not suspects or links.weight is None:
        return
    totals = np.isin(links.origin, suspects) | np.isin(links.destination, suspects)
    times = links.weight[totals].sum() / max(links.weight[~totals].sum(), 1e-300)
    if not any(abs(times - whole) < 0.01 for whole in (1, 2, 3)):
        links.source.note(f"'{links.labels[suspects[0]]}' is read as a node, since its rows are no totals")
        return
    links.source.note(f"skipped {totals.sum():,} row(s) of totals")
    links.select(~totals)
    kept = ~np.isin(np.arange(len(links.labels)), suspects)
    renumbered = (np.cumsum(kept) - 1).astype(np.int32)
    links.labels = list(itertools.compress(links.labels, kept))
    links.origin, links.destination = renumbered[links.origin], renumbered[links.destination]


def _doubt_layout(links: Links, unsettled: bool) -> None:
    """Refuse a file with no header that reads as well in another way."""
    if not unsettled or len(links.origin) < 3:
        return
    first = [links.labels[links.origin[0]], links.labels[links.destination[0]]]
    recurs = min(links.origin[1:].min(), links.destination[1:].min()) < 2
    if links.weight is None and not recurs and not any(map(is_number, first)):
        cause = f"'{first[0]}' and '{first[1]}' occur nowhere else, so this line may be a header or a link"
        raise InputError(links.at(0), cause, "add `header: false`, or name the two under `columns:`")
    starts = [links.labels[code] for code in links.origin[:1000]]
    if links.weight is not None and len(set(starts)) > 10 and all(label.isdecimal() for label in starts):
        times = np.array([float(label) for label in starts])
        if (np.diff(times) >= 0).all() and not (np.diff(times) % CONTACT_SECONDS).any():
            cause = "its first column rises in steps of 20, like the times of a contact list"
            raise InputError(links.source.path, cause, "name it under `contacts:`, or add `header: false`")
