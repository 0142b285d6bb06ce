"""The layouts that statistics offices publish. Nothing in a file goes unused unsaid, and no advice is wrong."""

import datetime

import numpy as np
import pytest
from support import cli, links_of, network, refusal, refused, run, write

import metasim
from metasim.config.cases import CasesSpec
from metasim.errors import Aside, Place
from metasim.networks.case_series import load_cases

TOWNS = "id,population\nA,1000\nB,5000\nC,20000\n"
SCANS = "# timestamp,user_a,user_b,rssi\n0,1,2,-70\n0,3,4,-65\n300,1,-1,0\n300,2,-1,0\n600,3,-2,-88\n"


def edges(text, **keys):
    return network({"edges": write("e.csv", text), **keys})


def test_percentages_and_withheld_counts():
    assert links_of(edges("origin,destination,pct\nA,A,98%\nA,B,2 %\nB,A,0.5%\nB,B,0\n")) == {
        ("A", "A"): 0.98,
        ("A", "B"): 0.02,
        ("B", "A"): 0.005,
    }
    assert "are not both percentages" in refusal(edges, "origin,destination,pct\nA,A,98%\nA,B,2\n")
    withheld = "origin,destination,workers\nA,A,900\nA,B,<5\nB,A,*\nB,B,X\n"
    assert "line 3: the weight '<5' is withheld" in (message := refusal(edges, withheld)) and "`suppressed:" in message
    assert list(links_of(edges(withheld, suppressed=2.5)).values()) == [900, 2.5, 2.5, 2.5]
    for cells in (("98%", "2%"), ("<5", "<5")):
        assert "might be the weight" in refusal(edges, "from,to,odd\nA,B,{}\nB,A,{}\n".format(*cells))
    assert links_of(network({"matrix": write("m.csv", ",A,B\nA,7,<5\nB,1,2\n"), "suppressed": 3}))["A", "B"] == 3


def test_a_likelier_header_wins_and_the_other_is_named():
    net = edges("from,to,flow,pct,mode\nA,B,7,1%,bus\nB,A,3,2%,car\n")
    assert links_of(net)["A", "B"] == 7 and not edges("from,to,jobs\nA,B,nurse\n").weighted
    assert [(note.split(";")[0], isinstance(note, Aside)) for note in net.notes] == [
        ("e.csv: not used: pct", False),
        ("e.csv: not used: mode", True),
    ]


def test_check_names_all_that_is_unused_and_run_what_could_matter():
    contacts = {"contacts": write("scans.csv", SCANS), "resolution": 300}
    experiment = write("a.yaml", {"model": "network_sirs", "network": contacts, "runs": {"threshold": {}}})
    checked, ran = cli("check", experiment), cli("run", experiment, "--no-plots")
    assert all("the ids -1, -2 are read as nodes" in text and "not used: column4" in text for text in (checked, ran))
    assert "the times of the contacts are not used" in checked and "times of the contacts" not in ran


def test_where():
    contacts = {"contacts": write("scans.csv", SCANS), "resolution": 300, "where": "column3 >= 0 and column4 > -80"}
    assert run(
        "threshold", "network_sirs", contacts, parameters={"beta": 0.1, "mu": 0.2}
    ).reproduction_number == pytest.approx(0.5)
    text = "from;to;flow;Distance km;state;day\nA;B;1;2,5;N;2020-03-01\nB;C;2;40;N;2020-03-02\nC;A;3;;S;2020-03-03\n"
    for test, flows in {
        "distance_km <= 4": [1],
        'state == "N" and not flow == 1': [2],
        "state != 'N' or column4 < 3": [1, 3],
        "day >= 2020-03-02": [2, 3],
    }.items():
        net = edges(text, where=test)
        assert sorted(links_of(net).values()) == flows and f"keeps {len(flows)} of 3 rows" in net.notes[0]
    assert "did you mean 'distance_km'" in refusal(edges, text, where="distance < 4")
    assert "none of the 3 rows passes" in refusal(edges, text, where="flow > 9")
    nodes = {"file": write("n.csv", TOWNS), "where": "population > 2000"}
    assert list(edges(text, nodes=nodes, unknown_nodes="drop").labels) == ["B", "C"]
    assert "no rows with columns" in refusal(network, {"matrix": write("m.csv", "0,1\n1,0\n"), "where": "column1 > 0"})


