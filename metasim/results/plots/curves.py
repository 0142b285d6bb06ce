"""Lines and points over an axis of numbers or dates, with their bands and error bars."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from metasim.results.plots.colours import palette
from metasim.results.plots.panels import Frame
from metasim.results.plots.series import Series
from metasim.results.plots.words import date_of, plain, run_words, setting, typeset, variable_name
from metasim.results.reading import has_realizations

_DASHES, _MARKERS = ("-", "--", "-.", ":"), "os^Dv<>p"
_MOST_POINTS = 45
_SAMPLED = ("montecarlo", "gillespie", "fit")

Legend = dict[str, Any]


class Spread(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    words: str


def is_dated(frame: Frame, axis: str | None) -> bool:
    return axis == "time" and all("start_date" in series.run.attrs for series in frame.main)


def on_axis(frame: Frame, axis: str | None, values: np.ndarray, series: Series | None = None) -> np.ndarray:
    """Times become matplotlib's dates, where there are dates."""
    run = series.run if series and "start_date" in series.run.attrs else frame.main[0].run
    return values + dates.date2num(date_of(run, 0)) if is_dated(frame, axis) else values


def set_scales(axes: Axes, frame: Frame) -> None:
    run, spec = frame.main[0].run, frame.spec
    for axis, chosen, apply in ((frame.x, spec.xscale, axes.set_xscale), (frame.y, spec.yscale, axes.set_yscale)):
        apply(chosen or (run[axis].attrs.get("spacing", "linear") if axis else "linear"))


def lines_of(series: Series, frame: Frame) -> Iterator[tuple[str, Series]]:
    """One for each combination of the other axes, with the words that tell it from the rest."""
    rest = [str(axis) for axis in series.data.dims if axis not in (frame.x, frame.y)]
    for values in itertools.product(*(series.run[axis].values.tolist() for axis in rest)):
        where = dict(zip(rest, values, strict=True))
        varied = [axis for axis in rest if series.data.sizes[axis] > 1]
        yield ", ".join(setting(series.run, axis, where[axis], frame.spec.labels) for axis in varied), series.at(where)


def series_words(series: Series, frame: Frame) -> str:
    return run_words(series.name, [other.name for other in frame.main], frame.spec.labels)


def spread_of(line: Series, x: str | None, *, band: bool) -> tuple[np.ndarray, str, list[Spread]]:
    """The values to draw, what they are, and their spreads from the widest. A band shows how realizations differ, if
    that is known; an error bar shows how well their mean is known."""
    run, variable = line.run, line.variable

    def values(ending: str = "") -> np.ndarray:
        data = run[variable + ending]
        return (data.transpose(x, ...).values if x else data.values[None]).astype(float)

    mean = values()
    if x and band and f"{variable}_quantile" in run and run.sizes["quantile"] > 1:
        order = np.argsort(run["quantile"].values)
        levels, shares = values("_quantile")[:, order], 100 * run["quantile"].values[order]
        spreads = [
            Spread(levels[:, k], levels[:, -1 - k], f"{shares[k]:g}–{shares[-1 - k]:g} % of realizations")
            for k in range(2 if len(shares) in (4, 5) else 1)
        ]
        return (levels[:, shares == 50][:, 0], "median", spreads) if 50 in shares else (mean, "mean", spreads)
    if f"{variable}_low" in run:
        return mean, "", [Spread(values("_low"), values("_high"), "95 % interval")]
    if band and has_realizations(run, variable):
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where every value is NaN
            low, high = np.nanquantile(values("_each"), [0.025, 0.975], axis=-1)
        return mean, "mean", [Spread(low, high, "2.5–97.5 % of realizations")]
    if f"{variable}_sem" in run and not np.isnan(values("_sem")).all():
        error = values("_sem") * (1.96 if band else 1)
        return mean, "", [Spread(mean - error, mean + error, "95 % interval of the mean" if band else "standard error")]
    return mean, "", []


def _style(series: Series, x: str | None) -> str:
    engine = series.run.attrs["engine"]
    measured = engine in _SAMPLED and series.variable != "contour" and (x != "time" or engine == "fit")
    return series.layer.style or ("points" if measured else "line")


