"""The one network type that every reader, generator and engine shares."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from metasim import limits
from metasim.errors import InputError, Place
from metasim.networks.boundaries import Boundaries
from metasim.networks.labels import find_labels
from metasim.networks.snapshots import Entries, Snapshots
from metasim.resources import require_memory

_LINK_BYTES = 50  # at the peak of building a network


def require_room(nodes: int, links: float, place: Place | str, fix: str, bytes_a_node: int = 120) -> None:
    """Before a network of a declared size is built."""
    what = f"a network of {nodes:,} nodes" + f" and {links:,.0f} links" * bool(links > 1)
    require_memory(bytes_a_node * nodes + _LINK_BYTES * links, place, what, fix)
    if nodes > limits.NODES or links > limits.LINKS:
        raise InputError(place, f"{what} is past the limit of {limits.NODES:,} and {limits.LINKS:,}", fix)


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes with text labels, and weighted links from row to column.

    `weights` is canonical CSR (float64, sorted indices, no repeats, no stored zeros). It is symmetric when
    the network is not `directed`, and holds ones when it is not `weighted`. Self-loops are its diagonal.
    With `snapshots` it is their union, with the weights added up, and those two words describe each snapshot.
    """

    labels: np.ndarray
    weights: sparse.csr_array
    directed: bool
    weighted: bool
    population: np.ndarray | None = None
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # float64 or text, one value a node
    name: str = ""
    generated: bool = False
    credit: str = ""
    modelled: str = ""  # what is modelled rather than measured; shown wherever the network is
    notes: tuple[str, ...] = ()  # what was assumed, added up or dropped while reading
    flow_notes: tuple[str, ...] = ()  # those that apply only where people travel along the links
    inputs: str = ""  # stands for the digest where numbers were computed, whose last bits depend on the processor
    snapshots: Snapshots | None = None
    boundaries: Boundaries | Callable[[], Boundaries] = field(default_factory=Boundaries)  # or how to get them

    @property
    def size(self) -> int:
        return len(self.labels)

    def only(self, keep: np.ndarray) -> Network:
        """The network among the nodes where `keep` is true."""
        snapshots = self.snapshots
        if snapshots:
            entries, number = self.entries(), np.cumsum(keep) - 1
            entries = entries[keep[entries.origin] & keep[entries.destination]]
            entries = replace(entries, origin=number[entries.origin], destination=number[entries.destination])
            weights, snapshots = snapshots.holding(entries, int(keep.sum()))
        else:
            weights = self.weights[keep][:, keep]
            weights.sort_indices()
        people = None if self.population is None else self.population[keep]
        columns = {name: values[keep] for name, values in self.columns.items()}
        return replace(
            self, labels=self.labels[keep], weights=weights, population=people, columns=columns, snapshots=snapshots
        )

    def entries(self) -> Entries:
        """Of its snapshots."""
        assert self.snapshots is not None
        return self.snapshots.entries(self.weights)

    def with_entries(self, entries: Entries) -> Network:
        assert self.snapshots is not None
        weights, snapshots = self.snapshots.holding(entries, self.size)
        return replace(self, weights=weights, snapshots=snapshots)

    def find(self, wanted: Sequence[str], place: Place) -> list[int]:
        """The nodes with these labels. A node's name in place of its label is refused, with the label."""
        for name in set(wanted).difference(self.labels):
            names = zip(self.labels, self.geography().get("names", ()), strict=False)
            if labels := [f'"{label}"' for label, own in names if own.casefold() == name.casefold()]:
                raise InputError(place, f"'{name}' is a node's name, and not its label", f"write {' or '.join(labels)}")
        return find_labels(wanted, self.labels, place)

    def geography(self) -> dict[str, Any]:
        """What a map needs, as JSON holds it. A key is absent if nothing is known, and None is a missing value."""
        found = self.boundaries() if callable(self.boundaries) else self.boundaries
        labels = self.labels.tolist()
        known: dict[str, Any] = {"labels": labels}
        own = self.columns.get("name", self.columns.get("nombre"))
        if own is not None and own.dtype == object:
            known["names"] = [name or label for name, label in zip(own, labels, strict=True)]
        elif found.names:
            known["names"] = [found.names.get(label, label) for label in labels]
        numbers = self.columns | ({} if self.population is None else {"population": self.population})
        for key in ("population", "latitude", "longitude"):
            if key in numbers and numbers[key].dtype.kind == "f":
                known[key] = [value if math.isfinite(value) else None for value in numbers[key].tolist()]
        if found.shapes:
            known["shapes"] = [found.shapes.get(label) for label in labels]
        credit = "; ".join(filter(None, (self.credit, found.credit)))
        return known | ({"credit": credit} if credit else {})

    def noting(self, *notes: str) -> Network:
        return replace(self, notes=(*self.notes, *notes))

    def numeric_columns(self) -> dict[str, np.ndarray]:
        """What an expression may ask of a node."""
        columns = {name: values for name, values in self.columns.items() if values.dtype.kind == "f"}
        return columns | {"degree": self.degree} | ({} if self.population is None else {"population": self.population})

    @cached_property
    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """The two ends, lower first, of each pair of distinct nodes that is joined in either direction."""
        joined = self.weights + self.weights.T if self.directed else self.weights
        rows = np.repeat(np.arange(self.size, dtype=np.int32), np.diff(joined.indptr))
        upper = rows < joined.indices
        return rows[upper], joined.indices[upper].astype(np.int32, copy=False)

    @cached_property
    def degree(self) -> np.ndarray:
        """How many other nodes each node is joined to."""
        if not self.directed:
            return np.diff(self.weights.indptr).astype(np.int64) - (self.weights.diagonal() > 0)
        lower, upper = self.links
        return np.bincount(lower, minlength=self.size) + np.bincount(upper, minlength=self.size)

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of all that can change a result."""
        digest = hashlib.sha256(b"directed" if self.directed else b"undirected")
        arrays = {"labels": self.labels, "rows": self.weights.indptr, "ends": self.weights.indices}
        arrays |= {"weights": self.weights.data, "people": self.population}
        if own := self.snapshots:
            digest.update(repr((own.then, own.first_date)).encode())
            arrays |= {"start": own.start, "link": own.link, "weight": own.weight}
        for name, array in [*arrays.items(), *sorted(self.columns.items())]:
            digest.update(name.encode())
            for start in range(0, 0 if array is None else len(array), 1 << 20):
                part = array[start : start + (1 << 20)]
                numeric = part.dtype.kind in "fiub"
                digest.update(part.astype("<f8").tobytes() if numeric else "\0".join(map(str, part)).encode())
        return digest.hexdigest()


def undirected(size: int, first: np.ndarray, second: np.ndarray, labels: np.ndarray | None = None) -> Network:
    """An unweighted network from distinct pairs of distinct nodes. By default the labels count from 0."""
    ends = np.concatenate([first, second], dtype=np.int32), np.concatenate([second, first], dtype=np.int32)
    pattern = sparse.csr_array((np.ones(len(ends[0]), np.int8), ends), shape=(size, size))
    pattern.sum_duplicates()
    weights = sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), shape=(size, size))
    if labels is None:
        labels = np.array([str(node) for node in range(size)], dtype=object)
    return Network(labels, weights, directed=False, weighted=False)
