"""Samples along a line, which say nothing of a drift across it."""

from dataclasses import replace

import numpy as np

from xkrige.errors import warn
from xkrige.fitting.models import Models
from xkrige.geo.space import reproject
from xkrige.inputs.target_inputs import TargetInputs

#: Samples are a transect if their spread across it is within these shares of that along it. The
#: solvers see an exact line for themselves.
_EXACT, _NARROW = 1e-8, 4e-3
#: Targets lie off it if they are this many of those spreads away.
_OFF = 20


def without_drift_across(fitted: Models, target_inputs: TargetInputs | None) -> Models:
    """Lower a polynomial drift to a constant, if it would be carried far off a transect.

    Its slope across would be fitted to the rounding or the scatter of the coordinates.
    """
    sample_inputs = fitted.sample_inputs
    options = sample_inputs.options
    places = sample_inputs.table.data.supports.rows[:2]
    needs_drift = any(model._order > 0 for model in fitted.by_step.values())
    has_slopes = options.gradients is not None
    if (
        target_inputs is None
        or options.degree < 1
        or needs_drift
        or has_slopes
        or places.shape[1] < 5
    ):
        return fitted
    some = places[:, :: 1 + places.shape[1] // 10_000]
    variances, axes = np.linalg.eigh(np.cov(some))
    across, along = np.sqrt(np.maximum(variances, 0))
    if not _EXACT * along < across < _NARROW * along:
        return fitted

    targets = target_inputs.targets
    x, y = targets.probes(tuple(slice(0, size) for size in targets.shape))
    x, y = reproject(x.ravel(), y.ravel(), targets.crs, sample_inputs.space.crs)
    offsets = np.array(sample_inputs.space.embed(x, y, 0 * x)[:2]) - some.mean(axis=1)[:, None]
    if not (np.abs(axes[:, 0] @ offsets) > _OFF * across).any():
        return fitted
    warn(
        f"The samples lie along a line, to within about {across:.2g}, so they cannot fix a "
        f"{options.drift} drift across it. A constant one is used. For a trend along the line, "
        "give drift a function of x and y."
    )
    sample_inputs = replace(sample_inputs, options=replace(options, drift="constant"))
    return fitted._replace(sample_inputs=sample_inputs)
