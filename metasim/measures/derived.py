"""Variables that a config states as expressions of the measured ones."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from metasim.analyses.analysis import Job, Variable
from metasim.batch.batch import BLOCK_NUMBERS
from metasim.batch.setup import Setup
from metasim.errors import InputError, Place, listing, suggest
from metasim.measures.dynamics import NOT_ADDITIVE, Sum
from metasim.model.expressions import MODEL_CALLS, OPERATIONS, Expr, evaluate, parse
from metasim.model.parameters import DYNAMIC, Quantity, compartment_arguments
from metasim.model.reading import check_name

_REDUCTIONS: dict[str, Any] = {"mean": np.nanmean, "median": np.nanmedian}
_ORDER = ("time", "degree", "node", "group", "country", "level", "compartment", "transition", "quantile")


def _is_own_sum(call: Expr) -> bool:
    return len(call.args) > 1 and (call.value in NOT_ADDITIVE or call.value.endswith("_sem"))


def _sum_name(call: Expr) -> str:
    measure = call.value.removesuffix("_sem")
    return f"{measure}({', '.join(str(arg.value) for arg in call.args)})" + call.value.removeprefix(measure)


def formulas(setup: Setup, variables: Collection[str]) -> dict[str, Quantity]:
    calls, quantities = [*variables, *_REDUCTIONS, *MODEL_CALLS], {}
    for name, formula in setup.spec.derived.items():
        place = setup.at("derived") / name
        check_name(name, place)
        quantities[name] = Quantity(parse(formula, place, calls), place, name, str(formula))
    return quantities


class Derived:
    """`final(R, f=0)` is the variable `final` for the compartment R, at the sweep's f = 0."""

    def __init__(self, setup: Setup, variables: Collection[str]) -> None:
        self.setup = setup
        self.quantities = formulas(setup, variables)
        bare = {name: Quantity(Expr("call", value=name), setup.place, name) for name in variables}
        own = {name: q for name, q in self.quantities.items() if name not in setup.parameters.definitions}
        self.parameters = replace(setup.parameters, definitions={**bare, **own, **setup.parameters.definitions})
        self.trees = {name: self._resolved(quantity.tree, quantity.place) for name, quantity in self.quantities.items()}

    def _resolved(self, tree: Expr, place: Place) -> Expr:
        def inside(node: Expr) -> Expr:
            if node.op == "call" and node.value in _REDUCTIONS:
                if len(node.args) != 1 or node.keywords:
                    raise InputError(place, f"{node.value}() takes one expression", "remove the rest")
                return Expr("call", (self._resolved(node.args[0], place),), node.value)
            return Expr(node.op, tuple(map(inside, node.args))) if node.op in OPERATIONS else node

        return inside(self.parameters.resolve(Quantity(tree, place, "")))

    def measures(self) -> list[str]:
        """The variables that must be measured for these."""
        trees = self.trees.values()
        called = [call.value for tree in trees for call in tree.find("call") if call.value not in _REDUCTIONS]
        return called + ["trajectory"] * any(tree.kinds & DYNAMIC for tree in trees)

    def sums(self) -> dict[str, Sum]:
        """The sums of several labels that must be measured as such: a sum's peak is not the sum of the peaks."""
        calls = [(call, self.quantities[name].place) for name, tree in self.trees.items() for call in tree.find("call")]
        return {
            _sum_name(call).removesuffix("_sem"): Sum(call.value.removesuffix("_sem"), call, place)
            for call, place in calls
            if _is_own_sum(call)
        }

    def attach(self, job: Job) -> dict[str, Variable]:
        """Check every reference against the job, and give the new variables."""
        self.job, variables = job, {}
        for name, tree in self.trees.items():
            quantity = self.quantities[name]
            if name in job.variables or name in job.grid.axes or name in _ORDER:
                raise InputError(quantity.place, f"'{name}' is already a variable or an axis", "choose another name")
            further = self._axes(tree, quantity.place)
            variables[name] = Variable(quantity.text, tuple(axis for axis in _ORDER if axis in further))
        self.variables = variables
        return variables

    def _axes(self, tree: Expr, place: Place) -> set[str]:
        if tree.op in DYNAMIC:
            if "trajectory" not in self.job.variables:
                cause = "this changes with time or state, and this run follows no course in time"
                raise InputError(place, cause, "derive it in a `markov`, `montecarlo` or `ode` run")
            return {"time"}
        if tree.op in ("column", "free"):
            raise InputError(place, f"'{tree.value}' has no one value at a point", "leave it out")
        if tree.op == "call" and tree.value not in _REDUCTIONS:
            name, labels, _ = self._selection(tree, place)
            return set(self.job.variables[name].further) - labels.keys()
        inner = set().union(*(self._axes(arg, place) for arg in tree.args))
        return set() if tree.op == "call" else inner

    def _selection(self, call: Expr, place: Place) -> tuple[str, dict[str, list[int]], dict[str, int]]:
        """The variable to read, the labels to add up along a further axis, and the fixed positions on sweep axes."""
        job, labels, fixed = self.job, {}, {}
        variable, name = job.variables.get(call.value), call.value
        if variable is None and name.removesuffix("_sem") in job.variables:
            raise InputError(
                place, f"'{name}' is an error over realizations, and this run has none", "add `realizations:`"
            )
        if variable is None or variable.sweep is not None:
            raise InputError(
                place, f"this run has no '{call.value}' at every point", suggest(call.value, job.variables)
            )
        if _is_own_sum(call):
            if (name := _sum_name(call)) not in job.variables:
                raise InputError(place, f"the values of '{call.value}' do not add up", "name one label")
        elif call.args:
            axis = next(
                (a for a in reversed(variable.further) if a in job.coords and job.coords[a].dtype == object), None
            )
            if axis is None:
                raise InputError(place, f"'{call.value}' has no labels to choose from", f"write {call.value}()")
            known = list(job.coords[axis])
            labels[axis] = [known.index(label) for label in compartment_arguments(call, known, place)]
        for axis, tree in call.keywords:
            if axis not in job.grid.axes:
                raise InputError(place, f"'{axis}' is no axis of this run's sweep", suggest(axis, job.grid.axes))
            values = job.grid.axes[axis]
            matches = np.flatnonzero(np.isclose(values, tree.value if tree.op == "number" else np.nan, 1e-9, 0))
            if not len(matches):
                raise InputError(
                    place, f"the sweep lacks this value of {axis}", f"use one of: {listing(f'{v:g}' for v in values)}"
                )
            fixed[axis] = int(matches[0])
        return name, labels, fixed

    def fill(self, stored: Mapping[str, Any]) -> None:
        grid = self.job.grid
        largest = max(math.prod(stored[name].shape) for name in self.job.variables) // grid.size
        for name, tree in self.trees.items():
            for block in grid.blocks(BLOCK_NUMBERS // max(largest, 1)):
                for box, _ in grid.slabs(block):
                    values = self._evaluate(tree, dict(zip(grid.axes, box, strict=True)), stored)
                    extents = [part.stop - part.start for part in box]
                    values = values[
                        (..., *(slice(None) if axis in self.variables[name].further else 0 for axis in _ORDER))
                    ]
                    stored[name][box] = np.broadcast_to(values, (*extents, *stored[name].shape[len(box) :]))

    def _evaluate(self, tree: Expr, box: dict[str, slice], stored: Mapping[str, Any]) -> np.ndarray:
        """With an axis for each of the sweep's and each of _ORDER, of length 1 where it does not vary."""
        everything = [*box, *_ORDER]

        def spread(values: np.ndarray, axes: list[str]) -> np.ndarray:
            values = values.transpose([axes.index(axis) for axis in everything if axis in axes])
            return values[tuple(slice(None) if axis in axes else None for axis in everything)]

        def read(name: str, labels: dict[str, list[int]], fixed: dict[str, int]) -> np.ndarray:
            own = tuple(slice(fixed[axis], fixed[axis] + 1) if axis in fixed else part for axis, part in box.items())
            values = spread(np.asarray(stored[name][own], float), [*box, *self.job.variables[name].further])
            for axis, chosen in labels.items():
                values = values.take(chosen, everything.index(axis)).sum(everything.index(axis), keepdims=True)
            return values

        def leaf(node: Expr) -> np.ndarray:
            if node.op == "table":
                return spread(node.value.values[tuple(box[axis] for axis in node.value.axes)], list(node.value.axes))
            if node.op == "time":
                return spread(np.arange(stored["trajectory"].shape[len(box)]), ["time"])
            if node.op in DYNAMIC:
                shares = read("trajectory", {"compartment": [node.value]}, {})
                return shares.take(np.maximum(np.arange(shares.shape[len(box)]) - (node.op == "previous"), 0), len(box))
            if node.value not in _REDUCTIONS:
                return read(*self._selection(node, self.setup.place))
            with warnings.catch_warnings(action="ignore"):  # where every value is NaN, so is the answer
                further = tuple(range(len(box), len(everything)))
                return _REDUCTIONS[node.value](self._evaluate(node.args[0], box, stored), axis=further, keepdims=True)

        return evaluate(tree, leaf) + np.zeros([1] * len(everything))
