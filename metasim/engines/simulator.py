"""What the engines that run a model forward in time share: their rows going in, and their record coming out."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from metasim.batch.batch import Batch
from metasim.engines.engine import Cost, Engine, Evaluation
from metasim.errors import InputError
from metasim.measures.dynamics import CAUTIONS
from metasim.measures.measuring import Measuring, Sum
from metasim.measures.outcome import Outcome
from metasim.measures.recorder import OK, OUT_OF_RANGE, UNBOUNDED, Record, make_record
from metasim.numerics.machine import LOCK
from metasim.system.generating import Expressions
from metasim.system.rows import Rows
from metasim.system.system import System
from metasim.system.traits import TraitFinder, Traits

_TYPICAL_STEPS = 300


class Simulator(Engine):
    def __init__(self, system: System, measures: Sequence[str], sums: Mapping[str, Sum]) -> None:
        self.system, self.shape, self.steps = system, system.shape, system.setup.spec.steps
        self.measuring, self.traits = Measuring(system, measures, sums), TraitFinder(system)
        self.wanted, self.links = self.measuring.wanted, system.wiring.links(own_weights=bool(system.avoidance))
        self.variables, self.coords = self.measuring.variables, self.measuring.coords
        model = system.model
        self.attrs = {"infected": ",".join(name for c, name in enumerate(model.shown) if c in model.infected)}
        self.attrs["infections"] = ",".join(transition.name for transition in model.new_cases)
        self.attrs["dead"] = ",".join(model.shown[c] for c in model.dead)
        dying = [t for t in model.transitions if t.targets.keys() & set(model.dead)]
        self.attrs["deaths"] = ",".join(
            t.name for t in dying if all(own.targets.keys() <= set(model.dead) for own in dying)
        )
        self.attrs |= {"max_steps": system.limit} if self.steps is None else {"steps": self.steps}
        self.attrs |= {"people": self.shape.people}
        self.attrs |= {"outbreak": self.measuring.outbreak} if "invaded" in self.variables else {}
        self.notes, self.cautions = (*system.notes, *self.measuring.notes), CAUTIONS
        system.wiring.check_length(self.steps)
        self.random = "the start, flows or closures" if system.starts.drawn or system.wiring.drawn else ""
        self._compiled: dict[int, Any] = {}
        self.effective = None
        if "states" in self.wanted:
            from metasim.engines.threshold.effective import Effective

            self.effective = Effective(system)
            self.notes += self.effective.notes

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": {}}

    @abstractmethod
    def _seconds(self, steps: int, node_terms: int, link_terms: int) -> float:
        """Of one row, with so many terms in each step."""

    @abstractmethod
    def _compile(self, width: int) -> Any:
        """The model's own code for so many lanes."""

    @abstractmethod
    def _advance(self, batch: Batch, traits: Traits, record: Record, strict: bool) -> None:
        """Fill in the record. If `strict`, it may stop at the first fault."""

    def compiled(self, width: int) -> Any:
        with LOCK:
            if width not in self._compiled:
                self._compiled[width] = self._compile(width)
            return self._compiled[width]

    def cost(self) -> Cost:
        shape, system, links = self.shape, self.system, len(self.links.out_node)
        steps = self.steps if self.steps is not None else min(system.limit, _TYPICAL_STEPS)
        numbers = (
            len(system.trees()) + shape.compartments * shape.nodes * system.starts.vary + links * system.wiring.varies
        )
        numbers += shape.nodes * shape.totals * bool(self.wanted & {"flow_by_node", "arrival"})
        in_time = {"people_by_bin": shape.compartments, "flows_by_bin": shape.transitions}
        numbers += (steps + 1) * self.measuring.bins.count * sum(in_time.get(need, 0) for need in self.wanted)
        numbers += (steps + 1) * shape.compartments * shape.nodes * bool(self.effective)
        seconds = self._seconds(steps + 1, shape.nodes * shape.totals + 20, links)
        seconds += (steps + 1) * (3e-5 + 3e-7 * shape.nodes + 8e-9 * links) * bool(self.effective)
        return Cost(seconds, 8 * numbers, self._work_space())

    def _work_space(self) -> int:
        """In bytes."""
        return 8 * self.shape.nodes * (2 * self.shape.compartments + 10)

    def check(self) -> None:
        self.system.check()

    def allows(self, batch: Batch) -> np.ndarray:
        return self.system.allows(batch)

    def rows(self, expressions: Expressions, batch: Batch, traits: Traits, record: Record) -> Rows:
        system = self.system
        starts, weights = system.starts.states(system.scope, batch), system.wiring.weights(system.scope, batch)
        if len(record.first_cases):
            cases = starts.reshape(len(starts), -1, self.shape.nodes)[:, self.shape.infected].sum(axis=1)
            record.first_cases[:] = self.measuring.bins.sums(cases)
        return Rows(len(batch), expressions.constants(batch), starts, weights, traits)

    def run(self, batch: Batch, strict: bool = True) -> tuple[Record, Traits]:
        traits = self.traits(batch)
        record = self._attempt(batch, traits, 0 if self.steps is None else self.steps + 1, strict)
        if "trajectory" in self.wanted and self.steps is None:  # its length is known only now
            record = self._attempt(batch, traits, int(np.ceil(record.duration.max())) + 1, strict)
        return record, traits

    def _attempt(self, batch: Batch, traits: Traits, times: int, strict: bool) -> Record:
        record = make_record(
            self.shape, self.wanted, len(self.measuring.peaked_sums), self.measuring.bins.count, len(batch), times
        )
        self._advance(batch, traits, record, strict)
        if strict and record.status.any():
            raise self._fault(record, batch, int((record.status != OK).argmax()))
        return record

    def _fault(self, record: Record, batch: Batch, row: int) -> InputError:
        setup, when = self.system.setup, f"{batch.describe(row)} when t = {record.duration[row]:.6g}"
        if self.system.stochastic and self.system.continuous:
            when = f"{batch.describe(row)} in the day from t = {record.duration[row]:.6g}"
        if record.status[row] == OUT_OF_RANGE:
            return self.system.checked[record.fault[row]].error(setup.parameters, record.faulty_value[row], when)
        if record.status[row] == UNBOUNDED:
            cause = f"a rate has no bound{when}, so no event can be drawn"
            return InputError(setup.place, cause, "keep each divisor away from 0, or cap the rate with min()")
        cause = f"the equations are too stiff{when}: they need over 1,000 steps a day"
        return InputError(setup.place, cause, "lower the fastest rate, or smooth a rate that jumps with the state")

    def _evaluate(self, batch: Batch, strict: bool) -> Evaluation:
        record, traits = self.run(batch, strict)
        with np.errstate(invalid="ignore"):  # in a bad row
            values = self.measuring.read(record, traits, batch, self._reproduction)
        return Evaluation(values, record.status, {"underflow": record.underflow > 0})

    def _reproduction(self, outcome: Outcome) -> np.ndarray:
        assert self.effective is not None
        return self.effective(outcome)
