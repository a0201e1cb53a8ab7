"""The options of a call, checked once at the door."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from xkrige.errors import InputError
from xkrige.geo.space import read_crs
from xkrige.inputs.barriers import check_barriers
from xkrige.inputs.categories import Categories
from xkrige.inputs.columns import TimeScale
from xkrige.inputs.names import as_names, check_column
from xkrige.model.checks import choice, flag, number, refuse_first
from xkrige.model.drift import DEGREES
from xkrige.model.search import Search
from xkrige.model.structures import Model
from xkrige.model.transforms import LEARNT, NAMES, Transform
from xkrige.model.transforms.base import Bounds

EXTRAS = ("status", "n_neighbors", "total", "drift", "coefficients", "gradient", "variance_scale")
OUTLIER_TREATMENTS = ("keep", "downweight", "drop")

#: A function of arrays of coordinates, such as a drift term f(x, y).
PlaceFunction: TypeAlias = Callable[..., ArrayLike]
Mask: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry | xr.DataArray
ChunkSize: TypeAlias = int | str | Sequence[int] | None
ChunkSizes: TypeAlias = int | str | Sequence[ChunkSize] | Mapping[Hashable, ChunkSize]


@dataclass(frozen=True)
class Options:
    """The checked keywords of a call. `xkrige.predict` says what each one means."""

    model: Model | str | None = None
    drift: str | tuple[PlaceFunction, ...] | None = None
    covariates: tuple[Hashable, ...] = ()
    mean: float | None = None
    crs: pyproj.CRS | None = None
    noise: float | str | Model | None = None
    neighbors: Search | Literal["all"] | None = None
    support: str = "point"
    mask: Mask | None = None
    extras: tuple[str, ...] = ()
    duplicates: str = "mean"
    chunks: ChunkSizes | None = None
    by: Hashable | None = None
    pooled: bool = True
    z: Hashable | None = None
    z_scale: TimeScale | None = None
    extensive: bool = False
    secondary: tuple[Hashable, ...] = ()
    gradients: gpd.GeoDataFrame | None = None
    transform: str | None = None
    origin: Sequence[object] | None = None
    kernel: tuple[PlaceFunction, float] | None = None
    outliers: str = "keep"
    local_variance: bool | None = None
    bounds: Bounds | None = None
    #: For each value column, the column that marks its detection limits, or None.
    censored: tuple[Hashable | None, ...] = ()
    categorical: tuple[Hashable, ...] = ()
    barriers: gpd.GeoSeries | None = None
    contours: bool = False
    #: Whether to krige the indicators of the value's classes, which `thresholds` may define.
    classes: bool = False
    thresholds: tuple[float, ...] | None = None
    #: The covariates that proved to be classes, once the samples are read.
    categories: Mapping[Hashable, Categories] = field(default_factory=dict)
    #: The transform that a `Fit` learnt.
    learnt: Transform | None = None
    #: The covariates that were given as rasters.
    rasters: Mapping[Hashable, xr.DataArray] = field(default_factory=dict)
    #: The names of the rasters that came with a `Fit`, and not with this call.
    recalled: tuple[Hashable, ...] = ()
    #: The options that came with a `Fit`, and not with this call.
    remembered: frozenset[str] = frozenset()

    @classmethod
    def checked(cls, given: Mapping[str, object]) -> "Options":
        """Check each option that was given, and then that they make sense together."""
        values: dict[str, Any] = {name: check_option(name, given[name]) for name in given}
        if values.get("thresholds"):
            values["classes"] = True
        options = cls(**values, rasters=_rasters_among(given.get("covariates")))
        options._check_together()
        return options

    def with_rasters(self, rasters: Mapping[Hashable, xr.DataArray]) -> "Options":
        """Add a `Fit`'s rasters, for the covariates that were given by name alone."""
        recalled = tuple(name for name in rasters if name not in self.rasters)
        return replace(self, rasters={**rasters, **self.rasters}, recalled=recalled)

    @property
    def functions(self) -> tuple[PlaceFunction, ...]:
        """The user's own drift functions."""
        return self.drift if isinstance(self.drift, tuple) else ()

    @property
    def categories_by_position(self) -> dict[int, Categories]:
        """The `categories`, by their positions among the covariates."""
        return {self.covariates.index(name): found for name, found in self.categories.items()}

    @property
    def covariate_terms(self) -> dict[Hashable, slice]:
        """Where each covariate's terms lie among the external ones."""
        terms = {}
        start = 0
        for name in self.covariates:
            count = len(self.categories[name].term_labels) if name in self.categories else 1
            terms[name] = slice(start, start + count)
            start += count
        return terms

    @property
    def degree(self) -> int:
        """The polynomial drift's degree; -1 with a known mean."""
        if self.mean is not None:
            return -1
        return DEGREES.get(self.drift, 0) if isinstance(self.drift, str) else 0

    @property
    def averages_targets(self) -> bool:
        """Whether a point target stands for the average over a cell or under a kernel."""
        return self.support == "cell" or self.kernel is not None

    def check_needs_no_values(self) -> None:
        """Refuse what was asked for but needs values. What a `Fit` remembers of it just lapses."""
        needs = {
            "outliers": self.outliers != "keep",
            "local_variance": self.local_variance,
            "bounds": self.bounds,
            "censored": self.censored,
        }
        for name, is_on in needs.items():
            if is_on and name not in self.remembered:
                raise InputError(
                    f"{name} goes by the values, so it needs a column as value. Name "
                    f"one, or leave out {name}."
                )

    def _check_together(self) -> None:
        has_mean = self.mean is not None
        has_drift = self.drift not in (None, "constant") or bool(self.covariates)
        wants_gradient = "gradient" in self.extras
        stray = [name for name in self.categorical if name not in self.covariates]
        for_amounts = (
            *(self.transform, self.bounds, self.censored, has_mean, self.secondary, self.extensive),
            *(self.gradients is not None, self.outliers != "keep", self.local_variance),
        )
        conflicts = {
            "A known mean leaves no drift to estimate: give mean, or drift and covariates.": (
                has_mean and has_drift
            ),
            "Cokriging estimates each variable's mean: give mean or secondary, not both.": (
                has_mean and bool(self.secondary)
            ),
            "A known mean has no coefficients to estimate: leave out mean or that extra.": (
                has_mean and "coefficients" in self.extras
            ),
            'origin is where the drift\'s increments start: add extras=["drift"].': (
                self.origin is not None and "drift" not in self.extras
            ),
            "A contour's value holds all along it, so it is no total: leave out extensive.": (
                self.contours and self.extensive
            ),
            "z_scale converts a column of dates: name it with z=.": (
                self.z_scale is not None and self.z is None
            ),
            "pooled=False fits a model to each step: name the steps with by=.": (
                not self.pooled and self.by is None and not self.classes
            ),
            "pooled=False fits a model to each step: give a family's name as model, or none.": (
                not self.pooled and not isinstance(self.model, str | None)
            ),
            'Give kernel or support="cell", not both: each says what to average.': (
                self.kernel is not None and self.support == "cell"
            ),
            "With a transform or bounds, the gradient has no unbiased back-transform. Krige a "
            "column of logarithms or other scores instead.": (
                wants_gradient and (self.transform is not None or self.bounds is not None)
            ),
            f"categorical names covariates that are classes: add {stray} to covariates.": stray,
            'A known mean is on the transformed scale, which transform="auto" leaves open. Name '
            "the transform, or leave out mean.": has_mean and self.transform == "auto",
            "A variogram as noise cannot be carried to the scale that "
            f"transform={self.transform!r} "
            "learns. Give noise as a variance, or use the log or square root.": (
                isinstance(self.noise, Model) and self.transform in LEARNT
            ),
            "Classes are kriged as indicators of 0 and 1, which take no transform, bounds, "
            "censored, mean, secondary, gradients, extensive, outliers or local_variance.": (
                self.classes and any(for_amounts)
            ),
            "The gradient is estimated at points: leave out support and kernel, or that extra.": (
                wants_gradient and self.averages_targets
            ),
        }
        refuse_first(conflicts)


