"""The calendar, scenarios, and what is kept of each realization."""

import datetime

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from support import bits, cli, patches, refused, run, summary_of, write

import metasim
from metasim.analyses import realizations, sweep
from metasim.execution.chunks import all_chunks, storage
from metasim.execution.plan import make_plan
from metasim.execution.rounds import compute
from metasim.execution.store import Store

SIR = {"model": "sirs", "mixing": {"population": 10_000}}
LATER = {"baseline": {}, "masks": {"parameters": {"beta": "where(t >= 12, 0.25, 0.4)"}}}


def test_a_date_is_legal_wherever_a_time_is():
    def keys(day, cut):
        return {
            "parameters": {"lambda": f"where(t >= {day}, 0.001, 0.01) * (t < t1)"},
            "travel_cuts": {"nodes": "0", "share": 1, "start": cut},
            "measure": "trajectory",
        }

    dates = {"start_date": "2020-02-20", "end_date": datetime.date(2020, 3, 11), "sweep": {"t1": ["2020-03-05"]}}
    dated = run("markov", "mobility_sis", patches(), **keys("2020-03-01", "2020-02-25"), **dates)
    plain = run("markov", "mobility_sis", patches(), **keys(10, 5), steps=20, sweep={"t1": [14]})
    assert np.array_equal(dated.trajectory, plain.trajectory)
    assert dated.date.values[10] == np.datetime64("2020-03-01") and "date" not in plain.coords


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"parameters": {"beta": "where(t > 2020-03-01, 0.1, 0.4)"}},
            "parameters.beta: 2020-03-01 is a date, and there",
        ),
        ({"end_date": "2020-03-01"}, "there is no `start_date`"),
        ({"sweep": {"beta": ["2020-03-01"]}}, "there is no `start_date`"),
        ({"start_date": "01/03/2020"}, "is not a date"),
        ({"start_date": "2020-03-01", "end_date": "2020-02-01"}, "before its start"),
        ({"start_date": "2020-03-01", "end_date": "2020-04-01", "steps": 3}, "both `steps` and `end_date`"),
        ({"start_date": "2020-03-01", "parameters": {"beta": "t > 2020-02-30"}}, "there is no date 2020-02-30"),
        ({"scenarios": {"a": {}, "b": None}}, "scenarios.b: the scenario 'b' changes nothing"),
        ({"scenarios": {"a": {}, "b": {"parameters": {"beta": 0.4}}}}, "'b' changes nothing"),
        ({"scenarios": {"a": {}, "b": {"parameters": {"betta": 0.3}}}}, "did you mean 'beta'"),
        ({"scenarios": LATER, "sweep": {"beta": [0.1, 0.2]}}, "is an axis of the sweep"),
        ({"scenarios": LATER, "runs": {"ode": {"derived": {"x": "final(R, scenario=mask)"}}}}, "did you mean 'masks'"),
        ({"parameters": {"beta": {"uniform": ["2020-03-01", "2020-04-01"]}}}, "there is no `start_date`"),
        ({"parameters": {"beta": {"uniform": ["2020-04-01", "2020-03-01"]}}}, "between 2020-04-01 and 2020-03-01"),
        ({"start_date": "2020-03-01", "parameters": {"beta": {"uniform": ["2020-03-09", 3]}}}, "between 8 and 3"),
        ({"parameters": {"beta": {"age": {"old": {"uniform": [0, 1]}}}}}, "make that a parameter of its own"),
        ({"runs": {"ode": {"keep_realizations": True}}}, "has no realizations"),
    ],
)
def test_bad_dates_and_scenarios(keys, message):
    assert message in refused(SIR | {"runs": {"ode": {}}} | keys)


