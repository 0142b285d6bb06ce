"""From a graph file, or a networkx graph, to links and nodes."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np

from metasim.config.network import Columns
from metasim.errors import InputError, listing, suggest
from metasim.networks.formats.gml import read_gml
from metasim.networks.formats.graph import Graph, Link
from metasim.networks.formats.graphml import read_graphml
from metasim.networks.formats.pajek import read_pajek
from metasim.networks.links import Links
from metasim.networks.node_tables import nodes_from_records
from metasim.readers.files import Source
from metasim.readers.headers import may_name_role, names_role
from metasim.readers.kinds import refuse_other_kinds
from metasim.readers.rows import cell_text

_READERS = {".graphml": read_graphml, ".gml": read_gml, ".net": read_pajek, ".pajek": read_pajek, ".paj": read_pajek}
GRAPH_SUFFIXES = tuple(_READERS)


def read_graph(source: Source, given: Columns) -> Links:
    if source.suffix not in GRAPH_SUFFIXES:
        refuse_other_kinds(source)
        fix = f"use one ending in {listing(GRAPH_SUFFIXES)}, or name a list of links under `edges:`"
        raise InputError(source.path, "this is no graph file", fix)
    with source.text(long_lines=True) as file:
        return _links(_READERS[source.suffix](source, file.read()), source, given)


def links_of(graph: Any, source: Source, given: Columns) -> Links:
    """Of a networkx graph."""
    if not hasattr(graph, "adj"):
        raise InputError(source.path, "this is not a graph with nodes", "give a file's path or a networkx graph")
    position, directed = {node: index for index, node in enumerate(graph)}, graph.is_directed()
    for_nodes, for_links = graph.graph.get("node_default", {}), graph.graph.get("edge_default", {})
    links = [Link(position[u], position[v], directed, for_links | data) for u, v, data in graph.edges(data=True)]
    attributes = [for_nodes | data for _, data in graph.nodes(data=True)]
    return _links(Graph([str(node) for node in graph], attributes, links, directed), source, given)


def _links(graph: Graph, source: Source, given: Columns) -> Links:
    if not graph.labels:
        raise InputError(source.path, "this is not a graph with nodes", "give one that has some")
    names = {name for attributes in graph.attributes for name in attributes}
    labels = _distinct(source, _labels(graph, source, given.get("id"), names))
    records = [{**attributes, "id": label} for label, attributes in zip(labels, graph.attributes, strict=True)]
    own = {role: name for role, name in given.items() if not name or set(np.atleast_1d(name)) <= names}
    nodes = nodes_from_records(source, records, own)
    weights = _weights(graph, source, given)
    rows = np.array([(link.origin, link.destination, link.line, link.directed) for link in graph.links], np.int32)
    origin, destination, lines, one_way = rows.reshape(-1, 4).T
    directed = bool(one_way.any()) if graph.links else graph.directed
    if directed and (back := (one_way == 0) & (origin != destination)).any():  # among arcs, an edge is two of them
        origin, destination = np.append(origin, destination[back]), np.append(destination, origin[back])
        lines, weights = np.append(lines, lines[back]), None if weights is None else np.append(weights, weights[back])
    return Links(source, nodes.labels, origin, destination, weights, directed, lines=lines, nodes=nodes)


def _labels(graph: Graph, source: Source, chosen: str | list[str] | None, names: set[str]) -> list[str]:
    if isinstance(chosen, str) and chosen in names:
        return [str(cell_text(attributes.get(chosen))) for attributes in graph.attributes]
    numbered = all(label.removeprefix("n").isdecimal() for label in graph.labels)
    for name in [name for name in ("name", "label") if name in names and numbered][:1]:
        source.aside(f"the nodes go by their numbers; `columns: {{id: {name}}}` calls them by their {name}")
    return graph.labels


def _distinct(source: Source, labels: list[str]) -> list[str]:
    """Nodes that share a label are still different nodes."""
    counts = Counter(labels)
    if repeated := [label for label, count in counts.items() if count > 1 and label]:
        source.note(f"several nodes are called {listing(repeated, 4)}, so each gets its number from 1 in brackets")
    return [f"{label} ({n})" if label and counts[label] > 1 else label for n, label in enumerate(labels, 1)]


def _weights(graph: Graph, source: Source, given: Columns) -> np.ndarray | None:
    attributes = list(dict.fromkeys(name for link in graph.links for name in link.attributes))
    chosen = ["weight"] if "weight" in attributes else [name for name in attributes if names_role(str(name), "weight")]
    if "weight" in given:
        chosen = np.atleast_1d(given["weight"] or []).tolist()
        for name in (name for name in chosen if name not in attributes and graph.links):
            raise InputError(source.path, f"the links have no '{name}'", suggest(name, map(str, attributes)))
    elif len(chosen) > 1:
        raise InputError(source.path, f"the weight could be {listing(chosen)}", "name one under `columns:`")
    unread = [name for name in attributes if name not in (*chosen, "id", "key")]
    if unread and not chosen and "weight" not in given:
        source.note(f"no weights; `columns: {{weight: ...}}` takes one of {listing(unread)}")
    elif unread:
        say = source.note if any(may_name_role(str(name), "weight") for name in unread) else source.aside
        say(f"not used of the links: {listing(unread)}")
    if not chosen:
        return None
    return np.array([sum(_weight(graph, source, link, name) for name in chosen) for link in graph.links], float)


def _weight(graph: Graph, source: Source, link: Link, name: str) -> float:
    try:
        weight = float(value := link.attributes.get(name, "none"))
    except (TypeError, ValueError):
        weight = math.nan
    if not 0 <= weight < math.inf:
        ends = f"{graph.labels[link.origin]} → {graph.labels[link.destination]}"
        cause = f"the weight '{value}' of the link {ends} is negative, missing, infinite or no number"
        raise InputError(source.at(link.line), cause, "give a finite number, 0 or more, with a decimal point")
    return weight
