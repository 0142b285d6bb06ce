"""A run's links: their weights in each realization, under random flows, closures and travel cuts."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from metasim.batch.batch import Batch
from metasim.batch.bounds import Bound
from metasim.batch.scope import Scope
from metasim.batch.setup import Setup
from metasim.config.experiment import TravelCut
from metasim.errors import InputError, Place, suggest
from metasim.mixing.kind import Mixing
from metasim.model.algebra import is_zero
from metasim.model.expressions import Expr, apply, number
from metasim.model.parameters import Quantity, varies_by_group
from metasim.networks.labels import find_labels
from metasim.numerics.compiler import kernel
from metasim.numerics.links import Links, csr_links
from metasim.numerics.streams import FLOWS, NETWORK, open_stream, shuffle, uniform
from metasim.numerics.structs import Struct
from metasim.readers.headers import folded


class Wiring:
    def __init__(self, setup: Setup, mixing: Mixing) -> None:
        self.setup, self.nodes, self.mixing, self.between_places = setup, mixing.nodes, mixing, mixing.matrix
        self.matrix = _for_each_group(mixing.matrix, mixing.nodes.groups)
        self.snapshots, self.cut_times = mixing.snapshots, list[Expr]()
        self.reweighed = False  # whether a caller gives the links weights of its own
        self.notes: list[str] = []
        self.bounds: list[Bound] = []
        self._links: dict[bool, Links] = {}
        network, linked, self.random_flows = setup.network, mixing.linked, mixing.settings.random_flows
        if network and mixing.of_people and network.weighted and not mixing.settings.weighted:
            how = "; `mixing: {weighted: true}` uses them" if linked else ""
            self.notes.append(f"{network.name} is used unweighted: every link counts once, whatever its weight{how}")
        for key in ("closures", "travel_cuts"):
            if getattr(setup.spec, key) and not linked:
                raise InputError(setup.at(key), f"`{mixing.name}` mixing has no links to cut", "use another mixing")

        if self.snapshots and self.random_flows:
            raise InputError(
                self.snapshots.place, "random flows would replace those of the snapshots", "keep one of the two"
            )
        self.named: dict[str, Expr] = {}  # under `nodes` or `links`: what is not 0 for those that are closed
        closures = setup.spec.closures
        self.closed = [self._closed(key, getattr(closures, key)) for key in ("nodes", "links") if closures]
        self.cut_by = np.zeros(self.matrix.nnz if setup.spec.travel_cuts else 0, np.uint32)
        self.surviving = [self._cut(index, cut) for index, cut in enumerate(setup.spec.travel_cuts or ())]

    @property
    def changing(self) -> list[Expr]:
        """What the weights follow in time."""
        return [*self.surviving, *([self.snapshots.number] if self.snapshots else [])]

    def check_length(self, steps: int | None) -> None:
        if self.snapshots:
            self.snapshots.check_length(steps)

    @property
    def varies(self) -> bool:
        """Whether the weights differ between points or realizations from the start."""
        return bool(self.closed) or self.random_flows

    @cached_property
    def repeats_contacts(self) -> bool:
        """Whether a link between people may count as another number of contacts than 0 or 1."""
        partly = self.snapshots is not None and bool((self.snapshots.share != 1).any())
        return self.mixing.persons and (bool(self.surviving) or bool((self.matrix.data != 1).any()) or partly)

    @property
    def drawn(self) -> bool:
        return self.random_flows or (self.setup.order is None and not all(map(is_zero, self.closed)))

    def _fixed(self, formula: float | str, place: Place, label: str) -> Quantity:
        quantity = Quantity.read(formula, place, label)
        if self.setup.parameters.resolve(quantity).kinds - {"number", "table", "free"}:
            raise InputError(place, f"{label} cannot depend on time, state or node", "use parameters alone")
        return quantity

    def _share(self, formula: float | str, place: Place, label: str) -> Expr:
        self.bounds.append(Bound.of(self._fixed(formula, place, label), self.setup.parameters, share=True))
        return self.bounds[-1].tree

    def _closed(self, key: str, formula: float | str) -> Expr:
        """The share, which is 0 if they are named one by one."""
        place = self.setup.at("closures") / key
        tree = self.setup.parameters.resolve(Quantity.read(formula, place, ""))
        own = {"column", "choice"} if key == "nodes" else {"link_choice"}
        if tree.kinds & own and tree.kinds <= {"number", "table", "free", *own} and not varies_by_group(tree):
            self.named[key] = tree
            return number(0)
        return self._share(formula, place, f"the share of {key} closed")

    def _cut(self, index: int, cut: TravelCut) -> Expr:
        """Mark the links that a cut reaches, and give the share of their travel that goes on."""
        place, parameters = self.setup.at("travel_cuts") / index, self.setup.parameters
        chosen = np.zeros(self.nodes.places, bool)
        if isinstance(cut.nodes, list):
            chosen[self.mixing.find(cut.nodes, place / "nodes")] = True
        for column, wanted in cut.nodes.items() if isinstance(cut.nodes, dict) else ():
            values = self.groups(column, place / "nodes" / column)
            find_labels(wanted, values, place / "nodes" / column, column)
            chosen |= np.isin(values, wanted)
        chosen = np.tile(chosen, self.nodes.groups)
        leaves, enters = chosen[self.origins], chosen[self.matrix.indices]
        self.cut_by |= (leaves | enters if cut.within else leaves != enters).astype(np.uint32) << np.uint32(index)
        start, stop = (
            parameters.resolve(self._fixed(np.inf if time is None else time, place / key, f"the cut's {key}"))
            for key, time in (("start", cut.start), ("stop", cut.stop))
        )
        self.cut_times += [start, stop]
        active = apply("min", apply("at_most", start, Expr("time")), apply("less", Expr("time"), stop))
        share = self._share(cut.share, place / "share", "the share of travel cut")
        return apply("subtract", number(1), apply("multiply", share, active))

    def groups(self, column: str, place: Place) -> np.ndarray:
        """A node column as text."""
        columns = self.setup.network.columns if self.setup.network and self.mixing.linked else {}
        if folded(column) not in columns:
            raise InputError(place, f"the nodes have no column '{column}'", suggest(column, columns))
        values = columns[folded(column)]
        return np.array([f"{value:.15g}" for value in values], object) if values.dtype.kind == "f" else values

    @cached_property
    def origins(self) -> np.ndarray:
        return np.repeat(np.arange(self.matrix.shape[0], dtype=np.uint32), np.diff(self.matrix.indptr))

    def links(self, own_weights: bool = False) -> Links:
        """Each lane has weights of its own if they are asked for, or if closures, cuts or flows give it some."""
        own_weights = own_weights or self.reweighed or self.varies or bool(self.changing)
        if own_weights not in self._links:
            symmetric = self.mixing.of_people and not (self.setup.network and self.setup.network.directed)
            self._links[own_weights] = csr_links(self.matrix, own_weights, symmetric)
        return self._links[own_weights]

    @cached_property
    def pair_of_link(self) -> np.ndarray:
        """The position in `Network.links` of each link between places."""
        network = self.setup.network
        assert network is not None
        (lower, upper), ends = (
            network.links,
            (self.origins[: self.between_places.nnz].astype(np.int64), self.between_places.indices),
        )
        keys = lower.astype(np.int64) * network.size + upper
        return np.searchsorted(keys, np.minimum(*ends) * network.size + np.maximum(*ends))

    def weights(self, scope: Scope, batch: Batch) -> np.ndarray:
        """As [row, link], with one row for all if they are the same. Travel cuts come on top."""
        network, order, none = self.setup.network, self.setup.order, np.zeros(0, np.int64)
        if not self.varies or network is None:
            return self.matrix.data[None, :]
        closing = Closing(none, np.zeros(0), np.zeros(0), False, none, none)
        if self.closed:
            ranks = (
                (np.argsort(order.nodes), np.argsort(order.links))
                if order
                else (np.arange(network.size), np.arange(len(network.links[0])))
            )
            shares = (np.array(scope.by_row(tree, batch)) for tree in self.closed)
            closing = Closing(self.pair_of_link, next(shares), next(shares), order is None, *ranks)
        loops = network.weights.diagonal() > 0 if self.random_flows else np.zeros(0, bool)
        weights, stream = np.empty((len(batch), self.between_places.nnz)), np.zeros(4, np.uint64)
        first_group = replace(self.links(), nodes=self.nodes.places)
        _draw_weights(first_group, loops, closing, self.setup.seed, batch.realizations.copy(), stream, weights)
        if "nodes" in self.named:
            is_open = scope.value(self.named["nodes"], batch) == 0
            weights *= is_open[:, self.origins[: weights.shape[1]]] & is_open[:, self.between_places.indices]
        if "links" in self.named:
            weights *= (scope.value(self.named["links"], batch) == 0)[:, self.pair_of_link]
        return np.tile(weights, self.nodes.groups) if self.nodes.groups > 1 else weights


def _for_each_group(matrix: sparse.csr_array, groups: int) -> sparse.csr_array:
    """People keep their group as they travel, so each has the links to itself."""
    if groups == 1:
        return matrix
    size, block = matrix.shape[0], np.arange(groups)[:, None]
    start = np.append((matrix.indptr[:-1] + matrix.nnz * block).ravel(), groups * matrix.nnz)
    ends = (matrix.indices + size * block).ravel().astype(np.int32)
    return sparse.csr_array((np.tile(matrix.data, groups), ends, start.astype(np.int32)), shape=(size * groups,) * 2)


class Closing(Struct):
    pair: np.ndarray  # of each link; empty if nothing closes
    share_of_nodes: np.ndarray  # that is closed in each row
    share_of_pairs: np.ndarray
    at_random: bool  # whether the ranks are drawn anew for each realization
    node_rank: np.ndarray  # the lowest close first
    pair_rank: np.ndarray


@kernel
def _draw_weights(
    links: Links,
    loops: np.ndarray,
    closing: Closing,
    seed: int,
    realizations: np.ndarray,
    stream: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Fill `weights[row, link]` for each row's realization. `stream` is work space.

    The flows are drawn uniformly and normalised if `loops` (whether each node has a self-loop) is not empty. A
    realization keeps its ranks and flows at every point, so a larger share closes the same ones and more.
    """
    start, node_rank, pair_rank = links.out_start, closing.node_rank, closing.pair_rank
    for row in range(len(weights)):
        open_stream(stream, seed, FLOWS, 0, realizations[row])
        for i in range(links.nodes):
            total = 1.0 - uniform(stream) if len(loops) and loops[i] else 0.0
            for k in range(start[i], start[i + 1]):
                weights[row, k] = 1.0 - uniform(stream) if len(loops) else links.out_weight[k]
                total += weights[row, k]
            if len(loops):
                for k in range(start[i], start[i + 1]):
                    weights[row, k] /= total
        if not len(closing.pair):
            continue
        node_jitter = pair_jitter = 0.5
        if closing.at_random:
            open_stream(stream, seed, NETWORK, 0, realizations[row])
            node_jitter, pair_jitter = uniform(stream), uniform(stream)
            shuffle(stream, node_rank)
            shuffle(stream, pair_rank)
        closed_nodes = math.floor(closing.share_of_nodes[row] * links.nodes + node_jitter)
        closed_pairs = math.floor(closing.share_of_pairs[row] * len(pair_rank) + pair_jitter)
        for i in range(links.nodes):
            for k in range(start[i], start[i + 1]):
                rank = min(node_rank[i], node_rank[links.out_node[k]])
                weights[row, k] *= (rank >= closed_nodes) & (pair_rank[closing.pair[k]] >= closed_pairs)
