"""Kriging a patch of targets that share most of their neighbours.

The samples that every target uses are the core, and the others that any uses are the fringe. One
table holds the kriging matrix of them all, and the core is eliminated from it once. Each group of
sixteen targets does the same again with its part of that fringe. Each target then gathers its own
few rows from what is left, and finishes a small system.

Only well-conditioned systems with a well-determined drift are finished here. The rest are left to
`separate`, whose decisions do not depend on how the targets were grouped.
"""

from typing import NamedTuple

import numpy as np

from . import system as lane_system
from .covariance import covary, definite_shift
from .jit import inline, step
from .lanes import (
    ALL,
    LANES,
    at_most,
    buffer,
    first_bit,
    gather,
    load,
    load_some,
    maximum,
    splat,
    spread,
    store,
)
from .leverage import SOUND, determined, factor_gram
from .nearest import Candidates
from .sides import Problem, Sides, drift_term, fill_side, fit_frame
from .system import COUNT, DRIFT, DRIFT_VARIANCE, ESTIMATE, LAGRANGE, VARIANCE, System, entry_at
from .table import allocate_table, carry, eliminate, extract

_LANE = np.arange(float(LANES))


class Patch(NamedTuple):
    """Working room for one patch."""

    chosen: np.ndarray  #: the candidates in use: the core, then the fringe
    packed: np.ndarray  #: their rows, sixteen samples to a row of lanes
    table: np.ndarray  #: table[j, i], i ≥ j, over core, fringe, drift terms and data
    terms: np.ndarray  #: (terms, samples): F
    gram: np.ndarray  #: the Cholesky factor of the core's FᵀF
    order: np.ndarray  #: 0, 1, 2, ...
    users: np.ndarray  #: for each candidate or row, the mask of the targets that use it
    picked: np.ndarray  #: a group's rows of the table, in the same sequence as the table's
    inner: np.ndarray  #: the table of those that follow the patch's core
    right: np.ndarray  #: the group's right-hand sides over its rows
    own: np.ndarray  #: each target's own rows of the inner table
    taken: np.ndarray  #: and how many it has

    @classmethod
    def allocate(cls, problem: Problem, room: int) -> "Patch":
        p = len(problem.ranks)
        table = allocate_table(room + p + 1)
        return cls(
            np.zeros(len(table), np.uint32),
            buffer((room // LANES + 1) * (problem.variables + 2)),
            table,
            np.zeros((p, len(table))),
            buffer(p * (p + 1) // 2),
            np.arange(len(table), dtype=np.uint32),
            np.zeros(room, np.int32),
            np.zeros(len(table), np.uint32),
            allocate_table(room + p + 1),
            buffer(len(table)),
            buffer(len(table)),
            np.zeros(LANES, np.uint32),
        )


class Shape(NamedTuple):
    """A prepared patch: its counts, and the constant added to its covariances."""

    core: int
    used: int
    shift: float


@step
def _split(users: np.ndarray, first: int, last: int, out: np.ndarray) -> tuple[int, int]:
    """List in out[first:] those of first..last that all use, then those that some use.

    Returns where each list ends.
    """
    core = first
    for j in range(first, last):
        out[core] = j
        core += users[j] == ALL
    used = core
    for j in range(first, last):
        out[used] = j
        used += (users[j] != ALL) & (users[j] != 0)
    return core, used


@step
def _fill_table(problem: Problem, shape: Shape, patch: Patch, sides: Sides) -> None:
    """K + noise, F and z of every sample in use."""
    table, packed, points, model = patch.table, patch.packed, sides.points, problem.model
    used, p, width, stride = shape.used, len(problem.ranks), problem.variables + 2, len(table)
    blocks = (used + LANES - 1) // LANES
    for j in range(used):
        first, row = j // LANES, j * width * LANES
        at, count = j * stride + first * LANES, blocks - first
        covary(
            model, model.nugget, shape.shift, packed, first, width, count, points, row, table, at
        )
        table[j, j] += points[row + (width - 1) * LANES]
        table[j, used + p] = points[row + (width - 2) * LANES]
    for t in range(p):
        for block in range(blocks):
            term = drift_term(problem.factors, t, sides.frame, packed, block * width * LANES)
            store(patch.terms, t * stride + block * LANES, term)
        for j in range(used):
            table[j, used + t] = patch.terms[t, j]
    for j in range(used, used + p + 1):
        for i in range(j, used + p + 1):
            table[j, i] = 0.0


@step
def prepare(
    problem: Problem,
    samples: np.ndarray,
    groups: int,
    count: int,
    candidates: Candidates,
    patch: Patch,
    sides: Sides,
) -> Shape:
    """Build the patch's table and eliminate its core. None is used if it cannot be done."""
    p, width = len(problem.ranks), problem.variables + 2
    if count > patch.users.size:
        return Shape(0, 0, 0.0)
    users, members = patch.users, candidates.members
    for j in range(count):
        users[j] = members[0, j]
    for group in range(1, groups):
        for j in range(count):
            users[j] = users[j] if users[j] == members[group, j] else 1
    core, used = _split(users, 0, count, patch.chosen)
    if not used:
        return Shape(0, 0, 0.0)
    first, diameter = candidates.sample[patch.chosen[0]], 0.0
    for j in range(used):
        sample, d2 = candidates.sample[patch.chosen[j]], 0.0
        for column in range(width):
            x = samples[sample, column]
            store(sides.points, (j * width + column) * LANES, splat(x))
            patch.packed[(j // LANES * width + column) * LANES + j % LANES] = x
            if column < problem.model.dimensions:
                d2 += (x - samples[first, column]) ** 2
        diameter = max(diameter, d2)
    shift = definite_shift(problem.model, 2 * np.sqrt(diameter)) if problem.order == 0 else 0.0
    shape = Shape(core, used, shift)
    fit_frame(problem, used, sides.points, sides.frame)
    _fill_table(problem, shape, patch, sides)
    for j in range(core):
        patch.picked[j], users[j] = j, ALL
    factor_gram(patch.terms, patch.picked, core, users, patch.gram)
    floor = SOUND * (problem.model.sill + shift)
    if eliminate(patch.table, core, used + p + 1, floor, patch.right):
        return shape
    return Shape(0, 0, 0.0)


@inline
def _pick(
    problem: Problem, members: np.ndarray, group: int, shape: Shape, patch: Patch, sides: Sides
) -> tuple[int, int]:
    """List a group's rows and place its samples. Returns where its core and its fringe end."""
    picked, width = patch.picked, problem.variables + 2
    for j in range(shape.core, shape.used):
        patch.users[j] = members[group, patch.chosen[j]]
    core, used = _split(patch.users, shape.core, shape.used, picked)
    for j in range(shape.core, used):
        at = (picked[j] // LANES * width) * LANES + picked[j] % LANES
        for a in range(problem.model.dimensions):
            store(sides.points, (j * width + a) * LANES, spread(patch.packed, at + a * LANES))
    for t in range(len(problem.ranks) + 2):
        picked[used + t] = shape.used + t
    return core, used


@inline
def _own_rows(skipped: int, core: int, used: int, patch: Patch, system: System) -> int:
    """List each target's fringe in `patch.own`, and return the longest list's length.

    The inner table begins after the first `skipped` of the group's rows.
    """
    own, taken = patch.own, patch.taken
    for lane in range(LANES):
        taken[lane] = 0
    longest = 0
    for j in range(core, used):
        users = int(patch.users[patch.picked[j]])
        while users:
            lane = first_bit(users)
            slot = taken[lane]
            if slot == longest:
                store(own, longest * LANES, splat(used - 1 - skipped))
                system.active[longest] = 0
                longest += 1
            own[slot * LANES + lane] = j - skipped
            system.active[slot] |= 1 << lane
            taken[lane] = slot + 1
            users &= users - 1
    return longest


@inline
def _gather_system(n: int, p: int, skipped: int, used: int, patch: Patch, system: System) -> None:
    """Copy each target's n fringe rows, the drift, the data and its right-hand side."""
    table, own, matrix, stride = patch.inner, patch.own, system.matrix, len(patch.inner)
    side, drift = entry_at(n + p + 1, 0), used - skipped
    for b in range(n):
        row = load(own, b * LANES)
        start = row * stride
        for a in range(b, n):
            store(matrix, entry_at(a, b), gather(table, start + load(own, a * LANES)))
        for t in range(p + 1):
            store(matrix, entry_at(n + t, b), gather(table, start + (drift + t)))
        at = (row + skipped) * LANES + load(_LANE, 0)
        store(matrix, side + b * LANES, gather(patch.right, at))
    for t in range(p + 1):
        for s in range(t + 1):
            store(matrix, entry_at(n + t, n + s), spread(table, (drift + s) * stride + drift + t))
        store(matrix, side + (n + t) * LANES, load(patch.right, (used + t) * LANES))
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
    sides: Sides,
    system: System,
    out: np.ndarray,
) -> int:
    """Solve `count` targets from `at` on, and return the lanes whose results stand."""
    p, right, matrix = len(problem.ranks), patch.right, system.matrix
    core, used = _pick(problem, members, group, shape, patch, sides)
    skipped, size, prior = shape.core, used + p + 1, problem.model.sill + shape.shift
    for j in range(size - skipped):
        right[j] = patch.picked[skipped + j]
    store(right, size - skipped, splat(shape.used))
    extract(patch.table, right, size - skipped, patch.inner)
    if not eliminate(patch.inner, core - skipped, size - skipped, SOUND * prior, right):
        return 0
    for column in range(len(targets)):
        row = load_some(targets, column * targets.shape[1] + at, count)
        store(sides.target, column * LANES, row)
    k00 = fill_side(problem, used, shape.shift, sides, right, 0)
    good = determined(patch.gram, p, sides.terms, sides.scratch)
    if good != ALL:
        factor_gram(patch.terms, patch.picked, used, patch.users, matrix)
        good = determined(matrix, p, sides.terms, sides.scratch)
    if not good:
        return 0
    for t in range(p + 2):
        store(right, (used + t) * LANES, load(sides.terms, t * LANES) if t < p else splat(0.0))
    explained = carry(patch.table, patch.picked, skipped, size, right, 0)
    explained += carry(
        patch.inner, patch.order, core - skipped, size - skipped, right, skipped * LANES
    )

    n = _own_rows(skipped, core, used, patch, system)
    z = n + p
    _gather_system(n, p, skipped, used, patch, system)
    store(matrix, entry_at(z + 1, z + 1), k00 - explained)
    for j in range(n):
        store(system.floor, j * LANES, splat(SOUND * prior))
    if problem.sides == 2:
        for j in range(z + 3):
            term = load(sides.terms, (j - n) * LANES) if n <= j < z else splat(0.0)
            store(matrix, entry_at(z + 2, j), term)
    good &= ~lane_system.solve(system, n, p, z + 1 + problem.sides, SOUND)

    variance, stride = lane_system.covariance(matrix, z, 0, 0), out.shape[1]
    store(out, ESTIMATE * stride + at, lane_system.estimate(matrix, z, 0))
    store(out, VARIANCE * stride + at, maximum(variance, 0.0))
    if problem.sides == 2:
        store(out, DRIFT * stride + at, lane_system.estimate(matrix, z, 1))
        store(out, DRIFT_VARIANCE * stride + at, lane_system.covariance(matrix, z, 1, 1))
        store(out, LAGRANGE * stride + at, 0.0 - lane_system.covariance(matrix, z, 1, 0))
    enough = at_most(problem.min_n, load(out, COUNT * stride + at))
    return good & enough & at_most(-1e-12 * prior, variance)
