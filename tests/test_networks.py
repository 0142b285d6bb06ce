"""Generators, data sets and downloads."""

import functools
import hashlib
import http.server
import threading
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from support import DATA, needs_data, network, refusal, run

from metasim.readers import datasets


@pytest.mark.parametrize(
    "spec",
    [
        {"generator": "erdos_renyi", "mean_degree": 3.8},
        {"generator": "scale_free", "mean_degree": 3.88},
        {"generator": "gomez_gardenes_moreno", "mean_degree": 12, "alpha": 0.5},
        {"generator": "scale_free", "exponent": 2.5},
    ],
)
def test_generators_are_simple_and_seeded(spec):
    net = network(spec | {"nodes": 2000, "seed": 1})
    assert not net.weights.diagonal().any() and (net.weights != net.weights.T).nnz == 0
    assert net.degree.mean() == pytest.approx(spec.get("mean_degree", net.degree.mean()))
    assert (
        net.digest
        == network(spec | {"nodes": 2000, "seed": 1}).digest
        != network(spec | {"nodes": 2000, "seed": 2}).digest
    )


def test_degree_distributions():
    def degrees(**spec):
        return network({"nodes": 20_000, **spec}).degree

    assert degrees(generator="erdos_renyi", mean_degree=6).var() == pytest.approx(6, rel=0.05)
    grown = degrees(generator="scale_free", mean_degree=6)
    assert (grown >= 12).mean() == pytest.approx(3 * 4 / (12 * 13), rel=0.1)  # m(m + 1) / k(k + 1)
    assert degrees(generator="gomez_gardenes_moreno", mean_degree=6, alpha=1).var() == pytest.approx(3, rel=0.05)
    drawn, choices = degrees(generator="scale_free", exponent=3), np.arange(2, 142.0)
    assert drawn.max() <= 141 and (drawn == 2).mean() == pytest.approx(2**-3 / (choices**-3).sum(), abs=0.015)
    lattice = network({"generator": "square_lattice", "side": 5})
    assert nx.is_isomorphic(nx.from_scipy_sparse_array(lattice.weights), nx.grid_2d_graph(5, 5))


@pytest.mark.parametrize("exponent", [-1, -0.5, 0.5, 1])
def test_population_rules(exponent):
    net = network(
        {
            "generator": "scale_free",
            "nodes": 100,
            "mean_degree": 4,
            "population": {"rule": "degree", "exponent": exponent, "total": 1e6},
        }
    )
    shares = net.degree.astype(float) ** exponent
    assert net.population.sum() == 1e6 and net.population == pytest.approx(1e6 * shares / shares.sum(), abs=1)


def test_puebla():
    borders, roads = network("puebla"), network("puebla_roads")
    assert (borders.size, len(borders.links[0])) == (226, 571)
    assert abs(len(roads.links[0]) - 571 - 87) < 10 and "modelled" in roads.modelled


@needs_data
@pytest.mark.parametrize(
    ("name", "nodes", "links", "people"),
    [
        ("medellin", 544, 33_476, 4e6), ("madrid", 21, 441, 3_312_310), ("new_york", 62, 1954, 19_498_514),
        ("spain", 2850, 109_982, 46_479_880), ("world_air", 3214, 36_907, 6.8e9),
        ("hospital", 75, 1139, None), ("gallery", 410, 2765, None), ("school", 784, 23_649, None),
    ],
)  # fmt: skip
def test_data_sets(name, nodes, links, people):
    """Each is read by the keys in datasets.yaml, which are those that a user has for the raw files."""
    net = network(name)
    assert (net.size, len(set(net.labels)), net.weights.nnz // (1 if net.directed else 2)) == (nodes, nodes, links)
    assert people is None or net.population.sum() == pytest.approx(people)
    assert net.credit


@needs_data
def test_defects_of_the_raw_files_are_named():
    survey = {"matrix": str(DATA / "medellin/factor_rise.xlsx"), "sheet": "1.Matriz_OD_EXP_Total"}
    assert "line 542: the row label '806' is repeated" in refusal(network, survey)
    routes = {
        "edges": str(DATA / "world_air/routes.dat"),
        "nodes": str(DATA / "world_air/airports.dat"),
        "columns": {"origin": 4, "destination": 6, "id": 1},
    }
    assert "are not in" in refusal(network, routes)
    assert "dropped 892 link(s)" in " ".join(network(routes | {"unknown_nodes": "drop"}).notes)


def test_weights_of_contacts_are_used_or_reported():
    graph = nx.Graph([(0, 1, {"weight": 3})])
    plain, weighted = (run("threshold", "network_sirs", graph, mixing={"weighted": flag}) for flag in (False, True))
    assert plain.critical == pytest.approx(0.2) and "used unweighted" in plain.attrs["notes"]
    assert weighted.critical == pytest.approx(1 - 0.8 ** (1 / 3))


@pytest.fixture
def served(monkeypatch, tmp_path):
    """A data set of one file, on a server of our own."""
    folder = tmp_path / "server/owner/commit"
    folder.mkdir(parents=True)
    (folder / "links.csv").write_text("from,to\na,b\n")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "server")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(datasets, "SERVER", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(datasets, "cache_folder", lambda: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("METASIM_DATA", raising=False)
        files = {"links.csv": hashlib.sha256(b"from,to\na,b\n").hexdigest()}
        yield datasets.Dataset("tiny", "", "", "", origin="owner/commit", files=files), folder / "links.csv"
        server.shutdown()


def test_a_download_is_checked_and_cached(served):
    dataset, published = served
    assert "wrong hash" in refusal(replace(dataset, files={"links.csv": "0" * 64}).fetch, "here")
    assert dataset.local_folder() is None
    folder = dataset.fetch("here")
    published.unlink()
    assert dataset.fetch("here") == folder and (folder / "links.csv").read_text() == "from,to\na,b\n"


def test_a_failed_download_says_what_to_get_and_where(served, monkeypatch):
    dataset, published = served
    published.unlink()
    message = refusal(dataset.fetch, "here")
    assert all(words in message for words in ("owner/commit/links.csv", "cache/data/tiny", "METASIM_DATA"))
    Path("own/tiny").mkdir(parents=True)
    Path("own/tiny/links.csv").write_text("from,to\nother,data\n")
    monkeypatch.setenv("METASIM_DATA", "own")
    assert "its hash differs" in refusal(dataset.fetch, "here")
