"""A calibration, a sensitivity analysis or an optimisation in words."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasim.errors import listing
from metasim.results.reading import sweep_of
from metasim.results.stored import StoredRun

_POINTS = 12  # that are put in words, and of which warnings are given
_OUTSIDE = 0.25  # the share of observations outside their 95 % band from which a fit is called poor
_REJECTED = 0.1
_ENTANGLED = 0.95


@dataclass(frozen=True, eq=False)
class _Point:
    """A run at one point of its sweep."""

    run: StoredRun
    positions: dict[str, int]

    def __getitem__(self, name: str) -> Any:
        return self.run[name].at({a: k for a, k in self.positions.items() if a in self.run[name].axes}).values

    @property
    def words(self) -> str:
        values = {axis: self.run.axes[axis][at] for axis, at in self.positions.items()}
        return ", ".join(f"{axis} = {own if isinstance(own, str) else f'{own:.6g}'}" for axis, own in values.items())

    @property
    def finished(self) -> bool:
        last = "output_sd" if "output_sd" in self.run else "evaluations"
        return "finished" not in self.run or not np.isnan(self[last]).all()


def _points(run: StoredRun) -> Iterator[_Point]:
    axes = sweep_of(run)
    for index in np.ndindex(*(len(run.axes[axis]) for axis in axes)):
        yield _Point(run, dict(zip(axes, index, strict=True)))


def warnings(run: StoredRun) -> Iterator[str]:
    """What must be known before any of the run's numbers is trusted."""
    if (kind := run.attrs.get("analysis")) in _WARNINGS:
        found = (
            f"WARNING: in '{run.attrs['run']}'{f' at {point.words}' * bool(point.positions)}, {warning}"
            for point in _points(run)
            if point.finished
            for warning in _WARNINGS[kind](point)
        )
        yield from itertools.islice(found, 2 * _POINTS)
        if more := sum(1 for _ in found):
            yield f"WARNING: '{run.attrs['run']}' has {more:,} more warnings like those"


def findings(run: StoredRun) -> Iterator[str] | None:
    """None for a run of another kind."""
    return _at_each_point(run) if run.attrs.get("analysis") in _FINDINGS else None


def _at_each_point(run: StoredRun) -> Iterator[str]:
    for point in itertools.islice(_points(run), _POINTS):
        lines = _FINDINGS[run.attrs["analysis"]](point) if point.finished else ["not finished"]
        yield from [f"at {point.words}:", *(f"  {line}" for line in lines)] if point.positions else lines
    if (count := math.prod(len(run.axes[axis]) for axis in sweep_of(run))) > _POINTS:
        yield f"and {count - _POINTS:,} more points, in the file"
    if credit := run.attrs.get("observations_credit"):
        yield f"observations: {credit}"


def _outside(point: _Point, series: str, kind: str = "observed") -> tuple[int, int]:
    """How many of these observations lie outside the band, and how many there are."""
    seen, low, high = point[f"{kind}_{series}"], point[f"predicted_{series}_low"], point[f"predicted_{series}_high"]
    return int(((seen < low) | (seen > high)).sum()), int((~np.isnan(seen + low)).sum())


