"""The experiment that a result holds, with its inputs. They are read from memory, and never written to a file."""

from __future__ import annotations

import base64
import contextlib
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from metasim.errors import InputError
from metasim.execution.plan import MOST_FILE_BYTES
from metasim.results.geography import unpacked
from metasim.results.reading import checked_locking, root_attributes


@dataclass(frozen=True)
class StoredExperiment:
    experiment: dict[str, Any]
    quick: bool
    inputs: dict[str, bytes]
    left_out: dict[str, str]  # with the reason
    folders: list[Path]  # where to look for files that it does not hold
    network_hashes: set[str]


def is_result(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"\x89HDF"
    except OSError:
        return False


def inputs_of(attributes: Mapping[Any, Any]) -> dict[str, bytes]:
    inputs = {}
    for name, text in json.loads(attributes.get("inputs", "{}")).items():
        unpacker = zlib.decompressobj()
        with contextlib.suppress(ValueError, zlib.error):
            inputs[name] = unpacker.decompress(base64.b64decode(text), MOST_FILE_BYTES + 1)
        if not unpacker.eof:
            raise InputError("the result", f"its copy of '{name}' cannot be read", "restore the result from a copy")
    return inputs


def stored_experiment(path: Path) -> StoredExperiment:
    checked_locking(path)
    attributes = root_attributes(path) or {}
    experiment = yaml.safe_load(attributes["experiment"])
    for graph in unpacked(attributes["graphs"], "graph") if "graphs" in attributes else ():
        *keys, last = graph["keys"]
        section = experiment
        for key in keys:
            section = section[key]
        section[last] = _graph(graph)
    if attributes["quick"]:  # applied already, and perhaps changed again by --set
        (experiment.get("quick") or {}).pop("set", None)
    return StoredExperiment(
        experiment,
        bool(attributes["quick"]),
        inputs_of(attributes),
        json.loads(attributes.get("inputs_left_out", "{}")),
        [(path.parent / source).parent for source in [attributes.get("source")] if source] + [path.parent],
        {network["hash"] for network in json.loads(attributes["networks"])},
    )


def _graph(data: Mapping[str, Any]) -> Any:
    import networkx as nx

    graph = nx.MultiDiGraph() if data["directed"] else nx.MultiGraph()
    graph.add_nodes_from(map(tuple, data["nodes"]))
    labels = list(graph)
    graph.add_edges_from((labels[origin], labels[end], attributes) for origin, end, attributes in data["links"])
    return graph
