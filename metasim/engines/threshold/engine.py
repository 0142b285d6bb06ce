"""The `threshold` engine: what it measures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from metasim.analyses.analysis import Arrays, Variable, flagged
from metasim.analyses.sweep import SampledJob
from metasim.batch.batch import BLOCK_NUMBERS, Points, axes_of
from metasim.batch.setup import Setup
from metasim.engines.threshold.criticality import Criticality
from metasim.engines.threshold.equilibrium import Equilibrium
from metasim.engines.threshold.invasion import invasion
from metasim.engines.threshold.linearisation import Linearisation
from metasim.errors import InputError
from metasim.model.expressions import Expr
from metasim.numerics.lanes import WIDTH
from metasim.numerics.spectra import are_tied
from metasim.system.system import System

MEASURES = {
    "critical": Variable("critical value of the control"),
    "reproduction_number": Variable("basic reproduction number"),
    "relative": Variable("critical value over that with no mobility"),
    "estimate": Variable("quick estimate of the critical value, over that with no mobility"),
    "regime": Variable("1: the threshold falls with mobility; 2: it has an inner maximum; 3: it rises", dtype="int8"),
    "hotspots": Variable("leading eigenvector, adding up to 1", ("node",)),
    "invasion": Variable("global invasion threshold R*"),
    "critical_mobility": Variable("mobility of the infected at which R* is 1"),
}
CAUTIONS = {
    "uncertain": "the largest eigenvalue could not be certified {where}, so the threshold is uncertain there; "
    "check it with a `markov` run on each side",
    "restless": "the disease-free system does not settle {where}, so there is no threshold there; use `at: initial`",
    "no_equilibrium": "the start of {run} is no equilibrium, since people change compartment or patch without the "
    "disease, so its threshold holds only at first; add `at: equilibrium` for the long run",
    "tied": "all nodes are equal as hotspots {where}, so they have no order; "
    "rank them by `population` or `degree` if you need one",
}
_COMPARED = 8  # jobs of each chunk at which the start is compared with the equilibrium
_FLAT = 1e-7  # relative differences that are within the threshold's accuracy


def _without_dropped_axes(setup: Setup) -> Setup:
    """An axis that this run drops needs no value, as long as the critical value is free of it."""
    dropped = [axis for axis in setup.spec.sweep if axis not in setup.parameters.definitions]
    unset = {axis: Expr("free", value=axis) for axis in dropped}
    return replace(setup, parameters=setup.parameters.with_values(unset, setup.at("sweep")))


def _mobility_axis(system: System) -> str | None:
    """The one axis that moves the first compartment."""
    axes = system.setup.grid.axes
    moving = [axis for axis in axes if axis in axes_of(system.mobility[:1])]
    return moving[0] if len(moving) == 1 and len(axes[moving[0]]) > 1 else None


class Threshold(SampledJob):
    def __init__(self, setup: Setup, measures: Sequence[str]) -> None:
        setup = _without_dropped_axes(setup)
        system = System(setup, continuous=setup.continuous)
        system.check()
        self.criticality, self.mobility_axis = Criticality(setup), _mobility_axis(system)
        linear, name = self.criticality.linear, self.criticality.control
        if needed := sorted({leaf.value for tree in linear.trees() for leaf in tree.find("free")} - {name}):
            cause = f"the threshold depends on '{needed[0]}'"
            raise InputError(setup.at("sweep") / needed[0], cause, "keep the axis, or give it a value")

        # R0 is the control over its critical value where that holds, and else needs a spectrum of its own.
        control = setup.parameters.resolve(setup.parameters.definitions[name])
        names = self._chosen(setup, measures, has_value="free" not in control.kinds)
        self.control = control if self.criticality.proportional and control.kinds <= {"number", "table"} else None
        needs_own = "invasion" in names or ("reproduction_number" in names and self.control is None)
        self.actual = Linearisation(setup) if needs_own else None

        self.measured = {name: MEASURES[name] for name in names if name != "regime"}
        self.coords = {"node": system.nodes.labels} if "hotspots" in names else {}
        nodes, links = len(system.nodes.people), len(linear.links.out_node)
        seconds = (3e-5 + 3e-7 * nodes + 8e-9 * links) * (1 if self.criticality.proportional else 50)
        held = 8 * (nodes * (12 + len(linear.infected) ** 2) + links * linear.own_weights)
        self.arrange(setup, setup.spec.realizations, seconds, held, least=WIDTH)
        if "regime" in names:
            kept = tuple(axis for axis in setup.grid.axes if axis != self.mobility_axis)
            self.variables["regime"] = replace(MEASURES["regime"], sweep=kept)
        self.attrs = {"control": name, "time": "continuous" if setup.continuous else "discrete"}
        self.attrs["at"] = setup.spec.at or "initial"
        self.notes, self.cautions = system.notes, CAUTIONS
        self.settled: Linearisation | None = None
        self.values_of_control = [control] if control.kinds <= {"number", "table"} else []
        if setup.spec.at is None and (settling := Equilibrium(system)).moves:
            if settling.is_linear and not any("free" in tree.kinds for tree in settling.trees):
                own = linear.system.setup
                with suppress(InputError):  # it is only for a note
                    self.settled = Linearisation(replace(own, spec=own.spec.model_copy(update={"at": "equilibrium"})))
            if self.settled is None:
                self.notes += (CAUTIONS["no_equilibrium"].format(run=f"'{setup.name}'"),)
        if not self.averaged and system.wiring.drawn:
            self.notes += ("this is one random draw of the flows or closures; `realizations:` averages many",)

    def _chosen(self, setup: Setup, measures: Sequence[str], has_value: bool) -> list[str]:
        """All that is cheap and makes sense for this mixing, and what is asked for."""
        kind, control = self.criticality.linear.kind, self.criticality.control
        needs = {
            "critical": (True, ""),
            "reproduction_number": (has_value, f"a value of {control}"),
            "relative": (kind in ("commuting", "diffusion"), "a mixing with mobility"),
            "estimate": (kind == "commuting", "`commuting` mixing"),
            "regime": (self.mobility_axis is not None, "one sweep axis that sets the mobility"),
            "hotspots": (True, ""),
            "invasion": (kind == "diffusion" and has_value, f"`diffusion` mixing and a value of {control}"),
        }
        needs["critical_mobility"] = needs["invasion"]
        for name in measures:
            if not needs[name][0]:
                raise InputError(setup.at("measure"), f"'{name}' needs {needs[name][1]}", "remove it from `measure`")
        on_request = {"hotspots", *(() if kind == "commuting" else ("relative", "regime"))}
        return [
            name for name, (possible, _) in needs.items() if possible and (name in measures or name not in on_request)
        ]

    def sample(self, points: Points, realizations: np.ndarray) -> Arrays:
        critical, spectrum = self.criticality.find(points, realizations)
        tied = are_tied(spectrum.vector) & ("hotspots" in self.measured) & (spectrum.vector.shape[1] > 1)
        values = {"critical": self.criticality.allowed(points, critical)}
        values["hotspots"] = np.where(tied[:, None], 1 / spectrum.vector.shape[1], spectrum.vector)
        flags = {"uncertain": ~spectrum.certain, "tied": tied, "restless": ~spectrum.found}
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.control is not None:
                values["reproduction_number"] = self.criticality.linear.scope.by_point(self.control, points) / critical
            elif self.actual:
                actual = self.actual.spectrum(points, realizations)
                values["reproduction_number"], flags["uncertain"] = actual.value, flags["uncertain"] | ~actual.certain
            if "relative" in self.measured:
                at_rest, resting = self.criticality.find(points, realizations, still=True)
                values["relative"] = critical / at_rest
                values["estimate"] = values["relative"] * np.sqrt(resting.two_step / spectrum.two_step)
            if self.actual and "invasion" in self.measured:
                values |= invasion(self.actual, points, realizations, values["reproduction_number"])
        flags["no_equilibrium"] = self._differs_at_equilibrium(points, realizations, values["critical"])
        return {name: values[name] for name in self.measured} | flagged(flags)

    def _differs_at_equilibrium(self, points: Points, realizations: np.ndarray, critical: np.ndarray) -> np.ndarray:
        """By over 1 % in R0, at the control's critical value or at its own."""
        differs, linear = np.zeros(points.count, bool), self.criticality.linear
        if self.settled is None:
            return differs
        rows = np.unique(np.linspace(0, points.count - 1, _COMPARED).astype(int))
        for control in (critical, *(linear.scope.by_point(tree, points) for tree in self.values_of_control)):
            if len(own := rows[np.isfinite(control[rows])]) and not differs.any():
                trial = points.take(own).trying(self.criticality.control, control[own])
                first, last = (each.spectrum(trial, realizations[own]).value for each in (linear, self.settled))
                differs[own] = np.abs(last - first) > 0.01 * first
        return differs

    def finish(self, stored: Mapping[str, Any]) -> None:
        if "regime" not in self.variables or self.mobility_axis is None:
            return
        position, mobility = list(self.grid.axes).index(self.mobility_axis), self.grid.axes[self.mobility_axis]
        rest = self.grid.only(self.grid.axes.keys() - {self.mobility_axis})
        for block in rest.blocks(BLOCK_NUMBERS // len(mobility)):
            for box, _ in rest.slabs(block):
                curves = stored["critical"][(*box[:position], slice(None), *box[position:])]
                curves = np.moveaxis(curves, position, -1)[..., np.argsort(mobility, kind="stable")]
                top = curves.max(axis=-1) * (1 - _FLAT)
                stored["regime"][box] = np.where(curves[..., 0] >= top, 1, np.where(curves[..., -1] >= top, 3, 2))
