"""The spectrum of each structure, as the density of its variance over the frequency's length.

With ω in a uniformly random direction and r = |ω| in radians for each unit of the scale, the
correlation is ∫ E[cos(ω·h)] f(r) dr. A structure without a sill has such a density too, of infinite
mass, which gives its generalized covariance up to the polynomial that the drift filters out.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, gammaln, j1, spherical_jn

from xkrige.errors import InputError
from xkrige.model import structures as family
from xkrige.model.families import Cauchy, Circular, Cubic, Stable
from xkrige.model.mixtures import Mixture, cauchy_mixture, stable_mixture


class Spectrum(NamedTuple):
    """A structure's spectrum, for a sill or slope of 1."""

    #: The number of dimensions in which the direction is uniform.
    dimensions: int
    #: The logarithm of r f(r), which is the density over log r.
    log_density: Callable[[np.ndarray], np.ndarray]
    #: The variance above a high frequency.
    tail: Callable[[float], float]


def spectrum(structure: family.Structure, dimensions: int) -> Spectrum:
    """Return a structure's spectrum in a space of so many dimensions."""
    match structure:
        case family.Exponential():
            return _matern(0.5, dimensions)
        case family.Matern(nu=nu):
            return _matern(nu, dimensions)
        case family.Gaussian() | Stable(exponent=2):
            return _gaussian(dimensions)
        case family.Spherical():
            return Spectrum(3, _log_spherical, lambda r: 6 / (math.pi * r))
        case Stable(exponent=exponent):
            return _mixed(stable_mixture(exponent, dimensions))
        case Cauchy(alpha=alpha):
            return _mixed(cauchy_mixture(alpha, dimensions))
        case Cubic():
            return Spectrum(3, _log_cubic, lambda r: 140 / (math.pi * r**3))
        case Circular():
            return Spectrum(2, _log_circular, lambda r: 4 / (math.pi * r))
        case family.Power(exponent=exponent):
            return _power_law(exponent, dimensions)
        case family.ThinPlate():
            return _power_law(2, dimensions)
        case family.CubicSpline():
            return _power_law(3, dimensions)
        case family.QuinticSpline():
            return _power_law(5, dimensions)
    raise InputError(
        f"{structure!r} cannot be simulated: a field is drawn from its model's spectrum, and a "
        "function of two places has none. Use a sum of the built-in structures."
    )


def _matern(nu: float, d: int) -> Spectrum:
    """f(r) = 2 r^(d-1) (1 + r²)^(-ν - d/2) / B(d/2, ν)."""

    def log_density(r: np.ndarray) -> np.ndarray:
        return math.log(2) + d * np.log(r) - (nu + d / 2) * np.log1p(r * r) - betaln(d / 2, nu)

    return Spectrum(d, log_density, lambda r: betainc(nu, d / 2, 1 / (1 + r * r)))


def _gaussian(d: int) -> Spectrum:
    """Each component of ω is normal, with a variance of 2."""

    def log_density(r: np.ndarray) -> np.ndarray:
        return math.log(2) + d * np.log(r / 2) - r * r / 4 - gammaln(d / 2)

    return Spectrum(d, log_density, lambda r: 0.0)


def _log_spherical(r: np.ndarray) -> np.ndarray:
    """In three dimensions f(r) = 3 j₁(r / 2)² / π, with j₁ the spherical Bessel function."""
    return np.log(3 / math.pi * r * spherical_jn(1, r / 2) ** 2 + 1e-300)


def _log_cubic(r: np.ndarray) -> np.ndarray:
    """In three dimensions f(r) = 210 j₂(r / 2)² / (π r²)."""
    return np.log(210 / math.pi * spherical_jn(2, r / 2) ** 2 / r + 1e-300)


def _log_circular(r: np.ndarray) -> np.ndarray:
    """On a plane f(r) = 2 J₁(r / 2)² / r, with J₁ the Bessel function."""
    return np.log(2 * j1(r / 2) ** 2 + 1e-300)


def _mixed(mixture: Mixture) -> Spectrum:
    return Spectrum(mixture.dimensions, mixture.log_density, mixture.tail)


def _power_law(alpha: float, d: int) -> Spectrum:
    """For ±h^α, f(r) = A r^(-1-α), with 1 / A = Γ(d/2) |Γ(-α/2)| / (2^(α+1) Γ((d + α)/2)).

    The limit at α = 2 is the thin plate's h² log h, for which A = 2d.
    """
    if alpha == 2:
        log_size = math.log(2 * d)
    else:
        gammas = gammaln((d + alpha) / 2) - gammaln(d / 2) - gammaln(-alpha / 2)
        log_size = (alpha + 1) * math.log(2) + gammas
    return Spectrum(
        d, lambda r: log_size - alpha * np.log(r), lambda r: math.exp(log_size) * r**-alpha / alpha
    )
