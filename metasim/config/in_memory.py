"""A DataFrame or an array from Python, as the file that would hold it, so that it is read and hashed as files are."""

from __future__ import annotations

import hashlib
import io
from typing import Any

from metasim.config.fields import Mistake

_CSV = {"encoding": "utf-8", "delimiter": ",", "decimal": ".", "comments": False}


def is_table(value: Any) -> bool:
    return hasattr(value, "to_csv")


def is_array(value: Any) -> bool:
    return not is_table(value) and (hasattr(value, "tocsr") or hasattr(value, "__array__"))


def as_file(value: Any) -> tuple[dict[str, Any], bytes]:
    """The keys that read it, among them a name made from its content, and that content."""
    keys: dict[str, Any] = {}
    if is_table(value):
        (header, content), name = _csv(value), "table-{}.csv"
        keys = _CSV | {"header": header}
    else:
        content, name = _saved(value), "matrix-{}.npz" if hasattr(value, "tocsr") else "matrix-{}.npy"
    return keys | {"file": name.format(hashlib.sha256(content).hexdigest()[:16])}, content


def _csv(table: Any) -> tuple[bool, bytes]:
    import pandas as pd

    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    if table.columns.nlevels > 1:
        raise Mistake("the DataFrame's columns have several levels", "give each column one name")
    index, named = table.index, any(name is not None for name in table.index.names)
    numbered = pd.api.types.is_integer_dtype(index) and not named
    counted = numbered and index.equals(pd.RangeIndex(len(index)))
    alike = len(index) == table.shape[1] and set(map(str, index)) == set(map(str, table.columns))
    bare = isinstance(table.columns, pd.RangeIndex) and table.columns.equals(pd.RangeIndex(table.shape[1]))
    header = not (bare and numbered and (counted or not alike))
    if header and (alike or (numbered and not counted and pd.api.types.is_integer_dtype(table.columns))):
        table = table.reset_index(names="")  # a matrix
    elif named:
        table = table.reset_index(level=[name for name in index.names if name not in (None, *table.columns)])
    elif not numbered and index.nlevels == 1:
        name = "date" if index.inferred_type in ("datetime64", "date", "period") else "id"
        table = table if name in table.columns else table.reset_index(names=name)
    elif not numbered:
        raise Mistake("the levels of the DataFrame's index have no names", "name them, or make them columns")
    text = table.to_csv(index=False, header=header, lineterminator="\n", float_format=_number)
    return header, text.encode()


def _number(value: float) -> str:
    """pandas turns ids into floats wherever one is missing."""
    return repr(float(value)).removesuffix(".0")


def _saved(array: Any) -> bytes:
    import numpy as np
    from scipy import sparse

    file = io.BytesIO()
    if hasattr(array, "tocsr"):
        sparse.save_npz(file, sparse.csr_array(array), compressed=False)
    elif np.ma.is_masked(array) or (array := np.asarray(array)).dtype.kind not in "fiub":
        raise Mistake("the array holds other things than numbers", "give a matrix of numbers, or a DataFrame")
    else:
        np.save(file, np.ascontiguousarray(array), allow_pickle=False)
    return file.getvalue()
