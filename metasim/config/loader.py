"""YAML to plain data. Every scalar stays text, so `01001` and `NO` survive; the schema makes numbers."""

from __future__ import annotations

import codecs
from pathlib import Path
from typing import Any

import yaml

from metasim import limits
from metasim.errors import InputError, Keys, Place

_NULLS = ("", "~", "null", "Null", "NULL")


def read_yaml(path: Path, named_at: Place | None = None) -> tuple[Any, Place]:
    """The file's data, and a place that knows the line of each key."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.YAML_BYTES + 1)
    except OSError as error:
        cause = f"cannot read '{path}': {(error.strerror or 'unreadable').lower()}"
        raise InputError(named_at or path, cause, "check the path") from None
    if raw.startswith(b"\x89HDF"):
        fix = f"name the YAML file; `metasim show {path}` prints a result's findings"
        raise InputError(path, "this is a result file (HDF5), not an experiment", fix)
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        _check_size(len(raw), str(path))
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}", "this is not UTF-8 text", "save the file as UTF-8") from None
    _check_size(len(raw), str(path))
    data, lines = parse_yaml(text, str(path))
    return data, Place(str(path), folder=path.parent, lines=lines)


def _check_size(size: int, source: str) -> None:
    if size > limits.YAML_BYTES:
        cause = f"the YAML is larger than the limit of {limits.YAML_BYTES:,} bytes"
        raise InputError(source, cause, "keep data in files of its own, and give long axes as start, stop, num")


def parse_yaml(text: str, source: str) -> tuple[Any, dict[Keys, int]]:
    """The data in `text`, and the line of each key."""
    _check_size(len(text), source)
    try:
        _check_shape(text, source)
        node = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        where = f"{source}, line {mark.line + 1}" if mark else source
        cause = "not valid YAML: " + ", ".join(filter(None, (error.context, error.problem)))
        fix = "indent with spaces, close every bracket, and quote a value that holds ':', ',' or '#'"
        raise InputError(where, cause, fix) from None
    except yaml.YAMLError as error:
        raise InputError(source, f"not valid YAML: {error}", "save the file as plain UTF-8 text") from None
    lines: dict[Keys, int] = {}
    return (None if node is None else _convert(node, (), source, lines)), lines


def _check_shape(text: str, source: str) -> None:
    """Count depth and expanded size on the stream of events, before anything is built."""
    anchors: dict[str, tuple[int, int]] = {}  # values, height
    opened: list[list[Any]] = []  # anchor, values before it, height
    total = 0
    for event in yaml.parse(text, Loader=yaml.BaseLoader):
        where, height = f"{source}, line {event.start_mark.line + 1 if event.start_mark else 1}", 0
        if (tag := getattr(event, "tag", None)) not in (None, "tag:yaml.org,2002:str"):
            raise InputError(where, f"YAML tags such as '{tag}' are not read", "remove the tag")
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append([event.anchor, total, 0])
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, inner = opened.pop()
            height = inner + 1
            anchors[anchor] = (total - before, height)
        elif isinstance(event, yaml.AliasEvent):
            if any(event.anchor == entry[0] for entry in opened):
                raise InputError(where, f"the alias *{event.anchor} contains itself", "remove the alias")
            values, height = anchors.get(str(event.anchor), (1, 0))
            total += values
        elif isinstance(event, yaml.ScalarEvent):
            total += 1
        if opened:
            opened[-1][2] = max(opened[-1][2], height)
        if len(opened) + height > limits.YAML_DEPTH:
            raise InputError(where, f"nested deeper than the limit of {limits.YAML_DEPTH} levels", "flatten it")
        if total > limits.YAML_VALUES:
            cause = f"with its aliases expanded, the YAML passes the limit of {limits.YAML_VALUES:,} values"
            raise InputError(where, cause, "use fewer aliases, and give long axes as start, stop, num")


def _convert(node: yaml.Node, keys: Keys, source: str, lines: dict[Keys, int]) -> Any:
    lines.setdefault(keys, node.start_mark.line + 1)
    if isinstance(node, yaml.ScalarNode):
        return None if node.style is None and node.value in _NULLS else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_convert(item, (*keys, index), source, lines) for index, item in enumerate(node.value)]
    merged: dict[str, Any] = {}
    seen: dict[str, int] = {}
    for key, value in node.value:
        line = key.start_mark.line + 1
        where = f"{source}, line {line}"
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(where, "a key must be a plain name", "write `name: value`")
        if key.value in seen:
            cause = f"the key '{key.value}' is repeated (first on line {seen[key.value]})"
            raise InputError(where, cause, "keep one of the two")
        seen[key.value] = line
        if key.value != "<<":
            lines[(*keys, key.value)] = line
            merged[key.value] = _convert(value, (*keys, key.value), source, lines)
            continue
        for part in value.value if isinstance(value, yaml.SequenceNode) else [value]:
            if not isinstance(part, yaml.MappingNode):
                raise InputError(where, "`<<` merges mappings only", "point it at an anchor of keys and values")
            for name, inherited in _convert(part, keys, source, lines).items():
                merged.setdefault(name, inherited)
    return merged
