"""Kriging samples from the others: leave-one-out, or a fold at a time."""

from dataclasses import replace

import numpy as np

from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.kriging.solvers.routes import Route, choose_routes
from xkrige.kriging.solvers.solver import make_solver
from xkrige.kriging.solvers.unique import Unique, orthonormal
from xkrige.model import status
from xkrige.model.drift import MAX_LEVERAGE


def places(data: Data, dimensions: int) -> np.ndarray:
    """A number for each sample, which the first variable's samples at one place share."""
    moves = np.diff(data.supports.rows[:dimensions], prepend=np.nan).any(axis=0)
    return np.cumsum(moves | (np.diff(data.groups, prepend=np.nan) != 0)) - 1


def without(data: Data, spec: KrigingSpec, index: np.ndarray, request: Request) -> Solution:
    """Krige the samples `index` from those at other places."""
    place = places(data, spec.terms.dimensions)
    rest = data.take(~np.isin(place, place[index]))
    if not len(rest) or not len(rest.noise[rest.primary]):
        result = Solution.blank(1, len(request.columns), len(index))
        result.status[:] = status.TOO_FEW_NEIGHBORS
        return result
    return make_solver(rest, spec).solve(
        replace(data.supports.take(index), variable=None, slopes=None), request
    )


def leave_one_out(data: Data, spec: KrigingSpec, index: np.ndarray, request: Request) -> Solution:
    """Krige each of the first variable's samples `index` from those at other places."""
    targets = replace(data.supports.take(index), variable=None, slopes=None)
    held_out = replace(request, leave_out=True)
    (leg,) = choose_routes(data, spec, targets, held_out)
    if leg.route is not Route.CLOSED_FORM:
        return make_solver(data, spec).solve(targets, held_out)
    solver = Unique(data, spec)
    place = places(data, spec.terms.dimensions)
    result = Solution.blank(1, data.values.shape[1], len(data), varying=True)
    result.status[:], result.count[:] = status.UNSOLVED, len(data) - np.bincount(place)[place]
    needed = _closed_form(solver, place, result)
    for alone in np.intersect1d(place[needed], place[index]):
        group = np.flatnonzero(place == alone)
        result.put(group, without(data, spec, group, request))
    return result.blank_failures().take(index)


def _closed_form(solver: Unique, place: np.ndarray, result: Solution) -> np.ndarray:
    """With Q the samples' block of the inverse system, a group's errors are Q_GG⁻¹ (Qz)_G.

    Their covariance is Q_GG⁻¹. Returns the samples that the drift cannot do without.
    """
    data, basis, sizes = solver.data, orthonormal(solver.root), np.bincount(place)
    terms = solver.terms @ basis
    leverage = np.bincount(place, np.sum(terms**2, axis=1))[place]
    needed = leverage > MAX_LEVERAGE / (1 + MAX_LEVERAGE)
    assert result.lagrange is not None
    for factor in solver.factors:
        q, r = np.linalg.qr(factor.terms @ basis)
        through_drift, v = q.T @ factor.inverse, np.linalg.solve(r.T, terms.T)
        filtered = factor.inverse - q @ through_drift
        qz = filtered.T @ factor.values
        for size in np.unique(sizes[place[~needed]]):
            groups = np.flatnonzero((sizes[place] == size) & ~needed).reshape(-1, size)
            columns = filtered.T[groups]
            covariance = np.linalg.inv(columns @ columns.swapaxes(1, 2))
            index, own = groups.ravel(), np.ix_(factor.columns, groups.ravel())
            errors = (covariance @ qz[groups]).reshape(index.size, -1)
            variances = covariance.diagonal(axis1=1, axis2=2).ravel() - data.noise[index]
            result.estimate[0][own] = (data.values[index][:, factor.columns] - errors).T
            result.variance[0][own] = np.maximum(variances, 0)
            mixed = np.einsum("pgi,pgj,gji->gi", v[:, groups], through_drift[:, groups], covariance)
            result.lagrange[own] = -mixed.ravel()
            result.status[own] = status.STABILISED * (factor.jitter > 0)
    return needed
