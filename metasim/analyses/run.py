"""A run: its engine, the analysis that drives it, and the variables that are added afterwards."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from metasim.analyses import advice
from metasim.analyses.analysis import FLAG, Analysis, Round
from metasim.analyses.solved import Solver
from metasim.analyses.sweep import Sweep
from metasim.batch.setup import Setup
from metasim.config.experiment import RunSpec, Shared
from metasim.engines.engine import Engine
from metasim.engines.registry import engine_named
from metasim.errors import Aside, InputError, listing, suggest
from metasim.measures import dynamics, thresholds
from metasim.measures.derived import Derived, Formulas
from metasim.measures.variable import Arrays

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
    "threshold": [*thresholds.MEASURES, "regime"],
    "percolation": ["largest_cluster", "susceptibility", "critical"],
    "fit": ["beta0", "tau", "beta"],
}


def _measures(spec: RunSpec) -> list[str]:
    in_time = [name for name in dynamics.MEASURES if name != "settled"]
    return ["contour"] if spec.contour else _MEASURES.get(str(spec.engine), in_time)


def result_names(spec: RunSpec) -> list[str]:
    """What a derived variable may refer to."""
    return [name + ending for name in _measures(spec) for ending in ("", "_sem")]


def prepared(setup: Setup) -> Setup:
    """With a solver for its parameters, and its order of closing."""
    spec = setup.spec
    if spec.contour:
        setup = setup.varying(spec.contour.over, place=setup.at("contour"))
    if setup.model:
        setup = replace(setup, parameters=replace(setup.parameters, solver=Solver(setup)))
    if spec.closures and spec.closures.order != "random" and setup.network:
        from metasim.analyses.ranking import closure_order

        setup = replace(setup, order=closure_order(setup, spec.closures.order))
    return setup


def make_engine(setup: Setup, formulas: Formulas) -> Engine:
    """For the run's own measures, and those that its derived variables need."""
    spec, known = setup.spec, _measures(setup.spec)
    needed = [name for own in formulas.measures() if (name := own.removesuffix("_sem")) in known]
    measures = [name for name in dict.fromkeys([*(spec.measure or ["final"]), *needed]) if name in known]
    if spec.contour:
        measures = ["persistence"]
    elif not measures and "final" in known:
        measures = ["final"]
    engine: Engine = engine_named(str(spec.engine))(setup, measures, {} if spec.contour else formulas.sums())
    engine.formulas = formulas
    return engine


def _analysis(setup: Setup, formulas: Formulas) -> Analysis:
    """The rarer ones are imported only when they are used."""
    if setup.spec.engine == "fit":
        from metasim.analyses.decay_fit import DecayFit

        return DecayFit(setup)
    engine: Any = make_engine(setup, formulas)
    if setup.spec.engine == "percolation":
        from metasim.analyses.percolation import PercolationCurves

        return PercolationCurves(setup, engine)
    if setup.spec.contour:
        from metasim.analyses.contour import Contours

        return Contours(setup, engine)
    if axis := getattr(engine, "regime_axis", None):
        from metasim.analyses.regime import RegimeSweep

        return RegimeSweep(setup, engine, axis)
    return Sweep(setup, engine)


class Run:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup = prepared(setup)
        self.name, spec, known = setup.name, setup.spec, _measures(setup.spec)
        for name in spec.measure or ():
            if name not in (*known, "settled"):
                raise InputError(
                    setup.at("measure"), f"this {spec.engine} run cannot measure '{name}'", suggest(name, known)
                )
        formulas = Formulas.of(setup, result_names(spec))
        analysis = self.analysis = _analysis(setup, formulas)
        self.derived = Derived(formulas, analysis.variables, analysis.coords, analysis.grid)
        self.coords = dict(analysis.coords)
        self.variables = {
            name: own for name, own in analysis.variables.items() if not own.hidden
        } | self.derived.variables
        self.notes = (
            *(setup.network.notes if setup.network else ()),
            *analysis.notes,
            *advice.on_the_model(setup, reads_time_key=getattr(setup.parameters.solver, "found_a_threshold", False)),
            *advice.on_derived(formulas.trees, analysis.first.realizations if spec.engine != "percolation" else 1),
        )
        self.asides = tuple(note for note in self.notes if isinstance(note, Aside))
        self.notes = tuple(note for note in self.notes if not isinstance(note, Aside))
        self.lists: Arrays = {}
        if setup.order and setup.network:
            from metasim.analyses.ranking import LISTS, closure_lists

            coords, self.lists = closure_lists(setup.network, setup.order)
            self.coords |= coords
            self.variables |= LISTS
        further = {axis for variable in self.variables.values() for axis in variable.further}
        if clash := sorted(setup.grid.axes.keys() & {*self.variables, *further}):
            raise InputError(setup.at("sweep"), f"the axis {listing(clash)} has the name of a result", "rename it")

    def finish(self, last: Round, stored: Mapping[str, Any]) -> None:
        """Fill in all that needs the first round's variables first."""
        self.analysis.summarise(last, stored)
        self.derived.fill(stored)
        for name, labels in self.lists.items():
            if labels.size:
                stored[name][...] = labels


class Flags:
    """Gathers where an analysis's cautions apply, and puts them in words."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.first: dict[str, int] = {}
        self.count: dict[str, int] = {}

    def add(self, points: range, arrays: Arrays) -> None:
        for key in self.run.analysis.cautions:
            if (where := arrays.get(FLAG + key)) is not None and where.any():
                self.first.setdefault(key, points[where.argmax()])
                self.count[key] = self.count.get(key, 0) + int(where.sum())

    def notes(self) -> list[str]:
        grid, name, notes = self.run.analysis.grid, f"'{self.run.name}'", []
        for key, first in self.first.items():
            point = grid.batch(range(first, first + 1)).describe(0)
            some = (
                f" at {self.count[key]:,} of {grid.size:,} points (first{point})" if self.count[key] < grid.size else ""
            )
            notes.append(self.run.analysis.cautions[key].format(run=name, where=f"in {name}{some}"))
        return notes
