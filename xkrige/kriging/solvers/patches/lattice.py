"""A grid's targets put back into rows and columns, with their places as a polynomial of those."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from xkrige.kernels.search.tree import lattice_curve
from xkrige.kriging.solvers.patches import chebyshev

#: A block is a square of 2 to this power cells on a side.
_BLOCK_BITS = 9
#: The degrees to try for the places. The first serves a grid in the working CRS.
_DEGREES = (1, 4, 8, chebyshev.ORDER - 1)
#: How far a place may lie from the polynomial, in cells.
_SLIP = 1e-8


class Patch(NamedTuple):
    """A rectangle of a lattice's cells."""

    rows: range
    columns: range

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def area(self) -> int:
        return len(self.rows) * len(self.columns)

    def of(self, raster: np.ndarray) -> np.ndarray:
        """Return a view of this part of an array whose last axes are the lattice's."""
        return raster[..., self.rows.start : self.rows.stop, self.columns.start : self.columns.stop]

    def parts(self) -> list["Patch"]:
        """Return the quarters, or the halves of a patch that is much longer than wide."""
        longest = max(self.shape)

        def cut(side: range) -> list[range]:
            middle = len(side) // 2
            return [side[:middle], side[middle:]] if 3 * len(side) > 2 * longest else [side]

        return [Patch(*sides) for sides in product(cut(self.rows), cut(self.columns))]


def blocks(keys: np.ndarray) -> Iterator[slice]:
    """Yield the runs of sorted Morton keys that each lie in one block."""
    shift = 2 * _BLOCK_BITS
    firsts = np.arange((keys[-1] >> shift) + 2) << shift
    for start, stop in pairwise(np.unique(np.searchsorted(keys, firsts))):
        yield slice(start, stop)


def spread_evenly(total: int, count: int) -> np.ndarray:
    """Return up to `count` positions below `total`, with no period that a grid could share."""
    golden = (np.sqrt(5) - 1) / 2
    return np.unique((np.arange(count) * golden % 1 * total).astype(int))


@dataclass(frozen=True)
class Lattice:
    """The smallest rectangle of cells that holds the targets of one block."""

    cells: np.ndarray  #: each target's flat position in the rectangle
    wanted: np.ndarray  #: (rows, columns): which cells are targets
    places: np.ndarray  #: (dimensions, rows, columns)
    origin: np.ndarray  #: (dimensions, 1)
    #: (dimensions, NODES): the places of the nodes, from `origin` so as to keep their digits.
    nodes: np.ndarray

    @classmethod
    def of(cls, places: np.ndarray, keys: np.ndarray) -> "Lattice | None":
        """Return the lattice, or None unless the places are smooth in the row and the column.

        They are not where the grid has levels, or heights that follow the ground.
        """
        row, column = _rows_and_columns(keys)
        shape = int(row.max()) + 1, int(column.max()) + 1
        cells = row * shape[1] + column
        origin = places[:, :1]
        offsets = places - origin
        slip = _SLIP * np.ptp(offsets, axis=1).max() / max(shape)
        for nodes in _fits(offsets, row, column, shape, slip):
            raster = chebyshev.at_cells(nodes, shape)
            if np.abs(raster.take(cells, axis=1) - offsets).max() <= slip:
                raster += origin
                for coordinate, exact in zip(raster, places, strict=True):
                    coordinate[cells] = exact
                wanted = np.zeros(raster.shape[1], bool)
                wanted[cells] = True
                return cls(cells, wanted.reshape(shape), raster.reshape(-1, *shape), origin, nodes)
        return None

    @property
    def whole(self) -> Patch:
        return Patch(*map(range, self.wanted.shape))

    def points(self, patch: Patch) -> np.ndarray:
        """Return the places of a patch's nodes and checks, from `origin`."""
        return chebyshev.at_part(self.nodes, self.whole, patch)


def _rows_and_columns(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and the column of each of a block's keys, counted from the least."""
    side = 1 << _BLOCK_BITS
    positions, _, _ = lattice_curve((side, side))
    flat = positions[keys & (side * side - 1)]
    row = flat >> _BLOCK_BITS
    column = flat & (side - 1)
    return row - row.min(), column - column.min()


def _fits(
    offsets: np.ndarray, row: np.ndarray, column: np.ndarray, shape: tuple[int, int], slip: float
) -> Iterator[np.ndarray]:
    """Yield, as values at the nodes, ever higher polynomials that fit a sample of the places."""
    previous = np.inf
    for degree in _DEGREES:
        i, j = np.nonzero(np.add.outer(range(degree + 1), range(degree + 1)) <= degree)
        some = spread_evenly(len(row), 10 * len(i))
        down = chebvander(chebyshev.centres(shape[0])[row[some]], degree)
        across = chebvander(chebyshev.centres(shape[1])[column[some]], degree)
        design = down[:, i] * across[:, j]
        known = offsets[:, some].T
        coefficients = np.linalg.lstsq(design, known)[0]
        residual = np.abs(design @ coefficients - known).max()
        if residual <= slip:
            along = chebvander(chebyshev.ABSCISSAS, degree)
            at_nodes = along[:, None, i] * along[None, :, j]
            yield coefficients.T @ at_nodes.reshape(chebyshev.NODES, -1).T
        elif residual > previous / 4:
            return
        previous = residual
