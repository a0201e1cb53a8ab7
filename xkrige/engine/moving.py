"""Kriging with a moving neighbourhood: Python's side of the compiled kernel."""

import math

import numpy as np
from scipy.sparse import csr_array

from ..model.drift import Terms, terms_through
from .covariance import Packed
from .index import NO_RULE, Index
from .jit import frozen
from .lanes import LANES
from .mending import Mending
from .nearest import Query
from .separate import solve_separately
from .sides import Problem, Sides
from .sites import Sites
from .sweep import patch_limits
from .system import COUNT, DRIFT, DRIFT_VARIANCE, ESTIMATE, LAGRANGE, OUTPUTS, VARIANCE, System
from .task import Data, Method, Request, Solution

_NOTHING = np.zeros((0, 0))


def make_problem(model: Packed, terms: Terms, order: int, min_n: int, sides: int) -> Problem:
    """The kernel's description of a call with point targets."""
    factors = np.reshape([(*f, -1, -1, -1)[:3] for f in terms.factors], (-1, 3))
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
    lists: np.ndarray,
    out: np.ndarray,
    status: np.ndarray,
    extra: np.ndarray = _NOTHING,
    weights: np.ndarray | None = None,
) -> None:
    """Solve the targets rows[:, which], each with its own row of `lists`, into `out`."""
    n, p = lists.shape[1], len(problem.ranks)
    solve_separately(
        problem,
        frozen(table),
        frozen(rows),
        frozen(which, np.int64),
        frozen(lists, np.int32),
        frozen(extra),
        Sides.allocate(problem, n, len(rows)),
        System.allocate(n + p + 1 + problem.sides),
        Mending.allocate(n, p, problem.sides),
        out,
        status,
        np.zeros((0, 0, 0)) if weights is None else weights,
    )


def sparse_weights(lists: np.ndarray, weights: np.ndarray, samples: int) -> csr_array:
    """(targets, samples), from each target's neighbours and their weights."""
    m, n = lists.shape
    parts = np.where(lists >= 0, weights, 0).ravel(), np.maximum(lists, 0).ravel()
    return csr_array((*parts, np.arange(0, m * n + 1, n)), shape=(m, samples))


class Moving:
    """The solver for a moving neighbourhood."""

    def __init__(self, data: Data, method: Method) -> None:
        assert method.search is not None
        self.data, self.method, self.search = data, method, method.search
        terms, rows = method.terms, data.sites.rows
        d = terms.dimensions
        self.index = Index(rows[:d], self.search._ellipse.stretch(method.field.axes, d))
        self.offset, values = data.centred(method.mean)
        self._scale = np.concatenate([np.ones(d), data.spreads[d:] if terms.externals else []])
        self.table = np.empty((len(data), len(rows) + 2))
        for column, row in enumerate([*rows, values[:, 0], data.noise]):
            self.table[:, column] = row
        self.table[:, d:-2] /= self._scale[d:]

    def __sizeof__(self) -> int:
        return 2 * self.table.nbytes + self.index.__sizeof__()

    def solve(self, targets: Sites, request: Request) -> Solution:
        method, search, m = self.method, self.search, len(targets)
        sides = 1 + (request.drift or request.lagrange)
        order = method.field.order
        problem = make_problem(method.field.packed, method.terms, order, search.min_n, sides)
        query = Query(min(search.n, len(self.data)), search.radius or math.inf, 0)
        share = order < 0 or (order == 0 and sides == 1)
        limits = patch_limits(query.n, len(method.terms), 1, share)
        rows = targets.rows / self._scale[:, None] if method.terms.externals else targets.rows
        arranged, sorted_targets = self.index.arrange(rows, targets.keys)
        out, status = np.zeros((OUTPUTS, m + LANES)), np.zeros(m, np.uint8)
        for left in self.index.sweep(problem, self.table, query, limits, sorted_targets, out):
            solve_lists(problem, self.table, sorted_targets.rows, *left, out, status)
        out = out[:, :m]
        if arranged is not None:
            back = np.empty_like(arranged)
            back[arranged] = np.arange(m)
            out, status = out.take(back, axis=1), status[back]
        wanted = 1 + request.drift
        return Solution(
            out[ESTIMATE :: DRIFT - ESTIMATE][:wanted, None],
            out[VARIANCE :: DRIFT_VARIANCE - VARIANCE][:wanted, None],
            status[None],
            out[COUNT].astype(np.int32),
            out[None, LAGRANGE] if request.lagrange else None,
        ).finish(self.offset, request.levels(method.terms))
