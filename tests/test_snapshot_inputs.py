"""Reading networks that change with time."""

import datetime
import zipfile
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, links_of, needs_data, network, refusal, write

from metasim.networks.describing import describe

FLOWS = "Day,from,to,trips\n2,b,a,4\n1,a,b,3\n1,a,a,9\n3,a,b,1\n3,a,b,1\n3,c,b,5\n"
PEOPLE = "id,population\na,10\nb,20\nc,30\nd,40\n"
CONTACTS = "time,i,j\n1100,b,a\n1000,a,b\n1020,b,a\n1300,b,c\n"


def snapshots_of(net):
    """Each as {(origin, destination): weight}, once its promises are checked."""
    own, union = net.snapshots, net.weights.tocoo()
    assert (own.start.dtype, own.link.dtype, own.weight.dtype) == (np.int64, np.uint32, np.float64)
    assert net.weights.has_canonical_format and (own.weight > 0).all() and (union.data > 0).all()
    assert np.bincount(own.link, own.weight, union.nnz) == pytest.approx(union.data)
    parts = [slice(own.start[k], own.start[k + 1]) for k in range(own.count)]
    assert all((np.diff(own.link[part].astype(int)) > 0).all() for part in parts)
    pairs = list(zip(net.labels[union.row], net.labels[union.col], strict=True))
    return [{pairs[k]: w for k, w in zip(own.link[part], own.weight[part], strict=True)} for part in parts]


def daily(text=FLOWS, snapshots=None, people=False, **keys):
    return network({"edges": write("f.csv", text), "snapshots": {"column": "Day"} | (snapshots or {}), **keys}, people)


def windows(text=CONTACTS, seconds=100, **keys):
    return network({"contacts": write("c.csv", text), "snapshots": {"seconds": seconds}, **keys}, people=True)


def mutual(**weights):
    return {pair: w for (a, b), w in weights.items() for pair in ((a, b), (b, a))}


def test_an_edge_list_is_sorted_into_days():
    net = daily(snapshots={"then": "hold"})
    assert snapshots_of(net) == [{("a", "b"): 3, ("a", "a"): 9}, {("b", "a"): 4}, {("a", "b"): 2, ("c", "b"): 5}]
    assert net.directed and net.snapshots.then == "hold" and net.snapshots.first_date is None
    assert snapshots_of(daily(FLOWS + "Total,,,23\n")) == snapshots_of(net)
    assert any("1 repeated pair" in note for note in net.notes)
    assert any("3 snapshot(s), one a step; then the last one holds" in line for line in describe(net))


def test_a_contact_list_is_cut_into_windows_from_its_first_contact():
    expected = [mutual(ab=40), mutual(ab=20), {}, mutual(bc=20)]
    assert snapshots_of(windows()) == expected and not windows().directed
    stamps = ["2020-01-02 00:00:40", "2020-01-01 23:59:00", "2020-01-01T23:59:20Z", "2020-01-02 00:04"]
    stamped = CONTACTS
    for time, stamp in zip(("1100", "1000", "1020", "1300"), stamps, strict=True):
        stamped = stamped.replace(time, stamp)
    assert snapshots_of(windows(stamped)) == expected
    assert snapshots_of(windows(min_duration=40)) == [mutual(ab=40), mutual(ab=20), {}, {}]
    assert any("`snapshots: {seconds" in note for note in network({"contacts": "c.csv"}).notes)


def test_direction_is_judged_within_each_snapshot():
    net = daily("Day,from,to,trips\n0,a,b,3\n1,b,a,3\n")
    assert net.directed and snapshots_of(net) == [{("a", "b"): 3}, {("b", "a"): 3}]
    net = daily("Day,from,to\n0,a,b\n1,b,a\n1,b,c\n", people=True)
    assert not net.directed and not net.weighted and snapshots_of(net) == [mutual(ab=1), mutual(ab=1, bc=1)]


def test_dates_and_missing_days():
    text = "Day,from,to,trips\n2020-03-03,a,b,1\n2020-02-29,b,a,2\n2020-03-01,a,b,0\n"
    assert "1 day(s) have no rows: Day 2020-03-02" in refusal(daily, text)
    net = daily(text, {"gaps": "empty"})
    assert snapshots_of(net) == [{("b", "a"): 2}, {}, {}, {("a", "b"): 1}]
    assert net.snapshots.first_date == datetime.date(2020, 2, 29)


def test_stayers_are_the_rest_of_each_day():
    net = daily(nodes=write("n.csv", PEOPLE), stayers="rest", keep="linked")
    stayers = [[day.get((node, node)) for node in "abcd"] for day in snapshots_of(net)]
    assert stayers == [[7, 20, 30, None], [10, 16, 30, None], [8, 20, 25, None]]
    assert "in snapshot 2 of 3" in refusal(daily, FLOWS.replace("a,4", "a,21"), nodes="n.csv", stayers="rest")


