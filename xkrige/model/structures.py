"""Variogram structures and their sums: frozen, hashable, picklable values."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from xkrige.errors import InputError
from xkrige.model.checks import choice, number
from xkrige.model.ellipse import Ellipse
from xkrige.model.matern import matern
from xkrige.model.spans import Length, length, like

#: An angle or a ratio, or the name of the `axes` of a zonal structure.
Anisotropy: TypeAlias = float | str | None
#: For each kind of zonal structure, the anisotropy that it can have.
_ZONAL = {"horizontal": ("azimuth", "ratio"), "vertical": ()}


class Frozen:
    """A value that cannot change, equal to another of its type with equal attributes."""

    def _set(self, **attributes: object) -> None:
        """Set attributes while the value is being made."""
        vars(self).update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed; make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self).__name__, frozenset(vars(self).items())))


class Model(Frozen):
    """A variogram: one structure, or several added with ``+``.

    ``model.structures`` lists them, and ``model(h)`` gives the semivariance.
    """

    #: Whether it is a model of one variable, which any structure can be added to.
    ADDS: ClassVar[bool] = True

    @property
    def structures(self) -> tuple["Structure", ...]:
        """The structures of the sum, in order."""
        raise NotImplementedError

    def __call__(
        self, h: ArrayLike, azimuth: float | None = None, *, dz: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the semivariance at distance `h`, a NumPy scalar if `h` is a single number.

        The distance is along `azimuth`, or by default along each structure's long axis. With `dz`,
        the lag along the third axis or in time, `h` is horizontal. Dates count in days.
        """
        lag = np.abs(np.asarray(h, dtype=float))
        rise = None if dz is None else np.asarray(dz, dtype=float)
        total = sum(s._at(lag, azimuth, rise) for s in self.structures)
        return np.asarray(total)[()]

    def __add__(self, other: object) -> "Model":
        if not isinstance(other, Model):
            return NotImplemented
        if not (self.ADDS and other.ADDS):
            raise InputError(
                "A Coregionalization adds only to another of the same names. Give each structure "
                "its matrix, in the list of parts."
            )
        return Nested(self.structures + other.structures)

    def __radd__(self, other: object) -> "Model":
        """Add to 0, which is where the built-in `sum` starts."""
        return self if other == 0 else NotImplemented

    @property
    def _order(self) -> int:
        """The degree of drift that must be filtered out; -1 where there is a sill."""
        return max(s.ORDER for s in self.structures)

    @property
    def _leaves(self) -> tuple["Structure", ...]:
        """The structures, with the parts of those of space and time in their place."""
        return tuple(leaf for s in self.structures for leaf in s._leaves)

    @property
    def _functions(self) -> list["Structure"]:
        """The structures that are the user's own functions of two places."""
        return [s for s in self.structures if not s._IS_FORMULA]

    @property
    def _has_variogram(self) -> bool:
        """Whether calling it gives a semivariance, as opposed to a generalized covariance."""
        return self._order < 1 and not self._functions

    @property
    def _nugget(self) -> float:
        """The total sill of the nuggets."""
        return sum(s.sill for s in self.structures if isinstance(s, Nugget))

    @property
    def _sill(self) -> float:
        """The total sill of the structures that have one."""
        return sum(s._amount for s in self.structures if s.ORDER < 0)

    @property
    def _length(self) -> tuple[float, float]:
        """The shortest distance over which the correlation changes much, across and upwards."""
        lengths = [s._lengths for s in self._leaves if isinstance(s, Bounded) and s.sill > 0]
        across, upwards = np.min([*lengths, (math.inf, math.inf)], axis=0).tolist()
        return across, upwards

    @property
    def _metric(self) -> Ellipse:
        """The ellipse of the largest structure; if all are zonal, that of their ranges."""
        ranked = sorted(self.structures, key=lambda s: (isinstance(s, Nugget), -s._amount))
        for structure in ranked:
            if structure.axes is None and not isinstance(structure, Nugget):
                return structure._ellipse
        largest = {s.axes: s for s in reversed(ranked) if isinstance(s, Bounded)}
        if len(largest) < 2:
            return largest.get("horizontal", ranked[0])._ellipse
        across, upwards = largest["horizontal"], largest["vertical"]
        return across._ellipse._replace(vertical_ratio=upwards._detail / across._detail)


