"""Kriging targets that each have their own list of neighbours, sixteen whole systems at a time."""

import numpy as np

from xkrige.kernels.covariance.formulas import covary
from xkrige.kernels.jit import entry, inline, step, unsigned
from xkrige.kernels.simd import LANES, gather_pair, load, splat, store
from xkrige.kernels.solve import system as lane_system
from xkrige.kernels.solve.rhs import Problem, RightHandSides, drift_term, fill_rhs, fit_frame
from xkrige.kernels.solve.stabilise import Rules, Stabiliser, begin, solve_group
from xkrige.kernels.solve.system import (
    DRIFT,
    DRIFT_VARIANCE,
    ESTIMATE,
    LAGRANGE,
    VARIANCE,
    System,
    entry_at,
)
from xkrige.model import status


@step
def gather_rows(
    samples: np.ndarray, lists: np.ndarray, first: int, n: int, points: np.ndarray
) -> None:
    """Copy each lane's neighbours into `points`; its first neighbour pads a short list."""
    width = samples.shape[1]
    # A row of `points` first holds the samples to gather it from.
    for lane in range(LANES):
        neighbours = lists[min(first + lane, len(lists) - 1)]
        padding = max(neighbours[0], 0)
        for i in range(n):
            sample = neighbours[unsigned(i)]
            points[unsigned(i * width * LANES + lane)] = sample if sample >= 0 else padding
    for row in range(0, n * width * LANES, width * LANES):
        start = load(points, row) * width
        for column in range(0, width, 2):
            left = min(column, width - 2)
            value, following = gather_pair(samples, start, left)
            store(points, row + left * LANES, value)
            store(points, row + (left + 1) * LANES, following)


@inline
def fill_data(
    points: np.ndarray, width: int, n: int, p: int, matrix: np.ndarray, noise: np.ndarray
) -> None:
    """Copy the values and noise, the last two columns of the neighbours' rows."""
    for i in range(n):
        store(matrix, entry_at(n + p, i), load(points, ((i + 1) * width - 2) * LANES))
        store(noise, i * LANES, load(points, ((i + 1) * width - 1) * LANES))


@step
def add_noise(extra: np.ndarray, first: int, n: int, width: int, points: np.ndarray) -> None:
    """Add a noise variance for each target and neighbour, if any is given."""
    for lane in range(min(LANES, len(extra) - first)):
        for i in range(n):
            points[((i + 1) * width - 1) * LANES + lane] += extra[first + lane, i]


@step
def write_weights(matrix: np.ndarray, n: int, p: int, first: int, weights: np.ndarray) -> None:
    """Fill weights[rhs, target, neighbour], if there is room for any."""
    for rhs in range(len(weights)):
        row = lane_system.substitute_back(matrix, n, p, rhs)
        for lane in range(min(LANES, weights.shape[1] - first)):
            for i in range(n):
                weights[rhs, first + lane, i] = matrix[row + i * LANES + lane]


@step
def _fill(
    problem: Problem, n: int, rhs: RightHandSides, matrix: np.ndarray, work: Stabiliser
) -> None:
    """Compute K, F, z, noise, k₀, f₀ and k₀₀ of a group, from its neighbours' and targets' rows."""
    model = problem.model
    points = rhs.points
    width = problem.variables + 2
    p = len(problem.ranks)
    rows = n + problem.sides
    for i in range(n):
        origin = i * width * LANES
        row = entry_at(i, 0)
        covary(model, model.nugget, 0.0, points, 0, width, max(i, 1), points, origin, matrix, row)
        store(matrix, entry_at(i, i), load(matrix, 0))  # C(0) is the same for all
        for t in range(p):
            term = drift_term(problem.factors, t, rhs.frame, points, origin)
            store(work.basis, (t * rows + i) * LANES, term)
    fill_data(points, width, n, p, matrix, work.noise)
    first_rhs = n + p + 1
    k00 = fill_rhs(problem, n, 0.0, rhs, matrix, entry_at(first_rhs, 0))
    store(matrix, entry_at(first_rhs, first_rhs), k00)
    for t in range(p):
        for i in range(n, rows):
            store(work.basis, (t * rows + i) * LANES, load(rhs.terms, t * LANES))
    if problem.sides == 2:  # the drift's right-hand side has the same f₀, and no covariances
        for j in range(first_rhs + 2):
            store(matrix, entry_at(first_rhs + 1, j), splat(0.0))


@entry
def solve_separately(
    problem: Problem,
    samples: np.ndarray,
    targets: np.ndarray,
    which: np.ndarray,
    lists: np.ndarray,
    extra: np.ndarray,
    sides: RightHandSides,
    system: System,
    work: Stabiliser,
    out: np.ndarray,
    flagged: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Solve the targets `which`, whose neighbours are the rows of `lists`.

    `extra` is empty, or a further noise variance for each entry of `lists`. `out` gets the results,
    `flagged` the status, and `weights` the weights if it has room for any.
    """
    rules = Rules(problem.ranks, problem.order, problem.filtered, problem.sides)
    matrix = system.matrix
    p = len(problem.ranks)
    for first in range(0, len(which), LANES):
        n = begin(lists, first, problem.min_n, system, work)
        if n:
            gather_rows(samples, lists, first, n, sides.points)
            add_noise(extra, first, n, samples.shape[1], sides.points)
            for lane in range(LANES):
                target = which[min(first + lane, len(which) - 1)]
                for column in range(len(targets)):
                    sides.target[column * LANES + lane] = targets[column, target]
            fit_frame(problem, n, sides.points, sides.frame)
        group = which[first : first + LANES]
        inputs = (problem, n, sides, matrix, work)
        solve_group(_fill, inputs, rules, n, system, work, group, flagged)
        z = n + p
        for lane, target in enumerate(group):
            if flagged[target] == status.TOO_FEW_NEIGHBORS:
                continue
            out[ESTIMATE, target] = matrix[entry_at(z + 1, z) + lane]
            out[VARIANCE, target] = max(-matrix[entry_at(z + 1, z + 1) + lane], 0.0)
            if problem.sides == 2:
                out[DRIFT, target] = matrix[entry_at(z + 2, z) + lane]
                out[DRIFT_VARIANCE, target] = -matrix[entry_at(z + 2, z + 2) + lane]
                out[LAGRANGE, target] = matrix[entry_at(z + 2, z + 1) + lane]
        if n:
            write_weights(matrix, n, p, first, weights)
