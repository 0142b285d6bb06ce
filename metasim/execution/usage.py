"""A parameter or axis that nothing uses is a typing error, and would otherwise be ignored in silence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from metasim.analyses.run import result_names
from metasim.batch.setup import Setup
from metasim.config.experiment import Experiment, RunSpec, Shared
from metasim.errors import InputError, Place, suggest
from metasim.measures.derived import written
from metasim.model.parameters import Quantity


def _readers(setup: Setup) -> Iterator[Quantity]:
    spec = setup.spec
    yield from setup.model.quantities() if setup.model else ()
    yield from written(setup, result_names(spec)).values()
    shares = [spec.closures.nodes, spec.closures.links] if spec.closures and spec.engine != "percolation" else []
    yield from (Quantity.read(formula, setup.at("closures"), "") for formula in shares)
    for cut in spec.travel_cuts or ():
        yield from (
            Quantity.read(formula or 0.0, setup.at("travel_cuts"), "") for formula in (cut.share, cut.start, cut.stop)
        )


def _used(setup: Setup) -> set[str]:
    names = set(setup.parameters.reachable(_readers(setup)))
    return names | set(setup.grid.axes if setup.spec.engine == "percolation" else ())


def check_usage(experiment: Experiment, place: Place, setups: Sequence[Setup]) -> None:
    used = {setup.name: _used(setup) for setup in setups}
    anywhere = set().union(*used.values())
    scopes: list[tuple[Shared, Place, set[str]]] = [(experiment, place, anywhere)]
    scopes += [(experiment.runs[setup.name] or RunSpec(), setup.place, used[setup.name]) for setup in setups]
    for scope, at, names in scopes:
        given = [("parameters", "parameter", name) for name in scope.parameters]
        given += [("sweep", "axis", name) for name, values in scope.sweep.items() if values is not None]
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


def _check_misspelt_elsewhere(name: str, setups: Sequence[Setup]) -> None:
    """If an expression has an unknown name in place of this one, that is the more telling error."""
    for setup in setups:
        readers = list(_readers(setup))
        known = {*result_names(setup.spec), *setup.spec.derived}
        known |= {*setup.parameters.definitions, *setup.parameters.columns, "t", "pi", "inf"}
        for quantity in (*readers, *setup.parameters.reachable(readers).values()):
            for leaf in quantity.tree.find("name"):
                if leaf.value not in known and suggest(leaf.value, [name]).startswith("did"):
                    cause = f"unknown name '{leaf.value}': it is no parameter, axis or numeric node column"
                    raise InputError(quantity.place, cause, f"did you mean '{name}'?")
