"""A table as people save it: titles, comments and blank rows around a header that may be absent."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from metasim.config.network import Columns
from metasim.errors import InputError, listing, suggest
from metasim.readers.files import Source
from metasim.readers.filters import passing_lines
from metasim.readers.headers import folded, may_name_role, names_role
from metasim.readers.numbers import MISSING, AddedColumns, NumberColumn, is_number, stands_for_number
from metasim.readers.rows import COMMENTS, Row, Typed, read_rows
from metasim.readers.sheets import Uncalculated

_BLOCK_ROWS = 256  # few enough to be gone before the garbage collector looks, which would double the time
_SPREADSHEET_ERROR = re.compile(r"#(N/[AD]|[¡¿]?[A-Z/0]+[!?])")


class Joined(str):
    """The cells of several columns that have one role."""

    parts: tuple[str, ...]

    @classmethod
    def of(cls, *parts: str) -> Joined:
        joined = cls("".join(parts))
        joined.parts = parts
        return joined


def stripped(cells: Iterable[str]) -> list[str]:
    return [cell if isinstance(cell, Typed | Uncalculated) else cell.strip() for cell in cells]


def is_comment(source: Source, cells: Sequence[str]) -> bool:
    marked = source.format.comments and bool(cells) and cells[0].startswith(COMMENTS)
    return marked and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _named(cells: Sequence[str], wanted: str) -> list[int]:
    exact = [i for i, name in enumerate(cells) if name == wanted]
    return exact or [i for i, name in enumerate(cells) if folded(name) == folded(wanted)]


class Table:
    """`roles` are the columns looked for, and the first `needed` of them tell a header from data.

    `given` is the user's `columns:`, where a column has a name or a number from 1. The file's own go over it. A role of
    several columns gets an index past the table's width.
    """

    def __init__(
        self,
        source: Source,
        roles: Sequence[str],
        needed: int,
        given: Columns,
        rows: Sequence[Row] | None = None,
    ) -> None:
        self.source, self.roles, self.given = source, roles, {**given, **source.columns}
        self.tested: set[int] = set()  # by `where`
        self._joined: list[list[int]] = []
        self._passing = None
        self._start(needed, rows)
        if source.format.where:
            passing = passing_lines(self, source.format.where)
            self._start(needed, rows)
            self._passing = passing

    def _start(self, needed: int, rows: Sequence[Row] | None) -> None:
        """Find the header and the width, and get ready to give the data from its first row."""
        source = self.source
        self.delimiter, self._rest = read_rows(source) if rows is None else ("", iter(rows))
        head = [(line, stripped(cells)) for line, cells in itertools.islice(self._rest, 100)]
        self.header: list[str] | None = None
        self.header_line = 0
        self.head = self._after_header([row for row in head if any(row[1])], needed)
        if not self.head and self.header is None:
            raise InputError(source.path, "it holds no rows of data", "check the file, and its `sheet:`")
        rows_used = [cells for _, cells in self.head] + [self.header or []]
        self.used = sorted({index for cells in rows_used for index, cell in enumerate(cells) if cell})
        if self.header:
            self.width: int = max(index for index, name in enumerate(self.header) if name) + 1
        else:
            lengths = (max(i for i, cell in enumerate(cells) if cell) + 1 for _, cells in self.head)
            self.width = max(Counter(lengths).items(), key=lambda entry: entry[::-1])[0]
        self.used = [index for index in self.used if index < self.width]
        start = self.header_line or (self.head[0][0] if self.head else 0)
        for line, cells in head:
            if is_comment(source, cells) and (line > start or self.header is None):
                self._note_comment(cells, before_data=line < start)

    def _note_comment(self, cells: list[str], before_data: bool = False) -> None:
        """Where it could be a row whose first label starts with such a mark."""
        attached = bool(re.match(r"(#|%|//)\w", cells[0]))
        if filled(cells) >= len(self.used) > 1 and (attached or (self.delimiter != " " and not before_data)):
            self.source.note("lines that start with #, % or // are skipped as comments; `comments: false` reads them")

    def _wanted(self, role: str) -> list[str]:
        wanted = self.given.get(role) or []
        return [wanted] if isinstance(wanted, str) else wanted

    def _matches(self, cells: list[str], role: str) -> list[int]:
        if wanted := self._wanted(role):
            return _named(cells, wanted[0])
        found = [i for i, name in enumerate(cells) if names_role(name, role)]
        found = found or [i for i, name in enumerate(cells) if may_name_role(name, role)]
        return found or (self._matches(cells, "name") if role == "id" else [])

    def _is_header(self, cells: list[str], needed: int, follows_data: bool) -> bool:
        named = [role for role in self.roles if not "".join(self._wanted(role)).isdigit()]
        found = {role: match[0] for role in named if (match := self._matches(cells, role))}
        if any(role not in found for role in self.roles[:needed]):
            return False
        # Single letters are labels too: `a,d,5` is a link, and so is `i,j` after other links.
        in_words = any(len(cells[index]) > 1 for index in found.values())
        return in_words or not (follows_data or any(map(is_number, cells)))

    def _known_header(self, head: list[Row], needed: int, widest: int) -> Row | None:
        """A row or comment that names the needed columns, before any row of numbers."""
        follows_data = False
        for line, cells in head[:30]:
            names = cells
            if commented := is_comment(self.source, cells):
                names = list(filter(None, [cells[0].lstrip("#%/ "), *cells[1:]]))
                names = names[0].split() if len(names) == 1 else names
            fits = len(names) == widest if commented else filled(names) >= min(widest, 2)
            if fits and self._is_header(names, needed, follows_data):
                return line, names
            if not commented and filled(cells) == widest:
                if any(map(is_number, cells)):
                    break
                follows_data = True
        return None

    def _after_header(self, head: list[Row], needed: int) -> list[Row]:
        """Set the header, and give the rows of data among the first ones."""
        data = [row for row in head if not is_comment(self.source, row[1])]
        widest = max((filled(cells) for _, cells in data), default=0)
        if self.source.format.header is not False and (known := self._known_header(head, needed, widest)):
            self.header_line, self.header = known
            self._note_titles([row for row in data if row[0] < self.header_line])
            return [row for row in data if row[0] > self.header_line]

        def is_title(row: Row) -> bool:
            return widest > 1 and filled(row[1]) == 1 and not any(map(is_number, row[1]))

        titles = list(itertools.takewhile(is_title, data[:-1]))
        self._note_titles(titles)
        data = data[len(titles) :]
        if data and self._starts_with_names(data):
            (self.header_line, self.header), data = data[0], data[1:]
        return data

    def _note_titles(self, rows: list[Row]) -> None:
        if rows:
            self.source.note(f"skipped as a title: line {listing(line for line, _ in rows)}")

    def _starts_with_names(self, data: list[Row]) -> bool:
        if self.source.format.header is not None:
            return self.source.format.header
        first, rest = data[0][1], [cells for _, cells in data[1:]]
        if any(not name.isdigit() for role in self.given for name in self._wanted(role)):
            return True
        words = [i for i, cell in enumerate(first) if cell.lower() not in MISSING and not is_number(cell)]
        over_numbers = [i for i in words if rest and all(i < len(row) and is_number(row[i]) for row in rest)]
        return bool(over_numbers) and not any(map(is_number, first))

    def name(self, index: int) -> str:
        if index >= self.width:
            return " + ".join(map(self.name, self.parts(index)))
        return self.header[index] if self.header and self.header[index] else str(index + 1)

    def find(self, role: str) -> int | None:
        """The column that the user or the header gives this role."""
        if self.given.get(role, "") is None:
            return None
        indices = [self._one(role, wanted) for wanted in self._wanted(role)]
        if len(indices) > 1:
            self._joined += [indices] * (indices not in self._joined)
            return self.width + self._joined.index(indices)
        return next(iter(indices or self._only(role, self._matches(self.header or [], role))), None)

    def _only(self, role: str, matches: list[int]) -> list[int]:
        if len(matches) > 1:
            cause = f"the {role} could be either of the columns {listing(map(self.name, matches))}"
            raise InputError(self.source.at(self.header_line), cause, f"name one, as in `columns: {{{role}: COLUMN}}`")
        return matches

    def _one(self, role: str, wanted: str) -> int:
        if matches := self._only(role, _named(self.header or [], wanted)):
            return matches[0]
        if (numbered := re.fullmatch("(?:column)?([0-9]+)", wanted)) and 1 <= int(numbered[1]) <= self.width:
            return int(numbered[1]) - 1
        fix = suggest(wanted, map(self.name, self.used))
        raise InputError(self.source.at(self.header_line), f"there is no column '{wanted}'", fix)

    def parts(self, index: int) -> list[int]:
        return self._joined[index - self.width] if index >= self.width else [index]

    def require(self, role: str, position: int | None = None) -> int:
        """As `find`, but a table with no header has the role at `position` among its columns."""
        index = self.find(role)
        if index is None and self.header is None and position is not None and position < len(self.used):
            index = self.used[position]
        if index is None:
            names = listing(map(self.name, self.used))
            fix = f"name it, as in `columns: {{{role}: COLUMN}}`"
            fix += ", or set the `delimiter:`" if len(self.used) == 1 else ""
            raise InputError(self.source.at(self.header_line), f"no column is known as {role}: it has {names}", fix)
        return index

    def looks_numeric(self, index: int) -> bool:
        cells = [row[index] for _, row in self.head if index < len(row) and row[index].lower() not in MISSING]
        return bool(cells) and 2 * sum(map(stands_for_number, cells)) > len(cells)

    def unused(self, *indices: int | None) -> list[int]:
        """The columns beside these, and beside those that `where` tests."""
        read = {part for index in indices if index is not None for part in self.parts(index)} | self.tested
        return [index for index in self.used if index not in read]

    def names(self, indices: Iterable[int]) -> str:
        return listing(self.header[i] if self.header and self.header[i] else f"column{i + 1}" for i in indices)

    def numbers(self, what: str, index: int | None = None, **options: Any) -> NumberColumn | AddedColumns:
        """A reader for the cells of a column."""
        columns = [NumberColumn(self.source, what, self.delimiter, **options) for _ in self.parts(index or 0)]
        return AddedColumns(columns) if len(columns) > 1 else columns[0]

    def whole(self, indices: Sequence[int]) -> tuple[list[int], list[list[str]]]:
        """As `blocks`, all at once."""
        lines, columns = list[int](), [list[str]() for _ in indices]
        for own_lines, own in self.blocks(indices):
            lines += own_lines
            for column, cells in zip(columns, own, strict=True):
                column += cells
        return lines, columns

    def blocks(self, indices: Sequence[int]) -> Iterator[tuple[list[int], list[list[str]]]]:
        """The data, a block at a time: line numbers, and the cells of each column asked for."""
        rows, width = itertools.chain(self.head, self._rest), self.width
        while block := list(itertools.islice(rows, _BLOCK_ROWS)):
            kept = [
                row
                for row in block
                if (len(row[1]) == width and row[1][0][:1] not in "#%/ ") or self._mend(row[0], row[1])
            ]
            if self._passing is not None:
                kept = [row for row in kept if self._passing[row[0]]]
            if kept:
                yield [line for line, _ in kept], [self._cells(kept, index) for index in indices]

    def _cells(self, rows: list[Row], index: int) -> list[str]:
        if index >= self.width:
            return list(map(Joined.of, *(self._cells(rows, part) for part in self.parts(index))))
        cells = [own[index] for _, own in rows]
        return list(map(str.strip, cells)) if self.delimiter else cells

    def _mend(self, line: int, cells: list[str]) -> bool:
        """Whether an unusual row is data. If so, bring it to the table's width."""
        cells[:] = stripped(cells)
        if not any(cells) or is_comment(self.source, cells):
            self._note_comment(cells or [""])
            return False
        if any(cells[self.width :]):
            fix = "quote values that hold the delimiter, or set `delimiter:` or `skip_rows:`"
            cause = f"{len(cells)} values, where the table has {self.width} columns: '{' | '.join(cells):.100}'"
            raise InputError(self.source.at(line), cause, fix)
        cells += [""] * (self.width - len(cells))
        return True
