"""The cells of a worksheet."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from metasim.errors import InputError, listing
from metasim.readers.files import Source


class Uncalculated(str):
    """A formula whose value the file does not hold. Programs write such cells, and leave the sum to a spreadsheet."""

    def refuse(self, where: str) -> InputError:
        cause = f"the formula '{self:.60}' has never been calculated, so the file holds no value for it"
        return InputError(where, cause, "open the workbook in a spreadsheet program, recalculate it and save it")


def sheet_values(source: Source) -> Iterator[tuple[Any, ...]]:
    with source.binary() as file:
        source.check_zip(file)
        try:
            yield from _values(source, file)
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
            raise InputError(source.path, f"this is not a sound workbook: {error}", "save it again") from None


def _sheets(file: IO[bytes], *, formulas: bool) -> dict[str, Any]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
        book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
    for sheet in book.worksheets:
        sheet.reset_dimensions()
    return {sheet.title: sheet for sheet in book.worksheets}


def _values(source: Source, file: IO[bytes]) -> Iterator[tuple[Any, ...]]:
    sheets = _sheets(file, formulas=False)
    if source.format.sheet is None and len(sheets) > 1:
        sheets = {name: s for name, s in sheets.items() if any(map(any, s.iter_rows(values_only=True)))} or sheets
    name = source.choose(list(sheets), source.format.sheet, "sheet")
    if len(sheets) > 1:
        source.aside(f"the sheet {name} is read here, and not {listing(other for other in sheets if other != name)}")
    archive = zipfile.ZipFile(file)
    parts = [part for part in archive.namelist() if part.endswith(".xml")]
    if not any(re.search(rb"<(\w+:)?f[ >]", archive.read(part)) for part in parts if "worksheets/" in part):
        yield from sheets[name].iter_rows(values_only=True)
        return
    # XlsxWriter stores 0 for every formula, and asks that all be calculated on opening.
    books = (archive.read(part) for part in parts if part.endswith("workbook.xml"))
    stand_ins = any(re.search(rb'fullCalcOnLoad="(1|true)"', book) for book in books)

    def value(stored: Any, written: Any) -> Any:
        absent = (stored.value is None and stored.data_type != "str") or (stand_ins and stored.value == 0)
        formula = getattr(written.value, "text", written.value)
        return Uncalculated(formula) if absent and written.data_type == "f" else stored.value

    for stored, written in zip(sheets[name].iter_rows(), _sheets(file, formulas=True)[name].iter_rows(), strict=True):
        yield tuple(map(value, stored, written))