@pytest.mark.parametrize("engine", ["markov", "ode", "threshold"])
def test_each_scenario_is_the_experiment_with_its_changes(engine):
    changes = {
        "as it is": {},
        "slow": {"parameters": {"r0": 1.5}, "mixing": {"mobility": 0.05}},
        "closed": {"closures": {"links": 0.5, "order": "degree"}, "initial": {"E": 0.1}},
        "elsewhere": {"network": patches(np.ones((2, 2)), [300, 50])},
    }
    own = {"measure": "hotspots"} if engine == "threshold" else {"measure": ["final_by_node", "trajectory"]}
    shared = {"model": "seaird", "network": patches(), "sweep": {"eta": [0.1, 0.5, 0.9]}, "initial": {"E": 0.01}}
    together = metasim.run(shared | {"scenarios": changes, "runs": {engine: own}})[engine].to_dataset()
    assert together.scenario.values.tolist() == list(changes)
    for label, keys in changes.items():
        alone = metasim.run(shared | keys | {"runs": {engine: own}})[engine].to_dataset()
        for name in set(alone.data_vars) - {"closed_node", "closed_link"}:
            assert together[name].dims[0] == "scenario"
            mine = together[name].sel(scenario=label).reindex_like(alone[name])
            assert np.array_equal(mine, alone[name], equal_nan=True), (label, name)
    by_node = together["hotspots" if engine == "threshold" else "final_by_node"]
    assert by_node.sel(scenario="elsewhere", node="3").isnull().all()


def test_percolation_compares_networks():
    scenarios = {"ring": {"network": nx.cycle_graph(30)}, "clique": {"network": nx.complete_graph(30)}}
    together = run("percolation", kind="bond", realizations=200, scenarios=scenarios)
    for label, keys in scenarios.items():
        alone = run("percolation", None, keys["network"], kind="bond", realizations=200)
        assert together.critical.sel(scenario=label).item() == pytest.approx(alone.critical.item())
        assert together.largest_cluster.sel(scenario=label).values == pytest.approx(alone.largest_cluster.values)


def test_what_is_worked_out_in_each_realization():
    found = run(
        "montecarlo", **SIR, scenarios=LATER, steps=80, realizations=300, quantiles=[0.1, 0.9], keep_realizations=True,
        derived={"ill": "1 - final(S)", "transmission": "beta", "twice": "2 * averted"},
        per_realization={"averted": "final(S) - final(S, scenario=baseline)", "large": "ill > 0.5"},
    )  # fmt: skip
    spared = found.final_each.sel(compartment="S")
    each = (spared - spared.sel(scenario="baseline")).values
    assert found.averted_each.dims == ("scenario", "realization") and np.array_equal(found.averted_each, each)
    assert found.averted.values == pytest.approx(each.mean(axis=1))
    assert found.averted_sem.values == pytest.approx(each.std(axis=1, ddof=1) / np.sqrt(300))
    assert found.averted_quantile.values == pytest.approx(np.quantile(each, [0.1, 0.9], axis=1).T)
    assert found.large.values == pytest.approx((1 - spared > 0.5).mean("realization").values)
    assert found.twice.values == pytest.approx(2 * found.averted.values)
    assert found.final.values == pytest.approx(found.final_each.mean("realization").values)
    assert found.transmission.sel(time=[11, 12]).values.tolist() == [[0.4, 0.4], [0.4, 0.25]]


def test_realizations_are_not_stored_unless_asked_for():
    keys = {"steps": 20, "per_realization": {"high": "peak(I, R) > 0.2"}}
    found = run("montecarlo", **SIR, **keys)
    assert "realization" not in found.dims and 0 < found.high.item() <= 1
    assert run("ode", **SIR, **keys).high.item() == 1


def test_scenarios_have_the_same_bits_from_shards():
    runs = {"montecarlo": {"realizations": 3000, "steps": 60, "per_realization": {"gap": "final(R, scenario=masks)"}}}
    write("a.yaml", SIR | {"start_date": "2021-01-01", "scenarios": LATER, "runs": runs})
    cli("run", "a.yaml", "--no-plots", "-o", "whole.h5")
    for shard in ("0/2", "1/2"):
        cli("run", "a.yaml", "--shard", shard)
    cli("merge", "a.yaml", "--no-plots")
    assert bits("whole.h5") == bits("results/a.h5")


