"""Kriging with all samples: one Cholesky factor serves every target.

With K = LLᵀ, L⁻¹F = QR, y = L⁻¹k₀, u = L⁻¹z and w = Qᵀy - R⁻ᵀf₀::

    estimate = y·u - w·Qᵀu      variance = k₀₀ - y·y + w·w      λ = L⁻ᵀ(y - Qw)

The plain product forms y for each target. On a grid, `patches` finds Qᵀy, y·u and y·y without it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xkrige.kernels.solve.stabilise import (
    FIRST_JITTER,
    JITTER_FACTOR,
    LAST_JITTER,
    MISFIT,
    SINGULAR,
)
from xkrige.kriging.drift import Design, RightHandSide, right_hand_sides
from xkrige.kriging.problem import Data, KrigingSpec, Request, Solution
from xkrige.kriging.solvers.factor import Factor, Whitened, invert_root
from xkrige.kriging.solvers.patches import far_field
from xkrige.kriging.solvers.patches.accuracy import PROBES, Accuracy
from xkrige.kriging.solvers.patches.lattice import Lattice, blocks, spread_evenly
from xkrige.kriging.threads import one_blas_thread
from xkrige.model import status
from xkrige.model.drift import DEPENDENT, EXTERNAL, MAX_LEVERAGE
from xkrige.support.supports import Supports

#: The most samples that one system may hold.
MAX_SAMPLES = 20_000
#: The rows of a large matrix to work on at once.
_STRIP = 256
#: The interpolated targets to finish at once.
_BATCH = 2**14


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

    def shift(self, f0: np.ndarray) -> np.ndarray:
        """Return Gq₀. Adding it alone to k₀ gives the estimate and variance that `adjust` does."""
        return self._g @ (self._basis.T @ f0)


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
        """Krige the targets from all the samples."""
        selected = (factor.select(request.columns) for factor in self.factors)
        factors = [factor for factor in selected if factor.columns.size]
        with one_blas_thread():
            if self._suits_patches(targets, request, factors):
                assert targets.keys is not None
                result = self._blank(len(targets), request, factors)
                for block in blocks(targets.keys):
                    result.put(block, self._solve_block(targets.take(block), request, factors[0]))
            else:
                result = self._solve_plainly(targets, request, factors)
        return result.finish(self.offset[request.columns], request.levels(self.spec.terms))

    def _blank(self, m: int, request: Request, factors: list[Factor]) -> Solution:
        """Make room for the results of m targets, all unsolved so far."""
        n = len(self.data)
        columns = len(request.columns)
        n_rhs = request.count(self.spec.terms)
        varying = not any(len(factor.columns) == columns for factor in factors)
        result = Solution.blank(n_rhs, columns, m, varying)
        result.status[:] = status.UNSOLVED
        result.count[:] = n
        if request.weights:
            result.weights = list(np.zeros((n_rhs, m, n)))
        return result

    def _solve_plainly(
        self, targets: Supports, request: Request, factors: list[Factor]
    ) -> Solution:
        """Solve by the plain product, a batch at a time. The values' offset is not restored."""
        result = self._blank(len(targets), request, factors)
        step = min(max(2**19 // len(self.data), 512), 8192)
        for first in range(0, len(targets), step):
            batch = targets.take(slice(first, first + step))
            rhs = right_hand_sides(self.spec, self.design, self.data.supports, batch, request)
            rhs = [self._adjusted(side) for side in rhs]
            choices = self._choices(rhs[0])
            for factor in factors:
                whitened = [factor.whitened(side) for side in rhs]
                for choice in choices:
                    self._solve_alike(factor, choice, rhs, whitened, request, first, result)
        return result

    def _adjusted(self, side: RightHandSide) -> RightHandSide:
        return side if self._definite is None else self._definite.adjust(side)

    def _choices(self, side: RightHandSide) -> list[Choice]:
        return list(choose_drift(self.root, self.design.ranks, self.spec.field.order, side.f0))

    def _suits_patches(self, targets: Supports, request: Request, factors: list[Factor]) -> bool:
        """Return whether patches can give all that is requested, and are likely to be faster."""
        needs_y = request.gradient or request.weights
        # `Definite.shift` keeps the estimate and the variance, but not the multipliers.
        needs_adjusting = request.lagrange and self._definite is not None
        has_one_factor = len(factors) == 1 and len(factors[0].columns) == len(request.columns)
        if needs_y or needs_adjusting or not has_one_factor:
            return False
        return far_field.suits(self.spec.field, self.data.supports, targets)

    def _solve_block(self, targets: Supports, request: Request, factor: Factor) -> Solution:
        """Solve a block of a grid by patches, and by the plain product wherever they fail."""

        def plainly(index: slice | np.ndarray) -> Solution:
            return self._solve_plainly(targets.take(index), request, [factor])

        assert targets.keys is not None
        lattice = Lattice.of(targets.rows[: self.spec.field.dimensions], targets.keys)
        if lattice is None:
            return plainly(slice(None))
        probes = spread_evenly(len(targets), PROBES)
        accuracy = Accuracy.of(plainly(probes), self.offset[request.columns])
        if accuracy is None:
            return plainly(slice(None))
        shift = None if self._definite is None else self._shift
        samples = self.data.supports
        whitened = far_field.whiten(self.spec.field, samples, factor, lattice, accuracy, shift)
        result = self._solve_whitened(targets, request, factor, whitened)
        if not accuracy.is_met(result.take(probes)):
            return plainly(slice(None))
        doubtful = accuracy.doubtful(result)
        result.put(doubtful, plainly(doubtful))
        return result

    def _shift(self, places: np.ndarray) -> np.ndarray:
        """Return `Definite.shift` at some places."""
        assert self._definite is not None
        # The terms that a model needs are monomials, so the covariates may be anything.
        covariates = len(self.data.supports.rows) - len(places)
        rows = np.pad(places, ((0, covariates), (0, 0)))
        return self._definite.shift(self.design.at(Supports(rows)))

    def _solve_whitened(
        self, targets: Supports, request: Request, factor: Factor, known: Whitened
    ) -> Solution:
        """Solve targets whose own covariances are whitened already, a batch at a time."""
        result = self._blank(len(targets), request, [factor])
        no_samples = self.data.supports.take(slice(0))
        for first in range(0, len(targets), _BATCH):
            run = slice(first, first + _BATCH)
            batch = targets.take(run)
            value, *others = right_hand_sides(self.spec, self.design, no_samples, batch, request)
            others = [self._adjusted(side) for side in others]
            whitened = [known.take(run), *map(factor.whitened, others)]
            rhs = [value, *others]
            for choice in self._choices(value):
                self._solve_alike(factor, choice, rhs, whitened, request, first, result)
        return result

    def _solve_alike(
        self,
        factor: Factor,
        choice: Choice,
        rhs: list[RightHandSide],
        whitened: list[Whitened],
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
        places = slice(first, first + len(targets)) if is_whole_batch else targets
        columns = factor.columns if is_whole_batch else factor.columns[:, None]
        own = (columns if len(result.status) > 1 else slice(None)), places
        q, r = np.linalg.qr(factor.terms @ choice.basis)
        to_drift = np.linalg.solve(r.T, choice.basis.T)
        fitted = q.T @ factor.values
        where = request.rhs_slices(self.spec.terms).get("coefficients", slice(0))
        coefficients = range(len(rhs))[where]
        from_span = q.T @ factor.span
        for s, side in enumerate(rhs):
            terms, values, squares, y = whitened[s].take(local)
            v = to_drift @ side.f0[:, local]
            w = from_span @ terms - v
            estimate = values - fitted.T @ w
            variance = side.k00[local] - squares + np.sum(w * w, axis=0)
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
            result.estimate[s][columns, places] = estimate
            result.variance[s][own] = np.maximum(variance, 0)
            if result.weights is not None:
                assert y is not None
                result.weights[s][targets] = (y - q @ w).T @ factor.inverse
