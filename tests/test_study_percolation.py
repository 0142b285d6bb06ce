"""Rosales Herrera et al.: percolation, closures and the transmission fit."""

import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from reference import normalised, residence
from scipy.integrate import solve_ivp
from support import SAMPLES, needs_data, network, patches, refused, run, summary_of, write

import metasim


def test_puebla_thresholds():
    site = run("percolation", network="puebla", sweep={"q_n": [0.34]}, realizations=1e5)
    bond = run("percolation", network="puebla", sweep={"q_a": [0.61]}, realizations=1e5)
    assert (site.critical, bond.critical) == pytest.approx((0.425, 0.633), abs=0.01)
    assert (site.largest_cluster.item(), bond.largest_cluster.item()) == pytest.approx((0.49, 0.51), abs=0.005)


@pytest.mark.parametrize(("kind", "expected"), [("site", 0.4073), ("bond", 0.5)])
def test_lattice_thresholds(kind, expected):
    """The peak nears the infinite lattice's threshold as side^(−3/4), so two sides give the limit."""
    small, large = (
        run(
            "percolation",
            network={"generator": "square_lattice", "side": side, "periodic": True},
            kind=kind,
            realizations=runs,
        ).critical
        for side, runs in ((32, 20_000), (128, 3000))
    )
    assert large + (large - small) / (4**0.75 - 1) == pytest.approx(expected, abs=0.003)


def enumerated(graph, q_n, q_a):
    first = second = 0.0
    for nodes in itertools.product([0, 1], repeat=len(graph)):
        for links in itertools.product([0, 1], repeat=graph.size()):
            chance = np.prod(
                [1 - q_n if kept else q_n for kept in nodes] + [1 - q_a if kept else q_a for kept in links]
            )
            if chance:
                left = nx.empty_graph(len(graph))
                left.add_edges_from(itertools.compress(graph.edges, links))
                size = max(map(len, nx.connected_components(left.subgraph(np.flatnonzero(nodes)))), default=0) / len(
                    graph
                )
                first, second = first + chance * size, second + chance * size**2
    return first, (second - first**2) / first if first else 0


@pytest.mark.parametrize("sweep", [{"q_n": [0, 0.3, 1]}, {"q_a": [0, 0.6, 1]}, {"q_a": [0.2, 0.7], "q_n": [0, 0.4, 1]}])
def test_exact_enumeration_on_a_disconnected_graph(sweep):
    graph = nx.Graph([(0, 1), (1, 2), (0, 2), (2, 3), (4, 5)])
    result = run("percolation", network=graph, sweep=sweep, realizations=40_000)
    for values in itertools.product(*sweep.values()):
        point = dict(zip(sweep, values, strict=True))
        exact = enumerated(graph, point.get("q_n", 0), point.get("q_a", 0))
        for name, expected in zip(("largest_cluster", "susceptibility"), exact, strict=True):
            assert abs(result[name].sel(point) - expected) <= 5 * result[f"{name}_sem"].sel(point) + 1e-12


def test_a_network_with_no_links():
    result = run("percolation", network=nx.empty_graph(4), sweep={"q_a": [0, 0.5, 1]})
    assert result.largest_cluster.values == pytest.approx(0.25)
    assert result.critical == 0 and (result.susceptibility == 0).all()


def test_critical_curve_lies_near_eq_5():
    result = run(
        "percolation", network="puebla", kind="site_bond", sweep={"q_n": [0, 0.1, 0.2, 0.3, 0.5]}, realizations=20_000
    )
    assert result.critical.dims == ("q_n",)
    nodes, links = result.critical_nodes.item(), result.critical_links.item()
    assert result.critical_formula.sel(q_n=0.3) == pytest.approx(1 - nodes * (1 - links) / (nodes - 0.3 * links))
    assert result.critical.values == pytest.approx(result.critical_formula.values, abs=0.03)


def test_seaird_against_solve_ivp():
    puebla = network("puebla")
    people, stay, first = (
        puebla.population,
        residence(normalised(puebla.weights.toarray()), 0.2),
        list(puebla.labels).index("21001-1"),
    )

    def slope(t, y):  # eq. 8
        s, e, a, i, _, _ = y.reshape(6, -1)
        beta = 0.325 / (0.6 + 0.1 / 0.265) * np.exp(-max(t - 40, 0) / 17.3)
        new = beta * s * (stay @ (stay.T @ (e + a + 0.2 * i) / (stay.T @ people)))
        return np.concatenate(
            [-new, new - 0.265 * e, 0.1325 * e - 0.1 * a, 0.1325 * e - 0.1 * i, 0.1 * a + 0.098 * i, 0.002 * i]
        )

    start = np.zeros((6, len(people)))
    start[0], start[0, first], start[1, first] = people, people[first] - 10, 10
    exact = solve_ivp(slope, (0, 120), start.ravel(), t_eval=np.arange(121), rtol=1e-10, atol=1e-10, max_step=1).y
    exact = exact.reshape(6, -1, 121).sum(axis=1).T / people.sum()
    result = run(
        "ode",
        "seaird",
        "puebla",
        parameters={"t0": 40},
        initial={"E": {"count": 10, "at": "21001-1"}},
        steps=120,
        measure=["trajectory", "peak"],
    )
    assert result.trajectory.values == pytest.approx(exact, rel=1e-4, abs=1e-12)
    assert list(result.peak_time) == list(exact.argmax(axis=0))


def test_seaird_reaches_the_final_size_of_its_r0():
    assert 1 - run("ode", "seaird", "puebla").final.sel(compartment="S") == pytest.approx(0.955, abs=5e-4)
    assert run("threshold", "seaird", "puebla", time="continuous").reproduction_number == pytest.approx(3.25)