def test_new_keys_shadow_no_parameter():
    write(
        "a.yaml", {"model": "sirs", "parameters": {"end_date": 5, "beta": "0.4 * (t < end_date)"}, "runs": {"ode": {}}}
    )
    assert "end_date = 9" in cli("check", "a.yaml", "--set", "end_date=9")


@pytest.mark.parametrize("length", [{"steps": 40}, {}])
def test_realizations_read_from_their_chunks_are_those_held_in_memory(monkeypatch, length):
    """With networks of two sizes, several points, and courses that end at different times."""
    fewer = patches(np.ones((3, 3)), [30, 50, 20])
    keys = {
        "mixing": {"kind": "commuting", "mobility": 0.4},
        "initial": {"I": 0.1},
        "scenarios": {"four": {}, "three": {"network": fewer}},
        "sweep": {"beta": [0.3, 0.6]},
        "measure": ["incidence", "attack_rate"],
        "by": "node",
        "realizations": 30,
        "quantiles": [0.1, 0.5],
        "keep_realizations": True,
        "per_realization": {"averted": "attack_rate(scenario=four) - attack_rate()"},
    }
    held = run("montecarlo", "sirs", patches(), **keys, **length)
    read, mapped = [], Store._mapped
    monkeypatch.setattr(Store, "_mapped", lambda *given: read.append(given) or mapped(*given))
    for module in (sweep, realizations):
        monkeypatch.setattr(module, "HELD_BYTES", 20_000)
    monkeypatch.setattr(sweep, "rows_a_chunk", lambda *_: 7)
    streamed = run("montecarlo", "sirs", patches(), **keys, **length)
    assert len(read) > 100
    xr.testing.assert_allclose(streamed, held, rtol=1e-12, atol=1e-12)
    each = held.incidence_each.sel(scenario="four")
    assert np.allclose(each.quantile([0.1, 0.5], "realization").transpose(..., "quantile"), held.incidence_quantile[0])


def test_a_chunk_of_large_sums_keeps_each_realization_of_a_small_variable(monkeypatch):
    keys = {"measure": "incidence", "realizations": 40, "per_realization": {"ill": "final(R)"}}
    keys |= {"mixing": {"population": 300}}
    whole = run("montecarlo", "sirs", **keys)
    monkeypatch.setattr(sweep, "_LARGE", 0)
    monkeypatch.setattr(sweep, "rows_a_chunk", lambda *_: 2)
    assert (
        make_plan({"model": "sirs", "runs": {"montecarlo": keys}}).runs["montecarlo"].analysis.first.chunk_realizations
        == 5
    )
    xr.testing.assert_allclose(run("montecarlo", "sirs", **keys), whole, rtol=1e-12)


@pytest.mark.parametrize("keys", [{}, {"quantiles": [0.5]}, {"keep_realizations": True}])
def test_the_disk_that_is_asked_for_is_what_the_chunks_take(monkeypatch, keys):
    monkeypatch.setattr(sweep, "rows_a_chunk", lambda *_: 2)
    own = {"measure": "incidence", "steps": 2000, "realizations": 40} | keys
    plan = make_plan(SIR | {"runs": {"montecarlo": own}})
    chunks = (compute(plan.runs["montecarlo"].analysis, chunk) for chunk in all_chunks(plan))
    taken = sum(array.nbytes for chunk in chunks for array in chunk.values())
    assert taken <= storage(plan)[1] < 1.1 * taken


def test_what_one_point_cannot_hold_is_refused():
    keys = {"measure": "incidence", "steps": 100_000, "realizations": 1000, "quantiles": [0.5]}
    assert make_plan(SIR | {"runs": {"montecarlo": keys}})
    each = {"per_realization": {"daily": "incidence(infection)"}}
    assert "drop `quantiles`, `per_realization`" in refused(SIR | {"runs": {"montecarlo": keys | each}})


