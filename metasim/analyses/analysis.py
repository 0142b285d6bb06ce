"""The analysis interface: propose batches in rounds, and summarise them. A sweep is one round."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from metasim.batch.grid import Grid
from metasim.measures.variable import Arrays, Variable

FLAG = "flag:"  # with a caution's key, it names the array of the points at which that applies


@dataclass(frozen=True, eq=False)
class Round:
    """Some points, each with its realizations, cut into chunks that can be done in any order.

    The sizes depend on the experiment alone, so the bits of a result do not depend on where or in what order the
    chunks are done. A round after the first is saved before it is begun, so an analysis resumes there.
    """

    points: int
    realizations: int = 1
    chunk_points: int = 1
    chunk_realizations: int = 1
    state: Arrays = field(default_factory=dict)  # the values proposed, and all that is carried on to later rounds


class Analysis(ABC):
    """One run, checked and ready. Making it raises every InputError that can be known beforehand.

    It is picklable, and `compute` may be called from several threads at once.
    """

    grid: Grid
    first: Round
    """Its points are the grid's. It is known beforehand, so it can be cut into shards."""
    variables: dict[str, Variable]
    coords: Arrays
    """The values along each further axis. `time` is absent if the run's length is not known beforehand:
    it then counts from 0 to the longest array, and shorter arrays hold their last value."""
    attrs: dict[str, str | int | float]
    """Facts for the run's group in the result file."""
    notes: tuple[str, ...] = ()
    """What the user should be told about this run, one sentence each."""
    cautions: Mapping[str, str] = {}
    """Notes that apply only where the first round flags them."""
    seconds: float = 0.0
    """A rough guess at the time on one core."""
    memory: int = 0
    """And at the bytes that a chunk needs."""
    saved: int = 0
    """And at those that all its chunks take on disk, if it can tell."""
    takes_derived: bool = True
    """Whether the run's `derived` are worked out from its stored variables. If not, it reads them row by row."""
    in_rounds: bool = False
    """Whether most of its work comes after the first round, so that shards cannot share it."""

    def _draws(self) -> Any:
        """Its uncertain parameters' `Draws`, which are its engine's unless it has its own."""
        return getattr(self, "draws", None) or getattr(getattr(self, "engine", None), "draws", None)

    @cached_property
    def needs(self) -> str | None:
        """An earlier run that must be finished before any of this one's work."""
        return self._draws() and self._draws().needs

    def receive(self, state: Arrays) -> None:
        """Take the state of the last round of the run that it `needs`."""
        self._draws().receive(state)

    def progress(self, round: Round) -> str:
        """How far it has come when it proposes this round, in a few words."""
        return ""

    def fingerprint(self) -> bytes:
        """Whatever data it has read, beside the experiment, the model and the network."""
        return self._draws().stored if self._draws() else b""

    @abstractmethod
    def compute(self, round: Round, points: range, realizations: range) -> Arrays:
        """One chunk's work, as numeric arrays that only `combine` needs to understand."""

    def combine(self, round: Round, points: range, parts: Iterable[Arrays]) -> Arrays:
        """The results at `points`, from their chunks in the order of realizations.

        Those of the first round that are named as variables are stored: one with a value at every point comes as
        [point, *further], and any other whole.
        """
        (only,) = parts
        return only

    def propose(self, round: Round, results: Iterator[tuple[range, Arrays]]) -> Round | None:
        """The round that follows from one's results, or None after the last. A last round may have no points, and
        only hand its state to `summarise`."""
        return None

    def summarise(self, last: Round, stored: Mapping[str, Any]) -> None:  # noqa: B027
        """Fill in the variables that need more than one point. `stored` holds the HDF5 datasets by name."""
