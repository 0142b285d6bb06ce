"""What is drawn before a realization starts: its first cases, its flows and its closures."""

from __future__ import annotations

import math

import numpy as np

from metasim.numerics.compiler import kernel, part
from metasim.numerics.streams import FLOWS, NETWORK, SEEDING, below, open_stream, shuffle, uniform

# How a seeding chooses its place, if it is not a node's index.
EVERYWHERE, AT_RANDOM, BY_POPULATION = -1, -2, -3


@kernel
def draw_starts(
    people: np.ndarray,
    seedings: np.ndarray,
    amounts: np.ndarray,
    whole: bool,
    persons: bool,
    seed: int,
    realizations: np.ndarray,
    stream: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
) -> int:
    """Fill `starts[job, compartment · node]`, which comes as zeros. Returns a seeding with no room, or −1.

    `seedings` rows are (compartment, place): named places first, then shares, then drawn places. `amounts`
    is [job, seeding, node or all]: a share or a count. `whole` asks for whole people, and `persons` means one a node.
    """
    nodes = len(people)
    for job in range(len(starts)):
        open_stream(stream, seed, SEEDING, 0, realizations[job])
        start, shared = starts[job], False
        for i in range(nodes):
            start[i] = people[i]
        for row in range(len(seedings)):
            c, place, amount = seedings[row, 0], seedings[row, 1], amounts[job, row, 0]
            if place == EVERYWHERE:
                if not shared:
                    _share_out(seedings, amounts[job], whole, people, stream, order, start)
                shared = True
                continue
            single = persons and place < 0
            for _ in range(int(amount) if single else 1):
                count = 1.0 if single else amount
                if place >= 0:
                    i = place
                elif single and shared and not whole:
                    i = _take_partly_free(start, nodes, stream)
                else:
                    i = _choose(people, start, count, place == BY_POPULATION and not persons, stream)
                if i < 0 or start[i] < count:
                    return row
                start[i] -= count
                start[c * nodes + i] += count
    return -1


@part
def _share_out(
    seedings: np.ndarray,
    amounts: np.ndarray,
    whole: bool,
    people: np.ndarray,
    stream: np.ndarray,
    order: np.ndarray,
    start: np.ndarray,
) -> None:
    """Give each compartment its share of every node. Whole people are rounded up or down at random, with
    offsets spread evenly over the nodes: each node is right on average, and equal nodes are right in all."""
    nodes, jitter = len(people), 0.0
    if whole:
        shuffle(stream, order)
        jitter = uniform(stream)
    for i in range(nodes):
        offset, share, given = (order[i] + jitter) / nodes if whole else 0.0, 0.0, 0.0
        for row in range(len(seedings)):
            if seedings[row, 1] == EVERYWHERE:
                own = amounts[row, i if amounts.shape[1] > 1 else 0]
                share += own
                due = math.floor(share * people[i] + offset) - given if whole else own * people[i]
                given += due
                due = min(due, start[i])
                start[i] -= due
                start[seedings[row, 0] * nodes + i] += due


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


@kernel
def draw_weights(
    start: np.ndarray,
    node: np.ndarray,
    pair: np.ndarray,
    given: np.ndarray,
    loops: np.ndarray,
    shares: np.ndarray,
    at_random: bool,
    node_order: np.ndarray,
    pair_order: np.ndarray,
    seed: int,
    realizations: np.ndarray,
    stream: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Fill `weights[job, link]` from the CSR weights `given`.

    The flows are drawn anew if `loops` (whether each node has a self-loop) is not empty. Then `shares[job]` of
    the nodes and of the pairs are closed: those whose rank in the two orders is lowest. A realization keeps
    its ranks and flows at every point, so a larger share closes the same ones and more.
    """
    nodes = len(start) - 1
    for job in range(len(weights)):
        open_stream(stream, seed, FLOWS, 0, realizations[job])
        for i in range(nodes):
            total = 1.0 - uniform(stream) if len(loops) and loops[i] else 0.0
            for k in range(start[i], start[i + 1]):
                weights[job, k] = 1.0 - uniform(stream) if len(loops) else given[k]
                total += weights[job, k]
            for k in range(start[i], start[i + 1] if len(loops) else start[i]):
                weights[job, k] /= total
        if not len(pair):
            continue
        node_jitter = pair_jitter = 0.5
        if at_random:
            open_stream(stream, seed, NETWORK, 0, realizations[job])
            node_jitter, pair_jitter = uniform(stream), uniform(stream)
            shuffle(stream, node_order)
            shuffle(stream, pair_order)
        closed_nodes = math.floor(shares[job, 0] * nodes + node_jitter)
        closed_pairs = math.floor(shares[job, 1] * len(pair_order) + pair_jitter)
        for i in range(nodes):
            for k in range(start[i], start[i + 1]):
                rank = min(node_order[i], node_order[node[k]])
                weights[job, k] *= (rank >= closed_nodes) & (pair_order[pair[k]] >= closed_pairs)
