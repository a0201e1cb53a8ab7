"""Covariances in lanes. The model is passed as arrays, so one compilation serves every model."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xkrige.kernels.jit import frozen, inline, step
from xkrige.kernels.simd import (
    LANES,
    STACK_ROWS,
    Lanes,
    equal,
    exponent,
    floor,
    gather_pair,
    ldexp,
    less,
    load,
    maximum,
    minimum,
    rounded,
    splat,
    spread,
    sqrt,
    stack_buffer,
    store,
    where,
)
from xkrige.model import structures as family
from xkrige.model.ellipse import Ellipse
from xkrige.model.matern import matern

# A structure is a row of numbers: its formula, its sill or slope, one shape parameter, and the
# upper-triangular 4 × 4 matrix that turns an offset into units of its scale.
_FORMULA, _AMOUNT, _SHAPE, _MATRIX, _ROW = 0, 1, 2, 3, 19
_EXPONENTIAL, _SPHERICAL, _GAUSSIAN, _HALF_INTEGER, _TABULATED, _POWER, _THIN_PLATE, _ODD = range(8)

# The Matern correlation is tabulated against u² as a polynomial on each eighth of an octave.
_LOWEST, _HIGHEST, _INTERVALS, _COEFFICIENTS = -120, 20, 8, 8

#: How many rows ahead of its formula a distance's root is started, so that the two overlap.
_LEAD = 2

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


class Packed(NamedTuple):
    """A model as the kernels read it: the structures' rows, then any Matern tables."""

    numbers: np.ndarray
    structures: int
    dimensions: int
    nugget: float
    sill: float


def pack(model: family.Model, axes: int, dimensions: int) -> Packed:
    """Lay a model out for the kernels."""
    parts = [s for s in model.structures if not isinstance(s, family.Nugget) and s._amount > 0]
    if not parts:  # the nugget is added along with the first structure, so there must be one
        parts = [family.Spherical(sill=0, range=1)]
    rows = np.zeros((len(parts), _ROW))
    tables = []
    for row, part in zip(rows, parts, strict=True):
        row[_FORMULA], row[_SHAPE] = _formula(part)
        row[_AMOUNT] = part._amount
        row[_MATRIX:] = _triangle(part._ellipse, axes, dimensions) / getattr(part, "scale", 1.0)
        if row[_FORMULA] == _TABULATED:
            tables.append(_matern_table(row[_SHAPE]))
            # The shape parameter becomes the table's position in `numbers`.
            row[_SHAPE] = rows.size + (len(tables) - 1) * tables[0].size
    numbers = frozen(np.concatenate([rows.ravel(), *tables]))
    return Packed(numbers, len(parts), dimensions, float(model._nugget), float(model._sill))


@lru_cache(maxsize=256)
def _triangle(ellipse: Ellipse, axes: int, dimensions: int) -> np.ndarray:
    """Return the entries of an upper-triangular 4 × 4 matrix that stretches as the ellipse does."""
    matrix = np.eye(4)
    matrix[:dimensions, :dimensions] = ellipse.stretch(axes, dimensions)
    if ellipse.needs_north:
        matrix = np.linalg.qr(matrix).R
    return frozen(matrix.ravel())


def _formula(part: family.Structure) -> tuple[int, float]:
    """Return a structure's formula and its shape parameter, as `_unit_covariance` reads them."""
    match part:
        case family.Exponential() | family.Matern(nu=0.5):
            return _EXPONENTIAL, 0
        case family.Spherical():
            return _SPHERICAL, 0
        case family.Gaussian():
            return _GAUSSIAN, 0
        case family.Matern(nu=1.5 | 2.5 as nu):
            return _HALF_INTEGER, (nu - 1.5) / 3
        case family.Matern(nu=nu):
            return _TABULATED, nu
        case family.Power(exponent=power):
            return _POWER, power / 2
        case family.ThinPlate():
            return _THIN_PLATE, 0
        case family.CubicSpline():
            return _ODD, 0
        case family.QuinticSpline():
            return _ODD, 1
    raise TypeError(f"no compiled formula for {part!r}")


