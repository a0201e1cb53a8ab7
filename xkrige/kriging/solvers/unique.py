"""Kriging with all samples: one Cholesky factor serves every target.

With K = LLᵀ, L⁻¹F = QR, y = L⁻¹k₀, u = L⁻¹z and w = Qᵀy - R⁻ᵀf₀::

    estimate = y·u - w·Qᵀu      variance = k₀₀ - y·y + w·w      λ = L⁻ᵀ(y - Qw)
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from xkrige.kernels.solve.stabilise import (
    FIRST_JITTER,
    JITTER_FACTOR,
    LAST_JITTER,
    MISFIT,
    ROUNDING,
    SINGULAR,
)
from xkrige.kriging.drift import Design, RightHandSide, right_hand_sides
from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.kriging.threads import one_blas_thread
from xkrige.model import status
from xkrige.model.drift import DEPENDENT, EXTERNAL, MAX_LEVERAGE
from xkrige.support.supports import Supports

#: The most samples that one system may hold.
MAX_SAMPLES = 20_000
#: The rows of a large matrix to work on at once.
_STRIP = 256


class Choice(NamedTuple):
    """The drift that some targets use. F @ `basis` is orthonormal over the samples."""

    targets: np.ndarray
    basis: np.ndarray
    flags: int
    #: Whether a term was left out because it repeats the others.
    repeated: bool


class _Branch(NamedTuple):
    """Targets that agree on the drift terms before `term`, and what they chose among those."""

    term: int
    targets: np.ndarray
    basis: np.ndarray
    kept: tuple[int, ...]
    flags: int
    repeated: bool


def choose_drift(
    root: np.ndarray, ranks: np.ndarray, order: int, f0: np.ndarray
) -> Iterator[Choice]:
    """Group targets by the terms that the samples determine there, by the kernel's rules.

    `root` is any matrix with the inner products of F. The terms are tried in order, and each one
    splits the targets into those whose leverage stays within the bound, and the others.
    """
    p = len(ranks)
    waiting = [_Branch(0, np.arange(f0.shape[1]), np.zeros((p, 0)), (), 0, False)]
    while waiting:
        t, targets, basis, kept, flags, repeated = waiting.pop()
        if not targets.size:
            continue
        if t == p:
            yield Choice(targets, basis, flags, repeated)
            continue
        # Gram-Schmidt is done twice, since one pass leaves rounding errors.
        column = np.eye(p)[t]
        for _ in range(2):
            column = column - basis @ ((root @ basis).T @ (root @ column))
        length = np.sum((root @ column) ** 2)
        least = max(np.sum(root[:, t] ** 2), 1.0) * DEPENDENT**2
        wider = np.column_stack([basis, column / np.sqrt(max(length, least))])
        leverage = np.sum((wider.T @ f0[:, targets]) ** 2, axis=0)
        within = leverage <= MAX_LEVERAGE
        if length > least:
            waiting.append(_Branch(t + 1, targets[within], wider, (*kept, t), flags, repeated))
        else:
            waiting.append(_Branch(t + 1, targets[within], basis, kept, flags, True))
        flags |= status.DRIFT_REDUCED
        if ranks[t] == EXTERNAL:
            waiting.append(_Branch(t + 1, targets[~within], basis, kept, flags, repeated))
        else:
            # A monomial is dropped together with its whole degree, and all the degrees above.
            if ranks[t] <= max(order, 0):
                flags |= status.UNSOLVED
            lower = basis[:, ranks[list(kept)] != ranks[t]]
            waiting.append(_Branch(p, targets[~within], lower, (), flags, repeated))


def orthonormal(root: np.ndarray) -> np.ndarray:
    """Return a matrix B such that `root` @ B is an orthonormal basis of the columns of `root`."""
    p = root.shape[1]
    choices = choose_drift(root, np.full(p, EXTERNAL), -1, np.zeros((p, 1)))
    return next(choices).basis


class Definite:
    """Turns a generalized covariance K into K + QGᵀ + GQᵀ, as the kernel does.

    Q is an orthonormal basis of the terms that the model needs, and G = Q(QᵀKQ + c) / 2 - KQ.
    The constructor changes `matrix` in place.
    """

    def __init__(self, matrix: np.ndarray, terms: np.ndarray, needed: np.ndarray) -> None:
        self._basis = np.eye(len(needed))[:, needed] @ orthonormal(terms[:, needed])
        self._q = terms @ self._basis
        product = matrix @ self._q
        c = np.abs(matrix[0]).sum() or 1.0
        self._half = (self._q.T @ product + c * np.eye(self._q.shape[1])) / 2
        self._g = self._q @ self._half - product
        left = np.hstack([self._q, self._g])
        right = np.hstack([self._g, self._q]).T
        for first in range(0, len(matrix), _STRIP):
            matrix[first : first + _STRIP] += left[first : first + _STRIP] @ right

    def adjust(self, rhs: RightHandSide) -> RightHandSide:
        """Return a right-hand side changed as K was: k₀ + Qg₀ + Gq₀, and k₀₀ + 2 q₀·g₀."""
        q0 = self._basis.T @ rhs.f0
        g0 = self._half @ q0
        if rhs.k0 is not None:
            g0 = g0 - self._q.T @ rhs.k0
        k0 = 0.0 if rhs.k0 is None else rhs.k0
        k00 = rhs.k00 + 2 * np.sum(q0 * g0, axis=0)
        return RightHandSide(k0 + self._q @ g0 + self._g @ q0, rhs.f0, k00)


@dataclass
class Factor:
    """L⁻¹ at one level of jitter, and the columns of values that use it."""

    inverse: np.ndarray
    jitter: float
    rounding: float  #: the share of a covariance that rounding can reach in a variance
    terms: np.ndarray  #: L⁻¹F
    values: np.ndarray  #: L⁻¹z
    columns: np.ndarray

    @property
    def flags(self) -> int:
        """The status of the results that come from this factor."""
        return status.STABILISED if self.jitter > 0 else 0

    def select(self, columns: range) -> "Factor":
        """Return the factor for those of `columns` that use it, numbered from `columns.start`."""
        kept = np.isin(self.columns, columns)
        return replace(
            self, values=self.values[:, kept], columns=self.columns[kept] - columns.start
        )

    def whiten(self, k0: np.ndarray) -> np.ndarray:
        """Return L⁻¹k₀, in strips that skip the zeros above the diagonal.

        NumPy's product releases the GIL, and SciPy's does not.
        """
        y = np.empty(k0.shape)
        step = max(_STRIP // 2, len(y) // 16)
        for first in range(0, len(y), step):
            last = first + step
            np.matmul(self.inverse[first:last, :last], k0[:last], out=y[first:last])
        return y


def invert_root(
    matrix: np.ndarray, noise: np.ndarray, jitter: float, singular: float
) -> tuple[np.ndarray, float] | None:
    """Return L⁻¹ and its `Factor.rounding`, or None if the matrix is singular.

    It is singular if the other samples leave under the share `singular` of some sample's variance.
    """
    diagonal = matrix.diagonal().copy()
    work = np.array(matrix, order="C")
    np.fill_diagonal(work, diagonal * (1 + jitter) + noise)
    upper, failed = lapack.dpotrf(work.T, lower=False, overwrite_a=True)
    if failed:
        return None
    inverse = lapack.dtrtri(upper, lower=False, overwrite_c=True)[0].T
    worst = (np.einsum("ij,ij->j", inverse, inverse) * np.abs(diagonal)).max()
    if not worst * singular < 1:
        return None
    return inverse, max(ROUNDING, 1e-15 * len(matrix) * np.sqrt(worst))


class Unique:
    """The solver for a unique neighbourhood."""

    def __init__(self, data: Data, spec: KrigingSpec) -> None:
        self.data = data
        self.spec = spec
        self.design = Design.around(spec, data.supports.rows, data)
        self.offset, self.values = data.centred(spec.mean)
        self.terms = self.design.at(data.supports).T
        self.root = np.linalg.qr(self.terms).R
        matrix = spec.covariance(data)
        order = spec.field.order
        # A typical semivariance: the mean of those between the first sample and all of them.
        gamma = np.abs(matrix[0, 0] - matrix[0]).mean()
        degrees = self.design.degrees
        needed = (degrees >= 0) & (degrees <= order)
        self._definite = Definite(matrix, self.terms, needed) if order >= 0 else None
        self._size = np.abs(matrix.diagonal()).max()
        self.factors = list(self._factorise(matrix, gamma))

    def __sizeof__(self) -> int:
        return sum(factor.inverse.nbytes for factor in self.factors) + 3 * self.values.nbytes

    def _factorise(self, matrix: np.ndarray, gamma: float) -> Iterator[Factor]:
        """Give each column the least jitter at which K factorises and explains its values."""
        values = self.values
        n = len(matrix)
        spread = values.var(axis=0) if self.terms.size else np.mean(values**2, axis=0)
        tolerable = np.maximum(spread * n / (gamma + 1e-300) * MISFIT, 4.0 * n)
        # A spline's covariances are dominated by the widest distances, far above its variances.
        singular = SINGULAR if self.spec.field.order < 1 else 1e-14
        left = np.arange(values.shape[1])
        jitter = 0.0
        while left.size and jitter < LAST_JITTER * JITTER_FACTOR:
            inverted = invert_root(matrix, self.data.noise, jitter, singular)
            if inverted is not None:
                inverse, rounding = inverted
                terms = inverse @ self.terms
                u = inverse @ values[:, left]
                q = np.linalg.qr(terms @ orthonormal(self.root)).Q
                misfit = np.sum((u - q @ (q.T @ u)) ** 2, axis=0)
                # With no jitter, or with the last, any misfit is accepted.
                accepts_all = not 0 < jitter < LAST_JITTER
                done = (misfit <= tolerable[left]) | accepts_all
                if done.any():
                    yield Factor(inverse, jitter, rounding, terms, u[:, done], left[done])
                left = left[~done]
            jitter = jitter * JITTER_FACTOR if jitter else FIRST_JITTER

    def solve(self, targets: Supports, request: Request) -> Solution:
        """Krige the targets from all the samples, a batch at a time."""
        n = len(self.data)
        m = len(targets)
        columns = len(request.columns)
        n_rhs = request.count(self.spec.terms)
        selected = (factor.select(request.columns) for factor in self.factors)
        factors = [factor for factor in selected if factor.columns.size]
        varying = not any(len(factor.columns) == columns for factor in factors)
        result = Solution.blank(n_rhs, columns, m, varying)
        result.status[:] = status.UNSOLVED
        result.count[:] = n
        if request.weights:
            result.weights = list(np.zeros((n_rhs, m, n)))
        order = self.spec.field.order
        step = min(max(2**19 // n, 512), 8192)
        with one_blas_thread():
            for first in range(0, m, step):
                batch = targets.take(slice(first, first + step))
                rhs = right_hand_sides(self.spec, self.design, self.data.supports, batch, request)
                if self._definite is not None:
                    rhs = [self._definite.adjust(side) for side in rhs]
                choices = list(choose_drift(self.root, self.design.ranks, order, rhs[0].f0))
                for factor in factors:
                    whitened = [None if side.k0 is None else factor.whiten(side.k0) for side in rhs]
                    for choice in choices:
                        self._solve_alike(factor, choice, rhs, whitened, request, first, result)
        return result.finish(self.offset[request.columns], request.levels(self.spec.terms))

    def _solve_alike(
        self,
        factor: Factor,
        choice: Choice,
        rhs: list[RightHandSide],
        whitened: list[np.ndarray | None],
        request: Request,
        first: int,
        result: Solution,
    ) -> None:
        """Solve the targets that share a drift, for the columns that share a factor.

        Their batch starts at target `first` of `result`. The module's docstring has the equations.
        """
        is_whole_batch = len(choice.targets) == len(rhs[0].k00)
        local: slice | np.ndarray = slice(None) if is_whole_batch else choice.targets
        targets = first + choice.targets
        own = np.ix_(factor.columns if len(result.status) > 1 else [0], targets)
        q, r = np.linalg.qr(factor.terms @ choice.basis)
        to_drift = np.linalg.solve(r.T, choice.basis.T)
        fitted = q.T @ factor.values
        where = request.rhs_slices(self.spec.terms).get("coefficients", slice(0))
        coefficients = range(len(rhs))[where]
        for s, (side, y) in enumerate(zip(rhs, whitened, strict=True)):
            y = np.zeros((len(q), 1)) if y is None else y[:, local]
            v = to_drift @ side.f0[:, local]
            w = q.T @ y - v
            estimate = factor.values.T @ y - fitted.T @ w
            variance = side.k00[local] - np.einsum("ij,ij->j", y, y) + np.sum(w * w, axis=0)
            if s == 0:
                # A variance that is more negative than rounding allows means an invalid model.
                floor = -factor.rounding * (np.abs(side.k00[local]) + self._size)
                flags = choice.flags | factor.flags
                result.status[own] = np.where(variance >= floor, flags, flags | status.UNSOLVED)
                assert result.lagrange is not None
                result.lagrange[own] = np.sum(w * v, axis=0)
            # A coefficient is undetermined if any term repeats others, or if its term was dropped.
            if s in coefficients and (choice.repeated or not v.any()):
                continue
            result.estimate[s][np.ix_(factor.columns, targets)] = estimate
            result.variance[s][own] = np.maximum(variance, 0)
            if result.weights is not None:
                result.weights[s][targets] = (y - q @ w).T @ factor.inverse
