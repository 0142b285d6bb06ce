"""Calibration, against quadrature, known truths and the published boarding school."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, patches, refusal, refused, run, summary_of, write

import metasim
from metasim.analyses.calibration import ensemble
from metasim.analyses.calibration.likelihood import delay_weights


def assert_moments(result, name, mean, sd):
    """Within 4.5 standard errors, by the effective sample size. That of the sd allows for the kurtosis."""
    draws, count = result.posterior.sel(parameter=name).values.ravel(), result.ess.sel(parameter=name).item()
    assert abs(draws.mean() - mean) < 4.5 * sd / np.sqrt(count)
    assert abs(draws.std() - sd) < 4.5 * sd * np.sqrt((stats.kurtosis(draws) + 2) / 4 / count)


@pytest.fixture(scope="module")
def school(tmp_path_factory):
    path = tmp_path_factory.mktemp("school") / "school.h5"
    return path, metasim.run(ROOT / "configs/examples/boarding_school.yaml", path)


def test_the_boarding_school(school):
    path, fitted = school[0], school[1]["fitted"]
    for name, moments in {"beta": (1.7349, 0.0529), "mu": (0.5420, 0.0454), "noise": (0.1375, 0.0748)}.items():
        assert_moments(fitted, name, *moments)
    assert fitted.posterior.shape == (4, 1000, 3) and fitted.posterior.dims == ("chain", "draw", "parameter")
    assert fitted.converged and (fitted.r_hat <= 1.01).all() and (fitted.ess > 1600).all()
    assert fitted.R0.values == pytest.approx(fitted.posterior.values[..., 0] / fitted.posterior.values[..., 1])
    assert "WARNING" not in (summary := summary_of(path)) and "14 of 14 observations lie in" in summary
    assert "independent inputs" in summary
    assert {"fitted_fit_in_bed", "fitted_posterior", "influence_sobol"} <= metasim.plot(path).keys()


@pytest.mark.parametrize("engine", ["ode", "montecarlo", "gillespie", "threshold"])
def test_a_stored_posterior_is_drawn_jointly_on_any_engine(school, engine):
    path, posterior = school[0], school[1]["fitted"].posterior.values.reshape(-1, 3)
    result = run(
        engine, "sirs", mixing={"population": 763}, draw_from=str(path), parameters={"mu": 0.5}, realizations=9
    )
    assert result.attrs["drawn"] == "beta" and "sets mu itself" in result.attrs["notes"]
    result = run(
        engine,
        "sirs",
        mixing={"population": 763},
        draw_from={"result": str(path)},
        realizations=200,
        keep_realizations=True,
    )
    pairs = set(zip(result.beta_each.values, result.mu_each.values, strict=True))
    assert len(pairs) > 190 and pairs <= set(map(tuple, posterior[:, :2]))


def table(values, times=None, name="y.csv", **columns):
    times = np.arange(1, len(values) + 1) if times is None else times
    pd.DataFrame({"time": times, **columns, "y": values}).to_csv(name, index=False)
    return name


def fitting(parameters, *observations, engine="markov", options=None, **keys):
    observations = [{"file": "y.csv", "column": "y"} | own for own in observations]
    fit = {"engine": engine, "calibrate": {"observations": observations, **(options or {})}}
    return {"model": "sirs", "mixing": {"population": 10_000}, "parameters": parameters, "runs": {"fit": fit}} | keys


def plain_sir(beta, days, mu=0.2):
    """The new cases on days 0 to `days`, as [day, *beta]."""
    s, i, new = 9900 + 0 * beta, 100 + 0 * beta, [0 * beta]
    for _ in range(days):
        new.append(s * -np.expm1(-beta * i / 10_000))
        s, i = s - new[-1], i * (1 - mu) + new[-1]
    return np.array(new)


@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial", "normal"])
def test_weekly_delayed_and_under_reported_counts_with_a_blank_match_quadrature(likelihood):
    weights = delay_weights(np.array([4.0]), np.array([3.0]), 57)[0]

    def weekly(beta):
        new = plain_sir(beta, 56)
        late = np.array([np.tensordot(weights[day::-1], new[: day + 1], 1) for day in range(57)])
        return late[1:].reshape(8, 7, *np.shape(beta)).sum(axis=1)

    seen = np.random.default_rng(1).poisson(0.05 * weekly(np.array(0.45))).astype(float)
    seen[3] = np.nan
    beta, reported = np.linspace(0.3, 0.7, 401), np.linspace(0.02, 0.12, 401)
    mean, y = (weekly(beta)[..., None] * reported)[~np.isnan(seen)], seen[~np.isnan(seen), None, None]
    noise, logs = {
        "poisson": ({}, lambda: stats.poisson.logpmf(y, mean)),
        "negative_binomial": ({"overdispersion": 0.02}, lambda: stats.nbinom.logpmf(y, 50, 50 / (50 + mean))),
        "normal": ({"sd": 6}, lambda: stats.norm.logpdf(y, mean, 6)),
    }[likelihood]
    density = np.exp(logs().sum(axis=0)) * stats.gamma(4, scale=0.1).pdf(beta)[:, None] / reported
    density /= density.sum()

    table(seen, 7 * np.arange(1, 9))
    observation = {"model": "reported * incidence(infection)", "every": 7, "delay": {"mean": 4, "shape": 3}}
    priors = {"beta": {"gamma": {"mean": 0.4, "sd": 0.2}}, "reported": {"loguniform": [0.001, 1]}}
    result = metasim.run(fitting(priors, observation | noise | {"likelihood": likelihood}))["fit"]
    for name, values, marginal in (("beta", beta, density.sum(axis=1)), ("reported", reported, density.sum(axis=0))):
        assert_moments(result, name, centre := marginal @ values, np.sqrt(marginal @ (values - centre) ** 2))
    top = np.unravel_index(density.argmax(), density.shape)
    assert result.best.values == pytest.approx([beta[top[0]], reported[top[1]]], abs=1.1e-3)


def test_a_delay_is_that_of_events_spread_over_their_day():
    random = np.random.default_rng(0)
    lags = np.floor(random.random(200_000) + random.gamma(2.5, 3 / 2.5, 200_000)).astype(int)
    weights = delay_weights(np.array([3.0, 0]), np.array([2.5, 1]), 80)
    assert (np.abs(np.bincount(lags, minlength=80) / 2e5 - weights[0]) < 4.5 * np.sqrt(weights[0] / 2e5) + 1e-5).all()
    assert weights @ np.arange(80) == pytest.approx([3, 0], abs=1e-6) and weights.sum(axis=1) == pytest.approx(1)


def assert_holds_the_truth(result, truth):
    for name, value in truth.items():
        draws = result.posterior.sel(parameter=name)
        assert abs(draws.mean() - value) < 4 * draws.std() < 0.4 * value, name
    assert result.converged and not result.at_edge.any() and result.informed.all()


@pytest.mark.parametrize("engine", ["markov", "ode"])
def test_several_series_by_place_and_age(engine):
    strata = {"age": {"groups": {"young": 0.6, "old": 0.4}, "contacts": [[3, 1], [1.5, 2]]}}
    shared = {
        "network": patches(people=[4e4, 2.5e4, 1e4, 6e4]),
        "strata": strata,
        "initial": {"I": {"count": 20, "at": "1"}},
    }
    shared |= {"mixing": {"kind": "commuting", "scaling": "frequency", "mobility": "p"}, "model": "sirs"}
    truth, random = {"beta": 0.12, "p": 0.05, "seen": 0.3}, np.random.default_rng(2)
    keys = {"steps": 60, "by": ["node", "age"], "measure": ["incidence", "prevalence"], "derived": {"x": "seen"}}
    course = metasim.run(shared | {"parameters": truth, "runs": {engine: keys}})[engine]
    cases = course.incidence.sel(transition="infection", drop=True)[1:].to_dataframe("y").reset_index()
    cases.assign(y=random.poisson(0.3 * cases.y)).sample(frac=0.8, random_state=1).to_csv("y.csv", index=False)
    ill = course.prevalence.sel(compartment="I", drop=True).sum("node")[5::5].to_dataframe("ill").reset_index()
    ill["ill"] = random.poisson(ill.ill)

    priors = {
        "beta": {"uniform": [0.01, 0.5]},
        "p": {"loguniform": [1e-3, 1]},
        "seen": {"beta": {"mean": 0.5, "sd": 0.2}},
    }
    observations = {"model": "seen * incidence(infection)"}, {"file": ill, "column": "ill", "model": "prevalence(I)"}
    experiment = fitting(priors, *observations, engine=engine, options={"draws": 400}, **shared)
    experiment["runs"]["fit"]["by"] = ["node", "age"]
    result = metasim.run(experiment)
    assert_holds_the_truth(fit := result["fit"], truth)
    assert fit.observed_y.dims == ("time", "node", "age") and fit.predicted_ill.dims == ("time", "age")
    assert len(metasim.plot(result)["fit_fit_y"].axes) == 8 and fit.posterior.shape == (4, 100, 3)


def daily(days=40, beta=0.45):
    return np.random.default_rng(3).poisson(plain_sir(np.array(beta), days)[1:])


BETA, CASES = {"beta": {"uniform": [0.1, 1]}}, {"model": "incidence(infection)"}


def test_a_delay_is_fitted_too_and_running_totals_are_differenced():
    late = np.convolve(plain_sir(np.array(0.45), 60), delay_weights(np.array([6.0]), np.array([2.0]), 61)[0])[:61]
    table(np.random.default_rng(4).poisson(late).cumsum(), np.arange(61))
    observation = CASES | {"delay": {"mean": "lag", "shape": 2}, "counts": "cumulative"}
    result = metasim.run(fitting(BETA | {"lag": {"uniform": [0, 20]}}, observation))["fit"]
    assert_holds_the_truth(result, {"beta": 0.45, "lag": 6})


def test_rows_after_stop_are_held_out_and_compared():
    seen = daily()
    table(np.where(np.arange(1, 41) > 25, 2 * seen, seen))
    metasim.run(fitting(BETA, CASES | {"stop": 25}, steps=40), "a.h5")
    assert_holds_the_truth(result := metasim.load("a.h5")["fit"], {"beta": 0.45})
    assert result.observed_y.count() == 25 and result.held_out_y.count() == 15
    error = result.expected_y[26:].sum().item() / (2 * seen[25:].sum()) - 1
    assert error == pytest.approx(-0.5, abs=0.03) and f"an error of {error:+.0%}" in summary_of("a.h5")


def first_lines(experiment):
    metasim.run(experiment, "a.h5")
    return [line for line in summary_of("a.h5").split("\nfit:")[0].splitlines() if line.startswith("WARNING")]


def test_what_is_wrong_is_said_first():
    table(daily())
    assert "DID NOT CONVERGE" in first_lines(fitting(BETA, CASES, options={"max_evaluations": 1000}))[0]
    assert "DID NOT CONVERGE" in run("ode", "sirs", draw_from="a.h5", realizations=2).attrs["notes"]
    edge, poor = first_lines(fitting({"beta": {"uniform": [0.1, 0.4]}}, CASES))
    assert "beta sits at the upper edge" in edge and "fits y poorly" in poor
    assert "lower edge" in first_lines(fitting({"beta": {"normal": {"mean": 0.9, "sd": 0.05}}}, CASES))[0]
    (idle,) = first_lines(fitting(BETA | {"gamma": {"loguniform": [1e-9, 1e-7]}}, CASES))
    assert "do not inform gamma" in idle


def test_a_candidate_out_of_range_or_stiff_is_rejected_alone():
    table(daily())
    priors = {"beta": {"normal": {"mean": 0, "sd": 1}}, "mu": {"normal": {"mean": 0.5, "sd": 1}}}
    assert_holds_the_truth(metasim.run(fitting(priors, CASES))["fit"], {"beta": 0.45, "mu": 0.2})
    ill = run("ode", "sirs", mixing={"population": 10_000}, steps=8, measure="prevalence").prevalence[1:, 1]
    table(np.random.default_rng(0).poisson(ill))
    experiment = fitting({"mu": {"loguniform": [0.01, 1e5]}}, {"model": "prevalence(I)", "counts": "new"}, engine="ode")
    assert_holds_the_truth(metasim.run(experiment)["fit"], {"mu": 0.2})


def test_two_modes_get_their_weights_and_a_curved_ridge_is_followed():
    table(daily())
    result = metasim.run(fitting({"beta": "x ** 2", "x": {"normal": {"mean": 0.5, "sd": 1}}}, CASES))["fit"]
    share = 1 / (1 + np.exp(-np.sqrt(0.45)))  # the prior's odds at ±√β
    assert result.converged and abs((result.posterior > 0).mean() - share) < 4.5 * 0.5 / np.sqrt(result.ess.item())

    priors = {"beta": "a * b", "a": {"uniform": [0.3, 1.5]}, "b": {"uniform": [0.1, 2]}}
    metasim.run(fitting(priors, CASES), "a.h5")
    mean = 1.2 / np.log(5)  # along the ridge, a has the density 1 / a
    assert_moments(metasim.load("a.h5")["fit"], "a", mean, np.sqrt((1.5**2 - 0.3**2) / 2 / np.log(5) - mean**2))
    assert "a and b are hard to tell apart" in summary_of("a.h5")


def test_the_diagnostics_see_walkers_that_stand_still_and_ensembles_that_drift():
    random = np.random.default_rng(0)
    free = random.standard_normal((4, 8, 128, 1))
    assert ensemble.r_hat(free) < 1.01 and ensemble.effective_draws(ensemble.by_walker(free)) > 3500
    assert ensemble.effective_draws(ensemble.by_walker(free[:, :1].repeat(8, axis=1))) < 700
    assert ensemble.r_hat(free + 0.2 * np.arange(8)[:, None, None]) > 1.05
    assert ensemble.r_hat(free + 0.3 * np.arange(4)[:, None, None, None]) > 1.03


def test_each_point_of_a_sweep_is_fitted():
    table(daily())
    result = metasim.run(experiment := fitting(BETA, CASES, sweep={"mu": [0.2, 0.3]}), "a.h5")["fit"]
    assert_holds_the_truth(result.to_dataset().sel(mu=0.2), {"beta": 0.45})
    assert result.best.sel(mu=0.3) > 0.5 and "at mu = 0.3, the model fits y poorly" in summary_of("a.h5")
    experiment["runs"]["ode"] = {"draw_from": "fit"}
    assert "sweep: {mu: null}" in refused(experiment)


def test_the_posterior_reaches_scenarios_and_a_fitted_count_reaches_monte_carlo():
    table(daily())
    experiment = fitting(BETA | {"first": {"uniform": [10, 500]}, "cut": 0, "mu": "0.2 + cut"}, CASES)
    experiment |= {
        "initial": {"I": {"count": "first"}},
        "scenarios": {"as is": {}, "cut": {"parameters": {"cut": 0.1}}},
    }
    experiment["runs"]["montecarlo"] = {
        "draw_from": "fit",
        "steps": 40,
        "measure": "attack_rate",
        "keep_realizations": True,
    }
    result = metasim.run(experiment)
    later = result["montecarlo"]
    assert np.isin(later.beta_each, result["fit"].posterior).all() and (later.beta_each[0] == later.beta_each[1]).all()
    assert later.attack_rate[0].item() == pytest.approx((100 + daily().sum()) / 1e4, abs=0.03)
    assert later.attack_rate[1] < later.attack_rate[0] - 0.1


DATED = "date,y\n2020-03-01,5\n2020-03-02,9\n2020-03-03,7\n"
PLACES = {"network": patches(), "mixing": {"kind": "commuting", "mobility": 0.1}}


@pytest.mark.parametrize(
    ("text", "observation", "keys", "words"),
    [
        (DATED, {}, {}, ["no `start_date`"]),
        (DATED, {}, {"start_date": "2020-03-02"}, ["line 2", "2020-03-01 lies before the run starts", "`start:`"]),
        (DATED, {}, {"start_date": "2020-02-20", "steps": 11}, ["line 4", "after the run ends", "`stop:`"]),
        (DATED, {"every": 7}, {"start_date": "2020-02-01"}, ["line 3", "overlap"]),
        (DATED, {"column": "z"}, {}, ["no column 'z'"]),
        (
            DATED,
            {"model": "incidence(infecton)"},
            {"start_date": "2020-02-20"},
            ["observations.0.model", "'infection'"],
        ),
        ("time,y\n3,5\n", {"every": 7}, {}, ["the 7 days that end on time 3"]),
        ("time,y\n1,5\n2,-1\n", {}, {}, ["line 3", "negative count"]),
        ("time,y\n1,5\n2,4\n3,6\n", {"counts": "cumulative"}, {}, ["line 3", "falls by 1"]),
        ("time,y\n1,5\n1,6\n", {}, {}, ["line 3", "line 2 already"]),
        ("time,y\n1,\n2,\n", {}, {}, ["no value to fit"]),
        ("time,y\n1.5,3\n", {}, {}, ["not a whole number"]),
        ("a,y\n1,3\n", {}, {}, ["date or time"]),
        (
            "time,y\n" + "".join(f"{t},{y}\n" for t, y in enumerate([1, 4, 9, 20, 26, 29, 30], 1)),
            {},
            {},
            ["cumulative"],
        ),
        ("time,y\n1,5\n", {"model": "final(R)"}, {}, ["no series in time"]),
        ("time,y\n1,5\n", {"model": "prevalence()"}, {}, ["each compartment"]),
        ("time,y\n7,5\n", {"model": "prevalence(I)", "every": 7}, {}, ["no incidence"]),
        ("time,y\n1,5\n", {"likelihood": "normal"}, {}, ["needs `sd`"]),
        ("time,y\n1,5\n", {"overdispersion": 1}, {}, ["likelihood: negative_binomial"]),
        ("time,y\n1,5\n", {}, {"parameters": {"beta": 0.4}}, ["is a distribution", "prior"]),
        ("time,y\n1,5\n", {}, {"parameters": {"mu": {"uniform": [2, 3]}}}, ["parameters.mu", "none of 4,000 draws"]),
        ("time,node,y\n1,0,5\n1,7,5\n", {}, PLACES | {"by": "node"}, ["line 3", "no node '7'"]),
        ("time,node,y\n1,0,5\n1,1,5\n", {}, PLACES, ["no rows for the node 2, 3", "by: [node]"]),
        ("time,y\n1,5\n", {"model": "1 + incidence(infection)"}, PLACES | {"by": "node"}, ["cannot be added up"]),
        ("time,y\n1,5\n", {}, {"engine": "montecarlo"}, ["stochastic", "draw_from: fit"]),
        ("time,y\n1,5\n", {}, {"realizations": 5}, ["no use for `realizations`"]),
    ],
)
def test_bad_input(text, observation, keys, words):
    write("y.csv", text)
    experiment = fitting(BETA, CASES | observation)
    for key, value in keys.items():
        (experiment["runs"]["fit"] if key in ("by", "engine", "realizations") else experiment)[key] = value
    message = refused(experiment)
    assert all(word in message for word in words), message


def test_a_count_that_the_model_can_never_give():
    table([4, 9, 7], [0, 1, 2])
    assert "4 are observed on time 0" in refusal(metasim.run, fitting(BETA, CASES))


def test_weekly_rows_without_every_get_a_note_and_changed_data_run_anew():
    table([50, 300, 200], [7, 14, 21])
    before = metasim.run(fitting(BETA, CASES), "a.h5")["fit"]
    assert "add `every: 7`" in before.attrs["notes"]
    table([50, 300, 250], [7, 14, 21])
    assert metasim.run(fitting(BETA, CASES), "a.h5")["fit"].observed_y[21] == 250


def test_a_derived_course_is_not_left_out_unsaid():
    table([50, 300, 200], [7, 14, 21])
    experiment = fitting(BETA, CASES)
    experiment["runs"]["fit"]["derived"] = {"ill": "prevalence(I)", "twice": "2 * beta"}
    found = metasim.run(experiment)["fit"]
    assert "twice" in found and "single numbers only, so not ill;" in found.attrs["notes"]


def test_the_decay_fit_points_here_when_it_is_given_a_model():
    days = pd.date_range("2020-03-01", periods=30)
    pd.DataFrame({"date": days, "confirmed": np.cumsum(100 + np.arange(30))}).to_csv("c.csv", index=False)
    runs = {"fit": {"cases": "c.csv", "countries": {"A": {"t0": 5, "days": 20}}}}
    assert "calibrate" in metasim.run({"model": "sirs", "runs": runs})["fit"].attrs["notes"]
    assert "calibrate" not in metasim.run({"runs": runs})["fit"].attrs.get("notes", "")
