"""`metasim submit`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from metasim.commands.running import check_room, is_finished, missing_shards
from metasim.execution import slurm
from metasim.execution.chunks import count_chunks
from metasim.execution.rounds import in_rounds, is_over
from metasim.execution.store import Store
from metasim.results.folder import folder_of

_SHARDS = 16


def submit(
    store: Store,
    config: Path,
    settings: Sequence[str],
    shards: int | None,
    options: Mapping[str, str | None],
    dry_run: bool,
) -> None:
    """Making the plan has already fetched its data sets, so the array needs no internet."""
    if is_finished(store):
        return print(f"{store.output} already holds this experiment; nothing is submitted.")
    check_room(store)
    staged = in_rounds(store.plan)
    count = min(shards or store.shards() or (1 if staged else _SHARDS), count_chunks(store.plan))
    count = 1 if len(staged) == len(store.plan.runs) else count
    missing = missing_shards(store, count)
    arguments = [str(config.absolute()), f"--output={store.output.absolute()}", *(f"--set={text}" for text in settings)]
    submission = slurm.prepare(
        store.output,
        folder_of(store.output, ".slurm"),
        arguments + ["--quick"] * store.plan.quick,
        missing,
        count,
        options,
        rounds_first=bool(staged) and (count == 1 or not all(is_over(store, name) for name in staged)),
    )
    if dry_run:
        print("" if missing or staged else "Every shard is done.\n", end="")
        for job in submission.jobs:
            print(f"==> {submission.folder / job.name} <==\n{job.script}")
        return print("Nothing was written or submitted.")
    ids = slurm.submit(submission)
    store.begin(count)
    if staged and count == 1:
        return print(f"Submitted job {ids[0]} to run {store.output}.\nScript and log: {submission.folder}/")
    array = f"job {', '.join(ids[:-1])} for {len(missing)} of {count} shards, and " if missing else ""
    return print(
        f"Submitted {array}job {ids[-1]} to merge into {store.output}.\nScripts and logs: {submission.folder}/"
    )
