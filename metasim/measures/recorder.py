"""The work space of the deterministic engines, and what they note down as a run goes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from metasim.mixing.rules import CONTACTS, Record, Rules
from metasim.numerics.compiler import inline, part
from metasim.numerics.lanes import LaneArray, Lanes, Mask, full, holds, tail, where, width

# The entries of `Course.lane`. The job's traits follow them.
JOB, NOW, SEEDED, CHECKED, DECAY, CALM_SINCE, UNDERFLOW = range(7)
STEP, LONGEST, ATTEMPTS, RESTART, SLIDING, OLDEST, NEWEST, TRAITS = range(7, 15)  # the ODE's
AFRESH, CROSSING = 1.0, 2.0  # why it restarts
FLOORED, REVIVED, MATTERS = 1.0, 2.0, 3.0  # how far an underflow has gone


class Course(NamedTuple):
    now: LaneArray  # laid out as `change` describes
    trial: LaneArray  # ode: a Runge-Kutta stage's
    changes: LaneArray  # the change of `now`; for ode, those of the further stages follow
    across: LaneArray  # ode: the change on the other side of a switch
    earlier_change: LaneArray  # at the last check for a steady state
    lane: LaneArray
    calm_totals: LaneArray  # when the run first looked steady
    past: LaneArray  # markov: the totals one step back
    dense: LaneArray  # ode: the polynomials of the totals and flows in the step in hand
    history: LaneArray  # ode: the last day's
    recalled: LaneArray  # ode: one segment of those
    sample: LaneArray  # ode: totals and flows at a whole day
    peak: LaneArray
    peak_time: LaneArray
    arrival: LaneArray


class Aims(NamedTuple):
    limit: int  # the last step
    until_steady: bool
    may_leap: bool  # nothing is measured along the way
    by_node: bool  # whether each node's final shares are measured
    each_node: bool  # whether anything is measured node by node
    whole_days: bool  # ode: stop at each
    people: float
    network_size: int  # in nodes, even if only some are solved
    tolerance: float  # ode: of a step, relative
    negligible: float  # ode: so few people need no relative accuracy
    remembered: np.ndarray  # the compartments that `previous` reads
    place_matters: bool  # whether it bears on the totals in which patch migrants live
    may_mix_on: bool  # whether migrants may go on mixing in a settled run, if the traits allow


@inline
def infected_total(rules: Rules, totals: LaneArray) -> Lanes:
    total = full(totals, 0.0)
    for c in range(rules.compartments):
        if rules.infected[c]:
            total += totals[c]
    return total


@part
def note_down(rules: Rules, course: Course, record: Record, totals: LaneArray, time: Lanes, due: Mask) -> None:
    """Take the measures of a whole step, in the lanes that are `due`."""
    if len(record.peak):
        for k in range(len(course.peak)):
            people = totals[k] if k < rules.compartments else full(totals, 0.0)
            for c in range(0 if k < rules.compartments else rules.compartments):
                people += totals[c] * record.sums[k - rules.compartments, c]
            higher = due & (people > course.peak[k])
            course.peak[k] = where(higher, people, course.peak[k])
            course.peak_time[k] = where(higher, time, course.peak_time[k])
    if len(record.trajectory):
        for lane in range(width(totals)):
            if holds(due, lane) and time[lane] < record.trajectory.shape[1]:
                for k in range(rules.compartments + rules.transitions):
                    record.trajectory[int(course.lane[JOB, lane]), int(time[lane]), k] = totals[k, lane]
    if len(record.arrival):
        state = tail(course.now, rules.compartments + rules.transitions)
        a_case = 0.5 if rules.kind == CONTACTS else 1.0 - 1e-9
        for i in range(rules.nodes):
            cases = full(totals, 0.0)
            for c in range(rules.compartments):
                if rules.infected[c]:
                    cases += state[c * rules.nodes + i]
            first = due & (cases >= a_case) & (course.arrival[i] < 0.0)
            course.arrival[i] = where(first, time, course.arrival[i])
