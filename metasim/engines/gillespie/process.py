"""A day of the jump process: windows within which the rates are bounded, and the events in each."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import uint64

from metasim.engines.gillespie.moment import (
    MOVE,
    NOTHING,
    Moment,
    depart,
    evaluate,
    next_departure,
    place_people,
    propose,
    read_clock,
    refresh,
    shift,
    total_rate,
)
from metasim.engines.gillespie.quotas import Queues, count_people, fill_queues, queued_rate, rate_queues, serve
from metasim.engines.montecarlo.run import Run
from metasim.measures.recorder import FORGETFUL, OUT_OF_RANGE, UNBOUNDED, note_arrival, people_in, report_fault
from metasim.mixing.rules import value_of
from metasim.mixing.travel import reweigh
from metasim.numerics.compiler import inline, part
from metasim.numerics.dice import drop_stocks, next_exponential, next_uniform
from metasim.numerics.lanes import Lanes, full
from metasim.numerics.structs import Struct
from metasim.system.clock import HIGH, LOW, SHARES, TIME, clock
from metasim.system.program import ask

PAST = np.dtype([("time", np.float64), ("source", np.int32), ("target", np.int32)])
_SHORTEST = 1e-9  # in days: a rate that has no bound over so short a window is unbounded
_DRIFT = 0.1  # by what part of itself a compartment may change within a window


class Jumps(Struct):
    people: Any  # a struct with the methods that `moment.py` lists, and `people_in`
    moment: Moment
    queues: Queues
    exit_of: np.ndarray  # [transition]: one of its rows in `Rules.exits`
    cut_times: np.ndarray  # where in `values` the times are at which travel cuts start or stop
    effort: float  # of taking up new bounds, in events
    watched: np.ndarray  # [now or a day ago, compartment]: whether an expression reads it
    limits: np.ndarray  # [low or high, now or a day ago, compartment]: the window's, in people
    at_dawn: np.ndarray  # the shares at the day's start
    past: np.ndarray  # a ring of the last day's events, if anything reads `previous`
    oldest: int
    newest: int
    length: float  # of window to try next
    stale: float  # events since the bounds were taken up; −1 before the first

    def people_in(self, c: int, i: int) -> Lanes:
        return people_in(self.people, c, i)

    def seat(self, run: Run, start: np.ndarray) -> None:
        moment = self.moment
        drop_stocks(moment.dice)
        moment.fault, self.oldest, self.newest, self.length, self.stale = -1.0, 0, 0, 1.0, -1.0
        place_people(self.people, moment, start)
        fill_queues(self.queues, moment, start)
        for c in range(run.shape.compartments):
            moment.before[c] = run.totals[c]

    def step(self, run: Run, day: int) -> None:
        moment, values, status = self.moment, run.program.values, 0
        moment.time = float(day)
        for c in range(len(self.at_dawn)):
            self.at_dawn[c] = values[SHARES + c, 0]
        while moment.time < day + 1.0 and not status:
            end = _open_window(self, run, day + 1.0)
            status = UNBOUNDED if end <= moment.time else _run_until(self, run, end)
            status = OUT_OF_RANGE if moment.fault >= 0.0 else status
        if status:
            report_fault(run.recorder.record, run.row, status, moment.fault, moment.faulty_value)
        for c in range(len(self.at_dawn)):  # the clock's next tick takes them for `previous`
            values[SHARES + c] = self.at_dawn[c]


@part
def _open_window(jumps: Jumps, run: Run, end: float) -> float:
    """Bound the rates from now on, and say until when that holds: now, if they have no bound."""
    moment, program = jumps.moment, run.program
    first, time = jumps.stale < 0.0, moment.time
    if moment.varies:
        read_clock(moment)
        evaluate(moment, program.rates, 0)
    anew = reweigh(run.travel, run.shape, program.values, jumps.people.state, first) or moment.varies_by_node
    anew |= moment.rules.paired and time == end - 1.0  # so that every scenario drops its idle items at one time
    for k in range(len(jumps.cut_times)):
        end = min(end, program.values[jumps.cut_times[k], 0]) if program.values[jumps.cut_times[k], 0] > time else end
    length, scale = min(2.0 * jumps.length, 1.0), 1.0
    while first or anew or program.dynamic or jumps.stale > jumps.effort:
        loose = moment.varies and _set_bounds(jumps, run, min(time + length, end), scale)
        refresh(jumps.people, moment, anew)
        rate_queues(jumps.queues, moment)
        jumps.length, jumps.stale = length, 0.0
        total = total_rate(jumps.people) + queued_rate(jumps.queues)
        if total < 1e300 and not (loose and total * min(length, end - time) > jumps.effort and length > _SHORTEST):
            break
        if length < _SHORTEST:
            return time
        length, scale = 0.5 * length, scale if total < 1e300 else 0.25 * scale
    return min(time + length, end) if moment.varies else end


@part
def _set_bounds(jumps: Jumps, run: Run, end: float, scale: float) -> bool:
    """Says whether any rate may more than double within them."""
    shape, values, moment = run.shape, run.program.values, jumps.moment
    low, high = clock(shape, values, LOW), clock(shape, values, HIGH)
    low[TIME], high[TIME] = moment.time, max(moment.time, end * (1.0 - 2e-16))
    for back in range(2):
        for c in range(shape.compartments):
            people = moment.before[c, 0] if back else run.totals[c, 0]
            room = np.floor(scale * max(_DRIFT * people, jumps.effort / 16))
            jumps.limits[0, back, c], jumps.limits[1, back, c] = people - room, people + room
            low[SHARES + back * shape.compartments + c] = max(people - room, 0.0) / shape.people
            high[SHARES + back * shape.compartments + c] = min((people + room) / shape.people, 1.0)
    return ask(run.program, run.program.bounds)[0] > 0.0


@inline
def _is_outside(jumps: Jumps, back: int, c: int, people: float) -> bool:
    return jumps.watched[back, c] and not jumps.limits[0, back, c] <= people <= jumps.limits[1, back, c]


@part
def _run_until(jumps: Jumps, run: Run, end: float) -> int:
    """Draw events until the end, or until a share leaves the window. Returns a status."""
    people, moment, dice, time = jumps.people, jumps.moment, jumps.moment.dice, jumps.moment.time
    looks_back, counts, avoids = len(jumps.past) > 0, len(jumps.queues.exit) > 0, run.travel.avoidance_at >= 0
    while True:
        own, departure = total_rate(people), next_departure(people)
        total = own + queued_rate(jumps.queues) if counts else own
        time = min(time + next_exponential(dice) / total, departure, end)
        if looks_back and _replay(jumps, time):
            return 0
        moment.time = time
        if time == end:
            return 0
        if time == departure:
            event = depart(people, moment)
        else:
            u = next_uniform(dice) * total
            event = propose(people, moment, u) if u < own else serve(jumps.queues, people, moment, u - own)
        if event == NOTHING:
            if moment.fault >= 0.0:
                return 0
            continue
        source, target = moment.source, _apply(jumps, run, event)
        if moment.varies or avoids:
            if looks_back and (jumps.watched[1, source] or jumps.watched[1, target]) and not _remember(jumps, target):
                return FORGETFUL
            left = _is_outside(jumps, 0, source, run.totals[source, 0]) or _is_outside(
                jumps, 0, target, run.totals[target, 0]
            )
            if left or avoids or moment.fault >= 0.0:
                return 0


@inline
def _apply(jumps: Jumps, run: Run, event: int) -> int:
    """Returns the compartment that it leads to."""
    moment, shape, branches = jumps.moment, run.shape, run.rules.branches
    node, source = moment.node, moment.source
    destination, target = moment.destination, source
    if event != MOVE:
        own, destination = run.rules.exits[uint64(jumps.exit_of[uint64(event)])], node
        branch = own.first_branch
        if own.end_branch > branch + 1:
            u = next_uniform(moment.dice) - value_of(run.program.values, branches[branch], node)
            while u >= 0.0 and branch + 1 < own.end_branch:
                branch += 1
                u -= value_of(run.program.values, branches[branch], node)
        target = branches[uint64(branch)].target
        run.totals[source] -= 1.0
        run.totals[target] += 1.0
        run.totals[shape.compartments + event] += 1.0
        if len(run.flows):
            run.flows[event * shape.nodes + node] += 1.0
    shift(jumps.people, moment, destination, target)
    jumps.stale += 1.0
    if len(jumps.queues.exit):
        count_people(jumps.queues, moment, node, source, -1.0)
        count_people(jumps.queues, moment, destination, target, 1.0)
    if len(run.recorder.arrival):
        day = full(run.totals, np.floor(moment.time) + 1.0)
        note_arrival(run.recorder, jumps, destination % shape.places, day, day > 0.0)
    return target


@inline
def _remember(jumps: Jumps, target: int) -> bool:
    """Says whether there was room."""
    if jumps.newest - jumps.oldest == len(jumps.past):
        return False
    event = jumps.past[jumps.newest % len(jumps.past)]
    event.time, event.source, event.target = jumps.moment.time, jumps.moment.source, target
    jumps.newest += 1
    return True


@part
def _replay(jumps: Jumps, time: float) -> bool:
    """Bring `previous` up to a time. If it leaves the window on the way, stop there and say so."""
    moment, before = jumps.moment, jumps.moment.before
    while jumps.oldest < jumps.newest and jumps.past[jumps.oldest % len(jumps.past)].time + 1.0 <= time:
        event = jumps.past[jumps.oldest % len(jumps.past)]
        jumps.oldest += 1
        before[event.source] -= 1.0
        before[event.target] += 1.0
        for c in (event.source, event.target):
            if _is_outside(jumps, 1, c, before[c, 0]):
                moment.time = max(moment.time, event.time + 1.0)
                return True
    return False
