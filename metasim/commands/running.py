"""Running an experiment to its result file: whole, by shards, or merging them."""

from __future__ import annotations

import contextlib
import contextvars
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from metasim.analyses.analysis import Round
from metasim.analyses.cores import CORES
from metasim.config.reading import Source
from metasim.errors import InputError
from metasim.execution.chunks import Chunk, all_chunks, chunks_of, count_chunks, storage
from metasim.execution.local import work_here
from metasim.execution.plan import Plan, make_plan
from metasim.execution.rounds import do_rounds, in_rounds, is_over
from metasim.execution.slurm import as_ranges
from metasim.execution.store import LostChunkError, Store
from metasim.numerics.compiler import announcing_compilation
from metasim.resources import allocated_cores, allocated_memory, in_units, require_memory
from metasim.results.reading import root_attributes
from metasim.results.seal import seal_of
from metasim.results.writing import retitle, write_result

Say = Callable[[str], None]
_ATTEMPTS = 3
_OVERTAKINGS = 10_000


def to_stderr(text: str) -> None:
    tqdm.write(text, file=sys.stderr)


@cache
def _compiling(say: Say) -> Callable[[], None]:
    """It speaks once in a process."""
    return cache(lambda: say("Compiling kernels for this machine: up to a minute for an engine, the first time only."))


def checked_plan(source: Source, settings: Sequence[str], quick: bool, say: Say) -> Plan:
    with threadpool_limits(1), announcing_compilation(_compiling(say)):
        plan = make_plan(source, settings, quick=quick)
    if plan.experiment.plots:
        from metasim.results.outline import check_plots

        check_plots(plan)
    return plan


def default_output(config: Path) -> Path:
    return Path("results") / f"{config.stem}.h5"


def open_store(plan: Plan, output: Path) -> Store:
    """Refuses to replace anything but a result, and steers a preview away from a full one."""
    if output.suffix == "":
        raise InputError(output, "the output has no ending, and its plots' folder takes that name", "end it in .h5")
    earlier = root_attributes(output) if output.is_file() else None
    if earlier is None and (
        output.is_dir() or (output.exists() and output.stat().st_size and seal_of(output) == "absent")
    ):
        raise InputError(
            output,
            "this exists and is not a metasim result, or is a damaged one",
            "choose another output with -o, or remove it",
        )
    if plan.quick and earlier and not earlier["quick"]:
        return open_store(plan, output.with_stem(f"{output.stem}_quick"))
    return Store(output, plan)


def is_finished(store: Store) -> bool:
    return (root_attributes(store.output) or {}).get("fingerprint") == store.plan.fingerprint


def check_room(store: Store) -> None:
    result, parts = storage(store.plan)
    needed = result + parts * (1 - len(store.done()) / count_chunks(store.plan))
    folder = next(parent for parent in store.output.resolve().parents if parent.exists())
    if needed > (free := shutil.disk_usage(folder).free):
        cause = (
            f"this job needs about {in_units(needed)} of disk ({in_units(result)} for its result), "
            f"and {in_units(free)} is free"
        )
        raise InputError(store.output, cause, "thin the sweep, measure less, or put the output elsewhere with -o")


def _begin(store: Store, shards: int | None = None) -> None:
    check_room(store)
    try:
        store.begin(shards)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(
            store.output, f"cannot write there: {error.strerror}", "choose another output with -o"
        ) from None
    except FileNotFoundError:  # another run has just finished this output and cleared the folder
        pass


def _seldom() -> dict[str, Any]:
    """A log file keeps every line of a progress bar."""
    return {} if sys.stderr.isatty() else {"mininterval": 30}