def _calibration_warnings(point: _Point) -> Iterator[str]:
    names = point.run.axes["parameter"]
    if not point["converged"]:
        r_hat, ess = np.nan_to_num(point["r_hat"], nan=np.inf), np.nan_to_num(point["ess"])
        yield (
            f"the calibration DID NOT CONVERGE in {point['evaluations']:,.0f} evaluations (R-hat {r_hat.max():.3f} for "
            f"{names[r_hat.argmax()]}, {ess.min():,.0f} effective draws of {names[ess.argmin()]}), so do not rely on "
            "it; raise `max_evaluations`, or fit fewer parameters"
        )
    for name, side in zip(names, point["at_edge"], strict=True):
        if side:
            edge = "upper" if side > 0 else "lower"
            yield f"{name} sits at the {edge} edge of its prior, which then decides its value; widen the prior"
    if len(idle := names[point["informed"] == 0]):
        yield f"the data do not inform {listing(idle)}: the posterior is much like the prior"
    if point["rejected"] > _REJECTED:
        yield (
            f"{point['rejected']:.0%} of the proposals were out of range or stiff, "
            "so the posterior may end where the model does, and not where the data say"
        )
    for series in point.run.attrs["series"].split(","):
        outside, count = _outside(point, series)
        if outside > max(2, _OUTSIDE * count):
            yield (
                f"the model fits {series} poorly: {outside:,} of {count:,} observations lie outside the 95 % band, so "
                "the intervals are too narrow; change the model, or use a likelihood with more noise"
            )


def _estimate(draws: np.ndarray) -> str:
    low, high = np.quantile(draws, [0.025, 0.975])
    return f"{draws.mean():.5g} (sd {draws.std():.3g}), 95 % from {low:.4g} to {high:.4g}"


def _as_dates(run: StoredRun, name: str, days: Any) -> str:
    return f" ({' to '.join(np.atleast_1d(run.date(days)))})" if run.is_dated(name) else ""


def _calibration(point: _Point) -> Iterator[str]:
    run, draws = point.run, point["posterior"]
    verdict = "converged" if point["converged"] else "NOT converged"
    yield f"{verdict}: {len(draws)} chains of {draws.shape[1]:,} draws, from {point['evaluations']:,.0f} evaluations"
    names, draws = run.axes["parameter"], draws.reshape(-1, draws.shape[-1])
    for name, own, best, r_hat, ess in zip(names, draws.T, point["best"], point["r_hat"], point["ess"], strict=True):
        estimate = _estimate(own) + _as_dates(run, name, np.quantile(own, [0.025, 0.975]))
        yield f"{name}: {estimate}; best {best:.5g}, R-hat {r_hat:.3f}, {ess:,.0f} effective draws"
    for name in (name for name, own in run.variables.items() if list(own.axes)[-2:] == ["chain", "draw"]):
        yield f"{name}: {_estimate(point[name])}"
    with np.errstate(all="ignore"):
        linked = np.triu(np.corrcoef(draws.argsort(axis=0).argsort(axis=0).T).reshape(len(names), -1), 1)
    for first, second in np.argwhere(np.abs(linked) > _ENTANGLED):
        yield f"{names[first]} and {names[second]} are hard to tell apart (correlation {linked[first, second]:.3f})"
    for series in run.attrs["series"].split(","):
        outside, count = _outside(point, series)
        yield f"{series}: {count - outside:,} of {count:,} observations lie in the 95 % predictive band"
        if f"held_out_{series}" in run and (known := ~np.isnan(point[f"held_out_{series}"])).any():
            (outside, count), seen = _outside(point, series, "held_out"), point[f"held_out_{series}"][known]
            expected = point[f"expected_{series}"][known]
            error = f", an error of {expected.sum() / seen.sum() - 1:+.0%}" if seen.sum() else ""
            yield (
                f"{series}, held out: {count - outside:,} of {count:,} lie in the band; the projection adds up to "
                f"{expected.sum():,.6g} against {seen.sum():,.6g} observed{error}; "
                f"mean absolute error {np.abs(expected - seen).mean():,.3g}"
            )


def _sensitivity(point: _Point) -> Iterator[str]:
    run = point.run
    yield f"Sobol indices from {run.attrs['samples']:,} samples, with 95 % intervals"
    for at, output in enumerate(run.axes["output"]):
        mean, sd, total = point["output_mean"][at], point["output_sd"][at], point["sobol_total"][at]
        if np.isnan(total).all():
            varies = not np.isfinite(sd) or sd > 1e-12 * abs(mean)
            yield f"{output} has no indices: " + (
                "in some samples it has no value" if varies else f"it is always {mean:.6g}"
            )
            continue
        yield f"{output}: mean {mean:.5g}, sd {sd:.3g}"
        for own in np.argsort(-total, kind="stable"):
            first, whole = (
                "{:.3f} [{:.3f}, {:.3f}]".format(*(point[name + ending][at, own] for ending in ("", "_low", "_high")))
                for name in ("sobol_first", "sobol_total")
            )
            yield f"  {run.axes['parameter'][own]}: total {whole}, first-order {first}"


