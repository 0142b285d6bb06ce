"""Drawing one panel: its axes and legend, and heat maps."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from metasim.results.bistability import bistable
from metasim.results.plots.bars import draw_bars, draw_histogram
from metasim.results.plots.colours import colour_scale
from metasim.results.plots.curves import Legend, draw_curves, is_dated, lines_of, on_axis, set_scales
from metasim.results.plots.panels import Frame
from metasim.results.plots.series import COUNTS, is_numeric
from metasim.results.plots.words import axis_name, quantity, typeset, variable_name

_ON_MAPS = "#E8000B"
DATES: Any = {  # for ticks that are years, months, days or less apart
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%Y", "%Y", "%Y"],
}


def draw(axes: Axes, frame: Frame, legend: Legend) -> list[str]:
    """It fills in the legend, and returns what the footnote must say."""
    first, spec = frame.main[0], frame.spec
    name, notes = wrapped(quantity(first, spec.labels, frame.heading)), []
    if frame.x == "realization":
        notes = draw_histogram(axes, frame, legend)
        axes.set(xlabel=typeset(spec.xlabel or "") or name, ylabel=typeset(spec.ylabel or "realizations"))
    elif frame.x is None or not is_numeric(first.run, frame.x):
        notes = draw_bars(axes, frame, legend)
        axes.set(xlabel=typeset(spec.xlabel or "") or name, ylabel=typeset(spec.ylabel or frame.x or ""))
    else:
        if frame.y:
            _heat_map(axes, frame, typeset(spec.colorlabel or "") or name, legend)
            name = typeset(axis_name(first.run, frame.y))
        else:
            notes = draw_curves(axes, frame, legend)
            _mark_values(axes, first.variable, "realizations" in first.run.attrs)
        axes.set_xlabel(typeset(spec.xlabel or axis_name(first.run, frame.x)))
        axes.set_ylabel(typeset(spec.ylabel or "") or name)
    if axes.get_xscale() == "linear":
        axes.locator_params("x", nbins=6, steps=[1, 2, 5, 10])  # more ticks run into each other at five decimals
    for axis, ruler in ((frame.x, axes.xaxis), (frame.y, axes.yaxis)):
        if is_dated(frame, axis):
            ruler.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=6))
            ruler.set_major_formatter(dates.ConciseDateFormatter(locator, **DATES))
    if frame.xlim:
        axes.set_xlim(*on_axis(frame, frame.x, np.array(frame.xlim)))
    if spec.ylim:
        axes.set_ylim(spec.ylim)
    return notes


def wrapped(words: str) -> str:
    return "\n".join(map(typeset, textwrap.wrap(words, 42)))


def _mark_values(axes: Axes, variable: str, sampled: bool) -> None:
    if variable == "regime":
        axes.set(ylim=(0.8, 3.2), yticks=[1, 2, 3], yticklabels=["1: falls", "2: peaks", "3: rises"])
    elif variable == "switches":
        axes.set(ylim=(-0.05, 1.05), **({} if sampled else {"yticks": [0, 1], "yticklabels": ["off", "on"]}))
    elif variable == "r_t":
        axes.axhline(1, color="grey", linewidth=0.6, zorder=1)
    elif variable in COUNTS and axes.get_yscale() == "linear":
        axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))


def _heat_map(axes: Axes, frame: Frame, name: str, legend: Legend) -> None:
    assert frame.x and frame.y

    def grid(data: Any) -> tuple[np.ndarray, np.ndarray, np.ma.MaskedArray]:
        data = data.isel({axis: 0 for axis in data.dims if axis not in (frame.x, frame.y)})
        data = data.compute().sortby([frame.x, frame.y]).transpose(frame.y, frame.x)
        x, y = (on_axis(frame, axis, data[axis].values) for axis in (frame.x, frame.y))
        return x, y, np.ma.masked_invalid(data.values.astype(float))

    x, y, values = grid(frame.main[0].data)
    set_scales(axes, frame)
    edges = [_edges(centres, scale) for centres, scale in ((x, axes.get_xscale()), (y, axes.get_yscale()))]
    scale = colour_scale(frame.spec, values.compressed())
    mesh = axes.pcolormesh(*edges, values, cmap=frame.spec.colormap or "viridis", norm=scale, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=name, pad=0.02)
    for index, series in enumerate(frame.over):
        style, label = series.layer.style, typeset(series.layer.label or "")
        if style == "bistable":
            partner = [other for other in frame.over[index + 1 :] if other.layer is series.layer]
            if partner and (region := grid(bistable(series.run, partner[0].run)))[2].any():
                axes.contourf(*region, [0.5, 1.5], colors=["#FFFFFF55"])
                axes.contour(*region, [0.5], colors="white", linestyles="--", linewidths=1)
                legend[label or "bistable"] = Patch(facecolor="#DDDDDD", edgecolor="grey", linestyle="--")
        elif style == "contour":
            colour = _ON_MAPS if label else "white"
            if min((field := grid(series.data))[2].shape) > 1 and field[2].count():
                lines = axes.contour(
                    *field, sorted(set(series.layer.levels or ())) or 5, colors=colour, linewidths=1.4 if label else 0.8
                )
                if label:
                    legend[label] = Line2D([], [], color=colour)
                else:
                    axes.clabel(lines, fontsize="small")
        else:
            for _, own in lines_of(series, frame):
                along = next((axis for axis in (frame.x, frame.y) if axis in own.data.dims), None)
                line = own.data.compute().sortby(along) if along else own.data.compute()
                along = along or (frame.y if style == "vertical" else frame.x)
                at = on_axis(frame, along, line[along].values) if line.ndim else (x if along == frame.x else y)
                across = on_axis(frame, frame.x if along == frame.y else frame.y, np.broadcast_to(line.values, len(at)))
                pair = (across, at) if along == frame.y else (at, across)
                handle = axes.plot(*pair, "--" if style == "dashed" else "-", color=_ON_MAPS)
                legend[label or typeset(variable_name(series.run, series.variable))] = handle[0]
    axes.set(xlim=(x[0], x[-1]) if len(x) > 1 else None, ylim=(y[0], y[-1]) if len(y) > 1 else None)


def _edges(centres: np.ndarray, scale: str) -> np.ndarray:
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5]) * (abs(centres[0]) or 1)
    inner = np.sqrt(np.abs(centres[:-1] * centres[1:])) if scale == "log" else (centres[:-1] + centres[1:]) / 2
    return np.concatenate([centres[:1], inner, centres[-1:]])
