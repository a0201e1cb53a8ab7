"""What every transform offers."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self, TypeAlias

import numpy as np
from scipy.special import ndtri

#: A lower and an upper limit, of which None is open.
Bounds: TypeAlias = tuple[float | None, float | None]

#: The quantiles by which a distribution with no closed form is scored.
_LEVELS = (np.arange(128) + 0.5) / 128


@dataclass(frozen=True, kw_only=True)
class Transform:
    """A rising function of the data, on whose scale the kriging errors are taken to be normal.

    A value on that scale is a *score*. What the way back puts beyond a bound lies on that bound.
    """

    low: float = -math.inf
    high: float = math.inf

    name: ClassVar[str | None]
    #: Whether the scores differ from the data.
    changes_values: ClassVar[bool] = True
    #: Whether the way back needs the field to have a mean, and so the model to have a sill.
    needs_sill: ClassVar[bool] = False
    #: The values that have a score, for a message about the others.
    domain: ClassVar[str] = "any values"

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    @property
    def is_linear(self) -> bool:
        """Whether the way back commutes with averages and slopes."""
        return not self.changes_values and not self.is_bounded

    @property
    def prefix(self) -> str:
        """What starts the names of the result's estimate and variance of the scores."""
        return "" if self.is_linear else "transformed_"

    @property
    def needs_lagrange(self) -> bool:
        """Whether `moments` needs the Lagrange term μ·f₀ of each kriging system."""
        return False

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest value that the way back can give."""
        return self.low, self.high

    def within(self, bounds: Bounds | None) -> Self:
        """Return the transform with these bounds in place of its own."""
        low, high = bounds or (None, None)
        return replace(
            self, low=-math.inf if low is None else low, high=math.inf if high is None else high
        )

    def covering(self, z: np.ndarray) -> Self:
        """Return the transform, extended if need be so that `z` come back as they are."""
        return self

    def refuses(self, z: np.ndarray) -> np.ndarray:
        """Return which values have no score."""
        return np.zeros(z.shape, bool)

    def forward(self, z: np.ndarray) -> np.ndarray:
        """Return the scores of some values."""
        raise NotImplementedError

    def inverse(self, y: np.ndarray) -> np.ndarray:
        """Return scores in the data's units."""
        raise NotImplementedError

    def moments(
        self, y: np.ndarray, variance: np.ndarray, lagrange: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and variance in the data's units, from those of a normal score."""
        raise NotImplementedError

    def interval(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and greatest score that comes back as each value.

        Beyond the `ends`, both are infinite.
        """
        least, greatest = self.ends
        first, last = self._tied(np.clip(z, least, greatest))
        first = np.where(z <= least, -np.inf, np.where(z > greatest, np.inf, first))
        last = np.where(z >= greatest, np.inf, np.where(z < least, -np.inf, last))
        return first, last

    def _tied(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `interval` for values between the `ends`."""
        scores = self.forward(z)
        return scores, scores

    def zscores(self, observed: np.ndarray, y: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Return each error of the score over its standard deviation.

        A value that many scores give, such as a bound, counts as the nearest of them.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            return (np.clip(y, *self.interval(observed)) - y) / spread

    def crps(self, observed: np.ndarray, y: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Return the continuous ranked probability score of each prediction, in the data's units.

        `y` and `spread` are the score's mean and standard deviation. The result is twice the mean
        pinball loss of the quantiles.
        """
        total = np.zeros(np.shape(y))
        for level in _LEVELS:
            excess = observed - self.inverse(y + ndtri(level) * spread)
            total += excess * (level - (excess < 0))
        return 2 * total / len(_LEVELS)

    def score_variance(self, z: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return the variance of the scores of values `z` that have this error variance."""
        spread = np.sqrt(variance)
        upper = self.forward(z + spread)
        lower = self.forward(z - spread)
        return ((upper - lower) / 2) ** 2


def zero_if_exact(zscores: np.ndarray) -> np.ndarray:
    """Replace the 0 / 0 of an exact prediction by 0."""
    return np.where(np.isnan(zscores), 0, zscores)


def spread_of(variance: np.ndarray) -> np.ndarray:
    """Return a standard deviation that is safe to divide by."""
    return np.maximum(np.sqrt(variance), 1e-150)


def standardised(limit: np.ndarray | float, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Return (limit - mean) / spread, held to where a normal density does not underflow."""
    with np.errstate(over="ignore"):
        return np.clip((limit - mean) / spread, -37, 37)


def density(t: np.ndarray) -> np.ndarray:
    """Return the standard normal density."""
    return np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
