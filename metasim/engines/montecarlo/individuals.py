"""Monte Carlo person by person. A step costs what happens in it, not the network's size."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy import uint64

from metasim.engines.montecarlo.quotas import Chosen, make_chosen, share_out
from metasim.engines.montecarlo.run import Run
from metasim.measures.recorder import note_arrival
from metasim.mixing.persons import DRAWN_AT_A_TIME, MOVED, Persons, infect, reserve
from metasim.mixing.rules import Rules, value_of
from metasim.mixing.travel import Travel, reweigh
from metasim.numerics.compiler import part, signed
from metasim.numerics.lanes import WIDTH, LaneArray, Lanes, full
from metasim.numerics.structs import Struct


class Individuals(Struct):
    persons: Persons
    mixing: Any  # its exact draws
    exit_of: np.ndarray  # [transition]: one of its rows in `Rules.exits`
    chosen: Chosen
    first_mover: np.ndarray  # of each transition, and the end of the last

    def people_in(self, c: int, i: int) -> Lanes:
        return full(self.persons.values, 1.0 * (self.persons.compartment[i] == c))

    def seat(self, run: Run, start: np.ndarray) -> None:
        persons, nodes, others = self.persons, run.shape.nodes, 0
        persons.cursor[0] = persons.cursor[1] = 0
        for i in range(nodes):
            persons.compartment[i] = 0
        for c in range(0 if persons.listed[0] else 1, run.shape.compartments):
            count = 0
            for i in range(nodes):
                if start[c * nodes + i]:
                    persons.compartment[i], persons.members[c, count], persons.position[i] = c, i, count
                    count += 1
            persons.sizes[c] = count
            others += count * (c > 0)
        persons.sizes[0] = nodes - others
        for i in range(nodes):
            persons.open_in[i] = persons.compartment[i]
        for c in range(run.shape.compartments):
            run.totals[c] = persons.sizes[c]

    def step(self, run: Run, time: int) -> None:
        """The transitions apply in the model's order, each to those who are still unmoved."""
        reweigh(run.travel, run.shape, run.program.values, run.totals, time == 0)
        movers = 0
        for transition in range(run.shape.transitions):
            own = run.rules.exits[self.exit_of[transition]]
            if own.contact >= 0:
                movers = infect(self.mixing, self.persons, own, movers)
            elif own.quota >= 0:
                movers = _by_count(self, own, movers)
            else:
                movers = _spontaneously(self.persons, own, movers)
            self.first_mover[transition + 1] = movers
        _move(self, run)
        if len(run.recorder.arrival):
            for k in range(movers):
                note_arrival(
                    run.recorder, self, self.persons.movers[k], full(run.totals, time + 1), full(run.totals, 1.0) > 0.0
                )


def make_individuals(rules: Rules, values: LaneArray, travel: Travel, mixing: Any) -> tuple[Individuals, LaneArray]:
    """And their random stream."""
    shape, exits = rules.shape, rules.exits
    listed, leaves = np.zeros(shape.compartments, bool), np.zeros((shape.transitions, MOVED + 1), np.uint8)
    listed[rules.via["compartment"]] = listed[exits["source"][exits["contact"] < 0]] = True
    leaves[exits["transition"], exits["source"]] = 1
    persons = Persons(
        rules=rules,
        values=values,
        travel=travel,
        compartment=np.zeros(shape.nodes, np.uint8),
        open_in=np.zeros(shape.nodes, np.uint8),
        listed=listed,
        members=np.zeros((shape.compartments, shape.nodes), np.uint32),
        sizes=np.zeros(shape.compartments, np.uint32),
        position=np.zeros(shape.nodes, np.uint32),
        movers=np.zeros(shape.nodes + 1, np.uint32),
        leaves=leaves,
        stream=LaneArray(4, WIDTH),
        exponentials=np.zeros(max(DRAWN_AT_A_TIME, np.diff(travel.links.out_start).max()) + WIDTH),
        cursor=np.zeros(2, np.uint64),
    )
    exit_of = np.unique(exits["transition"], return_index=True)[1]
    return Individuals(
        persons, mixing, exit_of, make_chosen(shape, 0), np.zeros(shape.transitions + 1, np.int64)
    ), persons.stream


