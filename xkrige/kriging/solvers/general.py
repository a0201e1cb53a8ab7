"""The kernel's systems, filled from tables: for any functionals, variables and covariances.

A batch of nearby targets uses few samples in all. `FieldCovariance` gives the covariances among
those, and each target picks its own rows.
"""

import math
from collections.abc import Iterator

import numpy as np

from xkrige.kernels.jit import frozen
from xkrige.kernels.simd import LANES
from xkrige.kernels.solve.general import Tables, solve_tables
from xkrige.kernels.solve.stabilise import Rules, Stabiliser
from xkrige.kernels.solve.system import System
from xkrige.kriging.drift import Design, RightHandSide, right_hand_sides
from xkrige.kriging.neighbourhood import Neighbours
from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.support.supports import Supports


def _batches(lists: np.ndarray, start: int, stop: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Halve a run of targets until each part uses few samples. Yield each part and its samples."""
    count = stop - start
    if count <= 2048:
        used = np.unique(lists[start:stop])
        if used.size <= 3 * lists.shape[1] + 96 or count <= 2 * LANES:
            # If no target has a neighbour, the first sample stands in, so that no table is empty.
            samples = used[used >= 0] if used[-1] >= 0 else np.zeros_like(used)
            yield slice(start, stop), samples
            return
    # The first half is rounded up to fill whole groups of lanes.
    middle = start + math.ceil(count / (2 * LANES)) * LANES
    yield from _batches(lists, start, middle)
    yield from _batches(lists, middle, stop)


def _tabulate(
    spec: KrigingSpec,
    design: Design,
    near: Data,
    used: np.ndarray,
    rhs: list[RightHandSide],
    neighbours: Neighbours,
) -> Tables:
    """Return the tables of one batch. `near` holds the samples whose numbers are `used`."""
    lists, taper = neighbours
    zeros = np.zeros((len(used), len(lists)))
    return Tables(
        frozen(spec.covariance(near)),
        frozen(design.at(near.supports)),
        frozen(near.values[:, 0]),
        frozen(near.noise),
        frozen([zeros if side.k0 is None else side.k0 for side in rhs]),
        frozen([side.f0 for side in rhs]),
        frozen([side.k00 for side in rhs]),
        frozen(np.where(lists < 0, -1, np.searchsorted(used, lists)), np.int32),
        frozen(np.zeros(lists.shape) if taper is None else taper),
    )


def solve_general(
    data: Data,
    spec: KrigingSpec,
    targets: Supports,
    request: Request,
    neighbours: Neighbours,
    weights: np.ndarray | None,
) -> Solution:
    """Solve targets in Morton order for the one column of `data`.

    `weights`, if given, is filled as (right-hand sides, targets, neighbours).
    """
    assert spec.search is not None
    m, n = neighbours.lists.shape
    wanted = request.count(spec.terms)
    coefficients = request.rhs_slices(spec.terms).get("coefficients")
    order = spec.field.order
    result = Solution.blank(wanted, 1, m)
    for run, used in _batches(neighbours.lists, 0, m):
        near = data.take(used)
        batch = neighbours.take(run)
        design = Design.around(spec, near.supports.rows, data)
        rhs = right_hand_sides(spec, design, near.supports, targets.take(run), request)
        if request.lagrange:
            # μ·f₀ comes from a last right-hand side, which holds the drift alone.
            rhs.append(RightHandSide(None, rhs[0].f0, 0 * rhs[0].k00))
        tables = _tabulate(spec, design, near, used, rhs, batch)

        rules = Rules(frozen(design.ranks, np.int64), order, design.filtered(order), len(rhs))
        p = len(rules.ranks)
        system = System.allocate(n + p + 1 + len(rhs))
        stabiliser = Stabiliser.allocate(n, p, len(rhs))
        size = len(batch.lists)
        out = np.zeros((4, len(rhs), size))
        flagged = np.zeros(size, np.uint8)
        batch_weights = np.zeros((0 if weights is None else wanted, size, n))
        solve_tables(
            rules, spec.search.min_n, tables, system, stabiliser, out, flagged, batch_weights
        )

        estimate, variance, lagrange, repeated = out
        if coefficients is not None:
            # A coefficient is undetermined if its term was dropped, or if any term repeats others.
            undetermined = (variance[coefficients] == 0) | (repeated[coefficients] > 0)
            estimate[coefficients][undetermined] = np.nan
            variance[coefficients][undetermined] = np.nan
            if weights is not None:
                batch_weights[coefficients][undetermined] = np.nan
        solution = Solution(
            estimate[:wanted, None],
            np.maximum(variance[:wanted, None], 0),
            flagged[None],
            (batch.lists >= 0).sum(axis=1),
            lagrange[-1:],
        )
        result.put(run, solution)
        if weights is not None:
            weights[:, run] = batch_weights
    return result
