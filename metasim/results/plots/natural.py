"""The plots that a result gets when its experiment names none."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from metasim.config.plots import PlotSpec
from metasim.errors import listing
from metasim.measures.dynamics import MEASURES
from metasim.results.bistability import pairs
from metasim.results.geography import Places
from metasim.results.plots.panels import LONG_AXIS, evenly
from metasim.results.plots.series import COUNTS, Runs, is_numeric, place_axes, places_in, total
from metasim.results.plots.words import relative_axis
from metasim.results.reading import boxes, has_realizations, is_companion, sweep_of

_NOT_PLOTTED = {"settled", "finished", "closed_node", "closed_link", "critical_formula", "arrived"}
_NOT_PLOTTED |= {"beta0", "tau", "converged", "t0", "days"}  # a fit's are in its legend
_OWN_AXES = {"time", "degree", "node", "group", "link"}
_MOMENTS = (0.01, 0.1, 0.3, 0.55, 0.8, 0.97)  # of a map over time: when these shares of all cases have passed
_PER = 100_000

Plot = dict[str, Any]


def _places_of(run: xr.Dataset, known: Mapping[str, Places]) -> Places | None:
    """Scenarios on different networks share the first one's map, and its populations only if all agree."""
    first, *others = (known.get(digest) for digest in run.attrs.get("network_hash", "").split("; "))
    if first and not all(other and np.array_equal(other.population, first.population) for other in others):  # type: ignore[arg-type]
        return replace(first, population=None)
    return first


def plottable(run: xr.Dataset, known: Mapping[str, Places]) -> xr.Dataset:
    """The run with its places. Where they can be mapped, the lists of closures become ranks by node and by link."""
    run = run.assign_attrs(places=(places := _places_of(run, known)))
    if "compartment" in run.dims:
        run.attrs["first_compartment"] = run["compartment"].values[:1].tolist()
    if not places or not places.can_be_mapped:
        return run
    if "closed_node" in run and run["closed_node"].dims == ("node_rank",):
        rank = {label: number for number, label in enumerate(run["closed_node"].values.tolist(), 1)}
        nodes = run["node"].values if "node" in run.dims else np.array(places.labels, object)
        run = run.assign(closed_node=xr.DataArray([rank.get(node, np.nan) for node in nodes], {"node": nodes}))
    if "closed_link" in run and run["closed_link"].ndim == 2 and run["closed_link"].size and "link" not in run.dims:
        ends = run["closed_link"].values
        run = run.assign_coords(link=np.array([f"{a} – {b}" for a, b in ends], object))
        run = run.assign(link_ends=(("link", "end"), ends), closed_link=("link", np.arange(1, len(ends) + 1)))
    return run


def natural_plots(runs: Runs, decided: Collection[str] = ()) -> Iterator[PlotSpec]:
    """One or more for each variable. Runs whose curves share their axes and network are drawn together. The `decided`
    runs have pictures of their own, and get only those of their measures, and maps of their choices."""
    groups: dict[Any, list[str]] = {}
    for name, run in runs.items():
        for variable in _numbers(run):
            if variable not in _NOT_PLOTTED and (name not in decided or variable in MEASURES):
                dims = run[variable].dims
                labels = [tuple(run[axis].values) for axis in dims if not is_numeric(run, axis)]
                key = (variable, dims, _is_heat_map(run, variable), run.attrs.get("network_hash"), *labels)
                groups.setdefault(key, []).append(name)
    for (variable, *_), names in groups.items():
        names.sort(key=lambda name: runs[name].attrs["engine"] in ("montecarlo", "gillespie"))
        stem = f"{names[0]}_{variable}"
        for ending, plot in _plots(runs, names, variable):
            yield PlotSpec.model_validate({"name": file_name(stem + ending), "run": names, "variable": variable} | plot)
    for name, run in runs.items():
        for variable in _numbers(run):
            if name in decided and variable not in MEASURES and not variable.startswith("optimum_"):
                continue
            for ending, own in (("map", _map(run, variable)), ("histogram", _histogram(run, variable))):
                if own is not None:
                    named = {"name": file_name(f"{name}_{variable}_{ending}"), "run": name, "variable": variable}
                    yield PlotSpec.model_validate(named | own | {"style": ending})


