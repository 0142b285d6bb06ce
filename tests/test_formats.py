"""Graph and matrix files, by their specifications and as other programs write them, come back whole."""

import html
import io
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import mmwrite, savemat
from support import ROOT, links_of, network, refusal, refused, run, write

from metasim.errors import Aside, InputError

LABELS = st.text("01Aaéñ #%/&<'-_.", min_size=1, max_size=6).map(str.strip).filter(bool)
WEIGHTS = st.sampled_from([1.0, 2.0, 0.5, 5e-05, 2e06, 1234.5, 1.234, 1e22])


@st.composite
def graphs(draw):
    """Labels, populations, and links as (origin, destination, weight, directed)."""
    labels = draw(st.lists(LABELS, min_size=2, max_size=6, unique=True))
    node, kinds = st.integers(0, len(labels) - 1), draw(st.sampled_from([[True], [False], [True, False]]))
    links = draw(st.lists(st.tuples(node, node, WEIGHTS, st.sampled_from(kinds)), min_size=1, max_size=8))
    links = list({frozenset(link[:2]) if len(kinds) > 1 or not kinds[0] else link[:2]: link for link in links}.values())
    return labels, [draw(st.sampled_from([500.0, 2e6, 7.0])) for _ in labels], links


def assert_whole(path, graph, populations=True, labels=None):
    own, people, links = graph
    own, net = labels or own, network({"graph": path})
    expected = {(own[a], own[b]): w for a, b, w, _ in links}
    expected |= {(own[b], own[a]): w for a, b, w, directed in links if not directed}
    assert list(net.labels) == own and links_of(net) == expected
    assert not populations or list(net.population) == people


@given(
    graphs(),
    st.sampled_from(["sections", "relations", "matrix", "project"]),
    st.sampled_from(["\n", "\r\n"]),
    st.booleans(),
)
def test_any_pajek_file_comes_back(graph, form, ending, shouting):
    labels, people, links = graph
    lines = ["% made for a test", "*Network towns", f"*Vertices {len(labels)}"]
    lines += [f' {n}\t"{label}" 0.1 0.2 0.5 box ic Red' for n, label in enumerate(labels, 1)][::-1]
    if form == "matrix":
        matrix = np.zeros((len(labels),) * 2)
        for a, b, w, directed in links:
            matrix[a, b], matrix[b, a] = w, matrix[b, a] if directed and a != b else w
        lines += ["*Matrix", *(" ".join(map(repr, row)) for row in matrix.tolist())]
    for kind, name in () if form == "matrix" else ((True, "Arcs"), (False, "Edges")):
        own = [link for link in links if link[3] == kind]
        lines += [f"*{name.upper() if shouting else name}" + ' :2 "at work"' * (form == "relations"), "% a remark", ""]
        lines += [f"{a + 1} {b + 1} {w!r} c Blue" for a, b, w, _ in own if w != 1]
        lines += [f"{a + 1} {b + 1}" for a, b, w, _ in own if w == 1 and shouting]
        lines += [f"*{name}list", *(f"{a + 1} {b + 1}" for a, b, w, _ in own if w == 1 and not shouting)]
    if form == "project":
        lines += ["*Vector population.vec", f"*Vertices {len(labels)}", *map(repr, people)]
    assert_whole(write("any.paj" if form == "project" else "any.net", ending.join(lines)), graph, form == "project")


@given(graphs(), st.sampled_from([" ", "\n  "]), st.sampled_from(["{!r}", "{:.15g}", "{:.17E}"]), st.booleans())
def test_any_gml_file_comes_back(graph, gap, number, quoted_ids):
    labels, people, links = graph
    own = '"n{}"' if quoted_ids else "{}"
    words = ['Creator "a test [1]"', "\n# a remark\n", "graph", "[", "directed 1"]
    for n, label in enumerate(labels):
        text = html.escape(label).encode("ascii", "xmlcharrefreplace").decode()
        words += ["node [", f"id {own.format(n)}", f'label "{text}"', f"population {number.format(people[n])}"]
        words += ['graphics [ x -1.5 fill "#999999" ]', "]"]
    for a, b, w, directed in links:
        words += [f"edge [ source {own.format(a)} target {own.format(b)}", f"value {number.format(w)}"]
        words += [f"directed {int(directed)}]"]
    assert_whole(write("any.gml", gap.join([*words, "]"])), graph)


