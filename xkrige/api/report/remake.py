"""Making a map again from its recipe, which shows that the samples and the call are its own."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from xkrige.api.keywords import SampleData
from xkrige.api.predict import predict_with
from xkrige.api.report.layers import Layer
from xkrige.api.report.recipe import Recipe
from xkrige.errors import InputError
from xkrige.model import status

#: Two maps are the same if they differ by under this share of the estimates' range.
_TOLERANCE = 1e-3


class ForeignSamples(InputError):
    """Samples from which the result was not made."""

    def __init__(self, why: str) -> None:
        super().__init__(
            f"The result was not made from these samples: {why}. Give the data, and any "
            "covariates, that predict was given, and the result as it returned it."
        )


class Remake(NamedTuple):
    """What came of making the map again."""

    #: The flags of the targets shown, as far as they are known.
    flags: np.ndarray
    #: The largest difference between the two maps' estimates, if the map could be made.
    difference: float | None = None
    #: Otherwise, what stood in the way.
    obstacle: str | None = None


def remake(
    data: SampleData, value: Hashable, layer: Layer, shown: xr.Dataset, recipe: Recipe
) -> Remake:
    """Krige the targets that are `shown` again, and refuse samples that give another map."""
    if obstacle := _obstacle(layer, recipe):
        return Remake(_flags(shown), obstacle=obstacle)
    options = replace(recipe.options, extras=("status",))
    try:
        lazy = predict_with(None, data, value, layer.targets(), options)
    except InputError as error:
        return Remake(_flags(shown), obstacle=str(error))
    try:
        again = layer.cut_from(lazy)
    except LookupError as error:
        raise ForeignSamples(str(error)) from None

    ours = shown["estimate"].values.astype(float)
    theirs = again["estimate"].values
    compared = np.isfinite(ours + theirs) & (shown["variance"].values > 0)
    difference = float(np.abs(ours - theirs)[compared].max(initial=0))
    if compared.any() and difference > _allowed(ours[compared]):
        raise ForeignSamples(f"they give a map that differs from it by up to {difference:.4g}")
    if np.isfinite(ours).any() and not np.isfinite(theirs).any():
        raise ForeignSamples("they give no estimate anywhere on it")
    if "status" in shown:
        return Remake(_flags(shown), difference)
    is_masked = np.isnan(ours) & np.isfinite(theirs)
    if "mask" in recipe.inputs:
        is_masked |= np.isnan(ours) & (_flags(again) == status.NO_COVARIATE)
    return Remake(np.where(is_masked, status.MASKED, _flags(again)), difference)


def _allowed(estimates: np.ndarray) -> float:
    """Return the difference that rounding explains, also in a file of float32 or of integers."""
    rounding = 0.5 if (estimates == np.rint(estimates)).all() else 1e-6 * np.abs(estimates).max()
    return float(_TOLERANCE * np.ptp(estimates) + rounding)


def _obstacle(layer: Layer, recipe: Recipe) -> str | None:
    """Return why the map cannot be made again, if the result and the caller do not say enough."""
    options = recipe.options
    if "kernel" in recipe.inputs and options.kernel is None:
        return "A result does not store its smoothing kernel. Give it to xk.report as kernel=."
    if options.by is not None and layer.step is None:
        return f"The result no longer says which step of {options.by!r} it is."
    lacking = [n for n in options.covariates if n not in options.rasters and n not in layer.ds]
    if lacking:
        return (
            f"A result does not store its covariates, here {', '.join(map(repr, lacking))}. Give "
            "their rasters to xk.report as covariates=."
        )
    return None


def _flags(ds: xr.Dataset) -> np.ndarray:
    """Return both status variables as one number for each target."""
    flags = np.zeros(ds["estimate"].shape, int)
    for name, shift in (("status", 0), ("status_2", 8)):
        if name in ds:
            flags |= np.nan_to_num(ds[name].values).astype(int) << shift
    return flags
