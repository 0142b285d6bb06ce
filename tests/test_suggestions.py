"""A suggestion is what the user meant, or else the whole choice."""

import pytest

from metasim.config.experiment import Experiment, RunSpec
from metasim.config.model import TransitionSpec
from metasim.config.network import NetworkSpec
from metasim.config.plots import PlotSpec
from metasim.errors import suggest


def keys(section):
    return [field.alias or name for name, field in section.model_fields.items()]


@pytest.mark.parametrize(
    ("typed", "known", "meant"),
    [
        ("estimate", keys(RunSpec), "calibrate"),
        ("realisations", keys(RunSpec), "realizations"),
        ("days", keys(RunSpec), "steps"),
        ("start", keys(RunSpec), "start_date"),
        ("color", keys(PlotSpec), "colors"),
        ("fontsize", keys(PlotSpec), "font_size"),
        ("form", keys(TransitionSpec), "from"),
        ("mmca", ["markov", "montecarlo"], "markov"),
        ("final_size", ["final", "attack_rate"], "attack_rate"),
        ("final_size", ["final", "peak"], "final"),
        ("Malaga", ["Málaga", "Malagón"], "Málaga"),
        ("sir", ["sirs", "seir"], "sirs' or 'seir"),
    ],
)
def test_what_was_meant(typed, known, meant):
    assert suggest(typed, known) == f"did you mean '{meant}'?"


@pytest.mark.parametrize(
    ("typed", "known"),
    [
        ("estimate", ["time", "measure"]),
        ("vaccine", keys(RunSpec)),
        ("mobility", keys(Experiment)),
        ("alpha", keys(PlotSpec)),
        ("delay", keys(TransitionSpec)),
        ("R", ["S", "I"]),
        ("nu", ["mu", "beta"]),
        ("28003", ["28001", "28002"]),
        ("gamma", ["lambda", "sigma"]),
    ],
)
def test_a_name_that_is_merely_alike_is_not_suggested(typed, known):
    assert suggest(typed, known).startswith("use one of: ")


@pytest.mark.parametrize("section", [Experiment, RunSpec, NetworkSpec, TransitionSpec, PlotSpec])
def test_every_slip_in_a_key_finds_it(section):
    known = keys(section)
    for key in (key for key in known if len(key) > 3):
        for at in range(len(key) - 1):
            for typed in (key[:at] + key[at + 1 :], key[:at] + key[at + 1] + key[at] + key[at + 2 :]):
                assert typed in known or f"'{key}'" in suggest(typed, known), typed
