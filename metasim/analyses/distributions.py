"""Distributions, reached through normal scores: a standard normal z stands for the value with the same rank."""

from __future__ import annotations

import hashlib
from collections.abc import Callable

import numpy as np
from scipy import special

from metasim.config.uncertain import Distribution
from metasim.errors import InputError, Place

Curve = Callable[[np.ndarray], np.ndarray]


class Prior:
    """Each tail is worked out from its own end, so that neither loses digits."""

    def __init__(self, given: Distribution, place: Place) -> None:
        self.given, self.place, (self.low, self.high) = given, place, given.support
        with np.errstate(divide="ignore"):
            below, above, *_ = self._curves()
            ends = np.array([self.low, self.high])
            (self.cut_below, under), (over, self.cut_above) = below(ends), above(ends)
        self.mass = under - self.cut_below if self.cut_below < 0.5 else over - self.cut_above
        if not self.mass > 1e-200:
            cause = f"this {given.family} distribution has next to no weight from {self.low:g} to {self.high:g}"
            raise InputError(place, cause, "widen `min` and `max`, or move its mean between them")

    def _curves(self) -> tuple[Curve, Curve, Curve, Curve, Curve]:
        """Before truncation: the chances below and above x, their inverses, and the log density less a constant."""
        given = self.given
        logarithmic = bool(given.loguniform or given.lognormal)
        to, back = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
        if ends := given.uniform or given.loguniform:
            a, b = to(ends)
            return (
                lambda x: (to(x) - a) / (b - a),
                lambda x: (b - to(x)) / (b - a),
                lambda p: back(a + p * (b - a)),
                lambda p: back(b - p * (b - a)),
                lambda x: -to(x) * logarithmic,
            )
        if moments := given.normal or given.lognormal:
            sd = np.sqrt(np.log1p((moments.sd / moments.mean) ** 2)) if logarithmic else moments.sd
            mean = np.log(moments.mean) - sd**2 / 2 if logarithmic else moments.mean
            return (
                lambda x: special.ndtr((to(x) - mean) / sd),
                lambda x: special.ndtr((mean - to(x)) / sd),
                lambda p: back(mean + sd * special.ndtri(p)),
                lambda p: back(mean - sd * special.ndtri(p)),
                lambda x: -(((to(x) - mean) / sd) ** 2) / 2 - to(x) * logarithmic,
            )
        if given.beta:
            size = given.beta.mean * (1 - given.beta.mean) / given.beta.sd**2 - 1
            a, b = size * given.beta.mean, size * (1 - given.beta.mean)
            return (
                lambda x: special.betainc(a, b, x),
                lambda x: special.betainc(b, a, 1 - x),
                lambda p: special.betaincinv(a, b, p),
                lambda p: special.betainccinv(a, b, p),
                lambda x: special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x),
            )
        if given.gamma:
            shape, scale = (given.gamma.mean / given.gamma.sd) ** 2, given.gamma.sd**2 / given.gamma.mean
            return (
                lambda x: special.gammainc(shape, x / scale),
                lambda x: special.gammaincc(shape, x / scale),
                lambda p: scale * special.gammaincinv(shape, p),
                lambda p: scale * special.gammainccinv(shape, p),
                lambda x: special.xlogy(shape - 1, x) - x / scale,
            )
        assert given.exponential
        scale = given.exponential.mean
        return (
            lambda x: -np.expm1(-x / scale),
            lambda x: np.exp(-x / scale),
            lambda p: -scale * np.log1p(-p),
            lambda p: -scale * np.log(p),
            lambda x: -x / scale,
        )

    def at_score(self, z: np.ndarray) -> np.ndarray:
        if self.given.normal and self.mass == 1:
            return np.clip(self.given.normal.mean + self.given.normal.sd * z, self.low, self.high)
        _, _, from_below, from_above, _ = self._curves()
        below, above = self.cut_below + self.mass * special.ndtr(z), self.cut_above + self.mass * special.ndtr(-z)
        lower, values = below < above, np.empty(z.shape)
        with np.errstate(divide="ignore"):
            values[lower], values[~lower] = from_below(below[lower]), from_above(above[~lower])
        return np.clip(values, self.low, self.high)

    def score(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `at_score`. NaN outside the range."""
        below, above, *_ = self._curves()
        with np.errstate(all="ignore"):
            if self.cut_below > 0.5:
                under = (above(np.array(self.low)) - above(values)) / self.mass
            else:
                under = (below(values) - self.cut_below) / self.mass
            if self.cut_above > 0.5:
                over = (below(np.array(self.high)) - below(values)) / self.mass
            else:
                over = (above(values) - self.cut_above) / self.mass
            scores = np.where(under < over, special.ndtri(under), -special.ndtri(over))
        return np.where((values > self.low) & (values < self.high), scores, np.nan)

    def quantile(self, shares: np.ndarray) -> np.ndarray:
        return self.at_score(special.ndtri(shares))

    @property
    def median(self) -> float:
        return float(self.at_score(np.zeros(1))[0])

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Less a constant."""
        with np.errstate(all="ignore"):
            return self._curves()[4](values)


def key_of(seed: int, purpose: str) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed} {purpose}".encode()).digest()[:8], "little")


def generator(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    return np.random.default_rng([key_of(seed, purpose), *numbers])


def uniforms(seed: int, name: str, realizations: np.ndarray) -> np.ndarray:
    """One in (0, 1) for each realization, whatever others are asked for with it (SplitMix64)."""
    z = np.uint64(key_of(seed, name)) + (realizations.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2**52
