"""The Matern correlation for any smoothness, without overflow."""

import numpy as np
from scipy.special import gammaln, kv


def matern(u: np.ndarray, nu: float) -> np.ndarray:
    """Return the correlation M(u) = 2^(1-ν) / Γ(ν) u^ν K_ν(u).

    K_ν overflows for a large ν, which is therefore reached by the recurrence
    M[ν+1] = M[ν] + u² / (4 ν (ν - 1)) M[ν-1], whose terms are all positive.
    """
    steps = max(int(np.ceil(nu)) - 3, 0)
    order = nu - steps
    current = _by_bessel(u, order)
    if steps:
        previous = _by_bessel(u, order - 1)
        for _ in range(steps):
            previous, current = current, current + u * u / (4 * order * (order - 1)) * previous
            order += 1
    return current


def _by_bessel(u: np.ndarray, nu: float) -> np.ndarray:
    """Return M(u) straight from its formula, for a ν small enough that K_ν is finite."""
    inside = np.clip(u, 1e-80, 1e4)
    value = np.exp((1 - nu) * np.log(2) - gammaln(nu)) * inside**nu * kv(nu, inside)
    return np.where(u == 0, 1.0, np.minimum(value, 1.0))