def _optimisation_warnings(point: _Point) -> Iterator[str]:
    if "slack" in point.run and np.isnan(point["objective"]):
        yield "no candidate that was tried keeps the constraints"
    elif np.isnan(point["objective"]):
        yield "the best choice has no objective on some fresh draws, which are out of range or stiff"
    elif "slack" in point.run:
        for text, slack in zip(point.run.axes["constraint"], point["slack"], strict=True):
            if slack < 0:
                yield f"`{text}` held in the search, and is missed by {-slack:.3g} on fresh draws; tighten it a little"


def _chosen(point: _Point, name: str) -> str:
    values, axes = point[f"optimum_{name}"], point.run[f"optimum_{name}"].axes
    if not values.ndim:
        return f"{values:.6g}" + _as_dates(point.run, name, values)
    labels, order = list(axes.values())[-1], np.argsort(-values, kind="stable")
    order = order[values[order] > 1e-9]
    if (values[order] == 1).all():
        return listing(labels[order], 20) or "none"
    shares = listing((f"{labels[at]} ({values[at]:.3g})" for at in order), 8)
    return f"{len(order):,} of {len(values):,} nodes get a share: {shares}"


def _optimisation(point: _Point) -> Iterator[str]:
    run, tried = point.run, f"{point['evaluations']:,.0f}"
    random = "objective_sem" in run
    if not np.isnan(point["objective"]):
        claim = f"the best found in {tried} evaluations" + ", which is the limit (`max_evaluations`)" * bool(
            point["exhausted"]
        )
        if point["enumerated"]:
            claim = "the best of all candidates on the search's draws" if random else "the optimum, by enumeration"
        value = f"{point['objective']:.6g}" + (f" ± {point['objective_sem']:.2g}" if random else "")
        yield f"{run.attrs['aim']} {run.attrs['objective']}: {value}, {claim}"
        if random:
            yield (
                f"that is on {run.attrs['fresh']:,} fresh draws; on the search's own {run.attrs['realizations']:,} "
                f"it was {point['objective_in_search']:.6g}"
            )
        yield from (f"{name}: {_chosen(point, name)}" for name in run.attrs["choices"].split(","))
        for text, slack in zip(run.axes["constraint"], point["slack"], strict=True) if "slack" in run else ():
            yield f"{text}: " + (f"holds with {slack:.3g} to spare" if slack >= 0 else f"MISSED by {-slack:.3g}")
        for name in filter(None, run.attrs.get("measured", "").split(",")):
            yield f"{name}: " + (f"{point[name]:.6g}" if not point[name].ndim else "in the file")
    kept = point["feasible_by_rule"] if "feasible_by_rule" in run else np.ones(len(run.axes["rule"]))
    rules = [
        f"{rule.replace('_', ' ')} {value:.6g}" + " (breaks the constraints)" * bool(share < 0.5)
        for rule, value, share in zip(run.axes["rule"], point["objective_by_rule"], kept, strict=True)
        if not np.isnan(value)
    ]
    yield from [f"by simple rules: {', '.join(rules)}"] if rules else ()


_Words = Callable[[_Point], Iterator[str]]
_WARNINGS: dict[str, _Words] = {"calibration": _calibration_warnings, "optimisation": _optimisation_warnings}
_FINDINGS: dict[str, _Words] = {"calibration": _calibration, "sensitivity": _sensitivity, "optimisation": _optimisation}
