"""A run: the job of its engine, and the variables that are added to it afterwards."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from metasim.analyses import advice
from metasim.analyses import percolation_curves as percolation
from metasim.analyses.analysis import FLAG, Arrays, Job
from metasim.analyses.contour import Contours
from metasim.analyses.decay_fit import Fit
from metasim.analyses.ranking import LISTS, closure_lists, closure_order
from metasim.analyses.solved import Solver
from metasim.batch.batch import Points
from metasim.batch.setup import Setup
from metasim.config.experiment import RunSpec, Shared
from metasim.engines.threshold import engine as threshold
from metasim.errors import InputError, listing, suggest
from metasim.measures import dynamics
from metasim.measures.derived import Derived
from metasim.model.expressions import Expr

_MODELLED = {*Shared.model_fields, "measure", "realizations", "quantiles", "derived", "time"}
_IN_TIME = _MODELLED | {"outbreak", "group_by"}
KEYS = {
    "markov": _IN_TIME,
    "ode": _IN_TIME,
    "montecarlo": _IN_TIME | {"contour"},
    "threshold": _MODELLED - {"steps", "max_steps"} | {"at"},
    "percolation": {"network", "sweep", "closures", "measure", "realizations", "derived", "kind"},
    "fit": {"sweep", "measure", "derived", "cases", "countries"},
}
_MEASURES = {
    "threshold": list(threshold.MEASURES),
    "percolation": ["largest_cluster", "susceptibility", "critical"],
    "fit": ["beta0", "tau", "beta"],
}


def _measures(spec: RunSpec) -> list[str]:
    return ["contour"] if spec.contour else _MEASURES.get(str(spec.engine), list(dynamics.MEASURES))


def result_names(spec: RunSpec) -> list[str]:
    """What a derived variable may refer to."""
    return [name + ending for name in _measures(spec) for ending in ("", "_sem")]


class Run:
    def __init__(self, setup: Setup) -> None:
        spec, engine = setup.spec, str(setup.spec.engine)
        if spec.contour:
            free = {spec.contour.over: Expr("free", value=spec.contour.over)}
            setup = replace(setup, parameters=setup.parameters.with_values(free, setup.at("contour")))
        solver = Solver(setup) if setup.model else None
        setup = replace(setup, parameters=replace(setup.parameters, solver=solver))
        if spec.closures and spec.closures.order != "random" and setup.network:
            setup = replace(setup, order=closure_order(setup, spec.closures.order))
        self.setup, self.name = setup, setup.name

        known = _measures(spec)
        for name in spec.measure or ():
            if name not in (*known, "settled"):
                raise InputError(
                    setup.at("measure"), f"this {engine} run cannot measure '{name}'", suggest(name, known)
                )
        self.derived = Derived(setup, result_names(spec))
        needed = [name.removesuffix("_sem") for name in self.derived.measures() if name.removesuffix("_sem") in known]
        measures = [*(spec.measure or ["final"] * ("final" in known)), *needed]
        self.job = self._job([name for name in dict.fromkeys(measures) if name != "settled"])

        self.coords, self.variables = (
            dict(self.job.coords),
            {name: v for name, v in self.job.variables.items() if not v.hidden},
        )
        self.variables |= self.derived.attach(self.job)
        self.notes = (*(setup.network.notes if setup.network else ()), *self.job.notes)
        self.notes += tuple(advice.on_the_model(setup, reads_time_key=bool(solver and solver.found_a_threshold)))
        self.notes += tuple(
            advice.on_derived(self.derived.trees, self.job.realizations if engine != "percolation" else 1)
        )
        self.lists: Arrays = {}
        if setup.order and setup.network:
            coords, self.lists = closure_lists(setup.network, setup.order)
            self.coords |= coords
            self.variables |= LISTS
        further = {axis for variable in self.variables.values() for axis in variable.further}
        if clash := sorted(setup.grid.axes.keys() & {*self.variables, *further}):
            raise InputError(setup.at("sweep"), f"the axis {listing(clash)} has the name of a result", "rename it")

    def _job(self, measures: list[str]) -> Job:
        setup = self.setup
        match setup.spec.engine:
            case "threshold":
                return threshold.Threshold(setup, measures)
            case "percolation":
                return percolation.Percolation(setup, str(setup.spec.kind))
            case "fit":
                return Fit(setup)
        return Contours(setup) if setup.spec.contour else dynamics.Dynamics(setup, measures, self.derived.sums())

    def finish(self, stored: Mapping[str, Any]) -> None:
        """Fill in all that needs the job's own variables first."""
        self.job.finish(stored)
        self.derived.fill(stored)
        for name, labels in self.lists.items():
            if labels.size:
                stored[name][...] = labels


class Flags:
    """Gathers where a job's cautions apply, and puts them in words."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.first: dict[str, int] = {}
        self.count: dict[str, int] = {}

    def add(self, points: range, arrays: Arrays) -> None:
        for key in self.run.job.cautions:
            if (where := arrays.get(FLAG + key)) is not None and where.any():
                self.first.setdefault(key, points[where.argmax()])
                self.count[key] = self.count.get(key, 0) + int(where.sum())

    def notes(self) -> list[str]:
        grid, name, notes = self.run.job.grid, f"'{self.run.name}'", []
        for key, first in self.first.items():
            point = Points.of(grid, range(first, first + 1)).describe(0)
            some = (
                f" at {self.count[key]:,} of {grid.size:,} points (first{point})" if self.count[key] < grid.size else ""
            )
            notes.append(self.run.job.cautions[key].format(run=name, where=f"in {name}{some}"))
        return notes
