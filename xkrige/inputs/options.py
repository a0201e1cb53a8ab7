"""The options of a call, checked once at the door."""

import difflib
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.geo.space import read_crs
from xkrige.model.checks import choice, flag, number, refuse_first
from xkrige.model.drift import DEGREES
from xkrige.model.search import Search
from xkrige.model.structures import Model

EXTRAS = ("status", "n_neighbors", "total", "drift", "coefficients", "gradient")


def as_names(name: str, value: Any) -> tuple[Any, ...]:
    """One name or several, as a tuple without repeats."""
    single = isinstance(value, str) or not isinstance(value, Iterable)
    names = () if value is None else (value,) if single else tuple(value)
    if hasattr(value, "coords") or not all(isinstance(each, str | Integral) for each in names):
        raise InputError(f"{name} must be a name or a list of names; got a {type(value).__name__}.")
    if len(set(names)) < len(names):
        raise InputError(f"{name} must give each name once; got {list(names)}.")
    return names


@dataclass(frozen=True)
class Options:
    """See `xkrige.predict`."""

    model: Any = None
    drift: str | tuple[Callable[..., Any], ...] | None = None
    covariates: Any = None
    mean: float | None = None
    crs: Any = None
    noise: Any = None
    neighbors: Any = None
    support: str = "point"
    mask: Any = None
    extras: Any = ()
    duplicates: str = "mean"
    chunks: Any = None
    by: Hashable | None = None
    pooled: bool = True
    z: Hashable | None = None
    z_scale: Any = None
    extensive: bool = False
    secondary: Any = None
    gradients: Any = None
    transform: str | None = None
    origin: Any = None
    kernel: Any = None
    #: The covariates that were given as rasters, and the names of those that came with a `Fit`.
    rasters: Any = None
    recalled: tuple[Hashable, ...] = ()

    @classmethod
    def checked(cls, verb: str, given: Mapping[str, Any], allowed: Iterable[str]) -> "Options":
        """Check the options that `verb` was given, of which it takes those `allowed`."""
        allowed = list(allowed)
        for name in given.keys() - allowed:
            close = [] if name in ALL else difflib.get_close_matches(name, allowed, 1)
            advice = f"Did you mean {close[0]!r}?" if close else f"It takes {', '.join(allowed)}."
            raise InputError(f"{verb} has no option {name!r}. {advice}")
        options = cls._each_checked(cls(**given))
        options._check_together()
        return options

    @classmethod
    def alone(cls, name: str, value: Any) -> "Options":
        """One option, checked without regard to the others."""
        return cls._each_checked(cls(**{name: value}))

    @staticmethod
    def _each_checked(raw: "Options") -> "Options":
        for name in ("by", "z"):
            if not isinstance(given := getattr(raw, name), str | Integral | None):
                raise InputError(f"{name} must be one column's name; got a {type(given).__name__}.")
        names, rasters = _covariates(raw.covariates)
        return replace(
            raw,
            drift=_drift(raw.drift),
            covariates=names,
            rasters=rasters,
            mean=None if raw.mean is None else number("mean", raw.mean),
            crs=read_crs(raw.crs),
            noise=_noise(raw.noise),
            neighbors=_neighbors(raw.neighbors),
            support=choice("support", raw.support, ("point", "cell")),
            extras=tuple(choice("extras", e, EXTRAS) for e in as_names("extras", raw.extras)),
            duplicates=choice("duplicates", raw.duplicates, ("mean", "error")),
            pooled=flag("pooled", raw.pooled),
            z_scale=_z_scale(raw.z_scale),
            extensive=flag("extensive", raw.extensive),
            secondary=as_names("secondary", raw.secondary),
            transform=choice("transform", raw.transform, (None, "log")),
            kernel=_kernel(raw.kernel),
        )

    def with_rasters(self, rasters: Mapping[Hashable, Any]) -> "Options":
        """Add a `Fit`'s rasters, for the covariates that were given by name alone."""
        recalled = tuple(name for name in rasters if name not in self.rasters)
        return replace(self, rasters={**rasters, **self.rasters}, recalled=recalled)

    @staticmethod
    def one_value(verb: str, value: Any) -> Any:
        if value is None or not isinstance(value, str | Integral):
            raise InputError(f"{verb} takes one column's name as value; got {value!r}.")
        return value

    @property
    def functions(self) -> tuple[Callable[..., Any], ...]:
        return self.drift if isinstance(self.drift, tuple) else ()

    @property
    def degree(self) -> int:
        """The polynomial drift's degree; -1 with a known mean."""
        if self.mean is not None:
            return -1
        return DEGREES.get(self.drift, 0) if isinstance(self.drift, str) else 0

    def _check_together(self) -> None:
        log, averaged = self.transform == "log", self.support == "cell" or self.kernel is not None
        conflicts = {
            "A known mean leaves no drift to estimate: give mean, or drift and covariates.": (
                self.mean is not None and (self.drift not in (None, "constant") or self.covariates)
            ),
            "Cokriging estimates each variable's mean: give mean or secondary, not both.": (
                self.mean is not None and self.secondary
            ),
            "A known mean has no coefficients to estimate: leave out mean or that extra.": (
                self.mean is not None and "coefficients" in self.extras
            ),
            'origin is where the drift\'s increments start: add extras=["drift"].': (
                self.origin is not None and "drift" not in self.extras
            ),
            "z_scale converts a column of dates: name it with z=.": (
                self.z_scale is not None and self.z is None
            ),
            "pooled=False fits a model to each step: name the steps with by=.": (
                not self.pooled and self.by is None
            ),
            "pooled=False fits a model to each step: give a family's name as model, or none.": (
                not self.pooled and not isinstance(self.model, str | None)
            ),
            'Give kernel or support="cell", not both: each says what to average.': (
                self.kernel is not None and self.support == "cell"
            ),
            'With transform="log" the gradient has no unbiased back-transform. Krige a column of '
            "logarithms instead.": log and "gradient" in self.extras,
            "The gradient is estimated at points: leave out support and kernel, or that extra.": (
                averaged and "gradient" in self.extras
            ),
        }
        refuse_first(conflicts)
        self.check_transform(averaged or self.extensive)

    def check_transform(self, has_averages: bool) -> None:
        """Refuse a transform if any sample or target is an average."""
        if has_averages and self.transform is not None:
            raise InputError(
                'transform="log" is for values at points, as the log of an average is not the '
                "average of the logs. Krige averages untransformed."
            )


