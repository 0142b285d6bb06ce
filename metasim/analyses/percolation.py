"""Percolation curves: the largest cluster and its susceptibility over realizations, and the thresholds."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from metasim.analyses.analysis import Analysis, Round
from metasim.batch.setup import Setup
from metasim.config.experiment import DEFAULT_REALIZATIONS, PERCOLATION_AXES
from metasim.engines.percolation.engine import Percolation
from metasim.errors import InputError
from metasim.measures.variable import Arrays, Variable

_FINE = np.linspace(0, 1, 1001)  # where the susceptibility's peak is looked for
_GROUPS = 20  # of realizations, for the jackknife's standard errors
_LONGEST_CHUNK = 2.0
_MOST_POINTS = 1_000_000


class PercolationCurves(Analysis):
    """One pass of Newman and Ziff serves every q, so a chunk is some realizations of the whole grid."""

    def __init__(self, setup: Setup, engine: Percolation) -> None:
        engine.check()
        self.engine, self.grid, self.kind, self.nodes = engine, setup.grid, engine.kind, engine.nodes
        if self.grid.size > _MOST_POINTS:
            raise InputError(setup.at("sweep"), f"percolation takes at most {_MOST_POINTS:,} points", "thin the sweep")
        kind = engine.kind
        seconds = engine.cost().seconds * (len(self.grid.axes["q_n"]) + 2 if kind == "site_bond" else 1)
        affordable = max(_GROUPS, min(DEFAULT_REALIZATIONS["percolation"], round(60 / seconds)))
        realizations = 1 if setup.order else setup.spec.realizations or affordable
        together = max(1, min(realizations // _GROUPS, int(_LONGEST_CHUNK / seconds)))
        self.first, self.seconds = Round(self.grid.size, realizations, self.grid.size, together), seconds * realizations
        by_row = ("q_n",) if kind == "site_bond" else ()
        self.variables = {
            **engine.variables,
            "susceptibility": Variable("susceptibility of the largest cluster"),
            "critical": Variable("removed share at the susceptibility's peak", sweep=by_row),
        }
        if kind == "site_bond" and not setup.order:
            self.variables |= {
                "critical_nodes": Variable("critical share of nodes, with every link kept", sweep=()),
                "critical_links": Variable("critical share of links, with every node kept", sweep=()),
                "critical_formula": Variable("critical share of links, from the two thresholds alone", sweep=by_row),
            }
        for name, variable in list(self.variables.items()) if realizations > 1 else ():
            self.variables[f"{name}_sem"] = Variable(f"standard error of {name}", sweep=variable.sweep)
        self.coords, self.attrs = {}, engine.attrs

    def _sweep(self, by_node: bool, removed: np.ndarray, realizations: range, closed: float = 0.0) -> np.ndarray:
        """Sums of the largest cluster and its square: at each `removed` share, then on the fine grid."""
        return self.engine.sums(by_node, np.append(removed, _FINE), realizations, closed, exact=len(removed))

    def compute(self, round: Round, points: range, realizations: range) -> Arrays:
        axes, part = self.grid.axes, {"count": np.array(float(len(realizations)))}
        if self.kind != "site_bond":
            return part | {
                "rows": self._sweep(self.kind == "site", axes[PERCOLATION_AXES[self.kind][0]], realizations)[None]
            }
        part["rows"] = np.array([self._sweep(False, axes["q_a"], realizations, float(q)) for q in axes["q_n"]])
        return part | {"pure": np.array([self._sweep(by_node, np.zeros(0), realizations) for by_node in (True, False)])}

    def combine(self, round: Round, points: range, parts: Iterable[Arrays]) -> Arrays:
        groups: list[Arrays] = [{} for _ in range(_GROUPS)]
        for index, part in enumerate(parts):
            group = groups[index % _GROUPS]
            group |= {name: group.get(name, 0) + values for name, values in part.items()}
        groups = [group for group in groups if group]
        whole = {name: np.sum([group[name] for group in groups], axis=0) for name in groups[0]}
        result = self._estimate(whole)
        if len(groups) > 1:
            without = [self._estimate({name: whole[name] - group[name] for name in whole}) for group in groups]
            for name in list(result):
                result[f"{name}_sem"] = np.sqrt((len(groups) - 1) * np.var([each[name] for each in without], axis=0))
        return result

    def _strength(self, sums: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Eqs. 2 to 4 for each row: P, χ = (⟨s²⟩/N² − P²)/P, and where χ peaks."""
        strength, square = sums[..., 0] / (count * self.nodes), sums[..., 1] / (count * self.nodes**2)
        variance = np.where(square - strength**2 > 1e-14 * square, square - strength**2, 0)
        susceptibility = variance / np.maximum(strength, 1e-300)
        fine, rows = susceptibility[:, -len(_FINE) :], np.arange(len(sums))
        top = fine.argmax(axis=1)
        inner = np.clip(top, 1, len(_FINE) - 2)
        before, at, after = (fine[rows, inner + step] for step in (-1, 0, 1))
        shift = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-300)  # to a parabola's top
        peak = (_FINE[top] + np.where(top == inner, shift * _FINE[1], 0)) * bool(len(self.engine.pairs))
        return strength[:, : -len(_FINE)], susceptibility[:, : -len(_FINE)], peak

    def _estimate(self, sums: Arrays) -> Arrays:
        strength, susceptibility, peak = self._strength(sums["rows"], sums["count"])
        if self.kind == "site_bond" and next(iter(self.grid.axes)) == "q_a":
            strength, susceptibility = strength.T, susceptibility.T
        result = {"largest_cluster": strength.ravel(), "susceptibility": susceptibility.ravel()}
        result["critical"] = peak if self.kind == "site_bond" else peak[0]
        if "critical_formula" in self.variables:
            (nodes, links), q_n = self._strength(sums["pure"], sums["count"])[2], self.grid.axes["q_n"]
            with np.errstate(divide="ignore", invalid="ignore"):
                formula = np.where(q_n < nodes, 1 - nodes * (1 - links) / (nodes - links * q_n), 0.0)  # eq. 5
            result |= {"critical_nodes": nodes, "critical_links": links, "critical_formula": formula}
        return result
