"""The largest eigenvalue of a next-generation operator, for one sweep point in each lane.

With y_e the new cases of infection e in each node, and R the links, the operator is

    y_e ← (stay_e + go_e·R) · mix · scale · Σ_f (home_ef + Rᵀ·away_ef) · y_f

where the nodes come in equal blocks that `mix` joins place by place, and every other factor is a value for each node.
It is never formed. Arnoldi's method projects it on a small
matrix H, whose leading left and right eigenvectors come from squaring H again and again.
"""

from __future__ import annotations

import numpy as np

from metasim.numerics.compiler import inline, kernel, part
from metasim.numerics.lanes import LaneArray, Lanes, fma, full, maximum, minimum, some, sqrt, tail, where
from metasim.numerics.links import Links, add_incoming, outgoing
from metasim.numerics.structs import Struct

TOLERANCE = 2e-10  # of the residual times the eigenvalue's condition number, relative
CERTIFIED = 1e-6  # how close Collatz and Wielandt's bounds must lie, relative
_MENDING_STEPS = 30
_RESTARTS = 60
_SQUARINGS = 45


class Operator(Struct):
    kinds: int  # of infection
    outward: bool  # whether any `go` is not zero
    blocks: int
    mix: LaneArray  # [place or 1 · block · block]; empty if there is nothing to join
    weights: LaneArray
    stay: LaneArray  # [e · node]
    go: LaneArray
    scale: LaneArray  # [node]
    home: LaneArray  # [e · f · node]
    away: LaneArray
    sent: LaneArray  # work space
    load: LaneArray


class Krylov(Struct):
    size: int
    basis: LaneArray  # size + 3 vectors; the first is the start, and comes back as the eigenvector
    kept: LaneArray  # the eigenvectors of the lanes that have converged
    small: LaneArray  # H, and two more matrices of its size
    result: LaneArray  # the eigenvalue, whether it is certified, and the largest entry of the operator² on ones


@part
def _join_blocks(op: Operator) -> None:
    count, places = op.blocks, len(op.scale) // op.blocks
    for i in range(places):
        mix = tail(op.mix, i * count * count if len(op.mix) > count * count else 0)
        for g in range(count):
            total = full(mix, 0.0)
            for h in range(count):
                total = fma(mix[g * count + h], op.load[h * places + i], total)
            op.sent[g] = total
        for g in range(count):
            op.load[g * places + i] = op.sent[g]


@part
def _apply(links: Links, op: Operator, y: LaneArray, out: LaneArray) -> None:
    nodes = len(op.scale)
    for e in range(op.kinds):
        for j in range(nodes):
            sent, load = full(y, 0.0), full(y, 0.0)
            for f in range(op.kinds):
                sent = fma(op.away[(e * op.kinds + f) * nodes + j], y[f * nodes + j], sent)
                load = fma(op.home[(e * op.kinds + f) * nodes + j], y[f * nodes + j], load)
            op.sent[j], op.load[j] = sent, load
        add_incoming(links, op.weights, op.sent, op.load)
        for i in range(nodes):
            op.load[i] *= op.scale[i]
        if len(op.mix):
            _join_blocks(op)
        for i in range(nodes):
            k = e * nodes + i
            out[k] = op.stay[k] * op.load[i]
            if op.outward:
                out[k] = fma(op.go[k], outgoing(links, op.weights, op.load, i), out[k])


@inline
def _dot(x: LaneArray, y: LaneArray, count: int) -> Lanes:
    total = full(x, 0.0)
    for k in range(count):
        total = fma(x[k], y[k], total)
    return total


@part
def _arnoldi(links: Links, op: Operator, krylov: Krylov) -> None:
    """Build the basis and H from the first vector."""
    length, m, basis, h = len(op.stay), krylov.size, krylov.basis, krylov.small
    for k in range(m * m):
        h[k] = 0.0
    norm = sqrt(_dot(basis, basis, length))
    for j in range(m):
        v, w = tail(basis, j * length), tail(basis, (j + 1) * length)
        inverse = where(norm > 0.0, 1.0 / norm, 0.0)
        for k in range(length):
            v[k] *= inverse
        _apply(links, op, v, w)
        before = _dot(w, w, length)
        for i in range(j + 1):
            earlier = tail(basis, i * length)
            overlap = h[i * m + j] = _dot(earlier, w, length)
            for k in range(length):
                w[k] = fma(-overlap, earlier[k], w[k])
        after = _dot(w, w, length)
        norm = where(after > 1e-24 * before, sqrt(after), 0.0)  # 0: the basis already holds the answer
        if j + 1 < m:
            h[(j + 1) * m + j] = norm


