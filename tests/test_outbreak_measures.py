"""Prevalence, incidence, attack rates and R_t, and what formulas and the summary make of them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from outbreaks import CONTACTS, ENGINES, sir, strata
from support import cli, patches, run

import metasim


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


@pytest.mark.parametrize("engine", ENGINES[:4])
def test_a_transition_that_makes_cases_of_only_some_is_not_counted_whole_in_silence(engine):
    """One dose in a hundred gives the disease, so the attack rate is 0.01 and not 1."""
    keys = {"mixing": {"population": 5000}, "initial": {}, "steps": 150}
    branching = sir(0, dose={"from": "S", "to": {"R": 0.99, "I": 0.01}, "rate": 0.1})
    with pytest.raises(ValueError, match="only some of those who take 'dose'"):
        run(engine, branching, measure="attack_rate", **keys)
    assert "all who take 'dose' count as new cases" in run(engine, branching, measure="incidence", **keys).notes

    apart = sir(0, harm={"from": "S", "to": "I", "rate": 0.001}, dose={"from": "S", "to": "R", "rate": 0.099})
    found = run(engine, apart, measure="attack_rate", **keys)
    assert found.attack_rate.item() == pytest.approx(0.01, abs=4.5 * float(found.get("attack_rate_sem", 0)) + 2e-5)
    assert "new cases" not in found.attrs.get("notes", "")

    silent = sir(infection={"from": "S", "to": {"I": 0.7, "R": 0.3}, "via": {"I": "beta"}})
    assert "all who take 'infection'" in run(engine, silent, measure="attack_rate", **keys).notes


def test_labels_select_in_derived_variables():
    groups = {"age": {"groups": {"0-64": 0.8, "65+": 0.2}, "contacts": [[1, 0.2], [0.8, 0.5]]}}
    derived = {"old": 'attack_rate(age="65+")', "ill": "prevalence(I, time=2020-01-04)", "all": "mean(attack_rate())"}
    found = run(
        "ode", sir(), strata=groups, by="age", start_date="2020-01-01", steps=9, measure="attack_rate", derived=derived
    )
    assert found.old.item() == found.attack_rate[1] and found["all"].item() == pytest.approx(found.attack_rate.mean())
    assert found.ill.dims == ("age",) and np.array_equal(found.ill, found.prevalence.sel(time=3, compartment="I"))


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
