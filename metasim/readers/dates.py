"""Dates as people write them. A column is refused if it reads both day first and month first."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np

from metasim.errors import InputError
from metasim.readers.files import Source
from metasim.readers.headers import folded

_MONTH_NAMES = ("jan ene", "feb", "mar", "apr abr", "may", "jun", "jul", "aug ago", "sep set", "oct", "nov", "dec dic")
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_CLOCK = re.compile(r"[T ]+[0-9]{1,2}:[0-9]{2}.*$")


def read_date(cell: str, day_first: bool) -> datetime.date | None:
    text = _CLOCK.sub("", cell)
    numbers = re.findall("[0-9]+", text)
    # In `martes 3 de marzo` the month comes last.
    months = [_MONTHS[word[:3]] for word in re.findall("[a-z]+", folded(text)) if word[:3] in _MONTHS][-1:]
    if re.fullmatch("[0-9]{5}", text) and 20_000 < int(text) < 80_000:  # a spreadsheet's day number
        return datetime.date(1899, 12, 30) + datetime.timedelta(int(text))
    if re.fullmatch("[0-9]{8}", text):
        numbers = [text[:4], text[4:6], text[6:]]
    if len(numbers) + len(months) != 3 or max(map(len, numbers)) > 4:
        return None
    parts = [int(number) for number in numbers]
    if len(numbers[0]) == 4:
        year, month, day = parts[0], *months, *parts[1:]
    elif months:
        (day, year), month = parts, months[0]
    else:
        day, month, year = parts if day_first else (parts[1], parts[0], parts[2])
    try:
        return datetime.date(year + (year < 100) * (2000 if year < 70 else 1900), month, day)
    except ValueError:
        return None


def read_dates(source: Source, cells: Sequence[str], lines: Sequence[int], order: str | None) -> np.ndarray:
    distinct = dict(zip(reversed(cells), reversed(lines), strict=True))  # each with its first line
    orders = [order == "day_first"] if order else [True, False]
    readings = [{cell: read_date(cell, day_first) for cell in distinct} for day_first in orders]
    sound = [reading for reading in readings if all(reading.values())]
    if not sound:
        faults = [min((distinct[cell], cell) for cell in reading if not reading[cell]) for reading in readings]
        line, cell = max(faults)
        raise InputError(source.at(line), f"'{cell:.60}' is not a date like the others", "write it as 2020-03-15")
    if differing := [(line, cell) for cell, line in distinct.items() if sound[0][cell] != sound[-1][cell]]:
        line, cell = min(differing)
        cause = f"the date '{cell}' is ambiguous: it may mean {sound[0][cell]} or {sound[-1][cell]}"
        raise InputError(source.at(line), cause, "add `dates: day_first` or `dates: month_first`")
    return np.array([sound[0][cell] for cell in cells], dtype="datetime64[D]")
