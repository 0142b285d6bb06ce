"""The exact jump process, against the master equation, EoN and the ODE."""

import networkx as nx
import numpy as np
import pytest
from outbreaks import DOSES, sir, strata
from random_outbreaks import DrawnOutbreak
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.stats import chi2, gamma
from support import bits, cli, compute, patches, refusal, refused, run, write
from test_random_models import seeds_in, solve

RUNS = 20_000


def master_equation(plain, days):
    """The chance of each state, from the rates that the plain ODE gives each transition and move there."""
    shape, cells = plain.start.shape, list(np.ndindex(plain.shape))

    def jumps(x, t):
        every, found = plain.transitions, []
        for spec in every:
            sources, targets = plain._parts(spec)
            for source in sources:
                plain.transitions, plain.shown = [spec | {"from": plain.names[source]}], [True]
                if "count" in spec:  # its rate is shared among all its sources
                    plain.transitions = [spec]
                rates = plain.change(x, True, t, dt=1e-9)[1][0] * (
                    x[source] / np.maximum(x[sources].sum(axis=0), 1) if "count" in spec else 1
                )
                found += [
                    ((source, *cell), (plain.names.index(c), *cell), rates[cell] * share)
                    for cell in cells
                    for c, share in targets.items()
                ]
        plain.transitions = every
        if plain.kind == "diffusion":
            scope = plain._scope(t, plain._shares(x), plain._shares(x))
            links, mobility = (
                plain._links(scope, x[plain.infected].sum(axis=(0, 1))),
                plain._each(plain.mixing["mobility"], scope, plain.shape),
            )
            found += [
                (at, (*at[:2], j), x[at] * mobility[at] * links[at[2], j])
                for at in np.ndindex(shape)
                for j in range(shape[2])
            ]
        return found

    def moved(x, old, new):
        x = x.copy()
        x[old] -= 1
        x[new] += 1
        return x

    states, number = [plain.start], {plain.start.tobytes(): 0}
    for x in states:
        for old, new, rate in jumps(x, 0.1):
            if rate > 0 and number.setdefault((y := moved(x, old, new)).tobytes(), len(states)) == len(states):
                states.append(y)

    def generator(t):
        entries = [
            (number[moved(x, a, b).tobytes()], k, rate)
            for k, x in enumerate(states)
            for a, b, rate in jumps(x, t)
            if rate > 0
        ]
        rows, columns, rates = zip(*entries, strict=True)
        matrix = sparse.csr_array((rates, (rows, columns)), (len(states),) * 2)
        return matrix - sparse.diags_array(matrix.sum(axis=0))

    # Every rate here is a + b·sin(2t), so two generators give all.
    level, crest = generator(0.0), generator(np.pi / 4)
    chances = solve_ivp(
        lambda t, p: level @ p + np.sin(2 * t) * ((crest - level) @ p),
        (0, days),
        np.eye(len(states))[0],
        rtol=1e-8,
        atol=1e-12,
    )
    return np.array(states), chances.y[:, -1]


def assert_same_distribution(drawn, states, chances):
    """Both as arrays with a state in each row. Rare states are pooled."""
    distinct, which = np.unique(np.vstack([states, drawn]), axis=0, return_inverse=True)
    expected = len(drawn) * np.bincount(which.ravel()[: len(states)], chances, len(distinct))
    counted = np.bincount(which.ravel()[len(states) :], minlength=len(distinct))
    assert not counted[expected == 0].any()
    common = expected >= 10
    expected, counted = (np.append(own[common], own[~common].sum()) for own in (expected, counted))
    assert (
        common.sum() > 4 and chi2.sf(((counted - expected) ** 2 / np.maximum(expected, 1)).sum(), common.sum()) > 1e-4
    )