@pytest.mark.parametrize("engine", ["markov", "montecarlo", "ode"])
@pytest.mark.parametrize("closed", ["nodes", "links"])
def test_closing_everything_keeps_the_disease_in_its_patch(engine, closed):
    keys = {
        "closures": {closed: "q"},
        "sweep": {"q": [0, 1]},
        "initial": {"E": {"count": 20, "at": "0"}},
        "realizations": 3,
    }
    result = run(engine, "seaird", patches(people=[4000, 2500, 1000, 6000]), measure="final_by_node", **keys)
    escaped = result.final_by_node.sel(compartment="S")
    assert (escaped.sel(q=0) < 0.2).all() and escaped.sel(q=1, node="0") < 0.2
    assert (escaped.sel(q=1, node=["1", "2", "3"]) == 1).all()


@pytest.mark.parametrize("engine", ["markov", "montecarlo"])
def test_closures_cut_the_stated_share_of_contacts(engine):
    keys = {
        "parameters": {"beta": 1},
        "initial": {"I": {"count": 1, "at": "0"}},
        "steps": 1,
        "measure": "flow",
        "realizations": 5,
    }
    result = run(engine, "network_sirs", nx.star_graph(20), closures={"links": "q"}, sweep={"q": [0.25, 0.6]}, **keys)
    assert result.flow.sel(transition="infection").values * 21 == pytest.approx([15, 8])


def test_people_of_a_cut_link_stay_at_home():
    """Closing the hub of a chain is the chain in which its trips are made at home."""
    keys = {"parameters": {"lambda": 0.01, "alpha": 0.5}, "initial": {"I": 0.1}}
    flows, people = np.array([[0, 3.0, 1, 0], [1, 0, 1, 1], [2, 2, 0, 0], [0, 1, 0, 0]]), [40, 90, 30, 50]
    at_home = np.array([[3.0, 0, 1, 0], [0, 1, 0, 0], [2, 0, 2, 0], [0, 0, 0, 1]])
    for engine, name in (("markov", "final"), ("threshold", "critical")):
        closed = run(
            engine, "mobility_sis", patches(flows, people), closures={"nodes": 0.25, "order": "degree"}, **keys
        )
        assert closed.closed_node[0] == "1"
        assert closed[name].values == pytest.approx(
            run(engine, "mobility_sis", patches(at_home, people), **keys)[name].values, rel=1e-7
        )


@pytest.mark.parametrize("order", ["degree", "betweenness", "hotspots"])
@pytest.mark.parametrize("axis", ["q_n", "q_a"])
def test_ordered_percolation_is_that_of_its_list(order, axis):
    graph = nx.relabel_nodes(nx.barabasi_albert_graph(50, 2, seed=2), str)
    result = run("percolation", network=graph, closures={"order": order}, sweep={axis: [0.25]})
    if order == "betweenness":
        centrality = nx.betweenness_centrality(graph)
        assert result.closed_node[0] == max(centrality, key=centrality.get)
    if axis == "q_n":
        graph.remove_nodes_from(result.closed_node.values[:13])
    else:
        graph.remove_edges_from(result.closed_link.values[:24].tolist())
    assert result.largest_cluster.item() == pytest.approx(max(map(len, nx.connected_components(graph))) / 50)


@needs_data
def test_spain_italy_and_mexico_fits():
    countries = {
        "Spain": {"t0": 55, "days": 90, "population": 47e6},
        "Italy": {"t0": "2020-03-09", "days": 90, "population": 60e6},
        "Mexico": {"t0": 63, "days": 200, "subtract_recovered": False},
    }
    result = run("fit", cases="jhu", countries=countries)
    assert result.beta0.values == pytest.approx([0.253, 0.226, 0.150], abs=5e-4)
    assert result.tau.values == pytest.approx([17.3, 19.4, 54.1], abs=0.05)
    assert result.tau_sem.values[:2] == pytest.approx([0.7, 0.6], abs=0.1)
    assert "Spain: the count of confirmed falls on 2020-04-24" in result.attrs["notes"]
    assert "Spain: the count of recovered freezes on 2020-05-18 to" in result.attrs["notes"]


WINDOW = {"sample": {"t0": "2020-03-11", "days": 35}}


def test_fit_recovers_the_sample_and_reports_faults():
    result = run("fit", cases=str(SAMPLES / "cases.csv"), countries=WINDOW)
    assert (result.beta0.item(), result.tau.item()) == pytest.approx((0.3, 15), rel=0.02)
    lines = (SAMPLES / "cases.csv").read_text().splitlines()
    lines[20] = "2020-03-20,5,0,0"
    del lines[25:28]
    notes = run("fit", cases=write("faulty.csv", "\n".join(lines)), countries=WINDOW).attrs["notes"]
    assert "skips 2020-03-25 to 2020-03-27" in notes and "confirmed falls on 2020-03-20" in notes
    assert "do not lie within" in refused(
        {"runs": {"fit": {"cases": "faulty.csv", "countries": {"x": {"t0": 40, "days": 30}}}}}
    )


@pytest.mark.parametrize("growth", [0, 0.004])
def test_a_fit_with_no_decay_gives_no_number(growth):
    Path("rising.csv").write_text(
        "date,cases\n" + "".join(f"2020-03-{d:02},{round(100 * np.exp(growth * d * d))}\n" for d in range(1, 31))
    )
    result = metasim.run(
        {"runs": {"fit": {"cases": "rising.csv", "countries": {"x": {"t0": 2, "days": 25}}}}}, "rising.h5"
    )
    assert result["fit"].tau.isnull() and result["fit"].converged == 0
    assert "DID NOT CONVERGE" in summary_of("rising.h5")
