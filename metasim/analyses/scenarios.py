"""Scenarios: one analysis for each, joined along a first axis. Their nodes may differ, and a missing one has NaN."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from metasim.analyses.analysis import FLAG, Analysis, Round
from metasim.batch.grid import Grid
from metasim.errors import InputError
from metasim.measures.variable import Arrays, Stretches, joined, prefixed, under

SCENARIO = "scenario"


def _all_labels(lists: list[np.ndarray]) -> np.ndarray:
    if all(np.array_equal(own, lists[0]) for own in lists):
        return lists[0]
    labels = np.concatenate(lists)
    return np.array(list(dict.fromkeys(labels)), object) if labels.dtype == object else np.unique(labels)


class OneScenario:
    """Its part of a stored array."""

    def __init__(self, dataset: Any, index: int) -> None:
        self.dataset, self.index, self.shape, self.dtype = dataset, index, dataset.shape[1:], dataset.dtype

    def __getitem__(self, box: Any) -> Any:
        return self.dataset[self.index, *np.index_exp[box]]

    def __setitem__(self, box: Any, values: Any) -> None:
        self.dataset[self.index, *np.index_exp[box]] = values


class Scenarios(Analysis):
    def __init__(self, labels: list[str], parts: list[Analysis]) -> None:
        self.labels, self.parts, own = labels, parts, parts[0].grid
        self.size, self.attrs = own.size, dict(parts[0].attrs)
        if len({part.attrs.get("people") for part in parts}) > 1:
            self.attrs["people"] = ",".join(str(part.attrs["people"]) for part in parts)
        axes = {SCENARIO: np.arange(float(len(labels))), **own.axes}
        self.grid = Grid(axes, own.logarithmic, {SCENARIO: np.array(labels, object)})
        self.variables = {
            name: variable if variable.sweep is None else replace(variable, sweep=(SCENARIO, *variable.sweep))
            for part in parts
            for name, variable in part.variables.items()
        }
        names = dict.fromkeys(axis for part in parts for axis in part.coords)
        self.coords = {axis: _all_labels([p.coords[axis] for p in parts if axis in p.coords]) for axis in names}
        self.notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
        self.cautions = {key: text for part in parts for key, text in part.cautions.items()}
        self.seconds, self.memory = sum(part.seconds for part in parts), max(part.memory for part in parts)
        self.saved = sum(part.saved for part in parts)
        self.needs, self.takes_derived = parts[0].needs, parts[0].takes_derived
        firsts = [part.first for part in parts]
        self.first = Round(
            self.grid.size,
            min(first.realizations for first in firsts),
            min(first.chunk_points for first in firsts),
            min(first.chunk_realizations for first in firsts),
        )

    def receive(self, state: Arrays) -> None:
        for part in self.parts:
            part.receive(state)

    def fingerprint(self) -> bytes:
        return b"".join(part.fingerprint() for part in self.parts)

    def _pieces(self, round: Round, points: range) -> Iterator[tuple[int, Round, range]]:
        """Each scenario that has some of the points, with those in its own grid."""
        for index in range(points.start // self.size, (points.stop - 1) // self.size + 1):
            start, stop = points.start - index * self.size, points.stop - index * self.size
            yield index, replace(round, points=self.size), range(max(start, 0), min(stop, self.size))

    def compute(self, round: Round, points: range, realizations: range) -> Arrays:
        found: Arrays = {}
        for index, own_round, own in self._pieces(round, points):
            try:
                arrays = self.parts[index].compute(own_round, own, realizations)
            except InputError as error:
                raise InputError(
                    error.place, f"in the scenario '{self.labels[index]}', {error.cause}", error.fix
                ) from None
            found |= prefixed(f"{index} ", arrays)
        return found

    def combine(self, round: Round, points: range, parts: Iterable[Arrays]) -> Arrays:
        """A variable with no value at every point comes for the scenario of the first point."""
        pieces, results = list(self._pieces(round, points)), []
        parts = list(parts) if len(pieces) > 1 else parts
        for index, own_round, own in pieces:
            arrays = self.parts[index].combine(own_round, own, (under(f"{index} ", part) for part in parts))
            results.append({name: self._widened(name, array, self.parts[index]) for name, array in arrays.items()})
        if len(results) == 1:
            return results[0]
        found = {}
        for name, like in {name: array for result in results for name, array in result.items()}.items():
            if name in self.variables or name.startswith(FLAG):
                none = np.nan if like.dtype.kind == "f" else 0
                blocks = [
                    result[name] if name in result else np.full((len(own), *like.shape[1:]), none, like.dtype)
                    for result, (_, _, own) in zip(results, pieces, strict=True)
                ]
                found[name] = joined(blocks, 0, 1)
        return found

    def _widened(self, name: str, array: Any, part: Analysis) -> Any:
        """With the labels of all the scenarios on each further axis."""
        if isinstance(array, Stretches):
            return replace(array, read=lambda times: self._widened(name, array.read(times), part))
        further = self.variables[name].further if name in self.variables else ()
        for at, axis in enumerate(further, array.ndim - len(further)):
            if axis in self.coords and not np.array_equal(self.coords[axis], part.coords[axis]):
                position = {label: k for k, label in enumerate(part.coords[axis].tolist())}
                padded = np.concatenate([array, np.full_like(array.take([0], at), np.nan, float)], at)
                array = padded.take([position.get(label, -1) for label in self.coords[axis].tolist()], at)
        return array

    def summarise(self, last: Round, stored: Mapping[str, Any]) -> None:
        for index, part in enumerate(self.parts):
            part.summarise(last, {name: OneScenario(stored[name], index) for name in part.variables})
