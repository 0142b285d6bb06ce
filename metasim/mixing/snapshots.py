"""A run's snapshots: which one holds at each step, and what share of its largest weight each link has in it."""

from __future__ import annotations

import datetime
from collections.abc import Callable

import numpy as np
from scipy import sparse

from metasim.errors import InputError
from metasim.model.stepwise import Series
from metasim.networks.network import Network


class Timeline:
    """`weigh` turns one weight of each entry, and the total of its origin in its snapshot, into the mixing's weight."""

    def __init__(
        self, network: Network, start_date: datetime.date | None, weigh: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> None:
        given, union = network.snapshots, network.weights
        assert given is not None
        entries, self.then, self.place = given.entries(union), given.then, given.place
        row = np.unique(entries.when.astype(np.int64) * network.size + entries.origin, return_inverse=True)[1]
        between = entries.origin != entries.destination
        weight = weigh(entries.weight, np.bincount(row, entries.weight)[row])[between]
        used, link = np.unique(given.link[between], return_inverse=True)
        largest = np.zeros(len(used))
        np.maximum.at(largest, link, weight)
        structure = union.indices[used], np.searchsorted(used, union.indptr).astype(np.int32)
        self.largest = sparse.csr_array((largest, *structure), shape=union.shape)
        self.start = np.searchsorted(entries.when[between], np.arange(given.count + 1))
        self.link, self.share, first = link.astype(np.uint32), weight / largest[link], 0
        if given.first_date and start_date:
            first = (start_date - given.first_date).days
            if self.then != "repeat" and (first < 0 or (first >= given.count and not self.then)):
                last = given.first_date + datetime.timedelta(given.count - 1)
                cause = f"the run starts on {start_date}, and the snapshots are from {given.first_date} to {last}"
                raise InputError(self.place, cause, "change `start_date`")
        numbers = np.arange(given.count)
        self.order = np.roll(numbers, -first) if self.then == "repeat" else numbers[min(first, given.count - 1) :]
        self.number = Series(self.order[:, None] + 0.0, repeats=self.then == "repeat").leaf()

    def shares(self, number: int) -> np.ndarray:
        """Of each link in one snapshot."""
        own, shares = slice(self.start[number], self.start[number + 1]), np.zeros(self.largest.nnz)
        shares[self.link[own]] = self.share[own]
        return shares

    def check_length(self, steps: int | None) -> None:
        if not self.then and (steps is None or steps > len(self.order)):
            length = "may go on for ever" if steps is None else f"lasts {steps:,} steps"
            cause = f"the run outlasts its snapshots: it {length}, and there are {len(self.order):,}"
            raise InputError(
                self.place, cause, "say what follows with `then: repeat` or `then: hold`, or give fewer `steps`"
            )
