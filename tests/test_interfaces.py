"""What docs/architecture.md promises to someone who builds on the engines."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from support import ROOT, bits, cli, run, write

import metasim
from metasim.analyses import run as runs
from metasim.analyses.analysis import Analysis, Round
from metasim.batch.batch import Batch
from metasim.config.model import MIXING_KINDS
from metasim.execution.plan import make_plan
from metasim.measures import dynamics
from metasim.measures.derived import Formulas
from metasim.measures.recorder import OK, OUT_OF_RANGE, STIFF
from metasim.measures.variable import Variable

PACKAGE = ROOT / "metasim"
LAYERS = [
    ("errors", "limits", "folders"),
    ("resources",),
    ("config",),
    ("model",),
    ("readers", "numerics"),
    *((name,) for name in ("networks", "batch", "mixing", "system", "measures", "engines", "analyses", "execution")),
    ("results",),
    ("commands",),
    ("cli", "__init__"),
    ("__main__",),
]


def sources():
    for path in PACKAGE.rglob("*.py"):
        yield path.relative_to(PACKAGE).with_suffix("").parts, ast.parse(path.read_text(encoding="utf-8"))


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_imports_point_one_way():
    rank = {name: number for number, names in enumerate(LAYERS) for name in names}
    for (package, *rest), tree in sources():
        for first, *inner in imported(tree):
            if first == "metasim" and inner and inner[0] != package:
                assert rank[inner[0]] < rank[package], f"{package}/{rest} imports {inner}"
            assert first != "numba" or rest in (["lowering"], ["machine"]), f"{package}/{rest} imports numba"


def test_the_manual_lists_the_layers_in_order():
    listed = re.findall(r"(?m)^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"))
    assert listed == [name for names in LAYERS for name in names if (PACKAGE / name).is_dir()]


def test_only_mixing_knows_the_kinds_of_mixing():
    for (package, *rest), tree in sources():
        if package in ("batch", "system", "measures", "engines", "analyses", "execution"):
            named = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
            named |= {parts[2] for parts in imported(tree) if parts[:2] == ["metasim", "mixing"]}
            assert not named & set(MIXING_KINDS), (package, rest)


def engine_of(name, model, *varied, network=None, **keys):
    experiment = {"runs": {name: keys}} | {k: v for k, v in (("model", model), ("network", network)) if v is not None}
    setup = make_plan(experiment).runs[name].setup
    setup = runs.prepared(setup.varying(*varied)) if varied else setup
    return runs.make_engine(setup, Formulas.of(setup, runs.result_names(setup.spec)))


@pytest.mark.parametrize("name", ["markov", "ode", "montecarlo", "threshold"])
def test_a_batch_is_any_rows_and_a_bad_one_spoils_no_other(name):
    keys = {"measure": "reproduction_number", "derived": {"twice": "2 * reproduction_number()"}}
    if name != "threshold":
        keys = {"steps": 40, "measure": ["final", "trajectory"], "derived": {"twice": "2 * final(R)"}}
    beta, mu = [0.5, 0.3, -1, 0.9, np.nan, 0.61], [0.1, 0.25, 0.2, 0.3, 0.2, 0.17]
    engine = engine_of(name, "sirs", "beta", "mu", **keys)
    found = engine.evaluate(Batch.of({"beta": beta, "mu": mu}))
    assert found.status.tolist() == [OK, OK, OUT_OF_RANGE, OK, OUT_OF_RANGE, OK]
    assert all(np.isnan(values[found.status != OK]).all() for values in found.values.values())
    for row in np.flatnonzero(found.status == OK):
        alone = engine.evaluate(Batch.of({"beta": beta[row], "mu": mu[row]}))
        assert all(np.array_equal(alone.values[key][0], found.values[key][row]) for key in found.values)
        if name == "threshold":
            assert found.values["twice"][row] == pytest.approx(2 * beta[row] / mu[row])
            continue
        plain = run("ode" if name == "ode" else "markov", "sirs", parameters={"beta": beta[row], "mu": mu[row]}, **keys)
        assert found.values["twice"][row] == pytest.approx(plain.twice.item(), rel=0.05 if name == "montecarlo" else 0)


def test_a_row_that_fails_on_the_way_gets_a_status():
    keys = {"steps": 30, "parameters": {"push": 0, "mu": "0.2 + push * share(R)"}}
    found = engine_of("markov", "sirs", "push", **keys).evaluate(Batch.of({"push": [0, 5000, 0.1]}))
    assert found.status.tolist() == [OK, OUT_OF_RANGE, OK] and np.isfinite(found.values["final"][[0, 2]]).all()
    found = engine_of("ode", "sirs", "mu", steps=30).evaluate(Batch.of({"mu": [0.2, 1e9]}))
    assert found.status.tolist() == [OK, STIFF]
    assert found.values["final"][0] == pytest.approx(run("ode", "sirs", steps=30).final.values)


def test_solved_parameters_follow_rows_off_any_grid():
    keys = {"parameters": {"x": 2, "beta": "x * threshold()"}, "measure": "reproduction_number"}
    engine = engine_of("threshold", "sirs", sweep={"x": [1, 2], "mu": [0.1, 0.2]}, **keys)
    found = engine.evaluate(Batch.of({"x": [1.5, 3.25, 0.7], "mu": [0.11, 0.42, 0.3]}))
    assert found.values["reproduction_number"] == pytest.approx([1.5, 3.25, 0.7])


def test_percolation_takes_rows_too():
    engine = engine_of("percolation", None, network=nx.path_graph(2), kind="bond", sweep={"q_a": [0, 1]})
    found = engine.evaluate(Batch.of({"q_a": [0.3, 1.5, 0.9]}))
    assert found.status.tolist() == [OK, OUT_OF_RANGE, OK]
    assert found.values["largest_cluster"][[0, 2]] == pytest.approx([1 - 0.3 / 2, 1 - 0.9 / 2])


class Bisection(Analysis):
    """The beta at which half of the people are infected in the end, eight trials a round."""

    evaluated, stop_at = 0, None

    def __init__(self, setup, formulas):
        self.engine, self.grid, self.first = runs.make_engine(setup.varying("beta"), formulas), setup.grid, Round(1)
        self.variables, self.coords, self.attrs = {"found": Variable("beta")}, {}, {}

    def compute(self, round, points, realizations):
        if not round.state:
            return {}
        if Bisection.evaluated == Bisection.stop_at:
            raise KeyboardInterrupt
        Bisection.evaluated += len(points)
        return {"ill": 1 - self.engine.evaluate(Batch.of({"beta": round.state["beta"][points]})).values["final"][:, 0]}

    def propose(self, round, results):
        if not round.points:
            return None
        low, high = 0.2, 1.0
        if round.state:
            above = np.searchsorted(np.concatenate([arrays["ill"] for _, arrays in results]), 0.5)
            low, high = round.state["beta"][above - 1 : above + 1]
        return Round(8 * (high - low > 1e-6), chunk_points=2, state={"beta": np.linspace(low, high, 8)})

    def summarise(self, last, stored):
        stored["found"][...] = last.state["beta"].mean()


def test_an_analysis_of_many_rounds_resumes_where_it_stopped(monkeypatch):
    monkeypatch.setattr(runs, "_analysis", Bisection)
    monkeypatch.setattr(Bisection, "evaluated", 0)
    experiment = {"model": "sirs", "runs": {"ode": {}}}
    found = metasim.run(experiment, "whole.h5", jobs=1)["ode"].found.item()
    assert found == pytest.approx(0.2 * np.log(0.99 / 0.5) / 0.5, rel=1e-4)  # the final-size equation
    in_all, Bisection.evaluated = Bisection.evaluated, 0
    with monkeypatch.context() as stopping, pytest.raises(KeyboardInterrupt):
        stopping.setattr(Bisection, "stop_at", 28)
        metasim.run(experiment, "resumed.h5", jobs=1)
    metasim.run(experiment, "resumed.h5", jobs=1)
    assert Bisection.evaluated == in_all > 28 and bits("resumed.h5") == bits("whole.h5")


def test_a_measure_is_defined_once_for_all_engines(monkeypatch):
    monkeypatch.setitem(dynamics.MEASURES, "burden", None)

    @dynamics.measure(Variable("person-days", ("compartment",)), "trajectory")
    def burden(outcome):
        return outcome.shown(outcome.course()).sum(axis=1)

    for engine in ("markov", "ode", "montecarlo", "gillespie"):
        result = run(engine, "sirs", mixing={"population": 1000}, steps=20, measure=["burden", "trajectory"])
        assert result.burden.values == pytest.approx(1000 * result.trajectory.sum("time").values)


def own_copy():
    """`python -m metasim` now finds this one."""
    return Path(shutil.copytree(PACKAGE, "metasim", ignore=shutil.ignore_patterns("__pycache__")))


HALF_AT_HOME = """
from dataclasses import replace
from metasim.mixing.well_mixed import WellMixed, force_at_home