VARIANTS = {
    "constant": {},
    "seasons": {"beta": "0.8 * (1 + 0.9 * sin(2 * t))"},
    "fear": {"beta": "2 * (1 - share(I))", "mu": "where(share(I) > 0.4, 1.5, 0.3) * z"},
    "doses": {},
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("kind", ["contacts", "weighted", "commuting", "density", "diffusion", "ages"])
def test_tiny_networks_follow_the_master_equation(kind, variant):
    from reference_outbreaks import Outbreak

    flows, z = np.array([[1.0, 3, 0], [0, 1, 1], [2, 0.5, 0]]), np.array([0.5, 1.0, 2.0])
    model, people, keys, twin = sir(0.8, 0.5), np.array([[2.0, 1, 1]]), {}, {}
    model["transitions"]["infection"] |= {"susceptibility": "z"} if variant == "fear" else {}
    model["transitions"] |= {"doses": {"from": ["S", "R"], "to": "R", "count": 0.7}} if variant == "doses" else {}
    model["mixing"] = {"kind": "commuting", "mobility": {"S": 0.7, "I": "0.2 * z", "R": 0.4}}
    if kind in ("contacts", "weighted"):
        flows, z = np.array([[0, 2, 0, 1], [2, 0, 0.5, 0], [1, 0.5, 0, 3], [0, 0, 3, 0]]), np.append(z, 1.5)
        people, model["mixing"] = np.ones((1, 4)), {"kind": "contacts", "weighted": kind == "weighted"}
    elif kind in ("diffusion", "ages"):
        flows, z, people = flows[:2, :2] + 1, z[:2], np.array([[2.0, 1]] if kind == "diffusion" else [[1.0, 1], [1, 1]])
    model["mixing"] |= {"density": {"scaling": "density", "avoidance": 1}, "diffusion": {"kind": "diffusion"}}.get(
        kind, {}
    )
    model["initial"] = {"I": {"count": 1, "at": "0"} | ({"age": "old"} if kind == "ages" else {})}
    if kind == "ages":
        contacts = np.array([[1, 2.0], [0.3, 0.7]])
        keys["strata"] = {"age": {"groups": {"young": 0.5, "old": 0.5}, "contacts": contacts.tolist()}}
        twin = {"contacts": [(contacts, 1.0)], "groups": {"young": 0, "old": 1}}
    by = ["node", *["age"] * (kind == "ages")]
    drawn = compute(
        "gillespie",
        model,
        patches(flows, people.sum(axis=0), z=z),
        parameters=VARIANTS[variant],
        steps=2,
        realizations=RUNS,
        measure="prevalence",
        by=by,
        keep_realizations=True,
        **keys,
    )
    written = str(model | {"parameters": {}})
    for name, value in (model["parameters"] | VARIANTS[variant]).items():
        written = written.replace(f"'{name}'}}", f"'{value}'}}").replace(f": '{name}',", f": '{value}',")
    plain = Outbreak(
        eval(written),
        1.0 * (flows > 0) if kind == "contacts" else flows,
        people,
        columns={"z": z, "group": 0},
        infected=["I"],
        **twin,
    )
    states, chances = master_equation(plain, 2)
    assert_same_distribution(
        drawn["prevalence_each"][0, -1].T.reshape(RUNS, -1), states.reshape(len(states), -1), chances
    )


@pytest.mark.parametrize("seed", seeds_in("0,3,4,5,8,9,13,14,18,19,23,24"))
def test_the_mean_tends_to_the_ode_as_populations_grow(seed):
    drawn = DrawnOutbreak(seed)
    drawn.keys.pop("closures", None)
    mixing = drawn.model["mixing"]
    mixing.pop("avoidance", None)
    scale = 20_000 // drawn.people.sum()
    for _, attributes in drawn.network.nodes(data=True) if drawn.network else ():
        attributes |= {
            name: scale * value for name, value in attributes.items() if name.startswith(("n_", "population"))
        }
    mixing |= {"population": scale * mixing["population"]} if "population" in mixing else {}
    for spec in drawn.model["transitions"].values():
        spec |= {"count": f"{scale} * {spec['count']}"} if "count" in spec else {}
        spec |= (
            {"via": {c: f"{w} / {scale}" for c, w in spec["via"].items()}}
            if "via" in spec and mixing["scaling"] == "density"
            else {}
        )
    drawn.model["initial"] = {"I": 0.1}
    keys = {"steps": 6, "measure": "trajectory"}
    exact, limit = solve(drawn, "gillespie", realizations=12, **keys), solve(drawn, "ode", sweep={}, **keys)
    assert (abs(exact["trajectory"] - limit["trajectory"]) <= 5 * exact["trajectory_sem"] + 1e-3).all()


def test_exact_sir_on_a_random_graph():
    graph, first = nx.gnm_random_graph(10_000, 50_000, seed=1), {"I": {"count": 1, "at": list(range(100))}}
    stay = {"recovery": {"from": "I", "to": "R", "duration": {"mean": "1 / mu", "shape": 4}}}
    for more, size, error in (({}, 8659, 3), (stay, 8960, 10)):
        found = compute(
            "gillespie", sir(0.3, 1, **more), graph, mixing={"kind": "contacts"}, initial=first, realizations=300
        )
        assert abs(1e4 * found["final"][0, 2] - size) < 4 * np.hypot(error, 1e4 * found["final_sem"][0, 2])


@pytest.mark.parametrize("shape", [None, 0.6, 2.5])
def test_final_sizes_match_eon(shape):
    from scipy.stats import ks_2samp

    eon, graph, rng = pytest.importorskip("EoN"), nx.barabasi_albert_graph(150, 2, seed=2), np.random.default_rng(1)
    more = {"recovery": {"from": "I", "to": "R", "duration": {"mean": "1 / mu", "shape": shape}}} if shape else {}
    ours = compute(
        "gillespie",
        sir(0.6, 1, **more),
        graph,
        mixing={"kind": "contacts"},
        initial={"I": {"count": 1, "at": "7"}},
        realizations=5000,
        keep_realizations=True,
    )
    times = {
        "trans_time_fxn": lambda *_: rng.exponential(1 / 0.6),
        "rec_time_fxn": lambda *_: rng.gamma(shape or 1, 1 / (shape or 1)),
    }
    theirs = [eon.fast_nonMarkov_SIR(graph, initial_infecteds=[7], **times)[3][-1] for _ in range(1200)]
    assert ks_2samp((150 * ours["final_each"][0, 2]).round(), theirs).pvalue > 1e-3


@pytest.mark.parametrize("shape", [0.4, 3.7])
def test_a_stay_of_any_shape_competes_with_other_exits(shape):
    more = {
        "recovery": {"from": "I", "to": "R", "duration": {"mean": "1 / mu", "shape": shape}},
        "back": {"from": "I", "to": "S", "rate": 0.1},
    }
    found = run(
        "gillespie",
        sir(0, **more),
        nx.path_graph(500),
        mixing={"kind": "contacts"},
        initial={"I": 1},
        steps=12,
        realizations=200,
        measure="trajectory",
    )
    ill = gamma.sf(np.arange(13), shape, scale=5 / shape) * np.exp(-0.1 * np.arange(13))
    assert (abs(found.trajectory[:, 1] - ill) <= 4.5 * found.trajectory_sem[:, 1] + 1e-12).all()


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("where(2.2 <= t < 2.201, 700, 0)", 0.7),
        ("40 * exp(-((t - 1.5) / 0.01) ** 2)", 0.4 * np.pi**0.5),
        ("0.2 / sqrt(3.001 - t)", 0.4 * (3.001**0.5 - 0.001**0.5)),
    ],
)
def test_no_pulse_is_missed(rate, hazard):
    found = run("gillespie", sir(0, rate), mixing={"population": 1000}, initial={"I": 1}, steps=3, realizations=100)
    assert abs(found.final[1] - np.exp(-hazard)) < 4.5 * found.final_sem[1]