@part
def _spontaneously(persons: Persons, own: Any, movers: int) -> int:
    """As `infect`, for a transition with a rate."""
    leaves, open_in, draws, one = persons.leaves[own.transition], persons.open_in, persons.exponentials, uint64(1)
    cursor, end, found, h = persons.cursor[0], persons.cursor[1], uint64(movers), persons.values[own.at, 0]
    by_node, moved, per_hazard = own.stride > 0 or persons.rules.paired, persons.movers, 1.0 / h
    if not by_node and h == 0.0:
        return movers
    for c in range(len(persons.sizes)):
        members, size, m = persons.members[c], uint64(persons.sizes[c] * leaves[c]), uint64(0)
        while m < size:
            cursor, end = reserve(persons, cursor, end, one)
            draw, hit = draws[cursor], one
            cursor += one
            if by_node:
                hit = uint64(draw < value_of(persons.values, own, members[m]))
            else:  # the members who are passed over are a geometric number
                m += uint64(np.int64(min(draw * per_hazard, 1e18)))
                if m >= size:
                    break
            i = members[m]
            hit &= uint64(open_in[i] != MOVED)
            open_in[i] |= np.uint8(MOVED * hit)
            moved[found] = i
            found += hit
            m += one
    persons.cursor[0], persons.cursor[1] = cursor, end
    return signed(found)


@part
def _by_count(individuals: Individuals, own: Any, movers: int) -> int:
    """As `infect`. Each person in turn is chosen with the chance: those still due over those still waiting."""
    persons, chosen, pools = individuals.persons, individuals.chosen, individuals.persons.rules.shape.pools
    pool_of, leaves = pools.of_node[own.quota], persons.leaves[own.transition]
    for pool in range(pools.sizes[own.quota]):
        chosen.waiting[pool] = 0.0
    for choosing in (False, True):
        if choosing:
            share_out(chosen, pools, persons.values, own, persons.stream)
        for c in range(len(persons.sizes)):
            for i in persons.members[c, : persons.sizes[c] * leaves[c]]:
                pool = pool_of[i]
                if persons.open_in[i] == MOVED or (choosing and chosen.due[pool] == 0.0):
                    continue
                if choosing:
                    cursor, persons.cursor[1] = reserve(persons, persons.cursor[0], persons.cursor[1], uint64(1))
                    u, persons.cursor[0] = -math.expm1(-persons.exponentials[cursor]), cursor + uint64(1)
                    if u * chosen.waiting[pool] < chosen.due[pool]:
                        persons.open_in[i], persons.movers[movers] = MOVED, i
                        chosen.due[pool] -= 1.0
                        movers += 1
                chosen.waiting[pool] += -1.0 if choosing else 1.0
    return movers


@part
def _move(individuals: Individuals, run: Run) -> None:
    """Put this step's movers in their new compartments."""
    persons, shape, branches = individuals.persons, run.shape, run.rules.branches
    sizes, members, position, listed = persons.sizes, persons.members, persons.position, persons.listed
    for transition in range(shape.transitions):
        own = run.rules.exits[individuals.exit_of[transition]]
        first, end = individuals.first_mover[transition], individuals.first_mover[transition + 1]
        first_branch, last_branch = own.first_branch, own.end_branch - 1
        run.totals[shape.compartments + transition] += end - first
        for k in range(uint64(first), uint64(end)):
            i, branch = persons.movers[k], first_branch
            if last_branch > first_branch:
                cursor, persons.cursor[1] = reserve(persons, persons.cursor[0], persons.cursor[1], uint64(1))
                u, persons.cursor[0] = math.exp(-persons.exponentials[cursor]), cursor + uint64(1)
                while branch < last_branch:
                    u -= value_of(persons.values, branches[branch], i)
                    if u < 0.0:
                        break
                    branch += 1
            source, target = persons.compartment[i], uint64(branches[uint64(branch)].target)
            sizes[source] -= 1
            if listed[source]:  # the last member takes the place
                other = members[source, sizes[source]]
                members[source, position[i]], position[other] = other, position[i]
            if listed[target]:
                members[target, sizes[target]], position[i] = i, sizes[target]
            sizes[target] += 1
            persons.compartment[i] = persons.open_in[i] = target
        if len(run.flows):
            for k in range(first, end):
                run.flows[transition * shape.nodes + persons.movers[k]] += 1.0
    for c in range(shape.compartments):
        run.totals[c] = sizes[c]
