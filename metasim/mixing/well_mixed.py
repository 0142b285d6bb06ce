"""Everyone meets everyone, in one place.

The force of infection is Σ_c w_c·x_c / N under frequency scaling. Under density scaling it is Σ_c w_c·x_c, or in a
discrete step −log Π_c (1 − w_c)^x_c.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from metasim.mixing.crowd import Crowd, expose_in_place, find_risks
from metasim.mixing.kind import Mixing, Nodes
from metasim.mixing.local import Local
from metasim.mixing.rules import Rule, Rules
from metasim.mixing.terms import NOBODY, Terms
from metasim.mixing.wiring import Wiring
from metasim.model.expressions import Expr
from metasim.networks.network import Network
from metasim.numerics.codegen import Position
from metasim.numerics.compiler import inline
from metasim.numerics.lanes import Value, where
from metasim.numerics.spectra import Spectrum
from metasim.numerics.structs import Struct

if TYPE_CHECKING:
    from metasim.mixing.kind import Risk

PEOPLE = 1_000_000


class WellMixed(Mixing):
    def _nodes(self, network: Network | None) -> Nodes:
        pooled = network and (network.size if network.population is None else network.population.sum())
        if network:
            self.notes.append(f"mixing is well_mixed, so the links of {network.name} are not used")
        people = np.array([self.settings.population or pooled or PEOPLE], float)
        return Nodes(np.array(["everyone"], dtype=object), people, np.zeros(1, np.int64))

    def force_of_infection(self, terms: Terms) -> Risk:
        return force_at_home(terms, self.density)

    def exact_draws(self, rules: Rules, mobility: list[Expr]) -> Staying:
        return Staying(placed=0)

    def next_generation(self, local: Local, wiring: Wiring) -> Spectrum:
        return local.each_alone(local.people if self.density else 1.0)


def force_at_home(terms: Terms, density: bool) -> Risk:
    """In each patch, among those who live there."""
    per_person = terms.by_node()
    if not density:
        with terms.whenever_presence_changes():
            for i in terms.each_node():
                present = (
                    terms.residents(i)
                    if terms.fixed_presence
                    else terms.sum(terms.head_count(c, i) for c in terms.compartments)
                )
                per_person[i] = where(present > NOBODY, 1.0 / present, 0.0)

    def risk(rule: Rule, source: int, i: Position) -> Value:
        if density and not terms.continuous:
            return terms.risk_of(terms.sum(terms.hazard(rule, c, i) * terms.people(c, i) for c in rule.via))
        return terms.risk_of(terms.shedding(rule, i) * (1.0 if density else per_person[i]))

    return risk


@inline
def meet_at_home(crowd: Crowd) -> None:
    rules, nodes = crowd.rules, crowd.rules.shape.nodes
    if not rules.density:
        for i in range(nodes):
            crowd.present[i] = crowd.state[i, 0]
        for c in range(1, rules.shape.compartments):
            for i in range(nodes):
                crowd.present[i] += crowd.state[c * nodes + i, 0]
    find_risks(crowd, False)
    for row in range(len(rules.exits)):
        if rules.exits[row].contact >= 0:
            expose_in_place(crowd, row)


class Staying(Struct):
    placed: int

    def meet(self, crowd: Crowd) -> None:
        meet_at_home(crowd)

    def move(self, crowd: Crowd) -> None:
        pass
