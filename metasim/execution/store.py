"""Finished chunks on disk, beside the result that they will become.

`NAME.h5.parts/FINGERPRINT/` holds a file for each chunk. Each is written under a name of its own, closed, and
renamed, and its content is the same whoever writes it. So there are no locks, and any number of processes may
work on one output. A changed experiment has another fingerprint, and never meets these files.
"""

from __future__ import annotations

import contextlib
import json
import os
import re
import struct
import uuid
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from metasim.config.experiment import Experiment
from metasim.config.fields import validated
from metasim.errors import InputError, Place
from metasim.execution.chunks import Chunk
from metasim.execution.plan import Plan, plan_of
from metasim.measures.variable import Arrays, Saved

_MANIFEST = "experiment.json"
_ZIP_HEADER = 26  # bytes of a member's header, before the lengths of its name and of its extra field
_OWN_FOLDER = re.compile("[0-9a-f]{20}")
_OWN_FILE = re.compile(r"([0-9]+|(last-)?round-of-[-0-9]+)\.npz|[0-9a-f]{32}\.tmp|experiment\.json|shards\.json")


class LostChunkError(Exception):
    """A chunk's file has gone or is damaged, so it must be done again."""


def parts_folder(output: Path) -> Path:
    return output.with_name(output.name + ".parts")


def _own_files(folder: Path) -> list[Path]:
    return [path for path in folder.glob("*") if _OWN_FILE.fullmatch(path.name) and path.is_file()]


class Store:
    def __init__(self, output: Path, plan: Plan) -> None:
        self.output, self.plan = output, plan
        self.folder = parts_folder(output) / plan.fingerprint

    @contextlib.contextmanager
    def replacing(self, target: Path) -> Iterator[Path]:
        """A path to write, which takes `target`'s place once it is whole."""
        self.folder.mkdir(parents=True, exist_ok=True)
        temporary = self.folder / f"{uuid.uuid4().hex}.tmp"
        try:
            yield temporary
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)

    def _write_json(self, name: str, content: Any) -> None:
        with self.replacing(self.folder / name) as path:
            path.write_text(json.dumps(content), encoding="utf-8")

    def begin(self, shards: int | None = None) -> None:
        """Leave what `show` needs to make the plan again, and what `merge` needs to name a shard."""
        place = self.plan.place
        where = {
            "folder": str(place.folder.resolve()),
            "shell": str(place.shell.resolve()),
            "set": list(place.overridden),
        }
        self._write_json(_MANIFEST, {"experiment": self.plan.resolved, "quick": self.plan.quick, **where})
        if shards:
            self._write_json("shards.json", shards)

    def shards(self) -> int | None:
        """How many shards the work was last cut into."""
        try:
            return int((self.folder / "shards.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return None

    def done(self) -> set[int]:
        """The chunks of the first rounds."""
        return {int(path.stem) for path in self.folder.glob("*.npz") if path.stem.isdecimal()}

    def others(self) -> list[Path]:
        """Folders of chunks for this output, made from another experiment, data file or version."""
        folders = (path for path in parts_folder(self.output).glob("*") if _OWN_FOLDER.fullmatch(path.name))
        return [path for path in folders if path != self.folder and not path.is_symlink() and _own_files(path)]

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.npz").exists()

    def write(self, name: str, arrays: Arrays) -> None:
        # Not found: another run has finished this output and cleared the folder.
        with (
            contextlib.suppress(FileNotFoundError),
            self.replacing(self.folder / f"{name}.npz") as path,
            path.open("wb") as file,
        ):
            np.savez(file, **{f"_{key}": array for key, array in arrays.items()})  # type: ignore[arg-type]

    def read(self, name: str) -> Arrays:
        """The archive's checksums show a file that a crash of the machine has damaged."""
        try:
            with (self.folder / f"{name}.npz").open("rb") as file, np.load(file) as archive:
                return {key[1:]: archive[key] for key in archive.files}
        except (FileNotFoundError, EOFError, ValueError, NotImplementedError, zipfile.BadZipFile) as error:
            self.forget(name)
            raise LostChunkError(name) from error

    def save(self, chunk: Chunk, arrays: Arrays) -> None:
        self.write(chunk.name, arrays)

    def load(self, chunk: Chunk) -> Arrays:
        return Saved(self.read(chunk.name), partial(self._mapped, chunk.name))

    def _mapped(self, name: str, key: str) -> np.ndarray:
        """One array of a file that `read` has checked. The archive is not compressed, so it lies there as it is."""
        try:
            with (self.folder / f"{name}.npz").open("rb") as file, zipfile.ZipFile(file) as archive:
                file.seek(archive.getinfo(f"_{key}.npy").header_offset + _ZIP_HEADER)
                file.seek(sum(struct.unpack("<HH", file.read(4))), os.SEEK_CUR)
                np.lib.format.read_magic(file)
                shape, by_column, dtype = np.lib.format.read_array_header_1_0(file)
                return np.memmap(file, dtype, "r", file.tell(), shape, "F" if by_column else "C")
        except FileNotFoundError as error:
            raise LostChunkError(name) from error

    def forget(self, name: str | int) -> None:
        (self.folder / f"{name}.npz").unlink(missing_ok=True)

    def clear(self, *, others_too: bool = False) -> None:
        """Whatever else lies there stays."""
        for folder in (self.folder, *(self.others() if others_too else ())):
            with contextlib.suppress(OSError):
                for path in _own_files(folder):
                    path.unlink(missing_ok=True)
                folder.rmdir()
        with contextlib.suppress(OSError):
            parts_folder(self.output).rmdir()


def latest_unfinished(output: Path) -> Path | None:
    """The manifest of the last run that worked on `output` without finishing, unless the result is newer."""
    candidates = [*parts_folder(output).glob(f"{'[0-9a-f]' * 20}/{_MANIFEST}"), *([output] if output.is_file() else [])]
    latest = max(candidates, key=lambda path: path.stat().st_mtime, default=output)
    return None if latest == output else latest


def reopen(output: Path, manifest: Path) -> Store:
    try:
        saved = json.loads(manifest.read_text(encoding="utf-8"))
    except ValueError:
        raise InputError(manifest, "this file is damaged", "run the experiment again") from None
    overridden = frozenset(map(tuple, saved["set"]))
    place = Place(str(manifest), folder=Path(saved["folder"]), shell=Path(saved["shell"]), overridden=overridden)
    store = Store(output, plan_of(validated(Experiment, saved["experiment"], place), place, saved["quick"]))
    if store.folder != manifest.parent:
        cause = "this run is unfinished, and its data or metasim itself has changed since it began"
        raise InputError(output, cause, "run the experiment again")
    return store