def _numbers(run: xr.Dataset) -> list[str]:
    names = [str(name) for name, data in run.data_vars.items() if data.dtype.kind in "fi" and data.size]
    return [name for name in names if not is_companion(run, name)]


def file_name(text: str) -> str:
    return "".join(c if c.isalnum() else "_" for c in text)


def by_axes(run: xr.Dataset, variable: str) -> list[str]:
    return [axis for axis in run.attrs.get("by", "").split(",") if axis in run[variable].dims]


def of_the_disease(run: xr.Dataset, variable: str) -> dict[str, list[str]]:
    """The infected compartments, or the transitions that infect: what a curve or map by place or age adds up."""
    for axis, key in (("compartment", "infected"), ("transition", "infections")):
        if axis in run[variable].dims:
            known = run[axis].values.tolist()
            return {axis: [label for label in run.attrs.get(key, "").split(",") if label in known] or known[:1]}
    return {}


def _plots(runs: Runs, names: list[str], variable: str) -> Iterator[tuple[str, Plot]]:
    """Each with the ending of its name."""
    first = runs[names[0]]
    data, plot = first[variable], dict[str, Any]()
    if variable in COUNTS and "time" in data.dims:
        by, chosen = by_axes(first, variable), of_the_disease(first, variable)
        yield "", {"sum": by} | _without_the_empty([runs[name][variable] for name in names])
        for axis in by:
            others = [other for other in by if other != axis]
            panels = [other for other in sweep_of(first) if other in data.dims]
            yield f"_by_{axis}", {"select": chosen, "sum": [*others, *chosen], "by": panels}
        return
    if data.size == 1:
        return
    if "compartment" in data.dims and "time" not in data.dims and (set(data.dims) - {"scenario", "compartment"}):
        plot["select"] = {"compartment": _telling_compartments(data)}
    plot["over"] = list((_overlays if _is_heat_map(first, variable) else _thresholds)(runs, names, variable))
    if variable == "critical" and "critical_formula" in first:
        plot |= {"style": "points", "over": {"run": names, "variable": "critical_formula", "style": "dashed"}}
    yield "", plot


def _without_the_empty(counts: list[xr.DataArray]) -> Plot:
    """Such as the waning of immunity that lasts."""
    axis = next((axis for axis in ("compartment", "transition") if axis in counts[0].dims), None)
    if axis is None:
        return {}
    labels = counts[0][axis].values
    used: Any = sum(total(own, [str(other) for other in own.dims if other != axis]).values for own in counts) != 0
    if used.all() or not used.any():
        return {}
    return {"select": {axis: labels[used].tolist()}, "note": f"0 throughout, and not drawn: {listing(labels[~used])}"}


def _histogram(run: xr.Dataset, variable: str) -> Plot | None:
    data = run[variable]
    if not has_realizations(run, variable) or variable in _NOT_PLOTTED or _OWN_AXES & set(data.dims):
        return None
    if "compartment" in data.dims:
        telling = _telling_compartments(data)
        return {"select": {"compartment": telling}, "by": ["compartment"] * (len(telling) > 1)}
    return {"by": "transition"} if "transition" in data.dims else {}


def can_be_mapped(run: xr.Dataset, variable: str) -> bool:
    places = places_in(run)
    by_link = "link" in run[variable].dims and "link_ends" in run
    return bool(places and places.can_be_mapped and (by_link or place_axes(run, variable))) and variable != "arrived"


def _map(run: xr.Dataset, variable: str) -> Plot | None:
    if not can_be_mapped(run, variable):
        return None
    data, plot = run[variable], dict[str, Any](select={})
    if variable in COUNTS:
        chosen = of_the_disease(run, variable)
        others = [axis for axis in by_axes(run, variable) if axis != place_axes(run, variable)[0]]
        plot = {"select": dict(chosen), "sum": [*others, *chosen]}
        plot |= {} if run.attrs["places"].population is None else {"per": _PER}
    elif "compartment" in data.dims:
        plot["select"] = {"compartment": _telling_compartments(data)}
    if "time" in data.dims:
        plot["select"]["time"] = _telling_times(data.sel(plot["select"]), variable in COUNTS)
    return plot


