"""A result holds its inputs, and runs again anywhere."""

import base64
import json
import shutil
import zlib
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import FLOWS, ROOT, SAMPLES, bits, cli, needs_data, patches, refusal, span, write

import metasim
from metasim.results import embedding
from metasim.results.geography import Places, places_of
from metasim.results.stored_experiment import inputs_of

RUNS = {"markov": {"measure": "final_by_node", "steps": 20}}
FROM_FILES = {"model": "mobility_sis", "network": {"edges": "flows.csv", "nodes": "towns.csv"}, "runs": RUNS}


@pytest.fixture
def study():
    shutil.copytree(SAMPLES, "study")
    transitions = {"a": {"from": "S", "to": "I", "via": {"I": "b"}}, "c": {"from": "I", "to": "S", "rate": 0.2}}
    model = {"compartments": ["S", "I"], "parameters": {"b": 0.3}, "initial": {"I": 0.1}, "transitions": transitions}
    write("study/own.yaml", model | {"mixing": {"kind": "commuting", "mobility": 0.4}})
    return write("study/a.yaml", FROM_FILES | {"model": "own.yaml", "sweep": {"b": span(0, 1, 40)}})


def test_a_result_runs_again_without_its_files(study):
    metasim.run(study, "first.h5", quick=True)
    shutil.rmtree("study")
    assert "QUICK PREVIEW" in cli("run", "first.h5", "-o", "second.h5", "--no-plots")
    metasim.run("second.h5")
    assert bits("first.h5") == bits("second.h5") == bits("results/second_again.h5")
    assert "name another file" in refusal(metasim.run, "first.h5", "first.h5")
    write("flows.csv", (SAMPLES / "flows.csv").read_text().replace("8400.5", "1"))
    cli("run", "first.h5", "-o", "third.h5", "--no-plots", "--set", "network.edges=flows.csv")
    assert bits("third.h5") != bits("first.h5")


@pytest.mark.parametrize(
    "network",
    [
        patches(),
        {"matrix": FLOWS, "population": {"total": 500}},
        {"edges": pd.read_csv(SAMPLES / "flows.csv", dtype=str, keep_default_na=False), "population": {"total": 500}},
    ],
    ids=["graph", "array", "table"],
)
def test_python_objects_are_stored_too(network):
    first = metasim.run(FROM_FILES | {"network": network}, "first.h5")
    assert metasim.run("first.h5").attrs["networks"] == first.attrs["networks"]
    assert bits("first.h5") == bits("results/first_again.h5")


def test_a_large_input_is_named_and_looked_for(study, monkeypatch, capsys):
    monkeypatch.setattr(embedding, "MOST_FILE_BYTES", Path("study/towns.csv").stat().st_size - 1)
    assert "towns.csv" in metasim.run(study, "first.h5").attrs["inputs_left_out"]
    metasim.run("first.h5", "second.h5")
    assert bits("first.h5") == bits("second.h5") and "not the one" not in capsys.readouterr().err
    write("study/towns.csv", (SAMPLES / "towns.csv").read_text(encoding="utf-8").replace("120000", "130000"))
    metasim.run("first.h5", "third.h5")
    assert "not the one" in capsys.readouterr().err
    shutil.rmtree("study")
    assert "there is no file 'towns.csv'" in refusal(metasim.run, "first.h5", "fourth.h5")


def test_stored_names_are_never_written(study):
    metasim.run(study, "first.h5")
    with h5py.File("first.h5", "r+") as file:
        inputs = json.loads(file.attrs["inputs"]) | {"stray.txt": base64.b64encode(zlib.compress(b"x")).decode()}
        inputs["study/../up.csv"] = inputs.pop("flows.csv")
        file.attrs["inputs"] = json.dumps(inputs)
        file.attrs["experiment"] = file.attrs["experiment"].replace("flows.csv", "study/../up.csv")
    before = set(Path().rglob("*"))
    metasim.run("first.h5", "second.h5")
    assert set(Path().rglob("*")) - before == {Path("second.h5")}


@pytest.mark.parametrize("version", [1, 2])
def test_every_format_runs_again(version):
    stored = metasim.load(path := ROOT / f"tests/fixtures/version_{version}.h5")
    again = metasim.run(path, "again.h5")
    np.testing.assert_allclose(again["markov"].final, stored["markov"].final, atol=1e-6)


def test_format_2_opens_whole():
    result = metasim.load(ROOT / "tests/fixtures/version_2.h5")
    each = result["montecarlo"].prevalence_each
    assert each.dims == ("scenario", "time", "region", "age", "compartment", "realization")
    assert (each.sum(["region", "age", "compartment"]) == 596_000).all() and str(each.date.values[0])[
        :10
    ] == "2025-01-06"
    (places,) = places_of(result.attrs).values()
    assert places.words["T01"] == "Port Alder" and places.groups["region"][-1] == "hills"
    assert [len(rings) for rings in places.shapes[:2]] == [2, 0]
    assert inputs_of(result.attrs)["../../data/tutorial/towns.csv"].startswith(b"id,name,population")


def test_places_are_stored_and_a_large_network_stores_none(monkeypatch):
    graph = patches(latitude=[1, 2, 3, 4], longitude=[5, 6, 7, 8], name=list("wxyz"))
    (places,) = places_of(metasim.run(FROM_FILES | {"network": graph}).attrs).values()
    assert places.points.tolist() == [[5, 1], [6, 2], [7, 3], [8, 4]]
    assert places.names == list("wxyz") and places.population.tolist() == [40, 25, 10, 60]
    monkeypatch.setattr(embedding, "MOST_PLACES", 3)
    assert "geography" not in metasim.run(FROM_FILES | {"network": graph}).attrs
    assert "geography" not in metasim.run({"model": "network_sirs", "network": nx.path_graph(2), "runs": RUNS}).attrs


@needs_data
def test_a_data_sets_shapes_are_stored_where_there_is_something_to_map():
    for measure, shapes in (("final", 0), ("final_by_node", 21)):
        runs = {"markov": {"measure": measure, "steps": 2}}
        (places,) = places_of(metasim.run(FROM_FILES | {"network": "madrid", "runs": runs}).attrs).values()
        assert len(places.shapes or ()) == shapes and places.population.sum() == 3_312_310


def test_shapes_keep_their_form_and_their_holes():
    turns = np.linspace(0, 2 * np.pi, 100_000)
    circle = np.c_[np.cos(turns), np.sin(turns)]
    rings = embedding._rings([[circle[::-1] + 30, circle / 2 + 30]])
    (kept,) = Places.from_data(json.loads(json.dumps(Places(["a"], shapes=[rings]).as_data()))).shapes
    areas = [(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 for x, y in (ring.T for ring in kept)]
    assert areas == pytest.approx([np.pi, -np.pi / 4], rel=1e-3) and len(kept[0]) < 40_000
