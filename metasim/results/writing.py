"""From chunks to the HDF5 file, one block of points at a time."""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
import os
import shutil
from collections.abc import Collection, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

import metasim
from metasim.analyses.run import Flags, Run
from metasim.execution.chunks import chunks_of, count_chunks
from metasim.execution.plan import Plan
from metasim.execution.rounds import combined, latest_round
from metasim.execution.store import Store
from metasim.measures.variable import Arrays, Stretches, Variable, hold_last
from metasim.results import embedding
from metasim.results.folder import Folder, folder_of, numbered
from metasim.results.reading import FORMAT_VERSION, root_attributes
from metasim.results.seal import seal, seal_of

_PACKAGES = ("numba", "numpy", "scipy", "networkx", "h5py", "xarray")
_BLOCK_VALUES = 1 << 15
_FINISHED = Variable("1 if any of the point's work is done", dtype="int8")


def write_result(store: Store) -> Path | None:
    """Every chunk must be in the store. Returns where an earlier result went that had to be kept."""
    with store.replacing(store.output) as path:
        write_file(store, path, range(count_chunks(store.plan)), final=True)
        seal(path)
        return _set_aside(store)


def retitle(store: Store) -> Path | None:
    """Give a finished result the plan's title and plots."""
    with store.replacing(store.output) as path:
        shutil.copyfile(store.output, path)
        with h5py.File(path, "r+", locking=False) as file:
            file.attrs.update(title=store.plan.experiment.title, experiment=store.plan.text, source=_source(store))
        if seal_of(store.output) == "whole":
            seal(path)
        return _set_aside(store)


def _source(store: Store) -> str:
    """The experiment's file as seen from the result, which stays the same if the two are moved together."""
    file = Path(store.plan.place.source).resolve() if store.plan.place.lines else None
    with contextlib.suppress(ValueError):  # on another drive
        file = file and Path(os.path.relpath(file, store.output.resolve().parent))
    return file.as_posix() if file else ""


def _set_aside(store: Store) -> Path | None:
    """Only an unchanged result of the same experiment file is replaced. Any other gets a new name, with its folder."""
    output = store.output
    if not output.is_file() or not output.stat().st_size:
        return None
    if seal_of(output) == "whole" and (root_attributes(output) or {}).get("source") == _source(store):
        return None
    kept = next(
        path for path in numbered(output, "earlier") if not os.path.lexists(path) and not folder_of(path).exists()
    )
    output.rename(kept)
    Folder(folder_of(output), output).move_to(Folder(folder_of(kept), kept))
    return kept


def write_file(store: Store, path: Path, done: Collection[int], *, final: bool) -> None:
    """Unless it is `final`, the file says that it is unfinished, and holds NaN where no chunk is `done`."""
    plan, total = store.plan, count_chunks(store.plan)
    extra = {} if final else {"finished": _FINISHED}
    sizes = {}
    with h5netcdf.File(path, "w", locking=False) as file:
        file.attrs.update(_root_attributes(plan), source=_source(store))
        if extra:
            file.attrs["unfinished"] = f"{len(done):,} of {total:,} chunks are done"
        for name, run in plan.runs.items():
            coords = {**run.analysis.grid.coords, **run.coords}
            timed = [key for key, variable in run.analysis.variables.items() if "time" in variable.further]
            if timed and "time" not in coords:
                lengths = (
                    arrays[key].shape[1] for _, arrays in _blocks(store, name, done) for key in timed if key in arrays
                )
                coords["time"] = np.arange(max(lengths, default=1))
            sizes[name] = {axis: len(values) for axis, values in coords.items()}
            _declare(file.create_group(name), run, coords, run.variables | extra)
            file[name].attrs.update(_run_attributes(plan, run))
    with h5py.File(path, "r+", locking=False) as file:
        for name, run in plan.runs.items():
            stored = dict(file[name].items())
            for key, variable in run.hidden.items():  # a dataset with no name is gone when the file closes
                shape = [sizes[name][axis] for axis in (*run.analysis.grid.axes, *variable.further)]
                stored[key] = file.create_dataset(None, shape, float, fillvalue=np.nan)
            flags = Flags(run)
            for points, arrays in _blocks(store, name, done):
                flags.add(points, arrays)
                for key, variable in (run.analysis.variables | extra).items():
                    if key in arrays or key in extra:
                        _put(stored[key], run, variable, points, arrays.get(key, np.ones(len(points))))
            run.finish(latest_round(store, name)[1], stored)
            if notes := [*run.notes, *flags.notes()]:
                file[name].attrs["notes"] = "\n".join(notes)


def _blocks(store: Store, name: str, done: Collection[int]) -> Iterator[tuple[range, Arrays]]:
    present = (chunk for chunk in chunks_of(store.plan, name) if chunk.number in done)
    return combined(store.plan.runs[name].analysis, present, store.load)


