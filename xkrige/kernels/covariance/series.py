"""A covariance as a polynomial in the squared distance, for lanes that all lie near one distance.

Each octave of the square is cut into equal steps, and each step has a polynomial. That takes no
root and no exponential, and is as precise as they are.
"""

from functools import lru_cache

import numpy as np

from xkrige.kernels.jit import frozen, inline
from xkrige.kernels.simd import Lanes, spread

#: The table serves the squares from 2 to the first of these powers, up to 2 to the second.
_LOWEST, _HIGHEST = -32, 8
#: An octave has a step for each value of this many leading bits of a square.
_BITS = 5
_COEFFICIENTS = 10
#: A polynomial holds within this share of its step's middle.
_SPAN = 1 / 12

#: The lanes may differ by this share from the square that chooses their polynomial.
LEEWAY = (1 + _SPAN) / (1 + 2.0 ** -(_BITS + 1)) - 1
#: Stands for the table of a model that has none.
NO_SERIES = frozen(np.zeros((0, 1 + _COEFFICIENTS)))


@lru_cache(maxsize=8)
def matern_series(sill: float, linear: float, quadratic: float) -> np.ndarray:
    """Return the table of sill (1 + linear u + quadratic u²) exp(-u).

    A row is a step's middle, and then the coefficients of the offset from it, highest first.
    """
    mantissas = 1 + (np.arange(2**_BITS) + 0.5) / 2**_BITS
    middles = np.outer(2.0 ** np.arange(_LOWEST, _HIGHEST), mantissas).reshape(-1, 1)
    nodes = np.polynomial.chebyshev.chebpts1(_COEFFICIENTS)
    u = np.sqrt(middles * (1 + _SPAN * nodes))
    values = (1 + linear * u + quadratic * u * u) * np.exp(-u)
    coefficients = np.linalg.solve(np.vander(nodes), values.T).T
    coefficients *= sill / np.vander(_SPAN * middles[:, 0], _COEFFICIENTS)
    return frozen(np.hstack([middles, coefficients]))


@inline
def find_step(square: float) -> int:
    """Return the row of a table that would hold a square. Outside its range, there is none."""
    # A double's leading bits are its octave, plus 1023, and then its step in that octave.
    leading = np.float64(square).view(np.int64) >> (52 - _BITS)
    return int(leading) - ((_LOWEST + 1023) << _BITS)


@inline
def sum_series(table: np.ndarray, step: int, squares: Lanes) -> Lanes:
    """Return the covariances at squares that lie within `LEEWAY` of one in a `step`."""
    at = step * (1 + _COEFFICIENTS)
    offset = squares - spread(table, at)
    # The odd and the even powers are summed apart, which halves the wait for each.
    odd, even = spread(table, at + 1), spread(table, at + 2)
    for k in range(3, _COEFFICIENTS, 2):
        odd = odd * (offset * offset) + spread(table, at + k)
        even = even * (offset * offset) + spread(table, at + k + 1)
    return odd * offset + even
