"""Bad input: where it is, what is wrong and how to mend it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

Keys = tuple[str | int, ...]


@dataclass(frozen=True)
class Place:
    """A key inside a file. `place / "key"` goes one level down."""

    source: str = "experiment"
    keys: Keys = ()
    folder: Path = Path()
    lines: Mapping[Keys, int] = field(default_factory=dict, compare=False, repr=False)
    overridden: frozenset[Keys] = frozenset()  # the keys that came from the command line
    shell: Path = Path()  # the folder that they were given in

    def __truediv__(self, key: str | int) -> Place:
        return replace(self, keys=(*self.keys, key))

    def _from_command_line(self) -> bool:
        return any(self.keys[: len(keys)] == keys for keys in self.overridden)

    def path(self, name: str) -> Path:
        """The file that `name` means here: relative to the file, or the shell, that names it."""
        return (self.shell if self._from_command_line() else self.folder) / Path(name).expanduser()

    def __str__(self) -> str:
        dotted = ".".join(map(str, self.keys))
        if self._from_command_line():
            return f"{self.source}, --set {dotted}"
        known = (self.keys[:n] for n in range(len(self.keys), 0, -1))
        line = next((self.lines[keys] for keys in known if keys in self.lines), None)
        return ", ".join(part for part in (self.source, line and f"line {line}", dotted) if part)


class InputError(ValueError):
    """Something the user can mend. The command line prints it without a traceback and exits with 2."""

    def __init__(self, place: Place | Path | str, cause: str, fix: str = "") -> None:
        super().__init__(str(place), cause, fix)
        self.place, self.cause, self.fix = str(place), cause, fix

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" + (f"\n  Fix: {self.fix}" if self.fix else "")


class Aside(str):
    """A note that cannot bear on a result. `check` gives it, and `run` does not."""


def listing(names: Iterable[object], most: int = 12) -> str:
    """The names between commas, cut short when there are many."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def suggest(name: str, known: Iterable[str]) -> str:
    """The fix for an unknown name: the nearest known one, or else the choice."""
    names = list(known)
    folded = {other.casefold(): other for other in reversed(names)}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    if close:
        return f"did you mean '{folded[close[0]]}'?"
    return f"use one of: {listing(names, 30)}" if names else "remove it"
