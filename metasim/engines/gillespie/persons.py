"""The jumps of single people on a network. An event costs its person's links.

Each way in which something can happen is a channel with a list of who it can happen to: people for a spontaneous
exit, and links from a case to someone open to them for a contact. What stops being possible stays listed until it is
drawn or swept out, so each listing pays for one idle draw at most. Where the rates within a channel are
uneven, a tree of them stands in for its list.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import uint64
from scipy import sparse

from metasim.engines.gillespie.moment import NOTHING, Moment, look_also_at, look_at
from metasim.mixing.rules import Rules, value_of
from metasim.mixing.travel import link_weight
from metasim.mixing.wiring import Wiring
from metasim.numerics.compiler import inline, part, signed
from metasim.numerics.dice import next_gamma, next_uniform
from metasim.numerics.lanes import LaneArray, Lanes, full
from metasim.numerics.links import Links, unsigned
from metasim.numerics.structs import Struct, cell
from metasim.numerics.trees import find_earliest, find_leaf, leaf, set_leaf, set_time

Index = Any  # unsigned where compiled, which spares the test for a negative one
_SWEEP = 16  # items that can be swept in the time of one idle draw
# `row` is in `Rules.via` for a contact, and else in `Rules.exits`. Its list or tree lies from `first` to `end`.
CHANNEL = np.dtype(
    [(name, np.int64) for name in ("compartment", "transition", "contact", "row", "uneven", "first", "end")]
)


class Ends(Struct):
    into: np.ndarray  # the links, by destination
    first_into: np.ndarray  # each node's first among those
    from_node: np.ndarray  # and their origins


class AsPersons(Struct):
    compartment: np.ndarray
    state: LaneArray  # a stand-in, since people avoid no patches
    ends: Ends
    origins: np.ndarray  # of the links, if any are in a tree
    channels: np.ndarray
    leaves: np.ndarray  # [transition, compartment]: whether it does
    sizes: np.ndarray  # of each channel's list, or the sum of its tree
    idle: np.ndarray  # its idle draws since it was swept
    factors: np.ndarray  # what is the same in the rates of all its items
    items: np.ndarray  # [entry, 3]: the link or person, its case, and whom it would happen to
    listed: np.ndarray
    trees: np.ndarray
    stay: np.ndarray  # [compartment]: the exit that ends a stay of a drawn length there, or −1
    shapes: np.ndarray  # [compartment]: of that stay
    departures: np.ndarray  # a tree of when each person's ends
    has_stays: bool
    begun: int  # 1 once the first lists are made, and the first stays drawn

    def people_in(self, c: int, i: int) -> Lanes:
        return full(self.state, 1.0 * (self.compartment[i] == c))

    def place_people(self, moment: Moment, start: np.ndarray) -> None:
        nodes = len(self.compartment)
        for c in range(moment.shape.compartments):
            own, compartment, count = start[c * nodes :], self.compartment, 0
            for i in range(uint64(nodes)):
                count += own[i] > 0.0
                compartment[i] = c if own[i] > 0.0 else compartment[i]
            moment.totals[c] = count
        self.begun = 0

    def refresh(self, moment: Moment, anew: bool) -> None:
        high, values = moment.high, moment.program.values
        for n in range(uint64(len(self.channels))):
            own, factor = self.channels[n], 1.0
            if own.contact >= 0:
                factor = 1.0 if high.contacts[own.contact].stride else values[high.contacts[own.contact].at, 0]
                self.factors[n] = factor * (1.0 if high.via[own.row].stride else values[high.via[own.row].at, 0])
            else:
                self.factors[n] = 1.0 if high.exits[own.row].stride else values[high.exits[own.row].at, 0]
            if not self.begun or (anew and own.uneven):
                _list_anew(self, moment, n)
        if not self.begun and self.has_stays:
            for k in range(len(self.departures)):
                self.departures[k] = np.inf
            for i in range(len(self.compartment)):
                _draw_stay(self, moment, i)
        self.begun = 1

    def total_rate(self) -> float:
        total = 0.0
        for n in range(uint64(len(self.sizes))):
            total += self.sizes[n] * self.factors[n]
        return total

    def propose(self, moment: Moment, u: float) -> int:
        n, channels = uint64(0), uint64(len(self.sizes))
        while n < channels and u >= self.sizes[n] * self.factors[n]:
            u -= self.sizes[n] * self.factors[n]
            n += uint64(1)
        if n == channels:  # by rounding
            return NOTHING
        own, u = self.channels[n], u / self.factors[n]
        if own.uneven:
            return _from_tree(self, moment, n, u)
        items, last = self.items, uint64(own.first + signed(self.sizes[n]) - 1)
        at = min(uint64(own.first + signed(u)), last)
        item, case, person = items[at, 0], items[at, 1], items[at, 2]
        source = self.compartment[person]
        possible = (self.compartment[case] == own.compartment) & (self.leaves[uint64(own.transition), source] > 0)
        if moment.varies and possible and not _is_accepted(self, moment, n, signed(case), signed(person)):
            return NOTHING
        items[at, 0], items[at, 1], items[at, 2] = items[last, 0], items[last, 1], items[last, 2]
        self.listed[uint64(own.first) + item] = 0
        self.sizes[n] -= 1.0
        if possible:
            moment.node, moment.source = signed(person), signed(source)
            return own.transition
        self.idle[n] += 1.0
        if self.idle[n] * _SWEEP > self.sizes[n]:
            _sweep(self, n)
        return NOTHING

    def next_departure(self) -> float:
        return self.departures[1]

    def depart(self, moment: Moment) -> int:
        moment.node = find_earliest(self.departures)
        moment.source = signed(self.compartment[moment.node])
        look_at(moment, moment.node)
        return moment.rules.exits[self.stay[moment.source]].transition

    def shift(self, moment: Moment, destination: int, target: int) -> None:
        self.compartment[uint64(destination)] = target
        for n in range(uint64(len(self.channels))):
            own = self.channels[n]
            if own.compartment == target:
                _list_from(self, moment, n, destination)
            if own.contact >= 0 and self.leaves[uint64(own.transition), uint64(target)]:
                _list_into(self, moment, n, destination)
        if self.has_stays:
            _draw_stay(self, moment, destination)


def ends_of(links: Links) -> Ends:
    columns = sparse.csc_array(links.matrix(np.arange(len(links.out_node), dtype=np.uint32)))
    origins = unsigned(columns.indices)
    mutual = np.array_equal(origins, links.out_node)  # then one copy serves for both directions
    return Ends(columns.data, unsigned(columns.indptr), links.out_node if mutual else origins)


def make_persons(rules: Rules, links: Links, ends: Ends, wiring: Wiring, shapes: dict[int, float]) -> AsPersons:
    """`shapes` are those of the transitions that end a stay of a drawn length."""
    shape, exits, rows, used = rules.shape, rules.exits, [], [0, 0]
    leaves = np.zeros((shape.transitions, shape.compartments), np.uint8)
    leaves[exits["transition"], exits["source"]] = 1
    stay, of_stay = np.full(shape.compartments, -1), np.zeros(shape.compartments)

    def add(compartment: int, transition: int, contact: int, row: int, uneven: bool, items: int) -> None:
        uneven, items = bool(uneven or rules.paired), max(items, 1)
        first, used[uneven] = used[uneven], used[uneven] + (2 * items if uneven else items + 1)
        rows.append((compartment, transition, contact, row, uneven, first, used[uneven]))

    for number, contact in enumerate(rules.contacts):
        for row in range(contact["first_via"], contact["end_via"]):
            uneven = not links.plain or contact["stride"] or rules.via[row]["stride"]
            transition = exits["transition"][exits["contact"] == number][0]
            add(rules.via[row]["compartment"], transition, number, row, uneven, len(links.out_node))
    links_in_trees = used[True] > 0
    for row, own in enumerate(exits):
        if own["transition"] in shapes:
            stay[own["source"]], of_stay[own["source"]] = row, shapes[own["transition"]]
        elif own["contact"] < 0 and own["quota"] < 0:
            add(own["source"], own["transition"], -1, row, own["stride"], shape.nodes)
    return AsPersons(
        compartment=np.zeros(shape.nodes, np.uint8),
        state=LaneArray(1, 1),
        ends=ends,
        origins=wiring.origins if links_in_trees else np.zeros(0, np.uint32),
        channels=np.array(rows, CHANNEL),
        leaves=leaves,
        sizes=np.zeros(len(rows)),
        idle=np.zeros(len(rows)),
        factors=np.zeros(len(rows)),
        items=np.zeros((used[0], 3), np.uint32),
        listed=np.zeros(used[0], np.uint8),
        trees=np.zeros(used[1]),
        stay=stay,
        shapes=of_stay,
        departures=np.full(2 * shape.nodes if shapes else 2, np.inf),
        has_stays=bool(shapes),
        begun=cell(0),
    )


@inline
def _rate(moment: Moment, rules: Rules, people: AsPersons, n: Index, case: int, person: int) -> float:
    """Without the link's weight."""
    own, values = people.channels[n], moment.program.values
    if own.contact < 0:
        return value_of(values, rules.exits[own.row], person)
    return value_of(values, rules.via[own.row], case) * value_of(values, rules.contacts[own.contact], person)


