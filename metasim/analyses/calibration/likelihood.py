"""From a model's course to what is expected of a report, and how likely the observed one is."""

from __future__ import annotations

import numpy as np
from scipy import special

from metasim.analyses.calibration.observations import Rows
from metasim.analyses.outputs import Outputs
from metasim.errors import InputError, listing
from metasim.measures.variable import Arrays
from metasim.model.expressions import Expr

NOTHING = 1e-10  # an expected count is never less, so that one impossible observation does not hide all the others
_EVENTS = ("incidence", "flow_trajectory")
_LEVELS = ("prevalence", "trajectory")


def _adds_up(tree: Expr) -> bool:
    """Whether its sum over nodes or groups is its value for them all together."""
    if tree.op == "call":
        return tree.value in ("incidence", "prevalence")
    if tree.op in ("add", "subtract"):
        return all(map(_adds_up, tree.args))
    if tree.op == "where":
        branches = all(_adds_up(arg) or (arg.op == "number" and arg.value == 0) for arg in tree.args[1:])
        return branches and "call" not in tree.args[0].kinds
    fixed = ["call" not in arg.kinds for arg in tree.args]
    if tree.op == "multiply" and fixed[0]:
        return _adds_up(tree.args[1])
    return tree.op in ("multiply", "divide") and fixed[1] and _adds_up(tree.args[0])


def delay_weights(mean: np.ndarray, shape: np.ndarray, days: int) -> np.ndarray:
    """[row, lag]: the chance of a report so many days on. The event falls anywhere in its day, so that the lags keep
    the gamma distribution's mean. They are second differences of the integral of its survival function."""
    shape, scale, x = shape[:, None], np.maximum(mean, 1e-9)[:, None] / shape[:, None], np.arange(days + 1.0)
    beyond = shape * scale * special.gammaincc(shape + 1, x / scale) - x * special.gammaincc(shape, x / scale)
    weights = np.maximum(np.diff(np.column_stack([beyond[:, 0] + 1, beyond]), 2), 0)
    return np.where(((mean >= 0) & (shape[:, 0] > 0))[:, None], weights, np.nan)


