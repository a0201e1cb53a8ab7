"""Kriging with a moving neighbourhood."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from xkrige.kernels.index import batch_size
from xkrige.kernels.search.tree import curve
from xkrige.kernels.solve.stacks import apply_weights
from xkrige.kriging.neighbourhood import Neighbourhood, Neighbours
from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.kriging.solvers.averages import solve_averages
from xkrige.kriging.solvers.general import solve_general
from xkrige.kriging.solvers.points import PointSolver
from xkrige.kriging.solvers.routes import (
    Route,
    choose_routes,
    has_standard_samples,
    route_of_one_neighbourhood,
)
from xkrige.kriging.threads import one_blas_thread
from xkrige.model import status
from xkrige.support.supports import Supports


class Moving:
    """The solver for a moving neighbourhood. `data` holds the values less their `offset`."""

    def __init__(self, data: Data, spec: KrigingSpec) -> None:
        self.offset, values = data.centred(spec.mean)
        self.data = replace(data, values=values)
        self.spec = spec
        self.neighbourhood = Neighbourhood(self.data, spec)
        self._points = PointSolver(self.data, spec) if has_standard_samples(data, spec) else None

    def solve(self, targets: Supports, request: Request) -> Solution:
        """Krige each target from its neighbours."""
        with one_blas_thread():
            result = self._together(targets, request)
            again = np.flatnonzero(result.status[0] & status.STABILISED)
            # How much a singular system is stabilised depends on the values, so those targets
            # are solved again for each further column.
            if again.size and len(request.columns) > 1:
                result.spread_columns()
                some = targets.take(again)
                for i in range(1, len(request.columns)):
                    alone = replace(request, columns=request.columns[i : i + 1])
                    result.put(again, self._together(some, alone), slice(i, i + 1))
        return result.finish(self.offset[request.columns], request.levels(self.spec.terms))

    def weigh(
        self, targets: Supports, request: Request, neighbours: Neighbours
    ) -> tuple[Solution, np.ndarray]:
        """Return the variances and weights (right-hand sides, m, n) for given neighbours."""
        request = replace(request, weights=True)
        route = route_of_one_neighbourhood(self.data, self.spec, request)
        solution, weights = self._column(route, 0, targets, request, neighbours)
        assert weights is not None
        return solution, weights

    def _together(self, targets: Supports, request: Request) -> Solution:
        """Solve every column with the weights of the first."""
        legs = choose_routes(self.data, self.spec, targets, request, self.neighbourhood)
        parts = []
        for route, some, positions in legs:
            solution = self._follow(route, some, request)
            if positions is None:
                return solution
            parts.append((positions, solution))
        return Solution.joined(parts)

    def _follow(self, route: Route, targets: Supports, request: Request) -> Solution:
        """Solve targets that all take one route."""
        if route is Route.AVERAGED:
            return solve_averages(self.data, self.spec, self._together, targets, request)
        index = self.neighbourhood.index
        if targets.keys is None:
            order, keys = curve(index.stretched(targets.rows))
            ordered = replace(targets.take(order), keys=keys)
            return Solution.joined([(order, self._follow(route, ordered, request))])
        if route in (Route.SHARED, Route.SEPARATE):
            assert self._points is not None
            query = self.neighbourhood.query(request)
            return self._points.sweep(index, query, targets, request, route is Route.SHARED)
        size = batch_size(self.neighbourhood.width * request.count(self.spec.terms))
        runs = [slice(first, first + size) for first in range(0, len(targets), size)]
        parts = [self._listed(route, targets.take(run), request) for run in runs]
        if len(parts) == 1:
            return parts[0]
        positions = np.arange(len(targets))
        placed = [(positions[run], part) for run, part in zip(runs, parts, strict=True)]
        return Solution.joined(placed)

    def _listed(self, route: Route, targets: Supports, request: Request) -> Solution:
        """Solve once for each target's weights, and apply them to every column."""
        neighbours = self.neighbourhood.find(targets, request)
        columns = request.columns
        result, weights = self._column(route, columns[0], targets, request, neighbours)
        if weights is None:
            return result
        if request.weights:
            m, n = neighbours.lists.shape
            samples = np.maximum(neighbours.lists, 0).ravel()
            row_starts = np.arange(0, m * n + 1, n)
            shape = m, len(self.data)
            result.weights = [csr_array((w.ravel(), samples, row_starts), shape) for w in weights]
        if len(columns) > 1:
            values = self.data.values[:, columns.start : columns.stop]
            estimates = [apply_weights(neighbours.lists, w, values) for w in weights]
            result.estimate = estimates[0][None] if len(estimates) == 1 else np.array(estimates)
        return result

    def _column(
        self, route: Route, column: int, targets: Supports, request: Request, neighbours: Neighbours
    ) -> tuple[Solution, np.ndarray | None]:
        """Solve one column from lists of neighbours. Also return the weights, if needed."""
        weights = None
        if request.weights or len(request.columns) > 1 or neighbours.taper is not None:
            weights = np.zeros((request.count(self.spec.terms), *neighbours.lists.shape))
        if route is Route.LISTED:
            assert self._points is not None
            result = self._points.solve(column, targets, request, neighbours, weights)
        else:
            data = replace(self.data, values=self.data.values[:, [column]]) if column else self.data
            result = solve_general(data, self.spec, targets, request, neighbours, weights)
        if weights is not None and neighbours.taper is not None:
            # The taper's noise shaped the weights, but it is not in the data, so its share of
            # the variance, Σ λ² taper, is taken out again.
            from_taper = np.einsum("smn,smn,mn->sm", weights, weights, neighbours.taper)
            result.variance = np.maximum(result.variance - from_taper[:, None], 0)
            if result.lagrange is not None:
                result.lagrange = result.lagrange + from_taper[0]
        return result, weights
