"""What the pictures show, on results made by hand so that each drawn value is known."""

import datetime
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from matplotlib import dates
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_hex
from matplotlib.text import Text
from support import refusal, span

import metasim
from metasim.commands.running import checked_plan
from metasim.errors import Place
from metasim.results.geography import Places, packed
from metasim.results.plots.figures import figures_of

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
PLACES = Places(
    ["a", "b", "c"],
    ["Alba", "Brea", "Coma"],
    np.array([1000.0, 4000, 500]),
    np.array([[0.5, 0.5], [1.5, 0.5], [2.5, 0.5]]),
    [[SQUARE], [SQUARE + np.array([1, 0])], []],
    {"region": ["west", "west", "east"]},
)


def result_of(places=PLACES, **runs):
    attrs = {"experiment": yaml.safe_dump({}), "geography": packed({"net": places.as_data()})}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **runs})


def by_hand(variables, coords, **attrs):
    return xr.Dataset(variables, coords, {"engine": "markov", "sweep": "", "network_hash": "net"} | attrs)


def outbreak():
    coords = {"scenario": ["baseline", "closed_schools"], "time": np.arange(61), "node": ["a", "b", "c"]}
    coords |= {"age": ["young", "old"], "compartment": ["S", "E", "I"], "realization": np.arange(40)}
    each = xr.DataArray(np.random.default_rng(1).poisson(20, [len(v) for v in coords.values()]) * 1.0, coords)
    each = each * np.exp(-(((each.time - 30) / 10) ** 2))
    rate = each.sel(compartment="I", time=30, drop=True) / 100
    variables = {"r_t": 2 - each.time / 40 + 0 * rate.mean(["node", "age", "realization"])}
    variables["r_t"] = variables["r_t"].transpose("scenario", "time")
    for name, data in {"prevalence": each, "attack_rate": rate, "averted": rate.mean(["node", "age"])}.items():
        variables |= {name: data.mean("realization"), f"{name}_each": data, f"{name}_sem": data.std("realization") / 6}
    attrs = {"engine": "gillespie", "sweep": "scenario", "by": "node,age", "infected": "E,I"}
    return by_hand(variables, coords, start_date="2020-03-01", **attrs)


def drawn(result, *plots):
    return dict(figures_of(result, plots or None, Place()))


def words(figure):
    return " ".join(text.get_text().replace("\n", " ") for text in figure.findobj(Text))


