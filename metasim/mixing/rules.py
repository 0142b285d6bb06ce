"""A model's sizes and transitions, in the forms that the mixing and the kernels read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from metasim.model.expressions import Expr
from metasim.model.model import Transition
from metasim.numerics.compiler import inline
from metasim.numerics.lanes import LaneArray, Lanes, full
from metasim.numerics.structs import Struct


@dataclass(frozen=True, eq=False)
class Rule:
    """A transition with its expressions resolved."""

    transition: Transition
    rate: Expr | None
    via: dict[int, Expr]
    targets: dict[int, Expr]

    def causes(self) -> list[Expr]:
        return [self.rate] if self.rate else list(self.via.values())

    def trees(self) -> list[Expr]:
        return [*self.causes(), *self.targets.values()]


class Shape(Struct):
    """A state holds people as [compartment · nodes + node]. Its totals are those of each compartment, and then
    each transition's flow so far."""

    nodes: int
    compartments: int
    transitions: int
    totals: int  # compartments + transitions
    infected: np.ndarray  # whether each compartment is
    strains: int
    strain: np.ndarray  # of each compartment, or −1
    residents: np.ndarray  # of each node at the start
    people: float  # in all
    persons: bool  # these three are the mixing's
    commutes: bool
    migrates: bool


@inline
def cases_in_all(shape: Shape, totals: LaneArray) -> Lanes:
    cases = full(totals, 0.0)
    for c in range(shape.compartments):
        if shape.infected[c]:
            cases += totals[c]
    return cases


def _table(*columns: str) -> np.dtype:
    return np.dtype([(name, np.int64) for name in columns])


# A row with `at` and `stride` points at a value of the model's: node i's is values[at + i · stride].
MOBILITY = _table("at", "stride")
BRANCH = _table("target", "at", "stride")  # the value is the target's share
VIA = _table("compartment", "at", "stride")  # the value is its weight; a hazard, if the weight is a chance
CONTACT = _table("first_via", "end_via")
# For a spontaneous exit, `contact` is −1 and the value is its chance; among persons, as a hazard.
EXIT = _table("source", "transition", "contact", "at", "stride", "varies", "first_branch", "end_branch")


class Rules(Struct):
    """The transitions as tables, for Monte Carlo."""

    shape: Shape
    density: bool
    exits: np.ndarray  # one for each transition and source; by source, then in the model's order
    branches: np.ndarray
    contacts: np.ndarray  # one for each transition by contact
    via: np.ndarray
    mobility: np.ndarray  # one for each compartment
    imported: np.ndarray  # whether each strain can come from outside
    open_to_infection: np.ndarray  # whether each compartment's people are infected, or can ever be


@inline
def value_of(values: LaneArray, row: Any, node: int) -> float:
    return values[row.at + node * row.stride, 0]
