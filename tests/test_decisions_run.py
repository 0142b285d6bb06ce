"""Calibration, sensitivity and optimisation give the same bits however they are run, and resume."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from support import METASIM, ROOT, bits, cli, summary_of, wait_for, write

import metasim
from metasim.analyses import outputs
from metasim.analyses.calibration import analysis as calibration
from metasim.analyses.calibration import walkers
from metasim.analyses.optimisation import analysis as optimisation
from metasim.commands import running
from metasim.execution.plan import make_plan

SCHOOL = ROOT / "configs/examples/boarding_school"
EXPERIMENT = yaml.safe_load(SCHOOL.with_suffix(".yaml").read_text(encoding="utf-8"))
EXPERIMENT["runs"]["influence"]["sensitivity"]["samples"] = 2**15
EXPERIMENT["runs"]["best"] = {
    "engine": "ode",
    "draw_from": "fitted",
    "steps": 30,
    "realizations": 500,
    "parameters": {"gamma": "where(day <= t < day + 3, 0.3, 0)"},
    "optimise": {"maximise": "flow(infection)", "over": {"day": {"between": [0, 15]}}, "max_evaluations": 200},
}
RUN = ["run", "study.yaml", "-o", "out.h5", "--no-plots"]


def lay_out(folder):
    shutil.copy(SCHOOL.with_suffix(".csv"), folder)
    return write(folder / "study.yaml", EXPERIMENT)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one_core")
    metasim.run(lay_out(folder), folder / "out.h5", jobs=1)
    return bits(folder / "out.h5")


@pytest.fixture(autouse=True)
def _study(_isolated):
    lay_out(Path())


def test_a_killed_run_resumes_on_other_cores(expected):
    with subprocess.Popen(
        [*METASIM, *RUN, "--jobs", "1"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        wait_for(lambda: list(Path().glob("out.h5.parts/*/round-of-0.npz")), process)
        process.kill()
    assert "not finished" in cli("show", "out.h5")
    said = cli(*RUN, "--jobs", 3)
    assert "Resuming 'fitted' in round" in said and "best, round" in said and bits("out.h5") == expected


def test_shards_in_any_order(expected):
    for index in (2, 0, 1):
        store = running.open_store(make_plan("study.yaml"), Path("out.h5"))
        running.do_shard(store, index, 3, jobs=2, scheduler=None, fresh=False)
    assert store.plan.runs["influence"].analysis.first.chunk_realizations < 2**15 / 3
    running.merge(running.open_store(make_plan("study.yaml"), Path("out.h5")))
    assert bits("out.h5") == expected and not Path("out.h5.parts").exists()


def test_a_dask_cluster(expected):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    settings = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**settings) as cluster:
        cli(*RUN, "--scheduler", cluster.scheduler_address)
    assert bits("out.h5") == expected


def test_stopping_again_and_again_in_short_rounds_loses_nothing(monkeypatch):
    """With the sizes of a dear model: an ensemble to a task, a few steps to a round, and batches cut into tasks."""
    for module in (calibration, walkers):
        monkeypatch.setattr(module, "CALL_SECONDS", 1e-6)
        monkeypatch.setattr(module, "TASK_SECONDS", 2e-3)
    monkeypatch.setattr(calibration, "_BELL", 1)
    monkeypatch.setattr(optimisation, "_DEAR", 0.02)
    experiment = EXPERIMENT | {"runs": {name: EXPERIMENT["runs"][name] for name in ("fitted", "best")}}
    calls, evaluate, every = [], outputs.Outputs.evaluate, None

    def counted(self, batch, *more):
        calls.append(len(batch))
        if every and len(calls) % every == 0:
            raise KeyboardInterrupt
        return evaluate(self, batch, *more)

    monkeypatch.setattr(outputs.Outputs, "evaluate", counted)
    assert metasim.run(experiment, "whole.h5", jobs=1)["fitted"].converged
    in_all, every, stops = len(calls), 47, 0
    calls.clear()
    while not Path("stopped.h5").exists():
        stops += 1
        with contextlib.suppress(KeyboardInterrupt):
            metasim.run(experiment, "stopped.h5", jobs=1)
        assert stops < 100
    assert stops > 4 and len(calls) < 1.5 * in_all and bits("stopped.h5") == bits("whole.h5")
    assert "fresh draws" in summary_of("stopped.h5")


def test_submit_makes_one_job_or_puts_the_rounds_before_the_shards():
    said = cli("submit", *RUN[1:4], "--dry-run")
    assert said.count("#!/bin/sh") == 1 and "--array" not in said and "--shard" not in said

    Path("bin").mkdir()
    stand_in = f'#!/bin/sh\necho "$@" >> {Path.cwd()}/calls\nwc -l < {Path.cwd()}/calls\n'
    for name, text in {"sbatch": stand_in, "scontrol": "#!/bin/sh\n", "squeue": "#!/bin/sh\n"}.items():
        Path(write(f"bin/{name}", text)).chmod(0o755)
    cli("submit", *RUN[1:4], "--shards", 3, env=os.environ | {"PATH": f"{Path.cwd()}/bin:{os.environ['PATH']}"})
    rounds, shards, merge = Path("calls").read_text().splitlines()
    assert "--dependency" not in rounds and "--shard 0/3" in Path("out.slurm/rounds.sh").read_text()
    assert "--array=1-2" in shards and "afterany:1 " in shards and "afterany:1:2 " in merge
