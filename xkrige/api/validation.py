"""Cross-validation."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import geopandas as gpd
import numpy as np
import xarray as xr

from xkrige.api.fit_options import read_options
from xkrige.api.keywords import (
    Columns,
    Covariates,
    Crs,
    Drift,
    ModelChoice,
    Neighbors,
    Noise,
    SampleData,
    ZScale,
    checks_keywords,
)
from xkrige.errors import InputError, warn
from xkrige.fitting.plan import Plan, make_plan
from xkrige.inputs import columns
from xkrige.inputs.folds import Folds, fold_labels
from xkrige.inputs.options import one_value
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.targets import along_geometries
from xkrige.kriging.holdout import leave_one_out, without
from xkrige.kriging.problem import Group, KrigingSpec, Request, Solution
from xkrige.kriging.variance_scale import scale_without_own_error
from xkrige.model.checks import flag
from xkrige.model.status import count_flagged, describe_flagged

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
    request = Request(
        lagrange=sample_inputs.transform.needs_lagrange, leave_out_secondary=not keep_secondary
    )
    return _validate(make_plan(sample_inputs), labels, request)


def _validate(plan: Plan, labels: np.ndarray | None, request: Request) -> xr.Dataset:
    """Cross-validate a plan's one value column. `labels` gives each row's fold."""
    sample_inputs = plan.sample_inputs
    frame = sample_inputs.frame
    table = sample_inputs.table
    transform = sample_inputs.transform

    mean, kriging_variance, lagrange = _krige_rows(plan, labels, request)
    observed = _observed(sample_inputs)
    noise = np.full(len(frame), np.nan)
    noise[table.rows] = table.data.noise[table.members]
    spread = np.sqrt(
        kriging_variance + np.fmax(noise, table.samples.noise(frame, sample_inputs.options))
    )
    estimate, variance = transform.moments(mean, kriging_variance, lagrange)
    zscore = transform.zscores(observed, mean, spread)
    variables = {"observed": observed, "estimate": estimate, "variance": variance, "zscore": zscore}
    if transform.prefix:
        variables[f"{transform.prefix}estimate"] = mean
        variables[f"{transform.prefix}variance"] = kriging_variance
    result = along_geometries(frame, {k: ("geometry", v) for k, v in variables.items()}, {})

    scores = _scores(estimate - observed, zscore, transform.crps(observed, mean, spread))
    scores |= _coverage_by_roughness(zscore, _roughness(plan), np.isfinite(estimate))
    how = "leave-one-out" if labels is None else f"{len(np.unique(labels[table.rows]))} folds"
    return result.assign_attrs(sample_inputs.attrs(plan.groups), krige_folds=how, **scores)


def _observed(sample_inputs: SampleInputs) -> np.ndarray:
    """Return each row's value, as an average if it is a total, and NaN if it was dropped."""
    table = sample_inputs.table
    values = columns.numbers(sample_inputs.frame, table.stack.quantities[0], "value")
    observed = np.full(len(values), np.nan)
    observed[table.rows] = values[table.rows]
    return observed / table.samples.divisors(sample_inputs.options.extensive)


def _krige_rows(plan: Plan, labels: np.ndarray | None, request: Request) -> np.ndarray:
    """Return each row's held-out estimate, variance and Lagrange term, on the kriged scale."""
    count = len(plan.sample_inputs.frame)
    found = np.full((3, count), np.nan)
    status = np.zeros(count, np.uint8)
    for group in plan.groups:
        for rows, column, solution, where in _held_out(plan.sample_inputs, group, labels, request):
            own = column % len(solution.status)
            found[0, rows] = solution.estimate[0, column, where]
            found[1, rows] = solution.variance[0, own, where]
            found[2, rows] = 0.0 if solution.lagrange is None else solution.lagrange[own, where]
            status[rows] = solution.status[own, where]
    if flagged := count_flagged(status):
        warn("In cross-validation, " + describe_flagged(flagged, has_status=False))
    return found


def _spec_of_measurements(sample_inputs: SampleInputs, group: Group) -> KrigingSpec:
    """Return how to krige the measurements themselves: correlated error joins the field."""
    spec = group.spec
    options = sample_inputs.options
    if spec.error is None:
        return spec
    if not group.data.supports.are_points and (options.secondary or options.gradients is not None):
        raise InputError(
            "Cross-validation predicts the measurements, correlated error included, which it "
            "cannot do in cokriging. Give noise as a variance."
        )
    return replace(spec, field=sample_inputs.field(spec.field.model + spec.error.model), error=None)


def _held_out(
    sample_inputs: SampleInputs, group: Group, labels: np.ndarray | None, request: Request
) -> Iterator[tuple[np.ndarray, int, Solution, np.ndarray]]:
    """Yield rows of the frame, their column of the group, a solution, and their places in it."""
    table = sample_inputs.table
    spec = _spec_of_measurements(sample_inputs, group)
    solve = leave_one_out if labels is None else without
    request = replace(request, columns=range(len(group.steps)))
    entries = [table.entries_of(step) for step in group.steps]
    folds = [0 * rows if labels is None else labels[rows] for rows, _ in entries]
    for fold in np.unique(np.concatenate(folds)):
        # Steps that hold out the same samples share one solution.
        solutions: dict[bytes, Solution] = {}
        for column, ((rows, members), own) in enumerate(zip(entries, folds, strict=True)):
            index, where = np.unique(members[own == fold], return_inverse=True)
            if not index.size:
                continue
            if index.tobytes() not in solutions:
                solutions[index.tobytes()] = solve(group.data, spec, index, request)
            yield rows[own == fold], column, solutions[index.tobytes()], where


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


def _scores(errors: np.ndarray, zscores: np.ndarray, crps: np.ndarray) -> dict[str, float]:
    """Return the attributes that score the rows that could be kriged."""
    kept = np.isfinite(errors)
    if not kept.any():
        raise InputError(
            "No sample could be kriged from the others. Widen the search, or add samples."
        )
    errors = errors[kept]
    z = np.where(np.isnan(zscores), 0, zscores)[kept]
    scores = {
        "bias": errors.mean(),
        "mae": np.abs(errors).mean(),
        "rmse": np.sqrt(np.mean(errors**2)),
        "msse": np.mean(z * z),
        "coverage": np.mean(np.abs(z) <= _Z95),
        "crps": crps[kept].mean(),
    }
    return {"krige_count": int(kept.sum())} | {f"krige_{k}": float(v) for k, v in scores.items()}
