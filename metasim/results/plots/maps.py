"""Maps: a value for each node, as its shape or as a dot, or for each link."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.path import Path

from metasim.results.geography import Places
from metasim.results.plots.colours import colour_scale
from metasim.results.plots.drawing import wrapped
from metasim.results.plots.panels import Frame
from metasim.results.plots.series import COUNTS, places_in
from metasim.results.plots.words import label_words, plain, quantity, typeset

NO_VALUE, _NOT_CHOSEN = "#D9D9D9", "#C9D6E3"
_MOST_NAMED = 25  # dots
_MOST_VECTORS = 20_000  # corners or dots; more are drawn as an image inside a PDF or SVG


def colormap_for(variable: str) -> str:
    """The strongest colour is for the most, or for the first."""
    return "YlOrRd_r" if variable.startswith(("arrival", "closed_")) else "YlOrRd"


@lru_cache(2)
def extent_of(places: Places) -> tuple[np.ndarray, np.ndarray, float]:
    """The south-west and north-east corners, and how much longer a degree of latitude is than one of longitude."""
    corners = np.concatenate([places.centres, *(ring for rings in places.shapes or () for ring in rings)])
    low, high = np.nanmin(corners, axis=0), np.nanmax(corners, axis=0)
    in_degrees = max(abs(low[1]), abs(high[1])) <= 90
    margin = (0.03 if places.shapes or len(places.labels) > _MOST_NAMED else 0.1) * ((high - low).max() or 1)
    stretch = 1 / max(0.2, np.cos(np.radians((low[1] + high[1]) / 2))) if in_degrees else 1
    return low - margin, high + margin, float(stretch)


def height_over_width(places: Places) -> float:
    low, high, stretch = extent_of(places)
    return float(np.clip(stretch * (high[1] - low[1]) / (high[0] - low[0]), 0.45, 1.4))


def dot_areas(places: Places) -> np.ndarray:
    """Over the mean area. A larger population has a larger dot."""
    if places.population is None or not places.population.any():
        return np.ones(len(places.labels))
    roots = np.sqrt(places.population)
    return np.clip(roots / roots.mean(), 0.25, 8)


def draw_maps(panels: Sequence[tuple[Axes, Frame]]) -> list[str]:
    """These panels share one colour bar."""
    spec, first = panels[0][1].spec, panels[0][1].main[0]
    values = np.concatenate([frame.main[0].data.values.astype(float).ravel() for _, frame in panels])
    is_choice = first.variable.startswith("optimum_") and np.isin(values, (0, 1)).all()
    natural = ListedColormap([_NOT_CHOSEN, "#BD0026"]) if is_choice else colormaps[colormap_for(first.variable)]
    colormap = (colormaps[spec.colormap] if spec.colormap else natural).with_extremes(bad=NO_VALUE)
    colours = ScalarMappable(Normalize(0, 1) if is_choice else colour_scale(spec, values, level=0.005), colormap)
    notes = [note for axes, frame in panels for note in _map(axes, frame, colours, named=len(panels) <= 2)]
    label = typeset(spec.colorlabel or "") or wrapped(quantity(first, spec.labels, panels[0][1].heading))
    all_axes, options = [axes for axes, _ in panels], dict[str, Any]()
    if is_choice:
        options = {"boundaries": [-1, 0.5, 2], "values": [0, 1], "ticks": [-0.25, 1.25]}
        options["format"] = ticker.FixedFormatter(["no", "yes"])
    elif first.variable in COUNTS and spec.colorscale != "log":
        options = {"format": ticker.StrMethodFormatter("{x:,.10g}")}
    all_axes[0].figure.colorbar(colours, ax=all_axes, label=label, pad=0.02, shrink=0.8, aspect=25, **options)
    return notes


@lru_cache(2)
def _outlines(places: Places) -> list[Path]:
    return [
        Path.make_compound_path(*(Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings))
        for rings in places.shapes or ()
        if rings
    ]


def _map(axes: Axes, frame: Frame, colours: ScalarMappable, *, named: bool) -> list[str]:
    series, axis = frame.main[0], str(frame.x)
    places = places_in(series.run)
    assert places is not None
    values, notes = series.data.values.astype(float).ravel(), []
    by_node = np.full(len(places.labels), np.nan)
    if axis != "link":
        by_node = np.append(values, np.nan)[places.positions(axis, series.run[axis].values)]
    faces = colours.to_rgba(np.ma.masked_invalid(by_node))
    shaped = np.array([bool(rings) for rings in places.shapes or [[]] * len(by_node)])
    dotted = ~shaped & np.isfinite(places.centres).all(axis=1)
    if places.shapes:
        paths = _outlines(places)
        width = min(0.4, 3 / np.sqrt(len(paths)))
        shapes = PathCollection(paths, facecolors=faces[shaped], edgecolors="#666666", linewidths=width)
        shapes.set_rasterized(sum(map(len, paths)) > _MOST_VECTORS)
        axes.add_collection(shapes)
    if dotted.any():
        area = np.clip(3000 / len(by_node), 3, 20 if shaped.any() or axis == "link" else 120) * dot_areas(places)
        strength = -by_node if colormap_for(series.variable).endswith("_r") else by_node
        order = np.flatnonzero(dotted)[np.argsort(np.nan_to_num(strength[dotted], nan=-np.inf), kind="stable")]
        look: Any = {"edgecolors": "#555555", "linewidths": 0.3 if len(order) < 1000 else 0.1, "zorder": 3}
        east, north = places.centres[order].T
        axes.scatter(east, north, area[order], faces[order], rasterized=len(order) > 1000, **look)
        for node in order if named and len(order) <= _MOST_NAMED else ():
            name = plain(label_words(series.run, "node", places.labels[node], frame.spec.labels))
            below: Any = {"xytext": (0, -2 - np.sqrt(area[node]) / 2), "textcoords": "offset points", "va": "top"}
            axes.annotate(name, places.centres[node], ha="center", fontsize="x-small", **below).set_in_layout(False)
        notes += ["a larger dot has more residents"] * bool(np.ptp(area[order]))
    if axis == "link":
        _links(axes, frame, places, colours)
    elif np.isnan(by_node[shaped | dotted]).any():
        notes.append("grey: never reached" if series.variable.startswith("arrival") else "grey: no value")
    elif frame.spec.colorscale == "log" and (by_node <= 0).any():
        notes.append("grey: zero")
    notes += [f"each node has the value of its {axis}"] * (axis in places.groups)
    if lost := int((~shaped & ~dotted).sum()):
        notes.append(f"{lost:,} of {len(by_node):,} nodes have no shape or coordinates, and are not on the map")
    low, high, stretch = extent_of(places)
    axes.set(xlim=frame.xlim or (low[0], high[0]), ylim=frame.spec.ylim or (low[1], high[1]), aspect=stretch)
    axes.set(xticks=[], yticks=[], frame_on=not shaped.any())
    axes.spines[:].set(color="#BBBBBB")
    return notes + [places.credit] * bool(places.credit)


def _links(axes: Axes, frame: Frame, places: Places, colours: ScalarMappable) -> None:
    series, position = frame.main[0], {label: node for node, label in enumerate(places.labels)}
    ends = np.array([[position.get(label, -1) for label in pair] for pair in series.run["link_ends"].values.tolist()])
    segments = np.vstack([places.centres, [np.nan, np.nan]])[ends.reshape(-1, 2)]
    values = series.data.values.astype(float).ravel()
    scaled: Any = colours.norm(values)
    strength = 1 - scaled if series.variable.startswith("closed_") else scaled
    strength = np.ma.filled(np.ma.masked_invalid(strength), 0).clip(0, 1)
    order = np.argsort(strength, kind="stable")
    shades = colours.to_rgba(np.ma.masked_invalid(values))
    lines = LineCollection(list(segments[order]), colors=shades[order], linewidths=0.5 + 1.7 * strength[order] ** 4)
    lines.set_rasterized(len(values) > _MOST_VECTORS / 10)
    axes.add_collection(lines)
