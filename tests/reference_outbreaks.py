"""`reference.Plain` with groups, susceptibility, counts, stays in stages, series and switches.

States are [compartment, group, place]. On a network of people there is one group, and a person's own is a column.
"""

import copy

import numpy as np
from reference import Plain, Sliding
from scipy.integrate import solve_ivp


def listed(given):
    return [given] if isinstance(given, str) else list(given)


def written_out(model):
    """With each stay's stages as compartments I, I_2, ...; and the compartment that each of those counts as."""
    model, owner = copy.deepcopy(model), {c: c for c in model["compartments"]}
    for spec in model["transitions"].values():
        for c in listed(spec["from"]) if "duration" in spec else ():
            owner |= {f"{c}_{k}": c for k in range(2, spec["duration"]["shape"] + 1)}

    def stages(c):
        return [own for own in owner if owner[own] == c]

    transitions = {}
    for name, spec in model["transitions"].items():
        if stay := spec.pop("duration", None):
            rate = f"{stay['shape']} / ({stay['mean']})"
            for c in listed(spec["from"]):
                for a, b in zip(stages(c), stages(c)[1:], strict=False):
                    transitions[f"hidden {a}"] = {"from": a, "to": b, "rate": rate}
            spec |= {"from": [stages(c)[-1] for c in listed(spec["from"])], "rate": rate}
        else:
            spec["from"] = [own for c in listed(spec["from"]) for own in stages(c)]
            spec |= {"via": {own: w for c, w in spec["via"].items() for own in stages(c)}} if "via" in spec else {}
        transitions[name] = spec
    if isinstance(mobility := model["mixing"].get("mobility"), dict):
        model["mixing"]["mobility"] = {own: mobility[c] for own, c in owner.items()}
    return model | {"compartments": list(owner), "transitions": transitions}, owner


