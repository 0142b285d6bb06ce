"""A result file as plain arrays with labelled axes. Summaries and tables are made from this, since importing xarray
takes longer than a small run."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from metasim.results.reading import BLOCK_VALUES, boxes, checked_locking, naming_damage


@dataclass(frozen=True, eq=False)
class Stored:
    """A variable, or the part of one that lies at some positions. It is read when its values are asked for."""

    data: Any
    labels: dict[str, np.ndarray]  # of each axis of `data`
    positions: dict[str, int] = field(default_factory=dict)

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {axis: labels for axis, labels in self.labels.items() if axis not in self.positions}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def values(self) -> np.ndarray:
        return self.read(())

    def at(self, positions: dict[str, int]) -> Stored:
        return Stored(self.data, self.labels, self.positions | positions)

    def read(self, box: tuple[slice, ...]) -> np.ndarray:
        """`box` has a slice of each of the first axes. It is cut at their ends, where an old h5netcdf would pad."""
        inside = {
            axis: slice(*part.indices(len(self.labels[axis]))) for axis, part in zip(self.axes, box, strict=False)
        }
        where: dict[str, int | slice] = {**self.positions, **inside}
        return np.asarray(self.data[tuple(where.get(axis, slice(None)) for axis in self.labels)])

    def boxes(self, most: int = BLOCK_VALUES) -> Iterator[tuple[slice, ...]]:
        return boxes(self.shape, most)


@dataclass(frozen=True, eq=False)
class StoredRun:
    attrs: dict[str, Any]
    axes: dict[str, np.ndarray]
    variables: dict[str, Stored]

    def date(self, time: Any) -> Any:
        """As text, for a run with a calendar."""
        return (np.datetime64(self.attrs["start_date"]) + np.asarray(time).round().astype(int)).astype(str)

    def is_dated(self, name: str) -> bool:
        """Whether an axis, a distribution or a choice was written in dates."""
        return name in self.attrs.get("dated", "").split(",")

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def __getitem__(self, name: str) -> Stored:
        return self.variables[name]


@dataclass(frozen=True, eq=False)
class StoredResult:
    attrs: dict[str, Any]
    runs: dict[str, StoredRun]


@contextlib.contextmanager
def stored_result(path: Path) -> Iterator[StoredResult]:
    with naming_damage(path), h5netcdf.File(path, "r", decode_vlen_strings=True, locking=checked_locking(path)) as file:
        yield StoredResult(dict(file.attrs), {name: _run(group) for name, group in file.groups.items()})


def _run(group: Any) -> StoredRun:
    axes = {axis: np.asarray(group[axis][...]) for axis in group.dimensions}
    variables = {
        name: Stored(variable, {axis: axes[axis] for axis in variable.dimensions})
        for name, variable in group.variables.items()
        if name not in axes and not (name == "date" and "start_date" in group.attrs)
    }
    return StoredRun(dict(group.attrs), axes, variables)
