"""Transitions with a count: among whom it is shared out, and in what order.

A count is one for everybody, unless it differs between places or groups: each of those then has its own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from metasim.errors import InputError, suggest
from metasim.mixing.nodes import Nodes
from metasim.mixing.rules import Pools
from metasim.model.algebra import times
from metasim.model.expressions import Expr, number
from metasim.model.model import Transition
from metasim.model.parameters import by_group, varies_by_group, varies_by_place


class Quota:
    def __init__(self, transition: Transition, count: Expr, nodes: Nodes) -> None:
        groups, order = list(nodes.group_labels), transition.order
        _check_order(transition, count, groups)
        rank = np.array([order.index(g) if g in order else len(order) for g in groups] or [0])
        served = rank < len(order) if order else rank == 0
        self.count = count if served.all() else times(count, by_group([number(own) for own in served]))
        line = [nodes.place * varies_by_place(count), nodes.group * varies_by_group(count), ~served[nodes.group]]
        keys = np.column_stack([*line, rank[nodes.group]])
        pools, self.node, of_node = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.of_node, self.opens = of_node.ravel(), np.append(True, (pools[1:, :-1] != pools[:-1, :-1]).any(axis=1))

    def chances(self, count: np.ndarray, people: np.ndarray, most: float) -> np.ndarray:
        """[row, node]: of each of these people, for a count that is [row, node or 1]."""
        count, people = np.broadcast_arrays(count, people)
        waiting, chances = np.zeros((len(self.node), len(people))), np.zeros((len(self.node), len(people)))
        np.add.at(waiting, self.of_node, people.T)
        left = np.zeros(len(people))
        for pool, node in enumerate(self.node):
            left = count[:, node] if self.opens[pool] else left
            chances[pool] = left / np.maximum(waiting[pool], np.maximum(left / most, 1e-300))
            left = np.maximum(left - most * waiting[pool], 0)
        return chances[self.of_node].T


def _check_order(transition: Transition, count: Expr, groups: list[str]) -> None:
    assert transition.rate is not None
    place = replace(transition.rate.place, keys=(*transition.rate.place.keys[:-1], "order"))
    for at, group in enumerate(transition.order):
        if group not in groups:
            fix = suggest(group, groups) if groups else "add `strata:` to the experiment, or remove `order`"
            raise InputError(place, f"there is no group '{group}'", fix)
        if group in transition.order[:at]:
            raise InputError(place, f"'{group}' is listed twice", "keep one")
        if varies_by_group(count):
            raise InputError(place, "each group has a count of its own, so they have no order", "remove `order`")


def pools_of(quotas: list[Quota], nodes: int) -> Pools:
    def table(name: str, kind: type) -> np.ndarray:
        rows: np.ndarray = np.zeros((len(quotas), nodes), kind)
        for row, quota in zip(rows, quotas, strict=True):
            row[: len(getattr(quota, name))] = getattr(quota, name)
        return rows

    sizes = np.array([len(quota.node) for quota in quotas], np.int64)
    return Pools(sizes, table("of_node", np.uint32), table("node", np.uint32), table("opens", float))
