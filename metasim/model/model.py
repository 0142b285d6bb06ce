"""A model: compartments, ordered transitions, a mixing and a start, with every name checked."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from metasim.errors import Place
from metasim.model.parameters import Quantity


@dataclass(frozen=True, eq=False)
class Transition:
    name: str
    sources: tuple[int, ...]
    targets: dict[int, Quantity]  # and each one's share
    rate: Quantity | None  # None: by contact
    via: dict[int, Quantity]

    def quantities(self) -> list[Quantity]:
        return [*([self.rate] if self.rate else self.via.values()), *self.targets.values()]


@dataclass(frozen=True, eq=False)
class Mixing:
    kind: str
    place: Place
    density: bool
    mobility: tuple[Quantity, ...]  # one for each compartment; empty if nobody moves
    avoidance: Quantity | None
    avoidance_in_people: bool
    random_flows: bool
    weighted: bool
    population: int | None

    @property
    def of_people(self) -> bool:
        """Whether the network's nodes are people rather than patches."""
        return self.kind in ("contacts", "degree_classes")


@dataclass(frozen=True, eq=False)
class Seeding:
    compartment: int
    amount: Quantity
    at: str | tuple[str, ...] | None  # `random`, `by_population` or labels; None: a share of every node
    place: Place


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    place: Place
    compartments: tuple[str, ...]
    transitions: tuple[Transition, ...]
    mixing: Mixing
    initial: tuple[Seeding, ...]
    control: str | None
    parameters: dict[str, Quantity]

    def quantities(self) -> Iterator[Quantity]:
        for transition in self.transitions:
            yield from transition.quantities()
        yield from self.mixing.mobility
        yield from [self.mixing.avoidance] if self.mixing.avoidance else []
        yield from (seeding.amount for seeding in self.initial)

    def _downstream(self, start: Iterable[int], avoiding: Collection[int]) -> frozenset[int]:
        """Where people get to from `start` with no further contact."""
        arrows = [(c, d) for t in self.transitions if t.rate for c in t.sources for d in t.targets if d not in avoiding]
        return _reached([c for c in start if c not in avoiding], arrows)

    def _carriers(self, contacts: Iterable[Transition], healthy: Collection[int]) -> frozenset[int]:
        spreading = {c for transition in contacts for c in transition.via}
        return frozenset(c for c in range(len(self.compartments)) if self._downstream([c], healthy) & spreading)

    @cached_property
    def _healthy(self) -> frozenset[int]:
        """The compartments from which a way into the disease is an import, and not the course of an infection.

        They are the first; those open to the same contacts that people reach from it, or by no infection; and
        those with the same way into the disease as any of these, in one transition or at one rate.
        """
        contacts = [t for t in self.transitions if t.via]
        spreading = {c for t in contacts if 0 in t.sources for c in t.via}
        alike = [t for t in contacts if t.via.keys() & spreading]
        ill = spreading | {c for t in alike for c in t.targets}
        innocent = self._downstream([0], ill - {0}) | (set(range(len(self.compartments))) - self._downstream(ill, {0}))
        healthy = {0} | (innocent & {c for t in alike for c in t.sources})
        carriers = self._carriers(contacts, healthy)
        entering = [(t, t.rate) for t in self.transitions if t.rate and t.targets.keys() & carriers]
        imports = [(t, rate) for t, rate in entering if healthy.intersection(t.sources)]
        for transition, rate in entering:
            for known, known_rate in imports:
                if rate.tree.key == known_rate.tree.key and transition.targets.keys() == known.targets.keys():
                    healthy |= set(transition.sources) - ill
        return frozenset(healthy)

    @cached_property
    def _infection(self) -> tuple[frozenset[int], tuple[Transition, ...]]:
        contacts = [transition for transition in self.transitions if transition.via]

        def carriers(transitions: Iterable[Transition]) -> frozenset[int]:
            return self._carriers(transitions, self._healthy)

        # What strikes the first compartment is an infection. So is any other contact that strikes people
        # who do not carry one (reinfection), unlike one that only moves carriers about (tracing).
        possible = carriers(contacts)
        infections = [t for t in contacts if 0 in t.sources and possible & t.targets.keys()]
        for transition in contacts:
            infected = carriers(infections)
            if transition not in infections and set(transition.sources) - infected:
                infections += [transition] if carriers([*infections, transition]) & transition.targets.keys() else []
        return carriers(infections), tuple(t for t in contacts if t in infections)

    @property
    def infected(self) -> tuple[int, ...]:
        """The compartments whose people pass the disease on, or will."""
        return tuple(sorted(self._infection[0]))

    @property
    def infections(self) -> tuple[Transition, ...]:
        """The transitions that make new cases."""
        return self._infection[1]

    @cached_property
    def imported(self) -> frozenset[int]:
        """The infected compartments that people can enter with no case about."""
        infected = self._infection[0]
        entering = [t for t in self.transitions if set(t.sources) - infected and (t.rate or t.via.keys() - infected)]
        return frozenset(c for transition in entering for c in transition.targets if c in infected)

    @cached_property
    def doubtful(self) -> frozenset[int]:
        """The infected compartments that look like those of recovered people who are open to imports."""
        spreading = {c for t in self.infections for c in (*t.via, *t.targets)}
        recovered = {c for t in self.transitions if t.targets.keys() & spreading and t.via for c in t.sources}
        recovered &= set(self.infected) - spreading
        return frozenset(recovered if self.imported else ())

    @cached_property
    def disease_free(self) -> tuple[Transition, ...]:
        """The spontaneous transitions that go on without cases, and make none."""
        infected = self._infection[0]
        return tuple(
            t for t in self.transitions if t.rate and set(t.sources) - infected and not t.targets.keys() & infected
        )

    @cached_property
    def open_to_infection(self) -> frozenset[int]:
        """The compartments whose people are infected, or can ever be."""
        return _reached(self.infected, [(d, c) for t in self.transitions for c in t.sources for d in t.targets])

    @cached_property
    def strains(self) -> tuple[frozenset[int], ...]:
        """The infected compartments, in groups that make no cases in each other."""
        infected, joined = self._infection[0], []
        for t in self.transitions:
            causes = t.sources if t.rate else t.via if t in self.infections else ()
            joined += [pair for c in causes for d in t.targets if {c, d} <= infected for pair in ((c, d), (d, c))]
        return tuple(dict.fromkeys(_reached([c], joined) for c in self.infected))


def _reached(start: Iterable[int], arrows: Collection[tuple[int, int]]) -> frozenset[int]:
    onward: dict[int, list[int]] = {}
    for source, target in arrows:
        onward.setdefault(source, []).append(target)
    found = set(waiting := list(start))
    while waiting:
        new = set(onward.get(waiting.pop(), ())) - found
        found |= new
        waiting += new
    return frozenset(found)
