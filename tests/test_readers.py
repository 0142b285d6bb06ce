"""Files as people save them give the clean result, or a message that names the cause."""

import csv
import datetime
import gzip
import io
import json
import pickle
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import mmwrite
from support import SAMPLES, links_of, network, refusal, write

from metasim.config.cases import CasesSpec
from metasim.errors import InputError, Place
from metasim.networks.case_series import load_cases
from metasim.networks.describing import describe
from metasim.readers.numbers import is_number

FLOWS, TOWNS, MATRIX, CONTACTS, CASES = (
    str(SAMPLES / f"{name}.csv") for name in ("flows", "towns", "matrix", "contacts", "cases")
)
SPANISH = {
    "origin": "Origen",
    "destination": "DESTINO",
    "weight": "Viajes",
    "id": "Código",
    "population": "Población",
    "latitude": "Latitud",
    "time": "Tiempo",
    "person1": "Persona 1",
    "person2": "Persona 2",
    "date": "Fecha",
    "confirmed": "Casos",
    "recovered": "Recuperados",
    "deaths": "Fallecidos",
}


def rows_of(path):
    return list(csv.reader(io.StringIO(Path(path).read_text(encoding="utf-8"))))


def text_of(rows, delimiter=",", **options):
    csv.writer(buffer := io.StringIO(), delimiter=delimiter, **({"lineterminator": "\n"} | options)).writerows(rows)
    return buffer.getvalue()


def with_numbers(rows, change):
    return [
        [change(cell) if is_number(cell) and not (len(cell) == 5 and cell[0] == "0") else cell for cell in row]
        for row in rows
    ]


def grouped(cell, thousands, decimal):
    return f"{float(cell):,.2f}".replace(",", "_").replace(".", decimal).replace("_", thousands)


