"""The covariance between any two functionals of the field."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xkrige.kernels.covariance.formulas import Packed
from xkrige.kriging.components import Formulas, Function
from xkrige.model.composite import Coregionalization, Covariance
from xkrige.model.derivatives import is_smooth
from xkrige.model.structures import Model, Nugget, ThinPlate, total
from xkrige.support.supports import Supports


@dataclass(frozen=True)
class FieldCovariance:
    """A model in a space of `dimensions` coordinates, the first `axes` being east, north, up."""

    model: Model
    axes: int
    dimensions: int
    #: For a `Covariance`: the map from the engine's coordinates to the user's, and a tiny distance.
    unembed: Callable[..., Any] = np.asarray
    step: float = 0.0

    def __getstate__(self) -> dict[str, Any]:
        """Without the packed arrays, which must stay read-only to match the compiled code."""
        return {name: value for name, value in vars(self).items() if name != "_components"}

    @property
    def variables(self) -> int:
        return len(self.model.names) if isinstance(self.model, Coregionalization) else 1

    @property
    def order(self) -> int:
        return self.model._order

    @cached_property
    def _components(self) -> list[tuple[Formulas | Function, np.ndarray | None]]:
        """Terms of the covariance, each with its matrix between the variables."""
        if isinstance(self.model, Coregionalization):
            parts: list[Any] = [(s, np.array(matrix)) for s, matrix in self.model.parts]
        else:
            formulas = [s for s in self.model.structures if s._IS_FORMULA]
            parts = [(s, None) for s in self.model._functions]
            parts += [(total(formulas), None)] if formulas else []
        return [(self._component(part), matrix) for part, matrix in parts]

    def _component(self, part: Model) -> Formulas | Function:
        if isinstance(part, Covariance):
            return Function(part.function, self.dimensions, self.unembed, self.step)
        return Formulas(part, self.axes, self.dimensions)

    @property
    def packed(self) -> Packed | None:
        """The model as the kernel reads it, if it is one that the kernel can evaluate."""
        (first, matrix), *others = self._components
        return None if others or matrix is not None or isinstance(first, Function) else first.packed

    def between(self, a: Supports, b: Supports) -> np.ndarray:
        """(len(a), len(b))"""
        if all(supports.nodes is None and supports.slopes is None for supports in (a, b)):
            return self._between_alike(a, b)
        out, kinds = np.empty((len(a), len(b))), list(a.by_kind())
        for columns, theirs in kinds if b is a else b.by_kind():
            for rows, ours in kinds:
                out[np.ix_(np.arange(len(a))[rows], np.arange(len(b))[columns])] = (
                    self._between_alike(ours, theirs)
                )
        return out

    def _between_alike(self, a: Supports, b: Supports) -> np.ndarray:
        out: Any = None
        for component, matrix in self._components:
            term = component.between(a, b)
            if matrix is not None:
                term *= matrix[np.ix_(_variables(a), _variables(b))]
            out = term if out is None else np.add(out, term, out=out)
        return out

    def own(self, supports: Supports) -> np.ndarray:
        """The diagonal of ``between(sites, sites)``."""
        out = np.zeros(len(supports))
        for index, part in supports.by_kind():
            for component, matrix in self._components:
                factor = 1 if matrix is None else matrix.diagonal()[_variables(part)]
                out[index] += factor * component.own(part)
        return out

    def level(self, supports: Supports, distance: np.ndarray) -> np.ndarray:
        """How much the field varies around each site: its sill, or its variogram at `distance`."""
        if self.order < 0:
            return self.own(supports)
        level = np.zeros(len(supports))
        for i, s in enumerate(self.model.structures):
            if isinstance(s, ThinPlate):  # h² log h passes through 0
                value = s.slope * distance**2 * np.maximum(np.abs(np.log(distance + 1e-300)), 1)
            else:
                value = (
                    s._amount if isinstance(s, Nugget) or not s._IS_FORMULA else np.abs(s(distance))
                )
            if isinstance(self.model, Coregionalization):
                value = value * np.diagonal(self.model.parts[i][1])[_variables(supports)]
            level += value
        return level


def _variables(supports: Supports) -> np.ndarray:
    return np.zeros(len(supports), int) if supports.variable is None else supports.variable


def has_slopes(field: FieldCovariance, near: Supports, nugget_counts: bool = True) -> bool:
    """Whether the field is differentiable. A `Covariance` is tried at the first of some sites."""
    structures = [s for s in field.model.structures if nugget_counts or not isinstance(s, Nugget)]
    if not all(map(is_smooth, structures)):
        return False
    if not field.model._functions:
        return True
    rows = near.rows[: field.dimensions, :1]
    slope = Supports(rows, slopes=np.ones_like(rows))
    return bool(field.own(slope) <= 1.2 * replace(field, step=2 * field.step).own(slope))
