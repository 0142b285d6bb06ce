"""The moment in hand: its time, the rates then, and the event that is drawn for it.

Events are proposed at rates that cannot be passed while the time and the shares stay within a window, and each is
accepted with the chance: its rate at that moment over its bound (thinning). So the process is exact.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from metasim.mixing.rules import Rules, Shape
from metasim.mixing.travel import Travel
from metasim.numerics.compiler import inline, method, part
from metasim.numerics.dice import Dice
from metasim.numerics.lanes import LaneArray, full, invoke
from metasim.numerics.structs import Struct
from metasim.system.clock import SHARES, as_share, set_clock
from metasim.system.program import Program

NOTHING, MOVE = -1, -2  # what an event may be, beside a transition's number


class Moment(Struct):
    shape: Shape
    program: Program
    travel: Travel
    rules: Rules  # these three differ only in their values: at this moment, and their bounds within the window
    low: Rules
    high: Rules
    dice: Dice
    totals: LaneArray
    before: LaneArray  # the compartments' totals one day earlier
    varies: bool  # whether any value changes within a day
    varies_by_node: bool  # whether any that changes at all differs between nodes
    time: float
    node: int  # of the event
    source: int  # its compartment
    destination: int  # the node that a move leads to
    fault: float  # as the program's, and kept
    faulty_value: float


@method
def place_people(people: Any, moment: Moment, start: np.ndarray) -> None:
    """Take a state, and set the compartments' totals."""


@method
def refresh(people: Any, moment: Moment, anew: bool) -> None:
    """Take up new bounds. `anew` means that those by node or by link may have changed too."""


@method
def total_rate(people: Any) -> Any:
    """The sum of the bounds on all its events."""


@method
def propose(people: Any, moment: Moment, u: float) -> Any:
    """The event at u, from 0 to the total rate: NOTHING, MOVE or a transition. It sets the moment's node and source."""


@method
def next_departure(people: Any) -> Any:
    """The time at which the first stay of a fixed length ends."""


@method
def depart(people: Any, moment: Moment) -> Any:
    """As `propose`, for that."""


@method
def shift(people: Any, moment: Moment, destination: int, target: int) -> None:
    """Take one person from the moment's node and source to another node or compartment."""


@part
def read_clock(moment: Moment) -> None:
    shape, values = moment.shape, moment.program.values
    set_clock(shape, values, moment.totals, full(values, moment.time))
    for c in range(shape.compartments):
        values[SHARES + shape.compartments + c] = as_share(shape, moment.before[c])


@part
def evaluate(moment: Moment, section: int, node: int) -> None:
    program = moment.program
    invoke(section, program, program.values, program.values, node)
    if program.fault[0] >= 0.0 and moment.fault < 0.0:
        moment.fault, moment.faulty_value = program.fault[0], program.faulty_value[0]


@inline
def look_at(moment: Moment, node: int) -> None:
    """Bring the values of one node, and those of all, up to this moment."""
    if moment.varies:
        read_clock(moment)
        evaluate(moment, moment.program.rates_of_node, node)


@inline
def look_also_at(moment: Moment, node: int) -> None:
    if moment.varies and moment.varies_by_node:
        evaluate(moment, moment.program.rates_of_node, node)
