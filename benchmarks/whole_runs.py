"""Measurements of the command as a user runs it: cores, saving, start-up, and the largest sizes."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.harness import analysis_of, best_of, compute, warmed
from metasim.commands.running import complete
from metasim.config.network import NetworkSpec
from metasim.errors import Place
from metasim.execution import rounds
from metasim.execution.chunks import all_chunks
from metasim.execution.plan import make_plan
from metasim.execution.store import Store
from metasim.networks.loading import load_network
from metasim.resources import allocated_cores

METASIM = str(Path(sys.executable).with_name("metasim"))
# A child's peak memory starts from its parent's, so a small process stands between.
_TIMER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _command(*arguments: str) -> tuple[float, float]:
    """Seconds, and peak memory in MB."""
    seconds, kilobytes = subprocess.check_output([sys.executable, "-c", _TIMER, *arguments]).split()
    return float(seconds), float(kilobytes) / 1024


def _run(experiment: dict[str, Any], *options: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "e.yaml").write_text(yaml.safe_dump(experiment))
        return _command(METASIM, "run", str(path), "-o", f"{folder}/out.h5", "--no-plots", *options)


def _shown(measured: tuple[float, float]) -> str:
    return f"{measured[0]:.1f} s, {measured[1]:,.0f} MB"


def start_up() -> Iterator[str]:
    ours, bare = (
        min(_command(*call)[0] for _ in range(15))
        for call in ((METASIM, "--help"), (sys.executable, "-c", "import typer"))
    )
    yield f"`metasim --help`: {ours * 1000:.0f} ms, {ours / bare:.2f} × `import typer` (target: under 2)"
    tiny = {"model": "sirs", "runs": {"markov": {}}}
    pairs = [(_run(tiny)[0], _command(sys.executable, "-c", "import numba, h5py")[0]) for _ in range(10)]
    ours, bare = np.min(pairs, axis=0)
    yield (
        f"`metasim run --no-plots` on a tiny model: {ours:.2f} s, "
        f"{ours / bare:.2f} × `import numba, h5py` (target: 2.5)"
    )


def realization() -> Iterator[str]:
    def seconds(engine: str, runs: int) -> float:
        plan = warmed(
            make_plan({"model": "seaird", "network": "spain", "runs": {engine: {"steps": 200, "realizations": runs}}})
        )
        return best_of(lambda: compute(plan))[0] / runs

    drawn, alone, swept = seconds("montecarlo", 2), seconds("markov", 1), seconds("markov", 32)
    yield (
        f"A realization of seaird on spain, 200 steps: {drawn:.2g} s, {drawn / alone:.0f} × a lone Markov run "
        f"and {drawn / swept:.0f} × one of a sweep"
    )


def cores() -> Iterator[str]:
    sweep = {"p_d": {"start": 0.1, "stop": 0.9, "num": 16}}
    experiment = {
        "model": "mobility_sis",
        "network": "cali",
        "sweep": sweep,
        "runs": {"montecarlo": {"realizations": 200, "steps": 500}},
    }
    plan = warmed(make_plan(experiment))
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder) / "out.h5", plan)
        timings = [
            [best_of(lambda jobs=jobs: complete(store, jobs=jobs, fresh=True, bar=False))[0] for jobs in (1, 2)]
            for _ in range(2)
        ]
        one, two = np.min(timings, axis=0)
        if allocated_cores() > 1:
            yield (
                f"Two cores: {one / two:.2f} × one (target: 1.7), on {one:.0f} s of Monte Carlo with its result written"
            )
        # Timed on its own, since it is far smaller than the noise between two whole runs.
        computed = [(chunk, rounds.compute(analysis_of(plan), chunk)) for chunk in all_chunks(plan)]
        start = time.perf_counter()
        for chunk, arrays in computed:
            store.save(chunk, arrays)
        store.output.unlink()
        complete(store, bar=False, say=lambda _: None)
        yield (
            f"Saving its {len(computed)} chunks and writing the result: "
            f"{(time.perf_counter() - start) / one:.1%} of the run (target: under 5 %)"
        )


def compiling() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-m", "benchmarks.compiling"]
        yield from subprocess.check_output(command, env=os.environ | {"METASIM_CACHE": empty}, text=True).splitlines()


def memory() -> Iterator[str]:
    def trajectories(points: int) -> tuple[float, float]:
        sweep = {"beta": {"start": 0, "stop": 1, "num": points}}
        return _run({"model": "sirs", "sweep": sweep, "runs": {"markov": {"measure": "trajectory", "steps": 1000}}})

    def persistence(runs: int, steps: int) -> tuple[float, float]:
        network = {"generator": "scale_free", "nodes": 100, "exponent": 3, "population": 1e6}
        run = {"realizations": runs, "steps": steps}
        return _run(
            {"model": "metapop_sirs", "network": network, "parameters": {"gamma": 0.05}, "runs": {"montecarlo": run}}
        )

    trajectories(10), persistence(1, 1)
    yield f"A result of 0.12 GB: {_shown(trajectories(5000))}; of 1.2 GB: {_shown(trajectories(50_000))}"
    yield (
        f"20 runs of 500 steps: {_shown(persistence(20, 500))}; 200 runs of 5,000 steps: "
        f"{_shown(persistence(200, 5000))}"
    )


def large() -> Iterator[str]:
    people = {"generator": "erdos_renyi", "nodes": 1_000_000, "mean_degree": 20}
    tracing = {"model": "contact_tracing", "network": people, "parameters": {"beta": 0.02, "delta": 0.2, "f": 0.4}}
    runs = {
        "markov": {"steps": 50},
        "montecarlo": {"realizations": 4},
        "gillespie": {"realizations": 2},
        "threshold": {},
    }
    for engine, run in runs.items():
        yield f"A million people and ten million links, {engine}: {_shown(_run(tracing | {'runs': {engine: run}}))}"
    yield (
        "Percolation on them: "
        f"{_shown(_run({'network': people, 'runs': {'percolation': {'kind': 'bond', 'realizations': 20}}}))}"
    )


def by_region() -> Iterator[str]:
    """A zone's id begins with its province's."""
    labels = load_network(NetworkSpec(dataset="spain"), Place()).labels
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "regions.csv").write_text(
            "id,region\n" + "".join(f"{own},p{own[:2]}\n" for own in labels)
        )
        ages = {"groups": {"young": "Y", "adult": "M", "old": "O"}, "country": "Spain", "from_ages": [0, 20, 65]}
        run = {"measure": "incidence", "by": ["region", "age"], "realizations": 100, "quantiles": [0.05, 0.5, 0.95]}
        experiment = {
            "model": "seir",
            "network": {"dataset": "spain", "nodes": str(path)},
            "mixing": {"kind": "commuting", "mobility": 0.5},
            "strata": {"age": ages | {"source": "prem_2021"}},
            "initial": {"E": {"count": 100, "at": "by_population"}},
            "steps": 365,
            "runs": {"montecarlo": run},
        }
        measured = _run(experiment)
    yield f"A year's incidence on spain in 3 ages, with quantiles of 100 runs by province: {_shown(measured)}"
    uncertain = {"network": "spain", "initial": {"E": 1e-5}, "parameters": {"beta": {"uniform": [0.025, 0.04]}}}
    measured = _run(experiment | uncertain | {"runs": {"markov": run | {"by": ["node", "age"]}}})
    yield f"The same by zone, for 100 Markov runs with an uncertain rate: {_shown(measured)}"


def reading() -> Iterator[str]:
    for links in (100_000, 1_000_000, 10_000_000):
        rng, nodes = np.random.default_rng(1), links // 10
        with tempfile.TemporaryDirectory() as folder:
            with (path := Path(folder) / "links.csv").open("w") as file:
                file.write("origin,destination,weight\n")
                for _ in range(links // 100_000):
                    first = rng.integers(nodes, size=100_000)
                    rows = zip(
                        first.tolist(),
                        ((first + rng.integers(1, nodes, len(first))) % nodes).tolist(),
                        rng.random(len(first)).tolist(),
                        strict=True,
                    )
                    file.writelines(f"n{a},n{b},{w:.5f}\n" for a, b, w in rows)
            measured = _run(
                {
                    "model": "network_sirs",
                    "network": {"edges": str(path)},
                    "runs": {"montecarlo": {"realizations": 1, "steps": 5}},
                }
            )
        yield f"Reading a CSV of {links:,} links, and a short run on it: {_shown(measured)}"


def full_point() -> Iterator[str]:
    """At a point where the disease lasts, so that every run goes all the way."""
    network = {"generator": "scale_free", "nodes": 1000, "exponent": 3, "population": {"total": 1e8}}
    run = {"measure": "persistence", "realizations": 1000, "steps": 3650}
    experiment = {
        "model": "metapop_sirs",
        "network": network,
        "parameters": {"p": 1e-4, "gamma": 1 / 200},
        "runs": {"montecarlo": run},
    }
    yield (
        f"One persistence point (1,000 patches, 1,000 runs of 3,650 steps), {allocated_cores()} cores: "
        f"{_shown(_run(experiment))}"
    )


WHOLE_RUNS: dict[str, Callable[[], Iterator[str]]] = {
    f.__name__: f for f in (start_up, compiling, realization, cores, memory, large, by_region, reading, full_point)
}
