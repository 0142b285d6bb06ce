"""The `markov`, `montecarlo` and `ode` engines: what they measure."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from metasim.analyses.analysis import Arrays, Variable, flagged
from metasim.analyses.sweep import SampledJob
from metasim.batch.batch import Points
from metasim.batch.setup import Setup
from metasim.engines.deterministic.solver import Deterministic
from metasim.engines.montecarlo.engine import monte_carlo
from metasim.engines.simulator import Simulator
from metasim.errors import InputError, Place
from metasim.mixing.rules import CHURNS, ENDEMIC, Jobs, Record
from metasim.model.expressions import Expr
from metasim.model.parameters import compartment_arguments
from metasim.system.system import System

REALIZATIONS = 10
OUTBREAK = 0.05
_Z_95 = 1.959964

# Each measure, and what the kernels must keep for it.
MEASURES: dict[str, tuple[Variable, str]] = {
    "final": (Variable("share at the end", ("compartment",)), "final"),
    "peak": (Variable("largest share", ("compartment",)), "peak"),
    "peak_time": (Variable("time of the largest share", ("compartment",)), "peak"),
    "trajectory": (Variable("share", ("time", "compartment")), "trajectory"),
    "flow": (Variable("share that took the transition", ("transition",)), "flow"),
    "flow_trajectory": (Variable("share that took the transition, per step", ("time", "transition")), "trajectory"),
    "flow_by_degree": (Variable("share that took the transition, by degree", ("degree", "transition")), "flow_by_node"),
    "degree_share": (Variable("share of people with the degree", ("degree",)), ""),
    "final_by_node": (Variable("share of the node's people at the end", ("node", "compartment")), "by_node"),
    "persistence": (Variable("share of runs still infected at the end"), ""),
    "invaded": (Variable("share of patches with an outbreak"), "flow_by_node"),
    "arrival_time": (Variable("time of the first case", ("node",)), "arrival"),
    "arrived": (Variable("share of runs in which a case arrived", ("node",)), "arrival"),
    "arrival_time_by_group": (Variable("time of the first case", ("group",)), "arrival"),
}
_COMPANIONS = {"peak": "peak_time", "peak_time": "peak", "flow_by_degree": "degree_share", "arrival_time": "arrived"}
# How several labels of a measure make one, where that is not by adding. A sum's peak is the kernel's to find.
NOT_ADDITIVE: dict[str, Any] = {"peak": None, "peak_time": None, "arrived": np.maximum}
NOT_ADDITIVE |= {"arrival_time": np.fmin, "arrival_time_by_group": np.fmin}
CAUTIONS = {
    "underflow": "the cases fell below what a number can hold {where} and then came back, so later waves "
    "come too early (underflow); real cases would have died out, so add imports or use `montecarlo`",
}


class Sum(NamedTuple):
    """Several labels of one measure, as a derived variable names them."""

    measure: str
    call: Expr
    place: Place


def _positions(own: Sum, labels: Iterable[str]) -> list[int]:
    known = list(labels)
    return [known.index(label) for label in compartment_arguments(own.call, known, own.place)]


class Dynamics(SampledJob):
    def __init__(self, setup: Setup, measures: Sequence[str], sums: Mapping[str, Sum]) -> None:
        assert setup.model is not None
        self.peaked = [name for name, own in sums.items() if own.measure in ("peak", "peak_time")]
        members = [_positions(sums[name], setup.model.compartments) for name in self.peaked]
        spec = setup.spec
        names = [*(measures or ["final"]), *(["arrival_time_by_group"] if spec.group_by else [])]
        names = list(dict.fromkeys([*names, *(_COMPANIONS[name] for name in names if name in _COMPANIONS)]))
        wanted = {MEASURES[name][1] for name in names} - {""} | ({"flow"} if "flow_by_degree" in names else set())
        self.simulator: Simulator
        if spec.engine == "montecarlo":
            self.simulator = monte_carlo(setup, wanted, members)
        else:
            self.simulator = Deterministic(System(setup, continuous=spec.engine == "ode"), wanted, members)
        system = self.system = self.simulator.system
        system.check()
        self.measured = {name: MEASURES[name][0] for name in names}
        self.measured["settled"] = Variable("1 if the point reached a steady state", dtype="int8")
        self.outbreak = OUTBREAK if spec.outbreak is None else spec.outbreak
        if spec.outbreak is not None and "invaded" not in names:
            raise InputError(setup.at("outbreak"), "`outbreak` serves the measure `invaded` only", "measure it")

        degrees, self.degree_class = np.unique(system.nodes.degree, return_inverse=True)
        axes = {
            "compartment": np.array(system.model.compartments, dtype=object),
            "transition": np.array([t.name for t in system.model.transitions], dtype=object),
            "node": system.nodes.labels,
            "degree": degrees,
        }
        if spec.steps is not None:
            axes["time"] = np.arange(spec.steps + 1 if "trajectory" in wanted else 0)
        if "arrival_time_by_group" in names:
            if not spec.group_by:
                raise InputError(setup.place, "`arrival_time_by_group` needs groups", "add `group_by: COLUMN`")
            groups = system.wiring.groups(spec.group_by, setup.at("group_by"))
            axes["group"], self.group = np.unique(groups, return_inverse=True)
        self.coords = {
            axis: values for axis, values in axes.items() if any(axis in v.further for v in self.measured.values())
        }
        self.sums: dict[str, tuple[str, int, list[int]]] = {}  # the measure, its axis of labels, and their positions
        for name, own in sums.items():
            further = list(MEASURES[own.measure][0].further)
            for axis in [axis for axis in further if axis in axes and axes[axis].dtype == object][-1:]:
                self.sums[name] = own.measure, 1 + further.index(axis), _positions(own, axes[axis])
                self.measured[name] = Variable(name, tuple(other for other in further if other != axis), hidden=True)

        realizations = spec.realizations or (REALIZATIONS if system.stochastic else None)
        simulator = self.simulator
        kept = 8 * len(system.nodes.people) * simulator.header * bool(wanted & {"flow_by_node", "arrival"})
        least = simulator.least_jobs(setup.grid.size * (realizations or 1))
        self.arrange(setup, realizations, simulator.seconds_a_job(), simulator.bytes_a_job() + kept, least)
        if "persistence" in names and self.averaged:
            self.variables["persistence_low"] = Variable("lower end of the 95 % interval of persistence")
            self.variables["persistence_high"] = Variable("upper end of the 95 % interval of persistence")
        self.attrs = {"infected": ",".join(system.model.compartments[c] for c in system.model.infected)}
        self.attrs |= {"max_steps": system.limit} if spec.steps is None else {"steps": spec.steps}
        self.attrs |= {"people": simulator.people} | ({"outbreak": self.outbreak} if "invaded" in names else {})
        self.notes, self.cautions = system.notes, CAUTIONS
        if realizations is None and (system.starts.drawn or system.wiring.drawn):
            self.notes += ("this is one random draw of the start, flows or closures; `realizations:` averages many",)

    def sample(self, points: Points, realizations: np.ndarray) -> Arrays:
        jobs, record = self.simulator.run(points, realizations)
        return {name: self._measure(name, jobs, record) for name in self.measured} | flagged(
            {"underflow": record.underflow > 0}
        )

    def _measure(self, name: str, jobs: Jobs, record: Record) -> np.ndarray:
        system, people = self.system, self.simulator.people
        count, residents = len(system.model.compartments), system.nodes.people
        jobs_by_kind = (len(record.final), -1, len(residents))
        if name in self.peaked:
            column = count + self.peaked.index(name)
            return record.peak[:, column] / people if self.sums[name][0] == "peak" else record.peak_time[:, column]
        if name in self.sums:
            measure, axis, chosen = self.sums[name]
            return NOT_ADDITIVE.get(measure, np.add).reduce(
                self._measure(measure, jobs, record).take(chosen, axis), axis
            )
        match name:
            case "final":
                return np.maximum(record.final[:, :count], 0) / people
            case "flow":
                return record.final[:, count:] / people
            case "peak":
                return record.peak[:, :count] / people
            case "peak_time":
                return record.peak_time[:, :count]
            case "settled":
                return record.settled
            case "trajectory" | "flow_trajectory":
                return self._in_time(name, jobs, record) / people
            case "degree_share":
                return np.tile(np.bincount(self.degree_class, residents) / people, (len(record.final), 1))
            case "flow_by_degree":
                member = sparse.csr_array((np.ones(len(residents)), (self.degree_class, np.arange(len(residents)))))
                flows = member @ record.flow_by_node.reshape(-1, len(residents)).T
                return flows.reshape(len(flows), len(record.final), -1).transpose(1, 0, 2) / people
            case "final_by_node":
                state = np.maximum(record.by_node.reshape(jobs_by_kind).transpose(0, 2, 1), 0)
                state[..., 0] += state.sum(axis=2) == 0  # an empty patch counts as all in the first compartment
                return state / state.sum(axis=2, keepdims=True)
            case "persistence":
                return (record.infected >= (1 if system.stochastic else max(0.5, 2e-7 * people))).astype(float)
            case "invaded":
                infections = [system.model.transitions.index(t) for t in system.model.infections]
                caught = record.flow_by_node.reshape(jobs_by_kind)[:, infections].sum(axis=1)
                return (caught >= np.maximum(self.outbreak * residents, 0.5))[:, residents > 0].mean(axis=1)
            case "arrived":
                return (record.arrival >= 0).astype(float)
        arrival = np.where(record.arrival >= 0, record.arrival, np.nan)
        if name == "arrival_time":
            return arrival
        order = np.argsort(self.group, kind="stable")
        return np.fmin.reduceat(arrival[:, order], np.flatnonzero(np.diff(self.group[order], prepend=-1)), axis=1)

    def _in_time(self, name: str, jobs: Jobs, record: Record) -> np.ndarray:
        """After a job's end, its state holds. So do its flows per step, if it is endemic."""
        count, steps = len(self.system.model.compartments), record.trajectory.shape[1]
        after = (np.arange(steps) > record.duration[:, None])[..., None]
        course = np.where(after, record.final[:, None], record.trajectory)
        if name == "trajectory":
            return np.maximum(course[..., :count], 0)
        flows = np.maximum(np.diff(course[..., count:], axis=1, prepend=0), 0)
        if self.simulator.steps is None:  # one step more, so that the value that is held is a steady one
            last = flows[np.arange(len(flows)), record.duration.astype(int)][:, None]
            lasting = (((jobs.traits[:, ENDEMIC] > 0) & (record.infected > 0)) | (jobs.traits[:, CHURNS] > 0))[
                :, None, None
            ]
            flows = np.concatenate([np.where(after & lasting, last, flows), last * lasting], axis=1)
        return flows

    def combine(self, points: range, parts: Iterable[Arrays]) -> Arrays:
        result = super().combine(points, parts)
        if "persistence_low" in self.variables:  # Wilson's interval
            share, width = result["persistence"], _Z_95**2 / result["persistence_count"]
            half = np.sqrt(share * (1 - share) * width + width**2 / 4)
            for name, end in (("persistence_low", -half), ("persistence_high", half)):
                result[name] = np.clip((share + width / 2 + end) / (1 + width), 0, 1)
        return result
