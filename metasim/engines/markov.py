"""Discrete time: the state after a step is the state plus its change."""

from __future__ import annotations

from metasim.engines.deterministic.equations import TILE, find_change, meet, react
from metasim.engines.deterministic.queue import blame, fill_lanes, retire
from metasim.engines.deterministic.steady import assess
from metasim.measures.recorder import JOB, NOW, Aims, Course, note_down
from metasim.mixing.rules import DIFFUSION, RATES, SHARES, Jobs, Links, Mixer, Program, Record, Rules
from metasim.numerics.compiler import kernel, part
from metasim.numerics.lanes import Lanes, fma, full, tail, where
from metasim.system.clock import set_clock
from metasim.system.program import execute, find_fault

_STEPS_BETWEEN_CHECKS = 8
_SMALLEST = 1e-290  # less counts as nobody, since subnormal numbers are slow


@kernel
def iterate(
    rules: Rules, program: Program, links: Links, mixer: Mixer, course: Course, aims: Aims, jobs: Jobs, record: Record
) -> None:
    lane, values = course.lane, mixer.values
    started, fresh = fill_lanes(rules, program, links, mixer, course, jobs, record, 0), True
    while started >= 0:
        for turn in range(_STEPS_BETWEEN_CHECKS):
            running = (lane[JOB] >= 0.0) & (lane[NOW] < aims.limit)
            if program.dynamic:
                set_clock(rules, values, course.now, lane[NOW], aims.people)
                for c in range(rules.compartments):
                    values[SHARES + rules.compartments + c] = course.past[c] / aims.people
                    course.past[c] = course.now[c]
                execute(program, RATES, values)
                if blame(course, record, find_fault(program, values, running, record.fault)):
                    return
            _step(rules, links, mixer, course, where(running, 1.0, 0.0), fresh, turn == _STEPS_BETWEEN_CHECKS - 1)
            fresh = False
            note_down(rules, course, record, course.now, lane[NOW], running)
        if retire(rules, course, aims, record, assess(rules, program, links, mixer, course, aims)):
            before, started = started, fill_lanes(rules, program, links, mixer, course, jobs, record, started)
            fresh = started > before


@part
def _step(
    rules: Rules, links: Links, mixer: Mixer, course: Course, steps: Lanes, fresh: bool, keep_change: bool
) -> None:
    """`steps` is 1 in the lanes that advance, and 0 in the rest. Unless the whole change is needed, each tile's is
    applied at once and never leaves the cache."""
    now, change, nodes, header = course.now, course.changes, rules.nodes, rules.compartments + rules.transitions
    rows, whole = (len(now) - header) // nodes, keep_change or rules.kind == DIFFUSION
    if whole:
        find_change(rules, links, mixer, now, change, len(now), fresh)
    else:
        meet(rules, links, mixer, now, change, fresh)
    for c in range(rules.compartments):
        now[c] = 0.0
    for first in range(0, nodes, TILE):
        count = min(TILE, nodes - first)
        tile, pitch = (tail(change, header + first), nodes) if whole else (tail(change, header), count)
        if not whole:
            react(rules, mixer, now, change, tile, pitch, rows, first, count)
        for row in range(rows):
            people, total = tail(now, header + row * nodes + first), full(now, 0.0)
            for i in range(count):
                after = fma(tile[row * pitch + i], steps, people[i])
                people[i] = after = where(after < _SMALLEST, 0.0, after)
                total += after
            if row < rules.compartments:
                now[row] += total
    for k in range(rules.compartments, header):
        now[k] = fma(change[k], steps, now[k])
    course.lane[NOW] += steps
