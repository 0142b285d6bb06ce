"""From a plot's description to panels, each with its data chosen and its axes settled."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from metasim.config.plots import Panel, PlotSpec
from metasim.errors import InputError, Place, suggest
from metasim.results.plots.series import (
    Runs,
    Series,
    axis_meant,
    in_blocks,
    is_numeric,
    number_on,
    place_axes,
    places_in,
    series_of,
)

LONG_AXIS = 8  # values; a shorter axis is a set of lines, not a side of a heat map
_FEW_LINES, _MOST_LINES = 8, 20  # labels are shown whole up to the larger number; of more, the smaller is chosen
_FEW_PANELS, _MOST_PANELS = 12, 36
_MOST_BARS, _MOST_VALUES = 25, 4000


@dataclass(frozen=True, eq=False)
class Frame:
    spec: Panel
    main: list[Series]
    over: list[Series]
    x: str | None
    y: str | None
    heading: dict[str, Any] = field(default_factory=dict)  # the values that set this panel apart
    xlim: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()  # what is left out
    in_a_row: int = 0  # how many values its last axis of panels has, if there are several such axes


def frames_of(plot: PlotSpec, runs: Runs, place: Place) -> list[Frame]:
    shared = {key: getattr(plot, key) for key in plot.model_fields_set & Panel.model_fields.keys() - {"title"}}
    frames: list[Frame] = []
    for index, own in enumerate(plot.panels or [Panel()]):
        keys: dict[str, Any] = (
            shared | {key: getattr(own, key) for key in own.model_fields_set} | {"select": plot.select | own.select}
        )
        keys |= {key: axis_meant(runs, keys[key]) for key in ("x", "y") if keys.get(key)}
        keys["by"] = [axis_meant(runs, axis) for axis in keys.get("by") or ()]
        spec, at = Panel(**keys), place / "panels" / index if plot.panels else place
        _check_colours(spec, at)
        frames += _divide(spec, runs, at)
    return frames


def _check_colours(spec: Panel, place: Place) -> None:
    if spec.colorscale == "log" and spec.colorlim and min(spec.colorlim) <= 0:
        raise InputError(place / "colorlim", "a logarithmic scale cannot reach 0", "give two positive limits")
    if spec.colorlim and spec.colorlim[0] >= spec.colorlim[1]:
        raise InputError(place / "colorlim", "the limits do not rise", "give the lower one first")
    if spec.colors or spec.colormap:
        from matplotlib import colormaps, colors

        for name in (name for name in spec.colors or () if not colors.is_color_like(name)):
            raise InputError(place / "colors", f"'{name}' is no colour", suggest(name, colors.CSS4_COLORS))
        if spec.colormap and spec.colormap not in colormaps:
            raise InputError(place / "colormap", f"there is no '{spec.colormap}'", suggest(spec.colormap, colormaps))


def evenly(size: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int))


def _map_axis(first: Series, place: Place) -> str:
    places = places_in(first.run)
    if places is None or not places.can_be_mapped:
        fix = "give the network `boundaries`, or its nodes the columns `latitude` and `longitude`"
        raise InputError(place / "style", f"the run '{first.name}' has no shapes or coordinates to map", fix)
    for axis in place_axes(first.run, first.variable) or {"link"} & set(first.data.dims):
        return axis
    raise InputError(place / "style", f"'{first.variable}' has no values by node to map", "add `by: node` to its run")


def _choose_axes(spec: Panel, first: Series, place: Place) -> tuple[str | None, str | None]:
    sizes = {str(axis): size for axis, size in first.data.sizes.items()}
    for key, axis in [("x", spec.x), ("y", spec.y), *(("by", axis) for axis in spec.by or () if axis != "run")]:
        if axis and axis not in sizes:
            raise InputError(
                place / key,
                f"'{first.variable}' of the run '{first.name}' has no axis '{axis}' left",
                suggest(axis, sizes),
            )
    if spec.style == "map":
        return _map_axis(first, place), None
    if "realization" in sizes and (spec.style == "histogram" or not (spec.x or "time" in sizes)):
        return "realization", None
    free = [axis for axis in sizes if axis not in (spec.y, *(spec.by or ())) and sizes[axis] > 1]
    numeric = [axis for axis in free if is_numeric(first.run, axis) and axis != "level"]
    long = [axis for axis in numeric if sizes[axis] >= LONG_AXIS]
    own = next((axis for axis in ("time", "degree", "node", "group", "link") if axis in free), None)
    if not spec.x and not spec.y and not own and len(long) > 1 and not spec.style:
        return long[0], long[1]
    x = spec.x or own or max(numeric or free, key=lambda axis: sizes[axis] * (axis != "scenario"), default=None)
    if spec.y and not (x and is_numeric(first.run, x) and is_numeric(first.run, spec.y) and x != spec.y):
        raise InputError(place / "y", "a heat map needs two axes of numbers", "name both `x` and `y`")
    return x, spec.y


def _ranked(first: Series, axis: str) -> tuple[np.ndarray, str]:
    """The positions on an axis of labels, the most telling first, and the word for them."""
    data, early = first.data, first.variable.startswith(("arrival", "closed_"))
    if "compartment" in data.dims and axis != "compartment" and data.sizes["compartment"] > 1:
        data = data.drop_sel(compartment=first.run.attrs.get("first_compartment", []), errors="ignore")

    def extreme(part: xr.DataArray) -> xr.DataArray:
        part = -part if early else part
        return part.fillna(-np.inf).max([other for other in part.dims if other != axis])

    return np.argsort(-in_blocks(data, axis, extreme).values, kind="stable"), "earliest" if early else "largest"


def _room(first: Series, x: str | None, y: str | None, lines: str | None, by: list[str], spec: Panel) -> dict[str, int]:
    """How many values of each axis there is room for."""
    sizes = first.data.sizes
    room = {axis: _MOST_VALUES if is_numeric(first.run, axis) else _MOST_BARS for axis in (x, y) if axis}
    if x and (spec.style == "map" or x == "realization"):
        room[x] = sizes[x]
    if lines:
        whole = sizes[lines] <= _MOST_LINES and (lines in spec.select or not is_numeric(first.run, lines))
        room[lines] = sizes[lines] if whole else _FEW_LINES
    named = [axis for axis in by if axis in spec.select or not is_numeric(first.run, axis)]
    panels = {axis: sizes[axis] if sizes[axis] <= _MOST_PANELS else _FEW_PANELS for axis in named}
    others = [axis for axis in by if axis not in named]
    each = max(2, math.floor((_FEW_PANELS / math.prod(panels.values())) ** (1 / max(1, len(others)))))
    panels |= {axis: min(sizes[axis], max(each, 4) if len(others) == 1 else each) for axis in others}
    while math.prod(panels.values()) > _MOST_PANELS:
        panels[max(panels, key=panels.__getitem__)] -= 1
    return room | panels


def _thinned(everything: list[Series], room: dict[str, int], bars: str | None) -> tuple[list[Series], list[str]]:
    """Numbers are thinned evenly, and labels to those with the largest values in the first run."""
    notes: list[str] = []
    for axis in sorted(room, key=lambda axis: not is_numeric(everything[0].run, axis)):
        first, most = everything[0], room[axis]
        size = first.data.sizes[axis]
        if is_numeric(first.run, axis):
            notes += [f"{most:,} of the {size:,} values of {axis} are shown, evenly spaced"] * (size > most)
            picks = [evenly(s.data.sizes[axis], most) if s.data.sizes.get(axis, 0) > most else None for s in everything]
        elif size > most or (axis == bars and axis in ("node", "group")):
            order, word = _ranked(first, axis)
            notes += [f"{axis}: the {most} {word} of {size:,} are shown"] * (size > most)
            labels = first.run[axis].values[order[:most]]
            picks = [s.run.indexes[axis].get_indexer(labels) if axis in s.data.dims else None for s in everything]
        else:
            continue
        everything = [
            series if pick is None else replace(series, run=series.run.isel({axis: pick[pick >= 0]}))
            for series, pick in zip(everything, picks, strict=True)
        ]
    return everything, notes


def _check_layers(main: list[Series], over: list[Series], x: str | None, y: str | None, place: Place) -> None:
    for series in main:
        if missing := [axis for axis in (x, y) if axis and axis not in series.data.dims]:
            raise InputError(
                place, f"the run '{series.name}' has no axis '{missing[0]}'", "plot it in a panel of its own"
            )
    for series in over:
        if series.layer.style in ("contour", "bistable") and not (y and {x, y} <= set(series.data.dims)):
            raise InputError(
                place / "over", f"`{series.layer.style}` needs both axes of a heat map", "give `x` and `y`"
            )
        if series.layer.style in ("map", "histogram") or x in (None, "realization") or not is_numeric(main[0].run, x):
            raise InputError(place / "over", "only curves and heat maps take layers", "give it a panel of its own")


def _divide(spec: Panel, runs: Runs, place: Place) -> Iterator[Frame]:
    main = series_of(spec, runs, place)
    over = [series for i, layer in enumerate(spec.over) for series in series_of(layer, runs, place / "over" / i, spec)]
    x, y = _choose_axes(spec, main[0], place)
    _check_layers(main, over, x, y, place)
    first, by = main[0], [axis for axis in spec.by or () if axis not in ("run", x, y)]
    xlim: Any = spec.xlim and tuple(number_on(first.run, x, end, place / "xlim") for end in spec.xlim)
    rest = [str(axis) for axis in first.data.dims if axis not in (x, y, *by) and first.data.sizes[axis] > 1]
    # What is left makes lines: one axis does, and in a map or heat map none. The others make panels.
    filled = bool(y) or spec.style == "map"
    preferred = ("realization", "scenario", *(("level", "compartment", "transition", "switch") * (x == "time")))
    lines = None if filled else next((axis for axis in (*preferred, *rest) if axis in rest), None)
    by += sorted((axis for axis in rest if axis != lines), key=lambda axis: axis == "time")
    room = _room(first, x, y, lines, by, spec)
    everything, notes = _thinned([*main, *over], room, None if filled else x)
    for index, series in enumerate(everything):  # axes that the first run has not
        own = {str(axis): _FEW_LINES for axis in series.data.dims if axis not in room}
        own = {axis: most for axis, most in own.items() if series.data.sizes[axis] > most}
        if series.layer.style != "bistable":
            (everything[index],), more = _thinned([series], own, None)
            notes += more
    everything = [series.loaded() for series in everything]
    main, over = everything[: len(main)], everything[len(main) :]
    notes += [note for series in everything for note in series.notes]
    values = [main[0].run[axis].values.tolist() for axis in by]
    apart = [[series] for series in main] if "run" in (spec.by or ()) or filled else [main]

    for group, combination in itertools.product(apart, itertools.product(*values)):
        where = dict(zip(by, combination, strict=True))
        # A panel of one run is overlaid with the runs on its own network, and with itself if it is among them.
        network = group[0].run.attrs.get("network_hash")
        layers = [s for s in over if len(apart) == 1 or s.run.attrs.get("network_hash") == network]
        if len(apart) > 1 and any(s.name == group[0].name for s in layers):
            others = {m.name for m in main} - {group[0].name}
            layers = [s for s in layers if s.name not in others or s.layer.style == "bistable"]
        heading = ({"run": group[0].name} if len(apart) > 1 else {}) | where
        in_a_row = len(values[-1]) if len(values) + (len(apart) > 1) > 1 else 0
        group, layers = ([s.at(where) for s in own if _has(s, where)] for own in (group, layers))
        if group:
            yield Frame(spec, group, layers, x, y, heading, xlim, tuple(notes), in_a_row)


def _has(series: Series, where: dict[str, Any]) -> bool:
    labelled = {axis: value for axis, value in where.items() if isinstance(value, str) and axis in series.run.dims}
    return all(value in series.run[axis].values for axis, value in labelled.items())
