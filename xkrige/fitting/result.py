"""`Fit`: a fitted model with everything that it was fitted under, and its file format."""

import json
import os
from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

from xkrige._version import __version__
from xkrige.errors import InputError
from xkrige.fitting.outliers import no_outliers
from xkrige.geo.space import read_crs
from xkrige.inputs.columns import TimeScale
from xkrige.inputs.options import Options, PlaceFunction
from xkrige.io.files import checked_path, replacing
from xkrige.model.checks import file_path
from xkrige.model.search import Search
from xkrige.model.serial import model_from_json, model_to_json
from xkrige.model.structures import Model, brief
from xkrige.model.transforms import (
    LEARNT,
    BoxCox,
    Transform,
    transform_from_json,
    transform_to_json,
)
from xkrige.model.transforms.base import Bounds
from xkrige.plot.figures import plot_fit
from xkrige.plot.tables import figure, html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

    from xkrige.plot.panels import Panels

FORMAT = "xkrige-model"
#: Format 2 added ``outliers`` and ``local_variance``. Fields added since are optional in it.
VERSION = 2
#: The options that a model is meaningless without.
FIT_OPTIONS = (
    "drift",
    "covariates",
    "mean",
    "noise",
    "transform",
    "crs",
    "z",
    "z_scale",
    "secondary",
    "extensive",
    "categorical",
    "classes",
    "thresholds",
)
#: The options that a saved file may lack.
_OPTIONAL = (
    "categorical",
    "classes",
    "thresholds",
    "neighbors",
    "bounds",
    "censored",
    "barriers",
    "contours",
)
#: What reading a damaged file may raise.
_DAMAGE = ArithmeticError, AttributeError, LookupError, TypeError, ValueError, shapely.GEOSException
#: The fields of a `Fit` that are DataFrames.
_TABLES = ("candidates", "coefficients", "covariance")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`. Give it as ``model=`` to bring its drift and other options along.

    Attributes
    ----------
    model
        The fitted variogram.
    value, method
        The column that was fitted, and how.
    drift, covariates, mean, noise, transform, crs, z, z_scale, secondary, extensive
        The options that it was fitted under. For ``"auto"``, they name what was chosen.
    categorical, classes, thresholds
        Likewise.
    bounds, censored, barriers, contours
        Those options. A call with this fit may choose others.
    candidates : pandas.DataFrame
        The models that were tried, the chosen one first. A lower ``score`` is better.
    coefficients : pandas.DataFrame
        The global drift's ``estimate`` and ``standard_error`` for each term, in the data's units.
    covariance : pandas.DataFrame
        The covariances of those estimates.
    variogram : xarray.Dataset
        The residuals' empirical ``semivariance``, and what is ``expected`` of it under the model.
    outliers : pandas.DataFrame
        The samples that their neighbours contradict, by the data's index and the worst first: each
        one's ``value``, what was ``expected`` of it, its ``zscore``, and its ``x`` and ``y``.
    outlier_treatment, local_variance
        The options `outliers` and `local_variance`. A call with this fit may choose others.
        `local_variance` is None in a fit of format 1, which is used without it.
    neighbors
        The neighbourhood that was given, or the blend that was chosen for more than 600 samples. A
        call with this fit may choose another.
    """

    model: Model
    value: Hashable
    method: str
    drift: str | tuple[PlaceFunction, ...] | None
    covariates: tuple[Hashable, ...]
    mean: float | None
    noise: float | str | Model | None
    transform: str | None
    crs: pyproj.CRS | None
    z: Hashable | None
    z_scale: TimeScale | None
    secondary: tuple[Hashable, ...]
    extensive: bool
    candidates: pd.DataFrame
    coefficients: pd.DataFrame
    covariance: pd.DataFrame
    variogram: xr.Dataset
    _rasters: Mapping[Hashable, xr.DataArray] = field(default_factory=dict)
    outliers: pd.DataFrame = field(default_factory=no_outliers)
    outlier_treatment: str = "keep"
    local_variance: bool | None = None
    neighbors: Search | Literal["all"] | None = None
    bounds: Bounds | None = None
    censored: tuple[Hashable | None, ...] = ()
    categorical: tuple[Hashable, ...] = ()
    classes: bool = False
    thresholds: tuple[float, ...] | None = None
    barriers: gpd.GeoSeries | None = None
    contours: bool = False
    #: The parameters of a Box-Cox transform or of normal scores.
    _learnt: Transform | None = None
    #: Whether ``transform="auto"`` chose the transform.
    _was_auto: bool = False

    def __setstate__(self, state: dict[str, object]) -> None:
        """Load a pickle. Fields that an earlier release did not have take their defaults."""
        vars(self).update({"outliers": no_outliers()} | state)

    @property
    def _preferences(self) -> dict[str, object]:
        """The options that the fit remembers, but that the model does not depend on."""
        return {
            "outliers": self.outlier_treatment,
            "local_variance": self.local_variance,
            "neighbors": self.neighbors,
            "bounds": self.bounds,
            "censored": self.censored,
            "barriers": self.barriers,
            "contours": self.contours,
        }

    @property
    def _heading(self) -> str:
        count = len(self.candidates)
        among = f", of {count} candidates" if count > 1 else ""
        return f"Fit of {self.value!r} by {self.method}{among}"

    def _settings(self) -> dict[str, object]:
        """Return the model, and the options that are in use, for display."""
        shown = {"model": brief(self.model)} | {name: getattr(self, name) for name in FIT_OPTIONS}
        shown["crs"] = None if self.crs is None else self.crs.name
        shown["local_variance"] = self.local_variance
        shown |= {"neighbors": self.neighbors, "bounds": self.bounds, "censored": self.censored}
        if isinstance(self._learnt, BoxCox):
            shown["transform"] = f"boxcox, with the power 1/{self._learnt.degree}"
        shown["contours"] = self.contours
        if self.barriers is not None:
            shown["barriers"] = f"{len(self.barriers):,} shape(s)"
        if len(self.outliers):
            shown["outliers"] = f"{len(self.outliers):,} ({self.outlier_treatment})"
        return {k: v for k, v in shown.items() if v not in (None, ()) and v is not False}

    def _repr_html_(self) -> str:
        """Return the view that a notebook shows."""
        rows = [
            (name, ", ".join(map(str, value)) if isinstance(value, tuple) else value)
            for name, value in self._settings().items()
        ]
        rows += [
            (f"coefficient of {term}", f"{figure(estimate)} ± {figure(error)}")
            for term, estimate, error in self.coefficients.itertuples()
        ]
        return html_table(self._heading, rows)

    def __repr__(self) -> str:
        lines = [self._heading, *(f"  {name}: {value}" for name, value in self._settings().items())]
        if len(self.coefficients):
            table = self.coefficients.to_string(float_format="{:.5g}".format)
            lines += ["  " + row for row in table.splitlines()]
        return "\n".join(lines)

    def plot(self, ax: "Panels" = None) -> "Figure | SubFigure":
        """Draw the model beside the empirical variogram, and return the figure."""
        return plot_fit(self.model, self.variogram, self.value, self.transform, ax)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit as JSON, which `load_model` reads. Covariates are saved by name."""
        target = checked_path(path)
        text = json.dumps(self._as_json(), indent=1, allow_nan=False, default=int)
        with replacing(target) as draft:
            draft.write_text(text + "\n", encoding="utf-8")
        return target

    def _as_json(self) -> dict[str, object]:
        """Return the contents of the saved file, as plain values."""
        if not isinstance(self.drift, str | None):
            raise InputError(
                "A fit with drift functions cannot be saved, since loading runs no code. Give "
                "their values as covariates instead."
            )
        options = {name: getattr(self, name) for name in FIT_OPTIONS} | self._preferences
        if self.crs is not None:
            options["crs"] = self.crs.to_wkt()
        if self.z_scale is not None:
            span, distance = self.z_scale
            options["z_scale"] = [span.isoformat(), distance]
        if isinstance(self.noise, Model):
            options["noise"] = model_to_json(self.noise)
        if self.barriers is not None:
            options["barriers"] = self.barriers.to_wkb(hex=True).tolist()
        if isinstance(self.neighbors, Search):
            options["neighbors"] = asdict(self.neighbors)
        tables = {name: getattr(self, name) for name in _TABLES}
        tables["outliers"] = self.outliers
        tables["variogram"] = _variogram_table(self.variogram)
        return {
            "format": FORMAT,
            "version": VERSION,
            "xkrige": __version__,
            "value": _label_to_json(self.value),
            "method": self.method,
            "model": model_to_json(self.model),
            "options": options,
            "learnt": None if self._learnt is None else transform_to_json(self._learnt),
            "was_auto": self._was_auto,
            "tables": {name: _table_to_json(table) for name, table in tables.items()},
        }


class _StoredTable(TypedDict):
    """A DataFrame in the saved file. JSON has no NaN or infinity, so None stands for them."""

    index_name: Hashable
    index: list[object]
    columns: dict[Hashable, list[object]]


def _table_to_json(table: pd.DataFrame) -> _StoredTable:
    columns = {
        name: [None if isinstance(x, float) and not np.isfinite(x) else x for x in column.tolist()]
        for name, column in table.items()
    }
    labels = list(map(_label_to_json, table.index.tolist()))
    return {"index_name": table.index.name, "index": labels, "columns": columns}


def _label_to_json(label: object) -> object:
    """Return a label as it is or, if JSON has no type for it, such as a date, as its text."""
    is_finite = isinstance(label, float) and np.isfinite(label)
    return label if isinstance(label, str | int | np.integer) or is_finite else str(label)


def _table_from_json(stored: _StoredTable) -> pd.DataFrame:
    columns = {
        name: [np.nan if x is None else x for x in xs] for name, xs in stored["columns"].items()
    }
    return pd.DataFrame(columns, pd.Index(stored["index"], name=stored["index_name"]))


def _variogram_table(variogram: xr.Dataset) -> pd.DataFrame:
    """Return a variogram as a table by lag. Any lag in time is one more column."""
    table = variogram.to_dataframe()
    return table.reset_index("time_lag") if "time_lag" in variogram.dims else table


def _variogram_from(table: pd.DataFrame) -> xr.Dataset:
    if "time_lag" not in table:
        return xr.Dataset.from_dataframe(table).set_coords("upper")
    variogram = xr.Dataset.from_dataframe(table.reset_index().set_index(["time_lag", "lag"]))
    return variogram.assign_coords(upper=variogram["upper"].isel(time_lag=0, drop=True))


def load_model(path: str | os.PathLike[str]) -> Fit:
    """Read a file written by `Fit.save`. It holds plain JSON, so loading runs no code.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    Fit
    """
    stored = _read_saved(path)
    try:
        if stored["version"] not in (1, VERSION):
            raise ValueError(f"its version is {stored['version']!r}")
        given = {name: stored["options"][name] for name in FIT_OPTIONS if name not in _OPTIONAL}
        given |= {name: stored["options"][name] for name in _OPTIONAL if name in stored["options"]}
        if isinstance(given["noise"], dict):
            given["noise"] = model_from_json(given["noise"])
        outliers = no_outliers()
        if stored["version"] > 1:
            given |= {name: stored["options"][name] for name in ("outliers", "local_variance")}
            outliers = _table_from_json(stored["tables"]["outliers"]).astype(float)
        if isinstance(given.get("neighbors"), dict):
            given["neighbors"] = Search(**given["neighbors"])
        if given.get("barriers") is not None:
            given["barriers"] = gpd.GeoSeries.from_wkb(
                given["barriers"], crs=read_crs(given["crs"])
            )
        options = Options.checked(given)
        learnt = transform_from_json(stored["learnt"]) if options.transform in LEARNT else None
        tables = {name: _table_from_json(stored["tables"][name]) for name in _TABLES}
        variogram = _variogram_from(_table_from_json(stored["tables"]["variogram"]))
        fit_options = {name: getattr(options, name) for name in FIT_OPTIONS}
        model = model_from_json(stored["model"])
        return Fit(
            model,
            stored["value"],
            stored["method"],
            **fit_options,
            **tables,
            variogram=variogram,
            outliers=outliers,
            outlier_treatment=options.outliers,
            local_variance=options.local_variance,
            neighbors=options.neighbors,
            bounds=options.bounds,
            censored=options.censored,
            barriers=options.barriers,
            contours=options.contours,
            _learnt=learnt,
            _was_auto=bool(stored.get("was_auto")),
        )
    except _DAMAGE as error:
        why = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200].rstrip(".")
        raise InputError(f"The model in {path} is damaged: {why}. Fit and save it again.") from None


def _read_saved(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return a file's JSON, refusing one that is no saved model or is from a newer xkrige."""
    file = file_path(path)
    try:
        stored = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the model {os.fspath(path)!r}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        stored = error
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        why = f" ({stored})" if isinstance(stored, Exception) else ""
        raise InputError(f"{path} is damaged or is not a saved model{why}. Write it with Fit.save.")
    if isinstance(stored.get("version"), int) and stored["version"] > VERSION:
        raise InputError(
            f"{path} has the format version {stored['version']}, from a newer xkrige; this one "
            f"reads up to {VERSION}. Upgrade xkrige."
        )
    return stored