@given(
    graphs(),
    st.sampled_from(["", ' xmlns="http://graphml.graphdrawing.org/xmlns"']),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_any_graphml_file_comes_back(graph, namespace, encoding):
    labels, people, links = graph
    ids = [html.escape(label) for label in labels]
    parts = [
        f'<?xml version="1.0" encoding="{encoding}"?><graphml{namespace}>',
        '<key id="p" for="node" attr.name="population" attr.type="double"><default>500</default></key>',
        '<key id="w" for="edge" attr.name="weight" attr.type="double"><default>1</default></key>',
        '<graph edgedefault="undirected"><!-- links may come first -->',
    ]
    for a, b, w, directed in links:
        parts += [f'<edge source="{ids[a]}" target="{ids[b]}"' + ' directed="true"' * directed + ">"]
        parts += [f'<data key="w">{w!r}</data>' * (w != 1), "</edge>"]
    for own, count in zip(ids, people, strict=True):
        parts += [f'<node id="{own}">', f'<data key="p"> {count:g} </data>' * (count != 500), "</node>"]
    assert_whole(write("any.graphml", "\n".join([*parts, "</graph></graphml>"]).encode(encoding)), graph)


@given(graphs(), st.sampled_from(["graphml", "gml", "net"]))
@settings(max_examples=60)
def test_whatever_networkx_writes_comes_back(graph, ending):
    labels, people, links = graph
    links = [(a, b, w, links[0][3]) for a, b, w, _ in links]
    own = nx.DiGraph() if links[0][3] else nx.Graph()
    own.add_nodes_from(
        (label, {"population": str(n) if ending == "net" else n}) for label, n in zip(labels, people, strict=True)
    )
    own.add_weighted_edges_from((labels[a], labels[b], w) for a, b, w, _ in links)
    {"graphml": nx.write_graphml, "gml": nx.write_gml, "net": nx.write_pajek}[ending](own, f"any.{ending}")
    assert_whole(f"any.{ending}", (labels, people, links))


@pytest.mark.parametrize("path", sorted((ROOT / "tests/fixtures/igraph").iterdir()), ids=lambda path: path.name)
def test_files_that_igraph_wrote(path):
    net = network({"graph": str(path), "columns": {"id": "name"}})
    expected = {("Ash", "Birch Hill"): 5e-05, ("Birch Hill", "Chía"): 2.5, ("Chía", "Ash"): 2e6}
    expected |= {} if path.stem == "directed" else {(b, a): w for (a, b), w in expected.items()}
    assert list(net.labels) == ["Ash", "Birch Hill", "Chía", "#4"] and links_of(net) == expected
    assert path.suffix == ".net" or list(net.population) == [2e6, 5000, 7000, 10]


@given(
    st.lists(st.one_of(st.just(0.0), WEIGHTS), min_size=16, max_size=16),
    st.booleans(),
    st.sampled_from([np.asarray, sparse.coo_array]),
    st.sampled_from([{}, {"e": "D", "E": "D"}, {".": ","}]),
)
def test_any_matrix_market_file_comes_back(values, symmetric, layout, dialect):
    matrix = np.reshape(values, (4, 4))
    matrix = np.triu(matrix) + np.triu(matrix, 1).T if symmetric else matrix
    mmwrite(buffer := io.BytesIO(), layout(matrix), symmetry="symmetric" if symmetric else "general", precision=17)
    banner, _, body = buffer.getvalue().decode().partition("\n")
    path = write("any.mtx", f"{banner.upper() if dialect else banner}\n{body.translate(str.maketrans(dialect))}")
    assert np.array_equal(network({"matrix": path}).weights.toarray(), matrix)


COORDINATES = "%%MatrixMarket matrix coordinate "
FOUR = '*Vertices 4\n1 "Ash"\n2 "Birch"\n3 "Cedar"\n4 "Elm"\n'


def test_matrix_market_patterns_and_odd_values():
    pattern = network({"matrix": write("p.mtx", COORDINATES + "pattern symmetric\n% by R\n3 3 2\n2 1\n3 3\n")})
    assert links_of(pattern) == {("1", "2"): 1, ("2", "1"): 1, ("3", "3"): 1}
    assert links_of(network({"matrix": write("i.mtx", COORDINATES + "integer general\n2 2 1\n1 2 1.9\n")})) == {
        ("1", "2"): 1.9
    }


@pytest.mark.parametrize(
    "links",
    ["*Arcs\n*Edges\n1 2 1\n1 3 1\n1 4 1\n2 3 1\n2 4 1\n3 4 1", "*Arcslist\n1 2 3 4\n2 3 4 1\n3 4 1 2\n4 3 2 1"],
)
def test_four_people_who_all_meet(links):
    keys = {"parameters": {"beta": 0.1, "mu": 0.2}}
    assert run(
        "threshold", "network_sirs", {"graph": write("k4.net", FOUR + links)}, **keys
    ).reproduction_number == pytest.approx(1.5)


def test_the_rest_of_pajek():
    def read(text):
        return network({"graph": write("a.net", text)})

    net = read(FOUR + '*Arcs :1 "work"\n1 2\n*Arcs :2 "home"\n3 4')
    assert links_of(net) == {("Ash", "Birch"): 1, ("Cedar", "Elm"): 1} and "work, home" in net.notes[0]
    net = read("*Vertices 3 1\n*Matrix\n2 0\n")
    assert links_of(net) == {("1", "2"): 2, ("2", "1"): 2} and list(net.columns["mode"]) == [1, 2, 2]
    net = read('*Vertices 3\n1 "Ann"\n3 "Ann"\n*Edges\n1 3 2 [5-8]\n*Events\n1')
    assert list(net.labels) == ["Ann (1)", "2", "Ann (3)"] and links_of(net)["Ann (3)", "Ann (1)"] == 2
    assert all(words in " ".join(net.notes) for words in ("square brackets", "*events", "several nodes are called Ann"))
    assert "only the first network" in read(FOUR + "*Edges\n1 2\n*Network other\n" + FOUR + "*Edges\n3 4").notes[0]


def test_gephis_habits():
    mixed = {("New York", "b"): 2, ("b", "c"): 1e-5, ("c", "b"): 1e-5}
    lines = ["graph", "[", "Creator Gephi"]
    for label in ("New York", "b", "c"):
        lines += ["node", "[", f"  id {label}", '  Area(km2) "7.5"', "]"]
    lines += ["edge", "[", "  id 0", "  source New York", "  target b", "  value 2.0", "  directed 1", "]"]
    lines += ["edge", "[", "  id 1", "  source b", "  target c", "  value 1.0E-5", "  directed 0", "]", "]"]
    net = network({"graph": write("a.gml", "\n".join(lines))})
    assert links_of(net) == mixed and list(net.columns["area_km2"]) == [7.5] * 3
    text = '<graphml><key id="w" attr.name="weight" attr.type="double" for="edge"/><graph edgedefault="directed">'
    text += '<edge source="New York" target="b" type="directed"><data key="w">2.0</data></edge>'
    text += '<edge source="b" target="c"><data key="w">1.0E-5</data></edge></graph></graphml>'
    assert links_of(network({"graph": write("a.graphml", text)})) == mixed
    text = '*Vertices 2\n1 "null" -3.5 1.0E-4 0.0\n2 "null" 1.0 2.0 0.0\n*Arcs\n1 2 3.0\n'
    assert links_of(network({"graph": write("a.net", text)})) == {("1", "2"): 3}


def test_what_a_graph_holds_beside_its_weights_is_named():
    graph = nx.Graph([("a", "b", {"weight": 2, "colour": "red"})])
    nx.write_graphml(graph, "a.graphml")
    (note,) = network({"graph": "a.graphml"}).notes
    assert note == "a.graphml: not used of the links: colour" and isinstance(note, Aside)
    assert "did you mean 'weight'" in refusal(
        network, {"graph": {"file": "a.graphml", "columns": {"weight": "weigth"}}}
    )


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.net", FOUR + "*Edges\n1 5", "line 7: '5' is not the number of a vertex"),
        ("a.net", FOUR + "*Edges\n1 2 0,5", "line 7: the weight '0,5' of the link Ash → Birch"),
        ("a.net", "1 2\n2 3", "`*Vertices` must come first"),
        (
            "a.gml",
            "graph [\nnode [ id 0 ]\nedge [ source 0 target 1 ] ]",
            "line 3: the link's end 1 is the id of no node",
        ),
        ("a.gml", "graph [ node [ id 0 ]", "before its last bracket"),
        ("a.graphml", '<graphml><graph><node id="a"/><hyperedge/></graph></graphml>', "hyperedges are not read"),
        ("a.graphml", "<graphml><graph>", "not sound GraphML"),
        ("a.mtx", COORDINATES + "real general\n2 2 1\n0 1 1\n", "line 3: '0' is no row or column"),
        ("a.mtx", COORDINATES + "pattern symmetric\n% 4 4 2\n2 1\n3 1\n", "line 3: the line of sizes is missing"),
        ("a.mtx", COORDINATES + "real general\n2 2 2\n1 2 1\n", "declares 2 entries and holds 1"),
        ("a.mtx", COORDINATES + "real general\n2 2 1\n1 2 1,234\n", "is ambiguous"),
        ("a.mtx", COORDINATES + "real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "would count twice"),
        ("a.mtx", COORDINATES + "pattern general\n2 2 1\n1 2 7\n", "has 3 numbers"),
        ("a.json", '{"1": {"2": [[20, 40], [60, 100]]}}', "JSON files are not read"),
        ("a.txt", "[[1, 2], [2, 3]]", "JSON files are not read"),
        ("a.gexf", '<?xml version="1.0"?>\n<gexf version="1.3"></gexf>', "GEXF files are not read"),
        ("a.ods", b"PK\x03\x04\x14\x00", "OpenDocument files are not read"),
        ("a.rds", b"X\n\x00\x00\x00\x03", "R files are not read"),
        ("a.csv", "<!DOCTYPE html><html>Not found, sorry</html>", "HTML files are not read"),
        ("a.txt", FOUR + "*Edges\n1 2", "this is a Pajek file, not a table\n  Fix: end its name in .net"),
    ],
)
def test_refusals_name_the_cause(name, content, words):
    assert words in refusal(network, {"edges": write(name, content)})


