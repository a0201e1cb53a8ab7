"""The variables of a map of classes, from its kriged indicators."""

import json
from collections.abc import Callable
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from xkrige.api.class_tiles import with_classes_together
from xkrige.api.result import describe_flags, stack_labels
from xkrige.fitting.plan import Plan
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.io.write.bands import label_texts
from xkrige.io.write.legend import CLASSES_ATTR
from xkrige.kriging.problem import Request
from xkrige.model.classes import entropy, most_likely, probabilities
from xkrige.parallel.graph import lazy_variables
from xkrige.parallel.layout import lay_out
from xkrige.parallel.task import TileSpec

_NAMES = "probability", "most_likely", "entropy", "status", "status_2", "n_neighbors"


def lazy_classes(target_inputs: TargetInputs, plan: Plan) -> xr.Dataset:
    """Return the Dataset that kriges a plan's classes onto the targets when it is computed."""
    sample_inputs = plan.sample_inputs
    stack = sample_inputs.table.stack
    extras = sample_inputs.options.extras
    labels = stack_labels(plan, {*target_inputs.targets.dims, *_NAMES})

    layout = lay_out(with_classes_together(target_inputs), plan.groups)
    flags = ("status", "status_2") if sample_inputs.options.categories else ("status",)
    names = "estimate", "n_neighbors", *flags
    tile_spec = TileSpec(
        layout.builder, Request(), sample_inputs.terms, names, "", classes=len(stack.quantities)
    )
    kriged = lazy_variables(tile_spec, plan.groups, layout)

    variables = class_variables(kriged["estimate"], sample_inputs)
    if "status" in extras:
        variables |= {name: _over_classes(np.bitwise_or.reduce, kriged[name]) for name in flags}
        describe_flags(variables)
    if "n_neighbors" in extras:
        variables["n_neighbors"] = kriged["n_neighbors"][0]
    return layout.targets.label(variables, labels).assign_attrs(sample_inputs.attrs(plan.groups))


def class_variables(indicators: xr.Variable, sample_inputs: SampleInputs) -> dict[str, xr.Variable]:
    """Return ``probability``, ``most_likely`` and ``entropy``, which are lazy if the input is."""
    normalise = partial(probabilities, shares=_shares(sample_inputs))
    values = indicators.data
    if isinstance(values, da.Array):
        values = values.map_blocks(normalise, meta=np.empty((0,) * values.ndim))
    else:
        values = normalise(values)
    probability = xr.Variable(indicators.dims, values, {"long_name": "probability of the class"})

    labels = label_texts(xr.DataArray(sample_inputs.table.stack.dims["class"].to_numpy()))
    position = _over_classes(most_likely, probability)
    position.attrs = {
        "long_name": "position of the most likely class, or -1 for none",
        CLASSES_ATTR: json.dumps(labels),
    }
    if thresholds := sample_inputs.options.thresholds:
        position.attrs["krige_thresholds"] = ", ".join(map(str, thresholds))
    doubt = _over_classes(entropy, probability)
    doubt.attrs = {"long_name": "entropy of the probabilities, in nats"}
    return {"probability": probability, "most_likely": position, "entropy": doubt}


def _over_classes(reduce: Callable[[np.ndarray], np.ndarray], variable: xr.Variable) -> xr.Variable:
    """Apply a function that takes away the first axis, which is one chunk if it is lazy."""
    values = variable.data
    if not isinstance(values, da.Array):
        return xr.Variable(variable.dims[1:], reduce(values))
    meta = reduce(np.empty((1,) + (0,) * (values.ndim - 1), values.dtype))
    return xr.Variable(variable.dims[1:], values.map_blocks(reduce, drop_axis=0, meta=meta))


def _shares(sample_inputs: SampleInputs) -> np.ndarray:
    """Return each class's share of the samples."""
    table = sample_inputs.table
    classes = range(len(table.stack.quantities))
    return np.array([table.data.values[table.of_quantity(i)].mean() for i in classes])
