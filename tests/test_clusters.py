"""Mixed processors, odd Dask clusters, SLURM's settings and containers' quotas. Every server here is on loopback."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import METASIM, ROOT, bits, cli, span, wait_for, write

import metasim
from metasim import resources

STUDY = {
    "model": "sirs",
    "sweep": {"beta": span(0.3, 1, 40)},
    "runs": {"montecarlo": {"realizations": 500, "steps": 200}},
}
RUN = ["run", "study.yaml", "-o", "out.h5", "--no-plots"]
needs_slurm = pytest.mark.skipif(
    not (os.environ.get("METASIM_TEST_SLURM") and shutil.which("sbatch")),
    reason="no test cluster: .ci/slurm starts one",
)


@pytest.fixture(autouse=True)
def _study(_isolated):
    write("study.yaml", STUDY)


def test_shards_from_processors_of_different_kinds_merge():
    scaled = {
        "generator": "scale_free",
        "nodes": 50,
        "mean_degree": 4,
        "population": {"rule": "degree", "exponent": 1.3},
    }
    runs = {"threshold": {}, "other": {"engine": "threshold", "network": scaled}}
    sweep = {"p_d": {"start": 1e-3, "stop": 1, "num": 200, "scale": "log"}}
    write("study.yaml", {"model": "mobility_sis", "network": "cali", "sweep": sweep, "runs": runs})
    cli(*RUN, "--shard", "0/2")
    cli(
        *RUN,
        "--shard",
        "1/2",
        env=os.environ
        | {"NPY_DISABLE_CPU_FEATURES": " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))},
    )
    cli("merge", *RUN[1:])
    whole = metasim.run("study.yaml", "whole.h5")
    for name, run in metasim.load("out.h5").children.items():
        assert run.critical.values == pytest.approx(whole[name].critical.values, rel=1e-9)


@pytest.mark.parametrize(
    ("listed", "files"),
    [
        (
            "0::/a/b",
            {
                "cpu.max": "max 100000",
                "a/cpu.max": "150000 100000",
                "a/b/cpu.max": "max 100000",
                "a/memory.max": "1000",
                "a/b/memory.max": "max",
            },
        ),
        (
            "4:cpu,cpuacct:/docker/x\n3:memory:/docker/x\n0::/",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "200000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "cpu/docker/cpu.cfs_quota_us": "-1",
                "cpu/docker/cpu.cfs_period_us": "100000",
                "memory/docker/x/memory.limit_in_bytes": "1000",
            },
        ),
    ],
)
def test_quotas_of_either_cgroup_version(listed, files, monkeypatch):
    for name, text in {
        "proc/self/cgroup": listed,
        **{f"sys/fs/cgroup/{name}": text for name, text in files.items()},
    }.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        write(name, text + "\n")
    monkeypatch.setattr(resources, "ROOT", Path())
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    assert (resources.allocated_cores(), resources.allocated_memory()) == (2, 1000)


@pytest.fixture
def dask():
    """Starts schedulers and workers, which see the installed metasim, an edited copy or none."""
    pytest.importorskip("distributed", reason="the dask extra is not installed")
    edited = Path(shutil.copytree(ROOT / "metasim", "edited/metasim"))
    write(edited / "limits.py", (edited / "limits.py").read_text(encoding="utf-8") + "\n")
    Path("absent").mkdir()
    write("absent/metasim.py", "raise ModuleNotFoundError('metasim')")
    with contextlib.ExitStack() as stack:

        def start(role, code=""):
            own = ["--port", "0"] if role == "scheduler" else ["--nthreads", "1", "--no-nanny"]
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--host", "127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json", *own]
            settings = os.environ | {"PYTHONPATH": str(Path(code).absolute())}
            process = stack.enter_context(subprocess.Popen(command, env=settings, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            wait_for(
                lambda: Path("scheduler.json").exists() and Path("scheduler.json").read_text().endswith("}"), process
            )
            return process

        def client():
            address = json.loads(Path("scheduler.json").read_text())["address"]
            log = stack.enter_context(open("log", "w"))
            process = stack.enter_context(
                subprocess.Popen([*METASIM, *RUN, "--scheduler", address], stdout=log, stderr=log)
            )
            stack.callback(process.kill)
            return process

        yield start, client


def test_a_scheduler_without_metasim_or_at_first_workers(dask):
    start, client = dask
    start("scheduler", "absent")
    process = client()
    wait_for(lambda: "has no workers" in Path("log").read_text(), process)
    start("worker")
    assert process.wait(300) == 0 and "has no workers" in Path("log").read_text()
    metasim.run(STUDY, "here.h5")
    assert bits("out.h5") == bits("here.h5")


@pytest.mark.parametrize("code", ["edited", "absent"])
def test_a_worker_with_other_code_that_joins_later(dask, code):
    write("study.yaml", STUDY | {"sweep": {"beta": span(0.3, 1, 20_000)}})
    start, client = dask
    start("scheduler"), start("worker")
    process = client()
    wait_for(lambda: list(Path().glob("out.h5.parts/*/*.npz")), process)
    start("worker", code)
    assert process.wait(300) == 2 and "has no metasim, or another version" in (log := Path("log").read_text())
    assert "Traceback" not in log and not Path("out.h5").exists()


def test_a_lost_scheduler(dask):
    start, client = dask
    scheduler, process = start("scheduler"), client()
    wait_for(lambda: "has no workers" in Path("log").read_text(), process)
    scheduler.kill()
    assert process.wait(120) == 1 and "was lost" in (log := Path("log").read_text()) and "Traceback" not in log


def test_jobs_stay_on_the_cluster_that_took_the_first():
    """Several clusters need SLURM's database, so here stand-ins answer as its commands do."""
    Path("bin").mkdir()
    answers = {
        "sbatch": "echo '41;north'",
        "squeue": "echo 'CLUSTER: north'; cat \"$QUEUE\"",
        "scontrol": "echo MaxArraySize = 9",
    }
    for name, answer in answers.items():
        Path(write(f"bin/{name}", f'#!/bin/sh\necho {name} "$@" >> {Path.cwd()}/calls\n{answer}\n')).chmod(0o755)
    settings = os.environ | {"PATH": f"{Path.cwd()}/bin:{os.environ['PATH']}", "SBATCH_CLUSTERS": "north,south"}
    settings["QUEUE"] = str(Path(write("queue", "")).absolute())
    for _ in range(2):
        cli("submit", *RUN[1:4], "--shards", 2, env=settings)
    merge = next(call for call in Path("calls").read_text().splitlines() if call.endswith("merge.sh"))
    assert "--clusters=north " in merge and "--dependency=afterany:41 " in merge
    write("queue", "41_1\n")
    assert "scancel --clusters=north 41" in cli("submit", *RUN[1:4], env=settings, status=2)


