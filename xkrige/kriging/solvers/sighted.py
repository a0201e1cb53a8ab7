"""Kriging from all the samples that each target can see."""

from dataclasses import replace

import numpy as np

from xkrige.kernels.search.walls import are_seen
from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.kriging.solvers.moving import Moving
from xkrige.kriging.solvers.unique import Unique
from xkrige.model.search import Search
from xkrige.support.supports import Supports

#: So many targets that see the same samples are worth a factor of their own.
_WORTH_A_FACTOR = 24
#: The most lines of sight to hold at once.
_LINES_AT_ONCE = 2**24


class Sighted(Moving):
    """The solver for all samples behind barriers: a moving neighbourhood with room for them all.

    Targets that see the same samples, as on one side of a river, share one factor.
    """

    def __init__(self, data: Data, spec: KrigingSpec) -> None:
        assert spec.barriers is not None
        super().__init__(data, replace(spec, search=Search(len(data))))
        self._walls = spec.barriers.walls(np.eye(2))

    def _together(self, targets: Supports, request: Request) -> Solution:
        if targets.nodes is not None or request.weights or request.leave_out:
            return super()._together(targets, request)
        size = max(_LINES_AT_ONCE // len(self.data), 1)
        parts = []
        is_left = np.ones(len(targets), bool)
        for first in range(0, len(targets), size):
            seen = are_seen(
                self._walls, targets.rows[:, first : first + size], self.data.supports.rows
            )
            for view in _common_views(seen):
                if seen[view[0], self.data.primary].any():
                    is_left[first + view] = False
                    solution = self._of_view(seen[view[0]], targets.take(first + view), request)
                    parts.append((first + view, solution))
        if is_left.any():
            parts.append(
                (np.flatnonzero(is_left), super()._together(targets.take(is_left), request))
            )
        return Solution.joined(parts)

    def _of_view(self, seen: np.ndarray, targets: Supports, request: Request) -> Solution:
        mean = None if self.spec.mean is None else 0.0
        spec = replace(self.spec, search=None, mean=mean, barriers=None)
        return Unique(self.data.take(seen), spec).solve(targets, request)


def _common_views(seen: np.ndarray) -> list[np.ndarray]:
    """Return the groups of targets that see the same samples, where they are large."""
    bits = np.packbits(seen, axis=1)
    _, views, counts = np.unique(
        bits.view(f"V{bits.shape[1]}").ravel(), return_inverse=True, return_counts=True
    )
    return [np.flatnonzero(views == view) for view in np.flatnonzero(counts >= _WORTH_A_FACTOR)]


def count_views(data: Data, spec: KrigingSpec) -> int:
    """Return how many different sets of samples are seen from the samples themselves."""
    assert spec.barriers is not None
    rows = data.supports.rows
    return len(np.unique(are_seen(spec.barriers.walls(np.eye(2)), rows, rows), axis=0))
