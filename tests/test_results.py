"""The result file, and what is made from it."""

import csv
import itertools
import json
import re
import xml.etree.ElementTree as ET
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
import yaml
from support import ROOT, bits, cli, patches, refusal, span, summary_of, write

import metasim
from metasim.analyses import sweep as sampling
from metasim.commands.running import checked_plan
from metasim.results.export import export
from metasim.results.plots.figures import make_plots
from metasim.results.stored import stored_result

FIXTURE = ROOT / "tests/fixtures/version_1.h5"
BISTABLE = {
    "model": "mobility_sis",
    "network": "cali",
    "parameters": {"p_d": 0.6, "alpha": 0.4, "lambda": "x * threshold(p_d=0)"},
    "sweep": {"beta": span(0, 60, 9), "x": span(1.2, 3, 12)},
    "runs": {
        "low": {"engine": "markov", "initial": {"I": 1e-4}},
        "high": {"engine": "markov", "initial": {"I": 0.9}},
        "threshold": {"sweep": {"x": None}},
        "short": {"engine": "markov", "max_steps": 20, "sweep": {"beta": None}},
    },
}


def words_in(svg):
    return " ".join("".join(element.itertext()) for element in ET.parse(svg).iter("{http://www.w3.org/2000/svg}text"))


def test_layout_of_the_file():
    metasim.run(write("study.yaml", BISTABLE))
    with xr.open_datatree("results/study.h5") as tree:
        assert list(tree.children) == list(BISTABLE["runs"]) and not tree.dims
        assert tree["low"].final.dims == ("beta", "x", "compartment") and list(tree["low"].compartment) == ["S", "I"]
        assert tree.attrs["format_version"] == 2 and "numba" in json.loads(tree.attrs["versions"])
        ((listed),) = json.loads(tree.attrs["networks"])
        assert len(listed["hash"]) == 64 and "modelled" in listed["modelled"] and listed["credit"]
        stored = yaml.safe_load(tree.attrs["experiment"])
    with h5py.File("results/study.h5") as file:
        for dataset in (d for group in file.values() for d in group.values() if not d.is_scale):
            assert all(len(axis) == 1 for axis in dataset.dims)
    metasim.run(stored, "again.h5")
    assert bits("again.h5") == bits("results/study.h5")


def tables_of(path):
    with stored_result(Path(path)) as result:
        return export(result, Path("tables"))


def test_a_version_1_file_opens_whole():
    result = metasim.load(FIXTURE)
    assert result.attrs["format_version"] == 1
    with h5py.File(FIXTURE) as file:
        assert {name: set(group) for name, group in file.items()} == {
            name: set(node.variables) for name, node in result.children.items()
        }
    assert result["threshold"].critical.sel(p_d=0) == pytest.approx(0.25 / 120_000)
    assert list(result["markov"].node) == ["01001", "01002", "NA", "NO", "07010"]
    assert "critical lambda" in summary_of(FIXTURE)
    assert make_plots(result, Path("plots")) and tables_of(FIXTURE)


def test_other_files_are_refused_and_kept():
    write("notes.h5", "my notes")
    assert "not a metasim result" in refusal(metasim.load, "notes.h5")
    assert "not a metasim result" in refusal(metasim.run, BISTABLE, "notes.h5")
    assert Path("notes.h5").read_text() == "my notes"
    write("later.h5", FIXTURE.read_bytes())
    with h5py.File("later.h5", "r+") as file:
        file.attrs["format_version"] = 99
    assert "upgrade" in refusal(metasim.load, "later.h5")


def test_findings_and_natural_plots():
    result = metasim.run(BISTABLE, "both.h5")
    summary = summary_of("both.h5")
    assert all(
        words in summary
        for words in ("low and high: bistable at", "DID NOT SETTLE within 20 steps", "flows are modelled")
    )
    paths = make_plots(result, Path("plots"), ["svg", "pdf", "png"])
    assert all(path.stat().st_size > 3000 for path in paths)
    assert all(words in words_in("plots/low_final.svg") for words in ("bistable", "threshold", "flows are modelled"))
    assert "did not settle" in words_in("plots/short_final.svg")


def test_bistable_runs_may_use_different_axes():
    runs = {"low": {"initial": {"I": 1e-4}}, "any": {"initial": {"I": "first"}}}
    experiment = {
        "model": "mobility_sis",
        "network": "cali",
        "parameters": {"p_d": 0.6, "alpha": 0.4, "beta": 60, "lambda": "x * threshold(p_d=0)"},
        "sweep": {"first": [1e-4, 0.9], "x": [1.2, 1.5, 3]},
        "runs": {name: {"engine": "markov", **keys} for name, keys in runs.items()},
    }
    assert re.search(r"bistable at 1 of 6 points.*first = 0.9", cli("run", write("a.yaml", experiment), "--no-plots"))


