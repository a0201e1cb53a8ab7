"""The types of the verbs' arguments, and the error for a keyword that a verb does not take."""

import difflib
import inspect
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from datetime import timedelta
from functools import wraps
from typing import TYPE_CHECKING, Literal, ParamSpec, TypeAlias, TypeVar, Union

import geopandas as gpd
import pandas as pd
import pyproj
import rasterio.crs
import shapely
import xarray as xr

from xkrige.errors import InputError
from xkrige.fitting.result import Fit
from xkrige.inputs.options import OPTION_NAMES, PlaceFunction
from xkrige.model.search import Search
from xkrige.model.structures import Model

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame

Geometries: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries
SampleData: TypeAlias = Union[
    pd.DataFrame, gpd.GeoSeries, xr.DataArray, xr.Dataset, str, os.PathLike[str], "DaskFrame"
]
Target: TypeAlias = xr.Dataset | xr.DataArray | gpd.GeoDataFrame | gpd.GeoSeries
Columns: TypeAlias = Hashable | Sequence[Hashable]
ModelChoice: TypeAlias = Model | Fit | str
Drift: TypeAlias = str | PlaceFunction | Sequence[PlaceFunction]
Covariates: TypeAlias = str | Sequence[Hashable] | Mapping[Hashable, xr.DataArray | None]
Crs: TypeAlias = str | int | pyproj.CRS | rasterio.crs.CRS
Noise: TypeAlias = float | str | Model
Neighbors: TypeAlias = int | Literal["all"] | Search
ZScale: TypeAlias = tuple[str | timedelta, float]
BarrierShapes: TypeAlias = (
    Geometries | shapely.Geometry | Sequence[shapely.Geometry] | Literal[False]
)
Limits: TypeAlias = tuple[float | None, float | None]
Censored: TypeAlias = Hashable | Sequence[Hashable | None]
Thresholds: TypeAlias = float | Sequence[float]
Smoothing: TypeAlias = tuple[PlaceFunction, float]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class UnknownOption(InputError, TypeError):
    """A keyword that a verb does not take. Like Python's own refusal, it is a `TypeError` too."""


def checks_keywords(verb: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a verb refuse an unknown keyword with advice: the nearest one, or all that it takes."""
    parameters = inspect.signature(verb).parameters
    keywords = [name for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY]

    @wraps(verb)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name in kwargs:
            if name in parameters:
                continue
            # An option of another verb is no misspelling.
            close = [] if name in OPTION_NAMES else difflib.get_close_matches(name, keywords, 1)
            advice = f"Did you mean {close[0]!r}?" if close else f"It takes {', '.join(keywords)}."
            raise UnknownOption(f"{verb.__name__} has no option {name!r}. {advice}")
        return verb(*args, **kwargs)

    return checked
