"""A model's expressions as generated code.

What is fixed for a whole row is worked out by NumPy, as a constant. What depends on node, time or state becomes
instructions, in sections that each run when their inputs change. Every result has a place in one array, `values`:
first the clock, then single values, then those with one for each node.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metasim.batch.batch import Batch
from metasim.batch.bounds import ROUNDING
from metasim.mixing.travel import Travel, make_snapshots
from metasim.model import schedule
from metasim.model.expressions import OPERATIONS, Expr, apply, number, walk
from metasim.model.parameters import CLOCK, DYNAMIC, STEPWISE
from metasim.numerics.codegen import Fields, Function, Module, Position, Variable
from metasim.numerics.elementary import exp, hazard
from metasim.numerics.lanes import LaneArray, Value, floor, maximum, minimum, sqrt, where
from metasim.numerics.links import Links
from metasim.numerics.structs import cell
from metasim.system.clock import SHARES, TIME, VIEW_COUNT
from metasim.system.program import SERIES, Program
from metasim.system.system import System

_LATCHED = frozenset({"start", "held", "other"})
_PASSING = CLOCK | {"low", "high", "slope"}
_VARYING = _LATCHED | _PASSING | STEPWISE | {"column"}
_QUERIES = ("crossed", "may_cross", "retreat", "slip", "too_long", "may_jump")


class Place(NamedTuple):
    number: int  # among the single values, or among those by node
    by_node: bool


class Expressions:
    """Gives out places as they are asked for, and then writes the code that fills them."""

    def __init__(self, system: System) -> None:
        self.system, self.compartments = system, len(system.model.compartments)
        self.switches = schedule.Switches(system.rates()) if system.continuous and not system.stochastic else None
        self.loose: Expr | None = None  # set by an engine that asks for the rates' bounds
        self.places: dict[str, tuple[Expr, Place]] = {}
        self.counts = {False: VIEW_COUNT * (SHARES + 2 * self.compartments), True: 0}
        self.cuts = [self.place(self.held(tree)).number for tree in system.wiring.surviving]
        self.snapshot = self.place(system.wiring.snapshots.number).number if system.wiring.snapshots else -1
        self.avoidance = self.rate(system.avoidance, capped=False) if system.avoidance else None

    def _section_of(self, tree: Expr) -> str:
        if self.system.stochastic and tree.kinds & {"low", "high"}:
            return "bounds"
        if tree.kinds & _PASSING or (tree.kinds & STEPWISE and not self.switches):
            return "rates"
        return "positions" if tree.kinds & (_LATCHED | STEPWISE) else "fixed"

    def held(self, tree: Expr) -> Expr:
        return self.switches.held(tree) if self.switches else tree

    def place(self, tree: Expr) -> Place:
        if tree.op in CLOCK or tree.op in schedule.VIEWS:
            view = 0 if tree.op in CLOCK else 1 + schedule.VIEWS.index(tree.op)
            reading, c = tree.value if view else (tree.op, tree.value)
            at = TIME if reading == "time" else SHARES + c + self.compartments * (reading == "previous")
            return Place(view * (SHARES + 2 * self.compartments) + at, False)
        if tree.key not in self.places:
            by_node = "column" in tree.kinds
            self.places[tree.key] = tree, Place(self.counts[by_node], by_node)
            self.counts[by_node] += 1
        return self.places[tree.key][1]

    def rate(self, tree: Expr, capped: bool, as_hazard: bool = False) -> Place:
        """Rounding may leave a rate or chance just outside its range, so it is clipped. NaN becomes 0: the ODE may
        meet one beyond a switch, in a step that it then cuts short."""
        tree = self.held(tree)
        tree = apply("where", apply("less", number(0), tree), tree, number(0))
        tree = apply("min", tree, number(1)) if capped else tree
        return self.place(apply("hazard", tree) if as_hazard else tree)

    def at(self, place: Place, nodes: int) -> tuple[int, int]:
        """Node i's value is values[at + i · stride]. This holds once the code has been written."""
        return (self.counts[False] + place.number * nodes, 1) if place.by_node else (place.number, 0)

    def read(self, program: Fields, place: Place, i: Position, fixed: bool = True) -> Value:
        return program.lanes("values", fixed)[self._position(program, place, i)]

    def _position(self, program: Fields, place: Place, i: Position) -> Position:
        if not place.by_node:
            return place.number
        return program.integer("by_node_at") + program.integer("nodes") * place.number + i

    def write(self, module: Module) -> None:
        """No place may be asked for after this. A section gives places to what it reads of the later ones here."""
        system, switches = self.system, self.switches
        queries = {"may_jump": None if system.stochastic else schedule.may_jump(system.trees())}
        queries |= {name: getattr(switches, name)() for name in _QUERIES[:-1] if switches}
        for name, tree in queries.items():
            if tree:
                with module.function(name, Program) as code:
                    total = Variable(code, 0.0)
                    self._section(code, "rates", [], [(tree, total.add)])
                    code.fields.lanes("answer")[0] = total.get()
        if self.loose:
            with module.function("bounds", Program) as code:
                total = Variable(code, 0.0)
                self._section(code, "bounds", self._computed("bounds"), [(self.loose, total.add)])
                code.fields.lanes("answer")[0] = total.get()
        if system.switches:
            with module.function("tests", Program) as code:
                self._tests(code)
        if system.is_dynamic:
            with module.function("rates", Program) as code:
                self._rates(code, self._computed("rates"))
        if system.is_dynamic and self.loose:
            with module.function("rates_of_node", Program) as code:
                self._rates(code, self._computed("rates"), code.flag)
        next_time = switches.next_time() if switches else None
        if next_time or self._computed("positions"):
            with module.function("positions", Program) as code:
                first = Variable(code, np.inf)
                uses = [(next_time, lambda time: first.set(minimum(time, first.get())))] if next_time else []
                self._section(code, "positions", self._computed("positions"), uses)
                code.fields.lanes("next_time")[0] = first.get()
        if self._computed("fixed"):
            with module.function("fixed", Program) as code:
                self._section(code, "fixed", self._computed("fixed"), [])

    def _computed(self, section: str) -> list[Expr]:
        trees = (tree for tree, _ in self.places.values())
        return [
            tree
            for tree in trees
            if tree.op in OPERATIONS and tree.kinds & _VARYING and self._section_of(tree) == section
        ]

    def _tests(self, code: Function) -> None:
        found, due = list[Value](), code.fields.lanes("due")[0] > 0.0
        self._section(code, "tests", [], [(switch.tested(), found.append) for switch in self.system.switches])
        for switch, position in zip(self.system.switches, found, strict=True):
            values, at = code.fields.lanes("values"), self.place(switch.leaf()).number
            values[at] = where(due, position, values[at])

    def _rates(self, code: Function, trees: list[Expr], node: Position | None = None) -> None:
        fault, value, slack = Variable(code, -1.0), Variable(code, 0.0), code.fields.lanes("slack")[0]

        def check(index: int, largest: float) -> Callable[[Value], None]:
            def use(x: Value) -> None:
                first = ~((x >= -slack) & (x <= slack + largest)) & (fault.get() < 0.0)
                fault.set(where(first, index, fault.get()))
                value.set(where(first, x, value.get()))

            return use

        checks = [(self.held(bound.tree), check(k, bound.largest)) for k, bound in enumerate(self.system.checked)]
        self._section(code, "rates", trees, checks, node)
        code.fields.lanes("fault")[0], code.fields.lanes("faulty_value")[0] = fault.get(), value.get()

    def _section(
        self,
        code: Function,
        section: str,
        stored: list[Expr],
        uses: list[tuple[Expr, Callable[[Value], None]]],
        only: Position | None = None,
    ) -> None:
        """Work out some trees and store them, and hand the value of others to a function: once, or for each node."""
        program, known = code.fields, dict[str, Value]()

        def computed_here(node: Expr) -> bool:
            own = node.kinds & DYNAMIC if section == "tests" else self._section_of(node) == section
            return node.op in OPERATIONS and bool(node.kinds & _VARYING and own)

        def work_out(by_node: bool, i: Position) -> None:
            for node in order:
                if ("column" in node.kinds) != by_node:
                    continue
                if computed_here(node):
                    known[node.key] = _operate(code, node, [known[arg.key] for arg in node.args])
                else:
                    known[node.key] = self.read(program, self.place(node), i, fixed=False)
            for tree in (tree for tree in stored if ("column" in tree.kinds) == by_node):
                program.lanes("values")[self._position(program, self.place(tree), i)] = known[tree.key]
            for tree, use in uses:
                if ("column" in tree.kinds) == by_node:
                    use(known[tree.key])

        order = list(walk([*stored, *(tree for tree, _ in uses)], computed_here))
        work_out(False, 0)
        if any("column" in node.kinds for node in order):
            for i in code.loop(0, program.integer("nodes")) if only is None else [only]:
                work_out(True, i)

    def _constants(self) -> list[tuple[Expr, Place]]:
        return [(tree, place) for tree, place in self.places.values() if not tree.kinds & _VARYING]

    def _leaves(self, op: str) -> list[tuple[Expr, Place]]:
        return [(tree, place) for tree, place in self.places.values() if tree.op == op]

    def constants(self, batch: Batch) -> np.ndarray:
        """[row, constant]. A choice is one for each node."""
        constants = np.empty((len(batch), len(self._constants())))
        for column, (tree, _) in enumerate(self._constants()):
            constants[:, column] = tree.value if tree.op == "number" else self.system.scope.by_row(tree, batch)
        choices = [self.system.scope.value(tree, batch) for tree, _ in self._leaves("choice")]
        return np.hstack([constants, *choices]) if choices else constants

    @cached_property
    def _series_values(self) -> np.ndarray:
        return np.concatenate([np.zeros(1), *(tree.value.values.ravel() for tree, _ in self._leaves("series"))])

    def _series(self, nodes: int) -> np.ndarray:
        rows, first = [], 1
        for tree, place in self._leaves("series"):
            rows.append((self.at(place, nodes)[0], first, *tree.value.values.shape, tree.value.repeats))
            first += tree.value.values.size
        return np.array(rows, SERIES)

    def program(self, addresses: dict[str, int], width: int, nodes: np.ndarray) -> Program:
        """With work space of its own, for these nodes of the network."""
        values = LaneArray(self.counts[False] + self.counts[True] * len(nodes), width)
        for tree, place in self.places.values():
            if tree.op == "column":
                at = self.at(place, len(nodes))[0]
                values[at : at + len(nodes)] = self.system.nodes.columns[tree.value][nodes, None]
        constants_at = [place.number for _, place in self._constants()]
        for _, place in self._leaves("choice"):
            constants_at += range(at := self.at(place, len(nodes))[0], at + len(nodes))
        series = self._series(len(nodes))
        return Program(
            values=values,
            nodes=len(nodes),
            by_node_at=self.counts[False],
            constants_at=np.array(constants_at, np.int64),
            stepwise=bool(len(series) or self.system.switches),
            series=series,
            series_values=self._series_values,
            place=nodes % self.system.nodes.places if len(series) else nodes[:0],
            day=cell(0.0, width),
            due=cell(0.0, width),
            dynamic=self.system.is_dynamic,
            **{
                name: addresses.get(name, 0)
                for name in ("fixed", "tests", "positions", "rates", "rates_of_node", "bounds", *_QUERIES)
            },
            answer=cell(0.0, width),
            next_time=cell(np.inf, width),
            slack=cell(ROUNDING, width),
            fault=cell(-1.0, width),
            faulty_value=cell(0.0, width),
        )

    def travel(self, links: Links, cut_by: np.ndarray, width: int) -> Travel:
        given = LaneArray(len(links.out_node) if links.own_weights else 0, width)
        away, (at, stride) = (
            LaneArray(links.nodes, width),
            self.at(self.avoidance, links.nodes) if self.avoidance else (-1, 0),
        )
        if not links.own_weights and not self.system.mixing.of_people:
            away[:] = np.minimum(links.matrix(links.out_weight).sum(axis=1), 1.0)[:, None]
        return Travel(
            links=links,
            given=given,
            weights=LaneArray(len(given), width) if self.cuts or self.avoidance or self.snapshot >= 0 else given,
            snapshots=make_snapshots(self.system.wiring.snapshots, self.snapshot, len(given), width),
            away=away,
            cut_by=cut_by,
            cuts=np.array(self.cuts, np.int64),
            surviving=LaneArray(len(self.cuts), width),
            avoidance_at=at,
            avoidance_stride=stride,
            fear=LaneArray(links.nodes * bool(self.avoidance), width),
            appeal=LaneArray(links.nodes * bool(self.avoidance), width),
        )


def _operate(code: Function, node: Expr, arguments: list[Value]) -> Value:
    """Nothing is fused here, so a comparison falls the same way as in NumPy."""
    x, y = arguments[0], arguments[-1]
    match node.op:
        case "add" | "subtract" | "multiply" | "divide":
            return x.emit("f" + node.op[:3], y)
        case "less" | "at_most":
            return where(x < y if node.op == "less" else x <= y, 1.0, 0.0)
        case "equal" | "unequal":
            return where(x.equals(y), node.op == "equal", node.op == "unequal")
        case "min" | "max":
            return where(x.equals(x), (minimum if node.op == "min" else maximum)(x, y), x)
        case "where":
            return where(x.equals(0.0), y, arguments[1])
        case "exp":
            return where(x <= 709.0, exp(x), x + np.inf)
        case "power" if node.args[1].key == number(2).key:
            return x.emit("fmul", x)
        case "power" | "log" | "sin" | "cos":
            return code.lane_by_lane(node.op[:3], *arguments)
    return {"abs": abs, "sqrt": sqrt, "floor": floor, "hazard": hazard}[node.op](x)