def _check_model(model: object) -> Model | str | None:
    if not isinstance(model, Model | str | None):
        raise InputError(
            f"model must be a variogram, a family's name, a Fit or None; got {model!r}. For "
            "example: xk.Spherical(sill=1, range=500) + xk.Nugget(0.1)."
        )
    return model


def _check_drift(drift: object) -> str | tuple[PlaceFunction, ...] | None:
    if drift is None or isinstance(drift, str):
        return choice("drift", drift, (None, *DEGREES, "auto"))
    functions = tuple(drift) if isinstance(drift, list | tuple) else (drift,)
    if not all(map(callable, functions)):
        raise InputError(
            f'drift must be a name, such as "linear", or a list of functions f(x, y); got '
            f"{drift!r}. Columns and rasters go in covariates=."
        )
    return functions or "constant"


def _without_grid_mapping(covariates: Mapping[Hashable, xr.DataArray]) -> Mapping:
    """Leave out a Dataset's CRS, which xarray by default opens as one more variable."""
    if not isinstance(covariates, xr.Dataset):
        return covariates
    mappings = {variable.attrs.get("grid_mapping") for variable in covariates.values()}
    return covariates.set_coords(mappings & covariates.keys())


def _check_covariates(covariates: object) -> tuple[Hashable, ...]:
    if isinstance(covariates, Mapping):
        covariates = list(_without_grid_mapping(covariates))
    return as_names("covariates", covariates)


def _rasters_among(covariates: object) -> dict[Hashable, xr.DataArray]:
    if not isinstance(covariates, Mapping):
        return {}
    given = _without_grid_mapping(covariates)
    return {name: raster for name, raster in given.items() if raster is not None}


