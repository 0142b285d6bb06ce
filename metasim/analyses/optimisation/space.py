"""What may be chosen. A candidate is one row of numbers, in which each choice has some columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from metasim.batch.setup import Setup
from metasim.config.uncertain import Choice
from metasim.errors import InputError, Place
from metasim.measures.variable import Arrays

NONE = -1  # fills the places of a subset that is not yet complete


@dataclass(frozen=True, eq=False)
class Number:
    name: str
    column: int
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Subset:
    """Its columns hold the indices of the chosen nodes or links."""

    name: str
    columns: slice
    count: int
    total: int
    among: str


@dataclass(frozen=True, eq=False)
class Shares:
    """It has a column for each node."""

    name: str
    columns: slice
    people: np.ndarray
    budget: float
    most: float

    def in_order(self, order: np.ndarray) -> np.ndarray:
        """The budget spent on one node after another."""
        people, shares = self.people[order], np.zeros(len(order))
        left = self.budget - self.most * (np.cumsum(people) - people)
        shares[order] = np.clip(left / np.maximum(people, 1e-300), 0, self.most) * (people > 0)
        return shares


class Space:
    def __init__(self, setup: Setup, over: dict[str, Choice], place: Place, people: np.ndarray) -> None:
        self.numbers, self.subsets, self.shares, self.width = list[Number](), list[Subset](), list[Shares](), 0
        for name, choice in over.items():
            if choice.between:
                self.numbers.append(Number(name, self._columns(1).start, *choice.between))
            elif choice.choose:
                assert setup.network
                total = setup.network.size if choice.among == "nodes" else len(setup.network.links[0])
                if choice.choose > total:
                    cause = f"{choice.choose:,} {choice.among} cannot be chosen, since the network has {total:,}"
                    raise InputError(place / name / "choose", cause, "choose fewer")
                self.subsets.append(Subset(name, self._columns(choice.choose), choice.choose, total, choice.among))
            elif choice.share_out:
                most = choice.max or 1.0
                if choice.share_out > (room := most * people.sum()) * (1 + 1e-12):
                    cause = (
                        f"a budget of {choice.share_out:,.12g} cannot be shared out: "
                        f"a share of {most:g} of all {people.sum():,.12g} people is {room:,.12g}"
                    )
                    raise InputError(place / name / "share_out", cause, "lower the budget, or raise `max`")
                self.shares.append(Shares(name, self._columns(len(people)), people, choice.share_out, most))

    def _columns(self, count: int) -> slice:
        self.width += count
        return slice(self.width - count, self.width)

    @property
    def numbers_a_row(self) -> int:
        """In a batch."""
        return self.width + sum(subset.total for subset in self.subsets)

    def values(self, candidates: np.ndarray) -> Arrays:
        """Each choice as a batch holds it."""
        values = {number.name: candidates[:, number.column] for number in self.numbers}
        values |= {shares.name: candidates[:, shares.columns] for shares in self.shares}
        for subset in self.subsets:
            chosen = np.zeros((len(candidates), subset.total + 1))
            np.put_along_axis(chosen, candidates[:, subset.columns].astype(int), 1.0, axis=1)
            values[subset.name] = chosen[:, :NONE]
        return values

    def drawn(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Candidates at random. A budget goes to the nodes in a random order."""
        candidates = np.zeros((count, self.width))
        for number in self.numbers:
            shares = (random.permutation(count) + random.random(count)) / count
            candidates[:, number.column] = number.low + shares * (number.high - number.low)
        for row in candidates:
            for subset in self.subsets:
                row[subset.columns] = random.choice(subset.total, subset.count, replace=False)
            for own in self.shares:
                row[own.columns] = own.in_order(random.permutation(len(own.people)))
        return candidates

    def allowed(self, candidates: np.ndarray) -> np.ndarray:
        """Whether each has complete subsets, and keeps within its budgets."""
        allowed = np.ones(len(candidates), bool)
        for subset in self.subsets:
            allowed &= (candidates[:, subset.columns] != NONE).all(axis=1)
        for shares in self.shares:
            allowed &= candidates[:, shares.columns] @ shares.people <= shares.budget * (1 + 1e-13)
        return allowed
