"""Patches between which people move for good.

People meet those who live in their patch, as under `well_mixed`. They then move by K(m) = (1 − m)·Id + m·R, so the
moves add Σ_j m_c·x_cj·R_ji − m_c·x_ci·Σ_j R_ij to x_ci.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy import uint64
from scipy import sparse

from metasim.mixing.crowd import Crowd, send_out
from metasim.mixing.local import Local, of_row
from metasim.mixing.patches import Patches
from metasim.mixing.rules import Rules
from metasim.mixing.terms import Terms
from metasim.mixing.well_mixed import force_at_home, meet_at_home
from metasim.mixing.wiring import Wiring
from metasim.model.algebra import is_zero
from metasim.model.expressions import Expr
from metasim.numerics.certified import Chain
from metasim.numerics.codegen import Array
from metasim.numerics.lanes import maximum, tail
from metasim.numerics.spectra import Spectrum, mixing_matrix
from metasim.numerics.structs import Struct

if TYPE_CHECKING:
    from metasim.mixing.kind import Risk


class Diffusion(Patches):
    migrates = jumps = True

    def force_of_infection(self, terms: Terms) -> Risk:
        return force_at_home(terms, self.density)

    def move(self, terms: Terms, change: Array) -> None:
        """In a discrete step, people move after they react."""
        leaving = terms.by_node()
        for c in (c for c in terms.compartments if not is_zero(terms.mobilities[c])):
            own = change.tail(terms.nodes * c)
            for i in terms.each_node():
                there = terms.people(c, i) if terms.continuous else maximum(terms.people(c, i) + own[i], 0.0)
                leaving[i] = terms.mobility(c, i) * there
            for i in terms.each_node():
                own[i] = own[i] - leaving[i] * terms.away(i) + terms.incoming(leaving, i)

    def exact_draws(self, rules: Rules, mobility: list[Expr]) -> Migrating:
        return Migrating(placed=0)

    def next_generation(self, local: Local, wiring: Wiring) -> Spectrum:
        if self._are_alike(local):  # then moving between them changes nothing
            return local.each_alone(self.density, migrates=True)
        return local.one_by_one([_operator(local, wiring, self.density, row) for row in range(local.rows)])

    def _are_alike(self, local: Local) -> bool:
        """Whether a case of any group does the same in every patch."""
        people = local.crowd(self.density, migrates=True)[0]
        met = people if self.density else people / np.maximum(local.in_place(people), 1e-300)
        parts = [
            part
            for part in (met, local.leaving, local.entering, local.open_to, local.infectiousness)
            if part.shape[1] > 1
        ]
        by_place = (part.reshape(len(part), self.nodes.groups, self.nodes.places, -1) for part in parts)
        same_contacts = local.mix is None or local.mix.shape[1] == 1
        return same_contacts and all(np.allclose(part, part[:, :, :1], 1e-13, 0) for part in by_place)

    def linear_step(self, local: Local, wiring: Wiring) -> Chain:
        return _operator(local, wiring, self.density, 0)


def _operator(local: Local, wiring: Wiring, density: bool, row: int) -> Chain:
    """Cases move while they are ill, so their time in each patch comes from a sparse solve."""
    nodes, count = local.people.shape[1], len(local.infected)
    blocks = partial(local.blocks, row=row)
    flows, unit = wiring.links().matrix(of_row(local.weights, row)), sparse.eye_array(count * nodes)
    moves = sparse.kron(sparse.eye_array(count), flows.T - sparse.diags_array(flows.sum(axis=1)))
    moves = moves @ blocks(local.mobility[..., local.infected, None] * np.eye(count))
    leaving, entering = blocks(local.leaving), blocks(local.entering)
    (people, per_person), kinds = local.crowd(density, migrates=True), np.eye(local.entering.shape[-1])
    infecting = blocks((local.open_to * people[..., None])[..., None] * kinds)
    infecting = infecting @ sparse.kron(kinds, mixing_matrix(local.mix, row, nodes))
    infecting = sparse.csr_array(infecting @ blocks(local.infectiousness * per_person[..., None, None]))
    if not local.continuous:  # people react first, then move
        entering, moves = (unit + moves).maximum(0) @ entering, moves - moves @ leaving
    leaving = leaving - moves  # rounding may have left some of its terms on the wrong side of 0
    diagonal = sparse.diags_array(leaving.diagonal())
    return Chain(infecting, sparse.csr_array(diagonal + 1e-15 * unit + (leaving - diagonal).minimum(0)), entering)


class Migrating(Struct):
    placed: int

    def meet(self, crowd: Crowd) -> None:
        meet_at_home(crowd)

    def move(self, crowd: Crowd) -> None:
        shape, groups = crowd.rules.shape, crowd.groups
        for c in range(shape.compartments):
            people = tail(crowd.state, c * shape.nodes)
            count = send_out(crowd, people, crowd.rules.mobility[c], 0)
            for i in range(shape.nodes):
                people[i] = 0.0
            for k in range(uint64(count)):
                people[groups.place[k]] += groups.people[k]
