"""Kriging samples from the others: leave-one-out, or a fold at a time."""

from dataclasses import replace

import numpy as np

from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.kriging.solvers.routes import Route, choose_routes
from xkrige.kriging.solvers.solver import make_solver
from xkrige.kriging.solvers.unique import Unique, orthonormal
from xkrige.kriging.variance_scale import Scaled, VarianceScale, scale_without_own_error, scaled
from xkrige.model import status
from xkrige.model.drift import MAX_LEVERAGE
from xkrige.support.supports import Supports


def places(data: Data, dimensions: int, with_secondary: bool = False) -> np.ndarray:
    """Return a number for each sample, which one variable's samples at one place share.

    If `with_secondary`, the values of all the variables at one place share it.
    """
    coordinates = data.supports.rows[:dimensions]
    if with_secondary:
        keys = np.vstack([coordinates, data.groups < 0])
        return np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    is_new_place = np.diff(coordinates, prepend=np.nan).any(axis=0)
    is_new_group = np.diff(data.groups, prepend=np.nan) != 0
    return np.cumsum(is_new_place | is_new_group) - 1


def _as_targets(data: Data, index: np.ndarray) -> Supports:
    """Return the supports of some of the first variable's samples, to be kriged."""
    return replace(data.supports.take(index), variable=None, slopes=None)


def without(data: Data, spec: KrigingSpec, index: np.ndarray, request: Request) -> Solution:
    """Krige the samples `index` from those at other places."""
    place = places(data, spec.terms.dimensions, request.leave_out_secondary)
    rest = data.take(~np.isin(place, place[index]))
    if not len(rest) or not len(rest.noise[rest.primary]):
        result = Solution.blank(1, len(request.columns), len(index))
        result.status[:] = status.TOO_FEW_NEIGHBORS
        return result
    solver = make_solver(rest, spec)
    targets = _as_targets(data, index)
    if spec.local_variance:
        return Scaled(solver, VarianceScale.of(rest, spec)).solve(targets, request)
    return solver.solve(targets, request)


def leave_one_out(data: Data, spec: KrigingSpec, index: np.ndarray, request: Request) -> Solution:
    """Krige each of the first variable's samples `index` from those at other places."""
    solution = _leave_one_out(data, spec, index, request)
    if not spec.local_variance:
        return solution
    first = np.arange(len(data))[data.primary][0]
    return scaled(solution, scale_without_own_error(data, spec)[index - first].T, [0])


def _leave_one_out(data: Data, spec: KrigingSpec, index: np.ndarray, request: Request) -> Solution:
    targets = _as_targets(data, index)
    held_out = replace(request, leave_out=True)
    (leg,) = choose_routes(data, spec, targets, held_out)
    if leg.route is not Route.CLOSED_FORM:
        return make_solver(data, spec).solve(targets, held_out)
    solver = Unique(data, spec)
    place = places(data, spec.terms.dimensions, request.leave_out_secondary)
    result = Solution.blank(1, data.values.shape[1], len(data), varying=True)
    result.status[:] = status.UNSOLVED
    result.count[:] = len(data) - np.bincount(place)[place]
    needed = _closed_form(solver, place, result)
    # Without these samples the drift changes, so each of their places needs its own system.
    for alone in np.intersect1d(place[needed], place[index]):
        group = np.flatnonzero((place == alone) & (data.groups == 0))
        result.put(group, without(data, replace(spec, local_variance=False), group, request))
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
            alike = np.flatnonzero((group_size == size) & ~needed)
            groups = alike[np.argsort(place[alike], kind="stable")].reshape(-1, size)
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