def workbook(rows, margin=0):
    book = openpyxl.Workbook()
    for row in [[]] * margin + with_numbers(rows, float):
        book.active.append([None] * margin + row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


FORMS = {
    "bom.csv": lambda rows: text_of(rows).encode("utf-8-sig"),
    "utf16.txt": lambda rows: text_of(rows, "\t", lineterminator="\r\n").encode("utf-16"),
    "utf16_bare.csv": lambda rows: text_of(rows).encode("utf-16-be"),
    "windows.csv": lambda rows: text_of(rows, lineterminator="\r\n").encode("cp1252"),
    "old_mac.csv": lambda rows: text_of(rows, lineterminator="\r"),
    "semicolons.csv": lambda rows: text_of(with_numbers(rows, lambda cell: cell.replace(".", ",")), ";"),
    "hinted.csv": lambda rows: "sep=;\n" + text_of(rows, ";"),
    "points.csv": lambda rows: text_of(with_numbers(rows, lambda cell: grouped(cell, ".", ",")), ";"),
    "commas.csv": lambda rows: text_of(with_numbers(rows, lambda cell: grouped(cell, ",", "."))),
    "gaps.csv": lambda rows: text_of(with_numbers(rows, lambda cell: grouped(cell, "\u00a0", ",")), ";"),
    "blanks.txt": lambda rows: text_of(rows, " ").replace(" 0", "   0"),
    "blanks_commas.txt": lambda rows: text_of(with_numbers(rows, lambda cell: cell.replace(".", ",")), " "),
    "padded.csv": lambda rows: text_of([[f" {cell} " for cell in row] + [""] for row in rows]),
    "quoted.csv": lambda rows: text_of(rows, quoting=csv.QUOTE_ALL),
    "title.csv": lambda rows: "Survey of 2020\n\n" + text_of(rows),
    "title_padded.csv": lambda rows: text_of(
        [["Survey, 2020"] + [""] * (len(rows[0]) - 1), [""] * len(rows[0]), *rows]
    ),
    "comments.csv": lambda rows: (
        '# from the "survey\n' + text_of(rows[:3]) + "# checked, twice\n\n" + text_of(rows[3:]) + "\n\n"
    ),
    "spanish.csv": lambda rows: text_of([[SPANISH.get(name, name) for name in rows[0]], *rows[1:]]),
    "packed.csv.gz": lambda rows: gzip.compress(text_of(rows).encode()),
    "book.xlsx": workbook,
    "margins.xlsx": lambda rows: workbook([["Survey of 2020"], *rows], 2),
}


def read_cases(path, **options):
    series = load_cases(CasesSpec(file=path, **options), ["x"], Place(), Place()).series["x"]
    return series.dates.tolist(), {name: counts.tolist() for name, counts in series.counts.items()}


READERS = {
    FLOWS: lambda path: network({"edges": path, "nodes": TOWNS}).digest,
    TOWNS: lambda path: network({"edges": FLOWS, "nodes": path}).digest,
    MATRIX: lambda path: network({"matrix": path, "nodes": TOWNS}).digest,
    CONTACTS: lambda path: links_of(network({"contacts": path})),
    CASES: read_cases,
}


def test_the_clean_samples():
    net = network({"edges": FLOWS, "nodes": TOWNS})
    assert list(net.labels) == ["01001", "01002", "NA", "NO", "07010"] and net.columns["name"][0] == "Bogotá"
    assert links_of(net) == {(a, b): float(w) for a, b, w in rows_of(FLOWS)[1:]}
    assert READERS[MATRIX](MATRIX) == net.digest
    assert "largest flow between two nodes: 01002 → 01001, 15,250 (back: 8,400.5)" in describe(net)
    assert links_of(network({"contacts": CONTACTS}))["p02", "p01"] == 120
    assert len(links_of(network({"contacts": CONTACTS, "min_duration": 60}))) == 2 * 4


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("sample", READERS, ids=lambda path: Path(path).stem)
def test_forms(sample, form):
    assert READERS[sample](write(form, FORMS[form](rows_of(sample)))) == READERS[sample](sample)


@pytest.mark.parametrize("sample", [FLOWS, TOWNS, CONTACTS, CASES], ids=lambda path: Path(path).stem)
def test_columns_in_any_order_and_case(sample):
    rows = [row[::-1] for row in rows_of(sample)]
    assert READERS[sample](write("turned.csv", text_of([[name.upper() for name in rows[0]], *rows[1:]]))) == READERS[
        sample
    ](sample)


def test_no_header_and_a_commented_one():
    for sample in (FLOWS, CONTACTS):
        assert READERS[sample](write("bare.txt", text_of(rows_of(sample)[1:], "\t"))) == READERS[sample](sample)
    turned = "# weight destination origin\n" + text_of([row[::-1] for row in rows_of(FLOWS)[1:]], " ")
    assert READERS[FLOWS](write("commented.txt", turned)) == READERS[FLOWS](FLOWS)
    bare = network(
        {"edges": FLOWS, "nodes": write("bare.csv", text_of([[row[0], row[2]] for row in rows_of(TOWNS)[1:]]))}
    )
    assert list(bare.population) == [120000, 35500, 8250, 61000, 15400]


def test_letters_that_could_be_a_header_are_links():
    assert len(links_of(network({"edges": write("letters.txt", "g h\nh i\ni j\nu v\n")}))) == 8


def test_totals():
    flows, towns, matrix = rows_of(FLOWS), rows_of(TOWNS), rows_of(MATRIX)
    total = str(sum(float(row[2]) for row in flows[1:]))
    for last in (["Total", "", total], ["TOTAL", "TOTAL", total], ["", "Suma", total]):
        assert READERS[FLOWS](write("f.csv", text_of([*flows, last]))) == READERS[FLOWS](FLOWS)
    assert READERS[TOWNS](write("t.csv", text_of([*towns, ["Total", "", "240150", "", ""]]))) == READERS[TOWNS](TOWNS)
    values = np.array([row[1:] for row in matrix[1:]], float)
    rows = [
        [*matrix[0], "Total"],
        *([*row, sum(own)] for row, own in zip(matrix[1:], values, strict=True)),
        ["Grand Total", *values.sum(axis=0), total],
    ]
    assert READERS[MATRIX](write("m.csv", text_of(rows))) == READERS[MATRIX](MATRIX)
    assert "Sum" in network({"edges": write("place.csv", "from,to,flow\nSum,A,1\nA,B,7\n")}).labels


def test_a_matrix_is_joined_by_label():
    rows = rows_of(MATRIX)
    shuffled = [[row[0], *row[:0:-1]] for row in [rows[0], *rows[2:], rows[1]]]
    assert READERS[MATRIX](write("m.csv", text_of(shuffled))) == READERS[MATRIX](MATRIX)
    assert READERS[MATRIX](write("r.txt", text_of([rows[0][1:], *rows[1:]], " "))) == READERS[MATRIX](MATRIX)


def test_blank_cells_of_a_pivot_table():
    path = write("pivot.csv", text_of([["" if cell == "0" else cell for cell in row] for row in rows_of(MATRIX)]))
    assert network({"matrix": path, "nodes": TOWNS, "blanks": "zero"}).digest == READERS[MATRIX](MATRIX)


def test_formats_of_libraries():
    clean = network({"edges": FLOWS, "nodes": TOWNS})
    np.save("m.npy", clean.weights.toarray())
    np.savez("dense.npz", flows=clean.weights.toarray())
    sparse.save_npz("sparse.npz", clean.weights)
    mmwrite("m.mtx", clean.weights)
    write("m.mtx.gz", gzip.compress(Path("m.mtx").read_bytes()))
    np.savetxt("m.txt", clean.weights.toarray())
    for name in ("m.npy", "dense.npz", "sparse.npz", "m.mtx", "m.mtx.gz", "m.txt"):
        assert network({"matrix": name, "nodes": TOWNS}).digest == clean.digest
    graph = nx.DiGraph()
    graph.add_nodes_from(
        (label, {"population": people}) for label, people in zip(clean.labels, clean.population.tolist(), strict=True)
    )
    graph.add_weighted_edges_from((a, b, float(w)) for (a, b), w in links_of(clean).items())
    nx.write_graphml(graph, "g.graphml")
    nx.write_gml(graph, "g.gml")
    nx.write_pajek(nx.DiGraph(graph.edges(data=True)), "g.net")
    for name in ("g.graphml", "g.gml"):
        assert links_of(net := network({"graph": name})) == links_of(clean) and list(net.population) == list(
            clean.population
        )
    assert network({"edges": "g.net", "nodes": TOWNS}).digest == clean.digest
    features = [{"properties": {"code": row[0], "pop": int(row[2])}} for row in rows_of(TOWNS)[1:]]
    assert list(
        network({"edges": FLOWS, "nodes": write("t.geojson", json.dumps({"features": features}))}).population
    ) == list(clean.population)


def test_sheets_and_members():
    book = openpyxl.Workbook()
    for name, path in (("towns", TOWNS), ("flows", FLOWS)):
        sheet = book.create_sheet(name)
        for row in with_numbers(rows_of(path), float):
            sheet.append(row)
    book.save("both.xlsx")
    assert network(
        {"edges": "both.xlsx", "sheet": "flows", "nodes": {"file": "both.xlsx", "sheet": "towns"}}
    ).digest == READERS[FLOWS](FLOWS)
    assert "name one with `sheet:`" in refusal(network, {"edges": "both.xlsx"})
    assert "did you mean 'flows'" in refusal(network, {"edges": "both.xlsx", "sheet": "Flow"})
    with zipfile.ZipFile("all.zip", "w") as archive:
        archive.write(FLOWS, "flows.csv")
    assert READERS[FLOWS]("all.zip") == READERS[FLOWS](FLOWS)


@pytest.mark.parametrize(
    "form",
    ["%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y", "%Y/%m/%d 00:00:00", "%Y-%m-%dT12:00"],
)
def test_dates(form):
    rows = rows_of(CASES)
    dated = [rows[0], *([datetime.date.fromisoformat(row[0]).strftime(form), *row[1:]] for row in rows[1:])]
    assert read_cases(write("c.csv", text_of(dated))) == read_cases(CASES)


def test_ambiguous_dates_and_spanish_months():
    path = write("c.csv", "date,cases\n03/04/2020,1\n04/04/2020,2\n")
    assert (
        "line 2: the date '03/04/2020' is ambiguous" in (message := refusal(read_cases, path))
        and "dates: day_first" in message
    )
    expected = [datetime.date(2020, 4, 3), datetime.date(2020, 4, 4)]
    assert read_cases(path, dates="day_first")[0] == expected
    assert read_cases(write("s.csv", "fecha;casos\n3 de abril de 2020;1\n4-abr-20;2\n"))[0] == expected
    assert "line 3: the date 2020-04-03 is repeated" in refusal(
        read_cases, write("r.csv", "date,cases\n2020-04-03,1\n2020-04-03,2\n")
    )


def test_ambiguous_numbers():
    path = write("f.csv", "from;to;flow\nA;B;987\nB;A;1.234\n")
    assert (
        "line 3: the weight '1.234' is ambiguous" in (message := refusal(network, {"edges": path}))
        and "decimal:" in message
    )
    assert [links_of(network({"edges": path, "decimal": mark}))["B", "A"] for mark in ".,"] == [1.234, 1234]
    assert links_of(network({"edges": write("g.csv", "from;to;flow\nA;B;0.5\nB;A;1.234\n")}))["B", "A"] == 1.234
    assert links_of(network({"edges": write("h.csv", "from;to;flow\nA;B;0,5\nB;A;1.234\n")}))["B", "A"] == 1234


@pytest.mark.parametrize(
    ("key", "content", "words"),
    [
        ("edges", "from,to,flow\nA,B,1\nB,A,-2\n", "line 3: the weight '-2' is negative"),
        ("edges", "from,to,flow\nA,B,1\n\nB,A,\n", "line 4: the weight is missing"),
        ("edges", "from,to,flow\nA,B,NaN\n", "line 2: the weight is missing ('NaN')"),
        ("edges", "from,to,flow\nA,B,inf\n", "line 2: the weight 'inf' is infinite"),
        ("edges", "from,to,flow\nA,B,1e999\n", "is infinite"),
        ("edges", "from,to,flow\nA,B,many\n", "line 2: the weight 'many' is not a number"),
        ("edges", "from,to,flow\nA,B,1,5\n", "line 2: 4 values, where the table has 3"),
        ("edges", "from,to,flow\nA,,1\n", "line 2: the link 'A |  | 1' has no destination"),
        ("edges", "from;to;flow\nA;B;1,5\nB;A;2.5\n", "another decimal mark"),
        ("edges", "from,to,km\nA,B,1\n", "might be the weight, or not: km"),
        ("edges", "from,to,flow,trips\nA,B,1,2\n", "could be either of the columns flow, trips"),
        ("edges", "here,there,much\nA,B,1\n", "no column is known as origin"),
        ("edges", "left,right\nA,B\nB,C\nC,A\n", "may be a header or a link"),
        ("edges", "1 2 3 4\n2 3 4 5\n", "4 columns and no header"),
        ("edges", "", "no rows of data"),
        ("edges", "from,to\n", "lists no links"),
        ("edges", b"from,to\nA,\x81\x00\n", "line 2: this is not"),
        ("matrix", "1,2,3\n4,5,6\n", "not square: it is 2 × 3"),
        ("matrix", "1,2\n4,5\n6,7\n", "not square: it is 3 × 2"),
        ("matrix", ",A,B\nA,1,2\n", "not square"),
        ("matrix", ",A,B,C\nA,1,2,3\nB,1,2\nC,1,2,3\n", "line 3: the matrix is not square"),
        (
            "matrix",
            ",A,B\nA,1,2\nC,3,4\n",
            "line 3: the labels differ between the axes: only rows have C; only columns B",
        ),
        ("matrix", ",A,B\nA,1,-2\nB,3,4\n", "line 2: the weight '-2' is negative"),
        ("matrix", "0,1,2,3\n1,0,5,6\n2,7,0,8\n3,9,4,0\n", "may be labels or flows"),
        ("matrix", ",A,B\nA,1,\nB,3,4\n", "line 2: the weight in column 3 is missing"),
        ("edges", "from,to\nBogotá,A\n".encode() + b"A,Ch\xeda\n", "line 3: this line is not UTF-8"),
        ("contacts", "20 a b\n#REF! a b\n40 b c\n", "line 2: the time '#REF!' is not a number"),
        ("contacts", "20 a b\n40 c c\n", "line 2: 'c' is in contact with themself"),
        ("contacts", "1 11 1\n2 37 26\n", "pairs with durations go under `edges:`"),
        ("contacts", "i,j,duration\na,b,30\n", "name the file under `edges:`"),
    ],
)
def test_refusals_name_file_line_and_value(key, content, words):
    message = refusal(network, {key: write("bad.csv", content)})
    assert message.startswith("bad.csv") and words in message


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("id,population\nA,5\nB,-1\n", "line 3: the population '-1' is negative"),
        ("id,population\nA,5\nB,\n", "line 3: the population is missing"),
        ("id,population\nA,5\nB,1\nA,2\n", "line 4: the node id 'A' is repeated (first on line 2)"),
        ("id,population\nA,5\nC,1\n", "line 2: 1 label(s) are not in nodes.csv: 'B'"),
        ("id,population\nA,5\nb,1\n", "'B' and 'b' differ only by letter case"),
        ("id,pop,inhabitants\nA,5,5\nB,1,1\n", "could be either"),
    ],
)
def test_node_table_refusals(content, words):
    assert words in refusal(network, {"edges": write("e.csv", "from,to\nA,B\n"), "nodes": write("nodes.csv", content)})


