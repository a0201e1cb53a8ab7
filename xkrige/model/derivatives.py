"""Derivatives of each structure's covariance φ(q), for a unit amount, in q = (h / scale)²."""

import numpy as np
from scipy.special import gammaln, kv, spherical_jn

from xkrige.model import structures as family
from xkrige.model.families import Cauchy, Circular, Cubic, HoleEffect, Stable
from xkrige.model.matern import matern
from xkrige.model.spacetime import SpaceTime, ZonalNugget


def is_smooth(structure: family.Structure) -> bool:
    """Return whether a field with this structure has slopes."""
    if isinstance(structure, family.Matern):
        return structure.nu > 1 or structure.sill == 0
    if isinstance(structure, Stable):
        return structure.exponent == 2 or structure.sill == 0
    if isinstance(structure, SpaceTime):
        return all(map(is_smooth, structure._leaves))
    smooth = (
        family.Gaussian | Cauchy | Cubic | HoleEffect | family.CubicSpline | family.QuinticSpline
    )
    return isinstance(structure, smooth) or structure._amount == 0


def derivative(structure: family.Structure, q: np.ndarray, order: int) -> np.ndarray:
    """Return φ′(q) for `order` 1, or for a smooth structure φ″(q) for `order` 2.

    A derivative that is infinite at q = 0 is merely large there.
    """
    r = np.sqrt(np.maximum(q, 1e-60))
    match structure:
        case family.Exponential():
            return -np.exp(-r) / (2 * r)
        case family.Spherical():
            return 0.75 * np.minimum(q - 1, 0) / r
        case family.Gaussian() | Stable(exponent=2):
            return (-1) ** order * np.exp(-q)
        case family.Matern(nu=nu) if nu > order:
            return matern(r, nu - order) / np.prod(-4 * (nu - np.arange(1, order + 1)))
        case family.Matern(nu=nu):
            factor = (-0.5) ** order * np.exp((1 - nu) * np.log(2) - gammaln(nu))
            return factor * r ** (nu - order) * kv(nu - order, r)
        case Stable(exponent=exponent):
            return -exponent / 2 * r ** (exponent - 2) * np.exp(-(r**exponent))
        case Cauchy(alpha=alpha):
            return np.prod(-alpha - np.arange(order)) * (1 + q) ** (-alpha - order)
        case Cubic():
            u = np.minimum(r, 1)
            if order == 1:
                return -7 + u * (13.125 - u * u * (8.75 - 2.625 * u * u))
            return 6.5625 * (1 - u * u) ** 2 / u
        case Circular():
            return -2 / np.pi * np.sqrt(np.maximum(1 - q, 0)) / r
        case HoleEffect():
            return spherical_jn(order, r) / (-2 * r) ** order
        case ZonalNugget():
            return np.zeros_like(q)
        case family.Power(exponent=exponent):
            return -exponent / 2 * r ** (exponent - 2)
        case family.ThinPlate():
            return np.log(r) + 0.5
        case family.CubicSpline():
            return 1.5 * r if order == 1 else 0.75 / r
        case family.QuinticSpline():
            return -2.5 * r**3 if order == 1 else -3.75 * r
    raise TypeError(f"no derivative of {structure!r}")
