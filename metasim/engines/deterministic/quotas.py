"""The equations of a transition with a count: so many people a step or day, fewer when they run out."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from metasim.mixing.rules import Pools, Rule, Shape
from metasim.mixing.terms import NOBODY, Terms
from metasim.model.expressions import Expr
from metasim.numerics.codegen import Array, Position, Variable
from metasim.numerics.lanes import Value, maximum, minimum, where
from metasim.system.system import System

MOPPING_UP = 0.1  # the rate at which the last remains of a pool are taken, or what was overshot is given back
_RUN_OUT = 1e-10  # the share of all people under which a pool has run out
_NEARLY = 0.004  # and the days of its count under which it nearly has
Chance = Callable[[Rule, int, Position], Value]


class Quotas:
    def __init__(self, terms: Terms, system: System, value: Callable[[Expr, Position], Value]) -> None:
        self.terms, self.system, self.value = terms, system, value
        self.rules = [rule for rule in system.rules if rule.transition.counted]
        self.pools = terms.fields.struct("shape", Shape).struct("pools", Pools)

    def _entry(self, table: str, rule: Rule, k: Position) -> Position:
        return self.pools.indices(table)(k + self.rules.index(rule) * self.terms.shape.nodes)

    def _each_pool(self, rule: Rule) -> Iterator[Position]:
        return self.terms.code.loop(0, int(self.terms.shape.pools.sizes[self.rules.index(rule)]))

    def _by_pool(self, rule: Rule, amount: Callable[[int, Position], Value]) -> Array:
        terms, total = self.terms, self.terms.by_node()
        for pool in self._each_pool(rule):
            total[pool] = 0.0
        for i in terms.each_node():
            pool = self._entry("of_node", rule, i)
            total[pool] = total[pool] + terms.sum(amount(c, i) for c in rule.transition.sources)
        return total

    def _share_out(self, rule: Rule, serve: Callable[[Position, Value], Value]) -> None:
        """`serve` is given each pool in turn with what is left of its count, and says how much it takes."""
        assert rule.rate is not None
        left, first = Variable(self.terms.code, 0.0), self.rules.index(rule) * self.terms.shape.nodes
        for pool in self._each_pool(rule):
            opens = self.pools.numbers("opens")(pool + first) > 0.0
            own = where(opens, self.value(rule.rate, self._entry("node", rule, pool)), left.get())
            left.set(maximum(own - serve(pool, own), 0.0))

    def in_whole_steps(self, plain: Chance) -> Chance:
        """Every transition's chance. That of a count is of the people whom the earlier transitions leave."""
        terms, rules = self.terms, self.system.rules
        risks = {(rule, c): terms.by_node() for rule in terms.contacts for c in rule.transition.sources}
        for i in terms.each_node():
            for (rule, source), risk in risks.items():
                risk[i] = plain(rule, source, i)
        by_pool: dict[Rule, Array] = {}

        def chance(rule: Rule, source: int, i: Position) -> Value:
            if rule in by_pool:
                return by_pool[rule][self._entry("of_node", rule, i)]
            return risks[rule, source][i] if rule.via else plain(rule, source, i)

        def left(source: int, i: Position) -> Value:
            earlier = [other for other in rules[: rules.index(rule)] if source in other.transition.sources]
            people = terms.people(source, i)
            for other in earlier:
                people = people - people * chance(other, source, i)
            return people

        def serve(pool: Position, count: Value) -> Value:
            waiting = by_pool[rule][pool]
            by_pool[rule][pool] = minimum(count / maximum(waiting, NOBODY), 1.0)
            return waiting

        for rule in self.rules:
            by_pool[rule] = self._by_pool(rule, left)
            self._share_out(rule, serve)
        return chance

    def feeders_first(self) -> list[Rule]:
        """In the model's order, but each after those that lead into its sources."""
        waiting, ordered = list(self.rules), []
        while waiting:
            fed = {
                rule
                for rule in waiting
                for o in waiting
                if o is not rule and o.targets.keys() & set(rule.transition.sources)
            }
            ordered.append(next((rule for rule in waiting if rule not in fed), waiting[0]))
            waiting.remove(ordered[-1])
        return ordered

    def in_continuous_time(self, rule: Rule, change: Array) -> Callable[[int, Position], Value]:
        """The people a day that it takes from a compartment of a node. A pool that has nearly run out first gives
        up those who come into it by the rest of the `change`. So it stays empty, and nothing turns stiff."""
        terms, turn = self.terms, (1 + self.feeders_first().index(rule)) / (1 + len(self.rules))
        rounding = turn * MOPPING_UP * _RUN_OUT * terms.shape.people  # more than an earlier count leaves

        def coming(c: int, i: Position) -> Value:
            return change[terms.nodes * c + i] + terms.people(c, i) * MOPPING_UP

        per_person, of_comers = self._by_pool(rule, terms.people), self._by_pool(rule, coming)

        def serve(pool: Position, count: Value) -> Value:
            people, comers = per_person[pool], of_comers[pool]
            lasts = people > _RUN_OUT * terms.shape.people
            beyond_rounding = comers - minimum(maximum(comers, -rounding), rounding)
            first = minimum(where(lasts, maximum(comers, 0.0), beyond_rounding), count)
            first = where((people > count * _NEARLY) & lasts | (count <= 0.0), 0.0, first)
            per_person[pool] = where(lasts, (count - first) / people, 0.0)
            of_comers[pool] = where(first.equals(0.0), 0.0, first / comers)
            return where(lasts, count, first)

        self._share_out(rule, serve)

        def flow(c: int, i: Position) -> Value:
            pool = self._entry("of_node", rule, i)
            return terms.people(c, i) * per_person[pool] + coming(c, i) * of_comers[pool]

        return flow
