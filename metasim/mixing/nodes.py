"""The nodes of the state. With strata, each place is one node for each group, and a person has a group."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from metasim.model.parameters import GROUP


@dataclass(frozen=True, eq=False)
class Nodes:
    """Its places are the network's nodes, its degree classes, or one for everybody."""

    labels: np.ndarray  # of the places
    people: np.ndarray  # these three are [group · places + place]
    degree: np.ndarray
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    group_labels: np.ndarray = field(default_factory=lambda: np.zeros(0, object))

    @property
    def places(self) -> int:
        return len(self.labels)

    @property
    def groups(self) -> int:
        """The nodes of one place."""
        return len(self.people) // self.places

    @property
    def group(self) -> np.ndarray:
        return self.columns[GROUP.value].astype(int) if len(self.group_labels) else np.zeros(len(self.people), int)

    @property
    def place(self) -> np.ndarray:
        return np.arange(len(self.people)) % self.places

    @property
    def names(self) -> np.ndarray:
        """For messages."""
        return self.labels[self.place] + ", " + self.group_labels[self.group] if self.groups > 1 else self.labels

    def by_place(self, values: np.ndarray) -> np.ndarray:
        """The last axis, added up over the groups."""
        return values.reshape(*values.shape[:-1], -1, self.places).sum(axis=-2)

    def per_person(self, values: np.ndarray) -> np.ndarray:
        """The last axis, averaged over the people of each place."""
        people = self.people + (self.by_place(self.people) == 0)[self.place]
        return values if self.groups == 1 else self.by_place(values * people) / self.by_place(people)


def in_groups(nodes: Nodes, labels: np.ndarray, shares: np.ndarray, whole: bool, seed: int | None) -> Nodes:
    """`shares` are [place or 1, group]. With a seed, the places are persons."""
    if seed is not None:
        group = shares.argmax(axis=1)
        if len(shares) == 1:
            rank = np.random.RandomState(seed % 2**32).permutation(nodes.places)  # its stream never changes
            group = np.minimum(np.searchsorted(np.cumsum(shares[0]), (rank + 0.5) / nodes.places), len(labels) - 1)
        return replace(nodes, columns=nodes.columns | {GROUP.value: group.astype(float)}, group_labels=labels)
    people = (nodes.people[:, None] * shares).T
    if whole:
        people = np.diff(np.round(np.cumsum(people, axis=0)), axis=0, prepend=0)
    columns = {name: np.tile(values, len(labels)) for name, values in nodes.columns.items()}
    columns[GROUP.value] = np.repeat(np.arange(float(len(labels))), nodes.places)
    return Nodes(nodes.labels, people.ravel(), np.tile(nodes.degree, len(labels)), columns, labels)
