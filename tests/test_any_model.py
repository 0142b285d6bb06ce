"""Models beyond the four studies, each of a kind that a shortcut can get wrong, against theory or plain NumPy."""

import networkx as nx
import numpy as np
import pytest
from reference import Plain
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import lambertw
from support import patches, refusal, run, without

ENGINES = ["markov", "ode", "montecarlo"]
SIS_LEVEL = brentq(lambda i: (1 - i) * -np.expm1(-0.5 * i) - 0.2 * i, 0.1, 1)  # β = 0.5, μ = 0.2, in whole steps


def model(names, initial=None, mixing=None, **transitions):
    """Each transition is (from, to, a rate or the `via` weights)."""
    specs = {
        name: {"from": source, "to": target, "via" if isinstance(cause, dict) else "rate": cause}
        for name, (source, target, cause) in transitions.items()
    }
    mixing = {"kind": "well_mixed"} | (mixing or {})
    return {"compartments": names.split(), "transitions": specs, "initial": initial or {}, "mixing": mixing}


def sir(beta, mu, initial=None, mixing=None, names="S I R", **more):
    return model(names, initial, mixing, infection=("S", "I", {"I": beta}), recovery=("I", "R", mu), **more)


def sis(beta, mu, initial, mixing=None, names="S I", **more):
    return model(names, initial, mixing, infection=("S", "I", {"I": beta}), recovery=("I", "S", mu), **more)


def plain(spec, people=1e6):
    return Plain(spec, np.ones((1, 1)), [people])


def final(result, compartment):
    return result.final.sel(compartment=compartment).values


def final_size(r0):
    return 1 + lambertw(-r0 * np.exp(-r0)).real / r0


# The schedule


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("steps", [{}, {"steps": 4000}])
@pytest.mark.parametrize("window", ["day <= t < day + 1", "abs(t - day - share(I)) < 0.6", "(t - day) ** 2 < 0.5"])
def test_late_imports_are_waited_for(engine, steps, window):
    rate = f"where({window}, 1e-4, 0)"
    result = run(engine, sir(0.3, 0.1, imports=("S", "I", rate)), sweep={"day": [30, 3650, 3651, 3652]}, **steps)
    assert final(result, "R") == pytest.approx(final_size(3), abs=1e-3) and (result.settled == 1).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_imports_that_start_into_an_empty_population(engine):
    spec = sir(0.4, 0.2, imports=("S", "I", "where(t >= 30, 1e-6, 0)"))
    course = plain(spec).ode(300, longest=1) if engine == "ode" else plain(spec).markov(300)[0]
    result, expected = run(engine, spec, steps=300), course[-1, 2]
    assert final(result, "R") == pytest.approx(expected, abs=1e-3 if engine == "montecarlo" else 5e-5)


def test_the_ode_meets_a_campaign_on_every_day():
    rate = "where(t >= 20, 0.001, 0) + where(t >= day and t < day + 1, 0.7, 0)"
    spec = sir(0.15, 0.1, {"I": 1e-4}, names="S I R V", vaccination=("S", "V", rate))
    result = run("ode", spec, steps=400, sweep={"day": list(range(81, 121))})
    assert result.final.sel(day=101).values[2:] == pytest.approx([0.046597, 0.636765], rel=1e-4)
    assert (abs(np.diff(final(result, "V"))) < 2e-3).all()


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("exp(-((t - 3650.3) / 0.01) ** 2)", 0.01 * np.sqrt(np.pi)),
        ("1 / (1 + ((t - 2000) / 0.01) ** 2)", 0.01 * np.pi),
        ("(cos(2 * pi * t / 400) > 0.99999)", 10 * 400 / np.pi * np.arccos(0.99999)),
        ("sin(pi * t / 400) ** 1000", 10 * 400 / np.pi * quad(lambda u: np.cos(u) ** 1000, -0.5, 0.5)[0]),
        ("max(0, 1 - abs(t - 777.7) / 0.1)", 0.1),
        ("(sqrt(t) > 50) * (log(t + 1) < log(2501.5))", 0.5),
    ],
)
def test_the_ode_misses_no_pulse(pulse, area):
    result = run("ode", model("A B", leave=("A", "B", f"0.01 * {pulse}")), steps=4000)
    assert final(result, "B") == pytest.approx(-np.expm1(-0.01 * area), rel=1e-4)


