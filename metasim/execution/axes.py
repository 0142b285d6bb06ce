"""A run's sweep axes, in full or thinned for `--quick`."""

from __future__ import annotations

import datetime
import math
import re

import numpy as np

from metasim import limits
from metasim.batch.grid import Grid
from metasim.config.calendar import days_until
from metasim.config.experiment import DEFAULT_REALIZATIONS, PERCOLATION_AXES, Experiment, Quick, Range, RunSpec
from metasim.config.fields import spelled
from metasim.errors import InputError, Place, suggest
from metasim.model.reading import check_name

_QUICK_VALUES = (1, 21, 11, 7)  # of each long axis, by how many there are
_SHORT_AXIS = 7


def make_grid(
    experiment: Experiment, top: Place, own: RunSpec, spec: RunSpec, place: Place, quick: bool
) -> tuple[Grid, dict[str, Place]]:
    """The grid, and where each axis is written."""
    for axis in [axis for axis, values in own.sweep.items() if values is None and axis not in experiment.sweep]:
        raise InputError(place / "sweep" / axis, f"there is no axis '{axis}' to drop", suggest(axis, experiment.sweep))
    given = {axis: values for axis, values in (experiment.sweep | own.sweep).items() if values is not None}
    if spec.engine in ("percolation", "fit"):  # these sweep nothing of the model's
        usable = PERCOLATION_AXES.get(spec.kind or "", ())
        for axis in [axis for axis in own.sweep if axis in given and axis not in usable]:
            raise InputError(
                place / "sweep" / axis, f"this {spec.engine} run has no axis '{axis}'", suggest(axis, usable)
            )
        given = {axis: values for axis, values in given.items() if axis in usable}
        given |= {axis: Range(start=0, stop=1, num=51) for axis in usable if axis not in given}
    if spec.contour:
        given.pop(spec.contour.over, None)
    places = {axis: (place if axis in own.sweep else top) / "sweep" / axis for axis in given}
    lengths = [values.num if isinstance(values, Range) else len(values) for values in given.values()]
    if math.prod(lengths) > limits.GRID_POINTS or len(lengths) > limits.AXES:
        points = math.prod(lengths)
        cause = (
            f"the sweep has {points:,} points on {len(lengths)} axes ({points / 2**27:,.1f} GiB for each number stored)"
        )
        limit = f"the limits are {limits.GRID_POINTS:,} points and {limits.AXES} axes"
        raise InputError(next(iter(places.values())), f"{cause}; {limit}", "thin it")

    axes = {axis: _values(axis, values, places[axis], spec.start_date) for axis, values in given.items()}
    if quick:
        long_axes = sum(length > _SHORT_AXIS for length in lengths)
        most = experiment.quick.points or _QUICK_VALUES[min(long_axes, 3)]
        needed = " ".join(map(str, (spec.derived | spec.per_realization).values()))
        axes = {axis: _thinned(axis, values, most, needed) for axis, values in axes.items()}
    logarithmic = {axis for axis, values in given.items() if isinstance(values, Range) and values.scale == "log"}
    return Grid(axes, frozenset(logarithmic)), places


def in_dates(given: Range | list[float | datetime.date] | None) -> bool:
    return isinstance(given.start if isinstance(given, Range) else given and given[0], datetime.date)


def _values(
    axis: str, given: Range | list[float | datetime.date], place: Place, start_date: datetime.date | None
) -> np.ndarray:
    def as_number(value: float | datetime.date) -> float:
        return days_until(value, start_date, place) if isinstance(value, datetime.date) else value

    check_name(axis, place)
    if isinstance(given, Range):
        start, stop = as_number(given.start), as_number(given.stop)
        values = (np.geomspace if given.scale == "log" else np.linspace)(start, stop, given.num)
        # So that 0.3 is the 0.3 that a user types, and not 0.30000000000000004.
        tidy = np.array([float(f"{value:.15g}") for value in values])
        values = np.where(np.abs(values) < 1e-15 * abs(stop - start) * (given.scale != "log"), 0.0, tidy)
    else:
        values = np.array([as_number(value) for value in given], float)
    distinct, counts = np.unique(values, return_counts=True)
    if not len(values) or counts.max() > 1:
        cause = (
            f"{axis} takes the value {distinct[counts.argmax()]:g} twice" if len(values) else f"{axis} has no values"
        )
        raise InputError(place, cause, "give each value once")
    return values


def _thinned(axis: str, values: np.ndarray, most: int, needed: str) -> np.ndarray:
    """Evenly spaced values with both ends, and any that a derived variable names."""
    if len(values) <= max(most, _SHORT_AXIS):
        return values
    keep = np.zeros(len(values), bool)
    keep[np.linspace(0, len(values) - 1, most).round().astype(int)] = True
    for name, number in re.findall(r"(\w+)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)", needed):
        keep |= np.isclose(values, float(number), 1e-9, 0) & (spelled(name) == axis)
    return values[keep]


def quick_realizations(spec: RunSpec, quick: Quick) -> int | None:
    if spec.engine == "percolation":
        return min(spec.realizations or DEFAULT_REALIZATIONS["percolation"], 2000)
    default = DEFAULT_REALIZATIONS.get("contour" if spec.contour else str(spec.engine))
    full = spec.realizations or default
    return full and min(full, quick.realizations or (40 if spec.contour else min(max(3, full // 10), 32)))
