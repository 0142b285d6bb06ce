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
from metasim.model.algebra import plus, times
from metasim.model.expressions import Expr, apply, number, total
from metasim.model.model import Transition
from metasim.model.parameters import DYNAMIC, STATEFUL, TIMED, Quantity, by_group, in_group, varies_by_group
from metasim.model.stepwise import Switch, switches_in
from metasim.system.pools import Quota, pools_of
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
        self.mixing = kind_named(mixing.kind)(setup, whole=stochastic)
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
        self.quotas: dict[Transition, Quota] = {}
        self.contacts, self.scalings = self._settings()
        self.rules = [self._rule(transition) for transition in transitions]
        is_share = self.mixing.commutes or not continuous
        self.mobility = [self._bounded(quantity, is_share) for quantity in mixing.mobility]
        self.avoidance = None
        if mixing.avoidance and not linear:
            unit = 1.0 if mixing.avoidance_in_people else self.nodes.by_place(self.nodes.people).mean()
            strength = apply("divide", self._bounded(mixing.avoidance, share=False), number(unit))
            self.avoidance = None if strength.key == number(0).key else strength
            if varies_by_group(strength):
                raise InputError(mixing.avoidance.place, "avoidance cannot differ by group", "give one for all")
        self._check_choices()

    def _settings(self) -> tuple[np.ndarray, list[Expr]]:
        """The contacts in each setting, and its factor. Those that have none are added up into one."""
        strata, groups = self.setup.strata, self.nodes.groups
        if strata is None or strata.contacts is None:
            return np.zeros((0, groups, groups)), []
        matrices: dict[str, tuple[Expr, np.ndarray]] = {}
        for setting, contacts in zip(strata.settings, strata.contacts, strict=True):
            factor = self._bounded(self.model.scalings[setting], False) if setting in self.model.scalings else number(1)
            matrices[factor.key] = factor, contacts + matrices.get(factor.key, (factor, 0.0))[1]
        return np.array([contacts for _, contacts in matrices.values()]), [factor for factor, _ in matrices.values()]

    def _check_choices(self) -> None:
        for bound in self.bounds:
            if "link_choice" in bound.tree.kinds:
                cause = "a choice among links has no value in a node"
                raise InputError(bound.quantity.place, cause, "use it as `closures: {links: NAME}`")
            if "choice" in bound.tree.kinds and not self.mixing.linked:
                cause = f"`{self.mixing.name}` mixing has no nodes to choose among"
                raise InputError(bound.quantity.place, cause, "use a mixing that keeps the network's nodes")

    @cached_property
    def switches(self) -> list[Switch]:
        return switches_in(self.rates())

    @cached_property
    def shape(self) -> Shape:
        model, mixing, count = self.model, self.mixing, len(self.model.compartments)
        strain = np.full(count, -1)
        for index, members in enumerate(model.strains):
            strain[list(members)] = index
        return Shape(
            nodes=len(self.nodes.people),
            groups=self.nodes.groups,
            places=self.nodes.places,
            contacts=self.contacts,
            pools=pools_of(list(self.quotas.values()), len(self.nodes.people)),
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
        return self.model.mixing.density or by_node or bool(self.avoidance) or self.nodes.groups > 1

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
        if transition.shape and not (self.stochastic and self.continuous and self.mixing.persons):
            cause = f"{transition.shape.label} is not whole, which only `gillespie` on a network of people can run"
            raise InputError(transition.shape.place, cause, "round it")
        rate = self._bounded(transition.rate, not (self.continuous or transition.counted)) if transition.rate else None
        if rate and transition.counted:
            self.quotas[transition] = Quota(transition, rate, self.nodes)
            rate = self.quotas[transition].count
        via, susceptibility = self._weights(transition)
        targets = {c: self._bounded(quantity, share=True) for c, quantity in transition.targets.items()}
        gap = apply("abs", apply("subtract", total(list(targets.values())), number(1)))
        shares = list(transition.targets.values())
        label = f"the gap between 1 and the sum of the shares in '{transition.name}'"
        sum_of = replace(shares[0], tree=total([share.tree for share in shares]), label=label, text="")
        self.bounds.append(Bound(sum_of, gap, 1e-9, "the shares of `to` must add up to 1"))
        return Rule(transition, rate, via, targets, susceptibility)

    def _weights(self, transition: Transition) -> tuple[dict[int, Expr], Expr | None]:
        """A susceptibility that is the same for everyone becomes part of the weights."""
        factor = self._bounded(transition.susceptibility, False) if transition.susceptibility else number(1)
        by_node = "column" in factor.kinds
        scaled = by_node or bool(self.scalings)
        via = {c: self._bounded(quantity, self.via_is_chance) for c, quantity in transition.via.items()}
        for c, quantity in (
            transition.via.items() if self.via_is_chance and (scaled or transition.susceptibility) else ()
        ):
            for g in range(max(1, len(self.nodes.group_labels)) if scaled else 1):
                settings = zip(self.scalings, self.contacts[:, g] if self.scalings else (), strict=True)
                contacts = [times(in_group(own, g), by_group(list(map(number, row)))) for own, row in settings]
                tree = times(via[c], in_group(factor, g), plus(*contacts) if contacts else 1)
                label = f"{quantity.label}, times the receiver's susceptibility and contacts,"
                self.bounds.append(
                    Bound(replace(quantity, label=label, text=""), tree, 1.0, "a chance must lie in [0, 1]")
                )
        return (via, factor) if by_node else ({c: times(weight, factor) for c, weight in via.items()}, None)

    def rates(self) -> list[Expr]:
        """All that the equations read."""
        own = [tree for rule in self.rules for tree in rule.trees()]
        return [tree for tree in (*own, *self.scalings, *self.mobility, self.avoidance, *self.wiring.changing) if tree]

    def trees(self) -> list[Expr]:
        """With the tests of the switches: everything that the dynamics read as they go."""
        return [*self.rates(), *(test for switch in self.switches for test in (switch.when, switch.until))]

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
            self.bounds, setup.parameters, self.scope, setup.grid, self.nodes.names, setup.spec.steps or 0, free
        )
        self.starts.check(self.scope, setup.grid)

    def allows(self, batch: Batch) -> np.ndarray:
        """Whether every value is in range in each row, as far as that is known before the run."""
        allowed = np.ones(len(batch), bool)
        for bound in self.bounds:
            if {leaf.value for leaf in bound.tree.find("free")} - batch.values.keys():
                continue
            timed = bound.tree.kinds & TIMED and not bound.tree.kinds & STATEFUL and self.follows_time
            moments = sample_times(self.limit if timed else 0, 400)
            size = len(batch) * (len(self.nodes.people) if "column" in bound.tree.kinds else 1)
            for part in np.array_split(moments, min(len(moments), 1 + len(moments) * size // BLOCK_NUMBERS)):
                outside = bound.outside(self.scope.value(bound.tree, batch, part[:, None, None]))
                allowed &= ~outside.reshape(-1, *outside.shape[-2:]).any(axis=(0, 2))
        return allowed
