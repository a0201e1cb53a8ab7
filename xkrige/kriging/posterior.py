"""Covariances between the kriging errors of different targets, and where to sample next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from xkrige.errors import InputError
from xkrige.kriging.problem import Request, Weights
from xkrige.kriging.solvers.solver import Solver
from xkrige.model.status import NO_RESULT
from xkrige.support.supports import Supports

#: The largest variance is judged by this norm, which also sees a second peak of the same height.
_NORM = 16


class ErrorCovariances(NamedTuple):
    """The covariances S between the kriging errors of some targets and some candidate points."""

    across: np.ndarray  #: S(targets, points)
    variances: np.ndarray  #: the diagonal of S(targets, targets)
    among: np.ndarray  #: S(points, points)


def error_covariance(
    solver: Solver, targets: Sequence[Supports], points: Supports
) -> ErrorCovariances:
    """Return S(targets, points), the targets' variances, and S(points, points).

    A target with no result is left out, and a point with none has errors of 0.
    """
    parts = [*targets, points]
    weights = []
    variances = []
    solved = []
    for part in parts:
        solution = solver.solve(part, Request(weights=True))
        assert solution.weights is not None
        has_result = (solution.status[0] & NO_RESULT) == 0
        weights.append(solution.weights[0])
        variances.append(solution.variance[0, 0, has_result])
        solved.append(has_result)
    *of_targets, among = _with_last(solver, parts, weights)
    *solved_targets, solved_points = solved
    across = np.vstack([part[kept] for part, kept in zip(of_targets, solved_targets, strict=True)])
    return ErrorCovariances(
        np.where(solved_points, across, 0),
        np.concatenate(variances[:-1]),
        np.where(solved_points & solved_points[:, None], among, 0),
    )


def _with_last(solver: Solver, parts: list[Supports], weights: list[Weights]) -> list[np.ndarray]:
    """Return S(part, points) for each part, where the points are the last part.

    S(a, b) = C(a, b) - λₐ·k_b - λ_b·kₐ + λₐᵀKλ_b, summed over strips of the samples in use.
    """
    spec = solver.spec
    used = np.arange(len(solver.data))
    # A moving neighbourhood's weights are sparse, and may leave many samples unused.
    sparse = [w for w in weights if not isinstance(w, np.ndarray)]
    if sparse:
        used = np.unique(np.concatenate([w.indices for w in sparse]))
        weights = [csr_array(w[:, used]).tocsc() for w in sparse]
    near = solver.data.take(used)
    points = parts[-1]
    point_weights = weights[-1]
    covariances = [spec.field.between(points, part).T.copy() for part in parts]
    step = max(2**22 // len(used), 1)
    for first in range(0, len(used), step):
        run = slice(first, first + step)
        strip = near.supports.take(run)
        shares = point_weights[:, run]
        # k_b - Kλ_b is what the points' estimates leave of their covariance with each sample.
        left = spec.field.between(strip, points) - (point_weights @ spec.covariance(near, run).T).T
        dense_shares = shares if isinstance(shares, np.ndarray) else shares.toarray()
        left -= near.noise[run, None] * dense_shares.T
        for out, part, part_weights in zip(covariances, parts, weights, strict=True):
            out -= part_weights[:, run] @ left + (shares @ spec.field.between(strip, part)).T
    return covariances


def choose_sites(covariances: ErrorCovariances, noise: float, n: int, criterion: str) -> list[int]:
    """Choose `n` points, one at a time, to lower the targets' "mean" or "max" variance.

    A sample at c lowers the errors' covariances by S(·, c) S(c, ·) / (S(c, c) + noise).
    """
    across, variances, among = covariances
    chosen: list[int] = []
    tiny = 1e-10 * among.diagonal().max()
    while len(chosen) < n:
        spread = among.diagonal() + noise
        usable = spread > tiny
        usable[chosen] = False
        if not usable.any():
            raise InputError(f"Only {len(chosen)} of the candidates would add anything; got n={n}.")
        # Each target's variance after a sample at each candidate.
        divisor = np.where(usable, spread, np.inf)
        after = np.maximum(variances[:, None] - across**2 / divisor, 0)
        largest = variances.max() or 1
        losses = after if criterion == "mean" else (after / largest) ** _NORM
        best = int(np.argmin(np.where(usable, losses.sum(axis=0), np.inf)))
        chosen.append(best)
        gain = among[best] / spread[best]
        variances = after[:, best]
        across = across - np.outer(across[:, best], gain)
        among = among - np.outer(among[:, best], gain)
    return chosen
