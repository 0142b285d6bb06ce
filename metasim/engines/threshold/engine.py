"""The `threshold` engine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from metasim.batch.batch import Batch
from metasim.batch.scope import axes_of
from metasim.batch.setup import Setup
from metasim.engines.engine import Cost, Engine, Evaluation
from metasim.engines.threshold.criticality import Criticality
from metasim.engines.threshold.equilibrium import Equilibrium
from metasim.engines.threshold.invasion import invasion
from metasim.engines.threshold.linearisation import Linearisation
from metasim.errors import InputError
from metasim.measures.thresholds import CAUTIONS, MEASURES
from metasim.numerics.certified import as_shares
from metasim.numerics.lanes import WIDTH
from metasim.numerics.spectra import are_tied
from metasim.system.system import System

_COMPARED = 8  # rows of each batch at which the start is compared with the equilibrium


class Threshold(Engine):
    def __init__(self, setup: Setup, measures: Sequence[str], sums: Mapping[str, object] = {}) -> None:
        # An axis that this run drops needs no value, as long as the critical value is free of it.
        dropped = [axis for axis in setup.spec.sweep if axis not in setup.parameters.definitions]
        setup = setup.varying(*dropped, place=setup.at("sweep"))
        system = self.system = System(setup, continuous=setup.continuous)
        self.criticality = Criticality(setup)
        linear, name = self.criticality.linear, self.criticality.control
        for needed in sorted({leaf.value for tree in linear.trees() for leaf in tree.find("free")} & set(dropped)):
            cause = f"the threshold depends on '{needed}'"
            raise InputError(setup.at("sweep") / needed, cause, "keep the axis, or give it a value")

        # R0 is the control over its critical value where that holds, and else needs a spectrum of its own.
        control = setup.parameters.resolve(setup.parameters.definitions[name])
        has_value = not any(leaf.value in dropped for leaf in control.find("free"))
        self.control = control if has_value and control.kinds <= {"number", "table", "free"} else None
        moving = [axis for axis in setup.grid.axes if axis in axes_of(system.mobility[:1])]
        self.mobility_axis = moving[0] if len(moving) == 1 and len(setup.grid.axes[moving[0]]) > 1 else None
        names = self._chosen(measures, has_value)
        self.regime_axis = self.mobility_axis if "regime" in names else None
        follows = self.criticality.proportional and self.control
        needs_own = "invasion" in names or ("reproduction_number" in names and not follows)
        self.actual = Linearisation(setup) if needs_own else None

        self.variables = {name: MEASURES[name] for name in names if name in MEASURES}
        self.coords = {"node": system.nodes.labels} if "hotspots" in names else {}
        self.attrs = {"control": name, "time": "continuous" if setup.continuous else "discrete"}
        self.attrs["at"] = setup.spec.at or "initial"
        self.attrs["approximation"] = setup.spec.approximation or ""
        self.notes, self.cautions = system.notes, CAUTIONS
        self.random = "the flows or closures" if system.wiring.drawn else ""
        self.settled: Linearisation | None = None
        if setup.spec.at is None and (settling := Equilibrium(system)).moves:
            if settling.is_linear and not any(
                leaf.value in dropped for tree in settling.trees for leaf in tree.find("free")
            ):
                own = linear.system.setup
                with suppress(InputError):  # it is only for a note
                    self.settled = Linearisation(replace(own, spec=own.spec.model_copy(update={"at": "equilibrium"})))
            if self.settled is None:
                self.notes += (CAUTIONS["no_equilibrium"].format(run=f"'{setup.name}'"),)

    def _chosen(self, measures: Sequence[str], has_value: bool) -> list[str]:
        """All that is cheap and makes sense for this mixing, and what is asked for."""
        mixing, control = self.system.mixing, self.criticality.control
        static = not self.system.wiring.snapshots
        needs = {
            "critical": (True, ""),
            "reproduction_number": (has_value, f"a value of {control}"),
            "relative": (mixing.commutes or mixing.migrates, "a mixing with mobility"),
            "estimate": (mixing.commutes and static, "`commuting` mixing with no snapshots"),
            "regime": (self.mobility_axis is not None, "one sweep axis that sets the mobility"),
            "hotspots": (True, ""),
            "invasion": (
                mixing.migrates and has_value and static,
                f"`diffusion` mixing and a value of {control}, with no snapshots",
            ),
        }
        needs["critical_mobility"] = needs["invasion"]
        for name in measures:
            if not needs[name][0]:
                place = self.system.setup.at("measure")
                raise InputError(place, f"'{name}' needs {needs[name][1]}", "remove it from `measure`")
        on_request = {"hotspots", *(() if mixing.commutes else ("relative", "regime"))}
        return [
            name for name, (possible, _) in needs.items() if possible and (name in measures or name not in on_request)
        ]

    def cost(self) -> Cost:
        nodes, links, linear = self.system.shape.nodes, self.system.wiring.matrix.nnz, self.criticality.linear
        seconds = (3e-5 + 3e-7 * nodes + 8e-9 * links) * (1 if self.criticality.proportional else 50)
        seconds *= 100 * len(linear.snapshots.order) if linear.snapshots and linear.snapshots.then == "repeat" else 1
        return Cost(
            seconds,
            8 * (nodes * (11 + len(linear.infected) ** 2) + linear.numbers_a_row),
            8 * 24 * nodes * len(linear.infections),
        )

    def least_rows(self, total: int) -> int:
        return 1 if self.system.wiring.snapshots else WIDTH

    def check(self) -> None:
        self.system.check()

    def allows(self, batch: Batch) -> np.ndarray:
        return self.system.allows(batch)

    def _evaluate(self, batch: Batch, strict: bool) -> Evaluation:
        critical, spectrum = self.criticality.find(batch)
        vector = self.system.nodes.per_person(spectrum.vector)
        vector = as_shares(vector) if self.system.nodes.groups > 1 else vector
        tied = are_tied(vector) & ("hotspots" in self.variables) & (vector.shape[1] > 1)
        values = {"critical": self.criticality.allowed(batch, critical)}
        values["hotspots"] = np.where(tied[:, None], 1 / vector.shape[1], vector)
        flags = {"uncertain": ~spectrum.certain, "tied": tied, "restless": np.isnan(spectrum.value)}
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.criticality.proportional and self.control:
                values["reproduction_number"] = self.system.scope.by_row(self.control, batch) / critical
            elif self.actual:
                actual = self.actual.spectrum(batch)
                values["reproduction_number"], flags["uncertain"] = actual.value, flags["uncertain"] | ~actual.certain
            if "relative" in self.variables:
                at_rest, resting = self.criticality.find(batch, still=True)
                values["relative"] = critical / at_rest
                values["estimate"] = values["relative"] * np.sqrt(resting.two_step / spectrum.two_step)
            if self.actual and "invasion" in self.variables:
                values |= invasion(self.actual, batch, values["reproduction_number"])
        flags["no_equilibrium"] = self._differs_at_equilibrium(batch, values["critical"])
        return Evaluation({name: values[name] for name in self.variables}, np.zeros(len(batch), np.int8), flags)

    def _differs_at_equilibrium(self, batch: Batch, critical: np.ndarray) -> np.ndarray:
        """By over 1 % in R0, at the control's critical value or at its own."""
        differs = np.zeros(len(batch), bool)
        if self.settled is None:
            return differs
        rows = np.unique(np.linspace(0, len(batch) - 1, _COMPARED).astype(int))
        for control in [critical, *([self.system.scope.by_row(self.control, batch)] if self.control else [])]:
            if len(own := rows[np.isfinite(control[rows])]) and not differs.any():
                trial = batch.take(own).trying(self.criticality.unknown, control[own])
                first, last = (each.spectrum(trial).value for each in (self.criticality.linear, self.settled))
                differs[own] = np.abs(last - first) > 0.01 * first
        return differs
