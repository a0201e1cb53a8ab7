"""The local scale of the variance: how large the cross-validation errors are near each place.

With zᵢ the samples' leave-one-out z-scores, wᵢ(x) their bumps and m₀ the mean of all |zᵢ|::

    m(x) = (Σ wᵢ(x) |zᵢ| + w₀ m₀) / (Σ wᵢ(x) + w₀)          scale(x) = 1.25 (π / 2) m(x)²

A normal z-score has a mean size of √(2 / π). Sizes are averaged, and not squares, so that one spike
does not widen every interval around it. Beyond all bumps, as deep in a gap, m(x) is m₀.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xkrige.kernels.bumps import Bumps, bump
from xkrige.kernels.index import stretched
from xkrige.kernels.search.tree import curve
from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.kriging.residuals import Residuals
from xkrige.kriging.solvers.solver import Solver
from xkrige.support.supports import Supports

#: A bump's radius is this many times the distance to its sample's eighth neighbour.
_RADIUS, _NEIGHBOUR = 2.7, 8
#: w₀. The bumps at a place among the samples add up to about 35.
_OVERALL_WEIGHT = 1.5


class _Caution(NamedTuple):
    """The factor that allows for the scale and the model being estimates, and the least scale."""

    allowance: float
    least: float


#: With about 20 errors in play, Student's t alone asks for 1.14.
_OF_VALUES = _Caution(1.25, 0)
#: Through a transform the variance also raises the estimate, which a wider allowance would bias.
#: Dry gauges have no errors, yet do not rule out rain between them.
_OF_SCORES = _Caution(1.1, 0.4)
_NORMAL_SIZE = np.sqrt(2 / np.pi)


@dataclass(frozen=True)
class VarianceScale:
    """The factor on the kriging variance, as a continuous function of place for each column."""

    bumps: Bumps
    #: (samples, 1 + columns) in the bumps' order: how much each counts, then that times |z|.
    sizes: np.ndarray
    overall: np.ndarray  #: m₀ for each column
    metric: np.ndarray
    #: A cell whose edges are longer than this takes its mean scale, and not that of its centre.
    detail: float
    caution: _Caution

    @classmethod
    def of(cls, data: Data, spec: KrigingSpec, threads: int = 1) -> "VarianceScale | None":
        """Return the scale that some samples give, or None if they have only one place."""
        errors = _Errors.of(data, spec, threads)
        return None if errors is None else errors.scale(spec)

    def over(self, targets: Supports, columns: range) -> np.ndarray:
        """Return each target's scale, as (columns, targets). An average gets that of its nodes."""
        if targets.nodes is not None:
            nodes = targets.as_nodes(len(self.metric))
            return (nodes.matrix @ self._at(nodes.places, columns).T).T
        scale = self._at(targets.rows, columns, is_ordered=targets.keys is not None)
        if targets.stencil is not None and targets.edges is not None:
            lengths = [np.linalg.norm(stretched(self.metric, e), axis=0) for e in targets.edges]
            large = np.flatnonzero(np.max(lengths, axis=0) > self.detail)
            step = max(2**20 // len(targets.stencil.fine), 1)
            for first in range(0, len(large), step):
                some = large[first : first + step]
                nodes_of_cells = targets.take(some).expanded(targets.stencil.fine)
                scale[:, some] = self.over(nodes_of_cells, columns)
        return scale

    def sums(self, rows: np.ndarray, columns: range, is_ordered: bool = False) -> np.ndarray:
        """Return Σ wᵢ at some points, and then Σ wᵢ |zᵢ| for each column."""
        places = stretched(self.metric, rows)
        sizes = self.sizes
        if len(columns) < len(self.overall):
            sizes = sizes[:, [0, *(1 + column for column in columns)]]
        if is_ordered:
            return self.bumps.sums(sizes, places)
        order, _ = curve(places)
        sums = np.empty((sizes.shape[1], len(order)))
        sums[:, order] = self.bumps.sums(sizes, places[:, order])
        return sums

    def _at(self, rows: np.ndarray, columns: range, is_ordered: bool = False) -> np.ndarray:
        sums = self.sums(rows, columns, is_ordered)
        return _scale(sums[0], sums[1:], self.overall[columns, None], self.caution)


def _scale(
    weights: np.ndarray, sums: np.ndarray, overall: np.ndarray, caution: _Caution
) -> np.ndarray:
    """Return the scale from Σ wᵢ, Σ wᵢ |zᵢ| and m₀. It overwrites the first two."""
    weights += _OVERALL_WEIGHT
    sums += _OVERALL_WEIGHT * overall
    sums /= weights
    sums *= sums
    sums *= caution.allowance / _NORMAL_SIZE**2
    return np.maximum(sums, caution.least, out=sums) if caution.least else sums


def _caution(spec: KrigingSpec) -> _Caution:
    return _OF_SCORES if spec.transform.changes_values else _OF_VALUES


def _overall(total_size: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return m₀. The model counts as one more sample, so that few or exact errors give no 0."""
    return (total_size + _NORMAL_SIZE) / (count + 1)


@dataclass(frozen=True)
class _Errors:
    """The leave-one-out errors of the first variable, with each place's repeats as one sample."""

    residuals: Residuals
    zscores: np.ndarray  #: (samples, columns), 0 where there is none
    #: How much each sample counts: the field's share of its error variance, or 0 with no error.
    known: np.ndarray
    radii: np.ndarray

    @classmethod
    def of(cls, data: Data, spec: KrigingSpec, threads: int = 1) -> "_Errors | None":
        data = data.first_variable().merged()
        if len(data) < 2:
            return None
        residuals = Residuals.of(data, spec, threads)
        places = residuals.places
        eighth = residuals.lists[:, :_NEIGHBOUR][:, -1]
        eighth = np.where(eighth == np.arange(len(data)), residuals.lists[:, 0], eighth)
        radii = _RADIUS * np.linalg.norm(places - places[:, eighth], axis=0)
        radii = np.maximum(radii, 1e-9 * radii.max() or 1.0)
        zscores = np.nan_to_num(residuals.zscores(data.values))
        known = np.nan_to_num(1 - data.noise / residuals.deviations**2)
        return cls(residuals, zscores, known, radii)

    def scale(self, spec: KrigingSpec) -> VarianceScale:
        bumps = Bumps.around(self.residuals.places, self.radii)
        sizes = np.column_stack([self.known, self.known[:, None] * np.abs(self.zscores)])
        overall = _overall(sizes[:, 1:].sum(axis=0), self.known.sum())
        detail = float(np.median(self.radii)) / 8
        return VarianceScale(
            bumps, sizes[bumps.tree.sample], overall, spec.field.metric, detail, _caution(spec)
        )


def scale_without_own_error(data: Data, spec: KrigingSpec) -> np.ndarray:
    """Return the scale at each of the first variable's samples, had it not been measured.

    Sample i also has a part in the error of each neighbour j that gives it a weight λ. Without i
    that z-score would be (zⱼ + ρ zᵢ) / √(1 - ρ²), where ρ = λ σᵢ / σⱼ, which no longer depends on
    the value of i. The result is (samples, columns).
    """
    own = data.first_variable()
    errors = _Errors.of(data, spec)
    if errors is None:
        return np.ones(own.values.shape)
    residuals = errors.residuals
    zscores = errors.zscores
    known = errors.known[:, None]
    sizes = known * np.abs(zscores)
    starts = own.place_starts()
    everywhere = errors.scale(spec).sums(own.supports.rows[:, starts], range(sizes.shape[1]))
    peak = bump(np.zeros(1))
    weights = everywhere[0] - peak * errors.known
    sums = everywhere[1:].T - peak * sizes
    totals = sizes.sum(axis=0) - sizes
    for left_out, weight in zip(residuals.lists.T, residuals.weights.T, strict=True):
        ratio = residuals.deviations[left_out] / residuals.deviations
        rho = np.nan_to_num(weight * ratio)[:, None]
        widened = np.sqrt(np.maximum(1 - rho**2, 0.1))
        change = known * np.abs(zscores + rho * zscores[left_out]) / widened - sizes
        squares = np.sum((residuals.places - residuals.places[:, left_out]) ** 2, axis=0)
        height = bump(squares / errors.radii**2)
        np.add.at(sums, left_out, height[:, None] * change)
        np.add.at(totals, left_out, change)
    overall = _overall(totals, (errors.known.sum() - errors.known)[:, None])
    scale = _scale(weights[:, None], sums, overall, _caution(spec))
    return scale.repeat(np.diff(starts, append=len(own)), axis=0)


def scaled(solution: Solution, scale: np.ndarray, local_rhs: list[int]) -> Solution:
    """Return a solution with the variances of `local_rhs` multiplied by `scale` (columns, m).

    To scale the covariances by a constant leaves the weights alone, and scales μ·f₀ too.
    """
    solution = replace(solution, scale=scale)
    if len(solution.status) < len(scale):
        solution.spread_columns()
    for rhs in local_rhs:
        solution.variance[rhs] *= scale
    if solution.lagrange is not None:
        solution.lagrange = solution.lagrange * scale
    return solution


class Scaled:
    """A solver whose variances follow a `VarianceScale`."""

    def __init__(self, solver: Solver, scale: VarianceScale | None) -> None:
        self.data = solver.data
        self.spec = solver.spec
        self._solver = solver
        self._scale = scale

    def solve(self, targets: Supports, request: Request) -> Solution:
        """Krige the targets. The drift is no local matter, so its variances are not scaled."""
        solution = self._solver.solve(targets, request)
        if self._scale is None:
            return solution
        gradient = request.rhs_slices(self.spec.terms).get("gradient", slice(0, 0))
        local_rhs = [0, *range(gradient.start, gradient.stop)]
        return scaled(solution, self._scale.over(targets, request.columns), local_rhs)
