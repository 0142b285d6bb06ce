"""What `metasim.run`, `metasim.load` and `metasim.plot` do."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from metasim.config.reading import Source
from metasim.errors import InputError, Place
from metasim.results.reading import naming_damage, open_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_IN_MEMORY_BYTES = 2**30


def load(path: Path) -> xr.DataTree:
    result = open_result(path)
    if path.stat().st_size > _IN_MEMORY_BYTES:
        return result
    with naming_damage(path), result:
        return result.load()


def run(experiment: Source, output: Path | None, jobs: int | None, quick: bool) -> xr.DataTree:
    from metasim.commands.repeating import output_for, plan_for
    from metasim.commands.running import complete, open_store

    if not isinstance(experiment, Mapping):
        output = output_for(Path(experiment), output)
    plan = plan_for(experiment, (), quick)
    if output is None:
        with tempfile.TemporaryDirectory() as folder:
            complete(store := open_store(plan, Path(folder) / "result.h5"), jobs=jobs, bar=False)
            with open_result(store.output) as result:
                return result.load()
    complete(store := open_store(plan, output), jobs=jobs, bar=False)
    return load(store.output)


def plot(result: xr.DataTree | str | os.PathLike[str], plots: Any) -> dict[str, Figure]:
    from metasim.results.plots.figures import figures_of, stored_figures

    if isinstance(result, str | os.PathLike):
        with naming_damage(Path(result)), open_result(Path(result)) as opened:
            return plot(opened, plots)
    if not isinstance(result, xr.DataTree) or "experiment" not in result.attrs:
        fix = "give all that `metasim.run` or `metasim.load` returned, or the file's path"
        raise InputError("metasim.plot", "this is not a whole result", fix)
    if plots is None:
        return dict(stored_figures(result))
    return dict(figures_of(result, [plots] if isinstance(plots, Mapping) else plots, Place("metasim.plot") / "plots"))
