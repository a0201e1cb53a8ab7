"""The kernel's systems, filled from tables: for any functionals, variables and covariances.

A batch of nearby targets uses few samples in all. `FieldCovariance` gives the covariances among those, and
each target picks its own rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import entry, frozen, step
from xkrige.kernels.simd import LANES
from xkrige.kernels.solve.separate import write_weights
from xkrige.kernels.solve.stabilise import REPEATED, Rules, Stabiliser, begin, flags, settle
from xkrige.kernels.solve.system import System, entry_at
from xkrige.kriging.drift import Design, Side, right_sides
from xkrige.kriging.neighbourhood import Neighbours
from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.model import status
from xkrige.support.supports import Supports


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
def _solve(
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


def _batches(lists: np.ndarray, start: int, stop: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Halve a run of targets until it uses few samples; yields the run and those samples."""
    if stop - start <= 2048:
        used = np.unique(lists[start:stop])
        if used.size <= 3 * lists.shape[1] + 96 or stop - start <= 2 * LANES:
            yield slice(start, stop), used[used >= 0] if used[-1] >= 0 else used * 0
            return
    middle = start + -(-(stop - start) // (2 * LANES)) * LANES
    yield from _batches(lists, start, middle)
    yield from _batches(lists, middle, stop)


def solve_general(
    data: Data,
    spec: KrigingSpec,
    targets: Supports,
    request: Request,
    neighbours: Neighbours,
    weights: np.ndarray | None,
) -> Solution:
    """Solve targets in Morton order for the one column of `data`; `weights` is (sides, m, n)."""
    assert spec.search is not None
    (m, n), count = neighbours.lists.shape, request.count(spec.terms)
    result, order = Solution.blank(count, 1, m), spec.field.order
    for run, used in _batches(neighbours.lists, 0, m):
        near, (lists, taper) = data.take(used), neighbours.take(run)
        design = Design.around(spec, near.supports.rows, data)
        sides = right_sides(spec, design, near.supports, targets.take(run), request)
        sides += [Side(None, sides[0].f0, 0 * sides[0].k00)] * request.lagrange
        nothing = np.zeros((len(used), len(lists)))
        tables = Tables(
            frozen(spec.covariance(near)),
            frozen(design.at(near.supports)),
            frozen(near.values[:, 0]),
            frozen(near.noise),
            frozen([nothing if side.k0 is None else side.k0 for side in sides]),
            frozen([side.f0 for side in sides]),
            frozen([side.k00 for side in sides]),
            frozen(np.where(lists < 0, -1, np.searchsorted(used, lists)), np.int32),
            frozen(np.zeros(lists.shape) if taper is None else taper),
        )
        rules = Rules(frozen(design.ranks, np.int64), order, design.filtered(order), len(sides))
        p, out = len(rules.ranks), np.zeros((4, len(sides), len(lists)))
        flagged = np.zeros(len(lists), np.uint8)
        found = np.zeros((0 if weights is None else count, len(lists), n))
        room = System.allocate(n + p + 1 + len(sides)), Stabiliser.allocate(n, p, len(sides))
        _solve(rules, spec.search.min_n, tables, *room, out, flagged, found)
        estimate, variance, lagrange, repeated = out
        if where := request.sides(spec.terms).get("coefficients"):
            open_ = (variance[where] == 0) | (repeated[where] > 0)
            estimate[where][open_] = variance[where][open_] = np.nan
            found[where][open_[: len(found[where])]] = np.nan
        counts = (lists >= 0).sum(axis=1)
        parts = estimate[:count, None], np.maximum(variance[:count, None], 0), flagged[None]
        result.put(run, Solution(*parts, counts, lagrange[-1:]))
        if weights is not None:
            weights[:, run] = found
    return result
