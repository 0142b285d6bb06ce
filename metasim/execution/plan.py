"""From an experiment to its runs, each checked in full before any work starts."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import yaml

import metasim
from metasim.analyses.run import KEYS, Run
from metasim.batch.setup import Setup
from metasim.config.experiment import PERCOLATION_AXES, Engine, Experiment, RunSpec, Shared
from metasim.config.fields import Section
from metasim.config.network import NetworkSpec
from metasim.config.reading import Source, read_experiment
from metasim.errors import InputError, Place, listing, suggest
from metasim.execution.axes import make_grid, quick_realizations
from metasim.execution.usage import check_usage
from metasim.mixing.kind import kind_named
from metasim.model.model import Model
from metasim.model.parameters import Parameters, Quantity, Table
from metasim.model.reading import build_model, model_spec, read_parameters
from metasim.networks.network import Network
from metasim.numerics.compiler import version_file

_SHOWING = ("results", "commands", "cli.py")  # the only code that cannot change a number


@dataclass(frozen=True, eq=False)
class Plan:
    experiment: Experiment
    place: Place
    quick: bool
    runs: dict[str, Run]
    resolved: dict[str, Any]  # the experiment as plain data, with its models written out

    @cached_property
    def text(self) -> str:
        return yaml.safe_dump(self.resolved, sort_keys=False, allow_unicode=True, default_flow_style=None)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with all that can change a number: the experiment, its data, and the product's code.

        It hashes what was read and nothing that was computed, so processors of all kinds agree on it.
        """
        settings = {key: value for key, value in self.resolved.items() if key not in ("title", "plots", "quick")}
        thinned = self.resolved.get("quick") if self.quick else None
        digest = hashlib.sha256(json.dumps([settings, self.quick, thinned, code_identity()]).encode())
        for run in self.runs.values():
            analysis, first, network = run.analysis, run.analysis.first, run.setup.network
            sizes = [first.realizations, first.chunk_points, first.chunk_realizations, analysis.grid.shape]
            digest.update(
                repr([sizes, network and (network.inputs or network.digest)]).encode() + analysis.fingerprint()
            )
        return digest.hexdigest()[:20]


def code_identity() -> str:
    """A hash of the code that makes numbers. Version numbers alone would miss an edited checkout."""
    versions = [metasim.__version__, *map(version_file, ("numba", "llvmlite", "numpy", "scipy"))]
    package, digest = Path(metasim.__file__).parent, hashlib.sha256(repr(versions).encode())
    for path in sorted(package.rglob("*.py")):
        if path.relative_to(package).parts[0] not in _SHOWING:
            digest.update(path.read_bytes())
    return digest.hexdigest()


def make_plan(source: Source, settings: Sequence[str] = (), *, quick: bool = False) -> Plan:
    return plan_of(*read_experiment(source, settings, quick=quick), quick)


def plan_of(experiment: Experiment, place: Place, quick: bool) -> Plan:
    planner = _Planner(experiment, place, quick)
    setups = [planner.setup(name, spec or RunSpec()) for name, spec in experiment.runs.items()]
    check_usage(experiment, place, setups)
    return Plan(experiment, place, quick, {setup.name: Run(setup) for setup in setups}, planner.resolved)


def _plain(value: Any) -> Any:
    """What the user wrote, as data that YAML and JSON can hold."""
    if isinstance(value, Section):
        fields = type(value).model_fields
        return {
            field.alias or key: _plain(getattr(value, key))
            for key, field in fields.items()
            if key in value.model_fields_set
        }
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


class _Planner:
    def __init__(self, experiment: Experiment, place: Place, quick: bool) -> None:
        self.experiment, self.place, self.quick = experiment, place, quick
        self.networks: dict[tuple[str, bool], Network] = {}
        self.resolved = _plain(experiment)

    def setup(self, name: str, own: RunSpec) -> Setup:
        experiment, place = self.experiment, self.place / "runs" / name
        engine = _engine_of(name, own, place)
        inherited = [key for key in Shared.model_fields if key not in own.model_fields_set and key in KEYS[engine]]
        spec = own.model_copy(update={"engine": engine} | {key: getattr(experiment, key) for key in inherited})
        places = {key: self.place / key for key in inherited}
        if engine == "percolation" and not spec.kind:
            spec = spec.model_copy(update={"kind": _kind_of(experiment.sweep | own.sweep, place)})
        if self.quick:
            spec = spec.model_copy(update={"realizations": quick_realizations(spec, experiment.quick)})

        # Percolation needs no model, but ranks hotspots by the experiment's if there is one.
        ranks = spec.closures and spec.closures.order == "hotspots" and experiment.model
        model = self._model(name, own) if "model" in KEYS[engine] or ranks else None
        network = self._network(spec.network, places.get("network", place / "network"), model) if spec.network else None
        grid, axis_places = make_grid(experiment, self.place, own, spec, place, self.quick)
        axes = {a: Quantity(Table(a, (a,), values).leaf(), axis_places[a], a) for a, values in grid.axes.items()}
        parameters = Parameters(axes)
        if model:
            given = read_parameters(experiment.parameters, self.place / "parameters")
            given |= read_parameters(own.parameters, place / "parameters")
            parameters = Parameters(
                model.parameters | given | axes, model.compartments, kind_named(model.mixing.kind).column_names(network)
            )
        return Setup(name, spec, places, place, grid, experiment.seed, parameters, model, network)

    def _network(self, spec: NetworkSpec, place: Place, model: Model | None) -> Network:
        """Runs that name the same network share it."""
        from metasim.networks.loading import load_network

        key = (repr(spec), bool(model and kind_named(model.mixing.kind).of_people))
        if key not in self.networks:
            self.networks[key] = load_network(spec, place, self.experiment.seed, people=key[1])
        return self.networks[key]

    def _model(self, run: str, own: RunSpec) -> Model:
        experiment, place = self.experiment, self.place / "runs" / run
        choice, at = (own.model, place) if own.model else (experiment.model, self.place)
        if choice is None:
            raise InputError(
                place, "this run needs a model", "add `model: NAME`; `metasim models` lists the built-in ones"
            )
        name, spec, model_place = model_spec(choice, at / "model")
        scope = self.resolved["runs"][run] if own.model else self.resolved
        scope["model"] = _plain(spec)
        layers = ((experiment, self.place), (own, place))
        mixings = [(layer.mixing, at / "mixing") for layer, at in layers if layer.mixing]
        initials = [(layer.initial, at / "initial") for layer, at in layers if layer.initial is not None]
        return build_model(name, spec, model_place, mixings, initials[-1] if initials else None)
