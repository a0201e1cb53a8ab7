"""Kriging with a blend of fixed neighbourhoods.

Each leaf has its own samples, and kriges the targets that it reaches. A target's estimate is the
weighted mean of its leaves'. So is its variance, which bounds that of the mean from above.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from xkrige.kernels.index import batch_size
from xkrige.kernels.search.leaves import Leaves
from xkrige.kernels.search.tree import curve
from xkrige.kernels.solve.stacks import apply_weights
from xkrige.kriging.levels import Levels, padded_last
from xkrige.kriging.neighbourhood import Neighbours
from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.kriging.solvers.moving import Moving
from xkrige.kriging.solvers.routes import Route, route_of_one_neighbourhood
from xkrige.kriging.solvers.unique import Unique
from xkrige.support.supports import Supports

#: The most targets to share out among leaves at once.
_BATCH = 2**16


class Blended(Moving):
    """The solver for a blend. It treats averages and stacks as a moving neighbourhood does."""

    def __init__(self, data: Data, spec: KrigingSpec) -> None:
        super().__init__(data, spec)
        self._levels = Levels(self.data, spec)

    def _follow(self, route: Route, targets: Supports, request: Request) -> Solution:
        if route is Route.AVERAGED:
            return super()._follow(route, targets, request)
        size = _BATCH
        if _needs_weights(request) or route is Route.LEAF_LISTS:
            size = batch_size(self._levels.width * request.count(self.spec.terms))
        if len(targets) <= size:
            return self._blend(route, targets, request)
        order = np.arange(len(targets))
        if targets.keys is None:
            order, _ = curve(self.neighbourhood.index.stretched(targets.rows))
        runs = np.split(order, range(size, len(order), size))
        return Solution.joined([(i, self._blend(route, targets.take(i), request)) for i in runs])

    def _blend(self, route: Route, targets: Supports, request: Request) -> Solution:
        """Solve each pair of a target and a leaf for the first column, and take their means."""
        leaves, lists = self._levels.leaves(targets.rows)
        weights = None
        if route is Route.LEAF_LISTS:
            paired = targets.take(leaves.targets)
            lists = self._without_own_place(paired, lists[leaves.owners], request)
            alone = route_of_one_neighbourhood(self.data, self.spec, replace(request, weights=True))
            neighbours = Neighbours(lists, None)
            pairs, weights = self._column(alone, request.columns[0], paired, request, neighbours)
        else:
            if _needs_weights(request):
                shape = request.count(self.spec.terms), len(leaves.targets), lists.shape[1]
                weights = np.zeros(shape)
            pairs = self._by_leaf(route, targets, request, leaves, lists, weights)
            lists = lists if weights is None else lists[leaves.owners]
        result = _means(pairs, leaves, len(targets))
        if weights is not None:
            self._apply(weights, lists, leaves, request, result)
        return result

    def _by_leaf(
        self,
        route: Route,
        targets: Supports,
        request: Request,
        leaves: Leaves,
        lists: np.ndarray,
        weights: np.ndarray | None,
    ) -> Solution:
        """Solve every pair, with one factorisation for each leaf, and fill in any `weights`."""
        column = request.columns[0]
        count = len(leaves.targets)
        if route is Route.LEAF_KERNEL:
            assert self._points is not None
            pairs, solved = self._points.fixed(column, targets, request, leaves, lists, weights)
            left = np.flatnonzero(~solved)
        else:
            pairs = Solution.blank(request.count(self.spec.terms), 1, count)
            left = np.arange(count)
        if not left.size:
            return pairs

        data = replace(self.data, values=self.data.values[:, column : column + 1])
        spec = replace(self.spec, search=None, mean=None if self.spec.mean is None else 0.0)
        request = replace(request, columns=range(1), weights=weights is not None)
        owners, firsts = np.unique(leaves.owners[left], return_index=True)
        for leaf, some in zip(owners, np.split(left, firsts[1:]), strict=True):
            own = data.take(lists[leaf][lists[leaf] >= 0])
            part = Unique(own, spec).solve(targets.take(leaves.targets[some]), request)
            pairs.put(some, part)
            if weights is not None:
                weights[:, some, : len(own)] = part.weights
        return pairs

    def _without_own_place(
        self, targets: Supports, lists: np.ndarray, request: Request
    ) -> np.ndarray:
        """Return each target's list of samples, less those that leave-one-out holds out."""
        is_own = np.ones(lists.shape, bool)
        for axis in range(self.spec.terms.dimensions):
            is_own &= self.data.supports.rows[axis][lists] == targets.rows[axis][:, None]
        if not self.data.supports.are_points:
            groups = self.data.groups[lists]
            is_own &= groups >= 0 if request.leave_out_secondary else groups == 0
        return padded_last(np.where(is_own, np.int32(-1), lists))

    def _apply(
        self,
        weights: np.ndarray,
        lists: np.ndarray,
        leaves: Leaves,
        request: Request,
        result: Solution,
    ) -> None:
        """Give `result` the estimates of every column and the targets' weights, as asked."""
        count, n = lists.shape
        shape = len(result.count), count
        shares = csr_array((leaves.shares, (leaves.targets, np.arange(count))), shape)
        if request.weights:
            layout = np.maximum(lists, 0).ravel(), np.arange(0, count * n + 1, n)
            shape = count, len(self.data)
            result.weights = [shares @ csr_array((w.ravel(), *layout), shape) for w in weights]
        if len(request.columns) > 1:
            values = self.data.values[:, request.columns.start : request.columns.stop]
            result.estimate = np.array(
                [apply_weights(lists, w, values) @ shares.T for w in weights]
            )


def _needs_weights(request: Request) -> bool:
    return request.weights or len(request.columns) > 1


def _means(pairs: Solution, leaves: Leaves, m: int) -> Solution:
    """Return the targets' results from their pairs'. A target has the flags of all its leaves."""

    def mean(values: np.ndarray) -> np.ndarray:
        means = [np.bincount(leaves.targets, leaves.shares * row, m) for row in values]
        return np.array(means)

    status = np.zeros(m, np.uint8)
    flagged = np.flatnonzero(pairs.status[0])
    np.bitwise_or.at(status, leaves.targets[flagged], pairs.status[0, flagged])
    return Solution(
        mean(pairs.estimate[:, 0])[:, None],
        mean(pairs.variance[:, 0])[:, None],
        status[None],
        np.rint(mean(pairs.count[None])[0]).astype(np.int32),
        None if pairs.lagrange is None else mean(pairs.lagrange),
    )
