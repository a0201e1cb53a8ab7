"""The work that a patch of nearby targets shares.

The samples that every target uses are the core, and the others that any uses are the fringe. One
table holds the kriging matrix of them all, and the core is eliminated from it once.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.covariance.formulas import covary, definite_shift
from xkrige.kernels.covariance.huddled import Samples, fill_offsets
from xkrige.kernels.jit import inline, step, unsigned
from xkrige.kernels.search.nearest import Candidates
from xkrige.kernels.simd import ALL, LANES, buffer, first_lanes, less, load, splat, store
from xkrige.kernels.solve.absorb import absorb_drift
from xkrige.kernels.solve.leverage import SOUND, factor_gram, leverages
from xkrige.kernels.solve.rhs import Problem, RightHandSides, drift_term, fit_frame
from xkrige.kernels.solve.schur import allocate_table, eliminate, mirror

#: Absorbing the drift magnifies rounding errors by about the core's largest leverage.
_ABSORBING_LEVERAGE = 100.0


class Patch(NamedTuple):
    """Working room for one patch."""

    chosen: np.ndarray  #: the candidates in use: the core, then the fringe
    samples: Samples  #: their rows
    packed: np.ndarray  #: their coordinates and external values, sixteen samples to a row of lanes
    table: np.ndarray  #: table[j, i], i ≥ j, over core, fringe, drift terms and data
    terms: np.ndarray  #: (terms, samples): F
    loadings: np.ndarray  #: what is left of the drift's rows, if they are absorbed
    gram: np.ndarray  #: the Cholesky factor of the core's FᵀF
    order: np.ndarray  #: 0, 1, 2, ...
    users: np.ndarray  #: for each candidate or row, the mask of the targets that use it
    picked: np.ndarray  #: a group's rows of the table: both cores, fringe, drift terms and data
    fringe: np.ndarray  #: the group's fringe, while its core is being listed
    inner: np.ndarray  #: the table of those that follow the patch's core
    right: np.ndarray  #: the group's right-hand sides over its rows
    own: np.ndarray  #: each target's own rows of the inner table

    @classmethod
    def allocate(cls, problem: Problem, room: int) -> "Patch":
        p = len(problem.ranks)
        table = allocate_table(room + p + 1)
        return cls(
            chosen=np.zeros(len(table), np.uint32),
            samples=Samples.allocate(room, problem.variables + 2),
            packed=buffer((room // LANES + 1) * (problem.variables + 2)),
            table=table,
            terms=np.zeros((p, len(table))),
            loadings=np.zeros((p, len(table))),
            gram=buffer(p * (p + 1) // 2),
            order=np.arange(len(table), dtype=np.uint32),
            users=np.zeros(room, np.int32),
            picked=np.zeros(len(table), np.uint32),
            fringe=np.zeros(len(table), np.uint32),
            inner=allocate_table(room + p + 1),
            right=buffer(len(table)),
            own=buffer(len(table)),
        )


class Shape(NamedTuple):
    """A prepared patch: its counts, and the constant added to its covariances."""

    core: int  #: the samples that every target uses
    used: int  #: the samples that any target uses, or 0 if the patch cannot share
    shift: float
    is_absorbed: bool  #: whether the drift has been eliminated along with the core


#: A patch that cannot share its work.
UNSHARED = Shape(0, 0, 0.0, False)


@inline
def _choose(members: np.ndarray, groups: int, count: int, patch: Patch) -> tuple[int, int]:
    """List the core and then the fringe in `patch.chosen`, and return where each ends."""
    everyone, anyone = patch.users, patch.fringe  # both are free until a group is prepared
    for j in range(unsigned(count)):
        everyone[j] = anyone[j] = members[0, j]
    for group in range(1, groups):
        masks = members[group]
        for j in range(unsigned(count)):
            everyone[j] &= masks[j]
            anyone[j] |= masks[j]
    used = 0
    for j in range(unsigned(count)):
        patch.chosen[unsigned(used)] = j
        used += everyone[j] == ALL
    core = used
    for j in range(unsigned(count)):
        patch.chosen[unsigned(used)] = j
        used += (everyone[j] != ALL) & (anyone[j] != 0)
    return core, used


@inline
def _copy_rows(
    problem: Problem,
    samples: np.ndarray,
    rows: np.ndarray,
    used: int,
    patch: Patch,
    points: np.ndarray,
) -> float:
    """Copy the chosen samples, and return the distance from the first to the furthest."""
    copies = patch.samples.rows
    width = problem.variables + 2
    furthest = 0.0
    for j in range(unsigned(used)):
        sample = unsigned(rows[patch.chosen[j]])
        for column in range(unsigned(width)):
            copies[j, column] = samples[sample, column]
        lane = int(j // LANES * LANES * width + j % LANES)
        for column in range(problem.variables):
            x = copies[j, unsigned(column)]
            store(points, (int(j) * width + column) * LANES, splat(x))
            patch.packed[unsigned(lane + column * LANES)] = x
        d2 = 0.0
        for a in range(unsigned(problem.model.dimensions)):
            d2 += (copies[j, a] - copies[0, a]) ** 2
        furthest = max(furthest, d2)
    return np.sqrt(furthest)


@step
def _fill_table(problem: Problem, shape: Shape, patch: Patch, rhs: RightHandSides) -> None:
    """Write K + noise, F and z of every sample in use to the patch's table."""
    table = patch.table
    packed = patch.packed
    points = rhs.points
    model = problem.model
    used = shape.used
    p = len(problem.ranks)
    width = problem.variables + 2
    stride = len(table)
    blocks = (used + LANES - 1) // LANES
    column = patch.right  # one block of the table's columns
    for block in range(blocks):
        rows = min((block + 1) * LANES, used)
        at = block * width * LANES
        covary(model, model.nugget, shape.shift, points, 0, width, rows, packed, at, column, 0)
        for j in range(rows):
            store(table, j * stride + block * LANES, load(column, j * LANES))
    for j in range(unsigned(used)):
        table[j, j] += patch.samples.rows[j, width - 1]
        table[j, used + p] = patch.samples.rows[j, width - 2]
    for t in range(p):
        for block in range(blocks):
            term = drift_term(problem.factors, t, rhs.frame, packed, block * width * LANES)
            store(patch.terms, t * stride + block * LANES, term)
        for j in range(used):
            table[j, used + t] = patch.terms[t, j]
    for j in range(used, used + p + 1):
        for i in range(j, used + p + 1):
            table[j, i] = 0.0


