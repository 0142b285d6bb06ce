"""Whole pictures: laying out their panels, and writing their files."""

from __future__ import annotations

import itertools
import math
import string
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
import yaml
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metasim.config.fields import validated
from metasim.config.plots import PlotSpec
from metasim.errors import InputError, Place
from metasim.results.geography import places_of
from metasim.results.plots import decisions
from metasim.results.plots.curves import Legend
from metasim.results.plots.drawing import draw
from metasim.results.plots.maps import draw_maps, height_over_width
from metasim.results.plots.natural import file_name, natural_plots, plottable
from metasim.results.plots.panels import Frame, frames_of
from metasim.results.plots.picture import Picture, style, styled
from metasim.results.plots.series import Runs, is_numeric
from metasim.results.plots.words import plain, run_words, setting, typeset
from metasim.results.reading import modelled_notice, runs_of, warnings_of

FORMATS = ("png", "pdf", "svg")
_PANEL_INCHES = (4.1, 3.1)
_INSIDE = 6  # a longer legend goes beside its panel


def runs_to_plot(result: xr.DataTree) -> Runs:
    places = places_of(result.attrs)
    return {name: plottable(run, places) for name, run in runs_of(result).items()}


def listed_plots(result: xr.DataTree) -> list[Any] | None:
    return yaml.safe_load(result.attrs["experiment"]).get("plots")


def figures_of(result: xr.DataTree, plots: Sequence[Any] | None, place: Place) -> Iterator[tuple[str, Figure]]:
    """One at a time, each with a name of its own. With no `plots`, each variable gets its natural one."""
    taken: set[str] = set()
    for number, (name, figure) in enumerate(_figures(result, plots, place), 1):
        name = name or f"plot{number}"
        while name.casefold() in taken:
            name += f"_{number}"
        taken.add(name.casefold())
        yield name, figure


def _figures(result: xr.DataTree, plots: Sequence[Any] | None, place: Place) -> Iterator[tuple[str | None, Figure]]:
    runs = runs_to_plot(result)
    if plots is None:
        drawn = []
        for name, run in runs.items():
            with styled(style()):
                own = decisions.figures(name, run)
                for figure in (own or {}).values():
                    _footnote(figure, result, [run], [])
            drawn += [name] * (own is not None)
            yield from ((file_name(key), figure) for key, figure in (own or {}).items())
        described = [(plot, place) for plot in natural_plots(runs, drawn)]
    else:
        described = [(validated(PlotSpec, plot, place / i), place / i) for i, plot in enumerate(plots)]
    for plot, at in described:
        font = plot.font if plot.font and _is_installed(plot.font) else None
        with styled(style(font, plot.font_size)):
            notes = [plot.note or ""] + [f"the font {plot.font} is not installed"] * (font != plot.font)
            picture = _picture(result, plot, frames_of(plot, runs, at), notes)
        yield plot.name, picture


def _is_installed(font: str) -> bool:
    known = {"serif", "sans-serif", "monospace", *(entry.name.casefold() for entry in font_manager.fontManager.ttflist)}
    return font.casefold() in known


def stored_figures(result: xr.DataTree) -> Iterator[tuple[str, Figure]]:
    return figures_of(result, listed_plots(result), Place("the result's experiment") / "plots")


def make_plots(result: xr.DataTree, folder: Path, formats: Sequence[str] = ("png",)) -> list[Path]:
    for kind in set(formats) - set(FORMATS):
        raise InputError("--format", f"unknown format '{kind}'", f"use one of: {', '.join(FORMATS)}")
    folder.mkdir(parents=True, exist_ok=True)
    written: list[Path] = []
    for name, figure in stored_figures(result):
        for kind in dict.fromkeys(formats):
            written.append(folder / f"{name}.{kind}")
            figure.savefig(written[-1])
    return written


def _heading(frame: Frame) -> str:
    """What sets a panel apart, and the value of every axis that is fixed in it."""
    first, words = frame.main[0], frame.spec.labels
    unsaid = [frame.x, frame.y, "country", "date", "quantile"]
    unsaid += [axis for axis in ("compartment", "transition") if axis not in frame.heading]
    fixed = {
        str(axis): at.values.item() for axis, at in first.data.coords.items() if at.size == 1 and axis not in unsaid
    }
    parts = [setting(first.run, axis, value, words) for axis, value in fixed.items()]
    for axis, labels in first.added.items():
        if labels and axis not in unsaid:
            parts.append(" + ".join(setting(first.run, axis, label, words) for label in labels))
    run = typeset(frame.spec.title or "") or run_words(frame.heading.get("run", ""), [], words)
    return ", ".join(filter(None, [run, *parts]))


