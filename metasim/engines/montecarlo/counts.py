"""Monte Carlo on counts of people in patches. Every draw is exact, and its cost is free of the population."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import uint64

from metasim.engines.montecarlo.run import Run
from metasim.measures.recorder import note_arrivals
from metasim.mixing.crowd import Crowd, at_home, make_crowd, meet, move, weigh_halves
from metasim.mixing.rules import Rules, value_of
from metasim.mixing.travel import Travel, reweigh
from metasim.numerics.binomial import draw_binomials
from metasim.numerics.compiler import inline, part
from metasim.numerics.lanes import LaneArray, Lanes, full
from metasim.numerics.structs import Struct, cell


class Counts(Struct):
    crowd: Crowd
    mixing: Any  # its exact draws
    after: np.ndarray  # the state as the step's transitions leave it
    moved: np.ndarray  # of each group, by the transition in hand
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
        meet(self.mixing, self.crowd)
        _react(self, run)
        move(self.mixing, self.crowd)
        if len(run.recorder.arrival):
            note_arrivals(run.recorder, self, full(run.totals, time + 1), full(run.totals, 1.0) > 0.0)


def make_counts(rules: Rules, values: LaneArray, travel: Travel, mixing: Any) -> tuple[Counts, LaneArray]:
    """And their random stream."""
    crowd = make_crowd(rules, values, travel, mixing.placed)
    return Counts(
        crowd, mixing, np.zeros(len(crowd.state)), np.zeros(len(crowd.draws.drawn)), cell(0)
    ), crowd.draws.stream


@part
def _react(counts: Counts, run: Run) -> None:
    """Each exit takes a binomial share of those whom the earlier ones left, in each group of its source."""
    crowd, shape, exits, after, moved = counts.crowd, run.shape, run.rules.exits, counts.after, counts.moved
    groups, draws, first, end = crowd.groups, crowd.draws, 0, 0
    for k in range(len(after)):
        after[k] = crowd.state[k, 0]
    for row in range(len(exits)):
        own = exits[row]
        if row == 0 or exits[row - 1].source != own.source:
            in_place = crowd.in_place[own.source]
            first = crowd.first_group[own.source if in_place else shape.compartments]
            end = crowd.first_group[own.source + 1] if in_place else at_home(crowd, own.source, first)
        if end == first or (own.contact < 0 and own.stride == 0 and crowd.values[own.at, 0] == 0.0):
            continue
        home, place, left, count = groups.home[first:], groups.place[first:], groups.people[first:], uint64(end - first)
        for k in range(count):
            draws.trials[k] = left[k]
            draws.chance[k] = value_of(crowd.values, own, home[k]) if own.contact < 0 else crowd.exposure[row, place[k]]
        draw_binomials(draws, end - first)
        flow = 0.0
        for k in range(count):
            moved[k] = draws.drawn[k]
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
