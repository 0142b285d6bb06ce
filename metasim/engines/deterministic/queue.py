"""Jobs in and out of lanes. A finished lane takes the next job at once, so a slow point holds up no other."""

from __future__ import annotations

import numpy as np

from metasim.measures.recorder import (
    AFRESH,
    CALM_SINCE,
    JOB,
    MATTERS,
    NOW,
    RESTART,
    SEEDED,
    TRAITS,
    UNDERFLOW,
    Aims,
    Course,
    infected_total,
    note_down,
)
from metasim.mixing.rules import FIXED, Jobs, Links, Mixer, Program, Record, Rules
from metasim.numerics.compiler import inline, part
from metasim.numerics.lanes import LaneArray, Mask, holds, some, width
from metasim.system.program import execute


@inline
def _put(target: LaneArray, at: int, lane: int, rows: np.ndarray, job: int) -> None:
    row = job if len(rows) > 1 else 0
    for k in range(rows.shape[1]):
        target[at + k, lane] = rows[row, k]


@inline
def _take(source: LaneArray, at: int, lane: int, rows: np.ndarray, job: int) -> None:
    if len(rows):
        for k in range(rows.shape[1]):
            rows[job, k] = source[at + k, lane]


@inline
def _set(target: LaneArray, lane: int, value: float) -> None:
    for k in range(len(target)):
        target[k, lane] = value


@part
def fill_lanes(
    rules: Rules, program: Program, links: Links, mixer: Mixer, course: Course, jobs: Jobs, record: Record, started: int
) -> int:
    """Start jobs in the free lanes. Returns how many have been started in all, or −1 when all have ended."""
    header, idle = rules.compartments + rules.transitions, course.lane[JOB] < 0.0
    for lane in range(width(course.lane)):
        if not holds(idle, lane) or started == len(jobs.constants):
            continue
        for array in (course.lane, course.now, course.earlier_change):
            _set(array, lane, 0.0)
        _set(course.peak, lane, -1.0)
        _set(course.arrival, lane, -1.0)
        course.lane[JOB, lane], course.lane[CALM_SINCE, lane], course.lane[RESTART, lane] = started, -1.0, AFRESH
        _put(course.lane, TRAITS, lane, jobs.traits, started)
        _put(mixer.values, program.constants_at, lane, jobs.constants, started)
        _put(course.now, header, lane, jobs.starts, started)
        if links.own_weights:
            _put(mixer.given, 0, lane, jobs.weights, started)
        cases = 0.0
        for c in range(rules.compartments):
            total = 0.0
            for i in range(rules.nodes):
                total += course.now[header + c * rules.nodes + i, lane]
            course.now[c, lane] = course.past[c, lane] = total
            cases += total * rules.infected[c]
        course.lane[SEEDED, lane] = cases
        started += 1
    new = idle & (course.lane[JOB] >= 0.0)
    if some(new):
        execute(program, FIXED, mixer.values)
        note_down(rules, course, record, course.now, course.lane[NOW], new)
    return started if some(course.lane[JOB] >= 0.0) else -1


@part
def retire(rules: Rules, course: Course, aims: Aims, record: Record, steady: Mask) -> bool:
    """Record the jobs that have ended and free their lanes. Says whether there were any."""
    header, ended = rules.compartments + rules.transitions, course.lane[NOW] >= aims.limit
    ended = (ended | steady if aims.until_steady else ended) & (course.lane[JOB] >= 0.0)
    for lane in range(width(course.lane) if some(ended) else 0):
        if holds(ended, lane):
            job = int(course.lane[JOB, lane])
            record.settled[job], record.duration[job] = holds(steady, lane), course.lane[NOW, lane]
            record.infected[job] = infected_total(rules, course.now)[lane]
            record.underflow[job] = course.lane[UNDERFLOW, lane] == MATTERS
            _take(course.now, 0, lane, record.final, job)
            _take(course.now, header, lane, record.by_node, job)
            _take(course.now, header + rules.compartments * rules.nodes, lane, record.flow_by_node, job)
            _take(course.peak, 0, lane, record.peak, job)
            _take(course.peak_time, 0, lane, record.peak_time, job)
            _take(course.arrival, 0, lane, record.arrival, job)
            course.lane[JOB, lane] = -1.0
    return some(ended)


@inline
def blame(course: Course, record: Record, lane: int) -> bool:
    """Name the job in `lane` as the one at fault, unless that is −1."""
    if lane >= 0:
        record.fault[0] = course.lane[JOB, lane]
    return lane >= 0
