"""The chance of infection in each place, from the people who are there in this step of a realization.

It is 1 − Π (1 − w)^I over the infectious, with each w times the receiver's susceptibility and contacts, and under
frequency scaling divided by all who are present. Frequency scaling with contacts between groups has 1 − exp(−Σ w·I)
instead, with each w divided by those present of the case's own group, since a group may be very small.
"""

from __future__ import annotations

import math

import numpy as np
from numpy import uint64

from metasim.mixing.crowd import Crowd, at_home
from metasim.mixing.rules import contacts_between, value_of
from metasim.numerics.compiler import inline, part, signed
from metasim.numerics.elementary import CERTAIN, chance_of, hazard
from metasim.numerics.lanes import WIDTH, load, store


@inline
def _adds_up(crowd: Crowd) -> bool:
    return len(crowd.rules.scalings) > 0 and not crowd.rules.density


@part
def find_risks(crowd: Crowd, placed: bool) -> None:
    """Fill `crowd.risk`. The infectious are in their groups if `placed`, and else at home."""
    rules, shape, listed = crowd.rules, crowd.rules.shape, 0
    if shape.groups > 1 and not len(rules.scalings) and not rules.density:
        _pool(crowd, crowd.present)
    for number in range(len(rules.contacts)):
        contact, force = rules.contacts[number], crowd.risk[number]
        for i in range(shape.nodes):
            force[i] = 0.0
        for i in range(shape.places * contact.personal):
            crowd.carriers.first[number, i] = -1
        for row in range(contact.first_via, contact.end_via):
            compartment = rules.via[row].compartment
            first = crowd.first_group[compartment] if placed else 0
            end = crowd.first_group[compartment + 1] if placed else at_home(crowd, compartment, 0)
            _find_chances(crowd, row, first, end)
            if contact.personal:
                listed = _list_carriers(crowd, number, first, end, listed)
            elif contact.scaled and not _adds_up(crowd):
                _add_for_each_group(crowd, number, first, end)
            else:
                _add(crowd, number, first, end)
        if _adds_up(crowd):
            _mix(crowd, number)
        elif shape.groups > 1 and not contact.scaled:
            _pool(crowd, force)
        for i in range(0, shape.nodes, WIDTH):
            store(force, i, chance_of(load(force, i, crowd.draws.stream)))


@inline
def _find_chances(crowd: Crowd, row: int, first: int, end: int) -> None:
    """Of each group's cases, in `draws.chance`."""
    home, place, per_case, via = (
        crowd.groups.home[first:],
        crowd.groups.place[first:],
        crowd.draws.chance,
        crowd.rules.via[row],
    )
    for k in range(uint64(end - first)):
        per_case[k] = value_of(crowd.values, via, home[k])
    if not crowd.rules.density:
        for k in range(uint64(end - first)):
            per_case[k] /= max(crowd.present[place[k]], 1.0)


@inline
def _add(crowd: Crowd, number: int, first: int, end: int) -> None:
    place, people, per_case, force = (
        crowd.groups.place[first:],
        crowd.groups.people[first:],
        crowd.draws.chance,
        crowd.risk[number],
    )
    if not crowd.rules.density and not _adds_up(crowd):
        for start in range(0, end - first, WIDTH):
            store(per_case, start, hazard(load(per_case, start, crowd.draws.stream)))
    for k in range(uint64(end - first)):
        force[place[k]] += per_case[k] * people[k]


@part
def _add_for_each_group(crowd: Crowd, number: int, first: int, end: int) -> None:
    rules, places, scaled = crowd.rules, crowd.rules.shape.places, crowd.draws.trials
    place, people = crowd.groups.place[first:], crowd.groups.people[first:]
    for g in range(rules.shape.groups):
        for k in range(end - first):
            h = signed(place[k]) // places
            receiver = signed(place[k]) + (g - h) * places
            scale = value_of(crowd.values, rules.contacts[number], receiver)
            scaled[k] = crowd.draws.chance[k] * scale * contacts_between(rules, crowd.values, receiver, h)
        for start in range(0, end - first, WIDTH):
            store(scaled, start, hazard(load(scaled, start, crowd.draws.stream)))
        for k in range(end - first):
            crowd.risk[number, g * places + signed(place[k]) % places] += scaled[k] * people[k]


@part
def _pool(crowd: Crowd, values: np.ndarray) -> None:
    shape = crowd.rules.shape
    for i in range(shape.places):
        total = 0.0
        for k in range(i, shape.nodes, shape.places):
            total += values[k]
        for k in range(i, shape.nodes, shape.places):
            values[k] = total


@part
def _mix(crowd: Crowd, number: int) -> None:
    """Turn what each group exerts into the force on each."""
    rules, shape, force, exerted, met = (
        crowd.rules,
        crowd.rules.shape,
        crowd.risk[number],
        crowd.draws.trials,
        crowd.by_group,
    )
    groups, places = uint64(shape.groups), uint64(shape.places)
    for i in range(places):
        for g in range(groups):
            exerted[g], force[g * places + i] = force[g * places + i], 0.0
        for setting in range(len(rules.scalings)):
            for g in range(groups):
                met[g] = 0.0
            for h in range(groups):
                own, column = exerted[h], rules.met_by[setting, h]
                for g in range(groups):
                    met[g] += column[g] * own
            for g in range(groups):
                node = signed(g * places + i)
                scale = value_of(crowd.values, rules.scalings[setting], node)
                force[node] += met[g] * scale * value_of(crowd.values, rules.contacts[number], node)


@part
def _list_carriers(crowd: Crowd, number: int, first: int, end: int, listed: int) -> int:
    carriers = crowd.carriers
    for k in range(first, end):
        place = signed(crowd.groups.place[k]) % crowd.rules.shape.places
        carriers.following[listed], carriers.first[number, place] = carriers.first[number, place], listed
        carriers.node[listed], carriers.people[listed] = crowd.groups.place[k], crowd.groups.people[k]
        carriers.chance[listed] = crowd.draws.chance[k - first]
        listed += 1
    return listed


@part
def personal_risk(crowd: Crowd, number: int, home: int, node: int) -> float:
    """Of those from `home` who are in the place of `node`."""
    rules, carriers, places = crowd.rules, crowd.carriers, crowd.rules.shape.places
    susceptibility, force, k = (
        value_of(crowd.values, rules.contacts[number], home),
        0.0,
        carriers.first[number, node % places],
    )
    while k >= 0:
        w = (
            carriers.chance[k]
            * susceptibility
            * contacts_between(rules, crowd.values, node, carriers.node[k] // places)
        )
        force += carriers.people[k] * (w if _adds_up(crowd) else min(-math.log1p(-min(w, 1.0)), CERTAIN))
        k = carriers.following[k]
    return -math.expm1(-force)
