"""Bringing ensembles from the prior to the posterior by degrees (sequential Monte Carlo).

Walkers that start at a mode can mix well around it and never find the far end of a thin, curved ridge, and then the
diagnostics pass. Walkers that start everywhere are still there when the ridge narrows. At each stage the target is
the prior times the likelihood to a power.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metasim.analyses.calibration.ensemble import Ensemble, Mixture, walk
from metasim.analyses.calibration.modes import LogDensity
from metasim.analyses.calibration.scales import Scales

_SURVIVING = 0.5  # the effective share of the points that is left when the power is raised


class Cloud(NamedTuple):
    """All the points that one ensemble visited in a stage."""

    points: np.ndarray
    likelihoods: np.ndarray  # their logarithms
    mixture: Mixture
    accepted: float


def steps_a_stage(size: int) -> int:
    return 4 + size // 3


def _log_prior(points: np.ndarray) -> np.ndarray:
    return -(points**2).sum(axis=-1) / 2


def from_the_prior(density: LogDensity, count: int, size: int, random: np.random.Generator) -> Cloud:
    """Its valid points, which may be none."""
    points = random.standard_normal((count, size))
    likelihoods = density(points) - _log_prior(points)
    valid, mixture = np.isfinite(likelihoods), Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None])
    return Cloud(points[valid], likelihoods[valid], mixture, 1.0)


def _weights(cloud: Cloud, rise: float) -> np.ndarray:
    weights = np.exp(rise * (cloud.likelihoods - cloud.likelihoods.max()))
    return weights / weights.sum()


def _rise(cloud: Cloud, most: float) -> float:
    def bearable(rise: float) -> bool:
        return (_weights(cloud, rise) ** 2).sum() * len(cloud.points) * _SURVIVING <= 1

    low, high = -700.0, np.log(most)
    for _ in range(20):
        low, high = (middle, high) if bearable(np.exp(middle := (low + high) / 2)) else (low, middle)
    return most if bearable(most) else float(np.exp(low))


def anneal(
    density: LogDensity,
    clouds: Sequence[Cloud],
    power: float,
    walkers: int,
    scales: Scales,
    random: np.random.Generator,
) -> tuple[list[Cloud], float]:
    """One stage: raise the power, draw walkers by their new weights, and move them. Returns the new power too."""
    rise = min(_rise(cloud, 1 - power) for cloud in clouds)
    power, ensembles = 1.0 if rise == 1 - power else power + rise, []
    for cloud in clouds:
        marks = (np.arange(count := max(len(cloud.points), walkers)) + random.random()) / count
        chosen = random.permutation(np.searchsorted(np.cumsum(_weights(cloud, rise))[:-1], marks))
        mixture = cloud.mixture.refitted(cloud.points[chosen], split=cloud.accepted < 0.5)
        points, likelihoods = cloud.points[chosen[:walkers]], cloud.likelihoods[chosen[:walkers]]
        ensembles.append(Ensemble(points, power * likelihoods + _log_prior(points), mixture, 0.4, scales))

    def tempered(points: np.ndarray) -> np.ndarray:
        return power * density(points) + (1 - power) * _log_prior(points)

    size = clouds[0].points.shape[1]
    walks = walk(tempered, ensembles, steps_a_stage(size), random)
    return [
        Cloud(points.reshape(-1, size), (heights - _log_prior(points)).ravel() / power, own.mixture, accepted)
        for own, (points, heights, accepted) in zip(ensembles, walks, strict=True)
    ], power


def settled(cloud: Cloud, walkers: int, modes: Mixture) -> Ensemble:
    """At the power 1. The modes are offered too, so that walkers which ended under a lesser one can leave it."""
    own, points = cloud.mixture, cloud.points[-walkers:]
    weights = np.append(0.8 * own.weights, 0.2 * modes.weights / modes.weights.sum())
    mixture = Mixture(weights, np.vstack([own.centres, modes.centres]), np.vstack([own.axes, modes.axes]))
    return Ensemble(points, cloud.likelihoods[-walkers:] + _log_prior(points), mixture, 0.5)
