"""Kriging with a moving neighbourhood."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from xkrige.kernels.index import batch_size
from xkrige.kernels.search.tree import curve
from xkrige.kernels.solve.stacks import apply_weights
from xkrige.kriging.neighbourhood import Neighbourhood, Neighbours
from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.kriging.solvers.averages import large_stencils, solve_averages
from xkrige.kriging.solvers.general import solve_general
from xkrige.kriging.solvers.points import PointSolver
from xkrige.kriging.threads import one_blas_thread
from xkrige.model import status
from xkrige.support.supports import Supports


class Moving:
    """The solver for a moving neighbourhood. `data` holds the values less their `offset`."""

    def __init__(self, data: Data, spec: KrigingSpec) -> None:
        self.offset, values = data.centred(spec.mean)
        self.data, self.spec = replace(data, values=values), spec
        self.neighbourhood = Neighbourhood(self.data, spec)
        self.kernel = PointSolver(self.data, spec) if PointSolver.takes(data, spec) else None

    def __sizeof__(self) -> int:
        arrays = 2 * (self.data.supports.rows.nbytes + self.data.values.nbytes)
        return arrays + self.neighbourhood.__sizeof__()

    def solve(self, targets: Supports, request: Request) -> Solution:
        with one_blas_thread():
            result = self._together(targets, request)
            again = np.flatnonzero(result.status[0] & status.STABILISED)
            # How much a singular system is stabilised depends on the values.
            if again.size and len(request.columns) > 1:
                result.spread_columns()
                some = targets.take(again)
                for i in range(1, len(request.columns)):
                    alone = replace(request, columns=request.columns[i : i + 1])
                    result.put(again, self._together(some, alone), slice(i, i + 1))
        return result.finish(self.offset[request.columns], request.levels(self.spec.terms))

    def _together(self, targets: Supports, request: Request) -> Solution:
        """Solve every column with the weights of the first."""
        if targets.nodes is not None and not request.leave_out:
            return solve_averages(self.data, self.spec, self._compact, targets, request)
        if targets.stencil is not None:
            return self._stencilled(targets, request)
        return self._compact(targets, request)

    def _stencilled(self, targets: Supports, request: Request) -> Solution:
        """A cell takes the neighbours of its centre, unless it is larger than they reach."""
        parts, small = [], np.ones(len(targets), bool)
        for index, supports in large_stencils(self.neighbourhood, targets):
            parts.append(
                (index, solve_averages(self.data, self.spec, self._compact, supports, request))
            )
            small[index] = False
        if not parts:
            return self._compact(targets, request)
        if small.any():
            parts.append((np.flatnonzero(small), self._compact(targets.take(small), request)))
        return Solution.joined(parts)

    def _compact(self, targets: Supports, request: Request) -> Solution:
        """Targets that each have one neighbourhood."""
        neighbourhood, index = self.neighbourhood, self.neighbourhood.index
        if targets.keys is None:
            order, keys = curve(index.stretched(targets.rows))
            return Solution.joined(
                [(order, self._compact(replace(targets.take(order), keys=keys), request))]
            )
        alone = request.columns == range(1) and not request.weights
        if self.kernel and PointSolver.answers(request) and neighbourhood.is_plain and alone:
            return self.kernel.sweep(
                index, neighbourhood.query(request.leave_out), targets, request
            )
        size = batch_size(neighbourhood.width * request.count(self.spec.terms))
        runs = [slice(first, first + size) for first in range(0, len(targets), size)]
        parts = [self._listed(targets.take(run), request) for run in runs]
        if len(parts) == 1:
            return parts[0]
        positions = np.arange(len(targets))
        return Solution.joined([(positions[run], p) for run, p in zip(runs, parts, strict=True)])

    def _listed(self, targets: Supports, request: Request) -> Solution:
        """Solve once for each target's weights, and apply them to every column."""
        neighbours, columns = self.neighbourhood.find(targets, request.leave_out), request.columns
        result, weights = self._column(columns[0], targets, request, neighbours)
        if weights is None:
            return result
        if request.weights:
            m, n = neighbours.lists.shape
            where = np.maximum(neighbours.lists, 0).ravel(), np.arange(0, m * n + 1, n)
            result.weights = [csr_array((w.ravel(), *where), (m, len(self.data))) for w in weights]
        if len(columns) > 1:
            values = self.data.values[:, columns.start : columns.stop]
            sides = [apply_weights(neighbours.lists, side, values) for side in weights]
            result.estimate = sides[0][None] if len(sides) == 1 else np.array(sides)
        return result

    def _column(
        self, column: int, targets: Supports, request: Request, neighbours: Neighbours
    ) -> tuple[Solution, np.ndarray | None]:
        weights = None
        if request.weights or len(request.columns) > 1 or neighbours.taper is not None:
            weights = np.zeros((request.count(self.spec.terms), *neighbours.lists.shape))
        if self.kernel and PointSolver.answers(request):
            result = self.kernel.solve(column, targets, request, neighbours, weights)
        else:
            data = replace(self.data, values=self.data.values[:, [column]]) if column else self.data
            result = solve_general(data, self.spec, targets, request, neighbours, weights)
        if weights is not None and neighbours.taper is not None:
            # The taper's noise shaped the weights, but it is not in the data.
            pretended = np.einsum("smn,smn,mn->sm", weights, weights, neighbours.taper)
            result.variance = np.maximum(result.variance - pretended[:, None], 0)
            if result.lagrange is not None:
                result.lagrange = result.lagrange + pretended[0]
        return result, weights
