"""Which snapshot each row of a contact list or an edge list belongs to."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from metasim.config.network import SnapshotsSpec
from metasim.errors import InputError, Place, listing
from metasim.networks.links import Links
from metasim.networks.series import holds_dates, whole_steps
from metasim.networks.snapshots import Snapshots
from metasim.readers.dates import read_dates
from metasim.readers.tables import Table

MOST_SNAPSHOTS = 1_000_000
_STAMP = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?)?(Z|\+00:00)?")


def _first_lines(links: Links, cells: Sequence[str]) -> tuple[np.ndarray, list[str], list[int]]:
    """Each row's index among the distinct cells that remain, those cells, and where each first stands."""
    assert links.when is not None and links.lines is not None
    codes, first, index = np.unique(links.when, return_index=True, return_inverse=True)
    return index, [cells[code] for code in codes], links.lines[first].tolist()


def stamped_seconds(links: Links, cells: Sequence[str]) -> np.ndarray:
    """Of a contact list whose times are written as dates with a time of day."""
    index, cells, lines = _first_lines(links, cells)
    stamps = np.empty(len(cells), "datetime64[ms]")
    for row, cell in enumerate(cells):
        try:
            stamps[row] = re.sub(r"Z$|\+00:00$", "", cell) if _STAMP.fullmatch(cell) else "no time"
        except ValueError:
            fix = "write it in seconds, or as 2020-03-15 08:30:20"
            raise InputError(links.source.at(lines[row]), f"'{cell:.60}' is not a time", fix) from None
    return np.asarray(stamps.astype(np.int64)[index] / 1000)


def cut_into_windows(links: Links, times: np.ndarray, seconds: float, resolution: float, place: Place) -> None:
    """Windows are counted from the first contact, and a line belongs to the one in which its time lies."""
    if not len(times):
        raise InputError(links.source.path, "it lists no contacts", "check the file")
    windows = np.floor((times - times.min()) / seconds + 1e-9)
    if (count := windows.max() + 1) > MOST_SNAPSHOTS:
        cause = (
            f"windows of {seconds:g} s cut the {np.ptp(times):,.0f} s of {links.source.path.name} into {count:,.0f} "
        )
        fix = "give longer windows, such as `seconds: 3600`, and check that the times are in seconds"
        raise InputError(place / "seconds", cause + f"snapshots, past the limit of {MOST_SNAPSHOTS:,}", fix)
    if seconds < resolution:
        links.source.note(f"a line stands for {resolution:g} s, but counts in only one window of {seconds:g} s")
    links.when, links.snapshots = windows.astype(np.int32), Snapshots.empty(int(count))


def sort_into_days(links: Links, table: Table, column: int, cells: Sequence[str], spec: SnapshotsSpec) -> None:
    """The first date or step is step 0."""
    source = table.source
    index, cells, lines = _first_lines(links, cells)
    if not cells:
        raise InputError(source.path, "it lists no links", "check the file")
    dated = holds_dates(table, column)
    for cell, line in zip(cells, lines, strict=True) if dated else ():
        if re.search(r"[T ](?!0?0:00(:00)?\b)[0-9]{1,2}:[0-9]{2}", cell):
            source.note(f"times of day, as in '{cell}' (line {line}), are not used: a snapshot is a whole day")
            break
    days = read_dates(source, cells, lines, spec.dates) if dated else whole_steps(table, cells, lines)
    steps = (days - days.min()).astype(np.int64)
    if (count := int(steps.max()) + 1) > MOST_SNAPSHOTS:
        cause = (
            f"{table.name(column)} runs from {days.min()} to {days.max()}, past the limit of {MOST_SNAPSHOTS:,} steps"
        )
        raise InputError(source.path, cause, "number the steps one by one; times in seconds go under `contacts:`")
    if len(missing := np.flatnonzero(np.bincount(steps) == 0)):
        lacking = f"{table.name(column)} {listing(days.min() + missing[:1000], 5)}"
        if spec.gaps == "error":
            fix = "add their rows, or add `gaps: empty` under `snapshots` if there were no links then"
            raise InputError(source.path, f"{len(missing):,} day(s) have no rows: {lacking}", fix)
        source.note(f"{len(missing):,} day(s) have no links: {lacking}")
    if not dated and days.min() != 0:
        (source.aside if days.min() == 1 else source.note)(f"{table.name(column)} {days.min()} is the run's first step")
    links.when = steps.astype(np.int32)[index]
    links.snapshots = Snapshots.empty(count, days.min().item() if dated else None)
