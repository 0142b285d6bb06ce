"""The `gillespie` engine. A realization is Monte Carlo's, with the jump process in place of each step."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from metasim import limits
from metasim.batch.batch import Batch
from metasim.batch.setup import Setup
from metasim.engines.gillespie.moment import Moment
from metasim.engines.gillespie.patches import make_patches
from metasim.engines.gillespie.persons import Ends, ends_of, make_persons
from metasim.engines.gillespie.process import PAST, Jumps
from metasim.engines.gillespie.quotas import make_queues
from metasim.engines.montecarlo.engine import Stochastic
from metasim.engines.montecarlo.tables import Tables, plan_rules
from metasim.errors import Aside, InputError
from metasim.measures.measuring import Sum
from metasim.measures.recorder import FORGETFUL, Record
from metasim.mixing.rules import Rules
from metasim.mixing.travel import Travel
from metasim.model import schedule
from metasim.model.algebra import call, greatest, less, times, where
from metasim.model.expressions import Expr
from metasim.model.parameters import CLOCK, DYNAMIC
from metasim.model.stages import shape_of
from metasim.numerics.codegen import Module
from metasim.numerics.dice import make_dice
from metasim.numerics.lanes import LaneArray
from metasim.numerics.structs import cell
from metasim.system.generating import Expressions
from metasim.system.program import Program
from metasim.system.system import System
from metasim.system.traits import Traits

_MANY_EVENTS = 1e7  # in a realization, which then takes seconds
_FIRST_MEMORY = 1 << 14  # events of one day


@dataclass(frozen=True, eq=False)
class _Bounded(Tables):
    low: Rules
    high: Rules
    cut_times: np.ndarray


def _lowest(tree: Expr) -> Expr:
    return schedule.bounds_in_stretch(tree).low


def _highest(tree: Expr) -> Expr:
    """A bound that is not known is infinite."""
    bounds = schedule.bounds_in_stretch(tree)
    return tree if bounds.is_point else where(call("equal", bounds.high, bounds.high), bounds.high, math.inf)


class Gillespie(Stochastic):
    def __init__(self, setup: Setup, measures: Sequence[str], sums: Mapping[str, Sum] = {}) -> None:
        super().__init__(system := System(setup, stochastic=True, continuous=True), measures, sums)
        if not system.mixing.jumps:
            cause = f"`{system.mixing.name}` mixing has no jump process"
            raise InputError(setup.place, cause, "give this run another, such as `mixing: {kind: contacts}`")
        if (
            system.avoidance
            and system.avoidance.kinds & {"time", "previous"}
            and (given := system.model.mixing.avoidance)
        ):
            cause = "in `gillespie`, the avoidance cannot change between events"
            raise InputError(given.place, cause, "read it from a time series, or use a switch with memory")
        self.shapes = {
            k: shape_of(r.transition, setup.parameters) for k, r in enumerate(system.rules) if r.transition.shape
        }
        for rule in (system.rules[k] for k in self.shapes):
            if rule.causes()[0].kinds & DYNAMIC and rule.transition.rate:
                cause = f"the mean of '{rule.transition.name}' changes with time or state, and its shape is not whole"
                raise InputError(rule.transition.rate.place, cause, "round the shape")
        self.varies = any(tree.kinds & CLOCK for tree in system.rates())
        self.memory = max(_FIRST_MEMORY, self.shape.nodes)
        self.events = self._estimate_events()
        self.notes += (self._on_events(),)

    def _estimate_events(self) -> float:
        """Everyone takes each transition once, and again as a cycle's slowest rate allows; and migrants move."""
        system, grid = self.system, self.system.setup.grid
        days, batch = (
            self.steps if self.steps is not None else min(system.limit, 300),
            grid.batch(range(grid.size // 2, grid.size // 2 + 1)),
        )

        def typical(tree: Expr) -> float:
            known = not tree.kinds & {"free"}
            return float(np.nan_to_num(system.scope.value(tree, batch).mean(), posinf=0.0)) if known else 0.1

        rates = [
            rate
            for rule in system.rules
            if rule.rate and not rule.transition.counted and (rate := typical(rule.rate)) > 0
        ]
        cycles = (
            any("free" in tree.kinds for tree in system.trees())
            or (traits := self.traits(batch)).endemic[0] + traits.churns[0]
        )
        each = len(system.rules) * (1 + days * min(rates, default=0) / 2 * bool(cycles))
        moves = days * np.mean([typical(tree) for tree in system.mobility]) if system.mixing.migrates else 0.0
        return float(self.shape.people * (each + moves))

    def _on_events(self) -> str:
        setup, text = (
            self.system.setup,
            f"a realization of '{self.system.setup.name}' has up to about {self.events:.0e} events",
        )
        if self.events > limits.EVENTS:
            raise InputError(
                setup.place, f"{text}, past the limit of {limits.EVENTS:.0e}", "use `montecarlo`, or `ode`"
            )
        slow = f"{text}, which is slow; `montecarlo` draws whole steps at a cost that is free of the population"
        return slow if self.events > _MANY_EVENTS else Aside(text)

    def _seconds(self, steps: int, node_terms: int, link_terms: int) -> float:
        shape, degree = self.shape, link_terms / self.shape.nodes
        each = 5e-8 + 5e-9 * degree if shape.persons else 1.5e-7 * shape.groups * (1 + degree * shape.commutes)
        return self.events * (each + 2e-8 * link_terms * bool(self.system.avoidance)) + steps * 2e-7

    def _work_space(self) -> int:
        via = sum(len(rule.via) for rule in self.system.rules) * self.shape.persons
        return super()._work_space() + len(self.links.out_node) * via * (13 if self.links.plain else 16)

    def _compile(self, width: int) -> _Bounded:
        system, module = self.system, Module(1)
        expressions = Expressions(system)
        exact, low, high = (plan_rules(system, expressions, view) for view in (lambda tree: tree, _lowest, _highest))
        cut_times = np.array([expressions.place(tree).number for tree in system.wiring.cut_times], np.int64)
        varying = [tree for tree in system.rates() if tree.kinds & CLOCK and tree not in system.wiring.surviving]
        expressions.loose = greatest(0, *(less(times(2, _lowest(tree)), _highest(tree)) for tree in varying))
        expressions.write(module)
        return _Bounded(expressions, module.compile(), exact(), low(), high(), cut_times)

    @cached_property
    def _ends(self) -> Ends:
        return ends_of(self.links)

    def _population(self, tables: Any, program: Program, travel: Travel, totals: LaneArray) -> tuple[Any, LaneArray]:
        system, shape, rules = self.system, self.shape, tables.rules
        watched = np.zeros((2, shape.compartments), bool)
        for back, op in enumerate(("share", "previous")):
            watched[back, [leaf.value for tree in system.rates() for leaf in tree.find(op)]] = True
        moment = Moment(
            shape=shape,
            program=program,
            travel=travel,
            rules=rules,
            low=tables.low,
            high=tables.high,
            dice=make_dice(),
            totals=totals,
            before=LaneArray(shape.compartments, 1),
            varies=self.varies,
            varies_by_node=any(tree.kinds & DYNAMIC and "column" in tree.kinds for tree in system.rates()),
            **{name: cell(0.0) for name in ("time", "fault", "faulty_value")},
            **{name: cell(0) for name in ("node", "source", "destination")},
        )
        size = shape.nodes * shape.compartments + len(self.links.out_node)
        jumps = Jumps(
            people=make_persons(rules, self.links, self._ends, system.wiring, self.shapes)
            if shape.persons
            else make_patches(rules),
            moment=moment,
            queues=make_queues(rules),
            exit_of=np.unique(rules.exits["transition"], return_index=True)[1],
            cut_times=tables.cut_times,
            effort=128.0 + size / 4 * (moment.varies_by_node or not shape.persons),
            watched=watched,
            limits=np.zeros((2, 2, shape.compartments)),
            at_dawn=np.zeros(shape.compartments),
            past=np.zeros(self.memory * watched[1].any(), PAST),
            oldest=cell(0),
            newest=cell(0),
            length=cell(1.0),
            stale=cell(-1.0),
        )
        return jumps, moment.dice.stream

    def _advance(self, batch: Batch, traits: Traits, record: Record, strict: bool) -> None:
        """A day with more events than `previous` has room for is run again with more, and gives the same draws."""
        while True:
            memory = self.memory
            super()._advance(batch, traits, record, strict)
            if not (record.status == FORGETFUL).any():
                return
            self.memory, record.status[:] = max(self.memory, 8 * memory), 0
