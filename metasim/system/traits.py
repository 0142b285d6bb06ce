"""What the model's structure proves about each point's dynamics. It decides when a run may end, or leap."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from metasim.batch import shortcuts
from metasim.batch.batch import BLOCK_NUMBERS, Batch
from metasim.batch.scope import inputs_of
from metasim.mixing.rules import Rule
from metasim.model import schedule
from metasim.model.expressions import Expr
from metasim.model.parameters import STATEFUL, TIMED
from metasim.numerics.structs import Struct, field_names
from metasim.system.system import MAX_STEPS, System

_FADED = 1e-12  # what is left of a smooth change, relative to the expression's largest value, when it counts as over


class Traits(Struct):
    """Each is a float for each row."""

    quiet_after: np.ndarray  # the step from which no expression changes with time
    waves_after: np.ndarray  # and from which only sines and cosines do, where they move nobody without cases
    period: np.ndarray  # the longest of theirs
    endemic: np.ndarray  # whether the disease can last for ever
    churns: np.ndarray  # whether people go on changing compartment with no disease
    returns: np.ndarray  # whether everyone is sure to return to the first compartment, so that leaps are safe
    inert: np.ndarray  # whether nothing happens without cases
    contagion: np.ndarray  # Monte Carlo: at most how many infections a case causes for each person met in a step
    illness: np.ndarray  # and at most how many steps it lasts on average

    def take(self, rows: np.ndarray) -> Traits:
        return Traits(*(getattr(self, name)[rows] for name in field_names(Traits)))


class TraitFinder:
    def __init__(self, system: System) -> None:
        self.system, self.infected = system, set(system.model.infected)
        self.horizon = 2.0 * max(system.limit, MAX_STEPS)
        self.timed = list({tree.key: tree for tree in system.trees() if tree.kinds & TIMED}.values())
        self.bounds = {tree.key: schedule.bounds_in_any_state(tree) for tree in system.trees()}
        self._inputs, self._known = inputs_of(system.trees()), dict[bytes, tuple[bool, ...]]()

    def __call__(self, batch: Batch) -> Traits:
        group = np.arange(len(batch))
        by_node = any("column" in tree.kinds for tree in self.system.trees())
        if not self._inputs:
            batch, group = batch.take(group[:1]), 0 * group
        elif self.timed or by_node:  # which makes each row dear
            inputs = np.column_stack([batch.values[name] for name in self._inputs])
            _, first, group = np.unique(inputs, axis=0, return_index=True, return_inverse=True)
            batch = batch.take(first)
        most = BLOCK_NUMBERS // 16 // (self.system.shape.nodes if by_node else 1)
        return Traits(
            *np.concatenate([self._find(block) for block in batch.blocks(most)], axis=1).take(group.ravel(), 1)
        )

    def _find(self, batch: Batch) -> np.ndarray:
        """[trait, row]"""
        quiet = waves = self.quiet_after(batch)
        period, worst = np.zeros(len(batch)), np.zeros((len(batch), 2))
        if np.isinf(quiet).any():
            waves = self._first_time(self._still(self._idle_without_cases), batch)
            period += self.system.scope.value(schedule.period(self.timed), batch).max(axis=1)
        late = _Late(self, batch, np.where(np.isinf(quiet), 0.0, quiet))
        if self.system.stochastic and self.system.shape.nodes > 1:
            worst = self._worst_case(late)
        return np.array([quiet, waves, period, *self._cycles(late).T, *worst.T])

    def quiet_after(self, batch: Batch) -> np.ndarray:
        """The whole step from which no expression changes with time, whatever the state. Infinite if there is none."""
        return self._first_time(self._still(set()), batch)

    @cached_property
    def _idle_without_cases(self) -> set[str]:
        """The keys of the expressions that move nobody while there are no cases."""
        system = self.system
        active = [tree for rule in system.rules if not self._needs_cases(rule) for tree in rule.trees()]
        active += [test for switch in system.switches for test in (switch.when, switch.until)]
        if system.mixing.migrates or any(rule.via.keys() - self.infected for rule in system.rules):
            active += [*system.mobility, *system.wiring.changing, *system.scalings]
        return {tree.key for tree in self.timed} - {tree.key for tree in active}

    def _needs_cases(self, rule: Rule) -> bool:
        return set(rule.transition.sources) <= self.infected or (bool(rule.via) and rule.via.keys() <= self.infected)

    def _still(self, may_wave: set[str]) -> list[tuple[Expr, Expr]]:
        """Each expression's drift, and its largest value."""
        return [
            (schedule.drift(tree, but_for_waves=tree.key in may_wave), self.bounds[tree.key].magnitude)
            for tree in self.timed
        ]

    def _first_time(self, drifts: list[tuple[Expr, Expr]], batch: Batch) -> np.ndarray:
        """By bisection, since the drift from a time on can only fall as that time rises."""
        system, exact = self.system, self.system.stochastic and self.system.setup.spec.steps is not None

        def value(tree: Expr, start: np.ndarray) -> np.ndarray:
            return system.scope.value(tree, batch, stretch=(start[:, None], self.horizon))

        low, high = np.zeros(len(batch)), np.full(len(batch), self.horizon / 2)
        allowed = [0.0 if exact else _FADED * np.fmin(value(largest, low), 1.0) for _, largest in drifts]

        def still(start: np.ndarray) -> np.ndarray:
            found = np.ones(len(batch), bool)
            for (drift, _), most in zip(drifts, allowed, strict=True):
                found &= (value(drift, start) <= most).all(axis=1)
            return found

        if (at_once := still(low)).all():
            return low
        ever = still(high)
        high[at_once | ~ever] = 0
        while (high - low > 1).any():
            middle = np.ceil((low + high) / 2)
            over = still(middle)
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        return np.where(ever, high, np.inf)

    def _cycles(self, late: _Late) -> np.ndarray:
        """The four traits that follow from which arrows between compartments are there in the long run."""
        system, arrows, possible, certain = self.system, [], [], []
        open_to = [np.ones(late.count, bool)] * len(system.model.compartments)
        for rule in system.rules:
            happens = np.any([late.high(tree) > 0 for tree in rule.causes()], axis=0)
            # A way back that takes longer than the whole run is none.
            always = late.low(rule.rate) * system.limit >= 1 if rule.rate else np.zeros(late.count, bool)
            for source in rule.transition.sources:
                for target, share in rule.targets.items():
                    arrows.append((source, target, not self._needs_cases(rule)))
                    possible.append(happens & (late.high(share) > 0))
                    certain.append(always & open_to[source] & (late.low(share) > 0))
                if rule.rate and not system.continuous:  # a chance of 1 leaves nobody for the later transitions
                    open_to[source] = open_to[source] & (late.high(rule.rate) < 1)
        table = np.array([*possible, *certain]).T
        patterns, group = (
            (table[:1], np.zeros(late.count, int))
            if (table == table[0]).all()
            else np.unique(table, axis=0, return_inverse=True)
        )
        for pattern in patterns:
            if pattern.tobytes() not in self._known:
                self._known[pattern.tobytes()] = self._of_arrows(np.array(arrows), *pattern.reshape(2, -1))
        return np.array([self._known[pattern.tobytes()] for pattern in patterns], float)[group.ravel()]

    def _of_arrows(self, arrows: np.ndarray, possible: np.ndarray, certain: np.ndarray) -> tuple[bool, ...]:
        count = len(self.system.model.compartments)

        def classes(chosen: np.ndarray) -> tuple[np.ndarray, set[int], set[int]]:
            """Each compartment's strongly connected class; those with an arrow inside; those with one that leaves."""
            reach = np.eye(count)
            reach[arrows[chosen, 0], arrows[chosen, 1]] = 1
            for _ in range(count.bit_length()):
                reach = np.minimum(reach @ reach, 1)
            member = (reach * reach.T).argmax(axis=1)
            sources, targets = member[arrows[chosen, 0]], member[arrows[chosen, 1]]
            return member, set(sources[sources == targets]), set(sources[sources != targets])

        member, cycling, leaking = classes(possible)
        endemic = any(member[c] in cycling - leaking for c in self.infected)
        without_cases = possible & (arrows[:, 2] > 0)
        _, cycling, leaking = classes(without_cases)
        churns = bool(cycling - leaking)
        # Leaps need one way to be free of the disease, so that no path can decide the end.
        member, _, leaking = classes(certain)
        returns = set(member) - leaking == {member[0]} and self._may_leap
        return endemic, churns, returns, not without_cases.any()

    @cached_property
    def _may_leap(self) -> bool:
        system = self.system
        switching = any(tree.kinds & STATEFUL for tree in system.trees())
        present = system.starts.occupied | system.model.imported
        plain = sum(bool(strain & present) for strain in system.model.strains) <= 1
        plain &= not system.mixing.migrates and not switching and not system.quotas
        return plain and shortcuts.allowed("leap")

    def _worst_case(self, late: _Late) -> np.ndarray:
        """Bounds on a case's expected infections of one contact that it meets in every step, and on its steps ill."""
        system, count = self.system, len(self.system.model.compartments)
        staying, gains = np.ones((count, late.count)), np.zeros((count, late.count, 2))
        onward: set[tuple[int, int]] = set()
        gains[list(self.infected), :, 1] = 1.0
        for rule in system.rules:
            for c, weight in rule.via.items() if rule.transition in system.model.infections else ():
                gains[c, :, 0] += late.high(weight) * (late.high(rule.susceptibility) if rule.susceptibility else 1)
            for source in self.infected.intersection(rule.transition.sources):
                leaving = late.low(rule.rate) if rule.rate and not rule.transition.counted else 0.0
                staying[source] -= leaving * (1 if system.continuous else staying[source])
                onward |= {(source, target) for target in rule.targets if target in self.infected}
        with np.errstate(divide="ignore", invalid="ignore"):
            own = np.where(gains > 0, gains / (1 - staying[..., None]), 0.0)
        worst = own
        for _ in range(len(self.infected) + 1):  # the longest way through the infected compartments
            earlier, worst = worst, own.copy()
            for source, target in onward:
                worst[source] = np.maximum(worst[source], own[source] + earlier[target])
        return np.where(worst > earlier, np.inf, worst).max(axis=0)


class _Late:
    """The bounds of expressions over all nodes and states, from a time on."""

    def __init__(self, traits: TraitFinder, batch: Batch, start: np.ndarray) -> None:
        self.traits, self.batch, self.count = traits, batch, len(batch)
        self.stretch = start[:, None], traits.horizon

    def _end(self, tree: Expr, side: int) -> np.ndarray:
        values = self.traits.system.scope.value(self.traits.bounds[tree.key][side], self.batch, stretch=self.stretch)
        return np.broadcast_to(values, (self.count, values.shape[1]))

    def low(self, tree: Expr) -> np.ndarray:
        return np.fmax(self._end(tree, 0).min(axis=1), 0.0)

    def high(self, tree: Expr) -> np.ndarray:
        return np.fmin(self._end(tree, 1).max(axis=1), np.inf)
