"""A batch: any rows of parameter values, each with its realization. A grid is only one way to make one."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

BLOCK_NUMBERS = 1 << 20  # how many numbers NumPy is given at a time, where work is cut up to bound the memory


@dataclass(frozen=True, eq=False)
class Batch:
    values: dict[str, np.ndarray]  # of each sweep axis and varied parameter; a choice is [row, node or link]
    realizations: np.ndarray  # each row's number, which names its random streams

    @classmethod
    def of(cls, values: Mapping[str, ArrayLike], realizations: ArrayLike = 0) -> Batch:
        """Single numbers serve every row."""
        *columns, numbers = map(np.atleast_1d, (*values.values(), realizations))
        rows = np.broadcast_shapes(*(column.shape[:1] for column in (*columns, numbers)))
        whole = (np.broadcast_to(column, rows + column.shape[1:]).astype(float) for column in columns)
        return cls(dict(zip(values, whole, strict=True)), np.broadcast_to(numbers, rows).astype(np.int64))

    def __len__(self) -> int:
        return len(self.realizations)

    def take(self, rows: np.ndarray | slice) -> Batch:
        return Batch({name: column[rows] for name, column in self.values.items()}, self.realizations[rows])

    def blocks(self, most: int) -> Iterator[Batch]:
        for start in range(0, len(self), max(1, most)):
            yield self.take(slice(start, start + max(1, most)))

    def in_realizations(self, numbers: range) -> Batch:
        """Each row once for each of these."""
        repeated = self.take(np.arange(len(self)).repeat(len(numbers)))
        return replace(repeated, realizations=np.tile(np.arange(numbers.start, numbers.stop), len(self)))

    def trying(self, name: str, values: np.ndarray | float) -> Batch:
        return replace(self, values={**self.values, name: np.broadcast_to(values, len(self))})

    def keys(self, names: Collection[str]) -> np.ndarray:
        """A number for each row that depends on its values of these alone, not on the other rows."""
        keys = np.zeros(len(self), np.uint64)
        for name, values in sorted(self.values.items()):
            if name not in names or values.ndim > 1:
                continue
            keys ^= np.uint64(int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little"))
            keys = (keys ^ (values + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
            keys ^= keys >> np.uint64(29)
        return keys.view(np.int64)

    def describe(self, row: int) -> str:
        values = ", ".join(f"{name} = {values[row]:.6g}" for name, values in self.values.items() if values.ndim == 1)
        return f" at {values}" if values else ""
