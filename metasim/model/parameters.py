"""Parameters: named expressions, written out until only numbers, axes, time, columns and shares are left."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from metasim import limits
from metasim.config.calendar import days_until
from metasim.config.fields import spelled
from metasim.config.parameters import Solved, SwitchSpec
from metasim.config.strata import SeriesSpec
from metasim.config.uncertain import Distribution
from metasim.errors import InputError, Place, listing, suggest
from metasim.model.algebra import less
from metasim.model.expressions import CONSTANTS, OPERATIONS, Expr, apply, number, parse, substitute, total
from metasim.model.stepwise import Series, Switch

# The leaves of a resolved tree, beside `number`:
#   table     a value for each combination of some sweep axes
#   free      a value that an analysis is varying
#   column    a value for each node; GROUP is the number of its group
#   choice    a value for each node that an analysis is varying; `link_choice`, for each link
#   time, share, previous    the clock
#   series, switch           see `stepwise`
CLOCK = frozenset({"time", "share", "previous"})
STEPWISE = frozenset({"series", "switch"})
DYNAMIC = CLOCK | STEPWISE
TIMED = frozenset({"time", "series"})
STATEFUL = DYNAMIC - TIMED
GROUP = Expr("column", value="the group")  # no column's name has a space


def by_group(trees: Sequence[Expr], first: int = 0) -> Expr:
    """It names the group even where the values are equal, since a count is then one for each."""
    if len(trees) == 1:
        return trees[0]
    half = len(trees) // 2
    return apply(
        "where", less(GROUP, first + half), by_group(trees[:half], first), by_group(trees[half:], first + half)
    )


def varies_by_group(tree: Expr) -> bool:
    return any(leaf.key == GROUP.key for leaf in tree.find("column"))


def varies_by_place(tree: Expr) -> bool:
    return "column" in substitute(tree, lambda leaf: number(0) if leaf.key == GROUP.key else leaf).kinds


def in_group(tree: Expr, group: int) -> Expr:
    return substitute(tree, lambda leaf: number(group) if leaf.key == GROUP.key else leaf)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A sweep axis, or a parameter that has been solved on a grid of some."""

    name: str  # identifies it
    axes: tuple[str, ...]
    values: np.ndarray
    coordinates: tuple[np.ndarray, ...] = ()  # of a solved parameter's grid
    solve: Callable[[Any], np.ndarray] | None = None  # gives it for the rows of a batch

    def __repr__(self) -> str:
        return self.name

    def leaf(self) -> Expr:
        return Expr("table", value=self)


@dataclass(frozen=True, eq=False)
class Quantity:
    """An expression, with what it is and where it was written."""

    tree: Expr
    place: Place
    label: str
    text: str = ""
    given: Any = None  # the section that it was written as, if that is a series or a distribution

    @classmethod
    def read(cls, formula: Any, place: Place, label: str) -> Quantity:
        """Of any form in `config.parameters`."""
        if isinstance(formula, Distribution):
            return cls(Expr("free", value=label), place, label, "a distribution", formula)
        if isinstance(formula, SeriesSpec):
            return cls(
                Expr("file", value=label), place, label, f"the time series {formula.column or ''}".strip(), formula
            )
        if isinstance(formula, SwitchSpec):
            tests = parse(formula.when, place / "when"), parse(formula.until, place / "until")
            text = f"1 when {formula.when}" + f", until {formula.until}" * bool(formula.until)
            return cls(Expr("when", tests, label), place, label, text)
        if isinstance(formula, dict):
            ((strata, values),) = formula.items()
            each = tuple((group, parse(value, place / strata / group)) for group, value in values.items())
            text = ", ".join(f"{group} {value}" for group, value in values.items())
            return cls(Expr("by_group", value=strata, keywords=each), place, label, f"by {strata}: {text}")
        if not isinstance(formula, Solved):
            return cls(parse(formula, place), place, label, formula if isinstance(formula, str) else f"{formula:g}")
        target, place = formula.such_that, place / "such_that"
        at = tuple((name, parse(value, place / "at" / name)) for name, value in target.at.items())
        text = f"such that final {' + '.join(target.final)} = {target.equals:g}"
        return cls(Expr("such_that", value=(label, target), keywords=at), place, label, text)