def test_an_edited_job_script_stays():
    from metasim.execution.slurm import _write_script

    assert _write_script(Path("a.sh"), "one\n") == _write_script(Path("a.sh"), "two\n") == Path("a.sh")
    write("a.sh", "module load python\n" + Path("a.sh").read_text())
    assert _write_script(Path("a.sh"), "three\n") == Path("a_2.sh") and "module" in Path("a.sh").read_text()


@needs_slurm
def test_slurm_with_small_arrays_odd_paths_and_settings_of_its_own():
    """The test cluster's MaxArraySize is 4."""
    settings = os.environ | {"SBATCH_PARTITION": "none", "SBATCH_TIMELIMIT": "1", "SBATCH_MEM_PER_CPU": "900G"}
    settings |= {"SBATCH_ARRAY_INX": "0-1", "SBATCH_OUTPUT": "/no/such/log", "SBATCH_EXPORT": "NONE"}
    options = ["--shards", 6, "--partition", "test", "--time", 30, "--memory", "1G"]
    assert "for 6 of 6 shards" in cli("submit", "study.yaml", "-o", "100%j/out.h5", *options, env=settings)
    jobs = ",".join(Path("100%j/out.slurm/jobs.txt").read_text().split())
    listing = ["squeue", "-h", "-o", "%l", "-j", jobs]
    assert set(subprocess.run(listing, capture_output=True, check=True).stdout.split()) == {b"30:00"}
    while subprocess.run(listing, capture_output=True, check=False).stdout:
        time.sleep(0.5)
    metasim.run(STUDY, "here.h5")
    assert bits("100%j/out.h5") == bits("here.h5") and len(list(Path("100%j/out.slurm").glob("*.log"))) == 7
