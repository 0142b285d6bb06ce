"""Random numbers one at a time, from stocks that are drawn a vector at a time."""

from __future__ import annotations

import math

import numpy as np

from metasim.numerics.compiler import inline, part
from metasim.numerics.elementary import log, uniforms
from metasim.numerics.lanes import WIDTH, LaneArray, store
from metasim.numerics.structs import Struct, cell

_STOCK = 8 * WIDTH


class Dice(Struct):
    stream: LaneArray
    uniforms: np.ndarray
    exponentials: np.ndarray
    uniforms_left: int
    exponentials_left: int


def make_dice() -> Dice:
    return Dice(LaneArray(4, WIDTH), np.zeros(_STOCK), np.zeros(_STOCK), cell(0), cell(0))


@inline
def drop_stocks(dice: Dice) -> None:
    """After the stream has been opened anew."""
    dice.uniforms_left, dice.exponentials_left = 0, 0


@part
def _restock(dice: Dice, exponential: bool) -> int:
    for k in range(0, _STOCK, WIDTH):
        if exponential:
            store(dice.exponentials, k, -log(uniforms(dice.stream)))
        else:
            store(dice.uniforms, k, uniforms(dice.stream))
    return _STOCK


@inline
def next_uniform(dice: Dice) -> float:
    """In (0, 1)."""
    left = (dice.uniforms_left or _restock(dice, False)) - 1
    dice.uniforms_left = left
    return dice.uniforms[np.uint64(left)]


@inline
def next_exponential(dice: Dice) -> float:
    left = (dice.exponentials_left or _restock(dice, True)) - 1
    dice.exponentials_left = left
    return dice.exponentials[np.uint64(left)]


@part
def next_gamma(dice: Dice, shape: float) -> float:
    """Of scale 1, by Marsaglia and Tsang's method."""
    d = shape - 1 / 3 + (shape < 1.0)
    while True:
        x = math.sqrt(2.0 * next_exponential(dice)) * math.cos(2.0 * math.pi * next_uniform(dice))
        v = (1.0 + x / math.sqrt(9.0 * d)) ** 3.0
        if v > 0.0 and -next_exponential(dice) < 0.5 * x * x + d * (1.0 - v + math.log(v)):
            return d * v * (math.exp(-next_exponential(dice) / shape) if shape < 1.0 else 1.0)
