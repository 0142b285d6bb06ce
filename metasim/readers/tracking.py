"""Which of the user's own files are read, and reading stored copies in their place."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

Content = Path | bytes
_RECORDS: ContextVar[tuple[dict[str, Content | None], ...]] = ContextVar("records", default=())
_COPIES: ContextVar[Mapping[str, Content] | None] = ContextVar("copies", default=None)


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def recording() -> Iterator[dict[str, Content | None]]:
    """Each file that is read meanwhile, by its name as written. None marks a name that means two different files."""
    read: dict[str, Content | None] = {}
    with _setting(_RECORDS, (*_RECORDS.get(), read)):
        yield read


@contextmanager
def redirecting(copies: Mapping[str, Content]) -> Iterator[None]:
    """Meanwhile, these names mean these copies."""
    with _setting(_COPIES, copies):
        yield


@contextmanager
def untracked() -> Iterator[None]:
    """For the files of a data set, which are not the user's."""
    with _setting(_RECORDS, ()), _setting(_COPIES, None):
        yield


def copy_of(name: str) -> Content | None:
    return (_COPIES.get() or {}).get(name)


def record(name: str, content: Content) -> None:
    content = content.resolve() if isinstance(content, Path) else content
    for read in _RECORDS.get():
        read[name] = content if read.get(name, content) == content else None
