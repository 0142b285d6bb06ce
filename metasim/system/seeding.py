"""Placing a realization's first cases."""

from __future__ import annotations

import math

import numpy as np

from metasim.numerics.compiler import kernel, part
from metasim.numerics.streams import SEEDING, below, open_stream, shuffle, uniform
from metasim.numerics.structs import Struct

# How a seeding chooses its place, if it is not a node's index.
EVERYWHERE, AT_RANDOM, BY_POPULATION = -1, -2, -3
SEEDINGS = np.dtype([("compartment", np.int64), ("place", np.int64)])


class Sowing(Struct):
    people: np.ndarray
    seedings: np.ndarray  # named places first, then shares, then drawn places
    whole: bool  # whether people must be whole
    persons: bool  # whether each node is one person
    stream: np.ndarray
    order: np.ndarray  # work space: an entry for each node, if people are whole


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
            single = sowing.persons and place < 0
            for _ in range(int(amount) if single else 1):
                count = 1.0 if single else amount
                if place >= 0:
                    i = place
                elif single and shared and not sowing.whole:
                    i = _take_partly_free(start, nodes, stream)
                else:
                    i = _choose(people, start, count, place == BY_POPULATION and not sowing.persons, stream)
                if i < 0 or start[i] < count:
                    return k
                start[i] -= count
                start[sowing.seedings[k].compartment * nodes + i] += count
    return -1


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
def _take_partly_free(start: np.ndarray, nodes: int, stream: np.ndarray) -> int:
    """Shares leave each person free with some chance. Draw one by that chance and make them wholly free, or give −1."""
    total, chosen = 0.0, -1
    for i in range(nodes):
        total += start[i]
    left = uniform(stream) * total
    for i in range(nodes):
        if start[i] > 1e-12 and left >= 0.0:
            chosen, left = i, left - start[i]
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
