"""A run's network as the kernels need it: who lives where, the links, and each realization's closures."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from metasim import limits
from metasim.batch.batch import Bound, Points, Scope
from metasim.batch.setup import Setup
from metasim.config.experiment import TravelCut
from metasim.errors import InputError, Place, listing, suggest
from metasim.mixing.rules import Links
from metasim.model.expressions import Expr, apply, number
from metasim.model.model import Mixing
from metasim.model.parameters import Quantity
from metasim.networks.generators import PATCH_PEOPLE
from metasim.networks.labels import find_labels
from metasim.networks.network import Network
from metasim.readers.headers import folded
from metasim.system.seeding import draw_weights

WELL_MIXED_PEOPLE = 1_000_000
_NO_INDICES = np.zeros(0, np.uint32)


class Nodes:
    """The nodes of the state: the network's own, its degree classes, or one for everybody."""

    def __init__(self, mixing: Mixing, network: Network | None, place: Place, whole: bool) -> None:
        self.notes: list[str] = []
        if mixing.kind == "well_mixed":
            pooled = network and (network.size if network.population is None else network.population.sum())
            self.labels = np.array(["everyone"], dtype=object)
            self.people = np.array([mixing.population or pooled or WELL_MIXED_PEOPLE], float)
            self.degree, self.columns = np.zeros(1, np.int64), {}
            if network:
                self.notes.append(f"mixing is well_mixed, so the links of {network.name} are not used")
        elif network is None:
            raise InputError(place, f"`{mixing.kind}` mixing needs a network", "add one, such as `network: cali`")
        elif mixing.kind == "degree_classes":
            self.degree, counts = np.unique(network.degree, return_counts=True)
            self.labels, self.people = self.degree.astype(str).astype(object), counts.astype(float)
            self.columns = {"degree": self.degree}
        else:
            self.labels, self.degree, self.columns = network.labels, network.degree, network.numeric_columns()
            self.people = np.ones(network.size) if mixing.of_people else self._residents(network, place)
        self.people = np.round(self.people) if whole else self.people
        self.columns = {"population": self.people} | self.columns
        if not 0 < self.people.sum() <= (limits.PEOPLE if whole else 1e100):
            cause = f"there are {self.people.sum():,.0f} people in all"
            raise InputError(place, cause, f"give from 1 to the limit of {limits.PEOPLE:,}")

    def _residents(self, network: Network, place: Place) -> np.ndarray:
        if network.population is not None:
            return network.population
        if network.generated:
            self.notes.append(f"no `population:` is given, so each patch has {PATCH_PEOPLE:,.0f} people")
            return np.full(network.size, PATCH_PEOPLE)
        fix = "add a node table with one (`nodes: towns.csv`), or a rule (`population: 1000`)"
        if numeric := [name for name, values in network.columns.items() if values.dtype.kind == "f"]:
            fix = f"name its column, one of {listing(numeric)}, as in `columns: {{population: {numeric[0]}}}`"
        raise InputError(place, f"the patches of {network.name} have no population", fix)


