"""Point samples of one variable on the compiled kernel: its tables, and the calls to it."""

from dataclasses import replace

import numpy as np

from xkrige.kernels.covariance.huddled import series_of
from xkrige.kernels.covariance.packing import Packed
from xkrige.kernels.index import NO_RULE, Index
from xkrige.kernels.jit import frozen
from xkrige.kernels.search.leaves import Leaves
from xkrige.kernels.search.nearest import Query
from xkrige.kernels.simd import LANES
from xkrige.kernels.solve.fixed import Results, Workspace, solve_fixed
from xkrige.kernels.solve.rhs import Problem, RightHandSides
from xkrige.kernels.solve.separate import solve_separately
from xkrige.kernels.solve.stabilise import Stabiliser
from xkrige.kernels.solve.system import (
    COUNT,
    DRIFT,
    DRIFT_VARIANCE,
    ESTIMATE,
    LAGRANGE,
    OUTPUTS,
    VARIANCE,
    System,
)
from xkrige.kernels.sweep import patch_limits
from xkrige.kriging.neighbourhood import Neighbours
from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.model.drift import Terms, terms_through
from xkrige.support.supports import Supports

#: How many rows of samples stay in the processor's cache while their columns are filled.
_CACHED_ROWS = 8192


def make_problem(model: Packed, terms: Terms, order: int, min_n: int, sides: int) -> Problem:
    """Return the kernel's description of a call with point targets and `sides` right-hand sides."""
    padded = [(*columns, -1, -1, -1)[:3] for columns in terms.factors]
    factors = np.reshape(padded, (-1, 3))
    return Problem(
        model._replace(numbers=frozen(model.numbers)),
        frozen(factors, np.int64),
        frozen(terms.ranks, np.int64),
        order,
        terms_through(terms.ranks, order),
        terms.dimensions + terms.externals,
        min_n,
        sides,
        model.nugget,
        NO_RULE,
        0,
    )


def solve_lists(
    problem: Problem,
    table: np.ndarray,
    rows: np.ndarray,
    which: np.ndarray,
    neighbours: Neighbours,
    out: np.ndarray,
    status: np.ndarray,
    weights: np.ndarray | None = None,
) -> None:
    """Solve the targets rows[:, which], each with its own neighbours, into `out`."""
    n = neighbours.lists.shape[1]
    p = len(problem.ranks)
    solve_separately(
        problem,
        frozen(table),
        frozen(rows),
        frozen(which, np.int64),
        frozen(neighbours.lists, np.int32),
        frozen(np.zeros((0, 0)) if neighbours.taper is None else neighbours.taper),
        RightHandSides.allocate(problem, n, len(rows)),
        System.allocate(n + p + 1 + problem.sides),
        Stabiliser.allocate(n, p, problem.sides),
        out,
        status,
        np.zeros((0, 0, 0)) if weights is None else weights,
    )


def sample_rows(data: Data, dimensions: int, values: np.ndarray) -> np.ndarray:
    """Return a row for each sample: coordinates, scaled external values, the value and noise."""
    rows = data.supports.rows
    table = np.empty((len(data), len(rows) + 2))
    for start in range(0, len(table), _CACHED_ROWS):
        some = slice(start, start + _CACHED_ROWS)
        for column, row in enumerate([*rows, values, data.noise]):
            table[some, column] = row[some]
    if len(rows) > dimensions:
        table[:, dimensions:-2] /= data.spreads[dimensions:]
    return table


