"""A parameter, axis or scenario that changes nothing is a typing error, and would otherwise be ignored in silence."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from metasim.analyses import registry
from metasim.analyses.run import result_names
from metasim.batch.setup import Setup
from metasim.config.experiment import Experiment, RunSpec, Scenario, Shared
from metasim.errors import InputError, Place, suggest
from metasim.measures.derived import written
from metasim.model.parameters import Quantity


def _readers(setup: Setup) -> Iterator[Quantity]:
    spec = setup.spec
    yield from setup.model.quantities() if setup.model else ()
    yield from written(setup, result_names(spec), "derived").values()
    yield from written(setup, result_names(spec), "per_realization").values()
    yield from registry.readers(setup)
    shares = [spec.closures.nodes, spec.closures.links] if spec.closures and spec.engine != "percolation" else []
    yield from (Quantity.read(formula, setup.at("closures"), "") for formula in shares)
    for cut in spec.travel_cuts or ():
        yield from (
            Quantity.read(formula or 0.0, setup.at("travel_cuts"), "") for formula in (cut.share, cut.start, cut.stop)
        )


def used_in(setup: Setup) -> set[str]:
    names = set(setup.parameters.reachable(_readers(setup)))
    return names | set(setup.grid.axes if setup.spec.engine == "percolation" else ())


def check_usage(experiment: Experiment, place: Place, setups: Sequence[Setup]) -> None:
    used, in_scenario = defaultdict[str, set[str]](set), defaultdict[Place, set[str]](set)
    for setup in setups:
        used[setup.name] |= setup.used
        in_scenario[setup.at("scenarios") / setup.scenario] |= setup.used
    anywhere = set().union(*used.values())
    scopes: list[tuple[Shared | Scenario, Place, set[str]]] = [(experiment, place, anywhere)]
    for setup in setups:
        if scenario := (setup.spec.scenarios or {}).get(setup.scenario):
            scopes.append((scenario, at := setup.at("scenarios") / setup.scenario, in_scenario[at]))
    scopes += [(experiment.runs[setup.name] or RunSpec(), setup.place, used[setup.name]) for setup in setups]
    for scope, at, names in scopes:
        given = [("parameters", "parameter", name) for name in scope.parameters]
        swept = scope.sweep if isinstance(scope, Shared) else {}
        given += [("sweep", "axis", name) for name, values in swept.items() if values is not None]
        for key, what, name in given:
            if name not in names:
                _check_misspelt_elsewhere(name, setups)
                raise InputError(at / key / name, f"nothing uses the {what} '{name}'", suggest(name, sorted(names)))
    for setup in setups:
        if setup.model:
            own = replace(setup.parameters, definitions=setup.model.parameters).reachable(setup.model.quantities())
            for name in sorted(setup.model.parameters.keys() - own.keys() - anywhere):
                if not setup.model.place.source.startswith("built-in"):
                    _check_misspelt_elsewhere(name, setups)
                    cause = f"nothing uses the parameter '{name}'"
                    raise InputError(setup.model.parameters[name].place, cause, "use it, or remove it")
    _check_scenarios([setup for setup in setups if setup.scenario])


def _content(setup: Setup) -> str:
    """Equal for two scenarios of a run that come to the same."""
    spec, model, readers = setup.spec, setup.model, list(_readers(setup))
    content: list[object] = [setup.network and setup.network.digest, spec.closures, spec.travel_cuts]
    content += [quantity.tree.key for quantity in readers]
    for name, quantity in setup.parameters.reachable(readers).items():
        content += [name, quantity.tree.key, setup.parameters.series.get(name) or quantity.given]
    if model:
        content += [replace(model.mixing, place=Place(), mobility=(), avoidance=None)]
        content += [(seeding.compartment, seeding.at, seeding.group) for seeding in model.initial]
    return repr(content)


def _check_scenarios(setups: Sequence[Setup]) -> None:
    """Two scenarios may be alike in one run, as long as another tells them apart."""
    contents = defaultdict[tuple[Place, str], list[str]](list)
    for setup in setups:
        contents[setup.at("scenarios"), setup.scenario].append(_content(setup))
    seen: dict[tuple[object, ...], str] = {}
    for (place, label), content in contents.items():
        if (first := seen.setdefault((place, *content), label)) != label:
            cause = f"the scenario '{label}' changes nothing: it is the same as '{first}'"
            raise InputError(place / label, cause, "set something in it that the runs use, or remove it")


def _check_misspelt_elsewhere(name: str, setups: Sequence[Setup]) -> None:
    """If an expression has an unknown name in place of this one, that is the more telling error."""
    for setup in setups:
        readers = list(_readers(setup))
        known = {*result_names(setup.spec), *setup.spec.derived, *setup.spec.per_realization}
        known |= {*setup.parameters.definitions, *setup.parameters.columns, "t", "pi", "inf"}
        for quantity in (*readers, *setup.parameters.reachable(readers).values()):
            for leaf in quantity.tree.find("name"):
                if leaf.value not in known and suggest(leaf.value, [name]).startswith("did"):
                    cause = f"unknown name '{leaf.value}': it is no parameter, axis or numeric node column"
                    raise InputError(quantity.place, cause, f"did you mean '{name}'?")
