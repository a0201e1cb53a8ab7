"""Samples indexed for search, and the driver of the kernel's sweep over them."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np

from xkrige.kernels.covariance.formulas import pack
from xkrige.kernels.jit import frozen
from xkrige.kernels.search.nearest import Query
from xkrige.kernels.search.tree import build_tree, curve
from xkrige.kernels.simd import LANES
from xkrige.kernels.solve.rhs import Problem
from xkrige.kernels.solve.system import OUTPUTS
from xkrige.kernels.sweep import Pending, Targets, Workspace, patch_limits, sweep
from xkrige.model.structures import Nugget

NO_RULE = frozen(np.zeros((0, 1)))


def batch_size(n: int) -> int:
    """How many targets' lists of n neighbours to hold at once."""
    return max(1024, 2 ** (21 - (n - 1).bit_length()))


@cache
def _search_only(dimensions: int) -> Problem:
    terms = frozen(np.zeros((0, 3)), np.int64), frozen([], np.int64)
    model = pack(Nugget(1), 2, dimensions)
    return Problem(model, *terms, -1, 0, dimensions, 1, 1, 0.0, NO_RULE, 0)


class Index:
    """Points (dimensions, n), near one another by the length of `stretch` times their offset."""

    def __init__(self, places: np.ndarray, stretch: np.ndarray | None = None) -> None:
        self.dimensions, self.size = places.shape
        plain = stretch is None or np.array_equal(stretch, np.eye(self.dimensions))
        self._stretch = None if plain else stretch
        self.tree = build_tree(self.stretched(places))

    def __sizeof__(self) -> int:
        return sum(part.nbytes for part in self.tree)

    def stretched(self, rows: np.ndarray) -> np.ndarray:
        """Coordinates in the search's metric. Plain sums round alike wherever a point stands."""
        places = rows[: self.dimensions]
        if self._stretch is None:
            return places
        return np.array(
            [sum(c * x for c, x in zip(row, places, strict=True)) for row in self._stretch]
        )

    def arrange(self, rows: np.ndarray, keys: np.ndarray | None) -> tuple[Any, Targets]:
        """Put targets in Morton order, unless they come with keys: that order, and the targets."""
        places, order = self.stretched(rows), None
        if keys is None:
            order, keys = curve(places)
            rows, places = rows.take(order, axis=1), places.take(order, axis=1)
        return order, Targets(frozen(rows), frozen(places), frozen(keys, np.int64))

    def sweep(
        self,
        problem: Problem,
        samples: np.ndarray,
        query: Query,
        limits: np.ndarray,
        targets: Targets,
        out: np.ndarray,
    ) -> Iterator[Pending]:
        """Run the kernel in batches, and yield the targets that each leaves unsolved."""
        m, columns = targets.keys.size, len(targets.rows)
        size, room = batch_size(query.n), 8 * (query.n + query.spare) + 2048
        pending = Pending(np.empty(min(m, size), np.int64), np.empty((min(m, size), query.n), "i4"))
        work = Workspace.allocate(problem, query.n, columns, room)
        # Arrays that came through a pickle may have changed their flags.
        fixed = problem, frozen(samples), self.tree.frozen(), query, limits, targets
        for first in range(0, m, size):
            while (count := sweep(*fixed, first, min(first + size, m), work, out, pending)) < 0:
                room *= 4
                work = Workspace.allocate(problem, query.n, columns, room)
            yield Pending(pending.which[:count], pending.lists[:count])

    def nearest(self, rows: np.ndarray, query: Query, keys: np.ndarray | None = None) -> np.ndarray:
        """(targets, query.n): each target's neighbours in ascending order, padded with -1."""
        order, targets = self.arrange(rows[: self.dimensions], keys)
        m = rows.shape[1]
        lists, out = np.empty((m, query.n), np.int32), np.empty((OUTPUTS, m + LANES))
        problem, limits = _search_only(self.dimensions), patch_limits(query.n, 0, 1, False)
        for which, found in self.sweep(problem, NO_RULE, query, limits, targets, out):
            lists[which if order is None else order[which]] = found
        return lists

    def distances(self, rows: np.ndarray, lists: np.ndarray) -> np.ndarray:
        """From each target to the samples of its list, in the search's metric; padding is inf."""
        position, squares = self._positions[lists], np.zeros(lists.shape)
        for samples, targets in zip(self.tree.places, self.stretched(rows), strict=True):
            offset = samples[position] - targets[:, None]
            squares += offset * offset
        squares[lists < 0] = np.inf
        return np.sqrt(squares, out=squares)

    @cached_property
    def _positions(self) -> np.ndarray:
        positions = np.empty(self.size, np.int32)
        positions[self.tree.sample] = np.arange(self.size)
        return positions

    def reach(self, rows: np.ndarray, n: int) -> np.ndarray:
        """The distance to each target's n-th neighbour."""
        return self.distances(rows, self.nearest(rows, Query(n, np.inf, 0))).max(axis=1)

    def density(self, rows: np.ndarray) -> np.ndarray:
        """Samples in a unit of area, from the distance to the eighth neighbour."""
        n = min(8, self.size)
        reach = self.reach(rows, n)
        return (n - 1) / (np.pi * np.maximum(reach, 1e-100) ** 2)
