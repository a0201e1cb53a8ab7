"""Lognormal kriging."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from xkrige.model.transforms.base import Transform, spread_of, standardised, zero_if_exact


class Log(Transform):
    """The natural logarithm."""

    name = "log"
    needs_sill = True
    domain = "values above 0"

    @property
    def prefix(self) -> str:
        return "log_"

    @property
    def needs_lagrange(self) -> bool:
        return not self.is_bounded

    @property
    def ends(self) -> tuple[float, float]:
        return max(self.low, 0.0), self.high

    def refuses(self, z: np.ndarray) -> np.ndarray:
        return z <= 0

    def forward(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(z, 0))

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return np.clip(np.exp(y), *self.ends)

    def moments(
        self, y: np.ndarray, variance: np.ndarray, lagrange: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the unbiased estimate Z = exp(Y + σ²/2 + μ·f₀), and the variance Z² (exp(σ²) - 1).

        Y and σ² are the kriged logarithm and its variance. The exponent adds half of what the
        logarithm's variance exceeds Y's by. With a known mean, both are exact given the data.
        With bounds, they are the moments of the clipped lognormal, which has no such term.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            if self.is_bounded:
                first, second = (self._clipped_moment(y, variance, n) for n in (1, 2))
                return np.clip(first, *self.ends), np.maximum(second - first**2, 0)
            value = np.exp(y + variance / 2 + (0 if lagrange is None else lagrange))
            return value, value * value * np.expm1(variance)

    def _clipped_moment(self, y: np.ndarray, variance: np.ndarray, n: int) -> np.ndarray:
        """Return E[Zⁿ]. Between the bounds it is exp(nY + n²σ²/2) (Φ(β - nσ) - Φ(α - nσ))."""
        spread = spread_of(variance)
        low, high = self.ends
        alpha, beta = (standardised(end, y, spread) for end in self.forward(np.array(self.ends)))
        exponent = n * y + n * n * variance / 2
        below_high, below_low = (np.exp(exponent + log_ndtr(t - n * spread)) for t in (beta, alpha))
        on_high = high**n * ndtr(-beta) if np.isfinite(high) else 0
        return below_high - below_low + low**n * ndtr(alpha) + on_high

    def crps(self, observed: np.ndarray, y: np.ndarray, spread: np.ndarray) -> np.ndarray:
        if self.is_bounded:
            return super().crps(observed, y, spread)
        z = zero_if_exact(self.zscores(observed, y, spread))
        tail = ndtr(z - spread) + ndtr(spread / np.sqrt(2)) - 1
        return observed * (2 * ndtr(z) - 1) - 2 * np.exp(y + spread**2 / 2) * tail
