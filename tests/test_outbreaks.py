"""Strata, series, switches, counts, stays, paired scenarios, and the measures in people."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import gamma, hypergeom, nbinom
from support import PEOPLE, assert_same_mean, cli, compute, needs_data, patches, refused, run, write

import metasim

AGES = {"young": 0.2, "adult": 0.5, "old": 0.3}
CONTACTS = np.array([[2.0, 1.0, 0.2], [0.5, 1.5, 0.4], [0.1, 0.6, 0.9]])
ENGINES = ["markov", "ode", "montecarlo", "gillespie", "threshold"]


def by_age(*values):
    return {"age": dict(zip(AGES, values, strict=True))}


def strata(**keys):
    return {"age": {"groups": AGES, **keys}}


def sir(beta=0.5, mu=0.2, **more):
    transitions = {
        "infection": {"from": "S", "to": "I", "via": {"I": "beta"}},
        "recovery": {"from": "I", "to": "R", "rate": "mu"},
    }
    model = {"compartments": ["S", "I", "R"], "parameters": {"beta": beta, "mu": mu}, "control": "beta"}
    return model | {"transitions": transitions | more, "initial": {"I": 0.1}}


def assert_alike(first, second, name):
    if f"{name}_sem" not in first:
        assert first[name].values == pytest.approx(second[name].values, rel=2e-5, abs=1e-9, nan_ok=True)
        return
    error = np.hypot(first[f"{name}_sem"].values, second[f"{name}_sem"].values)
    assert (abs(first[name].values - second[name].values) <= 4.5 * error + 1e-12).all() and error.max() > 0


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


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", ["well_mixed", "commuting", "diffusion", "contacts", "degree_classes"])
@pytest.mark.parametrize("scaling", ["frequency", "density"])
def test_identical_groups_equal_no_groups(engine, kind, scaling):
    people = kind in ("contacts", "degree_classes")
    if (people and scaling == "density") or (kind == "degree_classes" and engine in ("montecarlo", "gillespie")):
        return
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
    mu, mobility, shares = [0.3, 0.2, 0.1], [0.1, 0.6, 0.3], list(AGES.values())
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
        assert ours.critical.item() == pytest.approx(theirs.critical.item(), rel=1e-8) and sum(shares) == 1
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


@pytest.mark.parametrize("engine", ENGINES[:4])
def test_the_measures_in_people_agree_with_each_other(engine):
    model = sir(imports={"from": "S", "to": "I", "count": 0.5})
    keys = {"mixing": {"kind": "commuting", "mobility": 0.3}, "strata": strata(contacts=CONTACTS.tolist()), "steps": 15}
    keys |= {
        "measure": ["prevalence", "incidence", "attack_rate", "flow"],
        "initial": {"I": [{"count": 2, "at": "0", "age": "old"}, {"count": 5, "at": "3"}]},
    }
    fine, regions, whole = (
        run(engine, model, patches(region=list("xxyy")), by=by, **keys) for by in (["node", "age"], ["region"], [])
    )
    first = fine.prevalence.sel(time=0, compartment="I")
    assert first.sel(node="0").values.tolist() == [0, 0, 2] and first.sel(node="3").sum() == pytest.approx(5)
    assert not fine.incidence.sel(time=0).any()
    for name in ("prevalence", "incidence"):
        assert fine[name].sum(["node", "age"]).values == pytest.approx(whole[name].values, rel=1e-4, abs=1e-4)
        assert fine[name].sel(node=["2", "3"]).sum(["node", "age"]).values == pytest.approx(
            regions[name].sel(region="y").values
        )
    cases = first + fine.incidence.sel(transition=["infection", "imports"]).sum(["time", "transition"])
    assert fine.attack_rate.values == pytest.approx((cases / fine.prevalence[0].sum("compartment")).values)
    assert whole.attack_rate.item() == pytest.approx(
        1 - whole.prevalence.sel(compartment="S")[-1].item() / 135, rel=1e-6
    )


@pytest.mark.parametrize("engine", ENGINES[:4])
def test_r_t_is_r0_times_the_susceptible_share(engine):
    parameters = {
        "beta": "0.5 * (1 - 0.6 * alarm) * cut",
        "alarm": {"when": "share(I) > 0.2", "until": "share(I) < 0.15"},
    }
    parameters["cut"] = {"file": pd.DataFrame({"time": [0, 20], "cut": [1, 0.9]})}
    found = run(
        engine,
        sir(),
        mixing={"population": 5000},
        parameters=parameters,
        steps=30,
        realizations=1,
        measure=["r_t", "prevalence"],
    )
    on = found.switches.sel(switch="alarm").values
    assert found.r_t.values == pytest.approx(
        2.5 * (1 - 0.6 * on) * np.where(found.time >= 20, 0.9, 1) * found.prevalence[:, 0].values / 5000
    )
    ill, state = found.prevalence.sel(compartment="I").values / 5000, 0
    assert on.tolist() == [state := int(share >= 0.15 if state else share > 0.2) for share in ill] and 0 < on.sum() < 30


def test_r_t_is_the_threshold_of_the_state_on_a_network():
    mixing = {"kind": "commuting", "mobility": {"S": 0.7, "I": 0.1, "R": 0.4}, "avoidance": 0}
    found = run(
        "markov",
        sir(),
        patches(),
        mixing=mixing,
        steps=6,
        measure=["r_t", "prevalence"],
        by="node",
        initial={"I": {"count": 5, "at": "0"}},
    )
    shares = found.prevalence[-1] / found.prevalence[-1].sum("compartment")
    # The cases are there, and go about as cases do, but in this model they pass nothing on.
    model = sir() | {"compartments": ["S", "I", "R", "J"], "initial": {"R": "r", "J": "j"}}
    mixing["mobility"]["J"] = 0.1
    there = run("threshold", model, patches(r=shares[:, 2].values, j=shares[:, 1].values), mixing=mixing)
    assert found.r_t[-1].item() == pytest.approx(there.reproduction_number.item(), rel=1e-8)


DOSES = {"from": "S", "to": "R", "count": "doses", "order": ["old", "adult"]}


@pytest.mark.parametrize("engine", ["markov", "ode", "montecarlo"])
@pytest.mark.parametrize("kind", ["well_mixed", "commuting", "contacts"])
def test_doses_go_to_the_oldest_first_until_they_run_out(engine, kind):
    network = nx.path_graph(1000) if kind == "contacts" else patches(people=[400, 200, 100, 300])
    mixing = {"kind": kind} | ({"mobility": 0.5} if kind == "commuting" else {})
    keys = {
        "mixing": mixing,
        "strata": strata(),
        "parameters": {"doses": 130},
        "steps": 8,
        "measure": "incidence",
        "by": "age",
    }
    given = (
        run(engine, sir(0, vaccination=DOSES), network, initial={}, **keys)
        .incidence.sel(transition="vaccination")
        .values.T
    )
    expected = [[0] * 9, [0, 0, 0, 90, 130, 130, 130, 20, 0], [0, 130, 130, 40, 0, 0, 0, 0, 0]]
    assert given == pytest.approx(np.array(expected), abs=1e-3)
    while_it_spreads = run(engine, sir(0.3, vaccination=DOSES), network, **keys).incidence.sel(transition="vaccination")
    assert while_it_spreads.sum("age").values[1:4] == pytest.approx(130, rel=1e-6)


def test_a_count_in_the_ode_keeps_an_emptied_compartment_empty():
    """Waning feeds S at 0.1·R, and 50 doses a day take it back: R' = 50 − 0.1·R until R is everybody."""
    model = sir(
        0,
        vaccination={"from": "S", "to": "R", "count": 150},
        waning={"from": "R", "to": "S", "rate": "0.1 + 0.2 * (t >= 20)"},
    )
    found = run("ode", model, mixing={"population": 1000}, initial={}, steps=30, measure="prevalence").prevalence.sel(
        compartment="R"
    )
    t = np.arange(31)
    assert found.values == pytest.approx(
        np.where(t <= 20, np.minimum(1500 * -np.expm1(-0.1 * t), 1000), 500 + 500 * np.exp(-0.3 * (t - 20))), rel=1e-5
    )


