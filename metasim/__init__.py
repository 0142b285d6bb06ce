"""Epidemics on networks. `run`, `load` and `plot` are the whole public interface; all else is private."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

__version__ = "1.1.0"
__all__ = ["load", "plot", "run"]


def run(
    experiment: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    quick: bool = False,
) -> xarray.DataTree:
    """Run or resume an experiment, given as a file, as a dict of the same keys, or as a result that holds it.

    The result has one group for each run. It is stored in `output`; by default a file's goes to
    results/NAME.h5, and a dict's nowhere. In a dict, a DataFrame serves as a table, a NumPy or SciPy array as a
    matrix, and a networkx graph as a `network`. Bad input raises ValueError.
    """
    from metasim.commands import library

    return library.run(experiment, None if output is None else Path(output), jobs, quick)


def load(path: str | os.PathLike[str]) -> xarray.DataTree:
    """Open a result file. One of over 1 GiB is read as its values are asked for."""
    from metasim.commands import library

    return library.load(Path(path))


def plot(
    result: xarray.DataTree | str | os.PathLike[str],
    plots: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
) -> dict[str, Figure]:
    """A result's pictures as matplotlib figures, by name. Nothing is written.

    They are those of `metasim plot`, unless `plots` describes others, with the keys of an experiment's `plots`.
    """
    from metasim.commands import library

    return library.plot(result, plots)
