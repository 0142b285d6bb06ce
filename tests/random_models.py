"""Models, networks and interventions drawn from a seed, each with its twin in `reference`."""

import networkx as nx
import numpy as np
from reference import Plain

MIXINGS = ["well_mixed", "contacts", "degree_classes", "commuting", "diffusion"]
STRENGTHS = np.linspace(0.25, 1, 16)  # of the sweep's axis `x`, which fills the lanes with unlike points

# Factors from 0 to 2. {a} and {b} are days, and {level} is a share.
TIMED = [
    "where(t >= {a}, 0.3, 1)", "(t >= {a})", "where({a} <= t < {a} + 0.4, 2, 0)", "(t < {a} or t >= {b})",
    "exp(-max(t - {a}, 0) / 3)", "(1 + 0.8 * sin(t))", "where(sin(2 * t) > 0.5, 1.8, 0.4)", "min(t / {a}, 1.5)",
    "abs(cos(t / 2))", "2 * exp(-((t - {a}) / 0.3) ** 2)", "min(sqrt(max(t - {a}, 0)), 2)",
    "where(t * t > {b}, 1, 0.2)",
]  # fmt: skip
STATEFUL = [
    "(1 - share(I))", "where(share(I) > {level}, 0.3, 1)", "where(previous(I) > {level}, 0.2, 1)",
    "min(2, 20 * previous(I))", "where(t < {b} and share(I) > {level}, 0.5, 1)", "max(1 - share(I) / {level}, 0.2)",
    "where(t > {a} + 30 * share(I), 1.5, 0.5)", "where(share(I) > previous(I), 0.6, 1)", "abs(share(I) - {level})",
]  # fmt: skip
BY_NODE = ["z", "(z > 1)", "where(t >= {a} + z, 0.4, 1)", "where(share(I) > {level} * z, 0.5, 1)", "(1 + cos(t + z))"]