@part
def _project(krylov: Krylov) -> LaneArray:
    """A high power of H, shifted so that its rightmost eigenvalue leads: x·yᵀ, with x and y its eigenvectors."""
    m, h = krylov.size, krylov.small
    power, square, shift = tail(h, m * m), tail(h, 2 * m * m), full(h, 0.0)
    for k in range(m * m):
        power[k], shift = h[k], maximum(shift, abs(h[k]))
    for i in range(m):
        power[i * m + i] += 0.5 * shift
    settled = shift == 0.0
    for _ in range(_SQUARINGS):
        largest, moved = full(h, 1e-300), full(h, 0.0)
        for i in range(m):
            for j in range(m):
                entry = full(h, 0.0)
                for k in range(m):
                    entry = fma(power[i * m + k], power[k * m + j], entry)
                square[i * m + j], largest = entry, maximum(largest, abs(entry))
        inverse = 1.0 / largest
        for k in range(m * m):
            entry = where(settled, power[k], square[k] * inverse)
            moved, power[k] = maximum(moved, abs(entry - power[k])), entry
        settled |= moved < 1e-13
        if not some(~settled):
            break
    return power


@part
def _certify(links: Links, op: Operator, krylov: Krylov) -> None:
    """For any positive x, the eigenvalue lies between the least and the greatest (K·x)_i / x_i, and the lower bound
    holds with any entries set to 0. Steps of the power method mend the eigenvector's tiny entries."""
    length, value, converged = len(op.stay), krylov.result[0], krylov.result[1] > 0.0
    x, image, sound = krylov.kept, tail(krylov.basis, length), tail(krylov.basis, 2 * length)
    sound_image, certified = tail(krylov.basis, 3 * length), value < value
    for k in range(length):
        x[k] = maximum(abs(krylov.basis[k]), 1e-200)
    for _ in range(_MENDING_STEPS):
        _apply(links, op, x, image)
        high, low = full(x, 0.0), full(x, np.inf)
        for k in range(length):
            ratio = image[k] / x[k]
            high, low = maximum(high, ratio), minimum(low, ratio)
            sound[k] = where(ratio >= value * (1.0 - 0.1 * CERTIFIED), x[k], 0.0)
        certified |= high <= low * (1.0 + CERTIFIED)
        if some(converged & ~certified):
            _apply(links, op, sound, sound_image)
            low = full(x, np.inf)
            for k in range(length):
                low = minimum(low, where(sound[k] > 0.0, sound_image[k] / x[k], np.inf))
                x[k] = maximum(image[k] / value, 1e-200)
            certified |= (high <= low * (1.0 + CERTIFIED)) & (low < np.inf)
        if not some(converged & ~certified):
            break
    krylov.result[1] = where(converged & certified, 1.0, 0.0)


@kernel
def leading(links: Links, op: Operator, krylov: Krylov) -> None:
    """Solve K·x = ρ·x for the operator K that `op` makes of `links`, and leave ρ and x in `krylov`."""
    length, m, basis, h, result = len(op.stay), krylov.size, krylov.basis, krylov.small, krylov.result
    image, second = tail(basis, length), tail(basis, 2 * length)
    for k in range(length):
        basis[k] = 1.0
    _apply(links, op, basis, image)
    _apply(links, op, image, second)
    result[0], result[1], result[2] = 0.0, 0.0, 0.0
    for k in range(length):
        result[2] = maximum(result[2], second[k])
    for k in range(length):  # two steps of the power method, for free; the ones keep every node in play
        basis[k] = where(result[2] > 0.0, second[k] / result[2], 0.0) + 1e-3
    for _ in range(_RESTARTS):
        done = result[1] > 0.0
        for k in range(length):
            krylov.kept[k] = basis[k]
        _arnoldi(links, op, krylov)
        outer = _project(krylov)
        trace, size, norm = full(h, 0.0), sqrt(_dot(outer, outer, m * m)), full(h, 0.0)
        for i in range(m):
            trace += outer[i * m + i]
            norm = fma(outer[i * m], outer[i * m], norm)
        for k in range(length):  # the Ritz vector, from the first column of x·yᵀ
            entry = full(h, 0.0)
            for i in range(m):
                entry = fma(basis[i * length + k], outer[i * m], entry)
            basis[k] = where(done, krylov.kept[k], entry / sqrt(norm))
        _apply(links, op, basis, image)
        squared = _dot(basis, basis, length)
        value, residual = _dot(basis, image, length) / squared, full(h, 0.0)
        for k in range(length):
            miss = fma(-value, basis[k], image[k])
            residual = fma(miss, miss, residual)
        converged = sqrt(residual / squared) * size <= TOLERANCE * value * abs(trace)
        result[0] = where(done, result[0], value)
        result[1] = where(done | converged, 1.0, 0.0)
        if not some((result[1] == 0.0) & (result[2] > 0.0)):
            break
    _certify(links, op, krylov)
