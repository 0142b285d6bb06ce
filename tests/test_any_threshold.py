"""Thresholds on awkward networks, with imports, at equilibrium and for invasion; and the orders of closing."""

import networkx as nx
import numpy as np
import pytest
from reference import Plain, normalised, thesis_matrix
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import brentq
from support import FLOWS, PEOPLE, patches, run, without
from test_any_model import model, sir, sis

from metasim.numerics import certified


def controlled(spec, control="beta", **parameters):
    return spec | {"control": control, "parameters": parameters}


@pytest.mark.parametrize(("size", "back"), [(400, 0), (100, 0.1), (1500, 0.01)])
def test_a_river_of_patches(size, back):
    """Its growth rate is that of a symmetric tridiagonal matrix, which has no false eigenvalues."""
    z = np.random.default_rng(size).uniform(0.8, 1, size)
    flows = np.eye(size) + np.eye(size, k=1) + back * np.eye(size, k=-1)
    z[-1], shares = 0.5, normalised(flows)
    spec = controlled(sir("beta * z", 0.2, mixing={"kind": "diffusion", "mobility": 0.3}), beta=0.3)

    def growth(beta):
        across = 0.3 * np.sqrt(np.diag(shares, 1) * np.diag(shares, -1))
        return eigvalsh_tridiagonal(beta * z - 0.2 - 0.3 * (1 - np.diag(shares)), across)[-1]

    result = run("threshold", spec, patches(flows, [1000] * size, z=z), time="continuous")
    assert result.reproduction_number == pytest.approx(0.3 / brentq(growth, 0.1, 1, xtol=1e-14), rel=1e-8)
    assert "certified" not in result.attrs.get("notes", "")


@pytest.mark.parametrize("back", [1e-2, 1e-8])
def test_nearly_one_way_contacts(back):
    chain = nx.from_numpy_array(np.eye(200, k=1) + back * np.eye(200, k=-1), create_using=nx.DiGraph)
    result = run("threshold", "network_sirs", chain, mixing={"weighted": True}, time="continuous")
    assert result.reproduction_number == pytest.approx(np.sqrt(back) * np.cos(np.pi / 201), rel=1e-8)


def test_an_eigenvalue_that_cannot_be_proved_is_called_uncertain(monkeypatch):
    monkeypatch.setattr(certified, "_AFFORDABLE", 0)
    chain = nx.from_numpy_array(np.eye(200, k=1) + 0.01 * np.eye(200, k=-1), create_using=nx.DiGraph)
    assert "uncertain" in run("threshold", "network_sirs", chain, mixing={"weighted": True}, time="continuous").notes


def test_acyclic_contacts_and_a_critical_chance_above_one():
    result = run("threshold", "network_sirs", nx.path_graph(50, nx.DiGraph))
    assert result.reproduction_number == 0 and result.critical == np.inf
    result = run("threshold", "network_sirs", nx.path_graph(2), parameters={"mu": 1}, initial={"R": 0.5})
    assert np.isnan(result.critical) and result.reproduction_number == pytest.approx(0.05)


@pytest.mark.parametrize("separately", [False, True])
def test_imports_make_no_class_infected(separately):
    imports = {"imports": (["S", "V", "R"], "I", "imports")}
    if separately:
        imports = {f"into_{c}": (c, "I", "imports") for c in "SVR"}
    initial, mixing = {"V": 0.5, "I": {"count": 10, "at": "0"}}, {"kind": "commuting", "mobility": 0.1}
    spec = sir("beta", 0.2, initial, mixing, "S V I R", breakthrough=("V", "I", {"I": "0.5 * beta"}), **imports)
    spec, network = controlled(spec, beta=0.5, imports=0), patches([[99, 1], [0, 1]], [1e4, 1e4])
    assert run("threshold", spec, network, parameters={"imports": 0.01}).reproduction_number == pytest.approx(1.875)
    result = run("markov", spec, network, measure=["arrival_time", "persistence"])
    assert result.infected == "I" and list(result.arrival_time) == [0, 18] and result.persistence == 0


