"""Covariances between functionals of one variable: from formulas, or the user's function.

Each set of supports here is of one kind: points, slopes, or averages by nodes or by a stencil.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from xkrige.errors import InputError
from xkrige.kernels.covariance.block_sums import own_sums, sums_between
from xkrige.kernels.covariance.matrices import point_matrix
from xkrige.kernels.covariance.packing import Packed, pack
from xkrige.model.derivatives import derivative, is_smooth
from xkrige.model.spacetime import SpaceTime, averaged, has_zonal_nugget
from xkrige.model.structures import Model, Nugget, Structure
from xkrige.support.nodes import Nodes
from xkrige.support.supports import Supports

#: Maps the solvers' coordinates (dimensions, m) to the user's (axes, m).
Unembed: TypeAlias = Callable[[np.ndarray], np.ndarray]

#: The most covariances with nodes to hold at once.
_ENTRIES = 2**21
_STENCILS_AT_ONCE = 2048


def _summed(nodes: Nodes, rows: int, matrix: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return ``matrix(nodes.places)``, which has `rows` rows, summed over each support's nodes."""
    out = np.zeros((len(nodes.counts), rows))
    weights = nodes.matrix.tocsc()
    step = max(_ENTRIES // rows, 1)
    for first in range(0, nodes.weights.size, step):
        run = slice(first, first + step)
        out += weights[:, run] @ matrix(nodes.places[:, run]).T
    return out.T


class Formulas:
    """A sum of structures with compiled formulas."""

    def __init__(self, model: Model, axes: int, dimensions: int) -> None:
        self.packed = pack(model, axes, dimensions)
        self.d = dimensions
        self._axes = axes
        self._model = model
        self._structures = [
            s for s in model.structures if not isinstance(s, Nugget) and s._amount > 0
        ]
        # Proxies stand for a clump of nodes from this many of its radii on. Anisotropy shortens
        # the distance that the model sees, so the clump must then be further away.
        elongation = 1 / min(
            (leaf.ratio for s in self._structures for leaf in s._leaves), default=1
        )
        self._apart = 4 * min(elongation, 3.0)

    @property
    def _parts(self) -> Iterator[tuple[Structure, np.ndarray]]:
        """Each structure, with the matrix M that stretches an offset into units of its scale."""
        for s in self._structures:
            if not isinstance(s, SpaceTime):
                yield s, s._stretch(self._axes, self.d)

    @cached_property
    def _products(self) -> list[tuple[SpaceTime, "Formulas", "Formulas"]]:
        """Each structure of space and time, with its two factors."""
        products = []
        for s in self._structures:
            if isinstance(s, SpaceTime):
                space, time = (Formulas(factor, self._axes, self.d) for factor in s._factors)
                products.append((s, space, time))
        return products

    def _seen_by(self, averages: Supports) -> Packed:
        """Return the model as some averages see it. A voxel is one over time too."""
        if not has_zonal_nugget(self._model):
            return self.packed
        over_time = averages.edges is not None and bool(averages.edges[:, 2].any())
        return pack(averaged(self._model, over_time), self._axes, self.d)

    def between(self, a: Supports, b: Supports) -> np.ndarray:
        """Return the covariances as (len(a), len(b)). Only `b` may have a stencil."""
        d = self.d
        if b.stencil is not None:
            if a.nodes is not None or a.slopes is not None:
                return self.between(a, b.expanded(b.stencil.fine))
            out = np.zeros((len(a), len(b)))
            model = self._seen_by(b)
            for weight, rows in b.stencil_nodes(b.stencil.fine):
                out += weight * point_matrix(model, a.rows[:d], rows[:d], nugget=False)
            return out
        if a.slopes is not None and b.nodes is not None:
            return _summed(b.nodes, len(a), lambda places: self._of_slopes(a, Supports(places)))
        if a.slopes is not None:
            return self._of_slopes(a, b)
        if b.slopes is not None or (a.nodes is not None and b.nodes is None):
            return self.between(b, a).T
        if b.nodes is not None:
            return sums_between(self._seen_by(b), a.as_nodes(d), b.nodes, self._apart)
        return point_matrix(self.packed, a.rows[:d], b.rows[:d])

    def _of_slopes(self, a: Supports, b: Supports) -> np.ndarray:
        """Return the covariances of slopes along α with points, or with slopes along β.

        With u = M(a - b): ∂C = 2φ′ u·Mα, and ∂∂C = -2φ′ Mα·Mβ - 4φ″ (u·Mα)(u·Mβ).
        """
        assert a.slopes is not None
        d = self.d
        out = np.zeros((len(a), len(b)))
        offsets = a.rows[:d, :, None] - b.rows[:d, None]
        for structure, matrix in self._parts:
            u = np.tensordot(matrix, offsets, 1)
            q = np.einsum("dij,dij->ij", u, u)
            alpha = matrix @ a.slopes[:d]
            along_a = np.einsum("dij,di->ij", u, alpha)
            first = 2 * structure._amount * derivative(structure, q, 1)
            if b.slopes is None:
                out += first * along_a
            elif is_smooth(structure):
                beta = matrix @ b.slopes[:d]
                along_b = np.einsum("dij,dj->ij", u, beta)
                second = 4 * structure._amount * derivative(structure, q, 2)
                out -= first * (alpha.T @ beta) + second * along_a * along_b
        for product in self._products:
            out += _product_of_slopes(*product, a, b)
        return out

    def own(self, supports: Supports) -> np.ndarray:
        """Return each support's covariance with itself."""
        if supports.stencil is not None:
            return self._own_stencil(supports)
        if supports.nodes is not None:
            # A kriging error's weights nearly cancel within a clump, and so do its proxies' errors.
            cancels = (supports.nodes.weights < 0).any()
            apart = self._apart / 2 if cancels else self._apart
            return own_sums(self._seen_by(supports), supports.nodes, apart)
        out = np.zeros(len(supports))
        if supports.slopes is None:
            return out + self.packed.sill
        for structure, matrix in self._parts:
            if is_smooth(structure):
                curvature = -2 * structure._amount * derivative(structure, np.zeros(1), 1)
                out += curvature * np.sum((matrix @ supports.slopes[: self.d]) ** 2, axis=0)
        for product, space, time in self._products:
            out += space.own(supports) * (product.k * time.packed.sill + product.MARGINS)
            out += time.own(supports) * (product.k * space.packed.sill + product.MARGINS)
        return out

    def _own_stencil(self, supports: Supports) -> np.ndarray:
        """Return the variance of each average by a stencil; only once if all have one shape."""
        assert supports.edges is not None and supports.stencil is not None
        edges = supports.edges
        stencil = supports.stencil
        if len(supports) > 1 and np.ptp(edges, axis=-1).max() <= 1e-9 * np.abs(edges[..., 0]).max():
            return self._own_stencil(supports.take(slice(1))).repeat(len(supports))
        origin = np.zeros((self.d, 1))
        model = self._seen_by(supports)
        parts = []
        for first in range(0, len(supports), _STENCILS_AT_ONCE):
            run = slice(first, first + _STENCILS_AT_ONCE)
            some = supports.take(run)
            if stencil.lags is None:
                parts.append(self.own(some.expanded(stencil.fine)))
                continue
            lags = np.tensordot(edges[..., run], stencil.lags[:, 1:], (0, 1))
            values = point_matrix(model, origin, lags.reshape(self.d, -1), nugget=False)
            parts.append(values.reshape(len(some), -1) @ stencil.lags[:, 0])
        return np.concatenate(parts)


def _product_of_slopes(
    structure: SpaceTime, space: Formulas, time: Formulas, a: Supports, b: Supports
) -> np.ndarray:
    """Return `Formulas._of_slopes` for a structure of space and time, by the product rule."""
    points_a, points_b = Supports(a.rows), Supports(b.rows)
    out = np.zeros((len(a), len(b)))
    for one, other in ((space, time), (time, space)):
        factor = structure.k * other.between(points_a, points_b) + structure.MARGINS
        out += one.between(a, b) * factor
        if b.slopes is not None:
            out += structure.k * one.between(a, points_b) * other.between(points_a, b)
    return out


class Function:
    """The user's covariance. Slopes are central differences over `step`."""

    def __init__(
        self,
        function: Callable[[np.ndarray, np.ndarray], ArrayLike],
        dimensions: int,
        unembed: Unembed,
        step: float,
    ) -> None:
        self.function = function
        self.d = dimensions
        self._unembed = unembed
        self._step = step

    def _matrix(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Call the function on two sets of places, and check what it returns."""
        shape = a.shape[1], b.shape[1]
        first, second = (self._unembed(places[: self.d]).T.copy() for places in (a, b))
        matrix = np.array(self.function(first, second), float)
        if matrix.shape != shape or not np.isfinite(matrix).all():
            got = "values that are not finite" if matrix.shape == shape else f"shape {matrix.shape}"
            raise InputError(
                f"A Covariance's function must map coordinates (n, d) and (m, d) to finite "
                f"covariances (n, m), here {shape}; got {got}."
            )
        return matrix

    def _nodes(self, supports: Supports) -> Nodes:
        """Return any supports as weighted points. A slope has one on either side of it."""
        if supports.stencil is not None:
            supports = supports.expanded(supports.stencil.fine)
        if supports.slopes is None:
            return supports.as_nodes(self.d)
        directions = supports.slopes[: self.d]
        steps = self._step / np.linalg.norm(directions, axis=0)[:, None] * (1, -1)
        places = supports.rows[: self.d, :, None] + directions[:, :, None] * steps
        return Nodes.of(np.full(len(supports), 2), places.reshape(self.d, -1), 0.5 / steps.ravel())

    def between(self, a: Supports, b: Supports) -> np.ndarray:
        """Return the covariances as (len(a), len(b))."""
        if all(s.nodes is None and s.slopes is None and s.stencil is None for s in (a, b)):
            return self._matrix(a.rows, b.rows)
        nodes_a, nodes_b = self._nodes(a), self._nodes(b)

        def summed_over_b(places: np.ndarray) -> np.ndarray:
            return _summed(nodes_b, places.shape[1], lambda some: self._matrix(places, some)).T

        return _summed(nodes_a, len(b), summed_over_b).T

    def own(self, supports: Supports) -> np.ndarray:
        """Return each support's covariance with itself, from the diagonals of small matrices."""
        are_averages = supports.nodes is not None or supports.stencil is not None
        step = 1 if are_averages else 128
        variances = []
        for first in range(0, len(supports), step):
            part = supports.take(slice(first, first + step))
            variances.append(self.between(part, part).diagonal())
        return np.concatenate(variances)
