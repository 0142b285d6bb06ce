"""The optimiser, against enumeration, SciPy and published optima."""

import itertools
import re

import networkx as nx
import numpy as np
import pytest
from scipy import optimize
from support import patches, refusal, refused, run, span, summary_of

import metasim
from metasim.analyses.optimisation import analysis

LOCKDOWN = {"beta": "where(t >= day + 120, 0, where(day <= t < day + 20, 0.25, 0.5))", "mu": 0.25}


def test_the_best_day_for_a_lockdown():
    optimise = {"minimize": "flow(infection)", "over": {"day": {"between": [0, 100]}}}
    keys = {"steps": 220, "optimize": optimise, "measure": "trajectory", "derived": {"worst": "peak(I)"}}
    result = metasim.run({"model": "sirs", "parameters": LOCKDOWN, "runs": {"ode": keys}}, "a.h5")["ode"]
    assert result.optimum_day.item() == pytest.approx(14.342, abs=5e-4)
    assert result.objective.item() == pytest.approx(0.59794, abs=1e-5)
    plain = run("ode", "sirs", parameters=LOCKDOWN | {"day": 14.342}, steps=220, measure=["trajectory", "peak"])
    assert result.trajectory.values == pytest.approx(plain.trajectory.values, abs=1e-4)
    assert result.worst.item() == pytest.approx(plain.peak.sel(compartment="I").item(), abs=1e-4)
    assert "the best found" in (summary := summary_of("a.h5")) and "optimum" not in summary


def largest_eigenvalue(graph, nodes=(), links=()):
    graph = nx.restricted_view(graph, nodes, links)
    return np.linalg.eigvalsh(nx.to_numpy_array(graph, weight=None))[-1]


def removing(graph, count, among="nodes", **options):
    optimise = {"minimise": "reproduction_number()", "over": {"chosen": {"choose": count, "among": among}}, **options}
    keys = {"parameters": {"beta": 0.1, "mu": 0.1}, "time": "continuous", "closures": {among: "chosen"}}
    return run("threshold", "network_sirs", graph, optimise=optimise, **keys)


@pytest.mark.parametrize(("count", "least"), list(enumerate([6.08803, 4.62202, 3.69421, 3.15250, 2.61895], 1)))
def test_the_karate_club(count, least):
    graph = nx.karate_club_graph()
    result = removing(graph, count)
    chosen = [int(node) for node in result.node.values[result.optimum_chosen == 1]]
    assert len(chosen) == count and result.objective.item() == pytest.approx(least, abs=6e-6)
    assert largest_eigenvalue(graph, chosen) == pytest.approx(least, abs=6e-6)
    by_degree = sorted(graph, key=lambda node: -graph.degree[node])[:count]
    assert result.objective_by_rule.sel(rule="degree").item() == pytest.approx(largest_eigenvalue(graph, by_degree))
    assert set(result.rule.values) == {"random", "degree", "betweenness", "hotspots", "greedy"}
    assert result.enumerated == (count <= 4) and (result.objective_by_rule >= result.objective - 1e-9).all()


def test_the_search_matches_enumeration_on_random_networks_and_beats_greedy_choice(monkeypatch):
    monkeypatch.setattr(analysis, "_ENUMERATED", 0)
    beaten = 0
    for seed in range(12):
        graph = nx.gnm_random_graph(16, 34, seed=seed)
        matrix = nx.to_numpy_array(graph)
        kept = np.array(list(itertools.combinations(range(16), 12)))
        least = np.linalg.eigvalsh(matrix[kept[:, :, None], kept[:, None, :]])[:, -1].min()
        result = removing(graph, 4)
        assert not result.enumerated and result.objective.item() == pytest.approx(least, rel=1e-6)
        beaten += result.objective_by_rule.sel(rule="greedy").item() > least + 1e-4
    assert beaten >= 2


def test_links_match_enumeration():
    graph = nx.gnm_random_graph(9, 15, seed=1)
    result = removing(graph, 3, "links")
    chosen = [tuple(map(int, ends)) for ends in result.link_ends.values[result.optimum_chosen == 1]]
    least = min(largest_eigenvalue(graph, links=links) for links in itertools.combinations(graph.edges, 3))
    assert result.enumerated and result.objective.item() == pytest.approx(least, rel=1e-6)
    assert largest_eigenvalue(graph, links=chosen) == pytest.approx(least)


def test_a_cordon_is_found_though_each_of_its_links_alone_gains_nothing():
    """On a lattice, four links cut off the first case's town. Closing three only delays the same epidemic."""
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6, periodic=True))
    nx.set_node_attributes(graph, 1000, "population")
    optimise = {"minimise": "1 - final(S)", "over": {"shut": {"choose": 6, "among": "links"}}, "max_evaluations": 3000}
    keys = {"mixing": {"kind": "commuting", "mobility": 0.3, "scaling": "frequency"}, "closures": {"links": "shut"}}
    model = {"parameters": {"beta": 0.6}, "initial": {"I": {"count": 5, "at": "14"}}, "steps": 200}
    result = run("markov", "sirs", graph, optimise=optimise, **keys, **model)
    assert result.objective < 1 / 36 < 0.5 < result.objective_by_rule.sel(rule="random")