def test_tracing_into_a_class_with_imports_does_not_infect_it():
    spec = sir("beta", 0.2, tracing=("I", "R", {"I": 0.1}), imports=(["S", "R"], "I", 1e-3))
    assert run("threshold", controlled(spec, beta=0.5)).reproduction_number == pytest.approx(2.5)


def test_a_latent_class_that_relapses_is_infected():
    spec = model(
        "S L I", {"I": 0.01}, infection=("S", "L", {"I": "beta"}), again=("L", "I", {"I": "0.1 * beta"}),
        onset=("L", "I", 0.01), cure=("I", "S", 0.2), imports=("S", "I", 1e-6),
    )  # fmt: skip
    assert run("threshold", controlled(spec, beta=0.5)).reproduction_number == pytest.approx(2.5)


def test_shares_are_of_people_and_not_of_nodes():
    keys = {"initial": {"I": 1e-9, "R": "0.999 * immune"}, "parameters": {"p": 0, "beta": "0.5 * (1 - share(R))"}}
    result = run("threshold", "metapop_sirs", patches([[0, 1], [1, 0]], [9900, 100], immune=[0, 1]), **keys)
    assert result.reproduction_number == pytest.approx(1.5 * (1 - 0.00999))


def vaccinating(rate="nu"):
    spec = model(
        "S V I R", {"I": 0.001}, vaccination=("S", "V", rate), infection=("S", "I", {"I": 0.5}),
        recovery=("I", "R", 0.1), waning=(["V", "R"], "S", 0.005),
    )  # fmt: skip
    return controlled(spec, "nu", nu=0.03)


@pytest.mark.parametrize("rate", ["nu", "nu * (t >= 20)"])
def test_the_equilibrium_under_vaccination(rate):
    result = run("threshold", vaccinating(rate), at="equilibrium")
    assert result.reproduction_number == pytest.approx(5 * 0.97 / 7, rel=1e-6) and "notes" not in result.attrs
    assert result.critical == pytest.approx(0.02 / 1.025, rel=1e-5)
    continuous = run("threshold", vaccinating(rate), at="equilibrium", time="continuous")
    assert continuous.critical == pytest.approx(0.02, rel=1e-5)


def test_a_disease_free_system_that_never_settles_has_no_threshold():
    result = run("threshold", vaccinating("nu * (1 + cos(t / 50)) / 2"), at="equilibrium")
    assert np.isnan(result.reproduction_number) and "does not settle" in result.notes


@pytest.mark.parametrize("mobility", [0.1, 1e-9])
def test_the_equilibrium_under_migration(mobility):
    mixing = {"kind": "diffusion", "scaling": "density", "mobility": {"S": mobility, "I": 0}}
    spec, star = (
        controlled(sis("beta", 0.2, {"I": 0.01}, mixing), beta=1e-4),
        patches(nx.to_numpy_array(nx.star_graph(9)), [1000] * 10),
    )
    assert run("threshold", spec, star, at="equilibrium").reproduction_number == pytest.approx(2.5)
    at_first = run("threshold", spec, star)
    assert at_first.reproduction_number == pytest.approx(0.5) and "add `at: equilibrium`" in at_first.notes


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize("scaling", ["density", "frequency"])
def test_the_equilibrium_under_both(time, scaling):
    """Against the Jacobian where plain iteration of the disease-free system ends."""
    flows, z, people = FLOWS + np.eye(4, k=-1), np.array([1, 0.2, 3, 0.5]), 1e4 * PEOPLE
    mixing = {"kind": "diffusion", "scaling": scaling, "mobility": {"S": 0.3, "V": 0.05, "I": 0.1, "R": 0.2}}
    spec = sir("beta", 0.2, {"R": 0.2}, mixing, "S V I R", dose=("S", "V", "0.05 * z"), waning=(["V", "R"], "S", 0.1))
    keys = {"at": "equilibrium", "time": time}
    critical = run("threshold", controlled(spec, beta=0.001), patches(flows, people, z=z), **keys).critical.item()
    with without("proportional"):
        assert run(
            "threshold", controlled(spec, beta=0.001), patches(flows, people, z=z), **keys
        ).critical == pytest.approx(critical)
    plain = Plain(controlled(spec, beta=critical), flows, people, columns={"z": z})
    state = plain.start
    for _ in range(3000):
        state = state + plain.change(state, time == "continuous")[0]
    seeds = 1e-3 * np.eye(16)[8:12].reshape(4, 4, 4)
    jacobian = [plain.change(state + seed, time == "continuous")[0][2] / 1e-3 for seed in seeds]
    assert np.linalg.eigvals(jacobian).real.max() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("season", [1, "0.8 + population / 2e6"])
