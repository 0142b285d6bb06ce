"""All that a deterministic kernel works with. It holds one row of the batch in each lane."""

from __future__ import annotations

from metasim.engines.deterministic.equations import Equations
from metasim.measures.recorder import Recorder
from metasim.mixing.rules import Shape
from metasim.numerics.lanes import LaneArray, Lanes
from metasim.numerics.structs import Struct
from metasim.system.program import Program
from metasim.system.rows import Rows

AFRESH, CROSSING = 1.0, 2.0  # why the ODE restarts
FLOORED, REVIVED, MATTERS = 1.0, 2.0, 3.0  # how far an underflow has gone


class SolverOptions(Struct):
    continuous: bool
    limit: int  # the last step
    until_steady: bool
    strict: bool  # stop at the first fault
    looks_back: bool  # whether any expression reads `previous`
    may_leap: bool  # nothing is measured along the way
    by_node: bool  # whether each node's final shares are measured
    place_matters: bool  # whether it bears on the totals in which patch migrants live
    may_mix_on: bool  # whether migrants may go on mixing in a settled run, if the traits allow


class SteadyWatch(Struct):
    """What the test for a steady state remembers."""

    earlier_change: LaneArray  # at the last check
    checked: Lanes  # the time of that
    decay: Lanes  # the rate at which the change was falling then
    calm_since: Lanes  # when the row first looked steady, or −1
    calm_totals: LaneArray  # and its totals then
    underflow: Lanes
    drift: LaneArray  # work space: each patch's relative growth by migration


class Solver(Struct):
    shape: Shape
    options: SolverOptions
    program: Program
    equations: Equations
    rows: Rows
    recorder: Recorder
    watch: SteadyWatch
    now: LaneArray  # laid out as `equations` describes
    change: LaneArray  # of `now`; for the ODE, those of the further stages follow
    row: Lanes  # −1 in an idle lane
    time: Lanes
    first_cases: Lanes
    failed: Lanes  # 1 once the row has had a fault
    restart: Lanes  # the ODE's reason to, or 0
    sliding: Lanes  # 1 while the ODE slides along a switch
    started: int  # how many rows have been
    fresh: int  # 1 if some lane's row is new to the equations

    def people_in(self, c: int, i: int) -> Lanes:
        return self.now[self.shape.totals + c * self.shape.nodes + i]
