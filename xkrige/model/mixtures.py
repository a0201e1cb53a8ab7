"""Correlations that are mixtures of Gaussian ones, ρ(u) = Σ wⱼ exp(-tⱼ u²), and their spectra."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln

_STEP = 0.05
#: The logarithms of the rates t. The first and the last also stand for all those beyond.
_LOG_RATES = np.arange(-360, 1001) * _STEP
_LOG_EDGES = _LOG_RATES[:-1] + _STEP / 2
#: The logarithms of the frequencies at which a density is tabulated.
_LOG_FREQUENCIES = np.arange(-13, 27, 0.04)


class Mixture(NamedTuple):
    """The weights of the rates, and log(r f(r)) at the tabulated frequencies."""

    dimensions: int
    weights: np.ndarray
    table: np.ndarray

    @classmethod
    def of(cls, shares: np.ndarray, d: int) -> "Mixture":
        """Return the mixture that has these `shares` of its weight below the edges."""
        weights = np.maximum(np.diff(shares, prepend=0, append=1), 0)
        log_x = 2 * _LOG_FREQUENCIES[:, None] - _LOG_RATES - np.log(4)  # x = r² / 4t
        densities = 2 * np.exp(d / 2 * log_x - np.exp(log_x) - gammaln(d / 2))
        return cls(d, weights, np.log(densities @ weights + 1e-300))

    def log_density(self, r: np.ndarray) -> np.ndarray:
        return np.interp(np.log(r), _LOG_FREQUENCIES, self.table)

    def tail(self, r: float) -> float:
        return float(self.weights @ gammaincc(self.dimensions / 2, r * r / 4 / np.exp(_LOG_RATES)))


@lru_cache(maxsize=32)
def cauchy_mixture(alpha: float, dimensions: int) -> Mixture:
    """(1 + u²)^-α is the mixture whose rate has a gamma distribution of shape α."""
    return Mixture.of(gammainc(alpha, np.exp(_LOG_EDGES)), dimensions)


@lru_cache(maxsize=32)
def stable_mixture(exponent: float, dimensions: int) -> Mixture:
    """exp(-u^2a) is the mixture whose rate is positive and stable, of index a < 1.

    Its distribution is the mean of exp(-(A(θ) / t^a)^(1 / (1 - a))) over 0 < θ < π, where
    A(θ) = sin(aθ)^a sin((1 - a)θ)^(1 - a) / sin θ. The high rates come from θ near π.
    """
    a = exponent / 2
    from_pi = np.geomspace(1e-11, 1, 2001)
    theta = np.pi * (1 - np.sqrt(from_pi[1:] * from_pi[:-1]))
    log_a = a * np.log(np.sin(a * theta)) + (1 - a) * np.log(np.sin((1 - a) * theta))
    log_a -= np.log(np.sin(theta))
    powers = np.minimum((log_a - a * _LOG_EDGES[:, None]) / (1 - a), 7)
    shares = np.average(np.exp(-np.exp(powers)), axis=1, weights=np.diff(from_pi))
    return Mixture.of(shares, dimensions)
