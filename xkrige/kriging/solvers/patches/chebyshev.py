"""Chebyshev interpolation across a rectangle of cells, and the measure of its error.

Along each axis, the interval -1..1 runs from the outer edge of the first cell to that of the last.
A function is held as its values at the *nodes*, row by row. The *checks* are points between the
nodes where the error of interpolation peaks. The nodes and then the checks are a patch's *points*.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebpts2, chebvander

#: The number of nodes along each axis.
ORDER = 16
NODES = ORDER**2
ABSCISSAS = chebpts1(ORDER)


def centres(size: int) -> np.ndarray:
    """Return the centres of `size` cells that fill -1..1."""
    return (2 * np.arange(size) + 1) / size - 1


def _weights(at: np.ndarray) -> np.ndarray:
    """Return the weights (len(at), ORDER) that interpolate along one axis."""
    return chebvander(at, ORDER - 1) @ np.linalg.inv(chebvander(ABSCISSAS, ORDER - 1))


def _weights_of_checks() -> np.ndarray:
    """Return the weights (NODES, checks) of the extrema on the edges and the diagonals."""
    along = _weights(chebpts2(ORDER + 1))
    row, column = np.indices((ORDER + 1, ORDER + 1))
    on_edge = (row % ORDER == 0) | (column % ORDER == 0)
    on_diagonal = (row == column) | (row + column == ORDER)
    return np.kron(along, along)[(on_edge | on_diagonal).ravel()].T.copy()


_TO_CHECKS = _weights_of_checks()
POINTS = NODES + _TO_CHECKS.shape[1]


@lru_cache(maxsize=512)
def _to_cells(size: int) -> np.ndarray:
    return _weights(centres(size))


@lru_cache(maxsize=512)
def _to_part(whole: range, part: range) -> np.ndarray:
    cells = part.start - whole.start + len(part) * (ABSCISSAS + 1) / 2
    return _weights(2 * cells / len(whole) - 1)


def _interpolate(values: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Apply the weights of each axis to functions (functions, NODES)."""
    lines = values.reshape(-1, ORDER) @ across.T
    grids = down @ lines.reshape(len(values), ORDER, len(across))
    return grids.reshape(len(values), len(down) * len(across))


def at_cells(values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return functions (functions, NODES) at the cells of their rectangle, row by row."""
    rows, columns = shape
    return _interpolate(values, _to_cells(rows), _to_cells(columns))


def at_part(
    values: np.ndarray, whole: tuple[range, range], part: tuple[range, range]
) -> np.ndarray:
    """Return functions (functions, NODES) at the points of a part of their rectangle."""
    down, across = map(_to_part, whole, part)
    nodes = _interpolate(values, down, across)
    return np.hstack([nodes, nodes @ _TO_CHECKS])


def misfit(values: np.ndarray) -> np.ndarray:
    """Return the error of interpolating functions (..., POINTS), at each of the checks."""
    return values[..., :NODES] @ _TO_CHECKS - values[..., NODES:]
