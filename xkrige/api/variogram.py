"""The empirical variogram of samples."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xkrige.api.fit_options import read_options
from xkrige.api.keywords import (
    Columns,
    Covariates,
    Crs,
    Drift,
    SampleData,
    ZScale,
    checks_keywords,
)
from xkrige.api.partitioned import samples_to_fit
from xkrige.errors import InputError
from xkrige.fitting.empirical import empirical, lag_edges
from xkrige.fitting.transforms import with_learnt_transforms
from xkrige.inputs.names import one_value
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.model.checks import choice


@checks_keywords
def variogram(
    data: SampleData,
    value: Hashable,
    *,
    lags: int | Sequence[float] = 15,
    cutoff: float | None = None,
    estimator: str = "classical",
    azimuth: float | Sequence[float] | None = None,
    tolerance: float | None = None,
    drift: Drift | None = None,
    covariates: Covariates | None = None,
    crs: Crs | None = None,
    duplicates: str = "mean",
    by: Hashable | None = None,
    z: Hashable | None = None,
    z_scale: ZScale | None = None,
    extensive: bool | None = None,
    transform: str | None = None,
    categorical: Columns = (),
) -> xr.Dataset:
    """Estimate the variogram of the samples, or of their residuals from a drift.

    Parameters
    ----------
    data, value
        As for `predict`. Polygons count as their centroids.
    lags : int or sequence of float
        The number of equal classes of distance, or their edges.
    cutoff : float, optional
        The largest distance. By default a third of the diagonal of the samples' extent.
    estimator : {"classical", "robust"}
        Half the mean squared difference, or Cressie and Hawkins's, which resists outliers.
    azimuth : float or sequence of float, optional
        Directions in degrees clockwise from north; they add a dimension.
    tolerance : float, optional
        The angle on either side of each direction. By default 90° over their number, at most 45°.
    drift, covariates, crs, duplicates, by, z, z_scale, extensive, transform, categorical
        As for `predict`. With `by`, pairs are taken within each step and pooled.

    Returns
    -------
    xarray.Dataset
        ``semivariance`` and ``pairs`` along ``lag``, the mean distance of each class.

    Examples
    --------
    >>> import geopandas as gpd
    >>> line = gpd.GeoDataFrame({"v": [0, 1, 3]}, geometry=gpd.points_from_xy([0, 1, 2], [0, 0, 0]))
    >>> variogram(line, "v", lags=2, cutoff=2).semivariance.values
    array([1.25, 4.5 ])
    """
    options = read_options(locals())
    choice("estimator", estimator, ("classical", "robust"))
    if options.drift == "auto":
        raise InputError('drift="auto" needs a model: use xk.fit, or name the drift\'s order.')
    samples, column, options = samples_to_fit(data, one_value("variogram", value), options)
    sample_inputs = SampleInputs.read(samples, column, options)
    sample_inputs = with_learnt_transforms(sample_inputs)
    if azimuth is not None:
        sample_inputs.check_directions("A variogram with an azimuth")
    table = sample_inputs.table
    parts = [table.together([step]) for step in np.flatnonzero(table.counts() > 1).tolist()]
    if not parts:
        raise InputError("A variogram needs at least two samples, in one step; got one.")
    edges = lag_edges(parts, sample_inputs.terms.dimensions, lags, cutoff)
    result = empirical(parts, sample_inputs.terms, edges, estimator, azimuth, tolerance)
    return result.assign_attrs(sample_inputs.attrs([]), krige_estimator=estimator)
