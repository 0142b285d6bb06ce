"""From `network:` to a Network."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from metasim.config.fields import validated
from metasim.config.network import DataFile, NetworkSpec, SnapshotsSpec
from metasim.errors import Aside, InputError, Place, suggest
from metasim.networks import builtin
from metasim.networks.boundaries import boundaries_of, read_boundaries
from metasim.networks.changes import averaged, longer_than, on_stayers, with_columns, with_stayers, without_self_loops
from metasim.networks.edge_lists import read_contacts, read_edges
from metasim.networks.generators import generate, populate
from metasim.networks.graphs import GRAPH_SUFFIXES, links_of, read_graph
from metasim.networks.joining import join
from metasim.networks.links import Links
from metasim.networks.matrices import ARRAY_SUFFIXES, read_matrix
from metasim.networks.network import Network
from metasim.networks.node_tables import LINK_ROLES, read_nodes
from metasim.readers.datasets import Dataset, find_dataset
from metasim.readers.files import Source
from metasim.readers.tracking import untracked

_BUILTIN = {"cali": builtin.cali, "puebla": builtin.puebla, "puebla_roads": builtin.puebla_roads}


def load_network(spec: NetworkSpec, place: Place, seed: int = 0, *, people: bool = False) -> Network:
    """`people` says that the model takes the nodes for persons rather than patches."""
    seed = seed if spec.seed is None else spec.seed
    if spec.dataset:
        network = _from_dataset(spec, place, people)
    elif spec.generator:
        network = replace(generate(spec, place, seed), inputs="generated")
    else:
        network = _from_files(spec, place, people)
    if spec.snapshots and network.snapshots:
        own = spec.snapshots
        snapshots = replace(network.snapshots, then=own.then, seconds=own.seconds, place=place / "snapshots")
        network = replace(network, snapshots=snapshots)
    if spec.boundaries:
        source = Source.named(spec.boundaries, spec, place / "boundaries", [], main=False)
        shapes = read_boundaries(source, network.labels.tolist(), ignore_zeros=spec.leading_zeros == "ignore")
        network = replace(network, boundaries=shapes).noting(*source.notes)
    if spec.population or spec.stayers == "rest":
        network = replace(network, inputs=network.inputs or network.digest)
    if spec.self_loops == "drop":
        network = without_self_loops(network)
    elif not (people or "stayers" in spec.model_fields_set) and _may_count_heads(spec, place):
        network = replace(network, flow_notes=tuple(on_stayers(network)))
    if network.size > 1 and network.weights.nnz == np.count_nonzero(network.weights.diagonal()):
        network = network.noting(f"{network.name} has no links, so nothing passes between its nodes; check its source")
    if spec.keep != "all":
        _, component = sparse.csgraph.connected_components(network.weights, directed=False)
        keep = network.degree > 0 if spec.keep == "linked" else component == np.bincount(component).argmax()
        if not keep.any():
            raise InputError(place / "keep", "no node has a link", "remove `keep`")
        if not keep.all():
            network = network.only(keep).noting(f"`keep: {spec.keep}` leaves out {(~keep).sum():,} node(s)")
    if spec.population:
        populated = populate(network, spec.population, place / "population", seed)
        network = replace(populated, modelled="") if spec.generator else populated
    if spec.stayers == "rest":
        if people:
            raise InputError(place / "stayers", "the nodes are people here, and only patches have stayers", "remove it")
        network = with_stayers(network, place / "stayers")
    return network


def _may_count_heads(spec: NetworkSpec, place: Place) -> bool:
    return not spec.dataset or find_dataset(spec.dataset, place).travellers_only


def _snapshots_of(dataset: Dataset, spec: SnapshotsSpec, place: Place) -> dict[str, Any]:
    """The user's `snapshots`, over the data set's own."""
    own = spec.model_dump(exclude_unset=True, exclude_none=True)
    if "snapshots" in dataset.read and spec.seconds:
        raise InputError(place / "seconds", f"'{dataset.name}' has a snapshot for each day", "remove `seconds`")
    if not dataset.read.keys() & {"snapshots", "contacts"}:
        raise InputError(place, f"'{dataset.name}' does not change with time", "remove `snapshots`")
    return {**dataset.read.get("snapshots", {}), **own}


def _from_dataset(spec: NetworkSpec, place: Place, people: bool) -> Network:
    dataset = find_dataset(str(spec.dataset), place)
    if "confirmed" in dataset.read:
        raise InputError(place, f"'{dataset.name}' holds case series, not a network", "name it under `cases:`")
    if dataset.files and not dataset.read:
        raise InputError(place, f"'{dataset.name}' is not a network: it holds {dataset.about}", "name a network")
    recipe = dict(dataset.read)
    if spec.min_duration is not None:
        if not recipe.keys() & {"contacts", "resolution"}:
            raise InputError(place / "min_duration", f"'{dataset.name}' has no durations", "remove it")
        recipe["min_duration"] = spec.min_duration
    if spec.snapshots:
        recipe["snapshots"] = _snapshots_of(dataset, spec.snapshots, place / "snapshots")
    if dataset.files:
        recipe |= {"self_loops": "drop"} if people and spec.self_loops == "drop" else {}
        folder = dataset.fetch(place, [name for name in dataset.names if name in repr(recipe)])
        inside = replace(place, folder=folder, overridden=frozenset())
        with untracked():
            network = load_network(validated(NetworkSpec, recipe, inside), inside, people=people)
    else:
        network = replace(_BUILTIN[dataset.name](), inputs="built in")
    if network.snapshots and not spec.snapshots:
        days, key = network.snapshots.count, f"`snapshots: {{column: {recipe['snapshots']['column']}}}`"
        network = averaged(network).noting(f"the flows are the mean of {days} days; {key} takes them day by day")
    labels = network.labels
    if dataset.label_by:
        labels = np.where(network.columns[dataset.label_by] == "\\N", labels, network.columns[dataset.label_by])
    credit = dataset.credited
    asides = tuple(map(Aside, network.notes))  # its recipe has settled all that could change a result
    network = replace(
        network, labels=labels, name=dataset.name, credit=credit, modelled=dataset.modelled, notes=asides, flow_notes=()
    )
    if dataset.shapes:
        network = replace(network, boundaries=partial(boundaries_of, dataset, labels.tolist()))
    if dataset.note:
        network = network.noting(f"{dataset.name}: {dataset.note}")
    notes: list[str] = []
    if not (tables := _node_tables(spec, place, notes)):
        return network
    nodes = read_nodes(tables, spec.columns)
    own = repr(
        [
            nodes.labels,
            nodes.keys,
            *(array is not None and array.tolist() for array in (nodes.population, *nodes.columns.values())),
        ]
    )
    inputs = (network.inputs or network.digest) + hashlib.sha256(f"{own}{list(nodes.columns)}".encode()).hexdigest()
    return replace(with_columns(network, nodes), inputs=inputs).noting(*notes)


def _node_tables(spec: NetworkSpec, place: Place, notes: list[str]) -> list[Source]:
    files = spec.nodes if isinstance(spec.nodes, list) else []
    return [Source.named(file, spec, place / "nodes", notes, main=False) for file in files]


def _from_files(spec: NetworkSpec, place: Place, people: bool) -> Network:
    notes: list[str] = []
    tables = _node_tables(spec, place, notes)
    in_graph = spec.graph is not None or (spec.edges and Path(spec.edges.file).suffix.lower() in GRAPH_SUFFIXES)
    for role in spec.columns if not tables and not in_graph else ():
        if role not in (*LINK_ROLES, "population"):
            cause = f"'{role}' is no column of a list of links, and there is no node table"
            raise InputError(place / "columns" / role, cause, suggest(role, LINK_ROLES))
    links = _read_links(spec, place, notes, people)
    if spec.directed is not None:
        links.directed = spec.directed
    if spec.resolution and links.weight is not None and not links.timed:
        links.weight = links.weight * spec.resolution
    if spec.min_duration is not None and links.weight is None:
        raise InputError(place / "min_duration", f"{links.source.path} has no durations", "add a column of them")
    nodes = read_nodes(tables, spec.columns) if tables else None
    people = people or links.timed or spec.min_duration is not None
    network = join(
        links,
        nodes,
        drop_unknown=spec.unknown_nodes == "drop",
        drop_loops=spec.self_loops == "drop",
        ignore_zeros=spec.leading_zeros == "ignore",
        people=people,
    )
    if spec.min_duration is not None:
        network = longer_than(network, spec.min_duration, place / "min_duration")
    return network.noting(*notes)


def _read_links(spec: NetworkSpec, place: Place, notes: list[str], people: bool) -> Links:
    key = next(key for key in ("edges", "matrix", "contacts", "graph") if getattr(spec, key) is not None)
    file = getattr(spec, key)
    shared = {role: name for role, name in spec.columns.items() if role != "id" or not spec.nodes}
    if not isinstance(file, DataFile):
        return links_of(file, Source(Path("graph"), notes=notes), shared)
    source = Source.named(file, spec, place / key, notes)
    if source.format.where and (key in ("graph", "matrix") or source.suffix in (*GRAPH_SUFFIXES, *ARRAY_SUFFIXES)):
        raise InputError(place / "where", f"{source.path} has no rows with columns to test", "remove it")
    if spec.snapshots and source.suffix in (*GRAPH_SUFFIXES, *ARRAY_SUFFIXES):
        raise InputError(place / "snapshots", f"{source.path} has no times", "give a table with a row for each link")
    if key == "graph" or source.suffix in GRAPH_SUFFIXES:
        return read_graph(source, shared | file.columns)
    if key == "matrix" or source.suffix in ARRAY_SUFFIXES:
        return read_matrix(source, spec.labels, spec.blanks == "zero", people)
    for role in file.columns.keys() - LINK_ROLES:
        raise InputError(
            place / key / "columns" / role, f"'{role}' is no column of a list of links", suggest(role, LINK_ROLES)
        )
    given = {role: name for role, name in spec.columns.items() if role in LINK_ROLES}
    if key == "contacts":
        window = spec.snapshots.seconds if spec.snapshots else None
        return read_contacts(source, given, spec.resolution, window, place / "snapshots")
    timed = spec.min_duration is not None or spec.resolution is not None
    return read_edges(source, given, "duration" if timed else "weight", spec.snapshots)
