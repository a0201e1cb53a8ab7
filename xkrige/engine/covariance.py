"""Covariances in lanes. The model is passed as arrays, so one compilation serves every model."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..model import structures as family
from ..model.matern import matern
from .jit import frozen, inline, step
from .lanes import (
    LANES,
    Lanes,
    equal,
    exponent,
    floor,
    gather,
    ldexp,
    less,
    load,
    maximum,
    minimum,
    splat,
    spread,
    sqrt,
    store,
    where,
)

# A structure is a row of numbers: its formula, its sill or slope, one shape parameter, and the
# upper-triangular 4 × 4 matrix that turns an offset into units of its scale.
_FORMULA, _AMOUNT, _SHAPE, _MATRIX, _ROW = 0, 1, 2, 3, 19
_EXPONENTIAL, _SPHERICAL, _GAUSSIAN, _HALF_INTEGER, _TABULATED, _POWER, _THIN_PLATE, _ODD = range(8)

# The Matern correlation is tabulated against u² as a polynomial on each eighth of an octave.
_LOWEST, _HIGHEST, _PIECES, _COEFFICIENTS = -120, 20, 8, 8

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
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
    parts = parts or [family.Spherical(sill=0, range=1)]
    rows, tables = np.zeros((len(parts), _ROW)), []
    for row, part in zip(rows, parts, strict=True):
        row[_FORMULA], row[_SHAPE] = _formula(part)
        row[_AMOUNT] = part._amount
        matrix = np.eye(4)
        matrix[:dimensions, :dimensions] = part._ellipse.stretch(axes, dimensions)
        if part._ellipse.needs_north:
            matrix = np.linalg.qr(matrix).R
        row[_MATRIX:] = matrix.ravel() / getattr(part, "scale", 1.0)
        if row[_FORMULA] == _TABULATED:
            tables.append(_matern_table(row[_SHAPE]))
            row[_SHAPE] = rows.size + (len(tables) - 1) * tables[0].size
    numbers = frozen(np.concatenate([rows.ravel(), *tables]))
    return Packed(numbers, len(parts), dimensions, float(model._nugget), float(model._sill))


def _formula(part: family.Structure) -> tuple[int, float]:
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
    """Coefficients, highest first, in the position -1/2..1/2 within each piece."""
    nodes = np.cos(np.pi * (np.arange(_COEFFICIENTS) + 0.5) / _COEFFICIENTS) / 2
    mantissas = 1 + (np.arange(_PIECES)[:, None] + 0.5 + nodes) / _PIECES
    squares = 2.0 ** np.arange(_LOWEST, _HIGHEST + 1)[:, None, None] * mantissas
    values = matern(np.sqrt(squares), nu).reshape(-1, _COEFFICIENTS)
    return np.linalg.solve(np.vander(nodes), values.T).T.ravel()


@inline
def exp(x: Lanes) -> Lanes:
    """eˣ = 2ⁿ eʳ with |r| ≤ ln(2) / 2. The floor on x keeps later products from underflowing."""
    x = maximum(x, -120.0)
    n = floor(x * 1.4426950408889634 + 0.5)
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    c = _EXP_SERIES
    r2 = r * r
    even = ((((c[0] * r2 + c[2]) * r2 + c[4]) * r2 + c[6]) * r2 + c[8]) * r2 + c[10]
    odd = ((((c[1] * r2 + c[3]) * r2 + c[5]) * r2 + c[7]) * r2 + c[9]) * r2 + c[11]
    return ldexp((even * r + odd) * r + 1.0, n)


@inline
def log(x: Lanes) -> Lanes:
    """ln x = n ln 2 + 2 artanh((m - 1) / (m + 1)), for x = 2ⁿ m with m within √2 of 1."""
    x = maximum(x, 1e-300)
    n = exponent(x * 1.4142135623730951)
    m = ldexp(x, 0.0 - n)
    s = (m - 1.0) / (m + 1.0)
    series = splat(0.0)
    for coefficient in _LOG_SERIES:
        series = series * (s * s) + coefficient
    return series * s + n * 0.6931471805599453


@inline
def _tabulated(numbers: np.ndarray, start: Lanes, u2: Lanes) -> Lanes:
    inside = minimum(maximum(u2, 2.0**_LOWEST), 2.0**_HIGHEST)
    octave = exponent(inside)
    position = (ldexp(inside, 0.0 - octave) - 1.0) * _PIECES
    piece = floor(position)
    at = ((octave - _LOWEST) * _PIECES + piece) * _COEFFICIENTS + start
    value = gather(numbers, at)
    for k in range(1, _COEFFICIENTS):
        value = value * (position - piece - 0.5) + gather(numbers, at + k)
    return where(equal(u2, 0.0), 1.0, value)


@inline
def _unit_covariance(numbers: np.ndarray, formula: int, shape: Lanes, u2: Lanes) -> Lanes:
    """C(u) for a sill or slope of 1, from u²; without a sill, the generalized covariance."""
    if formula == _EXPONENTIAL:
        return exp(0.0 - sqrt(u2))
    if formula == _SPHERICAL:
        u2 = minimum(u2, 1.0)
        return 1.0 - sqrt(u2) * (1.5 - 0.5 * u2)
    if formula == _GAUSSIAN:
        return exp(0.0 - u2)
    if formula == _HALF_INTEGER:
        u = minimum(sqrt(u2), 120.0)
        return (1.0 + u + shape * u * u) * exp(0.0 - u)
    if formula == _TABULATED:
        return _tabulated(numbers, shape, u2)
    if formula == _POWER:
        return where(less(0.0, u2), 0.0 - exp(shape * log(u2)), 0.0)
    if formula == _THIN_PLATE:
        return 0.5 * u2 * log(u2)
    return sqrt(u2) * u2 * (1.0 - shape - shape * u2)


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
    """out[j] = base + C(points[first + j] - origin) for `count` rows, lane by lane.

    A row of `points` is `width` lane values, coordinates first. `nugget` is added where the
    offset is exactly zero. `origin_at` and `out_at` are flat positions.
    """
    numbers, dimensions = model.numbers, model.dimensions
    for s in range(model.structures):
        row = s * _ROW
        formula = int(numbers[row + _FORMULA])
        m = row + _MATRIX
        for j in range(count):
            at = (first + j) * width * LANES
            dx = load(points, at) - load(origin, origin_at)
            dy = load(points, at + LANES) - load(origin, origin_at + LANES)
            a = spread(numbers, m) * dx + spread(numbers, m + 1) * dy
            b = spread(numbers, m + 5) * dy
            if dimensions == 2:
                u2 = a * a + b * b
            else:
                dz = load(points, at + 2 * LANES) - load(origin, origin_at + 2 * LANES)
                a += spread(numbers, m + 2) * dz
                b += spread(numbers, m + 6) * dz
                c = spread(numbers, m + 10) * dz
                u2 = splat(0.0)
                if dimensions == 4:
                    dw = load(points, at + 3 * LANES) - load(origin, origin_at + 3 * LANES)
                    a += spread(numbers, m + 3) * dw
                    b += spread(numbers, m + 7) * dw
                    c += spread(numbers, m + 11) * dw
                    d = spread(numbers, m + 15) * dw
                    u2 = d * d
                u2 += a * a + b * b + c * c
            if s == 0:
                before = where(equal(u2, 0.0), base + nugget, base)
            else:
                before = load(out, out_at + j * LANES)
            value = _unit_covariance(numbers, formula, spread(numbers, row + _SHAPE), u2)
            store(out, out_at + j * LANES, before + spread(numbers, row + _AMOUNT) * value)


@step
def definite_shift(model: Packed, diameter: float) -> float:
    """A constant c such that c - γ is a covariance, for the Power structures, over `diameter`.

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
