"""How far interpolated results may be from those of the plain product."""

from typing import NamedTuple

import numpy as np

from xkrige.kriging.problem import Solution
from xkrige.model.status import NO_RESULT

#: The bound on the error, as a share of the largest estimate and of the largest variance.
TOLERANCE = 1e-7
#: The share of that bound that one patch may add. A cell lies in several patches, nested.
_PER_PATCH = 0.1
#: The number of a block's cells that are also solved by the plain product.
PROBES = 24


class Accuracy(NamedTuple):
    """The errors that a block's results may have, judged from the exact results at its probes."""

    exact: Solution
    estimate: np.ndarray  #: for each column
    variance: float

    @classmethod
    def of(cls, exact: Solution, offset: np.ndarray) -> "Accuracy | None":
        """Return the accuracy, or None if no probe has a variance. `exact` lacks the `offset`.

        An estimate's size is taken with or without the offset, whichever is less.
        """
        solved = (exact.status[0] & NO_RESULT) == 0
        variance = exact.variance[0, 0, solved].max(initial=0)
        if not variance > 0:
            return None
        centred = exact.estimate[0][:, solved]
        sizes = [np.abs(values).max(axis=1) for values in (centred, centred + offset[:, None])]
        estimate = np.maximum(TOLERANCE * np.minimum(*sizes), 1e-150)
        return cls(exact, estimate, TOLERANCE * variance)

    def allowed(self, fitted: np.ndarray, sill: float) -> np.ndarray:
        """Return the error that one patch may add to each of Qᵀy, to each y·u and to y·y.

        An error in Qᵀy reaches the estimates through `fitted`, which is Qᵀu. It reaches the
        variance through 2w, and w·w is at most the variance.
        """
        in_estimate = np.linalg.norm(fitted, axis=0) / self.estimate
        in_variance = 2 * np.sqrt(sill + self.variance / TOLERANCE) / self.variance
        of_terms = np.full(len(fitted), 1 / max(in_estimate.max(), in_variance))
        return _PER_PATCH * np.concatenate([of_terms, self.estimate, [self.variance]])

    def is_met(self, found: Solution) -> bool:
        """Return whether the probes that have results are well within the bound."""
        estimate = np.abs(found.estimate[0] - self.exact.estimate[0]) / self.estimate[:, None]
        variance = np.abs(found.variance[0] - self.exact.variance[0]) / self.variance
        return not ((estimate > 0.5).any() or (variance > 0.5).any())

    def doubtful(self, found: Solution) -> np.ndarray:
        """Return the targets with no variance, or one too close to 0 for its sign to be sure.

        They include the cells that lie on a sample with no noise.
        """
        return np.flatnonzero(~(found.variance[0, 0] > 2 * self.variance))
