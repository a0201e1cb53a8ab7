"""How well a model suits the samples: restricted likelihood, cross-validation, least squares.

Each criterion maps a model to `Errors`, or to None where its matrices are singular.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.linalg import lapack, qr, solve_triangular

from xkrige.fitting.optimiser import Errors
from xkrige.kernels.index import Index
from xkrige.kernels.search.nearest import Query
from xkrige.kernels.search.tree import curve
from xkrige.kernels.solve.system import ESTIMATE, OUTPUTS, VARIANCE
from xkrige.kriging.drift import Design
from xkrige.kriging.neighbourhood import Neighbours
from xkrige.kriging.problem import Data, KrigingSpec
from xkrige.kriging.solvers.points import make_problem, sample_rows, solve_lists
from xkrige.kriging.solvers.unique import orthonormal
from xkrige.model.status import DRIFT_REDUCED
from xkrige.model.structures import Model

Criterion = Callable[[Model], Errors | None]

#: The most samples whose likelihood is computed exactly.
MOST_EXACT = 1000
#: Vecchia's terms for each doubling of the samples, and the predecessors of each.
_TERMS_PER_OCTAVE, _PREDECESSORS = 1500, 30


def shuffled(n: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(n)


def thinned(data: Data, most: int) -> Data:
    """At most `most` of the samples, at random but always the same, still in order."""
    return data if len(data) <= most else data.take(np.sort(shuffled(len(data))[:most]))


def _merged(data: Data) -> Data:
    """Repeated measurements at a point as their weighted mean, which says as much of the field."""
    first = np.flatnonzero(np.diff(data.supports.rows, prepend=np.nan).any(axis=0))
    least = np.minimum.reduceat(data.noise, first)
    shares = np.ones(len(data))
    np.divide(
        least.repeat(np.diff(first, append=len(data))), data.noise, shares, where=data.noise > 0
    )
    sums = np.add.reduceat(shares, first)
    values = np.add.reduceat(data.values * shares[:, None], first) / sums[:, None]
    return Data(data.supports.take(first), values, least / sums)


class Exact:
    """The likelihood of all combinations of the samples that filter the drift.

    Each sample less what some well-spread pivots predict of it through the drift is one such
    combination: w = z₂ - A z₁. With `leave_out`, the errors are those of leave-one-out instead.
    """

    def __init__(self, data: Data, spec: KrigingSpec, leave_out: bool) -> None:
        terms = Design.around(spec, data.supports.rows, data).at(data.supports).T
        terms = terms @ orthonormal(np.linalg.qr(terms).R)
        p, order = terms.shape[1], np.arange(len(data))
        if p:
            pivots = qr(terms.T, mode="r", pivoting=True)[1][:p]
            order = np.append(pivots, np.setdiff1d(order, pivots))
        self._data, self._method, self._leave_out = data.take(order), spec, leave_out
        self._a = np.linalg.solve(terms[order[:p]].T, terms[order[p:]].T).T
        values = data.centred(spec.mean)[1][order]
        self._values = values[p:] - self._a @ values[:p]
        # Makes the likelihood that of orthonormal combinations.
        self._constant = np.linalg.slogdet(np.eye(p) + self._a.T @ self._a)[1] / len(self._a)

    def __call__(self, model: Model) -> Errors | None:
        a, p, spec = self._a, self._a.shape[1], self._method
        matrix = replace(spec, field=replace(spec.field, model=model)).covariance(self._data)
        np.fill_diagonal(matrix, matrix.diagonal() + self._data.noise)
        half = matrix[p:, :p] - a @ matrix[:p, :p] / 2
        filtered = np.hstack([a, half]) @ np.hstack([half, a]).T
        np.subtract(matrix[p:, p:], filtered, out=filtered)
        diagonal = filtered.diagonal().copy()
        root, failed = lapack.dpotrf(
            filtered.T, lower=True, overwrite_a=True, clean=self._leave_out
        )
        variances = root.diagonal() ** 2
        if failed or not (variances > 1e-8 * diagonal if model._order < 1 else variances > 0).all():
            return None
        scores = solve_triangular(root, self._values, lower=True, check_finite=False)
        logs = np.log(variances) - self._constant
        if self._leave_out:
            inverse = lapack.dtrtri(root, lower=True)[0]
            inverse = np.hstack([-inverse @ a, inverse])
            precision = np.einsum("ij,ij->j", inverse, inverse)
            known = precision > 1e-12 * np.median(precision)
            scores = (inverse.T @ scores)[known] / np.sqrt(precision[known, None])
            logs = -np.log(precision[known])
        return Errors(scores.ravel(), logs.repeat(scores.shape[1]))


class Conditional:
    """The errors of kriging some samples from a few others each.

    For Vecchia's likelihood those are the nearest predecessors in a random order. Early samples
    are far apart and late ones close, so equally many terms from each doubling of the samples
    weigh all distances alike. With `leave_out`, they are the nearest of all the other samples.
    """

    def __init__(self, data: Data, spec: KrigingSpec, leave_out: bool, share: float) -> None:
        d, order = spec.terms.dimensions, shuffled(len(data))
        n, each = max(_PREDECESSORS, 3 * len(spec.terms)), max(int(_TERMS_PER_OCTAVE * share), 64)
        places = data.supports.rows[:d]
        if leave_out:
            targets = order[: 8 * each]
            lists = Index(places).nearest(places[:, targets], Query(n + 1, np.inf, 0))
            lists = np.sort(np.where(lists == targets[:, None], -1, lists), axis=1)[:, 1:]
        else:
            chosen, found, first = [], [], n
            while first < len(data):
                last = min(first + 1 + first // (8 if first < each else 2), len(data))
                chosen.append(order[first:last][: max(int(each * np.log2(last / first)), 1)])
                earlier = Index(places[:, order[:first]])
                found.append(order[earlier.nearest(places[:, chosen[-1]], Query(n, np.inf, 0))])
                first = last
            targets, lists = np.concatenate(chosen), np.sort(np.concatenate(found), axis=1)
        used, inverse = np.unique(np.append(targets, lists), return_inverse=True)
        near = data.take(used)
        self._method, self._table = (
            spec,
            sample_rows(near, d, near.centred(spec.mean)[1][:, 0]),
        )
        self._targets = self._table[inverse[: len(targets)]].T.copy()
        self._lists = Neighbours(
            inverse[len(targets) :].reshape(lists.shape).astype(np.int32), None
        )

    def __call__(self, model: Model) -> Errors | None:
        spec, (*rows, values, noise), m = self._method, self._targets, self._targets.shape[1]
        field = replace(spec.field, model=model if spec.error is None else model + spec.error.model)
        assert field.packed is not None
        problem = make_problem(field.packed, spec.terms, field.order, 1, 1)
        out, status = np.zeros((OUTPUTS, m)), np.zeros(m, np.uint8)
        solve_lists(problem, self._table, np.array(rows), np.arange(m), self._lists, out, status)
        # A spline has no error where its neighbours cannot determine the drift.
        kept = (status & DRIFT_REDUCED == 0) | (field.order < 1)
        variances = (out[VARIANCE] + noise)[kept]
        if (status[kept] > DRIFT_REDUCED).any() or not (variances > 0).all():
            return None
        return Errors((values - out[ESTIMATE])[kept] / np.sqrt(variances), np.log(variances))


def _patches(data: Data, dimensions: int, size: int) -> list[Data]:
    """A thin sample of the whole for the long distances, and compact patches for the short."""
    runs = np.array_split(curve(data.supports.rows[:dimensions])[0], -(-len(data) // size))
    return [thinned(data, size), *(data.take(np.sort(run)) for run in runs[:: -(-len(runs) // 6)])]


def likelihood(parts: Sequence[Data], spec: KrigingSpec, leave_out: bool) -> Criterion:
    """One criterion over independent sets of samples."""
    criteria: list[Criterion] = []
    for data in parts:
        if len(data) > MOST_EXACT and data.supports.are_points and data.noise.any():
            merged = _merged(data)
            data = merged if len(merged) > len(spec.terms) + 1 else data
        is_plain = data.supports.are_points and spec.field.packed is not None
        if len(data) <= (MOST_EXACT if data.supports.nodes is None else MOST_EXACT // 4):
            criteria.append(Exact(data, spec, leave_out))
        elif is_plain:
            columns = min(data.values.shape[1], max(8 // len(parts), 1))
            for c in np.linspace(0, data.values.shape[1] - 1, columns).astype(int):
                one = replace(data, values=data.values[:, [c]])
                criteria.append(Conditional(one, spec, leave_out, 2 / (1 + columns * len(parts))))
        else:
            patches = _patches(
                data, spec.terms.dimensions, 300 if data.supports.nodes is None else 100
            )
            criteria += [Exact(patch, spec, leave_out) for patch in patches]

    def joined(model: Model) -> Errors | None:
        found = [errors for criterion in criteria if (errors := criterion(model)) is not None]
        if len(found) < len(criteria):
            return None
        return Errors(*map(np.concatenate, zip(*found, strict=True)))

    return joined


def least_squares(variogram: xr.Dataset, noise: Callable[[np.ndarray], np.ndarray]) -> Criterion:
    """Differences from an empirical variogram, weighted by pairs / lag² as in gstat."""
    classes = []
    for azimuth in variogram["azimuth"].values.tolist() if "azimuth" in variogram.dims else [None]:
        part = variogram if azimuth is None else variogram.sel(azimuth=azimuth)
        lags = part["lag" if azimuth is None else "distance"].values
        pairs, gamma = part["pairs"].values, part["semivariance"].values
        kept = (pairs > 0) & (lags > 0)
        classes.append((azimuth, lags[kept], gamma[kept], np.sqrt(pairs[kept]) / lags[kept]))
    size = np.sqrt(sum(np.sum((gamma * roots) ** 2) for *_, gamma, roots in classes)) / 1e3

    def errors(model: Model) -> Errors:
        misfits = [(g - noise(h) - model(h, azimuth)) * roots for azimuth, h, g, roots in classes]
        scores = np.concatenate(misfits) / size
        return Errors(scores, 0 * scores)

    return errors