def test_an_outbreak_has_totals_parts_maps_and_histograms():
    run = outbreak()
    figures = drawn(result_of(sim=run))
    endings = ["prevalence", "prevalence_by_node", "prevalence_by_age", "prevalence_map", "attack_rate"]
    endings += ["attack_rate_map", "averted", "averted_histogram", "r_t"]
    assert set(figures) == {f"sim_{ending}" for ending in endings}
    totals, infectious = figures["sim_prevalence"], run.sel(scenario="closed_schools", compartment="I")
    line = totals.axes[2].lines[1]
    np.testing.assert_allclose(line.get_ydata(), infectious.prevalence.sum(["node", "age"]))
    assert dates.num2date(line.get_xdata()[1]).date() == datetime.date(2020, 3, 2)
    band = totals.axes[2].collections[1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(
        infectious.prevalence_each.sum(["node", "age"]).quantile(0.975, "realization").max()
    )
    assert all(text in words(totals) for text in ("closed schools", "2.5–97.5 % of realizations", "date"))
    assert all(text in words(figures["sim_prevalence_by_node"]) for text in ("Brea", "E + I"))
    counts = [patch.get_data().values.sum() for patch in figures["sim_averted_histogram"].axes[0].patches]
    assert counts == [40] * 4


def test_a_sum_never_adds_up_errors():
    run = outbreak().drop_dims("realization")
    (figure,) = drawn(result_of(sim=run), {"variable": "prevalence", "sum": ["node", "age"]}).values()
    assert not figure.axes[0].collections and "only with `keep_realizations" in words(figure)
    select = {"node": "Brea", "age": "old", "compartment": "I"}
    (figure,) = drawn(result_of(sim=run), {"variable": "prevalence", "select": select}).values()
    assert "95 % interval of the mean" in words(figure)


def test_a_map_colours_each_place_by_its_own_value():
    run = outbreak().isel(node=[2, 0, 1])
    select = {"scenario": "baseline", "compartment": "I", "date": ["2020-03-21", "2020-03-31"]}
    plot = {"variable": "prevalence", "style": "map", "select": select, "sum": "age", "per": 1000}
    (figure,) = drawn(result_of(sim=run), plot).values()
    *maps, bar = figure.axes
    people = run.prevalence.sel(scenario="baseline", compartment="I", time=[20, 30], node=["a", "b", "c"]).sum("age")
    expected = 1000 * people.values / PLACES.population
    assert bar.get_ylim() == pytest.approx((expected.min(), expected.max()))
    for axes, values in zip(maps, expected, strict=True):
        shapes, dots = axes.findobj(PathCollection)
        colours = np.vstack([shapes.get_facecolor(), dots.get_facecolor()])
        np.testing.assert_allclose(colours, bar._colorbar.mappable.to_rgba(values))
    assert "31 Mar 2020" in words(figure) and "per 1,000 residents" in words(figure)


def test_regions_closures_and_choices_are_mapped():
    variables = {
        "attack_rate": ("region", [0.2, 0.7]),
        "closed_node": ("node_rank", np.array(["c", "a", "b"], object)),
        "closed_link": (("link_rank", "end"), np.array([["b", "c"], ["a", "b"]], object)),
        "optimum_chosen": ("node", [0.0, 1, 0]),
    }
    figures = drawn(result_of(sim=by_hand(variables, {"region": ["east", "west"], "node": ["a", "b", "c"]})))
    west, east = (part.get_facecolor() for part in figures["sim_attack_rate_map"].axes[0].findobj(PathCollection))
    assert (west[0] == west[1]).all() and west[0].sum() < east[0].sum()
    (links,) = figures["sim_closed_link_map"].axes[0].findobj(LineCollection)
    assert links.get_segments()[-1].tolist() == [[1.5, 0.5], [2.5, 0.5]]  # the first to close is on top
    figures["sim_optimum_chosen_map"].savefig("choice.png")
    assert "yes" in words(figures["sim_optimum_chosen_map"]) and "sim_closed_node_map" in figures


def test_nothing_is_dropped_unsaid():
    names = list("SABCDEFGHIJK")
    values = np.random.default_rng(2).random((5, 12))
    run = by_hand({"trajectory": (("time", "compartment"), values)}, {"time": np.arange(5), "compartment": names})
    lines = drawn(result_of(sim=run))["sim_trajectory"].axes[0].lines
    assert len({to_hex(line.get_color()) for line in lines}) == 12
    ill, nodes = np.linspace(0, 1, 100), [f"n{i}" for i in range(100)]
    coords = {"node": nodes, "compartment": ["S", "R"], "beta": np.arange(30.0), "time": np.arange(3)}
    variables = {"final_by_node": (("node", "compartment"), np.c_[1 - ill, ill])}
    result = result_of(Places(nodes), sim=by_hand(variables | {"x": (("beta", "time"), np.ones((30, 3)))}, coords))
    for figure in (drawn(result)["sim_final_by_node"], *drawn(result, {"variable": "final_by_node"}).values()):
        assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == nodes[:74:-1]
        assert "the 25 largest of 100" in words(figure)
    assert "8 of the 30 values of beta" in words(drawn(result)["sim_x"])


def test_modelled_data_is_named_on_the_picture():
    run = outbreak().assign_attrs(network="town", modelled="flows are modelled", modelled_contacts="so are contacts")
    assert "town: flows are modelled; so are contacts" in words(
        *drawn(result_of(sim=run), {"variable": "r_t"}).values()
    )


def test_a_users_variable_may_end_in_each():
    run = by_hand({"cost": ("time", [1.0, 2]), "cost_each": ("time", [5.0, 7])}, {"time": [0, 1]})
    figures = drawn(result_of(sim=run))
    assert set(figures) == {"sim_cost", "sim_cost_each"} and not figures["sim_cost"].axes[0].collections


def test_legends_are_words():
    run = by_hand({"y": ("beta", [1.0, 2])}, {"beta": [0.1, 0.2]}, sweep="beta")
    result = result_of(er_markov=run, er_montecarlo=run.assign_attrs(engine="montecarlo"))
    for plot, expected in (({}, ["Markov", "Monte Carlo"]), ({"er_markov": "theory"}, ["theory", "Monte Carlo"])):
        (figure,) = drawn(result, {"variable": "y", "labels": plot}).values()
        assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == expected


def test_size_colours_font_and_dates():
    plot = {"variable": "r_t", "size": [6, 2], "colours": ["red", "#0000ff"], "font": "serif", "font_size": 12}
    (figure,) = drawn(result_of(sim=outbreak()), plot | {"xlim": [datetime.date(2020, 3, 5), "2020-04-01"]}).values()
    (axes,) = figure.axes
    assert list(figure.get_size_inches()) == [6, 2]
    assert [to_hex(line.get_color()) for line in axes.lines[:2]] == ["#ff0000", "#0000ff"]
    assert (axes.xaxis.label.get_family()[0], axes.xaxis.label.get_size()) == ("serif", 12)
    assert [str(dates.num2date(end).date()) for end in axes.get_xlim()] == ["2020-03-05", "2020-04-01"]
    figure.savefig("later.svg")
    assert "closed schools</text>" in Path("later.svg").read_text(encoding="utf-8")
    assert "not installed" in words(*drawn(result_of(sim=outbreak()), plot | {"font": "Nonesuch"}).values())


def test_a_colour_bar_keeps_clear_of_the_next_panel():
    run = by_hand({"relative": (("p", "q"), np.eye(9))}, {"p": np.arange(9.0), "q": np.arange(9.0)})
    (figure,) = drawn(result_of(sim=run), {"variable": "relative", "panels": [{}, {}]}).values()
    figure.draw_without_rendering()
    _, second, bar, _ = figure.axes
    assert second.yaxis.label.get_window_extent().x0 - bar.yaxis.label.get_window_extent().x1 > 0.2 * figure.dpi


def test_a_curve_over_the_control_shows_the_threshold():
    runs = {"markov": {}, "threshold": {"sweep": {"beta": None}}}
    result = metasim.run({"model": "sirs", "sweep": {"beta": span(0, 1, 9)}, "runs": runs})
    lines = drawn(result)["markov_final"].axes[0].lines
    assert list(lines[-1].get_xdata()) == [result["threshold"].critical.item()] * 2


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        ({"color": "red"}, "did you mean 'colors'?"),
        ({"colors": "redd"}, "did you mean 'red'?"),
        ({"colormap": "magna"}, "did you mean 'magma'?"),
        ({"style": "map"}, "no shapes or coordinates"),
        ({"style": "histogram"}, "keep_realizations"),
        ({"select": {"time": "2020-03-01"}}, "add `start_date`"),
        ({"xlim": [0, "soon"]}, "takes numbers"),
        ({"sum": "beta"}, "does not add up over beta"),
        ({"sum": "node"}, "has no axis 'node'"),
    ],
)
def test_a_bad_plot_is_refused_before_the_work(plot, message):
    runs = {"markov": {"measure": "trajectory", "steps": 5}}
    experiment = {
        "model": "sirs",
        "sweep": {"beta": [1, 2]},
        "runs": runs,
        "plots": [{"variable": "trajectory"} | plot],
    }
    assert message in refusal(checked_plan, experiment, (), False, print)


@pytest.mark.filterwarnings("error")
def test_a_total_leaves_out_the_nodes_that_a_scenario_lacks():
    coords = {"scenario": ["all", "fewer"], "time": np.arange(9), "node": ["a", "b"], "realization": np.arange(5)}
    each = xr.DataArray(np.ones((2, 9, 2, 5)), coords)
    each[1, :, 1] = np.nan
    variables = {"prevalence": each.mean("realization"), "prevalence_each": each}
    run = by_hand(variables, coords, sweep="scenario", by="node", realizations=5)
    lines = metasim.plot(result_of(markov=run))["markov_prevalence"].axes[0].lines
    assert [set(line.get_ydata()) for line in lines] == [{2}, {1}]
