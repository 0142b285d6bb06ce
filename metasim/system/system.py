"""A model on its network, with every expression resolved and every bound known. All engines start here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from metasim.batch.batch import BLOCK_NUMBERS, Batch
from metasim.batch.bounds import Bound, check_bounds, sample_times
from metasim.batch.scope import Scope
from metasim.batch.setup import Setup
from metasim.errors import InputError
from metasim.mixing.kind import kind_named
from metasim.mixing.rules import Rule, Shape
from metasim.mixing.wiring import Wiring
from metasim.model.expressions import Expr, apply, number, total
from metasim.model.model import Transition
from metasim.model.parameters import DYNAMIC, Quantity
from metasim.system.starts import Starts

MAX_STEPS = 100_000


class System:
    """`linear` keeps only what decides the fate of a few cases, so that nothing else need have a value. With
    `settles`, that includes what happens without the disease."""

    def __init__(
        self,
        setup: Setup,
        *,
        stochastic: bool = False,
        continuous: bool = False,
        linear: bool = False,
        settles: bool = False,
    ) -> None:
        assert setup.model is not None
        self.setup, self.model, self.stochastic, self.continuous = setup, setup.model, stochastic, continuous
        model, mixing, self.follows_time = self.model, self.model.mixing, settles or not linear
        self.mixing = kind_named(mixing.kind)(mixing, setup.network, setup.at("network"), whole=stochastic)
        if stochastic and not self.mixing.has_exact_draws:
            cause = f"`{mixing.kind}` mixing has no Monte Carlo"
            raise InputError(setup.place, cause, "give this run another, such as `mixing: {kind: contacts}`")
        self.nodes, self.wiring = self.mixing.nodes, Wiring(setup, self.mixing)
        seedings = [s for s in model.initial if not (linear and s.compartment in (0, *model.infected))]
        self.starts = Starts(model, seedings, setup.parameters, self.mixing, stochastic, setup.seed)
        self.scope = Scope(self.nodes.columns, self.starts.shares, self.nodes.people)
        self.bounds = [*self.starts.bounds, *self.wiring.bounds]

        transitions = [
            t
            for t in model.transitions
            if not linear or self._matters_at_first(t) or (settles and t in model.disease_free)
        ]
        self.rules = [self._rule(transition) for transition in transitions]
        is_share = self.mixing.commutes or not continuous
        self.mobility = [self._bounded(quantity, is_share) for quantity in mixing.mobility]
        self.avoidance = None
        if mixing.avoidance and not linear:
            unit = 1.0 if mixing.avoidance_in_people else self.nodes.people.mean()
            strength = apply("divide", self._bounded(mixing.avoidance, share=False), number(unit))
            self.avoidance = None if strength.key == number(0).key else strength

    @cached_property
    def shape(self) -> Shape:
        model, mixing, count = self.model, self.mixing, len(self.model.compartments)
        strain = np.full(count, -1)
        for index, members in enumerate(model.strains):
            strain[list(members)] = index
        return Shape(
            nodes=len(self.nodes.people),
            compartments=count,
            transitions=len(self.rules),
            totals=count + len(self.rules),
            infected=strain >= 0,
            strains=len(model.strains),
            strain=strain,
            residents=self.nodes.people,
            people=float(self.nodes.people.sum()),
            persons=mixing.persons,
            commutes=mixing.commutes,
            migrates=mixing.migrates,
        )

    @cached_property
    def checked(self) -> list[Bound]:
        """The bounds that the kernels check as they go."""
        return [bound for bound in self.bounds if bound.tree.kinds & DYNAMIC]

    @cached_property
    def is_dynamic(self) -> bool:
        """Whether anything depends on time or state."""
        return any(tree.kinds & DYNAMIC for tree in self.trees())

    @property
    def via_is_chance(self) -> bool:
        return not self.continuous and self.mixing.weight_is_chance

    @property
    def place_matters(self) -> bool:
        """Whether the totals depend on how many migrants live in each patch, and not only on its shares."""
        by_node = any("column" in tree.kinds for rule in self.rules for tree in rule.trees())
        return self.model.mixing.density or by_node or bool(self.avoidance)

    def _matters_at_first(self, transition: Transition) -> bool:
        model = self.model
        if transition in model.infections:
            return True
        if set(transition.sources) & set(model.infected):
            return transition.rate is not None or bool(transition.via.keys() & self.starts.occupied)
        later = model.transitions[model.transitions.index(transition) :]
        return any(
            set(transition.sources) & set(infection.sources) for infection in later if infection in model.infections
        )

    def _bounded(self, quantity: Quantity, share: bool) -> Expr:
        self.bounds.append(Bound.of(quantity, self.setup.parameters, share))
        return self.bounds[-1].tree

    def _rule(self, transition: Transition) -> Rule:
        rate = self._bounded(transition.rate, not self.continuous) if transition.rate else None
        via = {c: self._bounded(quantity, self.via_is_chance) for c, quantity in transition.via.items()}
        targets = {c: self._bounded(quantity, share=True) for c, quantity in transition.targets.items()}
        gap = apply("abs", apply("subtract", total(list(targets.values())), number(1)))
        shares = list(transition.targets.values())
        label = f"the gap between 1 and the sum of the shares in '{transition.name}'"
        sum_of = replace(shares[0], tree=total([share.tree for share in shares]), label=label, text="")
        self.bounds.append(Bound(sum_of, gap, 1e-9, "the shares of `to` must add up to 1"))
        return Rule(transition, rate, via, targets)

    def trees(self) -> list[Expr]:
        """Everything that the dynamics read as they go."""
        own = [tree for rule in self.rules for tree in rule.trees()]
        return [tree for tree in (*own, *self.mobility, self.avoidance, *self.wiring.surviving) if tree]

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.mixing.notes, *self.wiring.notes)

    @property
    def limit(self) -> int:
        spec = self.setup.spec
        return spec.steps if spec.steps is not None else spec.max_steps or MAX_STEPS

    def check(self, free: Mapping[str, float] | None = None) -> None:
        setup = self.setup
        check_bounds(
            self.bounds, setup.parameters, self.scope, setup.grid, self.nodes.labels, setup.spec.steps or 0, free
        )
        self.starts.check(self.scope, setup.grid)

    def allows(self, batch: Batch) -> np.ndarray:
        """Whether every value is in range in each row, as far as that is known before the run."""
        allowed = np.ones(len(batch), bool)
        for bound in self.bounds:
            if {leaf.value for leaf in bound.tree.find("free")} - batch.values.keys():
                continue
            timed = bound.tree.kinds & DYNAMIC == {"time"} and self.follows_time
            times = sample_times(self.limit if timed else 0, 400)
            size = len(batch) * (len(self.nodes.people) if "column" in bound.tree.kinds else 1)
            for part in np.array_split(times, min(len(times), 1 + len(times) * size // BLOCK_NUMBERS)):
                outside = bound.outside(self.scope.value(bound.tree, batch, part[:, None, None]))
                allowed &= ~outside.reshape(-1, *outside.shape[-2:]).any(axis=(0, 2))
        return allowed
