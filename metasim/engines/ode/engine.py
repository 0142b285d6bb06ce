"""The `ode` engine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from metasim.batch.setup import Setup
from metasim.engines.deterministic.engine import Deterministic
from metasim.engines.deterministic.equations import Compiled
from metasim.engines.deterministic.solver import Solver
from metasim.engines.ode.dormand_prince import STAGES
from metasim.engines.ode.history import FIELDS, SEGMENTS, TERMS
from metasim.engines.ode.integration import integrate
from metasim.engines.ode.stepper import Stepper
from metasim.measures.measuring import Sum
from metasim.measures.recorder import BY_NODE_IN_TIME
from metasim.numerics.lanes import WIDTH, LaneArray
from metasim.numerics.structs import cell
from metasim.system.system import System

TOLERANCE = 1e-6  # of one step; it keeps whole results within the stated relative 1e-4
_NEGLIGIBLE = 1e-7  # a share of the population, a tenth of the least for which an accuracy is stated
_SMALL = 32  # entries, up to which a step's ten vectors fit the nearest cache at full width


class Ode(Deterministic):
    stages = STAGES

    def __init__(self, setup: Setup, measures: Sequence[str], sums: Mapping[str, Sum] = {}) -> None:
        super().__init__(System(setup, continuous=True), measures, sums)

    def _width(self, rows: int) -> int:
        small = self.shape.totals + self.shape.compartments * self.shape.nodes <= _SMALL
        return min(super()._width(rows), WIDTH if small else WIDTH // 2)

    def _solve(self, solver: Solver, compiled: Compiled) -> None:
        system, shape, size, width = self.system, solver.shape, len(solver.now), solver.now.width
        remembered = sorted({leaf.value for tree in system.trees() for leaf in tree.find("previous")})
        segment, people = FIELDS + TERMS * len(remembered), system.nodes.people
        stepper = Stepper(
            solver=solver,
            tolerance=TOLERANCE,
            negligible=_NEGLIGIBLE * (people[people > 0].min() if self.measures_nodes else shape.people),
            network_size=self.shape.nodes,
            each_node=self.measures_nodes,
            whole_days="arrival" in self.wanted,
            influential=compiled.influential,
            trial=LaneArray(size, width),
            across=LaneArray(size * system.is_dynamic, width),
            dense=LaneArray(TERMS * shape.totals, width),
            sample=LaneArray(size if self.wanted & BY_NODE_IN_TIME else shape.totals, width),
            remembered=np.array(remembered, np.int64),
            history=LaneArray(SEGMENTS * segment * bool(remembered), width),
            recalled=LaneArray(segment, width),
            **{name: cell(0.0, width) for name in ("step", "longest", "attempts", "oldest", "newest")},
        )
        integrate(stepper)
