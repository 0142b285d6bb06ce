"""A plan's result before it is computed: every variable and axis, and no values."""

from __future__ import annotations

import numpy as np
import xarray as xr

from metasim.execution.plan import Plan
from metasim.results.plots.panels import frames_of


def check_plots(plan: Plan) -> None:
    """So that a misnamed run, variable or label is found before the work and not after it."""
    runs = {}
    for name, run in plan.runs.items():
        coords = {"time": np.arange(2), **run.analysis.grid.axes, **run.coords}
        variables = {}
        for key, variable in run.variables.items():
            axes = (*(run.analysis.grid.axes if variable.sweep is None else variable.sweep), *variable.further)
            variables[key] = axes, np.broadcast_to(np.zeros((), variable.dtype), [len(coords[axis]) for axis in axes])
        runs[name] = xr.Dataset(variables, coords)
    for index, plot in enumerate(plan.experiment.plots or ()):
        frames_of(plot, runs, plan.place / "plots" / index)
