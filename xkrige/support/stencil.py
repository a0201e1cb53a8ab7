"""One quadrature rule for many targets of the same shape: cells, voxels, smoothing kernels.

A rule's rows are a weight, then a position along each edge of the target, from its centre.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xkrige.errors import InputError
from xkrige.support.quadrature import moment_nodes

#: A smoothing kernel is split into this many cells along each edge; each cell gets four nodes.
_KERNEL_CELLS = 12
#: The kernel's function is evaluated this many times for each cell, along each edge.
_KERNEL_SUBCELLS = 32

#: A smoothing kernel: a function from arrays of offsets dx and dy to weights.
KernelFunction = Callable[[np.ndarray, np.ndarray], ArrayLike]


def product_rule(*rules: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Return the tensor product of rules, given one (positions, weights) for each edge."""
    positions, weights = (np.meshgrid(*part, indexing="ij") for part in zip(*rules, strict=True))
    return np.column_stack([np.prod(weights, axis=0).ravel(), *(p.ravel() for p in positions)])


def gauss(order: int, panels: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and weights of the Gauss-Legendre rule on equal panels of -1/2..1/2."""
    x, w = np.polynomial.legendre.leggauss(order)
    positions = (np.arange(panels)[:, None] + (x + 1) / 2) / panels - 0.5
    return positions.ravel(), np.tile(w / 2 / panels, panels)


@dataclass(frozen=True)
class Stencil:
    """The quadrature rules of one shape.

    The first `far` rows of `rule` are a coarse rule for distant samples. The rest are a fine rule,
    which serves for any sample.
    """

    rule: np.ndarray
    far: int = 0
    #: For a box, a rule for the offset between two of its points.
    lags: np.ndarray | None = None

    @property
    def fine(self) -> np.ndarray:
        """The rule that serves for any sample."""
        return self.rule[self.far :]

    @classmethod
    def box(cls, widths: list[float], samples: list[float]) -> "Stencil":
        """Return the stencil of a cell or voxel.

        `widths` are its edges in units of the model's lengths, and `samples` are the same edges in
        units of the samples' spacing.
        """
        edges = len(widths)
        is_flat = edges == 2
        fine_order = 4 if is_flat else 3
        coarse_order = 3 if is_flat else 2
        most = 16 if is_flat else 4
        panels = [_count_panels(w, s, most) for w, s in zip(widths, samples, strict=True)]
        fine = product_rule(*(gauss(fine_order, count) for count in panels))
        coarse = product_rule(*[gauss(coarse_order)] * edges)
        is_small = max(widths) <= edges**-2 * 4
        if not is_small:
            coarse = coarse[:0]
        return cls(np.vstack([coarse, fine]), len(coarse), _lag_rule(widths))

    @classmethod
    def weighted(cls, function: KernelFunction, reach: float) -> "Stencil":
        """Return the stencil of a disc with edges 2 × `reach`, weighted by ``function(dx, dy)``."""
        size = _KERNEL_CELLS * _KERNEL_SUBCELLS
        u, v = (np.indices((size, size)) + 0.5) / size - 0.5
        weights = _kernel_weights(function, reach, u, v)
        # Cells hold about equal shares of each margin, so that a narrow kernel is resolved too.
        shares = [np.cumsum(np.sqrt(weights.sum(axis=axis))) for axis in (1, 0)]
        row, column = ((s / s[-1] * (_KERNEL_CELLS - 1e-9)).astype(int) for s in shares)
        cell = (row[:, None] * _KERNEL_CELLS + column).ravel()
        terms = 1, u, v, u * u, u * v, v * v
        moments = np.array([np.bincount(cell, (weights * term).ravel()) for term in terms])
        has_weight = moments[0] > 1e-9 * moments[0].sum()
        moments = moments[:, has_weight]
        masses = np.repeat(moments[0] / moments[0].sum() / 4, 4)
        return cls(np.column_stack([masses, *moment_nodes(moments).reshape(2, -1)]))


def _count_panels(width: float, spacings: float, most: int) -> int:
    """Return how many panels an edge gets, from 2 to `most`².

    It gets two for each of the model's lengths, or for each spacing of the samples, up to `most`.
    Only dense samples ask for more, at 1.25 panels for each spacing.
    """
    wanted = max(min(2 * width, most), min(2 * spacings, most), 1.25 * spacings)
    return max(math.ceil(min(wanted, most**2)), 2)


def _lag_rule(widths: list[float]) -> np.ndarray:
    """Return a rule for the offset between two points of a box.

    Along an edge the offset u has the triangular density 1 - |u|. The covariance has its kink at
    u = 0, so the nodes are drawn towards it by u = t², with a Gauss rule for t in 0..1.
    """
    rules = []
    for edge, width in enumerate(widths):
        order = min(5 + 2 * math.ceil(math.sqrt(width)), 24)
        positions, gauss_weights = gauss(order)
        t = positions + 0.5
        u = t**2
        weights = 2 * gauss_weights * t * (1 - u)
        if edge == 0:
            # Opposite offsets have the same covariance, so half of them count twice.
            rules.append((u, 2 * weights))
        else:
            rules.append((np.append(u, -u), np.tile(weights, 2)))
    return product_rule(*rules)


def _kernel_weights(
    function: KernelFunction, reach: float, u: np.ndarray, v: np.ndarray
) -> np.ndarray:
    """Return a kernel's checked weights at (u, v) in -1/2..1/2; they are 0 outside its disc."""
    inside = u * u + v * v <= 0.25
    weights = np.zeros(u.shape)
    try:
        weights[inside] = function(2 * reach * u[inside], 2 * reach * v[inside])
    except (TypeError, ValueError) as error:
        raise InputError(
            f"kernel's function must map arrays dx and dy to weights, but failed: {error}. "
            "Write it with NumPy's functions."
        ) from error
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise InputError(
            "kernel's weights must be finite, not negative and not all 0; got "
            f"{weights[inside].min():g} to {weights[inside].max():g}."
        )
    return weights
