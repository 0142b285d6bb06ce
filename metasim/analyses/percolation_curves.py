"""The `percolation` engine: the largest cluster as nodes, links or both are removed."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from metasim.analyses.analysis import Arrays, Job, Variable
from metasim.batch.setup import Setup
from metasim.engines.percolation.clusters import BLOCK, Forest, add_links, add_nodes, smooth
from metasim.errors import InputError
from metasim.mixing.wiring import unsigned
from metasim.networks.network import undirected

AXES = {"site": ("q_n",), "bond": ("q_a",), "site_bond": ("q_n", "q_a")}
REALIZATIONS = 10_000
_FINE = np.linspace(0, 1, 1001)  # where the susceptibility's peak is looked for
_GROUPS = 20  # of realizations, for the jackknife's standard errors
_LONGEST_CHUNK = 2.0
_MOST_POINTS = 1_000_000


class Percolation(Job):
    """One sweep of Newman and Ziff serves every q, so a chunk is some realizations of the whole grid."""

    def __init__(self, setup: Setup, kind: str) -> None:
        network = setup.network
        if network is None:
            raise InputError(setup.place, "percolation needs a network", "add one, such as `network: puebla`")
        self.grid, self.kind, self.seed, self.order, self.nodes = (
            setup.grid,
            kind,
            setup.seed,
            setup.order,
            network.size,
        )
        for axis, values in self.grid.axes.items():
            for value in values[(values < 0) | (values > 1)][:1]:
                raise InputError(
                    setup.at("sweep") / axis, f"{axis} is {value:g}, but a share must lie in [0, 1]", "change it"
                )
        if self.grid.size > _MOST_POINTS:
            raise InputError(setup.at("sweep"), f"percolation takes at most {_MOST_POINTS:,} points", "thin the sweep")
        lower, upper = network.links
        graph = undirected(network.size, lower, upper, network.labels).weights if network.directed else network.weights
        self.start, self.neighbour = unsigned(graph.indptr), unsigned(graph.indices)
        self.pairs = lower.astype(np.int64) << 32 | upper

        sweeps = len(self.grid.axes["q_n"]) + 2 if kind == "site_bond" else 1
        seconds = sweeps * 4e-9 * (self.nodes + len(self.pairs))
        affordable = max(_GROUPS, min(REALIZATIONS, round(60 / seconds)))
        self.realizations = 1 if self.order else setup.spec.realizations or affordable
        self.chunk_points, self.seconds = self.grid.size, seconds * self.realizations
        self.chunk_realizations = max(1, min(self.realizations // _GROUPS, int(_LONGEST_CHUNK / seconds)))
        by_row = ("q_n",) if kind == "site_bond" else ()
        self.variables = {
            "largest_cluster": Variable("largest cluster, as a share of all nodes"),
            "susceptibility": Variable("susceptibility of the largest cluster"),
            "critical": Variable("removed share at the susceptibility's peak", sweep=by_row),
        }
        if kind == "site_bond" and not self.order:
            self.variables |= {
                "critical_nodes": Variable("critical share of nodes, with every link kept", sweep=()),
                "critical_links": Variable("critical share of links, with every node kept", sweep=()),
                "critical_formula": Variable("critical share of links, from the two thresholds alone", sweep=by_row),
            }
        for name, variable in list(self.variables.items()) if self.realizations > 1 else ():
            self.variables[f"{name}_sem"] = Variable(f"standard error of {name}", sweep=variable.sweep)
        self.coords, self.attrs = {}, {"kind": kind}

    def _sweep(self, by_node: bool, removed: np.ndarray, realizations: range, closed: float = 0.0) -> np.ndarray:
        """Sums of the largest cluster and its square: at each `removed` share, then on the fine grid."""
        count = self.nodes if by_node else len(self.pairs)
        growth, order = np.zeros((count + 1, 2)), self.order
        parent, size = np.zeros(self.nodes, np.uint32), np.zeros(self.nodes, np.int32)
        forest = Forest(parent, size, np.zeros(4, np.uint64), growth, np.zeros((BLOCK, 3), np.uint32))
        rest = not order, self.seed, realizations.start, realizations.stop, forest
        if by_node:
            add_nodes(self.start, self.neighbour, order.nodes[::-1].copy() if order else np.arange(count), *rest)
        elif order:  # a closed node's links are idle, and it is no cluster
            shut = np.argsort(order.nodes) < math.floor(closed * self.nodes + 0.5)
            pairs = self.pairs[order.links[::-1]]
            add_links(np.where(shut[pairs >> 32] | shut[pairs & 0xFFFFFFFF], 0, pairs), float(shut.all()), *rest)
        else:
            add_links(self.pairs.copy(), closed, *rest)
        sums, by_count = np.zeros((len(removed) + len(_FINE), 2)), np.cumsum(growth, axis=0, out=growth)
        smooth(by_count, np.append(removed, _FINE), sums)
        if order:  # exactly the first ones of the list are closed, so there is nothing to smooth
            exact = by_count[count - np.floor(removed * count + 0.5).astype(int), 0]
            sums[: len(removed)] = np.column_stack(
                [exact, exact**2 + sums[: len(removed), 1] - sums[: len(removed), 0] ** 2]
            )
        return sums

    def compute(self, points: range, realizations: range) -> Arrays:
        axes, part = self.grid.axes, {"count": np.array(float(len(realizations)))}
        if self.kind != "site_bond":
            return part | {"rows": self._sweep(self.kind == "site", axes[AXES[self.kind][0]], realizations)[None]}
        part["rows"] = np.array([self._sweep(False, axes["q_a"], realizations, float(q)) for q in axes["q_n"]])
        return part | {"pure": np.array([self._sweep(by_node, np.zeros(0), realizations) for by_node in (True, False)])}

    def combine(self, points: range, parts: Iterable[Arrays]) -> Arrays:
        groups: list[Arrays] = [{} for _ in range(_GROUPS)]
        for index, part in enumerate(parts):
            group = groups[index % _GROUPS]
            group |= {name: group.get(name, 0) + values for name, values in part.items()}
        groups = [group for group in groups if group]
        whole = {name: np.sum([group[name] for group in groups], axis=0) for name in groups[0]}
        result = self._estimate(whole)
        if len(groups) > 1:
            without = [self._estimate({name: whole[name] - group[name] for name in whole}) for group in groups]
            for name in list(result):
                result[f"{name}_sem"] = np.sqrt((len(groups) - 1) * np.var([each[name] for each in without], axis=0))
        return result

    def _strength(self, sums: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Eqs. 2 to 4 for each row: P, χ = (⟨s²⟩/N² − P²)/P, and where χ peaks."""
        strength, square = sums[..., 0] / (count * self.nodes), sums[..., 1] / (count * self.nodes**2)
        variance = np.where(square - strength**2 > 1e-14 * square, square - strength**2, 0)
        susceptibility = variance / np.maximum(strength, 1e-300)
        fine, rows = susceptibility[:, -len(_FINE) :], np.arange(len(sums))
        top = fine.argmax(axis=1)
        inner = np.clip(top, 1, len(_FINE) - 2)
        before, at, after = (fine[rows, inner + step] for step in (-1, 0, 1))
        shift = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-300)  # to a parabola's top
        peak = (_FINE[top] + np.where(top == inner, shift * _FINE[1], 0)) * bool(len(self.pairs))
        return strength[:, : -len(_FINE)], susceptibility[:, : -len(_FINE)], peak

    def _estimate(self, sums: Arrays) -> Arrays:
        strength, susceptibility, peak = self._strength(sums["rows"], sums["count"])
        if self.kind == "site_bond" and next(iter(self.grid.axes)) == "q_a":
            strength, susceptibility = strength.T, susceptibility.T
        result = {"largest_cluster": strength.ravel(), "susceptibility": susceptibility.ravel()}
        result["critical"] = peak if self.kind == "site_bond" else peak[0]
        if "critical_formula" in self.variables:
            (nodes, links), q_n = self._strength(sums["pure"], sums["count"])[2], self.grid.axes["q_n"]
            with np.errstate(divide="ignore", invalid="ignore"):
                formula = np.where(q_n < nodes, 1 - nodes * (1 - links) / (nodes - links * q_n), 0.0)  # eq. 5
            result |= {"critical_nodes": nodes, "critical_links": links, "critical_formula": formula}
        return result