def test_previous_is_the_share_exactly_one_day_earlier():
    """With more events a day than it first has room for."""
    keys = {"mixing": {"population": 200_000}, "initial": {"I": 0.9}, "steps": 4, "measure": "trajectory"}
    exact, limit = (
        run("gillespie", sir(0, "0.8 * previous(I)"), realizations=4, **keys),
        run("ode", sir(0, "0.8 * previous(I)"), **keys),
    )
    assert exact.trajectory.values == pytest.approx(limit.trajectory.values, abs=2.5e-3)


@pytest.mark.parametrize("kind", ["contacts", "commuting"])
def test_a_count_is_a_rate_that_serves_the_oldest_first(kind):
    network = nx.path_graph(1000) if kind == "contacts" else patches(people=[400, 200, 100, 300])
    keys = {
        "mixing": {"kind": kind} | ({"mobility": 0.5} if kind == "commuting" else {}),
        "strata": strata(),
        "initial": {},
    }
    keys |= {"steps": 8, "measure": "incidence", "by": "age", "realizations": 300, "keep_realizations": True}
    each = run("gillespie", sir(0, vaccination=DOSES), network, parameters={"doses": 130}, **keys).incidence_each
    young, adult, old = each.sel(transition="vaccination").cumsum("time").transpose("age", ...).values
    assert not young.any() and (old[adult > 0] == 300).all() and (adult[-1] == 500).all()
    assert abs((adult + old)[4].mean() - 520) < 4.5 * (520 / 300) ** 0.5 and 0.6 < (adult + old)[4].var() / 520 < 1.4


