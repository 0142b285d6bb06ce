"""Where the disease-free system settles, under vaccination, waning or migration."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from metasim.batch.batch import Batch
from metasim.engines.registry import engine_named
from metasim.model.algebra import is_zero
from metasim.model.expressions import Expr
from metasim.model.parameters import DYNAMIC
from metasim.system.system import System
from metasim.system.traits import TraitFinder


class Equilibrium:
    """Imports are left out, since with them nobody stays free of the disease."""

    def __init__(self, system: System) -> None:
        self.system, model = system, system.model
        self.occupied = set(system.starts.occupied)
        rules = [
            rule for rule in system.rules if rule.transition in model.disease_free and not is_zero(rule.causes()[0])
        ]
        for _ in rules:
            self.occupied |= {c for r in rules if self.occupied.intersection(r.transition.sources) for c in r.targets}
        self.rules = [rule for rule in rules if self.occupied.intersection(rule.transition.sources)]
        self.migrating = system.mixing.migrates and self._migration_matters()
        self.trees = [tree for rule in self.rules for tree in rule.trees()]
        if self.migrating:
            self.trees += [*(system.mobility[c] for c in self.occupied), *system.wiring.changing]

    def _migration_matters(self) -> bool:
        """Under frequency scaling, it does not while every patch has the same shares."""
        system = self.system
        local = [*system.starts.amounts, *(tree for rule in self.rules for tree in rule.trees())]
        unlike = any("column" in tree.kinds for tree in local) or any(s.at is not None for s in system.starts.seedings)
        sorting = len({system.mobility[c].key for c in self.occupied}) > 1
        return system.model.mixing.density or unlike or sorting or system.nodes.groups > 1

    @property
    def moves(self) -> bool:
        """Whether it may lie elsewhere than the start."""
        return bool(self.trees)

    @property
    def is_linear(self) -> bool:
        return not any(tree.kinds & DYNAMIC for tree in self.trees) and not any(
            r.transition.counted for r in self.rules
        )

    @cached_property
    def _traits(self) -> TraitFinder:
        return TraitFinder(self.system)

    def time(self, batch: Batch) -> np.ndarray:
        """[row, 1]: when the expressions have stopped changing, or 0 if they never do."""
        quiet = self._traits.quiet_after(batch)
        return np.where(np.isinf(quiet), 0.0, quiet)[:, None]

    def state(self, batch: Batch, weights: np.ndarray) -> np.ndarray:
        """People as [row, compartment, node]; NaN where it does not settle."""
        system = self.system
        shape = len(batch), len(system.model.compartments), len(system.nodes.people)
        if not self.is_linear:
            record = self._simulator.run(batch)[0]
            return np.where(record.settled[:, None] > 0, np.maximum(record.by_node, 0), np.nan).reshape(shape)
        start = np.broadcast_to(system.starts.states(system.scope, batch).reshape(-1, *shape[1:]), shape)
        flow = self._transitions(batch, shape)
        if self.migrating:
            moves = self._moves(batch, weights, shape)
            flow = flow + moves if system.continuous else _with_stayers(moves) @ _with_stayers(flow)
        return _limit(flow, start.ravel()).reshape(shape)

    @cached_property
    def _simulator(self) -> Any:
        setup, model = self.system.setup, self.system.model
        kept = tuple(t for t in model.transitions if t in model.disease_free or t in model.infections)
        initial = tuple(seeding for seeding in model.initial if seeding.compartment not in (0, *model.infected))
        spec = setup.spec.model_copy(update={"steps": None})
        free = replace(setup, spec=spec, model=replace(model, transitions=kept, initial=initial))
        return engine_named("ode" if self.system.continuous else "markov")(free, ["final_by_node"], {})

    def _transitions(self, batch: Batch, shape: tuple[int, int, int]) -> Any:
        """The chance or rate from each state (a column) to each other."""
        system, number = self.system, np.arange(np.prod(shape)).reshape(shape)
        left, entries = np.ones(shape), [(np.zeros(0), number[:0, 0], number[:0, 0])]

        def value(tree: Expr) -> np.ndarray:
            return np.maximum(system.scope.value(tree, batch), 0)

        for rule in self.rules:
            for source in rule.transition.sources:
                moved = left[:, source] * value(rule.causes()[0])
                left[:, source] -= 0 if system.continuous else moved
                entries += [
                    (moved * value(share), number[:, c], number[:, source]) for c, share in rule.targets.items()
                ]
        return _matrix(entries, number.size)

    def _moves(self, batch: Batch, weights: np.ndarray, shape: tuple[int, int, int]) -> Any:
        system, number = self.system, np.arange(np.prod(shape)).reshape(shape)
        origins, ends, entries = system.wiring.origins, system.wiring.matrix.indices, []
        for c in self.occupied:
            mobility = np.broadcast_to(system.scope.value(system.mobility[c], batch), shape[::2])
            entries.append((mobility[:, origins] * weights, number[:, c, ends], number[:, c, origins]))
        return _matrix(entries, number.size)


def _matrix(entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]], size: int) -> Any:
    values, rows, columns = (np.concatenate([np.ravel(entry[k]) for entry in entries]) for k in range(3))
    return sparse.csr_array((values, (rows, columns)), shape=(size, size))


def _with_stayers(chances: Any) -> Any:
    return chances + sparse.diags_array(np.maximum(1 - chances.sum(axis=0), 0))


def _limit(flow: Any, start: np.ndarray) -> np.ndarray:
    """Of a Markov chain. People leave its open classes for good, and spread over each closed one by its balance."""
    flow = sparse.csr_array(flow - sparse.diags_array(flow.diagonal()))
    flow.eliminate_zeros()
    member, (targets, sources) = sparse.csgraph.connected_components(flow, connection="strong")[1], flow.nonzero()
    passing = np.isin(member, member[sources[member[sources] != member[targets]]])
    leaving = sparse.csr_array(sparse.diags_array(flow.sum(axis=0)) - flow)

    def time_spent(states: np.ndarray, entering: np.ndarray) -> np.ndarray:
        found = np.zeros(len(states))
        if states.any():
            with warnings.catch_warnings(action="ignore"):  # a singular matrix gives NaN
                found[states] = sparse.linalg.spsolve(
                    leaving[states][:, states].tocsc(), entering[states], "MMD_AT_PLUS_A"
                )
        return found

    people = np.bincount(member, (start + flow @ time_spent(passing, start)) * ~passing)
    anchor = np.zeros(len(start))
    anchor[np.unique(member, return_index=True)[1]] = 1.0
    balance = anchor + time_spent(~passing & (anchor == 0), flow @ (anchor * ~passing))
    with np.errstate(invalid="ignore"):
        return np.maximum(balance * (people / np.bincount(member, balance))[member], 0)
