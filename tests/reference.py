"""Plain, slow implementations that judge the kernels. They share no code with the package.

A model here is a dict as in a model file. Its expressions are run as Python.
"""

import ast
from functools import cache, reduce

import numpy as np
from scipy.integrate import solve_ivp


def normalised(flows):
    out = flows.sum(axis=1, keepdims=True)
    return np.where(out > 0, flows / np.where(out > 0, out, 1), np.eye(len(flows)))


def residence(shares, mobility):
    return (1 - mobility) * np.eye(len(shares)) + mobility * shares


def thesis_sis(flows, people, lam, p, alpha, steps, start=0.01, beta=0.0, mu=0.25):
    """Viguera Diez's eqs. 5 to 9 and 18, pair by pair. Returns each patch's share of infected."""
    shares, rho = normalised(flows), np.full(len(people), start)
    for _ in range(steps):
        fear = np.where(shares > 0, beta * rho * people, np.inf)
        bent = normalised(shares * np.exp(fear.min(axis=1, keepdims=True) - fear))
        ill = (rho * people)[:, None] * residence(bent, alpha * p)
        everyone = ill + ((1 - rho) * people)[:, None] * residence(bent, p)
        risk = -np.expm1((everyone * np.log1p(-lam * ill / np.where(everyone > 0, everyone, 1))).sum(axis=0))
        rho = (1 - mu) * rho + (1 - rho) * (residence(bent, p) @ risk)
    return rho


def thesis_matrix(flows, people, p, alpha):
    """Eq. 17."""
    shares = normalised(flows)
    return residence(shares, p) @ residence(shares, alpha * p).T @ np.diag(people)


class _Elementwise(ast.NodeTransformer):
    """`and`, `or` and comparisons, on arrays."""

    def _call(self, name, parts):
        return ast.Call(ast.Name(name, ast.Load()), parts, [])

    def visit_BoolOp(self, node):
        return self._call("every" if isinstance(node.op, ast.And) else "some", list(map(self.visit, node.values)))

    def visit_Compare(self, node):
        sides = list(map(self.visit, [node.left, *node.comparators]))
        return self._call(
            "every", [ast.Compare(a, [op], [b]) for a, op, b in zip(sides, node.ops, sides[1:], strict=False)]
        )


@cache
def _compiled(text):
    return compile(ast.fix_missing_locations(_Elementwise().visit(ast.parse(text, mode="eval"))), "", "eval")


FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "abs", "where", "pi")}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum}
FUNCTIONS |= {
    "every": lambda *tests: 1.0 * reduce(np.logical_and, tests),
    "some": lambda *tests: 1.0 * reduce(np.logical_or, tests),
}


class Sliding(Exception):
    """The solution chatters on a switch, so a solver with error control makes no headway."""


