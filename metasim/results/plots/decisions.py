"""The default plots of a calibration, a sensitivity analysis and an optimisation."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from metasim.results.plots.drawing import DATES
from metasim.results.plots.picture import Picture
from metasim.results.plots.words import plain, symbol, typeset, value_text
from metasim.results.reading import sweep_of

_MAIN, _SECOND, _OTHER, _HELD_OUT = "#0072B2", "#9CC7E4", "#999999", "#D55E00"
_POINTS, _PANELS, _BARS = 6, 12, 30
Named = Iterator[tuple[str, Figure]]


def figures(name: str, run: xr.Dataset) -> dict[str, Figure] | None:
    """By the names of their files. None for a run of another kind."""
    kind = run.attrs.get("analysis")
    if kind not in _DRAWINGS:
        return None
    axes, found = sweep_of(run), {}
    if kind == "optimisation" and axes and run.sizes[axes[-1]] > 1:
        axes, draw = axes[:-1], _along_the_sweep
    else:
        draw = _DRAWINGS[kind]
    shape = [run.sizes[axis] for axis in axes]
    for number, index in enumerate(itertools.islice(np.ndindex(*shape), _POINTS), 1):
        point = run.isel(dict(zip(axes, index, strict=True)))
        where = [f"{axis} = {value_text(point[axis].item())}" for axis in axes]
        where += [f"the first {_POINTS} of {math.prod(shape):,} points are drawn"] * (math.prod(shape) > _POINTS)
        for key, figure in (
            draw(point) if point["output_sd" if "output_sd" in point else "evaluations"].notnull().any() else ()
        ):
            lines = [", ".join([f"{kind.capitalize()} '{name}'", *where]), figure.get_suptitle()]
            figure.suptitle("\n".join(plain(line) for line in lines if line))
            found[f"{name}_{key}" + f"_{number}" * (math.prod(shape) > 1)] = figure
    return found


def _panels(count: int, inches: tuple[float, float], most: int = 4) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / most)
    columns, scale = math.ceil(count / rows), 1.3 if count == 1 else 1
    figure = Picture((inches[0] * columns * scale, inches[1] * rows * scale + 0.7), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, 1 + at) for at in range(count)]


def _name(name: str) -> str:
    return typeset(symbol(str(name)))


def _calibration(run: xr.Dataset) -> Named:
    for series in run.attrs["series"].split(","):
        yield f"fit_{series}", _fit(run, series)
    figure, panels = _panels(run.sizes["parameter"], (2.6, 2.1))
    for axes, name in zip(panels, run.parameter.values, strict=True):
        _marginal(axes, run.sel(parameter=name))
    panels[0].set_ylabel("density")
    panels[0].legend(frameon=False)
    yield "posterior", _marked(figure, run)


def _marked(figure: Figure, run: xr.Dataset, *remarks: str) -> Figure:
    figure.suptitle("; ".join([*["DID NOT CONVERGE"] * (not run.converged), *remarks]))
    return figure


def _fit(run: xr.Dataset, series: str) -> Figure:
    """A panel for each node or group; of many, those with the most observed."""
    observed, time = run[f"observed_{series}"], run.date.values if "date" in run.coords else run.time.values
    sums = observed.sum("time", min_count=1)
    cells = [own for own in np.argsort(-sums.values.ravel(), kind="stable") if not np.isnan(sums.values.flat[own])]
    figure, panels = _panels(min(len(cells), _PANELS), (4.1, 2.9) if len(cells) < 3 else (3.0, 2.0), 3)
    for axes, cell in zip(panels, sorted(cells[:_PANELS]), strict=True):
        own = run.isel(dict(zip(sums.dims, np.unravel_index(cell, sums.shape), strict=True)))
        low, high = own[f"predicted_{series}_low"], own[f"predicted_{series}_high"]
        axes.fill_between(time, low, high, color=_SECOND, alpha=0.6, linewidth=0, label="95 % predictive band")
        axes.plot(time, own[f"predicted_{series}"], color=_MAIN, label="median")
        size = 3.5 if len(time) < 60 and len(cells) < 3 else 2.2
        axes.plot(time, own[observed.name], "o", color="black", markersize=size, label="observed")
        if f"held_out_{series}" in own:
            axes.plot(
                time, own[f"held_out_{series}"], "D", color=_HELD_OUT, markersize=size, label="observed, not fitted"
            )
        axes.set_title(plain(", ".join(f"{axis} {own[axis].item()}" for axis in sums.dims)), loc="left")
        axes.set(ylabel=plain(series.replace("_", " ")), xlabel="date" if "date" in run.coords else "time")
        if "date" in run.coords:
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, **DATES))
    panels[0].legend(frameon=False)
    return _marked(figure, run, *[f"the {_PANELS} largest of {len(cells):,} series"] * (len(cells) > _PANELS))


def _marginal(axes: Axes, run: xr.Dataset) -> None:
    """The prior is drawn to the same scale, so a well-informed parameter's is a low line."""
    draws, knots = run.posterior.values.ravel(), run.prior.values
    low, high = np.quantile(draws, [0.001, 0.999])
    logarithmic = low > 0 and high / low > 100
    to, back = (np.log10, lambda x: 10**x) if logarithmic else (np.asarray, np.asarray)
    low, high = to(low), to(high)
    width = high - low or 1.0
    edges = np.linspace(low, low + width, 36)
    heights = np.histogram(to(draws), edges)[0] / len(draws) / np.diff(edges)
    axes.stairs(heights, back(edges), fill=True, color=_SECOND, label="posterior")
    knots, chances = to(knots), np.diff(special.ndtr(-np.abs(run.score.values)))
    middles, apart = (knots[1:] + knots[:-1]) / 2, np.diff(knots) > 1e-9 * width
    axes.plot(
        back(middles[apart]), (np.abs(chances) / np.diff(knots))[apart], "--", color="black", linewidth=1, label="prior"
    )
    axes.axvline(run.best.item(), color=_MAIN, linewidth=1, label="best")
    remarks = ["at the prior's edge"] * bool(run.at_edge) + ["not informed by the data"] * (not run.informed)
    axes.set_title(", ".join(remarks), loc="left", color=_HELD_OUT)
    axes.set(xscale="log" if logarithmic else "linear", xlabel=_name(run.parameter.item()))
    axes.set(xlim=(back(low - 0.2 * width), back(high + 0.2 * width)), ylim=(0, 1.25 * heights.max()))
    if not logarithmic:
        axes.locator_params("x", nbins=4)


