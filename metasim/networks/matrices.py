"""Origin-destination and adjacency matrices: tables, Matrix Market, .npy and .npz."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from typing import IO, Any

import numpy as np
from scipy import sparse

from metasim import limits
from metasim.errors import InputError, listing
from metasim.networks.formats.matrix_market import read_matrix_market
from metasim.networks.labels import near_misses
from metasim.networks.links import Links
from metasim.networks.network import require_room
from metasim.readers.files import Source
from metasim.readers.headers import is_total
from metasim.readers.numbers import NumberColumn, is_number
from metasim.readers.rows import Row, read_rows
from metasim.readers.sheets import Uncalculated
from metasim.readers.tables import filled, is_comment, stripped

ARRAY_SUFFIXES = (".mtx", ".npy", ".npz")


def read_matrix(source: Source, labels_from: str | None, blank_is_zero: bool, people: bool) -> Links:
    """Flows go from row to column. Contacts are mutual, so one triangle serves."""
    matrix, labels = read_square(source, labels_from, blank_is_zero)
    named = labels or [str(n + 1) for n in range(matrix.shape[0])]
    labelled = labels is not None and labels_from != "position"
    return Links(
        source, named, matrix.row, matrix.col, matrix.data, directed=None if people else True, labelled=labelled
    )


def read_square(
    source: Source, labels_from: str | None, blank_is_zero: bool
) -> tuple[sparse.coo_array, list[str] | None]:
    """The matrix, and its labels if it has any."""
    if source.suffix == ".mtx":
        return read_matrix_market(source), None
    if source.suffix in ARRAY_SUFFIXES:
        return _read_array(source), None
    return _read_table(source, labels_from, blank_is_zero)


def _not_square(source: Source, shape: tuple[int, ...], more: str = "", fix: str = "") -> InputError:
    cause = f"the matrix is not square: it is {' × '.join(map(str, shape))}{more}"
    return InputError(source.path, cause, "give a row and a column for every node" + fix)


def _read_array(source: Source) -> sparse.coo_array:
    with source.binary() as file:
        source.check_zip(file)
        try:
            array = _load(source, file)
        except InputError:
            raise
        except (ValueError, KeyError, OverflowError, MemoryError) as error:
            fix = "save plain numbers: pickled objects are never read" if "pickle" in str(error) else "save it again"
            raise InputError(source.path, f"this is not a sound {source.suffix} matrix: {error}", fix) from None
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.shape[0]:
        raise _not_square(source, array.shape)
    if array.dtype.kind not in "fiub" or array.shape[0] > limits.NODES:
        raise InputError(source.path, f"it holds {array.shape[0]:,} rows of {array.dtype}", "save real numbers")
    matrix = sparse.coo_array(array.astype(np.float64))
    for bad in np.flatnonzero(~np.isfinite(matrix.data) | (matrix.data < 0))[:1]:
        where = f"{source.path}, row {matrix.row[bad] + 1}, column {matrix.col[bad] + 1}"
        cause = f"the weight {matrix.data[bad]:g} is negative, missing or infinite"
        raise InputError(where, cause, "give a finite number, 0 or more")
    return matrix


def _load(source: Source, file: IO[bytes]) -> Any:
    loaded = np.load(file, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return loaded
    if "format" not in loaded.files:
        return loaded[source.choose(loaded.files, source.format.member, "member")]
    require_room(int(loaded["shape"].max()), 0, source.at(), "give a smaller matrix")
    file.seek(0)
    matrix = sparse.load_npz(file)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _body(source: Source) -> tuple[str, list[Row]]:
    """The rows of the matrix itself, without titles, remarks and blank margins."""
    delimiter, everything = read_rows(source)
    rows = [(line, stripped(cells)) for line, cells in everything]
    comments = [cells for _, cells in rows if is_comment(source, cells)]
    rows = [row for row in rows if any(row[1]) and not is_comment(source, row[1])]
    longest = max((filled(cells) for _, cells in rows), default=0)
    if any(filled(cells) == longest > 2 and all(map(is_number, cells[1:])) for cells in comments):
        source.note("lines that start with #, % or // are skipped as comments; `comments: false` reads them")

    def remark(cells: list[str]) -> bool:
        lone = filled(cells) == 1 or (filled(cells) == 2 and longest > 4)
        return longest > 2 and lone and not any(map(is_number, cells))

    while rows and remark(rows[0][1]):
        source.note(f"skipped as a title: line {rows.pop(0)[0]}")
    while rows and remark(rows[-1][1]) and not set(filter(None, rows[-1][1])) <= set(rows[0][1]):
        source.note(f"skipped as a remark: line {rows.pop()[0]}")
    if not rows:
        raise InputError(source.path, "it holds no rows of data", "check the file, and its `sheet:`")
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    end = max(len(cells) - next(i for i, cell in enumerate(reversed(cells)) if cell) for _, cells in rows)
    if not delimiter:  # a worksheet does not store the blank cells at a row's end
        rows = [(line, cells + [""] * (end - len(cells))) for line, cells in rows]
    rows = [(line, cells[margin:end]) for line, cells in rows]
    first = rows[0][1]
    if len(rows) > 1 and len(first) == len(rows[1][1]) - 1 and source.format.header is not False:
        first.insert(0, "")  # R and whitespace tables leave the corner out
    for line, cells in rows:
        if len(cells) != len(first):
            cause = f"the matrix is not square: this row has {len(cells)} cells and the first has {len(first)}"
            raise InputError(source.at(line), cause, "give a value for every column, or set `delimiter:`")
    return delimiter, rows


def _label_axes(source: Source, rows: list[Row]) -> tuple[bool, bool]:
    """Whether the first row holds labels, and whether the first column does. Labels may be numbers."""
    across, down = rows[0][1], [cells[0] for _, cells in rows]
    corner, square, header = across[0], len(down) == len(across), source.format.header
    if header is None:
        if square and len(down) > 3 and is_number(corner) and across[1:] == down[1:] and _count_up(down[1:]):
            cause = "its first row and column count up alike, so they may be labels or flows"
            raise InputError(source.at(rows[0][0]), cause, "add `header: true` for labels, or `header: false`")
        words_across = not any(map(is_number, across[1:] or across))
        numbers_down = len(down) > 1 and all(is_number(cell) or is_total(cell) for cell in down[1:])
        alike = 2 * len(set(across[1:]) & set(down[1:])) > len(across[1:])
        header = words_across or not corner or (not is_number(corner) and (square or numbers_down or alike))
    words_down = not all(map(is_number, down[header:]))
    named_corner = not is_number(corner) and any(map(is_number, across[1:2]))
    return header, words_down or (header and (square or not corner or named_corner))


def _count_up(cells: list[str]) -> bool:
    return all(cell.isdecimal() for cell in cells) and all(int(a) < int(b) for a, b in itertools.pairwise(cells))


def _values(
    source: Source, delimiter: str, rows: list[Row], across: list[str] | None, skip: int, blank_is_zero: bool
) -> np.ndarray:
    """The rows' numbers, after `skip` cells of each."""
    numbers = NumberColumn(source, "weight", delimiter, blank=0.0)
    totals = [is_total(label) for label in across or [""] * len(rows[0][1])] if rows else []
    for line, cells in rows:
        idle = (
            isinstance(cell, Uncalculated) and (total or is_total(cells[0]))
            for cell, total in zip(cells, totals, strict=True)
        )
        numbers.add(
            ["" if unused else cell for cell, unused in zip(cells, idle, strict=True)][skip:], [line] * len(cells)
        )
        if "" in cells[skip:] and not blank_is_zero and not is_total(cells[0]):
            cause = f"the weight in column {cells.index('', skip) + 1} is missing"
            raise InputError(source.at(line), cause, "give a number, or add `blanks: zero` if a blank means no flow")
    return numbers.values()


