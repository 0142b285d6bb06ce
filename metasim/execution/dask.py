"""Doing chunks on a Dask cluster. Workers only compute; this process saves, so they need no shared disk."""

from __future__ import annotations

import itertools
import pickle
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

from metasim.analyses.analysis import Analysis
from metasim.errors import InputError
from metasim.execution.chunks import Chunk
from metasim.execution.plan import code_identity
from metasim.execution.rounds import compute
from metasim.execution.store import Store

_CONNECT_SECONDS = 15


def _unpack(packed: bytes, identity: str) -> Analysis:
    if identity != code_identity():
        cause = "a worker has another version of metasim, numba, numpy or scipy"
        raise InputError("--scheduler", cause, "install the same versions on every worker")
    threadpool_limits(1)
    return pickle.loads(packed)


def work_on_dask(store: Store, chunks: Iterator[Chunk], address: str) -> Iterator[Chunk]:
    """Do and save the chunks, and yield each as it is finished."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            "--scheduler", "Dask is not installed", 'install metasim with its extra, as ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}", f"no scheduler answers: {error}", "check the address") from None
    with client:
        # An analysis is a task rather than scattered data, so the scheduler can make it again if its worker is lost.
        identity = code_identity()
        analyses = {
            name: client.submit(_unpack, pickle.dumps(run.analysis), identity) for name, run in store.plan.runs.items()
        }
        pending: dict[object, Chunk] = {}
        finished = as_completed(loop=client.loop)
        while True:
            room = 4 * max(1, sum(client.nthreads().values())) - len(pending)
            for chunk in itertools.islice(chunks, max(0, room)):
                future = client.submit(compute, analyses[chunk.run], chunk, pure=False)
                pending[future] = chunk
                finished.add(future)
            if not pending:
                return
            for future in finished.next_batch():
                chunk = pending.pop(future)
                try:
                    store.save(chunk, future.result())
                except KilledWorker:
                    raise ConnectionError(
                        f"workers keep dying on chunk {chunk.number}; give them more memory"
                    ) from None
                yield chunk