def test_the_ode_after_a_jump_in_a_small_population():
    spec = model(
        "S E I R", {"I": 0.001}, {"population": 10_000},
        infection=("S", "E", {"I": "0.5 * where(t >= 15 and t < 45, 0, 1)"}), onset=("E", "I", 0.33),
        recovery=("I", "R", 0.2),
    )  # fmt: skip
    course = run("ode", spec, steps=100, measure="trajectory").trajectory.values
    assert course[46, 1] == pytest.approx(1.786202e-5, rel=1e-4)
    assert course == pytest.approx(plain(spec, 10_000).ode(100, longest=1), rel=1e-4, abs=1e-10)


def test_the_ode_looks_back_across_a_kink():
    spec = sir("0.3 * where(previous(I) > 0.02, 0.2, 1)", 0.1, {"I": 1e-4})
    for day, expected in ((53, 0.0216419), (283, 0.0186142)):
        assert final(run("ode", spec, steps=day), "I") == pytest.approx(expected, rel=1e-4)


def test_the_ode_slides_along_a_switch_that_pushes_back():
    """Cases stay at 2 % while S falls by μ·I a day, until β·S = μ."""
    spec = sir("0.3 * where(share(I) > 0.02, 0.2, 1)", 0.1, {"I": 0.02})
    course = run("ode", spec, steps=1500, measure="trajectory").trajectory.values
    assert course[:323, 1] == pytest.approx(0.02, rel=1e-6)
    assert course[:323, 0] == pytest.approx(0.98 - 0.002 * np.arange(323), rel=1e-6)
    left = brentq(lambda s: s - np.log(3 * s) / 3 - 1 / 3 - 0.02, 0.01, 1 / 3)
    assert course[-1, 0] == pytest.approx(left, rel=1e-5)
    held = run("ode", sis("0.3 * where(share(I) > 0.02, 0.2, 1)", 0.1, {"I": 0.001}))
    assert final(held, "I") == pytest.approx(0.02, rel=1e-6) and held.settled == 1


@pytest.mark.parametrize("other", ["share(I) > 0.02 + 0.001 * day", "t**3 > day**3"])
def test_a_slide_outlasts_the_crossing_of_another_switch(other):
    """Cases are held at 0.02 + 0.001·t, whatever the recovery does."""
    spec = sir("where(share(I) > 0.02 + 0.001 * t, 0.01, 0.9)", f"where({other}, 0.1, 0.2)", {"I": 0.02})
    result = run("ode", spec, steps=40, sweep={"day": {"start": 1, "stop": 39, "num": 400}})
    ill = {day: 0.02 * day + 0.0005 * day**2 for day in [40, *result.day.values]}  # in person-days
    assert result.final.values[:, 1] == pytest.approx(0.06, rel=1e-6)
    assert result.final.values[:, 2] == pytest.approx(
        [0.1 * (ill[40] + ill[day]) for day in result.day.values], rel=1e-5
    )


@pytest.mark.parametrize(("engine", "expected"), [("markov", 0.676301), ("ode", 0.75), ("montecarlo", 0.6763)])
def test_a_switch_of_time_and_state_together(engine, expected):
    result = run(engine, sis("0.8 * where(t < 365 and share(I) > 0.05, 0.5, 1)", 0.2, {"I": 0.001}))
    assert final(result, "I") == pytest.approx(expected, abs=3e-4 if engine == "montecarlo" else 1e-6)
    spec = sir(0.3, 0.1, {"I": 0.001}, waning=("R", "S", "where(t >= 365 and share(R) > 0.5, 0.01, 0)"))
    assert final(run(engine, spec, steps=400), "R") == pytest.approx(0.66, abs=0.004)


@pytest.mark.parametrize("engine", ["markov", "ode"])
def test_a_switch_within_the_tolerance_of_a_steady_state_is_waited_for(engine):
    spec = model("A B C", {"B": 0.5}, fade=("B", "A", 0.1), late=("A", "C", "0.1 * (share(B) < 1e-14)"))
    assert final(run(engine, spec), "C") == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("engine", ["markov", "ode"])
def test_seasons_end_with_the_disease_only_if_they_move_nobody_else(engine):
    season = "(1 + 0.3 * cos(2 * pi * t / 365))"
    assert run(engine, sir(f"0.3 * {season}", 0.2, {"I": 0.01}), max_steps=20_000).settled == 1
    cycling = sis(0.1, 0.2, {"I": 0.01}, names="S I V", dose=("S", "V", f"0.01 * {season}"), waning=("V", "S", 0.01))
    assert run(engine, cycling, max_steps=20_000).settled == 0


def test_a_steady_state_that_lies_on_a_switch_is_not_settled():
    spec = sis("0.5 * where(share(I) > previous(I), 0.6, 1)", 0.2, {"I": 0.9})
    assert run("markov", spec, max_steps=3000).settled == 0


