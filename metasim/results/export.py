"""Tidy CSV: a row for each value, a column for each axis."""

from __future__ import annotations

import csv
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from metasim.results.bistability import bistable_pair, pairs
from metasim.results.reading import COMPANIONS, is_companion, modelled_notice, warnings_of
from metasim.results.stored import Stored, StoredResult

_ROWS_AT_A_TIME = 50_000


def as_text(cell: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    formula = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) and not re.fullmatch(r"-[0-9.]+", cell)
    return f"'{cell}" if formula else cell


def _cells(values: np.ndarray) -> list[Any]:
    """A missing value is blank."""
    if values.dtype.kind in "OU":
        return [as_text(cell) for cell in values.ravel().tolist()]
    return np.where(np.isnan(values), np.array("", object), values.astype(object)).ravel().tolist()


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator=os.linesep)
        writer.writerow(header)
        writer.writerows(rows)


def _rows(variables: list[Stored]) -> Iterator[tuple[Any, ...]]:
    """The labels of each value, then that value of each variable."""
    points = itertools.product(*map(_cells, variables[0].axes.values()))
    for box in variables[0].boxes(_ROWS_AT_A_TIME):
        for cells in zip(*(_cells(variable.read(box)) for variable in variables), strict=True):
            yield next(points) + cells


def _dated(rows: Iterable[tuple[Any, ...]], at: int, dates: list[str]) -> Iterator[tuple[Any, ...]]:
    return ((*row[:at], dates[row[at - 1]], *row[at:]) for row in rows)


def export(result: StoredResult, folder: Path, most_rows: float = np.inf) -> list[Path]:
    """A file for each run and variable, with the variable's errors beside it."""
    folder.mkdir(parents=True, exist_ok=True)
    runs, written = result.runs, list[Path]()
    tables = {name: dict(run.variables) for name, run in runs.items()}
    for first, second in pairs(runs):
        tables[first]["bistable"] = tables[second]["bistable"] = bistable_pair(runs[first], runs[second])
    for run_name, run in runs.items():
        for name, variable in tables[run_name].items():
            if variable.size > most_rows or (is_companion(run, name) and not name.endswith(("_quantile", "_each"))):
                continue
            taken = {path.name.casefold() for path in written}  # by the run `a` with `b_c`, for `a_b` with `c`
            stems = (f"{run_name}{'_' * bars}{name}.csv" for bars in itertools.count(1))
            written.append(folder / next(stem for stem in stems if stem.casefold() not in taken))
            if name in ("closed_node", "closed_link"):
                _write_closures(written[-1], variable.values)
                continue
            beside = [name + ending for ending in COMPANIONS[:3] if name + ending in run]
            header, rows = [*variable.axes, name, *beside], _rows([variable, *(run[key] for key in beside)])
            if "start_date" in run.attrs and "time" in variable.axes:
                at, dates = header.index("time") + 1, run.date(variable.axes["time"]).tolist()
                header, rows = [*header[:at], "date", *header[at:]], _dated(rows, at, dates)
            _write(written[-1], header, rows)
    notices = [
        *warnings_of(result),
        *(text for run in runs.values() for text in (modelled_notice(run), run.attrs.get("credit"))),
    ]
    if any(notices):
        written.append(folder / "NOTICE.txt")
        written[-1].write_text("".join(f"{text}\n" for text in dict.fromkeys(notices) if text), encoding="utf-8")
    return written


def _write_closures(path: Path, ordered: np.ndarray) -> None:
    """To close a share q, take the rows up to the one whose `share_closed` is nearest q."""
    ends = ["node"] if ordered.ndim == 1 else ["origin", "destination"]
    labels = zip(*map(_cells, ordered.reshape(-1, len(ends)).T), strict=True)
    rows = ((rank, *own, rank / len(ordered)) for rank, own in enumerate(labels, 1))
    _write(path, ["rank", *ends, "share_closed"], rows)
