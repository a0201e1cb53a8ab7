"""Kriging a group of sixteen targets from their patch's table.

The group takes the rows of the patch's fringe that it uses, and eliminates those that all its
targets use. Each target then gathers its own few rows from the rest, and finishes a small system.

Only well-conditioned systems with a well-determined drift are finished here. The rest are left to
`separate`, whose decisions do not depend on how the targets were grouped.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import inline, step
from xkrige.kernels.simd import (
    ALL,
    LANES,
    Lanes,
    at_most,
    first_bit,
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
from xkrige.kernels.solve.leverage import SOUND, determined, factor_gram
from xkrige.kernels.solve.patch import Patch, Shape, split
from xkrige.kernels.solve.rhs import Problem, RightHandSides, fill_rhs
from xkrige.kernels.solve.schur import carry, eliminate, extract
from xkrige.kernels.solve.system import (
    COUNT,
    System,
    entry_at,
)

#: Each lane's own number.
_LANE = np.arange(float(LANES))


class _Rows(NamedTuple):
    """Where each kind of a group's rows ends in `Patch.picked`."""

    outer: int  #: the patch's core
    core: int  #: the group's own core
    used: int  #: the group's fringe
    size: int  #: the drift terms and the data


@inline
def _pick(
    problem: Problem,
    members: np.ndarray,
    group: int,
    shape: Shape,
    patch: Patch,
    rhs: RightHandSides,
) -> _Rows:
    """List a group's rows in `patch.picked`, and put its samples in that order."""
    picked = patch.picked
    width = problem.variables + 2
    for j in range(shape.core, shape.used):
        patch.users[j] = members[group, patch.chosen[j]]
    core, used = split(patch.users, shape.core, shape.used, picked)
    for j in range(shape.core, used):
        at = (picked[j] // LANES * width) * LANES + picked[j] % LANES
        for a in range(problem.model.dimensions):
            store(rhs.points, (j * width + a) * LANES, spread(patch.packed, at + a * LANES))
    for t in range(len(problem.ranks) + 2):
        picked[used + t] = shape.used + t
    return _Rows(shape.core, core, used, used + len(problem.ranks) + 1)


@inline
def _eliminate_inner(rows: _Rows, floor: float, patch: Patch) -> bool:
    """Copy the group's rows after the patch's core to the inner table, and eliminate its core."""
    size = rows.size - rows.outer
    scratch = patch.right
    for j in range(size):
        scratch[j] = patch.picked[rows.outer + j]
    store(scratch, size, spread(scratch, size - 1))
    extract(patch.table, scratch, size, patch.inner)
    return eliminate(patch.inner, rows.core - rows.outer, size, floor, scratch)


@inline
def _carry_rhs(rows: _Rows, f0: np.ndarray, patch: Patch) -> Lanes:
    """Complete the right-hand sides, and take them through both cores' eliminations.

    Returns the variance that the two cores explain.
    """
    outer = rows.outer
    right = patch.right
    p = rows.size - rows.used - 1
    for t in range(p + 2):
        term = load(f0, t * LANES) if t < p else splat(0.0)
        store(right, (rows.used + t) * LANES, term)
    explained = carry(patch.table, patch.picked, outer, rows.size, right, 0)
    core = rows.core - outer
    size = rows.size - outer
    return explained + carry(patch.inner, patch.order, core, size, right, outer * LANES)


@inline
def _own_rows(rows: _Rows, patch: Patch, system: System) -> int:
    """List each target's fringe in `patch.own`, and return the longest list's length."""
    own = patch.own
    taken = patch.taken
    for lane in range(LANES):
        taken[lane] = 0
    lengths = splat(0.0)
    for j in range(rows.core, rows.used):
        lengths += where(patch.users[patch.picked[j]], 1.0, 0.0)
    longest = int(greatest(lengths))
    for slot in range(longest):
        store(own, slot * LANES, splat(rows.used - 1 - rows.outer))
        system.active[slot] = less(slot, lengths)
    for j in range(rows.core, rows.used):
        users = int(patch.users[patch.picked[j]])
        while users:
            lane = first_bit(users)
            own[taken[lane] * LANES + lane] = j - rows.outer
            taken[lane] += 1
            users &= users - 1
    return longest


@inline
def _gather_system(n: int, p: int, rows: _Rows, patch: Patch, system: System) -> None:
    """Copy each target's n fringe rows, the drift, the data and its right-hand side."""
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
    for t in range(p + 1):
        for s in range(t + 1):
            store(matrix, entry_at(n + t, n + s), spread(table, (drift + s) * stride + drift + t))
        store(matrix, rhs_at + (n + t) * LANES, load(patch.right, (rows.used + t) * LANES))
        system.active[n + t] = ALL


@step
def finish(
    problem: Problem,
    targets: np.ndarray,
    at: int,
    count: int,
    members: np.ndarray,
    group: int,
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
    rows = _pick(problem, members, group, shape, patch, rhs)
    if not _eliminate_inner(rows, SOUND * prior, patch):
        return 0
    for column in range(len(targets)):
        row = load_some(targets, column * targets.shape[1] + at, count)
        store(rhs.target, column * LANES, row)
    k00 = fill_rhs(problem, rows.used, shape.shift, rhs, patch.right, 0)
    good = determined(patch.gram, p, rhs.terms, rhs.scratch)
    if good != ALL:  # the core alone does not determine the drift, so try all the neighbours
        factor_gram(patch.terms, patch.picked, rows.used, patch.users, matrix)
        good = determined(matrix, p, rhs.terms, rhs.scratch)
    if not good:
        return 0
    explained = _carry_rhs(rows, rhs.terms, patch)

    n = _own_rows(rows, patch, system)
    z = n + p
    _gather_system(n, p, rows, patch, system)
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
