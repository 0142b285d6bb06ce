"""One run's share of a plot: its values selected, added up, and put in proportion to the residents."""

from __future__ import annotations

import datetime
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from metasim.config.plots import Layer, Panel
from metasim.errors import InputError, Place, suggest
from metasim.networks.labels import find_labels
from metasim.results.geography import Places
from metasim.results.reading import COMPANIONS, has_realizations, is_companion, sweep_of

Runs = Mapping[str, xr.Dataset]
COUNTS = ("prevalence", "incidence")  # in people
_NOT_ADDED = ("attack_rate", "arrival_time", "arrival_time_by_group", "arrived", "peak", "peak_time")
_BLOCK_VALUES = 1 << 23
_RESIDENTS = " residents"  # no variable's name has a space


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    run: xr.Dataset  # with the selection made
    variable: str
    layer: Layer
    added: dict[str, list[str]] = field(default_factory=dict)  # the axes added up, with the labels selected of each
    per: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def data(self) -> xr.DataArray:
        return self.run[self.variable]

    def at(self, where: Mapping[str, Any]) -> Series:
        """At these values, or the nearest, of those of the axes that it has."""
        run = self.run
        for axis, value in where.items():
            if axis in run.dims:
                run = run.sel({axis: value}) if isinstance(value, str) else run.isel({axis: _nearest(run, axis, value)})
        return replace(self, run=run)

    def loaded(self) -> Series:
        """Read once, where that is small, rather than again for each line."""
        small = {name: self.run[name] for name in _family(self.run, self.variable)}
        return replace(self, run=self.run.assign({k: v.compute() for k, v in small.items() if v.size < _BLOCK_VALUES}))


def is_numeric(run: xr.Dataset, axis: Any) -> bool:
    return run[axis].dtype.kind in "fi"


def places_in(run: xr.Dataset) -> Places | None:
    return run.attrs.get("places")


def place_axes(run: xr.Dataset, variable: str) -> list[str]:
    """Those whose labels are nodes, or sets of nodes."""
    places = places_in(run)
    return [axis for axis in ("node", *(places.groups if places else ())) if axis in run[variable].dims]


def _family(run: xr.Dataset, variable: str) -> list[str]:
    beside = [variable + ending for ending in COMPANIONS]
    return [variable, *(name for name in beside if name in run and is_companion(run, name))]


def _nearest(run: xr.Dataset, axis: str, value: float) -> int:
    return int(np.abs(run[axis].values - value).argmin())


def number_on(run: xr.Dataset, axis: str | None, value: str | float, place: Place) -> float:
    """On the time axis, a date is its day."""
    try:
        if math.isfinite(number := float(value)):
            return number
    except ValueError:
        pass
    try:
        date = datetime.date.fromisoformat(str(value)[:10])
    except ValueError:
        fix = "give a number" + ", or a date as 2020-03-15" * (axis == "time")
        raise InputError(place, f"the axis {axis} takes numbers, and '{value}' is none", fix) from None
    if axis != "time" or "start_date" not in run.attrs:
        fix = "give a number" + ", or add `start_date`" * (axis == "time")
        raise InputError(place, f"the axis {axis} has no dates", fix)
    return (date - datetime.date.fromisoformat(run.attrs["start_date"])).days


