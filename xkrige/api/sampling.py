"""Where to sample next."""

import math
import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from xkrige.api.fit_options import checked_options, fitted_value
from xkrige.api.predict import predict_with
from xkrige.errors import InputError, KrigingWarning, warn
from xkrige.fitting.plan import make_plan
from xkrige.fitting.result import FIT_OPTIONS
from xkrige.inputs import columns
from xkrige.inputs.options import Options
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.samples import check_frame
from xkrige.inputs.target_builder import Located
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.inputs.targets import GeometryTargets, GridTargets
from xkrige.kriging.posterior import error_covariance
from xkrige.kriging.problem import Group
from xkrige.kriging.solvers.routes import make_solver
from xkrige.model.checks import choice, integer
from xkrige.parallel.stream import compute_and_report
from xkrige.support.supports import Supports

_OPTIONS = (
    "model",
    *FIT_OPTIONS,
    "neighbors",
    "duplicates",
    "gradients",
    "support",
    "mask",
    "kernel",
)
#: Sites are chosen among at most this many candidates, by their effect on as many targets.
_MOST = 2500
#: The largest variance is judged by this norm, which also sees a second peak of the same height.
_NORM = 16


def suggest_sites(
    data: Any,
    at: Any,
    n: int,
    *,
    criterion: str = "mean",
    candidates: Any = None,
    value: Hashable | None = None,
    **options: Any,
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
    **options
        Those of `predict` that bear on one map's variance. New samples get the same `noise`; of
        a column, its median.

    Returns
    -------
    geopandas.GeoDataFrame
        The sites in order, in the candidates' or the target's CRS. ``variance`` is the criterion
        once that site and the earlier ones are sampled, and ``attrs["krige_variance"]`` is it now.

    Examples
    --------
    >>> suggest_sites(wells, grid, 5, model=fitted, mask=aquifer)  # doctest: +SKIP
    """
    checked, data = checked_options("suggest_sites", options, _OPTIONS), check_frame(data, "data")
    n, criterion = integer("n", n, at_least=1), choice("criterion", criterion, ("mean", "max"))
    target_inputs = TargetInputs.read(
        data, fitted_value("suggest_sites", value, options.get("model"), checked, data), at, checked
    )
    plan = make_plan(target_inputs.sample_inputs)
    sample_inputs, (group,) = plan.sample_inputs, plan.groups(target_inputs.pixel)
    parts = target_inputs.locate_now(group)[0]
    if not parts:
        raise InputError(
            "No target is left to lower the variance of. Check mask and the covariates."
        )
    frame = (
        _spread_over(target_inputs, parts)
        if candidates is None
        else check_frame(candidates, "candidates")
    )
    frame, places = _located(sample_inputs, frame, group)
    noise = float(np.nanmedian(sample_inputs.table.samples.noise(data, checked)))
    chosen = frame.iloc[_choose(group, parts, places, noise, n, criterion)].copy()
    if isinstance(checked.noise, str):
        chosen[checked.noise] = noise
    variances = _variances(sample_inputs, group, chosen, at, criterion)
    chosen["variance"], chosen.attrs = variances[1:], {"krige_variance": variances[0]}
    return chosen.reset_index(drop=True) if candidates is None else chosen


def _thinned(count: int, total: int) -> np.ndarray:
    """A part's share of `_MOST` positions, one from each stretch: a stride would follow rows."""
    stride = math.ceil(total / _MOST)
    starts = np.arange(0, count, stride)
    return starts + np.random.default_rng(0).integers(np.minimum(stride, count - starts))


def _spread_over(target_inputs: TargetInputs, parts: list[Located]) -> gpd.GeoDataFrame:
    """The targets' own places, or a lattice in their shapes, with the covariates that they have."""
    targets, options = target_inputs.targets, target_inputs.sample_inputs.options
    index = np.concatenate([part.which for part in parts])
    if isinstance(targets, GridTargets):
        cells, d = (
            np.unravel_index(index, targets.shape),
            target_inputs.sample_inputs.space.dimensions,
        )
        x, y = (
            np.broadcast_to(a, targets.grid.shape)[cells[-2:]]
            for a in (targets.grid.x, targets.grid.y)
        )
        table = {}
        if options.support == "point" and options.kernel is None:
            table = dict(zip(options.covariates, parts[0].supports.rows[d:], strict=False))
        if options.z is not None:
            sizes = dict(zip(targets.dims, targets.shape, strict=True))
            table[options.z] = targets.ds[options.z].variable.set_dims(sizes).to_numpy()[cells]
        some = _thinned(len(index), len(index))
        table = {name: column[some] for name, column in table.items()}
        return gpd.GeoDataFrame(
            table, geometry=gpd.points_from_xy(x[some], y[some]), crs=targets.crs
        )
    index = index[_thinned(len(index), len(index))]
    shapes, each = targets.frame.geometry.to_numpy()[index], max(_MOST // len(index), 1)
    places = [_within(shape, each) for shape in shapes]
    names = [
        c
        for c in options.covariates
        if c not in target_inputs.sample_inputs.rasters or targets.shapes is None
    ]
    table = targets.frame[[c for c in (*names, options.z) if c in targets.frame]]
    rows = np.repeat(index, [len(part) for part in places])
    return gpd.GeoDataFrame(
        pd.DataFrame(table).iloc[rows], geometry=np.concatenate(places), crs=targets.crs
    )


def _within(shape: Any, count: int) -> np.ndarray:
    if shape.length and not shape.area:
        return shapely.line_interpolate_point(
            shape, (np.arange(count) + 0.5) / count, normalized=True
        )
    inner = np.array([shapely.point_on_surface(shape)])
    if not shape.area:
        return inner
    left, bottom, right, top = shape.bounds
    step = max(math.sqrt(shape.area / count), max(right - left, top - bottom) / 1000)
    x, y = np.meshgrid(
        np.arange(left + step / 2, right, step), np.arange(bottom + step / 2, top, step)
    )
    inside = shapely.contains_xy(shapely.from_wkb(shape.wkb), x, y)
    return np.append(inner, shapely.points(x[inside], y[inside]))


def _located(
    sample_inputs: SampleInputs, frame: gpd.GeoDataFrame, group: Group
) -> tuple[gpd.GeoDataFrame, Supports]:
    """The candidates that can be sampled, with their covariates as columns, and their sites."""
    names = "covariates", "drift", "z", "z_scale"
    options = Options.checked(
        "suggest_sites", {name: getattr(sample_inputs.options, name) for name in names}, names
    )
    targets = GeometryTargets(frame, options)
    if targets.shapes is not None or len(frame) > 4 * _MOST:
        raise InputError(
            f"candidates must be at most {4 * _MOST:,} points. Thin them, or leave them out."
        )
    target_inputs = TargetInputs(
        replace(sample_inputs, options=options), targets, sample_inputs.rasters
    )
    parts = target_inputs.locate_now(group)[0]
    if not parts:
        raise InputError("No candidate has a place and all the covariates. Check their CRS.")
    ((index, supports, _),) = parts
    covariates = zip(
        options.covariates, supports.rows[sample_inputs.space.dimensions :], strict=False
    )
    frame = frame.iloc[index].copy()
    for name, values in covariates:
        frame[name] = values
    return frame, supports


def _choose(
    group: Group, parts: list[Located], places: Supports, noise: float, n: int, criterion: str
) -> list[int]:
    """A sample at c lowers the errors' covariances by S(·, c) S(c, ·) / (S(c, c) + noise)."""
    total = sum(len(part.supports) for part in parts)
    targets = [part.supports.take(_thinned(len(part.supports), total)) for part in parts]
    solver, error = make_solver(group.data, group.spec), group.spec.error
    across, variances, among = error_covariance(solver, targets, places)
    noise += 0 if error is None else error.model._sill
    if unreached := sum(map(len, targets)) - len(variances):
        warn(
            f"{unreached / sum(map(len, targets)):.1%} of the targets have no estimate with "
            f"{group.spec.search!r}, so they count for nothing and get no site. To plan for them "
            "too, leave out radius and min_n."
        )
    chosen: list[int] = []
    tiny = 1e-10 * among.diagonal().max()
    while len(chosen) < n:
        spread = among.diagonal() + noise
        usable = spread > tiny
        usable[chosen] = False
        if not usable.any():
            raise InputError(f"Only {len(chosen)} of the candidates would add anything; got n={n}.")
        after = np.maximum(variances[:, None] - across**2 / np.where(usable, spread, np.inf), 0)
        scores = (after if criterion == "mean" else (after / (variances.max() or 1)) ** _NORM).sum(
            axis=0
        )
        chosen.append(best := int(np.argmin(np.where(usable, scores, np.inf))))
        gain, variances = among[best] / spread[best], after[:, best]
        across, among = (
            across - np.outer(across[:, best], gain),
            among - np.outer(among[:, best], gain),
        )
    return chosen


def _variances(
    sample_inputs: SampleInputs, group: Group, chosen: gpd.GeoDataFrame, at: Any, criterion: str
) -> list[float]:
    """Krige the whole target again after each site, so that what is reported is exact."""
    options, value = sample_inputs.options, sample_inputs.table.stack.quantities[0]
    given = {name: getattr(options, name) for name in _OPTIONS}
    given["crs"] = sample_inputs.space.crs
    given["model"], given["neighbors"] = group.spec.field.model, group.spec.search or "all"
    given["covariates"] = {name: options.rasters.get(name) for name in options.covariates}
    frames = [
        frame.to_crs(sample_inputs.space.crs) if frame.crs else frame.copy()
        for frame in (sample_inputs.frame, chosen)
    ]
    if (name := frames[0].active_geometry_name) != frames[1].active_geometry_name:
        frames[1] = frames[1].rename_geometry(name)
    for frame in frames:
        for column in frame.columns.intersection(options.covariates):
            frame[column] = columns.numbers(frame, column, "covariates")
        if options.z_scale is not None:
            frame[options.z] = pd.to_datetime(frame[options.z], utc=True)
    if value is not None:
        frames[1][value] = 1.0
    frames[1] = frames[1][
        [name for name in frames[1] if name in frames[0] and name not in options.secondary]
    ]
    found = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KrigingWarning)  # the samples' faults have been told
        for count in range(len(chosen) + 1):
            data = pd.concat([frames[0], frames[1][:count]]) if count else frames[0]
            result = predict_with(None, data, value, at, given)
            variance = compute_and_report(
                result[["log_variance" if options.transform else "variance"]]
            )
            found.append(float(getattr(variance.to_dataarray(), criterion)()))
    return found
