"""What is made from a result, finished or not: its summary, tables and plots."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from metasim.errors import InputError
from metasim.execution.store import LostChunkError, latest_unfinished, reopen
from metasim.results.export import export
from metasim.results.reading import open_result
from metasim.results.stored import stored_result
from metasim.results.summary import summarise
from metasim.results.writing import write_file

_SUMMARY_ROWS = 200_000  # a larger variable is left to `metasim export`
_LEDGER = ".written"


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


def draw(result: Path, folder: Path, formats: Sequence[str] = ("png",)) -> list[Path]:
    from metasim.results.plots.figures import make_plots

    with open_result(result) as tree:
        return make_plots(tree, folder, formats)


def report(output: Path, plots: bool) -> None:
    """Print the findings, and fill the folder beside the result. Files that an earlier result left there go."""
    folder = output.with_suffix("")
    with stored_result(output) as result:
        print(summary := summarise(result), flush=True)
        written = export(result, folder, most_rows=_SUMMARY_ROWS)
        (folder / "summary.txt").write_text(summary + "\n", encoding="utf-8")
        identity = result.attrs["fingerprint"]
    pictures = draw(output, folder) if plots else []
    ledger, names = folder / _LEDGER, {path.name for path in (*written, *pictures)}
    before, *earlier = (ledger.read_text(encoding="utf-8") if ledger.exists() else "").split("\n")
    if before == identity and not plots:
        names |= set(earlier)
    for name in set(earlier) - names - {""}:
        (folder / Path(name).name).unlink(missing_ok=True)
    ledger.write_text("\n".join([identity, *sorted(names)]), encoding="utf-8")
    print(f"Result: {output}\nTables: {folder}/", *(f"Plot:   {path}" for path in pictures), sep="\n")
