"""The networks that are made from small tables of facts inside the package."""

from __future__ import annotations

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from metasim.config.network import Format
from metasim.networks.edge_lists import read_edges
from metasim.networks.joining import join
from metasim.networks.links import Nodes
from metasim.networks.network import Network, undirected
from metasim.networks.node_tables import read_nodes
from metasim.readers.files import Source

_FACTS = Path(__file__).parent / "facts"
_ROAD_LINKS = 87  # as many as the roads of Rosales Herrera et al. add


def _nodes(name: str) -> Nodes:
    return read_nodes([Source(_FACTS / name, Format(decimal="."))], {})


def _kilometres(columns: dict[str, np.ndarray]) -> np.ndarray:
    """Great-circle distances between all the nodes."""
    latitude, longitude = np.radians(columns["latitude"]), np.radians(columns["longitude"])
    north, east = (np.sin(np.subtract.outer(angle, angle) / 2) ** 2 for angle in (latitude, longitude))
    return 2 * 6371.0 * np.arcsin(np.sqrt(north + np.outer(np.cos(latitude), np.cos(latitude)) * east))


def cali() -> Network:
    """W_ij = area_j · exp(−d(j, comuna 3) / 3 km) · exp(−d_ij / 5 km), with d_ii = √area_i / 2."""
    nodes = _nodes("cali_comunas.csv")
    area, distance = nodes.columns["area_km2"], _kilometres(nodes.columns)
    np.fill_diagonal(distance, np.sqrt(area) / 2)
    flows = area * np.exp(-distance[nodes.labels.index("3")] / 3) * np.exp(-distance / 5)
    labels = np.array(nodes.labels, dtype=object)
    return Network(labels, sparse.csr_array(flows), True, True, nodes.population, nodes.columns)


def puebla() -> Network:
    borders = replace(read_edges(Source(_FACTS / "puebla_borders.csv"), {}), directed=False)
    return join(borders, _nodes("puebla_parts.csv"))


def puebla_roads() -> Network:
    """Corridors from the largest town to each next largest, every one a clique along the shortest way."""
    towns = puebla()
    assert towns.population is not None
    capital, *others = np.argsort(-towns.population, kind="stable")
    lengths = towns.weights.multiply(_kilometres(towns.columns)).tocsr()
    _, before = sparse.csgraph.dijkstra(lengths, indices=capital, return_predecessors=True)
    pairs = set(zip(*map(np.ndarray.tolist, towns.links), strict=True))
    wanted = len(pairs) + _ROAD_LINKS
    for town in others:
        corridor = [int(town)]
        while corridor[-1] != capital:
            corridor.append(int(before[corridor[-1]]))
        more = pairs | set(itertools.combinations(sorted(corridor), 2))
        if abs(len(more) - wanted) > abs(len(pairs) - wanted):
            break
        pairs = more
    first, second = np.array(sorted(pairs)).T
    return replace(towns, weights=undirected(towns.size, first, second).weights)
