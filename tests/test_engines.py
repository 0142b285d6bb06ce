"""Every engine and mixing against a plain implementation, on a model that is nobody's study."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Plain, two_classes
from scipy.integrate import quad
from scipy.stats import ks_2samp
from support import FLOWS, PEOPLE, assert_same_mean, patches, refusal, run, span, without

from metasim.engines.deterministic import engine as deterministic

CONTACTS = nx.to_numpy_array(nx.gnm_random_graph(20, 45, seed=3, directed=True))
MIXINGS = [
    ("commuting", "frequency"), ("commuting", "density"), ("diffusion", "frequency"), ("diffusion", "density"),
    ("well_mixed", "frequency"), ("well_mixed", "density"), ("contacts", "plain"), ("contacts", "weighted"),
]  # fmt: skip


def case(kind, variant):
    """The model, its network for metasim, and its plain twin."""
    model = two_classes(kind, variant, 0.02 if variant == "density" else 0.5)
    if kind == "contacts":
        model["mixing"]["weighted"] = variant == "weighted"
        links = CONTACTS * (np.arange(20) % 3 + 0.5 if variant == "weighted" else 1)
        return model, nx.from_numpy_array(links, create_using=nx.DiGraph), Plain(model, links, np.ones(20))
    if kind == "well_mixed":
        model["mixing"]["population"] = 50
        return model, None, Plain(model, np.ones((1, 1)), np.array([50.0]))
    return model, patches(), Plain(model, FLOWS, PEOPLE)


@pytest.mark.parametrize(("kind", "variant"), MIXINGS)
def test_markov(kind, variant):
    model, network, plain = case(kind, variant)
    result = run("markov", model, network, steps=21, measure=["trajectory", "flow", "flow_trajectory", "peak"])
    course, flows = plain.markov(21)
    assert result.trajectory.values == pytest.approx(course, abs=1e-12)
    assert result.flow.values == pytest.approx(flows, abs=1e-12)
    assert result.flow_trajectory.sum("time").values == pytest.approx(flows, abs=1e-12)
    assert result.peak.values == pytest.approx(course.max(axis=0)) and list(result.peak_time) == list(
        course.argmax(axis=0)
    )
    assert run("markov", model, network).final.values == pytest.approx(plain.markov(1500)[0][-1], abs=1e-7)


@pytest.mark.parametrize(("kind", "variant"), MIXINGS)
def test_ode(kind, variant):
    model, network, plain = case(kind, variant)
    assert run("ode", model, network, steps=30, measure="trajectory").trajectory.values == pytest.approx(
        plain.ode(30), rel=1e-4
    )


@pytest.mark.parametrize(
    ("kind", "variant"), [*MIXINGS, ("commuting", "only the infectious placed"), ("contacts", "rare")]
)
def test_monte_carlo_against_agents(kind, variant):
    model, network, plain = case(kind, {"only the infectious placed": "density", "rare": "plain"}.get(variant, variant))
    if variant == "only the infectious placed":
        del model["transitions"]["warning"]
        plain = Plain(model, FLOWS, PEOPLE)
    if variant == "rare":
        model = two_classes(kind, beta=0.15)
        plain = Plain(model, CONTACTS, np.ones(20))
    result = run("montecarlo", model, network, steps=8, realizations=20_000, measure=["final", "flow"])
    finals, flows = plain.agents(8, 8000, np.random.default_rng(1))
    assert_same_mean(result, "final", finals)
    assert_same_mean(result, "flow", flows)
    assert result.final_sem.values * np.sqrt(20_000) == pytest.approx(finals.std(axis=0), rel=0.06)


def test_sir_on_contacts_agrees_with_eon_in_distribution():
    eon = pytest.importorskip("EoN")
    graph, rng = nx.barabasi_albert_graph(200, 2, seed=1), np.random.default_rng(1)
    for beta in (0.2, 0.45):
        keys = {"parameters": {"beta": beta, "mu": 1}, "initial": {"I": {"count": 1, "at": "5"}}}
        result = run("montecarlo", "network_sirs", graph, realizations=1001, quantiles=np.linspace(0, 1, 1001), **keys)
        theirs = [eon.basic_discrete_SIR(graph, beta, initial_infecteds=[5], rng=rng)[3][-1] for _ in range(1000)]
        assert ks_2samp((result.final_quantile.sel(compartment="R").values * 200).round(), theirs).pvalue > 1e-3


def test_diffusion_agrees_with_numpy_in_distribution():
    rng, people, moves = (
        np.random.default_rng(1),
        np.array([400, 250, 100, 600]),
        Plain(two_classes("diffusion"), FLOWS, PEOPLE).links,
    )
    x = np.zeros((1000, 3, 4), np.int64)
    x[:, 0], x[:, 0, 0], x[:, 1, 0] = people, 397, 3
    for _ in range(40):
        risk = 1 - (1 - 2 / 3 / np.maximum(x.sum(axis=1), 1)) ** x[:, 1]
        moved = rng.binomial(x, np.stack([risk, 0 * risk + 1 / 3, 0 * risk + 0.05], axis=1))
        x = rng.multinomial(x - moved + np.roll(moved, 1, axis=1), 0.99 * np.eye(4) + 0.01 * moves).sum(axis=2)
    keys = {"parameters": {"gamma": 0.05, "p": 0.01}, "initial": {"I": {"count": 3, "at": "0"}}, "steps": 40}
    result = run(
        "montecarlo",
        "metapop_sirs",
        patches(people=people),
        realizations=1001,
        quantiles=np.linspace(0, 1, 1001),
        **keys,
    )
    for ours, theirs in zip((result.final_quantile.values * 1350).round(), x.sum(axis=2).T, strict=True):
        assert ks_2samp(ours, theirs).pvalue > 1e-3


@st.composite
def random_models(draw):
    names, chance = ["S", "B", "C", "D", "E"][: draw(st.integers(2, 5))], st.sampled_from([0, 1e-9, 0.1, 0.5, 0.9, 1])
    some = st.lists(st.sampled_from(names), min_size=1, max_size=3, unique=True)
    transitions = {}
    for number in range(draw(st.integers(1, 6))):
        targets = draw(some)
        cause = {"rate": draw(chance)} if draw(st.booleans()) else {"via": {c: draw(chance) for c in draw(some)}}
        transitions[f"t{number}"] = {"from": draw(some), "to": dict.fromkeys(targets, 1 / len(targets)), **cause}
    kind, variant = draw(st.sampled_from(MIXINGS[:4] + MIXINGS[6:7]))
    mixing = {"kind": kind} | (
        {} if kind == "contacts" else {"scaling": variant, "mobility": {c: draw(chance) for c in names}}
    )
    return {"compartments": names, "transitions": transitions, "mixing": mixing, "initial": {names[1]: 0.2}}


@given(random_models())
@settings(max_examples=60)
def test_random_models_keep_their_people(model):
    people = model["mixing"]["kind"] == "contacts"
    network = nx.from_numpy_array(CONTACTS, create_using=nx.DiGraph) if people else patches()
    for engine in ("montecarlo", "ode", "markov"):
        course = run(engine, model, network, steps=12, measure="trajectory").trajectory.values
        assert course.sum(axis=1) == pytest.approx(1, abs=1e-6 if engine == "ode" else 1e-12) and course.min() >= 0
    plain = Plain(model, CONTACTS, np.ones(20)) if people else Plain(model, FLOWS, PEOPLE)
    assert course[:4] == pytest.approx(plain.markov(3)[0], abs=1e-6)


def decay(rate, **more):
    return {
        "compartments": ["A", "B"],
        "transitions": {"leave": {"from": "A", "to": "B", "rate": rate}},
        "initial": {"B": 0.1},
        **more,
    }


def test_expressions_of_time_state_and_node():
    rate = (
        "where(t >= 3, 0.1, 0.02) * (1 + sin(t) * cos(t) / 2) + 0.2 * previous(B) * share(A) + 0.01 * "
        "sqrt(abs(log(size)) ** 1.5 + exp(-t))"
    )
    sizes = np.array([0.5, 1, 2, 3])
    left, before = np.full(4, 0.9), 0.1
    for t in range(10):
        share = left @ PEOPLE / PEOPLE.sum()
        chance = (
            (0.1 if t >= 3 else 0.02) * (1 + np.sin(t) * np.cos(t) / 2)
            + 0.2 * before * share
            + 0.01 * np.sqrt(abs(np.log(sizes)) ** 1.5 + np.exp(-t))
        )
        left, before = left * (1 - chance), 1 - share
    model = decay(rate, mixing={"kind": "commuting", "mobility": 0.5})
    assert run("markov", model, patches(size=sizes), steps=10, measure="final_by_node").final_by_node[
        :, 0
    ].values == pytest.approx(left)
    crowded = run("montecarlo", model, patches(people=PEOPLE * 1e8, size=sizes), steps=10, measure="final_by_node")
    assert crowded.final_by_node[:, 0].values == pytest.approx(left, abs=1e-4)


def test_ode_meets_a_short_pulse_and_looks_one_day_back():
    assert run("ode", decay("where(500 <= t < 502, 0.5, 0)")).final[0] == pytest.approx(0.9 / np.e, rel=1e-4)
    # On the first day previous(A) is A(0), so the second day has a closed form too.
    second = np.exp(-quad(lambda t: 0.5 * 0.9 * np.exp(-0.45 * t), 0, 1)[0])
    result = run("ode", decay("0.5 * previous(A)"), steps=2, measure="trajectory")
    assert result.trajectory[:, 0].values == pytest.approx(
        0.9 * np.array([1, np.exp(-0.45), np.exp(-0.45) * second]), rel=1e-4
    )


@pytest.mark.parametrize("engine", ["markov", "montecarlo", "ode"])
def test_a_later_change_is_waited_for(engine):
    result = run(engine, "sirs", parameters={"gamma": 0.5, "beta": "where(t < 1500, 0.8, 0.4)"})
    after = run("ode" if engine == "ode" else "markov", "sirs", parameters={"gamma": 0.5, "beta": 0.4})
    assert result.final.values == pytest.approx(after.final.values, abs=1e-3) and result.settled == 1


def test_a_value_that_leaves_its_range_on_the_way_is_refused():
    for engine in ("markov", "montecarlo"):
        assert "is 1.2 when t = 2" in refusal(run, engine, decay("0.6 * t"))
    assert "too stiff" in refusal(run, "ode", "sirs", parameters={"beta": 1e7, "mu": 5e6, "gamma": 1e6}, steps=100)


def test_points_that_do_not_settle_are_flagged():
    flip = {
        "compartments": ["A", "B"],
        "transitions": {n: {"from": a, "to": b, "rate": 1} for n, a, b in ("xAB", "yBA")},
        "initial": {"B": 0.1},
    }
    assert run("markov", flip, max_steps=1000).settled == 0
    seasonal = {"gamma": 0.05, "beta": "0.5 + 0.1 * sin(t / 50)"}
    for engine in ("markov", "montecarlo", "ode"):
        assert run(engine, "sirs", parameters=seasonal, max_steps=3000).settled == 0
        assert run(engine, "sirs", max_steps=10).settled == 0


def test_steady_states_at_and_around_the_threshold():
    """One patch of SIS with few contacts has the steady state of μ·ρ = (1 − ρ)·(1 − exp(−β·ρ))."""
    from scipy.optimize import brentq

    sis = {
        "compartments": ["S", "I"],
        "transitions": {
            "infection": {"from": "S", "to": "I", "via": {"I": "0.25 * x"}},
            "recovery": {"from": "I", "to": "S", "rate": 0.25},
        },
    }
    x = [0.9, 0.9999, 1, 1.00001, 1.001, 1.1, 3]
    exact = [
        brentq(lambda r, v=v: (1 - r) * -np.expm1(-0.25 * v * r) / r - 0.25, 1e-12, 1, xtol=1e-15) if v > 1 else 0
        for v in x
    ]
    result = run("markov", sis, sweep={"x": x}, initial={"I": 0.01})
    assert (result.settled == 1).all() and result.final[:, 1].values == pytest.approx(exact, abs=1e-7)
    assert run("markov", sis, parameters={"x": 1.1}, initial={"I": 1e-14}).final[1] == pytest.approx(
        exact[-2], abs=1e-7
    )


@pytest.mark.parametrize("engine", ["markov", "montecarlo", "ode"])
def test_a_trajectory_with_no_steps_runs_to_the_slowest_end(engine):
    keys = {"sweep": {"beta": span(0.1, 0.9, 70)}, "measure": ["final", "flow", "trajectory", "flow_trajectory"]}
    result = run(engine, "sirs", **keys)
    assert result.trajectory.isel(time=-1).values == pytest.approx(result.final.values, abs=1e-12)
    assert result.flow_trajectory.sum("time").values == pytest.approx(result.flow.values, abs=1e-12)


def test_monte_carlo_waits_for_a_small_seed_in_a_large_population():
    keys = {
        "parameters": {"beta": 0.24, "gamma": 0.05},
        "initial": {"I": {"count": 100}},
        "mixing": {"population": 1e10},
    }
    assert run("montecarlo", "sirs", **keys).final.values == pytest.approx(
        run("markov", "sirs", **keys).final.values, abs=5e-5
    )


def test_streams():
    def outcomes(count, seed=0, beta=(0.3,)):
        keys = {"quantiles": np.linspace(0, 1, count), "sweep": {"beta": list(beta)}, "seed": seed}
        return set(
            run("montecarlo", "sirs", realizations=count, **keys)
            .final_quantile.sel(beta=0.3, compartment="R")
            .values.round(9)
        )

    assert len(outcomes(5)) == 5 and outcomes(5) < outcomes(9)
    assert outcomes(5, beta=(0.9, 0.3)) == outcomes(5)
    assert not outcomes(5) & outcomes(5, seed=1)


def test_one_lane_gives_the_bits_of_many(monkeypatch):
    keys = {"sweep": {"beta": [0, 30], "p_d": span(0, 1, 5)}, "measure": ["final", "final_by_node"]}
    wide = run("markov", "mobility_sis", "cali", **keys)
    monkeypatch.setattr(deterministic, "_WIDE_BYTES", 0)
    assert run("markov", "mobility_sis", "cali", **keys).equals(wide)


def test_first_cases():
    keys = {"steps": 0, "measure": "final_by_node", "realizations": 4000}
    for at, expected in (("by_population", PEOPLE / PEOPLE.sum()), ("random", np.full(4, 0.25))):
        result = run("montecarlo", "metapop_sirs", patches(), initial={"I": {"count": 5, "at": at}}, **keys).sel(
            compartment="I"
        )
        assert (abs(result.final_by_node - 5 * expected / PEOPLE) < 4.5 * result.final_by_node_sem).all()
    exact = run("montecarlo", "network_sirs", nx.empty_graph(200), initial={"I": 0.03, "R": {"count": 7}}, steps=0)
    assert exact.final.values * 200 == pytest.approx([187, 6, 7]) and exact.final_sem.max() < 1e-15
    by_column = run(
        "markov",
        "metapop_sirs",
        patches(immune=[0, 0.5, 0.1, 1]),
        initial={"R": "immune"},
        steps=0,
        measure="final_by_node",
    )
    assert by_column.final_by_node.sel(compartment="R").values == pytest.approx([0, 0.5, 0.1, 1])


@pytest.mark.parametrize("engine", ["markov", "ode"])
def test_solving_only_the_first_component_changes_nothing(engine):
    keys = {
        "mixing": {"flows": "random"},
        "parameters": {"r0": "latitude / 6 * (1 - share(I))"},
        "closures": {"nodes": 0.3, "links": "q"},
        "travel_cuts": {"nodes": ["21114-1"], "share": 0.5, "start": 20},
        "sweep": {"q": [0.2, 0.7]},
        "realizations": 100,
        "measure": ["final", "peak", "flow"],
    }
    fast = run(engine, "seaird", "puebla", **keys)
    with without("component"):
        whole = run(engine, "seaird", "puebla", **keys)
    for name in ("final", "peak", "flow"):
        assert fast[name].values == pytest.approx(whole[name].values, rel=1e-7, abs=1e-9)


def test_leaps_do_not_keep_waves_going():
    keys = {"sweep": {"beta": [0.21, 0.3, 0.5, 0.9], "gamma": [0.001, 0.003, 0.02, 0.3]}}
    for model, network in (("sirs", None), ("network_sirs", nx.disjoint_union(nx.path_graph(2), nx.cycle_graph(3)))):
        fast, plain = run("markov", model, network, **keys), run("markov", model, network, steps=100_000, **keys)
        assert (fast.settled == 1).all() and fast.final.values == pytest.approx(plain.final.values, abs=1e-7)
