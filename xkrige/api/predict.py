"""Kriging onto a grid or geometries."""

from collections.abc import Hashable, Sequence

import geopandas as gpd
import xarray as xr

from xkrige.api.fit_options import read_options
from xkrige.api.keywords import (
    BarrierShapes,
    Censored,
    Columns,
    Covariates,
    Crs,
    Drift,
    Limits,
    ModelChoice,
    Neighbors,
    Noise,
    SampleData,
    Smoothing,
    Target,
    ZScale,
    checks_keywords,
)
from xkrige.api.partitioned import plan_call
from xkrige.api.result import lazy_result
from xkrige.inputs.options import ChunkSizes, Mask, Options


@checks_keywords
def predict(
    data: SampleData,
    value: Columns | None,
    at: Target,
    *,
    model: ModelChoice | None = None,
    drift: Drift | None = None,
    covariates: Covariates | None = None,
    mean: float | None = None,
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
    extensive: bool = False,
    secondary: Columns | None = None,
    gradients: gpd.GeoDataFrame | None = None,
    transform: str | None = None,
    origin: Sequence[object] | None = None,
    kernel: Smoothing | None = None,
    outliers: str | None = None,
    local_variance: bool | None = None,
    bounds: Limits | None = None,
    censored: Censored | None = None,
    categorical: Columns = (),
    barriers: BarrierShapes | None = None,
    contours: bool | None = None,
) -> xr.Dataset:
    """Krige samples onto a grid or geometries, lazily.

    Parameters
    ----------
    data : GeoDataFrame, DataFrame, Dask frame, path or xarray.DataArray
        Samples at points, or over lines or polygons; a table with coordinate columns in `crs`; a
        path to Parquet files; an array of (station, time); or a raster, whose valid cells are the
        samples.
    value : str, list of str or None
        The column to krige. A list adds a leading dimension ``quantity``. None gives the
        variance alone, for planning where to sample.
    at : Dataset, DataArray or GeoDataFrame
        A grid, or points, lines and polygons. Lines and polygons get their averages.
    model : variogram, str or Fit, optional
        A variogram, a family to fit, or the result of `fit`. By default one is fitted.
    drift : str or list of functions, optional
        "constant" (the default), "linear", "quadratic", "cubic", "auto", or functions
        ``f(x, y)`` beside the constant.
    covariates : list of str, Dataset or mapping of DataArrays, optional
        External drift. A column or variable of that name is used where there is one; elsewhere
        the raster is interpolated. A raster with the dimension `by` has a layer for each step.
    mean : float, optional
        A known mean, for simple kriging.
    crs : optional
        The CRS of distances. By default the fit's, the grid's, the targets' or the data's.
    noise : float, str or variogram, optional
        Measurement error to filter out: a variance, a column of variances, or a variogram.
    neighbors : int, "all" or Search, optional
        The samples that each target uses. By default all of up to 600, else a blend, which
        ``attrs`` name.
    support : {"point", "cell"}
        Estimate each cell's centre, or its average.
    mask : polygons or DataArray, optional
        Targets outside the polygons, or where the raster is false, 0 or nodata, are NaN and are
        not solved.
    extras : list of str
        More variables: "status", "n_neighbors", "total", "drift", "coefficients", "gradient",
        "variance_scale".
    duplicates : {"mean", "error"}
        What to do with noiseless samples at one place.
    chunks : int or mapping, optional
        The size of a tile. By default the target's own chunks, or a good size.
    by : str, optional
        A column, such as a date: one map for each of its values.
    pooled : bool
        With `by`, fit one model to all steps, or one to each.
    z : str, optional
        The column, and the grid's coordinate, of a third axis.
    z_scale : (span, distance), optional
        For dates as `z`, what a span of time is worth: ``("1D", 50_000)``.
    extensive : bool
        The values of polygons in `data` are totals, not averages.
    secondary : list of str, optional
        Other columns of `data` to cokrige with, NaN where not measured.
    gradients : GeoDataFrame, optional
        Measured slopes, in columns ``dx`` and ``dy``, or ``slope`` along ``azimuth``.
    transform : {None, "auto", "sqrt", "boxcox", "normal_score", "log"}
        Krige on another scale, and give the mean and variance in the data's units. "auto" chooses
        by cross-validation. `model` and `mean` are on that scale. So is `noise` for "log" and
        "sqrt"; for the others, whose scale is learnt, it is in the data's units.
    origin : (x, y), optional
        With the "drift" extra, give the drift's increments from this point of the working CRS.
    kernel : (function, reach), optional
        Estimate the average around each target, weighted by ``f(dx, dy)`` out to `reach`.
    outliers : {"keep", "downweight", "drop"}, optional
        What to do with samples that their neighbours contradict: honour them, give each the noise
        that explains it, or leave them out. By default a `Fit`'s choice, else "keep".
    local_variance : bool, optional
        Scale the variance by how large the cross-validation errors are nearby. By default this is
        on for a model that is fitted, off for a given variogram, and as a `Fit` remembers it.
    bounds : (low, high), optional
        What the error's distribution puts beyond a bound lies on it. Either may be None.
    censored : str or list of str, optional
        A boolean column, or one for each value. Where it is true, the value is a detection limit
        and the truth lies below it. False overrules a `Fit`'s.
    categorical : list of str
        The covariates that are classes. Text and pandas categorical columns always are.
    barriers : lines or polygons, optional
        Faults, coasts or lakes. A target uses only the samples that it can see. False overrules a
        `Fit`'s.
    contours : bool, optional
        The lines in `data` are contours, whose value holds all along them. Otherwise a line's value
        is its average.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``variance`` and the extras, backed by Dask and labelled like `at`.

    Examples
    --------
    >>> import geopandas as gpd
    >>> import xkrige as xk
    >>> corners = gpd.points_from_xy([0, 10, 0, 10], [0, 0, 10, 10])
    >>> data = gpd.GeoDataFrame({"v": [1, 2, 3, 4]}, geometry=corners)
    >>> result = xk.predict(data, "v", xk.grid(data, 10), model=xk.Exponential(1, scale=10))
    >>> result.estimate.values.round(6), result.variance.values.round(4)
    (array([[2.5]]), array([[0.5086]]))
    """
    arguments = dict(locals())
    if extensive is False:  # the default, which a Fit may overrule
        del arguments["extensive"]
    return predict_with(None, data, value, at, read_options(arguments))


def predict_with(
    ds: xr.Dataset | None, data: SampleData, value: Columns | None, at: Target, options: Options
) -> xr.Dataset:
    """Do the work of `predict`, with a grid `ds` that supplies the covariates and the CRS."""
    return lazy_result(*plan_call(ds, data, value, at, options))
