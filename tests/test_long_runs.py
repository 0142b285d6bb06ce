"""Nothing is lost, and the bits are the same however the work is done."""

import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from support import METASIM, bits, cli, refusal, span, wait_for, write

import metasim
from metasim.commands import running
from metasim.execution.plan import make_plan
from metasim.resources import allocated_cores

EXPERIMENT = {
    "model": "mobility_sis",
    "network": "cali",
    "parameters": {"lambda": "x * threshold(p_d=0)", "alpha": 0.4},
    "sweep": {"p_d": [0.2, 0.6], "x": [1.8, 3]},
    "seed": 7,
    "runs": {
        "montecarlo": {"realizations": 300, "steps": 200, "measure": ["final", "peak"], "quantiles": [0.5]},
        "markov": {"sweep": {"x": span(0.5, 3, 400)}},
        "ode": {"closures": {"links": 0.5}, "realizations": 40, "steps": 50},
        "threshold": {"sweep": {"p_d": span(0, 1, 40)}},
        "percolation": {"network": "puebla", "kind": "site_bond", "realizations": 60},
    },
}
RUN = ["run", "study.yaml", "-o", "out.h5", "--no-plots"]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    path = tmp_path_factory.mktemp("one_core") / "out.h5"
    metasim.run(EXPERIMENT, path, jobs=1)
    return bits(path)


@pytest.fixture(autouse=True)
def _study(_isolated):
    write("study.yaml", EXPERIMENT)


def chunks():
    return sorted(Path().glob("out.h5.parts/*/*.npz"))


def started(*more):
    return subprocess.Popen([*METASIM, *RUN, *more], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def test_two_cores(expected):
    cli(*RUN, "--jobs", 2)
    assert bits("out.h5") == expected and not Path("out.h5.parts").exists()
    assert "already holds" in cli(*RUN, "--set", "title=Renamed") and metasim.load("out.h5").attrs["title"] == "Renamed"


def test_shards_in_any_order(expected):
    store = running.open_store(make_plan("study.yaml"), Path("out.h5"))
    for index in (3, 0):
        running.do_shard(store, index, 4, jobs=2, scheduler=None, fresh=False)
    assert "missing shards: 1/4, 2/4" in cli("merge", *RUN[1:], status=2) and not Path("out.h5").exists()
    assert "UNFINISHED" in cli("show", "out.h5") and "UNFINISHED" in cli("plot", "out.h5", "-f", "svg")
    assert "UNFINISHED" in next(Path("out").glob("*.svg")).read_text()
    for index in (2, 1):
        cli(*RUN, "--shard", f"{index}/4")
    cli("merge", *RUN[1:])
    assert bits("out.h5") == expected


def test_killed_at_twenty_random_moments(expected):
    rng, kills, saved = np.random.default_rng(1), 0, {}
    while kills < 20:
        process, before = started("--jobs", "1"), len(chunks())
        wait_for(lambda before=before: len(chunks()) > before, process)
        time.sleep(rng.uniform(0, 0.12))
        number = [signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT][kills % 4]
        process.send_signal(number)
        output = process.communicate()[0]
        assert "Traceback" not in output
        if Path("out.h5").exists():  # it got to the end first
            assert bits("out.h5") == expected
            Path("out.h5").unlink()
            saved = {}
            continue
        assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)
        now = {path: path.stat().st_mtime_ns for path in chunks()}
        assert saved.items() <= now.items()  # nothing is done twice
        saved, kills = now, kills + 1
    chunks()[0].write_bytes(chunks()[0].read_bytes()[:100])  # as after a power cut
    assert "Resuming" in cli(*RUN)
    assert bits("out.h5") == expected


@pytest.mark.parametrize("largest_file", [9_000, 40_000], ids=["while working", "while writing the result"])
def test_a_full_disk(expected, largest_file):
    output = cli(
        *RUN, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    )
    assert "Finished chunks are saved" in output and chunks() and not Path("out.h5").exists()
    assert "Resuming" in cli(*RUN) and bits("out.h5") == expected


def test_two_runs_at_one_output(expected):
    for process in [started(), started()]:
        output = process.communicate()[0]
        assert process.returncode == 0, output
    assert bits("out.h5") == expected


def test_changes_are_never_mixed_with_old_chunks(monkeypatch):
    def fingerprint(**keys):
        return make_plan(
            {"model": "network_sirs", "network": {"edges": "links.csv"}, "runs": {"montecarlo": {}}} | keys
        ).fingerprint

    write("links.csv", "from,to\na,b\nb,c\n")
    prints = [fingerprint(), fingerprint(seed=1), fingerprint(parameters={"mu": 0.3})]
    assert fingerprint(title="Other") == prints[0]
    write("links.csv", "from,to\na,b\na,c\n")
    prints.append(fingerprint())
    monkeypatch.setattr(metasim, "__version__", "99")
    assert len({*prints, fingerprint()}) == 5


