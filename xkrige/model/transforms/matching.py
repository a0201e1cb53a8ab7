"""The normal score whose way back has a given mean and variance.

An average over an area has no score of its own. This gives it one, so that its quantiles keep
within the bounds and have the right skew.
"""

import numpy as np

from xkrige.model.transforms.base import Transform

_MOST_STEPS = 40
_TOLERANCE = 1e-5
#: The step of the finite differences, as a share of the score's standard deviation.
_NUDGE = 1e-3


def matching_score(
    transform: Transform, mean: np.ndarray, variance: np.ndarray, y: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the score's mean and variance, by Newton's method from `y` and `spread`.

    All arrays are flat. Where the variance is too small to match, the start is kept.
    """
    with np.errstate(all="ignore"):
        start_mean, _ = transform.moments(y, spread**2)
        shift = transform.forward(mean) - transform.forward(start_mean)
        score = np.array([y + np.where(np.isfinite(shift), shift, 0), np.log(spread)])
        wanted = _measures(transform, mean, variance)
        best = score.copy()
        least_miss = np.full(len(y), np.inf)
        index = np.flatnonzero(np.isfinite(wanted + score).all(axis=0))
        for _ in range(_MOST_STEPS):
            step, miss = _newton_step(transform, score[:, index], wanted[:, index])
            better = index[miss < least_miss[index]]
            best[:, better] = score[:, better]
            least_miss[index] = np.fmin(least_miss[index], miss)
            score[:, index] += step
            index = index[miss > _TOLERANCE]
            if not index.size:
                break
        return best[0], np.exp(2 * best[1])


def _measures(transform: Transform, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return a mean and variance on scales that have no ends, where Newton's steps are sound."""
    low, high = transform.ends
    position = np.zeros(len(mean))
    if np.isfinite(low):
        position += np.log(mean - low)
    if np.isfinite(high):
        position -= np.log(high - mean)
    return np.array([position, np.log(variance)])


def _newton_step(
    transform: Transform, score: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a step of the score's mean and log spread, and the size of the full step."""
    y, spread = score[0], np.exp(score[1])

    def measured(y: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return _measures(transform, *transform.moments(y, spread**2))

    now = measured(y, spread)
    a, c = (measured(y + _NUDGE * spread, spread) - now) / _NUDGE
    b, d = (measured(y, spread * np.exp(_NUDGE)) - now) / _NUDGE
    first, second = wanted - now
    step = np.array([d * first - b * second, a * second - c * first]) / (a * d - b * c)
    size = np.abs(step).max(axis=0)
    along = np.clip(step[0], -3, 3) * spread
    wider = np.clip(step[1], -0.5, 0.5)
    return np.array([along, wider]), size
