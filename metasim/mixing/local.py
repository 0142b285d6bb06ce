"""What a few cases do within each node. A mixing joins the nodes into the next-generation operator."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from metasim.numerics.certified import Chain, Root, as_shares, perron_root
from metasim.numerics.spectra import Factors, Spectrum

NEVER = 1e-30  # a rate of leaving that stands in for none, so that the time spent is finite


@dataclass(frozen=True, eq=False)
class Local:
    """Arrays are [row, node, ...], and either may have length 1. e counts the transitions that make new cases."""

    rows: int
    continuous: bool
    infected: list[int]
    susceptible: np.ndarray  # [..., e, compartment]: the share of the node's people open to infection e
    susceptibility: np.ndarray  # [..., e]
    infectiousness: np.ndarray  # [..., e, infected]
    leaving: np.ndarray  # [..., infected, infected]: V, the net outflow of cases
    entering: np.ndarray  # [..., infected, e]: where new cases go
    mobility: np.ndarray  # [..., compartment]
    shares: np.ndarray  # [..., compartment], with no disease
    people: np.ndarray  # [row, node], always with every node
    weights: np.ndarray  # [row, link]
    found: np.ndarray  # [row]: whether there is such a state
    mix: np.ndarray | None = None  # [row, place, g, h]: the contacts between groups, or ones
    pooled: bool = True  # whether a frequency is among all the groups of a place, rather than within each

    @property
    def open_to(self) -> np.ndarray:
        """[..., e]"""
        return self.susceptible.sum(axis=-1) * self.susceptibility

    def time_spent(self) -> np.ndarray:
        """[..., infected, e]: by a case of infection e."""
        padded = self.leaving + np.eye(self.leaving.shape[-1]) * (1e-15 * self.leaving + NEVER)
        return self.entering / padded if padded.shape[-1] == 1 else np.linalg.solve(padded, self.entering)

    def shedding(self) -> np.ndarray:
        """[..., e, f]: the weights of infection e that a case of f adds up over its illness."""
        return self.infectiousness @ self.time_spent()

    def in_place(self, values: np.ndarray) -> np.ndarray:
        """[row, node]: the sum over the groups of each node's place."""
        groups = 1 if self.mix is None else self.mix.shape[-1]
        return np.tile(values.reshape(len(values), groups, -1).sum(axis=1), groups)

    def denominator(self, present: np.ndarray) -> np.ndarray:
        """The N of frequency scaling."""
        return self.in_place(present) if self.pooled else present

    def crowd(self, density: bool, migrates: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each node's people, and what one of its cases counts for. Migrants fill an empty patch at once."""
        people, groups = self.people, 1 if self.mix is None else self.mix.shape[-1]
        if density:
            return people, np.ones((1, 1))
        if migrates:
            everyone = people.reshape(len(people), groups, -1).sum(axis=2).repeat(people.shape[1] // groups, axis=1)
            people = np.where(self.in_place(people) > 0, people, everyone)
        among = self.denominator(people)
        return people, (among > 0) / np.maximum(among, 1e-300)

    def each_alone(self, density: bool, migrates: bool = False) -> Spectrum:
        """With no travel."""
        people, per_person = self.crowd(density, migrates)
        met = (
            people if density else np.where(self.denominator(people) == people, 1.0 * (people > 0), people * per_person)
        )
        if self.mix is not None:
            return self._groups_alone(self.mix, self.shedding() * met[..., None, None])
        alone = (
            self.open_to[..., None]
            * self.shedding()
            * (met[:, :1] if (met == met[:, :1]).all() else met)[..., None, None]
        )
        alone = np.broadcast_to(alone, (self.rows, *alone.shape[1:]))
        each = alone[..., 0, 0] if alone.shape[-1] == 1 else np.linalg.eigvals(alone).real.max(axis=-1)
        value = each.max(axis=1)
        leaders = np.broadcast_to(each >= value[:, None] * (1 - 1e-12), (self.rows, self.people.shape[1]))
        two_step = each**2 if alone.shape[-1] == 1 else (alone @ alone).sum(axis=-1).max(axis=-1)
        return Spectrum(value, two_step.max(axis=1), as_shares(leaders.astype(float)), np.ones(self.rows, bool))

    def _groups_alone(self, mix: np.ndarray, exerted: np.ndarray) -> Spectrum:
        rows, groups, kinds, nodes = self.rows, mix.shape[-1], exerted.shape[-1], self.people.shape[1]
        open_to = np.broadcast_to(self.open_to, (rows, nodes, kinds)).reshape(rows, groups, -1, kinds)
        exerted = np.broadcast_to(exerted, (rows, nodes, kinds, kinds)).reshape(rows, groups, -1, kinds, kinds)
        alone = np.einsum("rgpe,rpgh,rhpef->rpgehf", open_to, mix, exerted).reshape(rows, -1, *[groups * kinds] * 2)
        values, vectors = np.linalg.eig(np.nan_to_num(alone))
        each, leading = values.real.max(axis=-1), values.real.argmax(axis=-1)[..., None, None]
        vector = as_shares(
            np.abs(np.take_along_axis(vectors, leading, -1)).reshape(rows, -1, groups, kinds).sum(axis=-1)
        )
        vector *= (each >= each.max(axis=1, keepdims=True) * (1 - 1e-12))[..., None]
        two_step = (alone @ alone).sum(axis=-1).max(axis=(1, 2))
        by_node = as_shares(vector.transpose(0, 2, 1).reshape(rows, -1))
        return Spectrum(each.max(axis=1), two_step, by_node, np.ones(rows, bool))

    def factors(self, weights: np.ndarray, **parts: np.ndarray | float) -> Factors:
        """From `stay`, `go`, `scale`, `home` and `away`, each with the node as its second axis."""
        e, f, full = self.infectiousness.shape[-2], self.entering.shape[-1], {}
        for name, more in {"stay": [e], "go": [e], "scale": [], "home": [e, f], "away": [e, f]}.items():
            full[name] = np.moveaxis(np.broadcast_to(parts[name], (self.rows, self.people.shape[1], *more)), 1, -1)
        return Factors(**full, weights=weights, mix=self.mix)

    def blocks(self, array: np.ndarray, row: int = 0) -> sparse.csr_array:
        """From [row, node, a, b], the matrix from (b, node) to (a, node)."""
        nodes = self.people.shape[1]
        own = np.broadcast_to(of_row(array, row), (nodes, *array.shape[2:]))
        node, a, b = np.nonzero(own)
        return sparse.csr_array(
            (own[node, a, b], (a * nodes + node, b * nodes + node)), tuple(nodes * n for n in own.shape[1:])
        )

    def for_one_step(self) -> Local:
        """As if each case spent one step where it is, so that the operator takes cases and not infections."""
        unit = np.eye(len(self.infected))[None, None]
        return replace(self, leaving=unit, entering=unit)

    def step_with(self, new_cases: Chain) -> Chain:
        """`Mixing.linear_step`, where nobody migrates, from the operator of `for_one_step`."""
        return Chain(new_cases.gather @ new_cases.spread, self.blocks(self.leaving), self.blocks(self.entering))

    def one_by_one(self, chains: list[Chain]) -> Spectrum:
        """From each row's operator on the numbers of new cases."""
        return self.from_roots(list(map(perron_root, chains)), per_person=False)

    def from_roots(self, roots: list[Root], per_person: bool) -> Spectrum:
        values, vectors, certain = map(np.array, zip(*roots, strict=True))
        cases = vectors.reshape(self.rows, -1, self.people.shape[1]).sum(axis=1)
        cases = cases if per_person else np.where(self.people > 0, cases, 0) / np.maximum(self.people, 1e-300)
        return Spectrum(values, values**2, as_shares(cases), certain)

    def only(self, row: int) -> Local:
        arrays: dict[str, Any] = {
            name: of_row(own, row)[None] for name, own in vars(self).items() if isinstance(own, np.ndarray)
        }
        return replace(self, rows=1, **arrays)


def of_row(array: np.ndarray, row: int) -> np.ndarray:
    return array[row % len(array)]