def test_a_changed_experiment_starts_afresh_and_says_so():
    small = ["--set", "runs={threshold: {}}"]
    cli(*RUN, *small, "--shard", "0/1")
    assert "another experiment" in cli("merge", *RUN[1:], *small, "--set", "mu=0.5", status=2)
    assert "has changed" in cli(*RUN, *small, "--set", "mu=0.5", "--set", "p_d=0")
    assert metasim.load("out.h5")["threshold"].critical[0, 0] == pytest.approx(0.5 / 198_137)


def test_bad_input_and_previews_leave_a_result_alone():
    write("study.yaml", EXPERIMENT | {"runs": {"markov": {"sweep": {"x": span(0.5, 3, 100)}}}})
    cli(*RUN)
    before = Path("out.h5").read_bytes()
    assert "must lie in [0, 1]" in cli(*RUN, "--fresh", "--set", "mu=2", status=2)
    assert "QUICK" in cli(*RUN, "--quick")
    assert Path("out.h5").read_bytes() == before and metasim.load("out_quick.h5")["markov"].sizes["x"] == 21


def test_a_job_too_large_to_store_is_refused_with_its_size():
    sweep = {"beta": span(0, 1, 10_000), "mu": span(0, 1, 10_000)}
    message = refusal(
        metasim.run, {"model": "sirs", "sweep": sweep, "runs": {"markov": {"measure": "trajectory", "steps": 1e6}}}
    )
    assert "2,400.0 TB for its result" in message


def test_cores_follow_the_allocation(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 3}, raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert allocated_cores() == 1
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "64")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {5})
    assert allocated_cores() == 1


def test_no_writable_home():
    """Nothing can be made under a file, even by root. The kernels are compiled once, and then found again."""
    write("file", "")
    write("study.yaml", {"network": "puebla", "runs": {"percolation": {"kind": "bond", "realizations": 20}}})
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith(("XDG_", "METASIM_CACHE", "MPL"))
    }
    environment |= {"HOME": str(Path("file/home").absolute()), "TMPDIR": str(Path.cwd())}
    assert "Compiling" in cli(*RUN[:-1], env=environment) and list(Path("out").glob("*.png"))
    assert "Compiling" not in cli(*RUN, "--fresh", env=environment)


def test_dask_survives_a_lost_worker(expected):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        with distributed.Client(cluster) as client:
            victim = min(client.run(os.getpid).values())
        process = started("--scheduler", cluster.scheduler_address)
        wait_for(lambda: len(chunks()) >= 3, process)
        assert process.poll() is None
        os.kill(victim, signal.SIGKILL)
        output = process.communicate(timeout=300)[0]
        assert process.returncode == 0, output
    assert bits("out.h5") == expected


def test_job_scripts_quote_what_the_user_wrote():
    name = write("it's $(touch pwned).yaml", {"model": "sirs", "runs": {"markov": {}}})
    output = cli(
        "submit",
        name,
        "--dry-run",
        "--set",
        "title=`touch pwned`; x",
        "--time",
        "1:00:00",
        "--mem",
        "2G",
        "--partition",
        "short",
    )
    assert "#SBATCH --time=1:00:00" in output and not Path("results").exists()
    script = output.split("<==\n")[1].split("==>")[0]
    subprocess.run(["sh", "-c", script], env=os.environ | {"SLURM_ARRAY_TASK_ID": "0"}, check=True, capture_output=True)
    assert list(Path("results").glob("*.parts/*/0.npz")) and not Path("pwned").exists()
    assert "is not allowed" in cli("submit", name, "--dry-run", "--account", "a\ntouch pwned", status=2)


@pytest.mark.skipif(
    not (os.environ.get("METASIM_TEST_SLURM") and shutil.which("sbatch")),
    reason="no test cluster: .ci/slurm starts one",
)
def test_slurm_resubmits_only_what_is_missing(expected):
    for index in (0, 2):
        cli(*RUN, "--shard", f"{index}/4")
    output = cli("submit", *RUN[1:4], "--partition", "test", "--time", "10", "--memory", "1G", "--cpus", 1)
    assert "for 2 of 4 shards" in output and "--array=1,3" in Path("out.slurm/shards.sh").read_text()
    while subprocess.run(["squeue", "-h"], capture_output=True, check=True).stdout:
        time.sleep(0.5)
    assert bits("out.h5") == expected and list(Path("out").glob("*.png"))
    assert "nothing is submitted" in cli("submit", *RUN[1:4])
