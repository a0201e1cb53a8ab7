"""Covariances between functionals of one variable: from formulas, or the user's function.

Each set of sites here is of one kind: points, slopes, or averages by nodes or by a stencil.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.covariance.block_sums import own_sums, sums_between
from xkrige.kernels.covariance.formulas import pack
from xkrige.kernels.covariance.matrices import point_matrix
from xkrige.model.derivatives import derivative, is_smooth
from xkrige.model.structures import Model, Nugget
from xkrige.support.nodes import Nodes
from xkrige.support.supports import Supports

_ENTRIES = 2**21


def _summed(nodes: Nodes, rows: int, matrix: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """``matrix(nodes.places)``, which has `rows` rows, summed over each site's nodes."""
    out, weights = np.zeros((len(nodes.counts), rows)), nodes.matrix.tocsc()
    step = max(_ENTRIES // rows, 1)
    for first in range(0, nodes.weights.size, step):
        out += weights[:, first : first + step] @ matrix(nodes.places[:, first : first + step]).T
    return out.T


class Formulas:
    """A sum of structures with compiled formulas."""

    def __init__(self, model: Model, axes: int, dimensions: int) -> None:
        self.packed, self.d = pack(model, axes, dimensions), dimensions
        parts = [s for s in model.structures if not isinstance(s, Nugget) and s._amount > 0]
        self._parts = [
            (s, s._ellipse.stretch(axes, dimensions) / getattr(s, "scale", 1.0)) for s in parts
        ]
        # Anisotropy brings a clump nearer, in the distance that counts.
        self._apart = 4 * min(1 / min((s.ratio for s in parts), default=1), 3.0)

    def between(self, a: Supports, b: Supports) -> np.ndarray:
        """`a` has no stencil."""
        d = self.d
        if b.stencil is not None:
            if a.nodes is not None or a.slopes is not None:
                return self.between(a, b.expanded(b.stencil.fine))
            out = np.zeros((len(a), len(b)))
            for weight, rows in b.stencil_nodes(b.stencil.fine):
                out += weight * point_matrix(self.packed, a.rows[:d], rows[:d], nugget=False)
            return out
        if a.slopes is not None and b.nodes is not None:
            return _summed(b.nodes, len(a), lambda places: self._of_slopes(a, Supports(places)))
        if a.slopes is not None:
            return self._of_slopes(a, b)
        if b.slopes is not None or (a.nodes is not None and b.nodes is None):
            return self.between(b, a).T
        if b.nodes is not None:
            return sums_between(self.packed, a.as_nodes(d), b.nodes, self._apart)
        return point_matrix(self.packed, a.rows[:d], b.rows[:d])

    def _of_slopes(self, a: Supports, b: Supports) -> np.ndarray:
        """With u = M(a - b): ∂C = 2φ′ u·Mα, and ∂∂C = -2φ′ Mα·Mβ - 4φ″ (u·Mα)(u·Mβ)."""
        assert a.slopes is not None
        d, out = self.d, np.zeros((len(a), len(b)))
        offsets = a.rows[:d, :, None] - b.rows[:d, None]
        for structure, matrix in self._parts:
            u, alpha = np.tensordot(matrix, offsets, 1), matrix @ a.slopes[:d]
            q, along_a = np.einsum("dij,dij->ij", u, u), np.einsum("dij,di->ij", u, alpha)
            first = 2 * structure._amount * derivative(structure, q, 1)
            if b.slopes is None:
                out += first * along_a
            elif is_smooth(structure):
                beta = matrix @ b.slopes[:d]
                second = 4 * structure._amount * derivative(structure, q, 2)
                out -= first * (alpha.T @ beta) + second * along_a * np.einsum(
                    "dij,dj->ij", u, beta
                )
        return out

    def own(self, supports: Supports) -> np.ndarray:
        d, zeros = self.d, np.zeros(len(supports))
        if supports.stencil is not None:
            return self._own_stencil(supports)
        if supports.nodes is not None:
            # A kriging error's weights nearly cancel within a clump, and so do its proxies' errors.
            cancels = (supports.nodes.weights < 0).any()
            return own_sums(self.packed, supports.nodes, self._apart / (1 + cancels))
        if supports.slopes is None:
            return zeros + self.packed.sill
        for structure, matrix in self._parts:
            if is_smooth(structure):
                curvature = -2 * structure._amount * derivative(structure, np.zeros(1), 1)
                zeros += curvature * np.sum((matrix @ supports.slopes[:d]) ** 2, axis=0)
        return zeros

    def _own_stencil(self, supports: Supports) -> np.ndarray:
        assert supports.edges is not None and supports.stencil is not None
        edges, stencil = supports.edges, supports.stencil
        if len(supports) > 1 and np.ptp(edges, axis=-1).max() <= 1e-9 * np.abs(edges[..., 0]).max():
            return self._own_stencil(supports.take(slice(1))).repeat(len(supports))
        parts, origin = [], np.zeros((self.d, 1))
        for first in range(0, len(supports), 2048):
            some = supports.take(slice(first, first + 2048))
            if stencil.lags is None:
                parts.append(self.own(some.expanded(stencil.fine)))
                continue
            lags = np.tensordot(edges[..., first : first + 2048], stencil.lags[:, 1:], (0, 1))
            values = point_matrix(self.packed, origin, lags.reshape(self.d, -1), nugget=False)
            parts.append(values.reshape(len(some), -1) @ stencil.lags[:, 0])
        return np.concatenate(parts)


class Function:
    """The user's covariance. Slopes are central differences over `step`."""

    def __init__(
        self,
        function: Callable[..., Any],
        dimensions: int,
        unembed: Callable[..., Any],
        step: float,
    ) -> None:
        self.function, self.d, self._unembed, self._step = function, dimensions, unembed, step

    def _matrix(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        shape = a.shape[1], b.shape[1]
        matrix = np.array(
            self.function(*(self._unembed(p[: self.d]).T.copy() for p in (a, b))), float
        )
        if matrix.shape != shape or not np.isfinite(matrix).all():
            got = "values that are not finite" if matrix.shape == shape else f"shape {matrix.shape}"
            raise InputError(
                f"A Covariance's function must map coordinates (n, d) and (m, d) to finite "
                f"covariances (n, m), here {shape}; got {got}."
            )
        return matrix

    def _nodes(self, supports: Supports) -> Nodes:
        if supports.stencil is not None:
            supports = supports.expanded(supports.stencil.fine)
        if supports.slopes is None:
            return supports.as_nodes(self.d)
        steps = self._step / np.linalg.norm(supports.slopes[: self.d], axis=0)[:, None] * (1, -1)
        places = supports.rows[: self.d, :, None] + supports.slopes[: self.d, :, None] * steps
        return Nodes.of(np.full(len(supports), 2), places.reshape(self.d, -1), 0.5 / steps.ravel())

    def between(self, a: Supports, b: Supports) -> np.ndarray:
        if all(s.nodes is None and s.slopes is None and s.stencil is None for s in (a, b)):
            return self._matrix(a.rows, b.rows)
        ours, theirs = self._nodes(a), self._nodes(b)

        def summed_over_b(places: np.ndarray) -> np.ndarray:
            return _summed(theirs, places.shape[1], lambda some: self._matrix(places, some)).T

        return _summed(ours, len(b), summed_over_b).T

    def own(self, supports: Supports) -> np.ndarray:
        step = 1 if supports.nodes is not None or supports.stencil is not None else 128
        parts = (
            supports.take(slice(first, first + step)) for first in range(0, len(supports), step)
        )
        return np.concatenate([self.between(part, part).diagonal() for part in parts])
