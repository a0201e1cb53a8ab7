"""Cross-validation."""

from collections.abc import Hashable

import geopandas as gpd
import numpy as np
import xarray as xr

from xkrige.api.fit_options import read_options
from xkrige.api.held_out import describe_folds, krige_rows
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
    ZScale,
    checks_keywords,
)
from xkrige.api.probability import distribution_coordinate
from xkrige.api.result import describe_units
from xkrige.errors import InputError
from xkrige.fitting.plan import Plan, make_plan
from xkrige.inputs import columns
from xkrige.inputs.folds import Folds, fold_labels
from xkrige.inputs.names import one_value
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.targets import along_geometries
from xkrige.kriging.problem import Request
from xkrige.kriging.variance_scale import scale_without_own_error
from xkrige.model.checks import flag

_Z95 = 1.959963984540054


@checks_keywords
def cross_validate(
    data: SampleData,
    value: Hashable,
    *,
    folds: Folds | None = None,
    block_size: float | None = None,
    keep_secondary: bool = True,
    model: ModelChoice | None = None,
    drift: Drift | None = None,
    covariates: Covariates | None = None,
    mean: float | None = None,
    crs: Crs | None = None,
    noise: Noise | None = None,
    neighbors: Neighbors | None = None,
    duplicates: str = "mean",
    by: Hashable | None = None,
    pooled: bool = True,
    z: Hashable | None = None,
    z_scale: ZScale | None = None,
    extensive: bool | None = None,
    secondary: Columns | None = None,
    gradients: gpd.GeoDataFrame | None = None,
    transform: str | None = None,
    outliers: str | None = None,
    local_variance: bool | None = None,
    bounds: Limits | None = None,
    censored: Censored | None = None,
    categorical: Columns = (),
    barriers: BarrierShapes | None = None,
    contours: bool | None = None,
) -> xr.Dataset:
    """Krige each sample from the others, and score the errors.

    Rows at one place are held out together. A model that is not given is fitted once, to all rows.

    Parameters
    ----------
    data, value
        As for `predict`.
    folds : int, str or sequence, optional
        A number of random folds, a column of fold labels, or a label for each row. A Series with
        an index of its own is matched by that. By default, leave-one-out.
    block_size : float, optional
        Hold out whole squares of this side, dealt into `folds` folds (10 by default).
    keep_secondary : bool
        In cokriging, keep the secondary values at a held-out place. That suits a map whose targets
        have those values too. False leaves them out, which suits a map of unsampled places.
    model, drift, covariates, mean, crs, noise, neighbors, duplicates, by, pooled, z, z_scale
        As for `predict`.
    extensive, secondary, gradients, transform, outliers, local_variance
        As for `predict`.
    bounds, censored, categorical
        As for `predict`.
    barriers, contours
        As for `predict`.

    Returns
    -------
    xarray.Dataset
        ``observed``, ``estimate``, ``variance`` and ``zscore`` for each row, NaN where it was
        dropped. The attributes ``krige_bias``, ``krige_mae``, ``krige_rmse``, ``krige_msse``
        (mean squared z-score), ``krige_coverage`` (of 95% intervals) and ``krige_crps`` score them.
        ``krige_coverage_calm`` and ``krige_coverage_rough`` are the coverage in the fifths of the
        rows whose neighbours have the smallest and the largest errors.

    Examples
    --------
    >>> cross_validate(wells, "head", drift="linear").attrs["krige_rmse"]  # doctest: +SKIP
    """
    options = read_options(locals())
    sample_inputs = SampleInputs.read(data, one_value("cross_validate", value), options)
    labels = fold_labels(sample_inputs, folds, block_size)
    if not flag("keep_secondary", keep_secondary) and not options.secondary:
        raise InputError("keep_secondary=False is for cokriging: name the variables in secondary.")
    plan = make_plan(sample_inputs)
    lagrange = plan.sample_inputs.transform.needs_lagrange
    return validate_plan(
        plan, labels, Request(lagrange=lagrange, leave_out_secondary=not keep_secondary)
    )


