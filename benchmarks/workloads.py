"""The workloads: an experiment for metasim, and the same work for a baseline.

Where a baseline is slow it does every n-th point, or some of the realizations, and its time is scaled up.
"""

from __future__ import annotations

import importlib
import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import binom

from benchmarks import baselines
from benchmarks.harness import Results, Unavailable, Workload, agree, agree_on_average, best_of, network_of, sweep_of
from metasim.batch.batch import Points
from metasim.execution.plan import Plan

SYSTEM_PYTHON = "/usr/bin/python3"


def _peer(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise Unavailable(f"{name} is not installed") from None


def _span(start: float, stop: float, num: int) -> dict[str, float]:
    return {"start": start, "stop": stop, "num": num}


def _realizations(plan: Plan) -> int:
    return next(iter(plan.runs.values())).job.realizations


def _markov_commuting(plan: Plan, ours: Results) -> tuple[float, str]:
    network, points = network_of(plan), sweep_of(plan)
    flows, people, every = baselines.shares(network), np.asarray(network.population), 1 if network.size < 100 else 5
    back, unit = baselines.transposed(flows), 0.25 / people.max()
    seconds, theirs = best_of(
        lambda: [baselines.commuting_sis(flows, back, people, x * unit, p, 0.4) for p, x in points[::every]]
    )
    return seconds * len(points) / len(theirs), agree(ours["final"][::every, 1], theirs, 2e-7)


def _monte_carlo_commuting(plan: Plan, ours: Results) -> tuple[float, str]:
    network, rng, runs = network_of(plan), np.random.default_rng(1), 40
    flows, people = baselines.shares(network), np.asarray(network.population)
    seconds, theirs = best_of(
        lambda: [
            baselines.commuting_counts(flows, people, 0.75 / people.max(), 0.6, 0.4, 500, rng) for _ in range(runs)
        ]
    )
    return seconds * _realizations(plan) / runs, agree_on_average(ours["final"][0, 1], ours["final_sem"][0, 1], theirs)


def _threshold(plan: Plan, ours: Results) -> tuple[float, str]:
    network, points = network_of(plan), sweep_of(plan)
    flows, people = baselines.shares(network), np.asarray(network.population)
    back = baselines.transposed(flows)
    seconds, theirs = best_of(
        lambda: [baselines.commuting_threshold(flows, back, people, *point) for point in points[::7]]
    )
    return seconds * len(points) / len(theirs), agree(ours["critical"][::7], theirs, 1e-8, relative=True)


def _markov_tracing(plan: Plan, ours: Results) -> tuple[float, str]:
    links, points = sparse.csr_array(1.0 * (network_of(plan).weights > 0)), sweep_of(plan)
    seconds, theirs = best_of(lambda: [baselines.contact_tracing(links, 0.00635, *point) for point in points[::7]])
    return seconds * len(points) / len(theirs), agree(ours["final"][::7, -1], theirs, 2e-7)


def _graph_tool(plan: Plan, ours: Results) -> tuple[float, str]:
    runs = 20
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(edges := Path(folder) / "edges.txt", np.column_stack(network_of(plan).links), "%d")
        command = [
            SYSTEM_PYTHON,
            str(Path(__file__).with_name("graph_tool_sirs.py")),
            str(edges),
            "0.1",
            "0.2",
            "0.1",
            "500",
            str(runs),
        ]
        try:
            theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        except (OSError, subprocess.CalledProcessError):
            raise Unavailable("graph-tool is not installed (Debian's python3-graph-tool)") from None
    return theirs["seconds"] * _realizations(plan) / runs, agree_on_average(
        ours["final"][0], ours["final_sem"][0], theirs["finals"]
    )


def _eon(plan: Plan, ours: Results) -> tuple[float, str]:
    eon, rng, runs = _peer("EoN"), np.random.default_rng(1), 40
    graph = _peer("networkx").from_scipy_sparse_array(network_of(plan).weights)
    seconds, theirs = best_of(
        lambda: [eon.basic_discrete_SIR(graph, 0.3, rho=0.005, rng=rng)[3][-1] / len(graph) for _ in range(runs)]
    )
    return seconds * _realizations(plan) / runs, agree_on_average(ours["final"][0, 2], ours["final_sem"][0, 2], theirs)


def _diffusion(plan: Plan, ours: Results) -> tuple[float, str]:
    model, rng, runs = baselines.Diffusion(network_of(plan), sweep_of(plan)[0][0], 0.01), np.random.default_rng(1), 10
    seconds, theirs = best_of(lambda: [model.run(300, rng) for _ in range(runs)])
    return seconds * _realizations(plan) / runs, agree_on_average(ours["final"][0], ours["final_sem"][0], theirs)


def _cpyrcolate(plan: Plan, ours: Results) -> tuple[float, str]:
    peer, network = _peer("cpyrcolate"), network_of(plan)
    edges, runs = np.column_stack(network.links).astype(np.int32), _realizations(plan) // 4
    kept = 1 - np.array(sweep_of(plan))[:, 0]
    seconds, _ = best_of(lambda: [peer.compute_percolation_single(edges) for _ in range(runs)] and None)
    weights = binom.pmf(np.arange(len(edges) + 1), len(edges), kept[len(kept) // 2])
    theirs = [weights @ peer.compute_percolation_single(edges)["max_cluster_size"] / network.size for _ in range(300)]
    return seconds * 4, agree_on_average(
        ours["largest_cluster"][len(kept) // 2], ours["largest_cluster_sem"][len(kept) // 2], theirs
    )


def _seaird(plan: Plan, ours: Results) -> tuple[float, str]:
    """Both solve the same drawn flows and first patches. SciPy gets the loosest tolerances with which its
    worst error in the final S, R and D, against a tight solution, is no larger than metasim's."""
    job: Any = next(iter(plan.runs.values())).job
    runs, system = 24, job.system
    points, people = Points.of(job.grid, range(1)).repeat(runs), system.nodes.people
    jobs, record = job.simulator.run(points, np.arange(runs))
    pattern = system.wiring.matrix

    def solve(rtol: float, atol: float) -> np.ndarray:
        finals = []
        for weights, start in zip(jobs.weights, jobs.starts, strict=True):
            flows = sparse.csr_array((0.2 * weights, pattern.indices, pattern.indptr), shape=pattern.shape)
            finals.append(
                baselines.seaird(flows + sparse.diags_array(1 - flows.sum(axis=1)), people, start, 150, rtol, atol)
            )
        return np.array(finals)[:, [0, 4, 5]]

    exact = solve(1e-12, 1e-10)
    final = record.final[:, [0, 4, 5]] / people.sum()
    error, timings = np.abs(final / exact - 1).max(), []
    for atol in (1e-6, 1e-4, 1e-2):
        rtol = next(
            (r for r in 10 ** -np.arange(3, 9, 0.25) if np.abs(solve(r, atol) / exact - 1).max() <= error), None
        )
        timings += [best_of(lambda rtol=rtol, atol=atol: solve(rtol, atol))[0]] if rtol else []
    return min(timings) * job.realizations / runs, agree(final, exact, 1e-4, relative=True)


def _epydemix(plan: Plan, ours: Results) -> tuple[float, str]:
    model, runs = _peer("epydemix").EpiModel(compartments=["S", "I", "R"], default_population_size=1_000_000), 40
    # It takes rates, and turns them into chances per day.
    model.add_transition("S", "I", kind="mediated", params=(0.4, "I"))
    model.add_transition("I", "R", kind="spontaneous", params=-np.log1p(-0.2))
    start = {"S": np.array([990_000]), "I": np.array([10_000]), "R": np.array([0])}
    seconds, result = best_of(lambda: model.run_simulations("2020-01-01", "2020-07-18", start, Nsim=runs, rng=1))
    theirs = result.get_stacked_compartments()["R_total"][:, -1] / 1e6
    return seconds * _realizations(plan) / runs, agree_on_average(ours["final"][0, 2], ours["final_sem"][0, 2], theirs)


def _memilio(plan: Plan, ours: Results) -> tuple[float, str]:
    core, sir = _peer("memilio.simulation"), _peer("memilio.simulation.osir")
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


def _sis(network: str, sweep: dict[str, Any], run: dict[str, Any], **parameters: Any) -> dict[str, Any]:
    return {"model": "mobility_sis", "network": network, "parameters": parameters, "sweep": sweep, "runs": run}


def _patches(nodes: int) -> dict[str, Any]:
    return {"network": {"generator": "scale_free", "nodes": nodes, "exponent": 3, "population": 1e5}}


def _people(nodes: int) -> dict[str, Any]:
    return {"network": {"generator": "scale_free", "nodes": nodes, "mean_degree": 6}}


_RELATIVE = {"alpha": 0.4, "lambda": "x * threshold(p_d=0)"}
_ONE_AT_A_TIME = "NumPy and SciPy, a point at a time"

WORKLOADS = [
    Workload(
        "markov_cali",
        "Markov, cali, 1,000 points",
        _ONE_AT_A_TIME,
        30,
        _sis("cali", {"p_d": _span(0, 0.9, 10), "x": _span(0.5, 3, 100)}, {"markov": {}}, **_RELATIVE),
        _markov_commuting,
    ),
    Workload(
        "markov_spain",
        "Markov, spain, 256 points",
        _ONE_AT_A_TIME,
        4,
        _sis("spain", {"p_d": _span(0.1, 0.8, 8), "x": _span(0.5, 6, 32)}, {"markov": {}}, **_RELATIVE),
        _markov_commuting,
    ),
    Workload(
        "montecarlo_cali",
        "Monte Carlo, cali, 200 runs of 500 steps",
        "count-based NumPy",
        3,
        _sis("cali", {"x": [3]}, {"montecarlo": {"realizations": 200, "steps": 500}}, p_d=0.6, **_RELATIVE),
        _monte_carlo_commuting,
    ),
    Workload(
        "threshold_medellin",
        "Threshold, medellin, 51 × 51 points",
        "matrix-free `eigs`",
        3,
        _sis("medellin", {"p_d": _span(0, 1, 51), "alpha": _span(0, 1, 51)}, {"threshold": {}}),
        _threshold,
    ),
    Workload(
        "markov_school",
        "Markov, tracing, school, 32 × 32 points",
        _ONE_AT_A_TIME,
        5,
        {
            "model": "contact_tracing",
            "network": "school",
            "sweep": {"delta": _span(0, 1, 32), "f": _span(0, 1, 32)},
            "runs": {"markov": {}},
        },
        _markov_tracing,
    ),
    Workload(
        "sirs_people",
        "Monte Carlo SIRS, 10,000 people, 50 runs of 500 steps",
        "graph-tool `iterate_sync`",
        3,
        {
            "model": "network_sirs",
            **_people(10_000),
            "parameters": {"beta": 0.1, "mu": 0.2, "gamma": 0.1},
            "runs": {"montecarlo": {"realizations": 50, "steps": 500}},
        },
        _graph_tool,
        _people(100_000),
    ),
    Workload(
        "sir_people",
        "Monte Carlo SIR, 10,000 people, 2,000 runs",
        "EoN `basic_discrete_SIR`",
        50,
        {
            "model": "network_sirs",
            **_people(10_000),
            "parameters": {"beta": 0.3, "mu": 1},
            "initial": {"I": {"count": 50}},
            "runs": {"montecarlo": {"realizations": 2000}},
        },
        _eon,
        _people(100_000),
    ),
    *(
        Workload(
            f"diffusion_{p}",
            f"Monte Carlo, 1,000 patches, p = {p}, 30 runs of 300 steps",
            "NumPy `Generator`, along links",
            4,
            {
                "model": "metapop_sirs",
                **_patches(1000),
                "parameters": {"gamma": 0.01},
                "sweep": {"p": [p]},
                "initial": {"I": 0.01},
                "runs": {"montecarlo": {"realizations": 30, "steps": 300}},
            },
            _diffusion,
            _patches(10_000),
        )
        for p in ("1e-5", "1e-3", "1e-1")
    ),
    Workload(
        "percolation_puebla",
        "Bond percolation, puebla, 100,000 runs",
        "cpyrcolate",
        4,
        {"network": "puebla", "runs": {"percolation": {"kind": "bond", "realizations": 100_000}}},
        _cpyrcolate,
    ),
    Workload(
        "percolation_lattice",
        "Bond percolation, 128 × 128 lattice, 2,000 runs",
        "cpyrcolate",
        4,
        {
            "network": {"generator": "square_lattice", "side": 128},
            "runs": {"percolation": {"kind": "bond", "realizations": 2000}},
        },
        _cpyrcolate,
        {"network": {"generator": "square_lattice", "side": 405}},
    ),
    Workload(
        "seaird_puebla",
        "ODE, seaird, puebla, 2,000 runs of 150 days",
        "sparse `solve_ivp`",
        20,
        {
            "model": "seaird",
            "network": "puebla",
            "mixing": {"flows": "random"},
            "runs": {"ode": {"realizations": 2000, "steps": 150}},
        },
        _seaird,
    ),
    Workload(
        "sir_epydemix",
        "Monte Carlo SIR, well mixed, 2,000 runs of 200 days",
        "epydemix",
        None,
        {
            "model": "sirs",
            "runs": {
                "montecarlo": {
                    "realizations": 2000,
                    "steps": 200,
                    "measure": ["final", "trajectory", "flow_trajectory"],
                }
            },
        },
        _epydemix,
        {"mixing": {"population": 10_000_000}},
    ),
    Workload(
        "sir_memilio",
        "ODE SIR, well mixed, 2,000 points of 200 days",
        "MEmilio",
        None,
        {"model": "sirs", "sweep": {"beta": _span(0.1, 1, 2000)}, "runs": {"ode": {"steps": 200}}},
        _memilio,
        {"sweep": {"beta": _span(0.1, 1, 20_000)}},
    ),
]
