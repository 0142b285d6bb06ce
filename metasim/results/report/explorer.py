"""The report's own map: its drawing, and the values that explorer.js colours it with."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from html import escape
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex

from metasim.results.geography import Places
from metasim.results.plots.maps import colormap_for, dot_areas, extent_of
from metasim.results.plots.natural import by_axes, can_be_mapped, of_the_disease
from metasim.results.plots.panels import evenly
from metasim.results.plots.series import COUNTS, Runs, place_axes, total
from metasim.results.plots.words import label_words, spaced, variable_name
from metasim.results.reading import is_companion, modelled_notice

_WIDTH = 4000  # of the drawing, in its own whole units
_VALUE_BYTES = 8
_ALL_VALUES, _FEWEST_TIMES, _MOST_NODES = 700_000, 20, 20_000


class Layer(NamedTuple):
    """One entry of the map's menu."""

    title: str
    run: xr.Dataset
    variable: str
    chosen: dict[str, list[str]]
    added: list[str]
    weight: int  # its share of the room


def _layers(runs: Runs) -> Iterator[Layer]:
    for name, run in runs.items():
        for variable in sorted(map(str, run.data_vars), key=lambda variable: "time" not in run[variable].dims):
            numbers = run[variable].dtype.kind in "fi" and not is_companion(run, variable)
            if not (numbers and can_be_mapped(run, variable) and place_axes(run, variable)):
                continue
            title = f"{spaced(name)}: " * (len(runs) > 1) + variable_name(run, variable).split(", people")[0]
            if variable not in COUNTS:
                yield Layer(title, run, variable, {}, [], 2)
                continue
            others = [axis for axis in by_axes(run, variable) if axis != place_axes(run, variable)[0]]
            for axis, labels in of_the_disease(run, variable).items():
                words = " + ".join(label_words(run, axis, label, {}) for label in labels)
                yield Layer(f"{title} of {words}", run, variable, {axis: labels}, [*others, axis], 3)
                yield Layer(f"{title} by {axis}", run, variable, {}, others, 3)


