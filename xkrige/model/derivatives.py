"""Derivatives of each structure's covariance φ(q), for a unit amount, in q = (h / scale)²."""

import numpy as np
from scipy.special import gammaln, kv

from xkrige.model import structures as family
from xkrige.model.matern import matern


def is_smooth(structure: family.Structure) -> bool:
    """Return whether a field with this structure has slopes."""
    if isinstance(structure, family.Matern):
        return structure.nu > 1 or structure.sill == 0
    smooth = family.Gaussian | family.CubicSpline | family.QuinticSpline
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
        case family.Gaussian():
            return (-1) ** order * np.exp(-q)
        case family.Matern(nu=nu) if nu > order:
            return matern(r, nu - order) / np.prod(-4 * (nu - np.arange(1, order + 1)))
        case family.Matern(nu=nu):
            factor = (-0.5) ** order * np.exp((1 - nu) * np.log(2) - gammaln(nu))
            return factor * r ** (nu - order) * kv(nu - order, r)
        case family.Power(exponent=exponent):
            return -exponent / 2 * r ** (exponent - 2)
        case family.ThinPlate():
            return np.log(r) + 0.5
        case family.CubicSpline():
            return 1.5 * r if order == 1 else 0.75 / r
        case family.QuinticSpline():
            return -2.5 * r**3 if order == 1 else -3.75 * r
    raise TypeError(f"no derivative of {structure!r}")
