"""A SLURM job array that does the shards, and a job after it that merges them."""

from __future__ import annotations

import hashlib
import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from metasim.errors import InputError

_FORMS = {
    "partition": (r"[\w.,-]+", "a name such as short"),
    "account": (r"[\w.@+-]+", "a name such as lab-42"),
    "qos": (r"[\w.-]+", "a name such as normal"),
    "time": (r"(\d+-)?\d+(:\d+){0,2}", "minutes, or a time such as 2:00:00 or 1-12:00:00"),
    "mem": (r"\d+([KMGTkmgt][Bb]?)?", "a size such as 4G"),
    "cpus-per-task": (r"[1-9]\d*", "a whole number"),
}
_JOB_NUMBERS = {"%A": "${SLURM_ARRAY_JOB_ID}", "%a": "${SLURM_ARRAY_TASK_ID}", "%j": "${SLURM_JOB_ID}"}
_ARRAY_SIZE = 1001  # SLURM's default MaxArraySize
# Under SBATCH_EXPORT=NONE a job would lose these, and with them its data, its cache or its Python.
_CARRIED = ("METASIM_DATA", "METASIM_CACHE", "XDG_CACHE_HOME", "PYTHONPATH", "LD_LIBRARY_PATH")
# The variables that sbatch would put before a script's own lines, or that clash with them.
_OVERRIDING = {
    "partition": ["PARTITION"],
    "account": ["ACCOUNT"],
    "qos": ["QOS"],
    "time": ["TIMELIMIT"],
    "mem": ["MEM_PER_NODE", "MEM_PER_CPU", "MEM_PER_GPU"],
    "cpus-per-task": ["CPUS_PER_TASK", "CPUS_PER_GPU"],
    "job-name": ["JOB_NAME"],
    "output": ["OUTPUT", "ERROR", "ARRAY_INX"],
}


@dataclass(frozen=True)
class Job:
    name: str  # of its script
    options: dict[str, str]
    script: str


@dataclass(frozen=True)
class Submission:
    folder: Path  # of the scripts and logs
    arrays: list[Job]
    merge: Job
    leading: Job | None = None  # all the others wait for it

    @property
    def jobs(self) -> list[Job]:
        return [*([self.leading] if self.leading else []), *self.arrays, self.merge]


