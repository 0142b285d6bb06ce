"""From links and a node table to a Network: joining by label, and settling direction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from metasim.errors import InputError, listing
from metasim.networks.labels import near_misses, without_zeros
from metasim.networks.links import Links, Nodes
from metasim.networks.network import Network
from metasim.networks.snapshots import Entries


def join(
    links: Links,
    nodes: Nodes | None,
    *,
    drop_unknown: bool = False,
    drop_loops: bool = False,
    ignore_zeros: bool = False,
    people: bool = False,
) -> Network:
    """`people` says that the nodes are persons, whose contacts are mutual unless the user says otherwise."""
    _settle_zeros(links, nodes, ignore_zeros)
    if nodes is not None:
        if links.nodes and (own := [*links.nodes.columns, *["population"] * (links.nodes.population is not None)]):
            (links.source.note if "population" in own else links.source.aside)(
                f"not used, since there is a node table: {listing(own)}"
            )
        nodes = _without_own_total(links, nodes)
        _renumber(links, nodes, drop_unknown)
    nodes = nodes or links.nodes or Nodes(links.labels, str(links.source.path))
    if not nodes.labels:
        raise InputError(links.source.path, "it lists no links", "check the file, or add a node table")
    if people and not drop_loops:
        loops = (links.origin == links.destination) & (True if links.weight is None else links.weight > 0)
        for link in np.flatnonzero(loops)[:1]:
            cause = f"'{nodes.labels[links.origin[link]]}' is in contact with themself (a self-contact)"
            raise InputError(
                links.at(link), cause, "remove that contact, or leave all such out with `self_loops: drop`"
            )
    weights, directed, stacked = _matrix_of_all(links, len(nodes.labels), people)
    labels = np.array([str(label) for label in nodes.labels], dtype=object)
    weighted = links.weight is not None and bool((weights.data != 1).any())
    if links.weight is None and not people:
        weighted = bool((weights.data != 1).any())  # each repeat of a pair counts once more
    elif not weighted:
        weights.data[:] = 1
    snapshots = None
    if links.snapshots:
        entries, (when, node) = weights.tocoo(), np.divmod(stacked, len(labels))
        found = Entries(when[entries.row], node[entries.row], node[entries.col], entries.data)
        weights, snapshots = links.snapshots.holding(found, len(labels))
    name = links.source.path.name
    return Network(labels, weights, directed, weighted, nodes.population, nodes.columns, name, snapshots=snapshots)


def _matrix_of_all(links: Links, size: int, people: bool) -> tuple[sparse.csr_array, bool, np.ndarray]:
    """Snapshots become the blocks of one matrix, so that repeats and direction are judged within each.

    The last result then holds snapshot · size + node for each row, of the nodes that a snapshot has.
    """
    if links.when is None:
        return *_matrix(links, size, people), np.empty(0, np.int64)
    ends = links.when.astype(np.int64) * size + np.array([links.origin, links.destination])
    stacked, rows = np.unique(ends.ravel(), return_inverse=True)
    links.origin, links.destination = rows.astype(np.int32).reshape(2, -1)
    return *_matrix(links, max(len(stacked), 1), people), stacked


def _settle_zeros(links: Links, nodes: Nodes | None, ignore: bool) -> None:
    """Spreadsheets drop the zeros that a code starts with."""
    known = (nodes.keys or nodes.labels) if nodes else links.labels
    if ignore:
        spelling = {without_zeros(label): label for label in known}
        if len(spelling) < len(known) and (nodes or links.nodes):
            cause = "some of its nodes differ only by leading zeros"
            raise InputError(nodes.where if nodes else links.source.path, cause, "remove `leading_zeros: ignore`")
        links.merge([without_zeros(label) for label in links.labels])
        links.labels = [spelling.get(without_zeros(label), label) for label in links.labels] if nodes else links.labels
    elif not nodes and (padded := {without_zeros(label): label for label in known if label[0] == "0" and label != "0"}):
        for bare in [label for label in known if label in padded][:1]:
            links.source.note(f"'{padded[bare]}' and '{bare}' are two nodes; `leading_zeros: ignore` makes them one")


def _without_own_total(links: Links, nodes: Nodes) -> Nodes:
    """Tables often start or end with the whole region: a row with no links, and everyone's population."""
    people = nodes.population
    if people is None or len(people) < 4 or nodes.keys:
        return nodes
    for row in (0, len(people) - 1):
        unlinked = nodes.labels[row] not in links.labels if links.labelled else len(people) == len(links.labels) + 1
        if unlinked and people[row] > 0 and np.isclose(2 * people[row], people.sum(), rtol=1e-9):
            links.source.notes.append(f"'{nodes.labels[row]}' is skipped as the total of the node table")
            columns = {name: np.delete(values, row) for name, values in nodes.columns.items()}
            labels = nodes.labels[:row] + nodes.labels[row + 1 :]
            return replace(nodes, labels=labels, population=np.delete(people, row), columns=columns)
    return nodes


