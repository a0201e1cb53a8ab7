"""Covariances from a point to targets that are huddled: close together, against the model's scale.

The point is then at nearly the same distance from them all, so their exponentials share one entry
of a table. That serves one structure in a plane: an exponential, or a Matern with a closed form.
"""

import numpy as np

from xkrige.kernels.covariance.elementary import LAST_DECAY, REACH, TABLE_END, decay, decay_around
from xkrige.kernels.covariance.formulas import matern_polynomial, stretch_plane
from xkrige.kernels.covariance.packing import (
    AMOUNT,
    EXPONENTIAL,
    FORMULA,
    HALF_INTEGER,
    MATRIX,
    SHAPE,
    Packed,
)
from xkrige.kernels.jit import inline, step, unsigned
from xkrige.kernels.simd import LANES, Lanes, equal, greatest, load, minimum, spread, sqrt, store, where

#: How many rows ahead of its formula a distance's root is started, so that the two overlap.
_LEAD = 3


@inline
def _square(numbers: np.ndarray, dx: Lanes, dy: Lanes) -> Lanes:
    """Return the squared length of an offset, in units of the structure's scale."""
    a, b = stretch_plane(numbers, MATRIX, dx, dy)
    return a * a + b * b


@inline
def _width(numbers: np.ndarray, targets: np.ndarray) -> float:
    """Return the distance from the first target to the furthest, in units of the scale."""
    dx = load(targets, 0) - spread(targets, 0)
    dy = load(targets, LANES) - spread(targets, LANES)
    return np.sqrt(greatest(_square(numbers, dx, dy)))


@inline
def is_huddled(model: Packed, targets: np.ndarray) -> bool:
    """Return whether the model suits, and all the targets are within `REACH` of the first."""
    formula = int(model.numbers[FORMULA])
    is_simple = model.structures + model.others == 1 and model.dimensions == 2
    if not is_simple or formula not in (EXPONENTIAL, HALF_INTEGER):
        return False
    return _width(model.numbers, targets) <= REACH


@step
def covary_huddled(
    model: Packed,
    nugget: float,
    points: np.ndarray,
    rows: np.ndarray,
    targets: np.ndarray,
    out: np.ndarray,
) -> None:
    """Do `formulas.covary` for huddled targets, and points that are the same in every lane."""
    numbers = model.numbers
    sill = numbers[AMOUNT]
    shape = spread(numbers, SHAPE)
    is_matern = numbers[FORMULA] == HALF_INTEGER
    is_isotropic = numbers[MATRIX + 1] == 0 and numbers[MATRIX + 5] == numbers[MATRIX]
    # An isotropic distance is scaled after its root, which takes fewer operations.
    stretch = numbers[MATRIX] if is_isotropic else 1.0
    # Nearer than this to the first target, a point may lie on another and take the nugget.
    nearest = 1.01 * _width(numbers, targets)
    for j in range(len(rows) + _LEAD):
        if j < len(rows):
            point = rows[unsigned(j)] * points.shape[1]
            dx = spread(points, point) - load(targets, 0)
            dy = spread(points, point + 1) - load(targets, LANES)
            square = dx * dx + dy * dy if is_isotropic else _square(numbers, dx, dy)
            store(out, j * LANES, sqrt(square))
        if j >= _LEAD:
            at = (j - _LEAD) * LANES
            first = out[unsigned(at)] * stretch
            u = load(out, at) * stretch
            if nearest < first < TABLE_END:
                value = decay_around(u, first, sill)
            else:
                u = minimum(u, LAST_DECAY)
                value = where(equal(u, 0.0), nugget, 0.0) + sill * decay(u)
            store(out, at, value * matern_polynomial(shape, u) if is_matern else value)