def test_the_ode_is_not_stiff_in_a_patch_that_empties():
    spec = sir(0.5, 0.3, {"I": 0.1}, {"kind": "diffusion", "mobility": 0.5}, waning=("R", "S", 0.2))
    result = run("ode", spec, patches(np.eye(12, k=1), [10] * 12), steps=5000)
    assert result.final.values == pytest.approx([0.6, 0.16, 0.24], rel=1e-4)


# Ending a run


def test_a_slow_transition_by_node_goes_on_to_the_last_step():
    spec = sir(0.1, 0.2, mixing={"kind": "commuting", "mobility": 0.1}, spillover=("S", "I", "1e-7 * forest"))
    result = run(
        "montecarlo",
        spec,
        patches([[9, 1], [1, 9]], [1000, 1000], forest=[1, 1]),
        steps=7300,
        realizations=400,
        measure="flow",
    )
    assert abs(result.flow[2] - 7300e-7) < 4 * result.flow_sem[2] < 2e-4


def test_slow_contacts_go_on_to_the_last_step():
    spec = model("S I", {"I": {"count": 1}}, {"population": 1000}, infection=("S", "I", {"I": 0.001}))
    result = run("montecarlo", spec, steps=10_000, realizations=1000)
    assert abs(final(result, "I") - 0.8779) < 4 * result.final_sem[1] < 0.03


def test_people_who_can_never_meet_end_a_run():
    spec = model("S I", {"I": {"count": 1, "at": "0"}}, infection=("S", "I", {"I": 0.001}))
    apart = nx.disjoint_union(nx.path_graph(3), nx.path_graph(2))
    result = run("montecarlo", spec, apart, mixing={"kind": "contacts"})
    assert final(result, "I") == pytest.approx(0.6) and result.settled == 1
    for kind in ("commuting", "diffusion"):
        mixing = {"kind": kind, "mobility": 0.001, "scaling": "density"}
        result = run("montecarlo", spec, patches([[0, 1, 0], [0, 0, 0], [0, 0, 0]], [10, 10, 20]), mixing=mixing)
        assert final(result, "I") == pytest.approx(0.5) and result.settled == 1


@pytest.mark.parametrize("kind", ["diffusion", "commuting"])
def test_a_patch_that_the_disease_has_yet_to_reach_is_waited_for(kind):
    spec = sis(0.5, 0.2, {"I": {"count": 20, "at": "0"}}, {"kind": kind, "mobility": 0.1})
    result = run("montecarlo", spec, patches([[1e7, 1], [0, 1]], [1e5, 1e5]), realizations=40)
    assert final(result, "I") == pytest.approx(SIS_LEVEL, abs=5e-4) and result.settled == 1
    never = run("montecarlo", spec, patches([[1e14, 1], [0, 1]], [1e5, 1e5]), max_steps=5000)
    assert never.settled == 0


def test_a_community_behind_a_weak_link_is_waited_for():
    graph = nx.disjoint_union(nx.complete_graph(60), nx.complete_graph(60))
    nx.set_edge_attributes(graph, 1.0, "weight")
    graph.add_edge(0, 60, weight=0.02)
    spec = sis(0.03, 0.1, {"I": {"count": 1, "at": [str(i) for i in range(5)]}}, {"kind": "contacts", "weighted": True})
    result = run("montecarlo", spec, graph, realizations=20, quantiles=[0])
    assert result.final_quantile.sel(compartment="I") > 0.85 and result.settled == 1


@pytest.mark.parametrize("engine", ["markov", "ode"])
def test_migrants_who_bring_the_disease_back_are_waited_for(engine):
    """It fades in every patch at first, and lasts once the hub has filled."""
    spec = sis(1e-4, 0.2, {"I": 0.01}, {"kind": "diffusion", "scaling": "density", "mobility": 0.001})
    star = patches(nx.to_numpy_array(nx.star_graph(9)), [1000] * 10)
    steady = run(engine, spec, star)
    assert steady.settled == 1 and final(steady, "I") == pytest.approx(
        final(run(engine, spec, star, steps=50_000), "I"), abs=1e-6
    )
    assert final(steady, "I") > 0.25


@pytest.mark.parametrize("engine", ["markov", "ode"])
def test_migrants_may_mix_on_where_that_changes_no_total(engine):
    keys = {"parameters": {"p": 1e-3}, "initial": {"I": {"count": 5, "at": "0"}, "R": "immune"}}
    network = patches(people=[4e4, 2e4, 1e4, 6e4], immune=[0.9, 0, 0.3, 0.6])
    fast = run(engine, "metapop_sirs", network, max_steps=6000, **keys)
    with without("migrants"):
        assert run(engine, "metapop_sirs", network, max_steps=6000, **keys).settled == 0
        slow = run(engine, "metapop_sirs", network, **keys)
    assert fast.settled == 1 and fast.final.values == pytest.approx(slow.final.values, abs=1e-7)


