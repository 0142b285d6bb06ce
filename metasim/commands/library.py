"""What `metasim.run` and `metasim.load` do."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from metasim.config.reading import Source
from metasim.results.reading import naming_damage, open_result

_IN_MEMORY_BYTES = 2**30


def load(path: Path) -> xr.DataTree:
    result = open_result(path)
    if path.stat().st_size > _IN_MEMORY_BYTES:
        return result
    with naming_damage(path), result:
        return result.load()


def run(experiment: Source, output: Path | None, jobs: int | None, quick: bool) -> xr.DataTree:
    from metasim.commands.running import checked_plan, complete, default_output, open_store, to_stderr

    plan = checked_plan(experiment, (), quick, to_stderr)
    if output is None and isinstance(experiment, Mapping):
        with tempfile.TemporaryDirectory() as folder:
            complete(store := open_store(plan, Path(folder) / "result.h5"), jobs=jobs, bar=False)
            with open_result(store.output) as result:
                return result.load()
    store = open_store(plan, output or default_output(Path(str(experiment))))
    complete(store, jobs=jobs, bar=False)
    return load(store.output)
