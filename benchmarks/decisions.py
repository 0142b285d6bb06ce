"""Calibration and optimisation against what a skilled user would write, on one core; and the intervals' coverage.

`python -m benchmarks.decisions` checks the coverage, which `make bench` leaves out.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import emcee
import numpy as np
import pandas as pd
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

from benchmarks.by_hand import compiled
from benchmarks.harness import agree, analysis_of, network_of
from benchmarks.with_numpy import shares
from metasim.analyses.iterative import RESULT
from metasim.execution.plan import make_plan
from metasim.execution.rounds import to_the_end
from metasim.measures.variable import under

IN_BED = pd.read_csv(Path(__file__).parents[1] / "configs/examples/boarding_school.csv")
_ATTEMPTS = 3


def _timed(work: Callable[[], Any], attempts: int = _ATTEMPTS) -> tuple[float, Any]:
    """The least processor time of a few attempts, and the work's result."""
    timings = []
    with threadpool_limits(1):
        for _ in range(attempts):
            start = time.process_time()
            result = work()
            timings.append(time.process_time() - start)
    return min(timings), result


def _solved(experiment: dict[str, Any]) -> dict[str, np.ndarray]:
    """All from reading the experiment to its results in memory, with generating the model's code."""
    return under(f"0/{RESULT}", to_the_end(analysis_of(make_plan(experiment))).state)


def _school(table: pd.DataFrame, seed: int = 0) -> dict[str, Any]:
    observation = {"file": table, "column": "in_bed", "model": "prevalence(I)", "counts": "new"}
    observation |= {"likelihood": "negative_binomial", "overdispersion": "noise"}
    return {
        "model": "sirs",
        "mixing": {"population": 763},
        "initial": {"I": {"count": 1}},
        "start_date": "1978-01-21",
        "seed": seed,
        "parameters": {
            "beta": {"normal": {"mean": 2, "sd": 1}, "min": 0},
            "mu": {"normal": {"mean": 0.4, "sd": 0.5}, "min": 0},
            "noise": {"exponential": {"mean": 0.2}},
        },
        "runs": {"ode": {"calibrate": {"observations": observation}}},
    }


@compiled
def _in_bed(beta, mu, days, steps_a_day):
    """Runge and Kutta's classic method."""
    s, i, h, course = 762.0, 1.0, 1 / steps_a_day, np.empty(days)
    for day in range(days):
        for _ in range(steps_a_day):
            a1, b1 = beta * s * i / 763, mu * i
            s2, i2 = s - h / 2 * a1, i + h / 2 * (a1 - b1)
            a2, b2 = beta * s2 * i2 / 763, mu * i2
            s3, i3 = s - h / 2 * a2, i + h / 2 * (a2 - b2)
            a3, b3 = beta * s3 * i3 / 763, mu * i3
            s4, i4 = s - h * a3, i + h * (a3 - b3)
            a4, b4 = beta * s4 * i4 / 763, mu * i4
            infected = h / 6 * (a1 + 2 * a2 + 2 * a3 + a4)
            s, i = s - infected, i + infected - h / 6 * (b1 + 2 * b2 + 2 * b3 + b4)
        course[day] = i
    return course


@compiled
def _log_posterior(points, seen):
    """Over the parameters' logarithms."""
    found = np.empty(len(points))
    for row in range(len(points)):
        beta, mu, noise = np.exp(points[row, 0]), np.exp(points[row, 1]), np.exp(points[row, 2])
        total = points[row].sum() - (beta - 2) ** 2 / 2 - (mu - 0.4) ** 2 / 0.5 - noise / 0.2
        course, size = _in_bed(min(beta, 8.0), min(mu, 8.0), len(seen), 5), 1 / noise
        for day in range(len(seen)):
            mean = max(course[day], 1e-10)
            total += math.lgamma(seen[day] + size) - math.lgamma(size)
            total -= seen[day] * math.log1p(size / mean) + size * math.log1p(mean / size)
        found[row] = total
    return found


def _with_emcee(walkers: int, steps: int, moves: Any) -> tuple[np.ndarray, float]:
    """It starts at the posterior's centre, for nothing. Returns the means, and the least effective sample size."""
    start = np.log([1.73, 0.54, 0.12]) + [0.03, 0.08, 0.5] * np.random.default_rng(0).standard_normal((walkers, 3))
    seen = IN_BED.in_bed.to_numpy(float)
    sampler = emcee.EnsembleSampler(walkers, 3, _log_posterior, args=[seen], moves=moves, vectorize=True)
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(0).get_state()), steps)
    chain = sampler.get_chain()
    return np.exp(chain).mean(axis=(0, 1)), walkers * steps / emcee.autocorr.integrated_time(chain, tol=0).max()


def calibration() -> Iterator[str]:
    def ours(draws: int) -> tuple[float, np.ndarray]:
        experiment = _school(IN_BED)
        experiment["runs"]["ode"]["calibrate"]["draws"] = draws
        seconds, found = _timed(lambda: _solved(experiment))
        return found["ess"].min() / seconds, found["posterior"].mean(axis=(0, 1))

    (usual, _), (many, means), rates = ours(4000), ours(40_000), []
    for moves in (emcee.moves.StretchMove(), emcee.moves.DEMove()):
        seconds, (theirs, effective) = _timed(lambda moves=moves: _with_emcee(64, 3000, moves))
        rates.append(effective / seconds)
        agree(means, theirs, 0.04, relative=True)
    yield "MISSED: " * bool(usual < rates[0]) + (
        f"Calibrating the boarding school: {usual:,.0f} effective draws a second for 4,000 draws, and {many:,.0f} for "
        f"40,000, with warm-up and the predictive band. emcee with a numba model, already warm: {rates[0]:,.0f} "
        f"(target: no fewer), or {rates[1]:,.0f} with its differential-evolution move"
    )


