"""Kriging a group of sixteen targets from their patch's table.

The group takes the rows of the patch's fringe that it uses, and eliminates those that all its
targets use. Each target then gathers its own few rows from the rest, and finishes a small system.

Only well-conditioned systems with a well-determined drift are finished here. The rest are left to
`separate`, whose decisions do not depend on how the targets were grouped.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.covariance.huddled import covary_huddled
from xkrige.kernels.jit import inline, unsigned
from xkrige.kernels.simd import (
    ALL,
    LANES,
    Lanes,
    at_most,
    gather,
    gather_pair,
    greatest,
    less,
    load,
    load_some,
    splat,
    spread,
    store,
    where,
)
from xkrige.kernels.solve import system as lane_system
from xkrige.kernels.solve.absorb import carry_drift
from xkrige.kernels.solve.leverage import SOUND, determined, factor_gram
from xkrige.kernels.solve.patch import Patch, Shape
from xkrige.kernels.solve.rhs import Problem, RightHandSides, fill_rhs, point_terms
from xkrige.kernels.solve.schur import carry, eliminate, extract
from xkrige.kernels.solve.system import (
    COUNT,
    System,
    entry_at,
)

#: Up to this many rows in a group's fringe, masking them costs less than gathering each target's.
SPREAD_ROWS = 7
#: Each lane's own number.
_LANE = np.arange(float(LANES))


class Rows(NamedTuple):
    """Where each kind of a group's rows ends in `Patch.picked`."""

    outer: int  #: the patch's core
    core: int  #: the group's own core
    used: int  #: the group's fringe, or 0 if the group cannot share
    size: int  #: the drift terms and the data


#: A group that cannot share its work.
NO_ROWS = Rows(0, 0, 0, 0)


@inline
def _pick(p: int, members: np.ndarray, shape: Shape, patch: Patch) -> Rows:
    """List in `patch.picked` the rows of a group, whose `members` are a mask for each candidate.

    Absorbed drift terms follow the data, as they drop out before it does. Others precede it.
    """
    picked = patch.picked
    core, fringe = shape.core, 0
    for j in range(unsigned(shape.core), unsigned(shape.used)):
        users = patch.users[j] = members[patch.chosen[j]]
        picked[unsigned(core)] = patch.fringe[unsigned(fringe)] = j
        core += users == ALL
        fringe += 0 < users < ALL
    for j in range(unsigned(fringe)):
        picked[unsigned(core) + j] = patch.fringe[j]
    used = core + fringe
    picked[unsigned(used)] = picked[unsigned(used + p)] = shape.used + p
    for t in range(p):
        picked[unsigned(used + shape.is_absorbed + t)] = shape.used + t
    return Rows(shape.core, core, used, used + p + 1)


@inline
def _inner_size(rows: Rows, shape: Shape) -> int:
    """Return how many rows are left of a group's, after all that the patch has eliminated."""
    return (rows.used + 1 if shape.is_absorbed else rows.size) - rows.outer


@inline
def prepare_group(problem: Problem, members: np.ndarray, shape: Shape, patch: Patch) -> Rows:
    """Take a group's rows from the patch's table, and eliminate those that all its targets use."""
    rows = _pick(len(problem.ranks), members, shape, patch)
    size = _inner_size(rows, shape)
    extract(patch.table, patch.picked, rows.outer, size, patch.inner)
    floor = SOUND * (problem.model.sill + shape.shift)
    return rows if eliminate(patch.inner, rows.core - rows.outer, size, floor) else NO_ROWS


@inline
def _fill_right(
    problem: Problem, rows: Rows, shape: Shape, patch: Patch, rhs: RightHandSides
) -> Lanes:
    """Write k₀ of a group's rows to `patch.right` and f₀ to `rhs.terms`, and return k₀₀."""
    model = problem.model
    if len(problem.series):
        inputs = problem.series, problem.nugget, patch.samples, patch.picked[: rows.used]
        if covary_huddled(model, *inputs, rhs.target, patch.right):
            return point_terms(problem, shape.shift, rhs)
    width = problem.variables + 2
    for j in range(rows.outer, rows.used):  # the patch's core is in place
        at = patch.picked[unsigned(j)] * width
        for a in range(model.dimensions):
            store(rhs.points, (j * width + a) * LANES, spread(patch.samples.rows, at + a))
    return fill_rhs(problem, rows.used, shape.shift, rhs, patch.right, 0)


@inline
def _carry_outer(rows: Rows, shape: Shape, f0: np.ndarray, patch: Patch) -> Lanes:
    """Complete the right-hand sides, and take them through all that the patch has eliminated.

    Returns the variance that this explains.
    """
    right = patch.right
    p = rows.size - rows.used - 1
    for row in (rows.used, rows.used + p, rows.size):  # the data's two places, and an odd pair's
        store(right, row * LANES, splat(0.0))
    for t in range(p):
        store(right, (rows.used + shape.is_absorbed + t) * LANES, load(f0, t * LANES))
    explained = carry(patch.table, patch.picked, rows.outer, rows.size, right, 0)
    if shape.is_absorbed:
        explained -= carry_drift(patch.loadings, patch.picked, rows.outer, rows.used, right)
    return explained


