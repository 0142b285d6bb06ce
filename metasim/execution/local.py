"""Doing chunks on this machine's cores. Kernels release the interpreter's lock, so threads suffice."""

from __future__ import annotations

import queue
import threading
from collections.abc import Iterator

from metasim.analyses.cores import CORES
from metasim.execution.chunks import Chunk
from metasim.execution.rounds import compute
from metasim.execution.store import Store


def work_here(store: Store, chunks: Iterator[Chunk], workers: int, cores_each: int = 1) -> Iterator[Chunk]:
    """Do and save the chunks, and yield each as it is finished.

    The threads are daemons, so an interruption need not wait for a kernel to return.
    """
    news: queue.SimpleQueue[Chunk | BaseException | None] = queue.SimpleQueue()
    lock, stop = threading.Lock(), threading.Event()

    def work() -> None:
        CORES.set(cores_each)
        try:
            while not stop.is_set():
                with lock:
                    chunk = next(chunks, None)
                if chunk is None:
                    break
                store.save(chunk, compute(store.plan.runs[chunk.run].analysis, chunk))
                news.put(chunk)
        except BaseException as error:
            stop.set()
            news.put(error)
        news.put(None)

    for _ in range(workers):
        threading.Thread(target=work, daemon=True).start()
    try:
        while workers:
            try:
                item = news.get(timeout=0.2)  # a signal may reach another thread, and not wake this one
            except queue.Empty:
                continue
            if isinstance(item, BaseException):
                raise item
            if item is None:
                workers -= 1
            else:
                yield item
    finally:
        stop.set()
