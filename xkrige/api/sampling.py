"""Where to sample next."""

import warnings
from collections.abc import Hashable
from dataclasses import replace

import geopandas as gpd
import numpy as np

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
    Target,
    ZScale,
    checks_keywords,
)
from xkrige.api.result import lazy_result
from xkrige.errors import InputError, KrigingWarning, warn
from xkrige.fitting.plan import Plan, make_plan
from xkrige.fitting.result import Fit
from xkrige.inputs.candidates import MOST_PLACES, spread_over, thinned_positions
from xkrige.inputs.covariates import covariate_columns
from xkrige.inputs.lazy_table import in_memory
from xkrige.inputs.options import Mask, Options
from xkrige.inputs.samples import check_frame
from xkrige.inputs.target_builder import Located
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.inputs.targets import GeometryTargets
from xkrige.kriging.posterior import choose_sites, error_covariance
from xkrige.kriging.problem import Group
from xkrige.kriging.solvers.solver import make_solver
from xkrige.model.checks import choice, integer
from xkrige.model.transforms import Identity
from xkrige.parallel.layout import locate_now
from xkrige.parallel.stream import compute_and_report
from xkrige.support.supports import Supports


@checks_keywords
def suggest_sites(
    data: Geometries,
    at: Target,
    n: int,
    *,
    criterion: str = "mean",
    candidates: Geometries | None = None,
    value: Hashable | None = None,
    model: ModelChoice | None = None,
    drift: Drift | None = None,
    covariates: Covariates | None = None,
    mean: float | None = None,
    crs: Crs | None = None,
    noise: Noise | None = None,
    neighbors: Neighbors | None = None,
    support: str = "point",
    mask: Mask | None = None,
    duplicates: str = "mean",
    z: Hashable | None = None,
    z_scale: ZScale | None = None,
    extensive: bool | None = None,
    secondary: Columns | None = None,
    gradients: gpd.GeoDataFrame | None = None,
    transform: str | None = None,
    kernel: Smoothing | None = None,
    outliers: str | None = None,
    censored: Censored | None = None,
    categorical: Columns = (),
    barriers: BarrierShapes | None = None,
) -> gpd.GeoDataFrame:
    """Choose where to sample next, one site at a time, to lower the variance over a target.

    Parameters
    ----------
    data : GeoDataFrame
        The samples so far.
    at : Dataset, DataArray or GeoDataFrame
        The target, as for `predict`.
    n : int
        How many sites.
    criterion : {"mean", "max"}
        Lower the mean variance, or the largest.
    candidates : GeoDataFrame, optional
        The points to choose among. By default, places spread over the target.
    value : str, optional
        As for `weights`.
    model, drift, covariates, mean, crs, noise, neighbors, support, mask, duplicates, z, z_scale
        As for `predict`.
    extensive, secondary, gradients, transform, kernel, outliers, censored, categorical
        As for `predict`. New samples get the same `noise`; of a column, its median.
    barriers
        As for `predict`.

    Returns
    -------
    geopandas.GeoDataFrame
        The sites in order, in the candidates' or the target's CRS. ``variance`` is the criterion
        once that site and the earlier ones are sampled, and ``attrs["krige_variance"]`` is it now.

    Examples
    --------
    >>> suggest_sites(wells, grid, 5, model=fitted, mask=aquifer)  # doctest: +SKIP
    """
    options = read_options(locals())
    data = in_memory(
        data, model.value if value is None and isinstance(model, Fit) else value, options
    )
    n = integer("n", n, at_least=1)
    criterion = choice("criterion", criterion, ("mean", "max"))
    value = fitted_value("suggest_sites", value, model, options, data)
    target_inputs = TargetInputs.read(data, value, at, options)
    plan = make_plan(target_inputs.sample_inputs, target_inputs)
    # The samples not yet taken have no values, so sites go by the model's variance of the scores.
    (group,) = plan.groups
    group = group._replace(spec=replace(group.spec, local_variance=False, transform=Identity()))
    plan = plan._replace(groups=[group])

    parts = locate_now(target_inputs, group)[0]
    if not parts:
        raise InputError(
            "No target is left to lower the variance of. Check mask and the covariates."
        )
    if candidates is None:
        frame = spread_over(target_inputs, parts)
    else:
        frame = check_frame(candidates, "candidates")
    frame, places = _locate_candidates(plan, frame)
    new_noise = float(np.nanmedian(plan.sample_inputs.table.samples.noise(data, options)))
    best = _choose(group, parts, places, new_noise, n, criterion)

    chosen = frame.iloc[best].copy()
    if isinstance(options.noise, str):
        chosen[options.noise] = new_noise
    sites = places.take(np.array(best))
    variances = [
        _variance_with(target_inputs, plan, sites.take(slice(count)), new_noise, criterion)
        for count in range(n + 1)
    ]
    chosen["variance"] = variances[1:]
    chosen.attrs = {"krige_variance": variances[0]}
    return chosen.reset_index(drop=True) if candidates is None else chosen


def _locate_candidates(plan: Plan, frame: gpd.GeoDataFrame) -> tuple[gpd.GeoDataFrame, Supports]:
    """Return the candidates that can be sampled, with their covariates, and their supports."""
    sample_inputs = plan.sample_inputs
    given = sample_inputs.options
    options = Options(
        covariates=given.covariates,
        drift=given.drift,
        z=given.z,
        z_scale=given.z_scale,
        categories=given.categories,
    )
    targets = GeometryTargets(frame, options)
    if targets.shapes is not None or len(frame) > 4 * MOST_PLACES:
        raise InputError(
            f"candidates must be at most {4 * MOST_PLACES:,} points. Thin them, or leave them out."
        )
    inputs = TargetInputs.of(
        replace(sample_inputs, options=options), targets, sample_inputs.rasters
    )
    parts = locate_now(inputs, plan.groups[0])[0]
    if not parts:
        raise InputError("No candidate has a place and all the covariates. Check their CRS.")
    ((index, supports, _),) = parts
    externals = supports.rows[sample_inputs.space.dimensions :]
    frame = frame.iloc[index].copy()
    for name, values in covariate_columns(options, externals).items():
        frame[name] = values
    return frame, supports


def _choose(
    group: Group, parts: list[Located], places: Supports, noise: float, n: int, criterion: str
) -> list[int]:
    """Return the positions of the best `n` of `places`, judged on a thinned set of the targets."""
    total = sum(len(part.supports) for part in parts)
    targets = [part.supports.take(thinned_positions(len(part.supports), total)) for part in parts]
    covariances = error_covariance(make_solver(group.data, group.spec), targets, places)
    unreached = 1 - len(covariances.variances) / sum(map(len, targets))
    if unreached:
        warn(
            f"{unreached:.1%} of the targets have no estimate with {group.spec.search!r}, so they "
            "count for nothing and get no site. To plan for them too, leave out radius and min_n."
        )
    if group.spec.error is not None:
        noise += group.spec.error.model._sill
    return choose_sites(covariances, noise, n, criterion)


def _variance_with(
    target_inputs: TargetInputs, plan: Plan, sites: Supports, noise: float, criterion: str
) -> float:
    """Return the exact mean or largest variance over all the targets, once `sites` are sampled."""
    (group,) = plan.groups
    sampled = group._replace(data=group.data.with_points(sites, noise))
    name = "variance"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KrigingWarning)  # flagged cells are for the map to report
        result = lazy_result(target_inputs, plan._replace(groups=[sampled]))
        variance = compute_and_report(result[[name]])[name]
    return float(variance.mean() if criterion == "mean" else variance.max())
