"""The engine interface: evaluate a batch in memory. A bad row gets a status, and spoils no other."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from metasim.batch.batch import Batch
from metasim.errors import InputError
from metasim.measures.derived import Derived, Formulas
from metasim.measures.recorder import OK, OUT_OF_RANGE, REFUSED
from metasim.measures.variable import Arrays, Variable, hold_last


@dataclass(frozen=True, eq=False)
class Evaluation:
    values: Arrays  # each variable as [row, *further]; NaN in a bad row
    status: np.ndarray  # OK, OUT_OF_RANGE, STIFF or REFUSED
    flags: Arrays = field(default_factory=dict)  # the rows in which each of the engine's cautions applies


class Cost(NamedTuple):
    """Of one row: a rough guess that depends on the experiment alone, for cutting chunks."""

    seconds: float
    bytes: int  # beside its results
    work_space: int = 0  # bytes for any number of rows


class Engine(ABC):
    """It is picklable, and may evaluate batches in several threads at once."""

    variables: dict[str, Variable]
    coords: dict[str, np.ndarray]
    """The values along each further axis. `time` is absent if the run's length is not known beforehand."""
    attrs: dict[str, str | int | float]
    """Facts for the run's group in the result file."""
    notes: tuple[str, ...] = ()
    cautions: Mapping[str, str] = {}
    """Notes that apply only to flagged rows. They may hold `{run}`, and `{where}` for the run and its points."""
    random: str = ""
    """What differs between realizations, in words."""
    realizations: int | None = None
    """How many a sweep averages, unless it is told."""
    formulas: Formulas | None = None

    @abstractmethod
    def cost(self) -> Cost: ...

    def least_rows(self, total: int) -> int:
        """The fewest of `total` rows that use a kernel well."""
        return 1

    @abstractmethod
    def check(self) -> None:
        """Raise what can be known to go wrong at any point of the run's own sweep."""

    @abstractmethod
    def allows(self, batch: Batch) -> np.ndarray:
        """Whether each row's values are in range, as far as that is known beforehand."""

    @abstractmethod
    def _evaluate(self, batch: Batch, strict: bool) -> Evaluation:
        """Of rows that are allowed. It raises for a fault that it cannot pin on a row, and if `strict`, for any."""

    def evaluate_checked(self, batch: Batch) -> Evaluation:
        """The measured variables, for rows that are known to be allowed. A fault raises an InputError."""
        return self._evaluate(batch, strict=True)

    def evaluate(self, batch: Batch) -> Evaluation:
        """The measured variables, and the derived ones that need no other row."""
        status = np.where(self.allows(batch), OK, OUT_OF_RANGE).astype(np.int8)
        waiting, parts = [np.flatnonzero(status == OK)], []
        while waiting:
            rows = waiting.pop()
            try:
                parts += [(rows, self._evaluate(batch.take(rows), strict=False))] if len(rows) else []
            except InputError:  # look for its row by halves
                status[rows] = REFUSED
                waiting += np.array_split(rows, 2) if len(rows) > 1 else []
        flags = {key: np.zeros(len(batch), bool) for key in self.cautions}
        for rows, part in parts:
            status[rows] = part.status
            for key, flagged in part.flags.items():
                flags[key][rows] = flagged
        values = {name: self._joined(name, parts, status) for name in self.variables}
        if self.formulas:
            derived = Derived(self.formulas.of_one_row(self.variables), self.variables, self.coords)
            good, own = np.flatnonzero(status == OK), values
            part = Evaluation(derived.of_rows(batch.take(good), {name: own[name][good] for name in own}), status[good])
            values = {name: own[name] for name in own if not self.variables[name].hidden}
            for name, found in part.values.items():
                values[name] = np.full((len(batch), *found.shape[1:]), np.nan)
                values[name][good] = found
        return Evaluation(values, status, flags)

    def _joined(self, name: str, parts: list[tuple[np.ndarray, Evaluation]], status: np.ndarray) -> np.ndarray:
        further = self.variables[name].further
        longest = max((part.values[name].shape[1] for _, part in parts if further), default=1)
        values = np.full((len(status), *(len(self.coords.get(axis, range(longest))) for axis in further)), np.nan)
        for rows, part in parts:
            values[rows] = hold_last(part.values[name], 1, values.shape[1]) if further else part.values[name]
        values[status != OK] = np.nan
        return values
