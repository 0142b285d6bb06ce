"""What a few cases do within each node. A mixing joins the nodes into the next-generation operator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from metasim.numerics.certified import Chain, as_shares, perron_root
from metasim.numerics.spectra import Factors, Spectrum

NEVER = 1e-30  # a rate of leaving that stands in for none, so that the time spent is finite


@dataclass(frozen=True, eq=False)
class Local:
    """Arrays are [row, node, ...], and either may have length 1. e counts the transitions that make new cases."""

    rows: int
    continuous: bool
    infected: list[int]
    susceptible: np.ndarray  # [..., e, compartment]: the share of the node's people open to infection e
    infectiousness: np.ndarray  # [..., e, infected]
    leaving: np.ndarray  # [..., infected, infected]: V, the net outflow of cases
    entering: np.ndarray  # [..., infected, e]: where new cases go
    mobility: np.ndarray  # [..., compartment]
    shares: np.ndarray  # [..., compartment], with no disease
    people: np.ndarray  # [row, node], always with every node
    weights: np.ndarray  # [row, link]
    found: np.ndarray  # [row]: whether there is such a state

    @property
    def open_to(self) -> np.ndarray:
        """[..., e]"""
        return self.susceptible.sum(axis=-1)

    def time_spent(self) -> np.ndarray:
        """[..., infected, e]: by a case of infection e."""
        padded = self.leaving + np.eye(self.leaving.shape[-1]) * (1e-15 * self.leaving + NEVER)
        return self.entering / padded if padded.shape[-1] == 1 else np.linalg.solve(padded, self.entering)

    def shedding(self) -> np.ndarray:
        """[..., e, f]: the weights of infection e that a case of f adds up over its illness."""
        return self.infectiousness @ self.time_spent()

    def each_alone(self, met: np.ndarray | float) -> Spectrum:
        """With no travel. A case meets `met` people's worth of its own node."""
        alone = self.open_to[..., None] * self.shedding() * np.reshape(met, (*np.shape(met), 1, 1))
        alone = np.broadcast_to(alone, (self.rows, *alone.shape[1:]))
        each = alone[..., 0, 0] if alone.shape[-1] == 1 else np.linalg.eigvals(alone).real.max(axis=-1)
        value = each.max(axis=1)
        leaders = np.broadcast_to(each >= value[:, None] * (1 - 1e-12), (self.rows, self.people.shape[1]))
        two_step = each**2 if alone.shape[-1] == 1 else (alone @ alone).sum(axis=-1).max(axis=-1)
        return Spectrum(value, two_step.max(axis=1), as_shares(leaders.astype(float)), np.ones(self.rows, bool))

    def factors(self, weights: np.ndarray, **parts: np.ndarray | float) -> Factors:
        """From `stay`, `go`, `scale`, `home` and `away`, each with the node as its second axis."""
        kinds, full = self.entering.shape[-1], {}
        for name, more in {"stay": 1, "go": 1, "scale": 0, "home": 2, "away": 2}.items():
            full[name] = np.moveaxis(
                np.broadcast_to(parts[name], (self.rows, self.people.shape[1], *[kinds] * more)), 1, -1
            )
        return Factors(**full, weights=weights)

    def one_by_one(self, chains: list[Chain]) -> Spectrum:
        """From each row's operator on the numbers of new cases."""
        values, vectors, certain = map(np.array, zip(*map(perron_root, chains), strict=True))
        cases = vectors.reshape(self.rows, -1, self.people.shape[1]).sum(axis=1)
        per_person = np.where(self.people > 0, cases, 0) / np.maximum(self.people, 1e-300)
        return Spectrum(values, values**2, as_shares(per_person), certain)


def of_row(array: np.ndarray, row: int) -> np.ndarray:
    return array[row % len(array)]