class Outbreak(Plain):
    """`people` are [group, place]. `contacts` holds (matrix, factor) by setting, `series` arrays [step, place or 1],
    `switches` (when, until), and `groups` each label's number."""

    def __init__(
        self, model, flows, people, *, contacts=(), series=None, switches=None, groups=None, infected=(), **keys
    ):
        model, self.owner = written_out(model)
        infected = [own for own, c in self.owner.items() if c in infected]
        super().__init__(model | {"initial": {}}, flows, people.sum(axis=0), infected=infected, **keys)
        self.contacts, self.series, self.switches, self.groups = contacts, series or {}, switches or {}, groups
        self.shown = [not name.startswith("hidden") for name in model["transitions"]]
        self.shape, self.start, self.on = people.shape, np.zeros((len(self.names), *people.shape)), {}
        for c, given in model["initial"].items():
            if isinstance(given, dict):
                place = 0 if given["at"] == "everyone" else int(given["at"])
                there = people[:, place]
                part = np.arange(len(there)) == self.groups[given["age"]] if "age" in given else there / there.sum()
                self.start[self.names.index(c), :, place] = given["count"] * part
            else:
                self.start[self.names.index(c)] = self._value(given, self.known) * people
        self.start[0] = people - self.start.sum(axis=0)

    def folded(self, x, axis=0):
        owners = list(self.owner.values())
        return np.stack([np.compress([o == c for o in owners], x, axis).sum(axis) for c in dict.fromkeys(owners)], axis)

    def _scope(self, t, shares, before):
        def whole(own):
            return [sum(own[k] for k, c in enumerate(self.names) if self.owner[c] == name) for name in self.names]

        series = {name: values[min(int(t), len(values) - 1)] for name, values in self.series.items()}
        return super()._scope(t, whole(shares), whole(before)) | series | self.on

    def test_switches(self, t, shares, before):
        scope = self._scope(t, shares, before)
        for name, (when, until) in self.switches.items():
            was_on = self.on[name] if t else 0.0
            self.on[name] = 1.0 * np.where(was_on, self._value(until, scope) == 0, self._value(when, scope) != 0)

    def _shares(self, x):
        return x.sum(axis=(1, 2)) / self.people.sum()

    def _contacts(self, scope, shape):
        """[h, *shape], where the shape ends in the receiver's group and the place."""
        settings = [
            matrix.T[..., None] * np.broadcast_to(self._value(factor, scope), shape)[..., None, :, :]
            for matrix, factor in self.contacts
        ]
        return np.moveaxis(sum(settings), -3, 0) if settings else np.ones((shape[-2], *shape))

    def _risk(self, spec, scope, x, there, links, continuous):
        """[group, home, place]. `there` is [compartment, group, home, place]."""
        via = self._each(spec["via"], scope, self.shape)
        s = np.broadcast_to(self._value(spec.get("susceptibility", 1.0), scope), self.shape)
        if self.kind == "degree_classes":
            theta = s * ((via * x).sum(axis=(0, 1)) @ links / (self.people @ links))
            return (links * theta if continuous else 1 - (1 - theta) ** links)[..., None]
        if self.kind == "contacts":
            w, own = via[:, 0, :, None] * s[0], x[:, 0, :, None]
            risk = (
                (own * w * links).sum(axis=(0, 1))
                if continuous
                else 1 - (1 - (own * (1 - (1 - w) ** links)).sum(axis=0)).prod(axis=0)
            )
            return risk[None, :, None]
        meets, shed, crowd = self._contacts(scope, self.shape), (via[..., None] * there).sum(axis=0), there.sum(axis=0)
        if continuous or not self.density:
            among = 1 if self.density else np.maximum(crowd.sum(axis=1 if self.contacts else (0, 1)), 1e-300)
            force = s[..., None] * np.einsum("hgj,hj->gj", meets, shed.sum(axis=1) / among)[:, None]
            return force if continuous else -np.expm1(-force)
        if self.kind == "commuting":
            each = np.einsum("gi,hgj,hlj->gilj", s, meets, shed) / np.maximum(crowd.sum(axis=0), 1e-300)
            return -np.expm1((crowd.sum(axis=0) * np.log1p(-each)).sum(axis=2))
        each = np.einsum("gj,hgj,chj->gchj", s, meets, via)
        return (1 - ((1 - each) ** x).prod(axis=(1, 2)))[:, None]

    def _pools(self, spec):
        """Lines of masks [group, place]: each line gets the count, and its pools are served in turn."""
        count, everyone = np.ones(self.shape), np.ones(self.shape, bool)
        order = [self.group_of == self.groups[name] for name in spec.get("order", ())] or [everyone]
        by_place = "z" in str(spec["count"])
        lines = [count * (np.arange(self.shape[1]) == j) > 0 for j in range(self.shape[1])] if by_place else [everyone]
        return [[line & pool for pool in order] for line in lines]

    @property
    def group_of(self):
        return self.known["group"] + np.zeros(self.shape, int)

    def change(self, x, continuous, t=0.0, before=None, dt=0.0):
        """And the flows as [transition, group, place]. In continuous time, a count runs out within `dt`."""
        shares, unit = self._shares(x), np.eye(self.shape[1])
        scope = self._scope(t, shares, shares if before is None else before)
        links = self._links(scope, x[self.infected].sum(axis=(0, 1)))
        mobility = self._each(self.mixing.get("mobility", 0), scope, self.shape)
        moving = mobility[..., None]
        there = x[..., None] * ((1 - moving) * unit + moving * links if self.kind == "commuting" else unit)
        left, change, flows = there.copy(), np.zeros_like(x), []
        for spec in self.transitions:
            sources, targets = self._parts(spec)
            if "via" in spec:
                chance = self._risk(spec, scope, x, there, links, continuous)
            elif "rate" in spec:
                chance = np.broadcast_to(self._value(spec["rate"], scope), self.shape)[..., None]
            else:
                chance, counts = (
                    np.zeros((*self.shape, 1)),
                    np.broadcast_to(self._value(spec["count"], scope), self.shape),
                )
                for line in self._pools(spec):
                    due = counts[np.any(line, axis=0)].max(initial=0)
                    for pool in line:
                        waiting = left[sources][:, pool].sum()
                        taken = min(due, max(waiting, 0) / (dt if continuous else 1))
                        chance[pool], due = taken / max(waiting, 1e-300), due - taken
            moved = left[sources] * chance
            if not continuous:
                left[sources] = np.maximum(left[sources] - moved, 0)
            change[sources] -= moved.sum(axis=-1)
            change += self._each(targets, scope, self.shape) * moved.sum(axis=(0, -1))
            flows.append(moved.sum(axis=(0, -1)))
        if self.kind == "diffusion":
            leaving = mobility * (x if continuous else x + change)
            change += leaving @ links - leaving
        return change, np.array(flows)[self.shown]

    def euler(self, days, steps_a_day=1, continuous=True):
        """People as [time, compartment, group, place], and the flows of each day."""
        states, flows, n = [self.start], np.zeros((days + 1, sum(self.shown), *self.shape)), steps_a_day
        for k in range(days * n):
            before = self._shares(states[max(k - n, 0)])
            if k % n == 0:
                self.test_switches(k // n, self._shares(states[k]), before)
            change, moved = self.change(states[k], continuous, (k + 0.5 * continuous) / n, before, 2 / n)
            states.append(np.maximum(states[k] + change / n, 0))
            flows[k // n + 1] += moved / n
        return self.folded(np.array(states[::n]), 1), flows

    def markov(self, steps):
        return self.euler(steps, continuous=False)

    def ode(self, days, patience=4000):
        """A count that runs out counts as sliding."""
        size, calls, states, yesterday = self.start.size, [0], [self.start], lambda _: self.start.ravel()
        flows = [np.zeros((sum(self.shown), *self.shape))]

        def before(t):
            return self._shares(yesterday(t - 1)[:size].reshape(self.start.shape))

        def slope(t, y):
            calls[0] += 1
            if calls[0] > patience:
                raise Sliding
            change, moved = self.change(
                y[:size].reshape(self.start.shape), True, min(t, day + 1 - 1e-12), before(t), 1e-5
            )
            return np.append(change, moved)

        for day in range(days):
            calls[0] = 0
            self.test_switches(day, self._shares(states[-1]), before(day))
            tight = {"rtol": 1e-9, "atol": 1e-12 * self.people.sum() / size, "max_step": 0.25, "dense_output": True}
            solution = solve_ivp(slope, (day, day + 1), np.append(states[-1], flows[0]), **tight)
            if not solution.success:
                raise Sliding
            states.append(solution.y[:size, -1].reshape(self.start.shape))
            flows.append(solution.y[size:, -1].reshape(flows[0].shape))
            yesterday = solution.sol
        return self.folded(np.array(states), 1), np.array(flows)

    def agents(self, steps, runs, rng):
        """Person by person, from a start of whole people. Returns the last states and the flows, with runs first."""
        found = [self._one_run(steps, rng) for _ in range(runs)]
        return self.folded(np.array([own[0] for own in found]), 1), np.array([own[1] for own in found])[:, self.shown]

    def _one_run(self, steps, rng):
        state, group, home = np.argwhere(self.start).repeat(self.start[self.start > 0].round().astype(int), axis=0).T
        flows, before, size = np.zeros((len(self.transitions), *self.shape)), None, len(state)

        def counted():
            x = np.zeros(self.start.shape)
            np.add.at(x, (state, group, home), 1)
            return x

        def own(formula):
            return np.broadcast_to(self._value(formula, scope), self.shape)[group, home]

        def travel():
            goes = rng.random(size) < mobility[state, group, home]
            ends = (rng.random((size, 1)) > np.cumsum(links, axis=1)[home]).sum(axis=1)
            return np.where(goes, np.minimum(ends, self.shape[1] - 1), home)

        for t in range(steps):
            shares = self._shares(x := counted())
            self.test_switches(t, shares, before := shares if before is None else before)
            scope, before = self._scope(t, shares, before), shares
            links = self._links(scope, x[self.infected].sum(axis=(0, 1)))
            mobility = self._each(self.mixing.get("mobility", 0), scope, self.shape)
            place, after, unmoved = travel() if self.kind == "commuting" else home, state.copy(), state >= 0
            for number, spec in enumerate(self.transitions):
                sources, targets = self._parts(spec)
                open_to = unmoved & np.isin(state, sources)
                if "count" in spec:
                    hit = np.zeros(size, bool)
                    counts = np.broadcast_to(self._value(spec["count"], scope), self.shape)
                    for line in self._pools(spec):
                        due = int(counts[np.any(line, axis=0)].max(initial=0) + rng.random())
                        for pool in line:
                            chosen = rng.permutation(np.flatnonzero(open_to & pool[group, home]))[:due]
                            hit[chosen], due = True, due - len(chosen)
                elif "rate" in spec:
                    hit = open_to & (rng.random(size) < own(spec["rate"]))
                else:  # [receiver, case]
                    w = np.outer(
                        own(spec.get("susceptibility", 1.0)),
                        self._each(spec["via"], scope, self.shape)[state, group, home],
                    )
                    if self.kind == "contacts":
                        escape = (1 - w) ** links[home][:, home].T
                    else:
                        together = place[:, None] == place
                        w *= together * self._contacts(scope, self.shape)[group, group[:, None], place[:, None]]
                        w /= (
                            1
                            if self.density
                            else (together & ((group[:, None] == group) | (not self.contacts))).sum(axis=0)
                        )
                        escape = np.exp(-w) if self.contacts and not self.density else np.maximum(1 - w, 0)
                    hit = open_to & (rng.random(size) > escape.prod(axis=1))
                bounds = np.cumsum(self._each(targets, scope, self.shape), axis=0)[:-1, group, home]
                after, unmoved = np.where(hit, (rng.random(size) >= bounds).sum(axis=0), after), unmoved & ~hit
                np.add.at(flows[number], (group, home), hit)
            state = after
            home = travel() if self.kind == "diffusion" else home
        return counted(), flows