@part
def _is_accepted(people: AsPersons, moment: Moment, n: Index, case: int, person: int) -> bool:
    look_at(moment, person)
    look_also_at(moment, case)
    now, bound = (
        _rate(moment, moment.rules, people, n, case, person),
        _rate(moment, moment.high, people, n, case, person),
    )
    return now >= bound or next_uniform(moment.dice) * bound < now


@part
def _plant(people: AsPersons, moment: Moment, n: Index, item: int, case: int, person: int) -> None:
    """Put an item in a channel's tree, with all of its rate that is not in the channel's factor."""
    own, high, values = people.channels[n], moment.high, moment.program.values
    tree = people.trees[own.first : own.end]
    if own.contact < 0:
        rate = value_of(values, high.exits[own.row], person) if high.exits[own.row].stride else 1.0
    else:
        via, contact = high.via[own.row], high.contacts[own.contact]
        rate = link_weight(moment.travel, item) * (value_of(values, via, case) if via.stride else 1.0)
        rate *= value_of(values, contact, person) if contact.stride else 1.0
    if rate != leaf(tree, item):
        set_leaf(tree, item, rate)
        people.sizes[n] = tree[1]


@part
def _from_tree(people: AsPersons, moment: Moment, n: Index, u: float) -> int:
    own, tree = people.channels[n], people.trees[people.channels[n].first : people.channels[n].end]
    item = case = person = find_leaf(tree, u)
    if own.contact >= 0:
        case, person = signed(people.origins[item]), signed(moment.travel.links.out_node[item])
    possible = (
        people.compartment[case] == own.compartment and people.leaves[own.transition, people.compartment[person]] > 0
    )
    if possible and moment.varies and not _is_accepted(people, moment, n, case, person):
        return NOTHING
    set_leaf(tree, item, 0.0)
    people.sizes[n], moment.node, moment.source = tree[1], person, signed(people.compartment[person])
    return own.transition if possible else NOTHING


