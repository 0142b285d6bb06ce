"""An analysis that goes on until it is satisfied, at each point of the sweep. Calibration and optimisation are such."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from metasim.analyses.analysis import Analysis, Round
from metasim.batch.setup import Setup
from metasim.errors import InputError
from metasim.measures.variable import Arrays, prefixed, under

_POINTS = 1000
TASKS, RESULT = "tasks", "result "  # keys of a point's state: how many tasks come next, and each variable at the end


class Iterative(Analysis):
    """Each point has a state, which names some tasks. They are a round's chunks, and lead to the next state. A state
    with no TASKS is the last, and holds the variables."""

    in_rounds = True

    def __init__(self, setup: Setup, first_tasks: int) -> None:
        if setup.grid.size > _POINTS:
            cause = f"this run would search anew at each of {setup.grid.size:,} points, past the limit of {_POINTS:,}"
            raise InputError(setup.at("sweep"), cause, "thin the sweep, or drop an axis with `sweep: {AXIS: null}`")
        self.grid, self.first = setup.grid, Round(setup.grid.size, first_tasks)

    @abstractmethod
    def work(self, point: int, state: Arrays, task: int) -> Arrays:
        """The first state is empty."""

    @abstractmethod
    def advance(self, point: int, state: Arrays, done: list[Arrays]) -> Arrays: ...

    @abstractmethod
    def standing(self, state: Arrays) -> str:
        """How far a point has come, in a few words."""

    def _tasks(self, round: Round) -> list[tuple[int, int]]:
        counts = (int(round.state.get(f"{point}/{TASKS}", 0)) for point in range(self.grid.size))
        return [(point, task) for point, count in enumerate(counts) for task in range(count)]

    def compute(self, round: Round, points: range, realizations: range) -> Arrays:
        point, task = self._tasks(round)[points.start] if round.state else (points.start, realizations.start)
        return prefixed(f"{point}/{task}/", self.work(point, under(f"{point}/", round.state), task))

    def combine(self, round: Round, points: range, parts: Iterable[Arrays]) -> Arrays:
        return {key: values for part in parts for key, values in part.items()}

    def propose(self, round: Round, results: Iterator[tuple[range, Arrays]]) -> Round | None:
        if round.state and not any(key.endswith(f"/{TASKS}") for key in round.state):
            return None
        done, following = {key: values for _, part in results for key, values in part.items()}, Arrays()
        for point in range(self.grid.size):
            state = under(f"{point}/", round.state) if round.state else {}
            if TASKS in state or not state:
                own, count = under(f"{point}/", done), int(state.get(TASKS, self.first.realizations))
                state = self.advance(point, state, [under(f"{task}/", own) for task in range(count)])
            following |= prefixed(f"{point}/", state)
        return Round(len(self._tasks(Round(0, state=following))), state=following)

    def progress(self, round: Round) -> str:
        waiting = [point for point in range(self.grid.size) if f"{point}/{TASKS}" in round.state]
        if self.grid.size > 1:
            return f"{self.grid.size - len(waiting):,} of {self.grid.size:,} points are done"
        return self.standing(under("0/", round.state)) if waiting else "done"

    def summarise(self, last: Round, stored: Mapping[str, Any]) -> None:
        for point in range(self.grid.size):
            where = np.unravel_index(point, self.grid.shape)
            for name, values in under(f"{point}/{RESULT}", last.state).items():
                stored[name][where] = values