def test_several_columns_in_one_role():
    ends = {"origin": ["h_state", "h_county"], "destination": ["w_state", "w_county"]}
    header = "h_state,h_county,w_state,w_county,flow\n"
    census = header + "01,001,001,001,800\n01,001,013,001,30\n13,001,013,001,500\n13,001,001,001,10\n"
    ages = {"file": write("n.csv", "state,county,young,old\n13,001,5,6\n01,001,400,600\n")}
    ages["columns"] = {"id": ["state", "county"], "population": ["young", "old"]}
    assert edges(census, columns=ends).size == 2
    net = edges(census, columns=ends, nodes=ages, leading_zeros="ignore")
    assert dict(zip(net.labels, net.population, strict=True)) == {"13001": 11, "01001": 1000}
    assert links_of(net)["01001", "13001"] == 30 and list(net.columns["old"]) == [6, 600]
    assert "all join to '111'" in refusal(edges, header + "1,11,11,1,5\n", columns=ends)
    own = {
        "file": write("m.csv", "a,b,car,bus\nA,B,1,2\n"),
        "columns": {"origin": "a", "destination": "b", "weight": ["car", "bus"]},
    }
    assert links_of(network({"edges": own})) == {("A", "B"): 3}


def test_leading_zeros():
    text = "from,to,flow\n01001,2,5\n2,1001,3\n"
    assert "`leading_zeros: ignore` makes them one" in edges(text).notes[0] and edges(text).size == 3
    nodes = write("n.csv", "id,population\n02,5\n01001,7\n")
    assert "add `leading_zeros: ignore`" in refusal(edges, text, nodes=nodes)
    assert links_of(edges(text, nodes=nodes, leading_zeros="ignore")) == {("01001", "02"): 5, ("02", "01001"): 3}


def test_labels_that_look_like_comments():
    text = "from,to\n#1,b\nb,c\n"
    assert "`comments: false`" in edges(text).notes[0]
    assert list(edges(text, comments=False).labels) == ["#1", "b", "c"]


def test_stayers():
    flows, nodes = (
        "from,to,flow\ncity,village,100\nvillage,city,20\n",
        write("n.csv", "id,population\ncity,9000\nvillage,1000\n"),
    )
    files = {"edges": write("e.csv", flows), "nodes": nodes}
    assert "add `stayers: rest`" in run("threshold", "mobility_sis", files).notes
    listed = edges(flows + "city,city,8900\nvillage,village,980\n", nodes=nodes)
    assert edges(flows, nodes=nodes, stayers="rest").digest == listed.digest and not listed.flow_notes
    assert not edges(flows, nodes=nodes, stayers="listed").flow_notes
    shares = "from,to,flow\ncity,village,30%\nvillage,city,20%\n"
    assert "look like shares" in edges(shares, nodes=nodes, stayers="rest").notes[-1]
    assert "lowers the listed stayers of 1" in edges(flows + "city,city,9000\n", nodes=nodes, stayers="rest").notes[-1]
    assert not edges(flows, nodes=nodes, stayers="rest").notes
    assert "100 people leave 'city', where 50 live" in refusal(edges, flows, population=50, stayers="rest")


def test_self_loops_and_missing_links():
    contacts = {"contacts": write("c.tsv", "20\t1\t2\n40\t2\t3\n60\t3\t3\n")}
    assert "`self_loops: drop`" in refusal(network, contacts, people=True)
    net = network(contacts | {"self_loops": "drop"}, people=True)
    assert len(links_of(net)) == 4 and "leaves out 1 self-loop(s)" in net.notes[-1]
    assert "has no links" in edges("origin,destination,weight\n", nodes=write("n.csv", TOWNS)).notes[-1]


def test_one_triangle_of_contacts_is_mutual():
    half = {"matrix": write("m.csv", ",a,b,c\na,0,1,1\nb,0,0,1\nc,0,0,0\n")}
    assert run(
        "threshold", "network_sirs", half, parameters={"beta": 0.1, "mu": 0.2}
    ).reproduction_number == pytest.approx(1)
    assert len(links_of(network(half))) == len(links_of(network(half | {"directed": True}, people=True))) == 3


