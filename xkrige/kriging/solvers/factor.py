"""The inverse L⁻¹ of the samples' Cholesky factor, and right-hand sides whitened by it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from xkrige.kernels.solve.stabilise import ROUNDING
from xkrige.kriging.drift import RightHandSide
from xkrige.model import status

#: The fewest rows of L⁻¹ to multiply at once.
_STRIP = 128


class Whitened(NamedTuple):
    """What the equations need of y = L⁻¹k₀, for m targets."""

    terms: np.ndarray  #: (terms, m): the products of y with `Factor.span`
    values: np.ndarray  #: (columns, m): y·u
    squares: np.ndarray  #: (m,): y·y
    y: np.ndarray | None = None  #: only the weights need y itself

    def take(self, index: slice | np.ndarray) -> "Whitened":
        y = None if self.y is None else self.y[:, index]
        return Whitened(self.terms[:, index], self.values[:, index], self.squares[index], y)


@dataclass
class Factor:
    """L⁻¹ at one level of jitter, and the columns of values that use it."""

    inverse: np.ndarray
    jitter: float
    rounding: float  #: the share of a covariance that rounding can reach in a variance
    terms: np.ndarray  #: L⁻¹F
    values: np.ndarray  #: L⁻¹z
    columns: np.ndarray

    @cached_property
    def span(self) -> np.ndarray:
        """Orthonormal columns that span `terms`, and so the Q of any choice of drift."""
        return np.linalg.qr(self.terms).Q

    @property
    def flags(self) -> int:
        """The status of the results that come from this factor."""
        return status.STABILISED if self.jitter > 0 else 0

    def select(self, columns: range) -> "Factor":
        """Return the factor for those of `columns` that use it, numbered from `columns.start`."""
        kept = np.isin(self.columns, columns)
        return replace(
            self, values=self.values[:, kept], columns=self.columns[kept] - columns.start
        )

    def whiten(self, k0: np.ndarray) -> np.ndarray:
        """Return L⁻¹k₀, in strips that skip the zeros above the diagonal.

        NumPy's product releases the GIL, and SciPy's does not.
        """
        y = np.empty(k0.shape)
        step = max(_STRIP, len(y) // 16)
        for first in range(0, len(y), step):
            last = first + step
            np.matmul(self.inverse[first:last, :last], k0[:last], out=y[first:last])
        return y

    def whitened(self, side: RightHandSide) -> Whitened:
        """Return what the equations need of a right-hand side, by the plain product."""
        y = np.zeros((len(self.inverse), 1)) if side.k0 is None else self.whiten(side.k0)
        parts = self.span.T @ y, self.values.T @ y, np.einsum("ij,ij->j", y, y), y
        return Whitened(*(np.broadcast_to(p, (*p.shape[:-1], len(side.k00))) for p in parts))


def invert_root(
    matrix: np.ndarray, noise: np.ndarray, jitter: float, singular: float
) -> tuple[np.ndarray, float] | None:
    """Return L⁻¹ and its `Factor.rounding`, or None if the matrix is singular.

    It is singular if the other samples leave under the share `singular` of some sample's variance.
    """
    diagonal = matrix.diagonal().copy()
    work = np.array(matrix, order="C")
    np.fill_diagonal(work, diagonal * (1 + jitter) + noise)
    upper, failed = lapack.dpotrf(work.T, lower=False, overwrite_a=True)
    if failed:
        return None
    inverse = lapack.dtrtri(upper, lower=False, overwrite_c=True)[0].T
    worst = (np.einsum("ij,ij->j", inverse, inverse) * np.abs(diagonal)).max()
    if not worst * singular < 1:
        return None
    return inverse, max(ROUNDING, 1e-15 * len(matrix) * np.sqrt(worst))