def as_ranges(numbers: Sequence[int]) -> str:
    """[0, 1, 2, 5] as 0-2,5."""
    runs = [[n for _, n in run] for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def prepare(
    output: Path,
    folder: Path,
    arguments: Sequence[str],
    missing: Sequence[int],
    shards: int,
    options: Mapping[str, str | None],
    *,
    rounds_first: bool = False,
) -> Submission:
    """`arguments` name the experiment and its output, for both `run` and `merge`.

    With `rounds_first`, shard 0 goes before the others, since it does the runs that go in rounds. If it is the only
    one, the whole experiment is one job.
    """
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if not re.fullmatch(_FORMS[name][0], value, re.ASCII):
            raise InputError(f"--{name}", f"{value!r} is not allowed", f"give {_FORMS[name][1]}")
    name = re.sub(r"[^\w.-]", "_", output.stem, flags=re.ASCII)

    def job(file: str, own: dict[str, str], log: str, command: str, ending: str = "") -> Job:
        setup = [f"export {key}={shlex.quote(os.environ[key])}" for key in _CARRIED if os.environ.get(key)]
        if set("%\\") & set(str(folder.resolve())):  # SLURM would expand those in the folder's name too
            numbered = re.sub("%[Aaj]", lambda match: _JOB_NUMBERS[match[0]], log)
            log, setup = os.devnull, [f'exec > {shlex.quote(str(folder.resolve()))}/"{numbered}" 2>&1', *setup]
        own = given | own | {"output": log}
        call = shlex.join([sys.executable, "-m", "metasim", command, *arguments])
        lines = ["#!/bin/sh", *(f"#SBATCH --{key}={value}" for key, value in own.items()), *setup]
        return Job(
            file, own, "\n".join([*lines, f"cd {shlex.quote(str(Path.cwd()))} || exit 1", f"exec {call}{ending}", ""])
        )

    if rounds_first and shards == 1:
        return Submission(folder, [], job("run.sh", {"job-name": name}, "run-%j.log", "run"))
    arrays, size, leading = [], _largest_array(), None
    if rounds_first:
        leading = job("rounds.sh", {"job-name": f"{name}-rounds"}, "rounds-%j.log", "run", f" --shard 0/{shards}")
        missing = [shard for shard in missing if shard]
    for block, own in itertools.groupby(missing, lambda shard: shard // size):
        first = block * size
        index = f"$(({first} + SLURM_ARRAY_TASK_ID))" if first else "$SLURM_ARRAY_TASK_ID"
        tasks = {"job-name": name, "array": as_ranges([shard - first for shard in own])}
        # The number of shards is written out: SLURM's own count shrinks when only some are resubmitted.
        file = f"shards-from-{first}.sh" if first else "shards.sh"
        arrays.append(job(file, tasks, "shard-%A_%a.log", "run", f' --shard "{index}/{shards}"'))
    merge = job("merge.sh", {"job-name": f"{name}-merge", "cpus-per-task": "1"}, "merge-%j.log", "merge")
    return Submission(folder, arrays, merge, leading)


def _call(command: list[str], folder: Path = Path(), without: Collection[str] = ()) -> subprocess.CompletedProcess[str]:
    environment = {key: value for key, value in os.environ.items() if key not in without}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _largest_array() -> int:
    """An array's indices must stay under this."""
    sizes: list[int] = []
    for cluster in os.environ.get("SBATCH_CLUSTERS", "").split(",") if shutil.which("scontrol") else ():
        settings = _call(["scontrol", *_on(cluster), "show", "config"]).stdout
        sizes += map(int, re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)([0-9]+)", settings))
    if 0 in sizes:
        raise InputError(
            "metasim submit", "this cluster allows no job arrays", "submit `metasim run --shard I/N` yourself"
        )
    return min(sizes, default=_ARRAY_SIZE)


def _refuse_if_at_work(record: Path) -> None:
    """The record holds sbatch's answers: ID, or ID;CLUSTER."""
    earlier = [word.partition(";") for word in record.read_text(encoding="utf-8").split()] if record.exists() else []
    if not earlier or not shutil.which("squeue"):
        return
    ids, cluster = [job for job, _, _ in earlier], _on(earlier[0][2])
    if re.search("(?m)^ *[0-9]", _call(["squeue", *cluster, "-h", "-o", "%i", "-j", ",".join(ids)]).stdout):
        cause = f"the jobs {', '.join(ids)} are still at work on this output"
        raise InputError("metasim submit", cause, f"wait for them, or `{' '.join(['scancel', *cluster, *ids])}`")


def submit(submission: Submission) -> list[str]:
    """Returns the jobs' ids. All go to the cluster that takes the first, since a job can wait only for its own."""
    if not shutil.which("sbatch"):
        raise InputError("metasim submit", "there is no sbatch here", "run it on a SLURM login node, or add --dry-run")
    folder, record = submission.folder, submission.folder / "jobs.txt"
    folder.mkdir(parents=True, exist_ok=True)
    _refuse_if_at_work(record)
    ids, cluster = list[str](), ""
    for job in submission.jobs:
        path = _write_script(folder / job.name, job.script)
        options = [f"--{key}={value}" for key, value in job.options.items()]
        # After any ending, so that a failed shard is named by the merge rather than leaving it waiting.
        awaited = ids if job is submission.merge else ids[:1] if submission.leading else []
        options += [f"--dependency=afterany:{':'.join(awaited)}"] if awaited else []
        overriding = [f"SBATCH_{name}" for key in job.options for name in _OVERRIDING.get(key, ())]
        answer = _call(["sbatch", "--parsable", *_on(cluster), *options, path.name], folder, overriding)
        if answer.returncode or not answer.stdout.strip():
            fix = "change the options" + f", after `{' '.join(['scancel', *_on(cluster), *ids])}`" * bool(ids)
            raise InputError(path, f"sbatch refused it: {answer.stderr.strip()}", fix)
        own, _, cluster = answer.stdout.split()[-1].partition(";")
        ids.append(own)
        record.write_text(" ".join(f"{job};{cluster}".rstrip(";") for job in ids), encoding="utf-8")
    return ids


def _write_script(path: Path, script: str) -> Path:
    """It ends with its checksum, so that one which somebody has edited is known, and left as it is."""

    def signed(text: str) -> str:
        return f"{text}# {hashlib.sha256(text.encode()).hexdigest()[:16]}\n"

    for own in (path, *(path.with_stem(f"{path.stem}_{number}") for number in range(2, 1000))):
        earlier = own.read_text(encoding="utf-8", errors="replace") if own.exists() else signed("")
        if earlier == signed(earlier[: -len(signed(""))]):
            break
    own.write_text(signed(script), encoding="utf-8")
    return own
