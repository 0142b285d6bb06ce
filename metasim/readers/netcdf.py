"""A netCDF file as a long table: a column for each dimension and variable, and a row for each cell."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator
from typing import Any

from metasim.errors import InputError, listing
from metasim.readers.files import Source
from metasim.resources import require_memory

NETCDF_SUFFIXES = (".nc", ".nc4")
_CELL_BYTES = 100


def netcdf_values(source: Source) -> Iterator[tuple[Any, ...]]:
    """The header, and then the rows."""
    import xarray as xr

    with source.binary() as file:
        content = io.BytesIO(file.read())
    try:
        classic = content.getvalue().startswith(b"CDF")
        with xr.open_dataset(content, engine="scipy" if classic else "h5netcdf", decode_timedelta=False) as data:
            table = _long(source, data)
    except InputError:
        raise
    except Exception as error:  # xarray passes on whatever its readers raise
        raise InputError(source.path, f"this is not a sound netCDF file: {error}", "save it again") from None
    yield tuple(source.renamed.get(name, name) for name in map(str, table.columns))
    columns = [table[name].tolist() for name in table.columns]
    yield from zip(*([c.decode() if isinstance(c, bytes) else c for c in column] for column in columns), strict=True)


def _long(source: Source, data: Any) -> Any:
    """Only variables with the same dimensions share a table: any other would be repeated, and so counted again."""
    if not data.data_vars:
        raise InputError(source.path, "it holds no variables", "check the file")
    names = list(map(str, data.data_vars))
    largest = max(names, key=lambda name: data[name].size)
    dims = data[source.choose(names, source.format.member or largest, "member")].dims
    if others := [name for name in names if set(data[name].dims) != set(dims)]:
        source.aside(f"not used, since their dimensions differ: {listing(others)}; `member:` names one to read")
    rows = math.prod(data.sizes[dim] for dim in dims)
    require_memory(_CELL_BYTES * rows * (len(names) + len(dims)), source.at(), f"{rows:,} rows", "save a part of it")
    return data[[name for name in names if name not in others]].to_dataframe(dim_order=dims).reset_index()
