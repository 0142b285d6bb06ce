"""The workloads: an experiment for metasim, and the baselines that do the same work."""

from __future__ import annotations

from typing import Any

from benchmarks import baselines
from benchmarks.harness import Baseline, Workload
from benchmarks.outbreaks import OUTBREAKS

BY_HAND, ONE_BY_ONE = "numba by hand", "NumPy and SciPy, a point at a time"


def _span(start: float, stop: float, num: int) -> dict[str, float]:
    return {"start": start, "stop": stop, "num": num}


def _sis(network: str, sweep: dict[str, Any], run: dict[str, Any], **parameters: Any) -> dict[str, Any]:
    return {"model": "mobility_sis", "network": network, "parameters": parameters, "sweep": sweep, "runs": run}


def _tracing(delta: Any, f: Any, **run: Any) -> dict[str, Any]:
    return {"model": "contact_tracing", "network": "school", "sweep": {"delta": delta, "f": f}, "runs": {"markov": run}}


def _people(parameters: dict[str, float], first: int, **run: Any) -> dict[str, Any]:
    network = {"generator": "scale_free", "nodes": 10_000, "mean_degree": 6}
    given = {"parameters": parameters, "initial": {"I": {"count": first}}}
    return {"model": "network_sirs", "network": network, **given, "runs": {"montecarlo": run}}


def _commuting(target: float) -> list[Baseline]:
    return [
        Baseline(ONE_BY_ONE, baselines.commuting_one_by_one, target),
        Baseline("NumPy, with the points as columns", baselines.commuting_batched),
        Baseline(BY_HAND, baselines.commuting_by_hand),
    ]


def _bonds(network: Any, runs: int) -> tuple[dict[str, Any], list[Baseline]]:
    experiment = {"network": network, "runs": {"percolation": {"kind": "bond", "realizations": runs}}}
    return experiment, [
        Baseline("cpyrcolate", baselines.cpyrcolate, 4),
        Baseline(BY_HAND, baselines.percolation_by_hand),
    ]


_RELATIVE = {"alpha": 0.4, "lambda": "x * threshold(p_d=0)"}

WORKLOADS = [
    Workload(
        "markov_cali",
        "Markov, cali, 1,000 steady states",
        _sis("cali", {"p_d": _span(0, 0.9, 10), "x": _span(0.5, 3, 100)}, {"markov": {}}, **_RELATIVE),
        _commuting(30),
    ),
    Workload(
        "markov_spain",
        "Markov, spain, 256 steady states",
        _sis("spain", {"p_d": _span(0.1, 0.8, 8), "x": _span(0.5, 6, 32)}, {"markov": {}}, **_RELATIVE),
        _commuting(10),
    ),
    Workload(
        "markov_school",
        "Markov, tracing, school, 32 × 32 final sizes",
        _tracing(_span(0, 1, 32), _span(0, 1, 32)),
        [Baseline(ONE_BY_ONE, baselines.tracing_one_by_one, 10), Baseline(BY_HAND, baselines.tracing_by_hand)],
    ),
    Workload(
        "tracing_point",
        "Markov, tracing, school, one point of 300 steps",
        _tracing([0.2], [0.4], steps=300),
        [Baseline(BY_HAND, baselines.tracing_by_hand, 1 / 1.5)],
    ),
    Workload(
        "tracing_sweep",
        "Markov, tracing, school, 16 × 16 points of 300 steps",
        _tracing(_span(0, 1, 16), _span(0, 1, 16), steps=300),
        [Baseline(BY_HAND, baselines.tracing_by_hand, 6)],
    ),
    Workload(
        "ode_sir",
        "ODE, SIR, well mixed, 2,000 points of 200 days",
        {"model": "sirs", "sweep": {"beta": _span(0.1, 1, 2000)}, "runs": {"ode": {"steps": 200}}},
        [
            Baseline("MEmilio", baselines.sir_memilio, 10),
            Baseline("numbalsoda", baselines.sir_numbalsoda, 3),
            Baseline("RK4 in numba, vectorised over points", baselines.sir_rk4, 0.1),
        ],
    ),
    Workload(
        "seaird_puebla",
        "ODE, seaird, puebla, 2,000 runs of 150 days",
        {
            "model": "seaird",
            "network": "puebla",
            "mixing": {"flows": "random"},
            "runs": {"ode": {"realizations": 2000, "steps": 150}},
        },
        [Baseline("sparse `solve_ivp`", baselines.seaird_scipy, 20), Baseline(BY_HAND, baselines.seaird_by_hand)],
    ),
    Workload(
        "threshold_medellin",
        "Threshold, medellin, 51 × 51 points",
        _sis("medellin", {"p_d": _span(0, 1, 51), "alpha": _span(0, 1, 51)}, {"threshold": {}}),
        [Baseline("matrix-free `eigs`", baselines.threshold_eigs, 10), Baseline(BY_HAND, baselines.threshold_by_hand)],
    ),
    Workload(
        "montecarlo_cali",
        "Monte Carlo, cali, 200 runs of 500 steps",
        _sis("cali", {"x": [3]}, {"montecarlo": {"realizations": 200, "steps": 500}}, p_d=0.6, **_RELATIVE),
        [Baseline("count-based NumPy", baselines.counts_numpy, 3), Baseline(BY_HAND, baselines.counts_by_hand)],
    ),
    *(
        Workload(
            f"diffusion_{p}",
            f"Monte Carlo, 1,000 patches, p = {p}, 30 runs of 300 steps",
            {
                "model": "metapop_sirs",
                "network": {"generator": "scale_free", "nodes": 1000, "exponent": 3, "population": 1e5},
                "parameters": {"gamma": 0.01},
                "sweep": {"p": [p]},
                "initial": {"I": 0.01},
                "runs": {"montecarlo": {"realizations": 30, "steps": 300}},
            },
            [
                Baseline("NumPy, along links", baselines.diffusion_numpy, 4),
                Baseline(BY_HAND, baselines.diffusion_by_hand),
            ],
        )
        for p in ("1e-5", "1e-3", "1e-1")
    ),
    Workload(
        "sirs_people",
        "Monte Carlo SIRS, 10,000 people, 50 runs of 500 steps",
        _people({"beta": 0.1, "mu": 0.2, "gamma": 0.1}, 100, realizations=50, steps=500),
        [
            Baseline("graph-tool", baselines.graph_tool, 3),
            Baseline(BY_HAND, baselines.people_by_hand(0.1, 0.2, 0.1, 100, 20)),
        ],
    ),
    Workload(
        "sir_people",
        "Monte Carlo SIR, 10,000 people, 2,000 runs",
        _people({"beta": 0.3, "mu": 1}, 50, realizations=2000),
        [Baseline("EoN", baselines.eon, 50), Baseline(BY_HAND, baselines.people_by_hand(0.3, 1.0, 0.0, 50, 2000))],
    ),
    Workload(
        "montecarlo_sir",
        "Monte Carlo SIR, well mixed, 2,000 runs of 200 days",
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
        [
            Baseline("epydemix", baselines.epydemix),
            Baseline(f"{BY_HAND}, keeping only the end", baselines.well_mixed_by_hand),
        ],
    ),
    Workload("percolation_puebla", "Bond percolation, puebla, 100,000 runs", *_bonds("puebla", 100_000)),
    Workload(
        "percolation_lattice",
        "Bond percolation, 128 × 128 lattice, 2,000 runs",
        *_bonds({"generator": "square_lattice", "side": 128}, 2000),
    ),
    *OUTBREAKS,
]
