"""The jumps of people who are counted in patches. An event costs its patch's links, times the logarithm of the size.

A commuter is in each place for a share K of the time, as in the ODE. Each node has two rates in one tree: that of
what its residents do by themselves, and that of the infections among its group in its place, whoever is there.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from metasim.engines.gillespie.moment import MOVE, NOTHING, Moment, look_also_at, look_at
from metasim.mixing.rules import Rules, contacts_between, value_of
from metasim.mixing.travel import link_weight
from metasim.numerics.compiler import inline, part, signed
from metasim.numerics.dice import next_uniform
from metasim.numerics.lanes import LaneArray, Lanes
from metasim.numerics.structs import Struct
from metasim.numerics.trees import add_up, find_leaf, leaf, set_leaf


class InPatches(Struct):
    nodes: int
    state: LaneArray
    tree: np.ndarray  # of each node's own rate, and then each one's rate of infection
    shed: np.ndarray  # [contact, node]: Σ w·x of those who are there, at most
    exposed: np.ndarray  # and Σ susceptibility·x of those who are open to it
    present: np.ndarray  # at least
    strongest: np.ndarray  # [contact]: its largest weight
    load: np.ndarray  # work space: [contact, group], and then the people of each group
    force: np.ndarray  # work space: [contact]

    def people_in(self, c: int, i: int) -> Lanes:
        return self.state[c * self.nodes + i]

    def place_people(self, moment: Moment, start: np.ndarray) -> None:
        for k in range(len(start)):
            self.state[k] = start[k]
            moment.totals[k // self.nodes] += start[k]

    def refresh(self, moment: Moment, anew: bool) -> None:
        high = moment.high
        for i in range(self.nodes):
            self.present[i] = 0.0
            for e in range(len(high.contacts)):
                self.shed[e, i] = self.exposed[e, i] = 0.0
        for e in range(len(high.contacts)):
            self.strongest[e] = 0.0
            for row in range(high.contacts[e].first_via, high.contacts[e].end_via):
                for i in range(self.nodes if high.via[row].stride else 1):
                    self.strongest[e] = max(self.strongest[e], value_of(moment.program.values, high.via[row], i))
        for i in range(self.nodes):
            self.tree[2 * self.nodes + i] = _own_rate(self, moment, i)
            for c in range(moment.shape.compartments):
                if self.state[c * self.nodes + i, 0] > 0.0:
                    _count_in(self, moment, c, i, self.state[c * self.nodes + i, 0])
        for place in range(moment.shape.places):
            _rate_place(self, moment, place, False)
        add_up(self.tree)

    def total_rate(self) -> float:
        return self.tree[1]

    def propose(self, moment: Moment, u: float) -> int:
        chosen = find_leaf(self.tree, u)
        u = next_uniform(moment.dice) * leaf(self.tree, chosen)
        return (
            _own_event(self, moment, chosen, u)
            if chosen < self.nodes
            else _infection(self, moment, chosen - self.nodes, u)
        )

    def next_departure(self) -> float:
        return np.inf

    def depart(self, moment: Moment) -> int:
        return NOTHING

    def shift(self, moment: Moment, destination: int, target: int) -> None:
        node, links = moment.node, moment.travel.links
        self.state[moment.source * self.nodes + node] -= 1.0
        self.state[target * self.nodes + destination] += 1.0
        _count_in(self, moment, moment.source, node, -1.0)
        _count_in(self, moment, target, destination, 1.0)
        for turn in range(1 + (destination != node)):
            i = destination if turn else node
            set_leaf(self.tree, i, _own_rate(self, moment, i))
            _rate_place(self, moment, i % moment.shape.places, True)
        for k in range(signed(links.out_start[node]), signed(links.out_start[node + 1]) * moment.shape.commutes):
            _rate_place(self, moment, signed(links.out_node[k]) % moment.shape.places, True)


def make_patches(rules: Rules) -> InPatches:
    nodes, contacts = rules.shape.nodes, len(rules.contacts)
    shed, exposed = np.zeros((2, contacts, nodes))
    state, load = LaneArray(rules.shape.compartments * nodes, 1), np.zeros((contacts + 1, rules.shape.groups))
    return InPatches(
        nodes, state, np.zeros(4 * nodes), shed, exposed, np.zeros(nodes), np.zeros(contacts), load, np.zeros(contacts)
    )


@inline
def _commuting(moment: Moment, rules: Rules, c: int, i: int) -> float:
    return value_of(moment.program.values, rules.mobility[c], i) if moment.shape.commutes else 0.0


@inline
def _is_own(exit_row: Any) -> bool:
    return exit_row.contact < 0 and exit_row.quota < 0


@part
def _own_rate(people: InPatches, moment: Moment, i: int) -> float:
    high, values, total = moment.high, moment.program.values, 0.0
    for row in range(len(high.exits)):
        if _is_own(high.exits[row]):
            total += people.state[high.exits[row].source * people.nodes + i, 0] * value_of(values, high.exits[row], i)
    for c in range(moment.shape.compartments * moment.shape.migrates):
        total += (
            people.state[c * people.nodes + i, 0] * value_of(values, high.mobility[c], i) * moment.travel.away[i, 0]
        )
    return total


@part
def _count_in(people: InPatches, moment: Moment, c: int, i: int, count: float) -> None:
    """Add so many residents of i to the sums of every place where they spend time."""
    high, values, links = moment.high, moment.program.values, moment.travel.links
    least, most, away = _commuting(moment, moment.low, c, i), _commuting(moment, high, c, i), moment.travel.away[i, 0]
    first, end = signed(links.out_start[i]), signed(links.out_start[i + 1]) * moment.shape.commutes
    _spread(moment, people.present, i, first, end, count * (1.0 - most * away), count * least)
    for e in range(len(high.contacts)):
        for row in range(high.contacts[e].first_via, high.contacts[e].end_via):
            if high.via[row].compartment == c:
                own = count * value_of(values, high.via[row], i)
                _spread(moment, people.shed[e], i, first, end, own * (1.0 - least * away), own * most)
    for row in range(len(high.exits)):
        if high.exits[row].source == c and high.exits[row].contact >= 0:
            e = high.exits[row].contact
            own = count * value_of(values, high.contacts[e], i)
            _spread(moment, people.exposed[e], i, first, end, own * (1.0 - least * away), own * most)


@inline
def _spread(moment: Moment, sums: np.ndarray, i: int, first: int, end: int, staying: float, going: float) -> None:
    sums[i] += staying
    for k in range(first, end):
        sums[moment.travel.links.out_node[k]] += going * link_weight(moment.travel, k)


@inline
def _per_person(people: InPatches, moment: Moment) -> None:
    """Divide each contact's load by the people present, who are its last row. It cannot pass the largest weight."""
    load, contacts, groups, everyone = people.load, len(people.force), moment.shape.groups, 0.0
    for h in range(groups):
        everyone += load[contacts, h]
    for e in range(contacts * (not moment.rules.density)):
        for h in range(groups):
            among = load[contacts, h] if len(moment.rules.scalings) else everyone
            load[e, h] = min(load[e, h] / max(among, 1e-300), people.strongest[e])


