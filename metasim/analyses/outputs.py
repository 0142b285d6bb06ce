"""An analysis's own expressions of a run's results, worked out for each row of any batch."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from metasim.analyses.cores import on_own_cores
from metasim.analyses.draws import fault_of
from metasim.analyses.registry import Written
from metasim.analyses.run import make_engine, result_names
from metasim.analyses.sweep import OPEN_LENGTH
from metasim.batch.batch import Batch
from metasim.batch.setup import Setup
from metasim.errors import InputError, listing
from metasim.measures.derived import Derived, Formulas, written
from metasim.measures.variable import Arrays, Variable
from metasim.model.expressions import Expr
from metasim.model.parameters import Quantity

STATUS = "status of row"
CALL_SECONDS = 1e-3  # what an engine takes for any batch, beside its rows
_BLOCK_BYTES = 2**25
_BLOCK_SECONDS = 0.02  # long enough to repay a call, and short enough to share a batch among cores


def _as_derived(setup: Setup, expressions: Written) -> tuple[Setup, dict[str, str]]:
    """The run with the expressions among its `derived`, and the name that each has there."""
    names = {key: f"_expression_{index}_" for index, key in enumerate(expressions)}
    derived = setup.spec.derived | {names[key]: formula for key, (formula, _) in expressions.items()}
    return replace(setup, spec=setup.spec.model_copy(update={"derived": derived})), names


def _read(setup: Setup, expressions: Written, read: Callable[[Setup], Formulas]) -> Formulas:
    """By the expressions' own keys, and with their own places, in any error too."""
    widened, names = _as_derived(setup, expressions)
    try:
        found = read(widened)
    except InputError as error:
        places = {str(setup.at("derived") / names[key]): place for key, (_, place) in expressions.items()}
        raise InputError(places.get(error.place, error.place), error.cause, error.fix) from None
    quantities = {key: replace(found.quantities[name], place=expressions[key][1]) for key, name in names.items()}
    return Formulas(quantities, {key: found.trees[name] for key, name in names.items() if found.trees}, True)


def parsed(setup: Setup, expressions: Written) -> dict[str, Quantity]:
    return _read(setup, expressions, lambda own: Formulas(written(own, result_names(own.spec)), {}, True)).quantities


def resolved(setup: Setup, expressions: Written) -> Formulas:
    return _read(setup, expressions, lambda own: Formulas.of(own, result_names(own.spec)))


def refuse_keys(setup: Setup, keys: tuple[str, ...], analysis: str, fix: str) -> None:
    for key in (key for key in keys if getattr(setup.spec, key)):
        raise InputError(setup.at(key), f"{analysis} has no use for `{key}`", fix)


class Outputs:
    """Every row keeps the random numbers of its realization, whatever its values."""

    def __init__(self, setup: Setup, formulas: Formulas, measure: list[str] | None = None) -> None:
        self.quantities, self.trees = formulas.quantities, formulas.trees
        self.names = {key: f"output {key}" for key in formulas.trees}  # none can be a measure's
        own = with_trees(formulas, {name: (key, self.trees[key]) for key, name in self.names.items()})
        spec = setup.spec.model_copy(update={"measure": measure or formulas.measures()[:1]})
        self.engine = engine = make_engine(replace(setup, spec=spec, paired=True), own)
        engine.check()
        derived = Derived(own, engine.variables, engine.coords).variables
        self.variables: dict[str, Variable] = {key: derived[name] for key, name in self.names.items()}

        cost, results = engine.cost(), [*engine.variables.values(), *derived.values()]
        numbers = sum(math.prod(len(engine.coords.get(a, range(OPEN_LENGTH))) for a in v.further) for v in results)
        self.seconds = cost.seconds * (10 if spec.engine == "ode" else 2) + 1e-6 + 2e-8 * numbers  # of a row
        self.block = max(
            1, min(_BLOCK_BYTES // (cost.bytes + 32 * numbers), 16 * math.ceil(_BLOCK_SECONDS / 16 / self.seconds))
        )
        self.memory = cost.work_space + self.block * (cost.bytes + 32 * numbers)

    def require_numbers(self) -> None:
        for key, variable in self.variables.items():
            if variable.further:
                cause = f"this has a value for each {listing(variable.further)}, and it must be one number"
                fix = "name a label, as in final(R) or time=30; take mean(...); or drop the run's `by`"
                raise InputError(self.quantities[key].place, cause, fix)

    def evaluate(self, batch: Batch, keep: Callable[[Arrays], Arrays] = dict) -> Arrays:
        """What `keep` makes of each block's outputs and measures, joined. STATUS is not 0 in a rejected row."""

        def of_block(block: Batch) -> Arrays:
            found = self.engine.evaluate(block)
            outputs = {key: found.values[name] for key, name in self.names.items()}
            return keep(found.values | outputs) | {STATUS: found.status}

        parts = on_own_cores(of_block, list(batch.blocks(self.block)))
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def fault(self, batch: Batch) -> InputError | None:
        return fault_of(self.engine, batch)


def with_trees(formulas: Formulas, trees: Mapping[str, tuple[str, Expr]]) -> Formulas:
    """New trees, each with the key of the expression that it comes from."""
    quantities = {key: formulas.quantities[source] for key, (source, _) in trees.items()}
    return Formulas(quantities, {key: tree for key, (_, tree) in trees.items()}, True)
