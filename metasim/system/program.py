"""The interpreter for expressions that depend on node, time or state. One instruction covers all nodes."""

from __future__ import annotations

import math

import numpy as np

from metasim.mixing.rules import TIME, Program
from metasim.numerics.compiler import inline, part
from metasim.numerics.elementary import hazard
from metasim.numerics.lanes import (
    LaneArray,
    Lanes,
    Mask,
    floor,
    full,
    holds,
    maximum,
    minimum,
    some,
    sqrt,
    where,
    width,
)

OPERATIONS = (
    "add", "subtract", "multiply", "divide", "less", "at_most", "equal", "unequal", "min", "max", "abs", "sqrt",
    "where", "floor", "hazard", "power", "exp", "log", "sin", "cos",
)  # fmt: skip
(
    _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _LESS, _AT_MOST, _EQUAL, _UNEQUAL, _MIN, _MAX, _ABS, _SQRT,
    _WHERE, _FLOOR, _HAZARD, _POWER, _EXP, _LOG, _SIN, _COS,
) = range(len(OPERATIONS))  # fmt: skip
ROUNDING = 1e-12  # how far rounding may take a value out of its range


@inline
def _on_lanes(operation: int, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    if operation == _MULTIPLY:
        return x * y
    if operation == _ADD:
        return x + y
    if operation == _SUBTRACT:
        return x - y
    if operation == _DIVIDE:
        return x / y
    if operation == _WHERE:
        return where(x != 0.0, y, z)
    if operation == _LESS:
        return where(x < y, 1.0, 0.0)
    if operation == _AT_MOST:
        return where(x <= y, 1.0, 0.0)
    if operation == _EQUAL:
        return where(x == y, 1.0, 0.0)
    if operation == _UNEQUAL:
        return where(x != y, 1.0, 0.0)
    if operation == _MIN:
        return where(x != x, x, minimum(x, y))
    if operation == _MAX:
        return where(x != x, x, maximum(x, y))
    if operation == _ABS:
        return abs(x)
    if operation == _FLOOR:
        return floor(x)
    return sqrt(x) if operation == _SQRT else hazard(x)


@inline
def _on_numbers(operation: int, x: float, y: float) -> float:
    """These come from the C library, which is right for every argument."""
    if operation == _POWER:
        return x**y
    if operation == _EXP:
        return math.exp(x)
    if operation == _LOG:
        return math.log(x)
    return math.sin(x) if operation == _SIN else math.cos(x)


@part
def execute(program: Program, section: int, values: LaneArray) -> None:
    code = program.code
    for row in range(program.sections[section, 0], program.sections[section, 1]):
        operation, at, count = code[row, 0], code[row, 1], code[row, 2]
        x, dx, y, dy, z, dz = code[row, 3], code[row, 4], code[row, 5], code[row, 6], code[row, 7], code[row, 8]
        if operation < _POWER:
            for i in range(count):
                values[at + i] = _on_lanes(operation, values[x + i * dx], values[y + i * dy], values[z + i * dz])
        else:
            for i in range(count):
                for lane in range(width(values)):
                    values[at + i, lane] = _on_numbers(operation, values[x + i * dx, lane], values[y + i * dy, lane])


@inline
def has(program: Program, section: int) -> bool:
    return bool(program.sections[section, 3] > 0)


@part
def summed(program: Program, section: int, values: LaneArray) -> Lanes:
    """A section's value, added up over the nodes."""
    execute(program, section, values)
    total, at = full(values, 0.0), program.sections[section, 2]
    for i in range(program.sections[section, 3]):
        total += values[at + i]
    return total


@inline
def holds_anywhere(program: Program, section: int, values: LaneArray) -> Mask:
    return summed(program, section, values) > 0.0


@inline
def smallest(program: Program, section: int, values: LaneArray) -> Lanes:
    """Of a value that POSITIONS has worked out."""
    least, at = full(values, np.inf), program.sections[section, 2]
    for i in range(program.sections[section, 3]):
        least = minimum(values[at + i], least)
    return least


@inline
def _outside(value: Lanes, largest: float, slack: Lanes) -> Mask:
    return ~((value >= -slack) & (value <= largest + slack))


@part
def out_of_range(program: Program, values: LaneArray, slack: Lanes) -> Mask:
    found = slack < 0.0
    for check in range(len(program.checks)):
        at = int(program.checks[check, 0])
        for i in range(at, at + int(program.checks[check, 1])):
            found |= _outside(values[i], program.checks[check, 2], slack)
    return found


@part
def find_fault(program: Program, values: LaneArray, running: Mask, fault: np.ndarray) -> int:
    """The lane of a value that is out of range, or −1."""
    for check in range(len(program.checks)):
        at, largest = int(program.checks[check, 0]), program.checks[check, 2]
        for i in range(at, at + int(program.checks[check, 1])):
            value = values[i]
            bad = running & _outside(value, largest, full(value, ROUNDING))
            if some(bad):
                for lane in range(width(values)):
                    if holds(bad, lane):
                        fault[1], fault[2], fault[3] = check, values[TIME, lane], value[lane]
                        return lane
    return -1
