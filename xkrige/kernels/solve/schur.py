"""Eliminating the rows that many targets share, from one symmetric table.

A table holds table[j, i] for i ≥ j, in rows whose length is a multiple of `LANES`. Its first rows
are the core. Eliminating them leaves their Cholesky factor in their place, with the reciprocals of
the pivots' roots on the diagonal, and the Schur complement in the later rows.

Whole blocks of lanes are worked on. Those left of the diagonal or past the last column may hold
anything, and no result depends on them.
"""

from typing import TypeAlias

import numpy as np

from xkrige.kernels.jit import inline, step, unsigned
from xkrige.kernels.simd import LANES, Lanes, buffer, load, splat, spread, store

_Pair: TypeAlias = tuple[Lanes, Lanes]


def allocate_table(rows: int) -> np.ndarray:
    """Return room for a table of up to `rows` rows.

    Rows are eliminated in pairs, so there is one to spare for an odd count.
    """
    stride = (rows + 1) // LANES * LANES + LANES
    return buffer(stride * stride // LANES).reshape(stride, stride)


@inline
def _block_of(column: int) -> int:
    """Return the first column of the block of lanes that holds a column."""
    return column & -LANES


@inline
def _less_row(sums: _Pair, table: np.ndarray, k: int, columns: tuple[int, int], y: Lanes) -> _Pair:
    """Return each of two sums less table[k, its column] y."""
    upper = sums[0] - spread(table, k * table.shape[1] + columns[0]) * y
    lower = sums[1] - spread(table, k * table.shape[1] + columns[1]) * y
    return upper, lower


@inline
def reduce_pair(
    sums: _Pair,
    table: np.ndarray,
    columns: tuple[int, int],
    depth: int,
    y: np.ndarray,
    at: int,
    stride: int,
) -> _Pair:
    """Return each of two sums less Σ table[k, its column] y[k], over k < depth.

    Row k of `y` is the lanes at flat position at + k stride. A third sum would overflow AVX2's
    registers. A turn of the loop takes two rows, as its own counting would else slow it.
    """
    for k in range(0, depth - 1, 2):
        sums = _less_row(sums, table, k, columns, load(y, at + k * stride))
        sums = _less_row(sums, table, k + 1, columns, load(y, at + (k + 1) * stride))
    if depth & 1:
        sums = _less_row(sums, table, depth - 1, columns, load(y, at + (depth - 1) * stride))
    return sums


@inline
def load_pair(lanes: np.ndarray, at: int, stride: int) -> _Pair:
    return load(lanes, at), load(lanes, at + stride)


@inline
def store_pair(lanes: np.ndarray, at: int, stride: int, pair: _Pair) -> None:
    store(lanes, at, pair[0])
    store(lanes, at + stride, pair[1])


@inline
def _divide_pair(table: np.ndarray, j: int, core: int, size: int, floor: float) -> bool:
    """Divide the reduced rows j and j + 1 by their pivots' roots, where they are in the core.

    Returns False if a pivot is not above `floor`.
    """
    stride = len(table)
    upper, lower = unsigned(j), unsigned(j + 1)
    is_whole = j + 1 < core
    # No root waits for a division, as it would in 1 / √x, and no pivot waits for a root.
    first, cross = table[upper, upper], table[upper, lower]
    second = table[lower, lower] - cross * cross * (1 / first) if is_whole else 1.0
    if not (first > floor and (second > floor or not is_whole)):
        return False
    r0, r1 = np.sqrt(first) * (1 / first), np.sqrt(second) * (1 / second)
    for at in range(j * stride + _block_of(j), j * stride + size, LANES):
        y = load(table, at) * r0
        rest = load(table, at + stride) - y * (cross * r0)
        store_pair(table, at, stride, (y, rest * r1))
    table[upper, upper] = r0
    if is_whole:
        table[lower, lower] = r1
    return True


@step
def eliminate(table: np.ndarray, core: int, size: int, floor: float) -> bool:
    """Factorise the core by Cholesky, two rows at a time, and reduce the later rows.

    Returns False if a pivot is not above `floor`.
    """
    stride = len(table)
    for j in range(0, size if core else 0, 2):
        for block in range(_block_of(j), size if j else 0, LANES):
            at = j * stride + block
            sums = load_pair(table, at, stride)
            sums = reduce_pair(sums, table, (j, j + 1), min(j, core), table, block, stride)
            store_pair(table, at, stride, sums)
        if j < core and not _divide_pair(table, j, core, size, floor):
            return False
    return True


@inline
def mirror(table: np.ndarray, first: int, size: int) -> None:
    """Fill in the other triangle of the rows first..size."""
    for j in range(unsigned(first), unsigned(size)):
        for i in range(unsigned(first), j):
            table[j, i] = table[i, j]


@inline
def extract(table: np.ndarray, rows: np.ndarray, first: int, size: int, out: np.ndarray) -> None:
    """Make `out` the table of `size` mirrored rows, which `rows` lists from `first` on.

    Three rows are copied at a time. Past the last row, that one is copied again.
    """
    # Old entries past the last column would shrink to denormal numbers, which can be very slow.
    for row in range(size):
        store(out, row * len(out) + _block_of(size - 1), splat(0.0))
    listed = rows[first:]
    last = unsigned(size - 1)
    for top in range(0, size, 3):
        i = unsigned(top)
        j, k = min(unsigned(top + 1), last), min(unsigned(top + 2), last)
        a, b, c = listed[i], listed[j], listed[k]
        for column in range(i, unsigned(size)):
            source = listed[column]
            out[i, column] = table[a, source]
            out[j, column] = table[b, source]
            out[k, column] = table[c, source]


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
        columns = rows[unsigned(j)], rows[unsigned(j + 1)]
        sums = load_pair(right, at + j * LANES, LANES)
        a0, a1 = reduce_pair(sums, table, columns, min(j, core), right, at, LANES)
        if j < core:
            a0 *= spread(table, j * stride + j)
            a1 -= a0 * spread(table, j * stride + columns[1])
            explained += a0 * a0
        if j + 1 < core:
            a1 *= spread(table, (j + 1) * stride + j + 1)
            explained += a1 * a1
        store_pair(right, at + j * LANES, LANES, (a0, a1))
    return explained
