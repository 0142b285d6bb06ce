"""Under closures, a disease that starts in a few nodes never leaves their component, so only that is solved.

Jobs with small components that lie near each other are solved together, on the network of those components.
One node more holds everybody else, so every total and share stays as it is.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from metasim.batch import shortcuts
from metasim.mixing.rules import Jobs, Links
from metasim.mixing.wiring import csr_links
from metasim.system.system import System

_BATCH = 32
_SMALL, _WORTHWHILE = 0.4, 0.7  # shares of the nodes: of one job's component, and of a batch's together


def stays_in_component(system: System) -> bool:
    """Whether nothing can happen in a node that holds the first compartment alone."""
    spontaneous = any(0 in rule.via or (rule.rate and 0 in rule.transition.sources) for rule in system.rules)
    in_few_nodes = all(seeding.at is not None for seeding in system.starts.seedings)
    worthwhile = bool(system.wiring.closed) and len(system.nodes.people) > _BATCH
    return worthwhile and in_few_nodes and not spontaneous and shortcuts.allowed("component")


def _reached(system: System, jobs: Jobs) -> np.ndarray:
    """[job, node], from all the jobs' networks side by side."""
    matrix, count, nodes = system.wiring.matrix, len(jobs.weights), len(system.nodes.people)
    job, link = np.nonzero(jobs.weights)
    ends = job * nodes + system.wiring.origins[link], job * nodes + matrix.indices[link]
    graph = sparse.csr_array((np.ones(len(job)), ends), shape=(count * nodes,) * 2)
    component = csgraph.connected_components(graph, directed=False)[1].reshape(count, nodes)
    seeded = jobs.starts.reshape(len(jobs.starts), -1, nodes)[:, 1:].any(axis=1)
    return np.isin(component, component[np.broadcast_to(seeded, component.shape)])


def batches(system: System, jobs: Jobs) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """Some jobs, and the nodes that they need; None for all."""
    reached = _reached(system, jobs)
    whole = reached.mean(axis=1) > _SMALL
    small = np.flatnonzero(~whole)
    small = small[np.argsort(reached[small].argmax(axis=1), kind="stable")]
    for start in range(0, len(small), _BATCH):
        rows = small[start : start + _BATCH]
        needed = np.asarray(reached[rows].any(axis=0))
        if needed.mean() < _WORTHWHILE:
            yield rows, needed
        else:
            whole[rows] = True
    if whole.any():
        yield np.flatnonzero(whole), None


def restricted(system: System, links: Links, jobs: Jobs, needed: np.ndarray) -> tuple[Links, Jobs, np.ndarray]:
    """The links and jobs on the needed nodes, and which node each of theirs stands for."""
    kept = np.flatnonzero(needed[system.wiring.origins] & needed[links.out_node])
    nodes, number = np.append(np.flatnonzero(needed), needed.argmin()), np.cumsum(needed, dtype=np.int32) - 1
    start = np.searchsorted(number[system.wiring.origins[kept]], np.arange(len(nodes) + 1)).astype(np.int32)
    matrix = sparse.csr_array((links.out_weight[kept], number[links.out_node[kept]], start), shape=(len(nodes),) * 2)
    people = np.append(links.people[needed], links.people[~needed].sum())
    own = csr_links(matrix, people, own_weights=True)
    own = own._replace(
        cut_by=links.cut_by[kept] if len(links.cuts) else links.cut_by, cuts=links.cuts, avoidance=links.avoidance
    )
    starts = jobs.starts.reshape(len(jobs.starts), -1, len(needed)).take(nodes, axis=2)
    starts[:, 0, -1] = people[-1]
    return own, jobs._replace(starts=starts.reshape(len(starts), -1), weights=jobs.weights.take(kept, axis=1)), nodes