def _finish_rounds(store: Store, name: str, jobs: int | None, scheduler: str | None, say: Say, bar: bool) -> None:
    """Take a run through the rounds that remain, and hand its last state to the runs that draw from it."""
    analysis, started = store.plan.runs[name].analysis, False
    shown = bar and analysis.in_rounds and not is_over(store, name)

    def work(chunks: list[Chunk]) -> None:
        for _ in _doing(store, iter(chunks), len(chunks), jobs, scheduler, say):
            progress.update()

    def tell(number: int, round: Round) -> None:
        nonlocal started
        if number and analysis.in_rounds and not started:
            say(f"Resuming '{name}' in round {number + 1:,}.")
        started, standing = True, analysis.progress(round) if number else "starting"
        progress.set_description_str(f"{name}, round {number + 1:,}: {standing}", refresh=False)
        progress.update()

    def rounds() -> Round:
        CORES.set(jobs or _cores_that_fit(store.plan))
        # A process that is further on in the same rounds removes the chunks behind it. This one then catches up.
        for _ in range(_OVERTAKINGS if analysis.in_rounds else 0):
            with contextlib.suppress(LostChunkError):
                return do_rounds(store, name, work, tell)
        return do_rounds(store, name, work, tell)

    with (
        announcing_compilation(_compiling(say)),
        tqdm(desc=name, bar_format="{desc} [{elapsed}]", miniters=1, disable=not shown, **_seldom()) as progress,
    ):
        last = contextvars.copy_context().run(rounds)
    for run in store.plan.runs.values():
        if run.analysis.needs == name:
            run.analysis.receive(last.state)


def _sources(plan: Plan) -> list[str]:
    """The runs that others draw from."""
    return [name for name in plan.runs if any(run.analysis.needs == name for run in plan.runs.values())]


def _work(
    store: Store, wanted: Callable[[Chunk], bool], jobs: int | None, scheduler: str | None, say: Say, bar: bool
) -> None:
    done = store.done()
    own = [
        sum(1 for chunk in all_chunks(store.plan) if wanted(chunk) and (chunk.number in done) == state)
        for state in (True, False)
    ]
    if own[0] > sum(wanted(chunk) for name in in_rounds(store.plan) for chunk in chunks_of(store.plan, name)):
        say(f"Resuming: {own[0]:,} of {sum(own):,} chunks are already done.")
    missing = (chunk for chunk in all_chunks(store.plan) if wanted(chunk) and chunk.number not in done)
    only_rounds = len(in_rounds(store.plan)) == len(store.plan.runs)
    finished = _doing(store, missing, own[1], jobs, scheduler, say)
    with (
        announcing_compilation(_compiling(say)),
        tqdm(total=sum(own), initial=own[0], unit="chunk", disable=not bar or only_rounds, **_seldom()) as progress,
    ):
        for chunk in finished:
            progress.set_description_str(chunk.run, refresh=False)
            progress.update()


def complete(
    store: Store,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    say: Say = to_stderr,
    bar: bool = True,
) -> None:
    """Do what is missing, and write the result."""
    if fresh:
        store.clear(others_too=True)
    elif is_finished(store):
        say(f"{store.output} already holds this experiment; --fresh runs it again.")
        return _tidy(store, say)
    elif store.others():
        say(
            "The experiment, its data or metasim has changed since an unfinished run: "
            "those chunks are not used (--fresh deletes them)."
        )
    with threadpool_limits(1):
        for attempt in range(_ATTEMPTS + count_chunks(store.plan)):
            _begin(store)
            for name in in_rounds(store.plan):
                _finish_rounds(store, name, jobs, scheduler, say, bar)
            _work(store, lambda _: True, jobs, scheduler, say, bar and not attempt)
            if _assemble(store, jobs, scheduler, say, bar):
                return None
    raise InputError(store.folder, "chunks keep disappearing", "stop whatever else writes there")


