"""Fisher scoring, for any criterion that is a sum over errors e with variances v."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import lsq_linear

from xkrige.kriging.threads import in_threads
from xkrige.parallel.stream import local_threads


class Errors(NamedTuple):
    """A model's errors e and their variances v, as the terms of a criterion.

    The criterion is Σ (e² / v + log v): for a likelihood, minus twice its logarithm.
    """

    scores: np.ndarray  #: e / √v
    logs: np.ndarray  #: log v
    #: The z-scores of the parameters under a prior, whose squares count too.
    doubts: np.ndarray = np.zeros(0)

    @property
    def total(self) -> float:
        return float(self.scores @ self.scores + self.logs.sum() + self.doubts @ self.doubts)


class Optimum(NamedTuple):
    """Where the optimiser stopped, and the criterion there."""

    vector: np.ndarray
    total: float
    converged: bool


#: The step of the finite differences.
_STEP = 1e-5
_MOST_ITERATIONS = 60
#: A criterion that takes fewer seconds than this spends them in Python, which threads cannot share.
_WORTH_A_THREAD = 0.002

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def _first_evaluation(function: Callable[[_Item], _Result], item: _Item) -> tuple[_Result, int]:
    """Apply a criterion to an item. Also return how many threads its further evaluations merit."""
    start = perf_counter()
    result = function(item)
    return result, local_threads() if perf_counter() - start > _WORTH_A_THREAD else 1


def evaluate_each(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Apply a criterion to each item, in threads where that pays."""
    first, threads = _first_evaluation(function, items[0])
    return [first, *in_threads(function, items[1:], threads)]


def minimise(
    errors: Callable[[np.ndarray], Errors | None],
    start: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    tolerance: float,
) -> Optimum:
    """Minimise the criterion between the bounds, by Fisher scoring within a trust region.

    It stops when a step gains less than `tolerance`. `errors` gives None where it is undefined.
    """
    current, threads = _first_evaluation(errors, start)
    if current is None:
        return Optimum(start, np.inf, converged=False)
    if not start.size:
        return Optimum(start, current.total, converged=True)
    # Rival models differ in proportion to the number of terms, so with many a rougher fit will do.
    tolerance *= max(len(current.scores) / 500, 1)
    vector = start
    radius = 1.5
    for _ in range(_MOST_ITERATIONS):
        gradient, information = _derivatives(errors, vector, current, high, threads)
        matrix, rhs = _as_least_squares(gradient, information)
        while True:  # shrink the trust region until a step lowers the criterion
            bounds = np.maximum(low - vector, -radius), np.minimum(high - vector, radius)
            step = lsq_linear(matrix, rhs, bounds, "bvls").x
            predicted_gain = -step @ gradient - step @ information @ step / 2
            if predicted_gain < tolerance / 10 or radius < 1e-5:
                return Optimum(vector, current.total, converged=True)
            moved = np.clip(vector + step, low, high)
            trial = errors(moved)
            gain = -np.inf if trial is None else current.total - trial.total
            went_as_predicted = gain > predicted_gain / 4
            radius = min(2 * radius, 2.5) if went_as_predicted else np.abs(step).max() / 3
            if trial is not None and gain > 0:
                break
        vector, current = moved, trial
        if predicted_gain < tolerance and gain < tolerance:
            return Optimum(vector, current.total, converged=True)
    return Optimum(vector, current.total, converged=gain < 0.05)


def _as_least_squares(
    gradient: np.ndarray, information: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return R and b such that the step s that minimises |Rs - b|² minimises gᵀs + sᵀHs / 2.

    With H = VΛVᵀ, they are R = √Λ Vᵀ and b = -Vᵀg / √Λ.
    """
    eigenvalues, axes = np.linalg.eigh(information)
    roots = np.sqrt(np.maximum(eigenvalues, 1e-9))
    return roots[:, None] * axes.T, -axes.T @ gradient / roots


def _derivatives(
    errors: Callable[[np.ndarray], Errors | None],
    vector: np.ndarray,
    current: Errors,
    high: np.ndarray,
    threads: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient, and the expected Hessian Σ (2 ∂e ∂eᵀ / v + ∂log v ∂log vᵀ)."""
    terms = len(current.scores)
    steps = np.where(vector + _STEP <= high, _STEP, -_STEP)
    nudged = in_threads(errors, list(vector + np.diag(steps)), threads)
    d_scores, d_logs = np.zeros((2, len(vector), terms))
    d_doubts = np.zeros((len(vector), len(current.doubts)))
    for i, (step, trial) in enumerate(zip(steps, nudged, strict=True)):
        if trial is not None:
            d_scores[i] = (trial.scores - current.scores) / step
            d_logs[i] = (trial.logs - current.logs) / step
            d_doubts[i] = (trial.doubts - current.doubts) / step
    d_errors = d_scores + current.scores * d_logs / 2  # ∂e / √v
    gradient = 2 * d_scores @ current.scores + d_logs.sum(axis=1) + 2 * d_doubts @ current.doubts
    information = 2 * d_errors @ d_errors.T + d_logs @ d_logs.T + 2 * d_doubts @ d_doubts.T
    return gradient, information
