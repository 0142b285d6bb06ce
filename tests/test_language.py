"""Experiment files, expressions, and what is said of bad ones."""

import math
import operator
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SAMPLES, refusal, refused, write

from metasim.batch.grid import Grid
from metasim.errors import InputError, Place
from metasim.execution.plan import make_plan
from metasim.model.expressions import evaluate, parse


def value(text, **names):
    return float(evaluate(parse(text, Place()), lambda leaf: names[leaf.value]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1e-3 + .5", 0.501),
        ("-2**2", -4),
        ("2^3^2", 512),
        ("lambda * λ / β_a", 4.5),
        ("1 < lambda <= 3 != 4", 1),
        ("where(lambda > 5 or not beta_a, 1, max(2, 7, 3))", 7),
        ("007", 7),
        ("min(1, 2, 3, 4, 5, -6)", -6),
        ("1 / 0", math.inf),
    ],
)
def test_expressions(text, expected):
    assert value(text, **{"lambda": 3.0, "beta_a": 2.0}) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "a.b",
        "a[0]",
        "open(1)",
        "lambda: 1",
        "1 if a else 2",
        "2 3",
        "0,25",
        "",
        "exp(1, 2)",
        "threshold(**a)",
        "threshold(1=2)",
        "exp(*a)",
        "9**9**9",
        "1+" * 1500 + "1",
        "(" * 500 + "1" + ")" * 500,
        "-" * 1900 + "1",
        "(a)(b)(c)",
    ],
)
def test_all_else_is_refused(text):
    assert refusal(parse, text, Place("file")).startswith("file: ")


def binary(left, sign, right):
    return f"({left[0]} {sign} {right[0]})", {
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "<": operator.lt,
    }[sign](left[1], right[1])


TREES = st.recursive(
    st.sampled_from([("x", 1.5), ("lambda", -2.0), ("3e-1", 0.3)]),
    lambda inner: (
        st.builds(binary, inner, st.sampled_from("+-*<"), inner)
        | st.builds(lambda a: (f"sin({a[0]})", math.sin(a[1])), inner)
    ),
)


@given(TREES)
def test_expressions_mean_what_they_do_in_python(tree):
    assert value(tree[0], **{"x": 1.5, "lambda": -2.0}) == pytest.approx(float(tree[1]))


@given(
    st.lists(
        st.sampled_from([*"()+-*/<>=!,. _1xλ²٣", "**", "min", "not", "and", "threshold", "e9", "\n"]), max_size=12
    ).map("".join)
)
@settings(max_examples=1500)
def test_any_text_is_parsed_or_refused(text):
    try:
        assert parse(text, Place()).kinds <= {"number", "name", "call"}
    except InputError as error:
        assert error.fix


