"""The ODE's solution between its steps: the polynomial of the step in hand, and those of the last day.

A polynomial is five coefficients, lowest first, in the share s of its step that has gone by. `previous` makes
the ODE a delay equation, which reads them from a ring of segments.
"""

from __future__ import annotations

import numpy as np

from metasim.measures.recorder import NEWEST, NOW, OLDEST, Aims, Course
from metasim.numerics.compiler import inline, part
from metasim.numerics.lanes import LaneArray, Lanes, Mask, fma, holds, tail, width

TERMS = 5
SEGMENTS = 2048  # twice the steps a day at which a model counts as stiff
# A segment's fields. A polynomial for each remembered compartment follows them.
_BEGIN, _LENGTH, _END, _ECHOES, FIELDS = range(5)
# A kink in the solution returns a day later through `previous`, one derivative smoother each time.
ECHOES = 3


@inline
def value_at(polynomial: LaneArray, s: Lanes) -> Lanes:
    return fma(fma(fma(fma(polynomial[4], s, polynomial[3]), s, polynomial[2]), s, polynomial[1]), s, polynomial[0])


@inline
def slope_at(polynomial: LaneArray, s: Lanes) -> Lanes:
    return fma(fma(fma(4.0 * polynomial[4], s, 3.0 * polynomial[3]), s, 2.0 * polynomial[2]), s, polynomial[1])


@inline
def _segment(course: Course, aims: Aims, number: int) -> LaneArray:
    return tail(course.history, number % SEGMENTS * (FIELDS + TERMS * len(aims.remembered)))


@part
def begin_history(course: Course, aims: Aims, lanes: Mask) -> None:
    """Before time 0, everything was as it is then."""
    for lane in range(width(course.lane)):
        if holds(lanes, lane):
            first = course.history
            first[_BEGIN, lane], first[_LENGTH, lane], first[_END, lane], first[_ECHOES, lane] = -1.0, 1.0, 0.0, ECHOES
            for k in range(TERMS * len(aims.remembered)):
                first[FIELDS + k, lane] = 0.0 if k % TERMS else course.now[aims.remembered[k // TERMS], lane]


@part
def remember(course: Course, aims: Aims, step: Lanes, end: Lanes, echoes: Lanes, lanes: Mask) -> int:
    """Keep the step in hand, as far as `end`. Returns a lane whose ring is full, or −1."""
    for lane in range(width(course.lane)):
        if holds(lanes, lane):
            oldest, newest = int(course.lane[OLDEST, lane]), int(course.lane[NEWEST, lane]) + 1
            if newest - oldest == SEGMENTS:
                return lane
            new = _segment(course, aims, newest)
            new[_BEGIN, lane], new[_LENGTH, lane] = course.lane[NOW, lane], step[lane]
            new[_END, lane], new[_ECHOES, lane] = end[lane], echoes[lane]
            for k in range(TERMS * len(aims.remembered)):
                new[FIELDS + k, lane] = course.dense[TERMS * aims.remembered[k // TERMS] + k % TERMS, lane]
            while _segment(course, aims, oldest)[_END, lane] + 1.0 <= end[lane] and oldest < newest:
                oldest += 1
            course.lane[OLDEST, lane], course.lane[NEWEST, lane] = oldest, newest
    return -1


@part
def next_echo(course: Course, aims: Aims) -> tuple[Lanes, Lanes]:
    """When a kink next returns, and how many more times it will. The next step must end by then, and within a day."""
    found = course.recalled
    found[0], found[1] = course.lane[NOW] + 1.0, 0.0
    for lane in range(width(found)):
        for number in range(int(course.lane[OLDEST, lane]), int(course.lane[NEWEST, lane]) + 1):
            segment = _segment(course, aims, number)
            if segment[_ECHOES, lane] > 0.0:
                found[0, lane], found[1, lane] = segment[_END, lane] + 1.0, segment[_ECHOES, lane] - 1.0
                break
    return found[0], found[1]


@part
def recall(course: Course, aims: Aims, time: Lanes) -> tuple[LaneArray, Lanes, Lanes]:
    """The polynomials that hold one day before `time`, that moment's s in them, and their step's length."""
    found, size = course.recalled, FIELDS + TERMS * len(aims.remembered)
    for lane in range(width(found)):
        number, newest = np.int64(course.lane[OLDEST, lane]), np.int64(course.lane[NEWEST, lane])
        while number < newest and _segment(course, aims, number)[_END, lane] + 1.0 < time[lane]:
            number += 1
        segment = _segment(course, aims, number)
        for k in range(size):
            found[k, lane] = segment[k, lane]
    return tail(found, FIELDS), (time - 1.0 - found[_BEGIN]) / found[_LENGTH], found[_LENGTH]
