"""What a result holds besides its values: its places, for maps, and its small inputs, so that it can be run again."""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from metasim.errors import Keys
from metasim.execution.plan import MOST_FILE_BYTES, Plan
from metasim.networks.boundaries import Boundaries
from metasim.networks.network import Network
from metasim.readers.headers import folded
from metasim.results.geography import Places, Rings, packed

MOST_INPUT_BYTES = 32 << 20  # of all inputs
MOST_PLACES = 100_000
_MOST_GRAPH_PARTS = 200_000  # nodes and links


def root_attributes(plan: Plan) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    if places := places_in_plan(plan):
        attributes["geography"] = packed({digest: own.as_data() for digest, own in places.items()})
    files, left_out = _files(plan)
    graphs = []
    for keys, graph in _graphs(plan.experiment, plan.resolved, ()):
        if len(graph) + graph.number_of_edges() <= _MOST_GRAPH_PARTS:
            graphs.append({"keys": keys} | _graph_data(graph))
        else:
            left_out[".".join(map(str, keys))] = f"a graph of over {_MOST_GRAPH_PARTS:,} nodes and links"
    attributes |= {"inputs": json.dumps(files)} if files else {}
    attributes |= {"graphs": packed(graphs)} if graphs else {}
    return attributes | ({"inputs_left_out": json.dumps(left_out, ensure_ascii=False)} if left_out else {})


def places_in_plan(plan: Plan) -> dict[str, Places]:
    """By the network's hash, with the node columns that any run groups by. A data set's shapes take longer to read
    than a small run takes, so they are left out where there is nothing to map."""
    networks: dict[str, tuple[Network, dict[str, str]]] = {}
    for run, setup in ((own, setup) for own in plan.runs.values() for setup in own.setups):
        if (network := setup.network) and network.size <= MOST_PLACES:
            shapeless = replace(network, boundaries=Boundaries()) if callable(network.boundaries) else network
            kept, columns = networks.get(network.digest, (shapeless, {}))
            by_place = {"node", "link", "group", "node_rank", *setup.spec.by} & run.coords.keys()
            networks[network.digest] = network if by_place else kept, columns
            columns |= {axis: axis for axis in setup.spec.by if axis != "node"}
            if setup.spec.group_by:  # two runs may mean different columns by it, and then it is not mapped
                columns["group"] = setup.spec.group_by * (
                    columns.get("group", setup.spec.group_by) == setup.spec.group_by
                )
    found = {digest: _places(*own) for digest, own in networks.items()}
    return {key: own for key, own in found.items() if own.names or own.population is not None or own.can_be_mapped}


def _places(network: Network, columns: dict[str, str]) -> Places:
    known = network.geography()
    groups = {
        axis: [f"{value:.15g}" if isinstance(value, float) else value for value in network.columns[key].tolist()]
        for axis, column in columns.items()
        if (key := folded(column)) in network.columns
    }
    located = {"longitude", "latitude"} <= known.keys()
    return Places(
        known["labels"],
        known.get("names"),
        np.array(known["population"], float) if "population" in known else None,
        np.array([known["longitude"], known["latitude"]], float).T if located else None,
        [_rings(polygons or ()) for polygons in known["shapes"]] if "shapes" in known else None,
        groups,
        known.get("credit", ""),
    )


def _rings(polygons: Any) -> Rings:
    """Outlines run anticlockwise and holes clockwise, whatever the file did, so that holes are left unfilled."""
    rings = []
    for polygon in polygons:
        for number, corners in enumerate(polygon):
            ring = np.asarray(corners, float)[:, :2]
            x, y = (ring - ring[0]).T
            anticlockwise = x[:-1] @ y[1:] > y[:-1] @ x[1:]
            rings.append(ring if anticlockwise == (number == 0) else ring[::-1])
    return rings


def _files(plan: Plan) -> tuple[dict[str, str], dict[str, str]]:
    """The inputs, smallest first, compressed and in base 64; and why any other is left out."""
    files, left_out, room = {}, {}, MOST_INPUT_BYTES
    for name, content in sorted(plan.files.items(), key=lambda item: len(item[1]) if isinstance(item[1], bytes) else 0):
        if content is None:
            left_out[name] = "the name of two different files"
        elif isinstance(content, Path) or len(content) > MOST_FILE_BYTES:
            left_out[name] = f"larger than {MOST_FILE_BYTES >> 20} MiB"
        elif len(content) > room:
            left_out[name] = f"past the {MOST_INPUT_BYTES >> 20} MiB for all inputs"
        else:
            files[name], room = base64.b64encode(zlib.compress(content, 3)).decode(), room - len(content)
    return files, left_out


def _graphs(spec: Any, resolved: Any, keys: Keys) -> Iterator[tuple[Keys, Any]]:
    """The networkx graphs in an experiment, with the keys that lead to each."""
    if hasattr(spec, "adj"):
        yield keys, spec
    elif isinstance(resolved, Mapping):
        for key, part in resolved.items():
            own = spec.get(key) if isinstance(spec, Mapping) else getattr(spec, key, None)
            yield from _graphs(own, part, (*keys, key))


def _graph_data(graph: Any) -> dict[str, Any]:
    def plain(attributes: Mapping[Any, Any]) -> dict[str, Any]:
        values = {
            str(key): value.item() if isinstance(value, np.generic) else value for key, value in attributes.items()
        }
        return {key: v if v is None or isinstance(v, str | int | float) else str(v) for key, v in values.items()}

    position = {node: index for index, node in enumerate(graph)}
    for_nodes, for_links = graph.graph.get("node_default", {}), graph.graph.get("edge_default", {})
    return {
        "directed": graph.is_directed(),
        "nodes": [[str(node), plain(for_nodes | data)] for node, data in graph.nodes(data=True)],
        "links": [[position[u], position[v], plain(for_links | data)] for u, v, data in graph.edges(data=True)],
    }
