"""The small model and age groups that the tests of outbreaks share."""

import numpy as np
import pytest

AGES = {"young": 0.2, "adult": 0.5, "old": 0.3}
CONTACTS = np.array([[2.0, 1.0, 0.2], [0.5, 1.5, 0.4], [0.1, 0.6, 0.9]])
ENGINES = ["markov", "ode", "montecarlo", "gillespie", "threshold"]
DOSES = {"from": "S", "to": "R", "count": "doses", "order": ["old", "adult"]}


def by_age(*values):
    return {"age": dict(zip(AGES, values, strict=True))}


def strata(**keys):
    return {"age": {"groups": AGES, **keys}}


def sir(beta=0.5, mu=0.2, **more):
    transitions = {
        "infection": {"from": "S", "to": "I", "via": {"I": "beta"}},
        "recovery": {"from": "I", "to": "R", "rate": "mu"},
    }
    model = {"compartments": ["S", "I", "R"], "parameters": {"beta": beta, "mu": mu}, "control": "beta"}
    return model | {"transitions": transitions | more, "initial": {"I": 0.1}}


def assert_alike(first, second, name):
    if f"{name}_sem" not in first:
        assert first[name].values == pytest.approx(second[name].values, rel=2e-5, abs=1e-9, nan_ok=True)
        return
    error = np.hypot(first[f"{name}_sem"].values, second[f"{name}_sem"].values)
    assert (abs(first[name].values - second[name].values) <= 4.5 * error + 1e-12).all() and error.max() > 0
