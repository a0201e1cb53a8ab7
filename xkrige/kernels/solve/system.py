"""Sixteen kriging systems rhs by rhs, each lane a target.

A system is one symmetric matrix, stored by rows as a packed lower triangle. Its rows are the n
neighbours, the p drift terms, the data z, and one row for each right-hand side::

    [ K              ]
    [ Fᵀ   0         ]
    [ zᵀ   0    0    ]
    [ k₀ᵀ  f₀ᵀ  0  k₀₀ ]

Eliminating the neighbours and then the drift leaves the estimate beside z, and minus the variance
on the diagonal.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import inline, step
from xkrige.kernels.simd import (
    HALF,
    LANES,
    Lanes,
    buffer,
    less,
    load,
    load_halves,
    maximum,
    store,
    store_halves,
    where,
)

#: Rows of the kernels' output. `LAGRANGE` is μ·f₀.
ESTIMATE, VARIANCE, COUNT, DRIFT, DRIFT_VARIANCE, LAGRANGE = range(6)
OUTPUTS = 6

#: A matrix of more rows overflows the fastest cache, so it is factorised a band of rows at a time.
_CACHED_SIZE, _BAND = 20, 4


class System(NamedTuple):
    """The matrix, and what is known about each of its rows."""

    matrix: np.ndarray
    active: np.ndarray  #: the mask of the lanes in which the row takes part
    floor: np.ndarray  #: the smallest pivot that can be trusted

    @classmethod
    def allocate(cls, size: int) -> "System":
        return cls(buffer(size * (size + 1) // 2), np.zeros(size, np.int64), buffer(size))


@inline
def entry_at(row: int, column: int) -> int:
    """Return the flat position of an entry, for column ≤ row."""
    return (((row * (row + 1)) >> 1) + column) * LANES


@inline
def _finish_column(
    matrix: np.ndarray, j: int, first: int, depth: int, size: int, factor: float
) -> None:
    """Write column j from below the diagonal to row `size`, two rows at a time.

    A[i, j] = factor (A[i, j] - Σ (LD)[i, k] L[j, k]), summed over first ≤ k < depth.
    """
    row = entry_at(j, 0)
    column = j * LANES
    i = j + 1
    while i + 2 <= size:
        r0 = entry_at(i, 0)
        r1 = r0 + (i + 1) * LANES
        a0, a1 = load(matrix, r0 + column), load(matrix, r1 + column)
        for k in range(first * LANES, depth * LANES, LANES):
            shared = load(matrix, row + k)
            a0 -= load(matrix, r0 + k) * shared
            a1 -= load(matrix, r1 + k) * shared
        store(matrix, r0 + column, a0 * factor)
        store(matrix, r1 + column, a1 * factor)
        i += 2
    if i < size:
        r0 = entry_at(i, 0)
        a0 = load(matrix, r0 + column)
        for k in range(first * LANES, depth * LANES, LANES):
            a0 -= load(matrix, r0 + k) * load(matrix, row + k)
        store(matrix, r0 + column, a0 * factor)


@inline
def _finish_square(
    matrix: np.ndarray, i: int, below: int, j: int, first: int, last: int, sign: float
) -> None:
    """Do `_finish_column` for the rows i and `below` of the columns j and j + 1.

    Each value that is loaded then serves two sums. Four sums would overflow AVX2's registers, so
    half of the lanes are done at a time, with a row in each half of a vector.
    """
    for half in range(0, LANES, HALF):
        r0, r1 = entry_at(i, 0) + half, entry_at(below, 0) + half
        c0, c1 = entry_at(j, 0) + half, entry_at(j + 1, 0) + half
        left, right = j * LANES, (j + 1) * LANES
        a0 = load_halves(matrix, r0 + left, r1 + left)
        a1 = load_halves(matrix, r0 + right, r1 + right)
        for k in range(first * LANES, min(j, last) * LANES, LANES):
            rows = load_halves(matrix, r0 + k, r1 + k)
            a0 -= rows * load_halves(matrix, c0 + k, c0 + k)
            a1 -= rows * load_halves(matrix, c1 + k, c1 + k)
        if j < last:
            a1 -= a0 * load_halves(matrix, c1 + left, c1 + left)
        store_halves(matrix, r0 + left, r1 + left, a0 if j < last else a0 * sign)
        store_halves(matrix, r0 + right, r1 + right, a1 if j + 1 < last else a1 * sign)


@inline
def _finish_row(system: System, j: int, first: int, last: int, sign: float) -> int:
    """Turn row j from LD into L, and write its diagonal. Returns the lanes whose pivot fails."""
    matrix = system.matrix
    row = entry_at(j, 0)
    pivot = load(matrix, row + j * LANES)
    for k in range(first, min(j, last)):
        x = load(matrix, row + k * LANES)
        multiplier = x * load(matrix, entry_at(k, k))
        store(matrix, row + k * LANES, multiplier)
        pivot -= x * multiplier
    if j >= last:
        store(matrix, row + j * LANES, pivot * sign)
        return 0
    sound = less(load(system.floor, j * LANES), pivot)
    store(matrix, row + j * LANES, where(system.active[j] & sound, 1.0 / pivot, 0.0))
    return system.active[j] & ~sound


@inline
def _finish_band(system: System, top: int, bottom: int, first: int, last: int, sign: float) -> int:
    """Finish the rows top..bottom, whose columns before `top` are done."""
    failed = 0
    for j in range(top, bottom):
        failed |= _finish_row(system, j, first, last, sign)
        _finish_column(system.matrix, j, first, min(j, last), bottom, 1.0 if j < last else sign)
    return failed


@step
def _eliminate_in_bands(system: System, first: int, last: int, size: int, sign: float) -> int:
    failed = 0
    for top in range(first, size, _BAND):
        bottom = min(top + _BAND, size)
        for j in range(first, top, 2):
            for i in range(top, bottom, 2):
                _finish_square(system.matrix, i, min(i + 1, size - 1), j, first, last, sign)
        failed |= _finish_band(system, top, bottom, first, last, sign)
    return failed


@inline
def _eliminate(system: System, first: int, last: int, size: int, sign: float) -> int:
    """Factorise rows first..last, leaving `sign` times the Schur complement in the later rows.

    The factorisation is LDLᵀ, which needs no roots. A row holds LD until its turn, and L after it.
    The diagonal keeps the reciprocal of each pivot, and 0 where a row takes no part, which removes
    it from that lane. Returns the lanes with a pivot under its floor.
    """
    if size > _CACHED_SIZE:
        return _eliminate_in_bands(system, first, last, size, sign)
    return _finish_band(system, first, size, first, last, sign)


@inline
def solve(system: System, n: int, p: int, size: int, tolerance: float) -> int:
    """Eliminate n neighbours and p drift terms. Returns the lanes that cannot be trusted.

    The first step leaves -FᵀK⁻¹F in the drift's block, so its sign is turned for the second.
    """
    failed = _eliminate(system, 0, n, size, -1.0)
    if not p:
        return failed
    for t in range(n, n + p):
        store(system.floor, t * LANES, load(system.matrix, entry_at(t, t)) * tolerance)
    return failed | _eliminate(system, n, n + p, size, 1.0)


@inline
def estimate(matrix: np.ndarray, z: int, rhs: int) -> Lanes:
    """Return λ·z of a right-hand side, after `solve`; `z` is the data's row."""
    return load(matrix, entry_at(z + 1 + rhs, z))


