"""Age groups, against theory, no groups, and the model written out by hand."""

import networkx as nx
import numpy as np
import pytest
from outbreaks import AGES, CONTACTS, ENGINES, assert_alike, by_age, sir, strata
from support import PEOPLE, assert_same_mean, needs_data, patches, run


@needs_data
def test_sir_on_the_three_ages_of_spain():
    keys = {
        "strata": {"age": {"country": "Spain", "source": "prem_2021", "from_ages": [0, 20, 65]}},
        "initial": {"I": 1e-6},
    }
    assert run("threshold", sir(0.03), time="continuous", **keys).reproduction_number.item() == pytest.approx(
        2.16408, abs=5e-6
    )
    found = run("ode", sir(0.03), measure=["attack_rate", "r_t"], by="age", **keys)
    assert found.attack_rate.values == pytest.approx([0.88995, 0.80152, 0.62371], abs=5e-6)
    assert found.age.values.tolist() == ["0-19", "20-64", "65+"] and found.r_t[0] == pytest.approx(2.16408, abs=1e-5)
    fine = {"age": {"country": "Spain", "source": "prem_2021"}}
    assert run("threshold", sir(0.2), strata=fine).reproduction_number.item() == pytest.approx(15.1521, abs=5e-5)


@pytest.mark.parametrize(
    ("scaling", "kind", "engine"),
    [
        (scaling, kind, engine)
        for kind in ("well_mixed", "commuting", "diffusion", "contacts", "degree_classes")
        for scaling in ["frequency", "density"][: 1 if kind in ("contacts", "degree_classes") else 2]
        for engine in ENGINES
        if kind != "degree_classes" or engine not in ("montecarlo", "gillespie")
    ],
)
def test_identical_groups_equal_no_groups(engine, kind, scaling):
    people = kind in ("contacts", "degree_classes")
    mixing = (
        {"kind": kind}
        | ({} if people else {"scaling": scaling})
        | ({"mobility": 0.4} if kind in ("commuting", "diffusion") else {})
    )
    network, beta = (
        nx.karate_club_graph() if people else patches(people=10 * PEOPLE),
        0.1 if people else 0.5 if scaling == "frequency" else 1e-3,
    )
    keys = (
        {"measure": "hotspots"}
        if engine == "threshold"
        else {"steps": 12, "measure": ["final", "final_by_node", "peak", "arrival_time"]}
    )
    keys |= {"realizations": 300} if engine in ("montecarlo", "gillespie") else {}
    plain = run(engine, sir(beta), network, mixing=mixing, **keys)
    # In proportion to each group's share, or under density scaling one each, contacts are those of no groups.
    even = np.ones((3, 3)) if scaling == "density" else np.tile(list(AGES.values()), (3, 1))
    for given in [strata(), *[strata(contacts=even.tolist())] * (not people)]:
        split = run(
            engine, sir(beta), network, mixing=mixing, strata=given, parameters={"mu": by_age(0.2, 0.2, 0.2)}, **keys
        )
        for name in (
            set(plain.data_vars) - {"settled", "peak_time"} - {own for own in plain.data_vars if own.endswith("_sem")}
        ):
            if name not in ("arrival_time", "arrived", "estimate") or engine == "markov":
                assert_alike(plain, split, name)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", ["well_mixed", "commuting", "diffusion"])
def test_strata_equal_the_model_written_out_by_hand(engine, kind):
    mu, mobility = [0.3, 0.2, 0.1], [0.1, 0.6, 0.3]
    names = [f"{c}_{age}" for c in "SIR" for age in AGES]
    transitions, moving = {}, kind != "well_mixed"
    for g, age in enumerate(AGES):
        via = {f"I_{other}": f"beta * {CONTACTS[g, h]}" for h, other in enumerate(AGES)}
        transitions[f"infection_{age}"] = {"from": f"S_{age}", "to": f"I_{age}", "via": via}
        transitions[f"recovery_{age}"] = {"from": f"I_{age}", "to": f"R_{age}", "rate": mu[g]}
    first = 0.1 * (engine != "threshold")
    initial = {f"I_{age}": first * share for age, share in AGES.items()} | {
        f"S_{a}": (1 - first) * AGES[a] for a in ("adult", "old")
    }
    by_hand = {
        "compartments": names,
        "parameters": {"beta": 1e-3},
        "control": "beta",
        "transitions": transitions,
        "initial": initial,
    }
    keys = {"measure": "critical"} if engine == "threshold" else {"steps": 10}
    keys |= {"realizations": 300} if engine in ("montecarlo", "gillespie") else {}
    mixing, network = {"kind": kind, "scaling": "density"}, patches(people=[400, 200, 100, 600])
    theirs = run(
        engine,
        by_hand,
        network,
        mixing=mixing | ({"mobility": dict(zip(names, 3 * mobility, strict=True))} if moving else {}),
        **keys,
    )
    keys |= (
        {}
        if engine == "threshold"
        else {"measure": "prevalence", "by": "age", "keep_realizations": "realizations" in keys}
    )
    mixing |= {"mobility": by_age(*mobility)} if moving else {}
    ours = run(
        engine,
        sir(1e-3),
        network,
        mixing=mixing,
        strata=strata(contacts=CONTACTS.tolist()),
        parameters={"mu": by_age(*mu)},
        **keys,
    )
    if engine == "threshold":
        assert ours.critical.item() == pytest.approx(theirs.critical.item(), rel=1e-8)
    elif "realizations" in keys:
        assert_same_mean(theirs, "final", ours.prevalence_each[-1].values.T.reshape(300, 9) / 1300)
    else:
        assert ours.prevalence[-1].values.T.ravel() / 1300 == pytest.approx(theirs.final.values, rel=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", ["commuting", "diffusion"])
def test_an_empty_group_gives_no_nan(engine, kind):
    network = patches(a=[40, 0, 10, 0], b=[0, 25, 0, 60], c=[0, 0, 0, 0], region=list("xxyy"))
    groups = {"age": {"groups": {"young": "a", "adult": "b", "old": "c"}, "contacts": CONTACTS.tolist()}}
    keys = {"steps": 9, "measure": ["prevalence", "incidence", "attack_rate", "r_t"], "by": ["region", "age"]}
    found = run(
        engine,
        sir(),
        network,
        mixing={"kind": kind, "mobility": 0.5},
        strata=groups,
        **({"measure": "hotspots"} if engine == "threshold" else keys),
    )
    assert all(np.isfinite(values).all() for name, values in found.data_vars.items() if name != "critical_mobility")
    if engine != "threshold":
        assert found.prevalence.sum(["region", "age", "compartment"]).values == pytest.approx(135)
        assert (
            found.prevalence.dims == ("time", "region", "age", "compartment")
            and not found.attack_rate.sel(age="old").any()
        )


@pytest.mark.parametrize("contacts", [[[9, 3], [1.3, 4]], [[0.009, 0.003], [0.0013, 0.004]]])
def test_a_rate_is_solved_for_without_trying_stiff_ones(contacts):
    groups = {"age": {"groups": {"young": 0.3, "old": 0.7}, "contacts": contacts}}
    found = run("ode", "sirs", strata=groups, parameters={"beta": {"such_that": {"final": "R", "equals": 0.6}}})
    assert found.final.sel(compartment="R") == pytest.approx(0.6, abs=1e-6)
