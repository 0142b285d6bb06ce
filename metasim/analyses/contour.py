"""Where persistence takes given levels, found by searching one parameter rather than by filling a grid.

Persistence is taken to be a logistic curve of that parameter, with unknown middle and width. Each run is
made where the runs so far put one of the levels, so the runs gather at the contours, and the fit there does
not lean on the curve's shape in between. Chunks search independently, and their runs are pooled.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import bdtr, log_expit, logit

from metasim.analyses.analysis import Analysis, Round
from metasim.batch.setup import Setup
from metasim.config.experiment import DEFAULT_REALIZATIONS
from metasim.engines.simulator import Simulator
from metasim.errors import InputError
from metasim.measures.variable import Arrays, Variable

_RUNS_A_SEARCH = 100
_POSITIONS = np.linspace(0, 1, 257)  # along the searched span
_STRAY = 0.005  # the chance of a run that defies the curve, as when the first cases die out


def _curves(middles: int, widths: int) -> tuple[np.ndarray, np.ndarray]:
    """Candidate curves, rising and falling, evenly in the middle and in the width's logarithm."""
    width = np.geomspace(0.002, 0.3, widths)
    middle, width = np.meshgrid(np.linspace(-0.25, 1.25, middles), np.append(width, -width))
    return middle.ravel(), width.ravel()


def _log_likelihood(curves: tuple[np.ndarray, np.ndarray], position: float, persisted: bool) -> np.ndarray:
    score = (position - curves[0]) / curves[1]
    return np.logaddexp(log_expit(score if persisted else -score) + math.log1p(-2 * _STRAY), math.log(_STRAY))


def _quantiles(values: np.ndarray, order: np.ndarray, belief: np.ndarray, shares: list[float]) -> np.ndarray:
    mass = np.cumsum(np.exp(belief - belief.max())[order])
    return values[order[np.searchsorted(mass, np.array(shares) * mass[-1])]]


def _is_crossed(outcomes: np.ndarray, position: float, level: float, rising: bool) -> bool:
    """Whether the runs bear a fitted crossing out. They do not if persistence never gets to the level."""
    above = (position < _POSITIONS) == rising
    (lost_above, kept_above), (lost_below, kept_below) = outcomes[above].sum(axis=0), outcomes[~above].sum(axis=0)
    too_few = bdtr(kept_above, int(lost_above + kept_above), level) < 1e-3
    too_many = bdtr(lost_below, int(lost_below + kept_below), 1 - level) < 1e-3
    return bool(0 <= position <= 1 and outcomes.sum(axis=0).all() and not too_few and not too_many)


class Contours(Analysis):
    def __init__(self, setup: Setup, engine: Simulator) -> None:
        spec = setup.spec
        assert spec.contour is not None
        if spec.steps is None:
            raise InputError(setup.at("contour"), "persistence is judged at a fixed time", "add `steps:`")
        self.search, self.grid = spec.contour, setup.grid
        self.engine = engine
        if not any("free" in bound.tree.kinds for bound in engine.system.bounds):
            raise InputError(
                setup.at("contour") / "over",
                f"nothing uses '{self.search.over}'",
                "name a parameter that the model uses",
            )
        for end in (self.search.start, self.search.stop):
            engine.system.check({self.search.over: end})
        self.first = Round(self.grid.size, spec.realizations or DEFAULT_REALIZATIONS["contour"], 1, _RUNS_A_SEARCH)
        self.seconds = engine.cost().seconds * self.first.realizations * self.grid.size
        self.coords = {"level": np.array(self.search.levels)}
        self.variables = {
            "contour": Variable(f"{self.search.over} at which persistence has the level", ("level",)),
            "contour_low": Variable("lower end of the contour's 95 % interval", ("level",)),
            "contour_high": Variable("upper end of the contour's 95 % interval", ("level",)),
        }
        self.attrs = {"searched": self.search.over, "steps": spec.steps}
        self.notes = engine.system.notes

    def _value(self, position: np.ndarray) -> np.ndarray:
        start, stop = self.search.start, self.search.stop
        return start * (stop / start) ** position if self.search.scale == "log" else start + (stop - start) * position

    def _crossings(self, curves: tuple[np.ndarray, np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
        """Where each curve has each level, and the order of that."""
        places = [curves[0] + curves[1] * logit(level) for level in self.search.levels]
        return [(place, np.argsort(place, kind="stable")) for place in places]

    def compute(self, round: Round, points: range, realizations: range) -> Arrays:
        curves, point = _curves(151, 12), self.grid.batch(points)
        crossings, belief = self._crossings(curves), np.zeros(len(curves[0]))
        outcomes = np.zeros((len(_POSITIONS), 2))
        for turn, realization in enumerate(realizations):
            # Both ends come first. They settle whether the curve rises or falls.
            aim = turn if turn < 2 else _quantiles(*crossings[turn % len(crossings)], belief, [0.5])[0]
            index = int(np.abs(_POSITIONS - aim).argmin())
            trial = point.trying(self.search.over, self._value(_POSITIONS[index]))
            evaluation = self.engine.evaluate_checked(trial.in_realizations(range(realization, realization + 1)))
            persisted = bool(evaluation.values["persistence"][0])
            outcomes[index, int(persisted)] += 1
            belief += _log_likelihood(curves, _POSITIONS[index], persisted)
        return {"outcomes": outcomes}

    def combine(self, round: Round, points: range, parts: Iterable[Arrays]) -> Arrays:
        outcomes, curves = np.sum([part["outcomes"] for part in parts], axis=0), _curves(1201, 40)
        belief = np.zeros(len(curves[0]))
        for index, persisted in np.argwhere(outcomes):
            belief += outcomes[index, persisted] * _log_likelihood(curves, _POSITIONS[index], bool(persisted))
        found = np.array([_quantiles(*crossing, belief, [0.5, 0.025, 0.975]) for crossing in self._crossings(curves)])
        rising = bool(curves[1][belief.argmax()] > 0)
        for row, level in enumerate(self.search.levels):
            if not _is_crossed(outcomes, found[row, 0], level, rising):
                found[row] = np.nan
        values = self._value(np.clip(found, 0, 1))[None]
        return {
            "contour": values[..., 0],
            "contour_low": values[..., 1:].min(axis=2),
            "contour_high": values[..., 1:].max(axis=2),
        }