def _delayed(course: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Of [row, time, cell]."""
    days = course.shape[1]
    if np.ptp(mean) == np.ptp(shape) == 0:
        mean, shape = mean[:1], shape[:1]
    weights = delay_weights(mean, shape, days)
    padded = np.column_stack([weights[:, ::-1], np.zeros((len(weights), days - 1))])
    by_lag = np.lib.stride_tricks.sliding_window_view(padded, days, axis=1)[:, ::-1]  # [row, report, event]
    return np.einsum("rte,rec->rtc", np.broadcast_to(by_lag, (len(course), days, days)), course)


class Likelihood:
    """Of one observed series. Its expressions are among the outputs, under its index."""

    def __init__(self, index: int, rows: Rows, outputs: Outputs, steps: int) -> None:
        self.spec, self.place, self.key = rows.spec, rows.place, f"{index} "
        self.noise = {"poisson": "", "negative_binomial": "overdispersion", "normal": "sd"}[self.spec.likelihood]
        self.further = {key: own.further for key, own in outputs.variables.items() if key.startswith(self.key)}
        tree, further = outputs.trees[self.key + "model"], self.further[self.key + "model"]
        if "time" not in further:
            fix = "use a measure in time, such as prevalence(I) or incidence(infection)"
            raise InputError(self.place / "model", "this is no series in time", fix)
        for axis in {"compartment", "transition", "switch", "degree"} & set(further):
            raise InputError(self.place / "model", f"this has a value for each {axis}", "name one, as in prevalence(I)")
        self.series = rows.laid_out({axis: outputs.engine.coords[axis] for axis in further[1:]}, steps)
        self.axes = ("time", *self.series.axes)
        if (summed := [axis for axis in further if axis not in self.axes]) and not _adds_up(tree):
            cause = f"the table has no column {listing(summed)}, and this expression cannot be added up over that"
            raise InputError(self.place / "model", cause, "add the column, or drop it from the run's `by`")
        for key in (key for key in ("mean", "shape") if self.further.get(self.key + key)):
            raise InputError(self.place / "delay" / key, "a delay is one number for all", "use parameters alone")
        if extra := set(self.further.get(self.key + self.noise, ())) - set(self.axes):
            cause = f"this differs by {listing(sorted(extra))}, and the observations do not"
            raise InputError(self.place / self.noise, cause, "use parameters alone")

        calls, model = list(tree.find("call")), rows.setup.model
        of_events = any(call.value in _EVENTS for call in calls)
        infected = {model.compartments[c] for c in model.infected} if model else set()
        levels = [arg.value for call in calls if call.value in _LEVELS for arg in call.args]
        if self.spec.counts == "cumulative" and not of_events:
            cause = "differences of running totals are compared with an incidence, and this model has none"
            raise InputError(self.place / "counts", cause, "use incidence(...) in `model`, or remove `counts`")
        if (of_events or levels) and set(levels) <= infected:
            rows.check_not_totals(self.series)
        rows.check_spacing(of_events)
        self.cells = np.flatnonzero(~np.isnan(self.series.fitted))
        self.observed, self.times = self.series.fitted.ravel()[self.cells], self.cells // self.series.fitted[0].size
        if not len(self.observed):
            raise InputError(self.place, "every sum of rows has a blank in it", "fill the blanks in, or fit with `by`")

    def _on_axes(self, values: Arrays, key: str) -> np.ndarray:
        """As [row, time, *axes], of length 1 where it does not vary."""
        further = self.further[self.key + key]
        summed = tuple(1 + at for at, axis in enumerate(further) if axis not in self.axes)
        own = values[self.key + key].sum(axis=summed) if summed else values[self.key + key]
        return own[(slice(None), *(slice(None) if axis in further else None for axis in self.axes))]

    def expected(self, values: Arrays) -> np.ndarray:
        course = self._on_axes(values, "model")
        if self.spec.delay:
            flat = course.reshape(*course.shape[:2], -1)
            course = _delayed(flat, values[self.key + "mean"], values[self.key + "shape"]).reshape(course.shape)
        if (every := self.spec.every or 1) > 1:
            sums = np.lib.stride_tricks.sliding_window_view(course, every, axis=1).sum(axis=-1)
            course = np.concatenate([np.full_like(course[:, : every - 1], np.nan), sums], axis=1)
        return course

    def at_observations(self, course: np.ndarray) -> np.ndarray:
        """[row, observation]"""
        return course.reshape(len(course), -1).take(self.cells, axis=1)

    def log_likelihood(self, values: Arrays) -> np.ndarray:
        """Of each row, less a constant. NaN if a mean or a spread is impossible."""
        course, seen = self.expected(values), self.observed
        mean = self.at_observations(course)
        spread = self._on_axes(values, self.noise) if self.noise else np.zeros((len(mean), 1))
        spread = (
            spread.reshape(-1, 1)
            if spread.size == len(mean)
            else self.at_observations(np.broadcast_to(spread, course.shape))
        )
        if self.noise == "sd":
            return -(((seen - mean) / spread) ** 2 / 2 + np.log(spread)).sum(axis=1)
        mean = np.where((mean > -NOTHING) & (spread >= 0), np.maximum(mean, NOTHING), np.nan)
        if not self.noise:
            return (seen * np.log(mean / np.maximum(seen, 1)) - mean + seen).sum(axis=1)
        size = 1 / np.maximum(spread, 1e-8)
        terms = special.gammaln(seen + size) - special.gammaln(size) - seen * np.log1p(size / mean)
        return (terms - size * np.log1p(mean / size)).sum(axis=1)

    def spread(self, values: Arrays) -> np.ndarray:
        return self._on_axes(values, self.noise) if self.noise else np.zeros_like(self._on_axes(values, "model")[:, :1])

    def reports(self, mean: np.ndarray, spread: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Drawn as the likelihood says that they are."""
        if self.noise == "sd":
            return mean + spread * random.standard_normal(mean.shape)
        size, known = 1 / np.maximum(np.nan_to_num(spread), 1e-8), np.isfinite(mean)
        rate = np.where(known, np.maximum(mean, 0), 0) * (random.gamma(size, 1 / size, mean.shape) if self.noise else 1)
        return np.where(known, random.poisson(np.minimum(rate, 1e18)), np.nan)
