"""The simple rules that a search starts from, and is compared with."""

from __future__ import annotations

import contextlib

import numpy as np

from metasim.analyses.optimisation.space import Space
from metasim.analyses.ranking import closure_order
from metasim.analyses.registry import at_typical_values
from metasim.batch.setup import ClosureOrder, Setup
from metasim.errors import InputError


def rules_of(setup: Setup, space: Space, people: np.ndarray) -> dict[str, np.ndarray]:
    """A candidate for each rule, with its numbers halfway. A budget goes to the nodes in the rule's order."""
    if not (space.subsets or space.shares):
        return {}
    assert setup.network
    orders: dict[str, ClosureOrder] = {}
    lower, upper = setup.network.links
    by_people = ClosureOrder(*(np.argsort(-own, kind="stable") for own in (people, people[lower] * people[upper])))
    orders |= {"pro_rata": by_people} if space.shares else {}
    orders |= {"population": by_people} if np.ptp(people) > 0 else {}
    for rule in ("degree", "betweenness", "hotspots"):
        with contextlib.suppress(InputError):  # a model with no threshold has no hotspots
            orders[rule] = closure_order(at_typical_values(setup), rule)
    candidates = {rule: np.zeros(space.width) for rule in orders}
    for rule, candidate in candidates.items():
        for number in space.numbers:
            candidate[number.column] = (number.low + number.high) / 2
        for subset in space.subsets:
            candidate[subset.columns] = getattr(orders[rule], subset.among)[: subset.count]
        for shares in space.shares:
            evenly = shares.budget / people.sum() * (people > 0)
            candidate[shares.columns] = evenly if rule == "pro_rata" else shares.in_order(orders[rule].nodes)
    return candidates
