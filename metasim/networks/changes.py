"""What the keys of `network:` change in a network once it is read, and notes on what is likely to be misread."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from metasim.errors import InputError, Place, listing
from metasim.networks.labels import near_misses
from metasim.networks.links import Nodes
from metasim.networks.network import Network
from metasim.networks.snapshots import Entries
from metasim.resources import require_memory


def _with_diagonal(network: Network, diagonal: np.ndarray) -> sparse.csr_array:
    weights = network.weights - sparse.diags_array(network.weights.diagonal()) + sparse.diags_array(diagonal)
    weights = sparse.csr_array(weights)
    weights.eliminate_zeros()
    weights.sort_indices()
    return weights


def _leaving(network: Network) -> np.ndarray:
    return np.asarray(network.weights.sum(axis=1) - network.weights.diagonal())


def without_self_loops(network: Network) -> Network:
    if not (count := np.count_nonzero(network.weights.diagonal())):
        return network
    if network.snapshots:
        entries = network.entries()
        network = network.with_entries(entries[entries.origin != entries.destination])
    else:
        network = replace(network, weights=_with_diagonal(network, np.zeros(network.size)))
    return network.noting(f"`self_loops: drop` leaves out {count:,} self-loop(s)")


def longer_than(network: Network, seconds: float, place: Place) -> Network:
    """The pairs whose contacts last longer in all."""
    weights = network.weights
    if not (weights.data > seconds).any():
        cause = f"min_duration: {seconds:g} leaves no links; the longest contact lasts {weights.max():g} s"
        raise InputError(place, cause, "lower it")
    if network.snapshots:
        return network.with_entries(network.entries()[weights.data[network.snapshots.link] > seconds])
    weights.data[weights.data <= seconds] = 0
    weights.eliminate_zeros()
    return network


def averaged(network: Network) -> Network:
    """The mean of its snapshots, as a network that does not change."""
    if not network.snapshots:
        return network
    return replace(network, weights=network.weights / network.snapshots.count, snapshots=None)


def _by_snapshot(network: Network, place: Place) -> tuple[np.ndarray, np.ndarray]:
    """Those who leave each node and those who are listed as staying, as [snapshot or 1, node]."""
    if not network.snapshots:
        return _leaving(network)[None], network.weights.diagonal()[None]
    entries, cells = network.entries(), network.snapshots.count * network.size
    require_memory(100 * cells, place, f"{cells:,} counts of stayers", "give fewer snapshots")
    cell, stay = entries.when.astype(np.int64) * network.size + entries.origin, entries.origin == entries.destination
    leaving, staying = (np.bincount(cell, entries.weight * own, cells) for own in (~stay, stay))
    return leaving.reshape(-1, network.size), staying.reshape(-1, network.size)


def with_stayers(network: Network, place: Place) -> Network:
    """The weights are head counts, and all who do not leave stay."""
    if network.population is None:
        raise InputError(place, "the stayers follow from the populations, and there are none", "add a node table")
    (leaving, staying), people, snapshots = _by_snapshot(network, place), network.population, network.snapshots
    for step, node in np.argwhere(leaving > people * (1 + 1e-9))[:1]:
        cause = f"{leaving[step, node]:,.10g} people leave '{network.labels[node]}', where {people[node]:,.10g} live"
        cause += f", in snapshot {step + 1} of {snapshots.count}" if snapshots else ""
        raise InputError(place, cause, "check that the weights count people and that rows are origins, or remove it")
    listed = leaving + staying
    if not network.weighted or listed.max() <= 1.02 or np.allclose(listed[listed > 0], 100, rtol=0.02):
        network = network.noting(
            f"`stayers: rest` takes the weights of {network.name} for people, but they look like shares or are "
            "absent, so almost nobody may travel; give head counts, or remove it"
        )
    if over := np.count_nonzero((listed > people * (1 + 1e-9)).any(axis=0)):
        network = network.noting(f"`stayers: rest` lowers the listed stayers of {over:,} node(s) to fit their people")
    rest = np.maximum(people - leaving, 0)
    if not snapshots:
        return replace(network, weights=_with_diagonal(network, rest[0]), weighted=True)
    trips, (when, home) = network.entries(), np.nonzero(rest)
    trips = trips[trips.origin != trips.destination]
    ends = np.append(trips.origin, home), np.append(trips.destination, home)
    entries = Entries(np.append(trips.when, when), *ends, np.append(trips.weight, rest[when, home]))
    return replace(network.with_entries(entries), weighted=True)


def on_stayers(network: Network) -> list[str]:
    """Where the weights look like head counts that leave out those who stay."""
    network = averaged(network)
    people, leaving = network.population, _leaving(network)
    if people is None or not network.weighted or network.weights.diagonal().any() or (leaving > people).any():
        return []
    shares = any(np.allclose(leaving[leaving > 0], whole, rtol=0.02) for whole in (1, 100))
    if shares or leaving.max() <= 1 or leaving.sum() > 0.95 * people.sum():
        return []
    return [
        f"{network.name} lists nobody who stays, so all {people.sum():,.0f} people travel in proportion to its flows; "
        f"if those count the {leaving.sum():,.0f} who travel, add `stayers: rest`"
    ]


def with_columns(network: Network, nodes: Nodes) -> Network:
    """A user's node table, joined to a data set."""
    position = {label: index for index, label in enumerate(nodes.keys or nodes.labels)}
    if lacking := [label for label in network.labels if label not in position]:
        cause = f"it lacks nodes of {network.name}: {listing(lacking)}{near_misses(lacking, position)}"
        raise InputError(nodes.where, cause, "give a row for each, with the data set's labels")
    order = [position[label] for label in network.labels]
    extra = len(position) - len(order)
    notes = [f"{nodes.where}: {extra:,} row(s) are no nodes of {network.name}"] * bool(extra)
    replaced = sorted(network.columns.keys() & nodes.columns.keys()) + ["population"] * (nodes.population is not None)
    notes += [f"{nodes.where} gives the {listing(replaced)} of {network.name}"] * bool(replaced)
    columns = network.columns | {name: values[order] for name, values in nodes.columns.items()}
    people = network.population if nodes.population is None else nodes.population[order]
    return replace(network, columns=columns, population=people).noting(*notes)
