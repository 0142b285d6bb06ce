"""The value of a model's control at which R0 is 1."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from metasim.batch import shortcuts
from metasim.batch.batch import Batch
from metasim.batch.setup import Setup
from metasim.engines.threshold.linearisation import Linearisation
from metasim.errors import InputError, suggest
from metasim.mixing.local import NEVER
from metasim.model.expressions import Expr, number
from metasim.numerics.roots import smallest_root
from metasim.numerics.spectra import Spectrum


def _power(tree: Expr, control: str) -> int | None:
    """The power of the control that a tree is proportional to, or None if there is no such."""
    if not any(leaf.value == control for leaf in tree.find("free")):
        return 0
    if tree.op == "free":
        return 1
    powers = [_power(arg, control) for arg in tree.args]
    if powers[0] is None or powers[-1] is None:
        return None
    if tree.op in ("multiply", "divide"):
        return powers[0] + powers[-1] * (1 if tree.op == "multiply" else -1)
    alike = (
        powers[1:] if tree.op == "where" and powers[0] == 0 else powers if tree.op in ("add", "subtract") else [None]
    )
    return alike[0] if len(set(alike)) == 1 else None


class Criticality:
    """The value of the model's control at which R0 is 1."""

    def __init__(self, setup: Setup) -> None:
        assert setup.model is not None
        model, place = setup.model, setup.model.place / "control"
        if model.control is None:
            raise InputError(
                place, "a threshold needs to know which parameter to solve for", "add `control: NAME` to the model"
            )
        if model.control not in setup.parameters.definitions:
            raise InputError(
                place, f"unknown parameter '{model.control}'", suggest(model.control, setup.parameters.definitions)
            )
        # Its trial values have a name of their own, since the control may be an axis of the sweep too.
        self.control, self.unknown = model.control, f"trial {model.control}"
        parameters = setup.parameters.with_values({self.control: Expr("free", value=self.unknown)}, place)
        self.linear = Linearisation(replace(setup, parameters=parameters))
        weights = {tree.key for rule in self.linear.infections for tree in rule.via.values()} - {number(0).key}
        powers = [(_power(tree, self.unknown), int(tree.key in weights)) for tree in self.linear.trees()]
        if all(power == 0 for power, _ in powers):
            raise InputError(
                place, f"the spread of a few cases does not depend on '{self.control}'", "name another control"
            )
        others = [rule.rate for rule in self.linear.system.rules] + self.linear.system.mobility
        others += [tree for rule in self.linear.system.rules for tree in rule.targets.values()]
        shared = any(tree and tree.key in weights for tree in others)
        self.proportional = all(power == wanted for power, wanted in powers) and not shared
        self.proportional &= not (self.linear.repeats_contacts or self.linear.pairs) and shortcuts.allowed(
            "proportional"
        )

    def find(self, batch: Batch, *, still: bool = False) -> tuple[np.ndarray, Spectrum]:
        """The critical values, and the spectrum there: its eigenvalue is 1. Where the control only scales the new
        cases, the value is given even if the model does not allow it."""

        def spectrum(trial: np.ndarray | float, rows: np.ndarray | slice = slice(None)) -> Spectrum:
            return self.linear.spectrum(batch.take(rows).trying(self.unknown, trial), still=still)

        if self.proportional:
            unit = spectrum(1.0)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                critical = np.where(unit.value > 1e-6 / NEVER, 0.0, 1 / unit.value)
                return critical, replace(unit, value=np.sign(unit.value), two_step=unit.two_step / unit.value**2)
        critical = smallest_root(
            lambda trial, rows: np.log(np.clip(spectrum(trial, rows).value, 1e-30, 1e30)),
            lambda trial, rows: self.linear.system.allows(batch.take(rows).trying(self.unknown, trial)),
            len(batch),
        )
        there = spectrum(np.nan_to_num(critical, nan=1e-6))
        return np.where(np.isnan(critical) & (there.value == 0), np.inf, critical), there

    def allowed(self, batch: Batch, critical: np.ndarray) -> np.ndarray:
        """NaN in place of a critical value that the model does not allow, such as a chance above 1."""
        fine = self.linear.system.allows(batch.trying(self.unknown, np.where(np.isfinite(critical), critical, 0.0)))
        return np.where(fine | np.isinf(critical), critical, np.nan)
