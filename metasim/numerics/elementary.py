"""exp, log and uniform draws on lanes. The C library's take one number at a time.

Each is right to about 2 units in the last place, and gives the same bits on every machine.
"""

from __future__ import annotations

import math
from typing import Any

from llvmlite import ir

from metasim.numerics.lanes import Code, Value, floor, maximum, minimum, named, some, traced, where

CERTAIN = 1e30  # the hazard of a sure event: finite, so that no one present still means no risk
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves a whole number in a float's low bits
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
_HAZARD_SERIES = tuple(1 / n for n in range(6, 0, -1))
_LOG_SERIES = tuple(2 / n for n in range(21, 1, -2))


def _power_of_two(c: Code, k: Any) -> Any:
    whole = c.b.bitcast(c.b.fadd(k, c.constant(_ROUNDER + 1023)), c.words)
    return c.b.bitcast(c.b.shl(whole, c.word(52)), c.doubles)


def _exponent(c: Code, x: Any) -> Any:
    biased = c.b.or_(c.b.lshr(c.b.bitcast(x, c.words), c.word(52)), c.word(0x4338000000000000))
    return c.b.fsub(c.b.bitcast(biased, c.doubles), c.constant(_ROUNDER + 1023))


def _next_uniform(c: Code, stream: Any) -> Any:
    """One step of xoshiro256++ in each lane, as in `streams.bits`."""

    def rotated(x: Any, by: int) -> Any:
        return c.b.or_(c.b.shl(x, c.word(by)), c.b.lshr(x, c.word(64 - by)))

    places = [c.address(stream, ir.IntType(64)(word)) for word in range(4)]
    s0, s1, s2, s3 = (c.load(place, c.words) for place in places)
    result = c.b.add(rotated(c.b.add(s0, s3), 23), s0)
    s2, s3 = c.b.xor(s2, s0), c.b.xor(s3, s1)
    after = c.b.xor(s0, s3), c.b.xor(s1, s2), c.b.xor(s2, c.b.shl(s1, c.word(17))), rotated(s3, 45)
    for value, place in zip(after, places, strict=True):
        c.store(value, place)
    one_to_two = c.b.or_(c.b.lshr(result, c.word(12)), c.word(0x3FF0000000000000))
    return c.b.fsub(c.b.bitcast(one_to_two, c.doubles), c.constant(1 - 2.0**-53))


power_of_two = named("v>v", _power_of_two)  # 2^k for whole k
exponent = named("v>v", _exponent)  # ⌊log₂ x⌋ for positive x
uniforms = named("a>v", _next_uniform)  # in (0, 1), from a stream of four entries


def _rough_power(c: Code, x: Any, power: Any) -> Any:
    """A float's bits, read as a whole number, are close to a straight line in its logarithm."""
    one = c.constant((1023 - 0.045) * 2.0**52)
    logarithm = c.b.fsub(c.b.sitofp(c.b.bitcast(x, c.words), c.doubles), one)
    return c.b.bitcast(c.b.fptosi(c.call("fma", logarithm, power, one), c.words), c.doubles)


rough_power = named("vv>v", _rough_power)  # x^p within 5 %, for positive x and |p| ≤ 1/4


def _polynomial(coefficients: tuple[float, ...], x: Value) -> Value:
    """Of an even number of terms, the highest first. Taking them in pairs halves the chain of dependent steps."""
    square, total = x * x, x * coefficients[0] + coefficients[1]
    for k in range(2, len(coefficients), 2):
        total = total * square + (x * coefficients[k] + coefficients[k + 1])
    return total


def _exp_parts(x: Value) -> tuple[Value, Value]:
    """2^k and e^r − 1, where x = k·ln 2 + r."""
    x = minimum(maximum(x, -708.0), 709.0)
    k = floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    return power_of_two(k), r + _polynomial(_EXP_SERIES, r) * (r * r)


@traced
def exp(x: Value) -> Value:
    """For x up to 709."""
    scale, excess = _exp_parts(x)
    return where(x < -708.0, 0.0, scale + scale * excess)


def _log(x: Value, less_one: Value) -> Value:
    """log x = k·ln 2 + 2·artanh(f / (2 + f)), where x = 2^k·(1 + f). `less_one` is x − 1, unrounded."""
    k = exponent(x * math.sqrt(2))
    f = where(k.equals(0.0), less_one, x * power_of_two(-k) - 1.0)
    s = f / (2.0 + f)
    square = s * s
    return k * _LN2_LOW + s * square * _polynomial(_LOG_SERIES, square) + 2.0 * s + k * _LN2_HIGH


@traced
def log(x: Value) -> Value:
    """For positive, normal x."""
    return _log(x, x - 1.0)


@traced
def log1p(x: Value) -> Value:
    return _log(1.0 + x, x)


@traced
def hazard(chance: Value) -> Value:
    """−log(1 − chance). Hazards add up where the chances to escape would multiply."""
    b, series, large = chance.code.b, chance * _polynomial(_HAZARD_SERIES, chance), chance > 2e-3
    before = b.block
    with b.if_then(some(large).emitted):  # a chance per contact is usually tiny
        exact, inside = where(large, where(chance < 1.0, -log1p(-chance), CERTAIN), series), b.block
    either = b.phi(chance.code.doubles)
    either.add_incoming(series.emitted, before)
    either.add_incoming(exact.emitted, inside)
    return Value(chance.code, either)


@traced
def chance_of(hazard: Value) -> Value:
    """1 − exp(−hazard)."""
    scale, excess = _exp_parts(-hazard)
    return 1.0 - scale - scale * excess
