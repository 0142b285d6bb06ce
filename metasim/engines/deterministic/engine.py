"""The part of the Markov and ODE engines that is the same: compiling the equations, and laying out a solver."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import ClassVar

from metasim.batch import shortcuts
from metasim.batch.batch import Batch
from metasim.engines.deterministic.components import Part, parts, stays_in_component, whole
from metasim.engines.deterministic.equations import Compiled, Equations, write_equations
from metasim.engines.deterministic.solver import Solver, SolverOptions, SteadyWatch
from metasim.engines.simulator import Simulator
from metasim.measures.recorder import Record, make_recorder
from metasim.numerics.lanes import WIDTH, LaneArray
from metasim.numerics.structs import cell
from metasim.system.traits import Traits

_WIDE_BYTES = 2**29  # of work space, past which a kernel takes one row at a time
_FEW = 2  # rows, up to which one lane is faster


class Deterministic(Simulator):
    stages: ClassVar[int]  # the changes that a step keeps

    @abstractmethod
    def _solve(self, solver: Solver, compiled: Compiled) -> None: ...

    def _seconds(self, steps: int, node_terms: int, link_terms: int) -> float:
        return steps * (0.25e-9 * node_terms + 0.15e-9 * link_terms)

    def least_rows(self, total: int) -> int:
        """Lanes stand idle while a chunk's slowest rows end, so rows of unequal length need many turns."""
        if self._is_huge():
            return 1
        turns = (
            1 if self.steps is not None else min(16, math.ceil(total / 2 / WIDTH), math.ceil(1 / self.cost().seconds))
        )
        return WIDTH * turns

    def _lane_bytes(self) -> int:
        by_node = self.shape.totals * (self.stages + 2) + 10
        return 8 * (self.shape.nodes * by_node + 2 * len(self.links.out_node) * self.links.own_weights)

    def _is_huge(self) -> bool:
        return WIDTH * self._lane_bytes() > _WIDE_BYTES

    def _work_space(self) -> int:
        return self._lane_bytes() * (1 if self._is_huge() else WIDTH)

    def _width(self, rows: int) -> int:
        return 1 if rows <= _FEW or self._is_huge() else WIDTH

    @property
    def measures_nodes(self) -> bool:
        return bool(self.wanted & {"by_node", "flow_by_node", "arrival"})

    def _may_mix_on(self) -> bool:
        """Whether migration only blends the uninfected of patches in which the same rules hold."""
        system = self.system
        if not system.mixing.migrates or "by_node" in self.wanted or system.place_matters:
            return False
        mobilities = {tree.key for c, tree in enumerate(system.mobility) if c not in system.model.infected}
        return len(mobilities) == 1 and len(system.model.infections) == 1 and shortcuts.allowed("migrants")

    def _compile(self, width: int) -> Compiled:
        by_node = "flow_by_node" in self.wanted
        return write_equations(self.system, self.links, width, flow_by_node=by_node, fading=self._may_mix_on())

    def _advance(self, batch: Batch, traits: Traits, record: Record, strict: bool) -> None:
        width = self._width(len(batch))
        compiled = self.compiled(width)
        rows = self.rows(compiled.expressions, batch, traits, record)
        if self.measures_nodes or len(batch) < WIDTH or not stays_in_component(self.system):
            return self._solve(self._solver(whole(self.system, self.links, rows), record, width, strict), compiled)
        for chosen, part in parts(self.system, self.links, rows):
            self._solve(self._solver(part, own := record.take(chosen), width, strict), compiled)
            record.put(chosen, own)
        return None

    def _solver(self, part: Part, record: Record, width: int, strict: bool) -> Solver:
        system, shape, compiled = self.system, part.shape, self.compiled(width)
        size = shape.totals + shape.nodes * (shape.totals if "flow_by_node" in self.wanted else shape.compartments)
        program = compiled.expressions.program(compiled.addresses, width, part.nodes)
        equations = Equations(
            code=compiled.addresses["equations"],
            shape=shape,
            program=program,
            travel=compiled.expressions.travel(part.links, part.cut_by, width),
            scratch=LaneArray(compiled.arrays * shape.nodes, width),
            advancing=cell(0.0, width),
            fastest=cell(0.0, width),
            fading=cell(0.0, width),
        )
        options = SolverOptions(
            continuous=system.continuous,
            limit=system.limit,
            until_steady=self.steps is None,
            strict=strict,
            looks_back=any("previous" in tree.kinds for tree in system.trees()),
            may_leap=self.wanted <= {"final", "by_node"} and bool(part.rows.traits.returns.any()),
            by_node="by_node" in self.wanted,
            place_matters=system.place_matters,
            may_mix_on=self._may_mix_on(),
        )
        watch = SteadyWatch(
            earlier_change=LaneArray(size, width),
            checked=cell(0.0, width),
            decay=cell(0.0, width),
            calm_since=cell(-1.0, width),
            calm_totals=LaneArray(shape.compartments, width),
            underflow=cell(0.0, width),
            drift=LaneArray(shape.nodes * shape.migrates, width),
        )
        return Solver(
            shape=shape,
            options=options,
            program=program,
            equations=equations,
            rows=part.rows,
            recorder=make_recorder(shape, record, self.measuring.peaked_sums, self.measuring.bins.of_node, width),
            watch=watch,
            now=LaneArray(size, width),
            change=LaneArray(size * self.stages, width),
            row=cell(-1.0, width),
            **{name: cell(0.0, width) for name in ("time", "first_cases", "failed", "restart", "sliding")},
            started=cell(0),
            fresh=cell(1),
        )
