"""Exact binomial draws, many at a time, a lane each.

A mean under 20 is drawn by inversion, a larger one by Hörmann's transformed rejection (BTRS). Counts are
float64, which holds every whole number up to 2⁵³.
"""

from __future__ import annotations

import numpy as np

from metasim.numerics.compiler import inline, part, signed
from metasim.numerics.elementary import exp, hazard, log, log1p, uniforms
from metasim.numerics.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    enqueue,
    floor,
    fma,
    full,
    gather,
    lane_numbers,
    load,
    minimum,
    requeue,
    scatter,
    some,
    sqrt,
    store,
    where,
)
from metasim.numerics.structs import Struct

_INVERSION_BELOW = 20.0
_FURTHEST = 100  # a draw with such a mean passes it once in 10³⁶


class Draws(Struct):
    """Fill `trials` and `chance`, call `draw_binomials`, and read `drawn`. Their last entry is padding."""

    stream: LaneArray
    trials: np.ndarray
    chance: np.ndarray
    drawn: np.ndarray
    small: np.ndarray  # the indices waiting for each method
    large: np.ndarray


def make_draws(capacity: int) -> Draws:
    numbers = [np.zeros(capacity + WIDTH + 1) for _ in range(3)]
    return Draws(LaneArray(4, WIDTH), *numbers, *(np.zeros(capacity + WIDTH + 1, np.uint32) for _ in range(2)))


@part
def draw_binomials(draws: Draws, entries: int | np.uint64) -> None:
    """drawn[k] from Binomial(trials[k], chance[k]), for the first `entries`."""
    small, large, count = 0, 0, signed(entries)
    for start in range(0, count, WIDTH):
        n, p = load(draws.trials, start, draws.stream), load(draws.chance, start, draws.stream)
        mean = where(lane_numbers(n) < count - start, n * minimum(p, 1.0 - p), 0.0)
        store(draws.drawn, start, where(p > 0.5, n, 0.0))
        small += enqueue(draws.small, small, start, (mean > 0.0) & (mean < _INVERSION_BELOW))
        large += enqueue(draws.large, large, start, mean >= _INVERSION_BELOW)
    _pad(draws, draws.small, small)
    for start in range(0, small, WIDTH):
        n, p = (
            gather(draws.trials, draws.small, start, draws.stream),
            gather(draws.chance, draws.small, start, draws.stream),
        )
        k = _by_inversion(draws.stream, n, minimum(p, 1.0 - p))
        scatter(draws.drawn, draws.small, start, where(p > 0.5, n - k, k))
    waiting = large
    while waiting:
        _pad(draws, draws.large, waiting)
        rejected = 0
        for start in range(0, waiting, WIDTH):
            n, p = (
                gather(draws.trials, draws.large, start, draws.stream),
                gather(draws.chance, draws.large, start, draws.stream),
            )
            k = _by_rejection(draws.stream, n, minimum(p, 1.0 - p))
            scatter(draws.drawn, draws.large, start, where(p > 0.5, n - k, k))
            rejected += requeue(draws.large, rejected, start, (k < 0.0) & (n > 0.0))
        waiting = rejected


@inline
def _pad(draws: Draws, queue: np.ndarray, count: int) -> None:
    for k in range(WIDTH):
        queue[np.uint64(count + k)] = len(draws.trials) - 1


@inline
def _by_inversion(stream: LaneArray, n: Lanes, p: Lanes) -> Lanes:
    """Walk up the distribution, by P(k) = P(k − 1) · (n − k + 1)/k · p/(1 − p), until u is used up."""
    while True:
        u, k = uniforms(stream), full(n, 0.0)
        if not some(u > fma(-n, p, 1.0)):  # P(0) ≥ 1 − np
            return k
        mass, odds = exp(-n * hazard(p)), p / (1.0 - p)
        lead, step = (n + 1.0) * odds, 0.0
        while step < _FURTHEST and some(u > mass):
            for _ in range(4):
                u, step = u - mass, step + 1.0
                k = where(u > 0.0, step, k)
                mass *= fma(lead, 1.0 / step, -odds)
        if step < _FURTHEST and not some(k > n):  # if not, rounding has left some of u over
            return k


@inline
def _stirling(k: Lanes) -> Lanes:
    """log k! − [(k + ½)·log(k + 1) − (k + 1) + ½·log 2π]"""
    x = 1.0 / (k + 1.0)
    square = x * x
    return x * fma(square, fma(square, fma(square, -1 / 1680, 1 / 1260), -1 / 360), 1 / 12)


@inline
def _by_rejection(stream: LaneArray, n: Lanes, p: Lanes) -> Lanes:
    """One try in each lane: the draw, or −1."""
    u, v = uniforms(stream) - 0.5, uniforms(stream)
    spread = sqrt(n * p * (1.0 - p))
    b = fma(spread, 2.53, 1.15)
    a = fma(b, 0.0248, fma(p, 0.01, -0.0873))
    edge, per_b = 1.0 / (0.5 - abs(u)), 1.0 / b
    k = floor(fma(fma(2.0 * a, edge, b), u, fma(n, p, 0.5)))
    possible = (k >= 0.0) & (k <= n)
    accepted = (abs(u) <= 0.43) & (v <= fma(per_b, -4.2, 0.92))
    if some(possible & ~accepted):
        mode, odds = floor((n + 1.0) * p), p / (1.0 - p)
        height = log(v * fma(per_b, 5.1, 2.83) * spread / fma(a * edge, edge, b))
        ratio = (mode + 0.5) * log((mode + 1.0) / (odds * (n - mode + 1.0)))  # log P(k)/P(mode)
        ratio = fma(n + 1.0, log1p((k - mode) / (n - k + 1.0)), ratio)
        ratio = fma(k + 0.5, log(odds * (n - k + 1.0) / (k + 1.0)), ratio)
        accepted |= height <= ratio + _stirling(mode) + _stirling(n - mode) - _stirling(k) - _stirling(n - k)
    return where(possible & accepted, k, -1.0)
