"""The workloads with age groups or in continuous time, and their baselines."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import by_hand
from benchmarks.baselines import peer
from benchmarks.harness import (
    Baseline,
    Results,
    Timing,
    Workload,
    agree,
    agree_on_average,
    analysis_of,
    best_of,
    compute,
    network_of,
    sweep_of,
    warmed,
)
from metasim.execution.plan import Plan, make_plan

AGES = 16
_GAP = np.abs(np.subtract.outer(np.arange(AGES), np.arange(AGES)))
CONTACTS = np.round(3 * np.exp(-_GAP / 1.5) * np.linspace(1.3, 0.5, AGES)[:, None] + 0.1, 4)  # made up
EACH = 100_000  # people in each group, of whom 1 % are infectious at first


def _seir(run: dict[str, Any], **keys: Any) -> dict[str, Any]:
    strata = {"age": {"groups": {f"g{g}": 1 / AGES for g in range(AGES)}, "contacts": CONTACTS.tolist()}}
    given = {"mixing": {"population": AGES * EACH}, "initial": {"I": 0.01}, "strata": strata, "steps": 200}
    return {"model": "seir", **given, **keys, "runs": run}


def epydemix(plan: Plan, ours: Results) -> Timing:
    model, people, runs = (
        peer("epydemix").EpiModel(compartments=list("SEIR")),
        peer("epydemix.population").Population(),
        40,
    )
    people.add_population(np.full(AGES, EACH), [f"g{g}" for g in range(AGES)])
    people.add_contact_matrix(CONTACTS, "all")
    model.set_population(people)
    # It takes rates, and turns them into chances per day.
    model.add_transition("S", "E", kind="mediated", params=(0.04, "I"))
    model.add_transition("E", "I", kind="spontaneous", params=-np.log1p(-1 / 3))
    model.add_transition("I", "R", kind="spontaneous", params=-np.log1p(-0.2))
    start = {c: np.full(AGES, round(share * EACH)) for c, share in zip("SEIR", (0.99, 0, 0.01, 0), strict=True)}
    seconds, result = best_of(lambda: model.run_simulations("2020-01-01", "2020-07-18", start, Nsim=runs, rng=1))
    theirs = np.column_stack([result.get_stacked_compartments()[f"R_g{g}"][:, -1] for g in range(AGES)])
    agreement = agree_on_average(ours["prevalence"][0, -1, :, 3], ours["prevalence_sem"][0, -1, :, 3], theirs)
    return seconds * analysis_of(plan).first.realizations / runs, agreement


def memilio(plan: Plan, ours: Results) -> Timing:
    core, seir = peer("memilio.simulation"), peer("memilio.simulation.oseir")
    core.set_log_level(core.LogLevel.Off)
    model, groups = seir.Model(AGES), [core.AgeGroup(g) for g in range(AGES)]
    for group in groups:
        for state, share in (("Susceptible", 0.99), ("Exposed", 0), ("Infected", 0.01), ("Recovered", 0)):
            model.populations[group, getattr(seir.InfectionState, state)] = share * EACH
        model.parameters.TimeExposed[group], model.parameters.TimeInfected[group] = 3.0, 5.0
    model.parameters.ContactPatterns.cont_freq_mat[0].baseline = CONTACTS

    def solve(beta: float) -> np.ndarray:
        for group in groups:
            model.parameters.TransmissionProbabilityOnContact[group] = beta
        return 1 - seir.simulate(0, 200, 0.1, model).get_last_value()[::4] / EACH

    seconds, theirs = best_of(lambda: [solve(beta) for (beta,) in sweep_of(plan)])
    return seconds, agree(ours["attack_rate"], theirs, 1e-4, relative=True)


def _on_spain(engine: str, **keys: Any) -> tuple[dict[str, Any], list[Baseline]]:
    """Each group has 0.4, 0.3 and 0.3 of its contacts with the three, so that the outbreak is that of no groups."""
    plain = {"model": "seir", "network": "spain", "mixing": {"kind": "commuting", "mobility": 0.5}}
    plain |= {"initial": {"I": 0.001}, "parameters": {"beta": "r0 / 5"}, "steps": 200, "runs": {engine: keys}}
    strata = {"age": {"groups": {"young": "Y", "adult": "M", "old": "O"}, "contacts": [[0.4, 0.3, 0.3]] * 3}}

    def one_group(_: Plan, ours: Results) -> Timing:
        plan = warmed(make_plan(plain))
        seconds, theirs = best_of(lambda: compute(plan))
        return seconds, agree(ours["final"], theirs["final"], 1e-3)

    return plain | {"strata": strata}, [Baseline("metasim with no groups", one_group, 1 / 4)]


def _exact(to: str, realizations: int, **run: Any) -> dict[str, Any]:
    transitions = {
        "infection": {"from": "S", "to": "I", "via": {"I": 0.3}},
        "recovery": {"from": "I", "to": to, "rate": 1},
    }
    model = {"compartments": list(dict.fromkeys("SI" + to)), "transitions": transitions, "mixing": {"kind": "contacts"}}
    given = {"network": peer("networkx").gnm_random_graph(10_000, 50_000, seed=1)}
    given["initial"] = {"I": {"count": 1, "at": list(range(100))}}
    return {"model": model, **given, "runs": {"gillespie": {"realizations": realizations, **run}}}


def _sampled(plan: Plan, ours: Results, runs: int, work: Callable[[Any], float]) -> Timing:
    """`work` draws how many are susceptible at the end."""
    rng = np.random.default_rng(1)
    work(rng)
    seconds, theirs = best_of(lambda: [work(rng) / network_of(plan).size for _ in range(runs)])
    agreement = agree_on_average(ours["final"][0, 0], ours["final_sem"][0, 0], theirs)
    return seconds * analysis_of(plan).first.realizations / runs, agreement


def _eon(name: str, runs: int, **keys: Any) -> Callable[[Plan, Results], Timing]:
    def baseline(plan: Plan, ours: Results) -> Timing:
        simulate, graph = getattr(peer("EoN"), name), peer("networkx").from_scipy_sparse_array(network_of(plan).weights)
        return _sampled(
            plan,
            ours,
            runs,
            lambda rng: simulate(graph, 0.3, 1.0, initial_infecteds=range(100), rng=rng, **keys)[1][-1],
        )

    return baseline


def sir_by_hand(plan: Plan, ours: Results) -> Timing:
    links = by_hand.csr(network_of(plan).weights)
    return _sampled(plan, ours, 200, lambda rng: by_hand.gillespie_sir(rng, links, 0.3, 1.0, 100))


OUTBREAKS = [
    Workload(
        "montecarlo_ages",
        "Monte Carlo SEIR, 16 ages, 2,000 runs of 200 days",
        _seir(
            {"montecarlo": {"realizations": 2000, "measure": ["prevalence", "incidence"], "by": "age"}},
            parameters={"beta": 0.04},
        ),
        [Baseline("epydemix", epydemix, 50)],
    ),
    Workload(
        "ode_ages",
        "ODE, SEIR, 16 ages, 500 points of 200 days",
        _seir(
            {"ode": {"measure": "attack_rate", "by": "age"}}, sweep={"beta": {"start": 0.02, "stop": 0.08, "num": 500}}
        ),
        [Baseline("MEmilio", memilio, 5)],
    ),
    Workload(
        "markov_ages",
        "Markov, SEIR, spain in 3 ages, 32 points of 200 steps",
        *_on_spain("markov", sweep={"r0": {"start": 1.5, "stop": 3, "num": 32}}),
    ),
    Workload("montecarlo_spain_ages", "Monte Carlo, the same, 2 runs", *_on_spain("montecarlo", realizations=2)),
    Workload(
        "gillespie_sir",
        "Gillespie SIR, 10,000 people, 500 runs",
        _exact("R", 500),
        [Baseline("EoN's `fast_SIR`", _eon("fast_SIR", 15), 40), Baseline("numba by hand", sir_by_hand, 1 / 1.3)],
    ),
    Workload(
        "gillespie_sis",
        "Gillespie SIS, the same people, 100 runs of 10 days",
        _exact("S", 100, steps=10),
        [Baseline("EoN's `fast_SIS`", _eon("fast_SIS", 8, tmax=10), 50)],
    ),
]
