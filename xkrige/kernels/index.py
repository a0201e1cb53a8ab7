"""Samples indexed for search, and the driver of the kernel's sweep over them."""

import threading
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from xkrige.kernels.jit import frozen
from xkrige.kernels.search.nearest import Candidates, Query
from xkrige.kernels.search.tree import build_tree, curve
from xkrige.kernels.simd import LANES
from xkrige.kernels.solve.rhs import Problem
from xkrige.kernels.sweep import Pending, Targets, Workspace, patch_limits, search, sweep

#: The empty quadrature rule, which marks targets as points.
NO_RULE = frozen(np.zeros((0, 1)))
#: Up to this many neighbours, a workspace is a few megabytes, and a thread keeps it between tiles.
_KEPT_NEIGHBOURS = 64


class _Kept(threading.local):
    """A thread's last workspace, under the sizes that it was made for."""

    def __init__(self) -> None:
        self.workspaces: dict[tuple[int, ...], Workspace] = {}


_kept = _Kept()


def batch_size(n: int) -> int:
    """Return how many targets' lists of n neighbours to hold at once."""
    return max(1024, 2 ** (21 - (n - 1).bit_length()))


def _first_room(query: Query) -> int:
    """Return how many candidates to make room for, until a patch needs more."""
    return 8 * (query.n + query.spare) + 2048


def stretched(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return `matrix` times the coordinates among `rows`.

    Unlike a matrix product, these plain sums round alike wherever in the array a point stands.
    """
    places = rows[: len(matrix)]
    if np.array_equal(matrix, np.eye(len(matrix))):
        return places
    return np.array([sum(c * x for c, x in zip(row, places, strict=True)) for row in matrix])


class Index:
    """Points (dimensions, n) indexed for search.

    The distance between two points is the length of `stretch` times their offset.
    """

    def __init__(self, places: np.ndarray, stretch: np.ndarray | None = None) -> None:
        self.dimensions, self.size = places.shape
        self._stretch = np.eye(self.dimensions) if stretch is None else stretch
        self.tree = build_tree(self.stretched(places))

    def stretched(self, rows: np.ndarray) -> np.ndarray:
        """Return the coordinates among `rows`, in the search's metric."""
        return stretched(self._stretch, rows)

    def arrange(
        self, rows: np.ndarray, keys: np.ndarray | None
    ) -> tuple[np.ndarray | None, Targets]:
        """Return the Morton order of the targets, and the targets in that order.

        Targets that come with keys are in order already, and the order returned is None.
        """
        places = self.stretched(rows)
        order = None
        if keys is None:
            order, keys = curve(places)
            rows = rows.take(order, axis=1)
            places = places.take(order, axis=1)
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
        m = targets.keys.size
        columns = len(targets.rows)
        size = batch_size(query.n)
        room = _first_room(query)
        held = min(m, size)
        pending = Pending(np.empty(held, np.int64), np.empty((held, query.n), np.int32))
        sizes = Workspace.sizes(problem, query.n, columns, room)
        kept = _kept.workspaces.pop(sizes, None)
        work = kept or Workspace.allocate(problem, query.n, columns, room)
        # Arrays that came through a pickle may have changed their flags.
        fixed = problem, frozen(samples), self.tree.frozen(), query, limits, targets
        for first in range(0, m, size):
            last = min(first + size, m)
            count = sweep(*fixed, first, last, work, out, pending)
            while count < 0:  # the workspace was too small
                room *= 4
                work = Workspace.allocate(problem, query.n, columns, room)
                count = sweep(*fixed, first, last, work, out, pending)
            yield Pending(pending.which[:count], pending.lists[:count])
        if query.n <= _KEPT_NEIGHBOURS and room == _first_room(query):
            _kept.workspaces = {sizes: work}

    def nearest(self, rows: np.ndarray, query: Query, keys: np.ndarray | None = None) -> np.ndarray:
        """Return each target's neighbours (targets, query.n), ascending and padded with -1."""
        order, targets = self.arrange(rows[: self.dimensions], keys)
        m = rows.shape[1]
        lists = np.empty((m, query.n), np.int32)
        counts = np.empty(m + LANES)
        fixed = self.tree.frozen(), query, patch_limits(query.n, 0, 1, False), targets
        room = _first_room(query)
        while not search(*fixed, Candidates.allocate(room), counts, lists):
            room *= 4
        if order is None:
            return lists
        as_given = np.empty_like(lists)
        as_given[order] = lists
        return as_given

    def distances(self, rows: np.ndarray, lists: np.ndarray) -> np.ndarray:
        """Return the distances from each target to the samples of its list.

        They are in the search's metric, and infinite for padding.
        """
        position = self._positions[lists]
        squares = np.zeros(lists.shape)
        for samples, targets in zip(self.tree.places, self.stretched(rows), strict=True):
            offset = samples[position] - targets[:, None]
            squares += offset * offset
        squares[lists < 0] = np.inf
        return np.sqrt(squares, out=squares)

    @cached_property
    def _positions(self) -> np.ndarray:
        """Return each sample's position in the tree."""
        positions = np.empty(self.size, np.int32)
        positions[self.tree.sample] = np.arange(self.size)
        return positions

    def reach(self, rows: np.ndarray, n: int) -> np.ndarray:
        """Return the distance to each target's n-th neighbour."""
        lists = self.nearest(rows, Query(n, np.inf, 0))
        return self.distances(rows, lists).max(axis=1)

    def density(self, rows: np.ndarray) -> np.ndarray:
        """Return the samples in a unit of area, from the distance to the eighth neighbour."""
        n = min(8, self.size)
        reach = self.reach(rows, n)
        return (n - 1) / (np.pi * np.maximum(reach, 1e-100) ** 2)