@inline
def _append(
    people: AsPersons, first: uint64, end: uint64, item: Index, case: Any, person: Any, possible: Any
) -> uint64:
    """To a list that lies from `first` to `end`, with no branch. Returns its new end."""
    new = np.uint8(possible) & ~people.listed[first + item]
    people.items[end, 0], people.items[end, 1], people.items[end, 2] = item, case, person
    people.listed[first + item] |= new
    return end + uint64(new)


@inline
def _list_from(people: AsPersons, moment: Moment, n: Index, i: int) -> None:
    """List a person who has come into the channel's compartment, or the links on which they can now infect."""
    own, links, case = people.channels[n], moment.travel.links, uint64(i)
    if own.uneven:
        _plant_from(people, moment, n, i)
        return
    first, end = uint64(own.first), uint64(own.first + signed(people.sizes[n]))
    if own.contact < 0:
        end = _append(people, first, end, case, case, case, True)
    else:
        leaves, compartment, ends = people.leaves[uint64(own.transition)], people.compartment, links.out_node
        for link in range(uint64(links.out_start[case]), uint64(links.out_start[case + uint64(1)])):
            end = _append(people, first, end, link, case, ends[link], leaves[compartment[ends[link]]])
    people.sizes[n] = signed(end - first)


@part
def _plant_from(people: AsPersons, moment: Moment, n: Index, i: int) -> None:
    own, links = people.channels[n], moment.travel.links
    if own.contact < 0:
        _plant(people, moment, n, i, i, i)
    for k in range(signed(links.out_start[i]), signed(links.out_start[i + 1]) * (own.contact >= 0)):
        if people.leaves[own.transition, people.compartment[links.out_node[k]]]:
            _plant(people, moment, n, k, i, signed(links.out_node[k]))