@pytest.mark.parametrize("engine", ["markov", "ode"])
@pytest.mark.parametrize("waning", ["0 * (1 + 0.5 * cos(t))", "0.1 * (t < 1)", "0.1 * (share(R) > 0.99)"])
def test_waning_that_never_acts_allows_no_leaps(engine, waning):
    result = run(
        engine, sir("beta", 0.1, {"I": 0.001}, waning=("R", "S", waning)), sweep={"beta": [0.0995, 0.11, 0.15]}
    )
    assert final(result, "R") == pytest.approx([0.039537, 0.184473, 0.583923], abs=1e-5)


@pytest.mark.parametrize("engine", ["markov", "ode"])
def test_a_trough_too_deep_for_a_float(engine):
    result = run(engine, sir(0.6, 0.2, {"I": 1e-4}, waning=("R", "S", 3.4e-5)), max_steps=2_000_000)
    assert final(result, "I") == pytest.approx(1.133e-4, rel=1e-3) and "underflow" in result.notes
    assert "notes" not in run(engine, sir(0.6, 0.2, {"I": 1e-4}), steps=50_000).attrs


# Mixing and first cases


def test_competing_strains_among_commuters():
    mixing = {"kind": "commuting", "scaling": "density", "mobility": 0.3}
    spec = sis("beta", 0.2, {"I": 0.01}, mixing, "S I J", second=("S", "J", {"J": 0.5e-4}), over=("J", "S", 0.2))
    for sweep in ([1e-4], np.linspace(2e-5, 1e-4, 81)):
        result = run("markov", spec, patches(np.ones((2, 2)), [5000, 5000]), sweep={"beta": sweep})
        assert final(result, "I")[-1] == pytest.approx(0.5432315, abs=1e-7) and (result.settled == 1).all()


def test_a_neighbour_is_in_one_state_for_all_contacts_of_a_step():
    pair = nx.Graph([(0, 1, {"weight": 100})])
    keys = {"mixing": {"weighted": True}, "parameters": {"beta": 0.05, "mu": 1}}
    assert run("markov", "network_sirs", pair, steps=2, **keys).final[2] == pytest.approx(
        0.01 + 0.0099 * (1 - 0.95**100)
    )
    assert run("threshold", "network_sirs", pair, **keys).reproduction_number == pytest.approx(1 - 0.95**100)


def test_immune_shares_leave_room_for_a_first_case():
    initial = {"R": 0.5, "I": {"count": 1, "at": "random"}}
    assert run("markov", "network_sirs", nx.cycle_graph(10), initial=initial, steps=0).final.values == pytest.approx(
        [0.45, 0.1, 0.45]
    )
    assert run("threshold", "network_sirs", nx.cycle_graph(10), initial=initial).reproduction_number == pytest.approx(
        0.5
    )
    assert "more first cases" in refusal(run, "markov", "network_sirs", nx.cycle_graph(10), initial=initial | {"R": 1})


def test_node_columns_are_whole_when_one_component_is_solved():
    keys = {"parameters": {"r0": "3 * (10000 / population) ** 0.02"}, "closures": {"links": 0.8}, "steps": 20}
    fast = run("markov", "seaird", "puebla", realizations=32, **keys)
    with without("component"):
        assert fast.final.values == pytest.approx(
            run("markov", "seaird", "puebla", realizations=32, **keys).final.values
        )


@pytest.mark.parametrize("engine", ["markov", "montecarlo"])
def test_a_weight_may_pass_one_under_frequency_scaling_only(engine):
    measles = {"parameters": {"beta": "15 / 8", "mu": "1 / 8"}}
    assert final(run(engine, "sirs", **measles), "R") == pytest.approx(final_size(15), abs=2e-6)
    assert "must lie in [0, 1]" in refusal(run, engine, "sirs", mixing={"scaling": "density"}, **measles)


# Derived and solved values


@pytest.mark.parametrize("engine", ENGINES)
def test_the_peak_of_a_sum(engine):
    spec = model(
        "S A I R",
        {"A": 0.001},
        infection=("S", "A", {"A": 0.3, "I": 0.3}),
        onset=("A", "I", 0.2),
        recovery=("I", "R", 0.1),
    )
    derived = {"height": "peak(A, I)", "day": "peak_time(A, I)", "ill": "trajectory(A, I)"}
    result = run(engine, spec, steps=200, derived=derived, realizations=1)
    assert (result.height, result.day) == (pytest.approx(result.ill.max()), result.ill.argmax("time"))
    assert engine != "markov" or (result.height.round(4), result.day) == (0.5516, 35)