class HalfAtHome(WellMixed):
    jumps = False

    def force_of_infection(self, terms):
        risk = force_at_home(terms, False)
        return lambda rule, source, i: 0.5 * risk(rule, source, i)

    def next_generation(self, local, wiring):
        return replace(local, susceptibility=0.5 * local.susceptibility).each_alone(False)
"""


def test_a_kind_of_mixing_is_one_file_and_one_line():
    package = own_copy()
    write(package / "mixing/half_at_home.py", HALF_AT_HOME)
    listing = (package / "config/model.py").read_text(encoding="utf-8")
    write(
        package / "config/model.py",
        listing.replace('    "well_mixed": {', '    "half_at_home": set(),\n    "well_mixed": {'),
    )
    engines = {"ode": {}, "markov": {}, "threshold": {"measure": "reproduction_number"}}
    experiment = {"model": "sirs", "mixing": {"kind": "half_at_home"}, "parameters": {"beta": 1.2}, "runs": engines}
    cli("run", write("new.yaml", experiment), "--no-plots")
    result = metasim.load("results/new.h5")
    assert result["threshold"].reproduction_number == pytest.approx(3)
    assert result["ode"].final.values == pytest.approx(run("ode", "sirs", parameters={"beta": 0.6}).final.values)


IDENTITIES = """
from metasim.execution.plan import code_identity
from metasim.numerics.compiler import _fingerprint
print(code_identity(), _fingerprint("metasim.engines.ode.integration"))
"""


def test_an_edit_changes_the_identity_of_chunks_and_of_kernels():
    def identities():
        return subprocess.run([sys.executable, "-c", IDENTITIES], capture_output=True, check=True).stdout.split()

    package, before = own_copy(), identities()
    for name, changes in {
        "results/summary.py": [False, False],
        "analyses/sweep.py": [True, False],
        "numerics/elementary.py": [True, True],
        "engines/deterministic/steady.py": [True, True],
    }.items():
        write(package / name, (package / name).read_bytes() + b"\n")
        now = identities()
        assert [old != new for old, new in zip(before, now, strict=True)] == changes, name
        before = now


def test_a_damaged_kernel_cache_is_compiled_again():
    experiment = write(
        "a.yaml", {"network": "cali", "runs": {"percolation": {"kind": "site", "sweep": {"q_n": [0.5]}}}}
    )

    def compiles(output, status=0, **settings):
        own = os.environ | {"METASIM_CACHE": "cache", **settings}
        return cli("run", experiment, "-o", output, "--no-plots", env=own, status=status)

    assert "NUMBA_DISABLE_JIT" in compiles("none.h5", status=2, NUMBA_DISABLE_JIT="1")
    assert "Compiling" in compiles("first.h5") and "Compiling" not in compiles("second.h5")
    for path in Path("cache/kernels").iterdir():
        content = path.read_bytes()
        write(path, content[: len(content) // 2] + bytes(64) + content[len(content) // 2 + 64 :])
    assert "Compiling" in compiles("third.h5") and bits("third.h5") == bits("first.h5")


def test_a_small_run_imports_nothing_heavy():
    experiment = write("a.yaml", {"model": "sirs", "runs": {"markov": {}}})
    cli("run", experiment, "--no-plots")  # now its kernels are cached
    imports = cli("run", experiment, "--no-plots", "--fresh", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = set(re.findall(r"(?m)\| +(\w+)$", imports))
    assert "h5py" in loaded and not {"numba", "xarray", "pandas", "matplotlib", "networkx"} & loaded
