"""Bistable regions: where runs that differ only in their start settle apart."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from metasim.results.stored import Stored, StoredRun

if TYPE_CHECKING:
    import xarray as xr

_APART = 1e-3  # as a share of the population; far above a deterministic run's error


def pairs(runs: Mapping[str, xr.Dataset | StoredRun]) -> list[tuple[str, str]]:
    def comparable(run: xr.Dataset | StoredRun) -> bool:
        return run.attrs["engine"] in ("markov", "ode") and "final" in run and "realizations" not in run.attrs

    names = [name for name, run in runs.items() if comparable(run) and run.attrs.get("infected")]
    return [
        (a, b) for a, b in itertools.combinations(names, 2) if runs[a].attrs["dynamics"] == runs[b].attrs["dynamics"]
    ]


def _apart(gap: Any, first_settled: Any, second_settled: Any) -> Any:
    return (abs(gap) > _APART) & (first_settled > 0) & (second_settled > 0)


def bistable(first: xr.Dataset, second: xr.Dataset) -> xr.DataArray:
    """Of any two runs, at the points that they share."""
    infected = {"compartment": first.attrs["infected"].split(",")}
    gap = first["final"].sel(infected).sum("compartment") - second["final"].sel(infected).sum("compartment")
    return _apart(gap, first["settled"], second["settled"])


def bistable_pair(first: StoredRun, second: StoredRun) -> Stored:
    """Of two runs from `pairs`. They have one sweep, of which each may leave out axes that it does not use."""
    axes = first["settled"].labels | second["settled"].labels
    infected = np.isin(first.axes["compartment"], first.attrs["infected"].split(","))

    def spread(values: np.ndarray, run: StoredRun) -> np.ndarray:
        own = list(run["settled"].axes)
        ordered = np.transpose(values, [own.index(axis) for axis in axes if axis in own])
        return np.reshape(ordered, [len(labels) if axis in own else 1 for axis, labels in axes.items()])

    shares = [spread(run["final"].values[..., infected].sum(-1), run) for run in (first, second)]
    region = _apart(shares[0] - shares[1], *(spread(run["settled"].values, run) for run in (first, second)))
    return Stored(np.asarray(region, np.int8), axes)
