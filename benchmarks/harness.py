"""Timing metasim and a baseline on the same work."""

from __future__ import annotations

import itertools
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from metasim.execution.chunks import chunks_of
from metasim.execution.plan import Plan, make_plan
from metasim.networks.network import Network

Results = dict[str, np.ndarray]
_ENOUGH_SECONDS, _MOST_REPEATS = 3.0, 5


class Unavailable(Exception):
    """The baseline or its data is not on this machine."""


@dataclass(frozen=True)
class Workload:
    name: str
    what: str
    against: str
    target: float | None
    experiment: dict[str, Any]
    baseline: Callable[[Plan, Results], tuple[float, str]]
    """Its seconds for the same work, and how well the two agree. It raises if they do not."""
    larger: dict[str, Any] | None = None
    """The keys that make it ten times the size. By default, ten copies of its network."""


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
    ((name, run),) = plan.runs.items()
    blocks = [
        run.job.combine(points, (run.job.compute(points, chunk.realizations) for chunk in chunks))
        for points, chunks in itertools.groupby(chunks_of(plan, name), lambda chunk: chunk.points)
    ]
    return {key: np.concatenate([np.atleast_1d(block[key]) for block in blocks]) for key in blocks[0]}


def warmed(plan: Plan) -> Plan:
    """With its kernels compiled or loaded."""
    chunk = next(chunks_of(plan, next(iter(plan.runs))))
    plan.runs[chunk.run].job.compute(chunk.points, chunk.realizations)
    return plan


def network_of(plan: Plan) -> Network:
    network = next(iter(plan.runs.values())).setup.network
    assert network is not None
    return network


def sweep_of(plan: Plan) -> list[tuple[float, ...]]:
    return list(itertools.product(*next(iter(plan.runs.values())).job.grid.axes.values()))


def ten_times(workload: Workload, plan: Plan) -> Plan:
    if workload.larger is not None:
        return make_plan(workload.experiment | workload.larger)
    network = network_of(plan)
    with tempfile.TemporaryDirectory() as folder:
        matrix, nodes = Path(folder) / "links.npz", Path(folder) / "nodes.csv"
        sparse.save_npz(matrix, sparse.block_diag([network.weights] * 10, format="csr"))
        people = np.tile(np.ones(network.size) if network.population is None else network.population, 10)
        nodes.write_text("id,population\n" + "".join(f"n{i},{n:.6f}\n" for i, n in enumerate(people)))
        return make_plan(workload.experiment | {"network": {"matrix": str(matrix), "nodes": str(nodes)}})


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