class PointSolver:
    """The samples as the kernel reads them. The table holds the first column of `data`."""

    def __init__(self, data: Data, spec: KrigingSpec) -> None:
        self.data = data
        self.spec = spec
        self.table = sample_rows(data, spec.terms.dimensions, data.values[:, 0])

    def _prepare(self, targets: Supports, request: Request) -> tuple[Problem, np.ndarray]:
        """Return the kernel's description of the call, and the targets' rows as it reads them."""
        spec = self.spec
        field = spec.field
        assert field.packed is not None and spec.search is not None
        n_rhs = 2 if request.drift or request.lagrange else 1
        problem = make_problem(field.packed, spec.terms, field.order, spec.search.min_n, n_rhs)
        rows = targets.rows
        d = spec.terms.dimensions
        if len(rows) > d:
            rows = np.vstack([rows[:d], rows[d:] / self.data.spreads[d:, None]])
        if targets.stencil is not None and targets.edges is not None:
            stencil = targets.stencil
            problem = problem._replace(nugget=0.0, rule=frozen(stencil.rule), far=stencil.far)
            rows = np.vstack([rows, field.own(targets), *targets.edges])
        return problem, rows

    def sweep(
        self, index: Index, query: Query, targets: Supports, request: Request, share: bool
    ) -> Solution:
        """Search and solve targets in Morton order, sharing their work if `share` allows."""
        problem, rows = self._prepare(targets, request)
        if share and not len(problem.rule):
            problem = problem._replace(series=series_of(problem.model))
        m = len(targets)
        # The covariances to evaluate for a distant sample: a cell's coarsest rule, or one point.
        evaluations = problem.far or len(problem.rule) or 1
        limits = patch_limits(query.n, len(problem.ranks), evaluations, share)
        _, arranged = index.arrange(rows, targets.keys)
        out = np.empty((OUTPUTS if problem.sides == 2 else DRIFT, m + LANES))
        status = np.zeros(m, np.uint8)
        for which, lists in index.sweep(problem, self.table, query, limits, arranged, out):
            if which.size:
                solve_lists(problem, self.table, rows, which, Neighbours(lists, None), out, status)
        return _solution(out[:, :m], status, request)

    def solve(
        self,
        column: int,
        targets: Supports,
        request: Request,
        neighbours: Neighbours,
        weights: np.ndarray | None,
    ) -> Solution:
        """Solve targets from their lists of neighbours.

        `weights`, if given, is filled as (right-hand sides, targets, neighbours).
        """
        problem, rows = self._prepare(targets, request)
        m = len(targets)
        table = self._table_of(column)
        out = np.zeros((OUTPUTS, m))
        status = np.zeros(m, np.uint8)
        solve_lists(problem, table, rows, np.arange(m), neighbours, out, status, weights)
        counts = np.count_nonzero(neighbours.lists >= 0, axis=1).astype(np.int32)
        return replace(_solution(out, status, request), count=counts)

    def fixed(
        self,
        column: int,
        targets: Supports,
        request: Request,
        leaves: Leaves,
        lists: np.ndarray,
        weights: np.ndarray | None,
    ) -> tuple[Solution, np.ndarray]:
        """Solve each leaf's targets from its list of samples. Also return which pairs are sound.

        `weights`, if given, is filled as (right-hand sides, pairs, neighbours).
        """
        problem, rows = self._prepare(targets, request)
        m = len(leaves.targets)
        counts = np.count_nonzero(lists >= 0, axis=1)
        no_weights = np.zeros((0, 0, 0))
        out = np.zeros((OUTPUTS, m + LANES))
        results = Results(out, np.zeros(m, bool), no_weights if weights is None else weights)
        solve_fixed(
            problem,
            frozen(self._table_of(column)),
            frozen(lists, np.int32),
            frozen(counts, np.int64),
            frozen(leaves.starts, np.int64),
            frozen(leaves.targets, np.int64),
            frozen(rows),
            Workspace.allocate(problem, lists.shape[1], len(rows)),
            results,
        )
        out[COUNT, :m] = counts.repeat(np.diff(leaves.starts))
        return _solution(out[:, :m], np.zeros(m, np.uint8), request), results.solved

    def _table_of(self, column: int) -> np.ndarray:
        if not column:
            return self.table
        return sample_rows(self.data, self.spec.terms.dimensions, self.data.values[:, column])


def _solution(out: np.ndarray, status: np.ndarray, request: Request) -> Solution:
    """Return the kernel's output as a solution, whose estimates and variances are views of it."""
    n_rhs = 2 if request.drift else 1
    # Each stride steps from the value's row to the drift's.
    estimates = out[ESTIMATE :: DRIFT - ESTIMATE]
    variances = out[VARIANCE :: DRIFT_VARIANCE - VARIANCE]
    return Solution(
        estimates[:n_rhs, None],
        variances[:n_rhs, None],
        status[None],
        out[COUNT].astype(np.int32),
        out[None, LAGRANGE] if request.lagrange else None,
    )
