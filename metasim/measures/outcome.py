"""What a measure is read from: an engine's record of some rows. Hidden stages are folded away here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from metasim.batch.batch import Batch
from metasim.batch.scope import Scope
from metasim.measures.bins import Bins
from metasim.measures.recorder import Record
from metasim.system.system import System
from metasim.system.traits import Traits


@dataclass(frozen=True, eq=False)
class Outcome:
    record: Record
    traits: Traits
    batch: Batch
    system: System
    bins: Bins
    outbreak: float
    group: np.ndarray  # of each place
    reproduction: Callable[[Outcome], np.ndarray]  # [row, time]

    @property
    def compartments(self) -> int:
        """With the hidden stages."""
        return len(self.system.model.compartments)

    @property
    def people(self) -> float:
        return self.system.shape.people

    def shown(self, totals: np.ndarray) -> np.ndarray:
        """The last axis, from all compartments (and any flows after them) to those that the user wrote."""
        model = self.system.model
        if self.system.stochastic and not model.stages:  # whole people are never below 0
            return totals[..., : len(model.shown)]
        people = np.maximum(totals[..., : len(model.shown)], 0)
        for c, stages in model.stages.items():
            people[..., c] += np.maximum(totals[..., list(stages)], 0).sum(axis=-1)
        return people

    def taken(self, flows: np.ndarray) -> np.ndarray:
        """The last axis, from all transitions to those that the user wrote."""
        shown = [not transition.hidden for transition in self.system.model.transitions]
        return flows if all(shown) else flows[..., shown]

    def by_node(self, array: np.ndarray) -> np.ndarray:
        """[row, compartment or transition, node]"""
        return array.reshape(len(array), -1, self.system.shape.nodes)

    def by_place(self, array: np.ndarray) -> np.ndarray:
        """[row, place, compartment or transition]"""
        return self.system.nodes.by_place(self.by_node(array)).transpose(0, 2, 1)

    @property
    def after(self) -> np.ndarray:
        """[row, time]: whether the row has ended by then."""
        return np.arange(self.record.trajectory.shape[1]) > self.record.duration[:, None]

    def course(self) -> np.ndarray:
        """The totals in time, which hold after a row's end."""
        return np.where(self.after[..., None], self.record.final[:, None], self.record.trajectory)

    def held(self, array: np.ndarray) -> np.ndarray:
        """An array [row, time, ...] of the record, with its last values after a row's end."""
        for row in np.flatnonzero(self.after[:, -1]):
            last = int(self.record.duration[row])
            array[row, last + 1 :] = array[row, last]
        return array

    def by_bin(self, array: np.ndarray) -> np.ndarray:
        """[row, time, *by, compartment or transition]"""
        return np.moveaxis(self.held(array).reshape(*array.shape[:2], -1, *self.bins.shape), 2, -1)

    def per_step(self, so_far: np.ndarray) -> np.ndarray:
        """From flows as [row, time, ...]. After a row's end they hold, if people go on changing compartment."""
        record, traits, flows = self.record, self.traits, np.empty_like(so_far)
        flows[:, 0] = 0
        np.maximum(np.subtract(so_far[:, 1:], so_far[:, :-1], out=flows[:, 1:]), 0, out=flows[:, 1:])
        if self.system.setup.spec.steps is not None:
            return flows
        further = (..., *[None] * (flows.ndim - 2))  # one step more, so that the value that is held is a steady one
        last = flows[np.arange(len(flows)), record.duration.astype(int)][:, None]
        lasting = (((traits.endemic > 0) & (record.infected > 0)) | (traits.churns > 0))[:, None][further]
        return np.concatenate([np.where(self.after[further] & lasting, last, flows), last * lasting], axis=1)

    def shares(self) -> tuple[np.ndarray, np.ndarray]:
        """[row, time, compartment]: as `share` and `previous` read them."""
        now = np.clip(self.course()[..., : self.compartments] / self.people, 0, 1)
        return now, np.concatenate([now[:, :1], now[:, :-1]], axis=1)

    def positions(self) -> dict[str, np.ndarray]:
        """Each switch's, as [row, time]: its tests are made again on the recorded shares."""
        (now, before), tests = self.shares(), {switch.name: switch.tested() for switch in self.system.switches}
        found = {name: np.zeros(now.shape[:2]) for name in tests}
        for time in range(now.shape[1] if tests else 0):
            earlier = {name: own[:, max(time - 1, 0)].copy() for name, own in found.items()}
            scope = Scope(time=float(time), state=now[:, time], before=before[:, time], switches=earlier)
            for name, tree in tests.items():
                found[name][:, time] = scope.by_row(tree, self.batch)
        return found
