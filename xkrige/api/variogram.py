"""The empirical variogram of samples."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Real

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
from xkrige.fitting.time_lags import TIME_LAGS, space_time_variogram
from xkrige.fitting.transforms import with_learnt_transforms
from xkrige.inputs.names import one_value
from xkrige.inputs.options import Options
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.times import IN_DAYS, holds_dates
from xkrige.model.checks import choice, refuse_first
from xkrige.model.spans import Length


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
    time_lags: int | Sequence[Length] | None = None,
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
    time_lags : int or sequence, optional
        For a variogram of space and time, with `z` as the time: the number of lags in time from 0,
        or the lags, such as ``["0D", "1D", "7D"]``. Dates with no `z_scale` get 6 by default.
    drift, covariates, crs, duplicates, by, z, z_scale, extensive, transform, categorical
        As for `predict`. With `by`, pairs are taken within each step and pooled.

    Returns
    -------
    xarray.Dataset
        ``semivariance`` and ``pairs`` along ``lag``, the mean distance of each class. With lags in
        time also along ``time_lag``, which for dates is in days.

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
    is_dated = bool(holds_dates(data, options.z)) and options.z_scale is None
    if is_dated:
        options = replace(options, z_scale=IN_DAYS)
        time_lags = TIME_LAGS if time_lags is None else time_lags
    if time_lags is not None:
        _check_time_lags(time_lags, options, is_dated, azimuth is not None or tolerance is not None)
    samples, column, options = samples_to_fit(data, one_value("variogram", value), options)
    sample_inputs = SampleInputs.read(samples, column, options)
    sample_inputs = with_learnt_transforms(sample_inputs)
    if azimuth is not None:
        sample_inputs.check_directions("A variogram with an azimuth")
    table = sample_inputs.table
    parts = [table.together([step]) for step in np.flatnonzero(table.counts() > 1).tolist()]
    if not parts:
        raise InputError("A variogram needs at least two samples, in one step; got one.")
    terms = sample_inputs.terms
    if time_lags is None:
        edges = lag_edges(parts, terms.dimensions, lags, cutoff)
        result = empirical(parts, terms, edges, estimator, azimuth, tolerance)
    else:
        result = space_time_variogram(parts, terms, lags, cutoff, time_lags, estimator)
        result["time_lag"].attrs.update({"long_name": "lag in days"} if is_dated else {})
    return result.assign_attrs(sample_inputs.attrs([]), krige_estimator=estimator)


def _check_time_lags(
    time_lags: int | Sequence[Length], options: Options, is_dated: bool, has_direction: bool
) -> None:
    has_spans = not all(isinstance(lag, Real) for lag in np.ravel(np.array(time_lags, object)))
    faults = {
        "time_lags are lags in time: name the time with z=.": options.z is None,
        "time_lags keep time apart from distance: leave out z_scale.": (
            options.z_scale is not None and not is_dated
        ),
        f"time_lags must be numbers, since z={options.z!r} holds no dates; got {time_lags!r}.": (
            has_spans and not is_dated
        ),
        "A variogram of space and time has no directions. Leave out azimuth and tolerance, or "
        "take the times as steps with by=.": has_direction,
    }
    refuse_first(faults)
