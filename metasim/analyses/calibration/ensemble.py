"""Independent ensembles of emcee's walkers, and their diagnostics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import emcee
import numpy as np

from metasim.analyses.calibration.modes import LogDensity
from metasim.analyses.calibration.scales import Scales

_FREEDOM = 8  # of Student's t, whose tails must outlast the posterior's
_COMPONENTS = 10
_FITTED = 2000  # the most points that a mixture is fitted to


class Mixture(NamedTuple):
    """Of Student's t distributions: the current guess at the posterior, from which walkers are offered new points."""

    weights: np.ndarray
    centres: np.ndarray  # [component, parameter]
    axes: np.ndarray  # [component, parameter, axis]

    def draw(self, count: int, random: Any) -> np.ndarray:
        own = np.searchsorted(np.cumsum(self.weights)[:-1], random.random(count))
        spread = random.standard_normal((count, self.centres.shape[1]))
        spread /= np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        return self.centres[own] + np.einsum("rpa,ra->rp", self.axes[own], spread)

    def _by_component(self, points: np.ndarray) -> np.ndarray:
        gaps = np.linalg.inv(self.axes) @ (points.T - self.centres[..., None])
        heights = np.log(self.weights) - np.linalg.slogdet(self.axes)[1]
        return heights[:, None] - (_FREEDOM + points.shape[1]) / 2 * np.log1p((gaps**2).sum(axis=1) / _FREEDOM)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Less a constant."""
        parts = self._by_component(points)
        top = parts.max(axis=0)
        return top + np.log(np.exp(parts - top).sum(axis=0))

    def refitted(self, points: np.ndarray, split: bool) -> Mixture:
        """By expectation and maximisation. With `split`, the heaviest component is first cut in two, which lets the
        mixture follow a curved ridge. A component with few points keeps its shape, so no mode is forgotten."""
        points, (weights, centres, axes), size = points[:: -(-len(points) // _FITTED)], self, points.shape[1]
        if split and len(weights) < min(_COMPONENTS, len(points) / (15 * size)):
            own = int(weights.argmax())
            directions, lengths, _ = np.linalg.svd(axes[own])
            shift = 0.7 * directions[:, 0] * lengths[0]
            weights, centres, axes = (np.concatenate([part, part[own, None]]) for part in self)
            weights[[own, -1]] /= 2
            centres[own], centres[-1] = centres[own] - shift, centres[own] + shift
        mixture = Mixture(weights, centres, axes)
        for _ in range(1 if len(weights) == 1 else 15):
            parts = mixture._by_component(points)
            shares = np.exp(parts - parts.max(axis=0))
            shares /= shares.sum(axis=0)
            counts, memory = shares.sum(axis=1), size + 2.0
            centres = (shares @ points + memory * mixture.centres) / (counts + memory)[:, None]
            gaps = np.linalg.inv(mixture.axes) @ (points.T - centres[..., None])
            scatter = (shares[:, None] * gaps) @ gaps.transpose(0, 2, 1) + memory * np.eye(size)
            axes = mixture.axes @ np.linalg.cholesky(scatter / (counts + memory)[:, None, None])
            weights = counts + 0.02 * len(points)
            mixture = Mixture(weights / weights.sum(), centres, axes)
        return mixture


class Ensemble(NamedTuple):
    walkers: np.ndarray  # [walker, parameter]
    heights: np.ndarray  # their log densities
    mixture: Mixture
    fresh: float  # the share of the moves that offer a point from the mixture
    scales: Scales | None = None  # with these, some steps are taken in the parameters themselves


class _Move(emcee.moves.RedBlueMove):
    """A walker is offered either a fresh point from the mixture, or a step along the line between two walkers of the
    other half (differential evolution). The first forgets the past at once, and the second needs no good guess."""

    def __init__(self, ensembles: Sequence[Ensemble]) -> None:
        super().__init__(randomize_split=False)
        self.ensembles, self.offered = ensembles, list[list[np.ndarray]]()

    def get_proposal(self, own: np.ndarray, rest: list[np.ndarray], random: Any) -> tuple[np.ndarray, np.ndarray]:
        halves = zip(self.ensembles, *(np.split(half, len(self.ensembles)) for half in (own, rest[0])), strict=True)
        points, factors, offered = zip(
            *(self._offers(one, half, other, random) for one, half, other in halves), strict=True
        )
        self.offered.append(list(offered))
        return np.concatenate(points), np.concatenate(factors)

    @staticmethod
    def _offers(ensemble: Ensemble, own: np.ndarray, others: np.ndarray, random: Any) -> tuple[np.ndarray, ...]:
        """The points, their log Hastings factors, and the first coordinate of those that are fresh."""
        count, size = own.shape
        first = random.randint(len(others), size=count)
        second = (first + random.randint(1, len(others), size=count)) % len(others)
        lengths = 2.38 / np.sqrt(2 * size) * np.exp(random.uniform(-1.5, 0.3, (count, 1)))
        stepped, factors = own + lengths * (others[first] - others[second]), np.zeros(count)
        if ensemble.scales:
            some = (kind := random.random(count)) < 0.7
            rows = np.array([own[some], others[first[some]], others[second[some]]])
            stepped[some], factors[some] = ensemble.scales.stepped(rows, lengths[some], kind[some] < 0.45)
        drawn, fresh = ensemble.mixture.draw(count, random), random.random(count) < ensemble.fresh
        back, forth = ensemble.mixture.log_density(np.vstack([own, drawn])).reshape(2, -1)
        return np.where(fresh[:, None], drawn, stepped), np.where(fresh, back - forth, factors), drawn[fresh, 0]


def first_walkers(
    density: LogDensity, mixture: Mixture, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Points with their log densities, drawn by importance from the mixture. It narrows until enough are valid."""
    points, heights, weights = mixture.centres[:0], np.zeros(0), np.zeros(0)
    for narrowing in 0.5 ** np.arange(20):
        drawn = mixture._replace(axes=mixture.axes * narrowing).draw(3 * count, random)
        drawn[: len(mixture.centres)] = mixture.centres  # these are known to be valid
        found = density(drawn)
        points, heights = np.vstack([points, drawn]), np.append(heights, found)
        weights = np.append(weights, found - mixture.log_density(drawn))
        if np.isfinite(heights).sum() >= count:
            break
    order = np.argsort(-(weights + random.gumbel(size=len(weights))), kind="stable")
    chosen = np.resize(order[: np.isfinite(heights).sum()], count)
    return points[chosen], heights[chosen]


