"""A model's deterministic equations, written as vector code for that model alone.

They act on one vector: the totals, the state, and (if wanted) each transition's flow by node. Its change has the
same layout. The order of events in a step is written once, in `write_equations`.
"""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from metasim.batch import shortcuts
from metasim.engines.deterministic.quotas import MOPPING_UP, Quotas
from metasim.mixing.rules import Rule, Shape
from metasim.mixing.terms import Terms
from metasim.mixing.travel import IN_FULL, Travel
from metasim.model.algebra import ONE
from metasim.model.expressions import Expr
from metasim.model.parameters import DYNAMIC, varies_by_place
from metasim.numerics.codegen import Function, Module, Position, Variable
from metasim.numerics.lanes import LaneArray, Lanes, Value, maximum, where
from metasim.numerics.links import Links
from metasim.numerics.structs import Struct
from metasim.system.generating import Expressions
from metasim.system.program import Program
from metasim.system.system import System

_SMALLEST = 1e-290  # less counts as nobody, since subnormal numbers are slow


class Equations(Struct):
    """In continuous time, `invoke(code, equations, x, change, flag)` sets the rate of change of x. In whole steps
    it advances x itself, and sets the change by node only if the flag has IN_FULL."""

    code: int
    shape: Shape
    program: Program
    travel: Travel
    scratch: LaneArray
    advancing: Lanes  # whole steps: 1 in the lanes that take the step, else 0
    fastest: Lanes  # continuous time, with IN_FULL: the largest rate at which anyone leaves a state
    fading: Lanes  # with IN_FULL, if asked for: 1 if the cases would fall in every patch with nobody moving


@dataclass(frozen=True, eq=False)
class Compiled:
    expressions: Expressions
    addresses: dict[str, int]
    arrays: int  # of work space, each with an entry for each node
    influential: np.ndarray  # whether each compartment's people, node by node, bear on any change


def write_equations(system: System, links: Links, width: int, *, flow_by_node: bool, fading: bool) -> Compiled:
    module, expressions = Module(width), Expressions(system)
    with module.function("equations", Equations) as code:
        step = _Step(code, system, links, expressions, flow_by_node)
        step.meet_and_react()  # every transition sees the state at the step's start
        if fading:
            step.see_if_fading()
        if system.mixing.migrates:  # so that in a discrete step, new cases travel at once
            system.mixing.move(step.terms, step.change)
        if system.continuous:  # last, since a count whose people have run out takes those who come in
            step.take_counts()
        step.finish()
    expressions.write(module)
    read = step.terms.read | set(system.model.infected if system.avoidance else ())
    return Compiled(expressions, module.compile(), step.terms.arrays, np.isin(step.terms.compartments, list(read)))


def _has_fixed_presence(system: System) -> bool:
    """Whether the people present in each place are free of the state: nobody migrates, and all commute alike."""
    alike = len({tree.key for tree in system.mobility}) <= 1 and not any(
        tree.kinds & DYNAMIC for tree in system.mobility
    )
    return alike and not system.mixing.migrates and shortcuts.allowed("presence")


