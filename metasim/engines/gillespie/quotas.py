"""Transitions with a count: so many events a day on average, each to someone in the first pool of a line that has
anyone."""

from __future__ import annotations

from typing import Any

import numpy as np

from metasim.engines.gillespie.moment import NOTHING, Moment, look_also_at, look_at
from metasim.measures.recorder import people_in
from metasim.mixing.rules import Rules, value_of
from metasim.numerics.compiler import inline, part, signed
from metasim.numerics.dice import next_uniform
from metasim.numerics.structs import Struct
from metasim.numerics.trees import find_leaf, leaf, set_leaf


class Queues(Struct):
    """The first axis is the transition's row in `Pools`."""

    exit: np.ndarray  # one of its rows in `Rules.exits`
    leaves: np.ndarray  # [., compartment]: whether it does
    members: np.ndarray  # the nodes, pool by pool
    first: np.ndarray  # [., pool]: its first among those, and the end of the last
    position: np.ndarray  # [., node]: within its pool
    line: np.ndarray  # [., pool]: the pool that opens its line
    waiting: np.ndarray  # [., pool]: the people of the line that it opens
    people: np.ndarray  # a tree for each pool, of its nodes' people
    rates: np.ndarray  # a tree of the lines' counts, which are 0 for those that are empty


def make_queues(rules: Rules) -> Queues:
    pools, exits, nodes = rules.shape.pools, rules.exits, rules.shape.nodes
    count, counted = len(pools.sizes), exits[exits["quota"] >= 0]
    leaves = np.zeros((count, rules.shape.compartments), bool)
    leaves[counted["quota"], counted["source"]] = True
    members, first = np.argsort(pools.of_node, axis=1, kind="stable"), np.zeros((count, nodes + 1), np.int64)
    for own, of_node in zip(first, pools.of_node, strict=True):
        own[1:] = np.cumsum(np.bincount(of_node, minlength=nodes))
    return Queues(
        exit=np.array([(exits["quota"] == quota).argmax() for quota in range(count)], np.int64),
        leaves=leaves,
        members=members,
        first=first,
        position=np.argsort(members, axis=1) - np.take_along_axis(first, pools.of_node.astype(np.int64), 1),
        line=np.maximum.accumulate(np.where(pools.opens > 0, np.arange(nodes), 0), axis=1),
        waiting=np.zeros((count, nodes)),
        people=np.zeros((count, 2 * nodes)),
        rates=np.zeros((count, 2 * max(1, pools.sizes.max(initial=0)))),
    )


@inline
def _rate_line(queues: Queues, moment: Moment, q: int, line: int) -> None:
    count = value_of(moment.program.values, moment.high.exits[queues.exit[q]], moment.shape.pools.node[q, line])
    set_leaf(queues.rates[q], line, count if queues.waiting[q, line] > 0.0 else 0.0)


@part
def count_people(queues: Queues, moment: Moment, node: int, c: int, people: float) -> None:
    for q in range(len(queues.exit)):
        if queues.leaves[q, c]:
            pool, at = signed(moment.shape.pools.of_node[q, node]), queues.position[q, node]
            tree = queues.people[q, 2 * queues.first[q, pool] : 2 * queues.first[q, pool + 1]]
            set_leaf(tree, at, leaf(tree, at) + people)
            queues.waiting[q, queues.line[q, pool]] += people
            _rate_line(queues, moment, q, queues.line[q, pool])


@part
def fill_queues(queues: Queues, moment: Moment, start: np.ndarray) -> None:
    nodes = moment.shape.nodes
    for q in range(len(queues.exit)):
        for k in range(nodes):
            queues.waiting[q, k] = queues.people[q, k] = queues.people[q, nodes + k] = 0.0
    for k in range(len(start) if len(queues.exit) else 0):
        if start[k]:
            count_people(queues, moment, k % nodes, k // nodes, start[k])


@part
def rate_queues(queues: Queues, moment: Moment) -> None:
    for q in range(len(queues.exit)):
        for pool in range(moment.shape.pools.sizes[q]):
            _rate_line(queues, moment, q, pool)


@inline
def queued_rate(queues: Queues) -> float:
    total = 0.0
    for q in range(len(queues.exit)):
        total += queues.rates[q, 1]
    return total


@part
def serve(queues: Queues, people: Any, moment: Moment, u: float) -> int:
    """As `propose`."""
    for q in range(len(queues.exit)):
        if u >= queues.rates[q, 1]:
            u -= queues.rates[q, 1]
            continue
        pool, own = find_leaf(queues.rates[q], u), moment.rules.exits[queues.exit[q]]
        node = signed(moment.shape.pools.node[q, pool])
        look_at(moment, node)
        if next_uniform(moment.dice) * leaf(queues.rates[q], pool) >= value_of(moment.program.values, own, node):
            return NOTHING
        while queues.people[q, 2 * queues.first[q, pool] + 1] == 0.0:
            pool += 1
        tree = queues.people[q, 2 * queues.first[q, pool] : 2 * queues.first[q, pool + 1]]
        at = find_leaf(tree, next_uniform(moment.dice) * tree[1])
        moment.node, u = queues.members[q, queues.first[q, pool] + at], next_uniform(moment.dice) * leaf(tree, at)
        look_also_at(moment, moment.node)
        for c in range(moment.shape.compartments):
            u -= people_in(people, c, moment.node)[0] * queues.leaves[q, c]
            if u < 0.0:
                moment.source = c
                return own.transition
    return NOTHING
