"""Choosing nodes or links: by enumeration where that is cheap, and else by greedy starts, swaps and kicks."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from metasim.analyses.optimisation.search import Search
from metasim.analyses.optimisation.space import NONE, Subset
from metasim.networks.network import Network

Chosen = frozenset[int]
_ALL_SWAPS = 1500  # up to which every swap is tried
_SHORTLIST = 14
_PATIENCE = 12  # kicks in a row that gain nothing
_BATCH = 20_000
_CENTRES, _REGION = 250, 60


def enumerate_all(search: Search, subset: Subset) -> None:
    waiting = itertools.combinations(range(subset.total), subset.count)
    while block := list(itertools.islice(waiting, _BATCH)):
        search.merits(search.best, subset.columns, np.array(block))


def cordons(network: Network, subset: Subset, random: np.random.Generator) -> list[Chosen]:
    """Sets of nodes or links that cut a region off. Each member alone may gain nothing, so greedy choice misses them.

    A region grows from a node by whichever neighbour keeps its border shortest.
    """
    if network.degree.min() > subset.count or len(network.links[0]) > 200_000:
        return []
    around: list[dict[int, int]] = [{} for _ in range(network.size)]
    for link, (first, second) in enumerate(zip(*(ends.tolist() for ends in network.links), strict=True)):
        around[first][second] = around[second][first] = link
    found: set[Chosen] = set()
    for node in random.permutation(network.size)[:_CENTRES].tolist():
        region, beside, border, borders = set[int](), Counter[int](), set[int](), []
        while len(region) < min(_REGION, network.size - 1) and len(beside) <= 3 * subset.count + 10:
            region.add(node)
            beside.pop(node, None)
            beside.update(other for other in around[node] if other not in region)
            border ^= set(around[node].values())
            if not beside:
                break
            borders.append(frozenset(border if subset.among == "links" else beside))
            node = min(beside, key=lambda other: (len(around[other]) - 2 * beside[other], other))
        shortest = subset.count + 1
        for own in reversed(borders):  # those that no larger region's border undercuts
            if len(own) < shortest:
                shortest = len(own)
                found.add(own)
        found.update(own for own in borders[:1] if len(own) <= subset.count)
    ordered = sorted((own for own in found if len(own) > 1), key=sorted)
    return [ordered[own] for own in random.permutation(len(ordered))[: max(200, 2 * subset.total)]]


class Picker:
    """Searches one subset, with the other choices held at the best so far."""

    def __init__(self, search: Search, subset: Subset) -> None:
        self.search, self.subset, self.base = search, subset, search.best
        self.known: dict[bytes, float] = {}

    def _rows(self, sets: Sequence[Iterable[int]]) -> np.ndarray:
        rows = np.full((len(sets), self.subset.count), NONE, np.int32)
        for row, own in zip(rows, map(list, sets), strict=True):
            row[: len(own)] = own
        return np.sort(rows, axis=1)

    def merits(self, sets: Sequence[Chosen]) -> np.ndarray:
        rows = self._rows(sets)
        keys = [row.tobytes() for row in rows]
        if new := {key: row for row, key in enumerate(keys) if key not in self.known}:
            found = self.search.merits(self.base, self.subset.columns, rows[list(new.values())])
            self.known.update(zip(new, found.tolist(), strict=True))
        return np.array([self.known[key] for key in keys])

    @property
    def stride(self) -> int:
        """How many greedy choice must add at a time, to keep within a third of the evaluations."""
        return max(1, math.ceil(3 * self.subset.count * self.subset.total / self.search.most))

    def greedy(
        self, chosen: Chosen = frozenset(), groups: Sequence[Chosen] = (), banned: Chosen = frozenset()
    ) -> Chosen:
        """Add whichever single one, or group, gains most for each place that it takes."""
        count = self.subset.count
        while len(chosen) < count:
            options = [chosen | {own} for own in range(self.subset.total) if own not in chosen and own not in banned]
            options += [more for own in groups if len(chosen) < len(more := chosen | own) <= count and not own & banned]
            merits = self.merits([chosen, *options])
            with np.errstate(invalid="ignore"):
                gains = (merits[0] - merits[1:]) / [len(own) - len(chosen) for own in options]
            enough = min(count, len(chosen) + self.stride * (3 if groups and self.stride > 1 else 1))
            for own in np.lexsort((merits[1:], -np.nan_to_num(gains))):
                chosen = more if len(more := chosen | options[own]) <= count else chosen
                if len(chosen) >= enough:
                    break
        return chosen

    def _neighbours(self, chosen: Chosen) -> list[Chosen]:
        """One swap away. Where those are too many: the weakest members for the best outsiders, also several at once."""
        inside, outside = sorted(chosen), [own for own in range(self.subset.total) if own not in chosen]
        if len(inside) * len(outside) <= _ALL_SWAPS:
            return [chosen - {old} | {new} for old in inside for new in outside]
        inside = [inside[own] for own in self.merits([chosen - {old} for old in inside]).argsort(kind="stable")]
        trials = [chosen - {inside[0]} | {new} for new in outside]
        outside = [outside[own] for own in self.merits(trials).argsort(kind="stable")]
        swaps = [chosen - {old} | {new} for old in inside[:_SHORTLIST] for new in outside[:_SHORTLIST]]
        most = min(len(inside), len(outside), _SHORTLIST)
        return swaps + [chosen - set(inside[:count]) | set(outside[:count]) for count in range(2, most + 1)]

    def descend(self, chosen: Chosen) -> tuple[float, Chosen]:
        merit = self.merits([chosen])[0]
        while neighbours := self._neighbours(chosen):
            if (merits := self.merits(neighbours)).min() >= merit - 1e-10:
                break
            merit, chosen = merits.min(), neighbours[merits.argmin()]
        return merit, chosen

    def improve(self, starts: Sequence[Chosen], groups: Sequence[Chosen]) -> None:
        """Descend from the best starts. Then kick the best set found, in three ways by turns, and descend again."""
        random, count, total = self.search.random, self.subset.count, self.subset.total
        starts = [*starts, *([self.greedy(groups=groups)] if groups else [])]
        ranked = list(dict.fromkeys(starts[own] for own in self.merits(starts).argsort(kind="stable")))
        merit, best = min((self.descend(start) for start in ranked[:3]), key=lambda found: found[0])
        idle = 0
        while idle < _PATIENCE and 1 < count < total:
            leaving = min(int(random.integers(2, max(2, (count + 1) // 2) + 1)), total - count)
            if idle % 3 == 0:
                gone = frozenset(random.permutation(sorted(best))[:leaving].tolist())
                kicked = self.greedy(best - gone, groups, banned=gone)
            elif idle % 3 == 1 and groups:
                kicked = self._trimmed(best, groups)
            else:
                outside = [own for own in random.permutation(total).tolist() if own not in best]
                kicked = frozenset([*random.permutation(sorted(best))[leaving:].tolist(), *outside[:leaving]])
            found, own = self.descend(kicked)
            merit, best, idle = (found, own, 0) if found < merit - 1e-10 else (merit, best, idle + 1)

    def _trimmed(self, chosen: Chosen, groups: Sequence[Chosen]) -> Chosen:
        """The best set that takes in a whole group, in place of members picked at random."""
        order = self.search.random.permutation(sorted(chosen)).tolist()
        trials = [
            group.union([own for own in order if own not in group][: self.subset.count - len(group)])
            for group in groups
            if not group <= chosen
        ]
        return trials[self.merits(trials).argmin()] if trials else chosen
