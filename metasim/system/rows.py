"""A batch as the kernels take it."""

from __future__ import annotations

import numpy as np

from metasim.mixing.travel import Travel
from metasim.numerics.compiler import inline, part
from metasim.numerics.structs import Struct
from metasim.system.program import Program
from metasim.system.traits import Traits


class Rows(Struct):
    """`starts` and `weights` have a single row if it serves all."""

    count: int
    constants: np.ndarray
    starts: np.ndarray  # the state at time 0
    weights: np.ndarray  # of the links
    traits: Traits

    def take(self, chosen: np.ndarray) -> Rows:
        starts, weights = (array[chosen] if len(array) > 1 else array for array in (self.starts, self.weights))
        return Rows(len(chosen), self.constants[chosen], starts, weights, self.traits.take(chosen))


@part
def load_row(rows: Rows, row: int, program: Program, travel: Travel, lane: int) -> None:
    """Put a row's constants and weights in a lane."""
    for k in range(len(program.constants_at)):
        program.values[program.constants_at[k], lane] = rows.constants[row, k]
    weights = rows.weights[own_row(rows.weights, row)]
    for k in range(len(travel.given)):
        travel.given[k, lane] = weights[k]


@inline
def own_row(array: np.ndarray, row: int) -> int:
    return row if len(array) > 1 else 0