@lru_cache(maxsize=64)
def _matern_table(nu: float) -> np.ndarray:
    """Return the Matern correlation as a polynomial on each interval of u².

    The coefficients, highest first, are in the position -1/2..1/2 within the interval.
    """
    nodes = np.cos(np.pi * (np.arange(_COEFFICIENTS) + 0.5) / _COEFFICIENTS) / 2
    mantissas = 1 + (np.arange(_INTERVALS)[:, None] + 0.5 + nodes) / _INTERVALS
    squares = 2.0 ** np.arange(_LOWEST, _HIGHEST + 1)[:, None, None] * mantissas
    values = matern(np.sqrt(squares), nu).reshape(-1, _COEFFICIENTS)
    return np.linalg.solve(np.vander(nodes), values.T).T.ravel()


@inline
def decay(x: Lanes) -> Lanes:
    """Return exp(-x) = 2ⁿ exp(-r), with |r| ≤ ln(2) / 2.

    The cap on x keeps later products from underflowing.
    """
    x = minimum(x, 120.0)
    n = rounded(x * (-1 / _LN2))
    r = x + n * _LN2
    series = splat(_EXP_SERIES[0])
    for coefficient in _EXP_SERIES[1:]:
        series = coefficient - series * r
    return ldexp(1.0 - series * r, n)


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


@inline
def _tabulated(numbers: np.ndarray, start: Lanes, u2: Lanes) -> Lanes:
    """Return the Matern correlation at u², from the table at `numbers[start:]`."""
    inside = minimum(maximum(u2, 2.0**_LOWEST), 2.0**_HIGHEST)
    octave = exponent(inside)
    position = (ldexp(inside, 0.0 - octave) - 1.0) * _INTERVALS
    interval = floor(position)
    at = ((octave - _LOWEST) * _INTERVALS + interval) * _COEFFICIENTS + start
    x = position - interval - 0.5
    higher, lower = gather_pair(numbers, at, 0)
    value = higher * x + lower
    for k in range(2, _COEFFICIENTS, 2):
        higher, lower = gather_pair(numbers, at, k)
        value = (value * x + higher) * x + lower
    return where(equal(u2, 0.0), 1.0, value)


@inline
def _takes_square(formula: int) -> bool:
    """Return whether a formula is one of u², and so needs no root."""
    return formula in (_GAUSSIAN, _TABULATED)


@inline
def _unit_covariance(numbers: np.ndarray, formula: int, shape: Lanes, u: Lanes) -> Lanes:
    """Return C(u) for a sill or slope of 1; without a sill, the generalized covariance.

    A formula that `_takes_square` is given u² in place of u. With s for `shape`, they are::

        exponential            exp(-u)
        Gaussian               exp(-u²)
        spherical              1 - 3u/2 + u³/2, and 0 past u = 1
        Matern 3/2 and 5/2     (1 + u + s u²) exp(-u)
        power                  -u^(2s)
        thin plate             u² ln u
        cubic, quintic spline  u³ for s = 0, and -u⁵ for s = 1
    """
    if formula in (_EXPONENTIAL, _GAUSSIAN):
        return decay(u)
    if formula == _HALF_INTEGER:
        u = minimum(u, 120.0)
        return (1.0 + u + shape * u * u) * decay(u)
    if formula == _SPHERICAL:
        u = minimum(u, 1.0)
        return 1.0 - u * (1.5 - 0.5 * u * u)
    if formula == _TABULATED:
        return _tabulated(numbers, shape, u)
    if formula == _ODD:
        return u * u * u * (1.0 - shape - shape * u * u)
    logarithm = log(u)
    if formula == _THIN_PLATE:
        return u * u * logarithm
    return where(less(0.0, u), 0.0 - decay(-2.0 * shape * logarithm), 0.0)