@inline
def _spread_fringe(p: int, rows: Rows, patch: Patch, system: System) -> int:
    """Give every target the group's whole fringe, with the rows that it does not use masked.

    Returns the number of rows.
    """
    n = rows.used - rows.core
    first = rows.core - rows.outer
    for b in range(n):
        system.active[b] = patch.users[patch.picked[rows.core + b]]
        row = (first + b) * len(patch.inner) + first
        for a in range(b, n + p + 1):
            store(system.matrix, entry_at(a, b), spread(patch.inner, row + a))
        store(system.matrix, entry_at(n + p + 1, b), load(patch.right, (rows.core + b) * LANES))
    return n


@inline
def _own_rows(rows: Rows, patch: Patch, system: System) -> int:
    """List each target's fringe in `patch.own`, and return the longest list's length."""
    own = patch.own
    lengths = splat(0.0)
    for j in range(rows.core, rows.used):
        lengths += where(patch.users[patch.picked[unsigned(j)]], 1.0, 0.0)
    longest = int(greatest(lengths))
    for slot in range(longest):
        store(own, slot * LANES, splat(rows.used - 1 - rows.outer))
        system.active[unsigned(slot)] = less(slot, lengths)
    for j in range(rows.used - 1, rows.core - 1, -1):
        users = patch.users[patch.picked[unsigned(j)]]
        row = splat(j - rows.outer)
        for at in range(0, min(longest, rows.used - j) * LANES, LANES):
            held = load(own, at)
            store(own, at, where(users, row, held))
            row = held
    return longest


@inline
def _gather_fringe(p: int, rows: Rows, patch: Patch, system: System) -> int:
    """Give each target its own rows of the fringe, and return the most that any has."""
    n = _own_rows(rows, patch, system)
    table = patch.inner
    own = patch.own
    matrix = system.matrix
    stride = len(patch.inner)
    rhs_at = entry_at(n + p + 1, 0)
    drift = rows.used - rows.outer
    for b in range(n):
        row = load(own, b * LANES)
        start = row * stride
        for a in range(b, n):
            store(matrix, entry_at(a, b), gather(table, start + load(own, a * LANES)))
        # An odd count spills into the right-hand side's row, which is written next.
        for t in range(0, p + 1, 2):
            term, following = gather_pair(table, start, drift + t)
            store(matrix, entry_at(n + t, b), term)
            store(matrix, entry_at(n + t + 1, b), following)
        at = (row + rows.outer) * LANES + load(_LANE, 0)
        store(matrix, rhs_at + b * LANES, gather(patch.right, at))
    return n


@inline
def _spread_rest(n: int, p: int, rows: Rows, patch: Patch, system: System) -> None:
    """Copy the drift's and the data's rows, which follow n rows of the fringe."""
    table = patch.inner
    matrix = system.matrix
    stride = len(table)
    rhs_at = entry_at(n + p + 1, 0)
    drift = rows.used - rows.outer
    for t in range(p + 1):
        for s in range(t + 1):
            store(matrix, entry_at(n + t, n + s), spread(table, (drift + s) * stride + drift + t))
        store(matrix, rhs_at + (n + t) * LANES, load(patch.right, (rows.used + t) * LANES))
        system.active[n + t] = ALL


@inline
def finish(
    problem: Problem,
    targets: np.ndarray,
    at: int,
    count: int,
    rows: Rows,
    shape: Shape,
    patch: Patch,
    rhs: RightHandSides,
    system: System,
    out: np.ndarray,
) -> int:
    """Solve `count` targets from `at` on, and return the lanes whose results stand."""
    p = len(problem.ranks)
    matrix = system.matrix
    prior = problem.model.sill + shape.shift
    for column in range(len(targets)):
        row = load_some(targets, column * targets.shape[1] + at, count)
        store(rhs.target, column * LANES, row)
    k00 = _fill_right(problem, rows, shape, patch, rhs)
    good = determined(patch.gram, p, rhs.terms, rhs.scratch)
    if good != ALL:  # the core alone does not determine the drift, so try all the neighbours
        factor_gram(patch.terms, patch.picked, rows.used, patch.users, matrix)
        good = determined(matrix, p, rhs.terms, rhs.scratch)
    if not good:
        return 0
    explained = _carry_outer(rows, shape, rhs.terms, patch)

    p = 0 if shape.is_absorbed else p
    core, size = rows.core - rows.outer, _inner_size(rows, shape)
    explained += carry(patch.inner, patch.order, core, size, patch.right, rows.outer * LANES)

    if rows.used - rows.core <= SPREAD_ROWS:
        n = _spread_fringe(p, rows, patch, system)
    else:
        n = _gather_fringe(p, rows, patch, system)
    _spread_rest(n, p, rows, patch, system)
    z = n + p
    store(matrix, entry_at(z + 1, z + 1), k00 - explained)
    for j in range(n):
        store(system.floor, j * LANES, splat(SOUND * prior))
    if problem.sides == 2:  # the drift's right-hand side has the same f₀, and no covariances
        for j in range(z + 3):
            term = load(rhs.terms, (j - n) * LANES) if n <= j < z else splat(0.0)
            store(matrix, entry_at(z + 2, j), term)
    good &= ~lane_system.solve(system, n, p, z + 1 + problem.sides, SOUND)

    variance = lane_system.write_results(matrix, z, problem.sides, out, at)
    enough = at_most(problem.min_n, load(out, COUNT * out.shape[1] + at))
    return good & enough & at_most(-1e-12 * prior, variance)
