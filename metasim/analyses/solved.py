"""Parameters that an engine must find: `threshold(...)` and `such_that`.

Each becomes a table over just the sweep axes that it depends on, before the run starts. Both are found on the
whole network, with no closures or travel cuts, as the mean over the run's realizations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from metasim.batch.batch import BLOCK_NUMBERS, Points, axes_of, check_bounds
from metasim.batch.setup import Setup
from metasim.config.model import Target
from metasim.engines.deterministic.solver import Deterministic
from metasim.engines.threshold.criticality import Criticality
from metasim.errors import InputError, Place, suggest
from metasim.measures.dynamics import REALIZATIONS
from metasim.model.expressions import Expr, number
from metasim.model.parameters import Parameters, Table
from metasim.numerics import roots
from metasim.system.system import System

_MOST_DRAWS = 256  # for Monte Carlo, for which the Markov chain only stands in


class Solver:
    def __init__(self, setup: Setup) -> None:
        spec = setup.spec.model_copy(update={"closures": None, "travel_cuts": None})
        self.setup = replace(setup, spec=spec, order=None)
        self.solved: dict[str, Expr] = {}
        self.found_a_threshold = False

    def __call__(self, tree: Expr, place: Place, parameters: Parameters) -> Expr:
        setup = replace(self.setup, parameters=parameters)
        return self._threshold(setup, place) if tree.op == "call" else self._such_that(setup, place, *tree.value)

    def _threshold(self, setup: Setup, place: Place) -> Expr:
        criticality, self.found_a_threshold = Criticality(setup), True

        def critical(points: Points, realizations: np.ndarray) -> np.ndarray:
            values, spectrum = criticality.find(points, realizations)
            for row in np.flatnonzero(~spectrum.certain)[:1]:
                cause = f"the largest eigenvalue could not be certified{points.describe(row)}"
                raise InputError(place, cause, "find the threshold in a `threshold` run, and give it as a number")
            return values

        def find(points: Points) -> np.ndarray:
            return self._mean(critical, criticality.linear.system, points)

        failure = f"no value of {criticality.control} is critical", "check that cases can infect anyone there"
        linear = criticality.linear
        return self._tabulate("threshold", criticality.control, linear.system, linear.trees(), find, place, failure)

    def _such_that(self, setup: Setup, place: Place, name: str, target: Target) -> Expr:
        assert setup.model is not None
        compartments = setup.model.compartments
        for compartment in target.final:
            if compartment not in compartments:
                raise InputError(
                    place / "final", f"unknown compartment '{compartment}'", suggest(compartment, compartments)
                )
        parameters = setup.parameters.with_values({name: Expr("free", value=name)}, place)
        continuous = setup.continuous if setup.spec.engine == "threshold" else setup.spec.engine == "ode"
        simulator = Deterministic(System(replace(setup, parameters=parameters), continuous=continuous), {"final"})
        system, columns = simulator.system, [compartments.index(compartment) for compartment in target.final]

        def final(points: Points, realizations: np.ndarray) -> np.ndarray:
            return simulator.run(points, realizations)[1].final[:, columns].sum(axis=1) / simulator.people

        def miss(points: Points) -> np.ndarray:
            return self._mean(final, system, points) - target.equals

        def find(points: Points) -> np.ndarray:
            return roots.solve(miss, system.allows, points, name, target.between)

        goal = f"final {' + '.join(target.final)} = {target.equals:g}"
        failure = (
            f"no allowed value of {name} gives {goal}",
            "aim at a share that it can reach, or change `at` or `between`",
        )
        return self._tabulate(
            repr(target), name, system, [*system.trees(), *system.starts.amounts], find, place, failure
        )

    def _mean(self, find: Callable[[Points, np.ndarray], np.ndarray], system: System, points: Points) -> np.ndarray:
        """Over the run's realizations, where they draw the first cases or the flows."""
        spec, count = self.setup.spec, 1
        if system.starts.drawn or system.wiring.drawn:
            stochastic = spec.engine == "montecarlo"
            count = min(spec.realizations or REALIZATIONS, _MOST_DRAWS) if stochastic else spec.realizations or 1
        jobs, sums = points.count * count, np.zeros(points.count)
        most = max(
            16,
            4
            * BLOCK_NUMBERS
            // (
                len(system.nodes.people) * len(system.model.compartments)
                + system.wiring.matrix.nnz * system.wiring.varies
            ),
        )
        for start in range(0, jobs, most):
            rows, realizations = np.divmod(np.arange(start, min(start + most, jobs)), count)
            np.add.at(sums, rows, find(points.take(rows), realizations))
        return sums / count

    def _tabulate(
        self, what: str, free: str, system: System, trees: Iterable[Expr], find: Callable[[Points], np.ndarray],
        place: Place, failure: tuple[str, str],
    ) -> Expr:  # fmt: skip
        trees = list(trees)
        for other in {leaf.value for tree in trees for leaf in tree.find("free")} - {free}:
            cause = f"this depends on '{other}', which has no one value here: it is searched for, or a dropped axis"
            raise InputError(place, cause, f"fix its value here, as in threshold({other}=1) or `at: {{{other}: 1}}`")
        key = Expr("call", tuple(trees), what).key
        if key not in self.solved:
            grid = self.setup.grid.only(axes_of(trees))
            check_bounds(system.bounds, system.setup.parameters, system.scope, grid, system.nodes.labels, 0)
            values = np.empty(grid.size)
            for block in grid.blocks(BLOCK_NUMBERS // (32 * len(system.nodes.people))):
                points = Points.of(grid, block)
                values[block.start : block.stop] = found = find(points)
                for row in np.flatnonzero(~np.isfinite(found))[:1]:
                    raise InputError(place, failure[0] + points.describe(row), failure[1])
            table = Table(key, tuple(grid.axes), values.reshape(grid.shape))
            self.solved[key] = table.leaf() if grid.axes else number(values[0])
        return self.solved[key]
