"""The pair approximation's threshold: a case cannot infect whoever infected it, nor one neighbour twice.

With T the chance that a case infects along one link before its illness ends, the new cases along links follow
y(i→k) = T(i→k)·Σ y(j→i) over j ≠ k. Where T is the same on all links, R0 is T times the largest eigenvalue of the
non-backtracking matrix.
"""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np
from scipy import sparse

from metasim.errors import InputError
from metasim.mixing.local import NEVER, Local, of_row
from metasim.model.algebra import is_zero
from metasim.model.model import reached
from metasim.numerics.certified import Chain, Root, as_shares, leading_root, perron_root
from metasim.numerics.spectra import Spectrum
from metasim.system.system import System

_MOST_ENTRIES = 2e7  # of the non-backtracking matrix, past which it is not formed


class Pairs:
    def __init__(self, system: System) -> None:
        _check(system)
        self.wiring, matrix = system.wiring, system.wiring.matrix
        self.origins, self.ends, self.nodes = self.wiring.origins.astype(np.int64), matrix.indices, matrix.shape[0]
        keys, back = self.origins * self.nodes + self.ends, self.ends.astype(np.int64) * self.nodes + self.origins
        self.reverse = np.minimum(np.searchsorted(keys, back), max(len(keys) - 1, 0))
        self.returns = keys[self.reverse] == back
        self._known: dict[bytes, Root] = {}

    def spectrum(self, local: Local) -> Spectrum:
        values, vectors, certain = map(
            np.array, zip(*(self._root(local, row) for row in range(local.rows)), strict=True)
        )
        return Spectrum(values, values**2, as_shares(vectors), certain)

    def _root(self, local: Local, row: int) -> Root:
        """The last eigenvalue is kept, since a search mostly changes all the chances by one factor."""
        chances = self._chances(local, row)
        if not (largest := chances.max(initial=0)) > 0:
            return Root(0.0, np.ones(self.nodes), True)
        key, known = hashlib.sha256((chances / largest).tobytes()).digest(), self._known
        if key not in known:
            self._known = known = {key: self._leading(chances / largest)}
        return known[key]._replace(value=known[key].value * largest)

    def _chances(self, local: Local, row: int) -> np.ndarray:
        """[link, e, f]: that a case of infection f gives infection e to the link's other end."""

        def by_link(array: np.ndarray, end: np.ndarray) -> np.ndarray:
            own = of_row(array, row)
            return own[end] if len(own) > 1 else own

        weights = of_row(local.weights, row)
        contacts = (np.ones(1) if np.isin(weights, (0, 1)).all() else weights)[:, None, None]
        rates = by_link(local.infectiousness, self.origins) * by_link(local.susceptibility, self.ends)[..., None]
        leaving, entering = by_link(local.leaving, self.origins), by_link(local.entering, self.origins)
        open_to, unit, found = by_link(local.susceptible, self.ends), np.eye(leaving.shape[-1]), np.zeros((1, 1, 1))
        for c in np.flatnonzero(open_to.any(axis=(0, 1))):
            share = open_to[..., c, None]
            if local.continuous:
                first = rates * contacts * (share > 0)
                ending = leaving + unit * first.sum(axis=1)[:, None]
            else:  # in a step, each contact acts on whoever the earlier ones left; then the case moves on
                escapes = np.cumprod((1 - np.minimum(rates, 1)) ** (contacts * (share > 0)), axis=1)
                first = -np.diff(escapes, axis=1, prepend=1)
                ending = unit - (unit - leaving) * escapes[:, -1:]
            found = found + share * (first @ np.linalg.solve(ending + NEVER * unit, entering))
        return found * (weights > 0)[:, None, None]

    def _leading(self, chances: np.ndarray) -> Root:
        links, kinds = len(chances), chances.shape[-1]
        onward = sparse.block_array(
            [[sparse.diags_array(own) for own in line] for line in chances.transpose(1, 2, 0)], format="csr"
        )
        if np.bincount(self.ends, minlength=self.nodes)[self.origins].sum() * kinds <= _MOST_ENTRIES:
            unit = sparse.eye_array(links * kinds, format="csr")
            root = perron_root(
                Chain(onward, unit, sparse.kron(sparse.eye_array(kinds), self._non_backtracking(), "csr"))
            )
        else:
            root = leading_root(
                lambda y: onward @ np.concatenate([self._arriving(own) for own in y.reshape(kinds, -1)]), links * kinds
            )
        return root._replace(vector=np.bincount(self.ends, root.vector.reshape(kinds, -1).sum(axis=0), self.nodes))

    def _arriving(self, y: np.ndarray) -> np.ndarray:
        return np.bincount(self.ends, y, self.nodes)[self.origins] - y[self.reverse] * self.returns

    def _non_backtracking(self) -> Any:
        links = np.arange(len(self.ends))
        starts, ends, back = (
            sparse.csr_array((values, (links, columns)), (len(links), size))
            for values, columns, size in (
                (np.ones(len(links)), self.origins, self.nodes),
                (np.ones(len(links)), self.ends, self.nodes),
                (1.0 * self.returns, self.reverse, len(links)),
            )
        )
        matrix = sparse.csr_array(starts @ ends.T - back)
        matrix.eliminate_zeros()
        return matrix


def _check(system: System) -> None:
    setup, model, place = system.setup, system.model, system.setup.at("approximation")
    if not system.mixing.persons:
        raise InputError(place, "the pair approximation is for a network of people", "use `mixing: {kind: contacts}`")
    if system.wiring.snapshots:
        raise InputError(place, "the pair approximation is for a network that does not change", "remove `snapshots`")
    possible = [t for t in model.transitions if not (t.rate and is_zero(setup.parameters.resolve(t.rate)))]
    later = reached(model.infected, [(c, d) for t in possible for c in t.sources for d in t.targets])
    for c in sorted(later & {c for t in model.infections for c in t.sources}):
        cause = f"the pair approximation needs a model with no reinfection, and cases return to {model.compartments[c]}"
        raise InputError(place, cause, "set the loss of immunity to 0, or check the threshold with `gillespie`")
