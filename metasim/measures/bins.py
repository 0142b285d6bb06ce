"""`by`: the places and groups that a measure is broken down into."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from metasim.errors import InputError, suggest
from metasim.readers.headers import folded
from metasim.system.system import System

_TAKEN = ("time", "date", "compartment", "transition", "quantile", "realization", "scenario", "switch")


class Bins:
    """Each combination of the axes' labels is one, in C order. With no axes, one holds everybody."""

    def __init__(self, system: System) -> None:
        setup, nodes, place = system.setup, system.nodes, system.setup.at("by")
        strata = [setup.strata.name] if setup.strata else []
        columns = list(setup.network.columns) if setup.network and system.mixing.linked else []
        self.coords: dict[str, np.ndarray] = {}
        positions = []
        for axis in setup.spec.by:
            if axis in self.coords or axis in _TAKEN:
                raise InputError(place, f"the result already has an axis '{axis}'", "leave it out, or rename it")
            if axis in strata:
                self.coords[axis], position = nodes.group_labels, nodes.group
            elif axis == "node":
                self.coords[axis], position = nodes.labels, nodes.place
            elif folded(axis) in columns:
                self.coords[axis], position = np.unique(system.wiring.groups(axis, place), return_inverse=True)
                position = position[nodes.place]
            elif axis == "degree":
                self.coords[axis], position = np.unique(nodes.degree, return_inverse=True)
            else:
                cause = f"'{axis}' is neither `node`, a node column nor the strata's name"
                raise InputError(place, cause, suggest(axis, ["node", "degree", *strata, *columns]))
            positions.append(position)
        self.shape = tuple(map(len, self.coords.values()))
        self.count = math.prod(self.shape)
        if "node" in self.coords and len(self.coords.keys() - strata) > 1:
            raise InputError(place, "a node has one value of each column", "give `node` or the column, not both")
        self.of_node = np.ravel_multi_index(positions, self.shape) if positions else np.zeros(0, np.int64)

    def sums(self, by_node: np.ndarray) -> np.ndarray:
        """The last axis, from nodes to bins."""
        if not self.shape:
            return by_node.sum(axis=-1, keepdims=True)
        nodes = len(self.of_node)
        member = sparse.csr_array((np.ones(nodes), (self.of_node, np.arange(nodes))), (self.count, nodes))
        return (member @ by_node.reshape(-1, nodes).T).T.reshape(*by_node.shape[:-1], self.count)
