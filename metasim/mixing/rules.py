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
    susceptibility: Expr | None = None  # where it differs between nodes; else it is part of `via`

    def causes(self) -> list[Expr]:
        return [self.rate] if self.rate else list(self.via.values())

    def trees(self) -> list[Expr]:
        return [*self.causes(), *self.targets.values(), *filter(None, [self.susceptibility])]


class Pools(Struct):
    """How each transition with a count shares it out, as [such a transition, node or pool].

    A pool's people have equal chances. A pool that opens a line gets the count, and the next gets what it leaves.
    """

    sizes: np.ndarray  # how many pools each has
    of_node: np.ndarray
    node: np.ndarray  # one of the pool's, where the count is read
    opens: np.ndarray  # 1 or 0


class Shape(Struct):
    """A state holds people as [compartment · nodes + node]. Its totals are those of each compartment, and then
    each transition's flow so far. With strata, a node is one group of one place: [group · places + place]."""

    nodes: int
    groups: int  # 1 for persons, whose group is only a column
    places: int
    contacts: np.ndarray  # [setting, g, h]; with no settings, all groups meet alike
    pools: Pools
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
SCALING = _table("at", "stride")  # of a setting
# If it is `scaled`, its weights are no hazards, and the value is the susceptibility. That of a `personal` one differs
# between those who are in one place.
CONTACT = _table("first_via", "end_via", "scaled", "personal", "at", "stride")
# For a spontaneous exit, `contact` is −1 and the value is its chance; among persons, as a hazard. With a count,
# the value is that, and `quota` is its row in `Pools`.
EXIT = _table("source", "transition", "contact", "quota", "at", "stride", "varies", "first_branch", "end_branch")


class Rules(Struct):
    """The transitions as tables, for Monte Carlo."""

    shape: Shape
    density: bool
    exits: np.ndarray  # one for each transition and source; by source, then in the model's order
    in_order: np.ndarray  # their rows, by transition
    branches: np.ndarray
    contacts: np.ndarray  # one for each transition by contact
    via: np.ndarray
    scalings: np.ndarray  # one for each setting
    met_by: np.ndarray  # the shape's contacts as [setting, h, g]
    paired: bool  # whether scenarios must spend their random numbers alike, whatever their expressions' form
    mobility: np.ndarray  # one for each compartment
    imported: np.ndarray  # whether each strain can come from outside
    open_to_infection: np.ndarray  # whether each compartment's people are infected, or can ever be


@inline
def value_of(values: LaneArray, row: Any, node: int) -> float:
    return values[row.at + node * row.stride, 0]


@inline
def contacts_between(rules: Rules, values: LaneArray, node: int, h: int) -> float:
    """C_gh, for the group and place of a node."""
    total = 0.0 if len(rules.scalings) else 1.0
    for setting in range(len(rules.scalings)):
        own = rules.shape.contacts[setting, node // rules.shape.places, h]
        total += value_of(values, rules.scalings[setting], node) * own
    return total
