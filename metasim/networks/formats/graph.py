"""A graph as its file holds it, whatever the format."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Link(NamedTuple):
    origin: int  # an index into the labels
    destination: int
    directed: bool
    attributes: dict[str, Any]
    line: int = 0


@dataclass(eq=False)
class Graph:
    labels: list[str] = field(default_factory=list)
    attributes: list[dict[str, Any]] = field(default_factory=list)  # of each node
    links: list[Link] = field(default_factory=list)
    directed: bool = False  # which matters only if there are no links


def number_or_text(word: str) -> int | float | str:
    """A code such as 01001 stays text."""
    if (word[:1] == "0" and word[1:2].isdecimal()) or "_" in word:
        return word
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word