@inline
def _may_absorb(problem: Problem, used: int, patch: Patch, scratch: np.ndarray) -> bool:
    """Return whether there is one right-hand side, and the core fixes the drift at every sample."""
    p, stride = patch.terms.shape
    poor = 0
    for at in range(0, used, LANES):
        leverage = leverages(patch.gram, p, patch.terms, at, stride, scratch)
        poor |= first_lanes(used - at) & ~less(leverage, _ABSORBING_LEVERAGE)
    return problem.sides == 1 and not poor


@step
def prepare(
    problem: Problem,
    samples: np.ndarray,
    groups: int,
    count: int,
    candidates: Candidates,
    patch: Patch,
    rhs: RightHandSides,
) -> Shape:
    """Build the patch's table and eliminate its core. If that fails, no sample is `used`."""
    if count > patch.users.size:
        return UNSHARED
    core, used = _choose(candidates.members, groups, count, patch)
    if not used:
        return UNSHARED
    shape = factorise(problem, samples, candidates.sample, core, used, SOUND, patch, rhs)
    if not shape.used:
        return shape
    if len(problem.series):
        fill_offsets(problem.model, patch.packed, used, patch.samples)
    is_absorbed = _may_absorb(problem, used, patch, rhs.scratch)
    is_absorbed = is_absorbed and absorb_drift(patch.table, core, used, patch.loadings)
    mirror(patch.table, core, used + len(problem.ranks) + 1)
    return Shape(core, used, shape.shift, is_absorbed)


@step
def factorise(
    problem: Problem,
    samples: np.ndarray,
    rows: np.ndarray,
    core: int,
    used: int,
    least_pivot: float,
    patch: Patch,
    rhs: RightHandSides,
) -> Shape:
    """Build the table of the samples rows[patch.chosen[:used]], and eliminate the first `core`.

    No sample is `used` if a pivot is under the share `least_pivot` of the prior variance.
    """
    radius = _copy_rows(problem, samples, rows, used, patch, rhs.points)
    shift = definite_shift(problem.model, 2 * radius) if problem.order == 0 else 0.0
    shape = Shape(core, used, shift, False)
    fit_frame(problem, used, rhs.points, rhs.frame)
    _fill_table(problem, shape, patch, rhs)
    for j in range(core):
        patch.picked[j] = j
        patch.users[j] = ALL
    factor_gram(patch.terms, patch.picked, core, patch.users, patch.gram)
    floor = least_pivot * (problem.model.sill + shift)
    if eliminate(patch.table, core, used + len(problem.ranks) + 1, floor):
        return shape
    return UNSHARED