def test_a_count_is_shared_out_hypergeometrically():
    model = sir(0, vaccination={"from": "S", "to": "R", "count": 50})
    keys = {
        "mixing": {"kind": "commuting", "mobility": 0.5},
        "initial": {},
        "steps": 1,
        "measure": "incidence",
        "by": "node",
    }
    drawn = compute("montecarlo", model, patches(), realizations=20_000, keep_realizations=True, **keys)[
        "incidence_each"
    ][0, 1, :, 2]
    assert (drawn.sum(axis=0) == 50).all()
    expected = 20_000 * hypergeom.pmf(np.arange(11), 135, 10, 50)
    assert (abs(np.bincount(drawn[2].astype(int), minlength=11) - expected) < 4.5 * np.sqrt(expected) + 2).all()


@pytest.mark.parametrize("engine", ENGINES[:4])
def test_a_stay_has_its_distribution(engine):
    model = sir(0, recovery={"from": "I", "to": "R", "duration": {"mean": "1 / mu", "shape": 4}})
    keys = {"mixing": {"population": 2000}, "initial": {"I": 1}, "steps": 15, "measure": ["trajectory", "flow", "peak"]}
    found = run(engine, model, **keys, **({"realizations": 100} if engine in ("montecarlo", "gillespie") else {}))
    t = np.arange(16)
    ill = gamma.sf(t, 4, scale=5 / 4) if engine in ("ode", "gillespie") else nbinom.sf(t - 4, 4, 0.8)
    error = 4.5 * np.sqrt(ill * (1 - ill) / 2e5) if "trajectory_sem" in found else 0
    assert (abs(found.trajectory.sel(compartment="I").values - ill) <= error + 1e-5).all()
    assert found.compartment.values.tolist() == ["S", "I", "R"] and found.transition.size == 2 and found.peak[1] == 1


