"""Machine code: making it from LLVM's text, keeping it on disk, and loading it."""

from __future__ import annotations

import hashlib
import os
import sys
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import llvmlite
from llvmlite import binding

from metasim.folders import cache_folder

LOCK = threading.RLock()  # LLVM's objects must not be shared between threads
_loaded: dict[str, Library] = {}


@cache
def processor() -> tuple[str, str]:
    """The name and features that code is made for. numba's settings choose them for generated code too."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name == "generic" else None)
    with suppress(RuntimeError):
        features = binding.get_host_cpu_features().flatten() if features is None else features
    return name, features or ""


def _target() -> Any:
    name, features = processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


def assemble(text: str) -> bytes:
    """The object code of a module of LLVM IR."""
    target, module = _target(), binding.parse_assembly(text)
    module.triple, module.data_layout = binding.get_process_triple(), str(target.target_data)
    module.verify()
    options = binding.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    passes = binding.create_pass_builder(target, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(target.emit_object(module))


class Library:
    """Loaded object code. `entry` is the name of its main function, if it has one."""

    def __init__(self, entry: str, code: bytes) -> None:
        if sys.platform != "linux":  # numba supplies those functions of the C library that LLVM cannot find there
            from numba.core.registry import cpu_target

            cpu_target.target_context.refresh()
        self.entry, self._engine = entry, binding.create_mcjit_compiler(binding.parse_assembly(""), _target())
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        """0 if there is no such function."""
        with LOCK:
            return int(self._engine.get_function_address(name))


def library(name: str, identity: str, make: Callable[[], tuple[str, bytes]]) -> Library:
    """The code that `identity` determines: from memory, from the cache on disk, or else from `make`.

    Each file is whole or absent, and starts with its checksum. So processes share the cache with no lock, and one
    that is damaged, or cannot be read or written, only costs a compilation.
    """
    with LOCK:
        machine = (processor(), binding.get_process_triple(), llvmlite.__version__, os.environ.get("NUMBA_ENABLE_AVX"))
        key = f"{name}-{hashlib.sha256(f'{identity}{machine}'.encode()).hexdigest()[:32]}"
        if key not in _loaded:
            content = _read(key)
            if content is None:
                entry, code = make()
                _write(key, content := entry.encode() + b"\n" + code)
            first, _, code = content.partition(b"\n")
            _loaded[key] = Library(first.decode(), code)
        return _loaded[key]


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _read(key: str) -> bytes | None:
    try:
        stored = (cache_folder() / "kernels" / key).read_bytes()
    except OSError:
        return None
    return stored[32:] if stored[:32] == _checksum(key, stored[32:]) else None


def _write(key: str, content: bytes) -> None:
    folder = cache_folder() / "kernels"
    temporary = folder / f"{uuid.uuid4().hex}.tmp"
    with suppress(OSError):
        try:
            folder.mkdir(exist_ok=True)
            temporary.write_bytes(_checksum(key, content) + content)
            os.replace(temporary, folder / key)
        finally:
            temporary.unlink(missing_ok=True)
