"""Checked numbers out of a table's columns."""

from collections.abc import Hashable
from typing import TypeAlias, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from xkrige.errors import InputError
from xkrige.geo.fills import without_fills

#: A span of time, and the distance that it is worth.
TimeScale: TypeAlias = tuple[pd.Timedelta, float]
_Labelled = TypeVar("_Labelled", xr.DataArray, pd.Series)

#: What pandas infers of a column of Python objects that are all numbers.
_NUMERIC_OBJECTS = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}


def some_rows(frame: pd.DataFrame, which: np.ndarray) -> str:
    """Name the first few rows where `which` is true, for a message."""
    labels = frame.index[which]
    more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
    return f"row(s) {', '.join(map(str, labels[:5]))}{more}"


def column(frame: pd.DataFrame, name: object, role: str, owner: str = "data") -> pd.Series:
    """Return the column `name`, which the option `role` asked of the argument `owner`."""
    if not isinstance(name, Hashable) or name not in frame.columns:
        raise InputError(
            f"{role} must name a column of {owner}; got {name!r}. Its columns are "
            f"{list(frame.columns)}."
        )
    if isinstance(frame[name], pd.DataFrame):
        raise InputError(f"{owner} has several columns named {name!r}. Rename or drop the others.")
    return frame[name]


def is_numeric(series: pd.Series) -> bool:
    """Return whether a column holds numbers or booleans, besides any missing values."""
    if hasattr(series.dtype, "units"):
        return True
    if series.dtype == object:
        return pd.api.types.infer_dtype(series.dropna()) in _NUMERIC_OBJECTS
    return series.dtype.kind in "biuf"


def numbers(frame: pd.DataFrame, name: object, role: str, owner: str = "data") -> np.ndarray:
    """Return a numeric column as floats, with NaN where it is missing or holds a fill value."""
    return without_fills(_floats(frame, name, role, owner))


def _floats(frame: pd.DataFrame, name: object, role: str, owner: str) -> np.ndarray:
    series = column(frame, name, role, owner)
    if hasattr(series.dtype, "units"):  # a column of pint-pandas
        series = pd.Series(series.array.quantity.magnitude)
    if series.dtype.kind in "biuf":
        return series.to_numpy(float, na_value=np.nan)
    if is_numeric(series):
        return series.where(series.notna(), np.nan).to_numpy(float, na_value=np.nan)
    if _is_digits(series):
        return pd.to_numeric(series).to_numpy(float, na_value=np.nan)
    holds = f"{series.dtype} values"
    remedy = "Convert it, as with pd.to_numeric"
    for row, value in series.dropna().items():
        if not _is_number(value):
            holds += f", such as {value!r} in row {row}"
            if str(value).lstrip().startswith(("<", "≤")):
                remedy = "For detection limits, give censored=True to the reader"
            break
    raise InputError(
        f"{role} must be a numeric column, but {name!r} holds {holds}. {remedy}. "
        f"The numeric columns are {list(frame.select_dtypes('number').columns)}."
    )


def _is_digits(series: pd.Series) -> bool:
    """Return whether a column is text such as "0120", which the reader keeps as a possible code."""
    text = series.dropna()
    is_text = pd.api.types.infer_dtype(text) == "string"
    return is_text and bool(text.str.fullmatch(r"\s*-?[0-9]{1,15}\s*").all())


def _is_number(value: str | float) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def heights(values: _Labelled, name: Hashable, z_scale: TimeScale | None) -> _Labelled:
    """Return numbers or dates as distances along the third axis. Times count from 1970, in UTC."""
    are_dates = values.dtype.kind == "M"
    if z_scale is None:
        if are_dates:
            raise InputError(
                f"z={name!r} holds dates: say what a span of time is worth, as "
                'z_scale=("1D", 50_000), or use a model of space and time, as model="productsum".'
            )
        if values.dtype.kind not in "iuf":
            raise InputError(f"z={name!r} must hold numbers or dates; got {values.dtype}.")
        return values.astype(float)
    if not are_dates:
        raise InputError(
            f"z_scale is for dates, but z={name!r} holds {values.dtype}. Convert it with "
            "pd.to_datetime, or scale numbers with the model's vertical_ratio."
        )
    span, distance = z_scale
    return (_without_zone(values) - np.datetime64(0, "s")) / span.to_timedelta64() * distance


def _without_zone(times: pd.Series) -> pd.Series:
    """Return times that have a zone as plain UTC, and any others as they are."""
    return times if getattr(times.dtype, "tz", None) is None else times.dt.tz_convert(None)


def levels(
    frame: gpd.GeoDataFrame, name: Hashable, z_scale: TimeScale | None, owner: str = "data"
) -> np.ndarray:
    """Return each row's third coordinate: the column `name`, or for ``"z"`` the points' own."""
    if name == "z" and name not in frame.columns and frame.has_z.any():
        series = pd.Series(shapely.get_z(frame.geometry.to_numpy()))
    else:
        series = column(frame, name, "z", owner)
    return heights(series, name, z_scale).to_numpy(float, na_value=np.nan)
