"""The shapes of the nodes, from GeoJSON. They serve maps only, and change no number."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from metasim.errors import InputError, Place, listing, suggest
from metasim.networks.labels import near_misses, without_zeros
from metasim.readers.datasets import Dataset, find_dataset
from metasim.readers.files import Source
from metasim.readers.headers import folded, names_role
from metasim.readers.rows import cell_text

Polygon = list[list[list[float]]]  # rings of [longitude, latitude], the outer one first


@dataclass(frozen=True, eq=False)
class Boundaries:
    shapes: dict[str, list[Polygon]] = field(default_factory=dict)  # by label
    names: dict[str, str] = field(default_factory=dict)
    credit: str = ""


def read_boundaries(source: Source, labels: Sequence[str], *, ignore_zeros: bool = False) -> Boundaries:
    """Several features with one label are parts of one shape."""
    for role in sorted(source.columns.keys() - {"id", "name"}):
        raise InputError(source.path, f"unknown key '{role}' under `columns`", suggest(role, ["id", "name"]))
    if source.format.where:
        raise InputError(source.path, "`where` does not apply to shapes", "remove it; those of no node are left out")
    properties, geometries = _features(source)
    spell = without_zeros if ignore_zeros else str
    known = {spell(label): label for label in labels}
    ids = _ids(source, {key: list(map(spell, values)) for key, values in properties.items()}, known)
    called = next((values for key, values in properties.items() if folded(key) in ("name", "nombre")), None)
    called = _property(source, properties, "name") if "name" in source.columns else called
    found = Boundaries(credit=source.credit)
    for number, (own, geometry) in enumerate(zip(ids, geometries, strict=True)):
        if own in known and (polygons := _polygons(source, geometry, own)):
            found.shapes.setdefault(known[own], []).extend(polygons)
            found.names.update({known[own]: called[number]} if called and called[number] else {})
    if not found.shapes:
        raise InputError(source.path, "it holds no polygon of any node", "for points, give `latitude` and `longitude`")
    extra = list(dict.fromkeys(own for own in ids if own not in known))
    if bare := [label for label in labels if label not in found.shapes]:
        source.note(f"{len(bare):,} node(s) have no shape: {listing(bare, 6)}{near_misses(bare, extra)}")
    if extra:
        source.note(f"{len(extra):,} shape(s) are of no node, and are left out: {listing(map(repr, extra), 6)}")
    return found


def _features(source: Source) -> tuple[dict[str, list[str]], list[Any]]:
    """Each property's values as text, and the geometries."""
    if source.suffix in (".shp", ".gpkg", ".kml", ".kmz", ".topojson"):
        raise InputError(source.path, "shapes are read from GeoJSON only", "export it as GeoJSON, in EPSG:4326")
    with source.text(long_lines=True) as file:
        try:
            features = json.load(file)["features"]
            records = [({"id": f["id"]} if "id" in f else {}) | dict(f.get("properties") or {}) for f in features]
            geometries = [feature["geometry"] for feature in features]
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            cause = f"this is not a GeoJSON collection of features ({error!r:.100})"
            raise InputError(source.path, cause, "export it again as a FeatureCollection") from None
    keys = dict.fromkeys(key for record in records for key in record)
    return {key: [str(cell_text(record.get(key))) for record in records] for key in keys}, geometries


def _property(source: Source, properties: dict[str, list[str]], role: str) -> list[str] | None:
    """The one that `columns` names. Several are joined."""
    wanted = np.atleast_1d(source.columns[role] or []).tolist()
    for key in (key for key in wanted if key not in properties):
        raise InputError(source.path, f"the shapes have no property '{key}'", suggest(key, properties))
    return list(map("".join, zip(*(properties[key] for key in wanted), strict=True))) or None


def _ids(source: Source, properties: dict[str, list[str]], known: dict[str, str]) -> list[str]:
    """The property that the user names, or else the one that holds the most labels."""
    if source.columns.get("id"):
        properties = {str(source.columns["id"]): _property(source, properties, "id") or []}
    matches = {key: len(known.keys() & values) for key, values in properties.items()}
    fix = "name the property that holds the labels, as in `boundaries: {file: FILE, columns: {id: PROPERTY}}`"
    if not any(matches.values()):
        hint = near_misses(known, (value for values in properties.values() for value in values))
        cause = f"no label, such as '{next(iter(known))}', is in the properties {listing(properties)}{hint}"
        raise InputError(source.path, cause, "write the labels alike in both files" if hint else fix)
    best = [key for key in properties if matches[key] == max(matches.values())]
    best = [key for key in best if names_role(key, "id")] or best
    if any(properties[key] != properties[best[0]] for key in best):
        raise InputError(source.path, f"the labels could be in any of the properties {listing(best)}", fix)
    if not source.columns.get("id"):
        sure = names_role(best[0], "id") or names_role(best[0], "name")
        (source.aside if sure else source.note)(f"the shapes are joined to the nodes by the property {best[0]}")
    return properties[best[0]]


def _rings(geometry: Any) -> Iterator[Any]:
    kind = geometry and geometry["type"]
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _rings(part)
    elif kind in ("Polygon", "MultiPolygon"):
        yield from [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]


def _polygons(source: Source, geometry: Any, label: str) -> list[Polygon]:
    try:
        polygons = [
            [np.array(ring, float)[:, :2].reshape(len(ring), 2) for ring in rings] for rings in _rings(geometry)
        ]
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(source.path, f"the shape of '{label}' is no sound polygon", "export it again") from None
    if not all((np.abs(ring) <= [360, 90]).all() for rings in polygons for ring in rings):
        cause = f"the shape of '{label}' is not in degrees of longitude and latitude"
        raise InputError(source.path, cause, "export it in WGS 84 (EPSG:4326)")
    return [[ring.tolist() for ring in rings] for rings in polygons if rings]


def boundaries_of(dataset: Dataset, labels: Sequence[str]) -> Boundaries:
    """A data set's own shapes, or none if they are not to be had. They are downloaded only if the data set was."""
    entry = dataset.shapes
    owner = find_dataset(entry.get("dataset", dataset.name), dataset.name)
    if owner.local_folder([entry["file"]]) is None and not dataset.was_downloaded():
        return Boundaries()
    try:
        path = owner.file(entry["file"], Place())
    except InputError:
        return Boundaries()
    keys = [str(number + 1) for number in range(len(labels))] if entry.get("in_order") else list(labels)
    found = read_boundaries(Source(path, columns={"id": entry["id"]}), keys)
    label = dict(zip(keys, labels, strict=True))
    shapes = {label[key]: shape for key, shape in found.shapes.items()}
    names = {label[key]: name for key, name in found.names.items()}
    return replace(found, shapes=shapes, names=names, credit=entry.get("credit", ""))