@pytest.mark.parametrize(
    ("label", "slip"),
    [
        ("1001", "leading zeros"),
        ("01001.0", "a trailing .0"),
        ("01 001", "spaces"),
        ("1001.0", "a trailing .0 and leading zeros"),
    ],
)
def test_near_misses_are_named(label, slip):
    assert f"differ only by {slip}\n" in refusal(
        network, {"edges": write("e.csv", f"from,to,flow\n{label},NO,1\n"), "nodes": TOWNS}
    )


def test_unknown_nodes_repeats_and_direction():
    net = network(
        {"edges": write("e.csv", "from,to,flow\nNO,NA,1\nNO,NA,2\nNO,X,4\n"), "nodes": TOWNS, "unknown_nodes": "drop"}
    )
    assert links_of(net) == {("NO", "NA"): 3}
    assert all(words in " ".join(net.notes) for words in ("dropped 1 link", "1 repeated pair", "one-way"))
    assert links_of(network({"edges": write("u.csv", "from,to,flow\nA,B,2\nB,A,3\nA,A,1\n"), "directed": False})) == {
        ("A", "B"): 5,
        ("B", "A"): 5,
        ("A", "A"): 1,
    }
    assert links_of(network({"edges": write("s.csv", "from,to,flow\nA,B,2\nB,A,2\n"), "directed": False})) == {
        ("A", "B"): 2,
        ("B", "A"): 2,
    }


