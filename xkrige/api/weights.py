"""The kriging weights of a few targets."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import issparse

from xkrige.api.fit_options import checked_options, fitted_value
from xkrige.errors import InputError, warn
from xkrige.fitting.plan import make_plan
from xkrige.fitting.result import FIT_OPTIONS
from xkrige.inputs.samples import check_frame
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.inputs.targets import along_geometries
from xkrige.kriging.problem import Request
from xkrige.kriging.solvers.routes import make_solver
from xkrige.model.status import NO_RESULT, count_flagged, describe_flagged

_OPTIONS = "model", *FIT_OPTIONS, "neighbors", "duplicates", "kernel", "mask"
_MOST_WEIGHTS = 10**8


def weights(data: Any, at: Any, *, value: Hashable | None = None, **options: Any) -> xr.DataArray:
    """The weight of each sample in the estimate at each of a few targets.

    Parameters
    ----------
    data : GeoDataFrame
        The samples.
    at : GeoDataFrame
        Points, lines or polygons.
    value : str, optional
        The column that would be kriged. It is needed to fit a model, to cokrige, or to leave out
        the rows that lack it. By default a `Fit`'s.
    **options
        Those of `predict` that concern the samples, the model and the neighbourhood.

    Returns
    -------
    xarray.DataArray
        (geometry, sample), with `secondary` also along ``variable``. Dropped rows have weight 0,
        and merged duplicates share theirs. With a known mean, the rest of 1 is the mean's weight.

    Examples
    --------
    >>> import geopandas as gpd
    >>> import xkrige as xk
    >>> data, at = (gpd.GeoSeries(gpd.points_from_xy(x, x)) for x in ([0, 4], [1]))
    >>> weights(data, at, model=xk.Power(1, exponent=1)).values.round(6)
    array([[0.75, 0.25]])
    """
    checked, data = checked_options("weights", options, _OPTIONS), check_frame(data, "data")
    at, value = (
        check_frame(at, "at"),
        fitted_value("weights", value, options.get("model"), checked, data),
    )
    if len(at) * len(data) > _MOST_WEIGHTS:
        raise InputError(
            f"{len(at):,} targets and {len(data):,} samples make more than {_MOST_WEIGHTS:,} "
            "weights. Ask for fewer targets at a time."
        )
    target_inputs = TargetInputs.read(data, value, at, checked)
    plan = make_plan(target_inputs.sample_inputs)
    (group,), table = plan.groups(target_inputs.pixel), plan.sample_inputs.table
    solver, (parts, status) = make_solver(group.data, group.spec), target_inputs.locate_now(group)
    found = np.zeros((len(at), len(group.data)))
    for index, supports, _ in parts:
        solution = solver.solve(supports, Request(weights=True))
        assert solution.weights is not None
        (own,), status[index] = solution.weights, solution.status[0]
        found[index] = own.toarray() if issparse(own) else own
    if flagged := count_flagged(status):
        warn(describe_flagged(flagged, has_status=False))

    by_row = np.zeros((len(at), 1 + len(checked.secondary), len(data)))
    rows, members = table.entries
    variables = group.data.groups[members]
    by_row[:, variables, rows] = found[:, members] / np.bincount(members)[members]
    by_row /= table.samples.divisors(checked.extensive)
    by_row[status & NO_RESULT > 0] = np.nan
    labels: dict[Hashable, Any] = {"sample": ("sample", data.index.to_flat_index().to_numpy())}
    variable = xr.Variable(("geometry", "variable", "sample"), by_row)
    if checked.secondary:
        labels["variable"] = [value, *checked.secondary]
    result = along_geometries(
        at, {"weight": variable if checked.secondary else variable[:, 0]}, labels
    )
    return result["weight"].assign_attrs(plan.sample_inputs.attrs([group]))
