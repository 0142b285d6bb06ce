"""Binary trees over n numbers, in an array of 2n: changing one and drawing one each cost log n.

The leaves are the second half, and entry 1 holds their sum, or their least. Sums are worked out anew from their two
parts, so no rounding builds up.
"""

from __future__ import annotations

import numpy as np

from metasim.numerics.compiler import inline, part


@inline
def leaf(tree: np.ndarray, k: int) -> float:
    return tree[len(tree) // 2 + k]


@part
def set_leaf(tree: np.ndarray, k: int, value: float) -> None:
    at = np.uint64(len(tree) // 2 + k)
    tree[at] = value
    while at > 1:
        value += tree[at ^ np.uint64(1)]
        at >>= np.uint64(1)
        tree[at] = value


@part
def add_up(tree: np.ndarray) -> None:
    """After its leaves have been written."""
    for at in range(len(tree) // 2 - 1, 0, -1):
        tree[at] = tree[2 * at] + tree[2 * at + 1]


@part
def find_leaf(tree: np.ndarray, u: float) -> int:
    """For u uniform from 0 to the sum, each leaf in proportion to its value; never one that is 0."""
    at, leaves = 1, len(tree) // 2
    while at < leaves:
        left = tree[2 * at]
        right = u >= left and tree[2 * at + 1] > 0.0
        at, u = 2 * at + right, u - left * right
    return at - leaves


@part
def set_time(tree: np.ndarray, k: int, time: float) -> None:
    """In a tree of the least."""
    at = len(tree) // 2 + k
    tree[at] = time
    while at > 1:
        time = min(time, tree[at ^ 1])
        at >>= 1
        tree[at] = time


@part
def find_earliest(tree: np.ndarray) -> int:
    at, leaves = 1, len(tree) // 2
    while at < leaves:
        at = 2 * at + (tree[2 * at + 1] < tree[2 * at])
    return at - leaves
