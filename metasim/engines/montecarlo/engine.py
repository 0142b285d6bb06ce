"""The `montecarlo` engine."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from metasim.batch import shortcuts
from metasim.batch.batch import Batch
from metasim.batch.setup import Setup
from metasim.config.experiment import DEFAULT_REALIZATIONS
from metasim.engines.montecarlo.counts import make_counts
from metasim.engines.montecarlo.individuals import make_individuals
from metasim.engines.montecarlo.realization import simulate
from metasim.engines.montecarlo.run import Ending, Run, Search
from metasim.engines.montecarlo.stationary import make_windows
from metasim.engines.montecarlo.tables import Tables, make_tables
from metasim.engines.simulator import Simulator
from metasim.measures.measuring import Sum
from metasim.measures.recorder import Record, make_recorder
from metasim.mixing.travel import Travel
from metasim.model.parameters import STATEFUL
from metasim.numerics.lanes import LaneArray
from metasim.numerics.structs import cell
from metasim.system.program import Program
from metasim.system.system import System
from metasim.system.traits import Traits


class Stochastic(Simulator):
    """An engine that draws realizations, a step or a day at a time."""

    realizations = DEFAULT_REALIZATIONS["montecarlo"]

    @abstractmethod
    def _population(self, tables: Any, program: Program, travel: Travel, totals: LaneArray) -> tuple[Any, LaneArray]:
        """The struct that holds the people and draws a step, and its random stream."""

    def _advance(self, batch: Batch, traits: Traits, record: Record, strict: bool) -> None:
        system, shape, tables = self.system, self.shape, self.compiled(1)
        program = tables.expressions.program(tables.addresses, 1, np.arange(shape.nodes))
        travel = tables.expressions.travel(self.links, system.wiring.cut_by, 1)
        totals = LaneArray(shape.totals, 1)
        population, stream = self._population(tables, program, travel, totals)
        run = Run(
            shape=shape,
            rules=tables.rules,
            program=program,
            travel=travel,
            rows=self.rows(tables.expressions, batch, traits, record),
            recorder=make_recorder(shape, record, self.measuring.peaked_sums, self.measuring.bins.of_node, 1),
            ending=self._ending(),
            windows=make_windows(shape),
            search=Search(np.zeros((2, shape.nodes), np.uint8), np.zeros(shape.nodes + 1, np.int64)),
            population=population,
            totals=totals,
            flows=LaneArray(shape.transitions * shape.nodes * ("flow_by_node" in self.wanted), 1),
            row=cell(0),
            paired=system.setup.paired,
            strict=strict,
            seed=system.setup.seed,
            points=system.setup.stream_keys(batch),
            realizations=batch.realizations.copy(),
            stream=stream.numbers.reshape(-1).view(np.uint64),
        )
        simulate(run)

    def _ending(self) -> Ending:
        system, shares_matter = self.system, "by_node" in self.wanted and self.shape.migrates
        may_end = self.steps is None or shortcuts.allowed("early_end")
        return Ending(
            limit=system.limit,
            until_steady=self.steps is None,
            until_extinct=may_end and self.wanted <= {"arrival", "flow_by_node"} and not system.model.imported,
            until_frozen=may_end and not shares_matter,
            stateless=not any(tree.kinds & STATEFUL for tree in system.trees()),
            remembers=bool(system.switches),
            place_matters=system.place_matters,
            shares_matter=shares_matter,
            idle=cell(0),
            events=cell(0.0),
            frozen=cell(0),
        )


class MonteCarlo(Stochastic):
    def __init__(self, setup: Setup, measures: Sequence[str], sums: Mapping[str, Sum] = {}) -> None:
        super().__init__(System(setup, stochastic=True), measures, sums)

    def _seconds(self, steps: int, node_terms: int, link_terms: int) -> float:
        if self.shape.persons:
            return steps * (1e-9 * self.shape.nodes + 0.05e-9 * link_terms + 2e-7)
        return steps * (6e-9 * node_terms + 8e-9 * link_terms + 5e-7)

    def _compile(self, width: int) -> Tables:
        return make_tables(self.system)

    def _population(self, tables: Any, program: Program, travel: Travel, totals: LaneArray) -> tuple[Any, LaneArray]:
        draws = self.system.mixing.exact_draws(tables.rules, self.system.mobility)
        return (make_individuals if self.shape.persons else make_counts)(tables.rules, program.values, travel, draws)
