"""Targets in a class of a covariate that no sample has.

Such a target gets the mean drift of the sampled classes. Its own class is taken as one more draw
from their spread, which adds to its variance.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from xkrige.kriging.problem import Data, Request, Solution
from xkrige.model.status import UNSAMPLED_CLASS
from xkrige.support.supports import Supports


def class_variances(data: Data, dimensions: int, terms: Sequence[slice]) -> np.ndarray:
    """Return the variance of a new class's effect about the mean effect: (columns, covariates).

    `terms` has each covariate's indicators among the external terms. Their effects are found by
    least squares, with 0 for the class that has no indicator.
    """
    data = data.first_variable()
    data = data.take(slice(None, None, 1 + len(data) // 100_000))
    externals = data.supports.rows[dimensions:].T
    centred = externals - externals.mean(axis=0)
    effects = np.linalg.lstsq(centred, data.values - data.values.mean(axis=0), rcond=None)[0]
    by_class = [np.pad(effects[own], ((1, 0), (0, 0))) for own in terms]
    return np.transpose([e.var(axis=0, ddof=1) * (1 + 1 / len(e)) for e in by_class])


def without_marks(targets: Supports, count: int) -> tuple[Supports, np.ndarray]:
    """Split off the last `count` rows of some targets, their shares in unsampled classes."""
    terms = slice(0, -count)
    nodes, tangents = targets.nodes, targets.tangents
    plain = replace(
        targets,
        rows=targets.rows[terms],
        nodes=None if nodes is None else replace(nodes, places=nodes.places[terms]),
        tangents=None if tangents is None else tangents[:, terms],
    )
    return plain, targets.rows[-count:]


def solve_with_unsampled(
    solve: Callable[[Supports, Request], Solution],
    variances: np.ndarray,
    targets: Supports,
    request: Request,
) -> Solution:
    """Solve targets whose last rows are their shares in each covariate's unsampled classes."""
    plain, shares = without_marks(targets, variances.shape[1])
    solution = solve(plain, request)
    if shares.any():
        solution.spread_columns()
        added = variances[request.columns] @ shares**2
        solution.variance[: 1 + request.drift] += added
        flag = np.where(shares.any(axis=0), UNSAMPLED_CLASS, 0).astype(np.uint16)
        solution.status = solution.status | flag
    return solution
