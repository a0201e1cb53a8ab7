"""The kriging weights of a few targets."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import issparse

from xkrige.api.fit_options import checked_options, fitted_value
from xkrige.errors import InputError, warn
from xkrige.fitting.plan import make_plan
from xkrige.fitting.result import BROUGHT
from xkrige.inputs.samples import check_frame
from xkrige.inputs.target_inputs import Siting
from xkrige.inputs.targets import along_geometries
from xkrige.kriging.problem import Request
from xkrige.kriging.solvers.routes import make_solver
from xkrige.model.status import NO_RESULT, count_mended, describe_mended

_OPTIONS = "model", *BROUGHT, "neighbors", "duplicates", "kernel", "mask"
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
    siting = Siting.read(data, value, at, checked)
    plan = make_plan(siting.study)
    (group,), survey = plan.groups(siting.pixel), plan.study.survey
    solver, (parts, status) = make_solver(group.data, group.method), siting.locate_now(group)
    found = np.zeros((len(at), len(group.data)))
    for index, sites, _ in parts:
        solution = solver.solve(sites, Request(weights=True))
        assert solution.weights is not None
        (own,), status[index] = solution.weights, solution.status[0]
        found[index] = own.toarray() if issparse(own) else own
    if mended := count_mended(status):
        warn(describe_mended(mended, has_status=False))

    by_row = np.zeros((len(at), 1 + len(checked.secondary), len(data)))
    rows, members = survey.entries
    variables = group.data.groups[members]
    by_row[:, variables, rows] = found[:, members] / np.bincount(members)[members]
    by_row /= survey.samples.divisors(checked.extensive)
    by_row[status & NO_RESULT > 0] = np.nan
    labels: dict[Hashable, Any] = {"sample": ("sample", data.index.to_flat_index().to_numpy())}
    variable = xr.Variable(("geometry", "variable", "sample"), by_row)
    if checked.secondary:
        labels["variable"] = [value, *checked.secondary]
    result = along_geometries(
        at, {"weight": variable if checked.secondary else variable[:, 0]}, labels
    )
    return result["weight"].assign_attrs(plan.study.attrs([group]))
