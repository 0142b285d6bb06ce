"""Each function does a workload's work another way, and returns its seconds and how well it agrees with the result
that metasim was timed on. It raises if they do not agree.

A deterministic baseline does every point. A slow random one does some of the realizations, which all cost alike, and
its time is scaled up.
"""

from __future__ import annotations

import importlib
import json
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import binom

from benchmarks import by_hand, with_numpy
from benchmarks.by_hand import csr
from benchmarks.harness import (
    Results,
    Timing,
    Unavailable,
    agree,
    agree_on_average,
    analysis_of,
    best_of,
    network_of,
    sweep_of,
)
from metasim.execution.plan import Plan

SYSTEM_PYTHON = "/usr/bin/python3"


def peer(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise Unavailable(f"{name} is not installed") from None


def _sampled(plan: Plan, ours: Results, runs: int, work: Callable[[Any], Any], columns: Any = slice(None)) -> Timing:
    """`work` draws one realization's final shares."""
    rng = np.random.default_rng(1)
    work(rng)
    seconds, theirs = best_of(lambda: [work(rng) for _ in range(runs)])
    agreement = agree_on_average(ours["final"][0, columns], ours["final_sem"][0, columns], theirs)
    return seconds * analysis_of(plan).first.realizations / runs, agreement


def _commuters(plan: Plan, dense: bool = True) -> tuple[Any, Any, np.ndarray]:
    flows = with_numpy.shares(network_of(plan))
    flows = flows if dense else sparse.csr_array(flows)
    return flows, with_numpy.transposed(flows), np.asarray(network_of(plan).population)


def commuting_one_by_one(plan: Plan, ours: Results) -> Timing:
    flows, back, people = _commuters(plan)
    solve = with_numpy.commuting_sis
    seconds, theirs = best_of(
        lambda: [solve(flows, back, people, x / 4 / people.max(), p, 0.4) for p, x in sweep_of(plan)]
    )
    return seconds, agree(ours["final"][:, 1], theirs, 2e-7)


def commuting_batched(plan: Plan, ours: Results) -> Timing:
    (flows, back, people), (p, x) = _commuters(plan), np.array(sweep_of(plan)).T
    seconds, theirs = best_of(
        lambda: with_numpy.commuting_sis_batched(flows, back, people, x / 4 / people.max(), p, 0.4)
    )
    return seconds, agree(ours["final"][:, 1], theirs, 2e-7)


def commuting_by_hand(plan: Plan, ours: Results) -> Timing:
    flows, back, people = _commuters(plan, dense=False)
    given = csr(flows), csr(back), flows.diagonal(), people
    by_hand.commuting_sis(*given, 0.0, 0.5, 0.4)
    seconds, theirs = best_of(
        lambda: [by_hand.commuting_sis(*given, x / 4 / people.max(), p, 0.4) for p, x in sweep_of(plan)]
    )
    return seconds, agree(ours["final"][:, 1], theirs, 2e-7)


def _contacts(plan: Plan) -> Any:
    return sparse.csr_array(1.0 * (network_of(plan).weights > 0))


def tracing_one_by_one(plan: Plan, ours: Results) -> Timing:
    links = _contacts(plan)
    seconds, theirs = best_of(lambda: [with_numpy.contact_tracing(links, 0.00635, *point) for point in sweep_of(plan)])
    return seconds, agree(1 - ours["final"][:, 0], theirs, 2e-7)


def tracing_by_hand(plan: Plan, ours: Results) -> Timing:
    links, steps = csr(_contacts(plan)), int(analysis_of(plan).attrs.get("steps", 0))
    by_hand.contact_tracing(links, 0.00635, 0.0, 0.0, 1)
    seconds, theirs = best_of(
        lambda: [by_hand.contact_tracing(links, 0.00635, *point, steps) for point in sweep_of(plan)]
    )
    return seconds, agree(1 - ours["final"][:, 0], theirs, 2e-7)


def threshold_eigs(plan: Plan, ours: Results) -> Timing:
    given = _commuters(plan)
    seconds, theirs = best_of(lambda: [with_numpy.commuting_threshold(*given, *point) for point in sweep_of(plan)])
    return seconds, agree(ours["critical"], theirs, 1e-8, relative=True)


def threshold_by_hand(plan: Plan, ours: Results) -> Timing:
    (flows, back, people), points = _commuters(plan, dense=False), np.array(sweep_of(plan))
    by_hand.commuting_thresholds(csr(flows), csr(back), people, points[-1:])
    seconds, theirs = best_of(lambda: by_hand.commuting_thresholds(csr(flows), csr(back), people, points))
    return seconds, agree(ours["critical"], theirs, 1e-6, relative=True)


def counts_numpy(plan: Plan, ours: Results) -> Timing:
    flows, _, people = _commuters(plan)
    return _sampled(
        plan,
        ours,
        40,
        lambda rng: with_numpy.commuting_counts(flows, people, 0.75 / people.max(), 0.6, 0.4, 500, rng),
        1,
    )


def counts_by_hand(plan: Plan, ours: Results) -> Timing:
    flows, _, people = _commuters(plan, dense=False)
    given = csr(flows), people.astype(np.int64), 0.75 / people.max(), 0.6, 0.4, 500
    return _sampled(plan, ours, 40, lambda rng: by_hand.commuting_counts(rng, *given), 1)


def diffusion_numpy(plan: Plan, ours: Results) -> Timing:
    model = with_numpy.Diffusion(network_of(plan), sweep_of(plan)[0][0], 0.01)
    return _sampled(plan, ours, 10, lambda rng: model.run(300, rng))


def diffusion_by_hand(plan: Plan, ours: Results) -> Timing:
    weights = network_of(plan).weights
    flows = sparse.csr_array(sparse.diags_array(1 / np.maximum(weights.sum(axis=1), 1)) @ weights)
    given = csr(flows), np.asarray(network_of(plan).population, np.int64), 2 / 3, 1 / 3, 0.01, sweep_of(plan)[0][0], 300
    return _sampled(plan, ours, 10, lambda rng: by_hand.diffusion_sirs(rng, *given))


def well_mixed_by_hand(plan: Plan, ours: Results) -> Timing:
    given = csr(sparse.csr_array((1, 1))), np.array([10**6]), 0.4, 0.2, 0.0, 0.0, 200
    return _sampled(plan, ours, 2000, lambda rng: by_hand.diffusion_sirs(rng, *given)[::2], [0, 2])


def people_by_hand(beta: float, mu: float, gamma: float, first: int, runs: int) -> Callable[[Plan, Results], Timing]:
    def baseline(plan: Plan, ours: Results) -> Timing:
        links = csr(_contacts(plan))
        return _sampled(plan, ours, runs, lambda rng: by_hand.network_sirs(rng, links, beta, mu, gamma, first, 500))

    return baseline


def graph_tool(plan: Plan, ours: Results) -> Timing:
    runs, script = 20, Path(__file__).with_name("graph_tool_sirs.py")
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(edges := Path(folder) / "edges.txt", np.column_stack(network_of(plan).links), "%d")
        command = [SYSTEM_PYTHON, str(script), str(edges), "0.1", "0.2", "0.1", "500", str(runs)]
        try:
            theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        except (OSError, subprocess.CalledProcessError):
            raise Unavailable("graph-tool is not installed (Debian's python3-graph-tool)") from None
    seconds = theirs["seconds"] * analysis_of(plan).first.realizations / runs
    return seconds, agree_on_average(ours["final"][0], ours["final_sem"][0], theirs["finals"])


def eon(plan: Plan, ours: Results) -> Timing:
    eon, graph = peer("EoN"), peer("networkx").from_scipy_sparse_array(network_of(plan).weights)
    return _sampled(
        plan, ours, 40, lambda rng: eon.basic_discrete_SIR(graph, 0.3, rho=0.005, rng=rng)[3][-1] / len(graph), 2
    )


def epydemix(plan: Plan, ours: Results) -> Timing:
    model, runs = peer("epydemix").EpiModel(compartments=["S", "I", "R"], default_population_size=1_000_000), 40
    # It takes rates, and turns them into chances per day.
    model.add_transition("S", "I", kind="mediated", params=(0.4, "I"))
    model.add_transition("I", "R", kind="spontaneous", params=-np.log1p(-0.2))
    start = {"S": np.array([990_000]), "I": np.array([10_000]), "R": np.array([0])}
    seconds, result = best_of(lambda: model.run_simulations("2020-01-01", "2020-07-18", start, Nsim=runs, rng=1))
    theirs = result.get_stacked_compartments()["R_total"][:, -1] / 1e6
    return seconds * analysis_of(plan).first.realizations / runs, agree_on_average(
        ours["final"][0, 2], ours["final_sem"][0, 2], theirs
    )


def _middle_of_the_curve(plan: Plan, ours: Results) -> tuple[np.ndarray, np.ndarray, Callable[[Any], str]]:
    """The links, the binomial weights at the sweep's middle share, and the check of each run's cluster there."""
    edges, middle = np.column_stack(network_of(plan).links).astype(np.int32), len(sweep_of(plan)) // 2
    weights = binom.pmf(np.arange(len(edges) + 1), len(edges), 1 - sweep_of(plan)[middle][0])
    return (
        edges,
        weights,
        lambda theirs: agree_on_average(ours["largest_cluster"][middle], ours["largest_cluster_sem"][middle], theirs),
    )


def cpyrcolate(plan: Plan, ours: Results) -> Timing:
    library, (edges, weights, check) = peer("cpyrcolate"), _middle_of_the_curve(plan, ours)
    runs = analysis_of(plan).first.realizations // 4
    seconds, theirs = best_of(
        lambda: [library.compute_percolation_single(edges)["max_cluster_size"] for _ in range(runs)]
    )
    return 4 * seconds, check([weights @ sizes / network_of(plan).size for sizes in theirs])


def percolation_by_hand(plan: Plan, ours: Results) -> Timing:
    (edges, weights, check), rng, size = (
        _middle_of_the_curve(plan, ours),
        np.random.default_rng(1),
        network_of(plan).size,
    )
    by_hand.bond_percolation(rng, edges, size, 1, weights)
    seconds, theirs = best_of(
        lambda: by_hand.bond_percolation(rng, edges, size, analysis_of(plan).first.realizations, weights)
    )
    return seconds, check(theirs[1])


def _sir_error(plan: Plan, ours: Results) -> tuple[np.ndarray, Callable[[Any], bool]]:
    """The sweep's β, and whether some final sizes are as accurate as metasim's."""
    beta = np.array(sweep_of(plan))[:, 0].copy()
    exact = by_hand.sir_rk4(beta, 0.2, 200.0, 20_000)
    return beta, lambda theirs: np.abs(theirs / exact - 1).max() <= np.abs(ours["final"][:, 2] / exact - 1).max()


def sir_rk4(plan: Plan, ours: Results) -> Timing:
    """With the fewest steps that are as accurate."""
    beta, as_accurate = _sir_error(plan, ours)
    steps = next(n for n in range(50, 20_000, 10) if as_accurate(by_hand.sir_rk4(beta, 0.2, 200.0, n)))
    seconds, theirs = best_of(lambda: by_hand.sir_rk4(beta, 0.2, 200.0, steps))
    return seconds, agree(ours["final"][:, 2], theirs, 1e-4, relative=True)


def sir_numbalsoda(plan: Plan, ours: Results) -> Timing:
    """The faster of its two methods, each with the loosest tolerance that is as accurate."""
    lsoda, numba, (beta, as_accurate) = peer("numbalsoda"), peer("numba"), _sir_error(plan, ours)

    @numba.cfunc(lsoda.lsoda_sig)
    def slope(_: Any, x: Any, out: Any, rates: Any) -> None:
        out[0] = -rates[0] * x[0] * x[1]
        out[1] = -out[0] - 0.2 * x[1]

    def sweep_by(method: Any, address: int = slope.address) -> Any:
        @numba.njit
        def solve(beta: np.ndarray, tolerance: float) -> np.ndarray:
            start, times, final = np.array([0.99, 0.01]), np.array([0.0, 200.0]), np.empty(len(beta))
            for k in range(len(beta)):
                final[k] = 1 - method(address, start, times, beta[k : k + 1], tolerance, 1e-3 * tolerance)[0][-1].sum()
            return final

        tolerance = next(t for t in 10 ** -np.arange(3, 12, 0.25) if as_accurate(solve(beta, t)))
        return best_of(lambda: solve(beta, tolerance))

    seconds, theirs = min(map(sweep_by, (lsoda.lsoda, lsoda.dop853)), key=lambda timed: timed[0])
    return seconds, agree(ours["final"][:, 2], theirs, 1e-4, relative=True)


def sir_memilio(plan: Plan, ours: Results) -> Timing:
    core, sir = peer("memilio.simulation"), peer("memilio.simulation.osir")
    core.set_log_level(core.LogLevel.Off)
    model, group = sir.Model(1), core.AgeGroup(0)
    for state, people in (("Susceptible", 990_000), ("Infected", 10_000), ("Recovered", 0)):
        model.populations[group, getattr(sir.InfectionState, state)] = people
    model.parameters.TimeInfected[group] = 5.0
    model.parameters.ContactPatterns.cont_freq_mat[0].baseline = np.ones((1, 1))

    def solve(beta: float) -> float:
        model.parameters.TransmissionProbabilityOnContact[group] = beta
        return sir.simulate(0, 200, 0.1, model).get_last_value()[2] / 1e6

    seconds, theirs = best_of(lambda: [solve(beta) for (beta,) in sweep_of(plan)])
    return seconds, agree(ours["final"][:, 2], theirs, 1e-4, relative=True)


class _Seaird:
    """The drawn flows and first patches of metasim's realizations. A baseline's accuracy is set on the first few,
    so that its worst error in the final S, R and D, against a tight solution, is no larger than metasim's."""

    FEW, ENDS = 24, (0, 4, 5)

    def __init__(self, plan: Plan) -> None:
        analysis: Any = analysis_of(plan)
        system, batch = (
            analysis.engine.system,
            analysis.grid.batch(range(1)).in_realizations(range(analysis.first.realizations)),
        )
        self.people, self.starts, self.residences = system.nodes.people, system.starts.states(system.scope, batch), []
        for weights in system.wiring.weights(system.scope, batch):
            flows = system.wiring.links().matrix(0.2 * weights)
            self.residences.append(sparse.csr_array(flows + sparse.diags_array(1 - flows.sum(axis=1))))
        self.exact = self.by_scipy(self.FEW, 1e-12, 1e-10)
        self.error = self.error_of(analysis.engine.evaluate(batch.take(slice(self.FEW))).values["final"])

    def by_scipy(self, count: int, rtol: float, atol: float) -> np.ndarray:
        return np.array(
            [with_numpy.seaird(self.residences[k], self.people, self.starts[k], 150, rtol, atol) for k in range(count)]
        )

    def error_of(self, finals: np.ndarray) -> float:
        return float(np.abs(finals / self.exact - 1)[:, self.ENDS].max())

    def agree(self, ours: Results, theirs: np.ndarray) -> str:
        return agree(ours["final"][0, self.ENDS], theirs.mean(axis=0)[list(self.ENDS)], 1e-4, relative=True)


def seaird_scipy(plan: Plan, ours: Results) -> Timing:
    work, options = _Seaird(plan), []
    for atol in (1e-6, 1e-4, 1e-2):
        loosest = (
            r for r in 10 ** -np.arange(3, 9, 0.25) if work.error_of(work.by_scipy(work.FEW, r, atol)) <= work.error
        )
        if rtol := next(loosest, None):
            options.append((best_of(lambda rtol=rtol, atol=atol: work.by_scipy(work.FEW, rtol, atol))[0], rtol, atol))
    seconds, theirs = best_of(lambda: work.by_scipy(len(work.starts), *min(options)[1:]))
    return seconds, work.agree(ours, theirs)


def seaird_by_hand(plan: Plan, ours: Results) -> Timing:
    work = _Seaird(plan)
    given = [
        (csr(matrix), csr(matrix.T.tocsr()), work.people, start)
        for matrix, start in zip(work.residences, work.starts, strict=True)
    ]

    def solve(count: int, steps: int) -> np.ndarray:
        return np.array([by_hand.seaird_rk4(*own, 150.0, steps) for own in given[:count]])

    steps = next(n for n in range(30, 3000, 5) if work.error_of(solve(work.FEW, n)) <= work.error)
    seconds, theirs = best_of(lambda: solve(len(given), steps))
    return seconds, work.agree(ours, theirs)
