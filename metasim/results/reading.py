"""Opening a result file, and going through its variables in bounded memory."""

from __future__ import annotations

import contextlib
import math
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from metasim.batch.grid import Grid
from metasim.errors import InputError
from metasim.results.seal import seal_of

if TYPE_CHECKING:
    import xarray as xr

    from metasim.results.stored import StoredResult, StoredRun

FORMAT_VERSION = 2
COMPANIONS = ("_sem", "_low", "_high", "_quantile", "_each")
_DAMAGE = (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError)
BLOCK_VALUES = 1 << 19


def _locking(path: Path) -> bool | None:
    """No lock, since cluster file systems may have none. But HDF5 opens a file twice in one process only with the same
    setting, so a file that the user's own code holds open gets the default."""
    try:
        with h5py.File(path, "r", locking=False):
            return False
    except OSError:
        return None


def root_attributes(path: Path) -> dict[str, Any] | None:
    """None if this is no result of metasim's, or a damaged one."""
    try:
        if seal_of(path) == "damaged":
            return None
        with h5py.File(path, "r", locking=_locking(path)) as file:
            return dict(file.attrs) if {"format_version", "experiment"} <= file.attrs.keys() else None
    except _DAMAGE:
        return None


def _damaged(path: Path, sign: object) -> InputError:
    return InputError(path, f"this result is damaged: {sign}", "restore it from a copy, or run its experiment again")


@contextlib.contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    """For what HDF5 raises while it reads a result that its seal could not vouch for."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        frames = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
        if not any(name.startswith(("h5py", "h5netcdf")) for name in frames):
            raise
        raise _damaged(path, f"{error!s:.100}") from None


def checked_locking(path: Path) -> bool | None:
    """How to lock this file. It refuses one that is not a result of a known format."""
    if not path.is_file():
        raise InputError(path, "there is no such result", "check the path, and that its run has finished")
    if seal_of(path) == "damaged":
        raise _damaged(path, "its checksum is wrong")
    attributes = root_attributes(path)
    if attributes is None:
        raise InputError(
            path, "this is not a metasim result, or it is damaged", "name an .h5 file that `metasim run` wrote"
        )
    if attributes["format_version"] > FORMAT_VERSION:
        cause = f"its format is version {attributes['format_version']}, and this metasim reads up to {FORMAT_VERSION}"
        raise InputError(path, cause, "upgrade metasim")
    return _locking(path)


def open_result(path: Path) -> xr.DataTree:
    """Its values are read when they are asked for."""
    import xarray as xr

    with naming_damage(path):
        return xr.open_datatree(path, engine="h5netcdf", cache=False, driver_kwds={"locking": checked_locking(path)})


def runs_of(result: xr.DataTree) -> dict[str, xr.Dataset]:
    return {name: node.to_dataset() for name, node in result.children.items()}


def sweep_of(run: xr.Dataset | StoredRun) -> list[str]:
    return [axis for axis in run.attrs["sweep"].split(",") if axis]


def has_realizations(run: xr.Dataset | StoredRun, name: str) -> bool:
    if f"{name}_each" not in run:
        return False
    each: Any = run[f"{name}_each"]
    return "realization" in (each.dims if hasattr(each, "dims") else each.axes)


def is_companion(run: xr.Dataset | StoredRun, name: str) -> bool:
    """Whether it is another variable's error, interval or realizations."""
    if name.endswith("_each"):  # a user's own variable may end so
        return name.removesuffix("_each") in run and has_realizations(run, name.removesuffix("_each"))
    return any(name.endswith(ending) and name.removesuffix(ending) in run for ending in COMPANIONS)


def boxes(shape: tuple[int, ...], most: int = BLOCK_VALUES) -> Iterator[tuple[slice, ...]]:
    """An array in order, as boxes of about `most` values. A box has a slice of each of the first axes."""
    leading = next(n for n in range(len(shape) + 1) if math.prod(shape[n:]) <= most)
    grid = Grid({str(axis): np.empty(size, bool) for axis, size in enumerate(shape[:leading])})
    for block in grid.blocks(most // max(1, math.prod(shape[leading:]))):
        for box, _ in grid.slabs(block):
            yield box


def warnings_of(result: xr.DataTree | StoredResult) -> list[str]:
    """What must be said wherever this result is shown."""
    warnings = ["QUICK PREVIEW: thinned grids and realizations"] if result.attrs.get("quick") else []
    return warnings + ([f"UNFINISHED: {result.attrs['unfinished']}"] if "unfinished" in result.attrs else [])


def modelled_notice(run: xr.Dataset | StoredRun) -> str:
    of_network = f"{run.attrs['network']}: {run.attrs['modelled']}" if "modelled" in run.attrs else ""
    return "; ".join(filter(None, [of_network, run.attrs.get("modelled_contacts")]))