@pytest.mark.parametrize("engine", ["markov", "ode"])
def test_scenarios_compare_shapes(engine):
    def model(shape):
        stay = {"from": "I", "to": "R", "duration": {"mean": 5, "shape": shape}}
        transitions = {"infection": {"from": "S", "to": "I", "via": {"I": 0.4}}, "recovery": stay}
        return {"compartments": ["S", "I", "R"], "transitions": transitions, "initial": {"I": 0.01}}

    keys = {"steps": 40, "measure": ["peak", "incidence"]}
    both = run(engine, model("k"), scenarios={k: {"parameters": {"k": k}} for k in (1, 3)}, **keys)
    for k in (1, 3):
        alone = run(engine, model(k), **keys)
        assert all(np.allclose(both[name].sel(scenario=str(k)), alone[name]) for name in keys["measure"])


@pytest.mark.parametrize("engine", ["markov", "ode", "montecarlo", "gillespie"])
@pytest.mark.parametrize("waning", [0, 0.05])
def test_a_run_with_a_switch_settles(engine, waning):
    parameters = {"shut": {"when": "share(I) > 0.05", "until": "share(I) < 0.001"}, "beta": "0.6 - 0.2 * shut"}
    keys = {"parameters": parameters | {"gamma": waning}, "mixing": {"population": 5000}}
    steady, later = (run(engine, "sirs", **keys, **length) for length in ({"max_steps": 5000}, {"steps": 2000}))
    assert steady.settled == 1
    error = 4.5 * np.hypot(steady.final_sem, later.final_sem).values if "final_sem" in steady else 1e-6
    assert (abs(steady.final - later.final).values <= error).all()


@pytest.mark.parametrize("contacts", [[[9, 3], [1.3, 4]], [[0.009, 0.003], [0.0013, 0.004]]])
def test_a_rate_is_solved_for_without_trying_stiff_ones(contacts):
    groups = {"age": {"groups": {"young": 0.3, "old": 0.7}, "contacts": contacts}}
    found = run("ode", "sirs", strata=groups, parameters={"beta": {"such_that": {"final": "R", "equals": 0.6}}})
    assert found.final.sel(compartment="R") == pytest.approx(0.6, abs=1e-6)


def test_a_stay_leaves_r0_as_it_is():
    model = sir(recovery={"from": "I", "to": "R", "duration": {"mean": "1 / mu", "shape": 3}})
    assert run("threshold", model).reproduction_number.item() == pytest.approx(2.5)


def test_the_ode_meets_every_change_of_a_long_series():
    level = np.random.default_rng(1).uniform(0.1, 0.6, 120)
    table = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=120), "level": level})
    found = run("ode", sir(), parameters={"beta": {"file": table}}, start_date="2020-01-01", initial={"I": 1e-4})
    x = [1 - 1e-4, 1e-4]
    for beta, days in [*((own, 1) for own in level), (level[-1], 2000)]:
        x = solve_ivp(
            lambda _, y, b=beta: [-b * y[0] * y[1], (b * y[0] - 0.2) * y[1]], (0, days), x, rtol=1e-10, atol=1e-14
        ).y[:, -1]
    assert found.final[0].item() == pytest.approx(x[0], rel=1e-5) and found.settled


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


