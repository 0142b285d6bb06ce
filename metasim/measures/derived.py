"""Variables that a config states as expressions of the measured ones."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from metasim.batch.batch import BLOCK_NUMBERS, Batch
from metasim.batch.grid import Grid
from metasim.batch.scope import Scope
from metasim.batch.setup import Setup
from metasim.config.fields import spelled
from metasim.errors import InputError, Place, listing, suggest
from metasim.measures.dynamics import MEASURES
from metasim.measures.measuring import Sum
from metasim.measures.variable import Arrays, Variable
from metasim.model.expressions import MODEL_CALLS, OPERATIONS, Expr, evaluate, parse
from metasim.model.parameters import DYNAMIC, TIMED, Parameters, Quantity, compartment_arguments
from metasim.model.reading import check_name


def _total(values: np.ndarray, axis: tuple[int, ...], keepdims: bool) -> np.ndarray:
    """Like the other reductions, it skips NaN, and is NaN where there is nothing else."""
    return np.where(np.isnan(values).all(axis, keepdims=keepdims), np.nan, np.nansum(values, axis, keepdims=keepdims))


_REDUCTIONS: dict[str, Any] = {
    "mean": np.nanmean,
    "median": np.nanmedian,
    "min": np.nanmin,
    "max": np.nanmax,
    "sum": _total,
}
_ORDER = ("time", "degree", "node", "group", "country", "level", "compartment", "transition", "quantile")
EACH = "realization"


def _is_own_sum(call: Expr) -> bool:
    additive = call.value not in MEASURES or MEASURES[call.value].joined is np.add
    return len(call.args) > 1 and (not additive or call.value.endswith("_sem"))


def _sum_name(call: Expr) -> str:
    measure = call.value.removesuffix("_sem")
    return f"{measure}({', '.join(str(arg.value) for arg in call.args)})" + call.value.removeprefix(measure)


def written(setup: Setup, variables: Collection[str], key: str = "derived") -> dict[str, Quantity]:
    calls, quantities = [*variables, *_REDUCTIONS, *MODEL_CALLS], {}
    for name, formula in getattr(setup.spec, key).items():
        place = setup.at(key) / name
        check_name(name, place)
        quantities[name] = Quantity(parse(formula, place, calls), place, name, str(formula))
    return quantities


def _position(tree: Expr, axis: str, values: np.ndarray, place: Place) -> int:
    """Of the label or number that a keyword names on an axis."""
    if values.dtype == object:
        wanted = f"{tree.value:.15g}" if tree.op == "number" else str(tree.value or "")
        matches = [at for at, label in enumerate(values) if wanted in (label, spelled(label))]
        if tree.op in OPERATIONS or not matches:
            fix = suggest(wanted, values) + ' (a label with signs or spaces goes in quotes, as "65+")'
            raise InputError(place, f"there is no such {axis}" + f": '{wanted}'" * bool(wanted), fix)
        return matches[0]
    found = np.flatnonzero(np.isclose(values, tree.value if tree.op == "number" else np.nan, 1e-9, 0))
    if not len(found):
        raise InputError(
            place, f"the sweep lacks this value of {axis}", f"use one of: {listing(f'{v:g}' for v in values)}"
        )
    return int(found[0])


def _resolved(parameters: Parameters, tree: Expr, place: Place) -> Expr:
    def inside(node: Expr) -> Expr:
        if node.op == "call" and node.value in _REDUCTIONS:
            if len(node.args) != 1 or node.keywords:
                raise InputError(place, f"{node.value}() takes one expression", "remove the rest")
            return Expr("call", (_resolved(parameters, node.args[0], place),), node.value)
        return Expr(node.op, tuple(map(inside, node.args))) if node.op in OPERATIONS else node

    return inside(parameters.resolve(Quantity(tree, place, "")))


@dataclass(frozen=True, eq=False)
class Formulas:
    """A run's derived variables. `final(R, f=0)` is the variable `final` for R, at the sweep's f = 0."""

    quantities: dict[str, Quantity]
    trees: dict[str, Expr]
    varied: bool  # whether a parameter that an analysis varies has one value in a result

    @classmethod
    def of(cls, setup: Setup, variables: Collection[str], key: str = "derived") -> Formulas:
        """Those under `derived`, or under `per_realization`, which may use the first by name."""
        quantities, known = written(setup, variables, key), setup.parameters.definitions
        bare = {name: Quantity(Expr("call", value=name), setup.place, name) for name in variables}
        parameters = replace(setup.parameters, definitions={**bare, **written(setup, variables), **quantities, **known})
        return cls(
            quantities, {name: _resolved(parameters, own.tree, own.place) for name, own in quantities.items()}, False
        )

    def __or__(self, other: Formulas) -> Formulas:
        return Formulas(self.quantities | other.quantities, self.trees | other.trees, self.varied)

    def of_one_row(self, variables: Mapping[str, Variable]) -> Formulas:
        """Those that read only these variables, and at no other point."""

        def alone(tree: Expr) -> bool:
            return all(
                call.value in _REDUCTIONS
                or (call.value in variables and all(axis in variables[call.value].further for axis, _ in call.keywords))
                for call in tree.find("call")
            )

        return Formulas(self.quantities, {name: tree for name, tree in self.trees.items() if alone(tree)}, True)

    def measures(self) -> list[str]:
        """The variables that must be measured for these."""
        trees = self.trees.values()
        called = [call.value for tree in trees for call in tree.find("call") if call.value not in _REDUCTIONS]
        called += ["switches"] * any("switch" in tree.kinds for tree in trees)
        return called + ["trajectory"] * any(tree.kinds & DYNAMIC for tree in trees)

    def sums(self) -> dict[str, Sum]:
        """The sums of several labels that must be measured as such: a sum's peak is not the sum of the peaks."""
        calls = [(call, self.quantities[name].place) for name, tree in self.trees.items() for call in tree.find("call")]
        return {
            _sum_name(call).removesuffix("_sem"): Sum(call.value.removesuffix("_sem"), call, place)
            for call, place in calls
            if _is_own_sum(call)
        }


