"""Kriging onto a grid or geometries."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.api.fit_options import checked_options
from xkrige.errors import InputError, warn
from xkrige.fitting.plan import make_plan
from xkrige.inputs.columns import heights
from xkrige.inputs.options import ALL, Options
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.kriging.covariance import has_slopes
from xkrige.kriging.problem import Request
from xkrige.model.search import Search
from xkrige.model.status import MEANINGS
from xkrige.model.structures import Model
from xkrige.parallel.graph import lazy_variables
from xkrige.parallel.task import TileSpec

_PAIRS = {"total": "total", "drift": "drift", "coefficients": "coefficient", "gradient": "gradient"}


def predict(
    data: Any,
    value: Hashable | Sequence[Hashable] | None,
    at: Any,
    *,
    model: Any = None,
    drift: str | Sequence[Callable[..., Any]] | None = None,
    covariates: Any = None,
    mean: float | None = None,
    crs: Any = None,
    noise: float | str | Model | None = None,
    neighbors: int | str | Search | None = None,
    support: str = "point",
    mask: Any = None,
    extras: Sequence[str] = (),
    duplicates: str = "mean",
    chunks: Any = None,
    by: Hashable | None = None,
    pooled: bool = True,
    z: Hashable | None = None,
    z_scale: tuple[Any, float] | None = None,
    extensive: bool = False,
    secondary: Sequence[Hashable] | None = None,
    gradients: Any = None,
    transform: str | None = None,
    origin: Sequence[Any] | None = None,
    kernel: tuple[Callable[..., Any], float] | None = None,
) -> xr.Dataset:
    """Krige samples onto a grid or geometries, lazily.

    Parameters
    ----------
    data : GeoDataFrame or xarray.DataArray
        Samples at points or over polygons, or an array of (station, time).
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
        the raster is interpolated.
    mean : float, optional
        A known mean, for simple kriging.
    crs : optional
        The CRS of distances. By default the fit's, the grid's, the targets' or the data's.
    noise : float, str or variogram, optional
        Measurement error to filter out: a variance, a column of variances, or a variogram.
    neighbors : int, "all" or Search, optional
        The samples that each target uses. By default this is chosen, and ``attrs`` say how.
    support : {"point", "cell"}
        Estimate each cell's centre, or its average.
    mask : polygons or boolean DataArray, optional
        Targets outside are NaN and are not solved.
    extras : list of str
        More variables: "status", "n_neighbors", "total", "drift", "coefficients", "gradient".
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
    transform : {None, "log"}
        Krige logarithms and transform back. `model`, `mean` and `noise` are in log units.
    origin : (x, y), optional
        With the "drift" extra, give the drift's increments from this point of the working CRS.
    kernel : (function, reach), optional
        Estimate the average around each target, weighted by ``f(dx, dy)`` out to `reach`.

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
    arguments = locals()
    given = {name: arguments[name] for name in ALL}
    if extensive is False:  # the default, which a Fit may overrule
        del given["extensive"]
    return predict_with(None, data, value, at, given)


def predict_with(
    ds: xr.Dataset | None, data: Any, value: Any, at: Any, given: dict[str, Any]
) -> xr.Dataset:
    """`predict`, with a grid `ds` that supplies the covariates and the CRS."""
    target_inputs = TargetInputs.read(data, value, at, checked_options("predict", given), ds)
    plan = make_plan(target_inputs.sample_inputs)
    sample_inputs, models, groups = (
        plan.sample_inputs,
        plan.models,
        plan.groups(target_inputs.pixel),
    )
    options, steps, targets = (
        sample_inputs.options,
        sample_inputs.table.stack,
        target_inputs.targets,
    )
    if clash := steps.dims.keys() & {*targets.dims, "term", "direction", *_names(options, True)}:
        raise InputError(f"by={clash.pop()!r} is a name that the result uses. Rename the column.")

    chunks = target_inputs.chunks(dict(zip(steps.dims, steps.shape, strict=True)), groups)
    inputs, log = target_inputs.inputs(chunks), options.transform == "log"
    extras = options.extras
    request = Request(
        "drift" in extras,
        "gradient" in extras,
        "coefficients" in extras,
        _origin(sample_inputs),
        lagrange=log,
    )
    names = _names(options, steps.quantities != (None,))
    tile_spec = TileSpec(
        target_inputs.builder(models.values(), inputs), request, sample_inputs.terms, names, log
    )
    _warn_of_undetermined(request, set(models.values()))
    if request.gradient and not all(has_slopes(g.spec.field, g.data.supports) for g in groups):
        warn(
            "The model is not differentiable, so gradient is the slope of the map, and "
            "gradient_variance is NaN. Slopes need Gaussian, Matern with nu above 1 or a cubic or "
            "quintic spline, with noise= in place of a Nugget."
        )
    variables = lazy_variables(tile_spec, groups, targets, chunks, inputs)
    if "status" in variables:
        variables["status"].attrs = {
            "flag_masks": np.array([*MEANINGS], np.uint8),
            "flag_meanings": " ".join(MEANINGS.values()),
        }
    labels: dict[Hashable, Any] = {
        dim: (dim, index.to_numpy()) for dim, index in steps.dims.items()
    }
    if request.gradient:
        labels["direction"] = list("xyz"[: sample_inputs.space.axes])
    if request.coefficients:
        labels["term"] = sample_inputs.term_labels
    return targets.label(variables, labels).assign_attrs(sample_inputs.attrs(groups))


def _names(options: Options, measured: bool) -> tuple[str, ...]:
    """The result's variables. Without measured values, only the variances are known."""
    pairs = [("estimate", "variance")]
    if options.transform is not None:
        pairs.append(("log_estimate", "log_variance"))
    pairs += [(_PAIRS[e], f"{_PAIRS[e]}_variance") for e in options.extras if e in _PAIRS]
    if not measured and (options.transform is not None or options.extensive):
        raise InputError(
            "value=None has no values to transform: leave out transform and extensive."
        )
    names = [name for pair in pairs for name in pair[not measured :]]
    return *names, *(extra for extra in options.extras if extra not in _PAIRS)


def _origin(sample_inputs: SampleInputs) -> tuple[float, ...] | None:
    origin, space = sample_inputs.options.origin, sample_inputs.space
    if origin is None:
        return None
    try:
        if (z_scale := sample_inputs.options.z_scale) is not None:
            origin = (
                *origin[:2],
                heights(pd.Series([pd.Timestamp(origin[2])]), "origin", z_scale)[0],
            )
        x, y, *z = np.array(origin, float).reshape(space.axes, 1)
    except (IndexError, TypeError, ValueError):
        raise InputError(f"origin must be {space.axes} coordinates; got {origin!r}.") from None
    point = x, y, z[0] if z else None
    row = np.concatenate(
        [*space.embed(*point), *sample_inputs.externals("origin").at(*point, space.crs)]
    )
    if not np.isfinite(row).all():
        raise InputError(f"origin must be a place where the drift is known; got {origin!r}.")
    return tuple(row.tolist())


def _warn_of_undetermined(request: Request, models: set[Model]) -> None:
    model = max(models, key=lambda model: (model._order, repr(model)))
    order, why = model._order, f"{model!r} has no sill, so it leaves"
    if request.drift and (order > 0 or (order == 0 and request.origin is None)):
        advice = " Its increments have one: give origin=(x, y)." * (order == 0)
        warn(f"{why} the drift's level open, and drift_variance is NaN.{advice}")
    if request.coefficients and order >= 0:
        warn(f"{why} the coefficients up to degree {order} open, and their variance is NaN.")
