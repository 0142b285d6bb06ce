"""A SLURM job array that does the shards, and a job after it that merges them."""

from __future__ import annotations

import itertools
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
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


@dataclass(frozen=True)
class Submission:
    folder: Path  # of the scripts and logs
    array: str | None  # None: every shard is done
    merge: str


def as_ranges(numbers: Sequence[int]) -> str:
    """[0, 1, 2, 5] as 0-2,5."""
    runs = [[n for _, n in run] for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def prepare(
    output: Path, arguments: Sequence[str], missing: Sequence[int], shards: int, options: Mapping[str, str | None]
) -> Submission:
    """`arguments` name the experiment and its output, for both `run` and `merge`."""
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if not re.fullmatch(_FORMS[name][0], value, re.ASCII):
            raise InputError(f"--{name}", f"{value!r} is not allowed", f"give {_FORMS[name][1]}")
    name = re.sub(r"[^\w.-]", "_", output.stem, flags=re.ASCII)

    def script(own: dict[str, str], command: str, ending: str = "") -> str:
        lines = [f"#SBATCH --{key}={value}" for key, value in (given | own).items()]
        call = shlex.join([sys.executable, "-m", "metasim", command, *arguments])
        return "\n".join(
            ["#!/bin/sh", *lines, f"cd {shlex.quote(str(Path.cwd()))} || exit 1", f"exec {call}{ending}", ""]
        )

    # The number of shards is written out: SLURM's own count shrinks when only some are resubmitted.
    own = {"job-name": name, "array": as_ranges(missing), "output": "shard-%A_%a.log"}
    array = script(own, "run", f' --shard "$SLURM_ARRAY_TASK_ID/{shards}"') if missing else None
    merge = script({"job-name": f"{name}-merge", "cpus-per-task": "1", "output": "merge-%j.log"}, "merge")
    return Submission(output.with_suffix(".slurm"), array, merge)


def _call(command: list[str], folder: Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def submit(submission: Submission) -> list[str]:
    """Returns the jobs' ids."""
    if not shutil.which("sbatch"):
        raise InputError("metasim submit", "there is no sbatch here", "run it on a SLURM login node, or add --dry-run")
    folder, record = submission.folder, submission.folder / "jobs.txt"
    folder.mkdir(parents=True, exist_ok=True)
    earlier = record.read_text(encoding="utf-8").split() if record.exists() else []
    if earlier and shutil.which("squeue") and _call(["squeue", "-h", "-j", ",".join(earlier)], folder).stdout.strip():
        cause = f"the jobs {', '.join(earlier)} are still at work on this output"
        raise InputError("metasim submit", cause, f"wait for them, or `scancel {' '.join(earlier)}`")
    ids: list[str] = []
    for name, script in (("shards.sh", submission.array), ("merge.sh", submission.merge)):
        if script is None:
            continue
        (folder / name).write_text(script, encoding="utf-8")
        # After any ending, so that a failed shard is named by the merge rather than leaving it waiting.
        answer = _call(["sbatch", "--parsable", *(f"--dependency=afterany:{job}" for job in ids), name], folder)
        if answer.returncode:
            raise InputError(folder / name, f"sbatch refused it: {answer.stderr.strip()}", "change the options")
        ids.append(answer.stdout.strip().split(";")[0])
        record.write_text(" ".join(ids), encoding="utf-8")
    return ids
