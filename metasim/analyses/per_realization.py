"""Variables that are worked out in each realization, and then averaged."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from metasim.analyses.analysis import Analysis
from metasim.analyses.realizations import companions, quantiles_of
from metasim.batch.batch import BLOCK_NUMBERS
from metasim.config.experiment import RunSpec
from metasim.measures.derived import EACH, Derived, Formulas
from metasim.measures.variable import Variable


class PerRealization:
    """`formulas` has those of each scenario."""

    def __init__(self, spec: RunSpec, analysis: Analysis, formulas: list[Formulas]) -> None:
        self.grid, self.quantiles = analysis.grid, sorted(set(spec.quantiles or ()))
        each = {name: analysis.variables.get(f"{name}_each") for name in analysis.variables}
        self.measured = {name: variable for name, variable in each.items() if variable}
        self.derived = Derived.in_scenarios(formulas, self.measured, analysis.coords, self.grid)
        self.variables: dict[str, Variable] = {}
        for name, variable in self.derived[0].variables.items():
            mean = replace(variable, further=tuple(axis for axis in variable.further if axis != EACH))
            self.variables |= {name: mean} | companions(name, mean, bool(self.quantiles), spec.keep_realizations)
            for derived in self.derived:
                derived.variables[name] = replace(mean, further=(*mean.further, EACH))

    def fill(self, stored: Mapping[str, Any]) -> None:
        names = self.derived[0].variables
        Derived.fill_all(self.derived, {name: stored[f"{name}_each"] for name in (*self.measured, *names)})
        for name in names:
            largest = math.prod(stored[f"{name}_each"].shape) // self.grid.size
            for box, _ in (
                slab for block in self.grid.blocks(BLOCK_NUMBERS // largest) for slab in self.grid.slabs(block)
            ):
                each = stored[f"{name}_each"][box]
                with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                    stored[name][box] = np.nanmean(each, axis=-1)
                    stored[f"{name}_sem"][box] = np.nanstd(each, axis=-1, ddof=1) / np.sqrt((~np.isnan(each)).sum(-1))
                if self.quantiles:
                    stored[f"{name}_quantile"][box] = quantiles_of(each, self.quantiles)
