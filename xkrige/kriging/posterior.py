"""Covariances between the kriging errors of different targets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from xkrige.kriging.problem import Request
from xkrige.kriging.solvers.routes import Solver
from xkrige.model.status import NO_RESULT
from xkrige.support.supports import Supports


def error_covariance(
    solver: Solver, targets: Sequence[Supports], points: Supports
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """S(targets, points), the targets' variances, and S(points, points).

    S(a, b) = C(a, b) - λₐ·k_b - λ_b·kₐ + λₐᵀKλ_b. A target with no result is left out, and a
    point with none has errors of 0.
    """
    spec, parts = solver.spec, [*targets, points]
    solutions = [solver.solve(part, Request(weights=True)) for part in parts]
    solved = [solution.status[0] & NO_RESULT == 0 for solution in solutions]
    weights: list[Any] = [(solution.weights or [])[0] for solution in solutions]
    used = np.arange(len(solver.data))
    if issparse(weights[0]):
        used = np.unique(np.concatenate([w.indices for w in weights]))
        weights = [csr_array(w[:, used]).tocsc() for w in weights]
    near, ours = solver.data.take(used), weights[-1]
    found = [spec.field.between(points, part).T.copy() for part in parts]
    step = max(2**22 // len(used), 1)
    for first in range(0, len(used), step):
        run = slice(first, first + step)
        strip, shares = near.supports.take(run), ours[:, run]
        # What the points' estimates leave of their covariance with each sample.
        left = spec.field.between(strip, points) - (ours @ spec.covariance(near, run).T).T
        left -= near.noise[run, None] * (shares.toarray() if issparse(shares) else shares).T
        for out, part, theirs in zip(found, parts, weights, strict=True):
            out -= theirs[:, run] @ left + (shares @ spec.field.between(strip, part)).T
    across = np.vstack([out[kept] for out, kept in zip(found[:-1], solved, strict=False)])
    variances = [s.variance[0, 0, kept] for s, kept in zip(solutions[:-1], solved, strict=False)]
    known = solved[-1]
    return (
        np.where(known, across, 0),
        np.concatenate(variances),
        np.where(known & known[:, None], found[-1], 0),
    )
