"""An experiment from its file or dict, with the command line's changes applied."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from metasim.config.experiment import Experiment, Quick
from metasim.config.fields import as_date, spelled, validated
from metasim.config.loader import parse_yaml, read_yaml
from metasim.errors import InputError, Keys, Place

# A parameter may have one of these names, and is then meant unless the file has the key or the value fits no parameter.
_SHARED_NAMES = ("start_date", "end_date", "strata", "scenarios")

Source = str | os.PathLike[str] | Mapping[str, Any]


def read_experiment(source: Source, settings: Sequence[str] = (), *, quick: bool = False) -> tuple[Experiment, Place]:
    """`settings` are the KEY=VALUE of `--set`. They apply after the file's own `quick.set`."""
    data, place = (source, Place()) if isinstance(source, Mapping) else read_yaml(Path(source))
    if not isinstance(data, Mapping):
        raise InputError(place, "this is not an experiment", "`metasim init` writes one to start from")
    if quick:
        for key, value in validated(Quick, data.get("quick") or {}, place / "quick").set.items():
            data = _assign(data, _keys_of(key, data, value)[0], value, place / "quick" / "set")
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}", "expected KEY=VALUE", "write it as in --set mu=0.2")
        is_yaml = text.strip().startswith(("[", "{", '"', "'")) or text.strip() in ("null", "")
        value = parse_yaml(text, f"--set {key}")[0] if is_yaml else text.strip()
        for keys in _keys_of(key.strip(), data, value):
            place = replace(place, overridden=place.overridden | {keys})
            data = _assign(data, keys, value, replace(place, keys=keys))
    return validated(Experiment, data, place), place


def _keys_of(key: str, data: Mapping[str, Any], given: Any) -> list[Keys]:
    """A dotted path means itself. A bare name means that axis or parameter, wherever the file sets it."""
    is_parameter = key in _SHARED_NAMES and key not in data and isinstance(given, str) and not as_date(given)
    if "." in key or (key in Experiment.model_fields and not is_parameter):
        return [tuple(key.split("."))]
    runs = data.get("runs")
    scopes: list[tuple[Keys, Any]] = [((), data)]
    scopes += [(("runs", name), run) for name, run in runs.items()] if isinstance(runs, Mapping) else []
    found: list[Keys] = []
    for prefix, scope in scopes:
        for section in ("sweep", "parameters"):
            names = scope.get(section) if isinstance(scope, Mapping) else None
            for name, value in names.items() if isinstance(names, Mapping) else ():
                if spelled(name) == spelled(key) and value is not None:
                    found.append((*prefix, section, name))
    if not any(len(keys) == 2 for keys in found):
        found.insert(0, ("parameters", key))
    return found


def _assign(data: Any, keys: Keys, value: Any, place: Place) -> Any:
    """A copy of `data` with `value` at `keys`. Copying keeps the change out of YAML aliases."""
    key, rest = keys[0], keys[1:]
    if isinstance(data, list) and str(key).isdigit() and int(key) < len(data):
        items = list(data)
        items[int(key)] = _assign(items[int(key)], rest, value, place) if rest else value
        return items
    if data is not None and not isinstance(data, Mapping):
        raise InputError(place, f"{data!r:.60} has no key '{key}'", "set the whole value instead")
    section = dict(data or {})
    key = next((own for own in section if spelled(own) == spelled(key)), key)
    inner = section.get(key)
    if key == "network" and rest and isinstance(inner, str):
        inner = {"dataset": inner}
    section[key] = _assign(inner, rest, value, place) if rest else value
    return section
