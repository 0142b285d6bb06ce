"""The exact draws of `commuting`: who is where in a step, and what each runs the risk of."""

from __future__ import annotations

import numpy as np
from numpy import uint64

from metasim.mixing.crowd import Crowd, expose_in_place, send_out
from metasim.mixing.risks import find_risks
from metasim.mixing.rules import value_of
from metasim.mixing.terms import NOBODY
from metasim.mixing.travel import link_weight
from metasim.numerics.compiler import part
from metasim.numerics.lanes import LaneArray, tail
from metasim.numerics.structs import Struct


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
