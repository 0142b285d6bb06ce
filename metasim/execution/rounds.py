"""Taking an analysis through its rounds. Each is saved before it is begun, so the work resumes in the last one."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from metasim.analyses.analysis import Analysis, Round
from metasim.execution.chunks import Chunk, chunks_of, cut
from metasim.execution.plan import Plan
from metasim.execution.store import Store
from metasim.measures.variable import Arrays, Stretches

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

    def whole(values: np.ndarray | Stretches) -> np.ndarray:
        return values.read(slice(0, values.shape[1])) if isinstance(values, Stretches) else np.atleast_1d(values)

    analysis = plan.runs[name].analysis
    blocks = [arrays for _, arrays in combined(analysis, chunks_of(plan, name), lambda chunk: compute(analysis, chunk))]
    return {key: np.concatenate([whole(block[key]) for block in blocks]) for key in blocks[0]}


def to_the_end(analysis: Analysis) -> Round:
    """The last of all its rounds, in this thread and with nothing saved."""
    round = analysis.first
    while following := analysis.propose(round, combined(analysis, cut("", round), lambda own: compute(analysis, own))):
        round = following
    return round


def _file(store: Store, name: str) -> str:
    return f"round-of-{list(store.plan.runs).index(name)}"


def in_rounds(plan: Plan) -> list[str]:
    return [name for name, run in plan.runs.items() if run.analysis.in_rounds]


def is_over(store: Store, name: str) -> bool:
    """Whether a run has done the last of several rounds. That has a file of its own, which a slower process on the
    same output cannot set back."""
    return store.has(f"last-{_file(store, name)}")


def latest_round(store: Store, name: str) -> tuple[int, Round]:
    """Its number from 0, and itself."""
    if not store.has(file := "last-" * is_over(store, name) + _file(store, name)):
        return 0, store.plan.runs[name].analysis.first
    state = store.read(file)
    number, *sizes = state.pop(_SIZES).tolist()
    return number, Round(*sizes, state=state)  # type: ignore[misc]


def _save(store: Store, file: str, number: int, round: Round) -> None:
    sizes = np.array([number, round.points, round.realizations, round.chunk_points, round.chunk_realizations])
    store.write(file, round.state | {_SIZES: sizes})


def do_rounds(
    store: Store, name: str, work: Callable[[list[Chunk]], None], tell: Callable[[int, Round], None] = lambda *_: None
) -> Round:
    """All that remain, and return the last. `work` does and saves some chunks, and `tell` hears of each round.

    Unless the analysis goes `in_rounds`, its first round must be in the store.
    """
    if is_over(store, name):
        return latest_round(store, name)[1]
    analysis, (number, round) = store.plan.runs[name].analysis, latest_round(store, name)
    while True:
        tell(number, round)
        prefix = f"{_file(store, name)}-{number}-"
        chunks = list(cut(name, round, prefix=prefix)) if number else []
        chunks += chunks_of(store.plan, name) if analysis.in_rounds and not number else ()
        if missing := [chunk for chunk in chunks if not store.has(chunk.name)]:
            work(missing)
        following = analysis.propose(
            round, combined(analysis, chunks if number else chunks_of(store.plan, name), store.load)
        )
        if following is None:
            if number:
                _save(store, f"last-{_file(store, name)}", number, round)
            return round
        _save(store, _file(store, name), number + 1, following)
        for chunk in chunks if number else ():
            store.forget(chunk.name)
        number, round = number + 1, following
