"""The measures of the engines that follow time. Each is one function of an Outcome, whichever engine made it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from metasim.measures.outcome import Outcome
from metasim.measures.variable import Variable

BY = "by"  # among a variable's axes, it stands for those that the run names
CAUTIONS = {
    "underflow": "the cases fell below what a number can hold {where} and then came back, so later waves "
    "come too early (underflow); real cases would have died out, so add imports or use `montecarlo`",
}


@dataclass(frozen=True)
class Measure:
    variable: Variable
    read: Callable[[Outcome], np.ndarray]  # [row, *further]
    needs: tuple[str, ...]  # the optional arrays of the Record; `final` if the last state matters, `flow` the path
    companion: str | None  # a measure that comes with it
    joined: Any  # the ufunc that makes one value of several labels'; None if only the kernel can, False if none
    by: tuple[str, ...]  # what it also needs in a run with `by`


MEASURES: dict[str, Measure] = {}


def measure(
    variable: Variable, *needs: str, companion: str | None = None, joined: Any = np.add, by: tuple[str, ...] = ()
) -> Callable[..., Any]:
    def register(read: Callable[[Outcome], np.ndarray]) -> Callable[[Outcome], np.ndarray]:
        MEASURES[read.__name__] = Measure(variable, read, needs, companion, joined, by)
        return read

    return register


@measure(Variable("share at the end", ("compartment",)), "final")
def final(outcome: Outcome) -> np.ndarray:
    """The final size, or the endemic prevalence."""
    return outcome.shown(outcome.record.final) / outcome.people


@measure(Variable("largest share", ("compartment",)), "peak", companion="peak_time", joined=None)
def peak(outcome: Outcome) -> np.ndarray:
    return outcome.record.peak / outcome.people


@measure(Variable("time of the largest share", ("compartment",)), "peak", companion="peak", joined=None)
def peak_time(outcome: Outcome) -> np.ndarray:
    return outcome.record.peak_time


@measure(Variable("share", ("time", "compartment")), "trajectory")
def trajectory(outcome: Outcome) -> np.ndarray:
    """The prevalence, as a share."""
    return outcome.shown(outcome.course()) / outcome.people


@measure(Variable("share that took the transition", ("transition",)), "flow")
def flow(outcome: Outcome) -> np.ndarray:
    """The cumulative incidence, as a share."""
    return outcome.taken(outcome.record.final[:, outcome.compartments :]) / outcome.people


@measure(Variable("share that took the transition, per step", ("time", "transition")), "trajectory")
def flow_trajectory(outcome: Outcome) -> np.ndarray:
    """The incidence, as a share."""
    return outcome.per_step(outcome.taken(outcome.course()[..., outcome.compartments :])) / outcome.people


@measure(Variable("people", ("time", BY, "compartment")), "trajectory", by=("people_by_bin", "by_node"))
def prevalence(outcome: Outcome) -> np.ndarray:
    return outcome.shown(outcome.by_bin(outcome.record.people_by_bin) if outcome.bins.shape else outcome.course())


@measure(
    Variable("people who took the transition in the step", ("time", BY, "transition")),
    "trajectory",
    by=("flows_by_bin", "flow_by_node"),
)
def incidence(outcome: Outcome) -> np.ndarray:
    if outcome.bins.shape:
        return outcome.per_step(outcome.taken(outcome.by_bin(outcome.record.flows_by_bin)))
    return outcome.per_step(outcome.taken(outcome.course()[..., outcome.compartments :]))


@measure(Variable("infections per person", (BY,)), "flow", "first_cases", by=("flow_by_node",), joined=False)
def attack_rate(outcome: Outcome) -> np.ndarray:
    """With the first cases and the imports. It is 0 where nobody lives."""
    model, record, bins = outcome.system.model, outcome.record, outcome.bins
    flows = (
        bins.sums(outcome.by_node(record.flow_by_node)) if bins.shape else record.final[:, outcome.compartments :, None]
    )
    cases = record.first_cases + flows[:, [model.transitions.index(own) for own in model.new_cases]].sum(axis=1)
    people = bins.sums(outcome.system.nodes.people)
    return (np.maximum(cases, 0) / np.where(people > 0, people, np.inf)).reshape(-1, *bins.shape)


@measure(Variable("effective reproduction number", ("time",)), "trajectory", "states", "by_node")
def r_t(outcome: Outcome) -> np.ndarray:
    return outcome.reproduction(outcome)


@measure(Variable("1 while the switch is on", ("time", "switch")), "trajectory")
def switches(outcome: Outcome) -> np.ndarray:
    return np.stack(list(outcome.positions().values()), axis=-1)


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
    return outcome.taken(by_class.reshape(len(by_class), len(flows), -1).transpose(1, 0, 2)) / outcome.people


@measure(Variable("share of people with the degree", ("degree",)))
def degree_share(outcome: Outcome) -> np.ndarray:
    nodes = outcome.system.nodes
    people = np.bincount(np.unique(nodes.degree, return_inverse=True)[1], nodes.people)
    return np.tile(people / outcome.people, (len(outcome.record.final), 1))


@measure(Variable("share of the node's people at the end", ("node", "compartment")), "by_node")
def final_by_node(outcome: Outcome) -> np.ndarray:
    state = outcome.shown(outcome.by_place(outcome.record.by_node))  # a new array, since it adds up groups
    state[..., 0] += state.sum(axis=2) == 0  # an empty patch counts as all in the first compartment
    return state / state.sum(axis=2, keepdims=True)


@measure(Variable("share of runs still infected at the end", proportion=True))
def persistence(outcome: Outcome) -> np.ndarray:
    fewest = 1 if outcome.system.stochastic else max(0.5, 2e-7 * outcome.people)
    return (outcome.record.infected >= fewest).astype(float)


@measure(Variable("share of patches with an outbreak"), "flow_by_node")
def invaded(outcome: Outcome) -> np.ndarray:
    model, residents = outcome.system.model, outcome.system.nodes.by_place(outcome.system.nodes.people)
    infections = [model.transitions.index(transition) for transition in model.infections]
    caught = outcome.by_place(outcome.record.flow_by_node)[..., infections].sum(axis=2)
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
