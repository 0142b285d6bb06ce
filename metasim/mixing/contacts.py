"""A network of people. x_cj is the chance that person j is in compartment c, and a link of weight A is A contacts.

The force of infection on i is Σ_j A_ji·Σ_c w_c·x_cj. In a discrete step a neighbour is in one compartment for all
its contacts, so the chance to escape is Π_j (1 − Σ_c x_cj·(1 − (1 − w_c)^A_ji)). Where each A is 0 or 1, that is
Π_j (1 − Σ_c w_c·x_cj)^A_ji. The susceptibility of i multiplies each w_c.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import uint64
from scipy import sparse

from metasim.errors import InputError
from metasim.mixing.kind import Mixing
from metasim.mixing.local import Local, of_row
from metasim.mixing.nodes import Nodes
from metasim.mixing.persons import MOVED, Persons, reserve
from metasim.mixing.rules import Rule, Rules, value_of
from metasim.mixing.terms import Terms
from metasim.mixing.travel import link_weight
from metasim.mixing.wiring import Wiring
from metasim.model.expressions import CERTAIN, Expr
from metasim.networks.network import Network
from metasim.numerics.certified import Chain
from metasim.numerics.codegen import Array, Index
from metasim.numerics.compiler import part, signed
from metasim.numerics.elementary import chance_of, hazard
from metasim.numerics.lanes import Value, minimum
from metasim.numerics.spectra import Spectrum, leading_spectrum
from metasim.numerics.structs import Struct

if TYPE_CHECKING:
    from metasim.mixing.kind import Risk

_RARE = 0.25  # a hazard under which skipping beats a draw for each link


class Contacts(Mixing):
    of_people = persons = linked = jumps = True

    def _nodes(self, network: Network | None) -> Nodes:
        network = self._needed(network)
        return Nodes(network.labels, np.ones(network.size), network.degree, network.numeric_columns())

    def _links(self, network: Network) -> sparse.csr_array:
        weights = network.weights
        for node in np.flatnonzero(weights.diagonal())[:1]:
            cause = f"'{network.labels[node]}' of {network.name} is in contact with themself (a self-contact)"
            raise InputError(self.place, cause, "use a network of people, or a mixing of patches")
        if network.weighted and not self.settings.weighted:
            return sparse.csr_array((np.ones(weights.nnz), weights.indices, weights.indptr), shape=weights.shape)
        return weights

    def _weigh(self, weights: np.ndarray, totals: np.ndarray) -> np.ndarray:
        return weights if self.settings.weighted else np.ones(len(weights))

    def linear_step(self, local: Local, wiring: Wiring) -> Chain:
        return local.step_with(_operator(local.for_one_step(), wiring, 0))

    def force_of_infection(self, terms: Terms) -> Risk:
        risks = dict(zip(terms.contacts, _risks_of_each_person(terms, terms.contacts), strict=True))
        return lambda rule, source, i: risks[rule][i]

    def exact_draws(self, rules: Rules, mobility: list[Expr]) -> AlongLinks:
        return AlongLinks(self.settings.weighted or rules.paired)

    def next_generation(self, local: Local, wiring: Wiring) -> Spectrum:
        weights, passed_on, open_to = local.weights, local.shedding(), local.open_to
        if wiring.repeats_contacts and not local.continuous:
            if passed_on.shape[-1] > 1:
                return local.one_by_one([_operator(local, wiring, row) for row in range(local.rows)])
            weights, passed_on = _along_each_link(local, wiring, local.weights)[..., 0, 0], np.ones(1)
            open_to = local.susceptible.sum(axis=-1)
        factors = local.factors(weights, stay=open_to, go=0.0, scale=1.0, home=0.0, away=passed_on)
        return leading_spectrum(factors, wiring.links(own_weights=weights is not local.weights))


def _either(first: Value, second: Value) -> Value:
    """The chance of at least one of two independent events. Unlike a product of escapes, it stays exact when tiny."""
    return first * (1.0 - second) + second


def _risks_of_each_person(terms: Terms, rules: list[Rule]) -> list[Array]:
    risks, repeats = [terms.by_node() for _ in rules], terms.repeats_contacts and not terms.continuous
    passed_on = [] if repeats else [terms.by_node() for _ in rules]

    def repeated(total: Value, rule: Rule, j: Index, contacts: Value | float) -> Value:
        def each(c: int) -> Value:
            if rule.susceptibility:
                return hazard(terms.weight(rule, c, j) * terms.susceptibility(rule, i))
            return terms.hazard(rule, c, j)

        chance = terms.sum(terms.people(c, j) * chance_of(each(c) * contacts) for c in rule.via)
        return _either(total, minimum(chance, 1.0))

    def once(total: Value, number: int, j: Index, link: Value | float) -> Value:
        chance, rule = passed_on[number][j], rules[number]
        return _either(
            total, (minimum(chance * terms.susceptibility(rule, i), 1.0) if rule.susceptibility else chance) * link
        )

    for rule, own in zip(rules, passed_on, strict=False):
        for j in terms.each_node():
            own[j] = terms.shedding(rule, j) if terms.continuous else minimum(terms.shedding(rule, j), 1.0)
    for i in terms.each_node() if rules else ():
        if repeats:
            found = terms.fold("in", i, rules, repeated, ways=1)
        elif terms.continuous:
            sums = terms.fold("in", i, passed_on)
            found = [total * terms.susceptibility(rule, i) for rule, total in zip(rules, sums, strict=True)]
        else:
            found = terms.fold("in", i, range(len(rules)), once, _either)
        for risk, value in zip(risks, found, strict=True):
            risk[i] = value
    return risks


def _along_each_link(local: Local, wiring: Wiring, weights: np.ndarray, row: int | None = None) -> np.ndarray:
    """[row, link, e, f]: the infections e along each link by a case of f at its origin, who infects its other end
    with the chance 1 − (1 − w)^A in each step."""

    def by_link(array: np.ndarray, end: np.ndarray = wiring.origins) -> np.ndarray:
        array = array if row is None else of_row(array, row)[None]
        return array[:, end] if array.shape[1] > 1 else array

    chances = by_link(local.infectiousness) * by_link(local.susceptibility, wiring.matrix.indices)[..., None]
    if local.continuous or not wiring.repeats_contacts:
        return chances * weights[..., None, None] @ by_link(local.time_spent())
    with np.errstate(divide="ignore"):
        hazards = np.minimum(-np.log1p(-np.minimum(chances, 1)), CERTAIN)
    return -np.expm1(-hazards * weights[..., None, None]) @ by_link(local.time_spent())


def _operator(local: Local, wiring: Wiring, row: int) -> Chain:
    passed_on = _along_each_link(local, wiring, of_row(local.weights, row)[None], row)[0].transpose(1, 2, 0)
    spread = sparse.block_array([[wiring.links().matrix(part).T for part in line] for line in passed_on], format="csr")
    open_to = np.broadcast_to(
        of_row(local.susceptible, row).sum(axis=-1).T, (len(passed_on), local.people.shape[1])
    ).ravel()
    return Chain(sparse.diags_array(open_to, format="csr"), sparse.eye_array(len(open_to), format="csr"), spread)


class AlongLinks(Struct):
    """Each link from an infectious person is tried once a step."""

    weighted: bool

    def infect(self, persons: Persons, exit_by_contact: Any, movers: int) -> int:
        rules, links, open_in, draws = persons.rules, persons.travel.links, persons.open_in, persons.exponentials
        contact, leaves = rules.contacts[exit_by_contact.contact], persons.leaves[exit_by_contact.transition]
        if contact.scaled:
            return _infect_by_susceptibility(persons, exit_by_contact, movers)
        cursor, end, found, one = persons.cursor[0], persons.cursor[1], uint64(movers), uint64(1)
        weighted, starts, ends, moved = (
            self.weighted or links.own_weights,
            links.out_start,
            links.out_node,
            persons.movers,
        )
        for row in range(contact.first_via, contact.end_via):
            via, budget, members = rules.via[row], -1.0, persons.members[rules.via[row].compartment]
            h, by_node = persons.values[via.at, 0], via.stride > 0
            if not by_node and h == 0.0 and not rules.paired:
                continue
            per_hazard = 1.0 / h
            for m in range(uint64(persons.sizes[via.compartment])):
                j = uint64(members[m])
                link, last = uint64(starts[j]), uint64(starts[j + one])
                if by_node:
                    h = value_of(persons.values, via, signed(j))
                    per_hazard = 1.0 / h
                if h >= _RARE or weighted:
                    cursor, end = reserve(persons, cursor, end, last - link)
                    for k in range(link, last):
                        i, weight = ends[k], link_weight(persons.travel, k) if weighted else 1.0
                        hit = uint64(draws[cursor] < h * weight) & uint64(leaves[open_in[i]])
                        open_in[i] |= np.uint8(MOVED * hit)
                        moved[found] = i
                        found += hit
                        cursor += one
                    continue
                while True:
                    if budget < 0.0:
                        cursor, end = reserve(persons, cursor, end, one)
                        budget = draws[cursor]
                        cursor += one
                    ahead = h * np.int64(last - link)
                    if budget >= ahead:
                        budget -= ahead
                        break
                    link = min(link + uint64(np.int64(min(budget * per_hazard, 1e18))), last - one)
                    i, budget = ends[link], -1.0
                    hit = uint64(leaves[open_in[i]])
                    open_in[i] |= np.uint8(MOVED * hit)
                    moved[found] = i
                    found += hit
                    link += one
        persons.cursor[0], persons.cursor[1] = cursor, end
        return signed(found)


@part
def _infect_by_susceptibility(persons: Persons, exit_by_contact: Any, movers: int) -> int:
    """As `infect`, where the chance along a link depends on both its ends."""
    rules, links, open_in = persons.rules, persons.travel.links, persons.open_in
    contact, leaves = rules.contacts[exit_by_contact.contact], persons.leaves[exit_by_contact.transition]
    cursor, end = persons.cursor[0], persons.cursor[1]
    for row in range(contact.first_via, contact.end_via):
        via = rules.via[row]
        for j in persons.members[via.compartment, : persons.sizes[via.compartment]]:
            first, last = uint64(links.out_start[j]), uint64(links.out_start[j + 1])
            cursor, end = reserve(persons, cursor, end, last - first)
            for k in range(first, last):
                i, draw = links.out_node[k], persons.exponentials[cursor]
                cursor += uint64(1)
                if leaves[open_in[i]]:
                    chance = min(value_of(persons.values, via, j) * value_of(persons.values, contact, i), 1.0)
                    if draw < min(-math.log1p(-chance), CERTAIN) * link_weight(persons.travel, k):
                        open_in[i], persons.movers[movers] = MOVED, i
                        movers += 1
    persons.cursor[0], persons.cursor[1] = cursor, end
    return movers
