"""The samples that are near a patch by their position, whatever its checks say.

The checks could miss a covariance that has its peak or its kink between them.
"""

from dataclasses import dataclass

import numpy as np

from xkrige.kriging.covariance import FieldCovariance
from xkrige.model.structures import Bounded, Compact, Structure

#: A sample is near within this many of the patch's radii from its centre.
_RADII = 1.25
#: The checks can see the peak of a structure if the patch's radius is within this many scales.
_RESOLVED = 3.0
#: The share of its radius by which a curved patch may bulge between its points.
_BULGE = 0.03


@dataclass(frozen=True)
class Nearness:
    """A model's structures with a scale or a zone, each with the metric that makes its scale 1."""

    metrics: list[tuple[Structure, np.ndarray]]

    @classmethod
    def of(cls, field: FieldCovariance) -> "Nearness":
        metrics = []
        for structure in field.model._leaves:
            if isinstance(structure, Bounded) or structure.axes is not None:
                metrics.append((structure, structure._stretch(field.axes, field.dimensions)))
        return cls(metrics)

    def __call__(self, samples: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return which samples lie in a patch, or may have a narrow peak or a range's end in it."""
        centre = points.mean(axis=1, keepdims=True)
        outline = points - centre
        offsets = centre - samples
        near = _lengths(offsets) <= _RADII * _lengths(outline).max()
        for structure, metric in self.metrics:
            near |= _near_under(structure, metric @ offsets, metric @ outline)
        return near


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", vectors, vectors))


def _near_under(structure: Structure, offsets: np.ndarray, outline: np.ndarray) -> np.ndarray:
    """Return which samples one structure makes near. The vectors are in units of its scale."""
    radius = _lengths(outline).max()
    distances = _lengths(offsets)
    # A zonal structure has its peak all along the axes that it ignores, however far the sample is.
    resolved = _RESOLVED if structure.axes is None else 0.0
    near = (distances <= _RADII * radius) & (radius > resolved)
    if isinstance(structure, Compact):
        maybe = ~near & (distances > 0) & (np.abs(distances - 1) <= (1 + _BULGE) * radius)
        near[maybe] = _range_ends_inside(offsets[:, maybe], outline, radius)
    return near


def _range_ends_inside(offsets: np.ndarray, outline: np.ndarray, radius: float) -> np.ndarray:
    """Return which samples may have part of a patch within a distance of 1, and part beyond.

    No point is closer than its projection on the line from the sample to the patch's centre.
    """
    distances = _lengths(offsets)
    along = (offsets / distances).T @ outline
    least = distances + along.min(axis=1)
    squares = 2 * distances[:, None] * along + np.sum(outline**2, axis=0)
    greatest = np.sqrt(distances**2 + squares.max(axis=1))
    return (least - _BULGE * radius <= 1) & (greatest + _BULGE * radius >= 1)
