"""Patches whose people go out and come home in every step.

People of compartment c spend the step by K(m_c) = (1 − m_c)·Id + m_c·R, so x_c(j→i) = x_cj·K(m_c)_ji of those who
live in j are in place i, and n(j→i) is that summed over c. The force of infection in place i is

    frequency scaling          Σ_j Σ_c w_c·x_c(j→i) / Σ_j n(j→i)
    density scaling            Σ_j Σ_c w_c·x_c(j→i)
    the same, in whole steps   −log Π_j (1 − Σ_c w_c·x_c(j→i) / n(j→i))^n(j→i)

and the risk of a resident of i is Σ_j K(m_c)_ij·P_j, with P_j the risk in place j. Those from j who go to any other
patch are alike, so two groups a patch give every term: its travellers, and its stayers. Strata meet in each place as
under `well_mixed`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from metasim.mixing.commuters import Commuters
from metasim.mixing.local import Local
from metasim.mixing.patches import Patches
from metasim.mixing.rules import Rule, Rules
from metasim.mixing.terms import NOBODY, Terms
from metasim.mixing.wiring import Wiring
from metasim.model.expressions import Expr
from metasim.model.parameters import varies_by_place
from metasim.numerics.certified import Chain
from metasim.numerics.codegen import Array, Position
from metasim.numerics.elementary import hazard
from metasim.numerics.lanes import LaneArray, Value, maximum, minimum
from metasim.numerics.spectra import Factors, Spectrum, as_chain, leading_spectrum

if TYPE_CHECKING:
    from metasim.mixing.kind import Risk


Force = Callable[[Position, Value | float], Value]  # of infection in a place, on people of some susceptibility


class Commuting(Patches):
    commutes = jumps = True

    def force_of_infection(self, terms: Terms) -> Risk:
        per_person = None if self.density else _per_person(terms)
        return _risk_of_residents(terms, {rule: _risk_in_place(terms, rule, per_person) for rule in terms.contacts})

    def exact_draws(self, rules: Rules, mobility: list[Expr]) -> Commuters:
        """Only those are placed whose place matters. The infectious always are. Under density scaling, the others
        catch it independently of each other, so one draw with their average risk serves. Under frequency scaling,
        everyone counts among those present, but bystanders of one mobility can be placed together."""
        count = rules.shape.compartments
        infectious = np.isin(np.arange(count), rules.via["compartment"])
        exposed = np.isin(np.arange(count), rules.exits["source"][rules.exits["contact"] >= 0])
        personal = np.isin(rules.exits["contact"], np.flatnonzero(rules.contacts["personal"]))
        grouped = infectious | (np.isin(np.arange(count), rules.exits["source"][personal]) if self.density else exposed)
        alike = [str(c) if rules.paired else tree.key for c, tree in enumerate(mobility)]
        keys = [None if grouped[c] or self.density else alike[c] for c in range(count)]
        pool = np.array([-1 if key is None else keys.index(key) for key in keys])
        scratch = np.zeros((3, rules.shape.nodes))
        return Commuters(
            int(grouped.sum()), grouped, grouped & exposed, pool, LaneArray(rules.shape.nodes, 1), *scratch
        )

    def next_generation(self, local: Local, wiring: Wiring) -> Spectrum:
        return leading_spectrum(self._factors(local, wiring), wiring.links())

    def linear_step(self, local: Local, wiring: Wiring) -> Chain:
        return local.step_with(as_chain(self._factors(local.for_one_step(), wiring), wiring.links(), 0))

    def _factors(self, local: Local, wiring: Wiring) -> Factors:
        people, links = local.people, wiring.links()
        matrices = [links.matrix(row) for row in local.weights]
        away = np.minimum([matrix.sum(axis=1) for matrix in matrices], 1.0)
        carried = (local.infectiousness * local.mobility[..., None, local.infected]) @ local.time_spent()
        go, scale = (
            (local.susceptible * local.mobility[..., None, :]).sum(axis=-1) * local.susceptibility,
            np.ones((1, 1)),
        )
        if not self.density:
            travellers = np.broadcast_to(
                (local.shares * local.mobility).sum(axis=-1) * people, (local.rows, people.shape[1])
            )
            if len(matrices) == 1:
                arriving = (matrices[0].T @ travellers.T).T
            else:
                arriving = np.array([matrix.T @ row for matrix, row in zip(matrices, travellers, strict=True)])
            present = local.denominator(people - travellers * away + arriving)
            scale = (present > 1e-12 * people) / np.maximum(present, 1e-300)
        return local.factors(
            local.weights,
            stay=np.maximum(local.open_to - go * away[..., None], 0),
            go=go,
            scale=scale,
            home=np.maximum(local.shedding() - carried * away[..., None, None], 0) * people[..., None, None],
            away=carried * people[..., None, None],
        )


def _split(terms: Terms, amounts: dict[int, Value], j: Position) -> tuple[Value, Value]:
    """Of some amount in each compartment of patch j: what travels (to be shared out by R), and what stays."""
    travellers = terms.sum(terms.mobility(c, j) * amount for c, amount in amounts.items())
    stayers = terms.sum((1 - terms.mobility(c, j) * terms.away(j)) * amount for c, amount in amounts.items())
    return travellers, stayers


def _everyone(terms: Terms, j: Position) -> dict[int, Value]:
    return {0: terms.residents(j)} if terms.fixed_presence else {c: terms.head_count(c, j) for c in terms.compartments}


def _per_person(terms: Terms) -> Array:
    """1 / Σ_j n(j→i)"""
    per_person = terms.by_node()
    with terms.whenever_presence_changes():
        travellers, stayers = _both(terms, lambda j: _everyone(terms, j))
        terms.count_present(lambda i: stayers[i] + terms.incoming(travellers, i), per_person)
    return per_person


def _both(terms: Terms, amounts: Callable[[Position], dict[int, Value]]) -> tuple[Array, Array]:
    travellers, stayers = terms.by_node(), terms.by_node()
    for j in terms.each_node():
        travellers[j], stayers[j] = _split(terms, amounts(j), j)
    return travellers, stayers


def _shed(terms: Terms, rule: Rule, j: Position) -> dict[int, Value]:
    return {c: terms.weight(rule, c, j) * terms.people(c, j) for c in rule.via}


def _is_personal(rule: Rule) -> bool:
    """Whether people of one group who are in one place differ in susceptibility, by their homes."""
    return rule.susceptibility is not None and varies_by_place(rule.susceptibility)


def _escaping(shed: Value, people: Value) -> Value:
    return people * hazard(shed / maximum(people, NOBODY))


def _risk_in_each_place(terms: Terms, rule: Rule, per_person: Array | None) -> Array:
    """P_i, without strata or susceptibility."""
    of_travellers, of_stayers, risk = terms.by_node(), terms.by_node(), terms.by_node()
    for j in terms.each_node():
        forces = _split(terms, _shed(terms, rule, j), j)
        if per_person is None and not terms.continuous:
            travellers, stayers = _split(terms, _everyone(terms, j), j)
            forces = _escaping(forces[0], travellers), _escaping(forces[1], stayers)
        of_travellers[j], of_stayers[j] = forces
    for i in terms.each_node():
        force_of_infection = of_stayers[i] + terms.incoming(of_travellers, i)
        risk[i] = terms.risk_of(force_of_infection * (per_person[i] if per_person else 1.0))
    return risk


def _exerted(terms: Terms, rule: Rule, per_person: Array | None) -> Array:
    """The force of infection of each group in each place, where forces add up."""
    travelling, staying = _both(terms, lambda j: _shed(terms, rule, j))
    for i in terms.each_node():
        staying[i] = (staying[i] + terms.incoming(travelling, i)) * (per_person[i] if per_person else 1.0)
    return staying


def _force_by_chances(terms: Terms, rule: Rule) -> Force:
    """Under density scaling, in whole steps."""
    travelling, staying = _both(terms, lambda j: _shed(terms, rule, j))
    travellers, stayers = map(terms.pooled, _both(terms, lambda j: _everyone(terms, j)))
    if not (_is_personal(rule) or terms.scaled_by_place):  # then the chances are the same wherever people go
        travelling, staying = terms.met(travelling), terms.met(staying)
        for j in terms.each_node():
            travelling[j] = _escaping(travelling[j] * terms.susceptibility(rule, j), travellers[j])
            staying[j] = _escaping(staying[j] * terms.susceptibility(rule, j), stayers[j])
        return lambda i, _: staying[i] + terms.incoming(travelling, i)

    def link_by_link(i: Position, susceptibility: Value | float) -> Value:
        def of(shed: Array, people: Array, j: Position) -> Value:
            met = terms.over_groups(i, lambda other, contacts: shed[other + j - i] * contacts)
            return _escaping(met * susceptibility, people[j])

        def add(total: Value, _: None, j: Position, weight: Value | float) -> Value:
            return total + of(travelling, travellers, j) * weight

        return of(staying, stayers, i) + terms.fold("in", i, [None], add, ways=1)[0]

    return link_by_link


def _risk_in_place(terms: Terms, rule: Rule, per_person: Array | None) -> Array | Force:
    """P_i; or the force of infection, if P_i depends on the home of whoever is there."""
    if terms.shape.groups == 1 and not terms.has_contacts and not rule.susceptibility:
        return _risk_in_each_place(terms, rule, per_person)
    if (per_person or terms.continuous) and _is_personal(rule):
        met = terms.met(_exerted(terms, rule, per_person))
        return lambda i, susceptibility: met[i] * susceptibility
    if per_person or terms.continuous:
        return terms.met(
            _exerted(terms, rule, per_person), lambda i, met: terms.risk_of(met * terms.susceptibility(rule, i))
        )
    force = _force_by_chances(terms, rule)
    if _is_personal(rule):
        return force
    risk = terms.by_node()
    for i in terms.each_node():
        risk[i] = terms.risk_of(force(i, terms.susceptibility(rule, i)))
    return risk


def _risk_of_residents(terms: Terms, risks: dict[Rule, Array | Force]) -> Risk:
    """Σ_j K(m)_ij·P_j.

    Competing contacts that leave one compartment strike in the same place. So in a discrete step the later one acts
    on those who escaped the earlier ones there, and its chance is conditional on that escape.
    """

    def before(rule: Rule, source: int) -> tuple[Rule, ...]:
        earlier = terms.contacts[: 0 if terms.continuous else terms.contacts.index(rule)]
        return tuple(other for other in earlier if source in other.transition.sources)

    def first_in(order: tuple[Rule, ...], j: Position, home: Position) -> Value:
        """The chance that the last of these is the first to strike in place j."""
        *escaped, chance = (
            own[j] if isinstance(own := risks[rule], Array) else terms.risk_of(own(j, terms.susceptibility(rule, home)))
            for rule in order
        )
        return reduce(lambda total, other: total * (1 - other), escaped, chance)

    first_to_strike: dict[tuple[Rule, ...], Array] = {
        (rule,): risk for rule, risk in risks.items() if isinstance(risk, Array)
    }
    for order in dict.fromkeys((*before(rule, c), rule) for rule in terms.contacts for c in rule.transition.sources):
        if order not in first_to_strike and not any(map(_is_personal, order)):
            first_to_strike[order] = terms.by_node()
            for j in terms.each_node():
                first_to_strike[order][j] = first_in(order, j, j)
    known: dict[tuple[str, tuple[Rule, ...], Position], Value] = {}

    def struck(rule: Rule, source: int, i: Position) -> Value:
        order = (*before(rule, source), rule)
        if (key := (terms.mobilities[source].key, order, i)) not in known:
            if order in first_to_strike:
                here, elsewhere = first_to_strike[order][i], terms.outgoing(first_to_strike[order], i)
            else:
                here = first_in(order, i, i)
                (elsewhere,) = terms.fold(
                    "out", i, [order], lambda total, own, j, w: total + first_in(own, j, i) * w, ways=1
                )
            mobility = terms.mobility(source, i)
            known[key] = (1 - mobility * terms.away(i)) * here + mobility * elsewhere
        return known[key]

    def risk(rule: Rule, source: int, i: Position) -> Value:
        if not before(rule, source):
            return struck(rule, source, i)
        spared = 1 - terms.sum(struck(other, source, i) for other in before(rule, source))
        return minimum(struck(rule, source, i) / maximum(spared, NOBODY), 1.0)

    return risk
