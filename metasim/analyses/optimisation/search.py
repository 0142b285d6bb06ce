"""What every kind of search shares: asking for scores, ranking them, and remembering the best candidate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from metasim.analyses.optimisation.space import Space

# Gives [candidate, 1 + constraints]: the objective to minimise, and how far each constraint is exceeded, relative to
# its limit. A rejected candidate has NaN.
Ask = Callable[[np.ndarray], np.ndarray]
_INFEASIBLE = 2000.0  # above the merit of any candidate that keeps the constraints


class OutOfEvaluations(Exception):
    """The search has used what it was allowed."""


class Search:
    """It depends on nothing but its seed and the scores that it is given, so it resumes by being replayed on them."""

    def __init__(self, space: Space, ask: Ask, most: float, random: np.random.Generator, smooth: bool) -> None:
        self.space, self._ask, self.most, self.random, self.smooth = space, ask, most, random, smooth
        self.spent, self.scale = 0, 0.0
        self.best, self.best_merit, self.best_scores = np.zeros(space.width), np.inf, np.full(1, np.nan)

    def scores(self, candidates: np.ndarray) -> np.ndarray:
        if self.spent >= self.most:
            raise OutOfEvaluations
        scores = self._ask(candidates)
        self.spent += len(candidates)
        if not self.scale and np.isfinite(scores[:, 0]).any():
            self.scale = float(np.abs(scores[np.isfinite(scores[:, 0]), 0]).max()) or 1.0
        merits = np.where(self.space.allowed(candidates), self.merits_of(scores), np.inf)
        if merits[own := merits.argmin()] < self.best_merit:
            self.best, self.best_merit, self.best_scores = candidates[own].copy(), merits[own], scores[own]
        return scores

    def merits_of(self, scores: np.ndarray) -> np.ndarray:
        """One number that ranks them, lowest first: by the objective, after all those that exceed the constraints."""
        excess = np.maximum(scores[:, 1:], 0).sum(axis=1)
        objective = np.clip(np.arcsinh(scores[:, 0] / (self.scale or 1.0)), -700, 700)
        merits = np.where(excess > 0, _INFEASIBLE + np.log1p(np.minimum(excess, 1e300)), objective)
        return np.where(np.isnan(scores).any(axis=1), np.inf, merits)

    def merits(self, base: np.ndarray, columns: slice | list[int], values: np.ndarray) -> np.ndarray:
        """Of candidates that differ from `base` in some columns."""
        return self.merits_of(self.scores(varied(base, columns, values)))

    @property
    def feasible(self) -> bool:
        return self.best_merit < _INFEASIBLE


def varied(base: np.ndarray, columns: slice | list[int] | np.ndarray, values: np.ndarray) -> np.ndarray:
    candidates = np.tile(base, (len(values), 1))
    candidates[:, columns] = values
    return candidates
