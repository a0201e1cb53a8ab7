"""One quadrature rule for many targets of the same shape: cells, voxels, smoothing kernels.

A rule's rows are a weight, then a position along each edge of the target, from its centre.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.support.quadrature import moment_nodes

_KERNEL_CELLS, _KERNEL_SUBCELLS = 12, 32


def product_rule(*rules: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Combine one (positions, weights) for each edge."""
    positions, weights = (np.meshgrid(*part, indexing="ij") for part in zip(*rules, strict=True))
    return np.column_stack([np.prod(weights, axis=0).ravel(), *(p.ravel() for p in positions)])


def gauss(order: int, panels: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss-Legendre rule on each of some equal panels of -1/2..1/2."""
    x, w = np.polynomial.legendre.leggauss(order)
    positions = (np.arange(panels)[:, None] + (x + 1) / 2) / panels - 0.5
    return positions.ravel(), np.tile(w / 2 / panels, panels)


@dataclass(frozen=True)
class Stencil:
    """The first `far` rows of `rule` are a coarse rule for distant samples; the rest is for all."""

    rule: np.ndarray
    far: int = 0
    #: For a box, a rule for the offset between two of its points.
    lags: np.ndarray | None = None

    @property
    def fine(self) -> np.ndarray:
        return self.rule[self.far :]

    @classmethod
    def box(cls, widths: list[float], samples: list[float]) -> "Stencil":
        """For cells whose edges are `widths` of the model's lengths, and `samples` spacings."""
        edges = len(widths)
        most, near, far = (16, 2, 3) if edges == 2 else (4, 2, 2)
        wanted = [
            max(min(2 * w, most), min(2 * s, most), 1.25 * s)
            for w, s in zip(widths, samples, strict=True)
        ]
        panels = [max(math.ceil(min(count, most**2)), near) for count in wanted]
        fine = product_rule(*(gauss(4 if edges == 2 else 3, count) for count in panels))
        coarse = product_rule(*[gauss(far)] * edges)[: None if max(widths) <= edges**-2 * 4 else 0]
        # Offsets have a triangular density, and the covariance has its kink at their origin.
        lags = []
        for width in widths:
            u, w = gauss(min(5 + 2 * math.ceil(math.sqrt(width)), 24))
            u, w = (u + 0.5) ** 2, 2 * w * (u + 0.5)
            lags.append((np.append(u, -u), np.tile(w * (1 - u), 2)))
        lags[0] = lags[0][0][: len(lags[0][0]) // 2], 2 * lags[0][1][: len(lags[0][0]) // 2]
        return cls(np.vstack([coarse, fine]), len(coarse), product_rule(*lags))

    @classmethod
    def weighted(cls, function: Callable[..., Any], reach: float) -> "Stencil":
        """For a disc of edges 2 × `reach`, weighted by ``function(dx, dy)``."""
        size = _KERNEL_CELLS * _KERNEL_SUBCELLS
        u, v = (np.indices((size, size)) + 0.5) / size - 0.5
        inside, weights = u * u + v * v <= 0.25, np.zeros((size, size))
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
        # Cells hold about equal shares of each margin, so that a narrow kernel is resolved too.
        shares = [np.cumsum(np.sqrt(weights.sum(axis=axis))) for axis in (1, 0)]
        row, column = ((s / s[-1] * (_KERNEL_CELLS - 1e-9)).astype(int) for s in shares)
        cell = (row[:, None] * _KERNEL_CELLS + column).ravel()
        terms = 1, u, v, u * u, u * v, v * v
        moments = np.array([np.bincount(cell, (weights * term).ravel()) for term in terms])
        moments = moments[:, moments[0] > 1e-9 * moments[0].sum()]
        masses = np.repeat(moments[0] / moments[0].sum() / 4, 4)
        return cls(np.column_stack([masses, *moment_nodes(moments).reshape(2, -1)]))