def test_other_programs_files_are_named():
    savemat("a.mat", {"flows": np.eye(2)})
    assert "MATLAB files are not read" in refusal(network, {"matrix": "a.mat"})
    assert "this is a result file" in refused(ROOT / "tests/fixtures/version_1.h5")


@given(
    st.sampled_from(sorted((ROOT / "tests/fixtures/igraph").iterdir())),
    st.integers(0, 900),
    st.integers(0, 30),
    st.text('[]"<>*:\n 1-', max_size=3),
)
@settings(max_examples=400)
def test_a_damaged_graph_is_read_or_refused_but_never_a_crash(path, at, length, new):
    text = path.read_text(encoding="utf-8")
    at %= len(text)
    try:
        assert network({"graph": write(f"damaged{path.suffix}", text[:at] + new + text[at + length :])}).size
    except InputError as error:
        assert error.fix and "damaged" in str(error)


def test_an_archive_from_a_file_manager():
    with zipfile.ZipFile("a.zip", "w") as archive:
        for name in ("__MACOSX/a/._b.net", "a/.DS_Store"):
            archive.writestr(name, b"\0\5\26\7")
        archive.writestr("a/b.net", FOUR + "*Arcs\n1 2 3")
    assert links_of(network({"edges": "a.zip"})) == {("Ash", "Birch"): 3}