# Given a `threshold` call or a `such_that`, its place, and the parameters that hold inside it.
Solver = Callable[[Expr, Place, "Parameters"], Expr]


@dataclass(frozen=True, eq=False)
class Parameters:
    definitions: Mapping[str, Quantity]
    compartments: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    solver: Solver | None = None
    solving: frozenset[str] = frozenset()
    stages: Mapping[int, tuple[int, ...]] = field(default_factory=dict)  # the hidden ones of each compartment
    start_date: datetime.date | None = None
    strata: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # their name, and their groups
    series: Mapping[str, Series] = field(default_factory=dict)  # of the parameters that are read from files
    _resolved: dict[str, Expr] = field(default_factory=dict, init=False)

    def with_values(self, trees: Mapping[str, Expr], place: Place) -> Parameters:
        changed = {name: Quantity(tree, place, name) for name, tree in trees.items()}
        return replace(self, definitions={**self.definitions, **changed})

    def reachable(self, quantities: Iterable[Quantity]) -> dict[str, Quantity]:
        """The parameters that these depend on, the nearest first."""
        found: dict[str, Quantity] = {}
        queue = list(quantities)
        for quantity in queue:
            for leaf in quantity.tree.find("name"):
                if leaf.value in self.definitions and leaf.value not in found:
                    found[leaf.value] = self.definitions[leaf.value]
                    queue.append(found[leaf.value])
        return found

    def resolved(self, name: str) -> Expr | None:
        """A parameter's tree, if something has needed it."""
        return self._resolved.get(name)

    def resolve(self, quantity: Quantity) -> Expr:
        return self._expand(quantity.tree, quantity.place, (), 0)

    def _expand(self, tree: Expr, place: Place, path: tuple[str, ...], depth: int) -> Expr:
        if depth > limits.EXPRESSION_DEPTH:
            raise _too_large(place)
        if tree.op in OPERATIONS:
            tree = apply(tree.op, *[self._expand(arg, place, path, depth + 1) for arg in tree.args])
            if tree.terms > limits.EXPRESSION_TERMS or tree.depth > limits.EXPRESSION_DEPTH:
                raise _too_large(place)
            return tree
        if tree.op == "name":
            return self._look_up(tree.value, place, path, depth)
        if tree.op == "date":
            return number(days_until(tree.value, self.start_date, place))
        if tree.op == "label":
            cause = f"the text '{tree.value}' is no number"
            raise InputError(place, cause, 'quotes only choose among a result\'s labels, as in attack_rate(age="65+")')
        if tree.op == "file":
            return self.series[tree.value].leaf()
        if tree.op == "when":
            tests = [self._expand(test, place, path, depth + 1) for test in tree.args]
            if any("column" in test.kinds for test in tests):
                cause = (
                    f"the switch '{tree.value}' has one position for everyone, and its tests differ by node or group"
                )
                raise InputError(place, cause, "test parameters, time and shares alone; multiply it by the column")
            return Switch(tree.value, *tests).leaf()
        if tree.op == "by_group":
            given = {group: self._expand(part, place, path, depth + 1) for group, part in tree.keywords}
            return by_group([given[group] for group in self._groups(tree.value, list(given), place)])
        if tree.op == "such_that" or (tree.op == "call" and tree.value == "threshold"):
            return self._solve(tree, place, path, depth)
        if tree.op == "call" and tree.value in CLOCK:
            names = compartment_arguments(tree, self.compartments, place)
            chosen = [self.compartments.index(name) for name in names]
            return total([Expr(tree.value, value=own) for c in chosen for own in (c, *self.stages.get(c, ()))])
        if tree.op == "call":  # of a measured variable, which is the caller's to read
            named = tuple(
                (name, self._expand(part, place, path, depth + 1) if name in (*self.definitions, "time") else part)
                for name, part in tree.keywords
            )
            return Expr("call", tree.args, tree.value, named)
        return tree

    def _groups(self, strata: str, given: list[str], place: Place) -> tuple[str, ...]:
        if strata not in self.strata:
            fix = suggest(strata, [*self.strata, "such_that"])
            fix = fix if self.strata or fix.startswith("did") else f"add `strata: {{{strata}: ...}}` to the experiment"
            raise InputError(place / strata, f"unknown key '{strata}': there are no strata of that name", fix)
        groups = self.strata[strata]
        for group in (group for group in given if group not in groups):
            raise InputError(place / strata / group, f"there is no group '{group}'", suggest(group, groups))
        if missing := [group for group in groups if group not in given]:
            raise InputError(place / strata, f"no value for the group {listing(missing)}", "give one to each")
        return groups

    def _look_up(self, name: str, place: Place, path: tuple[str, ...], depth: int) -> Expr:
        if path[-1:] == (name,) and name in self.columns:  # `beta: beta` asks for the node column
            return Expr("column", value=name)
        if name in path:
            circle = " → ".join([*path[path.index(name) :], name])
            raise InputError(place, f"circular parameters: {circle}", "give one of them a number")
        if name in self.definitions:
            if name not in self._resolved:
                definition = self.definitions[name]
                self._resolved[name] = self._expand(definition.tree, definition.place, (*path, name), depth + 1)
            return self._resolved[name]
        if name == "t":
            return Expr("time")
        if name in CONSTANTS:
            return number(CONSTANTS[name])
        if name in self.columns:
            return Expr("column", value=name)
        fix = suggest(name, [*self.definitions, *self.columns, "t", "pi"])
        if name in self.compartments:
            fix = f"write share({name}) for that compartment's share of the population"
        raise InputError(place, f"unknown name '{name}': it is no parameter, axis or numeric node column", fix)

    def _solve(self, tree: Expr, place: Place, path: tuple[str, ...], depth: int) -> Expr:
        if tree.key in self.solving:
            cause = f"circular parameter: '{path[-1] if path else 'threshold()'}' is needed to find itself"
            raise InputError(place, cause, "replace it while solving, as in threshold(name=0) or `at:`")
        if self.solver is None:
            raise InputError(place, "threshold() and such_that need a model", "give a number")
        if [(arg.op, arg.value) for arg in tree.args] not in ([], [("name", "naive")]):
            raise InputError(place, "threshold() takes named values only, or `naive`", "write it as threshold(p_d=0)")
        for name, _ in tree.keywords:
            if name not in self.definitions:
                raise InputError(place, f"unknown parameter '{name}'", suggest(name, self.definitions))
        values = {name: self._expand(part, place, path, depth + 1) for name, part in tree.keywords}
        return self.solver(tree, place, replace(self.with_values(values, place), solving=self.solving | {tree.key}))


def compartment_arguments(call: Expr, known: Iterable[str], place: Place) -> list[str]:
    """The compartments (or other labels) that a call such as share(E, I) names."""
    labels = {spelled(label): label for label in known}
    labels |= {label: label for label in labels.values()}
    named = all(arg.op in ("name", "label") for arg in call.args)
    if not call.args or not named or (call.keywords and call.value in CLOCK):
        raise InputError(place, f"{call.value}() takes one or more names", suggest("", labels))
    for arg in call.args:
        if arg.value not in labels:
            raise InputError(place, f"unknown name '{arg.value}' in {call.value}()", suggest(arg.value, labels))
    return [labels[arg.value] for arg in call.args]


def _too_large(place: Place) -> InputError:
    size = f"{limits.EXPRESSION_TERMS:,} terms or {limits.EXPRESSION_DEPTH} levels"
    return InputError(place, f"with its parameters written out, this passes the limit of {size}", "simplify it")
