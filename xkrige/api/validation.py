"""Cross-validation."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from xkrige.api.fit_options import checked_options
from xkrige.errors import InputError, warn
from xkrige.fitting.plan import Plan, make_plan
from xkrige.fitting.result import FIT_OPTIONS
from xkrige.inputs import columns
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.targets import along_geometries
from xkrige.kriging.holdout import leave_one_out, without
from xkrige.kriging.problem import Group, Request, Solution
from xkrige.model.checks import integer, number
from xkrige.model.status import count_flagged, describe_flagged
from xkrige.model.transforms import back_transform

_OPTIONS = "model", *FIT_OPTIONS, "neighbors", "duplicates", "by", "pooled", "gradients"
_Z95 = 1.959963984540054


def cross_validate(
    data: Any,
    value: Hashable,
    *,
    folds: Any = None,
    block_size: float | None = None,
    **options: Any,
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
    **options
        Those of `predict` that concern the samples, the model and the neighbourhood.

    Returns
    -------
    xarray.Dataset
        ``observed``, ``estimate``, ``variance`` and ``zscore`` for each row, NaN where it was
        dropped. The attributes ``krige_bias``, ``krige_mae``, ``krige_rmse``, ``krige_msse``
        (mean squared z-score), ``krige_coverage`` (of 95% intervals) and ``krige_crps`` score them.

    Examples
    --------
    >>> cross_validate(wells, "head", drift="linear").attrs["krige_rmse"]  # doctest: +SKIP
    """
    checked = checked_options("cross_validate", options, _OPTIONS)
    sample_inputs = SampleInputs.read(data, checked.one_value("cross_validate", value), checked)
    labels = _fold_labels(sample_inputs, folds, block_size)
    return _validate(make_plan(sample_inputs), labels)


def _validate(plan: Plan, labels: np.ndarray | None) -> xr.Dataset:
    """Cross-validate a plan's one value column. `labels` gives each row's fold."""
    sample_inputs, groups = plan.sample_inputs, plan.groups()
    frame, table, options = sample_inputs.frame, sample_inputs.table, sample_inputs.options
    log = options.transform == "log"
    options.check_transform(table.samples.shapes is not None)
    found = np.full((3, len(frame)), np.nan)
    status = np.zeros(len(frame), np.uint8)
    for group in groups:
        for rows, column, part, where in _held_out(sample_inputs, group, labels, log):
            own = column % len(part.status)
            found[0, rows] = part.estimate[0, column, where]
            found[1, rows] = part.variance[0, own, where]
            found[2, rows] = 0.0 if part.lagrange is None else part.lagrange[own, where]
            status[rows] = part.status[own, where]
    if flagged := count_flagged(status):
        warn("In cross-validation, " + describe_flagged(flagged, has_status=False))

    observed, noise = np.full(len(frame), np.nan), table.samples.noise(frame, options)
    observed[table.rows] = columns.numbers(frame, table.stack.quantities[0], "value")[table.rows]
    observed /= table.samples.divisors(options.extensive)
    mean, spread = found[0], np.sqrt(found[1] + noise)
    estimate, variance = back_transform(*found) if log else found[:2]
    with np.errstate(divide="ignore", invalid="ignore"):
        zscore = ((np.log(observed) if log else observed) - mean) / spread
    variables = {"observed": observed, "estimate": estimate, "variance": variance, "zscore": zscore}
    if log:
        variables |= {"log_estimate": found[0], "log_variance": found[1]}
    result = along_geometries(frame, {k: ("geometry", v) for k, v in variables.items()}, {})
    scores = _scores(observed, estimate, zscore, mean, spread, log)
    how = "leave-one-out" if labels is None else f"{len(np.unique(labels[table.rows]))} folds"
    return result.assign_attrs(sample_inputs.attrs(groups), krige_folds=how, **scores)


def _held_out(
    sample_inputs: SampleInputs, group: Group, labels: np.ndarray | None, log: bool
) -> Any:
    """Yields rows of the frame, their column, a solution, and their positions in it."""
    table, data, spec = sample_inputs.table, group.data, group.spec
    if spec.error is not None:
        if not data.supports.are_points and (
            sample_inputs.options.secondary or sample_inputs.options.gradients is not None
        ):
            raise InputError(
                "Cross-validation predicts the measurements, correlated error included, which it "
                "cannot do in cokriging. Give noise as a variance."
            )
        spec = replace(
            spec, field=sample_inputs.field(spec.field.model + spec.error.model), error=None
        )
    entries = []
    for step in group.steps:
        run = slice(*np.searchsorted(table.members, table.starts[step : step + 2]))
        entries.append((table.rows[run], table.members[run] - table.starts[step]))
    request = Request(lagrange=log, columns=range(len(group.steps)))
    folds = [0 * rows if labels is None else labels[rows] for rows, _ in entries]
    for fold in np.unique(np.concatenate(folds)):
        solutions: dict[bytes, Solution] = {}
        for column, ((rows, members), own) in enumerate(zip(entries, folds, strict=True)):
            index, where = np.unique(members[own == fold], return_inverse=True)
            if index.size and index.tobytes() not in solutions:
                solve = leave_one_out if labels is None else without
                solutions[index.tobytes()] = solve(data, spec, index, request)
            if index.size:
                yield rows[own == fold], column, solutions[index.tobytes()], where


