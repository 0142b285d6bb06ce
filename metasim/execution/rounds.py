"""Taking an analysis through its rounds. Each is saved before it is begun, so the work resumes in the last one."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from metasim.analyses.analysis import Analysis, Round
from metasim.execution.chunks import Chunk, chunks_of, cut
from metasim.execution.plan import Plan
from metasim.execution.store import Store
from metasim.measures.variable import Arrays

_SIZES = "round sizes"  # no name of an analysis's own state has a space


def compute(analysis: Analysis, chunk: Chunk) -> Arrays:
    return analysis.compute(chunk.round, chunk.points, chunk.realizations)


def combined(
    analysis: Analysis, chunks: Iterable[Chunk], arrays: Callable[[Chunk], Arrays]
) -> Iterator[tuple[range, Arrays]]:
    """One round's results, a block of points at a time."""
    for (points, round), own in itertools.groupby(chunks, lambda chunk: (chunk.points, chunk.round)):
        yield points, analysis.combine(round, points, map(arrays, own))


def in_memory(plan: Plan, name: str) -> Arrays:
    """A run's first round, in this thread and with nothing saved."""
    analysis = plan.runs[name].analysis
    blocks = [arrays for _, arrays in combined(analysis, chunks_of(plan, name), lambda chunk: compute(analysis, chunk))]
    return {key: np.concatenate([np.atleast_1d(block[key]) for block in blocks]) for key in blocks[0]}


def _file(store: Store, name: str) -> str:
    return f"round-of-{list(store.plan.runs).index(name)}"


def latest_round(store: Store, name: str) -> tuple[int, Round]:
    """Its number from 0, and itself."""
    if not store.has(_file(store, name)):
        return 0, store.plan.runs[name].analysis.first
    state = store.read(_file(store, name))
    number, *sizes = state.pop(_SIZES).tolist()
    return number, Round(*sizes, state=state)  # type: ignore[misc]


def do_later_rounds(store: Store, name: str, work: Callable[[list[Chunk]], None]) -> None:
    """The first round must be in the store. `work` does and saves some chunks."""
    analysis, (number, round) = store.plan.runs[name].analysis, latest_round(store, name)
    while True:
        chunks = list(cut(name, round, prefix=f"{_file(store, name)}-{number}-")) if number else []
        if missing := [chunk for chunk in chunks if not store.has(chunk.name)]:
            work(missing)
        following = analysis.propose(
            round, combined(analysis, chunks if number else chunks_of(store.plan, name), store.load)
        )
        if following is None:
            return
        number, round = number + 1, following
        sizes = np.array([number, round.points, round.realizations, round.chunk_points, round.chunk_realizations])
        store.write(_file(store, name), round.state | {_SIZES: sizes})
        for chunk in chunks:
            store.forget(chunk.name)
