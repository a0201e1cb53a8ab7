"""Probabilities and quantiles from a result, whose errors are normal on the kriged scale."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from xkrige.errors import InputError
from xkrige.geo.placement import AXIS_NAMES
from xkrige.geo.raster import unpacked
from xkrige.model.checks import number
from xkrige.model.transforms import TRANSFORMS, Transform

Levels = float | xr.DataArray


def exceedance(
    result: xr.Dataset, threshold: float | Sequence[float] | xr.DataArray
) -> xr.DataArray:
    """Return the probability that the true value is above a threshold."""
    if not isinstance(threshold, xr.DataArray):
        levels = _levels("threshold", threshold, partial(number, "threshold"))
        return _apply(_above, result, "exceedance", "threshold", levels)
    axes = np.ravel(AXIS_NAMES).tolist()
    foreign = [dim for dim in axes if dim in threshold.dims and dim not in result.dims]
    if foreign:
        raise InputError(
            f"The threshold has the dimensions {foreign}, but the result has {list(result.dims)}. "
            "Rename them, or put it on the result's grid with rio.reproject_match."
        )
    return _apply(_above, result, "exceedance", "threshold", unpacked("threshold", threshold))


def quantile(result: xr.Dataset, q: float | Sequence[float]) -> xr.DataArray:
    """Return the value that the true one is below with probability `q`."""
    levels = _levels("q", q, partial(number, "q", above=0, below=1))
    return _apply(_at_share, result, "quantile", "q", levels)


def _levels(name: str, given: float | Sequence[float], check: Callable[[object], float]) -> Levels:
    """Return a checked number, or several along a new dimension `name`."""
    if np.ndim(given) == 0:
        return check(given)
    values = [check(value) for value in np.asarray(given, object)]
    if not values:
        raise InputError(f"{name} is an empty list. Give one number or more.")
    return xr.DataArray(values, {name: values})


def _transform_of(result: xr.Dataset) -> Transform:
    """Return a result's transform. Its variables tell, where xarray has dropped its attributes."""
    for transform in TRANSFORMS.values():
        if transform.prefix and f"{transform.prefix}estimate" in result:
            return transform
    return TRANSFORMS.get(result.attrs.get("krige_transform"), TRANSFORMS[None])


def _apply(
    function: Callable[..., np.ndarray], result: xr.Dataset, name: str, level: str, levels: Levels
) -> xr.DataArray:
    """Apply ``function(mean, variance, levels, transform)`` lazily, and label it as `name`."""
    transform = _transform_of(result)
    names = [f"{transform.prefix}estimate", f"{transform.prefix}variance"]
    if not all(each in result for each in names):
        raise InputError(
            f"This needs the variables {names}; got {list(result)}. Use the whole result."
        )
    mean = result[names[0]]
    variance = result[names[1]]
    try:
        found = xr.apply_ufunc(
            function,
            mean,
            variance,
            levels,
            kwargs={"transform": transform},
            dask="parallelized",
            output_dtypes=[float],
            keep_attrs=True,  # or older xarrays drop the CRS's attributes
        )
    except ValueError:
        raise InputError(f"A raster as {level} must have the result's coordinates.") from None
    added = [dim for dim in found.dims if dim not in mean.dims]
    found = found.transpose(*added, ...).rename(name)
    found.attrs = result.attrs | ({f"krige_{level}": levels} if isinstance(levels, float) else {})
    found.encoding = {key: value for key, value in mean.encoding.items() if key == "grid_mapping"}
    return found


def _above(
    mean: np.ndarray, variance: np.ndarray, threshold: np.ndarray, transform: Transform
) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        margin = mean - transform.forward(threshold)
        spread = np.sqrt(variance)
        # At a sample that equals the threshold, both margin and variance are rounding.
        size = np.maximum(np.abs(mean), 0 if transform.is_linear else 1)
        is_equal = (np.abs(margin) <= 1e-12 * size) & (spread <= 1e-6 * size)
        return np.where(is_equal, 0.0, ndtr(margin / spread))


def _at_share(
    mean: np.ndarray, variance: np.ndarray, share: np.ndarray, transform: Transform
) -> np.ndarray:
    return transform.inverse(mean + ndtri(share) * np.sqrt(variance))
