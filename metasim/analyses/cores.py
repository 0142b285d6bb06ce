"""Lending idle cores to a chunk. A round of four chains would otherwise use only four."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

Part = TypeVar("Part")
Done = TypeVar("Done")
CORES: ContextVar[int] = ContextVar("cores", default=1)  # that this thread may use


def on_own_cores(work: Callable[[Part], Done], parts: Sequence[Part]) -> list[Done]:
    """The parts must not depend on the number of cores, so that the bits do not."""
    if min(CORES.get(), len(parts)) == 1:
        return [work(part) for part in parts]
    pool = ThreadPoolExecutor(min(CORES.get(), len(parts)))
    try:
        return list(pool.map(work, parts))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