def _telling_times(data: xr.DataArray, counted: bool) -> list[int]:
    """Evenly spaced; but for a count, closer together where it is high."""
    times = data["time"].values
    if counted:
        so_far = np.nancumsum(total(data, [str(axis) for axis in data.dims if axis != "time"]).values)
        if so_far[-1] > 0:
            return np.unique(times[np.searchsorted(so_far, np.array(_MOMENTS) * so_far[-1])]).tolist()
    return times[evenly(len(times), len(_MOMENTS))].tolist()


def _is_heat_map(run: xr.Dataset, variable: str) -> bool:
    dims = run[variable].dims
    return len([axis for axis in _long_axes(run) if axis in dims]) > 1 and not _OWN_AXES & set(dims)


def _long_axes(run: xr.Dataset) -> list[str]:
    return [axis for axis in sweep_of(run) if run.sizes[axis] >= LONG_AXIS and is_numeric(run, axis)]


def _telling_compartments(variable: xr.DataArray) -> list[str]:
    """Not the first, which is the rest, nor those that nobody is in."""
    others = variable["compartment"].values[1:].tolist()
    parts = {c: variable.sel(compartment=c) for c in others}
    used = [c for c, part in parts.items() if any(part[box].max() > 1e-6 for box in boxes(part.shape))]
    return used or variable["compartment"].values[-1:].tolist()


def _thresholds(runs: Runs, names: list[str], variable: str) -> Iterator[dict[str, Any]]:
    """A vertical line on curves over the control, where a threshold run of the same model gives it."""
    run = runs[names[0]]
    dims = run[variable].dims
    numeric = [axis for axis in sweep_of(run) if axis in dims and is_numeric(run, axis)]
    if not numeric or _OWN_AXES & set(dims) or run.attrs["engine"] == "threshold":
        return
    x = max(numeric, key=lambda axis: run.sizes[axis])
    for name, other in runs.items():
        alike = all(other.attrs.get(key) == run.attrs.get(key) for key in ("network_hash", "model"))
        found = other.attrs["engine"] == "threshold" and other.attrs.get("control") == x and "critical" in other
        if alike and found and set(other["critical"].dims) <= set(dims) and run.sizes[x] > 1:
            chosen = {x: str(other[x].values[0])} if x in other["critical"].dims else {}
            yield {"run": name, "variable": "critical", "select": chosen, "style": "vertical", "label": "threshold"}


def _overlays(runs: Runs, names: list[str], variable: str) -> Iterator[dict[str, Any]]:
    """The threshold, the critical curve and the bistable region, where other runs give them."""
    run = runs[names[0]]
    long = _long_axes(run)[:2]
    for first, second in pairs(dict(runs)):
        if first in names and variable == "final":
            yield {"run": [first, second], "style": "bistable"}
    for name, other in runs.items():
        axes = set(sweep_of(other))
        if other.attrs.get("network_hash") != run.attrs.get("network_hash") or not axes <= set(sweep_of(run)):
            continue
        if (
            other.attrs.get("kind") == "site_bond"
            and set(long) == axes
            and other.attrs.get("closures") == run.attrs.get("closures", other.attrs.get("closures"))
        ):
            yield {"run": name, "variable": "critical", "style": "dashed", "label": "critical curve"}
        if (
            other.attrs["engine"] != "threshold"
            or run.attrs["engine"] == "threshold"
            or other.attrs["model"] != run.attrs.get("model")
        ):
            continue
        relative, left = relative_axis(run), set(long) - axes
        if not left and "reproduction_number" in other:
            yield {
                "run": name,
                "variable": "reproduction_number",
                "style": "contour",
                "levels": 1,
                "label": "threshold",
            }
        elif left == {other.attrs["control"]}:
            yield {"run": name, "variable": "critical", "label": "threshold"}
        elif relative and left == {relative[0]} and relative[1].replace(" ", "").endswith("=0") and "relative" in other:
            yield {"run": name, "variable": "relative", "label": "threshold"}
