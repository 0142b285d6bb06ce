"""The `percolation` engine."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from metasim.batch.batch import Batch
from metasim.batch.setup import Setup
from metasim.config.experiment import PERCOLATION_AXES
from metasim.engines.engine import Cost, Engine, Evaluation
from metasim.engines.percolation.clusters import BLOCK, Forest, add_links, add_nodes, smooth
from metasim.errors import InputError
from metasim.measures.variable import Variable
from metasim.networks.network import undirected
from metasim.numerics.links import unsigned


class Percolation(Engine):
    """A row holds `q_n`, the share of nodes removed, or `q_a`, that of links, or both."""

    def __init__(self, setup: Setup, measures: Sequence[str] = (), sums: Mapping[str, object] = {}) -> None:
        network = setup.network
        if network is None:
            raise InputError(setup.place, "percolation needs a network", "add one, such as `network: puebla`")
        self.setup, self.kind, self.nodes = setup, str(setup.spec.kind), network.size
        lower, upper = network.links
        graph = undirected(network.size, lower, upper, network.labels).weights if network.directed else network.weights
        self.start, self.neighbour = unsigned(graph.indptr), unsigned(graph.indices)
        self.pairs = lower.astype(np.int64) << 32 | upper
        self.variables = {"largest_cluster": Variable("largest cluster, as a share of all nodes")}
        self.coords, self.attrs = {}, {"kind": self.kind}

    def cost(self) -> Cost:
        return Cost(4e-9 * (self.nodes + len(self.pairs)), 0)

    def check(self) -> None:
        for axis, values in self.setup.grid.axes.items():
            for value in values[(values < 0) | (values > 1)][:1]:
                cause = f"{axis} is {value:g}, but a share must lie in [0, 1]"
                raise InputError(self.setup.at("sweep") / axis, cause, "change it")

    def allows(self, batch: Batch) -> np.ndarray:
        shares = np.array([batch.values[axis] for axis in PERCOLATION_AXES[self.kind]])
        return np.asarray(((shares >= 0) & (shares <= 1)).all(axis=0))

    def _evaluate(self, batch: Batch, strict: bool) -> Evaluation:
        """One pass of Newman and Ziff serves all the rows of a realization that differ only in their last share."""
        removed, largest = batch.values[PERCOLATION_AXES[self.kind][-1]], np.zeros(len(batch))
        closed = batch.values["q_n"] if self.kind == "site_bond" else np.zeros(len(batch))
        for realization, share in set(zip(batch.realizations.tolist(), closed.tolist(), strict=True)):
            rows = (batch.realizations == realization) & (closed == share)
            largest[rows] = self.sums(self.kind == "site", removed[rows], range(realization, realization + 1), share)[
                :, 0
            ]
        return Evaluation({"largest_cluster": largest / self.nodes}, np.zeros(len(batch), np.int8))

    def sums(
        self, by_node: bool, removed: np.ndarray, realizations: range, closed: float = 0.0, exact: int | None = None
    ) -> np.ndarray:
        """[share, 2]: the largest cluster and its square at each `removed` share, added up over the realizations.

        While links are removed, a share `closed` of the nodes is absent. With an order of closing, the first `exact`
        shares (by default all) close exactly the first ones of its list.
        """
        count = self.nodes if by_node else len(self.pairs)
        growth, order = np.zeros((count + 1, 2)), self.setup.order
        parent, size = np.zeros(self.nodes, np.uint32), np.zeros(self.nodes, np.int32)
        forest = Forest(parent, size, np.zeros(4, np.uint64), growth, np.zeros((BLOCK, 3), np.uint32))
        rest = not order, self.setup.seed, realizations.start, realizations.stop, forest
        if by_node:
            add_nodes(self.start, self.neighbour, order.nodes[::-1].copy() if order else np.arange(count), *rest)
        elif order:  # a closed node's links are idle, and it is no cluster
            shut = np.argsort(order.nodes) < math.floor(closed * self.nodes + 0.5)
            pairs = self.pairs[order.links[::-1]]
            add_links(np.where(shut[pairs >> 32] | shut[pairs & 0xFFFFFFFF], 0, pairs), float(shut.all()), *rest)
        else:
            add_links(self.pairs.copy(), closed, *rest)
        sums, by_count = np.zeros((len(removed), 2)), np.cumsum(growth, axis=0, out=growth)
        smooth(by_count, np.array(removed, float), sums)
        if order:
            largest = by_count[count - np.floor(removed[:exact] * count + 0.5).astype(int), 0]
            sums[:exact] = np.column_stack([largest, largest**2 + sums[:exact, 1] - sums[:exact, 0] ** 2])
        return sums
