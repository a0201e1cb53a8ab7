"""Structures of space and time, made of one variogram for each. The third axis is the time."""

from typing import ClassVar, Self

import numpy as np

from xkrige.errors import InputError
from xkrige.model.checks import number
from xkrige.model.ellipse import Ellipse
from xkrige.model.spans import Days
from xkrige.model.structures import Bounded, Model, Nested, Nugget, Structure, total


class ZonalNugget(Structure):
    """A nugget of space alone or of time alone: what one station, or one day, has to itself."""

    sill: float

    def __init__(self, sill: float, axes: str) -> None:
        self._start(sill, {"axes": axes})

    def _semivariance(self, h: np.ndarray) -> np.ndarray:
        return self.sill * np.sign(h)


class SpaceTime(Structure):
    """The covariance k Cₛ Cₜ + `MARGINS` (Cₛ + Cₜ)."""

    MARGINS: ClassVar[float]

    space: Model
    time: Model
    k: float = 1.0

    def _join(self, space: Model, time: Model) -> None:
        """Check and store the two variograms."""
        name = type(self).__name__
        for role, model in (("space", space), ("time", time)):
            is_sum = isinstance(model, Model) and model.ADDS
            if not (is_sum and all(isinstance(s, Bounded | Nugget) for s in model.structures)):
                raise InputError(
                    f"{name}'s {role} must be a sum of structures with a sill, such as "
                    f"xk.Exponential(1, scale=10) + xk.Nugget(0.1); got {model!r}."
                )
        if any(s.axes == "vertical" or s._ellipse.is_3d or _has_span(s) for s in space.structures):
            raise InputError(
                f"{name}'s space is horizontal, so it takes no span of time, dip, rake or "
                f"vertical_ratio; got {space!r}."
            )
        if any(s.axes == "horizontal" or s._ellipse != Ellipse() for s in time.structures):
            raise InputError(f"{name}'s time has one axis, and so no anisotropy; got {time!r}.")
        self._set(space=space, time=time)

    @property
    def sill(self) -> float:
        """The variance of the field."""
        return float(self._combined(self.space._sill, self.time._sill))

    @property
    def _factors(self) -> tuple[Model, Model]:
        """The variograms of space and of time, each confined to its own axes."""
        return _confined(self.space, "horizontal"), _confined(self.time, "vertical")

    @property
    def _leaves(self) -> tuple[Structure, ...]:
        space, time = self._factors
        return space.structures + time.structures

    @property
    def _ellipse(self) -> Ellipse:
        """The ellipsoid whose axes are the ranges in space and in time."""
        return Nested(self._leaves)._metric

    def _combined(self, of_space: float | np.ndarray, of_time: float | np.ndarray) -> np.ndarray:
        """Return the covariance, from those of space and of time."""
        return np.asarray(self.k * of_space * of_time + self.MARGINS * (of_space + of_time))

    def _at(self, h: np.ndarray, azimuth: float | None, dz: np.ndarray | None) -> np.ndarray:
        of_space = self.space._sill - self.space(h, azimuth)
        of_time = self.time._sill - self.time(0 if dz is None else dz)
        return self.sill - self._combined(of_space, of_time)

    def _semivariance(self, h: np.ndarray) -> np.ndarray:
        return self._at(h, None, None)

    def _of(self, space: Model, time: Model, k: float) -> Self:
        """Return a structure of this kind with other parts, which are taken to be valid."""
        changed = object.__new__(type(self))
        changed._set(space=space, time=time, **({"k": float(k)} if self.MARGINS else {}))
        return changed

    def _with_amount(self, amount: float) -> Self:
        factor = amount / self.sill if self.sill else 0.0
        time = _times(self.time, factor) if self.MARGINS else self.time
        return self._of(_times(self.space, factor), time, self.k / (factor or 1))


class ProductSum(SpaceTime):
    """The covariance k Cₛ Cₜ + Cₛ + Cₜ of space and time, as in gstat. ``z=`` names the time.

    Parameters
    ----------
    space, time : variogram
        Sums of structures with a sill. The scales of `time` may be spans, such as ``"3D"``.
    k : float
        The weight of the product, at least 0.

    Examples
    --------
    >>> from xkrige import Exponential
    >>> model = ProductSum(Exponential(2, scale=5000), Exponential(1, scale="72h"), k=0.5)
    >>> model.time, model.sill
    (Exponential(sill=1.0, scale='3D'), 4.0)
    """

    MARGINS = 1.0

    def __init__(self, space: Model, time: Model, k: float) -> None:
        self._join(space, time)
        self._set(k=number("ProductSum's k", k, at_least=0))


class Separable(SpaceTime):
    """The covariance Cₛ Cₜ of space and time. ``z=`` names the time.

    Parameters
    ----------
    space, time : variogram
        As for `ProductSum`. The field's variance is the product of their sills.
    """

    MARGINS = 0.0

    def __init__(self, space: Model, time: Model) -> None:
        self._join(space, time)


def is_space_time(model: object) -> bool:
    """Return whether a model has a structure of space and time."""
    return isinstance(model, Model) and any(isinstance(s, SpaceTime) for s in model.structures)


def has_spans(model: object) -> bool:
    """Return whether any scale of a model is a span of time."""
    return isinstance(model, Model) and any(map(_has_span, model._leaves))


def kind_named(name: object) -> type[SpaceTime] | None:
    """Return the structure of space and time so named, ignoring case and all but the letters."""
    key = "".join(filter(str.isalpha, name.lower())) if isinstance(name, str) else ""
    kinds: dict[str, type[SpaceTime]] = {"productsum": ProductSum, "separable": Separable}
    return kinds.get(key)


def averaged(model: Model, over_time: bool) -> Model:
    """Return a model without the nuggets that an average over an area, and perhaps time, loses."""

    def change(s: Structure) -> Structure:
        if not isinstance(s, SpaceTime):
            return s
        return s._of(
            _without_nugget(s.space), _without_nugget(s.time) if over_time else s.time, s.k
        )

    return total(map(change, model.structures))


def has_zonal_nugget(model: Model) -> bool:
    """Return whether a model has a nugget of space alone or of time alone."""
    joint = [s for s in model.structures if isinstance(s, SpaceTime)]
    return any(s.space._nugget or s.time._nugget for s in joint)


def _without_nugget(model: Model) -> Model:
    return total(s._with_amount(0) if isinstance(s, Nugget) else s for s in model.structures)


def _has_span(structure: Structure) -> bool:
    return isinstance(getattr(structure, "scale", None), Days)


def _times(model: Model, factor: float) -> Model:
    return total(s._with_amount(s._amount * factor) for s in model.structures)


def _confined(model: Model, axes: str) -> Model:
    return total(
        ZonalNugget(s.sill, axes) if isinstance(s, Nugget) else s._with(axes=axes)
        for s in model.structures
    )
