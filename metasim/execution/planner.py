"""From an experiment's keys to each run's Setup: what it inherits, and its model, network, strata and series loaded."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

from metasim import limits
from metasim.analyses import registry
from metasim.analyses.run import KEYS
from metasim.batch.setup import Setup
from metasim.config.calendar import days_until, has_days, in_days
from metasim.config.experiment import PERCOLATION_AXES, Engine, Experiment, RunSpec, Scenario, Shared
from metasim.config.fields import Day, Section
from metasim.config.network import NetworkSpec
from metasim.config.strata import SeriesSpec
from metasim.config.uncertain import Distribution
from metasim.errors import InputError, Place, listing, suggest
from metasim.execution.axes import in_dates, make_grid, quick_realizations
from metasim.execution.usage import used_in
from metasim.mixing.kind import kind_named
from metasim.model.model import Model
from metasim.model.parameters import Parameters, Quantity, Table
from metasim.model.reading import build_model, check_name, model_spec, read_parameters
from metasim.model.stages import in_stages
from metasim.model.stepwise import Series
from metasim.networks.network import Network

Layers = list[tuple[Shared | Scenario, Place]]  # the experiment, the run and the scenario; the later goes over


def _plain(value: Any) -> Any:
    """What the user wrote, as data that YAML and JSON can hold."""
    if isinstance(value, Section):
        fields = type(value).model_fields
        return {
            field.alias or key: _plain(getattr(value, key))
            for key, field in fields.items()
            if key in value.model_fields_set
        } | _plain(value.model_extra or {})
    if isinstance(value, datetime.date | Day):
        return f"{value}"
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return value if value is None or isinstance(value, str | int | float) else f"<{type(value).__name__}>"


def _engine_of(name: str, own: RunSpec, place: Place) -> str:
    if not name.strip() or name.startswith(".") or set(name) & set('/\\:*?"<>|') or not name.isprintable():
        cause = f"'{name}' cannot name a run, since files are named after it"
        raise InputError(place, cause, "use letters, digits and _")
    engine = own.engine or name
    if engine not in KEYS:
        fix = f"{suggest(name, get_args(Engine))} (or keep the name, and add `engine: markov` to the run)"
        raise InputError(place, f"the run '{name}' names no engine", fix)
    for key in sorted(own.model_fields_set - KEYS[engine] - {"engine"}):
        if engine == "fit" and key in ("model", "calibrate"):
            raise InputError(place / key, f"the fit engine has no `{key}`", registry.FIT_IGNORES_THE_MODEL)
        users = listing(other for other, keys in KEYS.items() if key in keys)
        raise InputError(place / key, f"the {engine} engine has no `{key}`", f"remove it; it serves {users}")
    return engine


def _kind_of(sweep: Mapping[str, Any], place: Place) -> str:
    """What percolation removes, by the axes that are swept."""
    swept = {axis for axis in PERCOLATION_AXES["site_bond"] if sweep.get(axis)}
    for kind, axes in PERCOLATION_AXES.items():
        if set(axes) == swept:
            return kind
    raise InputError(place, "percolation needs to know what is removed", "add `kind: site`, `bond` or `site_bond`")


def _with_steps(spec: RunSpec, own: RunSpec, place: Place) -> RunSpec:
    """A run's own `steps` go over the experiment's `end_date`."""
    if spec.end_date is None or ("steps" in own.model_fields_set - {"end_date"} and own.end_date is None):
        return spec.model_copy(update={"end_date": None})
    steps = days_until(spec.end_date, spec.start_date, place)
    if not 0 <= steps <= limits.STEPS:
        raise InputError(place, f"the run would end on {spec.end_date}, before its start", "give a later date")
    return spec.model_copy(update={"steps": steps})


class Planner:
    def __init__(self, experiment: Experiment, place: Place, quick: bool) -> None:
        self.experiment, self.place, self.quick = experiment, place, quick
        self.networks: dict[tuple[str, bool], Network] = {}
        self.earlier: dict[str, Setup] = {}
        self.resolved = _plain(experiment)

    def setups(self, name: str, own: RunSpec) -> list[Setup]:
        """One for each scenario."""
        experiment, place = self.experiment, self.place / "runs" / name
        engine = _engine_of(name, own, place)
        inherited = [key for key in Shared.model_fields if key not in own.model_fields_set and key in KEYS[engine]]
        spec = own.model_copy(update={"engine": engine} | {key: getattr(experiment, key) for key in inherited})
        places = {key: self.place / key for key in inherited}
        spec = _with_steps(spec, own, places.get("end_date", place / "end_date"))
        if engine == "percolation" and not spec.kind:
            spec = spec.model_copy(update={"kind": _kind_of(experiment.sweep | own.sweep, place)})
        if self.quick:
            spec = spec.model_copy(update={"realizations": quick_realizations(spec, experiment.quick)})
        if not registry.takes_scenarios(spec):
            if own.scenarios:
                raise InputError(place / "scenarios", "this run takes no scenarios", "compare them in a later run")
            spec = spec.model_copy(update={"scenarios": None})
        grid, axis_places = make_grid(experiment, self.place, own, spec, place, self.quick)
        axes = {a: Quantity(Table(a, (a,), values).leaf(), axis_places[a], a) for a, values in grid.axes.items()}
        bare = Setup(name, spec, places, place, grid, experiment.seed, Parameters(axes), sources=dict(self.earlier))
        bare = replace(bare, dated=tuple(axis for axis in axes if in_dates((experiment.sweep | own.sweep).get(axis))))
        layers: Layers = [(experiment, self.place), (own, place)]
        setups = [
            self._in_scenario(bare, layers, label, scenario or Scenario())
            for label, scenario in (spec.scenarios or {}).items()
        ] or [self._loaded(bare, layers)]
        setups = [replace(setup, used=frozenset(used_in(setup))) for setup in setups]
        self.earlier[name] = setups[0]
        return setups

    def _in_scenario(self, setup: Setup, layers: Layers, label: str, scenario: Scenario) -> Setup:
        place = setup.at("scenarios") / label
        for name in scenario.parameters.keys() & setup.grid.axes.keys():
            cause = f"'{name}' is an axis of the sweep, which goes over the scenario's value"
            raise InputError(place / "parameters" / name, cause, "keep one of the two")
        replaced = scenario.model_fields_set & {"network", "closures", "travel_cuts"} & KEYS[str(setup.spec.engine)]
        spec = setup.spec.model_copy(update={key: getattr(scenario, key) for key in replaced})
        places = setup.places | {key: place / key for key in replaced}
        return self._loaded(
            replace(setup, spec=spec, places=places, scenario=label, paired=True), [*layers, (scenario, place)]
        )

    def _loaded(self, setup: Setup, layers: Layers) -> Setup:
        spec = setup.spec
        # Percolation needs no model, but ranks hotspots by the experiment's if there is one.
        ranks = spec.closures and spec.closures.order == "hotspots" and self.experiment.model
        model = self._model(setup.name, layers) if "model" in KEYS[str(spec.engine)] or ranks else None
        network = self._network(spec.network, setup.at("network"), model) if spec.network else None
        setup = replace(setup, model=model, network=network)
        if spec.engine == "fit" and self.experiment.model:
            return replace(setup, notes=(registry.FIT_IGNORES_THE_MODEL,))
        if model is None:
            changing = network and network.snapshots
            return replace(setup, notes=("percolation takes every link that is in any snapshot",) * bool(changing))
        given = dict(model.parameters)
        for layer, at in layers:
            given |= read_parameters(layer.parameters, at / "parameters")
        parameters = Parameters(
            given | dict(setup.parameters.definitions),
            model.compartments,
            kind_named(model.mixing.kind).column_names(network),
            start_date=spec.start_date,
        )
        setup = registry.varied(_with_series(_with_strata(_with_days_counted(replace(setup, parameters=parameters)))))
        assert setup.model is not None
        model = in_stages(setup.model, setup.parameters)
        return replace(setup, model=model, parameters=replace(setup.parameters, stages=model.stages))

    def _network(self, spec: NetworkSpec, place: Place, model: Model | None) -> Network:
        """Runs that name the same network share it."""
        from metasim.networks.loading import load_network

        key = (repr(spec), bool(model and kind_named(model.mixing.kind).of_people))
        if key not in self.networks:
            self.networks[key] = load_network(spec, place, self.experiment.seed, people=key[1])
        return self.networks[key]

    def _model(self, run: str, layers: Layers) -> Model:
        own, place = self.experiment.runs[run] or RunSpec(), self.place / "runs" / run
        choice, at = (own.model, place) if own.model else (self.experiment.model, self.place)
        if choice is None:
            raise InputError(
                place, "this run needs a model", "add `model: NAME`; `metasim models` lists the built-in ones"
            )
        name, spec, model_place = model_spec(choice, at / "model")
        scope = self.resolved["runs"][run] if own.model else self.resolved
        scope["model"] = _plain(spec)
        mixings = [(layer.mixing, at / "mixing") for layer, at in layers if layer.mixing]
        initials = [(layer.initial, at / "initial") for layer, at in layers if layer.initial is not None]
        return build_model(name, spec, model_place, mixings, initials[-1] if initials else None)


def _with_days_counted(setup: Setup) -> Setup:
    """Where a distribution, a choice or a search has dates."""
    spec, start, definitions = setup.spec, setup.spec.start_date, dict(setup.parameters.definitions)
    dated = {
        name: own for name, own in definitions.items() if isinstance(own.given, Distribution) and has_days(own.given)
    }
    definitions |= {name: replace(own, given=in_days(own.given, start, own.place)) for name, own in dated.items()}
    choices = [name for name, own in (spec.optimising.over if spec.optimising else {}).items() if has_days(own)]
    searches = {key: getattr(spec, key) for key in ("optimise", "optimize", "contour")}
    spec = spec.model_copy(update={key: in_days(own, start, setup.at(key)) for key, own in searches.items() if own})
    parameters = replace(setup.parameters, definitions=definitions)
    return replace(setup, spec=spec, parameters=parameters, dated=(*setup.dated, *dated, *choices))


def _with_strata(setup: Setup) -> Setup:
    if not setup.spec.strata or setup.model is None:
        return setup
    from metasim.networks.strata import load_strata

    ((name, spec),) = setup.spec.strata.items()
    place, of_people = setup.at("strata") / name, kind_named(setup.model.mixing.kind).of_people
    check_name(name, place)
    if name in setup.parameters.definitions:
        raise InputError(place, f"'{name}' is a parameter or axis too", "rename one of the two")
    strata = load_strata(name, spec, place, setup.network, of_people=of_people)
    scalings = {
        setting: Quantity.read(factor, place / "times" / setting, f"the factor of the contacts in '{setting}'")
        for setting, factor in spec.times.items()
    }
    return replace(
        setup,
        strata=strata,
        model=replace(setup.model, scalings=scalings),
        parameters=replace(setup.parameters, strata={name: tuple(strata.labels)}),
        notes=(*setup.notes, *strata.notes),
        credits=(strata.credit,),
    )


def _with_series(setup: Setup) -> Setup:
    series, notes, credits, steps = {}, list(setup.notes), list(setup.credits), setup.spec.steps
    for name, quantity in setup.parameters.definitions.items():
        if isinstance(quantity.given, SeriesSpec) and setup.model:
            from metasim.networks.series import read_series

            linked = setup.network and kind_named(setup.model.mixing.kind).linked
            labels = setup.network.labels if setup.network and linked else None
            read = read_series(quantity.given, quantity.place, setup.spec.start_date, labels)
            if steps is not None and read.first_step > steps:
                cause = f"the series starts at step {read.first_step:,}, after the run has ended at {steps:,}"
                raise InputError(quantity.place, cause, "check its dates, and `start_date`")
            series[name] = Series(read.values)
            notes += read.notes
            credits.append(read.credit)
    return replace(
        setup, parameters=replace(setup.parameters, series=series), notes=tuple(notes), credits=tuple(credits)
    )
