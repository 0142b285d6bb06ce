"""`where`: which rows of a table pass a test on its columns."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from metasim.errors import InputError, Place, suggest
from metasim.model.expressions import OPERATIONS, Expr, parse
from metasim.readers.dates import read_dates
from metasim.readers.headers import folded

if TYPE_CHECKING:
    from metasim.readers.tables import Table

_QUOTED = re.compile(r"\"([^\"]*)\"|'([^']*)'|(?<![\w.])([0-9]{4}-[0-9]{2}-[0-9]{2})(?![\w.])")
_TESTS = ("equal", "unequal", "less", "at_most")


def passing_lines(table: Table, formula: str) -> np.ndarray:
    """Whether each line passes, by its number. It reads the table to its end."""
    source, texts = table.source, dict[str, str]()
    place = Place(f"{source.path}, `where: {formula:.100}`")

    def stand_in(match: re.Match[str]) -> str:
        texts[name := f"_text{len(texts)}"] = match[match.lastindex or 0]
        return f" {name} "

    tree = parse(_QUOTED.sub(stand_in, formula), place, ())
    names = sorted({leaf.value for leaf in tree.find("name")} - texts.keys())
    if not names:
        raise InputError(place, "it tests no column", "write it as in `where: distance <= 4`")
    lines, columns = table.whole([_column(table, name, place) for name in names])
    cells = dict(zip(names, columns, strict=True))

    def side(node: Expr, read: Callable[[list[str]], np.ndarray]) -> np.ndarray:
        if node.op != "name":
            raise InputError(place, "text can only be compared with a column", 'write it as in `state == "North"`')
        return read([texts[node.value]] if node.value in texts else cells[node.value])

    def value(node: Expr) -> Any:
        quoted = [texts[arg.value] for arg in node.args if arg.op == "name" and arg.value in texts]
        if node.op in _TESTS and quoted:
            if re.fullmatch("[0-9]{4}-[0-9]{2}-[0-9]{2}", quoted[0]):
                sides = [side(arg, lambda own: read_dates(source, own, lines[: len(own)], None)) for arg in node.args]
            elif node.op in ("equal", "unequal"):
                sides = [side(arg, lambda own: np.array(own, dtype=object)) for arg in node.args]
            else:
                raise InputError(place, "text has no order", "compare it with == or !=")
            return OPERATIONS[node.op](*sides).astype(float)
        if node.op in OPERATIONS:
            return np.asarray(OPERATIONS[node.op](*map(value, node.args)), float)
        if node.op == "number":
            return node.value
        if node.value in texts:
            raise InputError(place, "text can only be compared with a column", 'write it as in `state == "North"`')
        numbers = table.numbers(node.value, signed=True, blank=np.nan)
        numbers.add(cells[node.value], lines)
        return numbers.values()

    with np.errstate(all="ignore"):
        passes = np.nan_to_num(value(tree)) != 0 if lines else np.zeros(0, bool)
    if not passes.any():
        raise InputError(place, f"none of the {len(lines):,} rows passes", "change the test")
    source.note(f"`where: {formula}` keeps {passes.sum():,} of {len(lines):,} rows")
    table.tested.update(_column(table, name, place) for name in names)
    by_line = np.zeros(lines[-1] + 1, bool)
    by_line[lines] = passes
    return by_line


def _column(table: Table, name: str, place: Place) -> int:
    known = {folded(table.name(index)): index for index in table.used if table.header and table.header[index]}
    if folded(name) in known:
        return known[folded(name)]
    if (numbered := re.fullmatch("column_?([0-9]+)", name.lower())) and 1 <= int(numbered[1]) <= table.width:
        return int(numbered[1]) - 1
    choices = known or [f"column{index + 1}" for index in table.used]
    raise InputError(place, f"there is no column '{name}'", f"{suggest(name, choices)} (text goes in quotes)")
