"""The cores and the memory that this process was given, which may be far less than the machine has."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from metasim.errors import InputError, Place

ROOT = Path("/")  # of /proc and /sys


def in_units(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, in version 1 or 2. A limit in any of them holds."""
    for entry in _words(ROOT / "proc/self/cgroup") or ["0::/"]:
        controllers, _, group = entry.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for mount in dict.fromkeys([controllers, controllers and controller]):
                yield from (ROOT / "sys/fs/cgroup" / mount / folder for folder in (own, *own.parents))


def allocated_cores() -> int:
    cores = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    if (granted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        cores.append(int(granted))
    for group in _control_groups("cpu"):
        quota = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(quota) == 2 and all(word.isdecimal() for word in quota):
            cores.append(math.ceil(int(quota[0]) / int(quota[1])))
    return max(1, min(cores))


def allocated_memory() -> float:
    """In bytes; infinite if the system does not say. What other programs use now is not taken off, since it may go."""
    limits: list[float] = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        if (most := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limits.append(most)
    for group in _control_groups("memory"):
        words = _words(group / "memory.max") + _words(group / "memory.limit_in_bytes")
        limits += [int(word) for word in words if word.isdecimal()]
    return min(limits)


def require_memory(needed: float, place: Place | Path | str, what: str, fix: str) -> None:
    if needed > 1 << 28 and needed > (there := allocated_memory()):
        cause = f"{what} needs about {in_units(needed)} of memory, and this process may use {in_units(there)}"
        raise InputError(place, cause, f"{fix}, or ask for more memory")
