"""A plan's result before it is computed: every variable and axis, and no values."""

from __future__ import annotations

import numpy as np
import xarray as xr

from metasim.execution.plan import Plan
from metasim.results.embedding import places_in_plan
from metasim.results.plots.natural import plottable
from metasim.results.plots.panels import LONG_AXIS, frames_of


def check_plots(plan: Plan) -> None:
    """So that a misnamed run, variable or label is found before the work and not after it."""
    runs, places = {}, places_in_plan(plan)
    for name, run in plan.runs.items():
        grid, start = run.analysis.grid, run.setup.spec.start_date
        coords = {"time": np.arange(2), **grid.coords, **run.coords}
        coords = {axis: labels[:LONG_AXIS] if labels.dtype.kind in "fi" else labels for axis, labels in coords.items()}
        variables = {}
        for key, variable in run.variables.items():
            axes = (*(grid.axes if variable.sweep is None else variable.sweep), *variable.further)
            variables[key] = axes, np.broadcast_to(np.zeros((), variable.dtype), [len(coords[axis]) for axis in axes])
        attrs = {"sweep": ",".join(grid.axes)} | ({"start_date": str(start)} if start else {})
        attrs["network_hash"] = "; ".join(dict.fromkeys(own.network.digest for own in run.setups if own.network))
        runs[name] = plottable(xr.Dataset(variables, coords, attrs), places)
    for index, plot in enumerate(plan.experiment.plots or ()):
        frames_of(plot, runs, plan.place / "plots" / index)
