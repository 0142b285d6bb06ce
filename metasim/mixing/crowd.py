"""Counts of people in patches, and the exact draws that the kinds of patches share.

A kind's `exact_draws` is a struct with the two methods `meet` and `move`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import uint64

from metasim.mixing.rules import Rules, value_of
from metasim.mixing.travel import Travel, link_weight
from metasim.numerics.binomial import Draws, draw_binomials, make_draws
from metasim.numerics.compiler import inline, method, part, signed
from metasim.numerics.lanes import WIDTH, LaneArray
from metasim.numerics.structs import Struct


class Groups(Struct):
    """People of one compartment, by the patch they come from and the patch they are in."""

    home: np.ndarray
    place: np.ndarray
    people: np.ndarray


class Splits(Struct):
    origin: np.ndarray  # of each link
    left_share: np.ndarray  # at each link that begins a right half: the chance of the left one
    first: np.ndarray  # [2, ...]: the ranges of links still to split, this round's and the next
    end: np.ndarray
    people: np.ndarray  # the next round's
    running_sum: np.ndarray  # of one patch's weights


class Carriers(Struct):
    """The infectious groups of each place, as linked lists, for the contacts that are personal."""

    first: np.ndarray  # [contact, place]; −1 ends a list
    following: np.ndarray
    node: np.ndarray  # their own group in that place
    chance: np.ndarray  # from one of them, before the receiver's susceptibility and contacts
    people: np.ndarray


class Crowd(Struct):
    rules: Rules
    values: LaneArray
    travel: Travel
    state: LaneArray
    groups: Groups
    first_group: np.ndarray  # of each compartment that has been placed, and the end of the last
    in_place: np.ndarray  # whether each compartment's transitions act on those groups, and not at home
    present: np.ndarray  # the people in each place
    risk: np.ndarray  # [contact, place]
    exposure: np.ndarray  # [exit, place]: the chance of each exit by contact for a group that is there
    carriers: Carriers
    by_group: np.ndarray  # work space, with an entry for each group
    draws: Draws
    splits: Splits


def make_crowd(rules: Rules, values: LaneArray, travel: Travel, placed: int) -> Crowd:
    """`placed` is how many compartments may be in groups at once."""
    nodes, count, links = rules.shape.nodes, rules.shape.compartments, travel.links
    most = nodes + len(links.out_node) + 2
    origin = np.repeat(np.arange(nodes, dtype=np.uint32), np.diff(links.out_start))
    first, end = np.zeros((2, 2, most), np.uint32)
    listed = len(rules.via) * most * bool(rules.contacts["personal"].any())
    return Crowd(
        rules=rules,
        values=values,
        travel=travel,
        state=LaneArray(count * nodes, 1),
        groups=Groups(
            *(np.zeros((placed + 1) * most + count * nodes, kind) for kind in (np.uint32, np.uint32, np.float64))
        ),
        first_group=np.zeros(count + 1, np.int64),
        in_place=np.zeros(count, bool),
        present=np.zeros(nodes),
        risk=np.zeros((len(rules.contacts), nodes + WIDTH)),
        exposure=np.zeros((len(rules.exits), nodes)),
        carriers=Carriers(
            np.zeros((len(rules.contacts), rules.shape.places * bool(listed)), np.int64),
            *(np.zeros(listed, kind) for kind in (np.int64, np.int64, np.float64, np.float64)),
        ),
        by_group=np.zeros(rules.shape.groups),
        draws=make_draws(most),
        splits=Splits(origin, np.zeros(most), first, end, np.zeros(most), np.zeros(most)),
    )


@method
def meet(draws: Any, crowd: Crowd) -> None:
    """Before the transitions: draw who is where, and set `exposure`, `in_place` and the groups."""


@method
def move(draws: Any, crowd: Crowd) -> None:
    """After the transitions: draw who changes their home."""


@inline
def at_home(crowd: Crowd, c: int, first: int) -> int:
    """From group `first` on, write compartment c as one group for each patch that has any. Returns their end."""
    groups, nodes, k = crowd.groups, crowd.rules.shape.nodes, uint64(first)
    for i in range(nodes):
        people = crowd.state[c * nodes + i, 0]
        groups.home[k], groups.place[k], groups.people[k] = i, i, people
        k += uint64(people > 0.0)
    return signed(k)


@inline
def expose_in_place(crowd: Crowd, row: int) -> None:
    """Give an exit by contact the risk of each place."""
    for i in range(crowd.rules.shape.nodes):
        crowd.exposure[row, i] = crowd.risk[crowd.rules.exits[row].contact, i]


@part
def weigh_halves(crowd: Crowd) -> None:
    """Fill `left_share`. It is exactly 0 or 1 where a half has no weight."""
    splits, links = crowd.splits, crowd.travel.links
    first, end, before = splits.first[0], splits.end[0], splits.running_sum
    for i in range(links.nodes):
        start, stop = np.int64(links.out_start[i]), np.int64(links.out_start[i + 1])
        before[0] = 0.0
        for k in range(start, stop):
            before[k - start + 1] = before[k - start] + link_weight(crowd.travel, k)
        first[0], end[0], waiting = start, stop, np.int64(stop - start > 1)
        while waiting:
            waiting -= 1
            low, high = np.int64(first[waiting]), np.int64(end[waiting])
            middle = (low + high) // 2
            whole = before[high - start] - before[low - start]
            splits.left_share[middle] = (before[middle - start] - before[low - start]) / whole if whole else 1.0
            for a, b in ((low, middle), (middle, high)):
                first[waiting], end[waiting] = a, b
                waiting += b - a > 1


@part
def send_out(crowd: Crowd, people: LaneArray, mobility: Any, first_group: int) -> int:
    """Draw where each patch's `people` go, by the multinomial of K(m). Their groups are written from `first_group`
    on, and the end of them is returned.

    A patch's travellers are split between the two halves of its links by one binomial draw, and so on down to
    single links. All patches go down together, so the draws fill the lanes, and empty halves cost nothing.
    """
    links, draws, splits, groups = crowd.travel.links, crowd.draws, crowd.splits, crowd.groups
    occupied, base = uint64(0), uint64(first_group)
    for i in range(links.nodes):
        draws.trials[occupied] = people[i, 0]
        draws.chance[occupied] = value_of(crowd.values, mobility, i) * crowd.travel.away[i, 0]
        groups.home[base + occupied] = groups.place[base + occupied] = i
        occupied += uint64(people[i, 0] > 0.0)
    draw_binomials(draws, occupied)

    found, waiting, side = base + occupied, uint64(0), 0
    for k in range(occupied):
        i, leaving = groups.home[base + k], draws.drawn[k]
        groups.people[base + k] = draws.trials[k] - leaving
        splits.first[0, waiting], splits.end[0, waiting] = links.out_start[i], links.out_start[i + 1]
        splits.people[waiting] = leaving
        waiting += uint64(leaving > 0.0)
    while waiting:
        first, end, splitting = splits.first[side], splits.end[side], uint64(0)
        for k in range(waiting):  # a single link is a group; anything longer is split
            low, high, count = first[k], end[k], splits.people[k]
            groups.home[found], groups.place[found], groups.people[found] = (
                splits.origin[low],
                links.out_node[low],
                count,
            )
            first[splitting], end[splitting], draws.trials[splitting] = low, high, count
            draws.chance[splitting] = splits.left_share[(uint64(low) + high) >> uint64(1)]
            single = uint64(high - low == 1)
            found += single
            splitting += uint64(1) - single
        draw_binomials(draws, splitting)
        waiting, side = uint64(0), 1 - side
        next_first, next_end = splits.first[side], splits.end[side]
        for k in range(splitting):
            low, high, left, right = first[k], end[k], draws.drawn[k], draws.trials[k] - draws.drawn[k]
            middle = (uint64(low) + high) >> uint64(1)
            next_first[waiting], next_end[waiting], splits.people[waiting] = low, middle, left
            waiting += uint64(left > 0.0)
            next_first[waiting], next_end[waiting], splits.people[waiting] = middle, high, right
            waiting += uint64(right > 0.0)
    return signed(found)