class Plain:
    """Any model on any mixing, with dense matrices and loops. States are [compartment, node].

    `open_links` is 0 where a link is closed. Each of `cuts` is (nodes, share, start, stop, within). `infected` names
    the compartments that travellers avoid. Under `degree_classes`, `flows` holds each class's degree.
    """

    def __init__(self, model, flows, people, *, columns=None, open_links=1.0, cuts=(), infected=()):
        self.names, self.mixing, self.people = model["compartments"], model["mixing"], np.asarray(people, float)
        self.kind, self.density = self.mixing["kind"], self.mixing.get("scaling") == "density"
        self.links = flows if self.kind in ("contacts", "degree_classes") else normalised(flows)
        self.open_links, self.cuts, self.infected = open_links, cuts, [self.names.index(c) for c in infected]
        self.known = (
            FUNCTIONS | model.get("parameters", {}) | (columns or {}) | {c: k for k, c in enumerate(self.names)}
        )
        self.transitions = list(model["transitions"].values())
        self.start = np.zeros((len(self.names), len(people)))
        for c, given in model["initial"].items():
            if isinstance(given, dict):
                self.start[self.names.index(c), int(given["at"])] = given["count"]
        free = self.people - self.start.sum(axis=0)
        for c, given in model["initial"].items():
            if not isinstance(given, dict):
                self.start[self.names.index(c)] = np.minimum(self._value(given, self.known) * self.people, free)
        self.start[0] = self.people - self.start.sum(axis=0)

    def _value(self, formula, scope):
        return eval(_compiled(formula), scope) if isinstance(formula, str) else formula

    def _scope(self, t, shares, before):
        """Shares have the compartment first."""
        reading = {"share": lambda *cs: sum(shares[c] for c in cs), "previous": lambda *cs: sum(before[c] for c in cs)}
        return self.known | reading | {"t": t}

    def _each(self, given, scope, shape):
        """[compartment, *shape]"""
        values = np.zeros((len(self.names), *shape))
        for k, c in enumerate(self.names):
            if not isinstance(given, dict) or c in given:
                values[k] = self._value(given[c] if isinstance(given, dict) else given, scope)
        return values

    def _parts(self, spec):
        sources = [spec["from"]] if isinstance(spec["from"], str) else spec["from"]
        return [self.names.index(c) for c in sources], {spec["to"]: 1.0} if isinstance(spec["to"], str) else spec["to"]

    def _links(self, scope, cases):
        """[..., home, place], after closures, travel cuts and avoidance. `cases` is [..., node]."""
        links, unit = self.links * self.open_links, np.eye(len(self.people))
        for nodes, share, start, stop, within in self.cuts:
            chosen = np.isin(np.arange(len(self.people)), nodes)
            reached = chosen[:, None] | chosen if within else chosen[:, None] != chosen
            links = links * (1 - share * reached * (start <= scope["t"] < stop))
        if self.kind in ("contacts", "degree_classes"):
            return links
        links = links * (1 - unit)
        links = links + unit * np.maximum(1 - links.sum(axis=1), 0)
        if "avoidance" in self.mixing:
            fear = self._value(self.mixing["avoidance"], scope) * cases / self.people.mean()
            links = links * np.exp(-fear)[..., None, :]
            links = links / links.sum(axis=-1, keepdims=True)
        return links

    def _risk(self, via, x, there, links, continuous):
        """In each place. `there` is [compartment, home, place]."""
        if self.kind == "degree_classes":
            per_link = (via * x).sum(axis=0) @ links / (self.people @ links)
            return links * per_link if continuous else 1 - (1 - per_link) ** links
        if self.kind == "contacts" and continuous:
            return links.T @ (via * x).sum(axis=0)
        if self.kind == "contacts":
            return 1 - (1 - (x[:, :, None] * (1 - (1 - via[:, :, None]) ** links)).sum(axis=0)).prod(axis=0)
        shed, crowd = (via[:, :, None] * there).sum(axis=0), there.sum(axis=0)
        load = shed.sum(axis=0) / (1 if self.density else np.maximum(crowd.sum(axis=0), 1e-300))
        if continuous:
            return load
        if not self.density:
            return 1 - np.exp(-load)
        if self.kind == "commuting":
            return -np.expm1((crowd * np.log1p(-np.minimum(shed / np.maximum(crowd, 1e-300), 1 - 1e-16))).sum(axis=0))
        return 1 - ((1 - via) ** x).prod(axis=0)

    def change(self, x, continuous, t=0.0, before=None):
        """And the people who take each transition."""
        shares, nodes = x.sum(axis=1) / self.people.sum(), x.shape[1:]
        scope, unit = self._scope(t, shares, shares if before is None else before), np.eye(x.shape[1])
        links, mobility = (
            self._links(scope, x[self.infected].sum(axis=0)),
            self._each(self.mixing.get("mobility", 0), scope, nodes),
        )
        moving = mobility[:, :, None]
        there = x[:, :, None] * ((1 - moving) * unit + moving * links if self.kind == "commuting" else unit)
        left, change, flows = there.copy(), np.zeros_like(x), []
        for spec in self.transitions:
            sources, targets = self._parts(spec)
            if "rate" in spec:
                moved = left[sources] * np.reshape(self._value(spec["rate"], scope), (-1, 1))
            else:
                moved = left[sources] * self._risk(self._each(spec["via"], scope, nodes), x, there, links, continuous)
            if not continuous:
                left[sources] = np.maximum(left[sources] - moved, 0)
            change[sources] -= moved.sum(axis=2)
            change += self._each(targets, scope, nodes) * moved.sum(axis=(0, 2))
            flows.append(moved.sum())
        if self.kind == "diffusion":
            leaving = mobility * (x if continuous else x + change)
            change += leaving @ links - leaving
        return change, np.array(flows)

    def markov(self, steps):
        """Shares by time and compartment, and flows. The states are left in `states`."""
        self.states, flows, people = [self.start], 0, self.people.sum()
        for t in range(steps):
            change, moved = self.change(self.states[t], False, t, self.states[max(t - 1, 0)].sum(axis=1) / people)
            self.states.append(np.maximum(self.states[t] + change, 0))
            flows = flows + moved
        return np.sum(self.states, axis=2) / people, flows / people

    def ode(self, days, longest=0.25, patience=20_000):
        """A day at a time, so that `previous` can read the day before. The error control finds the switches."""
        shape, people, calls = self.start.shape, self.people.sum(), [0]
        self.states, yesterday = [self.start], lambda _: self.start

        def slope(t, y):
            calls[0] += 1
            if calls[0] > patience:
                raise Sliding
            before = yesterday(t - 1).reshape(shape).sum(axis=1) / people
            return self.change(y.reshape(shape), True, t, before)[0].ravel()

        for day in range(days):
            calls[0] = 0
            tight = {"rtol": 1e-9, "atol": 1e-12 * people / self.start.size, "max_step": longest, "dense_output": True}
            solution = solve_ivp(slope, (day, day + 1), self.states[-1].ravel(), **tight)
            if not solution.success:
                raise Sliding
            self.states.append(solution.y[:, -1].reshape(shape))
            yesterday = solution.sol
        return np.sum(self.states, axis=2) / people

    def euler(self, days, steps_a_day):
        """It follows a solution that slides along a switch too, to first order."""
        x, course = self.start, [self.start.sum(axis=1) / self.people.sum()]
        for k in range(days * steps_a_day):
            x = x + self.change(x, True, (k + 0.5) / steps_a_day, course[max(k - steps_a_day, 0)])[0] / steps_a_day
            course.append(x.sum(axis=1) / self.people.sum())
        return np.array(course[::steps_a_day])

    def _first_states(self, home, runs, rng):
        """The start must be whole people in each patch. On contacts, equal shares go to random people."""
        if (self.start != self.start.round()).any() and self.kind == "contacts":
            rank = rng.random((runs, len(home))).argsort(axis=1)
            return np.searchsorted(np.cumsum(self.start[:, 0]), (rank + 0.5) / len(home))
        rank = np.concatenate([np.arange(n) + 0.5 for n in self.people])
        return np.tile((rank > np.cumsum(self.start, axis=0)[:, home]).sum(axis=0), (runs, 1))

    def agents(self, steps, runs, rng):
        """Person by person, all runs side by side. Returns the final shares, and the flows."""
        nodes, count = len(self.people), len(self.names)
        home = np.repeat(np.arange(nodes), self.people.astype(int))
        state, home, size = self._first_states(home, runs, rng), np.tile(home, (runs, 1)), len(home)
        flows, run, before = np.zeros((runs, len(self.transitions))), np.arange(runs)[:, None], None

        def shares():
            return np.array([(state == c).mean(axis=1, keepdims=True) for c in range(count)])

        def travel():
            goes = rng.random((runs, size)) < mobility[state, run, home]
            reach = np.broadcast_to(np.cumsum(links, axis=-1), (runs, nodes, nodes))[run, home]
            return np.where(goes, np.minimum((rng.random((runs, size, 1)) > reach).sum(axis=2), nodes - 1), home)

        for t in range(steps):
            scope, before = self._scope(t, shares(), shares() if before is None else before), shares()
            cases = np.zeros((runs, nodes))
            np.add.at(cases, (run, home), np.isin(state, self.infected))
            links, mobility = (
                self._links(scope, cases),
                self._each(self.mixing.get("mobility", 0), scope, (runs, nodes)),
            )
            place, after, unmoved = travel() if self.kind == "commuting" else home, state.copy(), state >= 0
            for number, spec in enumerate(self.transitions):
                sources, targets = self._parts(spec)
                if "rate" in spec:
                    chance = np.broadcast_to(self._value(spec["rate"], scope), (runs, nodes))[run, home]
                elif self.kind == "contacts":
                    via = self._each(spec["via"], scope, (runs, nodes))[state, run, home]
                    chance = -np.expm1(np.log1p(-np.minimum(via, 1 - 1e-16)) @ links)
                else:
                    via = self._each(spec["via"], scope, (runs, nodes))[state, run, home]
                    crowd, escape = np.zeros((runs, nodes)), np.ones((runs, nodes))
                    np.add.at(crowd, (run, place), 1)
                    np.multiply.at(
                        escape, (run, place), np.maximum(1 - via / (1 if self.density else crowd[run, place]), 0)
                    )
                    chance = 1 - escape[run, place]
                hit = unmoved & np.isin(state, sources) & (rng.random((runs, size)) < chance)
                bounds = np.cumsum(self._each(targets, scope, (runs, nodes)), axis=0)[:-1, run, home]
                after = np.where(hit, (rng.random((runs, size)) >= bounds).sum(axis=0), after)
                unmoved &= ~hit
                flows[:, number] += hit.mean(axis=1)
            state = after
            home = travel() if self.kind == "diffusion" else home
        return shares()[..., 0].T, flows


