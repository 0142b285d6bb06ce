"""The pieces that a plan is cut into. They depend on the experiment alone, never on who does them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from metasim.analyses.analysis import Round
from metasim.execution.plan import Plan

_USUAL_LENGTH = 500  # of the time axis of a run with no `steps`


@dataclass(frozen=True)
class Chunk:
    number: int  # among those of all the runs' first rounds; in a later round, among its own
    run: str
    round: Round
    points: range
    realizations: range
    prefix: str = ""  # names a later round

    @property
    def name(self) -> str:
        return f"{self.prefix}{self.number}"


def _count(round: Round) -> int:
    return math.ceil(round.points / round.chunk_points) * math.ceil(round.realizations / round.chunk_realizations)


def count_chunks(plan: Plan) -> int:
    """Of the first rounds."""
    return sum(_count(run.analysis.first) for run in plan.runs.values())


def cut(name: str, round: Round, number: int = 0, prefix: str = "") -> Iterator[Chunk]:
    """By points, and within them by realizations."""
    for start in range(0, round.points, round.chunk_points):
        points = range(start, min(start + round.chunk_points, round.points))
        for first in range(0, round.realizations, round.chunk_realizations):
            realizations = range(first, min(first + round.chunk_realizations, round.realizations))
            yield Chunk(number, name, round, points, realizations, prefix)
            number += 1


def chunks_of(plan: Plan, name: str) -> Iterator[Chunk]:
    """Of a run's first round."""
    earlier = list(plan.runs.values())[: list(plan.runs).index(name)]
    return cut(name, plan.runs[name].analysis.first, sum(_count(run.analysis.first) for run in earlier))


def all_chunks(plan: Plan) -> Iterator[Chunk]:
    for name in plan.runs:
        yield from chunks_of(plan, name)


def storage(plan: Plan) -> tuple[int, int]:
    """About how many bytes the result takes, and its chunks until it is written."""
    result = parts = 0
    for run in plan.runs.values():
        analysis, first, own = run.analysis, run.analysis.first, 0
        for variable in run.variables.values():
            points = analysis.grid.size if variable.sweep is None else analysis.grid.only(variable.sweep).size
            own += 8 * points * math.prod(len(run.coords.get(axis, range(_USUAL_LENGTH))) for axis in variable.further)
        result += own
        parts += (analysis.saved or own) + 4096 * _count(first)
    return result, parts
