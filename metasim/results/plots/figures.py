"""Whole pictures: laying out their panels, and writing their files."""

from __future__ import annotations

import math
import string
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

from metasim.config.fields import validated
from metasim.config.plots import PlotSpec
from metasim.errors import InputError, Place
from metasim.results.plots.natural import natural_plots
from metasim.results.plots.panels import Frame, frames_of
from metasim.results.plots.words import plain, setting, typeset
from metasim.results.reading import modelled_notice, runs_of, warnings_of

FORMATS = ("png", "pdf", "svg")
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 7.5,
    "lines.linewidth": 1.4,
    "savefig.dpi": 200,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "text.usetex": False,
}
_PANEL_INCHES = (4.1, 3.1)


def _described(result: xr.DataTree) -> Iterator[tuple[PlotSpec, Place]]:
    listed, place = yaml.safe_load(result.attrs["experiment"]).get("plots"), Place("the result's experiment") / "plots"
    if listed is None:
        yield from ((plot, place) for plot in natural_plots(runs_of(result)))
    for index, plot in enumerate(listed or ()):
        yield validated(PlotSpec, plot, place / index), place / index


def make_plots(result: xr.DataTree, folder: Path, formats: Sequence[str] = ("png",)) -> list[Path]:
    for kind in set(formats) - set(FORMATS):
        raise InputError("--format", f"unknown format '{kind}'", f"use one of: {', '.join(FORMATS)}")
    import matplotlib as mpl

    folder.mkdir(parents=True, exist_ok=True)
    runs = runs_of(result)
    written: list[Path] = []
    with (
        mpl.rc_context(_STYLE),
        warnings.catch_warnings(action="ignore", category=UserWarning),
        np.errstate(all="ignore"),
    ):
        for number, (plot, place) in enumerate(_described(result), 1):
            name = plot.name or f"plot{number}"
            while any(path.stem.casefold() == name.casefold() for path in written):
                name += f"_{number}"
            paths = [folder / f"{name}.{kind}" for kind in formats]
            _save(result, plot, frames_of(plot, runs, place), paths)
            written += paths
    return written


def _heading(frame: Frame) -> str:
    """What sets a panel apart, and the value of every axis that is fixed in it."""
    data = frame.main[0].data
    fixed = {
        str(axis): at.values.item()
        for axis, at in data.coords.items()
        if at.size == 1 and axis not in (frame.x, frame.y)
    }
    fixed = {axis: value for axis, value in fixed.items() if axis not in ("compartment", "transition", "country")}
    run = typeset(frame.spec.title or frame.heading.get("run", ""))
    return ", ".join(filter(None, [run, *(setting(axis, value) for axis, value in fixed.items())]))


def _save(result: xr.DataTree, plot: PlotSpec, frames: list[Frame], paths: list[Path]) -> None:
    from matplotlib.figure import Figure

    from metasim.results.plots.drawing import draw

    columns = min(len(frames), plot.columns or (2 if len(frames) == 4 else 3))
    rows, scale = math.ceil(len(frames) / columns), 1.25 if len(frames) == 1 else 1
    width, letters = _PANEL_INCHES[0] * columns * scale, round(58 * columns * scale)
    figure = Figure((width, _PANEL_INCHES[1] * rows * scale + 0.5), layout="constrained")
    for index, frame in enumerate(frames):
        axes = figure.add_subplot(rows, columns, index + 1)
        draw(axes, frame)
        letter = f"({string.ascii_lowercase[index % 26]}) " if len(frames) > 1 else ""
        axes.set_title(letter + _heading(frame), loc="left")
    if title := plot.title or result.attrs.get("title"):
        figure.suptitle("\n".join(map(plain, textwrap.wrap(title, round(0.85 * letters), max_lines=3))), fontsize=10)
    shown = [series.run for frame in frames for series in (*frame.main, *frame.over)]
    restless = (
        any("max_steps" in run.attrs and (run["settled"] == 0).any() for run in shown)
        and "unfinished" not in result.attrs
    )
    notices = [
        *warnings_of(result),
        *dict.fromkeys(map(modelled_notice, shown)),
        "some points did not settle" * restless,
    ]
    if any(notices):
        text = textwrap.wrap("; ".join(filter(None, notices)), round(1.25 * letters))
        figure.supxlabel("\n".join(map(plain, text)), fontsize=7, color="#8B0000" if warnings_of(result) else "#555555")
    for path in paths:
        figure.savefig(path)
