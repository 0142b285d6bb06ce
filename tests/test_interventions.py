"""Measures that follow a series, a switch or a node column."""

import numpy as np
import pandas as pd
import pytest
from outbreaks import sir
from scipy.integrate import solve_ivp
from support import patches, run


@pytest.mark.parametrize("engine", ["markov", "ode", "montecarlo", "gillespie"])
@pytest.mark.parametrize("waning", [0, 0.05])
def test_a_run_with_a_switch_settles(engine, waning):
    parameters = {"shut": {"when": "share(I) > 0.05", "until": "share(I) < 0.001"}, "beta": "0.6 - 0.2 * shut"}
    keys = {"parameters": parameters | {"gamma": waning}, "mixing": {"population": 5000}}
    steady, later = (run(engine, "sirs", **keys, **length) for length in ({"max_steps": 5000}, {"steps": 2000}))
    assert steady.settled == 1
    error = 4.5 * np.hypot(steady.final_sem, later.final_sem).values if "final_sem" in steady else 1e-6
    assert (abs(steady.final - later.final).values <= error).all()


def test_the_ode_meets_every_change_of_a_long_series():
    level = np.random.default_rng(1).uniform(0.1, 0.6, 120)
    table = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=120), "level": level})
    found = run("ode", sir(), parameters={"beta": {"file": table}}, start_date="2020-01-01", initial={"I": 1e-4})
    x = [1 - 1e-4, 1e-4]
    for beta, days in [*((own, 1) for own in level), (level[-1], 2000)]:
        x = solve_ivp(
            lambda _, y, b=beta: [-b * y[0] * y[1], (b * y[0] - 0.2) * y[1]], (0, days), x, rtol=1e-10, atol=1e-14
        ).y[:, -1]
    assert found.final[0].item() == pytest.approx(x[0], rel=1e-5) and found.settled


def test_a_node_column_closes_exactly_its_nodes():
    keys = {
        "mixing": {"kind": "commuting", "mobility": 0.5},
        "initial": {"I": {"count": 5, "at": "0"}},
        "measure": "final_by_node",
    }
    closed = run("markov", sir(), patches(shut=[0, 1, 0, 0]), closures={"nodes": "shut"}, **keys)
    cut = run("markov", sir(), patches(), travel_cuts={"nodes": "1", "share": 1}, **keys)
    assert closed.final_by_node.values == pytest.approx(cut.final_by_node.values) and closed.final_by_node[1, 0] == 1
