"""A folder of tables and pictures, in which metasim replaces or deletes only what it wrote and nobody has changed."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

_LEDGER = ".written"


class _Entry(NamedTuple):
    checksum: str
    result: str  # the name of the file that it was made from
    identity: str  # of what that file held then


def folder_of(output: Path, ending: str = "") -> Path:
    """Beside a result, and named after it."""
    folder = output.with_name((output.stem if output.stem.strip(". ") else f"{output.name}_files") + ending)
    return next(path for path in numbered(folder, "files") if path.is_dir() or not os.path.lexists(path))


def numbered(path: Path, word: str) -> Iterator[Path]:
    """The path, then NAME_word, NAME_word2 and so on."""
    yield path
    for number in itertools.count(1):
        yield path.with_name(f"{path.stem}_{word}{number if number > 1 else ''}{path.suffix}")


def identity_of(attributes: Mapping[str, Any]) -> str:
    """Of all in a result that its tables and pictures show."""
    shown = [str(attributes.get(name)) for name in ("fingerprint", "experiment", "unfinished")]
    return hashlib.sha256(repr(shown).encode()).hexdigest()[:20]


def _checksum(path: Path) -> str:
    if path.is_symlink() or not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Folder:
    """`result` is the file that its contents are made from."""

    def __init__(self, path: Path, result: Path) -> None:
        self.path, self.result, self.notices = path, result.name, list[str]()
        self._ledger, self._entries = next(
            (own, e) for own in numbered(path / _LEDGER, "metasim") if (e := self._read(own)) is not None
        )

    def _read(self, ledger: Path) -> dict[str, _Entry] | None:
        """None if that is some other file."""
        if not os.path.lexists(ledger):
            return {}
        with contextlib.suppress(OSError, ValueError, TypeError, AttributeError):
            text = ledger.read_text(encoding="utf-8")
            if text.startswith("{"):
                return {name: _Entry(*entry) for name, entry in json.loads(text).items() if Path(name).name == name}
            # Release 1.0.0 kept a fingerprint and names. Those files are unchanged if the list is no older.
            fingerprint, *names = text.split("\n")
            if len(bytes.fromhex(fingerprint)) == 10:
                paths = [path for name in (*names, "summary.txt") if (path := self.path / Path(name).name).is_file()]
                unchanged = [path for path in paths if path.stat().st_mtime <= ledger.stat().st_mtime]
                return {path.name: _Entry(_checksum(path), self.result, "") for path in unchanged}
        return None

    def _save(self) -> None:
        temporary = self.path / f".{uuid.uuid4().hex}.tmp"
        temporary.write_text(json.dumps(self._entries), encoding="utf-8")
        os.replace(temporary, self._ledger)

    def _is_own(self, name: str) -> bool:
        return name in self._entries and self._entries[name].checksum == _checksum(self.path / name)

    @contextlib.contextmanager
    def staging(self) -> Iterator[Path]:
        """Where to make files for `add`."""
        self.path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".metasim-", dir=self.path) as folder:
            yield Path(folder)

    def add(self, made: Iterable[Path], identity: str) -> list[Path]:
        """Move files in. One whose name is taken by somebody else's file gets another."""
        moves = []
        for path in made:
            checksum = _checksum(path)
            for target in numbered(self.path / path.name, "metasim"):
                if not os.path.lexists(target) or self._is_own(target.name) or _checksum(target) == checksum:
                    break
            if target.name != path.name:
                self.notices.append(
                    f"{self.path / path.name} is not as metasim wrote it, so it stays; see {target.name}."
                )
            self._entries[target.name] = _Entry(checksum, self.result, identity)
            moves.append((path, target))
        for path, target in moves:
            os.replace(path, target)
        self._save()
        return [target for _, target in moves]

    def _made_from_result(self) -> list[str]:
        return [name for name, entry in self._entries.items() if entry.result == self.result]

    def drop_outdated(self, identity: str) -> None:
        """Delete what was made from an earlier result of the same name."""
        for name in (name for name in self._made_from_result() if self._entries[name].identity != identity):
            if self._is_own(name):
                (self.path / name).unlink(missing_ok=True)
            elif (self.path / name).exists():
                self.notices.append(f"{self.path / name} shows an earlier result, and stays since it was changed.")
            del self._entries[name]
        self._save()

    def move_to(self, other: Folder) -> None:
        """All that was made from the result, changed or not. The other folder is new."""
        if names := [name for name in self._made_from_result() if (self.path / name).exists()]:
            other.path.mkdir()
            for name in names:
                shutil.move(self.path / name, other.path / name)
                other._entries[name] = self._entries.pop(name)._replace(result=other.result)
            other._save()
            self._save()
