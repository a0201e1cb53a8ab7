"""Covariances from samples to targets that are huddled: close together, against the model's scale.

A sample is then at nearly the same distance from them all, so their exponentials share one entry
of a table. If they are also close against that distance, they share one polynomial of `series`.
That serves one structure in a plane: an exponential, or a Matern with a closed form.
"""

from typing import NamedTuple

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
from xkrige.kernels.covariance.series import (
    LEEWAY,
    NO_SERIES,
    find_step,
    matern_series,
    sum_series,
)
from xkrige.kernels.jit import inline, step, unsigned
from xkrige.kernels.simd import (
    LANES,
    Lanes,
    equal,
    first_lanes,
    greatest,
    load,
    maximum,
    minimum,
    splat,
    spread,
    sqrt,
    square,
    store,
    where,
)

#: How many rows ahead of its formula a distance's root is started, so that the two overlap.
_LEAD = 3
#: The series serves the samples that are this many of the huddle's radii from its centre.
_FAR = 1 / ((1 + LEEWAY) ** 0.5 - 1)
#: The series is used if that distance is under this share of the samples' extent.
_SERIES_SHARE = 0.3
#: A distance is taken from two offsets, and is rounded as they are. So the targets' must be short.
_LONGEST_OFFSET = 16.0
#: More than any such distance is rounded by.
_ROUNDING = 1e-12


class Samples(NamedTuple):
    """The samples of a patch."""

    rows: np.ndarray
    offsets: np.ndarray  #: (2, samples): from the first sample, in units of the structure's scale
    extent: np.ndarray  #: one number: the length of the longest offset

    @classmethod
    def allocate(cls, room: int, width: int) -> "Samples":
        return cls(np.zeros((room, width)), np.zeros((2, room + LANES)), np.zeros(1))


def series_of(model: Packed) -> np.ndarray:
    """Return the model's table of polynomials, which is empty if it does not suit huddles."""
    formula, sill, shape = model.numbers[[FORMULA, AMOUNT, SHAPE]].tolist()
    is_simple = model.structures + model.others == 1 and model.dimensions == 2
    if not is_simple or formula not in (EXPONENTIAL, HALF_INTEGER):
        return NO_SERIES
    return matern_series(sill, float(formula == HALF_INTEGER), shape)


@inline
def _offsets(
    model: Packed, samples: Samples, row: int, places: np.ndarray, at: int
) -> tuple[Lanes, Lanes]:
    """Return the scaled offsets from a sample to the places at flat position `at`."""
    sample = row * samples.rows.shape[1]
    dx = load(places, at) - spread(samples.rows, sample)
    dy = load(places, at + LANES) - spread(samples.rows, sample + 1)
    return stretch_plane(model.numbers, MATRIX, dx, dy)


@inline
def fill_offsets(model: Packed, packed: np.ndarray, count: int, samples: Samples) -> None:
    """Complete `count` samples, whose rows are also `packed` sixteen to a row of lanes."""
    offsets = samples.offsets
    longest = splat(0.0)
    for at in range(0, count, LANES):
        x, y = _offsets(model, samples, 0, packed, at * samples.rows.shape[1])
        store(offsets, at, x)
        store(offsets, offsets.shape[1] + at, y)
        longest = maximum(longest, where(first_lanes(count - at), x * x + y * y, 0.0))
    samples.extent[0] = np.sqrt(greatest(longest))


@inline
def _middle(lanes: np.ndarray, row: int) -> float:
    """Return the mean of a row's first and last lane, which on a grid are opposite corners."""
    return 0.5 * (lanes[unsigned(row * LANES)] + lanes[unsigned(row * LANES + LANES - 1)])


@inline
def _with_polynomial(model: Packed, u: Lanes, exponential: Lanes) -> Lanes:
    """Return the covariance at distances u, from the sill times exp(-u)."""
    if model.numbers[FORMULA] == HALF_INTEGER:
        return exponential * matern_polynomial(spread(model.numbers, SHAPE), u)
    return exponential


@inline
def _in_full(
    model: Packed, nugget: float, samples: Samples, row: int, targets: np.ndarray
) -> Lanes:
    """Return the covariances of a sample that no table serves, or that may lie on a target."""
    x, y = _offsets(model, samples, row, targets, 0)
    u = minimum(sqrt(x * x + y * y), LAST_DECAY)
    smooth = _with_polynomial(model, u, spread(model.numbers, AMOUNT) * decay(u))
    return smooth + where(equal(u, 0.0), nugget, 0.0)


@inline
def _from_series(
    model: Packed,
    series: np.ndarray,
    nugget: float,
    samples: Samples,
    rows: np.ndarray,
    targets: np.ndarray,
    radius: float,
    out: np.ndarray,
) -> None:
    """Turn the squared distances in `out` into covariances, by the polynomials of `series`."""
    too_near = max(find_step((_FAR * radius) ** 2), -1)
    following = find_step(_middle(out, 0))
    for j in range(len(rows)):
        own, following = following, find_step(_middle(out, j + 1))
        if too_near < own < len(series):
            covariances = sum_series(series, own, load(out, j * LANES))
        else:
            covariances = _in_full(model, nugget, samples, rows[j], targets)
        store(out, j * LANES, covariances)


@inline
def _from_decays(
    model: Packed,
    nugget: float,
    samples: Samples,
    rows: np.ndarray,
    targets: np.ndarray,
    radius: float,
    out: np.ndarray,
) -> None:
    """Turn the squared distances in `out` into covariances, by a root and the table of decays."""
    # Nearer than this to the first target, a sample may lie on another and take the nugget.
    too_near = 2 * radius + _ROUNDING
    for j in range(min(_LEAD, len(rows))):
        store(out, j * LANES, sqrt(load(out, j * LANES)))
    for j in range(len(rows)):
        if j + _LEAD < len(rows):
            ahead = (j + _LEAD) * LANES
            store(out, ahead, sqrt(load(out, ahead)))
        first = out[unsigned(j * LANES)]
        if too_near < first < TABLE_END:
            u = load(out, j * LANES)
            covariances = _with_polynomial(model, u, decay_around(u, first, model.numbers[AMOUNT]))
        else:
            covariances = _in_full(model, nugget, samples, rows[j], targets)
        store(out, j * LANES, covariances)


@step
def covary_huddled(
    model: Packed,
    series: np.ndarray,
    nugget: float,
    samples: Samples,
    rows: np.ndarray,
    targets: np.ndarray,
    out: np.ndarray,
) -> bool:
    """Do `formulas.covary` for the listed samples. Returns False if the targets are not huddled.

    `out` needs room for one row more than is listed.
    """
    x, y = _offsets(model, samples, 0, targets, 0)
    store(out, 0, x)
    store(out, LANES, y)
    centre_x, centre_y = _middle(out, 0), _middle(out, 1)
    radius = np.sqrt(greatest(square(x - centre_x) + square(y - centre_y)))
    is_tight = _FAR * radius < _SERIES_SHARE * samples.extent[0]
    if not (is_tight or radius <= REACH / 2) or centre_x**2 + centre_y**2 > _LONGEST_OFFSET**2:
        return False
    offsets = samples.offsets
    for j in range(len(rows)):
        dx = spread(offsets, rows[unsigned(j)]) - x
        dy = spread(offsets, offsets.shape[1] + rows[unsigned(j)]) - y
        store(out, j * LANES, dx * dx + dy * dy)
    if is_tight:
        _from_series(model, series, nugget, samples, rows, targets, radius, out)
    else:
        _from_decays(model, nugget, samples, rows, targets, radius, out)
    return True