def _fold_labels(sample_inputs: SampleInputs, folds: Any, block_size: Any) -> np.ndarray | None:
    frame, rows = sample_inputs.frame, np.unique(sample_inputs.table.rows)
    if folds is None and block_size is None:
        return None
    if isinstance(folds, Integral | None):
        places = sample_inputs.table.samples.supports.rows[: sample_inputs.space.dimensions, rows]
        if block_size is not None:
            size = number("block_size", block_size, above=0)
            places = (places - places.min(axis=1, keepdims=True))[
                : 2 + sample_inputs.space.wide
            ] // size
        unit = np.unique(places, axis=1, return_inverse=True)[1].ravel()
        count = min(10, unit.max() + 1) if folds is None else integer("folds", folds, at_least=2)
        if not 2 <= count <= unit.max() + 1:
            raise InputError(
                f"There are only {unit.max() + 1} place(s) or block(s) to deal into "
                f"{max(count, 2)} folds. Use fewer folds, or a smaller block_size."
            )
        labels = np.zeros(len(frame), int)
        labels[rows] = np.random.default_rng(0).permutation(unit.max() + 1)[unit] % count
        return labels
    given = columns.column(frame, folds, "folds") if isinstance(folds, str) else folds
    if isinstance(given, pd.Series) and not given.index.equals(frame.index):
        given = _aligned(given, frame.index)
    has_pairs = isinstance(given, list | tuple) and any(isinstance(g, list | tuple) for g in given)
    if block_size is not None or has_pairs or np.shape(given) != (len(frame),):
        raise InputError(
            "folds must be a count, a column's name or a label for each row, and block_size goes "
            f"only with a count; got a {type(folds).__name__} and block_size={block_size!r}."
        )
    labels = pd.factorize(np.asarray(given))[0]
    if (labels[rows] < 0).any() or len(np.unique(labels[rows])) < 2:
        raise InputError("folds must give every row a label, and have at least two different ones.")
    return labels


def _aligned(labels: pd.Series, index: pd.Index) -> pd.Series:
    """A Series follows its index if that names every row and is more than 0, 1, 2, ..."""
    if not (labels.index.is_unique and index.isin(labels.index).all()):
        return labels
    aligned = labels.reindex(index)
    if not labels.index.equals(pd.RangeIndex(len(index))):
        return aligned
    if not aligned.reset_index(drop=True).equals(labels):
        warn(
            "folds was matched to the rows by position, but its index would match them otherwise. "
            "Give folds.to_numpy() for positions, or folds[data.index] for the index."
        )
    return labels


def _scores(
    observed: np.ndarray,
    estimate: np.ndarray,
    z: np.ndarray,
    mean: np.ndarray,
    spread: np.ndarray,
    log: bool,
) -> dict[str, Any]:
    kept = np.isfinite(estimate)
    if not kept.any():
        raise InputError(
            "No sample could be kriged from the others. Widen the search, or add samples."
        )
    observed, estimate, z, mean, spread = (a[kept] for a in (observed, estimate, z, mean, spread))
    errors = estimate - observed
    z = np.where(np.isnan(z), 0, z)
    if log:
        tail = ndtr(z - spread) + ndtr(spread / np.sqrt(2)) - 1
        crps = observed * (2 * ndtr(z) - 1) - 2 * np.exp(mean + spread**2 / 2) * tail
    else:
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        crps = -errors * (2 * ndtr(z) - 1) + spread * (2 * density - 1 / np.sqrt(np.pi))
    scores = {
        "bias": errors.mean(),
        "mae": np.abs(errors).mean(),
        "rmse": np.sqrt(np.mean(errors**2)),
        "msse": np.mean(z * z),
        "coverage": np.mean(np.abs(z) <= _Z95),
        "crps": crps.mean(),
    }
    return {"krige_count": int(kept.sum())} | {f"krige_{k}": float(v) for k, v in scores.items()}
