"""Matrices of covariances between points, from the compiled formulas."""

import numpy as np

from xkrige.kernels.covariance.formulas import covary
from xkrige.kernels.covariance.packing import Packed
from xkrige.kernels.jit import entry, frozen
from xkrige.kernels.simd import LANES, buffer, spread, store

#: How many groups of columns are filled at a time, so that their points stay in the cache.
_RUN = 64


def in_lanes(rows: np.ndarray) -> np.ndarray:
    """Regroup (width, m) as (groups, width, LANES); zeros fill the last group."""
    width, m = rows.shape
    groups = (m + LANES - 1) // LANES
    padded = np.zeros((width, groups * LANES))
    padded[:, :m] = rows
    return frozen(padded.reshape(width, -1, LANES).transpose(1, 0, 2))


@entry
def _fill(
    model: Packed, nugget: float, a: np.ndarray, b: np.ndarray, origin: np.ndarray, out: np.ndarray
) -> None:
    """Write out[i, j] = C(aᵢ - bⱼ), where b is grouped in lanes and `origin` is working room."""
    groups = len(b)
    width = len(a)
    stride = out.shape[1]
    for first in range(0, groups, _RUN):
        count = min(_RUN, groups - first)
        for i in range(a.shape[1]):
            for axis in range(width):
                store(origin, axis * LANES, spread(a, axis * a.shape[1] + i))
            at = i * stride + first * LANES
            covary(model, nugget, 0.0, b, first, width, count, origin, 0, out, at)


def point_matrix(model: Packed, a: np.ndarray, b: np.ndarray, nugget: bool = True) -> np.ndarray:
    """Return the covariances (n, m) between points (dimensions, n) and (dimensions, m)."""
    packed = in_lanes(b)
    out = np.empty((a.shape[1], len(packed) * LANES))
    at_zero = model.nugget if nugget else 0.0
    _fill(model, at_zero, frozen(a), packed, buffer(4), out)
    return out[:, : b.shape[1]]
