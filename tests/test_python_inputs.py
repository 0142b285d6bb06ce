"""DataFrames and arrays in place of files, and knowing which files were read."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import sparse
from support import FLOWS, SAMPLES, links_of, needs_data, network, refusal, write

from metasim.execution.plan import make_plan
from metasim.readers.tracking import recording, redirecting

EDGES = pd.DataFrame({"origin": ["01", "NA", "#3"], "destination": ["NA", "#3", "01"], "weight": [1.234, 1 / 3, 1e-20]})
NODES = pd.DataFrame({"population": [10, 20, 30], "risk": [0.1, np.nan, 0.3]}, index=["NA", "01", "#3"])
LINKS = {(origin, destination): weight for origin, destination, weight in EDGES.values}


def plan(net):
    return make_plan({"model": "mobility_sis", "network": net, "runs": {"threshold": {}}})


def test_dataframes_keep_their_labels_and_every_digit():
    for nodes in (NODES, NODES.rename_axis("code"), NODES.reset_index(names="id").iloc[[0, 1, 2]], [{"file": NODES}]):
        net = network({"edges": EDGES, "nodes": nodes, "decimal": ","})
        assert links_of(net) == LINKS and net.labels.tolist() == ["NA", "01", "#3"]
        assert np.array_equal(net.columns["risk"], NODES.risk, equal_nan=True) and list(net.columns) == ["risk"]
    for edges in (EDGES, EDGES.set_index(["origin", "destination"]).weight, pd.DataFrame(EDGES.values)):
        assert links_of(network(edges)) == LINKS
    assert len(links_of(network({"edges": {"file": EDGES, "where": "weight > 1"}}))) == 1
    assert network(pd.DataFrame({"from": [1.0], "to": [2]})).labels.tolist() == ["1", "2"]


def test_arrays_and_labelled_frames_are_matrices():
    np.save("m.npy", FLOWS)
    forms = FLOWS, np.asfortranarray(FLOWS), FLOWS.astype(int), sparse.coo_matrix(FLOWS), pd.DataFrame(FLOWS)
    assert {network({"matrix": form}).digest for form in forms} == {network({"matrix": "m.npy"}).digest}
    for labels in (list("abcd"), [10, 20, 30, 40], [0, 1, 2, 3]):
        frame = pd.DataFrame(FLOWS, index=labels, columns=labels).iloc[:, ::-1]
        for form in (frame, frame.rename_axis(index="origin", columns="destination")):
            net = network({"matrix": form})
            assert np.array_equal(net.weights.toarray(), FLOWS) and net.labels.tolist() == list(map(str, labels))
    upside_down = network({"matrix": pd.DataFrame(FLOWS).iloc[::-1]})
    assert links_of(upside_down) == links_of(net)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"edges": np.ones((3, 3))}, "an array is read as a matrix"),
        ({"matrix": np.ones((2, 3))}, "not square"),
        ({"matrix": pd.DataFrame(np.ones((2, 2)), index=[5, 7], columns=[5, 8])}, "labels differ"),
        ({"matrix": -FLOWS}, "negative"),
        ({"matrix": np.array([["a"]])}, "other things than numbers"),
        ({"edges": EDGES.assign(weight=[1, np.nan, 2])}, "line 3: the weight is missing"),
    ],
)
def test_bad_tables_and_arrays_are_refused(spec, words):
    assert words in refusal(network, spec)


def test_contacts_and_cases_may_be_dataframes():
    contacts = SAMPLES / "contacts.csv"
    assert network({"contacts": pd.read_csv(contacts)}).digest == network({"contacts": contacts}).digest
    fits = [
        make_plan({"runs": {"fit": {"cases": cases, "countries": {"sample": {"t0": "2020-03-11", "days": 35}}}}})
        for cases in (str(SAMPLES / "cases.csv"), pd.read_csv(SAMPLES / "cases.csv", parse_dates=["date"]))
    ]
    assert fits[0].runs["fit"].analysis.fingerprint() == fits[1].runs["fit"].analysis.fingerprint()


def test_their_content_enters_the_fingerprint_and_can_be_read_again():
    with recording() as read:
        first = plan({"edges": EDGES, "nodes": NODES})
    assert first.fingerprint == plan({"edges": EDGES.copy(), "nodes": NODES}).fingerprint
    assert first.fingerprint != plan({"edges": EDGES.assign(weight=[1, 2, 3]), "nodes": NODES}).fingerprint
    with redirecting(read):
        again = make_plan(yaml.safe_load(first.text))
    assert len(read) == 2 and links_of(again.runs["threshold"].setup.network) == LINKS


def test_files_are_recorded_by_name_and_read_from_copies():
    spec = {"edges": write("e.csv", "from,to,trips\na,b,2\n")}
    with recording() as read:
        digest = network(spec).digest
    assert read == {"e.csv": Path("e.csv").resolve()}
    moved = Path("e.csv").rename("moved.csv")
    for copy in (moved, moved.read_bytes()):
        with redirecting({"e.csv": copy}):
            assert network(spec).digest == digest
    assert "there is no file" in refusal(network, spec)
    with recording() as read:
        network({"edges": "moved.csv"})
        with redirecting({"moved.csv": b"from,to\nx,y\n"}):
            network({"edges": "moved.csv"})
    assert read == {"moved.csv": None}


@needs_data
def test_a_data_sets_files_are_not_the_users():
    with recording() as read, redirecting({"rosetta.csv": b"something else"}):
        assert network("spain_provinces").size == 52
    assert not read