class Derived:
    """Formulas, checked against the variables that they read."""

    def __init__(
        self, formulas: Formulas, measured: Mapping[str, Variable], coords: Arrays, grid: Grid | None = None
    ) -> None:
        self.formulas, self.measured, self.coords, self.grid = formulas, measured, coords, grid or Grid()
        self.variables: dict[str, Variable] = {}
        own = [axis for variable in measured.values() for axis in variable.further if axis != EACH]
        by = [axis for axis in dict.fromkeys(own) if axis not in _ORDER[:2] + _ORDER[4:]]
        self.order = [*_ORDER[:2], *by, *_ORDER[4:], *[EACH] * (EACH in coords)]
        for name, tree in formulas.trees.items():
            quantity = formulas.quantities[name]
            if name in measured or name in self.grid.axes or name in (*_ORDER, *self.order):
                raise InputError(quantity.place, f"'{name}' is already a variable or an axis", "choose another name")
            further = self._axes(tree, quantity.place)
            self.variables[name] = Variable(quantity.text, tuple(axis for axis in self.order if axis in further))

    @classmethod
    def in_scenarios(
        cls, formulas: list[Formulas], measured: Mapping[str, Variable], coords: Arrays, grid: Grid
    ) -> list[Derived]:
        """One for each scenario's formulas. A variable gets every axis that it has in any of them."""
        parts = [cls(own, measured, coords, grid) for own in formulas]
        for name, variable in parts[0].variables.items():
            further = {axis for part in parts for axis in part.variables[name].further}
            for part in parts:
                part.variables[name] = replace(variable, further=tuple(a for a in part.order if a in further))
        return parts

    @staticmethod
    def fill_all(parts: list[Derived], stored: Mapping[str, Any]) -> None:
        size = parts[0].grid.size // len(parts)
        for index, part in enumerate(parts):
            part.fill(stored, range(index * size, (index + 1) * size))

    def _axes(self, tree: Expr, place: Place) -> set[str]:
        if tree.op in DYNAMIC and "column" not in tree.kinds:
            if "trajectory" not in self.measured:
                cause = "this changes with time or state, and this run follows no course in time"
                raise InputError(place, cause, "derive it in a `markov`, `montecarlo` or `ode` run")
            if tree.op == "switch" and tree.value.name not in self.coords.get("switch", ()):
                raise InputError(place, f"the model does not use the switch '{tree.value.name}'", "leave it out")
            return {"time"} if tree.op in TIMED else {"time", EACH} & {*self.measured["trajectory"].further}
        if tree.op == "free" and tree.value in self.measured:  # a parameter that each realization draws
            return set(self.measured[tree.value].further)
        if tree.op not in OPERATIONS and tree.op != "call":
            if "column" in tree.kinds or ("free" in tree.kinds and not self.formulas.varied):
                what = f"'{tree.value}'" if isinstance(tree.value, str) else "a parameter here"
                raise InputError(place, f"{what} has no one value at a point", "leave it out")
            return set()
        if tree.op == "call" and tree.value not in _REDUCTIONS:
            name, labels, _ = self._selection(tree, place)
            return set(self.measured[name].further) - labels.keys()
        inner = set().union(*(self._axes(arg, place) for arg in tree.args))
        if tree.op == "call" and tree.value == "sum":
            if "time" in inner and "time" not in self.coords:
                raise InputError(place, "a sum over time needs a run of a fixed length", "give the run `steps`")
            if inner <= {EACH} and tree.args[0].value != 0:  # as a parameter may be in one scenario, and not in another
                fix = "leave sum() out, or give the number a value on each day, as in x * (t >= 0)"
                raise InputError(place, "sum() is given one number, and has nothing to add up", fix)
        return inner & {EACH} if tree.op == "call" else inner

    def _selection(self, call: Expr, place: Place) -> tuple[str, dict[str, list[int]], dict[str, int]]:
        """The variable to read, the labels to add up along a further axis, and the fixed positions on sweep axes."""
        labels, fixed = {}, {}
        variable, name = self.measured.get(call.value), call.value
        if variable is None and name.removesuffix("_sem") in self.measured:
            raise InputError(
                place, f"'{name}' is an error over realizations, and this run has none", "add `realizations:`"
            )
        if variable is None or variable.sweep is not None:
            raise InputError(
                place, f"this run has no '{call.value}' at every point", suggest(call.value, self.measured)
            )
        if _is_own_sum(call):
            if (name := _sum_name(call)) not in self.measured:
                raise InputError(place, f"the values of '{call.value}' do not add up", "name one label")
        elif call.args:
            axis = next(
                (a for a in reversed(variable.further) if a in self.coords and self.coords[a].dtype == object), None
            )
            if axis is None:
                raise InputError(place, f"'{call.value}' has no labels to choose from", f"write {call.value}()")
            known = list(self.coords[axis])
            labels[axis] = [known.index(label) for label in compartment_arguments(call, known, place)]
        further = {axis: self.coords[axis] for axis in self.measured[name].further if axis in self.coords}
        for axis, tree in call.keywords:
            if axis in self.grid.axes:
                fixed[axis] = _position(tree, axis, self.grid.coords[axis], place)
            elif axis in further:
                labels[axis] = [_position(tree, axis, further[axis], place)]
            else:
                fix = "give the run `steps`" if axis == "time" else suggest(axis, [*self.grid.axes, *further])
                raise InputError(place, f"'{axis}' is no axis of this run's sweep, nor of '{call.value}'", fix)
        return name, labels, fixed

    def fill(self, stored: Mapping[str, Any], points: range) -> None:
        """At some points of the grid. `stored` holds a dataset for each variable, measured or derived."""
        grid = self.grid
        largest = max((math.prod(stored[name].shape) for name in self.measured), default=0) // grid.size
        most = max(1, BLOCK_NUMBERS // max(largest, 1))
        for name in self.variables:
            for block in (points[start : start + most] for start in range(0, len(points), most)):
                for box, _ in grid.slabs(block):
                    parts = dict(zip(grid.axes, box, strict=True))

                    def of_table(leaf: Expr, parts: dict[str, slice] = parts) -> tuple[np.ndarray, list[str]]:
                        return leaf.value.values[tuple(parts[axis] for axis in leaf.value.axes)], list(leaf.value.axes)

                    shape = (*(part.stop - part.start for part in box), *stored[name].shape[len(box) :])
                    stored[name][box] = np.broadcast_to(self._values(name, parts, stored, of_table), shape)

    def of_rows(self, batch: Batch, measured: Arrays) -> Arrays:
        def of_row(leaf: Expr) -> tuple[np.ndarray, list[str]]:
            return Scope().by_row(leaf, batch), ["row"]

        found = {name: self._values(name, {"row": slice(None)}, measured, of_row) for name in self.variables}
        return {name: np.broadcast_to(values, (len(batch), *values.shape[1:])) for name, values in found.items()}

    def _values(
        self,
        name: str,
        box: dict[str, slice],
        stored: Mapping[str, Any],
        of_parameter: Callable[[Expr], tuple[np.ndarray, list[str]]],
    ) -> np.ndarray:
        """With the box's axes and the variable's further ones, of length 1 where it does not vary."""
        everything, place = [*box, *self.order], self.formulas.quantities[name].place

        def spread(values: np.ndarray, axes: list[str]) -> np.ndarray:
            values = values.transpose([axes.index(axis) for axis in everything if axis in axes])
            return values[tuple(slice(None) if axis in axes else None for axis in everything)]

        def read(variable: str, labels: dict[str, list[int]], fixed: dict[str, int]) -> np.ndarray:
            own = tuple(slice(fixed[axis], fixed[axis] + 1) if axis in fixed else part for axis, part in box.items())
            values = spread(np.asarray(stored[variable][own], float), [*box, *self.measured[variable].further])
            for axis, chosen in labels.items():
                values = values.take(chosen, everything.index(axis)).sum(everything.index(axis), keepdims=True)
            return values

        def leaf(node: Expr) -> np.ndarray:
            if node.op == "free" and node.value in self.measured and "row" not in box:
                return read(node.value, {}, {})
            if node.op in ("table", "free"):
                return spread(*of_parameter(node))
            if node.op in TIMED:
                times = np.arange(stored["trajectory"].shape[len(box)])
                return spread(times if node.op == "time" else node.value.at(times[:, None])[:, 0], ["time"])
            if node.op == "switch":
                return read("switches", {"switch": [list(self.coords["switch"]).index(node.value.name)]}, {})
            if node.op in DYNAMIC:  # a hidden stage is counted with its compartment
                shown = [node.value] * (node.value < len(self.coords["compartment"]))
                shares = read("trajectory", {"compartment": shown}, {})
                return shares.take(np.maximum(np.arange(shares.shape[len(box)]) - (node.op == "previous"), 0), len(box))
            if node.value not in _REDUCTIONS:
                return read(*self._selection(node, place))
            with warnings.catch_warnings(action="ignore"):  # where every value is NaN, so is the answer
                further = tuple(range(len(box), len(everything) - (EACH in self.order)))
                return _REDUCTIONS[node.value](value(node.args[0]), axis=further, keepdims=True)

        def value(tree: Expr) -> np.ndarray:
            return evaluate(tree, leaf) + np.zeros([1] * len(everything))

        kept = (slice(None) if axis in self.variables[name].further else 0 for axis in self.order)
        return value(self.formulas.trees[name])[(..., *kept)]
