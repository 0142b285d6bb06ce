"""The objective and the constraints of candidates, as means over common draws."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from metasim.analyses.draws import Draws
from metasim.analyses.optimisation.space import Space
from metasim.analyses.outputs import STATUS, Outputs, resolved, with_trees
from metasim.analyses.registry import expressions, optimise_place
from metasim.batch.batch import Batch
from metasim.batch.setup import Setup
from metasim.errors import InputError, Place
from metasim.measures.variable import Arrays
from metasim.mixing.kind import kind_named
from metasim.model.expressions import Expr, apply

_REALIZATIONS = 100
_FRESH = 4  # times as many draws judge the result as guided the search
_BATCH_NUMBERS = 1 << 22


def _comparisons(tree: Expr, place: Place) -> Iterator[tuple[Expr, Expr]]:
    """Each as a lesser and a greater side."""
    if tree.op in ("at_most", "less"):
        yield tree.args[0], tree.args[1]
    elif tree.op == "min":
        for part in tree.args:
            yield from _comparisons(part, place)
    elif tree.op == "unequal" and tree.args[0].op in ("at_most", "less", "min") and tree.args[1].value == 0:
        yield from _comparisons(tree.args[0], place)
    elif tree.op == "number":
        raise InputError(place, "no choice can change this constraint", "compare a result, as in `peak(I) <= 0.05`")
    else:
        raise InputError(place, "a constraint is a comparison with <= or >=", "write it as in `peak(I) <= 0.05`")


def _people(setup: Setup) -> np.ndarray:
    network = setup.network
    if network is None or setup.model is None:
        return np.ones(1)
    of_people = kind_named(setup.model.mixing.kind).of_people
    return np.ones(network.size) if of_people or network.population is None else network.population


class Scorer:
    def __init__(self, setup: Setup, draws: Draws) -> None:
        spec, self.draws, self.grid, self.people = setup.spec, draws, setup.grid, _people(setup)
        assert spec.optimising
        self.sign = 1 if spec.optimising.aim.startswith("min") else -1
        self.space = Space(setup, spec.optimising.over, optimise_place(setup) / "over", self.people)
        formulas = resolved(setup, expressions(setup))
        trees, units, self.owners = {"objective": ("objective", formulas.trees["objective"])}, [1.0], list[int]()
        for index in range(len(spec.optimising.subject_to)):
            key = f"constraint {index}"
            for sides in _comparisons(formulas.trees[key], formulas.quantities[key].place):
                trees[f"excess {len(trees)}"] = key, apply("subtract", *sides)
                units.append(next((abs(side.value) for side in sides if side.op == "number" and side.value), 1.0))
                self.owners.append(index)
        self.units = np.array(units)
        self.outputs = Outputs(setup, with_trees(formulas, trees))
        self.outputs.require_numbers()
        engine = self.outputs.engine
        self.random = bool(engine.random or engine.realizations or draws.names)
        count = (spec.realizations or _REALIZATIONS) if self.random else 1
        self.common, self.fresh = range(count), range(count, (1 + _FRESH) * count) if self.random else range(1)
        self.seconds = self.outputs.seconds * count  # of a candidate

    def batch(self, point: int, candidates: np.ndarray, realizations: range) -> Batch:
        batch = self.grid.batch(range(point, point + 1)).take(np.zeros(len(candidates), int))
        batch = replace(batch, values=batch.values | self.space.values(candidates))
        return self.draws.completed(batch.in_realizations(realizations))

    def samples(self, point: int, candidates: np.ndarray, realizations: range) -> np.ndarray:
        """[candidate, realization, objective or excess], in the user's units. NaN where a row is rejected."""

        def of_block(values: Arrays) -> Arrays:
            return {"scores": np.column_stack([values[key] for key in self.outputs.names])}

        parts, most = [], max(1, _BATCH_NUMBERS // self.space.numbers_a_row // len(realizations))
        for start in range(0, len(candidates), most):
            found = self.outputs.evaluate(self.batch(point, candidates[start : start + most], realizations), of_block)
            parts.append(np.where(found[STATUS][:, None] == 0, found["scores"], np.nan))
        return np.concatenate(parts).reshape(len(candidates), len(realizations), -1)

    def scores(self, point: int, candidates: np.ndarray) -> np.ndarray:
        """As a search takes them."""
        scores = self.samples(point, candidates, self.common).mean(axis=1) / self.units
        scores[:, 0] *= self.sign
        return scores

    def slack(self, excess: np.ndarray) -> np.ndarray:
        """By how much each of the user's constraints holds, along the last axis."""
        owners = np.array(self.owners)
        return -np.stack([excess[..., owners == index].max(axis=-1) for index in np.unique(owners)], axis=-1)
