"""Labels are text and match exactly. When one fails to, say whether it nearly did."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from metasim.errors import InputError, Place, suggest

_SLIPS: dict[str, Callable[[str], str]] = {
    "spaces": lambda label: "".join(label.split()),
    "letter case": str.casefold,
    "a trailing .0": lambda label: re.sub(r"[.,]0+$", "", label),
    "leading zeros": lambda label: label.lstrip("0"),
    "accents": lambda label: "".join(c for c in unicodedata.normalize("NFKD", label) if not unicodedata.combining(c)),
}


def _loose(label: str, skipping: str = "") -> str:
    for name, forgive in _SLIPS.items():
        label = label if name == skipping else forgive(label)
    return label


def near_misses(lost: Iterable[str], known: Iterable[str]) -> str:
    """A sentence on the first lost label that differs from a known one by a slip only, or nothing."""
    loosely = {_loose(label): label for label in known}
    for label in lost:
        if (other := loosely.get(_loose(label))) is not None:
            slips = [name for name in _SLIPS if _loose(label, name) != _loose(other, name)]
            return f". '{label}' and '{other}' differ only by {' and '.join(slips) or 'their spelling'}"
    return ""


def without_zeros(label: str) -> str:
    return label.lstrip("0") or label[:1]


def find_labels(wanted: Sequence[str], labels: Iterable[str], place: Place, what: str = "node") -> list[int]:
    position = {label: index for index, label in enumerate(labels)}
    for label in wanted:
        if label not in position:
            hint = near_misses([label], position)
            fix = "write it as the data does" if hint else suggest(label, list(position)[:20_000])
            raise InputError(place, f"there is no {what} '{label}'{hint}", fix)
    return [position[label] for label in wanted]