@inline
def _squared_length(
    model: Packed, m: int, points: np.ndarray, at: int, origin: np.ndarray, origin_at: int
) -> Lanes:
    """Return |M (point - origin)|², for the upper-triangular matrix M at `model.numbers[m:]`."""
    numbers = model.numbers
    dx = load(points, at) - load(origin, origin_at)
    dy = load(points, at + LANES) - load(origin, origin_at + LANES)
    a = spread(numbers, m) * dx + spread(numbers, m + 1) * dy
    b = spread(numbers, m + 5) * dy
    if model.dimensions == 2:
        return a * a + b * b
    dz = load(points, at + 2 * LANES) - load(origin, origin_at + 2 * LANES)
    a += spread(numbers, m + 2) * dz
    b += spread(numbers, m + 6) * dz
    c = spread(numbers, m + 10) * dz
    d = splat(0.0)
    if model.dimensions == 4:
        dw = load(points, at + 3 * LANES) - load(origin, origin_at + 3 * LANES)
        a += spread(numbers, m + 3) * dw
        b += spread(numbers, m + 7) * dw
        c += spread(numbers, m + 11) * dw
        d = spread(numbers, m + 15) * dw
    return a * a + b * b + c * c + d * d


@inline
def _add_structure(
    numbers: np.ndarray,
    s: int,
    nugget: float,
    base: float,
    lags: np.ndarray,
    count: int,
    out: np.ndarray,
    out_at: int,
) -> None:
    """Add the covariances of structure s to `out`, from `count` squared distances in `lags`.

    The first structure adds them to `base` and the nugget, not to what `out` holds.
    """
    row = s * _ROW
    formula = int(numbers[row + _FORMULA])
    roots = 0 if _takes_square(formula) else count
    for j in range(min(_LEAD, roots)):
        store(lags, j * LANES, sqrt(load(lags, j * LANES)))
    for j in range(count):
        if j + _LEAD < roots:
            ahead = (j + _LEAD) * LANES
            store(lags, ahead, sqrt(load(lags, ahead)))
        u = load(lags, j * LANES)
        value = _unit_covariance(numbers, formula, spread(numbers, row + _SHAPE), u)
        at = out_at + j * LANES
        before = load(out, at) if s else where(equal(u, 0.0), base + nugget, base)
        store(out, at, before + spread(numbers, row + _AMOUNT) * value)


@step
def covary(
    model: Packed,
    nugget: float,
    base: float,
    points: np.ndarray,
    first: int,
    width: int,
    count: int,
    origin: np.ndarray,
    origin_at: int,
    out: np.ndarray,
    out_at: int,
) -> None:
    """Write out[j] = base + C(points[first + j] - origin) for `count` rows, lane by lane.

    A row of `points` is `width` lane values, coordinates first. `nugget` is added where the offset
    is exactly zero. `origin_at` and `out_at` are flat positions.

    The distances have a pass of their own. In one loop with the root and the formula, they make a
    chain too long for the processor to overlap with the next row's.
    """
    lags = stack_buffer()
    for start in range(0, count, STACK_ROWS):
        rows = min(count - start, STACK_ROWS)
        for s in range(model.structures):
            matrix = s * _ROW + _MATRIX
            for j in range(rows):
                at = (first + start + j) * width * LANES
                u2 = _squared_length(model, matrix, points, at, origin, origin_at)
                store(lags, j * LANES, u2)
            _add_structure(model.numbers, s, nugget, base, lags, rows, out, out_at + start * LANES)


@step
def definite_shift(model: Packed, diameter: float) -> float:
    """Return a constant c that makes c - γ of the Power structures a covariance over `diameter`.

    It grows as 1 / (2 - exponent). Adding it changes no result where the drift has a constant.
    """
    shift = 0.0
    for s in range(model.structures):
        row = s * _ROW
        if model.numbers[row + _FORMULA] == _POWER:
            stretch = 0.0
            for a in range(model.dimensions):
                for b in range(model.dimensions):
                    stretch += model.numbers[row + _MATRIX + 4 * a + b] ** 2
            half = model.numbers[row + _SHAPE]
            shift += model.numbers[row + _AMOUNT] * (stretch * diameter**2) ** half / (1 - half)
    return shift
