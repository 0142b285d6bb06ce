"""`python -m benchmarks [NAME ...]` prints the table of docs/performance.md. It fails if a target is missed."""

from __future__ import annotations

import json
import os
import subprocess
import sys

from benchmarks.decisions import DECISIONS
from benchmarks.whole_runs import WHOLE_RUNS
from benchmarks.workloads import WORKLOADS


def main(names: list[str]) -> int:
    known = [*(workload.name for workload in WORKLOADS), *WHOLE_RUNS, *DECISIONS]
    if set(names) - set(known):
        sys.exit(f"Choose among: {' '.join(known)}")
    # One thread, and NumPy's own choice of BLAS kernels, so that no baseline is held back.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("OPENBLAS_")}
    environment |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    missed = []
    print("| Workload | Time | Baseline | Ratio | Target | Agreement | `ONLY=` |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for workload in (workload for workload in WORKLOADS if not names or workload.name in names):
        done = subprocess.run(
            [sys.executable, "-m", "benchmarks.measure", workload.name],
            env=environment,
            stdout=subprocess.PIPE,
            check=False,
        )
        if done.returncode:
            missed.append(f"{workload.name} (FAILED)")
            continue
        row = json.loads(done.stdout.splitlines()[-1])
        if "skipped" in row:
            print(f"| {workload.what} | SKIPPED: {row['skipped']} |", flush=True)
            continue
        fastest = min((timing[0] for timing in row["baselines"] if isinstance(timing, list)), default=None)
        what, seconds, name = workload.what, f"{row['seconds']:.2g} s", workload.name
        for baseline, timing in zip(workload.baselines, row["baselines"], strict=True):
            cells = [f"SKIPPED: {timing}", "", ""]
            if isinstance(timing, list):
                ratio = timing[0] / row["seconds"]
                missed += [f"{workload.name} against {baseline.name}"] if ratio < (baseline.target or 0) else []
                shown = f"{ratio:.{2 if ratio < 1 else 1 if ratio < 20 else 0}f}"
                cells = [
                    f"**{shown}**" if timing[0] == fastest else shown,
                    f"{baseline.target:.2g}" if baseline.target else "–",
                    timing[1],
                ]
            print(f"| {' | '.join([what, seconds, baseline.name, *cells, name])} |", flush=True)
            what = seconds = name = ""
    print()
    for name, measure in (WHOLE_RUNS | DECISIONS).items():
        for line in measure() if not names or name in names else ():
            print(f"- {line}", flush=True)
            missed += [name] * line.startswith("MISSED")
    if missed:
        print(f"\nShort of the target: {', '.join(missed)}")
    return bool(missed)


sys.exit(main(sys.argv[1:]))