class Nested(Model):
    """A sum of structures."""

    _parts: tuple["Structure", ...]

    def __init__(self, parts: Iterable["Structure"]) -> None:
        self._set(_parts=tuple(parts))

    @property
    def structures(self) -> tuple["Structure", ...]:
        return self._parts

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._parts))


def brief(model: Model) -> str:
    """Return a model's repr with four significant digits."""

    def shorten(decimal: re.Match[str]) -> str:
        rounded = float(f"{float(decimal[0]):.4g}")
        return f"{rounded:g}"  # Formatting again writes 12350, and not 1.235e+04.

    return re.sub(r"\d+\.\d+(e[-+]\d+)?", shorten, repr(model))


def total(parts: Iterable["Structure"]) -> Model:
    """Return the sum of structures; a single one stays itself."""
    parts = tuple(parts)
    return parts[0] if len(parts) == 1 else Nested(parts)


class Structure(Model):
    """One term of a variogram."""

    #: The degree of drift that must be filtered out; -1 where there is a sill.
    ORDER: ClassVar[int] = -1
    #: The name of the parameter that multiplies the structure.
    AMOUNT: ClassVar[str] = "sill"
    #: Whether it depends on the offset between two places alone.
    _IS_FORMULA: ClassVar[bool] = True
    #: The most dimensions in which it may be used.
    MOST_DIMENSIONS: ClassVar[float] = math.inf

    azimuth: float = 0.0
    ratio: float = 1.0
    dip: float = 0.0
    vertical_ratio: float = 1.0
    rake: float = 0.0
    #: For a zonal structure, the only axes along which it varies.
    axes: str | None = None

    def _start(self, amount: object, given: Mapping[str, Anisotropy], **shape: float) -> None:
        """Check and store the amount and the anisotropy, beside the already checked `shape`.

        Anisotropy is stored only where it differs from the default, so the repr omits the rest.
        """
        ellipse = dict(given)
        axes = choice("axes", ellipse.pop("axes", None), (None, *_ZONAL))
        unknown = sorted(set(ellipse) - set(Ellipse._fields))
        name = type(self).__name__
        if unknown:
            known = ", ".join([self.AMOUNT, *shape, *Ellipse._fields, "axes"])
            raise InputError(f"{name} has no parameter {unknown[0]!r}; it takes {known}.")
        amount = number(f"{name}'s {self.AMOUNT}", amount, at_least=0)
        defaults = Ellipse._field_defaults
        anisotropy = Ellipse._make((defaults | ellipse).values()).checked()._asdict()
        changed = {key: value for key, value in anisotropy.items() if value != defaults[key]}
        self._set(**{self.AMOUNT: amount}, **shape, **changed)
        if axes is not None:
            if stray := [key for key in changed if key not in _ZONAL[axes]]:
                raise InputError(f"{name} with axes={axes!r} has no {stray[0]}. Leave that out.")
            self._set(axes=axes)

    @property
    def structures(self) -> tuple["Structure", ...]:
        return (self,)

    @property
    def _leaves(self) -> tuple["Structure", ...]:
        return (self,)

    @property
    def _parameters(self) -> dict[str, object]:
        """The keyword arguments that build this structure."""
        return dict(vars(self))

    def _with(self, **changes: Anisotropy) -> Self:
        """Return a copy with some parameters changed."""
        return type(self)(**{**self._parameters, **changes})

    def _with_amount(self, amount: float) -> Self:
        """Return a copy with another sill or slope, which is taken to be valid."""
        changed = object.__new__(type(self))
        changed._set(**{**vars(self), self.AMOUNT: float(amount)})
        return changed

    @property
    def _amount(self) -> float:
        """The sill or slope that multiplies the structure."""
        return getattr(self, self.AMOUNT)

    @property
    def _ellipse(self) -> Ellipse:
        return Ellipse(self.azimuth, self.ratio, self.dip, self.vertical_ratio, self.rake)

    def _stretch(self, axes: int, dimensions: int) -> np.ndarray:
        """Return the matrix that turns an offset into units of the structure's scale.

        That of a zonal structure has rows only for its own axes.
        """
        matrix = self._ellipse.stretch(axes, dimensions) / getattr(self, "scale", 1.0)
        if self.axes is None or axes == 2:
            return matrix
        return matrix[2:3] if self.axes == "vertical" else np.delete(matrix, 2, axis=0)

    def _at(self, h: np.ndarray, azimuth: float | None, dz: np.ndarray | None) -> np.ndarray:
        """Return this structure's part of `Model.__call__`."""
        if dz is None:
            return self._semivariance(h * self._stretch_along(azimuth))
        angle = math.radians(self.azimuth if azimuth is None else azimuth)
        offsets = np.broadcast_arrays(h * math.sin(angle), h * math.cos(angle), dz)
        u = np.linalg.norm(np.tensordot(self._stretch(3, 3), offsets, 1), axis=0)
        return self._semivariance(u * getattr(self, "scale", 1.0))

    def _stretch_along(self, azimuth: float | None) -> float:
        """Return the anisotropic length of a unit step along `azimuth`; 1 for the long axis."""
        if azimuth is None:
            return 1.0
        if self.axes == "vertical":
            return 0.0
        angle = math.radians(azimuth)
        direction = np.array([math.sin(angle), math.cos(angle), 0.0])
        return float(np.linalg.norm(self._ellipse.matrix(3, 3) @ direction))

    def _semivariance(self, h: np.ndarray) -> np.ndarray:
        """Return γ(h), for distances along the long axis."""
        raise NotImplementedError

    def __repr__(self) -> str:
        parts = ", ".join(f"{name}={value!r}" for name, value in self._parameters.items())
        return f"{type(self).__name__}({parts})"


