"""A sparse matrix as compiled code reads it, and sums along its links."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from metasim.numerics.compiler import inline, part
from metasim.numerics.lanes import LaneArray, Lanes, fma, full
from metasim.numerics.structs import Struct


class Links(Struct):
    """CSR by origin and by destination."""

    nodes: int
    out_start: np.ndarray
    out_node: np.ndarray
    out_weight: np.ndarray
    in_start: np.ndarray
    in_node: np.ndarray
    in_weight: np.ndarray
    in_link: np.ndarray  # each entry's position in the arrays by origin
    plain: bool  # whether every weight is 1
    own_weights: bool  # whether each lane has weights of its own, which come beside this

    def matrix(self, weights: np.ndarray) -> sparse.csr_array:
        structure = self.out_node.view(np.int32), self.out_start.view(np.int32)
        return sparse.csr_array((weights, *structure), shape=(self.nodes, self.nodes))


def unsigned(indices: np.ndarray) -> np.ndarray:
    """Unsigned indices spare the kernels a test for negative ones."""
    return indices.view(np.uint32) if indices.dtype == np.int32 else indices.astype(np.uint32)


def csr_links(matrix: Any, own_weights: bool, symmetric: bool = False) -> Links:
    by_origin = unsigned(matrix.indptr), unsigned(matrix.indices), np.ascontiguousarray(matrix.data, float)
    by_destination, position = by_origin, np.arange(matrix.nnz if own_weights or not symmetric else 0, dtype=np.uint32)
    if not symmetric:
        columns = sparse.csr_array((position, matrix.indices, matrix.indptr), shape=matrix.shape).tocsc()
        position = columns.data
        by_destination = unsigned(columns.indptr), unsigned(columns.indices), by_origin[2][position]
    plain = not own_weights and bool((matrix.data == 1).all())
    return Links(matrix.shape[0], *by_origin, *by_destination, position, plain, own_weights)


@inline
def _row_sum(start: np.ndarray, node: np.ndarray, weight: np.ndarray, row: int, x: LaneArray) -> Lanes:
    """Σ_k weight[k] · x[node[k]] over one CSR row. Four sums hide the latency of each addition."""
    a, b, c, d = full(x, 0.0), full(x, 0.0), full(x, 0.0), full(x, 0.0)
    k, end, one = np.uint64(start[row]), np.uint64(start[row + 1]), np.uint64(1)
    while k + np.uint64(3) < end:
        a, b = fma(x[node[k]], weight[k], a), fma(x[node[k + one]], weight[k + one], b)
        k += one + one
        c, d = fma(x[node[k]], weight[k], c), fma(x[node[k + one]], weight[k + one], d)
        k += one + one
    while k < end:
        a = fma(x[node[k]], weight[k], a)
        k += one
    return (a + b) + (c + d)


@part
def add_incoming(links: Links, weights: LaneArray, x: LaneArray, total: LaneArray) -> None:
    """total_i += Σ_j R_ji · x_j"""
    for i in range(links.nodes):
        if not links.own_weights:
            total[i] += _row_sum(links.in_start, links.in_node, links.in_weight, i, x)
            continue
        arrived = full(x, 0.0)
        for k in range(links.in_start[i], links.in_start[i + 1]):
            arrived = fma(x[links.in_node[k]], weights[links.in_link[k]], arrived)
        total[i] += arrived


@inline
def outgoing(links: Links, weights: LaneArray, x: LaneArray, i: int) -> Lanes:
    """Σ_j R_ij · x_j"""
    if not links.own_weights:
        return _row_sum(links.out_start, links.out_node, links.out_weight, i, x)
    met = full(x, 0.0)
    for k in range(links.out_start[i], links.out_start[i + 1]):
        met = fma(x[links.out_node[k]], weights[k], met)
    return met
