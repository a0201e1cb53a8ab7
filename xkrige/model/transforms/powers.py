"""No transform, and roots. Their way back is a whole power of a clipped normal."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from xkrige.model.checks import integer, number
from xkrige.model.transforms.base import Transform, density, spread_of, standardised, zero_if_exact


class Identity(Transform):
    """No transform, though perhaps bounds."""

    name = None
    changes_values = False

    def forward(self, z: np.ndarray) -> np.ndarray:
        return z

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return np.clip(y, self.low, self.high)

    def moments(
        self, y: np.ndarray, variance: np.ndarray, lagrange: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        if not self.is_bounded:
            return y, variance
        # Moments about a near value keep the digits of a small variance.
        centre = self.inverse(y)
        low = self.low - centre if math.isfinite(self.low) else None
        high = self.high - centre if math.isfinite(self.high) else None
        mean, variance = _clipped_power(y - centre, variance, low, high, 1)
        return self.inverse(centre + mean), variance

    def crps(self, observed: np.ndarray, y: np.ndarray, spread: np.ndarray) -> np.ndarray:
        if self.is_bounded:
            return super().crps(observed, y, spread)
        z = zero_if_exact(self.zscores(observed, y, spread))
        return (observed - y) * (2 * ndtr(z) - 1) + spread * (2 * density(z) - 1 / np.sqrt(np.pi))


class _Root(Transform):
    """A transform of amounts that is linear in a root of them. A negative root comes back as 0."""

    domain = "values of 0 or more"

    @property
    def ends(self) -> tuple[float, float]:
        return max(self.low, 0.0), self.high

    def refuses(self, z: np.ndarray) -> np.ndarray:
        return z < 0


class Sqrt(_Root):
    """The square root."""

    name = "sqrt"

    def forward(self, z: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(z, 0))

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return np.clip(np.maximum(y, 0) ** 2, *self.ends)

    def moments(
        self, y: np.ndarray, variance: np.ndarray, lagrange: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.ends
        top = math.sqrt(high) if math.isfinite(high) else None
        mean, variance = _clipped_power(y, variance, math.sqrt(low), top, 2)
        return np.clip(mean, low, high), variance


@dataclass(frozen=True, kw_only=True)
class BoxCox(_Root):
    """((z / unit)^λ - 1) / λ, with the power λ = 1 / `degree`."""

    degree: int = 1
    #: A typical value, which frees the scores of the data's units.
    unit: float = 1.0

    name = "boxcox"

    def __post_init__(self) -> None:
        number("A Box-Cox degree", integer("A Box-Cox degree", self.degree, at_least=1), below=20)
        number("A Box-Cox unit", self.unit, above=0)

    def forward(self, z: np.ndarray) -> np.ndarray:
        return self.degree * (self._root(z) - 1)

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return np.clip(self.unit * np.maximum(1 + y / self.degree, 0) ** self.degree, *self.ends)

    def moments(
        self, y: np.ndarray, variance: np.ndarray, lagrange: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        k = self.degree
        low, high = self._root(np.array(self.ends))
        top = high if math.isfinite(high) else None
        mean, variance = _clipped_power(1 + y / k, variance / k**2, low, top, k)
        return np.clip(self.unit * mean, *self.ends), self.unit**2 * variance

    def _root(self, z: np.ndarray) -> np.ndarray:
        return np.maximum(z / self.unit, 0) ** (1 / self.degree)


def _clipped_power(
    mean: np.ndarray,
    variance: np.ndarray,
    low: np.ndarray | float | None,
    high: np.ndarray | float | None,
    power: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance of clip(X, low, high)^power, for a normal X.

    Between the limits a and b, Pₙ = E[Xⁿ; a < X < b] follows the recurrence
    Pₙ = μ Pₙ₋₁ + (n - 1) σ² Pₙ₋₂ + σ (aⁿ⁻¹ φ(α) - bⁿ⁻¹ φ(β)), with α and β the limits' z-scores.
    """
    spread = spread_of(variance)
    limits = []  # each one's value, the chance of lying on it, and its term of the recurrence
    for limit, sign in ((low, 1), (high, -1)):
        if limit is not None:
            t = standardised(limit, mean, spread)
            limits.append((limit, ndtr(sign * t), sign * spread * density(t)))

    before = np.zeros(())
    between = np.maximum(1 - sum(chance for _, chance, _ in limits), 0)
    is_beyond = between < 1e-13  # what is left there is rounding
    moments = []
    for n in range(1, 2 * power + 1):
        following = mean * between + (n - 1) * variance * before
        for limit, _, term in limits:
            if n == 1 or np.any(limit):
                following += limit ** (n - 1) * term
        before, between = between, following
        if n % power == 0:
            inside = np.where(is_beyond, 0, between)
            moments.append(inside + sum(limit**n * chance for limit, chance, _ in limits))
    first, second = moments
    return first, np.maximum(second - first**2, 0)