def _renumber(links: Links, nodes: Nodes, drop_unknown: bool) -> None:
    """Make the links' ends indices into the node table."""
    if not links.labelled:
        if len(nodes.labels) != len(links.labels):
            cause = f"the matrix has {len(links.labels)} rows and no labels, and {nodes.where} has {len(nodes.labels)}"
            raise InputError(links.source.path, cause, "list the nodes in the matrix's order, one a row")
        links.source.note("the matrix has no labels, so its rows follow the node table's order")
        return
    position = {key: index for index, key in enumerate(nodes.keys or nodes.labels)}
    index = np.array([position.get(label, -1) for label in links.labels], np.int32)
    unknown = [label for label in links.labels if label not in position]
    lost = (index[links.origin] < 0) | (index[links.destination] < 0)
    if unknown and (not drop_unknown or len(unknown) == len(links.labels)):
        hint = near_misses(unknown, position)
        cause = f"{len(unknown):,} label(s) are not in {nodes.where}: {listing(map(repr, unknown))}{hint}"
        fix = "write the labels alike in both files" if hint else "add them to the node table"
        fix = "add `leading_zeros: ignore`" if hint.endswith("only by leading zeros") else fix
        where = links.at(int(lost.argmax())) if lost.any() else links.source.at()
        raise InputError(where, cause, fix + ", or leave their links out with `unknown_nodes: drop`")
    if unknown:
        hint = near_misses(unknown, position)
        links.source.note(f"dropped {lost.sum():,} link(s) to unknown nodes: {listing(unknown, 5)}{hint}")
        links.select(~lost)
    links.origin, links.destination = index[links.origin], index[links.destination]


def _matrix(links: Links, size: int, people: bool) -> tuple[sparse.csr_array, bool]:
    rows = len(links.origin)
    values = np.ones(rows) if links.weight is None else links.weight
    weights = sparse.csr_array((values, (links.origin, links.destination)), shape=(size, size))
    weights.sum_duplicates()
    if rows > weights.nnz and not links.timed:
        links.source.note(f"{rows - weights.nnz:,} repeated pair(s) are added up")
    links.select(np.zeros(0, np.intp))  # frees their memory
    del values
    weights.eliminate_zeros()
    if not np.isfinite(weights.sum()):
        raise InputError(links.source.path, "the weights add up past the largest number", "scale them down")
    mirror = weights.T.tocsr()
    symmetric = all(np.array_equal(getattr(weights, a), getattr(mirror, a)) for a in ("indptr", "indices", "data"))
    directed = links.directed
    if directed is None and not people:
        mutual = weights.multiply(mirror).count_nonzero() > np.count_nonzero(weights.diagonal())
        directed = mutual or links.weight is not None
        if not mutual and weights.nnz:
            reading = "one-way, from origin to destination" if directed else "two-way"
            links.source.note(f"no pair is listed in both directions; links are read as {reading} (see `directed:`)")
    if symmetric and not links.timed:
        if links.directed is False and weights.nnz > np.count_nonzero(weights.diagonal()):
            links.source.note("each pair is listed alike in both directions, and counts once")
        return weights, False
    if directed:
        return weights, True
    if (
        links.directed is None
        and people
        and (both_ways := weights.multiply(mirror).count_nonzero() - np.count_nonzero(weights.diagonal()))
    ):
        links.source.note(
            f"contacts are mutual, so the {both_ways // 2:,} pair(s) given both ways are added up (see `directed:`)"
        )
    rows_of = np.repeat(np.arange(size, dtype=mirror.indices.dtype), np.diff(mirror.indptr))
    mirror.data[rows_of == mirror.indices] = 0  # a self-loop has no second direction
    del rows_of
    both = weights + mirror
    both.eliminate_zeros()
    return both, False
