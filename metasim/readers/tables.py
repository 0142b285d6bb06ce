"""A table as people save it: titles, comments and blank rows around a header that may be absent."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from metasim.errors import InputError, listing, suggest
from metasim.readers.files import Source
from metasim.readers.headers import folded, names_role
from metasim.readers.numbers import MISSING, NumberColumn, is_number
from metasim.readers.rows import COMMENTS, Row, Typed, read_rows

_BLOCK_ROWS = 256  # few enough to be gone before the garbage collector looks, which would double the time
_SPREADSHEET_ERROR = re.compile(r"#(N/[AD]|[¡¿]?[A-Z/0]+[!?])")


def stripped(cells: Iterable[str]) -> list[str]:
    return [cell if isinstance(cell, Typed) else cell.strip() for cell in cells]


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and cells[0].startswith(COMMENTS) and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


class Table:
    """`roles` are the columns looked for, and the first `needed` of them tell a header from data.

    `given` is the user's `columns:`, where a column has a name or a number from 1.
    """

    def __init__(
        self,
        source: Source,
        roles: Sequence[str],
        needed: int,
        given: Mapping[str, str | None],
        rows: Iterator[Row] | None = None,
    ) -> None:
        self.source, self.roles, self.given = source, roles, given
        self.delimiter, self._rest = read_rows(source) if rows is None else ("", rows)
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

    def _matches(self, cells: list[str], role: str) -> list[int]:
        wanted = self.given.get(role)
        if wanted:
            exact = [i for i, name in enumerate(cells) if name == wanted]
            return exact or [i for i, name in enumerate(cells) if folded(name) == folded(wanted)]
        found = [i for i, name in enumerate(cells) if names_role(name, role)]
        return found or (self._matches(cells, "name") if role == "id" else [])

    def _is_header(self, cells: list[str], needed: int, follows_data: bool) -> bool:
        named = [role for role in self.roles if not (self.given.get(role) or "").isdigit()]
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
            if is_comment(cells):
                names = list(filter(None, [cells[0].lstrip("#%/ "), *cells[1:]]))
                names = names[0].split() if len(names) == 1 else names
            fits = len(names) == widest if is_comment(cells) else filled(names) >= min(widest, 2)
            if fits and self._is_header(names, needed, follows_data):
                return line, names
            if not is_comment(cells) and filled(cells) == widest:
                if any(map(is_number, cells)):
                    break
                follows_data = True
        return None

    def _after_header(self, head: list[Row], needed: int) -> list[Row]:
        """Set the header, and give the rows of data among the first ones."""
        data = [row for row in head if not is_comment(row[1])]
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
        if any(name and not name.isdigit() for name in self.given.values()):
            return True
        words = [i for i, cell in enumerate(first) if cell.lower() not in MISSING and not is_number(cell)]
        over_numbers = [i for i in words if rest and all(i < len(row) and is_number(row[i]) for row in rest)]
        return bool(over_numbers) and not any(map(is_number, first))

    def name(self, index: int) -> str:
        return self.header[index] if self.header and self.header[index] else str(index + 1)

    def find(self, role: str) -> int | None:
        """The column that the user or the header gives this role."""
        wanted = self.given.get(role, "")
        if wanted is None:
            return None
        matches = self._matches(self.header, role) if self.header else []
        where = self.source.at(self.header_line)
        if len(matches) > 1:
            cause = f"the {role} could be either of the columns {listing(map(self.name, matches))}"
            raise InputError(where, cause, f"name one, as in `columns: {{{role}: {self.name(matches[0])}}}`")
        if wanted and not matches:
            if re.fullmatch("[0-9]+", wanted) and 1 <= int(wanted) <= self.width:
                return int(wanted) - 1
            raise InputError(where, f"there is no column '{wanted}'", suggest(wanted, map(self.name, self.used)))
        return matches[0] if matches else None

    def require(self, role: str, position: int | None = None) -> int:
        """As `find`, but a table with no header has the role at `position` among its columns."""
        index = self.find(role)
        if index is None and self.header is None and position is not None and position < len(self.used):
            index = self.used[position]
        if index is None:
            names = listing(map(self.name, self.used))
            fix = f"name it, as in `columns: {{{role}: {self.name(self.used[-1])}}}`"
            fix += ", or set the `delimiter:`" if len(self.used) == 1 else ""
            raise InputError(self.source.at(self.header_line), f"no column is known as {role}: it has {names}", fix)
        return index

    def looks_numeric(self, index: int) -> bool:
        cells = [row[index] for _, row in self.head if index < len(row) and row[index].lower() not in MISSING]
        return bool(cells) and 2 * sum(map(is_number, cells)) > len(cells)

    def numbers(self, what: str, *, signed: bool = False, blank: float | None = None) -> NumberColumn:
        return NumberColumn(self.source, what, self.delimiter, signed=signed, blank=blank)

    def blocks(self, indices: Sequence[int]) -> Iterator[tuple[list[int], list[list[str]]]]:
        """The data, a block at a time: line numbers, and the cells of each column asked for."""
        rows, width = itertools.chain(self.head, self._rest), self.width
        while block := list(itertools.islice(rows, _BLOCK_ROWS)):
            kept = [
                row
                for row in block
                if (len(row[1]) == width and row[1][0][:1] not in "#%/ ") or self._mend(row[0], row[1])
            ]
            columns = [[cells[index] for _, cells in kept] for index in indices]
            if self.delimiter:
                columns = [list(map(str.strip, cells)) for cells in columns]
            if kept:
                yield [line for line, _ in kept], columns

    def _mend(self, line: int, cells: list[str]) -> bool:
        """Whether an unusual row is data. If so, bring it to the table's width."""
        cells[:] = stripped(cells)
        if not any(cells) or is_comment(cells):
            if filled(cells) >= len(self.used) > 1 and self.delimiter != " ":
                self.source.note("lines that start with #, % or // are skipped as comments")
            return False
        if any(cells[self.width :]):
            fix = "quote values that hold the delimiter, or set `delimiter:` or `skip_rows:`"
            cause = f"{len(cells)} values, where the table has {self.width} columns: '{' | '.join(cells):.100}'"
            raise InputError(self.source.at(line), cause, fix)
        cells += [""] * (self.width - len(cells))
        return True
