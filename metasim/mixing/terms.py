"""The terms in which a mixing writes its force of infection. They compute nothing: they write vector code."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any, TypeVar

from metasim.mixing.rules import Rule, Shape
from metasim.mixing.travel import REROUTED, Travel
from metasim.model.expressions import Expr
from metasim.numerics.codegen import Array, Fields, Function, Index, Position, Variable
from metasim.numerics.elementary import chance_of
from metasim.numerics.lanes import Value, where
from metasim.numerics.links import Links

NOBODY = 1e-300  # stands in for no people, in a denominator
_LONG_ROW = 12  # links a node, from which a sum along them is split four ways to hide the latency of each addition
T = TypeVar("T")


def _add_weighted(total: Value, x: Any, j: Index, weight: Value | float) -> Value:
    return total + x[j] * weight


@dataclass(eq=False)
class Terms:
    """Below, x_ci is the number of people of compartment c in node i, w_c a `via` weight, m_c a mobility, and R the
    links' weights after closures, cuts and avoidance."""

    code: Function
    fields: Fields  # those of a struct with `shape`, `travel` and `scratch`
    state: Array
    shape: Shape
    links: Links
    continuous: bool
    contacts: list[Rule]  # the transitions by contact
    mobilities: list[Expr]
    fixed_presence: bool  # whether those present in each place change only when R does
    repeats_contacts: bool  # whether a link may count as another number of contacts than 0 or 1
    value: Callable[[Expr, Position], Value]  # of any expression, in a node
    weight: Callable[[Rule, int, Position], Value]  # w_c
    hazard: Callable[[Rule, int, Position], Value]  # −log(1 − w_c)
    mobility: Callable[[int, Position], Value]  # m_c
    susceptibility: Callable[[Rule, Position], Value | float]  # what `weight` does not hold of it
    scaling: Callable[[int, Position], Value | float]  # of a setting
    scaled_by_place: bool  # whether any setting's differs between places
    read: set[int] = field(default_factory=set)  # the compartments that `people` was asked for
    arrays: int = 0  # of work space

    def __post_init__(self) -> None:
        shape, self._travel = self.fields.struct("shape", Shape), self.fields.struct("travel", Travel)
        self.nodes: Position = 1 if self.shape.nodes == 1 else shape.integer("nodes")
        self.compartments = range(self.shape.compartments)
        self.residents, self.away = shape.numbers("residents"), self._travel.lanes("away", fixed=True).__getitem__
        self._contacts = shape.numbers("contacts")
        self.has_contacts = len(self.shape.contacts) > 0
        self.mean_degree = len(self.links.out_node) / self.shape.nodes

    def each_node(self) -> Iterable[Position]:
        return [0] if self.shape.nodes == 1 else self.code.loop(0, self.nodes)

    def _each_of(self, count: int) -> Iterable[Position]:
        return [0] if count == 1 else self.code.loop(0, count)

    def over_groups(self, node: Position, term: Callable[[Position, Value | float], Value]) -> Value:
        """Σ_h term(node of group h in the same place, C_gh), for a node of group g."""
        groups, places, total = self.shape.groups, self.shape.places, Variable(self.code, 0.0)
        g = node // places if groups > 1 else 0
        for h in self._each_of(groups):
            each = (
                self.scaling(setting, node) * self._contacts((g + setting * groups) * groups + h)
                for setting in range(len(self.shape.contacts))
            )
            total.add(term(node + (h - g) * places, self.sum(each) if self.has_contacts else 1.0))
        return total.get()

    def pooled(self, x: Array) -> Array:
        """Σ_h x_h, for each group of a place. It takes the place of x."""
        groups, places = self.shape.groups, self.shape.places
        for i in self._each_of(places) if groups > 1 else ():
            everyone = self._long_sum([x[h * places + i] for h in range(groups)])
            for g in self._each_of(groups):
                x[g * places + i] = everyone
        return x

    def met(self, x: Array, then: Callable[[Position, Value], Value] = lambda _, force: force) -> Array:
        """then(node, Σ_h C_gh·x_h), for each group of a place. It takes the place of x."""
        groups, places = self.shape.groups, self.shape.places
        for i in self._each_of(places):
            own = [x[h * places + i] for h in range(groups)]
            everyone = None if self.has_contacts else self._long_sum(own)
            for g in self._each_of(groups):
                settings = (
                    self._long_sum(
                        [own[h] * self._contacts((g + setting * groups) * groups + h) for h in range(groups)]
                    )
                    * self.scaling(setting, g * places + i)
                    for setting in range(len(self.shape.contacts))
                )
                x[g * places + i] = then(g * places + i, everyone or self.sum(settings))
        return x

    def _long_sum(self, terms: list[Value]) -> Value:
        return self.sum(self.sum(terms[way::4]) for way in range(min(4, len(terms))))

    def count_present(self, present: Callable[[Position], Value], inverse: Array) -> None:
        """Put 1 / N in `inverse`: N is a node's own people if the groups have contacts, and else all of its place."""
        people = self.by_node()
        for i in self.each_node():
            people[i] = present(i)
        people = people if self.has_contacts else self.pooled(people)
        for i in self.each_node():
            inverse[i] = where(people[i] > NOBODY, 1.0 / people[i], 0.0)

    def people(self, c: int, i: Position) -> Value:
        """x_ci"""
        self.read.add(c)
        return self.state[self.nodes * c + i]

    def head_count(self, c: int, i: Position) -> Value:
        """x_ci, for a denominator. In a patch that has emptied, the ODE's errors can leave it on either side of 0."""
        return abs(self.people(c, i)) if self.continuous else self.people(c, i)

    def shedding(self, rule: Rule, i: Position) -> Value:
        """Σ_c w_c·x_ci"""
        return self.sum(self.weight(rule, c, i) * self.people(c, i) for c in rule.via)

    def risk_of(self, force: Value) -> Value:
        """A force of infection is the rate itself, and gives a discrete step the chance 1 − exp(−force)."""
        return force if self.continuous else chance_of(force)

    def sum(self, terms: Iterable[Value]) -> Value:
        return self.code.value(sum(terms))

    def by_node(self) -> Array:
        """A new array of work space, with an entry for each node."""
        self.arrays += 1
        return self.fields.lanes("scratch").tail(self.nodes * (self.arrays - 1))

    @contextmanager
    def whenever_presence_changes(self) -> Iterator[None]:
        with self.code.when(self.code.flag, REROUTED) if self.fixed_presence else nullcontext():
            yield

    def incoming(self, x: Array, i: Position) -> Value:
        """Σ_j R_ji·x_j"""
        return self.fold("in", i, [x])[0]

    def outgoing(self, x: Array, i: Position) -> Value:
        """Σ_j R_ij·x_j"""
        return self.fold("out", i, [x])[0]

    def fold(
        self,
        side: str,
        i: Position,
        items: Sequence[T],
        add: Callable[[Value, T, Index, Value | float], Value] = _add_weighted,
        join: Callable[[Value, Value], Value] = Value.__add__,
        ways: int = 4,
    ) -> list[Value]:
        """For each item, from 0: add(total, item, other end, weight) over the links `in` to node i or `out` of it.
        One pass serves all items. The links are shared out over some totals, which `join` puts together."""
        code, links = self.code, self._travel.struct("links", Links)
        shared = (
            self.shape.groups > 1 and not self.links.own_weights
        )  # the first group's links serve all, from the cache
        block = i // self.shape.places * self.shape.places if shared else 0
        first, end = (links.indices(f"{side}_start")(k) for k in (i - block, i - block + 1))

        def weight(k: Index) -> Value | float:
            if self.links.own_weights:
                return self._travel.lanes("weights", fixed=True)[links.indices("in_link")(k) if side == "in" else k]
            return 1.0 if self.links.plain else links.numbers(f"{side}_weight")(k)

        ways = ways if self.mean_degree >= _LONG_ROW else 1
        totals = [[Variable(code, 0.0) for _ in items] for _ in range(ways)]
        middle = first + code.rounded_down(end - first, ways)
        for start, stop, some in [(first, middle, totals), (middle, end, totals[:1])][: 1 + (ways > 1)]:
            for k in code.loop(start, stop, len(some)):
                for offset, own in enumerate(some):
                    link = links.indices(f"{side}_node")(k + offset) + block, weight(k + offset)
                    for item, total in zip(items, own, strict=True):
                        total.set(add(total.get(), item, *link))
        parts = [[total.get() for total in own] for own in totals]
        while len(parts) > 1:
            parts = [list(map(join, a, b)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]
