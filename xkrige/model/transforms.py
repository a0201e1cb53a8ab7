"""Transforms: the scale on which values are kriged, and the way back to the data's units."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from xkrige.errors import InputError


@dataclass(frozen=True)
class Transform:
    """A rising function of the data, on whose scale the kriging errors are taken to be normal."""

    #: What users write as ``transform=``, and what a `Fit` stores.
    name: ClassVar[str | None]
    #: Starts the names of the result's estimate and variance on the transformed scale.
    prefix: ClassVar[str] = ""
    #: Whether the way back needs the field to have a mean, and so the model to have a sill.
    needs_sill: ClassVar[bool] = False
    #: Whether `moments` needs the Lagrange term μ·f₀ of each kriging system.
    needs_lagrange: ClassVar[bool] = False
    #: Whether it commutes with averages and slopes.
    is_linear: ClassVar[bool] = False

    def forward(self, z: np.ndarray) -> np.ndarray:
        """Return values on the transformed scale."""
        raise NotImplementedError

    def inverse(self, y: np.ndarray) -> np.ndarray:
        """Return transformed values in the data's units."""
        raise NotImplementedError

    def moments(
        self, y: np.ndarray, variance: np.ndarray, lagrange: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimate and variance in the data's units, from the kriged ones."""
        raise NotImplementedError

    def crps(self, observed: np.ndarray, y: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Return the continuous ranked probability score of each prediction, in the data's units.

        `y` and `spread` are the mean and standard deviation on the transformed scale.
        """
        raise NotImplementedError

    def refuses(self, z: np.ndarray) -> np.ndarray:
        """Return which values have no transform."""
        return np.zeros(z.shape, bool)

    def zscores(self, observed: np.ndarray, y: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Return each error over its standard deviation, on the transformed scale."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.forward(observed) - y) / spread

    def check_support(self, has_averages: bool) -> None:
        """Refuse samples or targets that are averages, unless the transform is linear."""
        if has_averages and not self.is_linear:
            raise InputError(
                'transform="log" is for values at points, as the log of an average is not the '
                "average of the logs. Krige averages untransformed."
            )


class Identity(Transform):
    """No transform."""

    name = None
    is_linear = True

    def forward(self, z: np.ndarray) -> np.ndarray:
        return z

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return y

    def moments(
        self, y: np.ndarray, variance: np.ndarray, lagrange: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        return y, variance

    def crps(self, observed: np.ndarray, y: np.ndarray, spread: np.ndarray) -> np.ndarray:
        z = _zero_if_exact(self.zscores(observed, y, spread))
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return (observed - y) * (2 * ndtr(z) - 1) + spread * (2 * density - 1 / np.sqrt(np.pi))


class Log(Transform):
    """The natural logarithm, for lognormal kriging."""

    name = "log"
    prefix = "log_"
    needs_sill = True
    needs_lagrange = True

    def forward(self, z: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(z, 0))

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return np.exp(y)

    def moments(
        self, y: np.ndarray, variance: np.ndarray, lagrange: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the unbiased estimate Z = exp(Y + σ²/2 + μ·f₀), and the variance Z² (exp(σ²) - 1).

        Y and σ² are the kriged logarithm and its variance. The exponent adds half of what the
        logarithm's variance exceeds Y's by. With a known mean, both are exact given the data.
        """
        assert lagrange is not None
        with np.errstate(over="ignore", invalid="ignore"):
            value = np.exp(y + variance / 2 + lagrange)
            return value, value * value * np.expm1(variance)

    def crps(self, observed: np.ndarray, y: np.ndarray, spread: np.ndarray) -> np.ndarray:
        z = _zero_if_exact(self.zscores(observed, y, spread))
        tail = ndtr(z - spread) + ndtr(spread / np.sqrt(2)) - 1
        return observed * (2 * ndtr(z) - 1) - 2 * np.exp(y + spread**2 / 2) * tail

    def refuses(self, z: np.ndarray) -> np.ndarray:
        return z <= 0


def _zero_if_exact(zscores: np.ndarray) -> np.ndarray:
    """Replace the 0 / 0 of an exact prediction by 0."""
    return np.where(np.isnan(zscores), 0, zscores)


#: Each transform by its name.
TRANSFORMS: dict[str | None, Transform] = {each.name: each for each in (Identity(), Log())}