def _put(dataset: Any, run: Run, variable: Variable, points: range, values: np.ndarray | Stretches) -> None:
    grid = run.analysis.grid
    if isinstance(values, Stretches):
        (point,), length = points, dataset.shape[len(grid.axes)]
        for start in range(0, length, values.step):
            times = slice(start, min(start + values.step, length))
            dataset[*np.unravel_index(point, grid.shape), times] = values.read(times)[0]
        return
    values = np.asarray(values, dataset.dtype)
    if variable.sweep is not None:
        dataset[points.start // run.setup.grid.size if run.setup.scenario else ...] = values
        return
    further = dataset.shape[len(grid.axes) :]
    values = hold_last(values, 1, further[0]) if further else values
    for box, inside in grid.slabs(points):
        rows = values[inside.start - points.start : inside.stop - points.start]
        dataset[box] = rows.reshape(*(part.stop - part.start for part in box), *further) if box or further else rows[0]


def _declare(group: Any, run: Run, coords: Arrays, variables: dict[str, Variable]) -> None:
    text = h5py.string_dtype()
    used = {*run.analysis.grid.axes, *(axis for variable in variables.values() for axis in variable.further)}
    for axis, values in coords.items():
        if axis == "realization" and axis not in used:
            continue
        group.dimensions[axis] = len(values)
        scale = group.create_variable(axis, (axis,), text if values.dtype == object else values.dtype)
        if len(values):
            scale[:] = values
        if axis in run.analysis.grid.logarithmic:
            scale.attrs["spacing"] = "log"
    if dated := run.setup.spec.start_date and "time" in coords:
        dates = group.create_variable("date", ("time",), np.int64, data=coords["time"])
        dates.attrs.update(units=f"days since {run.setup.spec.start_date}", calendar="proleptic_gregorian")
    for name, variable in variables.items():
        axes = (*(run.analysis.grid.axes if variable.sweep is None else variable.sweep), *variable.further)
        fill = np.nan if variable.dtype == "float64" else None
        shape = [len(coords[axis]) for axis in axes]
        checked = (
            {"chunks": _blocks_of(shape), "fletcher32": True}
            if shape and all(shape) and variable.dtype != "str"
            else {}
        )
        created = group.create_variable(
            name, axes, text if variable.dtype == "str" else variable.dtype, fillvalue=fill, **checked
        )
        created.attrs["long_name"] = variable.long_name
        if dated and "time" in axes:
            created.attrs["coordinates"] = "date"


def _blocks_of(shape: list[int]) -> tuple[int, ...]:
    """HDF5's chunks, each with a checksum. They lie in the order of writing, and divide each axis evenly."""
    room, sizes = _BLOCK_VALUES, []
    for length in reversed(shape):
        sizes.append(math.ceil(length / math.ceil(length / max(1, room))))
        room //= length
    return tuple(reversed(sizes))


def _root_attributes(plan: Plan) -> dict[str, Any]:
    networks = {own.network.digest: own.network for run in plan.runs.values() for own in run.setups if own.network}
    listed = [
        {"name": n.name, "hash": digest, "credit": n.credit, "modelled": n.modelled} for digest, n in networks.items()
    ]
    versions = {"metasim": metasim.__version__} | {name: metadata.version(name) for name in _PACKAGES}
    return {
        "format_version": FORMAT_VERSION,
        "title": plan.experiment.title,
        "experiment": plan.text,
        "seed": plan.experiment.seed,
        "quick": int(plan.quick),
        "versions": json.dumps(versions),
        "networks": json.dumps(
            [{key: value for key, value in entry.items() if value} for entry in listed], ensure_ascii=False
        ),
        "fingerprint": plan.fingerprint,
    } | embedding.root_attributes(plan)


def _run_attributes(plan: Plan, run: Run) -> dict[str, Any]:
    setup, analysis = run.setup, run.analysis
    networks = [own.network for own in run.setups if own.network]
    attributes: dict[str, Any] = {"engine": str(setup.spec.engine), "sweep": ",".join(analysis.grid.axes)}
    if analysis.first.realizations > 1:
        attributes["realizations"] = analysis.first.realizations
    if networks:
        several = len({network.digest for network in networks}) > 1
        facts = {
            "network": [network.name for network in networks],
            "network_hash": [network.digest for network in networks],
            "credit": [network.credit for network in networks],
            "modelled": [f"in {n.name}, " * several + n.modelled for n in networks if n.modelled],
        }
        attributes |= {key: "; ".join(dict.fromkeys(filter(None, texts))) for key, texts in facts.items()}
    credits = [attributes.get("credit"), *(credit for own in run.setups for credit in own.credits)]
    attributes["credit"] = "; ".join(dict.fromkeys(filter(None, credits)))
    attributes["modelled_contacts"] = "; ".join(
        note for note in (setup.strata.notes if setup.strata else ()) if "modelled" in note
    )
    attributes["strata"] = setup.strata.name if setup.strata else ""
    attributes |= {"by": ",".join(setup.spec.by), "start_date": str(setup.spec.start_date or "")}
    attributes["dated"] = ",".join(setup.dated)
    orders = [own.spec.closures.order for own in run.setups if own.spec.closures]
    attributes["closures"] = next((order for order in orders if order != "random"), "random" * bool(orders))
    if model := setup.model:
        attributes |= {"model": model.name, "mixing": model.mixing.kind}
        if model.control and model.control in setup.parameters.definitions:
            attributes |= {
                "control": model.control,
                "control_formula": setup.parameters.definitions[model.control].text,
            }
        # Runs that differ only in where they start share this, and show bistability if they end apart.
        own = (plan.resolved["runs"][run.name] or {}) | {"engine": setup.spec.engine}
        rest = {
            key: value for key, value in sorted(own.items()) if value and key not in ("initial", "measure", "derived")
        }
        attributes["dynamics"] = hashlib.sha256(repr(rest).encode()).hexdigest()[:12]
    return {key: value for key, value in (attributes | analysis.attrs).items() if value != "" or key == "sweep"}