@part
def _list_into(people: AsPersons, moment: Moment, n: Index, i: int) -> None:
    """List the links on which a person can now be infected."""
    own, into, origins, compartment = people.channels[n], people.ends.into, people.ends.from_node, people.compartment
    entries = range(uint64(people.ends.first_into[uint64(i)]), uint64(people.ends.first_into[uint64(i + 1)]))
    if own.uneven:
        for entry in entries:
            if compartment[origins[entry]] == own.compartment:
                _plant(people, moment, n, signed(into[entry]), signed(origins[entry]), i)
        return
    first, end, c = uint64(own.first), uint64(own.first + signed(people.sizes[n])), own.compartment
    for entry in entries:
        end = _append(people, first, end, uint64(into[entry]), origins[entry], i, compartment[origins[entry]] == c)
    people.sizes[n] = signed(end - first)


@part
def _sweep(people: AsPersons, n: Index) -> None:
    """Drop from a list all that is no longer possible."""
    own, compartment, kept = people.channels[n], people.compartment, uint64(0)
    items, listed, leaves, c = (
        people.items[own.first :],
        people.listed[own.first :],
        people.leaves[own.transition],
        own.compartment,
    )
    for at in range(uint64(signed(people.sizes[n]))):
        item, case, person = items[at, 0], items[at, 1], items[at, 2]
        keep = (compartment[case] == c) & (leaves[compartment[person]] > 0)
        items[kept, 0], items[kept, 1], items[kept, 2], listed[item] = item, case, person, keep
        kept += uint64(keep)
    people.sizes[n], people.idle[n] = signed(kept), 0.0


@part
def _list_anew(people: AsPersons, moment: Moment, n: Index) -> None:
    own = people.channels[n]
    for k in range(own.first, own.end * own.uneven):
        people.trees[k] = 0.0
    for k in range(0 if own.uneven else signed(people.sizes[n])):
        people.listed[own.first + people.items[own.first + k, 0]] = 0
    people.sizes[n] = people.idle[n] = 0.0
    compartment, c = people.compartment, own.compartment
    for i in range(uint64(len(compartment))):
        if compartment[i] == c:
            _list_from(people, moment, n, signed(i))


@part
def _draw_stay(people: AsPersons, moment: Moment, i: int) -> None:
    c, time = people.compartment[i], np.inf
    if people.stay[c] >= 0:
        rate = people.shapes[c] * value_of(moment.program.values, moment.rules.exits[people.stay[c]], i)
        time = moment.time + next_gamma(moment.dice, people.shapes[c]) / rate if rate > 0.0 else np.inf
    if time != leaf(people.departures, i):
        set_time(people.departures, i, time)
