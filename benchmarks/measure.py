"""Measure one workload on one core, in a process of its own so that its peak memory is its own."""

from __future__ import annotations

import json
import os
import resource
import sys
from typing import Any

from benchmarks.harness import Unavailable, Workload, best_of, compute, ten_times, warmed
from benchmarks.workloads import WORKLOADS
from metasim.errors import InputError
from metasim.execution.plan import make_plan


def measure(workload: Workload, growth: bool) -> dict[str, Any]:
    try:
        plan = warmed(make_plan(workload.experiment))
        seconds, ours = best_of(lambda: compute(plan))
        row: dict[str, Any] = {
            "seconds": seconds,
            "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        }
        row["baseline"], row["agreement"] = workload.baseline(plan, ours)
    except (Unavailable, InputError) as error:
        return {"skipped": str(error).splitlines()[0]}
    if growth:
        larger = warmed(ten_times(workload, plan))
        row["growth"] = best_of(lambda: compute(larger))[0] / seconds
    return row


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    chosen = next(workload for workload in WORKLOADS if workload.name == sys.argv[1])
    print(json.dumps(measure(chosen, "--growth" in sys.argv)))
