"""Drawing who takes a transition with a count. Every set of that many people in a pool is equally likely."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from metasim.mixing.crowd import Crowd
from metasim.mixing.rules import Pools, Shape, value_of
from metasim.numerics.binomial import draw_binomials
from metasim.numerics.compiler import part
from metasim.numerics.elementary import uniforms
from metasim.numerics.lanes import LaneArray
from metasim.numerics.structs import Struct


class Chosen(Struct):
    people: np.ndarray  # of each group
    waiting: np.ndarray  # these are by pool: its people,
    due: np.ndarray  # how many of them are to be chosen,
    so_far: np.ndarray  # how many are,
    chance: np.ndarray  # and the chance to choose one more, or if negative, to put one back


def make_chosen(shape: Shape, groups: int) -> Chosen:
    pools = shape.pools.sizes.max(initial=0)
    return Chosen(np.zeros(groups * bool(pools)), *np.zeros((4, pools)))


@part
def share_out(chosen: Chosen, pools: Pools, values: LaneArray, own: Any, stream: LaneArray) -> None:
    """Fill `due` from `waiting`. A count that is not whole is rounded up or down at random."""
    left = 0.0
    for pool in range(pools.sizes[own.quota]):
        if pools.opens[own.quota, pool]:
            count = value_of(values, own, pools.node[own.quota, pool])
            left = float(math.floor(min(count, 1e15)))
            if count > left and uniforms(stream)[0] < count - left:
                left += 1.0
        chosen.due[pool] = min(left, chosen.waiting[pool])
        left -= chosen.due[pool]


@part
def draw_quota(chosen: Chosen, crowd: Crowd, spans: np.ndarray, own: Any) -> None:
    """Fill `people` for all the sources of an exit's transition.

    Everyone is chosen with the same chance. If that gives too few, more are chosen among the rest in the same way,
    and if too many, some are put back. No round favours anyone, and each leaves about the square root of the miss.
    """
    pools, exits, groups, draws = crowd.rules.shape.pools, crowd.rules.exits, crowd.groups, crowd.draws
    pool_of, count = pools.of_node[own.quota], pools.sizes[own.quota]
    for pool in range(count):
        chosen.waiting[pool] = chosen.so_far[pool] = 0.0
    for row in range(len(exits)):
        if exits[row].transition == own.transition:
            for k in range(spans[exits[row].source, 0], spans[exits[row].source, 1]):
                chosen.people[k] = 0.0
                chosen.waiting[pool_of[groups.home[k]]] += groups.people[k]
    share_out(chosen, pools, crowd.values, own, draws.stream)
    while _aim(chosen, count):
        for row in range(len(exits)):
            if exits[row].transition != own.transition:
                continue
            first, end = spans[exits[row].source, 0], spans[exits[row].source, 1]
            for k in range(first, end):
                chance = chosen.chance[pool_of[groups.home[k]]]
                draws.trials[k - first] = chosen.people[k] if chance < 0.0 else groups.people[k] - chosen.people[k]
                draws.chance[k - first] = abs(chance)
            draw_binomials(draws, end - first)
            for k in range(first, end):
                pool = pool_of[groups.home[k]]
                more = math.copysign(draws.drawn[k - first], chosen.chance[pool])
                chosen.people[k] += more
                chosen.so_far[pool] += more


@part
def _aim(chosen: Chosen, pools: int) -> bool:
    """Set each pool's chance, and say whether any misses its count."""
    missed = False
    for pool in range(pools):
        miss, so_far = chosen.due[pool] - chosen.so_far[pool], chosen.so_far[pool]
        chosen.chance[pool] = miss / max(so_far if miss < 0.0 else chosen.waiting[pool] - so_far, 1.0)
        missed |= miss != 0.0
    return missed
