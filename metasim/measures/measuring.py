"""The measures of one run: what the kernels must keep for them, their axes, and their values."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metasim.batch.batch import Batch
from metasim.errors import InputError, Place
from metasim.measures.bins import Bins
from metasim.measures.dynamics import BY, MEASURES
from metasim.measures.outcome import Outcome
from metasim.measures.recorder import Record
from metasim.measures.variable import Arrays, Variable
from metasim.model.expressions import Expr
from metasim.model.parameters import compartment_arguments
from metasim.system.system import System
from metasim.system.traits import Traits

OUTBREAK = 0.05


class Sum(NamedTuple):
    """Several labels of one measure, as a derived variable names them."""

    measure: str
    call: Expr
    place: Place

    def positions(self, labels: Iterable[str]) -> list[int]:
        known = list(labels)
        return [known.index(label) for label in compartment_arguments(self.call, known, self.place)]


class Measuring:
    def __init__(self, system: System, names: Sequence[str], sums: Mapping[str, Sum]) -> None:
        setup, spec = system.setup, system.setup.spec
        self.system, self.bins, names = system, Bins(system), _with_companions(system, names)
        self.variables = {name: self._with_axes(MEASURES[name].variable) for name in names}
        self.wanted = frozenset(
            need for name in names for need in MEASURES[name].needs + MEASURES[name].by * bool(spec.by)
        )
        self.outbreak, self.group = OUTBREAK if spec.outbreak is None else spec.outbreak, np.zeros(0, int)
        if spec.outbreak is not None and "invaded" not in names:
            raise InputError(setup.at("outbreak"), "`outbreak` serves the measure `invaded` only", "measure it")
        if spec.by and not any(MEASURES[name].by for name in names):
            raise InputError(setup.at("by"), "`by` serves `prevalence`, `incidence` and `attack_rate`", "measure one")
        axes = self._axes(names)
        further = {axis for variable in self.variables.values() for axis in variable.further}
        self.coords = {axis: values for axis, values in axes.items() if axis in further}
        self.sums: dict[str, tuple[str, int, list[int]]] = {}  # the measure, its axis of labels, and their positions
        for name, own in sums.items():
            own_axes = self.variables[own.measure].further if MEASURES[own.measure].joined is not False else ()
            for axis in [axis for axis in own_axes if axis in axes and axes[axis].dtype == object][-1:]:
                self.sums[name] = own.measure, 1 + own_axes.index(axis), own.positions(axes[axis])
                self.variables[name] = Variable(name, tuple(other for other in own_axes if other != axis), hidden=True)
        self._lay_out_peaks()
        self.notes = tuple(_on_counting_cases(system, names))

    def _with_axes(self, variable: Variable) -> Variable:
        further = (own for axis in variable.further for own in (self.bins.coords if axis == BY else [axis]))
        return replace(variable, further=tuple(further))

    def _axes(self, names: list[str]) -> Arrays:
        system, setup, spec, model = self.system, self.system.setup, self.system.setup.spec, self.system.model
        axes = {
            "compartment": np.array(model.shown, dtype=object),
            "transition": np.array([own.name for own in model.transitions if not own.hidden], dtype=object),
            "switch": np.array([switch.name for switch in system.switches], dtype=object),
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
        others = {axis for name in names for axis in MEASURES[name].variable.further}
        for axis in self.bins.coords.keys() & others - {"node", "degree"}:
            raise InputError(
                setup.at("by"), f"another measure has an axis '{axis}' too", "measure it in a run of its own"
            )
        return axes | self.bins.coords

    def _lay_out_peaks(self) -> None:
        """The kernels follow the peak of each compartment, and then of each sum. A stay in stages is such a sum."""
        model, count = self.system.model, len(self.system.model.compartments)
        sums: dict[str | int, list[int]] = {c: [c] for c in model.stages}
        sums |= {name: chosen for name, (own, _, chosen) in self.sums.items() if MEASURES[own].joined is None}
        members = [[own for c in chosen for own in (c, *model.stages.get(c, ()))] for chosen in sums.values()]
        self.peaked_sums = np.array([np.bincount(own, minlength=count) for own in members], float).reshape(-1, count)
        self.peak_column: dict[str | int, int] = {c: c for c in range(len(model.shown))}
        self.peak_column |= {key: count + at for at, key in enumerate(sums)}

    def read(
        self, record: Record, traits: Traits, batch: Batch, reproduction: Callable[[Outcome], np.ndarray]
    ) -> Arrays:
        outcome = Outcome(record, traits, batch, self.system, self.bins, self.outbreak, self.group, reproduction)
        values = {}
        for name in self.variables:
            own, axis, chosen = self.sums.get(name, (name, 0, []))
            found, joined = MEASURES[own].read(outcome), MEASURES[own].joined
            if joined is None:
                shown = [self.peak_column[c] for c in range(len(self.system.model.shown))]
                found = found[:, self.peak_column[name] if chosen else shown]
            elif chosen:
                found = joined.reduce(found.take(chosen, axis), axis)
            values[name] = found
        return values


def _on_counting_cases(system: System, names: Sequence[str]) -> Iterator[str]:
    """Cases are counted by whole transitions, since no engine records their sources and branches apart."""
    setup, model, infected = system.setup, system.model, set(system.model.infected)
    tabled = setup.scenario or setup.spec.start_date or {"incidence", "prevalence", "attack_rate", "r_t"} & set(names)
    fix = "write what makes cases as a transition of its own"
    for own in model.new_cases if tabled else ():
        by_contact = own in model.infections
        if own.targets.keys() <= infected and (by_contact or infected.isdisjoint(own.sources)):
            continue
        if "attack_rate" in names and not by_contact:
            cause = f"only some of those who take '{own.name}' are new cases, so `attack_rate` cannot count them"
            raise InputError(model.place / "transitions" / own.name, cause, fix)
        yield f"all who take '{own.name}' count as new cases, though not all of them become infectious by it; or {fix}"


def _with_companions(system: System, given: Sequence[str]) -> list[str]:
    """The switches come with any course in people."""
    names = [*given, *["arrival_time_by_group"] * bool(system.setup.spec.group_by)]
    names += filter(None, [MEASURES[name].companion for name in names])
    names += ["switches"] * bool({"prevalence", "incidence"}.intersection(names))
    if "switches" in given and not system.switches and not system.setup.scenario:
        cause = "nothing in this model uses a switch with memory"
        raise InputError(system.setup.at("measure"), cause, "use a parameter such as {when: ..., until: ...}")
    return [name for name in dict.fromkeys([*names, "settled"]) if name != "switches" or system.switches]
