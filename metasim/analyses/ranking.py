"""The order in which nodes and links close, when it is not random."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from metasim.analyses import registry
from metasim.batch.setup import ClosureOrder, Setup
from metasim.engines.threshold.criticality import Criticality
from metasim.measures.variable import Arrays, Variable
from metasim.mixing.kind import kind_named
from metasim.networks.network import Network, undirected
from metasim.numerics.links import csr_links
from metasim.numerics.spectra import Factors, are_tied, leading_spectrum

_BETWEENNESS_WORK = 2e7  # nodes × links, past which paths are counted from a sample of the nodes

LISTS = {
    "closed_node": Variable("the nodes, in the order of closing", ("node_rank",), (), "str"),
    "closed_link": Variable("the links' two ends, in the order of closing", ("link_rank", "end"), (), "str"),
}


def closure_order(setup: Setup, by: str) -> ClosureOrder:
    """Scores are those of the whole network. Ties go to the earlier node or link."""
    network = setup.network
    assert network is not None
    lower, upper = network.links
    if by == "betweenness":
        nodes, links = _betweenness(network, setup.seed)
    elif by == "degree":
        nodes, links = network.degree, network.degree[lower] * network.degree[upper]
    else:
        nodes, links = _hotspots(setup, network)
    scores = [np.round(score / max(score.max(initial=0), 1e-300), 9) for score in (nodes, links)]
    return ClosureOrder(*(np.argsort(-score, kind="stable") for score in scores))


def _betweenness(network: Network, seed: int) -> tuple[np.ndarray, np.ndarray]:
    import networkx as nx

    pairs = list(zip(*(ends.tolist() for ends in network.links), strict=True))
    graph = nx.empty_graph(network.size)
    graph.add_edges_from(pairs)
    sources = max(16, int(_BETWEENNESS_WORK / (len(pairs) + 1)))
    sample = {"k": sources, "seed": seed} if sources < network.size else {}
    nodes, links = nx.betweenness_centrality(graph, **sample), nx.edge_betweenness_centrality(graph, **sample)
    return np.array([nodes[node] for node in graph]), np.array([links[pair] for pair in pairs])


def _hotspots(setup: Setup, network: Network) -> tuple[np.ndarray, np.ndarray]:
    """A node scores its cases at the threshold, and a link the cases that it carries. With no model, the
    threshold is that of the bare links."""
    lower, upper = network.links
    if setup.model is None or not kind_named(setup.model.mixing.kind).linked:
        links = csr_links(undirected(network.size, lower, upper, network.labels).weights, False, symmetric=True)
        one, none = np.ones((1, 1, 1, network.size)), np.zeros((1, 1, 1, network.size))
        cases = leading_spectrum(Factors(one[0], none[0], one[0, 0], none, one, links.out_weight[None]), links).vector[
            0
        ]
        return cases, cases[lower] * cases[upper]
    setup = registry.at_typical_values(setup)
    assert setup.model is not None
    spec = setup.spec.model_copy(update={"closures": None, "travel_cuts": None, "at": None})
    model = replace(setup.model, mixing=replace(setup.model.mixing, random_flows=False))
    criticality = Criticality(replace(setup, spec=spec, model=model))
    system = criticality.linear.system
    cases = system.nodes.per_person(criticality.find(setup.grid.batch(range(1)))[1].vector[0])
    cases = (np.ones_like(cases) if are_tied(cases) else cases) * system.nodes.by_place(system.nodes.people)
    if system.mixing.of_people or not len(lower):
        return cases, cases[lower] * cases[upper]
    flows = system.wiring.between_places
    return cases, cases[lower] * flows[lower, upper] + cases[upper] * flows[upper, lower]


def closure_lists(network: Network, order: ClosureOrder) -> tuple[Arrays, Arrays]:
    """The coordinates and the values of LISTS."""
    ends = np.column_stack(network.links)[order.links]
    coords = {
        "node_rank": np.arange(1, network.size + 1),
        "link_rank": np.arange(1, len(ends) + 1),
        "end": np.arange(2),
    }
    return coords, {"closed_node": network.labels[order.nodes], "closed_link": network.labels[ends]}