def draw_curves(axes: Axes, frame: Frame, legend: Legend) -> list[str]:
    """Colour tells apart the values of the other axes, and dash or marker the runs. With no other axes, colour
    tells the runs."""
    everything, notes, bands = [*frame.main, *frame.over], list[str](), dict[str, Any]()
    lines = [list(lines_of(series, frame)) for series in everything]
    names = list(dict.fromkeys(name for own in lines for name, _ in own if name))
    ordered = all(" = " in name for name in names)
    colours = dict(zip(names, palette(len(names), frame.spec, ordered), strict=True))
    of_runs = palette(len(everything), frame.spec)
    markers, dashes = itertools.cycle(_MARKERS), itertools.cycle(_DASHES if names or frame.x == "time" else "-")
    set_scales(axes, frame)
    for index, (series, own) in enumerate(zip(everything, lines, strict=True)):
        style = _style(series, frame.x)
        look: dict[str, Any] = {
            "linestyle": {"vertical": ":", "dashed": "--", "points": "none"}.get(style) or next(dashes)
        }
        look |= {"marker": next(markers), "markersize": 3.5} if style == "points" else {}
        # An overlay from a run that is already drawn takes that run's colour.
        twin = next((i for i, other in enumerate(frame.main) if other.name == series.name), index)
        own_colour = "black" if names else of_runs[twin]
        for name, line in own:
            colour = colours.get(name, own_colour)
            if frame.x not in line.data.dims:
                level = np.array(line.data.item(), float)
                rule = axes.axvline if style == "vertical" else axes.axhline
                at = on_axis(frame, frame.x, level, line) if style == "vertical" else level
                rule(float(at), color=colour, linewidth=1, **look)
                continue
            if line.run.attrs["engine"] == "fit" and line.variable == "beta" and frame.x == "time":
                name = _fitted_decay(axes, line, line.run["time"].values, line.data.values, colour)
            notes += _curve(axes, frame, line, style, look | {"color": colour}, bands)
            if name:
                legend.setdefault(name, Line2D([], [], color=colour, linewidth=2))
        if len(frame.main) > 1 or index >= len(frame.main) or series.layer.label:
            is_run = twin == index and not series.layer.label
            label = series_words(series, frame) if is_run else variable_name(series.run, series.variable)
            shared = not is_run and sum(other.layer is series.layer for other in everything) > 1
            label = label if is_run else typeset(series.layer.label or label)
            legend.setdefault(label, Line2D([], [], color="black" if shared else own_colour, **look))
    legend |= bands
    return notes


def _curve(axes: Axes, frame: Frame, line: Series, style: str, look: dict[str, Any], bands: Legend) -> list[str]:
    run, x, notes = line.run, str(frame.x), []
    order = np.argsort(run[x].values, kind="stable")
    at = on_axis(frame, x, run[x].values[order], line)
    band = (x == "time" and style in ("line", "dashed")) or f"{line.variable}_quantile" in run
    middle, kind, spreads = spread_of(line, x, band=band)
    middle, errors = middle[order], None
    for depth, (low, high, words) in enumerate(spreads, 1):
        if band:
            floor = 0 if np.nanmin(middle, initial=0) >= 0 and not kind else -np.inf  # no count or share is negative
            low = np.maximum(low[order], floor)
            axes.fill_between(at, low, high[order], color=look["color"], alpha=0.18, linewidth=0)
            bands.setdefault(words, Patch(facecolor="grey", alpha=0.2 * depth, linewidth=0))
            notes += [f"within a band, the {kind} is drawn"] * bool(kind)
        elif style == "points" or (style != "bars" and f"{line.variable}_low" in run):
            errors = np.maximum([middle - low[order], high[order] - middle], 0)
            notes += [f"error bars: {words}"] * bool((errors > 0).any())
    if style == "bars":
        axes.bar(at, middle, np.diff(at).min(initial=1), color=look["color"], alpha=0.6)
    elif errors is None and style != "points":
        axes.plot(at, middle, drawstyle="steps-post" if line.variable == "switches" else "default", **look)
    else:
        spaced = style == "points" and x == "time" and run.attrs["engine"] != "fit"
        stride = -(-len(at) // _MOST_POINTS) if spaced else 1
        errors = None if errors is None else errors[:, ::stride]
        axes.errorbar(at[::stride], middle[::stride], errors, elinewidth=0.8, capsize=1.5, **look)
        notes += [f"one time in {stride} has a point"] * (stride > 1)
    return notes


def _fitted_decay(axes: Axes, line: Series, time: np.ndarray, beta: np.ndarray, colour: Any) -> str:
    """Draw the fit over its days, and say what it found."""
    start, days, beta0, tau = (line.run[name].item() for name in ("t0", "days", "beta0", "tau"))
    fitted = (time >= start) & (time <= start + days)
    axes.axvline(start, color=colour, linestyle=":", linewidth=1)
    axes.plot(time[fitted], beta0 * np.exp(-(time[fitted] - start) / tau), color="black", linewidth=1.1, zorder=5)
    top = 2.5 * np.nanmax(beta[fitted], initial=1e-3)  # the first few cases give wild rates
    axes.set_ylim(-0.05 * top, top if axes.get_autoscaley_on() else max(top, axes.get_ylim()[1]))
    found = typeset(f"β_0 = {beta0:.3f}, τ = {tau:.1f}") if np.isfinite(tau) else "no convergence"
    return f"{plain(line.run['country'].item())}: {found}"