def test_durations():
    pairs = write("p.csv", "i,j,duration\na,b,40\nb,c,41\nb,a,5\n")
    assert set(links_of(network({"edges": pairs, "min_duration": 41}))) == {("a", "b"), ("b", "a")}
    assert "leaves no links; the longest contact lasts 45 s" in refusal(network, {"edges": pairs, "min_duration": 45})
    assert "the duration '-5' is negative" in refusal(
        network, {"edges": write("n.csv", "i,j,duration\na,b,-5\n"), "min_duration": 0}
    )


def test_pickles_and_bombs_are_refused():
    np.save("objects.npy", np.array([[{}]]), allow_pickle=True)
    for name in ("objects.npy", write("p.npy", pickle.dumps([[1]])), write("p.pkl", pickle.dumps([[1]]))):
        assert (
            "pickled objects are never read" in (message := refusal(network, {"matrix": name}))
            or "are not read" in message
        )
    assert "unpacks past the limit" in refusal(
        network, {"edges": write("bomb.csv.gz", gzip.compress(b"a,b\n" * 2**20) * 200)}
    )
    with zipfile.ZipFile("bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", b" " * 10**8)
    assert "unpacks past the limit" in refusal(network, {"edges": "bomb.xlsx"})
    assert "99,999,999,999 links needs about" in refusal(
        network, {"matrix": write("m.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 99999999999\n")}
    )
    assert "entities" in refusal(network, {"graph": write("g.graphml", '<!DOCTYPE g [<!ENTITY a "aa">]><graphml/>')})


