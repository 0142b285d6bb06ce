"""What was understood of a network, in words that show a misreading at once."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from metasim.errors import listing
from metasim.networks.network import Network


def describe(network: Network) -> list[str]:
    weights, size = network.weights, network.size
    loops = np.count_nonzero(weights.diagonal())
    links = weights.nnz if network.directed else (weights.nnz + loops) // 2
    kind = f"{'directed' if network.directed else 'undirected'}, {'weighted' if network.weighted else 'unweighted'}"
    lines = [f"{size:,} nodes, {links:,} links ({kind}), {loops:,} self-loops"]

    def some(what: str, chosen: np.ndarray) -> str:
        return f"{chosen.sum():,} {what}" + (f" ({listing(network.labels[chosen][:1000], 4)})" if chosen.any() else "")

    if (people := network.population) is not None:
        largest = f"{network.labels[people.argmax()]} ({people.max():,.0f})"
        lines.append(f"{people.sum():,.0f} people, the most in {largest}; {some('empty patches', people == 0)}")
    dead_ends = (np.diff(weights.indptr) == (weights.diagonal() > 0)) & (network.degree > 0)
    lines.append(f"{some('isolated nodes', network.degree == 0)}; {some('dead ends', dead_ends)}")
    count, component = csgraph.connected_components(weights, directed=False)
    lines.append(f"{count:,} component(s), the largest of {np.bincount(component).max():,} nodes")
    lines.append(f"mean degree {network.degree.mean():.4g}, largest {network.degree.max():,}")
    if network.weighted and weights.nnz > loops:
        origins = np.repeat(np.arange(size), np.diff(weights.indptr))
        top = np.where(origins == weights.indices, 0, weights.data).argmax()
        origin, destination = origins[top], weights.indices[top]
        flow = f"{network.labels[origin]} {'→' if network.directed else '–'} {network.labels[destination]}"
        back = f" (back: {weights[destination, origin]:,.6g})" if network.directed else ""
        lines.append(f"largest flow between two nodes: {flow}, {weights.data[top]:,.10g}{back}")
    lines += _on_snapshots(network)
    if not any("repeated pair" in note for note in network.notes) and not network.credit:
        lines.append("0 repeated pairs")
    if network.columns:
        lines.append(f"node columns: {listing(network.columns)}")
    if not callable(network.boundaries) and (shapes := network.boundaries.shapes):
        lines.append(f"shapes for {sum(label in shapes for label in network.labels):,} of {size:,} nodes")
    return lines + list(network.notes) + [text for text in (network.modelled, network.credit) if text]


def _on_snapshots(network: Network) -> list[str]:
    if not (snapshots := network.snapshots):
        return []
    entries = network.entries()
    counted = entries.origin != entries.destination if network.directed else entries.origin < entries.destination
    links = np.bincount(entries.when[counted], minlength=snapshots.count)
    span = (
        f" of {snapshots.seconds:g} s"
        if snapshots.seconds
        else f" from {snapshots.first_date}" * bool(snapshots.first_date)
    )
    then = {"repeat": "then they repeat", "hold": "then the last one holds", None: "no run may outlast them"}
    return [
        f"{snapshots.count:,} snapshot(s){span}, one a step; {then[snapshots.then]}; the lines above are of their sum",
        f"links a snapshot: mean {links.mean():,.1f}, most {links.max():,}; {(links == 0).sum():,} have none",
    ]
