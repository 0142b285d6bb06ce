"""The ODE's solution between its steps: the polynomial of the step in hand, and those of the last day.

A polynomial is five coefficients, lowest first, in the share s of its step that has gone by. `previous` makes
the ODE a delay equation, which reads them from a ring of segments.
"""

from __future__ import annotations

import numpy as np

from metasim.engines.ode.stepper import Stepper
from metasim.numerics.compiler import inline, part, signed
from metasim.numerics.lanes import LaneArray, Lanes, Mask, fma, holds, tail, where, width, with_lane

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
def _segment(stepper: Stepper, number: int) -> LaneArray:
    return tail(stepper.history, number % SEGMENTS * (FIELDS + TERMS * len(stepper.remembered)))


@part
def begin_history(stepper: Stepper, lanes: Mask) -> None:
    """Before time 0, everything was as it is then."""
    stepper.oldest, stepper.newest = where(lanes, 0.0, stepper.oldest), where(lanes, 0.0, stepper.newest)
    for lane in range(width(lanes)):
        if holds(lanes, lane):
            first = stepper.history
            first[_BEGIN, lane], first[_LENGTH, lane], first[_END, lane], first[_ECHOES, lane] = -1.0, 1.0, 0.0, ECHOES
            for k in range(TERMS * len(stepper.remembered)):
                first[FIELDS + k, lane] = 0.0 if k % TERMS else stepper.solver.now[stepper.remembered[k // TERMS], lane]


@part
def remember(stepper: Stepper, step: Lanes, end: Lanes, echoes: Lanes, lanes: Mask) -> None:
    """Keep the step in hand, as far as `end`. A lane whose ring is full counts as stiff."""
    for lane in range(width(lanes)):
        if holds(lanes, lane):
            oldest, newest = int(stepper.oldest[lane]), int(stepper.newest[lane]) + 1
            if newest - oldest == SEGMENTS:
                stepper.attempts = with_lane(stepper.attempts, lane, np.inf)
                continue
            new = _segment(stepper, newest)
            new[_BEGIN, lane], new[_LENGTH, lane] = stepper.solver.time[lane], step[lane]
            new[_END, lane], new[_ECHOES, lane] = end[lane], echoes[lane]
            for k in range(TERMS * len(stepper.remembered)):
                new[FIELDS + k, lane] = stepper.dense[TERMS * stepper.remembered[k // TERMS] + k % TERMS, lane]
            while _segment(stepper, oldest)[_END, lane] + 1.0 <= end[lane] and oldest < newest:
                oldest += 1
            stepper.oldest, stepper.newest = (
                with_lane(stepper.oldest, lane, oldest),
                with_lane(stepper.newest, lane, newest),
            )


@part
def next_echo(stepper: Stepper) -> tuple[Lanes, Lanes]:
    """When a kink next returns, and how many more times it will. The next step must end by then, and within a day."""
    found = stepper.recalled
    found[0], found[1] = stepper.solver.time + 1.0, 0.0
    for lane in range(width(found)):
        for number in range(int(stepper.oldest[lane]), int(stepper.newest[lane]) + 1):
            segment = _segment(stepper, number)
            if segment[_ECHOES, lane] > 0.0:
                found[0, lane], found[1, lane] = segment[_END, lane] + 1.0, segment[_ECHOES, lane] - 1.0
                break
    return found[0], found[1]


@part
def recall(stepper: Stepper, time: Lanes) -> tuple[LaneArray, Lanes, Lanes]:
    """The polynomials that hold one day before `time`, that moment's s in them, and their step's length."""
    found, size = stepper.recalled, FIELDS + TERMS * len(stepper.remembered)
    for lane in range(width(found)):
        number, newest = signed(stepper.oldest[lane]), signed(stepper.newest[lane])
        while number < newest and _segment(stepper, number)[_END, lane] + 1.0 < time[lane]:
            number += 1
        segment = _segment(stepper, number)
        for k in range(size):
            found[k, lane] = segment[k, lane]
    return tail(found, FIELDS), (time - 1.0 - found[_BEGIN]) / found[_LENGTH], found[_LENGTH]
