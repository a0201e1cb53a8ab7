"""Samples that are only known to lie below a limit.

Given its neighbours, such a sample is a truncated normal. Expectation propagation stands in for it
with a noisy measurement, chosen so that kriging gives that distribution's mean and variance. Every
solver and every fit can then take it like any other sample.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from xkrige.kriging.problem import Data, KrigingSpec
from xkrige.kriging.residuals import Residuals

#: All stand-ins change at once, so each moves only this share of the way.
_DAMPING = 0.7
#: They have settled when each gives its truncated mean to within this many standard deviations.
_SETTLED = 0.01
#: A limit removes between these shares of the variance, which keeps its noise finite and positive.
_LEAST_GAIN, _MOST_GAIN = 1e-3, 1 - 1e-4


class Censoring(NamedTuple):
    """For each sample: its limit as a score, or NaN if it was measured, and its own noise."""

    limits: np.ndarray
    noise: np.ndarray
    #: The score that is expected of it, below its limit.
    expected: np.ndarray

    def take(self, index: slice | np.ndarray) -> "Censoring":
        return Censoring(*(part[index] for part in self))


def first_guess(data: Data, censoring: Censoring) -> Data:
    """Return samples whose stand-ins lie somewhat below their limits, with a matching noise."""
    below = np.isfinite(censoring.limits)
    scores = np.where(below, censoring.limits, data.values[:, 0])
    spread = scores[data.primary].std() or 1.0
    values = np.where(below, scores - spread, scores)
    noise = np.where(below, censoring.noise + spread**2 / 2, data.noise)
    return replace(data, values=values[:, None], noise=noise)


def propagate(
    data: Data, censoring: Censoring, spec: KrigingSpec, rounds: int, threads: int = 1
) -> tuple[Data, np.ndarray]:
    """Improve the stand-ins among one variable's samples. Also return what is expected of each."""
    below = np.flatnonzero(np.isfinite(censoring.limits))
    limits, own_noise, _ = censoring.take(below)
    values, noise = data.values.copy(), data.noise.copy()
    data = replace(data, values=values, noise=noise)
    expected = values[:, 0].copy()
    for _ in range(rounds if below.size and len(data) > 1 else 0):
        residuals = Residuals.of(data, spec, threads)
        old_noise = noise[below] - own_noise
        mean = residuals.estimates(values)[below, 0]
        variance = residuals.deviations[below] ** 2 - old_noise
        # Where an exact sample shares the place, or none is in reach, the limit can add nothing.
        is_open = variance > 1e-9 * old_noise
        spread = np.sqrt(np.where(is_open, variance, np.nan))
        truncated_mean, value, new_noise = _stand_ins(mean, spread, limits)

        kriged = mean + (values[below, 0] - mean) * variance / (variance + old_noise)
        misses = np.abs(kriged - truncated_mean) / spread
        old_weight, new_weight = (1 - _DAMPING) / old_noise, _DAMPING / new_noise
        precision = old_weight + new_weight
        value = (old_weight * values[below, 0] + new_weight * value) / precision
        index = below[is_open]
        values[index, 0] = value[is_open]
        noise[index] = (own_noise + 1 / precision)[is_open]
        expected[index] = truncated_mean[is_open]
        if not (misses > _SETTLED).any():
            break
    return data, expected


def _stand_ins(
    mean: np.ndarray, spread: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each normal's mean below its limit, and the value and noise that stand in for it.

    With β the limit's z-score and λ = φ(β) / Φ(β), truncation lowers the mean by σλ, and removes
    the share δ = λ (λ + β) of the variance. A value σλ / δ below the mean, with the noise σ² (1 -
    δ) / δ, does the same.
    """
    beta = np.clip((limits - mean) / spread, -1e3, 30)
    hazard = np.exp(-beta * beta / 2 - log_ndtr(beta)) / np.sqrt(2 * np.pi)
    gain = np.clip(hazard * (hazard + beta), _LEAST_GAIN, _MOST_GAIN)
    return mean - spread * hazard, mean - spread * hazard / gain, spread**2 * (1 - gain) / gain
