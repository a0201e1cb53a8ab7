"""The exponential and the logarithm in lanes."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from xkrige.kernels.jit import inline, unsigned
from xkrige.kernels.simd import Lanes, exponent, ldexp, maximum, minimum, rounded, splat

_LN2 = math.log(2)
# (eʳ - 1) / r for |r| ≤ ln(2) / 2, highest power first: its series, economised by Chebyshev's.
_EXP_SERIES = (
    2.762652846716749e-07,
    2.7632827824953143e-06,
    2.4801503934853643e-05,
    0.00019841190253243126,
    0.001388888893281418,
    0.008333333367566005,
    0.04166666666657221,
    0.16666666666615135,
    0.5000000000000006,
    1.0000000000000013,
)
# 2 artanh(s) / s in powers of s², highest first.
_LOG_SERIES = tuple(2 / k for k in range(21, 0, -2))

#: `decay` takes any larger number as this one, which keeps later products from underflowing.
LAST_DECAY = 120.0
#: `decay_around` serves lanes within `REACH` of a number that is below `TABLE_END`.
REACH, TABLE_END = 1 / 16, 16
_STEPS = 64
_DECAYS = np.exp(-np.arange(TABLE_END * _STEPS + 1) / _STEPS)


def _short_series(limit: float, terms: int) -> tuple[float, ...]:
    """Return eʳ for |r| ≤ `limit`, highest power first: its series, economised by Chebyshev's."""
    series = np.array([1 / math.factorial(k) for k in range(terms + 2)])
    tail = Polynomial(np.where(np.arange(terms + 2) < terms, 0, series))
    economised = tail.convert([-limit, limit], Chebyshev).truncate(terms).convert(kind=Polynomial)
    return tuple((series[:terms] + economised.coef)[::-1].tolist())


_SHORT_SERIES = _short_series(REACH + 0.5 / _STEPS, 8)


@inline
def decay(x: Lanes) -> Lanes:
    """Return exp(-x) = 2ⁿ exp(-r), with |r| ≤ ln(2) / 2."""
    x = minimum(x, LAST_DECAY)
    n = rounded(x * (-1 / _LN2))
    r = x + n * _LN2
    series = splat(_EXP_SERIES[0])
    for coefficient in _EXP_SERIES[1:]:
        series = coefficient - series * r
    return ldexp(1.0 - series * r, n)


@inline
def decay_around(x: Lanes, centre: float, factor: float) -> Lanes:
    """Return factor × exp(-x), for lanes that lie around `centre`.

    They share one entry of a table, which leaves half of the work of `decay` at the same precision.
    """
    entry = int(centre * _STEPS + 0.5)
    r = entry / _STEPS - x
    series = splat(_SHORT_SERIES[0])
    for coefficient in _SHORT_SERIES[1:]:
        series = series * r + coefficient
    return series * (factor * _DECAYS[unsigned(entry)])


@inline
def log(x: Lanes) -> Lanes:
    """Return ln x = n ln 2 + 2 artanh((m - 1) / (m + 1)), for x = 2ⁿ m with m within √2 of 1."""
    x = maximum(x, 1e-300)
    n = exponent(x * 1.4142135623730951)
    m = ldexp(x, 0.0 - n)
    s = (m - 1.0) / (m + 1.0)
    series = splat(0.0)
    for coefficient in _LOG_SERIES:
        series = series * (s * s) + coefficient
    return series * s + n * _LN2