GOOD = """\
model: mobility_sis
network: cali
parameters:
  mu: 0.25
sweep:
  p_d: [0, 0.5]
runs:
  markov: {}
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("mu: 0.25", "mu: 1.5", "line 4, parameters.mu: the rate of 'recovery' (mu) is 1.5"),
        ("mu: 0.25", "alpha: 3", "parameters.alpha: the mobility of I (alpha * p_d) is 1.5 at p_d = 0.5"),
        ("mu: 0.25", "lambda: log(p_d - 1)", "is nan at p_d = 0"),
        ("[0, 0.5]", "[0, -0.5]", "line 6, sweep.p_d"),
        (
            "mu: 0.25",
            "muu: 0.25",
            "line 4, parameters.muu: nothing uses the parameter 'muu'\n  Fix: did you mean 'mu'?",
        ),
        ("p_d:", "pd:", "nothing uses the axis 'pd'\n  Fix: did you mean 'p_d'?"),
        ("mu: 0.25", "mu: 2 * rate", "unknown name 'rate'"),
        ("mu: 0.25", "mu: a\n  a: b / 2\n  b: mu", "circular parameters: mu → a → b → mu"),
        ("mu: 0.25", "mu: threshold()", "circular parameter"),
        ("mu: 0.25", "mu: 0.25\n  mu: 0.3", "line 5: the key 'mu' is repeated (first on line 4)"),
        ("mu: 0.25", "mu: 0.25\n  μ: 0.3", "given twice"),
        ("mu: 0.25", "lambda: threshold(pd=0)", "unknown parameter 'pd'"),
        (
            "mu: 0.25",
            "lambda: {such_that: {final: I, equals: 0.99}}",
            "no allowed value of lambda gives final I = 0.99",
        ),
        (
            "mu: 0.25",
            "lambda: {such_that: {final: I, equal: 0.5}}",
            "unknown key 'equal'\n  Fix: did you mean 'equals'?",
        ),
        ("parameters:", "parameter:", "line 3, parameter: unknown key 'parameter'\n  Fix: did you mean 'parameters'?"),
        ("cali", "kali", "line 2, network: unknown data set 'kali'\n  Fix: did you mean 'cali'?"),
        ("cali", "{edges: none.csv}", "network.edges: there is no file 'none.csv'"),
        ("cali", "{generator: erdos_renyi, nodes: 10, degree: 3}", "unknown key 'degree'"),
        ("cali", "{generator: erdos_renyi, nodes: 1e12, mean_degree: 3}", "nodes is not possible"),
        ("network: cali\n", "", "`commuting` mixing needs a network"),
        ("mobility_sis", "mobility_sys", "did you mean 'mobility_sis'?"),
        ("mobility_sis", "none.yaml", "line 1, model: cannot read 'none.yaml'"),
        ("markov: {}", "markof: {}", "did you mean 'markov'?"),
        ("markov: {}", "markov: {measure: [finals]}", "did you mean 'final'?"),
        ("markov: {}", "markov: {kind: site}", "the markov engine has no `kind`"),
        ("markov: {}", "markov: {initial: {J: 0.1}}", "line 8, runs.markov.initial.J: unknown compartment 'J'"),
        ("markov: {}", "markov: {initial: {I: 1.2}}", "must lie in [0, 1]"),
        (
            "markov: {}",
            "markov: {initial: {I: {count: 5, at: '03'}}}",
            "no node '03'. '03' and '3' differ only by leading zeros",
        ),
        ("markov: {}", "markov: {initial: {I: {cont: 5}}}", "unknown key 'cont'"),
        ("markov: {}", "markov: {steps: -1}", "runs.markov.steps"),
        ("markov: {}", "markov: {steps: 50, parameters: {mu: t / 40}}", "is 1.025 when t = 41"),
        ("markov: {}", "markov: {derived: {r: 'final(I, p_d=0.3)'}}", "the sweep lacks this value of p_d"),
        ("markov: {}", "markov: {closures: {nodes: 2}}", "the share of nodes closed is 2"),
        ("markov: {}", "markov: {travel_cuts: {nodes: {land: X}, share: 1}}", "no column 'land'"),
        ("markov: {}", "markov: {mixing: {kind: comuting}}", "did you mean 'commuting'?"),
        ("markov: {}", "../up: {engine: markov}", "cannot name a run"),
        ("[0, 0.5]", "{start: 0, stop: 1}", "the key 'num' is missing"),
        ("[0, 0.5]", "{start: 0, stop: 1, num: 5, scale: log}", "a log scale cannot reach 0"),
        ("[0, 0.5]", "[0, half]", "line 6, sweep.p_d.1: 'half' is not a finite number"),
        ("[0, 0.5]", "[]", "has no values"),
        ("[0, 0.5]", "[0, 0.5", "not valid YAML"),
        ("[0, 0.5]", "!!python/object/apply:os.getcwd []", "tags"),
        ("[0, 0.5]", "&a {start: 0, stop: 1, num: 1e5}\n  alpha: *a", "the sweep has 10,000,000,000 points"),
    ],
)
def test_bad_experiments(old, new, words):
    message = refused(write("bad.yaml", GOOD.replace(old, new)))
    assert message.startswith("bad.yaml") and words in message, message


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"to": "X"}, "transitions.move.to: unknown compartment 'X'"),
        ({"to": {"A": 0.5, "B": 0.4}}, "must add up to 1"),
        ({"via": {"B": 0.1}}, "either `rate` or `via`"),
        ({"rate": "share(C)"}, "unknown name 'C' in share()"),
        ({"rate": "B"}, "write share(B)"),
        ({"rate": "2 * share(A)"}, "is 2,"),
    ],
)
def test_bad_models(change, words):
    model = {"compartments": ["A", "B"], "transitions": {"move": {"from": "A", "to": "B", "rate": 0.1} | change}}
    assert words in refused({"model": model, "runs": {"markov": {}}})


def test_bad_contact_networks():
    experiment = {"model": "contact_tracing", "network": nx.path_graph(3), "runs": {"montecarlo": {}}}
    assert "there is no node '7'" in refused(experiment | {"initial": {"E": {"count": 1, "at": 7}}})
    assert "'1' is in contact with themself" in refused(experiment | {"network": nx.Graph([(0, 1), (1, 1)])})
    assert "a self-contact" in refused(experiment | {"network": "cali"})
    assert "parameters.delta" in refused(experiment | {"parameters": {"delta": 1.5}})
    assert "no Monte Carlo" in refused(experiment | {"mixing": {"kind": "degree_classes"}})


def test_limits_on_yaml_and_parameters():
    laughs = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}, *a{n - 1}]\n" for n in range(1, 30))
    assert "aliases expanded" in refused(write("laughs.yaml", laughs))
    assert "nested deeper" in refused(write("deep.yaml", "a: " + "[" * 100_000))
    assert "contains itself" in refused(write("loop.yaml", "a: &a [*a]"))
    assert "larger than the limit" in refused(write("big.yaml", "#" * 2_000_000))
    doubling = {"mu": "a0", "a60": "t"} | {f"a{n}": f"a{n + 1} + a{n + 1}" for n in range(60)}
    assert "passes the limit" in refused({"model": "sirs", "parameters": doubling, "runs": {"markov": {}}})


@pytest.mark.parametrize("label", ["01001", "NA", "NO"])
def test_labels_stay_text_in_yaml_and_set(label):
    network = f"{{edges: {SAMPLES / 'flows.csv'}, nodes: {SAMPLES / 'towns.csv'}}}"
    text = GOOD.replace("cali", network).replace("0.25", "25e-2") + "initial: {I: {count: 1e1, at: %s}}\n"
    for plan in (
        make_plan(write("a.yaml", (text % label).encode("utf-16"))),
        make_plan(write("b.yaml", text % "07010"), [f"initial.I.at={label}"]),
    ):
        assert plan.runs["markov"].setup.model.initial[0].at == (label,)


def test_set_and_relative_paths():
    Path("study").mkdir()
    write("study/links.csv", "from,to,flow\nA,B,1\nB,A,2\n")
    write("other.csv", "from,to,flow\nC,D,1\nD,C,2\n")
    path = write("study/e.yaml", GOOD.replace("cali", "{edges: links.csv, population: 100}"))
    setup = make_plan(path, ["p_d=[0.1, 0.2, 0.3]", "α=0.5", "runs.markov.steps=7"]).runs["markov"].setup
    assert (list(setup.network.labels), setup.grid.shape, setup.spec.steps) == (["A", "B"], (3,), 7)
    assert setup.parameters.definitions["alpha"].tree.value == 0.5
    assert list(make_plan(path, ["network.edges=other.csv"]).runs["markov"].setup.network.labels) == ["C", "D"]
    assert "--set parameters.mu" in refusal(make_plan, path, ["mu=7"])


@given(st.lists(st.integers(1, 5), max_size=4), st.data())
def test_slabs_tile_any_range_of_points(shape, data):
    grid, numbers = (
        Grid({str(axis): np.arange(n) for axis, n in enumerate(shape)}),
        np.arange(math.prod(shape)).reshape(shape),
    )
    start = data.draw(st.integers(0, grid.size - 1))
    points = range(start, data.draw(st.integers(start + 1, grid.size)))
    assert [n for box, _ in grid.slabs(points) for n in np.ravel(numbers[box])] == list(points)
