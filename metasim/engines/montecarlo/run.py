"""All that the Monte Carlo kernel works with, whichever way its people are held."""

from __future__ import annotations

from typing import Any

import numpy as np

from metasim.measures.recorder import Recorder
from metasim.mixing.rules import Rules, Shape
from metasim.mixing.travel import Travel
from metasim.numerics.compiler import inline, method
from metasim.numerics.lanes import LaneArray
from metasim.numerics.streams import DYNAMICS, PURPOSES, open_stream
from metasim.numerics.structs import Struct
from metasim.system.program import Program
from metasim.system.rows import Rows


class Window(Struct):
    """Running sums of some series, and the mean and spread of the last window."""

    base: np.ndarray
    total: np.ndarray
    squares: np.ndarray
    mean: np.ndarray
    spread: np.ndarray


class Windows(Struct):
    """What the test for a stationary state remembers."""

    totals: Window
    patches: Window  # [compartment · node]; empty for persons, and for one patch
    length: int
    filled: int  # steps
    looks: int  # at every node
    passes: int  # in a row
    tried: np.ndarray  # [strain, node], which counts up to 1
    reached: int  # 1 once every strain has been tried wherever that matters
    scale: np.ndarray  # work space, by node: its first people over its present ones
    net_inflow: np.ndarray
    variance: np.ndarray


class Search(Struct):
    """Work space for searches along the links, with an entry for each node."""

    marks: np.ndarray  # [2, node]
    waiting: np.ndarray


class Ending(Struct):
    """When a realization may end."""

    limit: int
    until_steady: bool
    until_extinct: bool  # nothing that is measured can change after the last case
    until_frozen: bool  # or after the last transition
    stateless: bool  # no expression depends on the state
    remembers: bool  # whether there is a switch with memory
    place_matters: bool  # whether it bears on the totals in which patch migrants live
    shares_matter: bool  # whether the shares in each patch of migrants are measured
    idle: int  # steps since the last transition
    events: float  # so far
    frozen: int  # 1 once no more can come


class Run(Struct):
    shape: Shape
    rules: Rules
    program: Program
    travel: Travel
    rows: Rows
    recorder: Recorder
    ending: Ending
    windows: Windows
    search: Search
    population: Any  # a struct with the methods below, and `people_in`
    totals: LaneArray
    flows: LaneArray  # each transition's so far, by node; empty if not wanted
    row: int  # the one in hand
    paired: bool  # whether each draw of a step gets a stream of its own, so that like scenarios stay alike
    strict: bool  # stop at the first fault
    seed: int
    points: np.ndarray  # with `realizations`, these name each row's stream
    realizations: np.ndarray
    stream: np.ndarray  # the population's, as whole numbers


@inline
def open_dynamics(run: Run, part: int) -> None:
    """The stream of one part of the row in hand."""
    open_stream(run.stream, run.seed, DYNAMICS + PURPOSES * part, run.points[run.row], run.realizations[run.row])


@method
def seat(population: Any, run: Run, start: np.ndarray) -> None:
    """Take a state, and set the compartments' totals."""


@method
def step(population: Any, run: Run, time: int) -> None:
    """Draw the step from `time` on, keep the totals and flows, and note any arrivals."""