@pytest.mark.parametrize("model", ["seir", "covid"])
def test_the_built_in_r0_is_that_of_a_naive_population_with_no_measures(model):
    keys = {
        "strata": strata(contacts={"home": CONTACTS.tolist(), "school": CONTACTS.tolist()}, times={"school": "open"})
    }
    scenarios = {"as ever": {}, "closed": {"parameters": {"open": 0}}, "half immune": {"initial": {"R": 0.5}}}
    found = run("threshold", model, parameters={"r0": 3, "open": 1}, scenarios=scenarios, **keys)
    assert found.reproduction_number.values == pytest.approx([3, 1.5, 1.5])
    assert ["reciprocal" in note for note in found.notes.splitlines()] == [True]
    undone = run("threshold", "seir", parameters={"beta": "3 * threshold()", "open": 1}, scenarios=scenarios, **keys)
    assert undone.reproduction_number.values == pytest.approx(3) and "anew in the scenario 'closed'" in undone.notes


def test_labels_select_in_derived_variables():
    groups = {"age": {"groups": {"0-64": 0.8, "65+": 0.2}, "contacts": [[1, 0.2], [0.8, 0.5]]}}
    derived = {"old": 'attack_rate(age="65+")', "ill": "prevalence(I, time=2020-01-04)", "all": "mean(attack_rate())"}
    found = run(
        "ode", sir(), strata=groups, by="age", start_date="2020-01-01", steps=9, measure="attack_rate", derived=derived
    )
    assert found.old.item() == found.attack_rate[1] and found["all"].item() == pytest.approx(found.attack_rate.mean())
    assert found.ill.dims == ("age",) and np.array_equal(found.ill, found.prevalence.sel(time=3, compartment="I"))


def test_a_scenario_that_thins_the_same_peoples_contacts_is_told_that_r0_is_held():
    def notes(nodes):
        scenarios = {"usual": {}, "other": {"network": nx.cycle_graph(nodes)}}
        found = run("markov", "seir", nx.complete_graph(12), mixing={"kind": "contacts"}, scenarios=scenarios, steps=2)
        return found.attrs.get("notes", "")

    assert "anew in the scenario 'other'" in notes(12) and "anew" not in notes(13)


def test_sums_and_extremes_over_time():
    derived = {"most": "max(incidence(infection))", "days": "sum(prevalence(I))", "least": "min(r_t())"}
    derived |= {"shut": "sum(closed)", "larger": "max(final(R), sum, 0.1)"}
    scenarios = {"open": {}, "shut": {"parameters": {"closed": "3 <= t < 10"}}}
    keys = {"parameters": {"closed": 0, "sum": 2}, "scenarios": scenarios, "steps": 30}
    found = run("ode", sir("0.5 - 0.4 * closed"), derived=derived, **keys)
    assert found.most.equals(found.incidence.sel(transition="infection", drop=True).max("time"))
    assert found.days.values == pytest.approx(found.prevalence.sel(compartment="I").sum("time").values)
    assert found.least.equals(found.r_t.min("time"))
    assert list(found.shut) == [0, 7] and list(found.larger) == [2, 2]

    each = {"per_realization": {"most": derived["most"]}, "keep_realizations": True, "measure": "incidence"}
    drawn = run("montecarlo", sir(), steps=20, derived={"of_mean": derived["most"]}, **each)
    assert drawn.most.item() == pytest.approx(drawn.incidence_each.sel(transition="infection").max("time").mean())
    assert "of_mean is a function of the means" in drawn.notes

    with pytest.raises(ValueError, match="fixed length"):
        run("ode", sir(), derived={"days": derived["days"]})
    with pytest.raises(ValueError, match="nothing to add up"):
        run("ode", sir(), derived={"days": "sum(beta)"}, steps=5)


def test_the_peak_of_daily_cases_serves_as_a_constraint():
    best = {"maximise": "beta", "over": {"beta": {"between": [0.1, 1]}}}
    best["subject_to"] = ["max(incidence(infection)) <= 50000"]
    found = run("markov", sir(), steps=40, optimise=best, measure="incidence")
    assert found.incidence.sel(transition="infection").max().item() == pytest.approx(50000, rel=1e-3)


