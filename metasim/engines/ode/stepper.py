"""What the ODE's kernel works with, beside the solver."""

from __future__ import annotations

import numpy as np

from metasim.engines.deterministic.solver import Solver
from metasim.numerics.lanes import LaneArray, Lanes
from metasim.numerics.structs import Struct


class Stepper(Struct):
    solver: Solver
    tolerance: float  # of a step, relative
    negligible: float  # so few people need no relative accuracy
    network_size: int  # in nodes, even if only some are solved
    each_node: bool  # whether anything is measured node by node
    whole_days: bool  # whether to stop at each
    influential: np.ndarray  # whether each compartment's people, node by node, bear on any change
    trial: LaneArray  # a stage's state
    across: LaneArray  # the change on the other side of a switch
    dense: LaneArray  # the polynomials of the totals in the step in hand
    sample: LaneArray  # the totals at a whole day, and the rest of the state if nodes are followed
    step: Lanes  # the length to try next
    longest: Lanes
    attempts: Lanes
    remembered: np.ndarray  # the compartments that `previous` reads
    history: LaneArray  # a ring of the last day's polynomials
    oldest: Lanes  # the numbers of its first and last segments
    newest: Lanes
    recalled: LaneArray  # one of them

    def people_in(self, c: int, i: int) -> Lanes:
        return self.sample[self.solver.shape.totals + c * self.solver.shape.nodes + i]