@inline
def covariance(matrix: np.ndarray, z: int, rhs: int, other: int) -> Lanes:
    """Return k₀₀ - λ·k₀ - μ·f₀ between two right-hand sides, for other ≤ rhs."""
    return 0.0 - load(matrix, entry_at(z + 1 + rhs, z + 1 + other))


@inline
def write_results(matrix: np.ndarray, z: int, sides: int, out: np.ndarray, at: int) -> Lanes:
    """Write the results to `out` from column `at` on, and return the variance before clipping."""
    variance = covariance(matrix, z, 0, 0)
    stride = out.shape[1]
    store(out, ESTIMATE * stride + at, estimate(matrix, z, 0))
    store(out, VARIANCE * stride + at, maximum(variance, 0.0))
    if sides == 2:
        store(out, DRIFT * stride + at, estimate(matrix, z, 1))
        store(out, DRIFT_VARIANCE * stride + at, covariance(matrix, z, 1, 1))
        store(out, LAGRANGE * stride + at, 0.0 - covariance(matrix, z, 1, 0))
    return variance


@step
def substitute_back(matrix: np.ndarray, n: int, p: int, rhs: int) -> int:
    """Turn a right-hand side's row into its weights λ, and return the row's flat position.

    With K = LDLᵀ and FᵀK⁻¹F = MEMᵀ, the row holds y = D⁻¹L⁻¹k₀ and w = E⁻¹M⁻¹(FᵀK⁻¹k₀ - f₀).
    Then μ = M⁻ᵀw and λ = L⁻ᵀ(y - D⁻¹L⁻¹Fμ).
    """
    row = entry_at(n + p + 1 + rhs, 0)
    for j in range(n + p - 1, -1, -1):
        factors = entry_at(j, 0)
        x = load(matrix, row + j * LANES)
        for k in range(0, j * LANES, LANES):
            rest = load(matrix, row + k) - x * load(matrix, factors + k)
            store(matrix, row + k, rest)
    return row
