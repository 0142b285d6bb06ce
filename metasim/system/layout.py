"""From a System's expressions to the tables that the kernels read."""

from __future__ import annotations

import numpy as np

from metasim.batch import shortcuts
from metasim.batch.batch import Points
from metasim.errors import InputError
from metasim.mixing import rules as tables
from metasim.mixing.rules import FIXED, POSITIONS, RATES, SHARES, TIME, Jobs, Mixer, Program, Rules
from metasim.model import schedule
from metasim.model.expressions import Expr, apply, number, walk
from metasim.model.parameters import DYNAMIC
from metasim.numerics.lanes import LaneArray
from metasim.system.clock import VIEW_COUNT
from metasim.system.program import OPERATIONS
from metasim.system.system import Rule, System
from metasim.system.traits import Traits

Reference = tuple[int, int]  # at, stride
_KINDS = {
    "well_mixed": tables.WELL_MIXED, "contacts": tables.CONTACTS, "degree_classes": tables.DEGREE_CLASSES,
    "commuting": tables.COMMUTING, "diffusion": tables.DIFFUSION,
}  # fmt: skip
_LATCHED = frozenset({"start", "held", "other"})
_PASSING = DYNAMIC | {"low", "high", "slope"}
_VARYING = _LATCHED | _PASSING | {"column"}


