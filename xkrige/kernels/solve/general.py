"""Kriging systems filled from tables of covariances, whatever their supports and model."""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import entry, step
from xkrige.kernels.simd import LANES
from xkrige.kernels.solve.separate import write_weights
from xkrige.kernels.solve.stabilise import REPEATED, Rules, Stabiliser, begin, solve_group
from xkrige.kernels.solve.system import System, entry_at
from xkrige.model import status


class Tables(NamedTuple):
    """One batch: u samples, m targets, p drift terms."""

    covariances: np.ndarray  #: (u, u)
    terms: np.ndarray  #: (p, u)
    values: np.ndarray  #: (u,)
    noise: np.ndarray  #: (u,)
    k0: np.ndarray  #: (right-hand sides, u, m)
    f0: np.ndarray  #: (right-hand sides, p, m)
    k00: np.ndarray  #: (right-hand sides, m)
    lists: np.ndarray  #: (m, n): each target's neighbours among the u samples, padded with -1
    taper: np.ndarray  #: (m, n): a further noise variance for each of them


@step
def _fill(tables: Tables, first: int, n: int, matrix: np.ndarray, work: Stabiliser) -> None:
    """Copy K, F, z, noise, k₀, f₀ and k₀₀ of the targets from `first` on, one to a lane.

    The last target fills any spare lanes, and a target's first neighbour pads a short list.
    """
    lists = tables.lists
    rhs_count = len(tables.k00)
    p = len(tables.terms)
    z = n + p
    rows = n + rhs_count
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
            for s in range(rhs_count):
                matrix[entry_at(z + 1 + s, i) + lane] = tables.k0[s, a, target]
            matrix[entry_at(z, i) + lane] = tables.values[a]
            work.noise[i * LANES + lane] = tables.noise[a] + tables.taper[target, i]
        for s in range(rhs_count):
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
    """Solve every target of a batch, each with its own neighbours.

    out[:, rhs, target] gets the estimate, the variance, μ·f₀, and whether a drift term repeats the
    others. `flagged` gets the status, and `weights` the weights if it has room for any.
    """
    matrix = system.matrix
    p = len(rules.ranks)
    m = len(tables.lists)
    for first in range(0, m, LANES):
        n = begin(tables.lists, first, min_n, system, work)
        group = range(first, min(first + LANES, m))
        inputs = (tables, first, n, matrix, work)
        solve_group(_fill, inputs, rules, n, system, work, group, flagged)
        for lane, target in enumerate(group):
            if flagged[target] == status.TOO_FEW_NEIGHBORS:
                continue
            for s in range(rules.sides):
                row = n + p + 1 + s
                out[0, s, target] = matrix[entry_at(row, n + p) + lane]
                out[1, s, target] = -matrix[entry_at(row, row) + lane]
                out[2, s, target] = matrix[entry_at(row, n + p + 1) + lane]
                out[3, s, target] = (work.masks[REPEATED] >> lane) & 1
        if n:
            write_weights(matrix, n, p, first, weights)
