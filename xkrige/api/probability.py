"""Probabilities and quantiles from a result. Errors are normal, or normal in the logarithm."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from xkrige.errors import InputError
from xkrige.geo.placement import AXIS_NAMES
from xkrige.geo.raster import unpacked
from xkrige.model.checks import number


def _normal(result: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, bool]:
    is_log = result.attrs.get("krige_transform") == "log" or "log_estimate" in result
    names = [f"{'log_' * is_log}{name}" for name in ("estimate", "variance")]
    if not all(name in result for name in names):
        raise InputError(
            f"This needs the variables {names}; got {list(result)}. Use the whole result."
        )
    return result[names[0]], result[names[1]], is_log


def _levels(name: str, given: Any, **bounds: Any) -> Any:
    """A number, or several along a new dimension."""
    if np.ndim(given) == 0:
        return number(name, given, **bounds)
    values = [number(name, value, **bounds) for value in given]
    if not values:
        raise InputError(f"{name} is an empty list. Give one number or more.")
    return xr.DataArray(values, {name: values})


def _apply(function: Any, result: xr.Dataset, name: str, level: str, levels: Any) -> xr.DataArray:
    mean, variance, is_log = _normal(result)
    options: Any = {"kwargs": {"is_log": is_log}, "dask": "parallelized", "output_dtypes": [float]}
    options["keep_attrs"] = True  # or older xarrays drop the CRS's attributes
    try:
        found = xr.apply_ufunc(function, mean, variance, levels, **options)
    except ValueError:
        raise InputError(f"A raster as {level} must have the result's coordinates.") from None
    found = found.transpose(*(dim for dim in found.dims if dim not in mean.dims), ...).rename(name)
    found.attrs = result.attrs | ({f"krige_{level}": levels} if isinstance(levels, float) else {})
    found.encoding = {key: value for key, value in mean.encoding.items() if key == "grid_mapping"}
    return found


def _above(mean: Any, variance: Any, threshold: Any, is_log: bool) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        margin = mean - (np.log(np.maximum(threshold, 0)) if is_log else threshold)
        # At a sample that equals the threshold, both margin and variance are rounding.
        spread, size = np.sqrt(variance), np.maximum(np.abs(mean), is_log)
        is_equal = (np.abs(margin) <= 1e-12 * size) & (spread <= 1e-6 * size)
        return np.where(is_equal, 0.0, ndtr(margin / spread))


def _at_share(mean: Any, variance: Any, share: Any, is_log: bool) -> Any:
    value = mean + ndtri(share) * np.sqrt(variance)
    return np.exp(value) if is_log else value


def exceedance(result: xr.Dataset, threshold: Any) -> xr.DataArray:
    """See `KrigeAccessor.exceedance`."""
    if not isinstance(threshold, xr.DataArray):
        threshold = _levels("threshold", threshold)
    elif foreign := [
        d for d in np.ravel(AXIS_NAMES).tolist() if d in threshold.dims and d not in result.dims
    ]:
        raise InputError(
            f"The threshold has the dimensions {foreign}, but the result has {list(result.dims)}. "
            "Rename them, or put it on the result's grid with rio.reproject_match."
        )
    else:
        threshold = unpacked("threshold", threshold)
    return _apply(_above, result, "exceedance", "threshold", threshold)


def quantile(result: xr.Dataset, q: Any) -> xr.DataArray:
    """See `KrigeAccessor.quantile`."""
    return _apply(_at_share, result, "quantile", "q", _levels("q", q, above=0, below=1))