class Wiring:
    def __init__(self, setup: Setup, mixing: Mixing, nodes: Nodes) -> None:
        self.setup, self.nodes, self.mixing = setup, nodes, mixing
        self.notes: list[str] = []
        self.bounds: list[Bound] = []
        network, size = setup.network, len(nodes.people)
        self.matrix = sparse.csr_array((size, size))
        self.loops = np.zeros(0, bool)
        linked = network is not None and mixing.kind not in ("well_mixed", "degree_classes")
        if network and linked:
            self.matrix = self._contacts(network) if mixing.of_people else self._flows(network)
            self.loops = network.weights.diagonal() > 0 if mixing.random_flows else self.loops
        if network and mixing.of_people and network.weighted and not mixing.weighted:
            how = "; `mixing: {weighted: true}` uses them" if linked else ""
            self.notes.append(f"{network.name} is used unweighted: every link counts once, whatever its weight{how}")
        for key in ("closures", "travel_cuts"):
            if getattr(setup.spec, key) and not linked:
                raise InputError(setup.at(key), f"`{mixing.kind}` mixing has no links to cut", "use another mixing")

        self.closed: list[Expr] = []
        if closures := setup.spec.closures:
            for key in ("nodes", "links"):
                self.closed.append(
                    self._share(getattr(closures, key), setup.at("closures") / key, f"the share of {key} closed")
                )
        self.cut_by = np.zeros(self.matrix.nnz if setup.spec.travel_cuts else 0, np.uint32)
        self.surviving = [self._cut(index, cut) for index, cut in enumerate(setup.spec.travel_cuts or ())]

    @property
    def varies(self) -> bool:
        """Whether the weights differ between points or realizations from the start."""
        return bool(self.closed) or self.mixing.random_flows

    @cached_property
    def repeats_contacts(self) -> bool:
        """Whether a link between people may count as another number of contacts than 0 or 1."""
        return self.mixing.kind == "contacts" and (bool(self.surviving) or bool((self.matrix.data != 1).any()))

    @property
    def drawn(self) -> bool:
        return self.mixing.random_flows or (bool(self.closed) and self.setup.order is None)

    def _contacts(self, network: Network) -> sparse.csr_array:
        weights = network.weights
        for node in np.flatnonzero(weights.diagonal())[:1]:
            cause = f"'{network.labels[node]}' of {network.name} is in contact with themself (a self-contact)"
            raise InputError(self.setup.at("network"), cause, "use a network of people, or a mixing of patches")
        if network.weighted and not self.mixing.weighted:
            return sparse.csr_array((np.ones(weights.nnz), weights.indices, weights.indptr), shape=weights.shape)
        return weights

    def _flows(self, network: Network) -> sparse.csr_array:
        """R without its diagonal. Whatever a row lacks of 1 stays at home."""
        shares = network.weights.copy()
        origins = np.repeat(np.arange(network.size), np.diff(shares.indptr))
        shares.data = np.where(origins == shares.indices, 0.0, shares.data / shares.sum(axis=1)[origins])
        shares.eliminate_zeros()
        return shares

    def _fixed(self, formula: float | str, place: Place, label: str) -> Quantity:
        quantity = Quantity.read(formula, place, label)
        if self.setup.parameters.resolve(quantity).kinds - {"number", "table", "free"}:
            raise InputError(place, f"{label} cannot depend on time, state or node", "use parameters alone")
        return quantity

    def _share(self, formula: float | str, place: Place, label: str) -> Expr:
        self.bounds.append(Bound.of(self._fixed(formula, place, label), self.setup.parameters, share=True))
        return self.bounds[-1].tree

    def _cut(self, index: int, cut: TravelCut) -> Expr:
        """Mark the links that a cut reaches, and give the share of their travel that goes on."""
        place, parameters = self.setup.at("travel_cuts") / index, self.setup.parameters
        chosen = np.zeros(len(self.nodes.people), bool)
        if isinstance(cut.nodes, list):
            chosen[find_labels(cut.nodes, self.nodes.labels, place / "nodes")] = True
        for column, wanted in cut.nodes.items() if isinstance(cut.nodes, dict) else ():
            values = self.groups(column, place / "nodes" / column)
            find_labels(wanted, values, place / "nodes" / column, column)
            chosen |= np.isin(values, wanted)
        leaves, enters = chosen[self.origins], chosen[self.matrix.indices]
        self.cut_by |= (leaves | enters if cut.within else leaves != enters).astype(np.uint32) << np.uint32(index)
        start, stop = (
            parameters.resolve(self._fixed(np.inf if time is None else time, place / key, f"the cut's {key}"))
            for key, time in (("start", cut.start), ("stop", cut.stop))
        )
        active = apply("min", apply("at_most", start, Expr("time")), apply("less", Expr("time"), stop))
        share = self._share(cut.share, place / "share", "the share of travel cut")
        return apply("subtract", number(1), apply("multiply", share, active))

    def groups(self, column: str, place: Place) -> np.ndarray:
        """A node column as text."""
        columns = self.setup.network.columns if self.setup.network and self.mixing.kind != "degree_classes" else {}
        if folded(column) not in columns:
            raise InputError(place, f"the nodes have no column '{column}'", suggest(column, columns))
        values = columns[folded(column)]
        return np.array([f"{value:.15g}" for value in values], object) if values.dtype.kind == "f" else values

    @cached_property
    def origins(self) -> np.ndarray:
        return np.repeat(np.arange(self.matrix.shape[0], dtype=np.uint32), np.diff(self.matrix.indptr))

    def links(self, own_weights: bool, cuts: list[int], avoidance: tuple[int, int]) -> Links:
        symmetric = self.mixing.of_people and not (self.setup.network and self.setup.network.directed)
        reach = np.array([self.nodes.degree, self.nodes.degree / max(self.nodes.degree @ self.nodes.people, 1)])
        links = csr_links(self.matrix, self.nodes.people, own_weights, symmetric)
        return links._replace(cut_by=self.cut_by, cuts=np.array(cuts, np.int64), avoidance=avoidance, reach=reach)

    @cached_property
    def pair_of_link(self) -> np.ndarray:
        """Each link's position in `Network.links`."""
        network = self.setup.network
        assert network is not None
        (lower, upper), ends = network.links, (self.origins.astype(np.int64), self.matrix.indices)
        keys = lower.astype(np.int64) * network.size + upper
        return np.searchsorted(keys, np.minimum(*ends) * network.size + np.maximum(*ends))

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each link's pair among `Network.links`, and the ranks in which nodes and pairs close."""
        network, order = self.setup.network, self.setup.order
        if not self.closed or network is None:
            return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64)
        if order is None:
            return self.pair_of_link, np.arange(network.size), np.arange(len(network.links[0]))
        return self.pair_of_link, np.argsort(order.nodes), np.argsort(order.links)

    def weights(self, scope: Scope, points: Points, realizations: np.ndarray) -> np.ndarray:
        """As [job, link], with one row for all if they are the same."""
        if not self.varies:
            return self.matrix.data[None, :]
        shares = np.zeros((points.count, 2))
        for column, tree in enumerate(self.closed):
            shares[:, column] = scope.by_point(tree, points)
        pair, node_rank, pair_rank = self._pairs
        weights = np.empty((points.count, self.matrix.nnz))
        draw_weights(
            unsigned(self.matrix.indptr), unsigned(self.matrix.indices), pair, self.matrix.data, self.loops, shares,
            self.setup.order is None, node_rank.copy(), pair_rank.copy(), self.setup.seed, realizations,
            np.zeros(4, np.uint64), weights,
        )  # fmt: skip
        return weights


def unsigned(indices: np.ndarray) -> np.ndarray:
    """Unsigned indices spare the kernels a test for negative ones."""
    return indices.view(np.uint32) if indices.dtype == np.int32 else indices.astype(np.uint32)


def csr_links(matrix: sparse.csr_array, people: np.ndarray, own_weights: bool, symmetric: bool = False) -> Links:
    by_origin = unsigned(matrix.indptr), unsigned(matrix.indices), matrix.data
    by_destination, position = by_origin, np.arange(matrix.nnz if own_weights or not symmetric else 0, dtype=np.uint32)
    if not symmetric:
        columns = sparse.csr_array((position, matrix.indices, matrix.indptr), shape=matrix.shape).tocsc()
        position = columns.data
        by_destination = unsigned(columns.indptr), unsigned(columns.indices), matrix.data[position]
    none, plain = np.zeros(0, np.int64), not own_weights and bool((matrix.data == 1).all())
    return Links(
        *by_origin, *by_destination, position, plain, own_weights, _NO_INDICES, none, (-1, 0), people, np.zeros((2, 0))
    )
