"""Parameters that an engine must find: `threshold(...)` and `such_that`.

Each becomes a table over just the sweep axes that it depends on, before the run starts. Both are found on the
whole network, with no closures or travel cuts, as the mean over the run's realizations. One that depends on what an
analysis varies is found for each batch instead.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from metasim.batch.batch import BLOCK_NUMBERS, Batch
from metasim.batch.bounds import check_bounds
from metasim.batch.scope import axes_of, inputs_of
from metasim.batch.setup import Setup
from metasim.config.calendar import in_days
from metasim.config.experiment import CONTINUOUS, DEFAULT_REALIZATIONS, STOCHASTIC
from metasim.config.parameters import Target
from metasim.engines.registry import engine_named
from metasim.errors import InputError, Place, suggest
from metasim.mixing.kind import kind_named
from metasim.model.expressions import Expr, number
from metasim.model.parameters import Parameters, Table
from metasim.numerics.roots import smallest_root
from metasim.system.system import System

_MOST_DRAWS = 256  # for Monte Carlo, for which the Markov chain only stands in
_REMEMBERED = 4096


class _Problem(ABC):
    """Called with a batch, it gives the parameter's value in each row."""

    system: System
    trees: list[Expr]
    unknown: str  # the name that its trial values have in a batch
    place: Place
    failure: tuple[str, str]

    @abstractmethod
    def find(self, batch: Batch) -> np.ndarray: ...

    @abstractmethod
    def _in_each_row(self, batch: Batch) -> np.ndarray: ...

    def __call__(self, batch: Batch) -> np.ndarray:
        found = self.find(
            Batch({axis: batch.values[axis] for axis in sorted(axes_of(self.trees))}, 0 * batch.realizations)
        )
        for row in np.flatnonzero(~np.isfinite(found))[:1]:
            raise InputError(self.place, self.failure[0] + batch.describe(row), self.failure[1])
        return found

    def _mean(self, batch: Batch) -> np.ndarray:
        """Over the run's realizations, where they draw the first cases or the flows."""
        system, spec, count = self.system, self.system.setup.spec, 1
        if system.starts.drawn or system.wiring.drawn:
            count = spec.realizations or DEFAULT_REALIZATIONS.get(str(spec.engine), 1)
            count = min(count, _MOST_DRAWS) if spec.engine in STOCHASTIC else count
        size = system.shape.nodes * system.shape.compartments + system.wiring.matrix.nnz * system.wiring.varies
        total, most, sums = len(batch) * count, max(16, 4 * BLOCK_NUMBERS // size), np.zeros(len(batch))
        for start in range(0, total, most):
            rows, realizations = np.divmod(np.arange(start, min(start + most, total)), count)
            np.add.at(sums, rows, self._in_each_row(replace(batch.take(rows), realizations=realizations)))
        return sums / count


class _Threshold(_Problem):
    def __init__(self, setup: Setup, place: Place) -> None:
        from metasim.engines.threshold.criticality import Criticality

        self.criticality, self.place = Criticality(setup), place
        self.system, self.trees, self.unknown = (
            self.criticality.linear.system,
            self.criticality.linear.trees(),
            self.criticality.unknown,
        )
        self.failure = f"no value of {self.criticality.control} is critical", "check that cases can infect anyone there"

    def _in_each_row(self, batch: Batch) -> np.ndarray:
        values, spectrum = self.criticality.find(batch)
        for row in np.flatnonzero(~spectrum.certain)[:1]:
            cause = f"the largest eigenvalue could not be certified{batch.describe(row)}"
            raise InputError(self.place, cause, "find the threshold in a `threshold` run, and give it as a number")
        return values

    def find(self, batch: Batch) -> np.ndarray:
        return self._mean(batch)


class _SuchThat(_Problem):
    def __init__(self, setup: Setup, place: Place, name: str, target: Target) -> None:
        assert setup.model is not None
        compartments = setup.model.shown
        for compartment in (c for c in target.final if c not in compartments):
            raise InputError(
                place / "final", f"unknown compartment '{compartment}'", suggest(compartment, compartments)
            )
        continuous = setup.continuous if setup.spec.engine == "threshold" else setup.spec.engine in CONTINUOUS
        plain = replace(setup, spec=setup.spec.model_copy(update={"group_by": None, "outbreak": None, "by": []}))
        self.engine = engine_named("ode" if continuous else "markov")(plain.varying(name, place=place), ["final"], {})
        self.system, self.unknown, self.place = self.engine.system, name, place
        self.target = in_days(target, setup.spec.start_date, place)
        self.trees = [*self.system.trees(), *self.system.starts.amounts]
        self.columns = [compartments.index(compartment) for compartment in target.final]
        self.failure = (
            f"no allowed value of {name} gives final {' + '.join(target.final)} = {target.equals:g}",
            "aim at a share that it can reach, or change `at` or `between`",
        )

    def _in_each_row(self, batch: Batch) -> np.ndarray:
        return self.engine.evaluate_checked(batch).values["final"][:, self.columns].sum(axis=1)

    def find(self, batch: Batch) -> np.ndarray:
        return smallest_root(
            lambda trial, rows: self._mean(batch.take(rows).trying(self.unknown, trial)) - self.target.equals,
            lambda trial, rows: self.system.allows(batch.take(rows).trying(self.unknown, trial)),
            len(batch),
            self.target.between,
        )


class _ForEachBatch:
    """It gives NaN in a row that has no solution. An engine asks for one batch several times."""

    def __init__(self, problem: _Problem) -> None:
        self.problem, self.inputs = problem, [name for name in inputs_of(problem.trees) if name != problem.unknown]
        self.known: dict[bytes, float] = {}

    def __call__(self, batch: Batch) -> np.ndarray:
        rows = [row.tobytes() for row in np.column_stack([batch.values[name] for name in self.inputs])]
        known = self.known
        if new := {row: at for at, row in enumerate(rows) if row not in known}:
            chosen = batch.take(np.array(list(new.values())))
            chosen = Batch({name: chosen.values[name] for name in self.inputs}, 0 * chosen.realizations)
            allowed, found = self.problem.system.allows(chosen), np.full(len(chosen), np.nan)
            if allowed.any():
                found[allowed] = self.problem.find(chosen.take(allowed))
            kept = known if len(known) < _REMEMBERED else {row: known[row] for row in rows if row in known}
            self.known = known = kept | dict(zip(new, found.tolist(), strict=True))
        return np.array([known[row] for row in rows])


def _naive(setup: Setup) -> Setup:
    """Everyone is susceptible and every setting open. Flows that end with their snapshots count by their mean."""
    model, network = setup.model, setup.network
    assert model is not None
    if network and network.snapshots and not network.snapshots.then and not kind_named(model.mixing.kind).of_people:
        from metasim.networks.changes import averaged

        network = averaged(network)
    return replace(setup, model=replace(model, initial=(), scalings={}), network=network)


class Solver:
    """What `Parameters` calls to resolve such a parameter."""

    def __init__(self, setup: Setup) -> None:
        spec = setup.spec.model_copy(update={"closures": None, "travel_cuts": None})
        self.setup = replace(setup, spec=spec, order=None)
        self.solved: dict[str, Expr] = {}
        self.written: dict[str, Expr] = {}  # by the expression that asks for it
        self.found_a_threshold = False

    def __call__(self, tree: Expr, place: Place, parameters: Parameters) -> Expr:
        setup = replace(self.setup, parameters=parameters)
        setup = _naive(setup) if tree.args else setup
        self.found_a_threshold |= tree.op == "call"
        problem = _Threshold(setup, place) if tree.op == "call" else _SuchThat(setup, place, *tree.value)
        varied = {leaf.value for own in problem.trees for leaf in own.find("free")} - {problem.unknown}
        given = {leaf.value for own in self.setup.parameters.definitions.values() for leaf in own.tree.find("free")}
        for free in varied - given:
            other = free.split()[-1]
            cause = f"this depends on '{other}', which has no one value here: it is searched for, or a dropped axis"
            raise InputError(place, cause, f"fix its value here, as in threshold({other}=1) or `at: {{{other}: 1}}`")
        key = Expr("call", tuple(problem.trees), "threshold" if tree.op == "call" else repr(tree.value[1])).key
        if key not in self.solved:
            table = Table(key, tuple(sorted(axes_of(problem.trees))), np.zeros(0), (), _ForEachBatch(problem))
            inputs = tuple(Expr("free", value=name) for name in sorted(varied))
            self.solved[key] = Expr("table", inputs, table) if varied else self._tabulate(key, problem)
        self.written.setdefault(tree.key, self.solved[key])
        return self.solved[key]

    def _tabulate(self, key: str, problem: _Problem) -> Expr:
        grid, system = self.setup.grid.only(axes_of(problem.trees)), problem.system
        check_bounds(system.bounds, system.setup.parameters, system.scope, grid, system.nodes.names, 0)
        blocks = grid.blocks(BLOCK_NUMBERS // (32 * system.shape.nodes))
        values = np.concatenate([problem(grid.batch(block)) for block in blocks])
        table = Table(key, tuple(grid.axes), values.reshape(grid.shape), tuple(grid.axes.values()), problem)
        return table.leaf() if grid.axes else number(values[0])
