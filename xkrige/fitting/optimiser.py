"""Fisher scoring, for any criterion that is a sum over errors e with variances v."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from xkrige.parallel.stream import local_threads


class Errors(NamedTuple):
    """The criterion is Σ (e² / v + log v): for a likelihood, minus twice its logarithm."""

    scores: np.ndarray  #: e / √v
    logs: np.ndarray  #: log v

    @property
    def total(self) -> float:
        return float(self.scores @ self.scores + self.logs.sum())


class Optimum(NamedTuple):
    vector: np.ndarray
    total: float
    converged: bool


_STEP, _ITERATIONS = 1e-5, 60


def each(function: Callable[[Any], Any], items: Iterable[Any], terms: int) -> list[Any]:
    """Apply a criterion of so many terms to each item, in threads where that pays."""
    if terms < 2000:
        return list(map(function, items))
    with ThreadPoolExecutor(min(local_threads(), 8)) as pool:
        return list(pool.map(function, items))


def minimise(
    errors: Callable[[np.ndarray], Errors | None],
    start: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    tolerance: float,
) -> Optimum:
    """Stop when a step gains less than `tolerance`. `errors` gives None where it is undefined."""
    vector, now, radius = start, errors(start), 1.5
    if now is None or not start.size:
        return Optimum(start, np.inf if now is None else now.total, now is not None)
    # Rivals differ in proportion to the number of terms, so a rough fit can be rougher.
    tolerance *= max(len(now.scores) / 500, 1)
    for _ in range(_ITERATIONS):
        gradient, information = _derivatives(errors, vector, now, high)
        values, axes = np.linalg.eigh(information)
        roots = np.sqrt(np.maximum(values, 1e-9))
        while True:
            bounds = np.maximum(low - vector, -radius), np.minimum(high - vector, radius)
            step = lsq_linear(roots[:, None] * axes.T, -axes.T @ gradient / roots, bounds, "bvls").x
            hoped = -step @ gradient - step @ information @ step / 2
            if hoped < tolerance / 10 or radius < 1e-5:
                return Optimum(vector, now.total, True)
            moved = np.clip(vector + step, low, high)
            then = errors(moved)
            gain = -np.inf if then is None else now.total - then.total
            radius = min(2 * radius, 2.5) if gain > hoped / 4 else np.abs(step).max() / 3
            if then is not None and gain > 0:
                break
        vector, now = moved, then
        if hoped < tolerance and gain < tolerance:
            return Optimum(vector, now.total, True)
    return Optimum(vector, now.total, gain < 0.05)


def _derivatives(
    errors: Callable[[np.ndarray], Errors | None], vector: np.ndarray, now: Errors, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient, and the expected Hessian Σ (2 ∂e ∂eᵀ / v + ∂log v ∂log vᵀ)."""
    scores, logs = np.zeros((2, len(vector), len(now.scores)))
    steps = np.where(vector + _STEP <= high, _STEP, -_STEP)
    for i, (step, then) in enumerate(
        zip(steps, each(errors, vector + np.diag(steps), len(now.scores)), strict=True)
    ):
        if then is not None:
            scores[i], logs[i] = (then.scores - now.scores) / step, (then.logs - now.logs) / step
    changes = scores + now.scores * logs / 2
    return 2 * scores @ now.scores + logs.sum(axis=1), 2 * changes @ changes.T + logs @ logs.T