def _layout(plot: PlotSpec, frames: list[Frame], legend_beside: bool) -> tuple[int, int, tuple[float, float]]:
    """Rows, columns and inches."""
    count, all_maps = len(frames), all(frame.spec.style == "map" for frame in frames)
    natural = frames[0].in_a_row if 1 < frames[0].in_a_row <= 6 and not plot.panels else 0
    columns = min(count, plot.columns or natural or (2 if count == 4 else 3 if count < 13 else 4))
    rows, scale = math.ceil(count / columns), (1.25 if count == 1 else 1) * (plot.font_size or 9) / 9
    width, height = _PANEL_INCHES
    if all_maps:
        shape = height_over_width(frames[0].main[0].run.attrs["places"])
        width = (4.2 if count == 1 else 2.9 if columns <= 3 else 2.3) / max(1, shape)
        height = width * shape + 0.3
    margin = 1.1 * all_maps + 1.4 * legend_beside
    return rows, columns, plot.size or (width * columns * scale + margin, height * rows * scale + 0.5)


def _picture(result: xr.DataTree, plot: PlotSpec, frames: list[Frame], notes: list[str]) -> Picture:
    rows, columns, size = _layout(plot, frames, legend_beside=False)
    figure = Picture(size, layout="constrained")
    figure.get_layout_engine().set(wspace=0.07 if any(frame.y for frame in frames) else 0.03)  # type: ignore
    grid = figure.add_gridspec(rows, columns)
    panels = [(figure.add_subplot(grid[index]), frame) for index, frame in enumerate(frames)]
    legends: list[Legend] = [{} for _ in frames]
    for index, (axes, frame) in enumerate(panels):
        notes += frame.notes
        if frame.spec.style != "map":
            notes += draw(axes, frame, legends[index])
        letter = f"({string.ascii_lowercase[index % 26] * (1 + index // 26)}) " if len(frames) > 1 else ""
        heading = letter + _heading(frame)
        room = round(15 * size[0] / columns * 9 / figure.settings["font.size"])
        axes.set_title(heading if "$" in heading else textwrap.fill(heading, room), loc="left")
    for _, grouped in itertools.groupby(panels, lambda panel: id(panel[1].spec)):
        group = list(grouped)
        if group[0][1].spec.style == "map":
            notes += draw_maps(group)
        elif not group[0][1].y:
            _level_scenarios(group)
    if _place_legends(figure, panels, legends):
        figure.set_size_inches(_layout(plot, frames, legend_beside=True)[2])
    if title := plot.title or result.attrs.get("title"):
        lines = textwrap.wrap(title, _letters(figure, 12), max_lines=3)
        figure.suptitle("\n".join(map(plain, lines)), fontsize=figure.settings["font.size"] * 10 / 9)
    _footnote(figure, result, [series.run for frame in frames for series in (*frame.main, *frame.over)], notes)
    return figure


def _level_scenarios(panels: list[tuple[Axes, Frame]]) -> None:
    """Panels that differ only in their scenario get one scale, so that they compare."""
    alike: dict[Any, list[Axes]] = {}
    for axes, frame in panels:
        if "scenario" in frame.heading:
            alike.setdefault(tuple(item for item in frame.heading.items() if item[0] != "scenario"), []).append(axes)
    for group in alike.values():
        for name in ("xlim", "ylim"):
            ends = [getattr(axes, f"get_{name}")() for axes in group]
            if ends[0][0] < ends[0][1]:
                for axes in group:
                    axes.set(**{name: (min(low for low, _ in ends), max(high for _, high in ends))})


def _place_legends(figure: Figure, panels: list[tuple[Axes, Frame]], legends: list[Legend]) -> bool:
    """Panels with the same legend share it. True if one lies beside the panels."""
    shared = len(panels) > 1 and all(list(legend) == list(legends[0]) for legend in legends)
    if legends[0] and shared and not panels[0][1].y:
        handles, words = list(legends[0].values()), list(legends[0])
        figure.legend(handles, words, loc="outside right center", frameon=False, handlelength=1.6)
        return True
    beside = False
    for (axes, frame), legend in zip(panels, legends, strict=True):
        if legend:
            bars = frame.x is None or not is_numeric(frame.main[0].run, frame.x)
            outside = bars or (len(legend) > _INSIDE and not frame.y)
            where: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if outside else {}
            axes.legend(list(legend.values()), list(legend), frameon=bool(frame.y), handlelength=1.6, **where)
            beside |= outside
    return beside


def _letters(figure: Figure, an_inch: float) -> int:
    return max(10, round(an_inch * figure.get_figwidth() * 9 / getattr(figure, "settings", style())["font.size"]))


def _footnote(figure: Figure, result: xr.DataTree, shown: Sequence[xr.Dataset], notes: Iterable[str]) -> None:
    restless = "unfinished" not in result.attrs and any(
        "max_steps" in run.attrs and "settled" in run and (run["settled"] == 0).any() for run in shown
    )
    notices = [*warnings_of(result), *map(modelled_notice, shown), "some points did not settle" * restless, *notes]
    if any(notices):
        lines = textwrap.wrap("; ".join(filter(None, dict.fromkeys(notices))), _letters(figure, 17))
        colour = "#8B0000" if warnings_of(result) else "#555555"
        figure.supxlabel("\n".join(map(plain, lines)), fontsize="small", color=colour)
