"""Scenarios share each realization's random numbers."""

import networkx as nx
import numpy as np
import pytest
from outbreaks import assert_alike, sir
from support import PEOPLE, patches, run

CHANGES = {
    "transmission": {"parameters": {"beta": "where(t >= 8, 0.5, 1) * strength"}},
    "doses": {"parameters": {"doses": "where(t >= 8, 9, 0)"}},
    "isolation": {"parameters": {"mu": "where(t >= 8, 0.2 * z, 0.2)"}},
    "masks": {"parameters": {"open": "where(t >= 8, z / 4, 1)"}},
    "borders": {"travel_cuts": {"nodes": "0", "share": 1, "start": 8}},
}


@pytest.mark.parametrize("engine", ["montecarlo", "gillespie"])
@pytest.mark.parametrize("kind", ["commuting", "diffusion", "contacts"])
def test_scenarios_are_identical_until_they_differ(engine, kind):
    model = sir("strength", vaccination={"from": "S", "to": "R", "count": "doses"})
    model["transitions"]["infection"]["susceptibility"] = "open"
    model["parameters"] |= {"strength": 0.1 if kind == "contacts" else 0.5, "doses": 0, "open": 1}
    network = nx.gnm_random_graph(300, 900, seed=1) if kind == "contacts" else patches(people=10 * PEOPLE)
    nx.set_node_attributes(network, {i: 2 + i % 2 for i in network}, "z")
    mixing = {"kind": kind} | ({} if kind == "contacts" else {"mobility": 0.3})
    keys = {"steps": 20, "measure": "prevalence", "keep_realizations": True, "realizations": 30, "initial": {"I": 0.03}}
    each = run(
        engine, model, network, mixing=mixing, scenarios={"baseline": {}} | CHANGES, **keys
    ).prevalence_each.values
    for course in each[1:]:
        assert np.array_equal(course[:9], each[0, :9]) and not np.array_equal(course[9:], each[0, 9:])


def test_pairing_tightens_the_cases_averted():
    scenarios = {"baseline": {}, "masks": {"parameters": {"beta": "where(t >= 5, 0.45, 0.5)"}}}
    keys = {
        "mixing": {"population": 20_000},
        "initial": {"I": {"count": 50}},
        "steps": 40,
        "realizations": 400,
        "measure": "attack_rate",
    }
    found = run(
        "montecarlo",
        sir(),
        scenarios=scenarios,
        per_realization={"averted": "attack_rate(scenario=baseline) - attack_rate()"},
        **keys,
    )
    assert 0 < found.averted_sem[1] < 0.7 * np.hypot(*found.attack_rate_sem.values)
    alone = run("montecarlo", sir(), **scenarios["masks"], **keys)
    assert_alike(alone, found.sel(scenario="masks"), "attack_rate")