PEOPLE = np.array([4e4, 2.5e4, 1e4, 6e4])
TOWNS = {
    "model": "sirs",
    "network": patches(people=PEOPLE, contact=[0.5, 0.3, 0.7, 0.35]),
    "mixing": {"kind": "commuting", "mobility": 0.05, "scaling": "frequency"},
    "parameters": {"beta": "contact"},
    "initial": {"I": 0.001, "R": "0.9 * coverage"},
    "steps": 150,
}


def sharing(engine="markov", **more):
    optimise = {"minimise": "attack_rate()", "over": {"coverage": {"share_out": 3e4, "max": 0.8}}} | more
    return TOWNS | {"runs": {engine: {"optimise": optimise}}}


def test_a_budget_does_as_well_as_a_fine_grid():
    result = metasim.run(sharing(), "a.h5")["markov"]
    shares = result.optimum_coverage.values
    assert (
        shares @ PEOPLE == pytest.approx(3e4)
        and shares @ PEOPLE <= 3e4 * (1 + 1e-12)
        and 0 <= min(shares) <= max(shares) <= 0.8
    )

    def plain(sweep, last):
        graph = patches(people=PEOPLE, contact=[0.5, 0.3, 0.7, 0.35], k=range(4))
        coverage = f"where(k == 0, a, where(k == 1, b, where(k == 2, c, {last})))"
        keys = {"network": graph, "parameters": {"beta": "contact", "coverage": coverage}, "sweep": sweep}
        return metasim.run(TOWNS | keys | {"runs": {"markov": {"measure": "attack_rate"}}})["markov"].attack_rate

    own = plain(dict(zip("abc", shares[:3, None].tolist(), strict=True)), float(shares[3]))
    assert result.objective.item() == pytest.approx(own.item(), rel=1e-12)
    grid = plain({axis: span(0, 0.8, 21) for axis in "abc"}, "max(0, 0.5 - (4 * a + 2.5 * b + c) / 6)")
    assert result.objective <= grid.where(4 * grid.a + 2.5 * grid.b + grid.c <= 3).min()
    even = 3e4 / PEOPLE.sum()
    assert result.objective_by_rule.sel(rule="pro_rata").item() == pytest.approx(
        plain({axis: [even] for axis in "abc"}, even).item()
    )
    assert {"markov_objective", "markov_coverage"} <= metasim.plot("a.h5").keys()


def test_a_budget_under_a_constraint():
    free = metasim.run(sharing())["markov"]
    experiment = sharing(subject_to="peak(I) <= 0.07")
    experiment["runs"]["markov"]["derived"] = {"worst": "peak(I)"}
    held = metasim.run(experiment)["markov"]
    assert held.worst <= 0.07 and held.objective >= free.objective - 1e-9
    assert held.slack.item() == pytest.approx(0.07 - held.worst.item())


def peak_of(beta):
    return 1 - 0.2 / beta * (1 + np.log(0.99 * beta / 0.2))


WEAKEST = {"minimise": "cut", "over": {"cut": {"between": [0, 0.5]}}, "subject_to": ["peak(I) <= cap"]}


def test_the_weakest_measure_that_keeps_a_constraint_at_each_point_of_a_sweep():
    keys = {"parameters": {"beta": "0.6 * (1 - cut)"}, "sweep": {"cap": [0.01, 0.1, 0.2]}, "steps": 100}
    result = metasim.run({"model": "sirs", "runs": {"ode": {"optimise": WEAKEST}}} | keys, "a.h5")["ode"]
    known = [optimize.brentq(lambda cut, cap=cap: peak_of(0.6 * (1 - cut)) - cap, 0, 0.6) for cap in (0.1, 0.2)]
    assert result.optimum_cut.values[1:] == pytest.approx(known, abs=1e-3) and (result.slack[1:] >= 0).all()
    assert np.isnan(result.optimum_cut[0]) and "at cap = 0.01, no candidate" in summary_of("a.h5").splitlines()[0]
    assert "ode_objective" in metasim.plot("a.h5")


def test_a_constraint_that_cannot_be_met():
    message = refusal(run, "ode", "sirs", parameters={"beta": "0.6 * (1 - cut)", "cap": 0.01}, optimise=WEAKEST)
    assert "subject_to.0" in message and float(re.search("by (.*)", message)[1]) == pytest.approx(
        peak_of(0.3) - 0.01, abs=2e-4
    )


