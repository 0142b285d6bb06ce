"""The state at time 0."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from metasim.batch.batch import BLOCK_NUMBERS, Batch
from metasim.batch.bounds import Bound
from metasim.batch.grid import Grid
from metasim.batch.scope import Scope, axes_of
from metasim.errors import InputError, suggest
from metasim.mixing.kind import Mixing
from metasim.model.expressions import Expr, apply, number, total
from metasim.model.model import Model, Seeding
from metasim.model.parameters import DYNAMIC, Parameters, by_group, in_group, varies_by_group, varies_by_place
from metasim.system.seeding import AT_RANDOM, BY_POPULATION, EVERYWHERE, SEEDINGS, Sowing, draw_starts

_DRAWN = {"random": AT_RANDOM, "by_population": BY_POPULATION}


class Starts:
    def __init__(
        self, model: Model, seedings: Sequence[Seeding], parameters: Parameters, mixing: Mixing, whole: bool, seed: int
    ) -> None:
        nodes, self.find = mixing.nodes, mixing.find
        self.model, self.nodes, self.whole, self.seed, self.persons = model, nodes, whole, seed, mixing.persons
        self._for_all: np.ndarray | None = None
        self.classes = mixing.of_people and not mixing.persons
        self.bounds = [Bound.of(seeding.amount, parameters, share=seeding.at is None) for seeding in seedings]
        rows: list[tuple[int, Seeding, Expr]] = []
        for seeding, bound in zip(seedings, self.bounds, strict=True):
            if bound.tree.kinds & DYNAMIC or (seeding.at is not None and varies_by_place(bound.tree)):
                cause = f"{bound.quantity.label} cannot depend on time or state, nor a count on a node column"
                raise InputError(seeding.amount.place, cause, "use parameters alone")
            amount = _in_named_group(seeding, bound.tree, parameters)
            rows += [(place, seeding, tree) for place, tree in self._places(seeding, amount) if seeding.compartment]
        rows.sort(key=lambda row: 0 if row[0] >= 0 else 1 if row[0] == EVERYWHERE else 2)
        self.seedings, self.amounts = [row[1] for row in rows], [row[2] for row in rows]
        self.table = np.array(
            [(seeding.compartment, place, varies_by_group(tree)) for place, seeding, tree in rows], SEEDINGS
        )
        self.occupied = {0, *self.table["compartment"].tolist()}
        self.drawn = bool((self.table["place"] < EVERYWHERE).any()) and nodes.places > 1

        self.shares = [number(0)] * len(model.compartments)  # of the whole population
        for place, seeding, tree in rows:
            each = [in_group(tree, g) for g in range(len(nodes.group_labels))] if varies_by_group(tree) else [tree]
            share = tree if place == EVERYWHERE else apply("divide", total(each), number(nodes.people.sum()))
            self.shares[seeding.compartment] = apply("add", self.shares[seeding.compartment], share)
        self.shares[0] = apply("subtract", number(1), total(self.shares[1:]))
        self.bounds += self._bounds_on_the_sum(seedings)

    def _bounds_on_the_sum(self, seedings: Sequence[Seeding]) -> list[Bound]:
        bounds = []
        for seeding, own in zip(seedings, self.bounds, strict=True):
            if seeding is seedings[0]:
                placed = replace(seeding.amount, label="the share put in compartments at the start", text="")
                bounds.append(
                    Bound(placed, total(self.shares[1:]), 1.0, "there cannot be more first cases than people")
                )
            if seeding.compartment == 0:
                label = f"the gap between the first share of {self.model.compartments[0]} and what the others leave"
                gap = apply("abs", apply("subtract", own.tree, self.shares[0]))
                bounds.append(Bound(replace(seeding.amount, label=label, text=""), gap, 1e-9, "it holds the rest"))
        return bounds

    def _places(self, seeding: Seeding, amount: Expr) -> list[tuple[int, Expr]]:
        if seeding.at is None:
            return [(EVERYWHERE, amount)]
        if isinstance(seeding.at, tuple):
            if self.persons and varies_by_group(amount):
                raise InputError(seeding.place, "a named person already has a group", "give the count for no group")
            return [(node, amount) for node in self.find(seeding.at, seeding.place)]
        if self.classes:  # random people are in every class
            each = (
                np.bincount(self.nodes.group, self.nodes.people)
                if varies_by_group(amount)
                else [self.nodes.people.sum()]
            )
            return [(EVERYWHERE, apply("divide", amount, by_group([number(max(own, 1e-300)) for own in each])))]
        return [(_DRAWN[seeding.at], amount)]

    @cached_property
    def vary(self) -> bool:
        """Whether rows start from different states."""
        shared = bool((self.table["place"] == EVERYWHERE).any())
        return (
            self.drawn
            or (self.whole and (shared or self.nodes.groups > 1))
            or any(tree.kinds & {"table", "free"} for tree in self.amounts)
        )

    def check(self, scope: Scope, grid: Grid) -> None:
        """That every count is possible, at every point."""
        counts = [tree for tree, place in zip(self.amounts, self.table["place"], strict=True) if place != EVERYWHERE]
        if counts and not any("free" in tree.kinds for tree in self.amounts):
            own = grid.only(axes_of(self.amounts))
            for block in own.blocks(BLOCK_NUMBERS // (len(self.nodes.people) * len(self.shares))):
                self.states(scope, own.batch(block))

    def states(self, scope: Scope, batch: Batch) -> np.ndarray:
        """As [row, compartment · node], with one row for all if they are the same."""
        if self.vary:
            return self._draw(scope, batch, len(batch))
        if self._for_all is None:
            self._for_all = self._draw(scope, batch, 1)
        return self._for_all

    def _draw(self, scope: Scope, batch: Batch, rows_made: int) -> np.ndarray:
        people = self.nodes.people
        by_node = any("column" in tree.kinds for tree in self.amounts)
        amounts = np.zeros((rows_made, len(self.amounts), len(people) if by_node else 1))
        for row, tree in enumerate(self.amounts):
            amounts[:, row] = np.maximum(scope.value(tree, batch), 0)
            counted = self.table["place"][row] != EVERYWHERE and (self.whole or self.persons)
            drawn = "free" in tree.kinds  # from a distribution or a posterior, and then rounded
            if counted and not drawn and (broken := np.abs(amounts[:, row] - amounts[:, row].round()) > 1e-6).any():
                cause = f"a count of {amounts[:, row][broken][0]:g} people is not whole"
                raise InputError(self.seedings[row].amount.place, cause, "give a whole number")
            amounts[:, row] = amounts[:, row].round() if counted else amounts[:, row]
        starts = np.zeros((rows_made, len(self.shares) * len(people)))
        order = np.zeros(len(people) if self.whole else 1, np.int32)
        sowing = Sowing(people, self.table, self.whole, self.persons, np.zeros(4, np.uint64), order, *self._strata())
        failed = draw_starts(sowing, amounts, self.seed, batch.realizations.copy(), starts)
        if failed >= 0:
            place, count = self.table["place"][failed], amounts[:, failed].max()
            people = self.nodes.by_place(people)
            where = f"node {self.nodes.labels[place]}" if place >= 0 else "the largest node"
            room = f"{where} has {people[place] if place >= 0 else people.max():,.0f} people"
            cause = f"more first cases ({count:,.0f}) than people free to be them: {room}" + " in all groups" * bool(
                self.table["by_group"][failed]
            )
            raise InputError(self.seedings[failed].amount.place, cause, "lower the count, or give a share")
        return starts

    def _strata(self) -> tuple[np.ndarray, ...]:
        """The last fields of a Sowing."""
        nodes = self.nodes
        if not len(nodes.group_labels):
            return np.zeros(0, int), np.zeros(0, int), nodes.people, np.zeros(0)
        return (
            nodes.group,
            np.unique(nodes.group, return_index=True)[1],
            nodes.by_place(nodes.people),
            np.zeros(nodes.places),
        )


def _in_named_group(seeding: Seeding, count: Expr, parameters: Parameters) -> Expr:
    for key, group in seeding.group.items():
        place = replace(seeding.place, keys=(*seeding.place.keys[:-1], key))
        if key not in parameters.strata:
            raise InputError(place, f"unknown key '{key}'", suggest(key, ["count", "at", *parameters.strata]))
        if group not in parameters.strata[key]:
            raise InputError(place, f"there is no group '{group}'", suggest(group, parameters.strata[key]))
        return by_group([count if own == group else number(0) for own in parameters.strata[key]])
    return count
