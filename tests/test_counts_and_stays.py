"""Transitions with a `count` or a `duration`."""

import networkx as nx
import numpy as np
import pytest
from outbreaks import DOSES, ENGINES, sir, strata
from scipy.stats import gamma, hypergeom, nbinom
from support import compute, patches, run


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


def test_a_stay_leaves_r0_as_it_is():
    model = sir(recovery={"from": "I", "to": "R", "duration": {"mean": "1 / mu", "shape": 3}})
    assert run("threshold", model).reproduction_number.item() == pytest.approx(2.5)