def test_a_matrix_with_a_row_too_many():
    message = refusal(network, {"matrix": write("m.csv", "origin,01,02,NO\n01,5,2,1\n02,1,5,0\nNO,0,1,5\n07,0,0,3\n")})
    assert "not square: it is 4 × 3; on one axis only: 07" in message


def test_advice_is_right_or_a_placeholder():
    def advice(towns):
        flows = {"edges": write("e.csv", "from,to,flow\nA,B,5\nB,A,3\n"), "nodes": write("n.csv", towns)}
        return refused({"model": "mobility_sis", "network": flows, "runs": {"threshold": {}}})

    assert "{population: total}" in advice("id,area,young,old,total\nA,30.5,4,6,10\nB,12,2,3,5\n")
    assert "{population: COLUMN}" in advice("id,area,young,old\nA,30.5,4,6\nB,12,2,3\n")
    assert "{id: COLUMN}" in advice("lad19cd,young,old\nA,4,6\nB,2,3\n")
    assert links_of(edges("w_geocode,h_geocode,S000,createdate\n01,02,5,20230321\n")) == {("02", "01"): 5}


def test_columns_of_ones_own_on_a_data_set():
    cali = network("cali")
    rows = "".join(f"{label},{int(label) / 100}\n" for label in cali.labels[::-1])
    net = network({"dataset": "cali", "nodes": write("n.csv", "id,risk\n" + rows)})
    assert list(net.columns["risk"]) == [int(label) / 100 for label in cali.labels]
    assert np.array_equal(net.population, cali.population) and net.modelled == cali.modelled
    assert (
        network({"dataset": "cali", "nodes": write("n.csv", "id,risk\n" + rows.replace("0.05", "0.5"))}).inputs
        != net.inputs
    )
    assert "it lacks nodes of cali" in refusal(network, {"dataset": "cali", "nodes": write("n.csv", "id,risk\n1,2\n")})


def test_a_blank_title_or_description():
    model = (
        "model:\n  description:\n  compartments: [S, I]\n  transitions: {infection: {from: S, to: I, via: {I: 0.5}}}\n"
    )
    assert metasim.run(write("a.yaml", f"title:\n{model}runs: {{markov: {{steps: 1}}}}\n")).attrs["title"] == ""


DAYS = [datetime.date(2020, 3, 1) + datetime.timedelta(n) for n in range(45)]
TOTALS = np.round(1e6 * np.exp(0.3 * 15 * (1 - np.exp(-np.arange(45) / 15))))  # β = 0.3·exp(−t/15)


def cases(header, row):
    return write("c.csv", header + "\n" + "".join(f"{day},{row(n)}\n" for n, day in enumerate(DAYS)))


def tau(**keys):
    return run("fit", cases=keys, countries={"North": {"t0": "2020-03-05", "days": 38}}).tau.item()


def test_daily_counts():
    daily = np.diff(TOTALS, prepend=0)
    path = cases("date,geoid,cases", lambda n: f"North,{daily[n]}")
    assert "add `counts: daily`" in refusal(tau, file=path)
    assert tau(file=path, counts="daily") == pytest.approx(15, rel=0.01)
    both = cases("date,new_cases,total_cases", lambda n: f"{daily[n]},{TOTALS[n]}")
    assert "looks cumulative" in refusal(tau, file=both, counts="daily")
    assert tau(file=both) == tau(file=both, counts="daily", columns={"confirmed": "new_cases"})
    assert tau(file=cases("date,total_cases,new_deaths", lambda n: f"{TOTALS[n]},{n}")) == pytest.approx(15, rel=0.01)
    assert "looks daily" in refusal(tau, file=cases("date,new_cases", lambda n: n))


def test_blank_totals_and_a_column_of_states():
    path = cases("date,total_cases,total_deaths", lambda n: f"{TOTALS[n]},{'' if n in (0, 1, 5) else n}")
    assert "`blanks: zero`" in refusal(tau, file=path)
    series = load_cases(CasesSpec(file=path, blanks="zero"), ["x"], Place(), Place()).series["x"]
    assert list(series.counts["deaths"][:7]) == [0, 0, 2, 3, 4, 4, 6]
    path = cases("date,state,fips,cases", lambda n: f"South,02,{n}\n{DAYS[n]},North,01,{TOTALS[n]}")
    assert tau(file=path) == pytest.approx(15, rel=0.01)