def _read_table(
    source: Source, labels_from: str | None, blank_is_zero: bool
) -> tuple[sparse.coo_array, list[str] | None]:
    delimiter, rows = _body(source)
    top, first = rows[0]
    header, row_labels = _label_axes(source, rows)
    rows = rows[header:]
    across = first[row_labels:] if header else None
    down = [cells[0] for _, cells in rows] if row_labels else None
    values = _values(source, delimiter, rows, first if header else None, row_labels, blank_is_zero).reshape(
        len(rows), len(first) - row_labels
    )

    kept_rows, kept_columns = _not_totals(source, down, across, values), _not_totals(source, across, down, values.T)
    values = values[np.ix_(kept_rows, kept_columns)]
    across, down = across and [across[i] for i in kept_columns], down and [down[i] for i in kept_rows]
    if values.shape[0] != values.shape[1] or not values.size:
        odd = sorted(set(across) ^ set(down)) if across and down else []
        raise _not_square(
            source, values.shape, f"; on one axis only: {listing(odd)}" * bool(odd), ", or set `header:`" * (not odd)
        )

    if not down and across == [f"V{n + 1}" for n in range(len(values))]:
        across = None  # the names that R makes up
    if labels_from in ("rows", "columns"):
        across = down = down if labels_from == "rows" else across
    if labels_from != "position":
        _check_labels(source, across, down, top, [rows[i][0] for i in kept_rows])
        if across and down:
            position = {label: index for index, label in enumerate(across)}
            values = values[:, [position[label] for label in down]]
    return sparse.coo_array(values), down or across


def _not_totals(source: Source, labels: list[str] | None, others: list[str] | None, values: np.ndarray) -> list[int]:
    """A row that is called a total is one, unless it is no sum and the other axis has a node of that name."""
    kept = list(range(len(values)))
    for index, label in ((i, label) for i, label in enumerate(labels or ()) if is_total(label)):
        if (
            label not in (others or ())
            or not values[index].any()
            or math.isclose(2 * values[index].sum(), values.sum(), rel_tol=0.01)
        ):
            source.note(f"skipped '{label}' as totals")
            kept.remove(index)
        else:
            source.note(f"'{label}' is no sum of the others, so it is read as a node")
    return kept


def _check_labels(
    source: Source, across: list[str] | None, downward: list[str] | None, top: int, lines: list[int]
) -> None:
    fix = "mend the labels, or let one axis name both with `labels: rows` or `labels: columns`"
    for axis, labels, at in (("column", across, [top] * len(lines)), ("row", downward, lines)):
        seen: Counter[str] = Counter()
        for label, line in zip(labels or (), at, strict=False):
            seen[label] += 1
            if isinstance(label, Uncalculated):
                raise label.refuse(source.at(line))
            if not label or seen[label] > 1:
                cause = f"the {axis} label '{label}' is repeated" if label else f"a {axis} has no label"
                raise InputError(source.at(line), cause, fix)
    if across and downward and (odd := set(across) ^ set(downward)):
        lost, extra = ([label for label in labels if label in odd] for labels in (downward, across))
        cause = f"the labels differ between the axes: only rows have {listing(lost)}; only columns {listing(extra)}"
        raise InputError(source.at(lines[downward.index(lost[0])]), cause + near_misses(lost, extra), fix)
