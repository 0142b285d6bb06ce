"""What the ways to run a System forward share: its jobs going in, and their record coming out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence

import numpy as np

from metasim.batch.batch import Points
from metasim.mixing.rules import Jobs, Record
from metasim.system.layout import Layout
from metasim.system.system import System

_TYPICAL_STEPS = 300


class Simulator(ABC):
    """`wanted` names the optional arrays of the Record, and `final` if the last state matters. `sums` are
    sets of compartments whose peaks follow those of the compartments."""

    def __init__(self, system: System, wanted: Collection[str], sums: Sequence[Sequence[int]] = ()) -> None:
        self.system, self.wanted, self.layout = system, frozenset(wanted), Layout(system)
        self.rules, self.links = self.layout.rules, self.layout.links()
        self.steps = system.setup.spec.steps
        self.people = float(system.nodes.people.sum())
        self.header = self.rules.compartments + self.rules.transitions
        count = self.rules.compartments
        self.sums = np.array([np.bincount(members, minlength=count) for members in sums], float).reshape(-1, count)

    @abstractmethod
    def seconds_a_job(self) -> float:
        """A rough guess that depends on the experiment alone, for cutting chunks."""

    def least_jobs(self, total: int) -> int:
        """The fewest of `total` jobs that use a kernel well."""
        return 1

    @abstractmethod
    def _advance(self, jobs: Jobs, record: Record, points: Points, realizations: np.ndarray) -> None: ...

    def _step_work(self) -> tuple[int, int, int]:
        """Steps, and the node and link terms of each."""
        steps = self.steps if self.steps is not None else min(self.system.limit, _TYPICAL_STEPS)
        return steps + 1, self.rules.nodes * self.header + 20, len(self.links.out_node)

    def bytes_a_job(self) -> int:
        """Of a job's own input."""
        starts = self.rules.compartments * self.rules.nodes * self.system.starts.vary
        return 8 * (len(self.layout.constants) + starts + len(self.links.out_node) * self.system.wiring.varies)

    def run(self, points: Points, realizations: np.ndarray) -> tuple[Jobs, Record]:
        jobs = self.layout.jobs(points, realizations)
        record = self._attempt(jobs, points, realizations, 0 if self.steps is None else self.steps + 1)
        if "trajectory" in self.wanted and self.steps is None:  # its length is known only now
            record = self._attempt(jobs, points, realizations, int(np.ceil(record.duration.max())) + 1)
        return jobs, record

    def _attempt(self, jobs: Jobs, points: Points, realizations: np.ndarray, times: int) -> Record:
        count, compartments, nodes = points.count, self.rules.compartments, self.rules.nodes

        def optional(name: str, *shape: int) -> np.ndarray:
            return np.zeros((count * (name in self.wanted), *shape))

        record = Record(
            final=np.zeros((count, self.header)),
            settled=np.zeros(count),
            duration=np.zeros(count),
            infected=np.zeros(count),
            underflow=np.zeros(count),
            peak=optional("peak", compartments + len(self.sums)),
            peak_time=optional("peak", compartments + len(self.sums)),
            trajectory=optional("trajectory", times, self.header),
            by_node=optional("by_node", compartments * nodes),
            flow_by_node=optional("flow_by_node", self.rules.transitions * nodes),
            arrival=optional("arrival", nodes) - 1,
            sums=self.sums,
            fault=np.full(4, -1.0),
        )
        self._advance(jobs, record, points, realizations)
        if record.fault[0] >= 0:
            raise self.layout.fault(record.fault, points)
        return record
