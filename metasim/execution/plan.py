"""From an experiment to its runs, each checked in full before any work starts."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

import metasim
from metasim.analyses.run import Run
from metasim.batch.setup import Setup
from metasim.config.experiment import Experiment, RunSpec
from metasim.config.reading import Source, read_experiment
from metasim.errors import Place
from metasim.execution.planner import Planner
from metasim.execution.usage import check_usage
from metasim.numerics.compiler import version_file
from metasim.readers.tracking import recording

MOST_FILE_BYTES = 8 << 20  # of an input that a result holds a copy of
_SHOWING = ("results", "commands", "cli.py")  # the only code that cannot change a number


@dataclass(frozen=True, eq=False)
class Plan:
    experiment: Experiment
    place: Place
    quick: bool
    runs: dict[str, Run]
    resolved: dict[str, Any]  # the experiment as plain data, with its models written out
    files: dict[str, bytes | Path | None]  # the user's data files by name; small ones as they were when read

    @cached_property
    def text(self) -> str:
        return yaml.safe_dump(self.resolved, sort_keys=False, allow_unicode=True, default_flow_style=None)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with all that can change a number: the experiment, its data, and the product's code.

        It hashes what was read and nothing that was computed, so processors of all kinds agree on it.
        """
        settings = {key: value for key, value in self.resolved.items() if key not in ("title", "plots", "quick")}
        thinned = self.resolved.get("quick") if self.quick else None
        digest = hashlib.sha256(json.dumps([settings, self.quick, thinned, code_identity()]).encode())
        for run in self.runs.values():
            analysis, first = run.analysis, run.analysis.first
            sizes = [first.realizations, first.chunk_points, first.chunk_realizations, analysis.grid.shape]
            digest.update(repr([sizes, *map(_inputs, run.setups)]).encode() + analysis.fingerprint())
        return digest.hexdigest()[:20]


def _inputs(setup: Setup) -> list[Any]:
    network, strata = setup.network, setup.strata
    return [network and (network.inputs or network.digest), strata and strata.digest, dict(setup.parameters.series)]


def code_identity() -> str:
    """A hash of the code that makes numbers. Version numbers alone would miss an edited checkout."""
    versions = [metasim.__version__, *map(version_file, ("numba", "llvmlite", "numpy", "scipy"))]
    package, digest = Path(metasim.__file__).parent, hashlib.sha256(repr(versions).encode())
    for path in sorted(package.rglob("*.py")):
        if path.relative_to(package).parts[0] not in _SHOWING:
            digest.update(path.read_bytes())
    return digest.hexdigest()


def make_plan(source: Source, settings: Sequence[str] = (), *, quick: bool = False) -> Plan:
    return plan_of(*read_experiment(source, settings, quick=quick), quick)


def plan_of(experiment: Experiment, place: Place, quick: bool) -> Plan:
    planner = Planner(experiment, place, quick)
    with recording() as read:
        setups = {name: planner.setups(name, spec or RunSpec()) for name, spec in experiment.runs.items()}
        check_usage(experiment, place, [setup for own in setups.values() for setup in own])
        runs = {name: Run(*own) for name, own in setups.items()}
    files = {
        name: own.read_bytes() if isinstance(own, Path) and own.stat().st_size <= MOST_FILE_BYTES else own
        for name, own in read.items()
    }
    return Plan(experiment, place, quick, runs, planner.resolved, files)
