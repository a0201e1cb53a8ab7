"""The plan of a simulation without samples.

It is that of a single sample at the origin, whose value is the mean. The sample gives the working
space its middle. Only a model with no sill is conditioned on it, having no mean to vary about.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from xkrige.errors import InputError, KrigingWarning
from xkrige.fitting.plan import Plan, make_plan
from xkrige.fitting.result import Fit
from xkrige.geo.grid import Grid
from xkrige.inputs.options import Options
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.inputs.targets import read_targets
from xkrige.inputs.times import with_days
from xkrige.model.checks import number
from xkrige.model.structures import Model
from xkrige.model.transforms import KINDS, LEARNT, Transform

#: The options that describe the targets.
_OF_THE_CALL = ("support", "mask", "chunks", "kernel")
#: Those that describe the field, which a `Fit` can supply.
_OF_THE_FIELD = ("mean", "crs", "z", "z_scale", "transform", "bounds")
#: The options that go by the samples, with their defaults.
_OF_SAMPLES = {
    **dict.fromkeys(["drift", "covariates", "noise", "neighbors", "by", "extensive", "secondary"]),
    **dict.fromkeys(
        ["gradients", "outliers", "local_variance", "censored", "barriers", "contours"]
    ),
    "duplicates": "mean",
    "pooled": True,
    "categorical": (),
}


def plan_without_samples(
    ds: xr.Dataset | None, arguments: Mapping[str, object]
) -> tuple[TargetInputs, Plan, float]:
    """Return the targets, the plan and the mean of an unconditional simulation."""
    options = _options(arguments)
    assert isinstance(options.model, Model)
    if options.mean is None:
        raise InputError("Without data, give the field's mean, such as mean=0.")
    transform = _transform(options)
    plain = replace(options, mean=None, transform=None, bounds=None)
    crs = (
        options.crs
        or (Grid.of(ds).crs if ds is not None and ds is not arguments["at"] else None)
        or read_targets(arguments["at"], plain).crs
    )
    origin = arguments["origin"]
    is_directional = any(s._ellipse.needs_north for s in options.model._leaves)
    if origin is None and is_directional and crs is not None and crs.is_geographic:
        raise InputError(
            "In degrees an azimuth goes by the north of one place. Without data, name it with "
            "origin=(longitude, latitude)."
        )
    sample = _sample(origin, options, crs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KrigingWarning)  # they would be about the lone sample
        target_inputs = TargetInputs.read(sample, "mean", arguments["at"], plain, ds)
        sample_inputs, (group,) = make_plan(target_inputs.sample_inputs, target_inputs)
    sample_inputs = replace(
        sample_inputs, options=replace(options, mean=None), transforms=(transform,)
    )
    group = group._replace(spec=replace(group.spec, transform=transform))
    return target_inputs, Plan(sample_inputs, [group]), options.mean


def _options(arguments: Mapping[str, object]) -> Options:
    """Return the options of the field itself, refusing those that need samples."""
    for name, default in _OF_SAMPLES.items():
        given = arguments[name]
        is_default = given is default or (
            isinstance(given, str | list | tuple) and given in (default, [])
        )
        if not is_default and given is not False:
            raise InputError(
                f"{name} goes by the samples, and data is None. Leave it out; a trend can be added "
                "to the result."
            )
    given_options = {name: arguments[name] for name in ("model", *_OF_THE_CALL, *_OF_THE_FIELD)}
    fit = arguments["model"]
    learnt = None
    if isinstance(fit, Fit):
        brought = {name: getattr(fit, name) for name in _OF_THE_FIELD if arguments[name] is None}
        given_options |= brought | {"model": fit.model}
        learnt = (
            fit._learnt
            if "transform" in brought or fit.transform == arguments["transform"]
            else None
        )
    options = replace(Options.checked(given_options), learnt=learnt)
    options = with_days(options, arguments["at"])
    model = options.model
    if not isinstance(model, Model):
        raise InputError("Without data nothing can be fitted. Give a variogram or a Fit as model.")
    if model._order > 0:
        raise InputError(
            f"{model!r} fixes a field only up to a polynomial, which samples must settle. Give "
            "data, or use Power or a model with a sill."
        )
    return options


def _transform(options: Options) -> Transform:
    if options.transform not in LEARNT:
        return KINDS[options.transform]().within(options.bounds)
    if options.learnt is None:
        raise InputError(
            f"transform={options.transform!r} is learnt from samples. Without data, give a Fit "
            'that has learnt it, or use "log" or "sqrt".'
        )
    return options.learnt.within(options.bounds)


def _sample(origin: object, options: Options, crs: pyproj.CRS | None) -> gpd.GeoDataFrame:
    """Return the sample that stands at the origin."""
    axes = 2 if options.z is None else 3
    if origin is None:
        origin = (0, 0, 0 if options.z_scale is None else pd.Timestamp(0))[:axes]
    if not isinstance(origin, tuple | list | np.ndarray) or len(origin) != axes:
        raise InputError(f"origin must be {axes} coordinates; got {origin!r}.")
    x, y = (number("Each coordinate of origin", part) for part in origin[:2])
    table: dict[object, list[object]] = {"mean": [options.mean]}
    if options.z is not None:
        table[options.z] = [origin[2] if options.z_scale is None else pd.Timestamp(origin[2])]
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy([x], [y]), crs=crs)
