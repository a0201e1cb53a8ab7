"""Kriging many targets from one fixed neighbourhood, which is factorised once.

Only well-conditioned systems with a well-determined drift are finished here.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import entry, inline
from xkrige.kernels.simd import ALL, LANES, at_most, load, splat, spread, store
from xkrige.kernels.solve import system as lane_system
from xkrige.kernels.solve.leverage import SOUND, determined
from xkrige.kernels.solve.patch import Patch, Shape, factorise
from xkrige.kernels.solve.rhs import Problem, RightHandSides, fill_rhs
from xkrige.kernels.solve.schur import carry
from xkrige.kernels.solve.system import (
    System,
    entry_at,
)

#: A pivot under this share of the prior variance may need stabilising.
_LEAST_PIVOT = 1e-9


class Workspace(NamedTuple):
    """One thread's working room."""

    patch: Patch
    rhs: RightHandSides
    system: System

    @classmethod
    def allocate(cls, problem: Problem, n: int, columns: int) -> "Workspace":
        patch = Patch.allocate(problem, n + 1)
        patch.chosen[:] = patch.order
        system = System.allocate(len(problem.ranks) + 1 + problem.sides)
        return cls(patch, RightHandSides.allocate(problem, n, columns), system)


class Results(NamedTuple):
    """The results for each pair of a neighbourhood and a target."""

    out: np.ndarray  #: (`OUTPUTS`, pairs + `LANES`)
    solved: np.ndarray  #: whether each pair's results stand
    weights: np.ndarray  #: (right-hand sides, pairs, neighbours), or empty if they are not wanted


@inline
def _solve_group(problem: Problem, shape: Shape, work: Workspace, out: np.ndarray, at: int) -> int:
    """Solve the sixteen targets in `work.rhs`, and return the lanes whose results stand."""
    patch, rhs, system = work
    table, right, matrix = patch.table, patch.right, system.matrix
    n = shape.used
    p = len(problem.ranks)
    k00 = fill_rhs(problem, n, shape.shift, rhs, right, 0)
    good = determined(patch.gram, p, rhs.terms, rhs.scratch)
    for t in range(p + 2):
        store(right, (n + t) * LANES, load(rhs.terms, t * LANES) if t < p else splat(0.0))
    explained = carry(table, patch.order, n, n + p + 1, right, 0)

    # What is left is a system of the drift, the data and the right-hand sides.
    for t in range(p + 1):
        for s in range(t + 1):
            store(matrix, entry_at(t, s), spread(table, (n + s) * len(table) + n + t))
        store(matrix, entry_at(p + 1, t), load(right, (n + t) * LANES))
        system.active[t] = ALL
    store(matrix, entry_at(p + 1, p + 1), k00 - explained)
    if problem.sides == 2:  # the drift's right-hand side has the same f₀, and no covariances
        for t in range(p + 3):
            store(matrix, entry_at(p + 2, t), load(rhs.terms, t * LANES) if t < p else splat(0.0))
    good &= ~lane_system.solve(system, 0, p, p + 1 + problem.sides, SOUND)
    variance = lane_system.write_results(matrix, p, problem.sides, out, at)
    return good & at_most(-1e-12 * (problem.model.sill + shape.shift), variance)


@inline
def _substitute_back(n: int, p: int, side: int, work: Workspace) -> None:
    """Turn `Patch.right`, which holds y = L⁻¹k₀, into the weights λ = L⁻ᵀ(y - L⁻¹Fμ) of a side."""
    table, right = work.patch.table, work.patch.right
    multipliers = lane_system.substitute_back(work.system.matrix, 0, p, side)
    for t in range(p):
        store(right, (n + t) * LANES, load(work.system.matrix, multipliers + t * LANES))
    for j in range(n - 1, -1, -1):
        row = j * len(table)
        weight = splat(0.0) if side else load(right, j * LANES)
        for i in range(j + 1, n + p):
            weight -= spread(table, row + i) * load(right, i * LANES)
        store(right, j * LANES, weight * spread(table, row + j))


@entry
def solve_fixed(
    problem: Problem,
    samples: np.ndarray,
    lists: np.ndarray,
    counts: np.ndarray,
    starts: np.ndarray,
    which: np.ndarray,
    rows: np.ndarray,
    work: Workspace,
    results: Results,
) -> None:
    """Solve the targets rows[:, which[starts[i]:starts[i + 1]]] from samples lists[i, :counts[i]].

    Lanes stored past a neighbourhood's last target are overwritten by the next one's.
    """
    for i in range(len(lists)):
        n = counts[i]
        shape = factorise(problem, samples, lists[i], n, n, _LEAST_PIVOT, work.patch, work.rhs)
        stop = starts[i + 1] if shape.used else 0
        for at in range(starts[i], stop, LANES):
            lanes = min(stop - at, LANES)
            for lane in range(LANES):
                target = which[at + min(lane, lanes - 1)]
                for column in range(len(rows)):
                    work.rhs.target[column * LANES + lane] = rows[column, target]
            good = _solve_group(problem, shape, work, results.out, at)
            for lane in range(lanes):
                results.solved[at + lane] = good >> lane & 1
            for side in range(len(results.weights)):
                _substitute_back(n, len(problem.ranks), side, work)
                for lane in range(lanes):
                    for j in range(n):
                        results.weights[side, at + lane, j] = work.patch.right[j * LANES + lane]