LINK = st.tuples(st.integers(0, 3), st.sampled_from("abcde"), st.sampled_from("abcde"), st.integers(1, 3))
OPTIONS = st.fixed_dictionaries({}, optional={"self_loops": st.just("drop"), "stayers": st.just("rest")})


@given(st.lists(LINK, min_size=1, max_size=12), OPTIONS, st.lists(st.booleans(), min_size=4, max_size=4))
def test_each_snapshot_is_the_static_network_of_its_rows(links, options, keep):
    def text(rows):
        return "Day,from,to,trips\n" + "".join(f"{day},{a},{b},{trips}\n" for day, a, b, trips in rows)

    links = links + [(day, "a", "b", 0) for day in range(4)]
    keys = {"nodes": write("n.csv", PEOPLE.replace("0\n", "00\n")), "unknown_nodes": "drop", "directed": True} | options
    for day, found in enumerate(snapshots_of(daily(text(links), **keys).only(np.array(keep)))):
        static = network({"edges": write("s.csv", text(row for row in links if row[0] == day)), **keys})
        assert found == links_of(static.only(np.array(keep)))


def test_the_digest_knows_the_order_of_snapshots_and_what_follows():
    swapped = FLOWS.replace("\n2,", "\n4,").replace("\n1,", "\n2,")
    others = [daily(swapped), daily(snapshots={"then": "repeat"}), network({"edges": "f.csv"})]
    assert all(links_of(net) == links_of(daily()) and net.digest != daily().digest for net in others)
    assert any("`snapshots: {column: Day}`" in note for note in others[-1].notes)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"contacts": "c.csv", "snapshots": {"seconds": 1e-4}}, "3,000,001 snapshots"),
        ({"contacts": "c.csv", "snapshots": {"column": "time"}}, "cut into windows"),
        ({"contacts": "c.csv", "snapshots": {"seconds": 1, "column": "time"}}, "remove one"),
        ({"contacts": "words.csv", "snapshots": {"seconds": 60}}, "line 2: 'noon' is not a time"),
        ({"edges": "f.csv", "snapshots": {"seconds": 60}}, "column of its dates"),
        ({"edges": "f.csv", "snapshots": {"column": "Days"}}, "did you mean 'Day'"),
        ({"edges": "f.csv", "snapshots": {"column": "trips"}, "columns": {"weight": "trips"}}, "two roles"),
        ({"edges": "far.csv", "snapshots": {"column": "Day"}}, "past the limit"),
        ({"edges": "blank.csv", "snapshots": {"column": "Day"}}, "line 3: the time is missing"),
        ({"matrix": "f.csv", "snapshots": {"column": "Day"}}, "does not apply"),
        ({"dataset": "cali", "snapshots": {"column": "Day"}}, "does not change with time"),
        ({"dataset": "china", "snapshots": {"seconds": 60}}, "a snapshot for each day"),
        ("age_contacts", "not a network"),
    ],
)
def test_bad_snapshots_are_refused(spec, words):
    write("c.csv", CONTACTS), write("f.csv", FLOWS), write("words.csv", "time,i,j\nnoon,a,b\n")
    write("far.csv", FLOWS + "5000000,a,b,1\n"), write("blank.csv", "Day,from,to\n0,a,b\n,b,c\n")
    assert words in refusal(network, spec)


@needs_data
def test_the_hospital_by_the_hour():
    net = network({"dataset": "hospital", "snapshots": {"seconds": 3600, "then": "repeat"}}, people=True)
    expected = [Counter() for _ in range(97)]
    table = pd.read_csv(DATA / "hospital/hospital_lyon_contacts.dat.gz", sep=r"\s+", header=None, dtype=str)
    for time, a, b, *_ in table.values:
        expected[(int(time) - 140) // 3600].update({(a, b): 20, (b, a): 20})
    assert snapshots_of(net) == expected and links_of(net) == links_of(network("hospital", people=True))


@needs_data
def test_china_by_the_day_and_on_average():
    net, mean = network({"dataset": "china", "snapshots": {"column": "Day"}}), network("china")
    with zipfile.ZipFile(DATA / "china/Data.zip") as archive, archive.open("data/Mobility.csv") as file:
        table = pd.read_csv(file)
    expected = [{(a, b): trips for _, a, b, trips in rows.values} for _, rows in table.groupby("Day")]
    assert snapshots_of(net) == expected and (net.size, net.snapshots.count) == (375, 14)
    assert net.population[net.labels == "Beijing"] == 21_540_000 and "stayers: rest" in net.flow_notes[0]
    assert mean.snapshots is None and mean.weights.sum() == pytest.approx(table["Mobility Index"].sum() / 14)
