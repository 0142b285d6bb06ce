"""Kernels: functions that numba compiles once for each machine. A cached one runs without importing numba.

They run without the interpreter's lock and without numba's runtime, so they cannot allocate. Their arguments are
what a `Struct` may hold.
"""

from __future__ import annotations

import ctypes
import hashlib
import importlib.util
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from metasim.numerics import machine
from metasim.numerics.structs import Kind, Packed

F = TypeVar("F", bound=Callable[..., Any])
PARTS: list[tuple[Callable[..., Any], str]] = []  # and the decorator of each
_PACKAGE = Path(__file__).parents[1]
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_announcers: list[Callable[[], None]] = []
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]  # in a kernel, int() leaves an unsigned number so


def part(function: F) -> F:
    """A function that only kernels call."""
    PARTS.append((function, "part"))
    return function


def inline(function: F) -> F:
    """A small function of a hot loop, which is compiled into its callers."""
    PARTS.append((function, "inline"))
    return function


def method(function: F) -> F:
    """A function of kernels that is the method of the same name of its first argument, a `Struct`."""
    PARTS.append((function, "method"))
    return function


def kernel(function: Callable[..., Any]) -> Callable[..., int]:
    """A function that Python calls. It may return a whole number."""
    entries: dict[Kind, Any] = {}
    inline(function)

    @wraps(function)
    def call(*arguments: Any) -> int:
        packed = Packed(None, {str(position): value for position, value in enumerate(arguments)})
        if packed.kind not in entries:
            entries[packed.kind] = _load(function, packed.kind)
        result, exception = ctypes.c_int64(), ctypes.c_void_p()
        if entries[packed.kind](ctypes.byref(result), ctypes.byref(exception), packed.address) > 0:
            raise RuntimeError(f"the kernel {function.__name__} failed")
        return result.value

    return call


def _load(function: Callable[..., Any], kind: Kind) -> Any:
    def make() -> tuple[str, bytes]:
        for announce in _announcers:
            announce()
        from metasim.numerics.lowering import compile_kernel

        return compile_kernel(function, kind)

    modules = sorted({function.__module__, "metasim.numerics.lowering", *_owners(kind)})
    identity = repr((kind, sys.version, version_file("numba"), [_fingerprint(module) for module in modules]))
    library = machine.library(function.__name__, identity, make)
    return _ENTRY(library.address(library.entry))


def _owners(kind: Kind) -> Iterator[str]:
    """The modules of the structs whose methods a kernel may call."""
    if kind[0] == "struct":
        yield from [kind[1].__module__] if kind[1] else []
        for _, inner in kind[2]:
            yield from _owners(inner)


@cache
def version_file(package: str) -> str:
    """A hash of what identifies an installed package's version, without the time that importing it takes."""
    spec = importlib.util.find_spec(package)
    assert spec and spec.origin
    files = [path for name in ("_version.py", "version.py") if (path := Path(spec.origin).with_name(name)).exists()]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files or [Path(spec.origin)])).hexdigest()


@cache
def _source(path: Path) -> tuple[bytes, list[Path]]:
    """A file's hash, and the files of this package that it imports from at its top."""
    text = path.read_bytes()
    imports = re.findall(r"^from metasim\.([\w.]+) import (\w*)", text.decode(), re.MULTILINE)
    paths = [_PACKAGE.joinpath(*module.split(".")) for module, _ in imports]
    paths += [folder / name for folder, (_, name) in zip(paths, imports, strict=True) if folder.is_dir()]
    return hashlib.sha256(text).digest(), [file for path in paths if (file := path.with_suffix(".py")).is_file()]


@cache
def _fingerprint(module: str) -> str:
    """A hash of a module and all that it imports, wherever they lie."""
    spec = importlib.util.find_spec(module)
    assert spec and spec.origin
    files = [Path(spec.origin)]
    for file in files:
        files += [other for other in dict.fromkeys(_source(file)[1]) if other not in files]
    return hashlib.sha256(b"".join(_source(file)[0] for file in files)).hexdigest()


@contextmanager
def announcing_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` whenever a kernel has to be compiled rather than read from the cache."""
    _announcers.append(announce)
    try:
        yield
    finally:
        _announcers.remove(announce)
