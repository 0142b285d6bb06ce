"""GML (Himsolt, "GML: A portable Graph File Format"), with the liberties that igraph, Gephi and networkx take."""

from __future__ import annotations

import html
import re
from typing import Any, NamedTuple

from metasim.errors import InputError
from metasim.networks.formats.graph import Graph, Link, number_or_text
from metasim.readers.files import Source

_TOKEN = re.compile(r'"[^"]*"|[\[\]"]|#.*|[^\s\[\]"]+')
_ENTITY = re.compile(r"&(#[0-9]+|#x[0-9a-fA-F]+|\w+);")


class _Entry(NamedTuple):
    key: str
    value: Any  # a number, text, or a list of entries
    line: int


def _entries(source: Source, text: str) -> list[_Entry]:
    def fault(cause: str) -> InputError:
        return InputError(source.at(line), f"this is not sound GML: {cause}", "export it again, or as an edge list")

    opened: list[list[_Entry]] = [[]]
    key, line, position = "", 1, 0
    for match in _TOKEN.finditer(text):
        word, line, position = match[0], line + text.count("\n", position, match.start()), match.start()
        if word[0] == "#":
            continue
        if word == '"':
            raise fault("a quotation mark is never closed")
        if not key and word == "]" and len(opened) > 1:
            opened.pop()
        elif not key and re.fullmatch(r"[^\W\d].*", word):
            key = word
        elif not key or word == "]":
            raise fault(f"'{key}' has no value" if key else f"found {word:.60} where a key should be")
        else:
            value: Any = [] if word == "[" else number_or_text(word)
            if word[0] == '"':
                value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), word[1:-1])
            opened[-1].append(_Entry(key, value, line))
            opened, key = [*opened, value] if word == "[" else opened, ""
    if key or len(opened) > 1:
        raise fault("it ends before its last bracket is closed")
    return opened[0]


def _attributes(source: Source, entry: _Entry) -> dict[str, Any]:
    for inner in entry.value:
        if isinstance(inner.value, list):
            source.aside(f"the `{inner.key}` of the {entry.key}s is not used")
    plain = [inner for inner in entry.value if not isinstance(inner.value, list)]
    attributes = {inner.key: inner.value for inner in plain}
    if len(attributes) < len(plain):
        source.note(f"where a {entry.key} has a key twice, the last value is read")
    return attributes


def read_gml(source: Source, text: str) -> Graph:
    if re.search(r'Creator "?Gephi', text[:200]):  # it puts each key on a line, and ids with blanks in no quotes
        text = re.sub(r'(?m)^( *(?:id|source|target)) ([^"\[\]\n]+)$', r'\1 "\2"', text)
    graphs = [entry for entry in _entries(source, text) if entry.key == "graph" and isinstance(entry.value, list)]
    if not graphs:
        raise InputError(source.path, "this is not sound GML: it has no `graph [`", "export it again")
    if len(graphs) > 1:
        source.note(f"only the first graph is read; another starts on line {graphs[1].line}")
    entries: list[_Entry] = graphs[0].value
    graph = Graph(directed=any(entry.key == "directed" and str(entry.value) == "1" for entry in entries))
    position: dict[str, int] = {}
    for entry in (entry for entry in entries if entry.key == "node" and isinstance(entry.value, list)):
        attributes = _attributes(source, entry)
        own = str(attributes.pop("id", ""))
        if not own or own in position:
            cause = f"the node id {own} is repeated" if own else "the node has no id"
            raise InputError(source.at(entry.line), cause, "give each node its own")
        position[own] = len(graph.labels)
        graph.labels.append(str(attributes.pop("label", "")).strip() or own)
        graph.attributes.append(attributes)
    for entry in (entry for entry in entries if entry.key == "edge" and isinstance(entry.value, list)):
        attributes = _attributes(source, entry)
        ends = [str(attributes.pop(end, "")) for end in ("source", "target")]
        for end in (end for end in ends if end not in position):
            cause = f"the link's end {end} is the id of no node" if end else "the link lacks its source or target"
            raise InputError(source.at(entry.line), cause, "mend the link, or add the node")
        directed = str(attributes.pop("directed", int(graph.directed))) == "1"
        graph.links.append(Link(position[ends[0]], position[ends[1]], directed, attributes, entry.line))
    return graph