def validate_plan(plan: Plan, labels: np.ndarray | None, request: Request) -> xr.Dataset:
    """Cross-validate a plan's one value column. `labels` gives each row's fold."""
    sample_inputs = plan.sample_inputs
    table = sample_inputs.table
    transform = sample_inputs.transform

    mean, kriging_variance, lagrange = krige_rows(plan, labels, request)[:, 0]
    observed = _observed(sample_inputs)
    noise, is_below = _noise_and_censoring(sample_inputs)
    spread = np.sqrt(kriging_variance + noise)
    estimate, variance = transform.moments(mean, kriging_variance, lagrange)
    zscore = transform.zscores(observed, mean, spread)
    zscore[is_below] = np.minimum(zscore[is_below], 0)  # any score under a limit agrees with it
    variables = {"observed": observed, "estimate": estimate, "variance": variance, "zscore": zscore}
    if transform.prefix:
        variables[f"{transform.prefix}estimate"] = mean
        variables[f"{transform.prefix}variance"] = kriging_variance
    if table.censoring is not None:
        variables["censored"] = is_below
    labelled = {name: xr.Variable("geometry", values) for name, values in variables.items()}
    describe_units(labelled, sample_inputs)
    result = along_geometries(
        sample_inputs.frame,
        labelled,
        distribution_coordinate([transform], by_quantity=False),
    )

    scores = _scores(estimate - observed, zscore, transform.crps(observed, mean, spread), is_below)
    scores |= _coverage_by_roughness(zscore, _roughness(plan), np.isfinite(estimate))
    how = describe_folds(plan, labels)
    result = result.assign_attrs(sample_inputs.attrs(plan.groups), krige_folds=how, **scores)
    return result


def _noise_and_censoring(sample_inputs: SampleInputs) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance of each row's measurement error, and whether it is a detection limit."""
    frame = sample_inputs.frame
    table = sample_inputs.table
    noise = np.full(len(frame), np.nan)
    noise[table.rows] = table.data.noise[table.members]
    is_below = np.zeros(len(frame), bool)
    if table.censoring is not None:
        limits, own_noise, _ = table.censoring.take(table.members)
        is_below[table.rows] = np.isfinite(limits)
        noise[table.rows] = np.where(np.isnan(limits), noise[table.rows], own_noise)
    return noise, is_below


def _observed(sample_inputs: SampleInputs) -> np.ndarray:
    """Return each row's value, as an average if it is a total, and NaN if it was dropped."""
    table = sample_inputs.table
    values = columns.numbers(sample_inputs.frame, table.stack.quantities[0], "value")
    observed = np.full(len(values), np.nan)
    observed[table.rows] = values[table.rows]
    return observed / table.samples.divisors(sample_inputs.options.extensive)


def _roughness(plan: Plan) -> np.ndarray:
    """Return how large the errors are around each row, its own left out."""
    table = plan.sample_inputs.table
    roughness = np.full(len(plan.sample_inputs.frame), np.nan)
    for steps, data, spec in plan.groups:
        scale = scale_without_own_error(data, spec)
        first = np.arange(len(data))[data.primary][0]
        for column, step in enumerate(steps):
            rows, members = table.entries_of(step)
            roughness[rows] = scale[members - first, column]
    return roughness


def _coverage_by_roughness(
    zscores: np.ndarray, roughness: np.ndarray, scored: np.ndarray
) -> dict[str, float]:
    """Return the coverage of 95% intervals in the calmest and the roughest fifth of the rows."""
    inside = ~(np.abs(zscores[scored]) > _Z95)
    low, high = np.quantile(roughness[scored], [0.2, 0.8])
    return {
        "krige_coverage_calm": float(inside[roughness[scored] <= low].mean()),
        "krige_coverage_rough": float(inside[roughness[scored] >= high].mean()),
    }


def _scores(
    errors: np.ndarray, zscores: np.ndarray, crps: np.ndarray, is_below: np.ndarray
) -> dict[str, float]:
    """Return the attributes that score the rows that could be kriged.

    The error of a censored row is unknown, so it counts only in the coverage.
    """
    kept = np.isfinite(errors)
    measured = kept & ~is_below
    if not measured.any():
        raise InputError(
            "No sample could be kriged from the others. Widen the search, or add samples."
        )
    errors = errors[measured]
    z = np.where(np.isnan(zscores), 0, zscores)
    scores = {
        "bias": errors.mean(),
        "mae": np.abs(errors).mean(),
        "rmse": np.sqrt(np.mean(errors**2)),
        "msse": np.mean(z[measured] ** 2),
        "coverage": np.mean(np.abs(z[kept]) <= _Z95),
        "crps": crps[measured].mean(),
    }
    return {"krige_count": int(kept.sum())} | {f"krige_{k}": float(v) for k, v in scores.items()}
