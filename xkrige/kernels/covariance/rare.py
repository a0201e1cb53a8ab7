"""The correlations of the less common families in lanes, as functions of u²."""

import math

from scipy.special import binom

from xkrige.kernels.covariance.elementary import decay, log
from xkrige.kernels.jit import inline
from xkrige.kernels.simd import Lanes, equal, floor, minimum, rounded, splat, sqrt, where

#: Their numbers follow those of the common formulas.
STABLE, CAUCHY, CUBIC, CIRCULAR, HOLE_EFFECT, ZONAL_NUGGET = range(8, 14)

# The circular correlation over v^(3/2), in powers of v = 1 - u, highest first. It is the integral
# of its own slope, (4 / π) √(v (2 - v)), term by term.
_CIRCULAR_SERIES = tuple(
    float(4 * math.sqrt(2) / math.pi * binom(0.5, k) * (-0.5) ** k / (k + 1.5))
    for k in range(35, -1, -1)
)
# sin(r) / r for |r| ≤ π / 2, in powers of r², highest first.
_SINC_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))


@inline
def _circular(u: Lanes) -> Lanes:
    v = 1.0 - minimum(u, 1.0)
    series = splat(0.0)
    for coefficient in _CIRCULAR_SERIES:
        series = series * v + coefficient
    return series * v * sqrt(v)


@inline
def _sinc(u: Lanes) -> Lanes:
    """Return sin(u) / u for u > 0, as ± sin(r) / u with u = n π + r."""
    n = rounded(u * (1 / math.pi))
    r = u - n * math.pi
    series = splat(0.0)
    for coefficient in _SINC_SERIES:
        series = series * (r * r) + coefficient
    sign = 1.0 - 2.0 * (n - 2.0 * floor(0.5 * n))
    return sign * series * r / where(equal(u, 0.0), 1.0, u)


@inline
def rare_correlation(formula: int, shape: Lanes, u2: Lanes) -> Lanes:
    """Return ρ(u), given u². With s for `shape`, the formulas are::

    stable        exp(-u^(2s))
    Cauchy        (1 + u²)^-s
    cubic         1 - 7u² + 35u³/4 - 7u⁵/2 + 3u⁷/4, and 0 past u = 1
    circular      (2 / π) (arccos u - u √(1 - u²)), and 0 past u = 1
    hole effect   sin(u) / u
    zonal nugget  0 for any u > 0
    """
    value = splat(0.0)
    if formula in (STABLE, CAUCHY):
        power = shape * log(u2 if formula == STABLE else 1.0 + u2)
        value = decay(decay(0.0 - power) if formula == STABLE else power)
    elif formula == CUBIC:
        u = sqrt(minimum(u2, 1.0))
        value = 1.0 - u * u * (7.0 - u * (8.75 - u * u * (3.5 - 0.75 * u * u)))
    elif formula == CIRCULAR:
        value = _circular(sqrt(u2))
    elif formula == HOLE_EFFECT:
        value = _sinc(sqrt(u2))
    return where(equal(u2, 0.0), 1.0, value)
