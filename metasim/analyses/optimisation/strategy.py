"""The order of a search: the rules first, and then each kind of choice in turn while that gains."""

from __future__ import annotations

import contextlib
import itertools
import math

import numpy as np

from metasim.analyses.optimisation import continuous, subsets
from metasim.analyses.optimisation.search import OutOfEvaluations, Search
from metasim.analyses.optimisation.space import Space, Subset
from metasim.networks.network import Network

RANDOM = 32  # candidates, whose mean is the score of choosing at random
_TURNS = 4
_ROUGHLY = 5e-4


def combinations(space: Space) -> float:
    """Infinite unless one subset is all that is chosen."""
    if space.numbers or space.shares or len(space.subsets) > 1:
        return math.inf
    return math.comb(space.subsets[0].total, space.subsets[0].count)


class Strategy:
    """`step` is that of finite differences, as a share of a range."""

    def __init__(self, search: Search, rules: dict[str, np.ndarray], network: Network | None, step: float) -> None:
        self.search, self.space, self.rules, self.network, self.step = search, search.space, dict(rules), network, step
        self.at_random = self.space.drawn(RANDOM, search.random)
        self.finished = False

    def run(self, enumerating: bool) -> None:
        search, space = self.search, self.space
        search.scores(np.array([*self.rules.values(), *self.at_random]))
        if np.isinf(search.best_merit):
            search.scores(space.drawn(8 * RANDOM, search.random))
        if np.isinf(search.best_merit):
            return
        with contextlib.suppress(OutOfEvaluations):
            if enumerating:
                search.most = math.inf
                subsets.enumerate_all(search, space.subsets[0])
                self._greedy(subsets.Picker(search, space.subsets[0]))
            else:
                self._in_turns()
            self.finished = True
        # The rules are given the best numbers, so that they are compared on what they decide.
        if self.rules and (columns := [number.column for number in space.numbers]):
            compared = np.array([*self.rules.values(), *self.at_random])
            compared[:, columns], search.most = search.best[columns], math.inf
            self.rules, self.at_random = dict(zip(self.rules, compared, strict=False)), compared[len(self.rules) :]
            search.scores(compared)

    def _in_turns(self) -> None:
        search, space = self.search, self.space
        kinds = bool(space.numbers) + len(space.shares) + len(space.subsets)
        for turn in range(_TURNS if kinds > 1 else 1):
            before = search.best_merit
            if space.numbers:
                continuous.zoom(search)
            if space.numbers or space.shares:
                self._continuous(first=not turn)
            for subset in space.subsets:
                self._subset(subset)
            if turn and search.best_merit > before - 1e-6:
                break

    def _continuous(self, first: bool) -> None:
        search, space = self.search, self.space
        size = len(space.numbers) + sum(len(shares.people) for shares in space.shares)
        if not search.smooth or size > continuous.SLSQP_VARIABLES:
            for shares, width in itertools.product(space.shares, (1.0, 0.3, 0.1, 0.03, 0.01)):
                for _ in range(4):
                    if not continuous.reallocate(search, shares, width):
                        break
            return
        if space.shares:  # a budget has local optima, so two starts are followed part of the way
            even = search.best.copy()
            for shares in space.shares:
                even[shares.columns] = self.rules["pro_rata"][shares.columns]
                continuous.reallocate(search, shares)
            for start in [search.best, even] if first else [search.best]:
                continuous.polish(search, start, self.step, _ROUGHLY)
        for _ in range(_TURNS):
            continuous.polish(search, search.best, self.step, self.step / 100)
            if not sum(continuous.reallocate(search, shares) for shares in space.shares):
                break

    def _greedy(self, picker: subsets.Picker) -> subsets.Chosen:
        chosen = picker.greedy()
        if len(self.space.subsets) == 1:
            self.rules["greedy"] = picker.base.copy()
            self.rules["greedy"][picker.subset.columns] = sorted(chosen)
        return chosen

    def _subset(self, subset: Subset) -> None:
        assert self.network
        picker = subsets.Picker(self.search, subset)
        starts = [frozenset(own[subset.columns].astype(int).tolist()) for own in (picker.base, *self.rules.values())]
        starts.append(self._greedy(picker))
        picker.improve(starts, subsets.cordons(self.network, subset, self.search.random))
