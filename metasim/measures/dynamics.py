"""The measures of `markov`, `montecarlo` and `ode`. Each is one function of a Record, whichever engine made it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from metasim.errors import InputError, Place
from metasim.measures.recorder import Record
from metasim.measures.variable import Arrays, Variable
from metasim.model.expressions import Expr
from metasim.model.parameters import compartment_arguments
from metasim.system.system import System
from metasim.system.traits import Traits

OUTBREAK = 0.05
CAUTIONS = {
    "underflow": "the cases fell below what a number can hold {where} and then came back, so later waves "
    "come too early (underflow); real cases would have died out, so add imports or use `montecarlo`",
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a measure is read from."""

    record: Record
    traits: Traits
    system: System
    outbreak: float
    group: np.ndarray  # of each node

    @property
    def compartments(self) -> int:
        return len(self.system.model.compartments)

    @property
    def people(self) -> float:
        return self.system.shape.people

    def by_node(self, array: np.ndarray) -> np.ndarray:
        """[row, compartment or transition, node]"""
        return array.reshape(len(array), -1, self.system.shape.nodes)

    def course(self) -> tuple[np.ndarray, np.ndarray]:
        """The totals in time, which hold after a row's end; and where that is."""
        after = (np.arange(self.record.trajectory.shape[1]) > self.record.duration[:, None])[..., None]
        return np.where(after, self.record.final[:, None], self.record.trajectory), after


@dataclass(frozen=True)
class Measure:
    variable: Variable
    read: Callable[[Outcome], np.ndarray]  # [row, *further]
    needs: tuple[str, ...]  # the optional arrays of the Record; `final` if the last state matters, `flow` the path
    companion: str | None  # a measure that comes with it
    joined: Any  # the ufunc that makes one value of several labels'; None if only the kernel can


MEASURES: dict[str, Measure] = {}


def measure(variable: Variable, *needs: str, companion: str | None = None, joined: Any = np.add) -> Callable[..., Any]:
    def register(read: Callable[[Outcome], np.ndarray]) -> Callable[[Outcome], np.ndarray]:
        MEASURES[read.__name__] = Measure(variable, read, needs, companion, joined)
        return read

    return register


@measure(Variable("share at the end", ("compartment",)), "final")
def final(outcome: Outcome) -> np.ndarray:
    """The final size, or the endemic prevalence."""
    return np.maximum(outcome.record.final[:, : outcome.compartments], 0) / outcome.people


@measure(Variable("largest share", ("compartment",)), "peak", companion="peak_time", joined=None)
def peak(outcome: Outcome) -> np.ndarray:
    return outcome.record.peak / outcome.people


@measure(Variable("time of the largest share", ("compartment",)), "peak", companion="peak", joined=None)
def peak_time(outcome: Outcome) -> np.ndarray:
    return outcome.record.peak_time


@measure(Variable("share", ("time", "compartment")), "trajectory")
def trajectory(outcome: Outcome) -> np.ndarray:
    """The prevalence, as a share."""
    return np.maximum(outcome.course()[0][..., : outcome.compartments], 0) / outcome.people


@measure(Variable("share that took the transition", ("transition",)), "flow")
def flow(outcome: Outcome) -> np.ndarray:
    """The cumulative incidence, as a share."""
    return outcome.record.final[:, outcome.compartments :] / outcome.people


@measure(Variable("share that took the transition, per step", ("time", "transition")), "trajectory")
def flow_trajectory(outcome: Outcome) -> np.ndarray:
    """The incidence, as a share. After a row's end it holds, if people go on changing compartment."""
    record, traits, (course, after) = outcome.record, outcome.traits, outcome.course()
    flows = np.maximum(np.diff(course[..., outcome.compartments :], axis=1, prepend=0), 0)
    if outcome.system.setup.spec.steps is None:  # one step more, so that the value that is held is a steady one
        last = flows[np.arange(len(flows)), record.duration.astype(int)][:, None]
        lasting = (((traits.endemic > 0) & (record.infected > 0)) | (traits.churns > 0))[:, None, None]
        flows = np.concatenate([np.where(after & lasting, last, flows), last * lasting], axis=1)
    return flows / outcome.people


@measure(
    Variable("share that took the transition, by degree", ("degree", "transition")),
    "flow_by_node",
    "flow",
    companion="degree_share",
)
def flow_by_degree(outcome: Outcome) -> np.ndarray:
    nodes, flows = outcome.system.nodes, outcome.by_node(outcome.record.flow_by_node)
    classes = np.unique(nodes.degree, return_inverse=True)[1]
    member = sparse.csr_array((np.ones(len(classes)), (classes, np.arange(len(classes)))))
    by_class = member @ flows.reshape(-1, len(classes)).T
    return by_class.reshape(len(by_class), len(flows), -1).transpose(1, 0, 2) / outcome.people


@measure(Variable("share of people with the degree", ("degree",)))
def degree_share(outcome: Outcome) -> np.ndarray:
    nodes = outcome.system.nodes
    people = np.bincount(np.unique(nodes.degree, return_inverse=True)[1], nodes.people)
    return np.tile(people / outcome.people, (len(outcome.record.final), 1))


@measure(Variable("share of the node's people at the end", ("node", "compartment")), "by_node")
def final_by_node(outcome: Outcome) -> np.ndarray:
    state = np.maximum(outcome.by_node(outcome.record.by_node).transpose(0, 2, 1), 0)
    state[..., 0] += state.sum(axis=2) == 0  # an empty patch counts as all in the first compartment
    return state / state.sum(axis=2, keepdims=True)