@inline
def _force(people: InPatches, moment: Moment, rules: Rules, e: int, node: int) -> float:
    total = 0.0
    for h in range(moment.shape.groups):
        if people.load[e, h] > 0.0:
            total += people.load[e, h] * contacts_between(rules, moment.program.values, node, h)
    return total


@part
def _rate_place(people: InPatches, moment: Moment, place: int, in_tree: bool) -> None:
    """Bound the infections of each group there."""
    shape, contacts = moment.shape, len(people.force)
    for h in range(shape.groups):
        people.load[contacts, h] = people.present[h * shape.places + place]
        for e in range(contacts):
            people.load[e, h] = max(people.shed[e, h * shape.places + place], 0.0)
    _per_person(people, moment)
    for node in range(place, shape.nodes, shape.places):
        total = 0.0
        for e in range(contacts):
            total += max(people.exposed[e, node], 0.0) * _force(people, moment, moment.high, e, node)
        if not in_tree:
            people.tree[3 * shape.nodes + node] = total
        elif total != leaf(people.tree, shape.nodes + node):
            set_leaf(people.tree, shape.nodes + node, total)


@part
def _own_event(people: InPatches, moment: Moment, i: int, u: float) -> int:
    rules, values, links = moment.rules, moment.program.values, moment.travel.links
    look_at(moment, i)
    moment.node = i
    for row in range(len(rules.exits)):
        own = rules.exits[row]
        u -= people.state[own.source * people.nodes + i, 0] * value_of(values, own, i) if _is_own(own) else 0.0
        if u < 0.0:
            moment.source = own.source
            return own.transition
    for c in range(moment.shape.compartments * moment.shape.migrates):
        leaving = people.state[c * people.nodes + i, 0] * value_of(values, rules.mobility[c], i)
        if u >= leaving * moment.travel.away[i, 0]:
            u -= leaving * moment.travel.away[i, 0]
            continue
        for k in range(signed(links.out_start[i]), signed(links.out_start[i + 1])):
            u -= leaving * link_weight(moment.travel, k)
            if u < 0.0:
                moment.source, moment.destination = c, signed(links.out_node[k])
                return MOVE
    return NOTHING


