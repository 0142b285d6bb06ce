"""Values that change at whole steps only: a time series, and a switch with memory. Each is a leaf of an expression."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from metasim.model.algebra import call, where
from metasim.model.expressions import Expr, substitute


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """After its last step it holds, or starts again."""

    values: np.ndarray  # [step, node or 1]
    repeats: bool = False

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.values.shape, self.repeats)).encode() + self.values.tobytes()).hexdigest()

    def __repr__(self) -> str:
        return self.digest

    @property
    def by_node(self) -> bool:
        return self.values.shape[1] > 1

    def leaf(self) -> Expr:
        return Expr("series", value=self)

    def at(self, time: Any) -> np.ndarray:
        """The last axis of `time`, if it has any, is of length 1 and becomes the node."""
        steps, length = np.floor(np.atleast_1d(time)[..., 0]).astype(np.int64), len(self.values)
        return self.values[steps % length if self.repeats else np.minimum(steps, length - 1)]

    @cached_property
    def changes(self) -> np.ndarray:
        """The steps at which any value differs from the one before."""
        return 1 + np.flatnonzero((self.values[1:] != self.values[:-1]).any(axis=1))

    @property
    def last_change(self) -> float:
        return np.inf if self.repeats and len(self.changes) else float(self.changes.max(initial=0))

    @cached_property
    def last(self) -> Series:
        return Series(self.values[-1:])

    @cached_property
    def wait(self) -> Series:
        """The steps from each one to the next change."""
        steps = np.arange(len(self.values))
        ahead = np.append(self.changes, len(steps) if self.repeats else np.inf)
        return Series((ahead[np.searchsorted(self.changes, steps, "right")] - steps)[:, None] + 0.0, self.repeats)


@dataclass(frozen=True, eq=False, repr=False)
class Switch:
    name: str
    when: Expr
    until: Expr

    def __repr__(self) -> str:
        return f"{self.name} {self.when.key} {self.until.key}"

    def leaf(self) -> Expr:
        """It keeps what its tests read of a batch as arguments, so that those can be found."""
        inputs = {own.key: own for test in (self.when, self.until) for op in ("table", "free") for own in test.find(op)}
        return Expr("switch", tuple(inputs.values()), self)

    def tested(self) -> Expr:
        """Its position after a test, from the positions before. A switch that it reads is tested first."""
        when, until = (
            substitute(test, lambda leaf: leaf.value.tested() if leaf.op == "switch" else leaf)
            for test in (self.when, self.until)
        )
        was_on = call("min", self.leaf(), call("less", 0, Expr("time")))
        return where(was_on, call("equal", until, 0), call("unequal", when, 0))


def switches_in(trees: Iterable[Expr]) -> list[Switch]:
    """With those that they read."""
    found: dict[str, Switch] = {}
    for tree in (waiting := list(trees)):
        for leaf in tree.find("switch"):
            if leaf.key not in found:
                found[leaf.key] = leaf.value
                waiting += [leaf.value.when, leaf.value.until]
    return list(found.values())
