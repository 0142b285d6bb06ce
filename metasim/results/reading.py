"""Opening a result file, and going through its variables in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from metasim.batch.grid import Grid
from metasim.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
COMPANIONS = ("_sem", "_low", "_high", "_quantile")
_BLOCK_VALUES = 1 << 19


def _locking(path: Path) -> bool | None:
    """No lock, since cluster file systems may have none. But HDF5 opens a file twice in one process only with the same
    setting, so a file that the user's own code holds open gets the default."""
    try:
        with h5py.File(path, "r", locking=False):
            return False
    except OSError:
        return None


def root_attributes(path: Path) -> dict[str, Any] | None:
    """None if this is no result of metasim's."""
    try:
        with h5py.File(path, "r", locking=_locking(path)) as file:
            return dict(file.attrs) if {"format_version", "experiment"} <= file.attrs.keys() else None
    except OSError:
        return None


def open_result(path: Path) -> xr.DataTree:
    """Its values are read when they are asked for."""
    import xarray as xr

    if not path.is_file():
        raise InputError(path, "there is no such result", "check the path, and that its run has finished")
    attributes = root_attributes(path)
    if attributes is None:
        raise InputError(
            path, "this is not a metasim result, or it is damaged", "name an .h5 file that `metasim run` wrote"
        )
    if attributes["format_version"] > FORMAT_VERSION:
        cause = f"its format is version {attributes['format_version']}, and this metasim reads up to {FORMAT_VERSION}"
        raise InputError(path, cause, "upgrade metasim")
    return xr.open_datatree(path, engine="h5netcdf", cache=False, driver_kwds={"locking": _locking(path)})


def runs_of(result: xr.DataTree) -> dict[str, xr.Dataset]:
    return {name: node.to_dataset() for name, node in result.children.items()}


def sweep_of(run: xr.Dataset) -> list[str]:
    return [axis for axis in run.attrs["sweep"].split(",") if axis]


def is_companion(run: xr.Dataset, name: str) -> bool:
    """Whether it is another variable's error or interval."""
    return any(name.endswith(ending) and name.removesuffix(ending) in run for ending in COMPANIONS)


def pieces(variable: xr.DataArray, most: int = _BLOCK_VALUES) -> Iterator[xr.DataArray]:
    """The variable in order, a box at a time."""
    leading = next(n for n in range(variable.ndim + 1) if math.prod(variable.shape[n:]) <= most)
    grid = Grid({str(axis): np.empty(variable.sizes[axis], bool) for axis in variable.dims[:leading]})
    for block in grid.blocks(most // max(1, math.prod(variable.shape[leading:]))):
        for box, _ in grid.slabs(block):
            yield variable[box].compute()


def warnings_of(result: xr.DataTree) -> list[str]:
    """What must be said wherever this result is shown."""
    warnings = ["QUICK PREVIEW: thinned grids and realizations"] if result.attrs.get("quick") else []
    return warnings + ([f"UNFINISHED: {result.attrs['unfinished']}"] if "unfinished" in result.attrs else [])


def modelled_notice(run: xr.Dataset) -> str:
    return f"{run.attrs['network']}: {run.attrs['modelled']}" if "modelled" in run.attrs else ""
