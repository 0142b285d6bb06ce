"""Sweep points, the values that expressions take at them, and checking those values before any work."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from metasim.batch.grid import Grid
from metasim.errors import InputError
from metasim.model.expressions import Expr, evaluate
from metasim.model.parameters import Parameters, Quantity
from metasim.system.program import ROUNDING

BLOCK_NUMBERS = 1 << 20
LARGEST = 1e100  # of a number with no natural bound


@dataclass(frozen=True, eq=False)
class Points:
    grid: Grid
    count: int
    indices: dict[str, np.ndarray]
    free: dict[str, np.ndarray] = field(default_factory=dict)  # the values that a search is trying

    @classmethod
    def of(cls, grid: Grid, numbers: range) -> Points:
        return cls(grid, len(numbers), grid.indices(numbers))

    def take(self, rows: np.ndarray) -> Points:
        indices, free = ({name: part[rows] for name, part in own.items()} for own in (self.indices, self.free))
        return Points(self.grid, len(rows), indices, free)

    def repeat(self, times: int) -> Points:
        return self.take(np.arange(self.count).repeat(times))

    def trying(self, name: str, values: np.ndarray | float) -> Points:
        return replace(self, free={**self.free, name: np.broadcast_to(values, self.count)})

    def values(self) -> dict[str, np.ndarray]:
        return {name: self.grid.axes[name][index] for name, index in self.indices.items()} | self.free

    def keys(self) -> np.ndarray:
        """A number for each point that depends on its values alone, not on the rest of the grid."""
        keys = np.zeros(self.count, np.uint64)
        for name, values in sorted(self.values().items()):
            keys ^= np.uint64(int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little"))
            keys = (keys ^ (values + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
            keys ^= keys >> np.uint64(29)
        return keys.view(np.int64)

    def describe(self, row: int) -> str:
        values = ", ".join(f"{name} = {values[row]:.6g}" for name, values in self.values().items())
        return f" at {values}" if values else ""


def axes_of(trees: Iterable[Expr]) -> set[str]:
    return {axis for tree in trees for leaf in tree.find("table") for axis in leaf.value.axes}


@dataclass(frozen=True, eq=False)
class Scope:
    """What expressions may refer to, beyond the sweep: node columns, and the shares at time 0."""

    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    shares: Sequence[Expr] = ()
    people: np.ndarray = field(default_factory=lambda: np.ones(1))
    time: Any = 0.0
    state: np.ndarray | None = None  # [point, compartment]: shares in place of those at time 0

    def value(self, tree: Expr, points: Points, time: Any = None, stretch: tuple[Any, Any] = (0.0, 0.0)) -> np.ndarray:
        """As [point, node], either of length 1 if it does not vary; with times as [time, 1, 1], time first.

        `stretch` is the first and last time, for a tree of bounds.
        """

        def leaf(node: Expr) -> Any:
            if node.op == "table":
                return np.reshape(node.value.values[tuple(points.indices[a] for a in node.value.axes)], (-1, 1))
            if node.op == "free":
                return points.free[node.value][:, None]
            if node.op == "column":
                return self.columns[node.value][None, :]
            if node.op == "time":
                return self.time if time is None else time
            if node.op in ("low", "high"):
                return stretch[node.op == "high"]
            if self.state is not None:
                return self.state[:, node.value, None]
            return self.value(self.shares[node.value], points) @ self.weights(self.shares[node.value])

        return np.atleast_2d(np.asarray(evaluate(tree, leaf), dtype=np.float64))

    def weights(self, tree: Expr) -> np.ndarray:
        """What turns a tree's values by node into one for the whole population."""
        people = self.people if "column" in tree.kinds else np.ones(1)
        return (people / people.sum())[:, None]

    def by_point(self, tree: Expr, points: Points) -> np.ndarray:
        return np.broadcast_to(self.value(tree, points)[:, 0], points.count)


def sample_times(last: int, most: int = 4000) -> np.ndarray:
    """Every whole step at first, then ever fewer, up to `last`."""
    if last < most:
        return np.arange(last + 1.0)
    return np.unique(np.append(np.arange(most // 2), np.geomspace(most // 2, last, most // 2).round()))


@dataclass(frozen=True, eq=False)
class Bound:
    """A resolved expression that must lie from 0 to `largest`."""

    quantity: Quantity
    tree: Expr
    largest: float
    rule: str  # what is required, in words

    @classmethod
    def of(cls, quantity: Quantity, parameters: Parameters, share: bool) -> Bound:
        rule = "it is a probability or share, so it must lie in [0, 1]" if share else "it must be finite, and 0 or more"
        return cls(quantity, parameters.resolve(quantity), 1.0 if share else LARGEST, rule)

    def outside(self, values: np.ndarray) -> np.ndarray:
        return ~((values >= -ROUNDING) & (values <= self.largest + ROUNDING))

    def error(self, parameters: Parameters, value: float, when: str) -> InputError:
        """It names the place of the parameter most likely at fault: one that the experiment sets."""
        behind = list(parameters.reachable([self.quantity]).values())
        own = [q for q in (*behind, self.quantity) if not q.place.source.startswith("built-in")]
        own.sort(key=lambda q: q.tree.op != "number" or not self.outside(np.array(q.tree.value)))
        named = [f"{q.label} = {q.text}" if q.text else q.label for q in own if q is not self.quantity]
        formula = f" ({self.quantity.text})" if self.quantity.tree.op != "number" and self.quantity.text else ""
        cause = f"{self.quantity.label}{formula} is {value:.6g}{when}, but {self.rule}"
        return InputError((own or [self.quantity])[0].place, cause, f"change {', '.join(named[:6]) or 'it'}")


def check_bounds(
    bounds: Iterable[Bound], parameters: Parameters, scope: Scope, grid: Grid, labels: np.ndarray, steps: int,
    free: Mapping[str, float] | None = None,
) -> None:  # fmt: skip
    """At every point, node and (where it is known beforehand) time. The kernels check the rest as they go."""
    for bound in bounds:
        if {leaf.value for leaf in bound.tree.find("free")} - (free or {}).keys():
            continue
        tree, stateful = bound.tree, bool(bound.tree.kinds & {"share", "previous"})
        own = grid.only(axes_of([tree, *(scope.shares if stateful else ())]))
        nodes = len(labels) if "column" in tree.kinds else 1
        timed = "time" in tree.kinds and not stateful
        times = sample_times(steps if timed else 0, int(np.clip(2e7 / (nodes * own.size), 8, 4000)))
        for block in own.blocks(BLOCK_NUMBERS // (nodes * len(times))):
            points = Points.of(own, block)
            for name, value in (free or {}).items():
                points = points.trying(name, value) if "free" in tree.kinds else points
            for part in np.array_split(times, math.ceil(len(times) * nodes / BLOCK_NUMBERS / 4)):
                values = scope.value(tree, points, part[:, None, None])
                values = values.reshape(-1, *values.shape[-2:])
                for time, row, node in np.argwhere(bound.outside(values))[:1]:
                    when = points.describe(row) + (f" in node {labels[node]}" if nodes > 1 else "")
                    when += f" when t = {part[time]:g}" if timed else ""
                    raise bound.error(parameters, values[time, row, node], when)
