"""Pajek's .net and .paj files (Mrvar and Batagelj, "Pajek: Reference Manual")."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from metasim.errors import InputError, listing
from metasim.networks.formats.graph import Graph, Link, number_or_text
from metasim.networks.network import require_room
from metasim.readers.files import Source

_WORD = re.compile(r'"((?:[^"\\]|\\"(?=[^"]*")|\\)*)"|(\[[^\]]*\])|(\S+)')
_LINKS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_BY_NODE = ("partition", "vector")
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")


@dataclass(eq=False)
class _Section:
    kind: str
    heading: list[str]
    line: int
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


def _words(text: str) -> list[str]:
    if '"' not in text and "[" not in text:
        return text.split()
    words = (match[match.lastindex or 0] for match in _WORD.finditer(text))
    return [word.replace('\\"', '"').replace("&#34;", '"') for word in words]


def _sections(source: Source, text: str) -> list[_Section]:
    sections: list[_Section] = []
    for line, raw in enumerate(text.split("\n"), 1):
        if not (own := raw.strip()) or own.startswith(("%", "#", "/*")):
            continue
        if own[0] == "*":
            kind, *heading = _words(own[1:].replace(":", " :", 1)) or [""]
            sections.append(_Section(kind.lower(), heading, line))
        elif sections:
            sections[-1].rows.append((line, _words(own)))
        else:
            raise InputError(
                source.at(line), "this is not a Pajek file: `*Vertices` must come first", "export it again"
            )
    return sections


def read_pajek(source: Source, text: str) -> Graph:
    sections, reader = _sections(source, text), None
    earlier = _Section("", [], 0)
    for section in sections:
        if section.kind == "vertices" and reader is None and earlier.kind not in _BY_NODE:
            reader = _Reader(source, section)
        elif section.kind == "vertices" and reader and earlier.kind in _BY_NODE:
            reader.add_column(earlier, section)
        elif section.kind == "vertices" and earlier.kind in ("network", *_LINKS, "vertices"):
            source.note(f"only the first network is read; another starts on line {section.line}")
            break
        elif section.kind in _LINKS and reader:
            reader.add_links(section)
        elif section.kind not in ("network", *_BY_NODE):
            source.note(f"the section *{section.kind} on line {section.line} is not used")
        earlier = section
    if reader is None:
        raise InputError(source.path, "this is not a Pajek network: it has no `*Vertices`", "export it again")
    if len(reader.relations) > 1:
        source.note(f"the links of all relations are read together: {listing(reader.relations.values())}")
    if any("weight" in link.attributes for link in reader.graph.links):
        for link in reader.graph.links:
            link.attributes.setdefault("weight", 1)
    return reader.graph


class _Reader:
    def __init__(self, source: Source, vertices: _Section) -> None:
        self.source, self.relations = source, dict[str, str]()
        sizes = [int(word) for word in vertices.heading[:2] if re.fullmatch("[0-9]+", word)]
        if not sizes or sizes[-1] > sizes[0]:
            raise InputError(source.at(vertices.line), "`*Vertices` lacks their number", "write it as *Vertices 34")
        self.size, self.first_mode = sizes[0], sizes[1] if len(sizes) > 1 else 0
        require_room(self.size, 0, source.at(vertices.line), "give a smaller network", bytes_a_node=500)
        self.graph = Graph([str(n + 1) for n in range(self.size)], [{} for _ in range(self.size)])
        seen: set[int] = set()
        for line, (number, *rest) in vertices.rows:
            if (node := self._node(number, line)) in seen:
                raise InputError(source.at(line), f"vertex {number} is listed twice", "keep one of the two")
            seen.add(node)
            self.graph.labels[node] = rest[0] if rest and rest[0].strip() else number
            self.graph.attributes[node] = self._attributes(rest[1:], ("x", "y", "z"))
        if self.graph.labels.count("null") > 1:  # Gephi's word for no label
            self.graph.labels = [str(n) if own == "null" else own for n, own in enumerate(self.graph.labels, 1)]
        for node in range(self.size) if self.first_mode else ():
            self.graph.attributes[node]["mode"] = 1 + (node >= self.first_mode)
        if self.first_mode:
            source.note("it has two modes; both become nodes, and the column `mode` tells them apart")

    def _node(self, word: str, line: int) -> int:
        if not (re.fullmatch("[0-9]+", word) and 1 <= int(word) <= self.size):
            cause = f"'{word:.60}' is not the number of a vertex"
            raise InputError(self.source.at(line), cause, f"give a number from 1 to {self.size:,}")
        return int(word) - 1

    def _end(self, word: str, line: int) -> int:
        """Some programs write a link's ends by their labels."""
        if not word.lstrip("-").isdecimal() and self.graph.labels.count(word) == 1:
            return self.graph.labels.index(word)
        return self._node(word, line)

    def _attributes(self, words: list[str], leading: tuple[str, ...]) -> dict[str, Any]:
        """The numbers that come first, then a shape, then names with their values."""
        if any(word.startswith("[") for word in words):
            self.source.note("the times in square brackets are not used, so all nodes and links are always there")
        words, found = [word for word in words if not word.startswith("[")], dict[str, Any]()
        for name in leading:
            if words and re.match(r"[-+.0-9]|(nan?|inf)$", words[0], re.IGNORECASE):
                found[name] = number_or_text(words.pop(0))
        if words and words[0].lower() in _SHAPES:
            found["shape"] = words.pop(0)
        return found | dict(zip(words[::2], map(number_or_text, words[1::2]), strict=False))

    def add_column(self, named: _Section, values: _Section) -> None:
        name, cells = " ".join(named.heading) or named.kind, [word for _, words in values.rows for word in words]
        if len(cells) != self.size:
            return self.source.note(f"*{named.kind} {name} is not used, since it has not one value for each vertex")
        for attributes, cell in zip(self.graph.attributes, cells, strict=True):
            attributes[re.sub(r"\.(clu|vec)$", "", name)] = number_or_text(cell)
        return None

    def add_links(self, section: _Section) -> None:
        if section.heading and section.heading[0].startswith(":"):
            relation, *name = " ".join(section.heading)[1:].split() or [""]
            self.relations[relation] = " ".join(name) or relation
        directed = section.kind.startswith("arcs") or (section.kind == "matrix" and not self.first_mode)
        for line, origin, destination, rest in (
            self._matrix(section) if section.kind == "matrix" else self._listed(section)
        ):
            attributes = self._attributes(rest, ("weight",))
            self.graph.links.append(Link(origin, destination, directed, attributes, line))

    def _listed(self, section: _Section) -> Iterator[tuple[int, int, int, list[str]]]:
        for line, words in section.rows:
            if words[0].endswith(":") and len(words) > 1:
                relation = words.pop(0)[:-1]
                self.relations.setdefault(relation, relation)
            origin = self._end(words[0], line)
            if section.kind.endswith("list"):
                yield from ((line, origin, self._end(word, line), []) for word in words[1:])
            elif len(words) < 2:
                raise InputError(self.source.at(line), "the link has only one end", "give both")
            else:
                yield line, origin, self._end(words[1], line), words[2:]

    def _matrix(self, section: _Section) -> Iterator[tuple[int, int, int, list[str]]]:
        """With two modes, the first has the rows and the second the columns."""
        cells = [(line, word) for line, words in section.rows for word in words]
        rows, columns = self.first_mode or self.size, self.size - self.first_mode
        if len(cells) != rows * columns:
            cause = f"the matrix has {len(cells):,} values, not {rows} × {columns}"
            raise InputError(self.source.at(section.line), cause, "give a value for each pair")
        for position, (line, word) in enumerate(cells):
            if number_or_text(word) != 0:
                yield line, position // columns, self.first_mode + position % columns, ["weight", word]
