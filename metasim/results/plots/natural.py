"""The plots that a result gets when its experiment names none."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import xarray as xr

from metasim.config.plots import PlotSpec
from metasim.results.bistability import pairs
from metasim.results.plots.panels import LONG_AXIS, Runs
from metasim.results.plots.words import relative_axis
from metasim.results.reading import boxes, is_companion, sweep_of

_NOT_PLOTTED = {"settled", "finished", "closed_node", "closed_link", "critical_formula", "arrived"}
_NOT_PLOTTED |= {"beta0", "tau", "converged", "t0", "days"}  # a fit's are in its legend


def natural_plots(runs: Runs) -> Iterator[PlotSpec]:
    """One for each variable. Runs whose curves share their axes and network are drawn together."""
    groups: dict[Any, list[str]] = {}
    for name, run in runs.items():
        for variable in map(str, run.data_vars):
            if variable not in _NOT_PLOTTED and not is_companion(run, variable) and run[variable].size > 1:
                labels = [
                    tuple(run[axis].values) for axis in ("compartment", "transition") if axis in run[variable].dims
                ]
                key = (variable, run[variable].dims, _is_map(run, variable), run.attrs.get("network_hash"), *labels)
                groups.setdefault(key, []).append(name)
    for (variable, _, is_map, *_), names in groups.items():
        first = runs[names[0]]
        names.sort(key=lambda name: runs[name].attrs["engine"] == "montecarlo")
        plot: dict[str, Any] = {"name": _file_name(f"{names[0]}_{variable}"), "run": names, "variable": variable}
        if "compartment" in first[variable].dims and "time" not in first[variable].dims and sweep_of(first):
            plot["select"] = {"compartment": _telling_compartments(first[variable])}
        plot["over"] = list(_overlays(runs, names, variable)) if is_map else []
        if variable == "critical" and "critical_formula" in first:
            plot |= {"style": "points", "over": {"run": names, "variable": "critical_formula", "style": "dashed"}}
        yield PlotSpec.model_validate(plot)


def _file_name(text: str) -> str:
    return "".join(c if c.isalnum() else "_" for c in text)


def _is_map(run: xr.Dataset, variable: str) -> bool:
    dims = run[variable].dims
    long = [axis for axis in sweep_of(run) if axis in dims and run.sizes[axis] >= LONG_AXIS]
    return len(long) > 1 and not {"time", "degree", "node", "group"} & set(dims)


def _telling_compartments(variable: xr.DataArray) -> list[str]:
    """Not the first, which is the rest, nor those that nobody is in."""
    others = variable["compartment"].values[1:].tolist()
    parts = {c: variable.sel(compartment=c) for c in others}
    used = [c for c, part in parts.items() if any(part[box].max() > 1e-6 for box in boxes(part.shape))]
    return used or others[-1:]


def _overlays(runs: Runs, names: list[str], variable: str) -> Iterator[dict[str, Any]]:
    """The threshold, the critical curve and the bistable region, where other runs give them."""
    run = runs[names[0]]
    long = [axis for axis in sweep_of(run) if run.sizes[axis] >= LONG_AXIS][:2]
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
