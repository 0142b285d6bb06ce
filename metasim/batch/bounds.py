"""The range that each expression must keep, and checking it before any work."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from metasim.batch.batch import BLOCK_NUMBERS
from metasim.batch.grid import Grid
from metasim.batch.scope import Scope, axes_of
from metasim.errors import InputError
from metasim.model.expressions import Expr
from metasim.model.parameters import STATEFUL, TIMED, Parameters, Quantity

LARGEST = 1e100  # of a number with no natural bound
ROUNDING = 1e-12  # how far rounding may take a value out of its range


def sample_times(last: int, most: int = 4000) -> np.ndarray:
    """Every whole step at first, then ever fewer, up to `last`."""
    if last < most:
        return np.arange(last + 1.0)
    return np.unique(np.append(np.arange(most // 2), np.geomspace(most // 2, last, most // 2).round()))


@dataclass(frozen=True, eq=False)
class Bound:
    """A resolved expression that must lie from 0 to `largest`."""

    quantity: Quantity
    tree: Expr
    largest: float
    rule: str  # what is required, in words

    @classmethod
    def of(cls, quantity: Quantity, parameters: Parameters, share: bool) -> Bound:
        rule = "it is a probability or share, so it must lie in [0, 1]" if share else "it must be finite, and 0 or more"
        return cls(quantity, parameters.resolve(quantity), 1.0 if share else LARGEST, rule)

    def outside(self, values: np.ndarray) -> np.ndarray:
        return ~((values >= -ROUNDING) & (values <= self.largest + ROUNDING))

    def error(self, parameters: Parameters, value: float, when: str) -> InputError:
        """It names the place of the parameter most likely at fault: one that the experiment sets."""
        behind = list(parameters.reachable([self.quantity]).values())
        own = [q for q in (*behind, self.quantity) if not q.place.source.startswith("built-in")]
        own.sort(key=lambda q: q.tree.op != "number" or not self.outside(np.array(q.tree.value)))
        named = [f"{q.label} = {q.text}" if q.text else q.label for q in own if q is not self.quantity]
        formula = f" ({self.quantity.text})" if self.quantity.tree.op != "number" and self.quantity.text else ""
        cause = f"{self.quantity.label}{formula} is {value:.6g}{when}, but {self.rule}"
        return InputError((own or [self.quantity])[0].place, cause, f"change {', '.join(named[:6]) or 'it'}")


def check_bounds(
    bounds: Iterable[Bound], parameters: Parameters, scope: Scope, grid: Grid, labels: np.ndarray, steps: int,
    free: Mapping[str, float] | None = None,
) -> None:  # fmt: skip
    """At every point, node and (where it is known beforehand) time. The kernels check the rest as they go."""
    for bound in bounds:
        if {leaf.value for leaf in bound.tree.find("free")} - (free or {}).keys():
            continue
        tree, stateful = bound.tree, bool(bound.tree.kinds & STATEFUL)
        own = grid.only(axes_of([tree, *(scope.shares if stateful else ())]))
        nodes = len(labels) if "column" in tree.kinds else 1
        timed = bool(tree.kinds & TIMED) and not stateful
        times = sample_times(steps if timed else 0, int(np.clip(2e7 / (nodes * own.size), 8, 4000)))
        for block in own.blocks(BLOCK_NUMBERS // (nodes * len(times))):
            batch = own.batch(block)
            for name, value in (free or {}).items():
                batch = batch.trying(name, value) if "free" in tree.kinds else batch
            for part in np.array_split(times, math.ceil(len(times) * nodes / BLOCK_NUMBERS / 4)):
                values = scope.value(tree, batch, part[:, None, None])
                values = values.reshape(-1, *values.shape[-2:])
                for time, row, node in np.argwhere(bound.outside(values))[:1]:
                    when = batch.describe(row) + (f" in node {labels[node]}" if nodes > 1 else "")
                    when += f" when t = {part[time]:g}" if timed else ""
                    raise bound.error(parameters, values[time, row, node], when)
