"""Monte Carlo on counts of people in patches. Every draw is exact, and its cost is free of the population."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import uint64

from metasim.engines.montecarlo.quotas import Chosen, draw_quota, make_chosen
from metasim.engines.montecarlo.run import Run, open_dynamics
from metasim.measures.recorder import note_arrivals
from metasim.mixing.crowd import Crowd, at_home, make_crowd, meet, move, weigh_halves
from metasim.mixing.risks import personal_risk
from metasim.mixing.rules import Rules, value_of
from metasim.mixing.travel import Travel, reweigh
from metasim.numerics.binomial import draw_binomials
from metasim.numerics.compiler import inline, part, signed
from metasim.numerics.lanes import LaneArray, Lanes, full
from metasim.numerics.structs import Struct, cell


class Counts(Struct):
    crowd: Crowd
    mixing: Any  # its exact draws
    after: np.ndarray  # the state as the step's transitions leave it
    moved: np.ndarray  # of each group, by the transition in hand
    spans: np.ndarray  # [compartment, 2]: the first and the end of the groups that its exits act on
    chosen: Chosen
    weighed: int  # 1 once the crowd's splits hold some weights

    def people_in(self, c: int, i: int) -> Lanes:
        return self.crowd.state[c * self.crowd.rules.shape.nodes + i]

    def seat(self, run: Run, start: np.ndarray) -> None:
        for c in range(run.shape.compartments):
            for k in range(c * run.shape.nodes, (c + 1) * run.shape.nodes):
                self.crowd.state[k] = start[k]
                run.totals[c] += start[k]

    def step(self, run: Run, time: int) -> None:
        """The order of events: commuters go out, people meet, transitions apply, and migrants move."""
        rerouted = reweigh(run.travel, run.shape, run.program.values, self.crowd.state, time == 0)
        if rerouted and (run.travel.links.own_weights or not self.weighed):
            weigh_halves(self.crowd)
            self.weighed = 1
        _pair(run, time, 0)
        meet(self.mixing, self.crowd)
        _react(self, run, time)
        _pair(run, time, 1)
        move(self.mixing, self.crowd)
        if len(run.recorder.arrival):
            note_arrivals(run.recorder, self, full(run.totals, time + 1), full(run.totals, 1.0) > 0.0)


def make_counts(rules: Rules, values: LaneArray, travel: Travel, mixing: Any) -> tuple[Counts, LaneArray]:
    """And their random stream."""
    crowd = make_crowd(rules, values, travel, mixing.placed)
    after, moved, spans = (
        np.zeros(len(crowd.state)),
        np.zeros(len(crowd.draws.drawn)),
        np.zeros((rules.shape.compartments, 2), int),
    )
    chosen = make_chosen(rules.shape, len(crowd.groups.people))
    return Counts(crowd, mixing, after, moved, spans, chosen, cell(0)), crowd.draws.stream


@inline
def _pair(run: Run, time: int, turn: int) -> None:
    if run.paired:
        open_dynamics(run, 1 + time * (len(run.rules.exits) + 2) + turn)


@part
def _react(counts: Counts, run: Run, time: int) -> None:
    """Each exit takes a binomial share of those whom the earlier ones left, in each group of its source."""
    crowd, shape, rules, after, moved = counts.crowd, run.shape, run.rules, counts.after, counts.moved
    groups, draws, counted = crowd.groups, crowd.draws, -1
    for k in range(len(after)):
        after[k] = crowd.state[k, 0]
    _lay_out_sources(counts)
    for turn in range(len(rules.exits)):
        row = rules.in_order[turn]
        own = rules.exits[row]
        first, end = counts.spans[own.source, 0], counts.spans[own.source, 1]
        if end == first or (own.contact < 0 and own.stride == 0 and crowd.values[own.at, 0] == 0.0):
            continue
        home, place, left, count = groups.home[first:], groups.place[first:], groups.people[first:], uint64(end - first)
        _pair(run, time, 2 + turn)
        if own.quota >= 0:
            if counted != own.transition:
                draw_quota(counts.chosen, crowd, counts.spans, own)
            counted, drawn = own.transition, counts.chosen.people[first:]
        else:
            for k in range(count):
                draws.trials[k] = left[k]
                draws.chance[k] = (
                    value_of(crowd.values, own, home[k]) if own.contact < 0 else crowd.exposure[row, place[k]]
                )
            if own.contact >= 0 and rules.contacts[own.contact].personal:
                for k in range(count):
                    draws.chance[k] = personal_risk(crowd, own.contact, signed(home[k]), signed(place[k]))
            draw_binomials(draws, end - first)
            drawn = draws.drawn
        flow = 0.0
        for k in range(count):
            moved[k] = drawn[k]
            left[k] -= moved[k]
            after[uint64(own.source * shape.nodes) + home[k]] -= moved[k]
            flow += moved[k]
        if flow > 0.0:
            run.totals[own.source] -= flow
            run.totals[shape.compartments + own.transition] += flow
            if len(run.flows):
                for k in range(count):
                    run.flows[own.transition * shape.nodes + home[k]] += moved[k]
            _share_among_targets(counts, run, own, home, end - first)
    for k in range(len(after)):
        crowd.state[k] = after[k]


@inline
def _lay_out_sources(counts: Counts) -> None:
    """Those that are not struck where they have gone are in one group at each home."""
    crowd, exits = counts.crowd, counts.crowd.rules.exits
    end = crowd.first_group[crowd.rules.shape.compartments]
    for row in range(len(exits)):
        c = exits[row].source
        if crowd.in_place[c]:
            counts.spans[c, 0], counts.spans[c, 1] = crowd.first_group[c], crowd.first_group[c + 1]
        elif row == 0 or exits[row - 1].source != c:
            counts.spans[c, 0] = end
            counts.spans[c, 1] = end = at_home(crowd, c, end)


@inline
def _share_among_targets(counts: Counts, run: Run, own: Any, home: np.ndarray, groups: int) -> None:
    """Each branch takes a binomial share of those not yet sent down an earlier one."""
    branches, values, draws, moved = run.rules.branches, counts.crowd.values, counts.crowd.draws, counts.moved
    for branch in range(own.first_branch, own.end_branch):
        arrivals, target, arrived = moved, branches[branch].target, 0.0
        if branch < own.end_branch - 1:
            for k in range(uint64(groups)):
                rest = 0.0
                for other in range(branch, own.end_branch):
                    rest += value_of(values, branches[other], home[k])
                draws.trials[k] = moved[k]
                draws.chance[k] = value_of(values, branches[branch], home[k]) / rest if rest > 0.0 else 0.0
            draw_binomials(draws, groups)
            arrivals = draws.drawn
            for k in range(uint64(groups)):
                moved[k] -= arrivals[k]
        for k in range(uint64(groups)):
            counts.after[uint64(target * run.shape.nodes) + home[k]] += arrivals[k]
            arrived += arrivals[k]
        run.totals[target] += arrived