def test_the_highest_of_many_hills_in_two_numbers():
    hills = "cos(3 * (x - 2)) * cos(3 * (y + 1)) - 0.05 * ((x - 2) ** 2 + (y + 1) ** 2)"
    over = {"x": {"between": [-5, 5]}, "y": {"between": [-5, 5]}}
    result = run("markov", "sirs", steps=1, optimise={"maximise": hills, "over": over})
    assert [result.optimum_x, result.optimum_y, result.objective] == pytest.approx([2, -1, 1], abs=1e-4)


def test_the_mean_is_optimised_on_common_draws_and_judged_on_fresh_ones():
    """The mean squared distance is least at the mean of the search's own draws, and is larger on any others."""
    keys = {"parameters": {"x": {"normal": {"mean": 0, "sd": 1}}}, "steps": 1}
    drawn = run("markov", "sirs", realizations=50, keep_realizations=True, derived={"y": "x"}, **keys).x_each.values
    optimise = {"minimise": "(x - guess) ** 2", "over": {"guess": {"between": [-3, 3]}}}
    result = run("markov", "sirs", realizations=10, optimise=optimise, **keys)
    assert result.optimum_guess.item() == pytest.approx(drawn[:10].mean(), abs=1e-5)
    assert result.objective_in_search.item() == pytest.approx(drawn[:10].var())
    fresh = (drawn[10:] - result.optimum_guess.item()) ** 2
    assert [result.objective, result.objective_sem] == pytest.approx([fresh.mean(), fresh.std(ddof=1) / np.sqrt(40)])


def test_whom_to_vaccinate_by_monte_carlo():
    """Two stars, whose hubs are the ones."""
    graph = nx.disjoint_union(nx.star_graph(9), nx.star_graph(7))
    graph.add_edge(1, 11)
    keys = {"parameters": {"beta": 0.5}, "initial": {"R": "chosen", "I": "0.1 * (1 - chosen)"}, "realizations": 60}
    optimise = {"minimise": "flow(infection)", "over": {"chosen": {"choose": 2}}}
    result = run("montecarlo", "network_sirs", graph, optimise=optimise, **keys)
    assert result.node.values[result.optimum_chosen == 1].tolist() == ["0", "10"] and result.attrs["fresh"] == 240


def test_a_subset_and_a_number_together():
    graph = nx.karate_club_graph()
    over = {"chosen": {"choose": 2}, "x": {"between": [0, 1]}}
    optimise = {"minimise": "reproduction_number() + 50 * (x - 0.3) ** 2", "over": over}
    keys = {"parameters": {"beta": 0.1, "mu": 0.1}, "time": "continuous", "closures": {"nodes": "chosen"}}
    result = run("threshold", "network_sirs", graph, optimise=optimise, **keys)
    assert [result.objective, result.optimum_x] == pytest.approx([4.62202, 0.3], abs=1e-4) and not result.enumerated


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"over": {"coverage": {"share_out": 1e6}}}, ["over.coverage.share_out", "135,000", "lower the budget"]),
        ({"over": {"coverage": {"share_out": -1}}}, ["over.coverage.share_out"]),
        ({"over": {"coverage": {"choose": 5}}}, ["over.coverage.choose", "the network has 4"]),
        ({"over": {"coverage": {"between": [2, 3]}}}, ["no candidate is valid"]),
        ({"over": {"coverage": {"between": [1, 0]}}}, ["lower end first"]),
        ({"over": {"coverage": {"choose": 1, "between": [0, 1]}}}, ["exactly one of"]),
        ({"over": {"coverage": {"choose": 1}, "day": {"between": [0, 1]}}}, ["over.day", "nothing uses"]),
        ({"maximise": "final(S)"}, ["objective is unclear"]),
        ({"minimise": "prevalence(I)"}, ["optimise.minimise", "for each time"]),
        ({"subject_to": "peak(I)"}, ["subject_to.0", "comparison"]),
        ({"subject_to": "peak(I) == 0.1"}, ["subject_to.0", "comparison"]),
        ({"subject_to": "peak(J) <= 0.1"}, ["subject_to.0", "'J'"]),
    ],
)
def test_bad_input(more, words):
    message = refused(sharing(**more))
    assert all(word in message for word in words), message


def test_nodes_cannot_be_chosen_without_a_network():
    optimise = {"minimise": "final(R)", "over": {"chosen": {"choose": 1}}}
    assert "give it a `network`" in refused({"model": "sirs", "runs": {"ode": {"optimise": optimise}}})


def test_an_objective_with_no_slope_is_polished_without_dividing_by_zero(monkeypatch):
    steps, minimize = [], optimize.minimize
    monkeypatch.setattr(optimize, "minimize", lambda f, x, **keys: steps.append(f(x)) or minimize(f, x, **keys))
    optimise = {"minimise": "(beta > 0.3)", "over": {"beta": {"between": [0, 1]}}, "subject_to": "final(R) >= 0.05"}
    assert run("ode", "sirs", steps=50, optimise=optimise).objective.item() == 0
    assert steps and np.isfinite(steps).all()