def two_classes(kind, scaling="frequency", beta=0.5):
    """SEIRS with two infectious classes, a rival contact, a contact that strikes the infectious, and branches."""
    mixing = {"kind": kind}
    if kind in ("commuting", "diffusion", "well_mixed"):
        mixing["scaling"] = scaling
    if kind in ("commuting", "diffusion"):
        mixing["mobility"] = {"S": 0.6, "E": 0.5, "A": 0.7, "I": 0.1, "R": 0.3}
    return {
        "compartments": ["S", "E", "A", "I", "R"],
        "transitions": {
            "vaccination": {"from": "S", "to": "R", "rate": 0.02},
            "infection": {"from": "S", "to": "E", "via": {"A": 0.6 * beta, "I": beta}},
            "heavy_dose": {"from": "S", "to": {"I": 0.7, "E": 0.3}, "via": {"I": 0.5 * beta}},
            "onset": {"from": "E", "to": {"A": 0.3, "I": 0.6, "R": 0.1}, "rate": 0.4},
            "recovery": {"from": ["A", "I"], "to": "R", "rate": 0.15},
            "warning": {"from": ["E", "A"], "to": "R", "via": {"I": 0.4 * beta}},
            "waning": {"from": "R", "to": "S", "rate": 0.1},
        },
        "mixing": mixing,
        "initial": {"I": 0.2},
    }
