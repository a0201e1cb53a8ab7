"""The kriging weights of a few targets."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xkrige.api.fit_options import fitted_value, read_options
from xkrige.api.keywords import (
    BarrierShapes,
    Censored,
    Columns,
    Covariates,
    Crs,
    Drift,
    Geometries,
    ModelChoice,
    Neighbors,
    Noise,
    Smoothing,
    ZScale,
    checks_keywords,
)
from xkrige.errors import InputError, warn
from xkrige.fitting.plan import Plan, make_plan
from xkrige.fitting.result import Fit
from xkrige.inputs.lazy_table import in_memory
from xkrige.inputs.options import Mask
from xkrige.inputs.samples import check_frame
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.inputs.targets import along_geometries
from xkrige.kriging.problem import Group, Request
from xkrige.kriging.solvers.solver import make_solver
from xkrige.model.status import NO_RESULT, count_flagged, describe_flagged
from xkrige.parallel.layout import locate_now

_MOST_WEIGHTS = 10**8


@checks_keywords
def weights(
    data: Geometries,
    at: Geometries,
    *,
    value: Hashable | None = None,
    model: ModelChoice | None = None,
    drift: Drift | None = None,
    covariates: Covariates | None = None,
    mean: float | None = None,
    crs: Crs | None = None,
    noise: Noise | None = None,
    neighbors: Neighbors | None = None,
    mask: Mask | None = None,
    duplicates: str = "mean",
    z: Hashable | None = None,
    z_scale: ZScale | None = None,
    extensive: bool | None = None,
    secondary: Columns | None = None,
    transform: str | None = None,
    kernel: Smoothing | None = None,
    outliers: str | None = None,
    censored: Censored | None = None,
    categorical: Columns = (),
    barriers: BarrierShapes | None = None,
) -> xr.DataArray:
    """Return the weight of each sample in the estimate at each of a few targets.

    Parameters
    ----------
    data : GeoDataFrame
        The samples.
    at : GeoDataFrame
        Points, lines or polygons.
    value : str, optional
        The column that would be kriged. It is needed to fit a model, to cokrige, or to leave out
        the rows that lack it. By default a `Fit`'s.
    model, drift, covariates, mean, crs, noise, neighbors, mask, duplicates, z, z_scale
        As for `predict`.
    extensive, secondary, transform, kernel, outliers, censored, categorical
        As for `predict`.
    barriers
        As for `predict`.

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
    options = read_options(locals())
    data = in_memory(
        data, model.value if value is None and isinstance(model, Fit) else value, options
    )
    at = check_frame(at, "at")
    value = fitted_value("weights", value, model, options, data)
    if len(at) * len(data) > _MOST_WEIGHTS:
        raise InputError(
            f"{len(at):,} targets and {len(data):,} samples make more than {_MOST_WEIGHTS:,} "
            "weights. Ask for fewer targets at a time."
        )
    target_inputs = TargetInputs.read(data, value, at, options)
    plan = make_plan(target_inputs.sample_inputs, target_inputs)
    by_sample, status = _weights_of_samples(target_inputs, plan.groups[0])
    by_row = _weights_of_rows(by_sample, plan)
    by_row[status & NO_RESULT > 0] = np.nan

    variable = xr.Variable(("geometry", "variable", "sample"), by_row)
    labels: dict[Hashable, object] = {"sample": ("sample", data.index.to_flat_index().to_numpy())}
    if options.secondary:
        labels["variable"] = [value, *options.secondary]
    else:
        variable = variable[:, 0]
    result = along_geometries(at, {"weight": variable}, labels)
    return result["weight"].assign_attrs(plan.sample_inputs.attrs(plan.groups))


def _weights_of_samples(target_inputs: TargetInputs, group: Group) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights, (targets, samples), and each target's status."""
    solver = make_solver(group.data, group.spec)
    parts, status = locate_now(target_inputs, group)
    found = np.zeros((len(status), len(group.data)))
    for index, supports, _ in parts:
        solution = solver.solve(supports, Request(weights=True))
        assert solution.weights is not None
        (own,) = solution.weights
        found[index] = own if isinstance(own, np.ndarray) else own.toarray()
        status[index] = solution.status[0]
    if flagged := count_flagged(status):
        warn(describe_flagged(flagged, has_status=False))
    return found, status


def _weights_of_rows(by_sample: np.ndarray, plan: Plan) -> np.ndarray:
    """Share each sample's weight among the rows merged into it: (targets, variables, rows)."""
    sample_inputs = plan.sample_inputs
    options = sample_inputs.options
    rows, members = sample_inputs.table.entries
    variables = plan.groups[0].data.groups[members]
    by_row = np.zeros((len(by_sample), 1 + len(options.secondary), len(sample_inputs.frame)))
    by_row[:, variables, rows] = by_sample[:, members] / np.bincount(members)[members]
    return by_row / sample_inputs.table.samples.divisors(options.extensive)
