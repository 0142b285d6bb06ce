"""Newman and Ziff's algorithm: add nodes or links one by one, and keep the clusters in a union-find forest.

`growth[k]` gathers, over realizations, how much the largest cluster's size and its square rose when the k-th
was added. Which way a step goes is close to a coin toss, so the steps are written without branches.
"""

from __future__ import annotations

import math

import numpy as np
from numpy import uint32, uint64

from metasim.numerics.compiler import inline, kernel
from metasim.numerics.streams import NETWORK, open_stream, permute, uniform
from metasim.numerics.structs import Struct

BLOCK = 32  # links that are sifted at a time


class Forest(Struct):
    parent: np.ndarray  # a root is its own
    size: np.ndarray  # of a root's cluster; 0 for an absent node
    stream: np.ndarray
    growth: np.ndarray
    joining: np.ndarray  # [BLOCK, (end, end, position)]


@inline
def _root(parent: np.ndarray, i: uint32) -> uint32:
    root = parent[i]
    while parent[root] != root:
        root = parent[parent[root]]
    parent[i] = root
    return root


@inline
def _ancestor(parent: np.ndarray, i: uint32) -> uint32:
    """Trees stay so flat that three steps nearly always reach the root."""
    parent[i] = ancestor = parent[parent[parent[i]]]
    return ancestor


@inline
def _unite(forest: Forest, a: uint32, b: uint32) -> uint32:
    """Hang the smaller of two roots under the larger, and return that. They may be the same."""
    size_a, size_b = forest.size[a], forest.size[b]
    larger = uint32(a ^ ((a ^ b) & -np.int64(size_a < size_b)))
    forest.parent[uint32(a ^ b ^ larger)] = larger
    forest.size[larger] = size_a + size_b * np.int64(a != b)
    return larger


@inline
def _note(growth: np.ndarray, k: int, largest: int, size: int) -> int:
    now = max(largest, size)
    growth[uint64(k), 0] += now - largest
    growth[uint64(k), 1] += (now - largest) * (now + largest)
    return now


@kernel
def add_links(
    pairs: np.ndarray, closed: float, at_random: bool, seed: int, first: int, end: int, forest: Forest
) -> None:
    """Bond percolation, for the realizations from `first` to `end`.

    `pairs` hold a link's ends in the two halves of a word, and are added in that order unless `at_random`. Each node
    is absent with the chance `closed`.
    """
    parent, size, joining = forest.parent, forest.size, forest.joining
    for realization in range(first, end):
        open_stream(forest.stream, seed, NETWORK, 0, realization)
        if at_random:
            permute(forest.stream, pairs)
        largest = 0 if closed else 1
        for i in range(len(parent)):
            parent[i], size[i] = i, 1
        for i in range(len(parent) if closed else 0):
            size[i] = uniform(forest.stream) >= closed
            largest |= size[i]
        _note(forest.growth, 0, 0, largest)
        for block in range(0, len(pairs), BLOCK):
            # Most links fall inside a cluster. Sifting them out first needs no link to wait for the one before.
            count = uint64(0)
            for k in range(uint64(block), uint64(min(block + BLOCK, len(pairs)))):
                a, b = _ancestor(parent, uint32(pairs[k] >> 32)), _ancestor(parent, uint32(pairs[k]))
                joining[count, 0], joining[count, 1], joining[count, 2] = a, b, k
                count += uint64((a != b) & (size[a] > 0) & (size[b] > 0) if closed else a != b)
            for row in range(count):
                root = _unite(forest, _root(parent, joining[row, 0]), _root(parent, joining[row, 1]))
                largest = _note(forest.growth, joining[row, 2] + 1, largest, size[root])


@kernel
def add_nodes(
    start: np.ndarray,
    neighbour: np.ndarray,
    order: np.ndarray,
    at_random: bool,
    seed: int,
    first: int,
    end: int,
    forest: Forest,
) -> None:
    """Site percolation, for the realizations from `first` to `end`.

    `start` and `neighbour` are the network in CSR. Nodes are added in `order`, or in a shuffle of it if `at_random`.
    """
    parent, size = forest.parent, forest.size
    for realization in range(first, end):
        open_stream(forest.stream, seed, NETWORK, 1, realization)
        if at_random:
            permute(forest.stream, order)
        largest = 0
        for i in range(len(parent)):
            parent[i], size[i] = i, 0
        for k in range(len(order)):
            node = root = uint32(order[k])
            size[node] = 1
            for link in range(start[node], start[node + 1]):
                other = uint32(node ^ ((node ^ neighbour[link]) & -np.int64(size[neighbour[link]] > 0)))
                root = _unite(forest, root, _root(parent, _ancestor(parent, other)))
            largest = _note(forest.growth, k + 1, largest, size[root])


@kernel
def smooth(by_count: np.ndarray, removed: np.ndarray, out: np.ndarray) -> None:
    """Eq. 1: out[q] = Σ_k Binomial(k; n, 1 − q) · by_count[k], for both columns.

    It works outward from the mode until the terms vanish, so a value costs about √n terms and not n.
    """
    n = len(by_count) - 1
    for row in range(len(removed)):
        q = removed[row]
        mode = min(n, math.floor((n + 1) * (1.0 - q)))
        total, first, second = 1.0, by_count[mode, 0], by_count[mode, 1]
        for direction in (1, -1):
            k, weight = mode, 1.0 if 0.0 < q < 1.0 else 0.0
            while 0 <= k + direction <= n and weight > 1e-18:
                weight *= (n - k) * (1.0 - q) / ((k + 1) * q) if direction > 0 else k * q / ((n - k + 1) * (1.0 - q))
                k += direction
                total += weight
                first += weight * by_count[k, 0]
                second += weight * by_count[k, 1]
        out[row, 0], out[row, 1] = first / total, second / total
