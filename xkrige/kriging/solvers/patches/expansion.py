"""What kriging needs of y = L⁻¹k₀ across a patch, as near covariances plus smooth functions.

It needs y·y, and the *sums* Dk₀ for some rows of dual weights D. With k for the covariances of the
near samples alone::

    Dk₀ = Dk + e      y·y = |Rk + h|² + s

R has a row and a column for each near sample. The functions e, h and s come from the far samples,
and so are smooth. C(0) - s is the variance of simple kriging from the far samples alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from xkrige.kriging.solvers.patches import chebyshev
from xkrige.kriging.solvers.patches.lattice import Patch


@dataclass(frozen=True)
class Expansion:
    """The terms of the module's equations, for one patch."""

    patch: Patch
    near: np.ndarray  #: the numbers of the near samples
    root: np.ndarray  #: R
    duals: np.ndarray  #: the near samples' columns of D
    smooth: np.ndarray  #: the rows of h, then of e, then s, at the patch's points

    def within(self, part: Patch) -> "Expansion":
        """Return the same expansion for a part of the patch."""
        smooth = chebyshev.at_part(self.smooth[:, : chebyshev.NODES], self.patch, part)
        return replace(self, patch=part, smooth=smooth)

    def keeping(self, kept: np.ndarray, k: np.ndarray) -> tuple["Expansion", np.ndarray]:
        """Move the samples that are not `kept` into the smooth functions.

        `k` has the near covariances at the points. A rotation confines the kept samples to as many
        rows as there are of them, and the squares of the other rows join s. Also returns the
        largest error that this adds at the checks, for each sum and then for y·y.
        """
        n = len(self.near)
        rotation, root = np.linalg.qr(self.root[:, kept])
        whitened = self.root @ k + self.smooth[:n]
        rotated = rotation.T @ whitened
        shifts = rotated - root @ k[kept]
        sums = self.smooth[n:-1] + (self.duals * ~kept) @ k
        squares = self.smooth[-1] + _squares(whitened) - _squares(rotated)
        smooth = np.vstack([shifts, sums, squares])

        misfit = chebyshev.misfit(smooth)
        of_shifts, errors = misfit[: len(root)], misfit[len(root) :]
        at_checks = rotated[:, chebyshev.NODES :]
        errors[-1] += np.einsum("ij,ij->j", of_shifts, 2 * at_checks + of_shifts)
        reduced = Expansion(self.patch, self.near[kept], root, self.duals[:, kept], smooth)
        return reduced, np.abs(errors).max(axis=1)

    def at_cells(self, k: np.ndarray) -> np.ndarray:
        """Return the sums and then y·y at the cells, where the near covariances are `k`."""
        n = len(self.near)
        values = chebyshev.at_cells(self.smooth[:, : chebyshev.NODES], self.patch.shape)
        values[:-1] += np.vstack([self.root, self.duals]) @ k
        values[-1] += _squares(values[:n])
        return values[n:]


def _squares(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", vectors, vectors)
