"""The covariances of a packed model, in lanes."""

import numpy as np

from xkrige.kernels.covariance.elementary import LAST_DECAY, decay, log
from xkrige.kernels.covariance.packing import (
    AMOUNT,
    COEFFICIENTS,
    ENDS,
    EXPONENTIAL,
    FORMULA,
    GAUSSIAN,
    HALF_INTEGER,
    HIGHEST,
    INTERVALS,
    IS_TIME,
    LOWEST,
    MARGINS,
    MATRIX,
    ODD,
    POWER,
    PRODUCT,
    ROW,
    SHAPE,
    SPHERICAL,
    TABULATED,
    THIN_PLATE,
    Packed,
)
from xkrige.kernels.covariance.rare import STABLE, rare_correlation
from xkrige.kernels.jit import inline, step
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

#: How many rows ahead of its formula a distance's root is started, so that the two overlap.
_LEAD = 2


@inline
def _tabulated(numbers: np.ndarray, start: Lanes, u2: Lanes) -> Lanes:
    """Return the Matern correlation at u², from the table at `numbers[start:]`."""
    inside = minimum(maximum(u2, 2.0**LOWEST), 2.0**HIGHEST)
    octave = exponent(inside)
    position = (ldexp(inside, 0.0 - octave) - 1.0) * INTERVALS
    interval = floor(position)
    at = ((octave - LOWEST) * INTERVALS + interval) * COEFFICIENTS + start
    x = position - interval - 0.5
    higher, lower = gather_pair(numbers, at, 0)
    value = higher * x + lower
    for k in range(2, COEFFICIENTS, 2):
        higher, lower = gather_pair(numbers, at, k)
        value = (value * x + higher) * x + lower
    return where(equal(u2, 0.0), 1.0, value)


@inline
def _takes_square(formula: int) -> bool:
    """Return whether a formula is one of u², and so needs no root."""
    return formula in (GAUSSIAN, TABULATED)


@inline
def matern_polynomial(shape: Lanes, u: Lanes) -> Lanes:
    """Return what multiplies exp(-u) in the Matern correlations of order 3/2 and 5/2."""
    return 1.0 + u + shape * u * u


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
    if formula in (EXPONENTIAL, GAUSSIAN):
        return decay(u)
    if formula == HALF_INTEGER:
        u = minimum(u, LAST_DECAY)
        return matern_polynomial(shape, u) * decay(u)
    if formula == SPHERICAL:
        u = minimum(u, 1.0)
        return 1.0 - u * (1.5 - 0.5 * u * u)
    if formula == TABULATED:
        return _tabulated(numbers, shape, u)
    if formula == ODD:
        return u * u * u * (1.0 - shape - shape * u * u)
    logarithm = log(u)
    if formula == THIN_PLATE:
        return u * u * logarithm
    return where(less(0.0, u), 0.0 - decay(-2.0 * shape * logarithm), 0.0)


@inline
def stretch_plane(numbers: np.ndarray, m: int, dx: Lanes, dy: Lanes) -> tuple[Lanes, Lanes]:
    """Return M (dx, dy), for the upper-triangular matrix M at `numbers[m:]`."""
    return spread(numbers, m) * dx + spread(numbers, m + 1) * dy, spread(numbers, m + 5) * dy


@inline
def _squared_length(
    model: Packed, m: int, points: np.ndarray, at: int, origin: np.ndarray, origin_at: int
) -> Lanes:
    """Return |M (point - origin)|², for the upper-triangular matrix M at `model.numbers[m:]`."""
    numbers = model.numbers
    dx = load(points, at) - load(origin, origin_at)
    dy = load(points, at + LANES) - load(origin, origin_at + LANES)
    a, b = stretch_plane(numbers, m, dx, dy)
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
    row = s * ROW
    formula = int(numbers[row + FORMULA])
    roots = 0 if _takes_square(formula) else count
    for j in range(min(_LEAD, roots)):
        store(lags, j * LANES, sqrt(load(lags, j * LANES)))
    for j in range(count):
        if j + _LEAD < roots:
            ahead = (j + _LEAD) * LANES
            store(lags, ahead, sqrt(load(lags, ahead)))
        u = load(lags, j * LANES)
        value = _unit_covariance(numbers, formula, spread(numbers, row + SHAPE), u)
        at = out_at + j * LANES
        before = load(out, at) if s else where(equal(u, 0.0), base + nugget, base)
        store(out, at, before + spread(numbers, row + AMOUNT) * value)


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
        row = s * ROW
        for j in range(count):
            at = (first + j) * width * LANES
            u2 = _squared_length(model, row + MATRIX, points, at, origin, origin_at)
            store(lags, j * LANES, u2)
            if starts_term:
                store(of_space, j * LANES, splat(0.0))
                store(of_time, j * LANES, splat(0.0))
        formula = int(numbers[row + FORMULA])
        shape = spread(numbers, row + SHAPE)
        factor = of_time if numbers[row + IS_TIME] else of_space
        for j in range(count):
            u2 = load(lags, j * LANES)
            if formula >= STABLE:
                value = rare_correlation(formula, shape, u2)
            else:
                u = u2 if _takes_square(formula) else sqrt(u2)
                value = _unit_covariance(numbers, formula, shape, u)
            store(
                factor, j * LANES, load(factor, j * LANES) + spread(numbers, row + AMOUNT) * value
            )
        starts_term = numbers[row + ENDS] != 0
        for j in range(count if starts_term else 0):
            space, time = load(of_space, j * LANES), load(of_time, j * LANES)
            term = spread(numbers, row + PRODUCT) * space * time
            term += spread(numbers, row + MARGINS) * (space + time)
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
            matrix = s * ROW + MATRIX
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
        row = s * ROW
        if model.numbers[row + FORMULA] == POWER:
            stretch = 0.0
            for a in range(model.dimensions):
                for b in range(model.dimensions):
                    stretch += model.numbers[row + MATRIX + 4 * a + b] ** 2
            half = model.numbers[row + SHAPE]
            shift += model.numbers[row + AMOUNT] * (stretch * diameter**2) ** half / (1 - half)
    return shift
