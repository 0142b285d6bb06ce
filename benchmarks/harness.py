"""Timing metasim and a baseline on the same work."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasim.analyses.analysis import Analysis
from metasim.execution import rounds
from metasim.execution.chunks import all_chunks
from metasim.execution.plan import Plan
from metasim.networks.network import Network

Results = dict[str, np.ndarray]
Timing = tuple[float, str]  # seconds, and how well the result agrees with metasim's
_ENOUGH_SECONDS, _MOST_REPEATS = 2.0, 30


class Unavailable(Exception):
    """The baseline is not on this machine."""


@dataclass(frozen=True)
class Baseline:
    name: str
    run: Callable[[Plan, Results], Timing]
    target: float | None = None  # of its time over metasim's


@dataclass(frozen=True)
class Workload:
    name: str
    what: str
    experiment: dict[str, Any]
    baselines: list[Baseline]


def best_of(work: Callable[[], Any]) -> tuple[float, Any]:
    """The shortest of a few timings, and the work's result."""
    timings: list[float] = []
    while sum(timings) < _ENOUGH_SECONDS and len(timings) < _MOST_REPEATS:
        start = time.perf_counter()
        result = work()
        timings.append(time.perf_counter() - start)
    return min(timings), result


def compute(plan: Plan) -> Results:
    """Every chunk of the plan's one run, in memory: all the work between the network and the result file."""
    return rounds.in_memory(plan, next(iter(plan.runs)))


def analysis_of(plan: Plan) -> Analysis:
    return next(iter(plan.runs.values())).analysis


def warmed(plan: Plan) -> Plan:
    """With its code compiled or loaded."""
    chunks = list(all_chunks(plan))
    for chunk in {chunks[0].number: chunks[0], chunks[-1].number: chunks[-1]}.values():
        rounds.compute(analysis_of(plan), chunk)
    return plan


def network_of(plan: Plan) -> Network:
    network = next(iter(plan.runs.values())).setup.network
    assert network is not None
    return network


def sweep_of(plan: Plan) -> list[tuple[float, ...]]:
    return list(itertools.product(*analysis_of(plan).grid.axes.values()))


def agree(ours: Any, theirs: Any, limit: float, *, relative: bool = False) -> str:
    gap = float(np.max(np.abs(np.subtract(ours, theirs)) / (np.abs(theirs) if relative else 1)))
    if not gap <= limit:
        raise AssertionError(f"the results differ by {gap:.2g}, more than {limit:g}")
    return f"within {gap:.0e}" + " relative" * relative


def agree_on_average(mean: Any, sem: Any, samples: Any) -> str:
    """`samples` are the baseline's, with realizations first."""
    samples = np.asarray(samples, float)
    error = np.sqrt(np.square(sem) + samples.var(axis=0, ddof=1) / len(samples))
    score = float(np.max(np.abs(mean - samples.mean(axis=0)) / np.maximum(error, 1e-12)))
    if not score < 5:
        raise AssertionError(f"the means differ by {score:.1f} standard errors")
    return f"within {score:.1f} s.e."
