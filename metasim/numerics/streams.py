"""Random streams: xoshiro256++ (Blackman and Vigna), one stream for each purpose and realization.

A stream is four uint64 in an array. It is a function of its keys alone, never of what ran before it.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from metasim.numerics.compiler import inline, part, signed

NETWORK, SEEDING, DYNAMICS, FLOWS = 1, 2, 3, 4  # the purposes
PURPOSES = 16  # more than there are


@inline
def _scramble(z: uint64) -> uint64:
    """SplitMix64."""
    z += uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@part
def open_stream(stream: np.ndarray, seed: int, purpose: int, point: int, realization: int) -> None:
    z = _scramble(_scramble(uint64(seed)) ^ uint64(purpose))
    z = _scramble(_scramble(z ^ uint64(point)) ^ uint64(realization))
    for word in range(len(stream)):
        z = _scramble(z)
        stream[word] = z


@inline
def _advance(a: uint64, b: uint64, c: uint64, d: uint64) -> tuple[uint64, uint64, uint64, uint64, uint64]:
    """A random word, and the next state."""
    total = a + d
    word = ((total << uint64(23)) | (total >> uint64(41))) + a
    c ^= a
    d ^= b
    return word, a ^ d, b ^ c, c ^ (b << uint64(17)), (d << uint64(45)) | (d >> uint64(19))


@inline
def bits(stream: np.ndarray) -> uint64:
    word, stream[0], stream[1], stream[2], stream[3] = _advance(stream[0], stream[1], stream[2], stream[3])
    return word


@inline
def uniform(stream: np.ndarray) -> float:
    """In [0, 1)."""
    return float(np.int64(bits(stream) >> uint64(11))) * 2.0**-53


@inline
def _is_fair(product: uint64, bound: uint64) -> bool:
    low = product & uint64(0xFFFFFFFF)
    return bool(low >= bound or low >= uint64(2**32) % bound)


@inline
def below(stream: np.ndarray, bound: int) -> int:
    """A whole number from 0 to bound − 1, exactly uniform, for bound < 2³² (Lemire's method)."""
    while True:
        product = (bits(stream) >> uint64(32)) * uint64(bound)
        if _is_fair(product, uint64(bound)):
            return signed(product >> uint64(32))


@part
def permute(stream: np.ndarray, items: np.ndarray) -> None:
    """Fisher and Yates's shuffle, drawing as `below` does but with the stream held in registers."""
    a, b, c, d, count = stream[0], stream[1], stream[2], stream[3], uint64(len(items))
    while count > uint64(1):
        word, a, b, c, d = _advance(a, b, c, d)
        product = (word >> uint64(32)) * count
        if _is_fair(product, count):
            other, count = product >> uint64(32), count - uint64(1)
            items[count], items[other] = items[other], items[count]
    stream[0], stream[1], stream[2], stream[3] = a, b, c, d


@part
def shuffle(stream: np.ndarray, order: np.ndarray) -> None:
    """Fill `order` with a uniformly random permutation of its indices."""
    for i in range(len(order)):
        order[i] = i
    permute(stream, order)