def walk(
    density: LogDensity, ensembles: Sequence[Ensemble], steps: int, random: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """For each ensemble: its points [step, walker, parameter], their log densities, and the share of its fresh points
    that were accepted. Several share a sampler only to share the model's batches: no walker sees another ensemble."""
    points, move = np.concatenate([own.walkers for own in ensembles]), _Move(ensembles)
    sampler = emcee.EnsembleSampler(*points.shape, density, moves=move, vectorize=True)
    seeded = np.random.RandomState(random.integers(2**32)).get_state()
    start = emcee.State(points, log_prob=np.concatenate([own.heights for own in ensembles]), random_state=seeded)
    sampler.run_mcmc(start, steps, skip_initial_state_check=True)
    chains, heights = (np.split(part, len(ensembles), axis=1) for part in (sampler.get_chain(), sampler.get_log_prob()))
    offered = [np.concatenate(own) for own in zip(*move.offered, strict=True)]
    accepted = [
        np.isin(own, chain[..., 0]).sum() / max(1, len(own)) for own, chain in zip(offered, chains, strict=True)
    ]
    return list(zip(chains, heights, accepted, strict=True))


def by_walker(points: np.ndarray) -> np.ndarray:
    """[chain, step, walker, ...] as [chain, draw, ...], with each walker's draws together."""
    return points.swapaxes(1, 2).reshape(len(points), -1, *points.shape[3:])


def r_hat(points: np.ndarray) -> np.ndarray:
    """Rank-normalised, of [chain, step, walker, parameter]. Each chain is split in time, so that a drift shows."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        in_time = points.reshape(len(points), -1, points.shape[-1])
        return np.asarray(array_stats.rhat(in_time, chain_axis=0, draw_axis=1))


def effective_draws(draws: np.ndarray) -> np.ndarray:
    """The bulk effective sample size of [chain, draw, parameter], in the order of `by_walker`."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        return np.asarray(array_stats.ess(draws, chain_axis=0, draw_axis=1))
