"""Numbers as people write them. A column is read both ways, with a decimal point and with a decimal comma,
and is refused if both readings are possible and differ."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from metasim.errors import InputError
from metasim.readers.files import Source
from metasim.readers.rows import Typed
from metasim.readers.sheets import Uncalculated

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-", "?", "nd", "n.d."})
SUPPRESSED = re.compile(r"(<=?|≤)\s*[0-9]+([.,][0-9]+)?\s*%?|\*+|[xXcCsS]|\[[xXcCsS]\]|\([xXdDsS]\)|(?i:suppressed)")
_GAPS = " \u00a0\u202f\u2009'’"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands}{_GAPS}][0-9]{{3}})+"
    body = rf"(?:(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[-+]?[0-9]+)?"
    return re.compile(rf"[-+−]?(?:{body}(?:\s?%)?|inf|infinity|∞)", re.IGNORECASE)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    mark: str.maketrans({mark: ".", "−": "-", "∞": "inf"} | dict.fromkeys(other + _GAPS + "%", None))
    for mark, other in (".,", ",.")
}
_ORDINARY = re.compile(r"[-+0-9.eE]*")


def read_number(cell: str, mark: str) -> float | None:
    if isinstance(cell, Typed):
        return float(cell)
    if not _PATTERNS[mark].fullmatch(cell):
        return None
    return float(cell.translate(_PLAIN[mark])) / (100 if cell[-1] == "%" else 1)


def is_number(cell: str) -> bool:
    return any(read_number(cell, mark) is not None for mark in ".,")


def stands_for_number(cell: str) -> bool:
    """Also where the value is withheld, or has not been worked out. A letter alone is more often a category."""
    return is_number(cell) or isinstance(cell, Uncalculated) or bool(SUPPRESSED.fullmatch(cell) and not cell.isalpha())


class NumberColumn:
    """Takes a column's cells block by block, and gives its values at the end."""

    def __init__(
        self,
        source: Source,
        what: str,
        delimiter: str,
        *,
        signed: bool = False,
        blank: float | None = None,
        blank_fix: str = "give a number, 0 if there is none",
    ) -> None:
        """`blank` stands for a missing value; without it, one is refused."""
        self.blank_fix, self.units = blank_fix, dict[bool, tuple[int, str]]()  # the first cell with % and without
        self.source, self.what, self.delimiter, self.signed, self.blank = source, what, delimiter, signed, blank
        given = {"point": ".", "comma": ","}.get(source.format.decimal or "", source.format.decimal)
        self.readings: dict[str, list[np.ndarray]] = {mark: [] for mark in given or ".,"}
        self.ruled_out = ""
        self.doubt: tuple[int, str] | None = None

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        joined = "".join(cells)
        ordinary = None
        if _ORDINARY.fullmatch(joined):
            try:
                ordinary = np.fromiter(map(float, cells), np.float64, len(cells))
            except ValueError:
                ordinary = None
        self._check_units(cells, lines, "%" in joined)
        block: dict[str, np.ndarray] = {}
        failures: dict[str, int] = {}
        for mark in self.readings:
            if ordinary is not None and (mark == "." or "." not in joined):
                block[mark] = ordinary
            elif isinstance(values := self._read(cells, lines, mark), int):
                failures[mark] = values
            else:
                block[mark] = values
        if not block:
            raise self._unreadable(cells, lines, failures)
        for mark, index in failures.items():
            del self.readings[mark]
            self.ruled_out = f"'{cells[index]}' on line {lines[index]}"
        for mark, values in block.items():
            self.readings[mark].append(values)
        self._check_range(next(iter(block.values())), cells, lines)
        if len(block) == 2 and not self.doubt and len(differ := np.flatnonzero(abs(block["."] - block[","]) > 0)):
            self.doubt = lines[differ[0]], cells[differ[0]]

    def _check_units(self, cells: Sequence[str], lines: Sequence[int], percentages: bool) -> None:
        for cell, line in zip(cells, lines, strict=False) if percentages or False not in self.units else ():
            if cell.endswith("%") not in self.units and (read_number(cell, ".") or read_number(cell, ",")):
                self.units[cell.endswith("%")] = line, cell
        if len(self.units) == 2:
            (first, one), (line, other) = sorted(self.units.values())
            cause = f"the {self.what} '{other}' and '{one}' on line {first} are not both percentages"
            raise InputError(self.source.at(line), cause, "write % in every cell, or in none")

    def _read(self, cells: Sequence[str], lines: Sequence[int], mark: str) -> np.ndarray | int:
        """The values, or the index of the first cell that is no number with this decimal mark."""
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            value = read_number(cell, mark)
            if value is None and cell.lower() in MISSING:
                if self.blank is None or (cell and self.blank == 0):
                    found = f" ('{cell}')" if cell else ""
                    cause = f"the {self.what} is missing{found}"
                    raise InputError(self.source.at(lines[index]), cause, self.blank_fix)
                value = self.blank
            elif value is None and SUPPRESSED.fullmatch(cell):
                value = self.source.format.suppressed
            if value is None:
                return index
            values[index] = value
        return values

    def _unreadable(self, cells: Sequence[str], lines: Sequence[int], failures: dict[str, int]) -> InputError:
        first, last = min(failures.values()), max(failures.values())
        where, cell = self.source.at(lines[last]), cells[last]
        if isinstance(cell, Uncalculated):
            return cell.refuse(where)
        if SUPPRESSED.fullmatch(cell):
            fix = "say what such cells stand for with `suppressed: NUMBER`"
            return InputError(where, f"the {self.what} '{cell}' is withheld", fix)
        if not is_number(cell):
            return InputError(where, f"the {self.what} '{cell:.60}' is not a number", "write a plain number")
        other = f"'{cells[first]}' on line {lines[first]}" if first < last else self.ruled_out or "`decimal:`"
        cause = f"the {self.what} '{cell}' has another decimal mark than {other}"
        return InputError(where, cause, "use one decimal mark throughout")

    def _check_range(self, values: np.ndarray, cells: Sequence[str], lines: Sequence[int]) -> None:
        bad = np.flatnonzero(np.isinf(values) | ((values < 0) & (not self.signed)))
        if len(bad):
            fault = "infinite" if np.isinf(values[bad[0]]) else "negative"
            cause = f"the {self.what} '{cells[bad[0]]}' is {fault}"
            raise InputError(self.source.at(lines[bad[0]]), cause, "give a finite number, 0 or more")

    def values(self) -> np.ndarray:
        if len(self.readings) == 2 and self.doubt:
            line, cell = self.doubt
            if self.delimiter != "," or "," not in cell:
                point, comma = (f"{read_number(cell, mark):g}" for mark in ".,")
                cause = f"the {self.what} '{cell}' is ambiguous: it may mean {point} or {comma}"
                fix = f'add `decimal: "."` for {point}, or `decimal: ","` for {comma}'
                raise InputError(self.source.at(line), cause, fix)
            self.source.note(f"the comma in '{cell}' (line {line}) separates thousands; `decimal:` says otherwise")
        return np.concatenate([np.empty(0), *next(iter(self.readings.values()))])


class AddedColumns:
    """Several columns of numbers that count as one. Its cells are `Joined`."""

    def __init__(self, columns: list[NumberColumn]) -> None:
        self.columns = columns

    def add(self, cells: Sequence[Any], lines: Sequence[int]) -> None:
        for position, column in enumerate(self.columns):
            column.add([cell.parts[position] for cell in cells], lines)

    def values(self) -> np.ndarray:
        return np.sum([column.values() for column in self.columns], axis=0)
