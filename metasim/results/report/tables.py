"""The report's tables: every variable that is small enough to read."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

import numpy as np
import xarray as xr

from metasim.results.plots.series import Runs
from metasim.results.plots.words import label_words, value_text
from metasim.results.reading import is_companion

_MOST_CELLS, _ALL_CELLS, _MOST_COLUMNS, _OPEN_ROWS = 4000, 40_000, 16, 8


def table(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int) -> str:
    """The first `labels` cells of a row name it."""

    def line(cells: Sequence[str], named: int) -> str:
        return "<tr>" + "".join(f"<t{'hd'[k >= named]}>{escape(cell)}" for k, cell in enumerate(cells))

    head = f"<thead>{line(header, len(header))}</thead>" * bool(header)
    return f'<div class="table"><table>{head}<tbody>{"".join(line(row, labels) for row in rows)}</tbody></table></div>'


def number(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return "" if np.isnan(value) else f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.5g}"


def tables(runs: Runs) -> Iterator[str]:
    room, large = _ALL_CELLS, []
    for name, run in runs.items():
        for variable in map(str, run.data_vars):
            data = run[variable]
            if (is_companion(run, variable) and not variable.endswith("_quantile")) or variable == "link_ends":
                continue
            if data.size > min(_MOST_CELLS, room):
                large.append(f"{name}: {variable} ({data.size:,} values)")
            elif data.size and not (variable == "settled" and data.all()):
                room -= data.size
                yield _variable(name, run, variable)
    if large:
        yield f"<p>Too large for this page, and written by <code>metasim export</code>: {escape('; '.join(large))}.</p>"


def _cells(run: xr.Dataset, variable: str) -> tuple[list[str], str]:
    """And how to read them."""

    def texts(ending: str = "") -> list[str]:
        return [number(value) for value in run[variable + ending].values.ravel().tolist()]

    if f"{variable}_low" in run and f"{variable}_high" in run:
        parts = zip(texts(), texts("_low"), texts("_high"), strict=True)
        return [f"{value} [{low}, {high}]" * bool(value) for value, low, high in parts], ", with its interval"
    if f"{variable}_sem" in run:
        errors = run[f"{variable}_sem"].values.ravel().tolist()
        cells = [text + f" ± {number(float(f'{e:.2g}'))}" * (e > 0) for text, e in zip(texts(), errors, strict=True)]
        return cells, ", ± its standard error"
    return texts(), ""


def _variable(name: str, run: xr.Dataset, variable: str) -> str:
    data, (cells, reading) = run[variable], _cells(run, variable)
    axes = [str(axis) for axis in data.dims]

    def labels(axis: str, named: bool) -> list[str]:
        worded = named or run[axis].dtype.kind not in "fi" or (axis == "time" and "start_date" in run.attrs)
        return [label_words(run, axis, v, {}) if worded else value_text(v) for v in run[axis].values.tolist()]

    across = labels(axes.pop(), True) if len(axes) > 1 and data.shape[-1] <= _MOST_COLUMNS else [variable]
    down = list(itertools.product(*(labels(axis, False) for axis in axes)))
    rows = [[*own, *cells[k * len(across) : (k + 1) * len(across)]] for k, own in enumerate(down)]
    meaning = data.attrs.get("long_name", variable) + reading
    heading = f"<summary><b>{escape(name)}: {escape(variable)}</b> <span>{escape(meaning)}</span></summary>"
    return (
        f"<details{' open' * (len(rows) <= _OPEN_ROWS)}>{heading}{table([*axes, *across], rows, len(axes))}</details>"
    )
