"""Checked numbers out of a table's columns."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import shapely

from xkrige.errors import InputError


def some_rows(frame: Any, which: np.ndarray) -> str:
    """Name the rows of a mask, for a message."""
    labels = frame.index[which]
    more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
    return f"row(s) {', '.join(map(str, labels[:5]))}{more}"


def column(frame: Any, name: Any, role: str, owner: str = "data") -> pd.Series:
    """The column `name`, which the option `role` asked for."""
    if not isinstance(name, Hashable) or name not in frame.columns:
        raise InputError(
            f"{role} must name a column of {owner}; got {name!r}. Its columns are "
            f"{list(frame.columns)}."
        )
    if isinstance(frame[name], pd.DataFrame):
        raise InputError(f"{owner} has several columns named {name!r}. Rename or drop the others.")
    return frame[name]


def numbers(frame: Any, name: Any, role: str, owner: str = "data") -> np.ndarray:
    """A numeric column as floats, NaN where it is missing."""
    series = column(frame, name, role, owner)
    kind = pd.api.types.infer_dtype(series.dropna()) if series.dtype == object else None
    numeric = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}
    if series.dtype.kind in "biuf" or kind in numeric:
        if kind:
            series = series.where(series.notna(), np.nan)
        return series.to_numpy(float, na_value=np.nan)
    texts = (f", such as {v!r} in row {i}" for i, v in series.dropna().items() if not _is_number(v))
    holds = f"{series.dtype} values{next(texts, '')}"
    raise InputError(
        f"{role} must be a numeric column, but {name!r} holds {holds}. Convert it, as with "
        f"pd.to_numeric. The numeric columns are {list(frame.select_dtypes('number').columns)}."
    )


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def heights(values: Any, name: Hashable, z_scale: tuple[pd.Timedelta, float] | None) -> Any:
    """A Series or a DataArray as distances along the third axis. Times count from 1970, in UTC."""
    if (values.dtype.kind == "M") != (z_scale is not None):
        raise InputError(
            f'z={name!r} holds dates: say what a span of time is worth, as z_scale=("1D", 50_000).'
            if z_scale is None
            else f"z_scale is for dates, but z={name!r} holds {values.dtype}. Convert it with "
            "pd.to_datetime, or scale numbers with the model's vertical_ratio."
        )
    if z_scale is None:
        if values.dtype.kind not in "iuf":
            raise InputError(f"z={name!r} must hold numbers or dates; got {values.dtype}.")
        return values.astype(float)
    if getattr(values.dtype, "tz", None) is not None:
        values = values.dt.tz_convert(None)
    return (values - np.datetime64(0, "s")) / z_scale[0].to_timedelta64() * z_scale[1]


def levels(frame: Any, name: Hashable, z_scale: Any, owner: str = "data") -> np.ndarray:
    """The third coordinate of each row: a column, or for ``"z"`` the points' own."""
    if name == "z" and name not in frame.columns and frame.has_z.any():
        series = pd.Series(shapely.get_z(frame.geometry.to_numpy()))
    else:
        series = column(frame, name, "z", owner)
    return heights(series, name, z_scale).to_numpy(float, na_value=np.nan)
