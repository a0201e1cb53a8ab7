"""Kriging systems filled from tables of covariances, whatever their supports and model."""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import entry, step
from xkrige.kernels.simd import LANES
from xkrige.kernels.solve.separate import write_weights
from xkrige.kernels.solve.stabilise import REPEATED, Rules, Stabiliser, begin, flags, settle
from xkrige.kernels.solve.system import System, entry_at
from xkrige.model import status


class Tables(NamedTuple):
    """One batch: u samples, m targets, p drift terms."""

    covariances: np.ndarray  #: (u, u)
    terms: np.ndarray  #: (p, u)
    values: np.ndarray
    noise: np.ndarray
    k0: np.ndarray  #: (sides, u, m)
    f0: np.ndarray  #: (sides, p, m)
    k00: np.ndarray  #: (sides, m)
    lists: np.ndarray
    taper: np.ndarray


@step
def _fill(tables: Tables, first: int, n: int, matrix: np.ndarray, work: Stabiliser) -> None:
    lists, sides, p = tables.lists, len(tables.k00), len(tables.terms)
    z, rows = n + p, n + sides
    for lane in range(LANES):
        target = min(first + lane, len(lists) - 1)
        padding = max(lists[target, 0], 0)
        for i in range(n):
            a = lists[target, i] if lists[target, i] >= 0 else padding
            row = entry_at(i, 0) + lane
            for j in range(i + 1):
                b = lists[target, j] if lists[target, j] >= 0 else padding
                matrix[row + j * LANES] = tables.covariances[a, b]
            for t in range(p):
                work.basis[(t * rows + i) * LANES + lane] = tables.terms[t, a]
            for s in range(sides):
                matrix[entry_at(z + 1 + s, i) + lane] = tables.k0[s, a, target]
            matrix[entry_at(z, i) + lane] = tables.values[a]
            work.noise[i * LANES + lane] = tables.noise[a] + tables.taper[target, i]
        for s in range(sides):
            for t in range(p):
                work.basis[(t * rows + n + s) * LANES + lane] = tables.f0[s, t, target]
            for other in range(s):
                matrix[entry_at(z + 1 + s, z + 1 + other) + lane] = 0.0
            matrix[entry_at(z + 1 + s, z + 1 + s) + lane] = tables.k00[s, target]


@entry
def solve_tables(
    rules: Rules,
    min_n: int,
    tables: Tables,
    system: System,
    work: Stabiliser,
    out: np.ndarray,
    flagged: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Fill out[:, side, target]: the estimate, the variance, μ·f₀, and whether a term repeats."""
    matrix, p, m = system.matrix, len(rules.ranks), len(tables.lists)
    for first in range(0, m, LANES):
        n = begin(tables.lists, first, min_n, system, work)
        settled = n == 0
        while not settled:
            _fill(tables, first, n, matrix, work)
            settled = settle(rules, n, system, work)
        for lane in range(min(LANES, m - first)):
            target = first + lane
            flagged[target] = flags(system, work, lane)
            if flagged[target] == status.TOO_FEW_NEIGHBORS:
                continue
            for s in range(rules.sides):
                row = n + p + 1 + s
                out[0, s, target] = matrix[entry_at(row, n + p) + lane]
                out[1, s, target] = -matrix[entry_at(row, row) + lane]
                out[2, s, target] = matrix[entry_at(row, n + p + 1) + lane]
                out[3, s, target] = work.masks[REPEATED] >> lane & 1
        if n:
            write_weights(matrix, n, p, first, weights)
