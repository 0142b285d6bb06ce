"""What can still happen in a realization: who can ever meet whom, and where the disease has yet to arrive.

Every answer errs to one side only: something may be called possible that is not, never the reverse.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from metasim.mixing.rules import (
    AT,
    CHANNEL,
    COMMUTING,
    CONTACTS,
    DIFFUSION,
    END_VIA,
    FIRST_VIA,
    SOURCE,
    STRIDE,
    VARIES,
    Links,
    Mixer,
    Rules,
)
from metasim.numerics.compiler import inline, part
from metasim.numerics.lanes import LaneArray


class Census(NamedTuple):
    """Who is where, in one of two forms; the other is empty. The rest is work space, an entry for each node."""

    counts: LaneArray  # [compartment · node]
    compartment: np.ndarray  # of each person
    marks: np.ndarray  # [2, node]
    waiting: np.ndarray


@inline
def people_in(rules: Rules, census: Census, c: int, i: int) -> float:
    return 1.0 * (census.compartment[i] == c) if len(census.compartment) else census.counts[c * rules.nodes + i, 0]


@inline
def link_weight(links: Links, mixer: Mixer, k: int, quiet: bool) -> float:
    """A link that is cut may open again until the schedule is quiet, and one that is shunned at any time."""
    if not links.own_weights:
        return links.out_weight[k]
    if not quiet:
        return mixer.given[k, 0]
    weight = mixer.given[k, 0]
    for cut in range(len(links.cuts)):
        weight *= mixer.surviving[cut, 0] if links.cut_by[k] >> cut & 1 else 1.0
    return weight


@inline
def _travels(rules: Rules, values: LaneArray, c: int, i: int, fixed: bool) -> bool:
    return not fixed or values[rules.mobility[c, 0] + i * rules.mobility[c, 1], 0] > 0.0


@part
def _roam(rules: Rules, links: Links, mixer: Mixer, census: Census, side: int, c: int, quiet: bool) -> None:
    """Widen marks[side] from where some people of compartment c live to all the places where they can be met."""
    marks, waiting, count = census.marks[side], census.waiting, 0
    for i in range(rules.nodes):
        waiting[count] = i
        count += marks[i]
        marks[i] *= rules.kind != CONTACTS
    while count:
        count -= 1
        i = waiting[count]
        if links.out_start[i] < links.out_start[i + 1] and (
            rules.kind == CONTACTS or _travels(rules, mixer.values, c, i, quiet)
        ):
            for k in range(links.out_start[i], links.out_start[i + 1]):
                j = links.out_node[k]
                if not marks[j] and link_weight(links, mixer, k, quiet) > 0.0:
                    marks[j], waiting[count] = 1, j
                    count += rules.kind == DIFFUSION


@part
def _mark(rules: Rules, census: Census, side: int, c: int) -> None:
    for i in range(rules.nodes):
        census.marks[side, i] = people_in(rules, census, c, i) > 0.0


@part
def _keep_positive(rules: Rules, values: LaneArray, marks: np.ndarray, at: int, stride: int) -> bool:
    """Unmark the nodes in which a value is 0, and say whether any are left."""
    found = False
    for i in range(rules.nodes):
        marks[i] &= values[at + i * stride, 0] > 0.0
        found |= marks[i] > 0
    return found


@part
def is_frozen(
    rules: Rules, links: Links, mixer: Mixer, census: Census, totals: np.ndarray, quiet: bool, by_node: bool
) -> bool:
    """Whether no transition can ever happen again. The last two steps must have had none.

    With `quiet`, the values of the last step hold for ever. Without `by_node`, only the totals are looked at.
    """
    values, marks = mixer.values, census.marks
    for row in range(len(rules.exits)):
        source, channel = rules.exits[row, SOURCE], rules.exits[row, CHANNEL]
        may_rise = rules.exits[row, VARIES] > 0 and not quiet
        if totals[source] == 0:
            continue
        if by_node:
            _mark(rules, census, 0, source)
            if rules.kind == DIFFUSION or (rules.kind == COMMUTING and channel >= 0):
                _roam(rules, links, mixer, census, 0, source, quiet)
        if channel < 0:
            at, stride = rules.exits[row, AT], rules.exits[row, STRIDE]
            if may_rise or (
                _keep_positive(rules, values, marks[0], at, stride) if by_node else stride > 0 or values[at, 0] > 0.0
            ):
                return False
            continue
        for k in range(rules.channels[channel, FIRST_VIA], rules.channels[channel, END_VIA]):
            c, at, stride = rules.via[k, 0], rules.via[k, 1], rules.via[k, 2]
            if totals[c] == 0 or not (may_rise or stride > 0 or values[at, 0] > 0.0):
                continue
            if not by_node:
                return False
            _mark(rules, census, 1, c)
            if rules.kind == DIFFUSION:  # a migrant's weight is that of where they are, a commuter's that of home
                _roam(rules, links, mixer, census, 1, c, quiet)
            if not may_rise:
                _keep_positive(rules, values, marks[1], at, stride)
            if rules.kind != DIFFUSION:
                _roam(rules, links, mixer, census, 1, c, quiet)
            for i in range(rules.nodes):
                if marks[0, i] and marks[1, i]:
                    return False
    return True


@inline
def _any_travel(rules: Rules, values: LaneArray, i: int, infected: bool, fixed: bool) -> bool:
    found = False
    for c in range(rules.compartments):
        found |= rules.infected[c] == infected and _travels(rules, values, c, i, fixed)
    return found


@inline
def _is_open(rules: Rules, census: Census, i: int) -> bool:
    """Whether a node has anyone who is infected or can ever be."""
    found = False
    for c in range(rules.compartments):
        found |= rules.open_to_infection[c] and people_in(rules, census, c, i) > 0.0
    return found


@part
def _spread(rules: Rules, links: Links, mixer: Mixer, census: Census, fixed: bool) -> None:
    """Widen marks[0] from the nodes with cases to all that can get some. marks[1] holds the places that cases visit."""
    reached, visited, waiting, values, count = census.marks[0], census.marks[1], census.waiting, mixer.values, 0
    for i in range(rules.nodes):
        waiting[count], visited[i] = i, 0
        count += reached[i]
    while count:
        count -= 1
        i = waiting[count]
        first, end = np.int64(links.out_start[i]), np.int64(links.out_start[i + 1])
        if first < end and rules.kind != CONTACTS and not _any_travel(rules, values, i, True, fixed):
            end = first
        for k in range(first - 1, end):  # home, and then the ends of its links
            place = i if k < first else links.out_node[k]
            if visited[place] or (k >= first and link_weight(links, mixer, k, True) == 0.0):
                continue
            visited[place] = 1
            if not reached[place] and (rules.kind == DIFFUSION or _is_open(rules, census, place)):
                reached[place], waiting[count] = 1, place
                count += 1
            if rules.kind != COMMUTING:
                continue
            for entry in range(links.in_start[place], links.in_start[place + 1]):
                j = links.in_node[entry]
                comes = link_weight(links, mixer, links.in_link[entry], True) > 0.0
                if (
                    comes
                    and not reached[j]
                    and _any_travel(rules, values, j, False, fixed)
                    and _is_open(rules, census, j)
                ):
                    reached[j], waiting[count] = 1, j
                    count += 1


@inline
def residents(rules: Rules, census: Census, i: int) -> float:
    total = 0.0
    for c in range(rules.compartments):
        total += people_in(rules, census, c, i)
    return total


@part
def _crowd(rules: Rules, links: Links, mixer: Mixer, census: Census, i: int) -> float:
    """At most how many people of the marked nodes a case meets in one step in node i."""
    marks, total = census.marks[0], 0.0
    if rules.kind == CONTACTS:
        for k in range(links.out_start[i], links.out_start[i + 1] if marks[i] else links.out_start[i]):
            total += marks[links.out_node[k]] * link_weight(links, mixer, k, True)
        return total
    if not rules.density:
        return float(marks[i])
    if rules.kind == COMMUTING:
        for entry in range(links.in_start[i], links.in_start[i + 1]):
            j, mobility = links.in_node[entry], 0.0
            for c in range(rules.compartments if marks[j] else 0):
                mobility = max(mobility, mixer.values[rules.mobility[c, 0] + j * rules.mobility[c, 1], 0])
            total += mobility * link_weight(links, mixer, links.in_link[entry], True) * residents(rules, census, j)
    return total + marks[i] * residents(rules, census, i)


@part
def has_reached_all(
    rules: Rules, links: Links, mixer: Mixer, census: Census, tried: np.ndarray, contagion: float, fixed: bool
) -> bool:
    """Whether each strain has been `tried[strain, node]` wherever it could start an outbreak of its own.

    The nodes that it can reach and has not been tried in are harmless if no case among them makes as many as one
    more among them. `contagion` bounds a case's infections for each person met; `fixed` says that mobility is.
    """
    marks = census.marks[0]
    for strain in range(rules.strains):
        for i in range(rules.nodes):
            marks[i] = rules.imported[strain] and _is_open(rules, census, i)
            for c in range(rules.compartments):
                marks[i] |= rules.strain[c] == strain and people_in(rules, census, c, i) > 0.0
        _spread(rules, links, mixer, census, fixed)
        for i in range(rules.nodes):
            marks[i] &= tried[strain, i] < 1.0 and residents(rules, census, i) > 0.0
        for i in range(rules.nodes):
            if contagion * _crowd(rules, links, mixer, census, i) >= 1.0:
                return False
    return True
