"""The kernel's systems, filled from tables: for any functionals, variables and covariances.

A batch of nearby targets uses few samples in all. `FieldCovariance` gives the covariances among those, and
each target picks its own rows.
"""

from collections.abc import Iterator

import numpy as np

from xkrige.kernels.jit import frozen
from xkrige.kernels.simd import LANES
from xkrige.kernels.solve.general import Tables, solve_tables
from xkrige.kernels.solve.stabilise import Rules, Stabiliser
from xkrige.kernels.solve.system import System
from xkrige.kriging.drift import Design, Side, right_sides
from xkrige.kriging.neighbourhood import Neighbours
from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.support.supports import Supports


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
        solve_tables(rules, spec.search.min_n, tables, *room, out, flagged, found)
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
