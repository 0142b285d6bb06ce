"""The Markov chain of probabilities and the ODE: allocating for their kernels."""

from __future__ import annotations

import math

import numpy as np

from metasim.batch import shortcuts
from metasim.batch.batch import Points
from metasim.engines.deterministic.components import batches, restricted, stays_in_component
from metasim.engines.ode.history import FIELDS, SEGMENTS, TERMS
from metasim.engines.simulator import Simulator
from metasim.measures.recorder import JOB, TRAITS, Aims, Course
from metasim.mixing.rules import TRAIT_COUNT, Jobs, Links, Record
from metasim.numerics.lanes import WIDTH, LaneArray

ODE_TOLERANCE = 1e-6  # of one step; it keeps whole results within the stated relative 1e-4
_NEGLIGIBLE = 1e-7  # a share of the population, a tenth of the least for which an accuracy is stated
_WIDE_BYTES = 2**29  # of work space, past which a kernel takes one job at a time


class Deterministic(Simulator):
    """The Markov chain of probabilities, or the ODE, with a job in each vector lane."""

    def least_jobs(self, total: int) -> int:
        """Lanes stand idle while a chunk's slowest jobs end, so jobs of unequal length need many turns."""
        if self._is_huge():
            return 1
        turns = (
            1 if self.steps is not None else min(16, math.ceil(total / 2 / WIDTH), math.ceil(1 / self.seconds_a_job()))
        )
        return WIDTH * turns

    def _is_huge(self) -> bool:
        course = self.rules.nodes * self.header * (10 if self.system.continuous else 3)
        return (
            8 * WIDTH * (course + self.layout.size + 2 * len(self.links.out_node) * self.links.own_weights)
            > _WIDE_BYTES
        )

    def seconds_a_job(self) -> float:
        steps, node_terms, link_terms = self._step_work()
        return steps * (0.25e-9 * node_terms + 0.15e-9 * link_terms)

    def _advance(self, jobs: Jobs, record: Record, points: Points, realizations: np.ndarray) -> None:
        if self._each_node() or points.count < WIDTH or not stays_in_component(self.system):
            return self._solve(self.links, jobs, record)
        for rows, needed in batches(self.system, jobs):
            some = Jobs(*(array[rows] if len(array) > 1 else array for array in jobs))
            links, some, nodes = (
                (self.links, some, None) if needed is None else restricted(self.system, self.links, some, needed)
            )
            part = Record(*(array[rows] if len(array) else array for array in record[:-2]), *record[-2:])  # type: ignore[call-arg]
            self._solve(links, some, part, nodes)
            if record.fault[0] >= 0:
                record.fault[0] = rows[int(record.fault[0])]
                break
            for whole, own in zip(record[:-2], part, strict=False):
                whole[rows[: len(own)]] = own
        return None

    def _each_node(self) -> bool:
        return bool(self.wanted & {"by_node", "flow_by_node", "arrival"})

    def _solve(self, links: Links, jobs: Jobs, record: Record, nodes: np.ndarray | None = None) -> None:
        rules, continuous = self.rules._replace(nodes=len(links.people)), self.system.continuous
        if continuous:
            from metasim.engines.ode.dormand_prince import STAGES
            from metasim.engines.ode.dormand_prince import integrate as advance
        else:
            from metasim.engines.markov import iterate as advance
        size = self.header + rules.nodes * (rules.compartments + rules.transitions * ("flow_by_node" in self.wanted))
        stages = STAGES if continuous else 1
        # One lane is faster for a lone job, but is a kernel more to compile: only a large network repays that.
        lone = len(jobs.constants) < 3 and self.seconds_a_job() > 0.02
        width = (
            1 if lone or self._is_huge() else WIDTH // 2 if continuous else WIDTH
        )  # the ODE's ten vectors must fit the cache
        system, count = self.system, rules.compartments
        looked_back = {leaf.value for tree in system.trees() for leaf in tree.find("previous")}
        remembered = np.array(sorted(looked_back) if continuous else [], np.int64)
        segment = FIELDS + TERMS * len(remembered)
        sizes = {
            "now": size,
            "trial": size * continuous,
            "changes": size * stages,
            "across": size * continuous * self.layout.program.dynamic,
            "earlier_change": size,
            "lane": TRAITS + TRAIT_COUNT,
            "calm_totals": count,
            "past": count,
            "dense": TERMS * self.header,
            "history": SEGMENTS * segment * bool(len(remembered)),
            "recalled": segment,
            "sample": self.header,
            "peak": count + len(self.sums),
            "peak_time": count + len(self.sums),
            "arrival": rules.nodes * ("arrival" in self.wanted),
        }
        course = Course(**{name: LaneArray(n, width) for name, n in sizes.items()})
        course.lane[JOB] = -1
        aims = Aims(
            limit=system.limit,
            until_steady=self.steps is None,
            may_leap=self.wanted <= {"final", "by_node"},
            by_node="by_node" in self.wanted,
            each_node=self._each_node(),
            network_size=self.rules.nodes,
            whole_days="arrival" in self.wanted,
            people=self.people,
            tolerance=ODE_TOLERANCE,
            negligible=_NEGLIGIBLE * (self._smallest_node() if self._each_node() else self.people),
            remembered=remembered,
            place_matters=system.place_matters,
            may_mix_on=self._may_mix_on(),
        )
        advance(rules, self.layout.program, links, self.layout.mixer(links, width, nodes), course, aims, jobs, record)

    def _smallest_node(self) -> float:
        people = self.system.nodes.people
        return float(people[people > 0].min())

    def _may_mix_on(self) -> bool:
        """Whether migration only blends the uninfected of patches in which the same rules hold."""
        system = self.system
        if system.model.mixing.kind != "diffusion" or "by_node" in self.wanted or system.place_matters:
            return False
        mobilities = {tree.key for c, tree in enumerate(system.mobility) if c not in system.model.infected}
        return len(mobilities) == 1 and len(system.model.infections) == 1 and shortcuts.allowed("migrants")
