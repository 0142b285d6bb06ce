"""What is made from a result, finished or not: its summary, tables, plots and report."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from metasim.errors import InputError
from metasim.execution.store import LostChunkError, latest_unfinished, reopen
from metasim.resources import in_units
from metasim.results.export import export
from metasim.results.folder import Folder, folder_of, identity_of
from metasim.results.reading import open_result, warnings_of
from metasim.results.stored import stored_result
from metasim.results.summary import summarise
from metasim.results.writing import write_file

_SUMMARY_ROWS = 200_000  # a larger variable is left to `metasim export`


@contextlib.contextmanager
def viewing(path: Path) -> Iterator[Path]:
    """The result file, or one of what there is so far of a run that is newer than it."""
    manifest = latest_unfinished(path)
    if manifest is None:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        try:
            store = reopen(path, manifest)
            write_file(store, Path(folder) / path.name, store.done(), final=False)
        except LostChunkError:
            raise InputError(path, "a chunk was damaged, or the run ended just now", "try again") from None
        yield Path(folder) / path.name


def _draw(result: Path, folder: Path, formats: Sequence[str]) -> list[Path]:
    from metasim.results.plots.figures import make_plots

    with open_result(result) as tree:
        return make_plots(tree, folder, formats)


def show(output: Path) -> None:
    with viewing(output) as path, stored_result(path) as result:
        print(summarise(result))


def plot(output: Path, chosen: Path | None, formats: Sequence[str]) -> None:
    with viewing(output) as path, stored_result(path) as result:
        folder = Folder(chosen or folder_of(output), output)
        with folder.staging() as staging:
            paths = folder.add(_draw(path, staging, formats), identity_of(result.attrs))
        print(
            *warnings_of(result), *folder.notices, *[*map(str, paths)] or ["This result has nothing to plot."], sep="\n"
        )


def write_tables(output: Path, chosen: Path | None) -> None:
    with viewing(output) as path, stored_result(path) as result:
        folder = Folder(chosen or folder_of(output), output)
        with folder.staging() as staging:
            paths = folder.add(export(result, staging), identity_of(result.attrs))
        print(*warnings_of(result), *folder.notices, *paths, sep="\n")


def write_report(output: Path, chosen: Path | None) -> None:
    from metasim.results.report import page

    if chosen and chosen.exists() and not _starts_with(chosen, page.MARK):
        raise InputError(chosen, "this exists and is not a metasim report", "name another file with -o, or remove it")
    with viewing(output) as path, stored_result(path) as result:
        with open_result(path) as tree:
            content = page.report(tree, summarise(result), output.name).encode()
        notices = warnings_of(result)
        if chosen:
            try:
                chosen.parent.mkdir(parents=True, exist_ok=True)
                chosen.write_bytes(content)
            except (PermissionError, NotADirectoryError, FileExistsError) as error:
                raise InputError(chosen, f"cannot write there: {error.strerror}", "name another file with -o") from None
        else:
            folder = Folder(folder_of(output), output)
            with folder.staging() as staging:
                (staging / "report.html").write_bytes(content)
                (chosen,) = folder.add([staging / "report.html"], identity_of(result.attrs))
            notices += folder.notices
    print(*notices, f"{chosen} ({in_units(len(content))})", sep="\n")


def _starts_with(path: Path, mark: str) -> bool:
    """Or is empty."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(mark)) in (mark.encode(), b"")


def report(output: Path, plots: bool) -> None:
    """Print the findings, and fill the folder beside the result."""
    folder = Folder(folder_of(output), output)
    with stored_result(output) as result, folder.staging() as staging:
        print(summary := summarise(result), flush=True)
        (staging / "summary.txt").write_text(summary + "\n", encoding="utf-8")
        folder.drop_outdated(identity := identity_of(result.attrs))
        folder.add([staging / "summary.txt", *export(result, staging, most_rows=_SUMMARY_ROWS)], identity)
        pictures = folder.add(_draw(output, staging, ["png"]), identity) if plots else []
    print(*folder.notices, f"Result: {output}\nTables: {folder.path}/", *(f"Plot:   {p}" for p in pictures), sep="\n")
