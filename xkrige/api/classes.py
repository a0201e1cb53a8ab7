"""Indicator kriging: maps of classes."""

from collections.abc import Hashable, Mapping, Sequence

import xarray as xr

from xkrige.api.class_result import lazy_classes
from xkrige.api.fit_options import read_options
from xkrige.api.keywords import (
    BarrierShapes,
    Columns,
    Covariates,
    Crs,
    Drift,
    ModelChoice,
    Neighbors,
    Noise,
    SampleData,
    Smoothing,
    Target,
    Thresholds,
    ZScale,
    checks_keywords,
)
from xkrige.errors import InputError
from xkrige.fitting.plan import make_plan
from xkrige.fitting.result import Fit
from xkrige.inputs.options import ChunkSizes, Mask, Options
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.model.checks import choice

CLASS_EXTRAS = ("status", "n_neighbors")


@checks_keywords
def predict_classes(
    data: SampleData,
    value: Hashable,
    at: Target,
    *,
    thresholds: Thresholds | None = None,
    model: ModelChoice | None = None,
    drift: Drift | None = None,
    covariates: Covariates | None = None,
    crs: Crs | None = None,
    noise: Noise | None = None,
    neighbors: Neighbors | None = None,
    support: str = "point",
    mask: Mask | None = None,
    extras: Sequence[str] = (),
    duplicates: str = "mean",
    chunks: ChunkSizes | None = None,
    by: Hashable | None = None,
    pooled: bool = True,
    z: Hashable | None = None,
    z_scale: ZScale | None = None,
    kernel: Smoothing | None = None,
    categorical: Columns = (),
    barriers: BarrierShapes | None = None,
) -> xr.Dataset:
    """Krige the probability of each class onto a grid or geometries, lazily.

    Each class's indicator, which is 1 in the class and 0 outside, is kriged. The estimates are
    then clipped to [0, 1] and scaled to a sum of 1.

    Parameters
    ----------
    data, at
        As for `predict`. An average over a polygon, line or cell is each class's share of it.
    value : str
        A column of classes, or of numbers to cut at `thresholds`.
    thresholds : float or list of float, optional
        Rising numbers that part the classes. A value on a threshold is in the class below.
    model : variogram, str or Fit, optional
        The indicators' variogram, a family to fit, or the result of `fit` with ``classes=True``
        or `thresholds`. By default one is fitted.
    pooled : bool
        Fit one model to all the indicators, or one to each class and step.
    extras : list of str
        More variables: "status" and "n_neighbors".
    drift, covariates, crs, noise, neighbors, support, mask, duplicates, chunks, by, z, z_scale
        As for `predict`. A tile always holds every class.
    kernel, categorical
        As for `predict`.
    barriers
        As for `predict`.

    Returns
    -------
    xarray.Dataset
        ``probability`` along ``class``; ``most_likely``, a position along ``class`` or -1 for
        none; and ``entropy``, -Σ p ln p.

    Examples
    --------
    >>> import geopandas as gpd
    >>> import xkrige as xk
    >>> corners = gpd.points_from_xy([0, 10, 0, 10], [0, 0, 10, 10])
    >>> data = gpd.GeoDataFrame({"soil": ["clay", "sand", "sand", "sand"]}, geometry=corners)
    >>> model = xk.Exponential(0.2, scale=10)
    >>> result = xk.predict_classes(data, "soil", xk.grid(data, 10), model=model)
    >>> result.probability.values.ravel().round(6), result.most_likely.values.item()
    (array([0.25, 0.75]), 1)
    """
    return predict_classes_with(None, data, value, at, read_class_options(locals()))


def read_class_options(arguments: Mapping[str, object]) -> Options:
    """Return the options among the arguments of a verb that kriges classes."""
    model = arguments["model"]
    if isinstance(model, Fit) and not model.classes:
        raise InputError(
            f"The Fit is of the amounts of {model.value!r}, and not of classes. Fit again with "
            "classes=True or thresholds=."
        )
    options = read_options({**arguments, "classes": True})
    for extra in options.extras:
        choice("For classes, extras", extra, CLASS_EXTRAS)
    return options


def predict_classes_with(
    ds: xr.Dataset | None, data: SampleData, value: Hashable, at: Target, options: Options
) -> xr.Dataset:
    """Do the work of `predict_classes`, with a grid `ds` that supplies covariates and the CRS."""
    target_inputs = TargetInputs.read(data, value, at, options, ds)
    plan = make_plan(target_inputs.sample_inputs, target_inputs)
    return lazy_classes(target_inputs, plan)