def test_it_settles_and_has_monte_carlos_measures():
    model, measures = (
        sir(waning={"from": "R", "to": "S", "rate": 0.2}),
        ["final", "persistence", "peak", "arrival_time", "invaded"],
    )
    found = run(
        "gillespie",
        model,
        patches(people=[900] * 4),
        mixing={"kind": "commuting", "mobility": 0.3},
        initial={"I": {"count": 30, "at": "0"}},
        measure=measures,
        realizations=4,
    )
    assert (
        found.settled
        and found.persistence == found.invaded == 1
        and found.arrival_time[0] == 0
        and (found.arrival_time[1:] >= 1).all()
    )
    assert found.final.values == pytest.approx([0.4, 0.3, 0.3], abs=0.02)


def test_an_unbounded_rate_is_an_error():
    assert "no bound" in refusal(run, "gillespie", sir(0, "0.001 / abs(2.3 - t)"), mixing={"population": 100}, steps=5)
    assert "must be finite" in refusal(
        run, "gillespie", sir(0.5, "0.31 - 2 * share(R)"), mixing={"population": 100}, steps=50
    )


def test_check_counts_the_events_and_points_to_monte_carlo():
    def checked(population):
        return cli(
            "check", write("a.yaml", {"model": sir(), "mixing": {"population": population}, "runs": {"gillespie": {}}})
        )

    assert (
        "about 2e+03 events" in checked(1000)
        and "`montecarlo`" not in checked(1000)
        and "`montecarlo`" in checked(10**8)
    )
    assert "use `montecarlo`" in refused({"model": sir(), "mixing": {"population": 10**12}, "runs": {"gillespie": {}}})
    assert "give this run another" in refused(
        {"model": sir(), "network": "cali", "mixing": {"kind": "degree_classes"}, "runs": {"gillespie": {}}}
    )


def test_the_bits_are_the_same_from_shards():
    network = {"generator": "erdos_renyi", "nodes": 3000, "mean_degree": 6}
    write(
        "a.yaml",
        {
            "model": sir(0.1),
            "network": network,
            "mixing": {"kind": "contacts"},
            "runs": {"gillespie": {"realizations": 600}},
        },
    )
    cli("run", "a.yaml", "--no-plots", "-o", "whole.h5", "--jobs", "1")
    assert "of 1 " not in "".join(cli("run", "a.yaml", "--shard", shard) for shard in ("0/2", "1/2"))
    cli("merge", "a.yaml", "--no-plots")
    assert bits("whole.h5") == bits("results/a.h5")
