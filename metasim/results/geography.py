"""Where a result's nodes are, what they are called and how many live there: all that a map needs, as stored text."""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from metasim.errors import InputError

_GRID = 8000  # cells across a map. Borders are snapped to them, which simplifies a shared border alike on both sides
_MOST_CORNERS = 150_000
_MOST_UNPACKED = 1 << 28  # bytes

Rings = list[np.ndarray]  # of one node, each [corner, longitude and latitude]; holes run the other way round


def packed(data: Any) -> str:
    """JSON, compressed with zlib, in base 64."""
    text = json.dumps(data, ensure_ascii=False, separators=(",", ":"))
    return base64.b64encode(zlib.compress(text.encode(), 3)).decode()


def unpacked(text: str, what: str) -> Any:
    try:
        return json.loads(zlib.decompressobj().decompress(base64.b64decode(text), _MOST_UNPACKED))
    except (ValueError, zlib.error):
        raise InputError("the result", f"its {what} cannot be read", "restore it from a copy") from None


@dataclass(frozen=True, eq=False)
class Places:
    labels: list[str]
    names: list[str] | None = None
    population: np.ndarray | None = None
    points: np.ndarray | None = None  # [node, longitude and latitude], NaN where unknown
    shapes: list[Rings] | None = None
    groups: dict[str, list[str]] = field(default_factory=dict)  # each node's label on an axis such as `region`
    credit: str = ""

    def __deepcopy__(self, _: Any) -> Places:
        return self  # it travels in a Dataset's attributes, which xarray copies

    @property
    def can_be_mapped(self) -> bool:
        return bool(self.shapes and any(self.shapes)) or (self.points is not None and np.isfinite(self.points).any())

    @cached_property
    def centres(self) -> np.ndarray:
        """The points; for a node with none, the middle of its longest ring."""
        centres = np.full((len(self.labels), 2), np.nan) if self.points is None else self.points.copy()
        for node, rings in enumerate(self.shapes or ()):
            if rings and np.isnan(centres[node]).any():
                ring = max(rings, key=len)
                centres[node] = (ring.min(axis=0) + ring.max(axis=0)) / 2
        return centres

    @cached_property
    def words(self) -> dict[str, str]:
        """What to call each node: its name, with its label where several have that name."""
        if not self.names:
            return {}
        names, counts = np.unique(self.names, return_counts=True)
        shared = set(names[counts > 1].tolist())
        pairs = zip(self.labels, self.names, strict=True)
        return {label: f"{name} ({label})" if name in shared else name for label, name in pairs if name}

    def positions(self, axis: str, labels: Iterable[str]) -> np.ndarray:
        """For each node, its position among an axis's labels, or -1."""
        position = {label: index for index, label in enumerate(labels)}
        return np.array([position.get(own, -1) for own in self.groups.get(axis, self.labels)], int)

    def residents(self, axis: str, labels: np.ndarray) -> np.ndarray:
        assert self.population is not None
        at = self.positions(axis, labels)
        return np.bincount(at[at >= 0], self.population[at >= 0], len(labels))

    def as_data(self) -> dict[str, Any]:
        data: dict[str, Any] = {"labels": self.labels, "names": self.names, "groups": self.groups}
        data["credit"] = self.credit
        if self.population is not None:
            data["population"] = self.population.tolist()
        if self.points is not None:
            data["points"] = np.where(np.isnan(self.points), np.array(None), self.points.round(6)).tolist()
        if self.shapes and any(self.shapes):
            data["shapes"] = _snapped(self.shapes)
        return {key: value for key, value in data.items() if value}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Places:
        arrays = {key: np.array(data[key], float) for key in ("population", "points") if key in data}
        shapes = None
        if grid := data.get("shapes"):
            shapes = [
                [np.reshape(ring, (-1, 2)).cumsum(axis=0) * grid["cell"] + grid["origin"] for ring in rings]
                for rings in grid["steps"]
            ]
        groups, credit = data.get("groups", {}), data.get("credit", "")
        return cls(data["labels"], data.get("names"), shapes=shapes, groups=groups, credit=credit, **arrays)


def _snapped(shapes: list[Rings]) -> dict[str, Any]:
    """Each ring as steps in whole cells, on the finest grid that leaves few enough corners."""
    corners = np.concatenate([ring for rings in shapes for ring in rings])
    origin, cell = corners.min(axis=0), float(np.ptp(corners, axis=0).max() or 1) / _GRID
    for _ in range(5):
        moved = np.diff(np.rint((corners - origin) / cell), axis=0).any(axis=1)
        if moved.sum() > _MOST_CORNERS:
            cell *= 1.5

    def steps(ring: np.ndarray) -> list[int]:
        moves = np.diff(np.rint((ring - origin) / cell).astype(int), axis=0, prepend=0)
        return moves[moves.any(axis=1) | (np.arange(len(moves)) == 0)].ravel().tolist()

    def visible(rings: Rings) -> Rings:
        """Islets of a cell or two go, unless the node has nothing else."""
        return [ring for ring in rings if np.ptp(ring, axis=0).max() > 2 * cell] or rings[:1]

    return {"origin": origin.tolist(), "cell": cell, "steps": [list(map(steps, visible(rings))) for rings in shapes]}


def places_of(attributes: Mapping[Any, Any]) -> dict[str, Places]:
    """From a result's root attributes, by the network's hash. Format 1 has none."""
    stored = unpacked(attributes["geography"], "geography") if "geography" in attributes else {}
    return {digest: Places.from_data(data) for digest, data in stored.items()}
