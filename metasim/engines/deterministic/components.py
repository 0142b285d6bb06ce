"""Under closures, a disease that starts in a few nodes never leaves their component, so only that is solved.

Rows with small components that lie near each other are solved together, on the network of those components.
One node more holds everybody else, so every total and share stays as it is.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from metasim.batch import shortcuts
from metasim.mixing.rules import Shape
from metasim.numerics.links import Links, csr_links
from metasim.system.rows import Rows
from metasim.system.system import System

_TOGETHER = 32
_SMALL, _WORTHWHILE = 0.4, 0.7  # shares of the nodes: of one row's component, and of several rows' together


class Part(NamedTuple):
    """Some rows, on the part of the network that they need."""

    rows: Rows
    shape: Shape
    links: Links
    cut_by: np.ndarray
    nodes: np.ndarray  # the node of the network that each of its own stands for


def whole(system: System, links: Links, rows: Rows) -> Part:
    return Part(rows, system.shape, links, system.wiring.cut_by, np.arange(links.nodes))


def stays_in_component(system: System) -> bool:
    """Whether nothing can happen in a node that holds the first compartment alone."""
    spontaneous = any(0 in rule.via or (rule.rate and 0 in rule.transition.sources) for rule in system.rules)
    in_few_nodes = all(seeding.at is not None for seeding in system.starts.seedings)
    spontaneous |= any(rule.transition.counted for rule in system.rules)
    worthwhile = bool(system.wiring.closed) and system.shape.nodes > _TOGETHER and system.shape.groups == 1
    worthwhile &= not system.wiring.snapshots
    worthwhile &= not len(system.shape.contacts) and not any("choice" in tree.kinds for tree in system.trees())
    return worthwhile and in_few_nodes and not spontaneous and shortcuts.allowed("component")


def _reached(system: System, rows: Rows) -> np.ndarray:
    """[row, node], from all the rows' networks side by side."""
    matrix, nodes = system.wiring.matrix, system.shape.nodes
    row, link = np.nonzero(rows.weights)
    ends = row * nodes + system.wiring.origins[link], row * nodes + matrix.indices[link]
    graph = sparse.csr_array((np.ones(len(row)), ends), shape=(rows.count * nodes,) * 2)
    component = sparse.csgraph.connected_components(graph, directed=False)[1].reshape(rows.count, nodes)
    seeded = rows.starts.reshape(len(rows.starts), -1, nodes)[:, 1:].any(axis=1)
    return np.isin(component, component[np.broadcast_to(seeded, component.shape)])


def parts(system: System, links: Links, rows: Rows) -> Iterator[tuple[np.ndarray, Part]]:
    """Each with the positions of its rows."""
    reached = _reached(system, rows)
    large = reached.mean(axis=1) > _SMALL
    small = np.flatnonzero(~large)
    small = small[np.argsort(reached[small].argmax(axis=1), kind="stable")]
    for start in range(0, len(small), _TOGETHER):
        chosen = small[start : start + _TOGETHER]
        needed = np.asarray(reached[chosen].any(axis=0))
        if needed.mean() < _WORTHWHILE:
            yield chosen, _restricted(system, links, rows.take(chosen), needed)
        else:
            large[chosen] = True
    if large.any():
        yield np.flatnonzero(large), whole(system, links, rows.take(np.flatnonzero(large)))


def _restricted(system: System, links: Links, rows: Rows, needed: np.ndarray) -> Part:
    wiring, residents = system.wiring, system.nodes.people
    kept = np.flatnonzero(needed[wiring.origins] & needed[links.out_node])
    nodes, number = np.append(np.flatnonzero(needed), needed.argmin()), np.cumsum(needed, dtype=np.int32) - 1
    start = np.searchsorted(number[wiring.origins[kept]], np.arange(len(nodes) + 1)).astype(np.int32)
    matrix = sparse.csr_array((links.out_weight[kept], number[links.out_node[kept]], start), shape=(len(nodes),) * 2)
    people = np.append(residents[needed], residents[~needed].sum())
    starts = rows.starts.reshape(len(rows.starts), -1, len(needed)).take(nodes, axis=2)
    starts[:, 0, -1] = people[-1]
    return Part(
        replace(rows, starts=starts.reshape(len(starts), -1), weights=rows.weights.take(kept, axis=1)),
        replace(system.shape, nodes=len(nodes), places=len(nodes), residents=people),
        csr_links(matrix, own_weights=True),
        wiring.cut_by[kept] if wiring.surviving else wiring.cut_by,
        nodes,
    )
