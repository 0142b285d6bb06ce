"""Snapshots on every engine, and the thresholds of repeated snapshots and of the pair approximation."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from outbreaks import ENGINES, assert_alike, sir, strata
from reference import Plain
from scipy.linalg import expm
from support import FLOWS, PEOPLE, needs_data, patches, refused, run

KINDS = ["contacts", "weighted", "commuting", "diffusion"]
DAYS = [FLOWS, np.diag([0.0, 1, 0, 0]), FLOWS.T * [1, 2, 0, 1]]  # nobody travels on the second


def matrices(kind, days=DAYS):
    own = [day * (1 - np.eye(4)) for day in days] if kind in ("contacts", "weighted") else days
    return [1.0 * (day > 0) if kind == "contacts" else day for day in own]


def changing(kind, days=DAYS, then="repeat"):
    rows = [(k, i, j, day[i, j]) for k, day in enumerate(matrices(kind, days)) for i, j in np.argwhere(day)]
    edges = pd.DataFrame(rows[::-1], columns=["day", "origin", "destination", "weight"])
    nodes = pd.DataFrame({"id": range(4), "population": PEOPLE})
    return {
        "edges": edges,
        "nodes": nodes,
        "directed": True,
        "snapshots": {"column": "day", "gaps": "empty"} | ({"then": then} if then else {}),
    }


def model_on(kind, beta=0.3):
    persons = kind in ("contacts", "weighted")
    mixing = (
        {"kind": "contacts", "weighted": kind == "weighted"}
        if persons
        else {"kind": kind, "mobility": 0.6, "scaling": "density"}
    )
    return sir(beta if persons else beta / 30) | {"mixing": mixing, "initial": {"I": {"count": 1, "at": "0"}}}


def plain_on(kind, day, model):
    return Plain(model, matrices(kind)[day], np.ones(4) if kind in ("contacts", "weighted") else PEOPLE)


@pytest.mark.parametrize("engine", ["markov", "ode"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("then", ["repeat", "hold"])
def test_each_step_takes_its_snapshot(engine, kind, then):
    model = model_on(kind)
    state, course = plain_on(kind, 0, model).start, []
    for t in range(8):
        plain = plain_on(kind, t % 3 if then == "repeat" else min(t, 2), model)
        plain.start = state
        (plain.markov if engine == "markov" else plain.ode)(1)
        course.append(state := plain.states[-1])
    found = run(
        engine,
        model,
        changing(kind, then=then),
        steps=8,
        measure="prevalence",
        by="node",
        sweep={"mu": [0.1, 0.2, 0.9, 0.5]},
    )
    assert found.prevalence[1, 1:].values == pytest.approx(np.swapaxes(course, 1, 2), rel=1e-4, abs=1e-8)


@pytest.mark.parametrize("engine", ["montecarlo", "gillespie"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_case_passes_only_along_the_links_of_its_time(engine, kind):
    chain = [np.eye(4, k=1) * (np.arange(4) == j) for j in (2, 1, 2, 3)]  # 1→2 comes before 0→1, and again after
    model = model_on(kind, 1.0) | {"parameters": {"beta": 1, "mu": 0}}
    found = run(engine, model, changing(kind, chain, None), steps=4, realizations=200, measure="prevalence", by="node")
    reached = found.prevalence.sel(compartment="I").values > 0
    assert reached[:, 1:3].T.tolist() == [[0, 0, 1, 1, 1], [0, 0, 0, 1, 1]] or kind == "commuting"
    assert not reached[:2, 1:].any() and not reached[:4, 3].any() and reached[4, 3]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", KINDS)
def test_one_snapshot_repeated_is_the_static_network(engine, kind):
    keys = {"measure": "hotspots"} if engine == "threshold" else {"steps": 7, "measure": "final_by_node"}
    keys |= {"realizations": 2000} if engine in ("montecarlo", "gillespie") else {}
    keys |= {"strata": strata()} if kind in ("commuting", "diffusion") else {}
    once, static = (
        run(engine, model_on(kind), own, **keys) for own in (changing(kind, DAYS[:1]), patches(matrices(kind)[0]))
    )
    for name in ["critical", "reproduction_number"] if engine == "threshold" else ["final_by_node"]:
        assert_alike(once, static, name)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_the_threshold_is_where_a_period_neither_grows_nor_shrinks(kind, time, monkeypatch):
    model = model_on(kind)
    model |= {"compartments": ["S", "E", "I", "R"], "initial": {}}
    model["transitions"] |= {
        "onset": {"from": "E", "to": "I", "rate": 0.6},
        "infection": {"from": "S", "to": "E", "via": {"I": "beta", "E": "beta / 3"}},
    }
    critical = run("threshold", model, changing(kind), time=time).critical.item()
    product, crowd = np.eye(8), 1 if kind in ("contacts", "weighted") else 1e5
    for day in range(3):
        plain = plain_on(kind, day, model | {"parameters": {"beta": critical / crowd, "mu": 0.2}})
        seeds = [crowd * plain.start + 1e-8 * crowd * np.eye(16)[4 + k].reshape(4, 4) for k in range(8)]
        jacobian = np.array([plain.change(x, time == "continuous")[0][1:3].ravel() / (1e-8 * crowd) for x in seeds]).T
        product = (expm(jacobian) if time == "continuous" else np.eye(8) + jacobian) @ product
    assert abs(np.linalg.eigvals(product)).max() == pytest.approx(1, abs=1e-5)
    if kind == "contacts":
        monkeypatch.setattr("metasim.engines.threshold.periodic._DENSE_UP_TO", 0)
        monkeypatch.setattr("metasim.numerics.certified._DENSE_UP_TO", 0)
        assert run("threshold", model, changing(kind), time=time).critical.item() == pytest.approx(critical, rel=1e-7)


def test_snapshots_that_hold_have_the_threshold_of_the_last():
    held, last = (
        run("threshold", model_on("commuting"), own) for own in (changing("commuting", then="hold"), patches(DAYS[2]))
    )
    assert held.critical.item() == pytest.approx(last.critical.item())


@needs_data
def test_the_hospital_hour_by_hour():
    network = {"dataset": "hospital", "snapshots": {"seconds": 3600, "then": "repeat"}}
    model = sir(recovery={"from": "I", "to": "S", "rate": "mu"}) | {"mixing": {"kind": "contacts"}}
    found = run("threshold", model, network, sweep={"mu": [0.01, 0.1, 0.5]})
    assert found.critical.values == pytest.approx([0.004672004, 0.04280204, 0.19272828], rel=2e-7)


def test_a_run_on_repeated_snapshots_ends_when_the_disease_does():
    for engine in ENGINES[:4]:
        assert run(
            engine, model_on("contacts") | {"parameters": {"beta": 0.3, "mu": 0.7}}, changing("contacts")
        ).settled


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        ({"markov": {"steps": 4}}, "it lasts 4 steps, and there are 3"),
        ({"gillespie": {}}, "outlasts its snapshots"),
        ({"threshold": {}}, "then: repeat"),
        ({"ode": {"steps": 2, "mixing": {"kind": "degree_classes"}}}, "no links that could change"),
    ],
)
def test_bad_snapshots(runs, message):
    assert message in refused(
        {"model": model_on("contacts") | {"initial": {}}, "network": changing("contacts", then=None), "runs": runs}
    )


def pairs(model, graph, **keys):
    return run(
        "threshold", model, graph, mixing={"kind": "contacts"} | keys.pop("mixing", {}), approximation="pairs", **keys
    )


def test_pairs_on_a_ring_a_tree_and_a_regular_graph():
    assert pairs(sir(0.2, 0.2), nx.cycle_graph(200)).reproduction_number.item() == pytest.approx(5 / 9)
    assert pairs(sir(), nx.balanced_tree(3, 4)).reproduction_number.item() == 0
    regular = pairs(sir(0.3, 1), nx.random_regular_graph(5, 300, seed=1), time="continuous")
    assert regular.reproduction_number.item() == pytest.approx(
        4 * 0.3 / 1.3
    ) and regular.critical.item() == pytest.approx(1 / 3)
    stay = {"recovery": {"from": "I", "to": "R", "duration": {"mean": "1 / mu", "shape": 4}}}
    staged = pairs(sir(0.3, 1, **stay), nx.random_regular_graph(5, 300, seed=1), time="continuous")
    assert staged.reproduction_number.item() == pytest.approx(4 * (1 - (1 + 0.3 / 4) ** -4))


@pytest.mark.parametrize("formed", [True, False])
def test_pairs_on_weighted_links_and_unlike_people(formed, monkeypatch):
    monkeypatch.setattr("metasim.engines.threshold.pairs._MOST_ENTRIES", 1e9 * formed)
    graph, z = nx.karate_club_graph(), np.linspace(0.2, 1, 34)
    nx.set_node_attributes(graph, dict(enumerate(z)), "z")
    model = sir(0.1, "0.5 * z") | {"initial": {"R": 0.25}}
    model["transitions"]["infection"]["susceptibility"] = "z"
    links = [*graph.edges, *((j, i) for i, j in graph.edges)]
    escape = np.array([(1 - 0.1 * z[j]) ** graph[i][j]["weight"] for i, j in links])
    chance = 0.75 * (1 - escape) / (1 - escape * np.array([1 - 0.5 * z[i] for i, _ in links]))
    onward = np.array([[b == i and a != j for a, b in links] for i, j in links])
    found = pairs(model, graph, mixing={"weighted": True})
    assert found.reproduction_number.item() == pytest.approx(
        np.linalg.eigvals(chance[:, None] * onward).real.max(), rel=1e-6
    )


def test_outbreaks_begin_at_the_threshold_of_pairs_and_not_of_the_mean_field():
    graph, keys = nx.random_regular_graph(3, 4000, seed=1), {"mixing": {"kind": "contacts"}}
    critical, field = pairs(sir(), graph).critical.item(), run("threshold", sir(), graph, **keys)
    assert "approximation: pairs" in field.attrs["notes"] and 0.7 * critical > 1.5 * field.critical.item()
    sizes = run(
        "montecarlo",
        sir(),
        graph,
        **keys,
        initial={"I": {"count": 4}},
        realizations=40,
        sweep={"beta": [0.7 * critical, 1.5 * critical]},
    )
    assert sizes.final[0, 2] < 0.02 and sizes.final[1, 2] > 0.4


def test_pairs_are_refused_where_they_do_not_hold():
    experiment = {"network": nx.cycle_graph(9), "runs": {"threshold": {"approximation": "pairs"}}}
    assert "no reinfection" in refused(experiment | {"model": "network_sirs", "parameters": {"gamma": 0.1}})
    assert "network of people" in refused(experiment | {"model": "sirs"})
