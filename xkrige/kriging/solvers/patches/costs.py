"""A model of the time that each way to fill a patch takes."""

from typing import NamedTuple

from xkrige.kriging.solvers.patches import chebyshev


class Costs(NamedTuple):
    """Rough times in nanoseconds. They choose among routes that all keep the error bounded."""

    samples: int
    structures: int

    def plain(self, cells: int) -> float:
        """Return the time to whiten every sample's covariance at some cells."""
        return cells * self.samples * (3 * self.structures + 1 + 0.03 * self.samples)

    def direct(self, cells: int, near: float) -> float:
        """Return the time to evaluate an expansion at some cells."""
        return 5e4 + cells * (10 + near * (3 * self.structures + 3 + 0.06 * near))

    def reduction(self, near: int) -> float:
        """Return the time to check an expansion's near samples, and to move some of them."""
        return 2e5 + chebyshev.POINTS * near * (3 * self.structures + 20 + 0.12 * near)

    def worth_starting(self, cells: int) -> bool:
        """Return whether a first expansion is likely to repay its cost on so many cells."""
        return self.plain(cells) > 2 * self.reduction(self.samples) + 2e6 + 200 * cells