def test_invasion_is_one_at_the_critical_mobility(season):
    """Some of influenza's cases never travel. Among unlike patches, R0 depends on the mobility too."""
    mobility = run("threshold", "influenza", "puebla", parameters={"season": season}).critical_mobility.item()
    there = run("threshold", "influenza", "puebla", parameters={"season": season, "p": mobility})
    assert there.invasion == pytest.approx(1, rel=1e-5)


def test_invasion_under_closures_and_cuts():
    keys = {"model": "metapop_sirs", "network": patches(nx.to_numpy_array(nx.complete_graph(5)), [1000] * 5)}
    whole = run("threshold", **keys).invasion.item()
    assert whole == pytest.approx(1 * (16 - 4) / 16 * 1000 * 0.5 * 0.003)
    closed = run("threshold", **keys, closures={"nodes": 1})
    assert closed.invasion == 0 and closed.critical_mobility == np.inf
    assert run("threshold", **keys, closures={"nodes": 0.2}).invasion == pytest.approx(whole * 2 / 3)
    cut = {"nodes": list(range(5)), "share": 0.4, "within": True}
    assert run("threshold", **keys, travel_cuts=cut).invasion == pytest.approx(0.6 * whole)


def test_hotspots_and_the_orders_of_closing():
    rng = np.random.default_rng(3)
    flows, people = (
        rng.random((9, 9)) * (rng.random((9, 9)) < 0.4) + np.roll(np.eye(9), 1, 1),
        rng.integers(100, 900, 9),
    )
    values, vectors = np.linalg.eig(thesis_matrix(flows, people, 0.5, 0.3))
    risk = abs(vectors[:, values.real.argmax()])
    keys = {"model": "mobility_sis", "network": patches(flows, people), "parameters": {"alpha": 0.3}}
    assert run("threshold", **keys, measure="hotspots").hotspots.values == pytest.approx(risk / risk.sum(), rel=1e-6)

    graph = nx.from_numpy_array((flows + flows.T) * (1 - np.eye(9)) > 0)
    cases, degree, paths = risk * people, np.array([d for _, d in graph.degree]), dict.fromkeys(graph.edges, 0.0)
    through = np.zeros(9)
    for ends in nx.complete_graph(9).edges:
        shortest = list(nx.all_shortest_paths(graph, *ends))
        for path in shortest:
            through[path[1:-1]] += 1 / len(shortest)
            for step in nx.utils.pairwise(path):
                paths[min(step), max(step)] += 1 / len(shortest)
    carried = cases[:, None] * normalised(flows)
    scores = {
        "hotspots": (cases, lambda i, j: carried[i, j] + carried[j, i]),
        "degree": (degree, lambda i, j: degree[i] * degree[j]),
        "betweenness": (through, lambda i, j: paths[i, j]),
    }
    for order, (of_nodes, of_link) in scores.items():
        result = run("markov", **keys, closures={"order": order}, steps=0)
        links = [of_link(*sorted(map(int, ends))) for ends in result.closed_link.values]
        assert len(links) == graph.number_of_edges() and (np.diff(links) <= 1e-9).all() and links[0] > links[-1]
        assert (np.diff(of_nodes[result.closed_node.values.astype(int)]) <= 1e-9).all()
