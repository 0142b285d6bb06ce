"""What every engine is to the rest of the package: a run cut into chunks that can be done in any order."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasim.batch.grid import Grid

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Variable:
    """One array of the result file."""

    long_name: str
    further: tuple[str, ...] = ()  # its axes after the sweep's
    sweep: tuple[str, ...] | None = None  # None: it has a value at every point; else the sweep axes it keeps
    dtype: str = "float64"  # or "int8", or "str"
    hidden: bool = False  # only derived variables read it, and it is not kept


FLAG = "flag:"


def flagged(flags: Mapping[str, np.ndarray]) -> Arrays:
    """For a job to return beside its variables: where each of its cautions applies."""
    return {FLAG + key: where for key, where in flags.items()}


class Job(ABC):
    """One run, checked and ready. Making it raises every InputError that can be known beforehand.

    A job is picklable, and `compute` may be called from several threads at once. The chunk sizes depend on
    the experiment alone, so the bits of a result do not depend on where or in what order chunks are done.
    """

    grid: Grid
    variables: dict[str, Variable]
    coords: dict[str, np.ndarray]
    """The values along each further axis. `time` is absent if the run's length is not known beforehand:
    it then counts from 0 to the longest array, and shorter arrays hold their last value."""
    attrs: dict[str, str | int | float]
    """Facts for the run's group in the result file."""
    notes: tuple[str, ...] = ()
    """What the user should be told about this run, one sentence each."""
    cautions: Mapping[str, str] = {}
    """Notes that apply only where the work flags them. They may hold `{run}`, and `{where}` for the run and points."""
    seconds: float = 0.0
    """A rough guess at the time on one core."""
    realizations: int = 1
    chunk_points: int = 1
    chunk_realizations: int = 1

    def fingerprint(self) -> bytes:
        """Whatever data the job has read, beside the experiment, the model and the network."""
        return b""

    @abstractmethod
    def compute(self, points: range, realizations: range) -> Arrays:
        """One chunk's work, as numeric arrays that only `combine` needs to understand."""

    def combine(self, points: range, parts: Iterable[Arrays]) -> Arrays:
        """The variables at `points`, from their chunks in the order of realizations.

        A variable with a value at every point comes as [point, *further]. Any other comes whole, here or
        from `finish`.
        """
        (only,) = parts
        return only

    def finish(self, stored: Mapping[str, Any]) -> None:  # noqa: B027
        """Fill in the variables that need more than one point. `stored` holds the HDF5 datasets by name."""
