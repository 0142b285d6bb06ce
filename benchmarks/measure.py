"""Measure one workload on one core, in a process of its own."""

from __future__ import annotations

import json
import os
import sys
from typing import Any

from benchmarks.harness import Unavailable, Workload, best_of, compute, warmed
from benchmarks.workloads import WORKLOADS
from metasim.execution.plan import make_plan
from metasim.readers.datasets import datasets


def measure(workload: Workload) -> dict[str, Any]:
    """Only absent data and absent peers are skipped. If metasim refuses the work, that is a failure."""
    dataset = datasets().get(str(workload.experiment.get("network")))
    if dataset and dataset.files and not dataset.local_folder():
        return {"skipped": f"run `metasim data fetch {dataset.name}` first"}
    plan = warmed(make_plan(workload.experiment))
    seconds, ours = best_of(lambda: compute(plan))
    timings: list[Any] = []
    for baseline in workload.baselines:
        try:
            timings.append(baseline.run(plan, ours))
        except Unavailable as error:
            timings.append(str(error))
    return {"seconds": seconds, "baselines": timings}


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(json.dumps(measure(next(workload for workload in WORKLOADS if workload.name == sys.argv[1]))))