ALL = tuple(field.name for field in fields(Options) if field.name not in ("rasters", "recalled"))


def _drift(drift: Any) -> Any:
    if drift is None or isinstance(drift, str):
        return choice("drift", drift, (None, *DEGREES, "auto"))
    functions = tuple(drift) if isinstance(drift, list | tuple) else (drift,)
    if not all(map(callable, functions)):
        raise InputError(
            f'drift must be a name, such as "linear", or a list of functions f(x, y); got '
            f"{drift!r}. Columns and rasters go in covariates=."
        )
    return functions or "constant"


def _covariates(given: Any) -> tuple[tuple[Any, ...], dict[Any, Any]]:
    """The names, and the rasters among them."""
    if not isinstance(given, Mapping):
        return as_names("covariates", given), {}
    if isinstance(given, xr.Dataset):  # by default, xarray opens a CRS as one more variable
        mappings = {variable.attrs.get("grid_mapping") for variable in given.values()}
        given = given.set_coords(mappings & given.keys())
    rasters = {name: raster for name, raster in given.items() if raster is not None}
    return as_names("covariates", [*given]), rasters


def _noise(noise: Any) -> Any:
    if isinstance(noise, Model) and noise._order >= 0:
        raise InputError(f"A variogram given as noise must have a sill; got {noise!r}.")
    if noise is None or isinstance(noise, str | Model):
        return noise
    hint = "It may also be a column's name or a variogram."
    return number("noise", noise, at_least=0, hint=hint)


def _neighbors(neighbors: Any) -> Any:
    if isinstance(neighbors, Search | None) or (isinstance(neighbors, str) and neighbors == "all"):
        return neighbors
    if not isinstance(neighbors, Integral):
        raise InputError(f'neighbors must be a count, "all" or an xk.Search; got {neighbors!r}.')
    return Search(neighbors)  # type: ignore[arg-type]


def _z_scale(z_scale: Any) -> tuple[pd.Timedelta, float] | None:
    if z_scale is None:
        return None
    try:
        span, distance = z_scale
        if not isinstance(span, int | float) and pd.Timedelta(span) > pd.Timedelta(0):
            return pd.Timedelta(span), number("z_scale's distance", distance, above=0)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f'z_scale is a span of time and the distance it is worth, like ("1D", 50_000); got '
        f"{z_scale!r}."
    )


def _kernel(kernel: Any) -> tuple[Callable[..., Any], float] | None:
    if kernel is None:
        return None
    if not (isinstance(kernel, tuple | list) and len(kernel) == 2 and callable(kernel[0])):
        raise InputError(f"kernel must be a pair (f, reach), with f(dx, dy); got {kernel!r}.")
    return kernel[0], number("kernel's reach", kernel[1], above=0)
