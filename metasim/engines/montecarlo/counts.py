"""Monte Carlo on counts of people in patches. Every draw is exact, and its cost is free of the population."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import uint64

from metasim.engines.montecarlo.realization import Watch, begin, has_ended, set_values
from metasim.mixing.commuting import bring_home
from metasim.mixing.crowd import Groups, Splits, send_out, weigh_halves
from metasim.mixing.rules import (
    AT,
    CHANNEL,
    COMMUTING,
    DIFFUSION,
    END_BRANCH,
    END_VIA,
    FIRST_BRANCH,
    FIRST_VIA,
    RISK,
    SOURCE,
    STRIDE,
    TRANSITION,
    Jobs,
    Links,
    Mixer,
    Program,
    Record,
    Rules,
)
from metasim.mixing.travel import reweigh
from metasim.numerics.binomial import Draws, draw_binomials
from metasim.numerics.compiler import inline, kernel, part
from metasim.numerics.elementary import chance_of, hazard
from metasim.numerics.lanes import WIDTH, LaneArray, load, store, tail


class Patches(NamedTuple):
    state: LaneArray
    after: np.ndarray  # the state as the step's transitions leave it
    placed: np.ndarray  # whether each compartment's commuters are drawn into places
    react_in_place: bool  # whether they then react there; if not, at home, with the risk averaged over places
    first_group: np.ndarray  # of each compartment, and the end of the last
    present: np.ndarray
    pressure: np.ndarray
    moved: np.ndarray


@kernel
def simulate_patches(
    rules: Rules,
    program: Program,
    links: Links,
    mixer: Mixer,
    watch: Watch,
    jobs: Jobs,
    record: Record,
    patches: Patches,
    draws: Draws,
    splits: Splits,
    groups: Groups,
) -> None:
    state, nodes = patches.state, rules.nodes
    for job in range(len(jobs.constants)):
        begin(program, links, mixer, watch, jobs, job)
        for k in range(len(state)):
            state[k] = jobs.starts[job if len(jobs.starts) > 1 else 0, k]
            watch.totals[k // nodes] += state[k, 0]
        for time in range(watch.limit + 1):
            for c in range(rules.compartments if len(record.arrival) else 0):
                for i in range(nodes if rules.infected[c] else 0):
                    if state[c * nodes + i, 0] > 0.0 and record.arrival[job, i] < 0.0:
                        record.arrival[job, i] = time
            if has_ended(rules, links, mixer, watch, jobs, record, job, time):
                break
            if not set_values(rules, program, mixer.values, watch, record, job, time):
                return
            if reweigh(rules, links, mixer, state, time == 0):
                weigh_halves(links, mixer, splits)
            # The order of events: commuters go out, people meet, transitions apply, and migrants move.
            count = 0
            for c in range(rules.compartments):
                if patches.placed[c]:
                    count = send_out(rules, links, mixer, draws, splits, groups, state, c, count)
                patches.first_group[c + 1] = count
            _expose(rules, mixer, patches, draws, groups)
            if rules.kind == COMMUTING and not patches.react_in_place:
                bring_home(rules, links, mixer)
            _react(rules, mixer, watch, record, job, patches, draws, groups)
            for c in range(rules.compartments if rules.kind == DIFFUSION else 0):
                count = send_out(rules, links, mixer, draws, splits, groups, state, c, 0)
                there = tail(state, c * nodes)
                for i in range(nodes):
                    there[i] = 0.0
                for k in range(uint64(count)):
                    there[groups.place[k]] += groups.people[k]
        for k in range(len(state) if len(record.by_node) else 0):
            record.by_node[job, k] = state[k, 0]


@part
def _expose(rules: Rules, mixer: Mixer, patches: Patches, draws: Draws, groups: Groups) -> None:
    """The risk in each place, 1 − Π_c (1 − w_c)^I_c. Under frequency scaling w is divided by all present."""
    values, nodes, present, pressure = mixer.values, rules.nodes, patches.present, patches.pressure
    commuting = rules.kind == COMMUTING
    if not rules.density:
        for i in range(nodes):
            present[i] = 0.0
        for c in range(0 if commuting else rules.compartments):
            for i in range(nodes):
                present[i] += patches.state[c * nodes + i, 0]
        for k in range(uint64(patches.first_group[rules.compartments])):
            present[groups.place[k]] += groups.people[k]
    for channel in range(len(rules.channels)):
        for i in range(nodes):
            pressure[i] = 0.0
        for row in range(rules.channels[channel, FIRST_VIA], rules.channels[channel, END_VIA]):
            c, at, stride = rules.via[row, 0], rules.via[row, 1], rules.via[row, 2]
            first = patches.first_group[c]
            end = patches.first_group[c + 1] if commuting else first + _at_home(rules, patches, groups, c, first)
            per_case = draws.chance
            for k in range(end - first):
                weight = values[at + groups.home[first + k] * stride, 0]  # a hazard already, under density scaling
                per_case[k] = weight if rules.density else weight / max(present[groups.place[first + k]], 1.0)
            for k in range(0, 0 if rules.density else end - first, WIDTH):
                store(per_case, k, hazard(load(per_case, k, draws.stream)))
            for k in range(end - first):
                pressure[groups.place[first + k]] += per_case[k] * groups.people[first + k]
        for i in range(0, nodes, WIDTH):
            store(pressure, i, chance_of(load(pressure, i, draws.stream)))
        for i in range(nodes):
            values[rules.channels[channel, RISK] + i] = pressure[i]


@inline
def _at_home(rules: Rules, patches: Patches, groups: Groups, c: int, first: int) -> int:
    """Write compartment c as one group for each patch that has any, and return how many."""
    k = uint64(first)
    for i in range(rules.nodes):
        people = patches.state[c * rules.nodes + i, 0]
        groups.home[k], groups.place[k], groups.people[k] = i, i, people
        k += uint64(people > 0.0)
    return np.int64(k) - first  # type: ignore[return-value]


@part
def _react(
    rules: Rules, mixer: Mixer, watch: Watch, record: Record, job: int, patches: Patches, draws: Draws, groups: Groups
) -> None:
    values, nodes, after, moved = mixer.values, rules.nodes, patches.after, patches.moved
    for k in range(len(after)):
        after[k] = patches.state[k, 0]
    home, place, left, count = groups.home, groups.place, groups.people, uint64(0)
    for row in range(len(rules.exits)):
        source, transition, channel = rules.exits[row, SOURCE], rules.exits[row, TRANSITION], rules.exits[row, CHANNEL]
        if row == 0 or rules.exits[row - 1, SOURCE] != source:
            first = patches.first_group[source if patches.react_in_place else 0]
            placed = patches.react_in_place and patches.placed[source]
            first = first if placed else patches.first_group[rules.compartments]
            count = uint64(
                patches.first_group[source + 1] - first if placed else _at_home(rules, patches, groups, source, first)
            )
            home, place, left = groups.home[first:], groups.place[first:], groups.people[first:]
        at, stride, located = rules.exits[row, AT], rules.exits[row, STRIDE], home
        if channel >= 0 and patches.react_in_place:
            at, located = rules.channels[channel, RISK], place
        if stride == 0 and values[at, 0] == 0.0:
            continue
        for k in range(count):
            draws.trials[k], draws.chance[k] = left[k], values[at + located[k] * stride, 0]
        draw_binomials(draws, count)
        flow = 0.0
        for k in range(count):
            moved[k] = draws.drawn[k]
            left[k] -= moved[k]
            after[uint64(source * nodes) + home[k]] -= moved[k]
            flow += moved[k]
        watch.totals[source] -= flow
        watch.totals[rules.compartments + transition] += flow
        for k in range(count if len(record.flow_by_node) else uint64(0)):
            record.flow_by_node[job, transition * nodes + home[k]] += moved[k]
        end = rules.exits[row, END_BRANCH]
        for branch in range(rules.exits[row, FIRST_BRANCH], end):
            arrivals = moved
            if branch < end - 1:  # of those not yet sent down an earlier branch
                for k in range(count):
                    rest = 0.0
                    for other in range(branch, end):
                        rest += values[rules.branches[other, 1] + home[k] * rules.branches[other, 2], 0]
                    share = values[rules.branches[branch, 1] + home[k] * rules.branches[branch, 2], 0]
                    draws.trials[k], draws.chance[k] = moved[k], share / rest if rest > 0.0 else 0.0
                draw_binomials(draws, count)
                arrivals = draws.drawn
                for k in range(count):
                    moved[k] -= arrivals[k]
            target, arrived = rules.branches[branch, 0], 0.0
            for k in range(count):
                after[uint64(target * nodes) + home[k]] += arrivals[k]
                arrived += arrivals[k]
            watch.totals[target] += arrived
    for k in range(len(after)):
        patches.state[k] = after[k]