def test_every_measure_has_a_plot_and_a_table():
    measures = [
        "final",
        "peak",
        "trajectory",
        "flow",
        "flow_trajectory",
        "flow_by_degree",
        "final_by_node",
        "persistence",
        "invaded",
        "arrival_time",
    ]
    runs = {
        "montecarlo": {"measure": measures, "quantiles": [0.1, 0.5, 0.9]},
        "markov": {"measure": measures},
        "threshold": {"measure": "hotspots"},
    }
    experiment = {
        "model": "metapop_sirs",
        "network": patches(),
        "initial": {"I": 0.1},
        "steps": 10,
        "sweep": {"p": [0.1, 0.5]},
        "runs": runs,
    }
    result = metasim.run(experiment, "all.h5")
    assert {f"markov_{name}" for name in measures} | {"threshold_hotspots"} <= {
        path.stem for path in make_plots(result, Path("plots"))
    }
    tables_of("all.h5")
    with open("tables/montecarlo_trajectory.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 2 * 11 * 3
    for row in rows[::7]:
        point = (
            result["montecarlo"]
            .to_dataset()
            .sel(p=float(row["p"]), time=int(row["time"]), compartment=row["compartment"])
        )
        assert (float(row["trajectory"]), float(row["trajectory_sem"])) == (
            point.trajectory.item(),
            point.trajectory_sem.item(),
        )


def test_labels_and_titles_stay_text():
    labels = ["=1+1", "@SUM(A1)", "$\\nonsense{$", "_hidden"]
    links = write("links.csv", "from,to\n" + "".join(f"{a},{b}\n" for a, b in itertools.pairwise(labels)))
    runs = {"markov": {"measure": "final_by_node", "closures": {"nodes": 0.25, "order": "degree"}}}
    result = metasim.run(
        {"title": "From $5 to $\\x{", "model": "network_sirs", "network": {"edges": links}, "runs": runs}, "odd.h5"
    )
    for path in tables_of("odd.h5"):
        assert not any(cell.startswith(("=", "@")) for row in csv.reader(path.read_text().splitlines()) for cell in row)
    assert Path("tables/markov_closed_node.csv").read_text().splitlines()[1] == '1,"\'@SUM(A1)",0.25'
    (picture,) = make_plots(result, Path("plots"), ["svg"])
    assert all(text in words_in(picture) for text in [*labels, "From $5 to $\\x{"])


@pytest.mark.parametrize(
    ("plot", "words"),
    [
        ({"variable": "finals"}, "did you mean 'final'?"),
        ({"variable": "final", "run": "lo"}, "did you mean 'low'?"),
        ({"variable": "final", "run": "low", "x": "gamma"}, "no axis 'gamma'"),
        ({"variable": "final", "select": {"compartment": "R"}}, "there is no compartment 'R'"),
    ],
)
def test_a_bad_plot_is_refused_before_the_work(plot, words):
    assert words in refusal(checked_plan, BISTABLE | {"plots": [plot]}, (), False, print)


def test_means_and_errors_do_not_depend_on_the_chunks(monkeypatch):
    run = {"realizations": 21, "quantiles": np.linspace(0, 1, 21), "measure": ["final", "trajectory"]}
    experiment = {
        "model": "sirs",
        "mixing": {"population": 500},
        "sweep": {"beta": [0.2, 0.6]},
        "runs": {"montecarlo": run},
    }
    whole = metasim.run(experiment)["montecarlo"].to_dataset()
    monkeypatch.setattr(sampling, "rows_a_chunk", lambda *_: 4)
    xr.testing.assert_allclose(metasim.run(experiment)["montecarlo"].to_dataset(), whole, atol=1e-14)
    for name in ("final", "trajectory"):
        xr.testing.assert_allclose(
            whole[f"{name}_sem"], whole[f"{name}_quantile"].std("quantile", ddof=1) / np.sqrt(21)
        )


@pytest.mark.parametrize("opener", [xr.open_datatree, h5py.File])
def test_a_result_that_the_user_holds_open_is_read_and_replaced(opener):
    experiment = {"model": "sirs", "runs": {"markov": {"steps": 5}}}
    first = metasim.run(experiment, "held.h5")["markov"].final
    with opener("held.h5"):
        assert metasim.load("held.h5")["markov"].final.equals(first)
        assert metasim.run(experiment, "held.h5")["markov"].final.equals(first)
        assert not metasim.run(experiment | {"parameters": {"beta": 0.9}}, "held.h5")["markov"].final.equals(first)