def in_blocks(data: xr.DataArray, along: Any, reduce: Callable[[xr.DataArray], xr.DataArray]) -> xr.DataArray:
    """A reduction that keeps the axis `along`, in bounded memory."""
    if along is None or data.size <= _BLOCK_VALUES:
        return reduce(data.compute())
    step = max(1, _BLOCK_VALUES * data.sizes[along] // data.size)
    parts = (data.isel({along: slice(at, at + step)}).compute() for at in range(0, data.sizes[along], step))
    return xr.concat([reduce(part) for part in parts], along)


def total(data: xr.DataArray, axes: Sequence[str]) -> xr.DataArray:
    """A count of people is NaN at a node that a scenario's network lacks, and nobody lives there."""
    counted = str(data.name).removesuffix("_each") in COUNTS
    kept = next((axis for axis in ("time", *data.dims) if axis in data.dims and axis not in axes), None)
    return in_blocks(data, kept, lambda part: part.sum(axes, skipna=counted, min_count=1 if counted else None))


def axis_meant(runs: Runs, axis: str) -> str:
    return "time" if axis == "date" and not any("date" in run.dims for run in runs.values()) else axis


def series_of(layer: Layer, runs: Runs, place: Place, inherited: Panel | None = None) -> list[Series]:
    """An overlay inherits its panel's variable and selection."""
    variable = layer.variable or (inherited and inherited.variable)
    if not variable:
        raise InputError(place, "the plot names no variable", "add one, as in `variable: final`")
    names = layer.run or [name for name, run in runs.items() if variable in run.data_vars]
    for name in names or list(runs)[:1]:
        if name not in runs:
            raise InputError(place / "run", f"there is no run '{name}'", suggest(name, runs))
        if variable not in runs[name].data_vars or runs[name][variable].dtype.kind not in "fi":
            known = [str(key) for run in ([runs[name]] if names else runs.values()) for key in run.data_vars]
            fix = suggest(variable, dict.fromkeys(key for key in known if key != variable))
            raise InputError(place / "variable", f"the run '{name}' has no numbers called '{variable}'", fix)
    if layer.style == "histogram" and not any("realization" in runs[name][variable].dims for name in names):
        for name in (name for name in names if not has_realizations(runs[name], variable)):
            cause = f"the run '{name}' keeps no realizations to make a histogram of"
            raise InputError(place / "style", cause, "add `keep_realizations: true` to it")
        variable += "_each"
    axes = {str(axis) for name in names for axis in runs[name][variable].dims}
    for key, named in (("select", layer.select), ("sum", layer.sum or ())):
        for axis in (axis for axis in named if axis_meant(runs, axis) not in axes):
            raise InputError(place / key / axis, f"'{variable}' has no axis '{axis}'", suggest(axis, sorted(axes)))
    select = (inherited.select if inherited else {}) | layer.select
    select = {axis_meant(runs, axis): values for axis, values in select.items()}
    if layer.style == "bistable":  # it compares the infected, whichever compartment is shown
        select.pop("compartment", None)
        if len(names) != 2 or not all({"final", "settled"} <= runs[name].keys() for name in names):
            raise InputError(place / "run", "`bistable` compares the `final` of two runs", "name the two")
    same = inherited if inherited and variable == inherited.variable else layer
    added = [axis_meant(runs, axis) for axis in (same.sum if layer.sum is None else layer.sum) or ()]
    found = []
    for name in names:
        series = Series(name, runs[name], variable, layer, per=layer.per or same.per)
        series = _with_residents(series, place / "per") if series.per else series
        series = replace(series, run=_selected(series.run, select, place / "select"))
        series = _added(series, {axis: select.get(axis, []) for axis in added if axis in series.data.dims}, place)
        found.append(_in_proportion(series, series.per) if series.per else series)
    return found


def _selected(run: xr.Dataset, select: Mapping[str, list[str]], place: Place) -> xr.Dataset:
    for axis, wanted in select.items():
        if axis not in run.dims:
            continue
        if not wanted:
            raise InputError(place / axis, "this selects nothing", "name a value, or remove it")
        if is_numeric(run, axis):
            positions = [_nearest(run, axis, number_on(run, axis, value, place / axis)) for value in wanted]
        else:
            places, labels = places_in(run), run[axis].values
            named = {name: label for label, name in places.words.items()} if places and axis == "node" else {}
            wanted = [label if label in labels else named.get(label, label) for label in wanted]
            positions = find_labels(wanted, labels, place / axis, axis)
        run = run.isel({axis: positions[0] if len(wanted) == 1 else list(dict.fromkeys(positions))})
    return run


def _added(series: Series, axes: dict[str, list[str]], place: Place) -> Series:
    """The spread of a sum does not follow from its parts' spreads, so it is found again from the realizations."""
    if not axes:
        return series
    run, variable = series.run, series.variable
    for axis in axes:
        if (
            variable.removesuffix("_each") in _NOT_ADDED
            or axis in (*sweep_of(run), "realization", "quantile")
            or (variable, axis) == ("final_by_node", "node")
        ):
            fix = "use `select` or `by`; or measure the whole, in a run of its own or in `derived`"
            raise InputError(place / "sum", f"'{variable}' does not add up over {axis}", fix)
    family = _family(run, variable)
    exact = all(run.sizes[axis] == 1 for axis in axes)
    summed = [name for name in family if exact or name in (variable, f"{variable}_each")]
    sums = {name: total(run[name], list(axes)) for name in summed}
    if not exact and (each := sums.get(f"{variable}_each")) is not None and f"{variable}_quantile" in run:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where every value is NaN
            sums[f"{variable}_quantile"] = each.quantile(run["quantile"].values, "realization")
    if _RESIDENTS in run:
        sums[_RESIDENTS] = run[_RESIDENTS].sum([axis for axis in axes if axis in run[_RESIDENTS].dims])
    lost = len(family) > 1 and not sums.keys() & set(family[1:])
    notes = ("a sum shows its spread only with `keep_realizations: true`",) * lost
    return replace(series, run=run.drop_vars(family).assign(sums), added=axes, notes=notes)


def _with_residents(series: Series, place: Place) -> Series:
    run, places = series.run, places_in(series.run)
    if places is None or places.population is None:
        raise InputError(place, f"the result holds no populations for the run '{series.name}'", "remove `per`")
    if series.variable.removesuffix("_each") in (*_NOT_ADDED, "final", "final_by_node", "trajectory", "flow"):
        raise InputError(place, f"'{series.variable}' is not a count of people", "remove `per`")
    axes = place_axes(run, series.variable)[:1]
    people = places.residents(axes[0], run[axes[0]].values) if axes else places.population.sum()
    return replace(series, run=run.assign({_RESIDENTS: (axes, people)}))


def _in_proportion(series: Series, per: float) -> Series:
    run = series.run
    people = run[_RESIDENTS].where(run[_RESIDENTS] > 0)
    return replace(series, run=run.assign({name: run[name] * per / people for name in _family(run, series.variable)}))