class Nugget(Structure):
    """Variation at distances shorter than any between the samples: γ(h) = sill for h > 0.

    It is part of the field, so the map passes through the samples. To filter out measurement
    error, use ``noise=`` instead.

    Examples
    --------
    >>> Nugget(0.5)([0, 1])
    array([0. , 0.5])
    """

    sill: float

    def __init__(self, sill: float) -> None:
        self._start(sill, {})

    def _semivariance(self, h: np.ndarray) -> np.ndarray:
        return self.sill * np.sign(h)


class Bounded(Structure):
    """A structure that rises to a sill: γ(h) = sill (1 - ρ(h / scale))."""

    #: The ratio of the range to the scale.
    REACH: ClassVar[float] = 1.0

    sill: float
    scale: float

    def __init__(
        self,
        sill: float,
        *,
        scale: Length | None = None,
        range: Length | None = None,
        **anisotropy: Anisotropy,
    ) -> None:
        name = type(self).__name__
        if (scale is None) == (range is None):
            raise InputError(
                f"{name} takes exactly one of scale and range (range = {self.REACH:.4g} × scale); "
                f"got scale={scale!r}, range={range!r}."
            )
        if scale is None:
            reach = length(f"{name}'s range", range)
            scale = like(reach, reach / self.REACH)
        self._start(sill, anisotropy, scale=length(f"{name}'s scale", scale))

    @property
    def range(self) -> float:
        """The distance at which the correlation has fallen to 5% (to 0 for `Spherical`)."""
        return self.scale * self.REACH

    @property
    def _detail(self) -> float:
        """The distance along the long axis over which the correlation changes much."""
        return self.range / 3

    @property
    def _lengths(self) -> tuple[float, float]:
        """That distance across and upwards."""
        across = math.inf if self.axes == "vertical" else self._detail * self.ratio
        upwards = math.inf if self.axes == "horizontal" else self._detail * self.vertical_ratio
        if self.rake:
            across = upwards = min(across, upwards)
        return across, upwards

    def _correlation(self, u: np.ndarray) -> np.ndarray:
        """Return ρ(u), with u = h / scale."""
        raise NotImplementedError

    def _semivariance(self, h: np.ndarray) -> np.ndarray:
        return self.sill * (1 - self._correlation(h / self.scale))


class Compact(Bounded):
    """A structure that reaches its sill at its range, and is known by that."""

    @property
    def _parameters(self) -> dict[str, object]:
        return {"range" if name == "scale" else name: value for name, value in vars(self).items()}

    def _with(self, **changes: Anisotropy) -> Self:
        if "scale" in changes:
            changes["range"] = changes.pop("scale")
        return super()._with(**changes)


