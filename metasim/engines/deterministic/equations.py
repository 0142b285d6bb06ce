"""The change of a deterministic state: over one step, or per unit of time.

A course is one vector: each compartment's total, each transition's flow so far, the state, and (if wanted)
each transition's flow by node. Its change has the same layout, so one update advances them all.
"""

from __future__ import annotations

from metasim.mixing.commuting import count_present, diffuse, expose
from metasim.mixing.rules import (
    AT,
    CONTACTS,
    DEGREE_CLASSES,
    DIFFUSION,
    END_BRANCH,
    FIRST_BRANCH,
    FIRST_TERM,
    SOURCE,
    STRIDE,
    TRANSITION,
    Links,
    Mixer,
    Rules,
)
from metasim.mixing.travel import reweigh
from metasim.numerics.compiler import inline, part
from metasim.numerics.lanes import LaneArray, full, tail

TILE = 16  # nodes whose transitions are worked through together, while they are in the nearest cache


@part
def meet(rules: Rules, links: Links, mixer: Mixer, course: LaneArray, change: LaneArray, fresh: bool) -> None:
    """The order of events: travellers choose, people meet, transitions apply, and migrants move. This is the
    first two. It also clears the change of the totals and flows."""
    header = rules.compartments + rules.transitions
    state = tail(course, header)
    rerouted = reweigh(rules, links, mixer, state, fresh)
    if rules.kind not in (CONTACTS, DEGREE_CLASSES) and (rerouted or not rules.fixed_presence):
        count_present(rules, links, mixer, state)
    expose(rules, links, mixer, state)
    for k in range(header):
        change[k] = 0.0


@part
def find_change(
    rules: Rules, links: Links, mixer: Mixer, course: LaneArray, change: LaneArray, size: int, fresh: bool
) -> None:
    header, nodes = rules.compartments + rules.transitions, rules.nodes
    meet(rules, links, mixer, course, change, fresh)
    rows = (size - header) // nodes
    for first in range(0, nodes, TILE):
        react(rules, mixer, course, change, tail(change, header + first), nodes, rows, first, min(TILE, nodes - first))
    if rules.kind == DIFFUSION:
        diffuse(rules, links, mixer, tail(course, header), tail(change, header))


@inline
def react(
    rules: Rules,
    mixer: Mixer,
    course: LaneArray,
    totals: LaneArray,
    out: LaneArray,
    pitch: int,
    rows: int,
    first: int,
    count: int,
) -> None:
    """The transitions of `count` nodes from `first`. Row r of their change goes to out[r · pitch:], and the
    change of the totals and flows is added to `totals`."""
    values, left, moved, zeros = mixer.values, mixer.sent, mixer.load, mixer.zeros
    state, by_node = tail(course, rules.compartments + rules.transitions + first), rows > rules.compartments
    for row in range(rows):
        for i in range(count if row >= rules.compartments or not rules.changing[row] else 0):
            out[row * pitch + i] = 0.0
    # Stores are what limits this loop. So a row's first term is added to zeros, not to a cleared row.
    follows = False
    for row in range(len(rules.exits)):
        source, transition, stride = rules.exits[row, SOURCE], rules.exits[row, TRANSITION], rules.exits[row, STRIDE]
        chance, loss = tail(values, rules.exits[row, AT] + first * stride), tail(out, source * pitch)
        # In a discrete step, each transition acts on those whom the earlier ones left.
        there = left if follows else tail(state, source * rules.nodes)
        follows = not rules.continuous and row + 1 < len(rules.exits) and rules.exits[row + 1, SOURCE] == source
        lost, flow = zeros if rules.exits[row, FIRST_TERM] else loss, full(values, 0.0)
        first_branch, end_branch = rules.exits[row, FIRST_BRANCH], rules.exits[row, END_BRANCH]
        if end_branch - first_branch == 1 and not follows and not by_node:
            gain = tail(out, rules.branches[first_branch, 0] * pitch)
            gained = zeros if rules.branches[first_branch, 3] else gain
            for i in range(count):
                leaving = there[i] * chance[i * stride]
                loss[i] = lost[i] - leaving
                gain[i] = gained[i] + leaving
                flow += leaving
            totals[rules.branches[first_branch, 0]] += flow
        else:
            for i in range(count):
                moved[i] = leaving = there[i] * chance[i * stride]
                loss[i] = lost[i] - leaving
                flow += leaving
            for i in range(count if follows else 0):
                left[i] = there[i] - moved[i]
            for i in range(count if by_node else 0):
                out[(rules.compartments + transition) * pitch + i] += moved[i]
            for branch in range(first_branch, end_branch):
                target, stride = rules.branches[branch, 0], rules.branches[branch, 2]
                gain, share = tail(out, target * pitch), tail(values, rules.branches[branch, 1] + first * stride)
                gained, arrived = zeros if rules.branches[branch, 3] else gain, full(values, 0.0)
                for i in range(count):
                    arriving = moved[i] * share[i * stride]
                    gain[i] = gained[i] + arriving
                    arrived += arriving
                totals[target] += arrived
        totals[source] -= flow
        totals[rules.compartments + transition] += flow
