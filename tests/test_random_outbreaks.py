"""Drawn models with strata, series, switches, counts, stays and susceptibility, against `reference_outbreaks`.

METASIM_MODELS chooses the seeds, as for test_random_models.py.
"""

import os

import numpy as np
import pytest
from random_models import STRENGTHS
from random_outbreaks import DrawnOutbreak
from reference import Sliding
from support import run, without
from test_random_models import on_and_off, seeds_in, solve

STEPS, POINT = 9, 11
pytestmark = pytest.mark.parametrize("seed", seeds_in(os.environ.get("METASIM_MODELS", "0:25,2042")))


def by_node_and_age(drawn):
    return {"steps": STEPS, "measure": ["prevalence", "incidence"], "by": ["node", *["age"] * bool(drawn.ages)]}


def test_markov(seed):
    drawn = DrawnOutbreak(seed)
    people, flows = drawn.plain(STRENGTHS[POINT]).markov(STEPS)
    for result in on_and_off(drawn, "markov", **by_node_and_age(drawn)):
        assert drawn.arranged(result["prevalence"][POINT]) == pytest.approx(people, abs=1e-9)
        assert drawn.arranged(result["incidence"][POINT]) == pytest.approx(flows, abs=1e-9)
        assert result["prevalence"].reshape(16, STEPS + 1, -1).sum(axis=2) == pytest.approx(drawn.people.sum())


def test_ode(seed):
    drawn = DrawnOutbreak(seed)
    plain, everyone = drawn.plain(STRENGTHS[POINT]), drawn.people.sum()
    try:
        (people, flows), accuracy = plain.ode(STEPS), {"rel": 1e-4, "abs": 1e-6 * everyone}
    except Sliding:
        (people, flows), accuracy = plain.euler(STEPS, 500), {"abs": 2e-3 * everyone}
    result = solve(drawn, "ode", **by_node_and_age(drawn))
    assert drawn.arranged(result["prevalence"][POINT]) == pytest.approx(people, **accuracy)
    assert drawn.arranged(result["incidence"][POINT]) == pytest.approx(flows, **accuracy)


@pytest.mark.parametrize(("engine", "accuracy"), [("markov", {"abs": 1e-7}), ("ode", {"rel": 1e-4, "abs": 1e-6})])
def test_a_settled_run_stays_where_it_is(seed, engine, accuracy):
    drawn, longest = DrawnOutbreak(seed), 1000 if engine == "markov" else 200
    steady = solve(drawn, engine, max_steps=longest)
    assert steady["final"].sum(axis=1) == pytest.approx(1, abs=1e-6)
    if (settled := steady["settled"] > 0).any():
        with without():
            later = solve(drawn, engine, sweep={"x": STRENGTHS[settled].tolist()}, steps=10 * longest)
        assert steady["final"][settled] == pytest.approx(later["final"], **accuracy)


def test_monte_carlo(seed):
    drawn = DrawnOutbreak(seed)
    drawn = (DrawnOutbreak(5 * (seed + 10**6) + 3) if drawn.kind == "degree_classes" else drawn).with_whole_people()
    runs, result = (
        25 if drawn.large else 100,
        solve(drawn, "montecarlo", realizations=2000, keep_realizations=True, **by_node_and_age(drawn)),
    )
    ours = drawn.arranged(np.moveaxis(result["prevalence_each"][0, -1], -1, 0))
    flows = drawn.arranged(np.moveaxis(result["incidence_each"][0].sum(axis=0), -1, 0))
    assert (ours.sum(axis=(1, 2, 3)) == drawn.people.sum()).all() and (ours == ours.round()).all()
    for mine, theirs in zip(
        (ours, flows), drawn.plain(1).agents(STEPS, runs, np.random.default_rng(seed)), strict=True
    ):
        for axis in (2, 3):  # by place, and by group
            a, b = mine.sum(axis=axis), theirs.sum(axis=axis)
            error = np.maximum(a.std(axis=0), b.std(axis=0)) * np.sqrt(1 / 2000 + 1 / runs) + 1 / runs
            assert (abs(a.mean(axis=0) - b.mean(axis=0)) <= 5 * error).all()
    early, late = on_and_off(drawn, "montecarlo", steps=300, realizations=20, measure=["final", "flow"])
    assert all(np.array_equal(early[name], late[name]) for name in ("final", "flow"))


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_threshold(seed, time):
    drawn = DrawnOutbreak(seed)

    def growth(x):
        """Of a few cases, from the Jacobian at the start, as in test_random_models.py."""
        crowd = 1e4 if drawn.model["mixing"].get("scaling") == "density" else 1
        plain = drawn.plain(x / crowd, imports=False)
        plain.people, plain.start = crowd * plain.people, crowd * plain.start
        for spec in (spec for spec in plain.transitions if "count" in spec):
            spec["count"] = f"{crowd} * ({spec['count']})"
        free, columns = plain.start.copy(), []
        free[0], free[plain.infected] = free[0] + free[plain.infected].sum(axis=0), 0
        plain.test_switches(0, plain._shares(free), plain._shares(free))
        lived_in = np.broadcast_to((free.sum(axis=0) > 0) | (drawn.kind == "diffusion"), free[plain.infected].shape)
        for c, group, place in np.argwhere(lived_in):
            seeded = free.copy()
            seeded[plain.infected[c], group, place] = 1e-8 * crowd
            change = plain.change(seeded, time == "continuous", dt=1e-3)[0][plain.infected]
            columns.append(change[lived_in] / (1e-8 * crowd))
        return np.linalg.eigvals(np.array(columns)).real.max()

    if drawn.kind == "diffusion" and not drawn.by_age.all():
        pytest.skip("a case who moves among nobody of their group has no Jacobian")
    fast, slow = (result["critical"].item() for result in on_and_off(drawn, "threshold", time=time, measure="critical"))
    assert fast == pytest.approx(slow, rel=1e-7, nan_ok=True) or fast > 1e4
    if fast < 1e4:
        assert growth(0.99 * fast) < 0 < growth(1.01 * fast)
    else:
        assert growth(1) < 0


def test_r_t_with_no_cases_is_r0(seed):
    drawn = DrawnOutbreak(seed)
    drawn.model["initial"] = {}
    r_t = solve(drawn, "markov", sweep={}, steps=STEPS, measure="r_t")["r_t"][0, 0]
    assert r_t == pytest.approx(solve(drawn, "threshold")["reproduction_number"].item(), rel=1e-7, abs=1e-12)


@pytest.mark.parametrize("engine", ["montecarlo", "gillespie"])
def test_scenarios_share_their_realizations(seed, engine):
    drawn = DrawnOutbreak(seed)
    drawn = DrawnOutbreak(5 * (seed + 10**6) + 1) if drawn.kind == "degree_classes" else drawn
    scenarios = {"as it is": {}, "later": {"parameters": {"x": "1 - (t >= 2021-03-05)"}}}
    keys = {"steps": STEPS, "measure": "prevalence", "keep_realizations": True, "scenarios": scenarios}
    spared = 'prevalence(S, time=9) - prevalence(S, time=9, scenario="as it is")'
    found = run(engine, drawn.model, drawn.network, **drawn.keys, **keys, per_realization={"spared": spared})
    first, second = found.prevalence_each.values
    assert np.array_equal(first[:5], second[:5]) and (first.sum(axis=1) == drawn.people.sum()).all()
    assert found.spared.values == pytest.approx([0, (second - first)[-1, 0].mean()])
