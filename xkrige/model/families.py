"""The less common structures with a sill."""

import math

import numpy as np

from xkrige.model.checks import number
from xkrige.model.spans import Length, length
from xkrige.model.structures import Anisotropy, Bounded, Compact


class Stable(Bounded):
    """γ(h) = sill (1 - exp(-(h / scale)^exponent)), with 0 < exponent ≤ 2.

    An exponent of 1 gives `Exponential`, and 2 `Gaussian`. Anisotropy is as for `Spherical`.

    Examples
    --------
    >>> Stable(sill=1, scale=100, exponent=0.5).range
    900.0
    """

    exponent: float

    def __init__(
        self, sill: float, *, scale: Length, exponent: float, **anisotropy: Anisotropy
    ) -> None:
        self._start(
            sill,
            anisotropy,
            scale=length("Stable's scale", scale),
            exponent=number("Stable's exponent", exponent, above=0, at_most=2),
        )

    @property
    def range(self) -> float:
        """The distance at which the correlation has fallen to about 5%."""
        return self.scale * 3 ** min(1 / self.exponent, 100)

    @property
    def _detail(self) -> float:
        return min(self.range / 3, self.scale)

    def _correlation(self, u: np.ndarray) -> np.ndarray:
        return np.exp(-(u**self.exponent))


class Cauchy(Bounded):
    """γ(h) = sill (1 - (1 + u²)^-alpha), with u = h / scale.

    The field is smooth, and a small `alpha` gives it a long memory. Anisotropy is as for
    `Spherical`.

    Examples
    --------
    >>> float(Cauchy(sill=2, scale=100, alpha=1)(100))
    1.0
    """

    alpha: float

    def __init__(
        self, sill: float, *, scale: Length, alpha: float, **anisotropy: Anisotropy
    ) -> None:
        hint = "Gaussian is the limit of a large alpha."
        self._start(
            sill,
            anisotropy,
            scale=length("Cauchy's scale", scale),
            alpha=number("Cauchy's alpha", alpha, above=0, at_most=1000, hint=hint),
        )

    @property
    def range(self) -> float:
        """The distance at which the correlation has fallen to about 5%."""
        return self.scale * math.sqrt(math.expm1(min(3 / self.alpha, 200)))

    @property
    def _detail(self) -> float:
        return min(self.range / 3, self.scale)

    def _correlation(self, u: np.ndarray) -> np.ndarray:
        return np.exp(-self.alpha * np.log1p(u * u))


class Cubic(Compact):
    """γ(h) = sill (7 u² - 35/4 u³ + 7/2 u⁵ - 3/4 u⁷), with u = min(h / range, 1).

    The field has slopes. Anisotropy is as for `Spherical`.
    """

    MOST_DIMENSIONS = 3

    def _correlation(self, u: np.ndarray) -> np.ndarray:
        u = np.minimum(u, 1)
        return 1 - u * u * (7 - u * (8.75 - u * u * (3.5 - 0.75 * u * u)))


class Circular(Compact):
    """γ(h) = sill (2/π) (u √(1 - u²) + arcsin u), with u = min(h / range, 1).

    It holds on a plane only. Anisotropy is as for `Spherical`.
    """

    MOST_DIMENSIONS = 2

    def _correlation(self, u: np.ndarray) -> np.ndarray:
        u = np.minimum(u, 1)
        return 1 - 2 / np.pi * (u * np.sqrt(1 - u * u) + np.arcsin(u))


class HoleEffect(Bounded):
    """γ(h) = sill (1 - sin(u) / u), with u = h / scale, for a field that repeats itself.

    Give `scale`, or `range` = π scale, where it first reaches the sill. Anisotropy is as for
    `Spherical`. Without a nugget or noise its systems are often singular.
    """

    REACH = math.pi
    MOST_DIMENSIONS = 3

    def _correlation(self, u: np.ndarray) -> np.ndarray:
        return np.sinc(u / np.pi)
