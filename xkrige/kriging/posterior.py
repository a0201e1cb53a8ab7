"""Covariances between the kriging errors of different targets, and the best sites to add."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from xkrige.errors import InputError
from xkrige.kriging.problem import Request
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
    return ErrorCovariances(
        np.where(known, across, 0),
        np.concatenate(variances),
        np.where(known & known[:, None], found[-1], 0),
    )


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
        after = np.maximum(variances[:, None] - across**2 / np.where(usable, spread, np.inf), 0)
        losses = after if criterion == "mean" else (after / (variances.max() or 1)) ** _NORM
        best = int(np.argmin(np.where(usable, losses.sum(axis=0), np.inf)))
        chosen.append(best)
        gain = among[best] / spread[best]
        variances = after[:, best]
        across = across - np.outer(across[:, best], gain)
        among = among - np.outer(among[:, best], gain)
    return chosen
