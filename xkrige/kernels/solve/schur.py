"""Eliminating the rows that many targets share, from one symmetric table.

A table holds table[j, i] for i ≥ j, in rows whose length is a multiple of `LANES`. Its first rows
are the core. Eliminating them leaves their Cholesky factor in their place, with the reciprocals of
the pivots' roots on the diagonal, and the Schur complement in the later rows.

Rows are eliminated three at a time. Where the core runs out, its last row stands in for those that
are missing. Their multiples are then read from the table's very last row, which stays zero.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from xkrige.kernels.jit import inline, step, unsigned
from xkrige.kernels.simd import LANES, Lanes, buffer, load, splat, spread, store

_Rows: TypeAlias = tuple[int, int, int]


class _Corner(NamedTuple):
    """The block of the Cholesky factor where three rows meet their own columns."""

    roots: tuple[float, float, float]  #: the reciprocals of its diagonal
    factors: tuple[float, float, float]  #: the entries (0, 1), (0, 2) and (1, 2)


def allocate_table(rows: int) -> np.ndarray:
    """Return room for a table of up to `rows` rows, and the row of zeros."""
    stride = rows // LANES * LANES + LANES
    return buffer(stride * stride // LANES).reshape(stride, stride)


@inline
def three_rows(first: int, stop: int) -> _Rows:
    """Return three rows from `first` on. The last before `stop` stands in for any past it."""
    return first, min(first + 1, stop - 1), min(first + 2, stop - 1)


@inline
def _factorise_corner(table: np.ndarray, pivots: _Rows, floor: float) -> tuple[_Corner, bool]:
    """Return the corner of the next three rows, and whether their pivots are above `floor`.

    Each pivot waits for a division by the one before, but not for its root.
    """
    i, j, k = unsigned(pivots[0]), unsigned(pivots[1]), unsigned(pivots[2])
    d0 = table[i, i]
    d1 = table[j, j] - table[i, j] * table[i, j] * (1 / d0) if j > i else d0
    cross = table[j, k] - table[i, j] * table[i, k] * (1 / d0)
    d2 = table[k, k] - table[i, k] * table[i, k] * (1 / d0) - cross * cross * (1 / d1)
    d2 = d2 if k > j else d0
    r0, r1, r2 = np.sqrt(d0) * (1 / d0), np.sqrt(d1) * (1 / d1), np.sqrt(d2) * (1 / d2)
    corner = _Corner((r0, r1, r2), (table[i, j] * r0, table[i, k] * r0, cross * r1))
    return corner, d0 > floor and d1 > floor and d2 > floor


@inline
def _read_corner(table: np.ndarray, pivots: _Rows) -> _Corner:
    """Return the corner of three rows that have been eliminated."""
    i, j, k = unsigned(pivots[0]), unsigned(pivots[1]), unsigned(pivots[2])
    roots = table[i, i], table[j, j] if j > i else 0.0, table[k, k] if k > j else 0.0
    return _Corner(roots, (table[i, j], table[i, k], table[j, k]))


@inline
def _substitute(corner: _Corner, pivots: _Rows, lanes: np.ndarray, at: int, stride: int) -> Lanes:
    """Divide three rows by their corner, and return the sum of their squares.

    Row j is the `lanes` at flat position at + j stride.
    """
    i, j, k = pivots
    (r0, r1, r2), (l01, l02, l12) = corner
    y0 = load(lanes, at + i * stride) * r0
    y1 = (load(lanes, at + j * stride) - y0 * l01) * r1
    y2 = (load(lanes, at + k * stride) - y0 * l02 - y1 * l12) * r2
    # In this order, a row that stands in for another is left with its own value.
    store(lanes, at + k * stride, y2)
    store(lanes, at + j * stride, y1)
    store(lanes, at + i * stride, y0)
    return y0 * y0 + y1 * y1 + y2 * y2


@inline
def subtract_multiples(
    table: np.ndarray,
    pivots: _Rows,
    columns: np.ndarray,
    rows: tuple[int, int],
    lanes: np.ndarray,
    pivots_at: int,
    at: int,
    stride: int,
) -> None:
    """From each row j in range(*rows), take Σ table[pivot, columns[j]] × the pivot's own row.

    Row j is the `lanes` at flat position at + j stride; the pivots' are counted from `pivots_at`.
    """
    i, j, k = pivots
    zeros = len(table) - 1
    first = i * table.shape[1]
    second = (j if j > i else zeros) * table.shape[1]
    third = (k if k > j else zeros) * table.shape[1]
    # A third row would not fit in AVX2's registers, so it is loaded for each use.
    y0, y1 = load(lanes, pivots_at + i * stride), load(lanes, pivots_at + j * stride)
    for row in range(rows[0], rows[1]):
        column = columns[np.uint64(row)]
        rest = load(lanes, at + row * stride) - spread(table, first + column) * y0
        rest -= spread(table, second + column) * y1
        rest -= spread(table, third + column) * load(lanes, pivots_at + k * stride)
        store(lanes, at + row * stride, rest)


@step
def eliminate(table: np.ndarray, order: np.ndarray, core: int, size: int, floor: float) -> bool:
    """Factorise the core by Cholesky, and reduce the later rows. `order` holds 0, 1, 2, ...

    Returns False if a pivot is not above `floor`.
    """
    stride = len(table)
    for first in range(0, core, 3):
        pivots = three_rows(first, core)
        corner, is_sound = _factorise_corner(table, pivots, floor)
        if not is_sound:
            return False
        for block in range(first & -LANES, size, LANES):
            _substitute(corner, pivots, table, block, stride)
            later = pivots[2] + 1, min(block + LANES, size)
            subtract_multiples(table, pivots, order, later, table, block, block, stride)
        table[unsigned(pivots[2]), unsigned(pivots[2])] = corner.roots[2]
        table[unsigned(pivots[1]), unsigned(pivots[1])] = corner.roots[1]
        table[unsigned(pivots[0]), unsigned(pivots[0])] = corner.roots[0]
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
    for top in range(0, size, 3):
        three = three_rows(top, size)
        i, j, k = unsigned(three[0]), unsigned(three[1]), unsigned(three[2])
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
    for first in range(0, core, 3):
        pivots = three_rows(first, core)
        explained += _substitute(_read_corner(table, pivots), pivots, right, at, LANES)
        subtract_multiples(table, pivots, rows, (pivots[2] + 1, size), right, at, at, LANES)
    return explained
