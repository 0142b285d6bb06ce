"""What the tests share."""

import contextlib
import itertools
import os
import subprocess
import sys
import time
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

import metasim
from metasim.batch import shortcuts
from metasim.cli import app
from metasim.config.fields import validated
from metasim.config.network import NetworkSpec
from metasim.errors import InputError, Place
from metasim.execution.plan import make_plan
from metasim.execution.rounds import in_memory
from metasim.networks.loading import load_network
from metasim.results.stored import stored_result
from metasim.results.summary import summarise

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "data"
DATA = ROOT / os.environ.get("METASIM_DATA", "no data")
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="METASIM_DATA does not name the folder of public data sets")
METASIM = [sys.executable, "-m", "metasim"]

# Asymmetric, with self-loops and a dead end, so that a transposition or a lost diagonal shows.
FLOWS = np.array([[3.0, 5, 0, 2], [1, 0, 7, 0], [0, 0, 0, 0], [6, 1, 1, 4]])
PEOPLE = np.array([40.0, 25, 10, 60])


def span(start, stop, num):
    return {"start": start, "stop": stop, "num": num}


def patches(flows=FLOWS, people=PEOPLE, **columns):
    graph = nx.from_numpy_array(np.asarray(flows, float), create_using=nx.DiGraph)
    for name, values in {"population": people, **columns}.items():
        nx.set_node_attributes(graph, dict(enumerate(np.asarray(values).tolist())), name)
    return graph


def run(engine, model=None, network=None, *, seed=0, **keys):
    """The result of an experiment with one run."""
    shared = {key: value for key, value in (("model", model), ("network", network)) if value is not None}
    return metasim.run({**shared, "seed": seed, "runs": {engine: keys}})[engine].to_dataset()


def compute(engine, model, network=None, **keys):
    """The same as plain arrays [point, ...], with no file in between."""
    plan = make_plan({"model": model, "runs": {engine: keys}} | ({} if network is None else {"network": network}))
    return in_memory(plan, engine)


@contextlib.contextmanager
def without(*names):
    """Turn shortcuts off; all of them, if none is named."""
    usual = shortcuts.ENABLED
    assert usual >= set(names)
    shortcuts.ENABLED = usual - set(names or usual)
    try:
        yield
    finally:
        shortcuts.ENABLED = usual


def network(spec, people=False):
    return load_network(validated(NetworkSpec, spec, Place()), Place(), people=people)


def links_of(net):
    entries = net.weights.tocoo()
    return dict(zip(zip(net.labels[entries.row], net.labels[entries.col], strict=True), entries.data, strict=True))


def wait_for(condition, process=None, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition() and (process is None or process.poll() is None):
        assert time.monotonic() < deadline
        time.sleep(0.002)


def refusal(function, *args, **keys):
    with pytest.raises(InputError) as caught:
        function(*args, **keys)
    assert caught.value.fix
    return str(caught.value)


def refused(experiment):
    """The message of an experiment that is refused before any work."""
    return refusal(make_plan, experiment)


def write(name, content):
    path = Path(name)
    if isinstance(content, dict):
        content = yaml.safe_dump(content, sort_keys=False, allow_unicode=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(path)


def cli(*arguments, status=0, **options):
    done = subprocess.run([*METASIM, *map(str, arguments)], capture_output=True, text=True, check=False, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout + done.stderr


def invoke(*arguments):
    """A command that must succeed, in this process, which spares a start-up."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def bits(path):
    """Every dataset of a result file, as bytes."""
    with h5py.File(path, "r") as file:
        datasets = itertools.chain.from_iterable(group.values() for group in file.values())
        return {d.name: repr(d[()].tolist()) if d.dtype == object else d[()].tobytes() for d in datasets}


def assert_same_mean(result, name, samples, limit=4.5):
    """`samples` come from another implementation, with realizations first."""
    samples = np.asarray(samples, float)
    error = np.sqrt(result[f"{name}_sem"].values ** 2 + samples.var(axis=0, ddof=1) / len(samples))
    gap = np.abs(result[name].values - samples.mean(axis=0))
    assert (gap <= limit * error + 1e-12).all(), (gap / error).round(1)
    assert error.max() > 0


def summary_of(path):
    with stored_result(Path(path)) as result:
        return summarise(result)
