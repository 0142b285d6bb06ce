"""How kernels are compiled and cached."""

from __future__ import annotations

import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event, serialize

from metasim.folders import cache_folder

# Without numba's runtime (`_nrt`) a kernel cannot allocate, and passing an array counts no references.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PART: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
_INLINE: dict[str, Any] = {**_PART, "forceinline": True}


@cache
def _fingerprint(path: Path) -> str:
    """A hash of a kernel's file and all that it imports: numba's own check misses edits to a helper."""
    files, package = [path], Path(__file__).parents[1]
    for file in files:
        names = re.findall(r"^from metasim\.([\w.]+) import", file.read_text(encoding="utf-8"), re.MULTILINE)
        imported = [package.joinpath(*name.split(".")).with_suffix(".py") for name in names]
        files += [other for other in dict.fromkeys(imported) if other.exists() and other not in files]
    return hashlib.sha256(b"".join([numba.__version__.encode(), *(file.read_bytes() for file in files)])).hexdigest()[
        :16
    ]


class _Shelf:
    """Stands in for numba's cache files: one file for each signature and processor, and no index.

    Two processes that share numba's index can give different code the same number. A cache that cannot be
    read or written only costs a compilation.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self.name = folder, name

    def _path(self, key: Any) -> Path:
        return self.folder / f"{self.name}-{hashlib.sha256(repr((key[:2], sys.version)).encode()).hexdigest()[:20]}"

    def load(self, key: Any) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: Any, compiled: Any) -> None:
        temporary = self.folder / f"{uuid.uuid4().hex}.tmp"
        with suppress(OSError):
            try:
                temporary.write_bytes(serialize.dumps(compiled))
                os.replace(temporary, self._path(key))
            finally:
                temporary.unlink(missing_ok=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It is cached on disk, and runs without the interpreter's lock."""
    config: Any = numba.config
    usual, folder = config.CACHE_DIR, cache_folder() / "kernels" / _fingerprint(Path(function.__code__.co_filename))
    config.CACHE_DIR = str(folder)
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # the folder cannot be written
        return numba.njit(**_OPTIONS)(function)
    finally:
        config.CACHE_DIR = usual
    compiled._cache._cache_file = _Shelf(folder, function.__name__)
    return compiled


def part(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(**_PART)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small function of a hot loop into its callers."""
    return numba.njit(**_INLINE)(function)


@contextmanager
def announcing_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if anything has to be compiled rather than read from the cache."""

    class Once(event.Listener):
        told = False

        def on_start(self, _: Any) -> None:
            if not self.told:
                self.told = True
                announce()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Once()):
        yield
