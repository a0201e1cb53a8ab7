"""The covariance between any two functionals of the field."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xkrige.kernels.covariance.packing import Packed
from xkrige.kriging.components import Formulas, Function, Unembed
from xkrige.model.composite import Coregionalization, Covariance
from xkrige.model.derivatives import is_smooth
from xkrige.model.structures import Model, Nugget, ThinPlate, total
from xkrige.support.supports import Supports


class _Term(NamedTuple):
    """One term of a covariance, and in cokriging its matrix between the variables."""

    component: Formulas | Function
    matrix: np.ndarray | None = None

    def between(self, a: Supports, b: Supports) -> np.ndarray:
        covariances = self.component.between(a, b)
        if self.matrix is not None:
            covariances *= self.matrix[np.ix_(_variables(a), _variables(b))]
        return covariances


@dataclass(frozen=True)
class FieldCovariance:
    """A model in a space of `dimensions` coordinates, the first `axes` being east, north, up."""

    model: Model
    axes: int
    dimensions: int
    #: For a `Covariance`: the map from the solvers' coordinates to the user's.
    unembed: Unembed = np.asarray
    #: For a `Covariance`: the tiny distance over which slopes are taken.
    step: float = 0.0

    def __getstate__(self) -> dict[str, object]:
        """Pickle without the packed arrays, which must stay read-only to match compiled code."""
        return {name: value for name, value in vars(self).items() if name != "_components"}

    @property
    def variables(self) -> int:
        """The number of variables, which is above 1 only in cokriging."""
        return len(self.model.names) if isinstance(self.model, Coregionalization) else 1

    @property
    def order(self) -> int:
        """The degree of drift that the model needs, or -1 if it has a sill."""
        return self.model._order

    @cached_property
    def _components(self) -> list[_Term]:
        """The terms of the covariance. For one variable, all the formulas make a single term."""
        if isinstance(self.model, Coregionalization):
            return [_Term(self._component(s), np.array(matrix)) for s, matrix in self.model.parts]
        parts: list[Model] = list(self.model._functions)
        formulas = [s for s in self.model.structures if s._IS_FORMULA]
        if formulas:
            parts.append(total(formulas))
        return [_Term(self._component(part)) for part in parts]

    def _component(self, part: Model) -> Formulas | Function:
        if isinstance(part, Covariance):
            return Function(part.function, self.dimensions, self.unembed, self.step)
        return Formulas(part, self.axes, self.dimensions)

    @property
    def packed(self) -> Packed | None:
        """The model as the kernel reads it, if it is one that the kernel can evaluate."""
        (first, matrix), *others = self._components
        if others or matrix is not None or isinstance(first, Function):
            return None
        return first.packed

    @property
    def metric(self) -> np.ndarray:
        """The matrix that makes offsets isotropic, by the ellipse of the largest structure."""
        return self.model._metric.stretch(self.axes, self.dimensions)

    def between(self, a: Supports, b: Supports) -> np.ndarray:
        """Return the covariances between two sets of supports, as (len(a), len(b))."""
        if all(supports.nodes is None and supports.slopes is None for supports in (a, b)):
            return self._between_alike(a, b)
        out = np.empty((len(a), len(b)))
        kinds_of_a = list(a.by_kind())
        kinds_of_b = kinds_of_a if b is a else b.by_kind()
        for columns, part_of_b in kinds_of_b:
            for rows, part_of_a in kinds_of_a:
                block = np.ix_(np.arange(len(a))[rows], np.arange(len(b))[columns])
                out[block] = self._between_alike(part_of_a, part_of_b)
        return out

    def _between_alike(self, a: Supports, b: Supports) -> np.ndarray:
        """Return the covariances between two sets whose supports are each of one kind."""
        first, *others = self._components
        out = first.between(a, b)
        for term in others:
            out += term.between(a, b)
        return out

    def own(self, supports: Supports) -> np.ndarray:
        """Return the diagonal of ``between(supports, supports)``."""
        out = np.zeros(len(supports))
        for index, part in supports.by_kind():
            for component, matrix in self._components:
                factor = 1 if matrix is None else matrix.diagonal()[_variables(part)]
                out[index] += factor * component.own(part)
        return out

    def level(self, supports: Supports, distance: np.ndarray) -> np.ndarray:
        """Return how much the field varies around each support.

        That is its sill or, for a model with none, its variogram at `distance`.
        """
        if self.order < 0:
            return self.own(supports)
        level = np.zeros(len(supports))
        for i, structure in enumerate(self.model.structures):
            if isinstance(structure, ThinPlate):
                # h² log h passes through 0, so the logarithm is kept away from it.
                logarithm = np.maximum(np.abs(np.log(distance + 1e-300)), 1)
                value = structure.slope * distance**2 * logarithm
            elif isinstance(structure, Nugget) or not structure._IS_FORMULA:
                value = structure._amount
            else:
                value = np.abs(structure(distance))
            if isinstance(self.model, Coregionalization):
                _, matrix = self.model.parts[i]
                value = value * np.diagonal(matrix)[_variables(supports)]
            level += value
        return level


def _variables(supports: Supports) -> np.ndarray:
    """Return the number of each support's variable."""
    return np.zeros(len(supports), int) if supports.variable is None else supports.variable


def has_slopes(field: FieldCovariance, near: Supports, nugget_counts: bool = True) -> bool:
    """Return whether the field is differentiable.

    A `Covariance` is tried at the first support of `near`. If the field is rough, the variance of
    a difference quotient grows as its step shrinks.
    """
    structures = [s for s in field.model.structures if nugget_counts or not isinstance(s, Nugget)]
    if not all(map(is_smooth, structures)):
        return False
    if not field.model._functions:
        return True
    rows = near.rows[: field.dimensions, :1]
    slope = Supports(rows, slopes=np.ones_like(rows))
    coarser = replace(field, step=2 * field.step)
    return bool(field.own(slope) <= 1.2 * coarser.own(slope))
