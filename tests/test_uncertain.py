"""Distributions as parameters, and Sobol indices."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import refusal, refused, run, summary_of

import metasim
from metasim.analyses.distributions import Prior
from metasim.config.uncertain import Distribution
from metasim.errors import Place

SIGMA = np.sqrt(np.log(1.25))
FAMILIES = [
    ({"uniform": [2, 5]}, stats.uniform(2, 3)),
    ({"loguniform": [0.01, 10]}, stats.loguniform(0.01, 10)),
    ({"normal": {"mean": 1, "sd": 2}}, stats.norm(1, 2)),
    ({"lognormal": {"mean": 2, "sd": 1}}, stats.lognorm(SIGMA, scale=2 * np.exp(-(SIGMA**2) / 2))),
    ({"gamma": {"mean": 6, "sd": 3}}, stats.gamma(4, scale=1.5)),
    ({"beta": {"mean": 0.25, "sd": np.sqrt(3 / 144)}}, stats.beta(2, 6)),
    ({"exponential": {"mean": 0.2}}, stats.expon(scale=0.2)),
]
SHARES = np.array([1e-9, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6])


@pytest.mark.parametrize(("given", "known"), FAMILIES, ids=[next(iter(given)) for given, _ in FAMILIES])
def test_each_family_is_scipy_s_whole_and_truncated(given, known):
    prior = Prior(Distribution(**given), Place())
    values = prior.quantile(SHARES)
    assert values == pytest.approx(known.ppf(SHARES), rel=1e-7)
    assert np.diff(prior.log_density(values)) == pytest.approx(np.diff(known.logpdf(values)), abs=1e-7)
    assert prior.score(values) == pytest.approx(stats.norm.ppf(SHARES), abs=1e-5)
    for low, high in ((0.2, 0.7), (0.6, 0.99), (0.01, 0.3)):
        cut = Prior(Distribution(**given, min=known.ppf(low), max=known.ppf(high)), Place())
        assert cut.quantile(SHARES) == pytest.approx(known.ppf(low + SHARES * (high - low)), rel=1e-7)
        assert cut.score(cut.at_score(np.array([-3, 0.2, 3]))) == pytest.approx([-3, 0.2, 3])


def test_a_truncation_far_in_the_tail_keeps_its_digits():
    prior = Prior(Distribution(normal={"mean": 0, "sd": 1}, min=12), Place())
    assert prior.quantile(SHARES) == pytest.approx(stats.truncnorm(12, np.inf).ppf(SHARES), rel=1e-9)


def final_size(beta):
    return optimize.brentq(lambda r: 1 - r - 0.99 * np.exp(-beta / 0.2 * r), 0.01, 1)


UNCERTAIN = {"beta": {"uniform": [0.3, 0.7]}}


def test_a_distribution_is_carried_to_the_quantiles():
    keys = {"realizations": 4000, "quantiles": [0.1, 0.5, 0.9], "keep_realizations": True}
    result = run("ode", "sirs", parameters=UNCERTAIN, per_realization={"R0": "beta / mu"}, **keys)
    assert stats.kstest(result.beta_each, stats.uniform(0.3, 0.4).cdf).pvalue > 1e-3
    assert result.R0_each.values == pytest.approx(result.beta_each.values / 0.2)
    for share in keys["quantiles"]:
        error = 4.5 * np.sqrt(share * (1 - share) / 4000)
        low, high = (final_size(0.3 + 0.4 * own) for own in (share - error, share + error))
        assert low < result.final_quantile.sel(compartment="R", quantile=share) < high


@pytest.mark.parametrize("engine", ["markov", "montecarlo", "threshold"])
def test_every_engine_point_and_scenario_sees_the_same_draws(engine):
    keys = {"parameters": UNCERTAIN | {"mu": {"uniform": [0.1, 0.3]}}, "keep_realizations": True}
    first = run("ode", "sirs", realizations=300, **keys)
    scenarios = {"a": {}, "b": {"parameters": {"mu": 0.2}}}
    other = run(engine, "sirs", realizations=20, sweep={"gamma": [0, 1e-9]}, scenarios=scenarios, **keys)
    assert (other.beta_each.values == first.beta_each.values[:20]).all()
    assert abs(np.corrcoef(first.beta_each, first.mu_each)[0, 1]) < 4.5 / np.sqrt(300)
    assert (run("ode", "sirs", seed=1, realizations=300, **keys).beta_each != first.beta_each).all()


def test_a_distribution_that_the_run_does_not_use_draws_nothing():
    runs = {"ode": {}, "markov": {"derived": {"twice": "2 * x"}}}
    result = metasim.run({"model": "sirs", "parameters": {"x": {"uniform": [0, 1]}}, "runs": runs})
    assert "realizations" not in result["ode"].attrs and result["markov"].attrs["realizations"] == 1000


def test_hotspots_are_ranked_at_the_median():
    keys = {"closures": {"nodes": 0.2, "order": "hotspots"}, "steps": 5}
    drawn = run("ode", "seaird", "cali", parameters={"p_d": {"uniform": [0.1, 0.7]}}, realizations=3, **keys)
    assert (drawn.closed_node == run("ode", "seaird", "cali", parameters={"p_d": 0.4}, **keys).closed_node).all()


@pytest.mark.parametrize(
    ("beta", "words"),
    [
        ({"normal": {"mean": 0.3, "sd": 0.2}}, ["draws are out of range", "parameters.beta", "`min` and `max`"]),
        ({"uniform": [2, 1]}, ["no value lies between 2 and 1"]),
        ({"uniform": [1, 2], "min": 3}, ["leave this distribution no value"]),
        ({"normal": {"mean": 0, "sd": 0.01}, "min": 1}, ["next to no weight"]),
        ({"beta": {"mean": 0.5, "sd": 0.6}}, ["no beta distribution"]),
        ({"loguniform": [0, 1]}, ["cannot reach 0"]),
        ({"gamma": {"mean": 1, "sd": 0}}, ["gamma.sd"]),
    ],
)
def test_bad_distributions(beta, words):
    message = refused({"model": "sirs", "parameters": {"beta": beta}, "runs": {"ode": {}}})
    assert all(word in message for word in words), message


ANGLES = {name: {"uniform": [-np.pi, np.pi]} for name in ("x1", "x2", "x3")}
ISHIGAMI = "sin(x1) + 7 * sin(x2) ** 2 + 0.1 * x3 ** 4 * sin(x1)"


def test_ishigami_s_function():
    result = run("markov", "sirs", steps=1, parameters=ANGLES, sensitivity={"of": {"y": ISHIGAMI}, "samples": 2**15})
    known = {"sobol_first": [0.3139, 0.4424, 0], "sobol_total": [0.5576, 0.4424, 0.2437]}
    for name, values in known.items():
        assert result[name].dims == ("output", "parameter")
        assert ((result[f"{name}_high"] - result[f"{name}_low"]) < 0.03).all()
        assert ((result[f"{name}_low"] < result[name]) & (result[name] < result[f"{name}_high"])).all()
        assert ((result[f"{name}_low"] <= values) & (result[f"{name}_high"] >= values)).all()


def test_the_intervals_are_as_wide_as_the_scatter_of_independent_samples():
    def indices(random):
        def f(x):
            return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])

        a, b = random.uniform(-np.pi, np.pi, (2, 3, 1024))
        mixed = [f(np.where(np.arange(3)[:, None] == at, b, a)) for at in range(3)]
        return ((mixed - f(a)) ** 2).mean(axis=1) / 2 / np.var([f(a), f(b)])

    scatter = np.std([indices(np.random.default_rng(seed)) for seed in range(1000)], axis=0)
    result = run("markov", "sirs", steps=1, parameters=ANGLES, sensitivity={"of": {"y": ISHIGAMI}, "samples": 1024})
    assert (result.sobol_total_high - result.sobol_total_low).values[0] == pytest.approx(3.92 * scatter, rel=0.2)


def test_indices_of_a_model_in_each_scenario():
    """R0 is a product of independent factors, whose indices follow from their moments."""
    parameters = {"beta": {"uniform": [0.2, 0.6]}, "days": {"uniform": [2, 10]}, "mu": "1 / days"}
    scenarios = {"wide": {}, "narrow": {"parameters": {"days": {"uniform": [5, 7]}}}}
    keys = {"sensitivity": {"of": {"R0": "reproduction_number()", "same": "2"}, "samples": 2048}}
    metasim.run(
        {"model": "sirs", "parameters": parameters, "scenarios": scenarios, "runs": {"threshold": keys}}, "a.h5"
    )
    result = metasim.load("a.h5")["threshold"]
    for scenario, width in (("wide", 8), ("narrow", 2)):
        spreads = np.array([0.4 / 0.4, width / 6]) ** 2 / 12
        first = result.sobol_first.sel(scenario=scenario, output="R0", parameter=["beta", "days"])
        assert first.values == pytest.approx(spreads / (np.prod(1 + spreads) - 1), abs=5e-3)
    assert "same has no indices: it is always 2" in summary_of("a.h5")
    assert {"threshold_sobol_1", "threshold_sobol_2"} <= metasim.plot("a.h5").keys()


def test_chance_takes_its_share_of_the_variance():
    """The recovered after one step are binomial, with a uniform chance."""
    keys = {"mixing": {"population": 10}, "initial": {"I": {"count": 10}}, "steps": 1}
    sensitivity = {"of": {"recovered": "final(R)"}, "samples": 2**14}
    result = run("montecarlo", "sirs", parameters={"mu": {"uniform": [0.3, 0.7]}}, sensitivity=sensitivity, **keys)
    between = 0.4**2 / 12
    error = (result.sobol_first_high - result.sobol_first_low).item() / 3.92
    assert abs(result.sobol_first.item() - between / (between + (0.25 - between) / 10)) < 4.5 * error < 0.05
    assert "chance takes the share" in result.attrs["notes"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sensitivity": {"of": {"y": "final(R)"}, "samples": 1000}}, ["power of 2", "1024"]),
        ({"sensitivity": {"of": {"y": "final()"}}}, ["sensitivity.of.y", "for each compartment"]),
        ({"sensitivity": {"of": {"y": "final(Q)"}}}, ["sensitivity.of.y", "'Q'"]),
        ({"sensitivity": {"of": {"y": "finl(R)"}}}, ["sensitivity.of.y", "did you mean 'final'"]),
        ({"sensitivity": {"of": {"y": "final(R)"}}, "parameters": {"beta": 1}}, ["no parameter that this run uses"]),
        ({"sensitivity": {"of": {"y": "final(R)"}}, "parameters": {"mu": ANGLES["x1"]}}, ["out of range"]),
        ({"sensitivity": {"of": {"y": "final(R)"}}, "draw_from": "nothing"}, ["no earlier run that calibrates"]),
    ],
)
def test_bad_sensitivity(keys, words):
    message = refused({"model": "sirs", "parameters": UNCERTAIN, "runs": {"ode": keys}})
    assert all(word in message for word in words), message


def test_a_sample_that_fails_on_the_way_is_never_dropped():
    keys = {"parameters": {"mu": {"loguniform": [0.1, 1e9]}}, "sensitivity": {"of": {"y": "final(R)"}, "samples": 16}}
    assert "too stiff" in refusal(run, "ode", "sirs", steps=5, **keys)
