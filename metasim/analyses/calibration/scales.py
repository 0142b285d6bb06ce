"""Between the priors' normal scores, where the sampler lives, and the parameters themselves."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from metasim.analyses.distributions import Prior

_FARTHEST = 35.0  # a normal score past which a tail's chance is too small for a number


class Scales:
    def __init__(self, priors: Iterable[Prior]) -> None:
        self.priors = list(priors)
        self.positive = np.array([prior.low >= 0 for prior in self.priors])

    def values(self, scores: np.ndarray) -> np.ndarray:
        """The parameters, along the last axis."""
        scores = np.clip(scores, -_FARTHEST, _FARTHEST)
        return np.stack([prior.at_score(scores[..., at]) for at, prior in enumerate(self.priors)], axis=-1)

    def change(self, scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        """What turns a log density over the scores into that over the parameters."""
        logs = sum(prior.log_density(values[:, at]) for at, prior in enumerate(self.priors))
        return np.nan_to_num(logs + (scores**2).sum(axis=1) / 2, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def stepped(self, rows: np.ndarray, lengths: np.ndarray, logarithmic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Steps of differential evolution in the parameters, or in their logarithms, with their log Hastings factors.
        `rows` are the scores of the walkers, and of the two whose difference each takes.

        Data often fix only a difference or a product. That ridge is curved in the scores, and straight here.
        """
        (own, first, second), logs = self.values(rows), logarithmic[:, None] & self.positive
        with np.errstate(all="ignore"):
            values = np.where(logs, own * (first / second) ** lengths, own + lengths * (first - second))
            scores = np.column_stack([prior.score(values[:, at]) for at, prior in enumerate(self.priors)])
            factors = self.change(scores, values) - self.change(rows[0], own)
            factors += np.where(logs, np.log(values / own), 0).sum(axis=1)
        valid = (np.abs(scores) < _FARTHEST).all(axis=1) & np.isfinite(factors)
        return np.where(valid[:, None], scores, rows[0]), np.where(valid, factors, -np.inf)
