"""The last stages of a call: a plan's tiles, labelled as a lazy Dataset."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.api.probability import distribution_coordinate
from xkrige.errors import InputError, warn
from xkrige.fitting.plan import Plan
from xkrige.inputs.columns import heights
from xkrige.inputs.record import record_options
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.inputs.units import squared
from xkrige.kriging.covariance import has_slopes
from xkrige.kriging.problem import Request
from xkrige.model.status import MEANINGS, MEANINGS_2
from xkrige.parallel.graph import lazy_variables
from xkrige.parallel.layout import lay_out
from xkrige.parallel.partition import Partitioned
from xkrige.parallel.task import TileSpec

#: The extras that add an estimate and its variance, and the name of that estimate.
_PAIRS = {"total": "total", "drift": "drift", "coefficients": "coefficient", "gradient": "gradient"}


def lazy_result(
    target_inputs: TargetInputs, plan: Plan, partitioned: Partitioned | None = None
) -> xr.Dataset:
    """Return the Dataset that kriges a plan's samples onto the targets when it is computed."""
    sample_inputs = plan.sample_inputs
    stack = sample_inputs.table.stack
    transforms = [group.spec.transform for group in plan.groups]
    prefix = max(transform.prefix for transform in transforms)
    taken = {*target_inputs.targets.dims, "term", "direction", *_names(sample_inputs, prefix, True)}
    labels = stack_labels(plan, taken)

    layout = lay_out(target_inputs, plan.groups, partitioned=partitioned)
    request = _request(sample_inputs, any(t.needs_lagrange for t in transforms))
    names = _names(sample_inputs, prefix, sample_inputs.has_values)
    _warn_of_undetermined(request, plan)
    tile_spec = TileSpec(layout.builder, request, sample_inputs.terms, names, prefix)
    variables = lazy_variables(tile_spec, plan.groups, layout)
    describe_flags(variables)
    describe_units(variables, sample_inputs)

    if prefix:
        labels |= distribution_coordinate(sample_inputs.transforms, "quantity" in stack.dims)
    if request.gradient:
        labels["direction"] = list("xyz"[: sample_inputs.space.axes])
    if request.coefficients:
        labels["term"] = sample_inputs.term_labels
    attrs = sample_inputs.attrs(plan.groups) | record_options(sample_inputs.options)
    return layout.targets.label(variables, labels).assign_attrs(attrs)


def stack_labels(plan: Plan, taken: set[Hashable]) -> dict[Hashable, object]:
    """Return the coordinates of a stack's dimensions, whose names must not be `taken`."""
    dims = plan.sample_inputs.table.stack.dims
    if clash := dims.keys() & taken:
        raise InputError(f"by={clash.pop()!r} is a name that the result uses. Rename the column.")
    return {dim: (dim, index.to_numpy()) for dim, index in dims.items()}


def describe_units(variables: dict[str, xr.Variable], sample_inputs: SampleInputs) -> None:
    """Give the variables that are in the values' units, or in their square, that CF attribute."""
    units = sample_inputs.units
    if units is None:
        return
    named = dict.fromkeys(["estimate", "observed", "simulation"], units) | {
        "variance": squared(units)
    }
    if not any(transform.changes_values for transform in sample_inputs.transforms):
        named |= {"drift": units, "drift_variance": squared(units)}
    for name in named.keys() & variables.keys():
        variables[name].attrs["units"] = named[name]


def describe_flags(variables: dict[str, xr.Variable]) -> None:
    """Give the status variables, if there are any, the CF attributes that name their bits."""
    for name, meanings in (("status", MEANINGS), ("status_2", MEANINGS_2)):
        if name in variables:
            variables[name].attrs = {
                "flag_masks": np.array([*meanings], np.uint8),
                "flag_meanings": " ".join(meanings.values()),
            }


def _request(sample_inputs: SampleInputs, lagrange: bool) -> Request:
    extras = sample_inputs.options.extras
    return Request(
        drift="drift" in extras,
        gradient="gradient" in extras,
        coefficients="coefficients" in extras,
        origin=_origin(sample_inputs),
        lagrange=lagrange,
    )


def _names(sample_inputs: SampleInputs, prefix: str, measured: bool) -> tuple[str, ...]:
    """Return the result's variables. Without measured values, only the variances are known."""
    options = sample_inputs.options
    if not measured and (options.transform or options.extensive):
        raise InputError(
            "value=None has no values to transform: leave out transform and extensive."
        )
    pairs = [("estimate", "variance")]
    if prefix:
        pairs.append((f"{prefix}estimate", f"{prefix}variance"))
    pairs += [(_PAIRS[e], f"{_PAIRS[e]}_variance") for e in options.extras if e in _PAIRS]
    names = [name for pair in pairs for name in (pair if measured else pair[1:])]
    if "status" in options.extras and options.categories:
        names.append("status_2")
    return *names, *(extra for extra in options.extras if extra not in _PAIRS)


def _origin(sample_inputs: SampleInputs) -> tuple[float, ...] | None:
    """Return the `origin` option as a support's row: its coordinates, then its external terms."""
    origin = sample_inputs.options.origin
    z_scale = sample_inputs.options.z_scale
    space = sample_inputs.space
    if origin is None:
        return None
    try:
        if z_scale is not None:
            time = pd.Series([pd.Timestamp(origin[2])])
            origin = (*origin[:2], heights(time, "origin", z_scale)[0])
        x, y, *z = np.array(origin, float).reshape(space.axes, 1)
    except (IndexError, TypeError, ValueError):
        raise InputError(f"origin must be {space.axes} coordinates; got {origin!r}.") from None
    point = x, y, z[0] if z else None
    externals = sample_inputs.externals("origin").at(*point, space.crs)
    row = np.concatenate([*space.embed(*point), *externals])
    if not np.isfinite(row).all():
        raise InputError(f"origin must be a place where the drift is known; got {origin!r}.")
    return tuple(row.tolist())


def _warn_of_undetermined(request: Request, plan: Plan) -> None:
    """Warn of each variance that was asked for, but that the model does not define."""
    models = {group.spec.field.model for group in plan.groups}
    model = max(models, key=lambda model: (model._order, repr(model)))
    order = model._order
    why = f"{model!r} has no sill, so it leaves"
    if request.drift and (order > 0 or (order == 0 and request.origin is None)):
        advice = " Its increments have one: give origin=(x, y)." if order == 0 else ""
        warn(f"{why} the drift's level open, and drift_variance is NaN.{advice}")
    if request.coefficients and order >= 0:
        warn(f"{why} the coefficients up to degree {order} open, and their variance is NaN.")
    if request.gradient and not all(has_slopes(g.spec.field, g.data.supports) for g in plan.groups):
        warn(
            "The model is not differentiable, so gradient is the slope of the map, and "
            "gradient_variance is NaN. Slopes need Gaussian, Matern with nu above 1 or a cubic or "
            "quintic spline, with noise= in place of a Nugget."
        )
