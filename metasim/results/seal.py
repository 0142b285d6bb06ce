"""A result's checksum of itself. It follows the end of the HDF5 data, where HDF5 does not look.

It is checked before HDF5 reads anything, since some damage makes HDF5 hang. A program that edits the file through
HDF5 cuts it off, so a file with no seal is one that metasim does not vouch for, and never overwrites.
"""

from __future__ import annotations

import hashlib
import os
from functools import lru_cache
from pathlib import Path
from typing import IO, Literal

_MARK = b"metasim sha256 "
_LENGTH = len(_MARK) + 32
_MOST_CHECKED = 1 << 30  # bytes; a larger result is left to the checksums of its variables, as they are read

Seal = Literal["whole", "damaged", "absent"]


def _digest(file: IO[bytes], size: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    while block := file.read(min(1 << 22, size - file.tell())):
        digest.update(block)
    return digest.digest()


def seal(path: Path) -> None:
    """And flush the file to the disk."""
    with path.open("rb+") as file:
        digest = _digest(file, path.stat().st_size)
        file.seek(0, os.SEEK_END)
        file.write(_MARK + digest)
        file.flush()
        os.fsync(file.fileno())


def seal_of(path: Path) -> Seal:
    status = path.stat()
    return _checked(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ino)


@lru_cache(16)
def _checked(path: Path, size: int, *_: int) -> Seal:
    with path.open("rb") as file:
        file.seek(max(0, size - _LENGTH))
        if not (ending := file.read()).startswith(_MARK) or size < _LENGTH:
            return "absent"
        return "whole" if size > _MOST_CHECKED or _digest(file, size - _LENGTH) == ending[len(_MARK) :] else "damaged"
