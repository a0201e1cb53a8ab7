"""Kriging samples from the others: leave-one-out, or a fold at a time."""

from dataclasses import replace

import numpy as np

from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.kriging.solvers.routes import Route, choose_routes
from xkrige.kriging.solvers.solver import make_solver
from xkrige.kriging.solvers.unique import Unique, orthonormal
from xkrige.model import status
from xkrige.model.drift import MAX_LEVERAGE
from xkrige.support.supports import Supports


def places(data: Data, dimensions: int) -> np.ndarray:
    """Return a number for each sample, which the first variable's samples at one place share."""
    is_new_place = np.diff(data.supports.rows[:dimensions], prepend=np.nan).any(axis=0)
    is_new_group = np.diff(data.groups, prepend=np.nan) != 0
    return np.cumsum(is_new_place | is_new_group) - 1


def _as_targets(data: Data, index: np.ndarray) -> Supports:
    """Return the supports of some of the first variable's samples, to be kriged."""
    return replace(data.supports.take(index), variable=None, slopes=None)


def without(data: Data, spec: KrigingSpec, index: np.ndarray, request: Request) -> Solution:
    """Krige the samples `index` from those at other places."""
    place = places(data, spec.terms.dimensions)
    rest = data.take(~np.isin(place, place[index]))
    if not len(rest) or not len(rest.noise[rest.primary]):
        result = Solution.blank(1, len(request.columns), len(index))
        result.status[:] = status.TOO_FEW_NEIGHBORS
        return result
    return make_solver(rest, spec).solve(_as_targets(data, index), request)


def leave_one_out(data: Data, spec: KrigingSpec, index: np.ndarray, request: Request) -> Solution:
    """Krige each of the first variable's samples `index` from those at other places."""
    targets = _as_targets(data, index)
    held_out = replace(request, leave_out=True)
    (leg,) = choose_routes(data, spec, targets, held_out)
    if leg.route is not Route.CLOSED_FORM:
        return make_solver(data, spec).solve(targets, held_out)
    solver = Unique(data, spec)
    place = places(data, spec.terms.dimensions)
    result = Solution.blank(1, data.values.shape[1], len(data), varying=True)
    result.status[:] = status.UNSOLVED
    result.count[:] = len(data) - np.bincount(place)[place]
    needed = _closed_form(solver, place, result)
    # Without these samples the drift changes, so each of their places needs its own system.
    for alone in np.intersect1d(place[needed], place[index]):
        group = np.flatnonzero(place == alone)
        result.put(group, without(data, spec, group, request))
    return result.blank_failures().take(index)


def _closed_form(solver: Unique, place: np.ndarray, result: Solution) -> np.ndarray:
    """Fill `result` by leaving out each place, and return the mask of samples that the drift needs.

    Those samples are not filled in. With Q the samples' block of the inverse system, the errors of
    the group G at one place are Q_GG⁻¹ (Qz)_G, and their covariance is Q_GG⁻¹.
    """
    data = solver.data
    basis = orthonormal(solver.root)
    terms = solver.terms @ basis
    group_size = np.bincount(place)[place]
    leverage = np.bincount(place, np.sum(terms**2, axis=1))[place]
    needed = leverage > MAX_LEVERAGE / (1 + MAX_LEVERAGE)
    assert result.lagrange is not None
    for factor in solver.factors:
        q, r = np.linalg.qr(factor.terms @ basis)
        v = np.linalg.solve(r.T, terms.T)
        through_drift = q.T @ factor.inverse
        # This is L⁻¹ with the drift projected out, so that Q = filteredᵀ filtered.
        filtered = factor.inverse - q @ through_drift
        qz = filtered.T @ factor.values
        for size in np.unique(group_size[~needed]):
            groups = np.flatnonzero((group_size == size) & ~needed).reshape(-1, size)
            index = groups.ravel()
            columns = filtered.T[groups]
            covariance = np.linalg.inv(columns @ columns.swapaxes(1, 2))
            errors = (covariance @ qz[groups]).reshape(index.size, -1)
            variances = covariance.diagonal(axis1=1, axis2=2).ravel() - data.noise[index]
            mixed = np.einsum("pgi,pgj,gji->gi", v[:, groups], through_drift[:, groups], covariance)
            own = np.ix_(factor.columns, index)
            result.estimate[0][own] = (data.values[index][:, factor.columns] - errors).T
            result.variance[0][own] = np.maximum(variances, 0)
            result.lagrange[own] = -mixed.ravel()
            result.status[own] = factor.flags
    return needed
