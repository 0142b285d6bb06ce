"""Single people, and the exact draws that the kinds of persons share.

Chances come as hazards h, and something happens if an exponential draw falls under its h. Where that is rare, one
draw is spent on many in turn: it says how much hazard goes by before the next event.

A kind's `exact_draws` is a struct with the method `infect`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import uint64

from metasim.mixing.rules import Rules
from metasim.mixing.travel import Travel
from metasim.numerics.compiler import inline, method, part, signed
from metasim.numerics.elementary import log, uniforms
from metasim.numerics.lanes import WIDTH, LaneArray, store
from metasim.numerics.structs import Struct

MOVED = 255  # in `open_in`, of someone who has had a transition in this step
DRAWN_AT_A_TIME = 512


class Persons(Struct):
    rules: Rules
    values: LaneArray
    travel: Travel
    compartment: np.ndarray  # of each person, at the step's start
    open_in: np.ndarray  # the same, or MOVED
    listed: np.ndarray  # whether each compartment needs its list of members
    members: np.ndarray  # [compartment, ...]
    sizes: np.ndarray  # of the compartments
    position: np.ndarray  # of each person among the members
    movers: np.ndarray  # this step's, by transition
    leaves: np.ndarray  # [transition, compartment or MOVED]: whether it does
    stream: LaneArray
    exponentials: np.ndarray  # room for DRAWN_AT_A_TIME, or for the largest degree
    cursor: np.ndarray  # the next unused one, and the end of those drawn


@method
def infect(draws: Any, persons: Persons, exit_by_contact: Any, movers: int) -> Any:
    """Draw who takes a transition by contact. Mark them as MOVED, append them to the first `movers`, and return
    how many there are then."""


@part
def _draw_more(persons: Persons, needed: int) -> int:
    end = max(DRAWN_AT_A_TIME, needed)
    for k in range(0, end, WIDTH):
        store(persons.exponentials, k, -log(uniforms(persons.stream)))
    return end


@inline
def reserve(persons: Persons, cursor: uint64, end: uint64, needed: uint64) -> tuple[uint64, uint64]:
    """A cursor with at least `needed` unused draws after it."""
    if cursor + needed > end:
        return uint64(0), uint64(_draw_more(persons, signed(needed)))
    return cursor, end
