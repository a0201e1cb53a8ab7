"""How well a model suits the samples: restricted likelihood, cross-validation, least squares.

Each criterion maps a model to `Errors`, or to None where its matrices are singular.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import blas, lapack, qr, solve_triangular
from scipy.spatial import KDTree

from xkrige.errors import InputError
from xkrige.fitting.optimiser import Errors
from xkrige.kernels.search.nearest import Query
from xkrige.kernels.search.tree import curve
from xkrige.kernels.solve.system import ESTIMATE, OUTPUTS, VARIANCE
from xkrige.kriging.barriers import Barriers, Sight
from xkrige.kriging.drift import Design
from xkrige.kriging.levels import padded_last
from xkrige.kriging.neighbourhood import Neighbours
from xkrige.kriging.problem import Data, KrigingSpec
from xkrige.kriging.solvers.points import make_problem, sample_rows, solve_lists
from xkrige.kriging.solvers.unique import orthonormal
from xkrige.model.spacetime import is_space_time
from xkrige.model.status import DRIFT_REDUCED
from xkrige.model.structures import Model

Criterion = Callable[[Model], Errors | None]

#: The most samples whose likelihood is computed exactly.
MOST_EXACT = 1000


class Effort(NamedTuple):
    """How closely Vecchia's approximation follows the likelihood, and where it takes over."""

    #: The share of `MOST_EXACT` up to which one column of point values is treated exactly.
    exact_share: float
    #: How many terms it takes for each doubling of the samples.
    terms_per_octave: int
    #: How many earlier samples each of those terms is conditioned on.
    predecessors: int


#: For the parameters of the final model.
FINE = Effort(1.0, 1500, 30)
#: For the search among models.
ROUGH = Effort(0.22, 750, 16)


def _shuffled(n: int) -> np.ndarray:
    """Return a random order of `n` items, the same on every call."""
    return np.random.default_rng(0).permutation(n)


def thinned(data: Data, most: int) -> Data:
    """Return at most `most` of the samples, random but always the same, and still in order."""
    if len(data) <= most:
        return data
    return data.take(np.sort(_shuffled(len(data))[:most]))


