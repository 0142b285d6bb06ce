"""A run: its engine, the analysis that drives it, and the variables that are added afterwards."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from metasim.analyses import advice, registry
from metasim.analyses.analysis import FLAG, Analysis, Round
from metasim.analyses.per_realization import PerRealization
from metasim.analyses.scenarios import SCENARIO, Scenarios
from metasim.analyses.solved import Solver
from metasim.analyses.sweep import Sweep
from metasim.batch.setup import Setup
from metasim.config.experiment import STOCHASTIC, RunSpec, Shared
from metasim.engines.engine import Engine
from metasim.engines.registry import engine_named
from metasim.errors import Aside, InputError, listing, suggest
from metasim.measures import dynamics, thresholds
from metasim.measures.derived import EACH, Derived, Formulas
from metasim.measures.variable import Arrays

_MODELLED = {*Shared.model_fields, "measure", "realizations", "quantiles", "derived", "time"}
_MODELLED |= {"per_realization", "keep_realizations"}
_IN_TIME = _MODELLED | {"outbreak", "group_by", "by"}
KEYS = {
    "markov": _IN_TIME,
    "ode": _IN_TIME,
    "montecarlo": _IN_TIME | {"contour"},
    "gillespie": _IN_TIME | {"contour"},
    "threshold": _MODELLED - {"steps", "max_steps", "end_date"} | {"at", "approximation"},
    "percolation": {"network", "sweep", "closures", "measure", "realizations", "derived", "kind", "scenarios"},
    "fit": {"sweep", "measure", "derived", "cases", "countries"},
}
KEYS = {engine: keys | registry.KEYS.get(engine, set()) for engine, keys in KEYS.items()}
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
    return [name + ending for name in (*_measures(spec), *spec.per_realization) for ending in ("", "_sem")]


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
    if own := registry.analysis_of(setup):
        return own
    if setup.spec.engine == "fit":
        from metasim.analyses.decay_fit import DecayFit

        return DecayFit(setup)
    in_each = Formulas.of(setup, result_names(setup.spec), "per_realization")
    engine: Any = make_engine(setup, formulas | in_each)
    if setup.spec.engine == "percolation":
        from metasim.analyses.percolation import PercolationCurves

        return PercolationCurves(setup, engine)
    if setup.spec.contour:
        from metasim.analyses.contour import Contours

        return Contours(setup, engine)
    each = {
        *in_each.measures(),
        *in_each.sums(),
        *(leaf.value for t in in_each.trees.values() for leaf in t.find("free")),
    }
    axis, engine = getattr(engine, "regime_axis", None), registry.drawing(setup, engine)
    if axis:
        from metasim.analyses.regime import RegimeSweep

        return RegimeSweep(setup, engine, axis, each)
    return Sweep(setup, engine, each)


def _with_formulas_merged(setup: Setup) -> Setup:
    """With no realizations, `per_realization` is the same as `derived`."""
    spec = setup.spec
    for name in spec.per_realization.keys() & spec.derived.keys():
        raise InputError(setup.at("per_realization") / name, f"'{name}' is under `derived` too", "rename one")
    if not spec.per_realization or spec.realizations or spec.engine in STOCHASTIC or setup.uncertain or spec.draw_from:
        return setup
    return replace(
        setup, spec=spec.model_copy(update={"derived": spec.derived | spec.per_realization, "per_realization": {}})
    )


class Run:
    """From one Setup, or one for each scenario."""

    def __init__(self, *setups: Setup) -> None:
        self.setups = [prepared(_with_formulas_merged(setup)) for setup in setups]
        setup = self.setup = self.setups[0]
        self.name, spec, known = setup.name, setup.spec, _measures(setup.spec)
        for name in spec.measure or ():
            if name not in (*known, "settled"):
                raise InputError(
                    setup.at("measure"), f"this {spec.engine} run cannot measure '{name}'", suggest(name, known)
                )
        formulas = [Formulas.of(own, result_names(spec)) for own in self.setups]
        parts = list(map(_analysis, self.setups, formulas))
        analysis = self.analysis = Scenarios([own.scenario for own in setups], parts) if setup.scenario else parts[0]
        formulas = formulas if analysis.takes_derived else [Formulas({}, {}, False)]
        self.coords, self.each = dict(analysis.coords), self._per_realization()
        measured = analysis.variables | (self.each.variables if self.each else {})
        self.derived = Derived.in_scenarios(formulas, measured, analysis.coords, analysis.grid)
        self.hidden = {name: own for name, own in measured.items() if own.hidden}
        self.variables = {name: own for name, own in measured.items() if not own.hidden} | self.derived[0].variables
        notes = [note for own in self.setups for note in (*(own.network.notes if own.network else ()), *own.notes)]
        notes += analysis.notes
        for own in self.setups:
            notes += advice.on_the_model(own, reads_time_key=getattr(own.parameters.solver, "found_a_threshold", False))
        notes += advice.on_scenarios(self.setups)
        notes += advice.on_derived(
            formulas[0].trees, analysis.first.realizations if spec.engine != "percolation" else 1
        )
        self.asides = tuple(note for note in dict.fromkeys(notes) if isinstance(note, Aside))
        self.notes = tuple(note for note in dict.fromkeys(notes) if not isinstance(note, Aside))
        self.lists: Arrays = {}
        self._list_closures()
        self._check_names()

    def _per_realization(self) -> PerRealization | None:
        spec = self.setup.spec
        for key in ("per_realization", "keep_realizations"):
            if getattr(spec, key) and EACH not in self.analysis.coords:
                raise InputError(self.setup.at(key), "this run keeps no realizations", "remove it")
        if not spec.per_realization:
            return None
        formulas = [Formulas.of(own, result_names(spec), "per_realization") for own in self.setups]
        return PerRealization(spec, self.analysis, formulas)

    def _list_closures(self) -> None:
        """If the scenarios that close in an order agree on it."""
        ordered = [(own.network, own.order) for own in self.setups if own.order and own.network]
        if len({(network.digest, order.nodes.tobytes(), order.links.tobytes()) for network, order in ordered}) == 1:
            from metasim.analyses.ranking import LISTS, closure_lists

            coords, self.lists = closure_lists(*ordered[0])
            self.coords |= coords
            self.variables |= LISTS

    def _check_names(self) -> None:
        setup = self.setup
        further = {axis for variable in (self.variables | self.hidden).values() for axis in variable.further}
        further |= {SCENARIO} if setup.scenario else set()
        if setup.spec.start_date and "time" in further and "date" in (*setup.grid.axes, *self.variables, *further):
            raise InputError(setup.place, "with a `start_date`, the name `date` is the calendar's", "rename yours")
        if clash := sorted(setup.grid.axes.keys() & {*self.variables, *further}):
            raise InputError(setup.at("sweep"), f"the axis {listing(clash)} has the name of a result", "rename it")

    def finish(self, last: Round, stored: Mapping[str, Any]) -> None:
        """Fill in all that needs the first round's variables first."""
        self.analysis.summarise(last, stored)
        if self.each:
            self.each.fill(stored)
        Derived.fill_all(self.derived, stored)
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
            point = grid.describe(first)
            some = (
                f" at {self.count[key]:,} of {grid.size:,} points (first{point})" if self.count[key] < grid.size else ""
            )
            notes.append(self.run.analysis.cautions[key].format(run=name, where=f"in {name}{some}"))
        return notes
