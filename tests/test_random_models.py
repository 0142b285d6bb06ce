"""Drawn models on every mixing and engine, with the shortcuts on and off, against `reference`.

METASIM_MODELS=0:3000,4711 runs other seeds, or more.
"""

import os
import re

import numpy as np
import pytest
from random_models import STRENGTHS, Drawn
from reference import Sliding
from support import compute, without

from metasim.errors import InputError


def seeds_in(text):
    parts = (range(*map(int, part.split(":"))) if ":" in part else [int(part)] for part in text.split(","))
    return [seed for part in parts for seed in part]


SEEDS = seeds_in(os.environ.get("METASIM_MODELS", "0:30,123,299,388,715,769,1468"))
STEPS, POINT = 10, 11
pytestmark = pytest.mark.parametrize("seed", SEEDS)


def solve(drawn, engine, **keys):
    keys = keys if engine in ("montecarlo", "gillespie", "threshold") else {"sweep": {"x": STRENGTHS.tolist()}, **keys}
    try:
        return compute(engine, drawn.model, drawn.network, **drawn.keys, **keys)
    except InputError as error:
        switches = re.findall(r"(?:share|previous)\(I\) >[^,]*", str(drawn.model))
        others = [own for own in drawn.model["transitions"].values() if "I" not in [*own["from"], *own["to"]]]
        indirect = "previous(I)" in "".join(switches) or "share(I) >" in str(others)
        if "too stiff" in error.cause and (len(switches) > 1 or indirect):
            pytest.skip("the solution slides along two switches at once, or spirals into one, which is refused")
        raise


def on_and_off(drawn, engine, **keys):
    with without():
        slow = solve(drawn, engine, **keys)
    return solve(drawn, engine, **keys), slow


def test_markov(seed):
    drawn = Drawn(seed)
    course, flows = drawn.plain(STRENGTHS[POINT]).markov(STEPS)
    for result in on_and_off(drawn, "markov", steps=STEPS, measure=["trajectory", "flow"]):
        assert result["trajectory"][POINT] == pytest.approx(course, abs=1e-11)
        assert result["flow"][POINT] == pytest.approx(flows, abs=1e-11)


def test_ode(seed):
    drawn = Drawn(seed)
    plain = drawn.plain(STRENGTHS[POINT])
    try:
        course, accuracy = plain.ode(STEPS, patience=6000), {"rel": 1e-4, "abs": 1e-10}
    except Sliding:
        course, accuracy = plain.euler(STEPS, 500), {"abs": 2e-3}
        if np.abs(plain.euler(STEPS, 250) - course).max() > 1e-3:  # Euler's own error would use up the tolerance
            course = plain.euler(STEPS, 4000)
    for result in on_and_off(drawn, "ode", steps=STEPS, measure=["trajectory"]):
        assert result["trajectory"][POINT] == pytest.approx(course, **accuracy)


@pytest.mark.parametrize(("engine", "accuracy"), [("markov", {"abs": 1e-7}), ("ode", {"rel": 1e-4, "abs": 1e-6})])
def test_a_settled_run_stays_where_it_is(seed, engine, accuracy):
    """The runs with `steps` are the ones that the reference vouches for."""
    drawn, longest = Drawn(seed), 1500 if engine == "markov" else 300
    steady = solve(drawn, engine, max_steps=longest)
    if (settled := steady["settled"] > 0).any():
        with without():
            later = solve(drawn, engine, sweep={"x": STRENGTHS[settled].tolist()}, steps=10 * longest)
        assert steady["final"][settled] == pytest.approx(later["final"], **accuracy)
    else:
        assert steady["final"].sum(axis=1) == pytest.approx(1, abs=1e-6)


def test_monte_carlo(seed):
    drawn = Drawn(seed)
    if drawn.kind == "degree_classes":  # which has no Monte Carlo
        drawn = Drawn(5 * (seed + 10**6) + 1)
    runs = 100 if drawn.large else 400
    result = solve(drawn, "montecarlo", steps=STEPS, realizations=2000, measure=["final", "flow"])
    for name, theirs in zip(
        ("final", "flow"), drawn.plain(1).agents(STEPS, runs, np.random.default_rng(seed)), strict=True
    ):
        spread = np.maximum(result[f"{name}_sem"][0] * np.sqrt(2000), theirs.std(axis=0))
        error = spread * np.sqrt(1 / 2000 + 1 / runs) + 1 / (runs * drawn.people.sum())
        assert (abs(result[name][0] - theirs.mean(axis=0)) <= 5 * error).all(), name
    for measure in (["final", "flow"], ["persistence", "invaded", "arrival_time"]):
        early, late = on_and_off(drawn, "montecarlo", steps=300, realizations=20, measure=measure)
        assert all(np.array_equal(early[name], late[name], equal_nan=True) for name in measure)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_threshold(seed, time):
    drawn = Drawn(seed)

    def growth(x):
        """Of a few cases, from the Jacobian at the start."""
        # One case meets a person with the chance w, while a small part ε of one has (1 − w)^ε. Many people hide that.
        crowd = 1e4 if drawn.model["mixing"].get("scaling") == "density" else 1
        plain = drawn.plain(x / crowd, imports=False)
        plain.people, plain.start = crowd * plain.people, crowd * plain.start
        free = plain.start.copy()
        free[0], free[plain.infected] = free[0] + free[plain.infected].sum(axis=0), 0
        columns = []
        for c, node in np.ndindex(len(plain.infected), len(drawn.people)):
            seeded = free.copy()
            seeded[plain.infected[c], node] = 1e-8 * crowd
            columns.append(plain.change(seeded, time == "continuous")[0][plain.infected].ravel() / (1e-8 * crowd))
        return np.linalg.eigvals(np.array(columns)).real.max()

    fast, slow = (result["critical"].item() for result in on_and_off(drawn, "threshold", time=time, measure="critical"))
    assert fast == pytest.approx(slow, rel=1e-7, nan_ok=True) or fast > 1e4  # the search for a root ends there
    if fast < 1e4:
        assert growth(0.99 * fast) < 0 < growth(1.01 * fast)
    else:
        assert growth(1) < 0
