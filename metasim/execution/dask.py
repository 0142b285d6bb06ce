"""Doing chunks on a Dask cluster. Workers only compute; this process saves, so they need no shared disk."""

from __future__ import annotations

import itertools
import logging
import pickle
import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import threadpool_limits

from metasim.analyses.analysis import Analysis
from metasim.errors import InputError
from metasim.execution.chunks import Chunk
from metasim.execution.plan import code_identity
from metasim.execution.rounds import compute
from metasim.execution.store import Store

_CONNECT_SECONDS = 15
_IDLE_SECONDS = 3  # with no workers, after which that is said
IMPORTED_CODE = code_identity()  # a worker keeps running what it imported, whatever is installed later


@lru_cache(4)
def _analysis(packed: bytes) -> Analysis:
    threadpool_limits(1)
    return pickle.loads(packed)


def do_chunk(analysis: bytes, chunk: bytes) -> bytes:
    try:
        return pickle.dumps(compute(_analysis(analysis), pickle.loads(chunk)))
    except InputError as error:
        return pickle.dumps(error)


def _task() -> Callable[[str, bytes, bytes], bytes | str]:
    """An inner function travels whole, and handles only bytes. So the scheduler needs no metasim, and every chunk's
    worker checks its own code before it uses any. One that has other code answers with its address."""

    def metasim_chunk(identity: str, analysis: bytes, chunk: bytes) -> bytes | str:
        from distributed import get_worker

        try:
            from metasim.execution.dask import IMPORTED_CODE, do_chunk
        except ImportError:
            return get_worker().address
        return do_chunk(analysis, chunk) if identity == IMPORTED_CODE else get_worker().address

    return metasim_chunk


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        fix = 'install metasim with its extra, as ".[dask]"'
        raise InputError("--scheduler", "Dask is not installed", fix) from None
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL + 1)  # it logs a lost connection with tracebacks
    logging.getLogger("distributed.client").setLevel(logging.NOTSET)
    try:
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {address}", f"no scheduler answers: {error}", "check the address") from None
        with client:
            try:
                yield client
            except Exception as error:
                lost = client.status != "running" or isinstance(error, CancelledError)
                if lost or type(error).__name__ == "CommClosedError":
                    raise ConnectionError(f"the scheduler at {address} was lost") from None
                raise
    finally:
        log.setLevel(level)


def work_on_dask(store: Store, chunks: Iterator[Chunk], address: str, say: Callable[[str], None]) -> Iterator[Chunk]:
    """Do and save the chunks, and yield each as it is finished."""
    with _connected(address) as client:
        # An analysis is a task rather than scattered data, so the scheduler can make it again if its worker is lost.
        analyses = {name: client.submit(bytes, pickle.dumps(run.analysis)) for name, run in store.plan.runs.items()}
        task, pending, finished = _task(), dict[str, tuple[Any, Chunk]](), queue.SimpleQueue[Any]()
        staffed, said = time.monotonic(), False
        while True:
            if client.status != "running":
                raise CancelledError
            if threads := sum(client.nthreads().values()):
                staffed, said = time.monotonic(), False
            elif not said and time.monotonic() - staffed > _IDLE_SECONDS:
                say(f"The cluster at {address} has no workers. Waiting for one: start some, or stop with Ctrl-C.")
                said = True
            for chunk in itertools.islice(chunks, max(0, 4 * max(1, threads) - len(pending))):
                future = client.submit(task, IMPORTED_CODE, analyses[chunk.run], pickle.dumps(chunk), pure=False)
                pending[future.key] = future, chunk
                future.add_done_callback(finished.put)
            if not pending:
                return
            for done in _arrivals(finished):
                future, chunk = pending.pop(done.key)
                store.save(chunk, _arrays(future, chunk))
                yield chunk


def _arrivals(finished: queue.SimpleQueue[Any]) -> Iterator[Any]:
    """All that are there, after waiting a moment for the first."""
    try:
        yield finished.get(timeout=1)
        while True:
            yield finished.get_nowait()
    except queue.Empty:
        return


def _arrays(future: Any, chunk: Chunk) -> Any:
    from distributed import KilledWorker

    try:
        answer = future.result()
    except KilledWorker:
        raise ConnectionError(f"workers keep dying on chunk {chunk.number}; give them more memory") from None
    if isinstance(answer, str):
        cause = f"the worker {answer} has no metasim, or another version of metasim, numba, numpy or scipy"
        raise InputError("--scheduler", cause, "install the same versions on every worker, and restart them")
    if isinstance(arrays := pickle.loads(answer), InputError):
        raise arrays
    return arrays