def test_a_date_is_legal_in_a_choice_a_distribution_and_a_search():
    def found(first, last):
        shut = {"beta": "0.5 * (1 - 0.5 * (day <= t < day + 20))", "mu": 0.25}
        common = {"start_date": "2020-02-20", "steps": 120, "mixing": {"population": 500}}
        spans = {"uniform": [first, last]}, {"normal": {"mean": last, "sd": 4}, "min": first, "max": 30}
        solved = {"such_that": {"final": "R", "equals": 0.7, "between": [first, last]}}
        best = {"minimise": "final(R)", "over": {"day": {"between": [first, last]}}}
        contour = {"over": "day", "start": first, "stop": last, "levels": 0.5}
        ending = {"parameters": {"beta": "0.5 * (t < day)", "mu": 0.25}, "realizations": 200}
        runs = [
            *(run("ode", "sirs", parameters=shut | {"day": own}, realizations=9, **common).final for own in spans),
            run("ode", "sirs", parameters=shut | {"day": solved}, derived={"x": "day"}, **common).x,
            run("montecarlo", "sirs", contour=contour, **ending, **common | {"steps": 30}).contour,
            run("ode", "sirs", parameters=shut, optimise=best, **common).optimum_day,
        ]
        return np.concatenate([own.values.ravel() for own in runs])

    assert np.array_equal(dated := found("2020-02-22", datetime.date(2020, 3, 11)), found(2, 20))
    assert np.isfinite(dated).all()


def test_a_fitted_date_is_told_as_a_date_and_keeps_its_calendar():
    common = SIR | {"start_date": "2020-03-01"}
    course = run("ode", **SIR, parameters={"beta": "0.5 * (1 - 0.6 * (t >= 9))"}, steps=20, measure="prevalence")
    write("ill.csv", "time,ill\n" + "".join(f"{t},{n:.0f}\n" for t, n in enumerate(course.prevalence.values[:, 1])))
    parameters = {"beta": "0.5 * (1 - 0.6 * (t >= day))", "day": {"uniform": ["2020-03-03", "2020-03-18"]}}
    observed = {"file": "ill.csv", "column": "ill", "model": "prevalence(I)", "counts": "new"}
    fit = {"engine": "ode", "calibrate": {"observations": observed, "draws": 400}}
    metasim.run(common | {"parameters": parameters, "runs": {"fit": fit}}, "fit.h5")
    assert "(2020-03-10 to 2020-03-10)" in summary_of("fit.h5")
    metasim.run("fit.h5", "again.h5")
    assert bits("again.h5") == bits("fit.h5")
    for source in ("fit", "fit.h5"):
        later = {"fit": fit, "ode": {"draw_from": source, "start_date": "2020-03-02"}}
        assert "counts days from 2020-03-01" in refused(common | {"parameters": parameters, "runs": later})


def test_a_nodes_name_is_answered_with_its_label():
    network, mixing = patches(name=["Ash", "Elm", "Oak", "Elm"]), {"kind": "commuting", "mobility": 0.1}
    base = {"model": "sirs", "network": network, "mixing": mixing, "runs": {"ode": {}}}
    assert 'write "2"' in refused(base | {"initial": {"I": {"count": 1, "at": "oak"}}})
    assert 'write "1" or "3"' in refused(base | {"travel_cuts": {"nodes": "Elm", "share": 1}})


def test_only_a_later_scenario_closes_in_an_order():
    scenarios = {"open": {}, "by chance": {"closures": {"nodes": 0.2}}}
    scenarios["hubs"] = {"closures": {"nodes": 0.2, "order": "degree"}}
    common = {"model": "network_sirs", "network": nx.karate_club_graph(), "start_date": "2020-03-01", "steps": 9}
    common |= {"sweep": {"day": ["2020-03-02", "2020-03-04"]}, "parameters": {"beta": "0.2 * (t < day)"}}
    metasim.run(common | {"scenarios": scenarios, "runs": {"markov": {"measure": "attack_rate"}}}, "a.h5")
    assert "closed first, by degree: 33, 0, 32" in (summary := summary_of("a.h5"))
    assert "hubs       2020-03-04" in summary
