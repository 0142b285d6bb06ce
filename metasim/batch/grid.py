"""The sweep: the full product of its axes, with points numbered in C order."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np

from metasim.batch.batch import Batch


@dataclass(frozen=True, eq=False)
class Grid:
    axes: dict[str, np.ndarray] = field(default_factory=dict)
    logarithmic: frozenset[str] = frozenset()
    labels: dict[str, np.ndarray] = field(default_factory=dict)  # of an axis whose values only count them

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return self.axes | self.labels

    def describe(self, point: int) -> str:
        at = zip(self.coords.items(), np.unravel_index(point, self.shape) if self.axes else (), strict=True)
        values = [f"{axis} = {own[k] if axis in self.labels else f'{own[k]:.6g}'}" for (axis, own), k in at]
        return f" at {', '.join(values)}" if values else ""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def only(self, names: Collection[str]) -> Grid:
        axes, labels = ({name: own[name] for name in own if name in names} for own in (self.axes, self.labels))
        return Grid(axes, self.logarithmic, labels)

    def batch(self, points: range) -> Batch:
        """A row for each of these points, in realization 0."""
        indices = np.unravel_index(np.arange(points.start, points.stop), self.shape) if self.axes else ()
        values = {name: axis[index] for (name, axis), index in zip(self.axes.items(), indices, strict=True)}
        return Batch(values, np.zeros(len(points), np.int64))

    def blocks(self, most: int) -> Iterator[range]:
        for start in range(0, self.size, max(1, most)):
            yield range(start, min(start + max(1, most), self.size))

    def slabs(self, points: range) -> Iterator[tuple[tuple[slice, ...], range]]:
        """`points` as few boxes: each box's slice of every axis, and the points inside it."""
        start = points.start
        while start < points.stop:
            corner = [int(i) for i in np.unravel_index(start, self.shape)] if self.axes else []
            box, count = [slice(i, i + 1) for i in corner], 1
            for axis in reversed(range(len(corner))):
                length = min(self.shape[axis] - corner[axis], (points.stop - start) // count)
                if length == 0:
                    break
                box[axis], count = slice(corner[axis], corner[axis] + length), count * length
                if length < self.shape[axis]:
                    break
            yield tuple(box), range(start, start + count)
            start += count
