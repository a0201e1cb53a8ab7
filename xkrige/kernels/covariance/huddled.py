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
    find_step,
    LEEWAY,
    NO_SERIES,
    matern_series,
    sum_series,
)
from xkrige.kernels.jit import inline, step, unsigned
from xkrige.kernels.simd import LANES, Lanes, equal, greatest, load, minimum, splat, spread, sqrt, store, where

#: How many rows ahead of its formula a distance's root is started, so that the two overlap.
_LEAD = 3
#: The series serves the samples that are this many of the huddle's radii from its centre.
_FAR = 1 / ((1 + LEEWAY) ** 0.5 - 1)
#: The series is used if that distance is under this share of the samples' extent.
_SERIES_SHARE = 0.3


class Samples(NamedTuple):
    """The samples of a patch."""

    rows: np.ndarray
    #: (2, samples): their offsets from the first, in units of the structure's scale.
    offsets: np.ndarray
    #: One number: the longest of those offsets.
    extent: np.ndarray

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
def _offsets(model: Packed, samples: Samples, places: np.ndarray, at: int) -> tuple[Lanes, Lanes]:
    """Return the scaled offsets from the first sample to the places at flat position `at`."""
    dx = load(places, at) - spread(samples.rows, 0)
    dy = load(places, at + LANES) - spread(samples.rows, 1)
    return stretch_plane(model.numbers, MATRIX, dx, dy)


@inline
def measure(model: Packed, packed: np.ndarray, count: int, samples: Samples) -> None:
    """Complete `count` samples, whose rows are also `packed` sixteen to a row of lanes."""
    offsets = samples.offsets
    for at in range(0, count, LANES):
        x, y = _offsets(model, samples, packed, at * samples.rows.shape[1])
        store(offsets, at, x)
        store(offsets, offsets.shape[1] + at, y)
    longest = 0.0
    for j in range(unsigned(count)):
        longest = max(longest, offsets[0, j] ** 2 + offsets[1, j] ** 2)
    samples.extent[0] = np.sqrt(longest)


@inline
def _in_full(model: Packed, nugget: float, samples: Samples, row: int, targets: np.ndarray) -> Lanes:
    """Return the covariances of a sample that no table serves, or that may lie on a target."""
    numbers = model.numbers
    dx = spread(samples.rows, row * samples.rows.shape[1]) - load(targets, 0)
    dy = spread(samples.rows, row * samples.rows.shape[1] + 1) - load(targets, LANES)
    a, b = stretch_plane(numbers, MATRIX, dx, dy)
    u = minimum(sqrt(a * a + b * b), LAST_DECAY)
    value = spread(numbers, AMOUNT) * decay(u)
    if numbers[FORMULA] == HALF_INTEGER:
        value *= matern_polynomial(spread(numbers, SHAPE), u)
    return value + where(equal(u, 0.0), nugget, 0.0)


@inline
def _middle(lanes: np.ndarray, at: int) -> float:
    """Return the mean of the first and the last lane, which on a grid are opposite corners."""
    return 0.5 * (lanes[np.uint64(at)] + lanes[np.uint64(at + LANES - 1)])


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
    """Do `formulas.covary` for the listed samples, or return False if the targets are not huddled."""
    offsets = samples.offsets
    x, y = _offsets(model, samples, targets, 0)
    store(out, 0, x)
    store(out, LANES, y)
    dx, dy = x - _middle(out, 0), y - _middle(out, LANES)
    radius = np.sqrt(greatest(dx * dx + dy * dy))
    is_tight = _FAR * radius < _SERIES_SHARE * samples.extent[0]
    if not is_tight and not radius <= REACH / 2:
        return False
    for j in range(len(rows)):
        dx = spread(offsets, rows[unsigned(j)]) - x
        dy = spread(offsets, offsets.shape[1] + rows[unsigned(j)]) - y
        store(out, j * LANES, dx * dx + dy * dy)
    if is_tight:
        nearest = max(find_step((_FAR * radius) ** 2), -1)
        following = find_step(_middle(out, 0))
        for j in range(len(rows)):
            own, following = following, find_step(_middle(out, (j + 1) * LANES))
            if nearest < own < len(series):
                store(out, j * LANES, sum_series(series, own, load(out, j * LANES)))
            else:
                store(out, j * LANES, _in_full(model, nugget, samples, rows[j], targets))
        return True
    numbers = model.numbers
    sill = numbers[AMOUNT]
    is_matern = numbers[FORMULA] == HALF_INTEGER
    nearest = 2.01 * radius + 1e-9
    for j in range(min(_LEAD, len(rows))):
        store(out, j * LANES, sqrt(load(out, j * LANES)))
    for j in range(len(rows)):
        at = j * LANES
        if j + _LEAD < len(rows):
            store(out, at + _LEAD * LANES, sqrt(load(out, at + _LEAD * LANES)))
        first = out[np.uint64(at)]
        if nearest < first < TABLE_END:
            store(out, at, decay_around(load(out, at), first, sill) * matern_polynomial(spread(numbers, SHAPE), load(out, at)) if is_matern else decay_around(load(out, at), first, sill))
        else:
            store(out, at, _in_full(model, nugget, samples, rows[j], targets))
    return True
