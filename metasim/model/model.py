"""A model: compartments, ordered transitions, a mixing and a start, with every name checked."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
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
    susceptibility: Quantity | None = None
    counted: bool = False  # whether `rate` is a number of people
    order: tuple[str, ...] = ()  # the groups that a count serves, one after another
    shape: Quantity | None = None  # of a gamma-distributed stay, whose mean is 1 / rate, until it is cut into stages
    hidden: bool = False  # it leads from one stage to the next

    def quantities(self) -> list[Quantity]:
        own = [self.rate, *self.via.values(), self.susceptibility, self.shape, *self.targets.values()]
        return [quantity for quantity in own if quantity]


@dataclass(frozen=True, eq=False)
class MixingSettings:
    kind: str
    place: Place
    density: bool
    mobility: tuple[Quantity, ...]  # one for each compartment; empty if nobody moves
    avoidance: Quantity | None
    avoidance_in_people: bool
    random_flows: bool
    weighted: bool
    population: int | None


@dataclass(frozen=True, eq=False)
class Seeding:
    compartment: int
    amount: Quantity
    at: str | tuple[str, ...] | None  # `random`, `by_population` or labels; None: a share of every node
    place: Place
    group: dict[str, str] = field(default_factory=dict)  # the strata's name, and the group that gets the count


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    place: Place
    compartments: tuple[str, ...]
    transitions: tuple[Transition, ...]
    mixing: MixingSettings
    initial: tuple[Seeding, ...]
    control: str | None
    parameters: dict[str, Quantity]
    dead: tuple[int, ...] = ()
    stages: dict[int, tuple[int, ...]] = field(default_factory=dict)  # hidden compartments, after all the others
    shapes: tuple[Quantity, ...] = ()  # of the stays, as written, once they are cut into stages
    scalings: dict[str, Quantity] = field(default_factory=dict)  # of the settings in which groups meet

    @property
    def shown(self) -> tuple[str, ...]:
        """The compartments that the user wrote."""
        return self.compartments[: len(self.compartments) - sum(map(len, self.stages.values()))]

    def quantities(self) -> Iterator[Quantity]:
        for transition in self.transitions:
            yield from transition.quantities()
        yield from self.shapes
        yield from self.mixing.mobility
        yield from self.scalings.values()
        yield from [self.mixing.avoidance] if self.mixing.avoidance else []
        yield from (seeding.amount for seeding in self.initial)

    def _downstream(
        self, start: Iterable[int], avoiding: Collection[int], without: Collection[Transition] = ()
    ) -> frozenset[int]:
        """Where people get to from `start` with no further contact."""
        spontaneous = [t for t in self.transitions if t.rate and t not in without]
        arrows = [(c, d) for t in spontaneous for c in t.sources for d in t.targets if d not in avoiding]
        return reached([c for c in start if c not in avoiding], arrows)

    def _carriers(
        self, contacts: Iterable[Transition], healthy: Collection[int], imports: Collection[Transition]
    ) -> frozenset[int]:
        spreading = {c for transition in contacts for c in transition.via}
        return frozenset(
            c for c in range(len(self.compartments)) if self._downstream([c], healthy, imports) & spreading
        )

    @cached_property
    def _imports(self) -> tuple[frozenset[int], tuple[Transition, ...]]:
        """The compartments that are surely healthy, and the transitions that import the disease.

        The first compartment is healthy. So is one that is open to the same contacts, if people reach it from the
        first or by no infection. A way from there into the disease is an import, and not the course of an
        infection. So is any other with the same rate and targets.
        """
        contacts = [t for t in self.transitions if t.via]
        first = [t for t in contacts if 0 in t.sources]
        spreading = {c for t in first for c in t.via}
        ill = spreading | {c for t in first for c in t.targets}
        innocent = self._downstream([0], ill - {0}) | (set(range(len(self.compartments))) - self._downstream(ill, {0}))
        healthy = {0} | (
            innocent
            & {c for t in contacts if t.via.keys() & spreading for c in t.sources}
            - {c for t in contacts for c in t.via}
        )
        carriers = self._carriers(contacts, healthy, ())
        entering = {
            t: (t.rate.tree.key, *t.targets) for t in self.transitions if t.rate and t.targets.keys() & carriers
        }
        known = {way for t, way in entering.items() if healthy.intersection(t.sources)}
        imports = [
            t
            for t, way in entering.items()
            if way in known and (healthy.intersection(t.sources) or not ill.intersection(t.sources))
        ]
        return frozenset(healthy), tuple(imports)

    @cached_property
    def _infection(self) -> tuple[frozenset[int], tuple[Transition, ...]]:
        contacts = [transition for transition in self.transitions if transition.via]

        def carriers(transitions: Iterable[Transition]) -> frozenset[int]:
            return self._carriers(transitions, *self._imports)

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
    def new_cases(self) -> tuple[Transition, ...]:
        """The infections, and the transitions that make cases of healthy people in any other way."""
        infected = self._infection[0]
        others = [t for t in self.transitions if t.targets.keys() & infected and set(t.sources) - infected]
        return tuple(t for t in self.transitions if t in self.infections or t in others)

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
        return reached(self.infected, [(d, c) for t in self.transitions for c in t.sources for d in t.targets])

    @cached_property
    def strains(self) -> tuple[frozenset[int], ...]:
        """The infected compartments, in groups that make no cases in each other."""
        infected, joined = self._infection[0], []
        for t in self.transitions:
            causes = t.sources if t.rate else t.via if t in self.infections else ()
            joined += [pair for c in causes for d in t.targets if {c, d} <= infected for pair in ((c, d), (d, c))]
        return tuple(dict.fromkeys(reached([c], joined) for c in self.infected))


def reached(start: Iterable[int], arrows: Collection[tuple[int, int]]) -> frozenset[int]:
    onward: dict[int, list[int]] = {}
    for source, target in arrows:
        onward.setdefault(source, []).append(target)
    found = set(waiting := list(start))
    while waiting:
        new = set(onward.get(waiting.pop(), ())) - found
        found |= new
        waiting += new
    return frozenset(found)
