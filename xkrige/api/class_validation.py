"""Cross-validation of a map of classes."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xkrige.api.class_result import class_variables
from xkrige.api.classes import read_class_options
from xkrige.api.held_out import describe_folds, krige_rows
from xkrige.api.keywords import (
    BarrierShapes,
    Columns,
    Covariates,
    Crs,
    Drift,
    ModelChoice,
    Neighbors,
    Noise,
    SampleData,
    Thresholds,
    ZScale,
    checks_keywords,
)
from xkrige.errors import InputError
from xkrige.fitting.plan import make_plan
from xkrige.inputs.folds import Folds, fold_labels
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.targets import along_geometries
from xkrige.inputs.values import read_classes
from xkrige.kriging.problem import Request
from xkrige.model.classes import NO_CLASS

#: The calibration table parts the probabilities into this many bins of equal width.
_BINS = 10


@checks_keywords
def cross_validate_classes(
    data: SampleData,
    value: Hashable,
    *,
    thresholds: Thresholds | None = None,
    folds: Folds | None = None,
    block_size: float | None = None,
    model: ModelChoice | None = None,
    drift: Drift | None = None,
    covariates: Covariates | None = None,
    crs: Crs | None = None,
    noise: Noise | None = None,
    neighbors: Neighbors | None = None,
    duplicates: str = "mean",
    by: Hashable | None = None,
    pooled: bool = True,
    z: Hashable | None = None,
    z_scale: ZScale | None = None,
    categorical: Columns = (),
    barriers: BarrierShapes | None = None,
) -> xr.Dataset:
    """Krige each sample's class from the others, and score the probabilities.

    Rows at one place are held out together. A model that is not given is fitted once, to all rows.

    Parameters
    ----------
    data, value, thresholds, model, drift, covariates, crs, noise, neighbors, duplicates
        As for `predict_classes`.
    by, pooled, z, z_scale, categorical
        As for `predict_classes`.
    barriers
        As for `predict`.
    folds, block_size
        As for `cross_validate`.

    Returns
    -------
    xarray.Dataset
        For each row, ``probability``, ``most_likely``, ``entropy`` and the position of the class
        ``observed``; positions are -1 where it was dropped. ``confusion`` counts the rows by
        ``observed_class`` and ``predicted_class``. Along ``bin``, ``calibration_count``
        probabilities had the mean ``calibration_probability``, and came true with the
        ``calibration_frequency``. The attributes ``krige_accuracy`` and ``krige_brier`` score
        them, and ``krige_baseline_accuracy`` and ``krige_baseline_brier`` score a map that gives
        each class its share of the samples everywhere.

    Examples
    --------
    >>> cross_validate_classes(pits, "soil").attrs["krige_accuracy"]  # doctest: +SKIP
    """
    options = read_class_options(locals())
    sample_inputs = SampleInputs.read(data, value, options)
    labels = fold_labels(sample_inputs, folds, block_size)
    plan = make_plan(sample_inputs)
    indicators = xr.Variable(("class", "geometry"), krige_rows(plan, labels, Request())[0])
    variables = class_variables(indicators, sample_inputs)

    observed = _observed(sample_inputs)
    scored = variables["most_likely"].values != NO_CLASS
    if not scored.any():
        raise InputError(
            "No sample could be kriged from the others. Widen the search, or add samples."
        )
    classes = sample_inputs.table.stack.dims["class"].to_numpy()
    probability = variables["probability"].values[:, scored]
    came_true = np.arange(len(classes))[:, None] == observed[scored]
    confusion = np.zeros((len(classes), len(classes)), np.int64)
    np.add.at(confusion, (observed[scored], variables["most_likely"].values[scored]), 1)

    variables["observed"] = xr.Variable("geometry", observed)
    variables["confusion"] = xr.Variable(("observed_class", "predicted_class"), confusion)
    variables |= _calibration(probability, came_true)
    coords = {dim: (dim, classes) for dim in ("class", "observed_class", "predicted_class")}
    coords["bin"] = "bin", (np.arange(_BINS) + 0.5) / _BINS
    result = along_geometries(sample_inputs.frame, variables, coords).assign_attrs(
        plan.sample_inputs.attrs(plan.groups),
        krige_folds=describe_folds(plan, labels),
        **_scores(probability, came_true, confusion),
    )
    return result


def _observed(sample_inputs: SampleInputs) -> np.ndarray:
    """Return the position of each row's class, or -1 if the row was dropped."""
    table = sample_inputs.table
    thresholds = sample_inputs.options.thresholds
    codes, _ = read_classes(sample_inputs.frame, table.stack.classes_of, thresholds)
    observed = np.full(len(codes), NO_CLASS, np.int16)
    observed[table.rows] = codes[table.rows]
    return observed


def _calibration(probability: np.ndarray, came_true: np.ndarray) -> dict[str, xr.Variable]:
    """Return how often the probabilities in each bin came true, over all rows and classes."""
    bins = np.minimum(probability.ravel() * _BINS, _BINS - 1).astype(int)
    counts = np.bincount(bins, minlength=_BINS)

    def mean(values: np.ndarray) -> xr.Variable:
        sums = np.bincount(bins, values.ravel(), _BINS)
        return xr.Variable("bin", sums / np.where(counts, counts, np.nan))

    return {
        "calibration_count": xr.Variable("bin", counts),
        "calibration_probability": mean(probability),
        "calibration_frequency": mean(came_true),
    }


def _scores(
    probability: np.ndarray, came_true: np.ndarray, confusion: np.ndarray
) -> dict[str, float]:
    """Return the attributes that score the rows. The Brier score is summed over the classes."""
    count = int(confusion.sum())
    shares = came_true.mean(axis=1)
    return {
        "krige_count": count,
        "krige_accuracy": float(confusion.trace() / count),
        "krige_baseline_accuracy": float(shares.max()),
        "krige_brier": float(np.sum((probability - came_true) ** 2) / count),
        "krige_baseline_brier": float(1 - np.sum(shares**2)),
    }
