"""Exact multinomial draws of where travellers go.

A patch's travellers are split between the two halves of its links by one binomial draw, and so on down to
single links. All patches go down together, so the draws fill the lanes, and empty halves cost nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import uint64

from metasim.mixing.rules import Links, Mixer, Rules
from metasim.numerics.binomial import Draws, draw_binomials
from metasim.numerics.compiler import part
from metasim.numerics.lanes import LaneArray


class Groups(NamedTuple):
    """People of one compartment, by the patch they come from and the patch they are in."""

    home: np.ndarray
    place: np.ndarray
    people: np.ndarray


class Splits(NamedTuple):
    origin: np.ndarray  # of each link
    left_share: np.ndarray  # at each link that begins a right half: the chance of the left one
    first: np.ndarray  # [2, ...]: the ranges of links still to split, this round's and the next
    end: np.ndarray
    people: np.ndarray  # the next round's


@part
def weigh_halves(links: Links, mixer: Mixer, splits: Splits) -> None:
    """Fill `left_share`. It is exactly 0 or 1 where a half has no weight."""
    first, end, before = splits.first[0], splits.end[0], splits.people
    for i in range(len(links.people)):
        start, stop = np.int64(links.out_start[i]), np.int64(links.out_start[i + 1])
        before[0] = 0.0
        for k in range(start, stop):
            weight = mixer.weights[k, 0] if links.own_weights else links.out_weight[k]
            before[k - start + 1] = before[k - start] + weight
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
def send_out(
    rules: Rules,
    links: Links,
    mixer: Mixer,
    draws: Draws,
    splits: Splits,
    groups: Groups,
    state: LaneArray,
    c: int,
    count: int,
) -> int:
    """Append compartment c's groups to the `count` there are, and return how many that makes."""
    at, stride, occupied = rules.mobility[c, 0], rules.mobility[c, 1], uint64(0)
    base, found = uint64(count), uint64(count)
    for i in range(rules.nodes):
        people = state[c * rules.nodes + i, 0]
        draws.trials[occupied], draws.chance[occupied] = people, mixer.values[at + i * stride, 0] * mixer.away[i, 0]
        groups.home[base + occupied] = groups.place[base + occupied] = i
        occupied += uint64(people > 0.0)
    draw_binomials(draws, occupied)

    found += occupied
    waiting, side = uint64(0), 0
    for k in range(occupied):
        i, leaving = groups.home[base + k], draws.drawn[k]
        groups.people[base + k] = draws.trials[k] - leaving
        splits.first[0, waiting], splits.end[0, waiting] = links.out_start[i], links.out_start[i + 1]
        splits.people[waiting] = leaving
        waiting += uint64(leaving > 0.0)
    while waiting:
        first, end, splitting = splits.first[side], splits.end[side], uint64(0)
        for k in range(waiting):  # a single link is a group; anything longer is split
            low, high, people = first[k], end[k], splits.people[k]
            groups.home[found], groups.place[found], groups.people[found] = (
                splits.origin[low],
                links.out_node[low],
                people,
            )
            first[splitting], end[splitting], draws.trials[splitting] = low, high, people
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
    return np.int64(found)  # type: ignore[return-value]