def explorer(runs: Runs, spare_bytes: int) -> str:
    layers = [layer for layer in _layers(runs) if len(layer.run.attrs["places"].labels) <= _MOST_NODES]
    if not layers:
        return f"<p>With over {_MOST_NODES:,} nodes, the maps are among the figures.</p>" * any(_layers(runs))
    maps = list({id(layer.run.attrs["places"]): layer.run.attrs["places"] for layer in layers}.values())
    room = int(np.clip(spare_bytes / _VALUE_BYTES, _ALL_VALUES / 10, _ALL_VALUES))
    entries, weights = dict[int, Any](), sum(layer.weight for layer in layers)
    for index in sorted(range(len(layers)), key=lambda index: _size(layers[index])):  # the small leave their room
        layer = layers[index]
        entries[index] = _entry(layer, room * layer.weight // weights) | {"map": maps.index(layer.run.attrs["places"])}
        room, weights = room - len(entries[index]["values"]), weights - layer.weight
    data = json.dumps([entries[index] for index in range(len(layers))], separators=(",", ":"), allow_nan=False)
    data = data.replace("<", "\\u003c")  # so that no label can end the script element
    return (
        '<div id="choices"></div><div id="clock"><button id="play" type="button">Play</button>'
        '<input id="time" type="range" min="0" aria-label="Time"><output id="when"></output></div>'
        f'<div id="maps">{"".join(map(_drawing, maps))}<div id="tip" role="status" hidden></div></div>'
        '<div id="scale"><div id="gradient"></div><div id="ticks"></div></div><p id="remark"></p>'
        "<noscript>This map needs JavaScript. The figures below have maps too.</noscript>"
        f'<script id="layers" type="application/json">{data}</script>'
    )


def _sizes(layer: Layer) -> dict[str, int]:
    return {str(axis): size for axis, size in layer.run[layer.variable].sizes.items() if axis not in layer.added}


def _size(layer: Layer) -> int:
    return math.prod(_sizes(layer).values())


def _fitted(sizes: dict[str, int], place: str, room: int) -> dict[str, int]:
    """Fewer times first; then fewer values of the longest axis."""
    kept = dict(sizes)
    if "time" in kept:
        kept["time"] = min(kept["time"], max(_FEWEST_TIMES, room * kept["time"] // math.prod(kept.values())))
    while math.prod(kept.values()) > max(room, kept[place]):
        longest = max((axis for axis in kept if axis != place), key=kept.__getitem__)
        kept[longest] = kept[longest] * 3 // 4
    return kept


def _rounded(value: float) -> float | int | None:
    if not math.isfinite(value):
        return None
    return round(value) if abs(value) >= 1000 or value.is_integer() else float(f"{value:.4g}")


def _entry(layer: Layer, room: int) -> dict[str, Any]:
    """Its values are in the order of its choices, then time, then place."""
    run, variable, places = layer.run, layer.variable, layer.run.attrs["places"]
    place, sizes = place_axes(run, variable)[0], _sizes(layer)
    kept = _fitted(sizes, place, room)
    fewer = {axis: evenly(sizes[axis], size) for axis, size in kept.items() if size < sizes[axis]}
    data = run[variable].sel(layer.chosen).isel(fewer)
    data = total(data, layer.added) if layer.added else data.compute()
    choices = [str(axis) for axis in data.dims if axis not in ("time", place)]
    data = data.transpose(*choices, ..., place)

    def words(axis: str) -> list[str]:
        return [label_words(run, axis, value, {}) for value in data[axis].values.tolist()]

    def first_choice(axis: str) -> int:
        telling = of_the_disease(run, variable).get(axis, [])[-1:]
        return next((at for at, label in enumerate(data[axis].values.tolist()) if label in telling), 0)

    remarks = [f"{kept[axis]:,} of the {sizes[axis]:,} values of {axis} are shown" for axis in fewer]
    remarks += ["the mean over the realizations"] * ("realizations" in run.attrs)
    lost = int(np.isnan(places.centres).any(axis=1).sum())
    remarks += [f"{lost:,} nodes have no shape or coordinates"] * bool(lost)
    counted = variable in COUNTS and places.population is not None
    return {
        "title": layer.title,
        "choices": [{"name": axis, "labels": words(axis), "first": first_choice(axis)} for axis in choices],
        "times": words("time") if "time" in data.dims else [],
        "places": words(place),
        "positions": places.positions(place, data[place].values).tolist(),
        "residents": list(map(_rounded, places.residents(place, data[place].values).tolist())) if counted else None,
        "values": list(map(_rounded, data.values.astype(float).ravel().tolist())),
        "colours": [to_hex(colour) for colour in colormaps[colormap_for(variable)](np.linspace(0, 1, 64))],
        "remark": "; ".join(filter(None, [*remarks, modelled_notice(run), places.credit])),
    }


def _drawing(places: Places) -> str:
    low, high, stretch = extent_of(places)
    scale = np.array([1, -stretch]) * _WIDTH / max(high[0] - low[0], stretch * (high[1] - low[1]))

    def units(points: np.ndarray) -> np.ndarray:
        return np.rint((points - [low[0], high[1]]) * scale).astype(int)

    def outline(ring: np.ndarray) -> str:
        steps = np.diff(corners := units(ring), axis=0)
        moves = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist()))
        return f"M{corners[0, 0]} {corners[0, 1]}l{moves or '0 0'}z"

    shapes, dots = [], []
    radii = np.clip(500 / np.sqrt(len(places.labels)), 8, 25 if places.shapes else 110) * np.sqrt(dot_areas(places))
    for node in np.argsort(-radii, kind="stable").tolist():  # small dots lie on top
        if places.shapes and places.shapes[node]:
            shapes.append(f'<path data-node="{node}" d="{"".join(map(outline, places.shapes[node]))}"/>')
        elif np.isfinite(places.centres[node]).all():
            x, y = units(places.centres[node])
            dots.append(f'<circle data-node="{node}" cx="{x}" cy="{y}" r="{radii[node]:.0f}"/>')
    width, height = units(np.array([high[0], low[1]]))
    label = escape(f"Map of {len(places.labels):,} places")
    return f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{label}">{"".join(shapes + dots)}</svg>'
