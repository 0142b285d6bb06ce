"""networkx graphs, and the GraphML, GML and Pajek files that networkx reads."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from metasim.errors import InputError, listing
from metasim.networks.links import Links
from metasim.networks.node_tables import nodes_from_records
from metasim.readers.files import Source
from metasim.readers.headers import names_role

GRAPH_SUFFIXES = (".graphml", ".gml", ".net", ".pajek")


def read_graph(source: Source, given: Mapping[str, str | None]) -> Links:
    import networkx as nx

    if source.suffix not in GRAPH_SUFFIXES:
        raise InputError(source.path, "this is no graph file", f"use one ending in {listing(GRAPH_SUFFIXES)}")
    with source.text(long_lines=True) as file:
        text = file.read()
    try:
        if source.suffix == ".graphml":
            if "<!ENTITY" in text:
                raise ValueError("XML entities are not expanded")
            graph = nx.parse_graphml(text)
        elif source.suffix == ".gml":
            graph = nx.parse_gml(text, label="id")
            names = {node: data.pop("label", node) for node, data in graph.nodes(data=True)}
            if len(set(names.values())) < len(names):
                raise ValueError("a node's label is repeated")
            graph = nx.relabel_nodes(graph, names)
        else:
            graph = nx.parse_pajek(io.StringIO(text))
    except Exception as error:  # the parsers raise many kinds
        cause = f"this is not a sound {source.suffix} file: {error}"
        raise InputError(source.path, cause, "export it again, or as an edge list") from None
    return links_of(graph, source, given)


def links_of(graph: Any, source: Source, given: Mapping[str, str | None]) -> Links:
    if not hasattr(graph, "adj") or not len(graph):
        raise InputError(source.path, "this is not a graph with nodes", "give a file's path or a networkx graph")
    records = [{**data, "id": str(node)} for node, data in graph.nodes(data=True)]
    nodes = nodes_from_records(source, records, {k: v for k, v in given.items() if v and v in records[0]})
    position = {node: index for index, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    ends = np.array([(position[u], position[v]) for u, v, _ in edges], np.int32).reshape(-1, 2)

    attributes = list(dict.fromkeys(name for *_, data in edges for name in data))
    chosen = [name for name in attributes if names_role(str(name), "weight")]
    chosen = ["weight"] if "weight" in attributes else chosen
    if "weight" in given:
        chosen = [given["weight"]] if given["weight"] else []
    elif not chosen and (unread := [name for name in attributes if name != "id"]):
        source.note(f"no weights; `columns: {{weight: ...}}` takes one of {listing(unread)}")
    if len(chosen) > 1:
        raise InputError(source.path, f"the weight could be {listing(chosen)}", "name one under `columns:`")
    weights = None
    if chosen:
        default = graph.graph.get("edge_default", {}).get(chosen[0])
        weights = np.array([_weight(source, u, v, data.get(chosen[0], default)) for u, v, data in edges])
    return Links(source, nodes.labels, ends[:, 0], ends[:, 1], weights, graph.is_directed(), nodes=nodes)


def _weight(source: Source, origin: Any, destination: Any, value: Any) -> float:
    try:
        weight = float(value)
    except (TypeError, ValueError):
        weight = math.nan
    if not 0 <= weight < math.inf:
        cause = f"the weight {value!r} of the link {origin} → {destination} is negative, missing or infinite"
        raise InputError(source.path, cause, "give a finite number, 0 or more")
    return weight