def with_formulas(rows, stored=None, recalculate=True):
    """openpyxl stores no value for a formula, XlsxWriter stores 0, and a spreadsheet program its result."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.calculation.fullCalcOnLoad = recalculate
    book.save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as old, zipfile.ZipFile("book.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name)
            for empty in (b"<v />", b"<v/>", b"<v></v>") if stored is not None else ():
                content = content.replace(empty, b"<v>%d</v>" % stored)
            new.writestr(name, content)
    return str(Path("book.xlsx"))


def test_formulas_count_only_once_calculated():
    rows = [[None, "a", "b"], ["a", 1, "=2*3"], ["b", 4, 5]]
    for stored in (None, 0):
        message = refusal(network, {"matrix": with_formulas(rows, stored), "blanks": "zero"})
        assert "line 2: the formula '=2*3' has never been calculated" in message and "save it" in message
    assert links_of(network({"matrix": with_formulas(rows, 6)}))["a", "b"] == 6
    assert ("a", "b") not in links_of(network({"matrix": with_formulas(rows, 0, recalculate=False)}))
    assert "never been calculated" in refusal(network, {"edges": with_formulas([["from", "to"], ["a", "=A2&1"]])})
    totals = [[None, "a", "b", "Total"], ["a", 1, 2, "=B2+C2"], ["b", 4, 5, "=B3+C3"], ["Total", *["=SUM(B2:B3)"] * 3]]
    assert len(links_of(network({"matrix": with_formulas(totals)}))) == 4
