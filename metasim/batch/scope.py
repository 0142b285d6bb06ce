"""The values that expressions take in a batch's rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from metasim.batch.batch import Batch
from metasim.model.expressions import Expr, evaluate
from metasim.model.parameters import Table


def axes_of(trees: Iterable[Expr]) -> set[str]:
    return {axis for tree in trees for leaf in tree.find("table") for axis in leaf.value.axes}


def inputs_of(trees: Iterable[Expr]) -> list[str]:
    """The columns of a batch that the trees read."""
    trees = list(trees)
    return sorted(axes_of(trees) | {leaf.value for tree in trees for leaf in tree.find("free")})


def look_up(table: Table, batch: Batch) -> np.ndarray:
    """A solved parameter is known on the sweep's grid, and is solved anew for any other row."""
    if table.solve is None:
        return batch.values[table.name]
    if not table.values.size:  # it depends on what an analysis varies
        return table.solve(batch)
    positions, known = [], np.ones(len(batch), bool)
    for axis, values in zip(table.axes, table.coordinates, strict=True):
        order = np.argsort(values)
        positions.append(order[np.minimum(np.searchsorted(values[order], batch.values[axis]), len(order) - 1)])
        known &= values[positions[-1]] == batch.values[axis]
    found = table.values[tuple(positions)]
    if not known.all():
        found[~known] = table.solve(batch.take(~known))
    return found


@dataclass(frozen=True, eq=False)
class Scope:
    """What expressions may refer to, beyond the batch: node columns, the time, and the shares."""

    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    shares: Sequence[Expr] = ()  # at time 0
    people: np.ndarray = field(default_factory=lambda: np.ones(1))
    time: Any = 0.0
    state: np.ndarray | None = None  # [row, compartment]: shares in place of those at time 0
    before: np.ndarray | None = None  # and one step earlier
    switches: Mapping[str, np.ndarray] | None = None  # each one's position as [row], in place of that at time 0

    def value(self, tree: Expr, batch: Batch, time: Any = None, stretch: tuple[Any, Any] = (0.0, 0.0)) -> np.ndarray:
        """As [row, node], either of length 1 if it does not vary; with times as [time, 1, 1], time first.

        `stretch` is the first and last time, for a tree of bounds.
        """

        def leaf(node: Expr) -> Any:
            if node.op == "table":
                return look_up(node.value, batch)[:, None]
            if node.op == "free":
                return batch.values[node.value][:, None]
            if node.op == "column":
                return self.columns[node.value][None, :]
            if node.op == "link_choice":
                return batch.values[node.value]
            if node.op == "choice":
                return self._in_each_group(batch.values[node.value])
            if node.op == "time":
                return self.time if time is None else time
            if node.op == "series":
                return self._in_each_group(node.value.at(self.time if time is None else time))
            if node.op == "switch":
                if self.switches is None:
                    return self.value(node.value.when, batch, time) != 0
                return self.switches[node.value.name][:, None]
            if node.op in ("low", "high"):
                return stretch[node.op == "high"]
            if self.state is not None:
                earlier = node.op == "previous" and self.before is not None
                return np.asarray(self.before if earlier else self.state)[:, node.value, None]
            by_node = self.value(self.shares[node.value], batch)
            return by_node @ (self.people / self.people.sum())[:, None] if by_node.shape[1] > 1 else by_node

        return np.atleast_2d(np.asarray(evaluate(tree, leaf), dtype=np.float64))

    def _in_each_group(self, by_place: np.ndarray) -> np.ndarray:
        places = by_place.shape[-1]
        return np.tile(by_place, len(self.people) // places) if 1 < places < len(self.people) else by_place

    def by_row(self, tree: Expr, batch: Batch) -> np.ndarray:
        return np.broadcast_to(self.value(tree, batch)[:, 0], len(batch))
