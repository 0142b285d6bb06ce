"""Synthetic networks, and populations by rule."""

from __future__ import annotations

import array
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from metasim import limits
from metasim.config.network import NetworkSpec, Population
from metasim.errors import InputError, Place
from metasim.networks.network import Network, require_room, undirected

Pairs = tuple[np.ndarray, np.ndarray]
PATCH_PEOPLE = 1000.0


def generate(spec: NetworkSpec, place: Place, seed: int) -> Network:
    def needed(key: str) -> float:
        if getattr(spec, key) is None:
            raise InputError(place, f"the generator {spec.generator} needs `{key}`", "add it")
        return getattr(spec, key)

    rng = np.random.default_rng([seed, 0])
    if spec.generator == "square_lattice":
        side = int(needed("side"))
        if spec.periodic and side < 3:
            raise InputError(place / "side", "a periodic lattice needs a side of 3 or more", "raise it")
        require_room(side * side, 2 * side * side, place / "side", "lower it")
        return replace(
            undirected(side * side, *_square_lattice(side, spec.periodic)),
            name=f"{side} × {side} lattice",
            generated=True,
        )
    size = int(needed("nodes"))
    if not 1 <= size <= limits.NODES:
        raise InputError(place / "nodes", f"{size:,} nodes is not possible", f"give 1 to {limits.NODES:,}")
    require_room(size, 0, place / "nodes", "lower it")
    if spec.exponent is not None:
        if spec.mean_degree is not None:
            raise InputError(place, "`exponent` and `min_degree` settle the mean degree", "remove `mean_degree`")
        largest = spec.max_degree or math.isqrt(size)
        if not spec.min_degree <= largest <= size // 2 or size * spec.min_degree > limits.LINKS:
            cause = f"degrees from {spec.min_degree} to {largest} do not fit {size:,} nodes"
            raise InputError(place, cause, "keep min_degree ≤ max_degree ≤ nodes / 2")
        pairs = _configuration(size, spec.exponent, spec.min_degree, largest, rng, place)
    else:
        for key in sorted(spec.model_fields_set & {"min_degree", "max_degree"}):
            raise InputError(place / key, f"`{key}` goes with `exponent`", "add that, or remove this")
        count = round(size * needed("mean_degree") / 2)
        most = min(limits.LINKS, size * (size - 1) // (2 if spec.generator == "erdos_renyi" else 4))
        if count > most:
            cause = f"a mean degree of {spec.mean_degree:g} is too high for {size:,} nodes"
            raise InputError(place / "mean_degree", cause, f"give at most {2 * most / size:g}")
        require_room(size, count, place / ("mean_degree" if count > 5 * size else "nodes"), "lower it")
        if spec.generator == "erdos_renyi":
            pairs = _erdos_renyi(size, count, rng)
        else:
            pairs = _growth(size, count, 0.0 if spec.generator == "scale_free" else needed("alpha"), rng)
    return replace(undirected(size, *pairs), name=f"{spec.generator} ({size:,} nodes)", generated=True)


def _square_lattice(side: int, periodic: bool) -> Pairs:
    sites, end = np.arange(side * side).reshape(side, side), side if periodic else side - 1
    right, below = np.roll(sites, -1, 1), np.roll(sites, -1, 0)
    return np.append(sites[:, :end], sites[:end]), np.append(right[:, :end], below[:end])


def _erdos_renyi(size: int, count: int, rng: np.random.Generator) -> Pairs:
    """`count` of all the pairs, uniformly. Pair (i, j) with j < i has the number i(i − 1)/2 + j."""
    numbers = rng.choice(size * (size - 1) // 2, count, replace=False, shuffle=False)
    upper = ((1 + np.sqrt(1 + 8.0 * numbers)) / 2).astype(np.int64)
    upper -= upper * (upper - 1) // 2 > numbers
    return numbers - upper * (upper - 1) // 2, upper


def _uniforms(rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from rng.random(4096).tolist()


def _growth(size: int, count: int, alpha: float, rng: np.random.Generator) -> Pairs:
    """Gómez-Gardeñes and Moreno's growth model; α = 0 is Barabási and Albert's.

    Nodes arrive one by one after a fully joined core. Each link of a newcomer goes with chance α to any
    node, arrived or not, and otherwise to an earlier node by preferential attachment.
    """
    core = 1
    while core < size and count - core * (core - 1) // 2 > core * (size - core):
        core += 1
    first = array.array("i", [i for i in range(core) for _ in range(i)])
    second = array.array("i", [j for i in range(core) for j in range(i)])
    attraction = array.array("i", list(range(core)) * max(1, core - 1))  # each node, once for each unit
    linked_early: dict[int, set[int]] = defaultdict(set)
    draw, rest = _uniforms(rng).__next__, count - len(first)
    for node in range(core, size):
        wanted = rest * (node - core + 1) // (size - core) - rest * (node - core) // (size - core)
        taken = linked_early.pop(node, set()) | {node}
        preferred = []
        for _ in range(min(wanted, size - len(taken))):
            other, uniform = node, False
            while other in taken:
                uniform = draw() < alpha
                other = int(draw() * size) if uniform else attraction[int(draw() * len(attraction))]
            taken.add(other)
            first.append(node)
            second.append(other)
            if other > node:
                linked_early[other].add(node)
            elif not uniform:
                preferred.append(other)
        attraction.extend(preferred + [node] * max(1, wanted))
    return np.asarray(first), np.asarray(second)


def _configuration(
    size: int, exponent: float, smallest: int, largest: int, rng: np.random.Generator, place: Place
) -> Pairs:
    """The uncorrelated configuration model: degrees ∝ k^−exponent, paired at random with no repeats."""
    choices = np.arange(smallest, largest + 1)
    chances = (choices / smallest) ** -exponent
    require_room(size, size * (choices @ chances) / chances.sum() / 2, place / "max_degree", "lower it, or `nodes`")
    degrees = rng.choice(choices, size, p=chances / chances.sum())
    degrees[degrees.argmin()] += degrees.sum() % 2
    pairs = rng.permutation(np.repeat(np.arange(size), degrees)).reshape(-1, 2)
    for _ in range(2000):
        pairs.sort(axis=1)
        bad = np.ones(len(pairs), bool)
        bad[np.unique(pairs[:, 0] * size + pairs[:, 1], return_index=True)[1]] = False
        bad |= pairs[:, 0] == pairs[:, 1]
        if not bad.any():
            return pairs[:, 0], pairs[:, 1]
        bad[rng.integers(len(pairs), size=bad.sum())] = True  # pair them anew, with as many sound links
        pairs[bad] = rng.permutation(pairs[bad].ravel()).reshape(-1, 2)
    raise InputError(place, "these degrees cannot be paired without repeated links", "lower `max_degree`")


def populate(network: Network, rule: Population, place: Place, seed: int) -> Network:
    total = rule.total or (rule.mean or PATCH_PEOPLE) * network.size
    if rule.rule == "outflow":
        shares, basis = network.weights.sum(axis=1), "in proportion to each node's outgoing flow"
    elif rule.rule == "degree":
        with np.errstate(over="ignore"):
            shares = np.maximum(network.degree, rule.exponent <= 0).astype(float) ** rule.exponent
        basis = f"in proportion to degree^{rule.exponent:g}"
    elif rule.rule == "uniform":
        shares, basis = np.random.default_rng([seed, 1]).random(network.size), "uniformly at random"
    else:
        shares, basis = np.ones(network.size), "equally"
    if not 0 < shares.sum() < math.inf:
        raise InputError(place, f"people cannot be spread {basis} on this network", "use `rule: equal`")
    people = shares * (total / shares.sum())
    if rule.rule != "outflow":  # whole people, adding up to the total
        people = np.diff(np.round(np.cumsum(people)), prepend=0)
    notice = f"populations are modelled: {total:,.0f} people, spread {basis}"
    return replace(network, population=people, modelled="; ".join(filter(None, [network.modelled, notice])))
