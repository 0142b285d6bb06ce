"""What the Monte Carlo kernels note down as a realization goes, and when it ends."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from metasim.engines.montecarlo.reach import Census, is_frozen
from metasim.engines.montecarlo.stationary import MEAN, Windows, is_stationary, open_windows, watch_windows
from metasim.mixing.rules import (
    CHURNS,
    ENDEMIC,
    FIXED,
    QUIET_AFTER,
    RATES,
    SHARES,
    TIME,
    Jobs,
    Links,
    Mixer,
    Program,
    Record,
    Rules,
)
from metasim.numerics.compiler import part
from metasim.numerics.lanes import LaneArray, full
from metasim.numerics.streams import DYNAMICS, open_stream
from metasim.system.program import execute, find_fault

# The entries of `Watch.status`: steps since the last event, events so far, and whether no more can come.
_IDLE, _EVENTS, _FROZEN, STATUS = range(4)


class Watch(NamedTuple):
    limit: int
    until_steady: bool
    until_extinct: bool  # nothing that is measured can change after the last case
    until_frozen: bool  # nothing that is measured can change after the last transition
    stateless: bool  # no expression depends on the state
    people: float
    seed: int
    keys: np.ndarray  # [job, (point, realization)], which name each job's stream
    words: np.ndarray  # the stream, as whole numbers
    totals: np.ndarray  # each compartment's people, then each transition's flow so far
    status: np.ndarray
    census: Census
    windows: Windows


@part
def begin(program: Program, links: Links, mixer: Mixer, watch: Watch, jobs: Jobs, job: int) -> None:
    open_stream(watch.words, watch.seed, DYNAMICS, watch.keys[job, 0], watch.keys[job, 1])
    for k in range(jobs.constants.shape[1]):
        mixer.values[program.constants_at + k] = jobs.constants[job, k]
    execute(program, FIXED, mixer.values)
    for k in range(len(mixer.given) if links.own_weights else 0):
        mixer.given[k] = jobs.weights[job if len(jobs.weights) > 1 else 0, k]
    for k in range(len(watch.totals)):
        watch.totals[k] = 0.0
    for k in range(STATUS):
        watch.status[k] = 0.0
    open_windows(watch.windows)


@part
def set_values(
    rules: Rules, program: Program, values: LaneArray, watch: Watch, record: Record, job: int, time: int
) -> bool:
    """Work out this step's values, and say whether all are in range."""
    if not program.dynamic:
        return True
    values[TIME] = time
    for c in range(rules.compartments):
        share = watch.totals[c] / watch.people
        values[SHARES + rules.compartments + c] = values[SHARES + c, 0] if time else share
        values[SHARES + c] = share
    execute(program, RATES, values)
    if find_fault(program, values, full(values, 1.0) > 0.0, record.fault) < 0:
        return True
    record.fault[0] = job
    return False


@part
def _note_down(rules: Rules, totals: np.ndarray, record: Record, job: int, time: int) -> None:
    for k in range(record.peak.shape[1] if len(record.peak) else 0):
        people = totals[k] if k < rules.compartments else 0.0
        for c in range(0 if k < rules.compartments else rules.compartments):
            people += totals[c] * record.sums[k - rules.compartments, c]
        if time == 0 or people > record.peak[job, k]:
            record.peak[job, k], record.peak_time[job, k] = people, time
    if len(record.trajectory) and time < record.trajectory.shape[1]:
        for k in range(len(totals)):
            record.trajectory[job, time, k] = totals[k]


@part
def has_ended(
    rules: Rules, links: Links, mixer: Mixer, watch: Watch, jobs: Jobs, record: Record, job: int, time: int
) -> bool:
    """Take the measures of one step. At the end, write them all down."""
    totals, status, count, traits = watch.totals, watch.status, rules.compartments, jobs.traits[job]
    _note_down(rules, totals, record, job, time)
    cases, events = 0.0, 0.0
    for c in range(count):
        cases += totals[c] * rules.infected[c]
    for k in range(count, len(totals)):
        events += totals[k]
    idle = int(status[_IDLE]) + 1 if time and events == status[_EVENTS] else 0
    status[_IDLE], status[_EVENTS] = idle, events

    # `values` are those of the step before, and an expression may look back one more.
    quiet = time > traits[QUIET_AFTER]
    if idle >= 2 and not status[_FROZEN]:
        by_node = idle >= 16 and (idle & (idle - 1) == 0 or time == watch.limit)
        status[_FROZEN] = is_frozen(rules, links, mixer, watch.census, totals, quiet, by_node)
    over = (watch.until_extinct and cases == 0) or (watch.until_frozen and status[_FROZEN] > 0)
    lasting = bool(traits[CHURNS] or status[_FROZEN] or (traits[ENDEMIC] and cases > 0))
    if quiet and not over and (lasting or traits[ENDEMIC]):
        watch_windows(rules, links, mixer, watch.census, watch.windows, totals, traits, time, watch.stateless)
    steady = lasting and not over and is_stationary(watch.windows)
    if time < watch.limit and not over and not (steady and watch.until_steady):
        return False
    averaged = steady and watch.until_steady and not status[_FROZEN]
    for k in range(len(totals)):
        record.final[job, k] = watch.windows.totals[MEAN, k] if averaged and k < count else totals[k]
    record.settled[job] = over or steady or (status[_FROZEN] > 0 and not watch.windows.shares_matter)
    record.duration[job], record.infected[job] = time, cases
    return True