# Transmission rises with density. Were it the same everywhere, SLSQP would stop where it starts, on a saddle.
_DOSES, _MOST, _MU, _AWAY, _DAYS = 1.2e7, 0.9, 0.2, 0.3, 200
_SHARING = {
    "model": "sirs",
    "network": "spain_provinces",
    "mixing": {"kind": "commuting", "scaling": "frequency", "mobility": _AWAY},
    "parameters": {"beta": "0.35 * (population / area / 100) ** 0.1", "mu": _MU},
    "initial": {"I": 1e-4, "R": "0.9 * coverage"},
    "steps": _DAYS,
    "runs": {
        "markov": {
            "optimise": {"minimise": "flow(infection)", "over": {"coverage": {"share_out": _DOSES, "max": _MOST}}}
        }
    },
}


def _infected(coverage: np.ndarray, residence: np.ndarray, people: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The share who are infected on the way, for one coverage or for rows of them."""
    ill, present = np.full(coverage.shape, 1e-4) * people, people @ residence
    start = susceptible = people * (1 - 1e-4 - 0.9 * coverage)
    for _ in range(_DAYS):
        new = susceptible * (-np.expm1(-(beta * ill @ residence) / present) @ residence.T)
        susceptible, ill = susceptible - new, (1 - _MU) * ill + new
    return (start - susceptible).sum(axis=-1) / people.sum()


def doses() -> Iterator[str]:
    network = network_of(make_plan(_SHARING))
    people = network.population
    model = {"people": people, "beta": 0.35 * (people / network.columns["area"] / 100) ** 0.1}
    model["residence"] = (1 - _AWAY) * np.eye(network.size) + _AWAY * shares(network)

    def objective(coverage: np.ndarray) -> float:
        return 100 * float(_infected(coverage, **model))

    def batched(coverage: np.ndarray) -> np.ndarray:
        found = _infected(np.vstack([coverage, coverage + 1e-7 * np.eye(len(people))]), **model)
        return 100 * (found[1:] - found[0]) / 1e-7

    def slsqp(slopes: Any) -> float:
        """From pro rata, with the objective in per cent: as a share, SLSQP stops after a few steps."""
        budget = {"type": "ineq", "fun": lambda x: 1 - x @ people / _DOSES, "jac": lambda _: -people / _DOSES}
        start, bounds = np.full(len(people), _DOSES / people.sum()), [(0, _MOST)] * len(people)
        options = {"method": "SLSQP", "bounds": bounds, "constraints": budget, "options": {"maxiter": 1000}}
        return optimize.minimize(objective, start, jac=slopes, **options).fun / 100

    seconds, found = _timed(lambda: _solved(_SHARING))
    agree(ours := float(found["objective"]), _infected(found["optimum_coverage"], **model), 1e-9)
    (plain, theirs), (quick, also) = _timed(lambda: slsqp(None), 1), _timed(lambda: slsqp(batched), 1)
    yield "MISSED: " * bool(ours > theirs + 1e-9 or seconds > plain / 5) + (
        f"Sharing doses among 52 provinces: {ours:.6f} infected, in {seconds:.2g} s with the simple rules. SLSQP on a "
        f"NumPy model: {theirs:.6f} in {plain:.2g} s, {plain / seconds:.1f} times as long (target: no better, and 5); "
        f"with its differences in one batch, {also:.6f} in {quick:.2g} s"
    )


def coverage(count: int = 100) -> Iterator[str]:
    """Each truth is drawn from the boarding school's priors, and its data from a model written by hand."""
    covered, converged = np.zeros(3, int), 0
    for seed in range(count):
        random = np.random.default_rng(seed)
        beta, mu = (stats.truncnorm(-m / sd, np.inf, m, sd).rvs(random_state=random) for m, sd in ((2, 1), (0.4, 0.5)))
        noise, course = random.exponential(0.2), _in_bed(beta, mu, len(IN_BED), 100)
        seen = random.negative_binomial(1 / noise, 1 / (1 + noise * course))
        found = _solved(_school(IN_BED.assign(in_bed=seen), seed))
        low, high = np.quantile(found["posterior"], [0.05, 0.95], axis=(0, 1))
        covered += (low <= [beta, mu, noise]) & (high >= [beta, mu, noise])
        converged += found["converged"]
    yield (
        f"Of {count} synthetic data sets, {converged} converged, and the 90 % intervals of beta, mu and noise held the "
        f"truth in {', '.join(map(str, covered))} (expected: {0.9 * count:.0f} ± {0.3 * count**0.5:.0f})"
    )


DECISIONS: dict[str, Callable[[], Iterator[str]]] = {f.__name__: f for f in (calibration, doses)}

if __name__ == "__main__":
    print(*coverage())
