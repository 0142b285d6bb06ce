"""Bad input: where it is, what is wrong and how to mend it."""

from __future__ import annotations

import difflib
import re
import unicodedata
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


# Words that a modeller may try, and what metasim calls them. One is suggested only where it is among the choices.
_OTHER_WORDS = {
    "calibrate": "estimate fit fitting calibration infer inference mcmc",
    "optimise": "optimisation optimization",
    "sensitivity": "sobol",
    "markov": "mmca discrete",
    "montecarlo": "mc stochastic",
    "gillespie": "ssa",
    "realizations": "replicates repeats simulations samples iterations nsim",
    "steps": "days duration horizon tmax",
    "measure": "output outputs observables",
    "parameters": "params",
    "compartments": "states",
    "transitions": "reactions",
    "initial": "init seeds initial_conditions",
    "scenarios": "interventions",
    "strata": "age ages age_groups",
    "network": "graph",
    "edges": "links flows",
    "boundaries": "shapes geojson",
    "observations": "data",
    "attack_rate": "final_size",
    "incidence": "new_cases",
    "reproduction_number": "r0",
    "r_t": "reff",
    "from": "source",
    "to": "target",
    "size": "figsize width height",
    "colormap": "cmap",
    "colors": "colour palette",
    "map": "choropleth",
    "labels": "legend",
}


def _letters(name: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", name.casefold()) if c.isalnum())


def _slips(typed: str, meant: str) -> int:
    """Letters added, dropped, changed or swapped."""
    before, last = [0], list(range(len(meant) + 1))
    for i, letter in enumerate(typed, 1):
        row = [i]
        for j, other in enumerate(meant, 1):
            row.append(min(last[j] + 1, row[-1] + 1, last[j - 1] + (letter != other)))
            if i > 1 and j > 1 and letter == meant[j - 2] and other == typed[i - 2]:
                row[-1] = min(row[-1], before[j - 2] + 1)
        before, last = last, row
    return last[-1]


def _likely(name: str, names: list[str]) -> list[str]:
    """By spelling alone, then by another word for the same, then by a slip, then by a part of the name."""
    typed, letters = _letters(name), {other: _letters(other) for other in names}
    if not typed:
        return []
    if same := [other for other in names if letters[other] == typed]:
        return same
    if meant := [other for other in names if typed in map(_letters, _OTHER_WORDS.get(other, "").split())]:
        return meant
    if typed.isdecimal():  # the next number is another place, and no slip
        return []
    slips = {}
    for other in difflib.get_close_matches(typed, set(letters.values()), n=20, cutoff=0.5):
        longer = max(len(typed), len(other))
        allowed = 2 if longer >= 8 else longer >= 4 or (longer == 3 and sorted(typed) == sorted(other))
        if (count := _slips(typed[:80], other[:80])) <= allowed + (longer == 3 and len(typed) != len(other)):
            slips[other] = count
    if slips:
        return [other for other in names if slips.get(letters[other]) == min(slips.values())]

    def words(text: str) -> set[str]:
        return set(re.findall(r"[^\W_]+", text.casefold()))

    begun = [other for other in names if len(typed) >= 3 and letters[other].startswith(typed)]
    return begun or [
        other
        for other in names
        if min(len(typed), len(letters[other])) >= 4 and (words(name) < words(other) or words(other) < words(name))
    ]


def suggest(name: str, known: Iterable[str]) -> str:
    """The fix for an unknown name: the few known ones that it may stand for, or else the whole choice."""
    names = list(dict.fromkeys(known))
    likely = _likely(name, [other for other in names if other != name])
    if 0 < len(likely) <= 3:
        return "did you mean " + " or ".join(f"'{other}'" for other in likely) + "?"
    return f"use one of: {listing(dict.fromkeys([*likely, *names]), 40)}" if names else "remove it"