def _sensitivity(run: xr.Dataset) -> Named:
    shown = min(run.sizes["parameter"], _BARS)
    figure, panels = _panels(run.sizes["output"], (3.8, 0.9 + 0.36 * shown), 3)
    for axes, output in zip(panels, run.output.values, strict=True):
        own = run.sel(output=output)
        own = own.isel(parameter=np.argsort(-own.sobol_total.values, kind="stable")[:shown])
        kinds = (("sobol_total", "total", _MAIN, -0.19), ("sobol_first", "first-order", _SECOND, 0.19))
        for name, label, colour, shift in kinds:
            places = np.arange(shown) + shift
            axes.barh(places, own[name], 0.38, color=colour, label=label)
            interval = "95 % interval" if name == "sobol_first" else ""
            axes.hlines(places, own[f"{name}_low"], own[f"{name}_high"], color="black", linewidth=1, label=interval)
        axes.set_yticks(np.arange(shown), list(map(_name, own.parameter.values)))
        axes.set(ylim=(shown - 0.4, -0.6), xlabel="Sobol index (share of the variance)")
        axes.set_title(plain(output) + " has no indices" * bool(own.sobol_total.isnull().all()), loc="left")
    panels[0].legend(frameon=False, loc="lower right")
    figure.suptitle(f"the first {shown} of {run.sizes['parameter']:,} parameters" * (shown < run.sizes["parameter"]))
    yield "sobol", figure


def _objective(run: xr.Dataset) -> str:
    better = "lower" if run.attrs["aim"] == "minimise" else "higher"
    return plain(textwrap.fill(f"{run.attrs['objective']} ({better} is better)", 60))


