"""A network that changes with time, as the links that exist at each step."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from metasim.errors import Place


@dataclass(frozen=True, eq=False)
class Entries:
    """Weighted links, each with the snapshot that it is in. None is repeated."""

    when: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    weight: np.ndarray

    def __getitem__(self, keep: np.ndarray) -> Entries:
        return Entries(self.when[keep], self.origin[keep], self.destination[keep], self.weight[keep])


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Snapshot k holds the entries `start[k]` to `start[k + 1]`, by rising `link`. It may be empty."""

    start: np.ndarray  # int64 [count + 1]
    link: np.ndarray  # uint32: the entry's position in `Network.weights.data`
    weight: np.ndarray  # float64, above 0
    then: str | None = None  # what follows the last one: `repeat` or `hold`
    first_date: datetime.date | None = None
    place: Place = field(default_factory=Place)
    seconds: float | None = None  # of a window, in a contact list

    @classmethod
    def empty(cls, count: int, first_date: datetime.date | None = None) -> Snapshots:
        return cls(np.zeros(count + 1, np.int64), np.empty(0, np.uint32), np.empty(0), first_date=first_date)

    @property
    def count(self) -> int:
        return len(self.start) - 1

    def entries(self, union: sparse.csr_array) -> Entries:
        origins = np.repeat(np.arange(union.shape[0], dtype=np.int32), np.diff(union.indptr))
        when = np.repeat(np.arange(self.count, dtype=np.int32), np.diff(self.start))
        return Entries(when, origins[self.link], union.indices[self.link], self.weight)

    def holding(self, entries: Entries, size: int) -> tuple[sparse.csr_array, Snapshots]:
        """The union of these entries among `size` nodes, with their weights added up, and the snapshots on it."""
        entries = entries[entries.weight > 0]
        pairs, link = np.unique(entries.origin.astype(np.int64) * size + entries.destination, return_inverse=True)
        order = np.lexsort((link, entries.when))
        link, weight = link[order], entries.weight[order]
        rows = np.searchsorted(pairs, np.arange(size + 1, dtype=np.int64) * size).astype(np.int32)
        totals = np.bincount(link, weight, len(pairs)).astype(np.float64, copy=False)
        union = sparse.csr_array((totals, (pairs % size).astype(np.int32), rows), shape=(size, size))
        start = np.append(0, np.cumsum(np.bincount(entries.when, minlength=self.count))).astype(np.int64)
        return union, replace(self, start=start, link=link.astype(np.uint32), weight=weight)
