"""Results that follow the manual and may mislead get a note with the remedy, and others get none."""

import networkx as nx
import pytest
from support import patches, run, summary_of
from test_any_model import sir
from test_any_threshold import controlled, vaccinating

import metasim

FIRST_CASE = {"mixing": {"population": 1000}, "initial": {"I": {"count": 1}}}
OWN_BETA = {"model": "metapop_sirs", "network": patches(beta=[0.1] * 4), "initial": {"I": 0.01}}
REINFECTED = sir(0.5, 0.2, again=("R", "I", {"I": 0.1}), imports=("S", "I", 1e-6), late=("R", "I", 1e-7))

CASES = {
    "add `at: equilibrium`": (
        ("threshold", {"model": vaccinating()}),
        ("threshold", {"model": vaccinating(), "at": "equilibrium"}),
        ("threshold", {"model": "sirs", "parameters": {"gamma": 0.1}}),
        ("threshold", {"model": "sirs", "initial": {"R": 0.3}}),
        ("threshold", {"model": "metapop_sirs", "network": patches(), "initial": {"R": 0.3}}),
    ),
    "check with a `montecarlo` run": (
        ("markov", {"model": "network_sirs", "network": nx.cycle_graph(100)}),
        ("montecarlo", {"model": "network_sirs", "network": nx.cycle_graph(100)}),
        ("threshold", {"model": "network_sirs", "network": nx.complete_graph(40)}),
    ),
    "major is a function of the means": (
        ("montecarlo", {"model": "sirs", "derived": {"major": "final(R) > 0.1"}, **FIRST_CASE}),
        ("montecarlo", {"model": "sirs", "derived": {"sum": "(final(R) + 2 * final(I)) / beta"}, **FIRST_CASE}),
        ("markov", {"model": "sirs", "derived": {"major": "final(R) > 0.1"}}),
    ),
    "the parameter is used; to use the column, write `parameters: {beta: beta}`": (
        ("markov", OWN_BETA),
        ("markov", OWN_BETA | {"parameters": {"beta": "beta"}}),
    ),
    "`time: continuous` has no effect": (
        ("montecarlo", {"model": "sirs", "time": "continuous"}),
        ("montecarlo", {"model": "sirs", "time": "discrete"}),
        ("montecarlo", {"model": "sirs", "time": "continuous", "parameters": {"beta": "2 * threshold()"}}),
    ),
    "all nodes are equal": (
        ("threshold", {"model": "seaird", "network": patches(), "measure": "hotspots"}),
        ("threshold", {"model": "seaird", "network": patches()}),
        ("threshold", {"model": "mobility_sis", "network": patches(), "measure": "hotspots"}),
    ),
    "holds for an instant": (
        ("ode", {"model": sir(0.3, 0.1, imports=("S", "I", "0.01 * (t == 30)"))}),
        ("markov", {"model": sir(0.3, 0.1, imports=("S", "I", "0.01 * (t == 30)"))}),
    ),
    "R counts as infected": (
        ("markov", {"model": REINFECTED, "steps": 1}),
        ("threshold", {"model": controlled(sir("beta", 0.2), beta=1)}),
    ),
}


@pytest.mark.parametrize("note", CASES)
def test_a_note_appears_only_where_it_applies(note):
    applies, *others = (run(engine, **keys).attrs.get("notes", "") for engine, keys in CASES[note])
    assert note in applies and "\n" not in applies and others == [""] * len(others)


def test_a_parameter_that_names_itself_is_the_node_column():
    chosen = run("markov", **OWN_BETA, parameters={"beta": "beta"})
    assert chosen.final.values == pytest.approx(
        run("markov", **OWN_BETA, parameters={"beta": 0.1}).final.values, abs=1e-7
    )


def test_tied_hotspots_are_not_ranked():
    experiment = {"model": "seaird", "network": "cali", "runs": {"threshold": {"measure": "hotspots"}}}
    metasim.run(experiment, "equal.h5")
    assert "hotspots: all nodes are equal" in summary_of("equal.h5")
