"""All the people of one degree are one node, and links are drawn anew at every moment (heterogeneous mean field).

A link leads to a case, who passes it on, with Θ = Σ_k k·Σ_c w_c·x_ck / Σ_k k·N_k. The force of infection on degree k
is k·Θ, and the chance to escape a discrete step is (1 − Θ)^k.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from metasim.mixing.kind import Mixing
from metasim.mixing.local import Local
from metasim.mixing.nodes import Nodes
from metasim.mixing.rules import Rule
from metasim.mixing.terms import Terms
from metasim.mixing.wiring import Wiring
from metasim.model.expressions import Expr, number
from metasim.networks.network import Network
from metasim.numerics.codegen import Position, Variable
from metasim.numerics.elementary import hazard
from metasim.numerics.lanes import Value
from metasim.numerics.links import Links, csr_links
from metasim.numerics.spectra import Spectrum, leading_spectrum

if TYPE_CHECKING:
    from metasim.mixing.kind import Risk


class DegreeClasses(Mixing):
    of_people = True

    @classmethod
    def column_names(cls, network: Network | None) -> tuple[str, ...]:
        return "degree", "population"

    def _nodes(self, network: Network | None) -> Nodes:
        degree, counts = np.unique(self._needed(network).degree, return_counts=True)
        return Nodes(degree.astype(str).astype(object), counts.astype(float), degree, {"degree": degree})

    def _shares(self, network: Network, shares: np.ndarray) -> np.ndarray:
        _, member, counts = np.unique(network.degree, return_inverse=True, return_counts=True)
        return np.column_stack([np.bincount(member, own) / counts for own in shares.T])

    @property
    def _link_ends(self) -> float:
        """Σ_k k·N_k"""
        return max(float(self.nodes.degree @ self.nodes.people), 1.0)

    def force_of_infection(self, terms: Terms) -> Risk:
        degree, per_link = Expr("column", value="degree"), {}
        for rule in terms.contacts:
            total = Variable(terms.code, 0.0)
            for k in terms.each_node():
                total.add(terms.value(degree, k) * terms.shedding(rule, k))
            theta = total.get() / terms.value(number(self._link_ends), 0)
            per_link[rule] = theta if terms.continuous or rule.susceptibility else hazard(theta)

        def risk(rule: Rule, source: int, k: Position) -> Value:
            own = per_link[rule] * terms.susceptibility(rule, k)
            own = hazard(own) if rule.susceptibility and not terms.continuous else own
            return terms.risk_of(terms.value(degree, k) * own)

        return risk

    @cached_property
    def _annealed(self) -> Links:
        """Class j reaches class i by k_i · k_j·N_j / Σ k·N."""
        reach = np.outer(self.nodes.degree * self.nodes.people / self._link_ends, self.nodes.degree)
        return csr_links(sparse.csr_array(reach), own_weights=False)

    def next_generation(self, local: Local, wiring: Wiring) -> Spectrum:
        weights = self._annealed.out_weight[None]
        factors = local.factors(weights, stay=local.open_to, go=0.0, scale=1.0, home=0.0, away=local.shedding())
        return leading_spectrum(replace(factors, mix=None), self._annealed)  # its links join the groups
