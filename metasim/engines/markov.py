"""The `markov` engine: expected numbers in discrete time (the microscopic Markov chain approach, MMCA)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from metasim.batch.setup import Setup
from metasim.engines.deterministic.engine import Deterministic
from metasim.engines.deterministic.equations import Compiled
from metasim.engines.deterministic.queue import apply_equations, fail, fill_lanes, note_down, retire, running
from metasim.engines.deterministic.solver import Solver
from metasim.engines.deterministic.steady import assess
from metasim.measures.measuring import Sum
from metasim.measures.recorder import OUT_OF_RANGE
from metasim.mixing.travel import IN_FULL
from metasim.numerics.compiler import kernel
from metasim.numerics.lanes import some, where
from metasim.system.clock import tick
from metasim.system.program import begin_step, execute
from metasim.system.system import System

_STEPS_BETWEEN_CHECKS = 8


class Markov(Deterministic):
    stages = 1

    def __init__(self, setup: Setup, measures: Sequence[str], sums: Mapping[str, Sum] = {}) -> None:
        super().__init__(System(setup), measures, sums)

    def _solve(self, solver: Solver, compiled: Compiled) -> None:
        iterate(solver)


@kernel
def iterate(solver: Solver) -> None:
    """x(t + 1) = x(t) + change(x(t), t), for each of the solver's rows, until its last step or its steady state."""
    program = solver.program
    while fill_lanes(solver):
        for turn in range(_STEPS_BETWEEN_CHECKS):
            if program.dynamic:
                tick(solver.shape, program.values, solver.now, solver.time)
                if program.stepwise:
                    begin_step(program, solver.time, solver.time >= 0.0)
                execute(program, program.rates)
                if some(running(solver) & (program.fault >= 0.0)):
                    fail(solver, running(solver) & (program.fault >= 0.0), OUT_OF_RANGE)
            advancing = running(solver)
            solver.equations.advancing = where(advancing, 1.0, 0.0)
            apply_equations(solver, solver.now, solver.change, IN_FULL * (turn == _STEPS_BETWEEN_CHECKS - 1))
            solver.time += solver.equations.advancing
            note_down(solver, advancing)
        retire(solver, assess(solver))