class Layout:
    """Gives every expression a place in `values`.

    What is fixed for a whole job is worked out by NumPy, as a constant. Only what depends on node, time or
    state becomes instructions, and equal subexpressions are worked out once in each section.
    """

    def __init__(self, system: System) -> None:
        self.system, self.nodes, self.traits = system, len(system.nodes.people), Traits(system)
        self.compartments = len(system.model.compartments)
        self.checked = [bound for bound in system.bounds if bound.tree.kinds & DYNAMIC]
        self.switches = switches = schedule.Switches(system.trees()) if system.continuous else None
        self._wanted = {tables.MAY_JUMP: None if system.stochastic else schedule.may_jump(system.trees())}
        if switches:
            self._wanted |= {
                tables.NEXT_TIME: switches.next_time(),
                tables.CROSSED: switches.crossed(),
                tables.MAY_CROSS: switches.may_cross(),
                tables.RETREAT: switches.retreat(),
                tables.TOO_LONG: switches.too_long(),
            }
        # The constants lie together, so a first pass finds them.
        self.constants: list[Expr] = []
        self._lay_out()
        self._lay_out()

    def _lay_out(self) -> None:
        system, constants_at = self.system, VIEW_COUNT * (SHARES + 2 * self.compartments)
        self.size = constants_at + len(self.constants)
        self._known = {(FIXED, tree.key): (constants_at + index, 0) for index, tree in enumerate(self.constants)}
        self._code: list[list[list[int]]] = [[] for _ in range(tables.SECTIONS)]
        self.columns: dict[str, int] = {}
        self.rules = self._rules()
        cuts = [self._place(self._held(tree))[0] for tree in system.wiring.surviving]
        avoidance = self._place(_not_negative(self._held(system.avoidance))) if system.avoidance else (-1, 0)
        checks = [(*self._place(self._held(bound.tree)), bound.largest) for bound in self.checked]
        sections = np.zeros((tables.SECTIONS, 4), np.int64)
        for section, tree in self._wanted.items():
            if tree:
                at, stride = self._place(tree, section)
                sections[section, 2:] = at, self.nodes if stride else 1
        sections[:, 1] = np.cumsum([len(rows) for rows in self._code])
        sections[1:, 0] = sections[:-1, 1]
        self.program = Program(
            code=_table([row for rows in self._code for row in rows], 9),
            sections=sections,
            checks=np.array([(at, self.nodes if stride else 1, top) for at, stride, top in checks], float).reshape(
                -1, 3
            ),
            constants_at=constants_at,
            dynamic=any(tree.kinds & DYNAMIC for tree in system.trees()),
        )
        self._travel = (system.wiring.varies or bool(cuts) or avoidance[0] >= 0, cuts, avoidance)

    def _held(self, tree: Expr) -> Expr:
        return self.switches.held(tree) if self.switches else tree

    def _room(self, count: int) -> int:
        self.size += count
        return self.size - count

    def _place(self, tree: Expr, section: int = RATES) -> Reference:
        for node in walk([tree]):
            if node.kinds & _VARYING:
                self._reference(node, section)
        return self._reference(tree, section)

    def _reference(self, node: Expr, section: int) -> Reference:
        section = section if node.kinds & _PASSING else POSITIONS if node.kinds & _LATCHED else FIXED
        if (section, node.key) not in self._known:
            self._known[section, node.key] = self._new_place(node, section)
        return self._known[section, node.key]

    def _new_place(self, tree: Expr, section: int) -> Reference:
        if not tree.kinds & _VARYING:
            self.constants.append(tree)
            return 0, 0
        if tree.op in DYNAMIC or tree.op in schedule.VIEWS:
            view = 0 if tree.op in DYNAMIC else 1 + schedule.VIEWS.index(tree.op)
            kind, c = tree.value if view else (tree.op, tree.value)
            at = TIME if kind == "time" else SHARES + c + self.compartments * (kind == "previous")
            return view * (SHARES + 2 * self.compartments) + at, 0
        if tree.op == "column":
            self.columns[tree.value] = self._room(self.nodes)
            return self.columns[tree.value], 1
        arguments = [part for arg in tree.args for part in self._reference(arg, section)] + [0, 0] * (
            3 - len(tree.args)
        )
        count = self.nodes if "column" in tree.kinds else 1
        at = self._room(count)
        self._code[section].append([OPERATIONS.index(tree.op), at, count, *arguments])
        return at, int("column" in tree.kinds)

    def _chance(self, tree: Expr, as_hazard: bool = False, capped: bool | None = None) -> Reference:
        """Rounding may leave a value just outside its range, so it is clipped. By default, a chance is capped at 1."""
        tree = _not_negative(self._held(tree))
        tree = apply("min", tree, number(1)) if (not self.system.continuous if capped is None else capped) else tree
        return self._place(apply("hazard", tree) if as_hazard else tree)

    def _rules(self) -> Rules:
        system, mixing = self.system, self.system.model.mixing
        commuting, person_by_person = mixing.kind == "commuting", system.stochastic and mixing.of_people
        # (1 − w)^I is exp(−I · hazard). The Markov chain for commuters takes its logarithm by group instead.
        repeated = system.wiring.repeats_contacts and not system.continuous
        hazards = (
            person_by_person
            or repeated
            or (mixing.density and not system.continuous and (system.stochastic or not commuting))
        )
        via: list[list[int]] = []
        channels: list[list[int]] = []
        branches: list[list[int]] = []
        exits: list[list[int]] = []
        for index, rule in enumerate(system.rules):
            channel = len(channels) if rule.via else -1
            if rule.rate:
                chance = self._chance(rule.rate, person_by_person)
            else:
                chance = (0 if person_by_person else self._room(self.nodes), 1)
                channels.append([len(via), len(via) + len(rule.via), chance[0]])
                via += [[c, *self._chance(tree, hazards, system.via_is_chance)] for c, tree in rule.via.items()]
            varies = any(tree and tree.kinds & DYNAMIC for tree in (rule.rate, *rule.via.values()))
            for source in rule.transition.sources:
                at, stride = (self._room(self.nodes), 1) if commuting and rule.via else chance
                rivals = not system.continuous and len(contacts_from(system.rules, source)) > 1
                exits.append([source, index, at, stride, channel, 0, 0, varies, rivals, 0])
        exits.sort(key=lambda row: row[tables.SOURCE])
        changing = np.zeros(self.compartments, bool)
        for row in exits:
            row[tables.FIRST_TERM], changing[row[tables.SOURCE]] = not changing[row[tables.SOURCE]], True
            row[tables.FIRST_BRANCH] = len(branches)
            for c, share in system.rules[row[tables.TRANSITION]].targets.items():
                branches.append([c, *self._chance(share, capped=True), not changing[c]])
                changing[c] = True
            row[tables.END_BRANCH] = len(branches)
        same_mobility = len({tree.key for tree in system.mobility}) == 1 and not system.mobility[0].kinds & DYNAMIC
        fixed_presence = ((commuting and same_mobility) or mixing.kind == "well_mixed") and shortcuts.allowed(
            "presence"
        )
        everyone = not mixing.of_people and (not fixed_presence or bool(system.avoidance or system.wiring.surviving))
        model = system.model
        strain = np.full(self.compartments, -1)
        for index, members in enumerate(model.strains):
            strain[list(members)] = index
        return Rules(
            kind=_KINDS[mixing.kind],
            continuous=system.continuous,
            density=mixing.density,
            nodes=self.nodes,
            compartments=self.compartments,
            transitions=len(system.rules),
            infected=np.isin(np.arange(self.compartments), system.model.infected),
            strains=len(model.strains),
            strain=strain,
            imported=np.array([bool(members & model.imported) for members in model.strains], bool),
            open_to_infection=np.isin(np.arange(self.compartments), list(model.open_to_infection)),
            exits=_table(exits, 10),
            branches=_table(branches, 4),
            channels=_table(channels, 3),
            via=_table(via, 3),
            mobility=_table([list(self._chance(tree, capped=commuting or None)) for tree in system.mobility], 2),
            changing=changing,
            influential=np.isin(np.arange(self.compartments), [row[0] for row in exits + via]) | everyone,
            repeated_contacts=repeated,
            fixed_presence=fixed_presence,
        )

    def links(self) -> tables.Links:
        return self.system.wiring.links(*self._travel)

    def mixer(self, links: tables.Links, width: int, nodes: np.ndarray | None = None) -> Mixer:
        """`nodes` are those that the links are restricted to, if they are."""
        values = LaneArray(self.size, width)
        order = np.arange(self.nodes)
        if nodes is not None:  # the others follow, since expressions are worked out and checked for every node
            order = np.append(nodes, np.setdiff1d(order, nodes))
        for name, at in self.columns.items():
            values[at : at + self.nodes] = self.system.nodes.columns[name][order, None]
        given = LaneArray(len(links.out_node) if links.own_weights else 0, width)
        altered = len(links.cuts) or links.avoidance[0] >= 0
        weights = LaneArray(len(given), width) if altered else given
        return Mixer(
            values,
            given,
            weights,
            LaneArray(len(links.cuts), width),
            LaneArray(1, width),
            *(LaneArray(len(links.people), width) for _ in range(8)),
        )

    def jobs(self, points: Points, realizations: np.ndarray) -> Jobs:
        system = self.system
        constants = np.empty((points.count, len(self.constants)))
        for index, tree in enumerate(self.constants):
            constants[:, index] = system.scope.by_point(tree, points)
        starts = system.starts.states(system.scope, points, realizations)
        return Jobs(constants, self.traits(points), starts, system.wiring.weights(system.scope, points, realizations))

    def fault(self, fault: np.ndarray, points: Points) -> InputError:
        job, check, time, value = fault
        when = f"{points.describe(int(job))} when t = {time:.6g}"
        if check >= 0:
            return self.checked[int(check)].error(self.system.setup.parameters, value, when)
        cause = f"the equations are too stiff{when}: they need over 1,000 steps a day"
        return InputError(
            self.system.setup.place, cause, "lower the fastest rate, or smooth a rate that jumps with the state"
        )


def contacts_from(rules: list[Rule], compartment: int) -> list[Rule]:
    return [rule for rule in rules if rule.via and compartment in rule.transition.sources]


def _not_negative(tree: Expr) -> Expr:
    """NaN becomes 0 too. The ODE may meet one beyond a switch, in a step that it then cuts short."""
    return apply("where", apply("less", number(0), tree), tree, number(0))


def _table(rows: list[list[int]], columns: int) -> np.ndarray:
    return np.array(rows, np.int64).reshape(-1, columns)