class _Step:
    def __init__(
        self, code: Function, system: System, links: Links, expressions: Expressions, flow_by_node: bool
    ) -> None:
        self.code, self.system, self.shape, self.expressions = code, system, system.shape, expressions
        self.program, self.flow_by_node = code.fields.struct("program", Program), flow_by_node
        self.state, self.change = code.first.tail(self.shape.totals), code.second.tail(self.shape.totals)
        chances, whole_steps = system.via_is_chance, not system.continuous
        self.terms = Terms(
            code=code,
            fields=code.fields,
            state=self.state,
            shape=self.shape,
            links=links,
            continuous=system.continuous,
            contacts=[rule for rule in system.rules if rule.via],
            mobilities=system.mobility,
            fixed_presence=_has_fixed_presence(system),
            repeats_contacts=system.wiring.repeats_contacts,
            value=lambda tree, i: expressions.read(self.program, expressions.place(tree), i),
            weight=lambda rule, c, i: self._rate(rule.via[c], i, chances),
            hazard=lambda rule, c, i: self._rate(rule.via[c], i, chances, as_hazard=True),
            mobility=lambda c, i: self._rate(system.mobility[c], i, whole_steps or system.mixing.commutes),
            susceptibility=lambda rule, i: self._rate(rule.susceptibility, i, False) if rule.susceptibility else 1.0,
            scaling=lambda k, i: 1.0 if system.scalings[k].key == ONE.key else self._rate(system.scalings[k], i, False),
            scaled_by_place=any(map(varies_by_place, system.scalings)),
        )
        self.quotas = Quotas(self.terms, system, lambda tree, i: self._rate(tree, i, False))
        # In whole steps, a node advances as soon as it has reacted, unless migrants have yet to move.
        self.at_once = whole_steps and not system.mixing.migrates
        self.advancing = code.fields.lanes("advancing")[0]
        self.totals_change = [Variable(code, 0.0) for _ in range(self.shape.totals)]
        self.new_totals = [Variable(code, 0.0) for _ in self.terms.compartments]
        self.fastest = Variable(code, 0.0)

    def _rate(self, tree: Expr, i: Position, capped: bool, as_hazard: bool = False) -> Value:
        return self.expressions.read(self.program, self.expressions.rate(tree, capped, as_hazard), i)

    def meet_and_react(self) -> None:
        code, terms, count = self.code, self.terms, self.shape.compartments
        risk = self.system.mixing.force_of_infection(terms)

        def chance_of(rule: Rule, source: int, i: Position) -> Value:
            return self._rate(rule.rate, i, not terms.continuous) if rule.rate else risk(rule, source, i)

        chances = self.quotas.in_whole_steps(chance_of) if self.system.quotas and not terms.continuous else chance_of
        for i in terms.each_node():
            change: list[Value | float] = [0.0] * self.shape.totals
            left, leaving = dict[int, Value](), [code.value(0.0)] * count
            for number, rule in enumerate(self.system.rules):
                for source in () if terms.continuous and rule.transition.counted else rule.transition.sources:
                    chance = chances(rule, source, i)
                    # In a discrete step, each transition acts on those whom the earlier ones left.
                    there = left.get(source) or terms.people(source, i)
                    moved = _rounded(there * chance)
                    left[source] = there if terms.continuous else there - moved
                    leaving[source] += chance
                    change[source] -= moved
                    change[count + number] += moved
                    for target, share in rule.targets.items():
                        change[target] += moved * (self._rate(share, i, True) if len(rule.targets) > 1 else 1.0)
            for k in range(count if self.at_once else 0, self.shape.totals):
                self.totals_change[k].add(change[k])
            rows = change if self.flow_by_node else change[:count]
            with code.when(code.flag, IN_FULL) if self.at_once else nullcontext():
                for row, value in enumerate(rows):
                    self.change[terms.nodes * row + i] = value
            if self.at_once:
                self._advance(i, rows)
            if terms.continuous:
                with code.when(code.flag, IN_FULL):
                    for c, rate in enumerate(leaving):
                        moving = terms.mobility(c, i) if self.system.mixing.migrates else 0.0
                        self.fastest.set(maximum(rate + moving, self.fastest.get()))

    def take_counts(self) -> None:
        terms, count = self.terms, self.shape.compartments

        def add(k: int, i: Position, amount: Value) -> None:
            self.totals_change[k].add(amount)
            if k < count or self.flow_by_node:
                self.change[terms.nodes * k + i] = self.change[terms.nodes * k + i] + amount

        for rule in self.quotas.feeders_first():
            flow = self.quotas.in_continuous_time(rule, self.change)
            for i in terms.each_node():
                for source, moved in [(c, _rounded(flow(c, i))) for c in rule.transition.sources]:
                    add(source, i, -moved)
                    add(count + self.system.rules.index(rule), i, moved)
                    for target, share in rule.targets.items():
                        add(target, i, moved * (self._rate(share, i, True) if len(rule.targets) > 1 else 1.0))
            self.fastest.set(maximum(self.fastest.get(), MOPPING_UP))

    def _advance(self, i: Position, rows: list[Value | float]) -> None:
        for row, change in enumerate(rows):
            after = self.state[self.terms.nodes * row + i] + self.advancing * change
            self.state[self.terms.nodes * row + i] = after = where(after < _SMALLEST, 0.0, after)
            if row < self.shape.compartments:
                self.new_totals[row].add(after)

    def see_if_fading(self) -> None:
        code, terms = self.code, self.terms
        with code.when(code.flag, IN_FULL):
            fading = Variable(code, 1.0)
            for i in terms.each_node():
                tested = terms.away(i).equals(0.0)  # a patch with no cases says nothing of those who leave it
                for c in self.system.model.infected:
                    cases, change = terms.people(c, i), self.change[terms.nodes * c + i]
                    fading.set(where((change < 0.0) | (cases.equals(0.0) & change.equals(0.0)), fading.get(), 0.0))
                    tested |= cases > 0.0
                fading.set(where(tested, fading.get(), 0.0))
            code.fields.lanes("fading")[0] = fading.get()

    def finish(self) -> None:
        code, terms, shape = self.code, self.terms, self.shape
        for k, total in enumerate(self.totals_change):
            code.second[k] = total.get()
        if terms.continuous:
            code.fields.lanes("fastest")[0] = self.fastest.get()
            return
        rows = range(shape.totals if self.flow_by_node else shape.compartments)
        for i in () if self.at_once else terms.each_node():
            self._advance(i, [self.change[terms.nodes * row + i] for row in rows])
        for c, total in enumerate(self.new_totals):
            code.first[c] = total.get()
        for k in range(shape.compartments, shape.totals):
            code.first[k] = code.first[k] + self.advancing * self.totals_change[k].get()


def _rounded(product: Value) -> Value:
    """So that exactly as many enter one compartment as leave another."""
    return Value(product.code, product.emitted)