LABELS = st.text("01ANOaéñ -_.'", min_size=1, max_size=6).map(str.strip).filter(bool)
WEIGHTS = st.integers(1, 10**9).map(lambda cents: cents / 100)


@given(
    st.dictionaries(st.tuples(LABELS, LABELS), WEIGHTS, min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.permutations(range(3)),
)
def test_any_edge_list_comes_back(links, delimiter, marks, encoding, order):
    rows = [("origin", "destination", "weight"), *((a, b, grouped(w, *marks)) for (a, b), w in links.items())]
    path = write("any.csv", text_of([[row[k] for k in order] for row in rows], delimiter).encode(encoding))
    assert links_of(network({"edges": path, "directed": True})) == links


@given(
    st.sampled_from([FLOWS, TOWNS, MATRIX, CONTACTS, CASES]),
    st.lists(
        st.tuples(st.integers(0, 300), st.integers(0, 40), st.text(',;"\n #.-1e\t', max_size=3)), min_size=1, max_size=4
    ),
)
@settings(max_examples=600)
def test_a_damaged_file_is_read_or_refused_but_never_a_crash(sample, edits):
    text = Path(sample).read_text(encoding="utf-8")
    for at, length, new in edits:
        text = text[:at] + new + text[at + length :]
    try:
        assert READERS[sample](write("damaged.csv", text))
    except InputError as error:
        assert error.fix and ("damaged.csv" in str(error) or "network" in str(error) or "country" in str(error))
