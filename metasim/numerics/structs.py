"""Structs: how Python hands arrays and numbers to compiled code.

A struct is passed as one address, however many fields it has, and a kernel reads a field by its name. A field holds
a number, a truth value, a C-ordered NumPy array, a `LaneArray`, another struct, or a `cell`. Only cells can be set.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass
from functools import cached_property
from typing import Any, dataclass_transform

import numpy as np

from metasim.numerics.lanes import LaneArray

FIELD_BYTES = 32  # a number or an address, and up to three lengths
Kind = tuple[Any, ...]  # what compiled code needs to know of a value; the first item names its sort


@dataclass(frozen=True)
class _Cell:
    first: int | float
    width: int | None


def cell(first: int | float = 0.0, width: int | None = None) -> Any:
    """A field that kernels may set: one number, or with `width`, one for each lane."""
    return _Cell(first, width)


@dataclass_transform()
class Struct:
    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, repr=False)(cls)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in field_names(type(self))}

    @cached_property
    def packed(self) -> Packed:
        return Packed(type(self), self.__getstate__())


def field_names(owner: Any) -> tuple[str, ...]:
    return tuple(owner.__dataclass_fields__)


class Packed:
    """Some values, laid out in memory."""

    def __init__(self, owner: type | None, values: dict[str, Any]) -> None:
        self._kept = list(values.values())
        kinds, words = [], bytearray()
        for name, value in values.items():
            kind, content = self._pack(value)
            kinds.append((name, kind))
            words += struct.pack("dqqq" if isinstance(content[0], float) else "qqqq", *(*content, 0, 0, 0)[:4])
        self.kind: Kind = ("struct", owner, tuple(kinds))
        self._memory = np.frombuffer(words + bytes(8), np.int64)
        self.address = self._memory.ctypes.data

    def _pack(self, value: Any) -> tuple[Kind, tuple[Any, ...]]:
        if isinstance(value, np.ndarray):
            assert value.flags.c_contiguous and 1 <= value.ndim <= 3
            return ("array", value.dtype, value.ndim), (value.ctypes.data, *value.shape)
        if isinstance(value, LaneArray):
            return ("lanes", value.width), (value.address, value.size)
        if isinstance(value, Struct):
            return value.packed.kind, (value.packed.address,)
        if isinstance(value, _Cell) and value.width:
            self._kept.append(lanes := LaneArray(1, value.width))
            lanes[0] = value.first
            return ("lane_cell", value.width), (lanes.address,)
        if isinstance(value, _Cell):
            kind, content = self._pack(value.first)
            return ("cell", kind), content
        if isinstance(value, bool | np.bool_):
            return ("bool",), (int(value),)
        return (("float",), (float(value),)) if isinstance(value, float | np.floating) else (("int",), (int(value),))
