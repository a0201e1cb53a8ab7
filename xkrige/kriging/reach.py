"""Where the samples lie that some targets can need, as known from a subsample of them.

A target's n-th neighbour is no further off than its n-th in any subsample. So the subsample gives a
bound that always holds, also for clusters and across wide gaps.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.index import Index, stretched
from xkrige.kriging.problem import Data, KrigingSpec

#: The density that sets how finely polygons are divided goes by this many neighbours.
_FOR_DENSITY = 8


class Area(NamedTuple):
    """The part of a ball that lies in a box, in the search's metric."""

    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray
    radius: float

    def meets(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return which boxes, given as (boxes, dimensions), may hold some of the area."""
        overlaps = ((low <= self.high) & (high >= self.low)).all(axis=1)
        nearest = np.clip(self.centre, low, high)
        return overlaps & (np.linalg.norm(nearest - self.centre, axis=1) <= self.radius)

    def holds(self, places: np.ndarray) -> np.ndarray:
        """Return the positions of the places (dimensions, n) that lie in the area."""
        inside = np.ones(places.shape[1], bool)
        for row, low, high in zip(places, self.low, self.high, strict=True):
            inside &= (row >= low) & (row <= high)
        index = np.flatnonzero(inside)
        squares = sum((row[index] - at) ** 2 for row, at in zip(places, self.centre, strict=True))
        return index[squares <= self.radius**2]


class Reach:
    """Bounds the neighbours of any targets, from a subsample of one step."""

    def __init__(self, subsample: Data, spec: KrigingSpec) -> None:
        assert spec.search is not None
        self._search = spec.search
        self.stretch = spec.search._ellipse.stretch(spec.field.axes, spec.terms.dimensions)
        places = stretched(self.stretch, subsample.supports.rows)
        parts = np.split(places, subsample.group_starts[1:], axis=1)
        # A variable that the subsample lacks may have its samples anywhere.
        self._is_complete = len(parts) >= spec.field.variables
        self._indexes = [Index(part) for part in parts]

    def area(self, probes: np.ndarray, slack: np.ndarray | float) -> Area:
        """Return where the neighbours lie of all targets within `slack` of any of the probes.

        Both are in the search's metric. A target's reach exceeds a probe's by at most their
        distance.
        """
        search = self._search
        n = max(search.n + 1, _FOR_DENSITY)
        reach = np.full(probes.shape[1], np.inf)
        is_bounded = self._is_complete and all(index.size >= n for index in self._indexes)
        if is_bounded and search.sectors == 1:
            reach = np.max([index.reach(probes, n) for index in self._indexes], axis=0) + slack
        if search.radius is not None:
            # Out of all reach a tile still needs some samples, to find that they are too far.
            least = np.max([index.reach(probes, 1) for index in self._indexes], axis=0)
            reach = np.minimum(reach, np.maximum(search.radius, least))
        radii = (reach + slack) * (1 + 1e-9)
        centre = (probes.min(axis=1) + probes.max(axis=1)) / 2
        radius = (np.linalg.norm(probes - centre[:, None], axis=0) + radii).max()
        return Area((probes - radii).min(axis=1), (probes + radii).max(axis=1), centre, radius)