def _best(run: xr.Dataset) -> str:
    return "optimum" if run.enumerated.all() and "objective_sem" not in run else "best found"


def _optimisation(run: xr.Dataset) -> Named:
    rules = run.isel(rule=run.objective_by_rule.notnull().values)
    rules = rules.sortby("objective_by_rule", ascending=run.attrs["aim"] == "minimise")
    names = [_best(run), *(str(rule).replace("_", " ") for rule in rules.rule.values)]
    for at in np.flatnonzero(rules.feasible_by_rule < 0.5) if "feasible_by_rule" in run else ():
        names[1 + at] += "\n(breaks the constraints)"
    figure, (axes,) = _panels(1, (4.1, 0.5 + 0.27 * len(names)))
    values = np.append(run.objective, rules.objective_by_rule)
    errors: Any = np.append(run.objective_sem, rules.objective_by_rule_sem) if "objective_sem" in run else None
    bars = axes.barh(
        names, np.where(np.isfinite(values), values, 0), 0.7, xerr=errors, color=[_MAIN] + [_OTHER] * (len(names) - 1)
    )
    axes.bar_label(bars, [f"{value:.5g}" for value in values], padding=3)
    axes.margins(x=0.18)
    axes.invert_yaxis()
    axes.set_xlabel(_objective(run) + ("" if errors is None else "\non fresh draws, with standard errors"))
    numbers = [name for name in run.attrs["choices"].split(",") if not run[f"optimum_{name}"].dims]
    axes.set_title(", ".join(f"{_name(name)} = {run[f'optimum_{name}'].item():.5g}" for name in numbers), loc="left")
    yield "objective", figure

    for name in run.attrs["choices"].split(","):
        shares = run[f"optimum_{name}"]
        if shares.dims == ("node",) and not np.isin(shares, (0, 1)).all() and shares.notnull().all():
            order = np.argsort(-shares.values, kind="stable")[: (count := int((shares > 1e-9).sum()))][: 2 * _BARS]
            figure, (axes,) = _panels(1, (max(3.2, 0.6 + 0.11 * len(order)), 2.2))
            axes.bar([plain(label) for label in shares.node.values[order]], shares.values[order], color=_MAIN)
            axes.tick_params("x", labelrotation=90)
            axes.set(xlabel="node", ylabel=f"{_name(name)} (share of its people)", xlim=(-1, len(order)))
            some = f"the first {len(order)} of " * (len(order) < count)
            figure.suptitle(f"{some}the {count:,} nodes that get a share, of {shares.size:,}")
            yield name, figure


def _along_the_sweep(run: xr.Dataset) -> Named:
    axis = sweep_of(run)[-1]
    numbers = [name for name in run.attrs["choices"].split(",") if run[f"optimum_{name}"].dims == (axis,)]
    figure, (axes, *others) = _panels(1 + len(numbers), (4.1, 2.9), 3)
    axes.plot(run[axis], run.objective, "o-", color="black", markersize=3, label=_best(run))
    for rule in run.rule.values:
        own = run.sel(rule=rule)
        kept = (
            own.objective_by_rule.where(own.feasible_by_rule >= 0.5)
            if "feasible_by_rule" in run
            else own.objective_by_rule
        )
        if kept.notnull().any():
            axes.plot(run[axis], kept, ".--", linewidth=1, label=str(rule).replace("_", " "))
    axes.legend(frameon=False)
    axes.set_ylabel(_objective(run))
    figure.suptitle("choices that break the constraints are left out" * ("feasible_by_rule" in run))
    for own_axes, name in zip(others, numbers, strict=True):
        own_axes.plot(run[axis], run[f"optimum_{name}"], "o-", color="black", markersize=3)
        own_axes.set_ylabel(f"best {_name(name)}")
    for own_axes in (axes, *others):
        own_axes.set(xlabel=_name(axis), xscale=run[axis].attrs.get("spacing", "linear"))
    yield "objective", figure


_DRAWINGS = {"calibration": _calibration, "sensitivity": _sensitivity, "optimisation": _optimisation}
