"""A model's generated code and its values, as the kernels call and read them. `generating` writes it."""

from __future__ import annotations

import numpy as np

from metasim.numerics.compiler import inline, part
from metasim.numerics.lanes import LaneArray, Lanes, Mask, floor, invoke, minimum, pick, where
from metasim.numerics.structs import Struct

SERIES = np.dtype([(name, np.int64) for name in ("at", "first", "steps", "places", "repeats")])


class Program(Struct):
    """Each section is the address of its code, or 0 if the model has no use for it."""

    values: LaneArray
    nodes: int
    by_node_at: int  # where the values by node begin
    constants_at: np.ndarray  # the place of each constant
    dynamic: bool  # whether anything depends on time or state
    fixed: int  # runs once for each row
    stepwise: bool  # whether there is a series or a switch with memory
    series: np.ndarray  # where each goes in `values`, and where it lies in `series_values`, as [step, place]
    series_values: np.ndarray
    place: np.ndarray  # of each node, if a series is by place
    day: Lanes  # the step that they were last read for
    due: Lanes  # 1 in the lanes whose switches `tests` is to test
    tests: int
    positions: int  # when the ODE sets its switches; it gives `next_time`
    rates: int  # at every step; it gives `fault` and `faulty_value`
    rates_of_node: int  # the same, for the one node that its flag names
    bounds: int  # those of the rates within a stretch; it gives whether any is loose
    crossed: int  # each of these six gives the value of that name in the schedule, added up over the nodes
    may_cross: int
    retreat: int
    slip: int
    too_long: int
    may_jump: int
    answer: Lanes
    next_time: Lanes
    slack: Lanes  # how far a value may lie outside its range
    fault: Lanes  # which of `System.checked` does lie further out, or −1
    faulty_value: Lanes


@inline
def execute(program: Program, section: int) -> None:
    if section:
        invoke(section, program, program.values, program.values, 0)


@inline
def ask(program: Program, section: int) -> Lanes:
    invoke(section, program, program.values, program.values, 0)
    return program.answer


@part
def begin_step(program: Program, day: Lanes, due: Mask) -> None:
    """Read the series and test the switches. The clock must be set to that whole step."""
    program.day, program.due = where(due, day, program.day), where(due, 1.0, 0.0)
    for row in range(len(program.series)):
        own, day = program.series[row], program.day
        step = day - floor(day / own.steps) * own.steps if own.repeats else minimum(day, own.steps - 1.0)
        for i in range(program.nodes if own.places > 1 else 1):
            at = own.first + (program.place[i] if own.places > 1 else 0)
            program.values[own.at + i] = pick(program.series_values, step * own.places + at)
    execute(program, program.tests)