class Drawn:
    """`model`, `network` and `keys` are for metasim. `plain(x)` is the twin at one point of the sweep."""

    def __init__(self, seed):
        self.rng, self.kind = np.random.default_rng(seed), MIXINGS[seed % len(MIXINGS)]
        self.people_are_nodes = self.kind in ("contacts", "degree_classes")
        self.linked = self.kind in ("contacts", "commuting", "diffusion")
        self.factors = [["1"], TIMED, STATEFUL, TIMED + STATEFUL][self.rng.integers(4)]
        self.factors = self.factors + BY_NODE * (self.linked and self.maybe())
        self.keys, self.twin = {}, {}
        self._draw_network()
        self._draw_model()
        if self.linked:
            self._draw_interventions()

    def maybe(self, chance=0.5):
        return bool(self.rng.random() < chance)

    def number(self, low, high):
        return float(f"{self.rng.uniform(low, high):.3g}")

    def varied(self, low, high, chance=0.35):
        base, day = self.number(low, high), self.number(1, 6) if self.maybe() else int(self.rng.integers(1, 7))
        factor = self.rng.choice(self.factors).format(a=day, b=day + self.number(1, 4), level=self.number(0.02, 0.2))
        return f"{base} * {factor}" if self.maybe(chance) else base

    def _draw_network(self):
        rng, large = self.rng, self.linked and self.maybe(0.15)  # large enough for one component to be solved alone
        size = 1 if self.kind == "well_mixed" else 40 if large else 10 if self.people_are_nodes else rng.integers(2, 6)
        flows = (rng.random((size, size)) < (0.04 if large else 0.4)) * rng.integers(1, 9, (size, size)) / 2
        flows[0, -1] = 1
        if self.people_are_nodes:
            np.fill_diagonal(flows, 0)
        self.directed = self.kind != "degree_classes" and self.maybe()
        flows = flows if self.directed else np.maximum(flows, flows.T)
        self.people = np.ones(size) if self.people_are_nodes else 10.0 * rng.integers(1, 2 if large else 5, size)
        self.weighted, self.large, self.z = (
            self.kind == "contacts" and self.maybe(),
            large,
            rng.integers(1, 8, size) / 4,
        )
        self.network = nx.from_numpy_array(flows, create_using=nx.DiGraph if self.directed else nx.Graph)
        for name, values in {"z": self.z, **({} if self.people_are_nodes else {"population": self.people})}.items():
            nx.set_node_attributes(self.network, dict(enumerate(values.tolist())), name)
        self.flows = 1.0 * (flows > 0) if self.people_are_nodes and not self.weighted else flows
        self.joined = ((flows + flows.T) > 0) & ~np.eye(size, dtype=bool)
        if self.kind == "degree_classes":
            self.flows, self.people = np.unique(self.joined.sum(axis=1), return_counts=True)
        if self.kind == "well_mixed":
            self.network = None

    def _draw_model(self):
        density = not self.people_are_nodes and self.maybe()
        latent, vaccine, rival, immune = (self.maybe(chance) for chance in (0.5, 0.4, 0.3, 0.8))
        names = ["S", *"V" * vaccine, *"E" * latent, "I", *"J" * rival, *"R" * immune]
        self.infected, first, last = [c for c in "EIJ" if c in names], "E" if latent else "I", "R" if immune else "S"
        scale = 0.04 if density else 0.45 if self.people_are_nodes else 1.2

        def contact(weakened=1.0):
            return f"x * {self.varied(0.3 * scale * weakened, scale * weakened, 0.7)}"

        transitions = {
            "infection": {"from": "S", "to": first, "via": {"I": contact()} | ({"E": contact(0.5)} if latent else {})},
            "recovery": {
                "from": [c for c in "IJ" if c in names],
                "to": last,
                "rate": f"0.05 + {self.varied(0.05, 0.4)}",
            },
        }
        if latent:
            mild = self.varied(0.1, 0.4)
            transitions["onset"] = {"from": "E", "to": {"I": f"1 - {mild}", last: mild}, "rate": self.number(0.2, 0.9)}
        if vaccine:
            transitions["vaccination"] = {"from": "S", "to": "V", "rate": self.varied(0, 0.2, 0.8)}
            transitions["breakthrough"] = {"from": "V", "to": first, "via": {"I": contact(0.4)}}
        if rival:
            transitions["competing"] = {"from": ["S", *"R" * immune], "to": "J", "via": {"J": contact()}}
        if (vaccine or immune) and self.maybe():
            transitions["waning"] = {"from": [c for c in "VR" if c in names], "to": "S", "rate": self.varied(0, 0.3)}
        if immune and self.maybe(0.3):
            transitions["tracing"] = {"from": self.infected, "to": "R", "via": {"I": contact(0.5)}}
        if self.maybe(0.3):
            sources = [c for c in "SVR" if c in names and (c == "S" or self.maybe())]
            transitions["imports"] = {"from": sources, "to": first, "rate": self.varied(0, 0.01, 0.9)}
        order = self.rng.permutation(list(transitions)).tolist()

        mixing = {"kind": self.kind} | ({} if self.people_are_nodes else {"scaling": ["frequency", "density"][density]})
        if self.kind in ("commuting", "diffusion"):
            several = {c: self.varied(0, 0.5, 0.15) if self.maybe(0.8) else 0 for c in names}
            mixing["mobility"] = several if self.maybe() else self.varied(0.05, 0.5, 0.2)
            mixing |= {"avoidance": self.number(0, 5)} if self.maybe(0.2) else {}
        mixing |= {"weighted": True} if self.weighted else {}
        mixing |= {"population": int(self.people[0])} if self.kind == "well_mixed" else {}
        if self.large or (self.linked and self.maybe()):
            initial = {"I": {"count": 1, "at": "0"}} | ({"J": {"count": 1, "at": "1"}} if rival else {})
        else:
            initial = {"I": 0.1} | ({"J": 0.1} if rival else {}) | ({"V": 0.2} if vaccine and self.maybe() else {})
        self.model = {"compartments": names, "parameters": {"x": 1}, "control": "x", "mixing": mixing}
        self.model |= {"transitions": {name: transitions[name] for name in order}, "initial": initial}

    def _draw_interventions(self):
        size, degree = len(self.joined), self.joined.sum(axis=1)
        if self.large or self.maybe(0.3):
            shares = {"nodes": self.number(0, 0.3), "links": self.number(0, 0.5)}
            self.keys["closures"], open_links = shares | {"order": "degree"}, np.ones((size, size))
            for node in sorted(range(size), key=lambda i: -degree[i])[: int(shares["nodes"] * size + 0.5)]:
                open_links[node] = open_links[:, node] = 0
            pairs = sorted(np.argwhere(np.triu(self.joined)).tolist(), key=lambda pair: -degree[pair].prod())
            for i, j in pairs[: int(shares["links"] * len(pairs) + 0.5)]:
                open_links[i, j] = open_links[j, i] = 0
            self.twin["open_links"] = open_links
        if self.maybe(0.3):
            share, start = self.rng.choice([0.4, 1]).item(), self.rng.choice([0, 2, 3.5]).item()
            cut = {"nodes": [0, size - 1], "share": share, "start": start, "stop": start + 4, "within": self.maybe()}
            self.keys["travel_cuts"], self.twin["cuts"] = cut, [tuple(cut.values())]

    def plain(self, x, imports=True):
        transitions = {name: spec for name, spec in self.model["transitions"].items() if imports or name != "imports"}
        model = self.model | {"parameters": {"x": x}, "transitions": transitions}
        return Plain(model, self.flows, self.people, columns={"z": self.z}, infected=self.infected, **self.twin)
