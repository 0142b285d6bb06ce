"""Monte Carlo on a contact network, person by person. A step costs what happens in it, not the network's size.

Chances come as hazards h, and something happens if an exponential draw falls under its h. Where that is rare,
one draw is spent on many in turn: it says how much hazard goes by before the next event.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from metasim.engines.montecarlo.realization import Watch, begin, has_ended, set_values
from metasim.mixing.rules import (
    AT,
    CHANNEL,
    END_BRANCH,
    END_VIA,
    FIRST_BRANCH,
    FIRST_VIA,
    STRIDE,
    TRANSITION,
    Jobs,
    Links,
    Mixer,
    Program,
    Record,
    Rules,
)
from metasim.mixing.travel import reweigh
from metasim.numerics.compiler import inline, kernel, part
from metasim.numerics.elementary import log, uniforms
from metasim.numerics.lanes import WIDTH, LaneArray, store

MOVED = 255  # in `open_in`, of someone who has had a transition in this step
BATCH = 512  # exponential draws made at a time
_RARE = 0.25  # a hazard under which skipping beats a draw for each


class People(NamedTuple):
    compartment: np.ndarray  # of each person, at the step's start
    open_in: np.ndarray  # the same, or MOVED
    listed: np.ndarray  # whether each compartment needs its list of members
    members: np.ndarray  # [compartment, ...]
    sizes: np.ndarray  # of the compartments
    position: np.ndarray  # of each person among the members
    movers: np.ndarray  # this step's, by transition
    first_mover: np.ndarray  # of each transition, and the end of the last
    leaves: np.ndarray  # [transition, compartment or MOVED]: whether it does
    exit_of: np.ndarray  # [transition]: one of its rows in `Rules.exits`
    weighted: bool
    stream: LaneArray
    exponentials: np.ndarray  # room for BATCH, or for the largest degree
    cursor: np.ndarray  # the next unused one, and the end of those drawn


@kernel
def simulate_people(
    rules: Rules, program: Program, links: Links, mixer: Mixer, watch: Watch, jobs: Jobs, record: Record, people: People
) -> None:
    nodes = rules.nodes
    for job in range(len(jobs.constants)):
        begin(program, links, mixer, watch, jobs, job)
        _seat(rules, watch, people, jobs.starts[job if len(jobs.starts) > 1 else 0])
        for i in range(nodes if len(record.arrival) else 0):
            record.arrival[job, i] = 0.0 if rules.infected[people.compartment[i]] else -1.0
        for time in range(watch.limit + 1):
            if has_ended(rules, links, mixer, watch, jobs, record, job, time):
                break
            if not set_values(rules, program, mixer.values, watch, record, job, time):
                return
            if links.own_weights:
                reweigh(rules, links, mixer, mixer.values, time == 0)
            found = 0
            for transition in range(rules.transitions):  # in the model's order, each on those still unmoved
                row = people.exit_of[transition]
                if rules.exits[row, CHANNEL] >= 0:
                    found = _by_contact(rules, links, mixer, watch, people, row, found)
                else:
                    found = _spontaneously(rules, mixer.values, watch, people, row, found)
                people.first_mover[transition + 1] = found
            _move(rules, mixer.values, watch, record, job, time + 1, people)
        for i in range(nodes if len(record.by_node) else 0):
            record.by_node[job, people.compartment[i] * nodes + i] = 1.0


@part
def _seat(rules: Rules, watch: Watch, people: People, start: np.ndarray) -> None:
    people.cursor[0] = people.cursor[1] = 0
    for i in range(rules.nodes):
        people.compartment[i] = 0
    for c in range(rules.compartments):
        count = 0
        if c == 0 and not people.listed[0]:
            continue
        for i in range(rules.nodes):
            if start[c * rules.nodes + i]:
                people.compartment[i], people.members[c, count], people.position[i] = c, i, count
                count += 1
        watch.totals[c] = count
    others = 0.0
    for c in range(1, rules.compartments):
        others += watch.totals[c]
    watch.totals[0] = rules.nodes - others
    for i in range(rules.nodes):
        people.open_in[i] = people.compartment[i]


@part
def _draw_more(stream: LaneArray, exponentials: np.ndarray, needed: int) -> int:
    end = max(BATCH, needed)
    for k in range(0, end, WIDTH):
        store(exponentials, k, -log(uniforms(stream)))
    return end


@inline
def _reserve(people: People, cursor: uint64, end: uint64, needed: uint64) -> tuple[uint64, uint64]:
    """A cursor with at least `needed` unused draws after it."""
    if cursor + needed > end:
        return uint64(0), uint64(_draw_more(people.stream, people.exponentials, np.int64(needed)))
    return cursor, end


@part
def _by_contact(rules: Rules, links: Links, mixer: Mixer, watch: Watch, people: People, row: int, count: int) -> int:
    channel, leaves = rules.exits[row, CHANNEL], people.leaves[rules.exits[row, TRANSITION]]
    open_in, movers, draws, one = people.open_in, people.movers, people.exponentials, uint64(1)
    cursor, end, found = people.cursor[0], people.cursor[1], uint64(count)
    for via in range(rules.channels[channel, FIRST_VIA], rules.channels[channel, END_VIA]):
        c, at, stride = rules.via[via, 0], rules.via[via, 1], rules.via[via, 2]
        members, budget = people.members[c], -1.0
        for m in range(uint64(watch.totals[c] if stride or mixer.values[at, 0] > 0.0 else 0.0)):
            j = members[m]
            h, link, last = mixer.values[at + j * stride, 0], uint64(links.out_start[j]), uint64(links.out_start[j + 1])
            if h >= _RARE or people.weighted:
                cursor, end = _reserve(people, cursor, end, last - link)
                for k in range(link, last):
                    i, weight = links.out_node[k], 1.0
                    if people.weighted:
                        weight = mixer.weights[k, 0] if links.own_weights else links.out_weight[k]
                    hit = uint64(draws[cursor] < h * weight) & uint64(leaves[open_in[i]])
                    open_in[i] |= np.uint8(MOVED * hit)
                    movers[found] = i
                    found += hit
                    cursor += one
                continue
            while True:
                if budget < 0.0:
                    cursor, end = _reserve(people, cursor, end, one)
                    budget = draws[cursor]
                    cursor += one
                ahead = h * np.int64(last - link)
                if budget >= ahead:
                    budget -= ahead
                    break
                link = min(link + uint64(np.int64(budget / h)), last - one)
                i, budget = links.out_node[link], -1.0
                hit = uint64(leaves[open_in[i]])
                open_in[i] |= np.uint8(MOVED * hit)
                movers[found] = i
                found += hit
                link += one
    people.cursor[0], people.cursor[1] = cursor, end
    return np.int64(found)  # type: ignore[return-value]


@part
def _spontaneously(rules: Rules, values: LaneArray, watch: Watch, people: People, row: int, count: int) -> int:
    at, stride, leaves = rules.exits[row, AT], rules.exits[row, STRIDE], people.leaves[rules.exits[row, TRANSITION]]
    open_in, movers, draws, one = people.open_in, people.movers, people.exponentials, uint64(1)
    cursor, end, found, h = people.cursor[0], people.cursor[1], uint64(count), values[at, 0]
    for c in range(rules.compartments if stride or h > 0.0 else 0):
        members, size, m = people.members[c], uint64(watch.totals[c] if leaves[c] else 0.0), uint64(0)
        while m < size:
            cursor, end = _reserve(people, cursor, end, one)
            draw, hit = draws[cursor], one
            cursor += one
            if stride:
                hit = uint64(draw < values[at + members[m], 0])
            else:  # the members who are passed over are a geometric number
                m += uint64(np.int64(min(draw / h, 1e18)))
                if m >= size:
                    break
            i = members[m]
            hit &= uint64(open_in[i] != MOVED)
            open_in[i] |= np.uint8(MOVED * hit)
            movers[found] = i
            found += hit
            m += one
    people.cursor[0], people.cursor[1] = cursor, end
    return np.int64(found)  # type: ignore[return-value]


@part
def _move(rules: Rules, values: LaneArray, watch: Watch, record: Record, job: int, time: int, people: People) -> None:
    sizes, members, position = people.sizes, people.members, people.position
    for c in range(rules.compartments):
        sizes[c] = watch.totals[c]
    for transition in range(rules.transitions):
        row, first, end = people.exit_of[transition], people.first_mover[transition], people.first_mover[transition + 1]
        first_branch, last_branch = rules.exits[row, FIRST_BRANCH], rules.exits[row, END_BRANCH] - 1
        watch.totals[rules.compartments + transition] += end - first
        for k in range(uint64(first), uint64(end)):
            i, branch = people.movers[k], first_branch
            if last_branch > first_branch:
                cursor, people.cursor[1] = _reserve(people, people.cursor[0], people.cursor[1], uint64(1))
                u, people.cursor[0] = math.exp(-people.exponentials[cursor]), cursor + uint64(1)
                while branch < last_branch:
                    u -= values[rules.branches[branch, 1] + i * rules.branches[branch, 2], 0]
                    if u < 0.0:
                        break
                    branch += 1
            source, target = people.compartment[i], uint64(rules.branches[uint64(branch), 0])
            sizes[source] -= 1
            if people.listed[source]:  # the last member takes the place
                other = members[source, sizes[source]]
                members[source, position[i]], position[other] = other, position[i]
            if people.listed[target]:
                members[target, sizes[target]], position[i] = i, sizes[target]
            sizes[target] += 1
            people.compartment[i] = people.open_in[i] = target
        for k in range(first, end if len(record.flow_by_node) else first):
            record.flow_by_node[job, transition * rules.nodes + people.movers[k]] += 1.0
        for k in range(first, end if len(record.arrival) else first):
            i = people.movers[k]
            if rules.infected[people.compartment[i]] and record.arrival[job, i] < 0.0:
                record.arrival[job, i] = time
    for c in range(rules.compartments):
        watch.totals[c] = sizes[c]
