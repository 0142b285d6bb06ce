"""Placing a realization's first cases."""

from __future__ import annotations

import math

import numpy as np

from metasim.numerics.compiler import kernel, part
from metasim.numerics.streams import SEEDING, below, open_stream, shuffle, uniform
from metasim.numerics.structs import Struct

# How a seeding chooses its place, if it is not a node's index.
EVERYWHERE, AT_RANDOM, BY_POPULATION = -1, -2, -3
SEEDINGS = np.dtype([("compartment", np.int64), ("place", np.int64), ("by_group", np.int64)])


class Sowing(Struct):
    people: np.ndarray
    seedings: np.ndarray  # named places first, then shares, then drawn places
    whole: bool  # whether people must be whole
    persons: bool  # whether each node is one person
    stream: np.ndarray
    order: np.ndarray  # work space: an entry for each node, if people are whole
    group: np.ndarray  # of each node; empty without strata
    member: np.ndarray  # a node of each group that has any
    crowds: np.ndarray  # the people of each place
    free: np.ndarray  # work space: an entry for each place, with strata


@kernel
def draw_starts(sowing: Sowing, amounts: np.ndarray, seed: int, realizations: np.ndarray, starts: np.ndarray) -> int:
    """Fill `starts[row, compartment · node]`, which comes as zeros. Returns a seeding with no room, or −1.

    `amounts` is [row, seeding, node or all]: a share or a count.
    """
    people, stream, nodes = sowing.people, sowing.stream, len(sowing.people)
    for row in range(len(starts)):
        open_stream(stream, seed, SEEDING, 0, realizations[row])
        start, shared = starts[row], False
        for i in range(nodes):
            start[i] = people[i]
        for k in range(len(sowing.seedings)):
            place, amount = sowing.seedings[k].place, amounts[row, k, 0]
            if place == EVERYWHERE:
                if not shared:
                    _share_out(sowing, amounts[row], start)
                shared = True
                continue
            if len(sowing.group) and (sowing.seedings[k].by_group or not sowing.persons):
                if not _sow_in_groups(sowing, k, amounts[row, k], start, shared):
                    return k
                continue
            single = sowing.persons and place < 0
            for _ in range(int(amount) if single else 1):
                count = 1.0 if single else amount
                if place >= 0:
                    i = place
                elif single and shared and not sowing.whole:
                    i = _take_partly_free(start[:nodes], start, stream)
                else:
                    i = _choose(people, start, count, place == BY_POPULATION and not sowing.persons, stream)
                if i < 0 or start[i] < count:
                    return k
                start[i] -= count
                start[sowing.seedings[k].compartment * nodes + i] += count
    return -1


@part
def _sow_in_groups(sowing: Sowing, k: int, amounts: np.ndarray, start: np.ndarray, shared: bool) -> bool:
    """Says whether there was room."""
    nodes, free, target = len(sowing.people), sowing.free, start[sowing.seedings[k].compartment * len(sowing.people) :]
    if not sowing.persons:
        return _sow_in_a_place(sowing, k, amounts, start, target)
    for member in sowing.member:
        for i in range(nodes):
            free[i] = start[i] * (sowing.group[i] == sowing.group[member])
        for _ in range(int(amounts[member])):
            if shared and not sowing.whole:
                i = _take_partly_free(free, start, sowing.stream)
            else:
                i = _choose(sowing.people, free, 1.0, False, sowing.stream)
            if i < 0:
                return False
            start[i], target[i], free[i] = 0.0, 1.0, 0.0
    return True


@part
def _sow_in_a_place(sowing: Sowing, k: int, amounts: np.ndarray, start: np.ndarray, target: np.ndarray) -> bool:
    """One count for all groups is shared out in proportion to their people, and rounded at random if it must be."""
    own, nodes, places, free, count = sowing.seedings[k], len(sowing.people), len(sowing.crowds), sowing.free, 0.0
    for node in range(0, nodes if own.by_group else 1, places):
        count += amounts[node]
    for i in range(max(own.place, 0), own.place + 1 if own.place >= 0 else places):
        free[i], fits = 0.0, True
        for node in range(i, nodes, places):
            free[i] += start[node]
            fits &= not own.by_group or start[node] >= amounts[node] * (1 - 1e-12)
        free[i] = free[i] * (1 + 1e-15) if fits else -1.0
    place = (
        own.place if own.place >= 0 else _choose(sowing.crowds, free, count, own.place == BY_POPULATION, sowing.stream)
    )
    if place < 0 or free[place] < count:
        return False
    offset, so_far, given, everyone = uniform(sowing.stream) if sowing.whole else 0.0, 0.0, 0.0, 1e-300
    for node in range(place, nodes, places):
        everyone += start[node]
    for node in range(place, nodes, places):
        so_far += start[node]
        due = math.floor(count * so_far / everyone + offset) - given if sowing.whole else count * start[node] / everyone
        due = min(amounts[node] if own.by_group else due, start[node])
        given += due
        start[node] -= due
        target[node] += due
    return True


@part
def _share_out(sowing: Sowing, amounts: np.ndarray, start: np.ndarray) -> None:
    """Give each compartment its share of every node. Whole people are rounded up or down at random, with
    offsets spread evenly over the nodes: each node is right on average, and equal nodes are right in all."""
    people, nodes, jitter = sowing.people, len(sowing.people), 0.0
    if sowing.whole:
        shuffle(sowing.stream, sowing.order)
        jitter = uniform(sowing.stream)
    for i in range(nodes):
        offset, share, given = (sowing.order[i] + jitter) / nodes if sowing.whole else 0.0, 0.0, 0.0
        for k in range(len(sowing.seedings)):
            if sowing.seedings[k].place == EVERYWHERE:
                own = amounts[k, i if amounts.shape[1] > 1 else 0]
                share += own
                due = math.floor(share * people[i] + offset) - given if sowing.whole else own * people[i]
                given += due
                due = min(due, start[i])
                start[i] -= due
                start[sowing.seedings[k].compartment * nodes + i] += due


@part
def _take_partly_free(free: np.ndarray, start: np.ndarray, stream: np.ndarray) -> int:
    """Shares leave each person free with some chance. Draw one by that chance and make them wholly free, or give −1."""
    total, chosen, nodes = 0.0, -1, len(free)
    for i in range(nodes):
        total += free[i]
    left = uniform(stream) * total
    for i in range(nodes):
        if free[i] > 1e-12 and left >= 0.0:
            chosen, left = i, left - free[i]
    for k in range(chosen, len(start) if chosen >= 0 else chosen, nodes):
        start[k] = 1.0 if k == chosen else 0.0
    return chosen


@part
def _choose(people: np.ndarray, free: np.ndarray, count: float, by_population: bool, stream: np.ndarray) -> int:
    """A node that has `count` people free, or −1."""
    for _ in range(0 if by_population else 20):
        i = below(stream, len(people))
        if free[i] >= count:
            return i
    total, chosen = 0.0, -1
    for i in range(len(people)):
        total += (people[i] if by_population else 1.0) * (free[i] >= count)
    left = uniform(stream) * total
    for i in range(len(people)):
        if free[i] >= count and left >= 0.0:
            chosen, left = i, left - (people[i] if by_population else 1.0)
    return chosen
