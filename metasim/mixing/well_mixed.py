"""Everyone meets everyone, in one place.

The force of infection is Σ_c w_c·x_c / N under frequency scaling. Under density scaling it is Σ_c w_c·x_c, or in a
discrete step −log Π_c (1 − w_c)^x_c. With contacts between groups, each w_c of group h is times C_gh for a receiver of
group g, and N is that of group h.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from metasim.mixing.crowd import Crowd, expose_in_place
from metasim.mixing.kind import Mixing
from metasim.mixing.local import Local
from metasim.mixing.nodes import Nodes
from metasim.mixing.risks import find_risks
from metasim.mixing.rules import Rule, Rules
from metasim.mixing.terms import Terms
from metasim.mixing.wiring import Wiring
from metasim.model.expressions import Expr
from metasim.networks.network import Network
from metasim.numerics.codegen import Array, Position
from metasim.numerics.compiler import inline
from metasim.numerics.elementary import hazard
from metasim.numerics.lanes import Value
from metasim.numerics.spectra import Spectrum
from metasim.numerics.structs import Struct

if TYPE_CHECKING:
    from metasim.mixing.kind import Risk

PEOPLE = 1_000_000


class WellMixed(Mixing):
    jumps = True

    def _nodes(self, network: Network | None) -> Nodes:
        pooled = network and (network.size if network.population is None else network.population.sum())
        if network:
            self.notes.append(f"mixing is well_mixed, so the links of {network.name} are not used")
        people = np.array([self.settings.population or pooled or PEOPLE], float)
        return Nodes(np.array(["everyone"], dtype=object), people, np.zeros(1, np.int64))

    def _shares(self, network: Network, shares: np.ndarray) -> np.ndarray:
        return np.average(shares, axis=0, weights=network.population)[None]

    def force_of_infection(self, terms: Terms) -> Risk:
        return force_at_home(terms, self.density)

    def exact_draws(self, rules: Rules, mobility: list[Expr]) -> Staying:
        return Staying(placed=0)

    def next_generation(self, local: Local, wiring: Wiring) -> Spectrum:
        return local.each_alone(self.density)


def force_at_home(terms: Terms, density: bool) -> Risk:
    """In each patch, among those who live there."""

    def present(i: Position) -> Value:
        if terms.fixed_presence:
            return terms.residents(i)
        return terms.sum(terms.head_count(c, i) for c in terms.compartments)

    def exerted(rule: Rule, i: Position) -> Value:
        if density and not terms.continuous:
            return terms.sum(terms.hazard(rule, c, i) * terms.people(c, i) for c in rule.via)
        return terms.shedding(rule, i) * (1.0 if density else per_person[i])

    def by_scaled_chances(rule: Rule, i: Position) -> Value:
        """−log Π_h Π_c (1 − s·C_gh·w_ch)^x_ch"""

        def of_group(j: Position, contacts: Value | float) -> Value:
            scale = terms.susceptibility(rule, i) * contacts
            return terms.sum(hazard(terms.weight(rule, c, j) * scale) * terms.people(c, j) for c in rule.via)

        return terms.over_groups(i, of_group)

    def susceptible(rule: Rule, i: Position, force: Value) -> Value:
        return force * terms.susceptibility(rule, i)

    per_person = terms.by_node()
    if not density:
        with terms.whenever_presence_changes():
            terms.count_present(present, per_person)
    forces: dict[Rule, Array] = {}
    for rule in terms.contacts:
        scaled = density and not terms.continuous and (terms.has_contacts or rule.susceptibility)
        if scaled or rule.susceptibility or terms.has_contacts or terms.shape.groups > 1:
            force = terms.by_node()
            for i in terms.each_node():
                force[i] = by_scaled_chances(rule, i) if scaled else exerted(rule, i)
            forces[rule] = force if scaled else terms.met(force, partial(susceptible, rule))
    return lambda rule, source, i: terms.risk_of(forces[rule][i] if rule in forces else exerted(rule, i))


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