@inline
def _visitors(moment: Moment, node: int) -> range:
    """The entries of the links into a node, after one that stands for its own residents."""
    first = signed(moment.travel.links.in_start[node])
    return range(first - 1, signed(moment.travel.links.in_start[node + 1]) if moment.shape.commutes else first)


@inline
def _home(moment: Moment, node: int, entry: int) -> int:
    links = moment.travel.links
    return node if entry < signed(links.in_start[node]) else signed(links.in_node[entry])


@inline
def _there(people: InPatches, moment: Moment, c: int, node: int, entry: int) -> float:
    """x·K of one of the visitors' compartments."""
    home, travel = _home(moment, node, entry), moment.travel
    mobility = _commuting(moment, moment.rules, c, home)
    share = (
        1.0 - mobility * travel.away[home, 0]
        if home == node
        else mobility * link_weight(travel, travel.links.in_link[entry])
    )
    return people.state[c * people.nodes + home, 0] * share


@part
def _infection(people: InPatches, moment: Moment, node: int, u: float) -> int:
    """From the exact force of infection there, worked out from the people themselves."""
    shape, rules, values, load, contacts = (
        moment.shape,
        moment.rules,
        moment.program.values,
        people.load,
        len(people.force),
    )
    look_at(moment, node)
    for h in range(shape.groups):
        other = h * shape.places + node % shape.places
        for e in range(contacts + 1):
            load[e, h] = 0.0
        for entry in _visitors(moment, other):
            home = _home(moment, other, entry)
            look_also_at(moment, home)
            for c in range(shape.compartments * (not rules.density)):
                load[contacts, h] += _there(people, moment, c, other, entry)
            for e in range(contacts):
                for row in range(rules.contacts[e].first_via, rules.contacts[e].end_via):
                    via = rules.via[row]
                    load[e, h] += _there(people, moment, via.compartment, other, entry) * value_of(values, via, home)
    _per_person(people, moment)
    for e in range(contacts):
        people.force[e] = _force(people, moment, rules, e, node)
    for entry in _visitors(moment, node):
        home = _home(moment, node, entry)
        for row in range(len(rules.exits)):
            own = rules.exits[row]
            if own.contact >= 0:
                each = people.force[own.contact] * value_of(values, rules.contacts[own.contact], home)
                u -= _there(people, moment, own.source, node, entry) * each
                if u < 0.0:
                    moment.node, moment.source = home, own.source
                    return own.transition
    return NOTHING
