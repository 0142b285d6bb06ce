"""What the keys of `network:` change in a network once it is read, and notes on what is likely to be misread."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from metasim.errors import InputError, Place, listing
from metasim.networks.labels import near_misses
from metasim.networks.links import Nodes
from metasim.networks.network import Network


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
    weights = _with_diagonal(network, np.zeros(network.size))
    return replace(network, weights=weights).noting(f"`self_loops: drop` leaves out {count:,} self-loop(s)")


def with_stayers(network: Network, place: Place) -> Network:
    """The weights are head counts, and all who do not leave stay."""
    if network.population is None:
        raise InputError(place, "the stayers follow from the populations, and there are none", "add a node table")
    leaving, people = _leaving(network), network.population
    for node in np.flatnonzero(leaving > people * (1 + 1e-9))[:1]:
        cause = f"{leaving[node]:,.10g} people leave '{network.labels[node]}', where {people[node]:,.10g} live"
        raise InputError(place, cause, "check that the weights count people and that rows are origins, or remove it")
    listed = leaving + network.weights.diagonal()
    if not network.weighted or listed.max() <= 1.02 or np.allclose(listed[listed > 0], 100, rtol=0.02):
        network = network.noting(
            f"`stayers: rest` takes the weights of {network.name} for people, but they look like shares or are "
            "absent, so almost nobody may travel; give head counts, or remove it"
        )
    if over := np.count_nonzero(listed > people * (1 + 1e-9)):
        network = network.noting(f"`stayers: rest` lowers the listed stayers of {over:,} node(s) to fit their people")
    return replace(network, weights=_with_diagonal(network, np.maximum(people - leaving, 0)), weighted=True)


def on_stayers(network: Network) -> list[str]:
    """Where the weights look like head counts that leave out those who stay."""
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
