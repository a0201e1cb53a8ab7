"""Covariances in lanes. The model is passed as arrays, so one compilation serves every model."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xkrige.kernels.covariance import rare
from xkrige.kernels.covariance.elementary import decay, log
from xkrige.kernels.covariance.rare import STABLE, rare_correlation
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
    splat,
    spread,
    sqrt,
    stack_buffer,
    store,
    where,
)
from xkrige.model import structures as family
from xkrige.model.ellipse import Ellipse
from xkrige.model.families import Cauchy, Circular, Cubic, HoleEffect, Stable
from xkrige.model.matern import matern
from xkrige.model.spacetime import SpaceTime, ZonalNugget

# A structure is a row of numbers: its formula, its sill or slope, one shape parameter, and the
# upper-triangular 4 × 4 matrix that turns an offset into units of its scale.
_FORMULA, _AMOUNT, _SHAPE, _MATRIX = 0, 1, 2, 3
# The other rows make terms k Cₛ Cₜ + m (Cₛ + Cₜ). Each says whether it adds to Cₜ or to Cₛ, and
# whether it ends its term. The row that does holds k and m.
_IS_TIME, _ENDS, _PRODUCT, _MARGINS, _ROW = range(19, 24)
_EXPONENTIAL, _SPHERICAL, _GAUSSIAN, _HALF_INTEGER, _TABULATED, _POWER, _THIN_PLATE, _ODD = range(8)

# The Matern correlation is tabulated against u² as a polynomial on each eighth of an octave.
_LOWEST, _HIGHEST, _INTERVALS, _COEFFICIENTS = -120, 20, 8, 8

#: How many rows ahead of its formula a distance's root is started, so that the two overlap.
_LEAD = 2


class Packed(NamedTuple):
    """A model as the kernels read it: the common structures' rows, the others', then any tables."""

    numbers: np.ndarray
    structures: int
    #: The number of rows that are rare families, or factors of space or of time.
    others: int
    dimensions: int
    nugget: float
    sill: float


def pack(model: family.Model, axes: int, dimensions: int) -> Packed:
    """Lay a model out for the kernels."""
    parts = [s for s in model.structures if not isinstance(s, family.Nugget) and s._amount > 0]
    common = sorted(filter(_is_common, parts), key=lambda s: s.axes is not None)
    if not common or common[0].axes is not None:
        # The nugget is added where the first structure's distance is 0, so it must have all axes.
        common.insert(0, family.Spherical(sill=0, range=1))
    terms = [part for part in parts if not _is_common(part)]
    leaves = [*common, *(leaf for term in terms for leaf in term._leaves)]
    rows = np.zeros((len(leaves), _ROW))
    tables = []
    for row, part in zip(rows, leaves, strict=True):
        row[_FORMULA], row[_SHAPE] = _formula(part)
        row[_AMOUNT] = part._amount
        triangle = _triangle(part._ellipse, part.axes, axes, dimensions)
        row[_MATRIX:_IS_TIME] = triangle / getattr(part, "scale", 1.0)
        row[_IS_TIME] = part.axes == "vertical"
        if row[_FORMULA] == _TABULATED:
            tables.append(_matern_table(row[_SHAPE]))
            # The shape parameter becomes the table's position in `numbers`.
            row[_SHAPE] = rows.size + (len(tables) - 1) * tables[0].size
    last = len(common) - 1
    for term in terms:
        last += len(term._leaves)
        weights = (term.k, term.MARGINS) if isinstance(term, SpaceTime) else (0, 1)
        rows[last, _ENDS:] = 1, *weights
    numbers = frozen(np.concatenate([rows.ravel(), *tables]))
    others = len(leaves) - len(common)
    return Packed(
        numbers, len(common), others, dimensions, float(model._nugget), float(model._sill)
    )


def _is_common(part: family.Structure) -> bool:
    """Return whether the kernel's main loop has a structure's formula."""
    return not isinstance(part, SpaceTime) and _formula(part)[0] < STABLE


@lru_cache(maxsize=256)
def _triangle(ellipse: Ellipse, zone: str | None, axes: int, dimensions: int) -> np.ndarray:
    """Return the entries of an upper-triangular 4 × 4 matrix that stretches as the ellipse does."""
    matrix = np.eye(4)
    matrix[:dimensions, :dimensions] = ellipse.stretch(axes, dimensions)
    if ellipse.needs_north:
        matrix = np.linalg.qr(matrix).R
    if zone is not None and axes == 3:
        is_vertical = np.arange(4) == 2
        matrix *= is_vertical if zone == "vertical" else ~is_vertical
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
        case Stable(exponent=power):
            return rare.STABLE, power / 2
        case Cauchy(alpha=alpha):
            return rare.CAUCHY, alpha
        case Cubic():
            return rare.CUBIC, 0
        case Circular():
            return rare.CIRCULAR, 0
        case HoleEffect():
            return rare.HOLE_EFFECT, 0
        case ZonalNugget():
            return rare.ZONAL_NUGGET, 0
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
def _add_others(
    model: Packed,
    points: np.ndarray,
    first: int,
    width: int,
    count: int,
    origin: np.ndarray,
    origin_at: int,
    out: np.ndarray,
    out_at: int,
) -> None:
    """Add the terms of the other rows to `out`, for at most `STACK_ROWS` rows of `points`.

    They are apart from the main loop, so that the common families do not pay for them.
    """
    numbers = model.numbers
    lags = stack_buffer()
    of_space = stack_buffer()
    of_time = stack_buffer()
    starts_term = True
    for s in range(model.structures, model.structures + model.others):
        row = s * _ROW
        for j in range(count):
            at = (first + j) * width * LANES
            u2 = _squared_length(model, row + _MATRIX, points, at, origin, origin_at)
            store(lags, j * LANES, u2)
            if starts_term:
                store(of_space, j * LANES, splat(0.0))
                store(of_time, j * LANES, splat(0.0))
        formula = int(numbers[row + _FORMULA])
        shape = spread(numbers, row + _SHAPE)
        factor = of_time if numbers[row + _IS_TIME] else of_space
        for j in range(count):
            u2 = load(lags, j * LANES)
            if formula >= STABLE:
                value = rare_correlation(formula, shape, u2)
            else:
                u = u2 if _takes_square(formula) else sqrt(u2)
                value = _unit_covariance(numbers, formula, shape, u)
            store(
                factor, j * LANES, load(factor, j * LANES) + spread(numbers, row + _AMOUNT) * value
            )
        starts_term = numbers[row + _ENDS] != 0
        for j in range(count if starts_term else 0):
            space, time = load(of_space, j * LANES), load(of_time, j * LANES)
            term = spread(numbers, row + _PRODUCT) * space * time
            term += spread(numbers, row + _MARGINS) * (space + time)
            store(out, out_at + j * LANES, load(out, out_at + j * LANES) + term)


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
        if model.others:
            at = out_at + start * LANES
            _add_others(model, points, first + start, width, rows, origin, origin_at, out, at)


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