def test_other_sums_that_do_not_add_up():
    derived = {"error": "final_sem(S, I, R)", "first": "arrival_time(a, b)", "any": "arrived(a, b)"}
    network = nx.relabel_nodes(patches(), dict(enumerate("abcd")))
    keys = {
        "initial": {"I": {"count": 5, "at": "a"}},
        "parameters": {"p": 0.1},
        "derived": derived,
        "measure": "arrived",
    }
    result = run("montecarlo", "metapop_sirs", network, **keys)
    assert result.error < 1e-15 < result.final_sem.sum() and (result["first"], result["any"]) == (0, 1)


def test_solved_parameters_hold_for_the_mean_over_realizations():
    spec = sir("beta", 0.2, {"I": {"count": 1}}, {"kind": "contacts"})
    keys = {"parameters": {"beta": {"such_that": {"final": "R", "equals": 0.2}}}, "steps": 10, "realizations": 50}
    assert final(run("markov", spec, nx.barabasi_albert_graph(200, 2, 1), **keys), "R") == pytest.approx(0.2, abs=1e-7)
    keys = {"mixing": {"flows": "random"}, "realizations": 20, "derived": {"mean": "threshold()"}}
    result = run("threshold", "mobility_sis", patches(), **keys)
    assert result["mean"].item() == pytest.approx(result.critical.item(), rel=1e-8) and result.critical_sem > 0


def test_such_that_looks_only_between_its_bounds():
    """The final size is 0.3 at two values of u, one on each side of the bump."""
    beta = brentq(lambda b: plain(sir(b, 0.2, {"I": 0.01})).markov(400)[0][-1, 2] - 0.3, 0.1, 0.5)
    for between, sign in (([0, 1], -1), ([1, 2], 1)):
        solved = {"u": {"such_that": {"final": "R", "equals": 0.3, "between": between}}}
        result = run(
            "markov", sir("0.4 * (1 - (u - 1) ** 2)", 0.2, {"I": 0.01}), parameters=solved, derived={"found": "u"}
        )
        assert result.found == pytest.approx(1 + sign * np.sqrt(1 - beta / 0.4), rel=1e-5)


def test_derived_variables_that_a_run_cannot_give():
    assert "add `realizations:`" in refusal(run, "markov", "sirs", derived={"e": "final_sem(R)"})
    assert "follows no course in time" in refusal(run, "threshold", "seaird", "cali", derived={"b": "transmission"})


@pytest.mark.parametrize("date", ["2020-03-15", "2020-3-5", "2020/03/15", "15/03/2020", "t >= 2020-03-15"])
def test_a_date_is_no_arithmetic(date):
    assert "is a date" in refusal(run, "ode", "sirs", parameters={"beta": f"0 * ({date})"})
    assert run("ode", "sirs", parameters={"beta": "(2020 - 3 - 15) / 2002"}, steps=1).final[1] > 0.02


# Measures with no other independent check


@pytest.mark.parametrize("within", [False, True])
def test_travel_cuts_within_the_chosen_nodes(within):
    spec = sir(0, 0, {"I": {"count": 10, "at": "0"}}, {"kind": "diffusion", "mobility": 1})
    cut = {"nodes": [0, 1], "share": 0.75, "within": within}
    there = run(
        "markov",
        spec,
        patches([[0, 1, 1], [0, 0, 0], [0, 0, 0]], [10, 10, 10]),
        travel_cuts=cut,
        steps=1,
        measure="final_by_node",
    )
    moved = np.array([1.25 if within else 5, 1.25])
    assert there.final_by_node[1:, 1].values == pytest.approx(moved / (10 + moved))


@pytest.mark.parametrize("outbreak", [0.01, 0.2, 0.6, 0.95])
def test_what_counts_as_an_outbreak(outbreak):
    """Patches that nobody leaves, each with its own final size."""
    r0 = np.array([0.5, 1.1, 1.4, 2, 4])
    spec = sir("0.2 * r0", 0.2, {"I": 1e-6}, {"kind": "diffusion", "mobility": 0})
    result = run("ode", spec, patches(np.eye(5), [1e7] * 5, r0=r0), measure="invaded", outbreak=outbreak)
    assert result.invaded == np.mean(final_size(r0) > outbreak)
