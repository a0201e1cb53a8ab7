"""The covariance between any two functionals of the field."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.structures import Model
from .covariance import Packed, pack
from .matrices import point_matrix
from .sites import Sites


@dataclass(frozen=True)
class Field:
    """A model in a space of `dimensions` coordinates, the first `axes` being east, north, up."""

    model: Model
    axes: int
    dimensions: int

    @property
    def variables(self) -> int:
        return 1

    @property
    def order(self) -> int:
        return self.model._order

    @cached_property
    def packed(self) -> Packed:
        return pack(self.model, self.axes, self.dimensions)

    def between(self, a: Sites, b: Sites) -> np.ndarray:
        """(len(a), len(b))"""
        return point_matrix(self.packed, a.rows[: self.dimensions], b.rows[: self.dimensions])

    def own(self, sites: Sites) -> np.ndarray:
        """The diagonal of ``between(sites, sites)``."""
        return np.full(len(sites), self.packed.sill)
