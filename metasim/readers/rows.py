"""The rows of a delimited file, a worksheet or a netCDF file, as text with their line numbers."""

from __future__ import annotations

import csv
import datetime
import itertools
import math
import re
import shlex
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from typing import Any

from metasim.errors import InputError
from metasim.readers.files import Source
from metasim.readers.kinds import refuse_other_kinds
from metasim.readers.netcdf import NETCDF_SUFFIXES, netcdf_values
from metasim.readers.sheets import Uncalculated, sheet_values

Row = tuple[int, list[str]]
COMMENTS = ("#", "%", "//")
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Typed(str):
    """A number that its file stores as a number, so its decimal mark is beyond doubt."""


def cell_text(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return "" if value is None else str(value)
    if isinstance(value, Uncalculated):
        return value
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, int | float):
        return Typed(int(value) if isinstance(value, float) and value.is_integer() else value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).strip()


def read_rows(source: Source) -> tuple[str, Generator[Row]]:
    """The delimiter (empty for a worksheet) and every row, blank ones and comments included."""
    if source.suffix in (".xlsx", ".xlsm"):
        rows = _typed_rows(source, sheet_values(source))
    else:
        rows = _typed_rows(source, netcdf_values(source)) if source.suffix in NETCDF_SUFFIXES else _text_rows(source)
    _, (delimiter,) = next(rows)
    return delimiter, rows


def _typed_rows(source: Source, rows: Iterable[tuple[Any, ...]]) -> Generator[Row]:
    yield 0, [""]
    for line, values in enumerate(rows, 1):
        if line > source.format.skip_rows:
            yield line, [cell_text(value) for value in values]


def _text_rows(source: Source) -> Generator[Row]:
    refuse_other_kinds(source)
    with source.text() as file:
        skipped = sum(1 for _ in itertools.islice(file, source.format.skip_rows))
        head, size = [], 0
        for text in file:
            head.append(text)
            if len(head) > 200 or ((size := size + len(text)) > 1 << 20 and len(head) > 10):
                break
        delimiter = source.format.delimiter
        if head and (hint := re.fullmatch(r'"?sep=(.)"?\n', head[0])):  # as Excel writes and reads it
            delimiter, head[0] = delimiter or hint[1], "\n"
        delimiter = _NAMED_DELIMITERS.get(delimiter, delimiter) if delimiter else _sniff(head, source.format.comments)
        if len(delimiter) != 1 or delimiter in '"\n\r':
            raise InputError(source.path, f"'{delimiter}' cannot be a delimiter", "give one character, tab or space")
        yield 0, [delimiter]
        line = skipped
        try:
            for line, cells in _split(itertools.chain(head, file), delimiter, skipped, source.format.comments):
                yield line, cells
        except csv.Error as error:
            raise InputError(source.at(line + 1), f"bad quoting: {error}", "close each quotation mark") from None


def _split(lines: Iterable[str], delimiter: str, skipped: int = 0, comments: bool = True) -> Iterator[Row]:
    if delimiter == " ":
        for line, text in enumerate(lines, skipped + 1):
            yield line, _split_quoted(text) if '"' in text else text.split()
        return
    # A stray quotation mark in a comment must not swallow the lines after it.
    plain = (text.replace('"', "") if comments and text[0] in "#%" else text for text in lines)
    reader = csv.reader(plain, delimiter=delimiter, skipinitialspace=True)
    line = skipped
    for cells in reader:
        if skipped + reader.line_num > line + 20:
            raise csv.Error("a quoted value runs on for many lines")
        yield line + 1, cells
        line = skipped + reader.line_num


def _split_quoted(text: str) -> list[str]:
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.quotes, lexer.escape, lexer.commenters = True, '"', "", ""
    try:
        return list(lexer)
    except ValueError:
        return text.split()


def _sniff(head: list[str], comments: bool) -> str:
    """The delimiter that gives the most lines the same number of cells. The rarer mark wins a tie."""
    lines = [text for text in head if text.strip() and not (comments and text.lstrip().startswith(COMMENTS))]
    # Commas that only ever stand between digits, in lines with blanks, are inside numbers.
    in_numbers = all(len(text.split()) > 1 and not re.search(r"\D,|,\D", text) for text in lines)
    scores = {}
    for delimiter in "\t;| " if in_numbers else "\t;,| ":
        try:
            widths = Counter(len(cells) for _, cells in _split(lines, delimiter) if len(cells) > 1)
        except csv.Error:
            widths = Counter({2: sum(delimiter in text for text in lines)})
        if not widths or not (agreeing := widths.most_common(1)[0][1]):
            continue
        # Blanks and commas also occur inside cells, so they must do clearly better than a rarer mark.
        scores[delimiter] = agreeing * {" ": 0.6, ",": 0.7}.get(delimiter, 1.0)
    return max(scores, key=lambda delimiter: scores[delimiter], default=",")
