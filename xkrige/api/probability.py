"""Probabilities and quantiles from a result, whose errors are normal on the kriged scale."""

import json
from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from xkrige.errors import InputError
from xkrige.geo.placement import AXIS_NAMES
from xkrige.geo.raster import unpacked
from xkrige.inputs.targets import DISTRIBUTION
from xkrige.model.checks import number
from xkrige.model.transforms import Identity, Log, Transform, transform_from_json, transform_to_json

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
    found = _apply(_at_share, result, "quantile", "q", levels)
    if "estimate" in result and "units" in result["estimate"].attrs:
        found.attrs["units"] = result["estimate"].attrs["units"]
    return found


def _levels(name: str, given: float | Sequence[float], check: Callable[[object], float]) -> Levels:
    """Return a checked number, or several along a new dimension `name`."""
    if np.ndim(given) == 0:
        return check(given)
    values = [check(value) for value in np.asarray(given, object)]
    if not values:
        raise InputError(f"{name} is an empty list. Give one number or more.")
    return xr.DataArray(values, {name: values})


def distribution_coordinate(
    transforms: Sequence[Transform], by_quantity: bool
) -> dict[Hashable, object]:
    """Return the coordinate that tells a result's way back, unless its variables' names do.

    A coordinate follows a result through selections, arithmetic and files, where attributes may
    not.
    """
    if set(transforms) <= {Identity(), Log()}:
        return {}
    texts = np.array([json.dumps(transform_to_json(each)) for each in transforms], object)
    return {DISTRIBUTION: ("quantity", texts) if by_quantity else texts[0]}


def _prefix_of(result: xr.Dataset) -> str:
    """Return what starts the scores' names. They tell, where xarray dropped the attributes."""
    if "log_estimate" in result or result.attrs.get("krige_transform") == "log":
        return "log_"
    return "transformed_" if "transformed_estimate" in result or DISTRIBUTION in result else ""


def distribution_of(result: xr.Dataset) -> xr.Variable:
    """Return the text of each part's transform."""
    if DISTRIBUTION in result.variables:
        return result[DISTRIBUTION].variable.compute()
    if _prefix_of(result) == "transformed_" or "krige_bounds" in result.attrs:
        raise InputError(
            f"The result has lost its coordinate {DISTRIBUTION!r}, which holds the way back from "
            "its scores. Keep that coordinate."
        )
    transform = Log() if _prefix_of(result) else Identity()
    return xr.Variable((), json.dumps(transform_to_json(transform)))


def _by_transform(
    function: Callable[..., np.ndarray],
    mean: np.ndarray,
    variance: np.ndarray,
    levels: np.ndarray,
    codes: np.ndarray,
    transforms: Sequence[Transform],
) -> np.ndarray:
    """Apply `function` with the transform that `codes` gives each element."""
    found = function(mean, variance, levels, transforms[0])
    for code in np.setdiff1d(codes, 0):
        found = np.where(codes == code, function(mean, variance, levels, transforms[code]), found)
    return found


def _apply(
    function: Callable[..., np.ndarray], result: xr.Dataset, name: str, level: str, levels: Levels
) -> xr.DataArray:
    """Apply ``function(mean, variance, levels, transform)`` lazily, and label it as `name`."""
    prefix = _prefix_of(result)
    names = [f"{prefix}estimate", f"{prefix}variance"]
    if not all(each in result for each in names):
        raise InputError(
            f"This needs the variables {names}; got {list(result)}. Use the whole result."
        )
    mean = result[names[0]]
    variance = result[names[1]]
    distribution = distribution_of(result)
    texts, codes = np.unique(distribution.values.astype(str), return_inverse=True)
    try:
        found = xr.apply_ufunc(
            partial(_by_transform, function),
            mean,
            variance,
            levels,
            xr.Variable(distribution.dims, codes.reshape(distribution.shape)),
            kwargs={"transforms": [transform_from_json(str(text)) for text in texts]},
            dask="parallelized",
            output_dtypes=[float],
            keep_attrs=True,  # or older xarrays drop the CRS's attributes
        )
    except ValueError:
        raise InputError(f"A raster as {level} must have the result's coordinates.") from None
    added = [dim for dim in found.dims if dim not in mean.dims]
    found = found.transpose(*added, ...).rename(name).drop_vars(DISTRIBUTION, errors="ignore")
    found.attrs = result.attrs | ({f"krige_{level}": levels} if isinstance(levels, float) else {})
    found.encoding = {key: value for key, value in mean.encoding.items() if key == "grid_mapping"}
    return found


def _above(
    mean: np.ndarray, variance: np.ndarray, threshold: np.ndarray, transform: Transform
) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        _, limit = transform.interval(threshold)
        margin = mean - limit
        spread = np.sqrt(variance)
        # At a sample that equals the threshold, both margin and variance are rounding.
        size = np.maximum(np.abs(mean), 1 if transform.changes_values else 0)
        is_equal = (np.abs(margin) <= 1e-12 * size) & (spread <= 1e-6 * size)
        return np.where(is_equal, 0.0, ndtr(margin / spread))


def _at_share(
    mean: np.ndarray, variance: np.ndarray, share: np.ndarray, transform: Transform
) -> np.ndarray:
    return transform.inverse(mean + ndtri(share) * np.sqrt(variance))
