"""Matrix Market (Boisvert, Pozo and Remington, "The Matrix Market Exchange Formats: Initial Design")."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from metasim.errors import InputError
from metasim.networks.network import require_room
from metasim.readers.files import Source
from metasim.readers.numbers import NumberColumn

_BANNER = re.compile(
    r"%+\s*MatrixMarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|pattern|complex)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\s*",
    re.IGNORECASE,
)
_FORTRAN = str.maketrans("Dd", "ee")
_BLOCK_LINES = 4096


def read_matrix_market(source: Source) -> sparse.coo_array:
    with source.text() as file:
        if not (banner := _BANNER.fullmatch(file.readline().lstrip())):
            fix = "start it as in `%%MatrixMarket matrix coordinate real general`"
            raise InputError(source.at(1), "this is not the first line of a Matrix Market file", fix)
        layout, field, symmetry = banner[1].lower(), banner[2].lower(), banner[3].lower()
        if field == "complex" or symmetry == "skew-symmetric":
            cause = f"a {field if field == 'complex' else symmetry} matrix cannot hold weights"
            raise InputError(source.at(1), cause, "save real numbers, 0 or more")
        listed, mirrored = layout == "coordinate", symmetry != "general"
        rows = ((line, words) for line, text in enumerate(file, 2) if (words := text.split()) and words[0][0] != "%")
        size, count = _sizes(source, *next(rows, (1, [])), listed, mirrored)
        ends, weights = _entries(source, rows, size, indices=2 * listed, valued=field != "pattern" or not listed)
    if len(weights) != count:
        cause = f"it declares {count:,} entries and holds {len(weights):,}"
        raise InputError(source.path, cause, "check that the file is whole, and its line of sizes")
    origin, destination = ends.T if listed else np.triu_indices(size)[::-1] if mirrored else _by_column(size)
    if mirrored:
        apart = origin != destination
        if listed and np.isin(destination[apart] * size + origin[apart], origin * size + destination).any():
            cause = "it is called symmetric and lists a pair both ways, which would count twice"
            raise InputError(source.at(1), cause, "call it `general`, or list one triangle")
        origin, destination = np.append(origin, destination[apart]), np.append(destination, origin[apart])
        weights = np.append(weights, weights[apart])
    return sparse.coo_array((weights, (origin.astype(np.int32), destination.astype(np.int32))), shape=(size, size))


def _by_column(size: int) -> tuple[np.ndarray, ...]:
    return np.divmod(np.arange(size * size), size)[::-1]


def _sizes(source: Source, line: int, words: list[str], listed: bool, mirrored: bool) -> tuple[int, int]:
    """The nodes, and the entries that follow."""
    if len(words) != 2 + listed or not all(re.fullmatch("[0-9]+", word) for word in words):
        wanted = "rows, columns and entries" if listed else "rows and columns"
        raise InputError(
            source.at(line), "the line of sizes is missing", f"put the numbers of {wanted} first, with no %"
        )
    size, columns, *entries = map(int, words)
    if size != columns or not size:
        cause = f"the matrix is not square: it is {size} × {columns}"
        raise InputError(source.at(line), cause, "give a row and a column for every node")
    count = entries[0] if listed else size * (size + 1) // 2 if mirrored else size * size
    require_room(size, count, source.at(line), "give a smaller matrix")
    return size, count


def _entries(
    source: Source, rows: Iterator[tuple[int, list[str]]], size: int, indices: int, valued: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each entry's row and column from 0, if it has them, and its value."""
    numbers, parts = NumberColumn(source, "weight", " "), [np.empty((0, indices), np.int64)]
    while block := list(itertools.islice(rows, _BLOCK_LINES)):
        if not indices:
            block = [(line, [word]) for line, words in block for word in words]
        for line, words in (row for row in block if len(row[1]) != indices + valued):
            cause = f"the entry '{' '.join(words):.60}' has {len(words)} numbers, not {indices + valued}"
            raise InputError(source.at(line), cause, "mend the entry, or the first line")
        cells = [word for _, words in block for word in words[:indices]]
        ends = np.array([int(word) if word.isdecimal() and len(word) < 12 else 0 for word in cells], np.int64)
        for bad in np.flatnonzero((ends < 1) | (ends > size))[:1]:
            cause = f"'{cells[bad]:.60}' is no row or column of this matrix"
            raise InputError(source.at(block[bad // 2][0]), cause, f"count them from 1 to {size:,}")
        parts.append(ends.reshape(len(block), indices) - 1)
        if valued:
            values = [words[-1].translate(_FORTRAN) if words[-1][-1].isdecimal() else words[-1] for _, words in block]
            numbers.add(values, [line for line, _ in block])
    ends = np.concatenate(parts)
    return ends, numbers.values() if valued else np.ones(len(ends))