def test_a_node_column_closes_exactly_its_nodes():
    keys = {
        "mixing": {"kind": "commuting", "mobility": 0.5},
        "initial": {"I": {"count": 5, "at": "0"}},
        "measure": "final_by_node",
    }
    closed = run("markov", sir(), patches(shut=[0, 1, 0, 0]), closures={"nodes": "shut"}, **keys)
    cut = run("markov", sir(), patches(), travel_cuts={"nodes": "1", "share": 1}, **keys)
    assert closed.final_by_node.values == pytest.approx(cut.final_by_node.values) and closed.final_by_node[1, 0] == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"strata": {"age": {"groups": {"young": 0.5, "old": 0.4}}}}, "add up"),
        (
            {"parameters": {"mu": {"age": {"young": 0.1, "old": 0.2}}}},
            "parameters.mu.age: no value for the group adult",
        ),
        ({"parameters": {"mu": {"age": {"yung": 0.1}}}}, "did you mean 'young'"),
        ({"parameters": {"mu": by_age(1, 1, 1)}, "strata": None}, "no strata of that name"),
        ({"parameters": {"mu": {"young": 0.1, "old": 0.2}}}, "under the strata's name"),
        ({"parameters": {"mu": by_age(0.1, 1.5, 0.2)}}, "in node everyone, adult"),
        ({"initial": {"I": {"count": 5, "age": "baby"}}}, "there is no group 'baby'"),
        ({"initial": {"I": {"count": 5, "att": "x"}}}, "did you mean 'at'"),
        ({"initial": {"I": {"count": 300_000, "age": "young"}}}, "more first cases"),
        ({"runs": {"markov": {"measure": "incidence", "by": "ages"}}}, "did you mean 'age'"),
        ({"runs": {"markov": {"by": "age"}}}, "`by` serves"),
        ({"model": sir(v=DOSES | {"count": 5, "order": ["old", "olde"]})}, "order: there is no group 'olde'"),
        ({"model": sir(v=DOSES | {"count": -5})}, "the count of 'v'"),
        ({"model": sir(v={"from": "R", "to": "S", "duration": {"mean": 2, "shape": 4}})}, "each of the 4 stages"),
        ({"model": sir(v={"from": "R", "to": "S", "duration": {"mean": 9, "shape": 2.5}})}, "is not whole"),
        ({"model": sir(v={"from": "R", "to": "S", "rate": 1, "count": 3})}, "exactly one"),
        ({"parameters": {"mu": {"file": pd.DataFrame({"time": [0, 1, 2, 4], "mu": 0.1})}}}, "gap"),
        ({"parameters": {"mu": {"file": pd.DataFrame({"time": [3, 4], "mu": 0.1})}}}, "before"),
        (
            {"parameters": {"mu": {"file": pd.DataFrame({"time": [30], "mu": 0.1}), "before": 0.2}}, "steps": 9},
            "after the run has ended",
        ),
        ({"parameters": {"mu": {"file": pd.DataFrame({"time": [0, 4], "mu": [0.1, 2]})}}, "steps": 9}, "when t = 4"),
        (
            {"mixing": {"scaling": "density"}, "strata": strata(contacts=(3 * CONTACTS).tolist())},
            "times the receiver's",
        ),
    ],
)
def test_bad_input(keys, message):
    assert message in refused({"model": sir(), "strata": strata(), "runs": {"markov": {}}} | keys)


def test_the_summary_speaks_of_cases_deaths_and_the_peak():
    cli("init", "covid")
    lines = [line.split() for line in cli("run", "experiment.yaml", "--no-plots").splitlines()]
    found = metasim.load("results/experiment.h5")["ode"].to_dataset().sel(scenario="vaccine")
    row = next(line for line in lines if line[:1] == ["vaccine"])
    cases = found.incidence.sel(transition=["infection", "breakthrough"]).sum(["age", "transition"])
    assert row[1:3] == [f"{cases.sum().item():,.0f}", f"{found.prevalence.sel(compartment='D')[-1].sum().item():,.0f}"]
    assert row[4] == f"({str(cases.date[cases.argmax('time')].values)[:10]})"
    assert (
        Path("results/experiment/ode_incidence.csv")
        .read_text()
        .startswith('"scenario","time","date","age","transition"')
    )


def test_a_file_of_ones_own_wins_over_a_new_built_in_model():
    write("seir", sir())
    assert run("ode", "seir").compartment.size == 3
