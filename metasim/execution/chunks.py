"""The pieces that a plan is cut into. They depend on the experiment alone, never on who does them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from metasim.analyses.analysis import Job
from metasim.execution.plan import Plan

_OPEN_LENGTH = 500  # a guess at the time axis of a run with no `steps`


@dataclass(frozen=True)
class Chunk:
    number: int  # among all the plan's
    run: str
    points: range
    realizations: range


def _count(job: Job) -> int:
    return math.ceil(job.grid.size / job.chunk_points) * math.ceil(job.realizations / job.chunk_realizations)


def count_chunks(plan: Plan) -> int:
    return sum(_count(run.job) for run in plan.runs.values())


def chunks_of(plan: Plan, name: str) -> Iterator[Chunk]:
    """By points, and within them by realizations."""
    number = sum(_count(plan.runs[other].job) for other in list(plan.runs)[: list(plan.runs).index(name)])
    job = plan.runs[name].job
    for points in job.grid.blocks(job.chunk_points):
        for first in range(0, job.realizations, job.chunk_realizations):
            yield Chunk(number, name, points, range(first, min(first + job.chunk_realizations, job.realizations)))
            number += 1


def all_chunks(plan: Plan) -> Iterator[Chunk]:
    for name in plan.runs:
        yield from chunks_of(plan, name)


def storage(plan: Plan) -> tuple[int, int]:
    """About how many bytes the result takes, and its chunks until it is written."""
    result = parts = 0
    for run in plan.runs.values():
        job, own = run.job, 0
        for variable in run.variables.values():
            points = job.grid.size if variable.sweep is None else job.grid.only(variable.sweep).size
            own += 8 * points * math.prod(len(run.coords.get(axis, range(_OPEN_LENGTH))) for axis in variable.further)
        result += own
        blocks = math.ceil(job.realizations / job.chunk_realizations)
        copies = job.realizations / len(job.coords["quantile"]) if "quantile" in job.coords else 0
        parts += round(own * (1 if job.realizations == 1 else 1.5 * blocks + copies)) + 4096 * _count(job)
    return result, parts


def in_units(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