def _check_noise(noise: object) -> float | str | Model | None:
    if isinstance(noise, Model) and noise._order >= 0:
        raise InputError(f"A variogram given as noise must have a sill; got {noise!r}.")
    if noise is None or isinstance(noise, str | Model):
        return noise
    hint = "It may also be a column's name or a variogram."
    return number("noise", noise, at_least=0, hint=hint)


def _check_neighbors(neighbors: object) -> Search | Literal["all"] | None:
    if isinstance(neighbors, Search | None):
        return neighbors
    if isinstance(neighbors, str) and neighbors == "all":
        return "all"
    if not isinstance(neighbors, int | np.integer):
        raise InputError(f'neighbors must be a count, "all" or an xk.Search; got {neighbors!r}.')
    return Search(neighbors if isinstance(neighbors, int) else int(neighbors))


def _check_extras(extras: object) -> tuple[str, ...]:
    return tuple(choice("extras", extra, EXTRAS) for extra in as_names("extras", extras))


def _check_z_scale(z_scale: object) -> TimeScale | None:
    if z_scale is None:
        return None
    with suppress(TypeError, ValueError):
        span, distance = z_scale if isinstance(z_scale, Iterable) else (None, None)
        if not isinstance(span, int | float) and pd.Timedelta(span) > pd.Timedelta(0):
            return pd.Timedelta(span), number("z_scale's distance", distance, above=0)
    raise InputError(
        f'z_scale is a span of time and the distance it is worth, like ("1D", 50_000); got '
        f"{z_scale!r}."
    )


def _check_kernel(kernel: object) -> tuple[PlaceFunction, float] | None:
    if kernel is None:
        return None
    if not (isinstance(kernel, tuple | list) and len(kernel) == 2 and callable(kernel[0])):
        raise InputError(f"kernel must be a pair (f, reach), with f(dx, dy); got {kernel!r}.")
    return kernel[0], number("kernel's reach", kernel[1], above=0)


def _check_outliers(outliers: object) -> str:
    return choice("outliers", "keep" if outliers is None else outliers, OUTLIER_TREATMENTS)


def _check_bounds(bounds: object) -> Bounds | None:
    if bounds is None:
        return None
    if not isinstance(bounds, tuple | list | np.ndarray) or np.shape(np.array(bounds, object)) != (
        2,
    ):
        raise InputError(f"bounds must be a pair (low, high), such as (0, None); got {bounds!r}.")
    low, high = (
        None if end is None or end == far else number("Each of bounds", end, hint="None is open.")
        for end, far in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise InputError(f"bounds must be (low, high), with low under high; got {bounds!r}.")
    return None if low is None and high is None else (low, high)


def _check_censored(censored: object) -> tuple[Hashable | None, ...]:
    if censored is None or censored is False:
        return ()
    names = censored if isinstance(censored, list | tuple) else [censored]
    return tuple(check_column("censored", name) for name in names)


def _check_thresholds(thresholds: object) -> tuple[float, ...] | None:
    if thresholds is None:
        return None
    levels = [number("Each threshold", level) for level in np.ravel(np.array(thresholds, object))]
    if not levels or (np.diff(levels) <= 0).any():
        raise InputError(f"thresholds must be one or more rising numbers; got {thresholds!r}.")
    return tuple(levels)


def _checked_later(value: object) -> object:
    """Pass on an option that can only be checked against the samples or the targets."""
    return value


#: For each option, the function that checks it and returns its value in `Options`.
_CHECKS: dict[str, Callable[[object], object]] = {
    "model": _check_model,
    "drift": _check_drift,
    "covariates": _check_covariates,
    "mean": lambda mean: None if mean is None else number("mean", mean),
    "crs": read_crs,
    "noise": _check_noise,
    "neighbors": _check_neighbors,
    "support": partial(choice, "support", choices=("point", "cell")),
    "mask": _checked_later,
    "extras": _check_extras,
    "duplicates": partial(choice, "duplicates", choices=("mean", "error")),
    "chunks": _checked_later,
    "by": partial(check_column, "by"),
    "pooled": partial(flag, "pooled"),
    "z": partial(check_column, "z"),
    "z_scale": _check_z_scale,
    "extensive": lambda extensive: extensive is not None and flag("extensive", extensive),
    "secondary": partial(as_names, "secondary"),
    "gradients": _checked_later,
    "transform": partial(choice, "transform", choices=NAMES),
    "origin": _checked_later,
    "kernel": _check_kernel,
    "outliers": _check_outliers,
    "local_variance": lambda value: None if value is None else flag("local_variance", value),
    "bounds": _check_bounds,
    "censored": _check_censored,
    "categorical": partial(as_names, "categorical"),
    "barriers": check_barriers,
    "contours": lambda contours: contours is not None and flag("contours", contours),
    "classes": partial(flag, "classes"),
    "thresholds": _check_thresholds,
}
OPTION_NAMES = tuple(_CHECKS)


def check_option(name: str, value: object) -> object:
    """Check one option without regard to the others, and return its value in `Options`."""
    return _CHECKS[name](value)
