"""The command line. Each command imports what it needs when it is called, so `--help` is instant."""

import os
import signal
import socket
import sys
import threading
from pathlib import Path
from typing import Annotated

import typer

import metasim

_PLAIN = {"no_args_is_help": True, "add_completion": False, "rich_markup_mode": None, "pretty_exceptions_enable": False}
app = typer.Typer(**_PLAIN)  # type: ignore[arg-type]
data = typer.Typer(help="List and download the public data sets.", **_PLAIN)  # type: ignore[arg-type]
app.add_typer(data, name="data")

Config = Annotated[Path, typer.Argument(help="The experiment file.")]
Result = Annotated[Path, typer.Argument(help="A result file, finished or not.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="The result file [default: results/NAME.h5].")]
Folder = Annotated[
    Path | None, typer.Option("--output", "-o", help="The folder to write in [default: beside the result].")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a parameter (mu=0.2) or any key (runs.markov.steps=50)."),
]
Quick = Annotated[bool, typer.Option("--quick", help="A preview, with thinner grids and fewer realizations.")]
NoPlots = Annotated[bool, typer.Option("--no-plots", help="Draw no pictures.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"metasim {metasim.__version__}")
        raise typer.Exit


@app.callback()
def _metasim(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Epidemics on networks, from one YAML file. Start with `metasim init seir`."""


@app.command()
def run(
    config: Annotated[Path, typer.Argument(help="The experiment file; or a result, to run its experiment again.")],
    output: Output = None,
    settings: Settings = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", min=1, help="Cores to use [default: all that are allocated].")
    ] = None,
    quick: Quick = False,
    no_plots: NoPlots = False,
    fresh: Annotated[bool, typer.Option("--fresh", help="Start again instead of resuming.")] = False,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Do only part I (from 0) of N; then `merge`.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster.")] = None,
) -> None:
    """Run an experiment, or resume it."""
    from metasim.commands import repeating, running

    part = running.parse_shard(shard) if shard is not None else None
    output = repeating.output_for(config, output)
    store = running.open_store(repeating.plan_for(config, settings or (), quick), output)
    if part:
        running.do_shard(store, *part, jobs=jobs, scheduler=scheduler, fresh=fresh)
        print(f"Shard {shard} is done. When all are, `metasim merge` writes {store.output}.")
        return
    running.complete(store, jobs=jobs, scheduler=scheduler, fresh=fresh)
    from metasim.commands.showing import report

    report(store.output, plots=not no_plots)


@app.command()
def check(config: Config, settings: Settings = None, quick: Quick = False) -> None:
    """Validate an experiment; explain its model, network and size."""
    from metasim.commands import explaining, repeating, running

    plan = repeating.plan_for(config, settings or (), quick)
    print(*explaining.explain(plan), sep="\n")
    running.check_room(running.open_store(plan, repeating.output_for(config, None)))


@app.command()
def init(
    model: Annotated[str, typer.Argument(help="A built-in model.")] = "mobility_sis",
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path("experiment.yaml"),
) -> None:
    """Write a commented experiment to start from."""
    from metasim.commands.explaining import write_template

    write_template(model, output)
    print(f"Wrote {output}. Next: metasim run {output}")


@app.command()
def models(model: Annotated[str | None, typer.Argument(help="Print this one's file.")] = None) -> None:
    """List the built-in models, or print one."""
    from metasim.commands.explaining import list_models, model_text

    print(model_text(model).rstrip() if model else "\n".join(list_models()))


@app.command()
def show(result: Result) -> None:
    """Print a result's findings."""
    from metasim.commands import showing

    showing.show(result)


@app.command()
def plot(
    result: Result,
    output: Folder = None,
    formats: Annotated[list[str] | None, typer.Option("--format", "-f", help="png (the default), pdf or svg.")] = None,
) -> None:
    """Draw a result's pictures."""
    from metasim.commands import showing

    showing.plot(result, output, formats or ["png"])


@app.command("report")
def write_report(
    result: Result,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file to write [default: report.html, with the plots].")
    ] = None,
) -> None:
    """Write one HTML file to send: findings, maps, figures, tables."""
    from metasim.commands import showing

    showing.write_report(result, output)


@app.command()
def export(result: Result, output: Folder = None) -> None:
    """Write a result as tidy CSV files."""
    from metasim.commands import showing

    showing.write_tables(result, output)


@app.command()
def merge(
    config: Config, output: Output = None, settings: Settings = None, quick: Quick = False, no_plots: NoPlots = False
) -> None:
    """Join finished shards into the result."""
    from metasim.commands import repeating, running, showing

    plan = repeating.plan_for(config, settings or (), quick)
    running.merge(store := running.open_store(plan, repeating.output_for(config, output)))
    showing.report(store.output, plots=not no_plots)


@app.command()
def submit(
    config: Config,
    output: Output = None,
    settings: Settings = None,
    quick: Quick = False,
    shards: Annotated[int | None, typer.Option(min=1, help="Tasks in the array [default: as before, or 16].")] = None,
    partition: str | None = None,
    time: Annotated[str | None, typer.Option(help="For each task, as 2:00:00.")] = None,
    memory: Annotated[str | None, typer.Option("--memory", "--mem", help="For each task, as 4G.")] = None,
    cpus: Annotated[int, typer.Option("--cpus", "--cpus-per-task", min=1, help="For each task.")] = 1,
    account: str | None = None,
    qos: str | None = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the scripts, and submit nothing.")] = False,
) -> None:
    """Submit what is missing as a SLURM job array, with its merge."""
    from metasim.commands import repeating, running, submitting

    plan = repeating.plan_for(config, settings or (), quick)
    store = running.open_store(plan, repeating.output_for(config, output))
    options = {
        "partition": partition,
        "time": time,
        "mem": memory,
        "cpus-per-task": str(cpus),
        "account": account,
        "qos": qos,
    }
    submitting.submit(store, config, settings or (), shards, options, dry_run)


@data.command("list")
def list_data() -> None:
    """List the data sets, with credit and licence."""
    from metasim.commands.explaining import list_datasets

    print(*list_datasets(), sep="\n")


@data.command()
def fetch(names: Annotated[list[str], typer.Argument(metavar="NAME...")]) -> None:
    """Download data sets now, for use with no internet."""
    from metasim.readers.datasets import find_dataset

    for dataset in [find_dataset(name, "NAME") for name in names]:
        where = dataset.fetch("metasim data fetch") if dataset.files else "built in"
        print(f"{dataset.name}: {where}\n  {dataset.credit}; licence: {dataset.licence}")


def _leave(message: str, status: int) -> None:
    """At once: a thread may be deep in a kernel, and all that matters is already on disk."""
    sys.stdout.flush()
    os.write(2, f"{message}\n".encode(sys.stderr.encoding, "replace"))
    os._exit(status)


def _stop_on_signals() -> None:
    """Python runs a handler only between its own steps, so a thread stands by for when NumPy is in a long one."""
    numbers, first = (signal.SIGINT, signal.SIGTERM), threading.Lock()

    def stop(number: int, _: object = None) -> None:
        if number in numbers and first.acquire(blocking=False):
            os.write(2, b"\nStopped. Finished chunks are saved: the same command goes on from here.\n")
            os._exit(128 + number)

    def watch(listening: socket.socket, _ringing: socket.socket) -> None:
        while True:
            stop(listening.recv(1)[0])

    for number in numbers:
        signal.signal(number, stop)
    ends = socket.socketpair()
    ends[1].setblocking(False)
    signal.set_wakeup_fd(ends[1].fileno())
    threading.Thread(target=watch, args=ends, daemon=True).start()


def main() -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"  # the cores go to chunks
    _stop_on_signals()
    for stream in (sys.stdout, sys.stderr):  # what goes to a file is UTF-8, so that metasim can read it back
        stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="metasim")
    except ValueError as error:
        from metasim.errors import InputError

        if not isinstance(error, InputError):
            raise
        _leave(f"Error: {error}", 2)
    except (OSError, MemoryError) as error:
        cause = "out of memory; make the network or the run smaller" if isinstance(error, MemoryError) else error
        fix = "Finished chunks are saved: mend this, and the same command goes on from here."
        _leave(f"Error: {cause}\n  {fix}", 1)
