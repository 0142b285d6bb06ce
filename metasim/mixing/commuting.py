"""Patches whose people go out and come home in every step.

People of compartment c spend the step by K(m_c) = (1 − m_c)·Id + m_c·R, so x_c(j→i) = x_cj·K(m_c)_ji of those who
live in j are in place i, and n(j→i) is that summed over c. The force of infection in place i is

    frequency scaling          Σ_j Σ_c w_c·x_c(j→i) / Σ_j n(j→i)
    density scaling            Σ_j Σ_c w_c·x_c(j→i)
    the same, in whole steps   −log Π_j (1 − Σ_c w_c·x_c(j→i) / n(j→i))^n(j→i)

and the risk of a resident of i is Σ_j K(m_c)_ij·P_j, with P_j the risk in place j. Those from j who go to any other
patch are alike, so two groups a patch give every term: its travellers, and its stayers.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy import uint64

from metasim.mixing.crowd import Crowd, expose_in_place, find_risks, send_out
from metasim.mixing.local import Local
from metasim.mixing.patches import Patches
from metasim.mixing.rules import Rule, Rules, value_of
from metasim.mixing.terms import NOBODY, Terms
from metasim.mixing.travel import link_weight
from metasim.mixing.wiring import Wiring
from metasim.model.expressions import Expr
from metasim.numerics.codegen import Array, Position
from metasim.numerics.compiler import part
from metasim.numerics.elementary import hazard
from metasim.numerics.lanes import LaneArray, Value, maximum, minimum, tail, where
from metasim.numerics.spectra import Spectrum, leading_spectrum
from metasim.numerics.structs import Struct

if TYPE_CHECKING:
    from metasim.mixing.kind import Risk


class Commuting(Patches):
    commutes = True

    def force_of_infection(self, terms: Terms) -> Risk:
        per_person = None if self.density else _per_person(terms)
        return _risk_of_residents(
            terms, {rule: _risk_in_each_place(terms, rule, per_person) for rule in terms.contacts}
        )

    def exact_draws(self, rules: Rules, mobility: list[Expr]) -> Commuters:
        """Only those are placed whose place matters. The infectious always are. Under density scaling, the others
        catch it independently of each other, so one draw with their average risk serves. Under frequency scaling,
        everyone counts among those present, but bystanders of one mobility can be placed together."""
        count = rules.shape.compartments
        infectious = np.isin(np.arange(count), rules.via["compartment"])
        exposed = np.isin(np.arange(count), rules.exits["source"][rules.exits["contact"] >= 0])
        grouped = infectious if self.density else infectious | exposed
        keys = [None if grouped[c] or self.density else tree.key for c, tree in enumerate(mobility)]
        pool = np.array([-1 if key is None else keys.index(key) for key in keys])
        scratch = np.zeros((3, rules.shape.nodes))
        return Commuters(
            int(grouped.sum()), grouped, grouped & exposed, pool, LaneArray(rules.shape.nodes, 1), *scratch
        )

    def next_generation(self, local: Local, wiring: Wiring) -> Spectrum:
        people, links = self.nodes.people, wiring.links()
        matrices = [links.matrix(row) for row in local.weights]
        away = np.minimum([matrix.sum(axis=1) for matrix in matrices], 1.0)
        carried = (local.infectiousness * local.mobility[..., None, local.infected]) @ local.time_spent()
        go, scale = (local.susceptible * local.mobility[..., None, :]).sum(axis=-1), np.ones((1, 1))
        if not self.density:
            travellers = np.broadcast_to(
                (local.shares * local.mobility).sum(axis=-1) * people, (local.rows, len(people))
            )
            if len(matrices) == 1:
                arriving = (matrices[0].T @ travellers.T).T
            else:
                arriving = np.array([matrix.T @ row for matrix, row in zip(matrices, travellers, strict=True)])
            present = people - travellers * away + arriving
            scale = (present > 1e-12 * people) / np.maximum(present, 1e-300)
        factors = local.factors(
            local.weights,
            stay=np.maximum(local.open_to - go * away[..., None], 0),
            go=go,
            scale=scale,
            home=np.maximum(local.shedding() - carried * away[..., None, None], 0) * people[:, None, None],
            away=carried * people[:, None, None],
        )
        return leading_spectrum(factors, links)


def _split(terms: Terms, amounts: dict[int, Value], j: Position) -> tuple[Value, Value]:
    """Of some amount in each compartment of patch j: what travels (to be shared out by R), and what stays."""
    travellers = terms.sum(terms.mobility(c, j) * amount for c, amount in amounts.items())
    stayers = terms.sum((1 - terms.mobility(c, j) * terms.away(j)) * amount for c, amount in amounts.items())
    return travellers, stayers


def _everyone(terms: Terms, j: Position) -> dict[int, Value]:
    return {0: terms.residents(j)} if terms.fixed_presence else {c: terms.head_count(c, j) for c in terms.compartments}


def _per_person(terms: Terms) -> Array:
    """1 / Σ_j n(j→i)"""
    travellers, stayers, per_person = terms.by_node(), terms.by_node(), terms.by_node()
    with terms.whenever_presence_changes():
        for j in terms.each_node():
            travellers[j], stayers[j] = _split(terms, _everyone(terms, j), j)
        for i in terms.each_node():
            present = stayers[i] + terms.incoming(travellers, i)
            per_person[i] = where(present > NOBODY, 1.0 / present, 0.0)
    return per_person


def _risk_in_each_place(terms: Terms, rule: Rule, per_person: Array | None) -> Array:
    """P_i"""
    of_travellers, of_stayers, risk = terms.by_node(), terms.by_node(), terms.by_node()
    for j in terms.each_node():
        forces = _split(terms, {c: terms.weight(rule, c, j) * terms.people(c, j) for c in rule.via}, j)
        if per_person is None and not terms.continuous:
            (travelling, staying), (travellers, stayers) = forces, _split(terms, _everyone(terms, j), j)
            forces = (
                travellers * hazard(travelling / maximum(travellers, NOBODY)),
                stayers * hazard(staying / maximum(stayers, NOBODY)),
            )
        of_travellers[j], of_stayers[j] = forces
    for i in terms.each_node():
        force_of_infection = of_stayers[i] + terms.incoming(of_travellers, i)
        risk[i] = terms.risk_of(force_of_infection * (per_person[i] if per_person else 1.0))
    return risk


def _risk_of_residents(terms: Terms, risks: dict[Rule, Array]) -> Risk:
    """Σ_j K(m)_ij·P_j.

    Competing contacts that leave one compartment strike in the same place. So in a discrete step the later one acts
    on those who escaped the earlier ones there, and its chance is conditional on that escape.
    """

    def before(rule: Rule, source: int) -> tuple[Rule, ...]:
        earlier = terms.contacts[: 0 if terms.continuous else terms.contacts.index(rule)]
        return tuple(other for other in earlier if source in other.transition.sources)

    first_to_strike: dict[tuple[Rule, ...], Array] = {(rule,): risk for rule, risk in risks.items()}
    for order in dict.fromkeys((*before(rule, c), rule) for rule in terms.contacts for c in rule.transition.sources):
        if order not in first_to_strike:
            first_to_strike[order] = terms.by_node()
            for j in terms.each_node():
                chance = risks[order[-1]][j]
                for other in order[:-1]:
                    chance = chance * (1 - risks[other][j])
                first_to_strike[order][j] = chance
    known: dict[tuple[str, tuple[Rule, ...]], Value] = {}

    def struck(rule: Rule, source: int, i: Position) -> Value:
        order = (*before(rule, source), rule)
        if (key := (terms.mobilities[source].key, order)) not in known:
            mobility, risk = terms.mobility(source, i), first_to_strike[order]
            known[key] = (1 - mobility * terms.away(i)) * risk[i] + mobility * terms.outgoing(risk, i)
        return known[key]

    def risk(rule: Rule, source: int, i: Position) -> Value:
        if not before(rule, source):
            return struck(rule, source, i)
        spared = 1 - terms.sum(struck(other, source, i) for other in before(rule, source))
        return minimum(struck(rule, source, i) / maximum(spared, NOBODY), 1.0)

    return risk


class Commuters(Struct):
    placed: int
    grouped: np.ndarray  # whether each compartment is placed, and kept in groups
    struck_in_place: np.ndarray  # whether its groups then catch it where they are
    pool: np.ndarray  # the first of the bystanders that it is placed with, or −1
    bystanders: LaneArray
    escaped: np.ndarray  # in each place, the chance to have escaped the competing contacts so far
    first_to_strike: np.ndarray  # and that the contact in hand is the first not to be escaped
    spared: np.ndarray  # the first, for each patch's residents

    def meet(self, crowd: Crowd) -> None:
        rules, shape, end = crowd.rules, crowd.rules.shape, 0
        anyone = _anyone_infectious(crowd)
        for c in range(shape.compartments):
            if anyone and self.grouped[c]:
                end = send_out(crowd, tail(crowd.state, c * shape.nodes), rules.mobility[c], end)
            crowd.first_group[c + 1], crowd.in_place[c] = end, anyone and self.struck_in_place[c]
        if anyone and not rules.density:
            _count_present(self, crowd, end)
        find_risks(crowd, True)
        source = -1
        for row in range(len(rules.exits)):
            own = rules.exits[row]
            if own.contact >= 0 and (crowd.in_place[own.source] or not anyone):
                expose_in_place(crowd, row)
            elif own.contact >= 0:
                _expose_at_home(self, crowd, row, own.source != source)
                source = own.source

    def move(self, crowd: Crowd) -> None:
        pass


@part
def _anyone_infectious(crowd: Crowd) -> bool:
    nodes = crowd.rules.shape.nodes
    for row in range(len(crowd.rules.via)):
        for i in range(nodes):
            if crowd.state[crowd.rules.via[row].compartment * nodes + i, 0] > 0.0:
                return True
    return False


@part
def _count_present(commuters: Commuters, crowd: Crowd, end: int) -> None:
    """Those in the groups up to `end`, and the bystanders."""
    shape, groups, present = crowd.rules.shape, crowd.groups, crowd.present
    for i in range(shape.nodes):
        present[i] = 0.0
    for k in range(uint64(end)):
        present[groups.place[k]] += groups.people[k]
    for first in range(shape.compartments):
        if commuters.pool[first] != first:
            continue
        for i in range(shape.nodes):
            commuters.bystanders[i] = 0.0
            for c in range(first, shape.compartments):
                commuters.bystanders[i] += crowd.state[c * shape.nodes + i] * (1.0 * (commuters.pool[c] == first))
        for k in range(uint64(end), uint64(send_out(crowd, commuters.bystanders, crowd.rules.mobility[first], end))):
            present[groups.place[k]] += groups.people[k]


@part
def _expose_at_home(commuters: Commuters, crowd: Crowd, row: int, first_of_source: bool) -> None:
    """As `_risk_of_residents`, for one exit."""
    own, links, risk = crowd.rules.exits[row], crowd.travel.links, commuters.first_to_strike
    for j in range(links.nodes):
        if first_of_source:
            commuters.escaped[j] = commuters.spared[j] = 1.0
        risk[j] = commuters.escaped[j] * crowd.risk[own.contact, j]
        commuters.escaped[j] -= risk[j]
    for i in range(links.nodes):
        mobility, elsewhere = value_of(crowd.values, crowd.rules.mobility[own.source], i), 0.0
        for k in range(uint64(links.out_start[i]), uint64(links.out_start[i + 1])):
            elsewhere += link_weight(crowd.travel, k) * risk[links.out_node[k]]
        struck = (1.0 - mobility * crowd.travel.away[i, 0]) * risk[i] + mobility * elsewhere
        crowd.exposure[row, i] = min(struck / max(commuters.spared[i], NOBODY), 1.0)
        commuters.spared[i] -= struck
