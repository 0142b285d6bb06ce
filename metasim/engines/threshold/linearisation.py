"""Any model, linearised at its disease-free state."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from metasim.batch.batch import BLOCK_NUMBERS, Batch
from metasim.batch.scope import Scope
from metasim.batch.setup import Setup
from metasim.engines.threshold.equilibrium import Equilibrium
from metasim.errors import InputError
from metasim.mixing.local import Local
from metasim.mixing.rules import Rule
from metasim.model.expressions import Expr, apply, number, total
from metasim.numerics.lanes import WIDTH
from metasim.numerics.spectra import Spectrum
from metasim.system.system import System

_AT_ONCE = 1e12  # a rate


def _stacked(entries: dict[Any, np.ndarray], *shape: int) -> np.ndarray:
    array = np.zeros((*np.broadcast_shapes((1, 1), *(value.shape for value in entries.values())), *shape))
    for index, value in entries.items():
        array[:, :, *index] = value
    return array


def shares_and_people(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From [row, compartment, node]. An empty node counts as all in the first compartment."""
    people = state.sum(axis=1, keepdims=True)
    shares = np.where(people > 0, state / np.maximum(people, 1e-300), np.eye(state.shape[1], 1))
    return shares.transpose(0, 2, 1), people[:, 0]


class Linearisation:
    """With `whole_model`, it keeps every transition, so that it serves in any state."""

    def __init__(self, setup: Setup, whole_model: bool = False) -> None:
        settles = setup.spec.at == "equilibrium"
        system = self.system = System(setup, continuous=setup.continuous, linear=not whole_model, settles=settles)
        self.equilibrium, model = Equilibrium(system) if settles else None, system.model
        self.infected = list(model.infected)
        self.infections = [rule for rule in system.rules if rule.transition in model.infections]
        if not self.infections:
            cause = "the model has no threshold: no contact makes new cases"
            raise InputError(model.place, cause, "add a transition with `via`")
        for rule in () if whole_model else system.rules:
            if rule.via.keys() & (self.equilibrium or system.starts).occupied:
                cause = f"'{rule.transition.name}' acts through people who are there without the disease"
                raise InputError(model.place, cause, "the threshold cannot linearise that; give it a `rate`")
        self.repeats_contacts = system.wiring.repeats_contacts and not system.continuous
        own_weights = system.wiring.varies or bool(system.wiring.changing) or self.repeats_contacts
        self.numbers_a_row = system.shape.nodes + system.wiring.matrix.nnz * own_weights
        self._counted: list[tuple[Rule, dict[int, Expr]]] = []  # with the share of each source that is left to it
        self.snapshots, self.pairs = None if whole_model else system.wiring.snapshots, None
        if self.snapshots:
            self.snapshots.check_length(None)
        if setup.spec.approximation == "pairs":
            from metasim.engines.threshold.pairs import Pairs

            self.pairs = Pairs(system)
        self._left, self._outflow = self._flows()

    def trees(self) -> list[Expr]:
        return [
            *self.system.trees(),
            *self.system.starts.amounts,
            *self.system.wiring.closed,
            *self.system.wiring.named.values(),
        ]

    def _flows(self) -> tuple[dict[tuple[int, int], Expr], dict[tuple[int, int], Expr]]:
        """The share of each compartment that the earlier transitions leave to each infection; and V, by its row
        and column among the infected. Imports are left out."""
        system, infected, open_to = self.system, self.infected, {}
        left, outflow = [number(1)] * system.shape.compartments, dict[tuple[int, int], list[Expr]]()
        for rule in system.rules:
            rate = rule.rate
            if rule.transition.counted:
                rate = Expr("choice", value=f"chance of {rule.transition.name}")
                self._counted.append((rule, {c: left[c] for c in rule.transition.sources}))
            for source in rule.transition.sources:
                if rule in self.infections:
                    open_to[self.infections.index(rule), source] = left[source]
                if rate is None or (source not in infected and rule.targets.keys() & set(infected)):
                    continue
                moved = apply("multiply", left[source], rate)
                left[source] = left[source] if system.continuous else apply("subtract", left[source], moved)
                outflow.setdefault((source, source), []).append(moved)
                for target, share in rule.targets.items():
                    outflow.setdefault((target, source), []).append(
                        apply("multiply", moved, apply("subtract", number(0), share))
                    )
        among_cases = {ends: terms for ends, terms in outflow.items() if set(ends) <= set(infected)}
        return open_to, {(infected.index(a), infected.index(b)): total(terms) for (a, b), terms in among_cases.items()}

    def weights(self, scope: Scope, batch: Batch) -> np.ndarray:
        wiring = self.system.wiring
        weights = wiring.weights(scope, batch)
        for bit, tree in enumerate(wiring.surviving):
            weights = weights * np.where(wiring.cut_by >> bit & 1, scope.value(tree, batch), 1.0)
        if wiring.snapshots and not self.snapshots:  # the one that holds at each row's time
            return weights * self._shares(scope.value(wiring.snapshots.number, batch)[:, 0].astype(int))
        return (
            weights * self._shares(self.snapshots.order[-1:])
            if self.snapshots and self.snapshots.then == "hold"
            else weights
        )

    def _shares(self, numbers: np.ndarray) -> np.ndarray:
        """[snapshot, link]"""
        snapshots = self.system.wiring.snapshots
        assert snapshots is not None
        return np.tile([snapshots.shares(own) for own in numbers], self.system.nodes.groups)

    def _over_a_period(self, local: Local, order: np.ndarray) -> Spectrum:
        from metasim.engines.threshold.periodic import reproduction_number

        system, roots = self.system, []
        for own in map(local.only, range(local.rows)):
            each = (replace(own, weights=own.weights * self._shares(order[k : k + 1])) for k in range(len(order)))
            roots.append(
                reproduction_number((system.mixing.linear_step(one, system.wiring) for one in each), system.continuous)
            )
        return local.from_roots(roots, per_person=not system.mixing.migrates)

    def _disease_free(self, batch: Batch) -> tuple[Scope, np.ndarray, np.ndarray]:
        """What expressions see there, each node's shares, and its people."""
        system, scope, count = self.system, self.system.scope, self.system.shape.compartments
        if self.equilibrium:
            scope = replace(scope, time=self.equilibrium.time(batch))
        if self.equilibrium and self.equilibrium.moves:
            state = self.equilibrium.state(batch, self.weights(scope, batch))
            scope = replace(scope, state=np.nan_to_num(state.sum(axis=2)) / system.shape.people)
        elif any(seeding.at is not None for seeding in system.starts.seedings):
            state = system.starts.states(scope, batch).reshape(-1, count, system.shape.nodes)
        else:
            given = {(c,): scope.value(tree, batch) for c, tree in enumerate(system.starts.shares)}
            return scope, _stacked(given, count), system.nodes.people[None]
        return scope, *shares_and_people(state)

    def _with_chances(self, batch: Batch, scope: Scope, people: np.ndarray) -> Batch:
        """Of each transition with a count. It takes a few cases at once."""
        most = _AT_ONCE if self.system.continuous else 1.0
        for rule, left in self._counted:
            waiting = sum(scope.value(tree, batch) * people[..., c] for c, tree in left.items())
            chances = self.system.quotas[rule.transition].chances(
                scope.value(rule.causes()[0], batch), np.asarray(waiting), most
            )
            batch = replace(batch, values=batch.values | {f"chance of {rule.transition.name}": chances})
        return batch

    def _mix(self, scope: Scope, batch: Batch) -> np.ndarray | None:
        system, groups = self.system, self.system.nodes.groups
        if not system.scalings:
            return None if groups == 1 else np.ones((1, 1, groups, groups))
        factors = (np.maximum(scope.value(tree, batch), 0) for tree in system.scalings)
        by_place = (own.reshape(len(own), min(groups, own.shape[1]), -1).transpose(0, 2, 1) for own in factors)
        return np.asarray(
            sum(own[..., None] * contacts for own, contacts in zip(by_place, system.contacts, strict=True))
        )

    def local(self, batch: Batch) -> Local:
        return self.around(batch, *self._disease_free(batch))

    def around(self, batch: Batch, scope: Scope, shares: np.ndarray, people: np.ndarray) -> Local:
        """At any state."""
        system, infected, kinds = self.system, self.infected, len(self.infections)
        batch = self._with_chances(batch, scope, np.nan_to_num(shares * people[..., None])) if self._counted else batch

        def values(trees: dict[Any, Expr], *shape: int) -> np.ndarray:
            return _stacked({index: scope.value(tree, batch) for index, tree in trees.items()}, *shape)

        rules = list(enumerate(self.infections))
        via = {(e, infected.index(c)): tree for e, rule in rules for c, tree in rule.via.items() if c in infected}
        entering = {
            (infected.index(c), e): tree for e, rule in rules for c, tree in rule.targets.items() if c in infected
        }
        return Local(
            rows=len(batch),
            continuous=system.continuous,
            infected=infected,
            susceptible=np.maximum(values(self._left, kinds, system.shape.compartments) * shares[..., None, :], 0),
            susceptibility=np.maximum(values({(e,): rule.susceptibility or number(1) for e, rule in rules}, kinds), 0),
            infectiousness=np.maximum(values(via, kinds, len(infected)), 0),
            leaving=values(self._outflow, len(infected), len(infected)),
            entering=np.maximum(values(entering, len(infected), kinds), 0),
            mobility=values({(c,): tree for c, tree in enumerate(system.mobility)}, system.shape.compartments),
            shares=shares,
            people=np.nan_to_num(people),
            weights=self.weights(scope, batch),
            mix=self._mix(scope, batch),
            pooled=not system.scalings,
            found=np.broadcast_to(np.isfinite(people).all(axis=1), len(batch)),
        )

    def spectrum(self, batch: Batch, *, still: bool = False) -> Spectrum:
        """Its value is R0, or NaN where there is no state to linearise at. `still` keeps everyone at home."""
        most = max(1, WIDTH * (BLOCK_NUMBERS // self.numbers_a_row))
        parts = [self.spectrum_of(self.local(block), still=still) for block in batch.blocks(most)]
        return Spectrum(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def spectrum_of(self, local: Local, *, still: bool = False) -> Spectrum:
        mixing = self.system.mixing
        if still:
            spectrum = local.each_alone(mixing.density, mixing.migrates)
        elif self.pairs:
            spectrum = self.pairs.spectrum(local)
        elif self.snapshots and self.snapshots.then == "repeat":
            spectrum = self._over_a_period(local, self.snapshots.order)
        else:
            spectrum = mixing.next_generation(local, self.system.wiring)
        return replace(spectrum, value=np.where(local.found, spectrum.value, np.nan))