def _doing(
    store: Store, chunks: Iterator[Chunk], count: int, jobs: int | None, scheduler: str | None, say: Say
) -> Iterator[Chunk]:
    if scheduler:
        from metasim.execution.dask import work_on_dask

        return work_on_dask(store, chunks, scheduler, say)
    check_memory(store.plan)
    cores = jobs or _cores_that_fit(store.plan)
    return work_here(store, chunks, min(cores, count), max(1, cores // max(1, count)))


def check_memory(plan: Plan) -> None:
    for name, run in plan.runs.items():
        place = run.setup.at("network") if run.setup.network else run.setup.place
        require_memory(run.analysis.memory, place, f"the run '{name}'", "use a smaller network, or measure less")


def _cores_that_fit(plan: Plan) -> int:
    """Each has a work space of its own."""
    each = max(1, *(run.analysis.memory for run in plan.runs.values()))
    return max(1, int(min(allocated_cores(), allocated_memory() / each)))


def _assemble(
    store: Store, jobs: int | None = None, scheduler: str | None = None, say: Say = to_stderr, bar: bool = True
) -> bool:
    """Do any later rounds, and write the result. False if a chunk has been lost. Another run that finished first
    has done the work as well."""
    try:
        for name in store.plan.runs:
            _finish_rounds(store, name, jobs, scheduler, say, bar)
        if open_store(store.plan, store.output).output != store.output:
            raise InputError(store.output, "a full result has appeared here during this preview", "it is left as it is")
        _say_kept(store, write_result(store), say)
    except (LostChunkError, FileNotFoundError):
        if not is_finished(store):
            return False
    store.clear()
    return True


def _say_kept(store: Store, kept: Path | None, say: Say) -> None:
    if kept:
        say(f"{store.output} came from another experiment file or release, or had been changed: it is kept as {kept}.")


def _tidy(store: Store, say: Say) -> None:
    if (root_attributes(store.output) or {}).get("experiment") != store.plan.text:
        _say_kept(store, retitle(store), say)
    store.clear()


def parse_shard(text: str) -> tuple[int, int]:
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(index) < int(count)):
        raise InputError(f"--shard {text}", "expected I/N, with I from 0 to N − 1", "write it as in --shard 0/8")
    return int(index), int(count)


def do_shard(store: Store, index: int, count: int, *, jobs: int | None, scheduler: str | None, fresh: bool) -> None:
    """Shard I of N has every N-th chunk, which spreads the slow parts of a grid. Shard 0 also does the runs that
    go in rounds, and any shard those that it draws from, unless they are done."""
    if is_finished(store) and not fresh:
        return to_stderr(f"{store.output} already holds this experiment.")
    for number in [number for number in store.done() if fresh and number % count == index]:
        store.forget(number)
    _begin(store, count)
    with threadpool_limits(1):
        for name in in_rounds(store.plan) if index == 0 else _sources(store.plan):
            _finish_rounds(store, name, jobs, scheduler, to_stderr, bar=True)
        return _work(store, lambda chunk: chunk.number % count == index, jobs, scheduler, to_stderr, bar=True)


def missing_shards(store: Store, count: int) -> list[int]:
    done = store.done()
    return sorted({number % count for number in range(count_chunks(store.plan)) if number not in done})


def merge(store: Store) -> None:
    count, total = store.shards(), count_chunks(store.plan)
    if is_finished(store) and len(store.done()) < total:
        return _tidy(store, to_stderr)
    with threadpool_limits(1):
        if len(store.done()) == total and _assemble(store):
            return None
    if count is None:
        changed = ": the chunks there are of another experiment, data file or version" if store.others() else ""
        cause = (
            f"{total - len(store.done()):,} of {total:,} chunks are missing, "
            f"and no shard of this experiment has run{changed}"
        )
        raise InputError(store.output, cause, "give `merge` the same file, -o, --set and --quick as the shards")
    missing = missing_shards(store, count)
    names = (
        ", ".join(f"{index}/{count}" for index in missing) if len(missing) <= 20 else f"{as_ranges(missing)} of {count}"
    )
    raise InputError(
        store.output, f"missing shards: {names}; nothing was written", "run them, or `metasim submit` again"
    )
