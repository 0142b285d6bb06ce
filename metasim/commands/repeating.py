"""Planning an experiment from its own file, or from a result that holds it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from metasim.commands import running
from metasim.config.reading import Source
from metasim.errors import InputError, listing
from metasim.execution.plan import Plan
from metasim.readers.tracking import redirecting
from metasim.results.stored_experiment import is_result, stored_experiment


def _holds_experiment(source: Source) -> bool:
    return not isinstance(source, Mapping) and is_result(Path(source))


def output_for(source: Path, chosen: Path | None) -> Path:
    """A repeated run never goes over the result that it repeats."""
    if not _holds_experiment(source):
        return chosen or running.default_output(source)
    if chosen and chosen.exists() and chosen.samefile(source):
        raise InputError(chosen, "this is the result to be run again", "name another file with -o")
    return chosen or running.default_output(source.with_stem(f"{source.stem}_again"))


def _file_names(data: Any) -> Iterator[str]:
    if isinstance(data, Mapping):
        named = data.get("file") or data.get("result")
        yield from [named] if isinstance(named, str) and not data.get("dataset") else ()
        data = list(data.values())
    for part in data if isinstance(data, list) else ():
        yield from _file_names(part)


def plan_for(source: Source, settings: Sequence[str], quick: bool) -> Plan:
    say = running.to_stderr
    if isinstance(source, Mapping) or not _holds_experiment(source):
        return running.checked_plan(source, settings, quick, say)
    stored = stored_experiment(Path(source))
    absent = [name for name in dict.fromkeys(_file_names(stored.experiment)) if name not in stored.inputs]
    copies: dict[str, bytes | Path] = dict(stored.inputs)
    for name in (*absent, *stored.left_out):
        if found := next((folder / name for folder in stored.folders if (folder / name).is_file()), None):
            copies[name] = found
    copies = {name: copy for name, copy in copies.items() if not any(name in setting for setting in settings)}
    if missing := dict.fromkeys(absent, "") | stored.left_out:
        names = listing(name + f" ({why})" * bool(why) for name, why in missing.items())
        say(f"{source} holds no copy of {names}. Files are looked for beside its experiment, beside it, and here.")
    try:
        with redirecting(copies):
            plan = running.checked_plan(stored.experiment, settings, quick or stored.quick, say)
    except InputError as error:
        raise InputError(f"{source}: {error.place}", error.cause, error.fix) from None
    networks = {own.network.digest for run in plan.runs.values() for own in run.setups if own.network}
    if missing and not settings and networks != stored.network_hashes:
        say(f"The network is not the one that {source} was computed on: a file, or how it is read, has changed.")
    return plan
