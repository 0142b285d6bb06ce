"""GraphML (Brandes et al., "GraphML Primer"), and the labels that yEd keeps in its graphics."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from metasim.errors import InputError
from metasim.networks.formats.graph import Graph, Link, number_or_text
from metasim.readers.files import Source

_NUMBERS = ("int", "integer", "long", "float", "double")


@dataclass(frozen=True)
class _Key:
    name: str
    domain: str
    numeric: bool
    default: str | None

    def read(self, text: str | None) -> Any:
        text = (text or "").strip()
        return number_or_text(text.lstrip("0") or "0" if text.isdecimal() else text) if self.numeric else text


def _fault(source: Source, cause: object) -> InputError:
    return InputError(source.path, f"this is not sound GraphML: {cause}", "export it again, or as an edge list")


def _key(element: Element) -> _Key:
    name = element.get("attr.name") or element.get("yfiles.type") or element.get("id", "")
    default = element.find("{*}default")
    numeric = element.get("attr.type") in _NUMBERS
    return _Key(name, element.get("for", "all"), numeric, None if default is None else default.text)


def _attributes(source: Source, element: Element, kind: str, keys: dict[str, _Key]) -> dict[str, Any]:
    own = (key for key in keys.values() if key.domain in (kind, "all") and (key.default or "").strip())
    found = {key.name: key.read(key.default) for key in own}
    for data in element.iterfind("{*}data"):
        if (key := keys.get(data.get("key", ""))) is None:
            raise _fault(source, f"the key '{data.get('key')}' is not declared")
        if not len(data):
            found[key.name] = key.read(data.text)
            continue
        source.aside(f"the `{key.name}` of the {kind}s is not used, but for its label and position")
        if (label := data.find(f".//{{*}}{kind.title()}Label")) is not None:
            found["label"] = (label.text or "").strip()
        if (box := data.find(".//{*}Geometry")) is not None:
            found |= {axis: number_or_text(box.get(axis, "")) for axis in "xy"}
    return found


def _within(graph: Element, directed: bool) -> Iterator[tuple[Element, bool]]:
    """A graph and those nested in its nodes, each with whether its links are directed."""
    directed = graph.get("edgedefault", "directed" if directed else "") == "directed"
    yield graph, directed
    for inner in graph.iterfind("{*}node/{*}graph"):
        yield from _within(inner, directed)


def read_graphml(source: Source, text: str) -> Graph:
    if "<!ENTITY" in text:
        raise _fault(source, "XML entities are not expanded")
    try:
        root = ElementTree.fromstring(text.lstrip())
        graphs = root.findall("{*}graph") if root.tag.endswith("graphml") else []
        nested = list(_within(graphs[0], False)) if graphs else []
    except (ElementTree.ParseError, RecursionError) as error:
        raise _fault(source, error) from None
    if not graphs:
        raise _fault(source, "it has no <graphml> with a <graph>")
    if len(graphs) > 1:
        source.note(f"only the first of its {len(graphs)} graphs is read")
    if len(nested) > 1:
        source.note("nested graphs are read as one, and the nodes that hold them stay nodes")
    if graphs[0].find(".//{*}hyperedge") is not None:
        raise InputError(source.path, "hyperedges are not read", "write a link for each pair")
    keys = {element.get("id", ""): _key(element) for element in root.iterfind("{*}key")}
    graph, position = Graph(directed=nested[0][1]), dict[str, int]()

    def add(label: str, element: Element) -> None:
        if not label or label in position:
            raise _fault(source, f"the node id '{label}' is repeated" if label else "a node or a link's end has no id")
        position[label] = len(graph.labels)
        graph.labels.append(label)
        graph.attributes.append(_attributes(source, element, "node", keys))

    for node in (node for own, _ in nested for node in own.iterfind("{*}node")):
        add(node.get("id", ""), node)
    for own, by_default in nested:
        # Gephi calls a mixed graph directed, and gives a `type` to the links that are.
        by_default &= own.find("{*}edge[@type='directed']") is None
        for edge in own.iterfind("{*}edge"):
            ends = edge.get("source", ""), edge.get("target", "")
            for end in (end for end in ends if end not in position):
                source.note("some links' ends are not declared as nodes, and are added")
                add(end, Element("node"))
            directed = (edge.get("directed") or edge.get("type") or str(by_default)).lower() in (
                "true",
                "1",
                "directed",
            )
            attributes = _attributes(source, edge, "edge", keys)
            graph.links.append(Link(position[ends[0]], position[ends[1]], directed, attributes))
    return graph