class Spherical(Compact):
    """γ(h) = sill (1.5 u - 0.5 u³), with u = min(h / range, 1).

    Parameters
    ----------
    sill : float
        This structure's own share of the variance.
    range : float
        The distance at which it reaches the sill, along the long axis.
    azimuth, ratio, dip, vertical_ratio : float, optional
        Anisotropy: the long axis in degrees clockwise from north, the short axis over the long
        one, the long axis's angle above the horizontal, and the third axis over the long one.
    rake : float, optional
        The turn of the two short axes about the long one, in degrees: gstat's third angle.
    axes : {"horizontal", "vertical"}, optional
        Zonal anisotropy: the structure varies along these axes only.

    Examples
    --------
    >>> float(Spherical(sill=2, range=100)(50))
    1.375
    """

    def _correlation(self, u: np.ndarray) -> np.ndarray:
        u = np.minimum(u, 1)
        return 1 - u * (1.5 - 0.5 * u * u)


class Exponential(Bounded):
    """γ(h) = sill (1 - exp(-h / scale)). Give `scale`, or `range` = 3 scale.

    Anisotropy is as for `Spherical`.

    Examples
    --------
    >>> Exponential(sill=1, range=300)
    Exponential(sill=1.0, scale=100.0)
    """

    REACH = 3.0

    def _correlation(self, u: np.ndarray) -> np.ndarray:
        return np.exp(-u)


class Gaussian(Bounded):
    """γ(h) = sill (1 - exp(-(h / scale)²)). Give `scale`, or `range` = √3 scale.

    Anisotropy is as for `Spherical`. Without a nugget or noise its systems are often singular.
    """

    REACH = math.sqrt(3)

    def _correlation(self, u: np.ndarray) -> np.ndarray:
        return np.exp(-u * u)


class Matern(Bounded):
    """γ(h) = sill (1 - 2^(1-ν) / Γ(ν) u^ν K_ν(u)), with u = h / scale.

    `nu` is the smoothness: 0.5 gives `Exponential`, and above 1 the field has slopes.
    Anisotropy is as for `Spherical`.
    """

    nu: float

    def __init__(
        self, sill: float, *, scale: Length | None = None, nu: float, **anisotropy: Anisotropy
    ) -> None:
        self._start(
            sill,
            anisotropy,
            scale=length("Matern's scale", scale, hint="Matern takes no range."),
            nu=number("nu", nu, above=0, at_most=1000, hint="Gaussian is the limit of a large nu."),
        )

    @property
    def range(self) -> float:
        """The distance at which the correlation has fallen to about 5%."""
        u = np.geomspace(1e-6, 200, 400)
        return self.scale * float(np.interp(-math.exp(-3), -self._correlation(u), u))

    def _correlation(self, u: np.ndarray) -> np.ndarray:
        return matern(u, self.nu)


class Unbounded(Structure):
    """A structure with no sill, known by a generalized covariance."""

    AMOUNT = "slope"

    slope: float

    def __init__(self, slope: float, **anisotropy: Anisotropy) -> None:
        self._start(slope, anisotropy)


class Power(Unbounded):
    """γ(h) = slope h^exponent, with 0 < exponent < 2. Anisotropy is as for `Spherical`.

    Examples
    --------
    >>> float(Power(slope=2, exponent=1.5)(4))
    16.0
    """

    ORDER = 0

    exponent: float

    def __init__(self, slope: float, *, exponent: float, **anisotropy: Anisotropy) -> None:
        exponent = number("Power's exponent", exponent, above=0, below=2)
        self._start(slope, anisotropy, exponent=exponent)

    def _semivariance(self, h: np.ndarray) -> np.ndarray:
        return self.slope * h**self.exponent


class ThinPlate(Unbounded):
    """The generalized covariance K(h) = slope h² log h; calling it gives -K.

    It needs a linear drift or more. Anisotropy is as for `Spherical`.
    """

    ORDER = 1

    def _semivariance(self, h: np.ndarray) -> np.ndarray:
        return -self.slope * h * h * np.log(np.where(h > 0, h, 1))


class CubicSpline(Unbounded):
    """The generalized covariance K(h) = slope h³; calling it gives -K.

    It needs a linear drift or more. Anisotropy is as for `Spherical`.
    """

    ORDER = 1

    def _semivariance(self, h: np.ndarray) -> np.ndarray:
        return -self.slope * h**3


class QuinticSpline(Unbounded):
    """The generalized covariance K(h) = -slope h⁵; calling it gives -K.

    It needs a quadratic drift or more. Anisotropy is as for `Spherical`.
    """

    ORDER = 2

    def _semivariance(self, h: np.ndarray) -> np.ndarray:
        return self.slope * h**5
