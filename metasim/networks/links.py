"""Links as a reader found them, before they are joined to a node table."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from metasim.networks.snapshots import Snapshots
from metasim.readers.files import Source


@dataclass(eq=False)
class Nodes:
    labels: list[str]
    where: str
    population: np.ndarray | None = None
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    keys: list[str] | None = None  # what the links call each node, if not its label


@dataclass(eq=False)
class Links:
    source: Source
    labels: list[str]
    origin: np.ndarray  # indices into `labels`
    destination: np.ndarray
    weight: np.ndarray | None
    directed: bool | None = None  # None: the file does not say
    labelled: bool = True  # False: a matrix without labels, whose `labels` count from 1
    timed: bool = False  # each row is one spell of contact, so pairs recur in either order
    lines: np.ndarray | None = None
    nodes: Nodes | None = None  # what a graph file says of its nodes
    when: np.ndarray | None = None  # each link's snapshot
    snapshots: Snapshots | None = None  # still empty

    def at(self, link: int) -> str:
        return self.source.at(None if self.lines is None else int(self.lines[link]))

    def merge(self, same: Sequence[Hashable]) -> list[tuple[str, str]]:
        """Make one node of the labels for which `same` is equal, spelled as the first. Returns those that went."""
        first: dict[Hashable, int] = {}
        kept = np.array([first.setdefault(key, code) for code, key in enumerate(same)], np.int32)
        merged = [(self.labels[own], self.labels[code]) for code, own in enumerate(kept.tolist()) if own != code]
        codes, renumbered = np.unique(kept, return_inverse=True)
        self.labels = [self.labels[code] for code in codes]
        self.origin, self.destination = (renumbered.astype(np.int32)[end] for end in (self.origin, self.destination))
        return merged

    def select(self, keep: np.ndarray) -> None:
        self.origin, self.destination = self.origin[keep], self.destination[keep]
        self.weight = None if self.weight is None else self.weight[keep]
        self.lines = None if self.lines is None else self.lines[keep]
        self.when = None if self.when is None else self.when[keep]