class Exact:
    """The likelihood of the contrasts: all combinations of the samples that filter the drift.

    Some well-spread samples z₁, one for each drift term, serve as pivots. Each other sample, less
    what the pivots predict of it through the drift, is a contrast: w = z₂ - A z₁. With
    `leave_out`, the errors are those of leave-one-out instead.
    """

    def __init__(self, data: Data, spec: KrigingSpec, leave_out: bool) -> None:
        design = Design.around(spec, data.supports.rows, data).at(data.supports).T
        basis = design @ orthonormal(np.linalg.qr(design).R)
        p = basis.shape[1]
        order = np.arange(len(data))
        if p:
            pivots = qr(basis.T, mode="r", pivoting=True)[1][:p]
            order = np.append(pivots, np.setdiff1d(order, pivots))
        self._data = data.take(order)
        self._spec = spec
        self._leave_out = leave_out
        self._a = np.linalg.solve(basis[order[:p]].T, basis[order[p:]].T).T
        values = data.centred(spec.mean)[1][order]
        self._contrasts = values[p:] - self._a @ values[:p]
        # Taking log det(I + AᵀA) from the total gives the likelihood of orthonormal contrasts.
        self._log_scale = np.linalg.slogdet(np.eye(p) + self._a.T @ self._a)[1] / len(self._a)

    def __call__(self, model: Model) -> Errors | None:
        covariance = self._contrast_covariance(model)
        # A contrast's variance given the earlier ones must exceed this, or the matrix is singular.
        floor = 1e-8 * covariance.diagonal() if model._order < 1 else 0.0
        root, failed = lapack.dpotrf(
            covariance, lower=True, overwrite_a=True, clean=self._leave_out
        )
        variances = root.diagonal() ** 2
        if failed or not (variances > floor).all():
            return None
        scores = solve_triangular(root, self._contrasts, lower=True, check_finite=False)
        logs = np.log(variances) - self._log_scale
        if self._leave_out:
            scores, logs = self._left_out(root, scores)
        return Errors(scores.ravel(), logs.repeat(scores.shape[1]))

    def _contrast_covariance(self, model: Model) -> np.ndarray:
        """Return the lower triangle of w's covariance, K₂₂ - AHᵀ - HAᵀ with H = K₂₁ - AK₁₁ / 2."""
        a = self._a
        p = a.shape[1]
        field = replace(self._spec.field, model=model)
        matrix = replace(self._spec, field=field).covariance(self._data)
        np.fill_diagonal(matrix, matrix.diagonal() + self._data.noise)
        half = matrix[p:, :p] - a @ matrix[:p, :p] / 2
        covariance = np.asfortranarray(matrix[p:, p:].T)
        if not p:
            return covariance
        return blas.dsyr2k(-1.0, a, half, 1.0, covariance, lower=True, overwrite_c=True)

    def _left_out(self, root: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores and log variances of leave-one-out, from the likelihood's scores.

        With the Cholesky root L, B = L⁻¹[-A, I] and P = BᵀB, sample i has the error (Pz)ᵢ / Pᵢᵢ
        and the variance 1 / Pᵢᵢ. A sample that the others cannot predict is dropped.
        """
        inverse = lapack.dtrtri(root, lower=True)[0]
        whitening = np.hstack([-inverse @ self._a, inverse])
        precision = np.einsum("ij,ij->j", whitening, whitening)
        known = precision > 1e-12 * np.median(precision)
        scores = (whitening.T @ scores)[known] / np.sqrt(precision[known, None])
        return scores, -np.log(precision[known])


class Conditional:
    """The errors of kriging some samples from a few others each.

    For Vecchia's likelihood those others are the nearest predecessors in a random order. With
    `leave_out`, they are the nearest of all the other samples. `share` scales the number of terms.
    """

    def __init__(
        self, data: Data, spec: KrigingSpec, leave_out: bool, effort: Effort, share: float
    ) -> None:
        dimensions = spec.terms.dimensions
        places = data.supports.rows[:dimensions]
        if is_space_time(spec.field.model):  # plain distance would add metres to days
            places = spec.field.metric @ places
        order = _shuffled(len(data))
        n = max(effort.predecessors, 3 * len(spec.terms))
        per_octave = max(int(effort.terms_per_octave * share), 64)
        if leave_out:
            targets = order[: 8 * per_octave]
            lists = _nearest_others(places, targets, n, spec.barriers)
        else:
            targets, lists = _nearest_predecessors(places, order, n, per_octave, spec)
        sees_enough = np.count_nonzero(lists >= 0, axis=1) >= max(len(spec.terms), 1)
        if not sees_enough.any():
            raise InputError(
                "Too few samples can see each other to fit a model. Give one as model."
            )
        targets, lists = targets[sees_enough], padded_last(lists[sees_enough].astype(np.int32))

        # Keep only the samples that take part, and renumber the targets and lists to match.
        used = np.unique(np.append(targets, lists[lists >= 0]))
        targets = np.searchsorted(used, targets)
        lists = np.where(lists < 0, -1, np.searchsorted(used, lists))
        samples = data.take(used)
        values = samples.centred(spec.mean)[1][:, 0]
        self._spec = spec
        self._samples = sample_rows(samples, dimensions, values)
        self._targets = self._samples[targets].T.copy()
        self._lists = Neighbours(lists.astype(np.int32), None)

    def __call__(self, model: Model) -> Errors | None:
        spec = self._spec
        if spec.error is not None:
            model = model + spec.error.model
        field = replace(spec.field, model=model)
        assert field.packed is not None
        problem = make_problem(field.packed, spec.terms, field.order, 1, 1)
        *rows, values, noise = self._targets
        m = len(values)
        out = np.zeros((OUTPUTS, m))
        status = np.zeros(m, np.uint8)
        solve_lists(problem, self._samples, np.array(rows), np.arange(m), self._lists, out, status)
        # A spline's error is undefined where the neighbours cannot determine the drift.
        kept = (status & DRIFT_REDUCED == 0) | (field.order < 1)
        variances = (out[VARIANCE] + noise)[kept]
        if (status[kept] > DRIFT_REDUCED).any() or not (variances > 0).all():
            return None
        return Errors((values - out[ESTIMATE])[kept] / np.sqrt(variances), np.log(variances))


def _nearest(
    places: np.ndarray, targets: np.ndarray, n: int, barriers: Barriers | None
) -> np.ndarray:
    """Return the `n` nearest of `places` that each target sees, padded with -1."""
    if barriers is not None:
        sight = Sight(barriers, places, np.eye(len(places)))
        found = sight.nearest(targets, Query(min(n, places.shape[1]), np.inf, 0))
        return np.pad(found, ((0, 0), (0, n - found.shape[1])), constant_values=-1)
    return KDTree(places.T, balanced_tree=False, compact_nodes=False).query(targets.T, n)[1]


def _nearest_others(
    places: np.ndarray, targets: np.ndarray, n: int, barriers: Barriers | None
) -> np.ndarray:
    """Return the `n` nearest samples to each of the samples `targets`, itself excepted."""
    lists = _nearest(places, places[:, targets], n + 1, barriers)
    lists = np.where(lists == targets[:, None], -1, lists)
    return np.sort(lists, axis=1)[:, 1:]


def _nearest_predecessors(
    places: np.ndarray, order: np.ndarray, n: int, per_octave: int, spec: KrigingSpec
) -> tuple[np.ndarray, np.ndarray]:
    """Return some samples, and for each the `n` nearest among earlier batches of `order`.

    Early samples are far apart and late ones close, so taking `per_octave` of them from each
    doubling of the samples weighs all distances alike.
    """
    targets = []
    lists = []
    first = n if spec.barriers is None else 1  # few samples have no exact criterion to turn to
    while first < len(order):
        growth = first // (8 if first < per_octave else 2)
        last = min(first + 1 + growth, len(order))
        count = max(int(per_octave * np.log2(last / first)), 1)
        batch = order[first:last][:count]
        targets.append(batch)
        found = _nearest(places[:, order[:first]], places[:, batch], n, spec.barriers)
        lists.append(np.where(found < 0, -1, order[found]))
        first = last
    return np.concatenate(targets), np.sort(np.concatenate(lists), axis=1)


def _patches(data: Data, dimensions: int, size: int) -> list[Data]:
    """Return a thin sample of the whole for long distances, and up to six patches for short."""
    order, _ = curve(data.supports.rows[:dimensions])
    runs = np.array_split(order, math.ceil(len(data) / size))
    stride = math.ceil(len(runs) / 6)
    patches = [data.take(np.sort(run)) for run in runs[::stride]]
    return [thinned(data, size), *patches]


def _criteria_for(
    data: Data, spec: KrigingSpec, leave_out: bool, effort: Effort, n_parts: int
) -> list[Criterion]:
    """Return the criteria for one of `n_parts` sets of samples, exact if that is affordable."""
    if len(data) > MOST_EXACT and data.supports.are_points and data.noise.any():
        merged = data.merged()
        if len(merged) > len(spec.terms) + 1:
            data = merged
    has_averages = data.supports.nodes is not None
    most_exact = MOST_EXACT // 4 if has_averages else MOST_EXACT
    is_standard = data.supports.are_points and spec.field.packed is not None
    if is_standard and data.values.shape[1] == 1:
        most_exact = max(
            int(most_exact * effort.exact_share), min(10 * len(spec.terms), MOST_EXACT)
        )
    if spec.barriers is not None and not is_standard:
        raise InputError(
            "Behind barriers, a model can be fitted to points of one variable only. Fit it without "
            "barriers, and give it as model."
        )
    if len(data) <= most_exact and spec.barriers is None:
        return [Exact(data, spec, leave_out)]

    if is_standard:
        n_columns = min(data.values.shape[1], max(8 // n_parts, 1))
        columns = np.linspace(0, data.values.shape[1] - 1, n_columns).astype(int)
        share = 2 / (1 + n_columns * n_parts)
        return [
            Conditional(
                replace(data, values=data.values[:, [column]]), spec, leave_out, effort, share
            )
            for column in columns
        ]

    patches = _patches(data, spec.terms.dimensions, size=100 if has_averages else 300)
    return [Exact(patch, spec, leave_out) for patch in patches]


def likelihood(
    parts: Sequence[Data], spec: KrigingSpec, leave_out: bool, effort: Effort
) -> Criterion:
    """Return one criterion over independent sets of samples.

    It is the restricted likelihood or, with `leave_out`, the logarithmic score of leave-one-out.
    """
    criteria: list[Criterion] = []
    for data in parts:
        criteria += _criteria_for(data, spec, leave_out, effort, len(parts))

    def joined(model: Model) -> Errors | None:
        results = [criterion(model) for criterion in criteria]
        found = [errors for errors in results if errors is not None]
        if len(found) < len(criteria):
            return None
        return Errors(*map(np.concatenate, zip(*found, strict=True)))

    return joined


class _Direction(NamedTuple):
    """The classes of an empirical variogram that have pairs, along one azimuth or all."""

    azimuth: float | None
    lags: np.ndarray
    gamma: np.ndarray
    root_weights: np.ndarray  #: √pairs / lag

    @classmethod
    def of(cls, variogram: xr.Dataset, azimuth: float | None) -> "_Direction":
        if azimuth is None:
            lags = variogram["lag"].values
        else:
            variogram = variogram.sel(azimuth=azimuth)
            lags = variogram["distance"].values
        pairs = variogram["pairs"].values
        gamma = variogram["semivariance"].values
        kept = (pairs > 0) & (lags > 0)
        return cls(azimuth, lags[kept], gamma[kept], np.sqrt(pairs[kept]) / lags[kept])


def least_squares(variogram: xr.Dataset, noise: Callable[[np.ndarray], np.ndarray]) -> Criterion:
    """Return the misfit to an empirical variogram, weighted by pairs / lag² as in gstat."""
    azimuths = variogram["azimuth"].values.tolist() if "azimuth" in variogram.dims else [None]
    directions = [_Direction.of(variogram, azimuth) for azimuth in azimuths]
    # Measuring the misfits against the variogram's own size frees them of the data's units.
    size = np.sqrt(sum(np.sum((d.gamma * d.root_weights) ** 2) for d in directions)) / 1e3

    def errors(model: Model) -> Errors:
        misfits = [
            (gamma - noise(lags) - model(lags, azimuth)) * root_weights
            for azimuth, lags, gamma, root_weights in directions
        ]
        scores = np.concatenate(misfits) / size
        return Errors(scores, logs=0 * scores)

    return errors
