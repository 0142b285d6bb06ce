"""Bad groups, counts, stays and series are refused with the place and the fix."""

import pandas as pd
import pytest
from outbreaks import CONTACTS, DOSES, by_age, sir, strata
from support import refused


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"strata": {"age": {"groups": {"young": 0.5, "old": 0.4}}}}, "add up"),
        (
            {"parameters": {"mu": {"age": {"young": 0.1, "old": 0.2}}}},
            "parameters.mu.age: no value for the group adult",
        ),
        ({"parameters": {"mu": {"age": {"yung": 0.1}}}}, "did you mean 'young'"),
        ({"parameters": {"mu": by_age(1, 1, 1)}, "strata": None}, "no strata of that name"),
        ({"parameters": {"mu": {"young": 0.1, "old": 0.2}}}, "under the strata's name"),
        ({"parameters": {"mu": by_age(0.1, 1.5, 0.2)}}, "in node everyone, adult"),
        ({"initial": {"I": {"count": 5, "age": "baby"}}}, "there is no group 'baby'"),
        ({"initial": {"I": {"count": 5, "att": "x"}}}, "did you mean 'at'"),
        ({"initial": {"I": {"count": 300_000, "age": "young"}}}, "more first cases"),
        ({"runs": {"markov": {"measure": "incidence", "by": "ages"}}}, "did you mean 'age'"),
        ({"runs": {"markov": {"by": "age"}}}, "`by` serves"),
        ({"model": sir(v=DOSES | {"count": 5, "order": ["old", "olde"]})}, "order: there is no group 'olde'"),
        ({"model": sir(v=DOSES | {"count": -5})}, "the count of 'v'"),
        ({"model": sir(v={"from": "R", "to": "S", "duration": {"mean": 2, "shape": 4}})}, "each of the 4 stages"),
        ({"model": sir(v={"from": "R", "to": "S", "duration": {"mean": 9, "shape": 2.5}})}, "is not whole"),
        ({"model": sir(v={"from": "R", "to": "S", "rate": 1, "count": 3})}, "exactly one"),
        ({"parameters": {"mu": {"file": pd.DataFrame({"time": [0, 1, 2, 4], "mu": 0.1})}}}, "gap"),
        ({"parameters": {"mu": {"file": pd.DataFrame({"time": [3, 4], "mu": 0.1})}}}, "before"),
        (
            {"parameters": {"mu": {"file": pd.DataFrame({"time": [30], "mu": 0.1}), "before": 0.2}}, "steps": 9},
            "after the run has ended",
        ),
        ({"parameters": {"mu": {"file": pd.DataFrame({"time": [0, 4], "mu": [0.1, 2]})}}, "steps": 9}, "when t = 4"),
        (
            {"mixing": {"scaling": "density"}, "strata": strata(contacts=(3 * CONTACTS).tolist())},
            "times the receiver's",
        ),
    ],
)
def test_bad_input(keys, message):
    assert message in refused({"model": sir(), "strata": strata(), "runs": {"markov": {}}} | keys)
