"""Eliminating the rows that many targets share, from one symmetric table.

A table holds table[j, i] for i ≥ j, in rows whose length is a multiple of `LANES`. Its first rows
are the core. Eliminating them leaves their Cholesky factor in their place, with the reciprocals of
the pivots' roots on the diagonal, and the Schur complement in the later rows.
"""

import numpy as np

from xkrige.kernels.jit import inline, step, unsigned
from xkrige.kernels.simd import (
    LANES,
    Lanes,
    buffer,
    load,
    splat,
    spread,
    store,
)


def allocate_table(rows: int) -> np.ndarray:
    """Return room for a table of up to `rows` rows.

    Rows are eliminated in pairs, so there is one to spare for an odd count.
    """
    stride = (rows + 1) // LANES * LANES + LANES
    return buffer(stride * stride // LANES).reshape(stride, stride)


@inline
def _reduce_pair(
    table: np.ndarray, c0: int, c1: int, depth: int, rows: np.ndarray, at: int, stride: int, j: int
) -> tuple[Lanes, Lanes]:
    """Return rows[j] - Σ table[k, c0] rows[k] over k < depth, and the same of rows[j + 1] and c1.

    Row k of `rows` is the lanes at flat position at + k stride. Two sums fill AVX2's registers.
    """
    a0, a1 = load(rows, at + j * stride), load(rows, at + (j + 1) * stride)
    for k in range(depth):
        y = load(rows, at + k * stride)
        a0 -= spread(table, k * len(table) + c0) * y
        a1 -= spread(table, k * len(table) + c1) * y
    return a0, a1


@step
def eliminate(table: np.ndarray, core: int, size: int, floor: float, roots: np.ndarray) -> bool:
    """Factorise the core by Cholesky, two rows at a time, and reduce the later rows.

    Returns False if a pivot is not above `floor`. `roots` is working room.
    """
    stride = len(table)
    for j in range(0, size if core else 0, 2):
        start = j // LANES * LANES
        for i in range(start, size, LANES):
            a0, a1 = _reduce_pair(table, j, j + 1, min(j, core), table, i, stride, j)
            store(table, j * stride + i, a0)
            store(table, (j + 1) * stride + i, a1)
        for k in range(j, min(j + 2, core)):
            if not table[k, k] > floor:
                return False
            # The root and the division do not wait for each other, as they would in 1 / √x.
            roots[k] = np.sqrt(table[k, k]) * (1 / table[k, k])
            factor = table[j, j + 1] * roots[k]
            for i in range(k * stride + start, k * stride + size, LANES):
                y = load(table, i) * roots[k]
                store(table, i, y)
                if k == j:
                    store(table, i + stride, load(table, i + stride) - factor * y)
    for j in range(core):
        table[j, j] = roots[j]
    return True


@inline
def mirror(table: np.ndarray, first: int, size: int) -> None:
    """Fill in the other triangle of the rows first..size."""
    for j in range(unsigned(first), unsigned(size)):
        for i in range(unsigned(first), j):
            table[j, i] = table[i, j]


@inline
def extract(table: np.ndarray, rows: np.ndarray, first: int, size: int, out: np.ndarray) -> None:
    """Make `out` the table of `size` mirrored rows, which `rows` lists from `first` on."""
    listed = rows[first:]
    for j in range(unsigned(size)):
        store(out, int(j) * len(out) + int(j) // LANES * LANES, splat(0.0))
        store(out, int(j) * len(out) + (size - 1) // LANES * LANES, splat(0.0))
        row = listed[j]
        for i in range(j, unsigned(size)):
            out[j, i] = table[row, listed[i]]
    for i in range(0, size, LANES):
        store(out, size * len(out) + i, splat(0.0))


@step
def carry(
    table: np.ndarray, rows: np.ndarray, core: int, size: int, right: np.ndarray, at: int
) -> Lanes:
    """Take right-hand sides through the core's elimination, and return the variance explained.

    That variance is yᵀy, with y = L⁻¹k₀ and the core's K = LLᵀ. `right` holds the right-hand sides
    from flat position `at` on, for the table's rows[:size]. These begin with the whole core, in
    order.
    """
    explained = splat(0.0)
    stride = len(table)
    for j in range(0, size if core else 0, 2):
        a0, a1 = _reduce_pair(table, rows[j], rows[j + 1], min(j, core), right, at, LANES, j)
        if j < core:
            a0 *= spread(table, j * stride + j)
            a1 -= a0 * spread(table, j * stride + rows[j + 1])
            explained += a0 * a0
        if j + 1 < core:
            a1 *= spread(table, (j + 1) * stride + j + 1)
            explained += a1 * a1
        store(right, at + j * LANES, a0)
        store(right, at + (j + 1) * LANES, a1)
    return explained