@measure(Variable("share of runs still infected at the end", proportion=True))
def persistence(outcome: Outcome) -> np.ndarray:
    fewest = 1 if outcome.system.stochastic else max(0.5, 2e-7 * outcome.people)
    return (outcome.record.infected >= fewest).astype(float)


@measure(Variable("share of patches with an outbreak"), "flow_by_node")
def invaded(outcome: Outcome) -> np.ndarray:
    model, residents = outcome.system.model, outcome.system.nodes.people
    infections = [model.transitions.index(transition) for transition in model.infections]
    caught = outcome.by_node(outcome.record.flow_by_node)[:, infections].sum(axis=1)
    return (caught >= np.maximum(outcome.outbreak * residents, 0.5))[:, residents > 0].mean(axis=1)


@measure(Variable("time of the first case", ("node",)), "arrival", companion="arrived", joined=np.fmin)
def arrival_time(outcome: Outcome) -> np.ndarray:
    return np.where(outcome.record.arrival >= 0, outcome.record.arrival, np.nan)


@measure(Variable("share of runs in which a case arrived", ("node",)), "arrival", joined=np.maximum)
def arrived(outcome: Outcome) -> np.ndarray:
    return (outcome.record.arrival >= 0).astype(float)


@measure(Variable("time of the first case", ("group",)), "arrival", joined=np.fmin)
def arrival_time_by_group(outcome: Outcome) -> np.ndarray:
    order = np.argsort(outcome.group, kind="stable")
    firsts = np.flatnonzero(np.diff(outcome.group[order], prepend=-1))
    return np.fmin.reduceat(arrival_time(outcome)[:, order], firsts, axis=1)


@measure(Variable("1 if the point reached a steady state", dtype="int8"))
def settled(outcome: Outcome) -> np.ndarray:
    return outcome.record.settled


class Sum(NamedTuple):
    """Several labels of one measure, as a derived variable names them."""

    measure: str
    call: Expr
    place: Place

    def positions(self, labels: Iterable[str]) -> list[int]:
        known = list(labels)
        return [known.index(label) for label in compartment_arguments(self.call, known, self.place)]


class Measuring:
    """The measures of one run: what the kernels must keep for them, their axes, and their values."""

    def __init__(self, system: System, names: Sequence[str], sums: Mapping[str, Sum]) -> None:
        setup, spec, model = system.setup, system.setup.spec, system.model
        names = [*names, *(["arrival_time_by_group"] if spec.group_by else [])]
        names += [*filter(None, (MEASURES[name].companion for name in names)), "settled"]
        self.system, self.variables = system, {name: MEASURES[name].variable for name in names}
        self.wanted = frozenset(need for name in names for need in MEASURES[name].needs)
        self.outbreak, self.group = OUTBREAK if spec.outbreak is None else spec.outbreak, np.zeros(0, int)
        if spec.outbreak is not None and "invaded" not in names:
            raise InputError(setup.at("outbreak"), "`outbreak` serves the measure `invaded` only", "measure it")

        axes = {
            "compartment": np.array(model.compartments, dtype=object),
            "transition": np.array([transition.name for transition in model.transitions], dtype=object),
            "node": system.nodes.labels,
            "degree": np.unique(system.nodes.degree) if "degree_share" in names else np.zeros(0),
        }
        if spec.steps is not None:
            axes["time"] = np.arange(spec.steps + 1 if "trajectory" in self.wanted else 0)
        if "arrival_time_by_group" in names:
            if not spec.group_by:
                raise InputError(setup.place, "`arrival_time_by_group` needs groups", "add `group_by: COLUMN`")
            groups = system.wiring.groups(spec.group_by, setup.at("group_by"))
            axes["group"], self.group = np.unique(groups, return_inverse=True)
        further = {axis for variable in self.variables.values() for axis in variable.further}
        self.coords = {axis: values for axis, values in axes.items() if axis in further}

        self.sums: dict[str, tuple[str, int, list[int]]] = {}  # the measure, its axis of labels, and their positions
        for name, own in sums.items():
            own_axes = MEASURES[own.measure].variable.further
            for axis in [axis for axis in own_axes if axis in axes and axes[axis].dtype == object][-1:]:
                self.sums[name] = own.measure, 1 + own_axes.index(axis), own.positions(axes[axis])
                self.variables[name] = Variable(name, tuple(other for other in own_axes if other != axis), hidden=True)
        self.peaked = [name for name, (own, _, _) in self.sums.items() if MEASURES[own].joined is None]
        members = [np.bincount(self.sums[name][2], minlength=len(model.compartments)) for name in self.peaked]
        self.peaked_sums = np.array(members, float).reshape(-1, len(model.compartments))

    def read(self, record: Record, traits: Traits) -> Arrays:
        outcome, values = Outcome(record, traits, self.system, self.outbreak, self.group), {}
        for name in self.variables:
            own, axis, chosen = self.sums.get(name, (name, 0, []))
            found, joined = MEASURES[own].read(outcome), MEASURES[own].joined
            if joined is None:  # the sums' columns follow the compartments'
                found = (
                    found[:, outcome.compartments + self.peaked.index(name)]
                    if chosen
                    else found[:, : outcome.compartments]
                )
            elif chosen:
                found = joined.reduce(found.take(chosen, axis), axis)
            values[name] = found
        return values
