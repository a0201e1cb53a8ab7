"""The tables that describe a fitted model: its rivals, its drift and its variogram."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.fitting.criteria import thinned
from xkrige.fitting.empirical import empirical, expected, lag_edges
from xkrige.fitting.estimation import Estimate, pooled_parts
from xkrige.fitting.limits import with_expected_values
from xkrige.fitting.models import Models, Trial
from xkrige.fitting.plan import neighbors_to_keep
from xkrige.fitting.result import FIT_OPTIONS, Fit
from xkrige.fitting.time_lags import space_time_variogram
from xkrige.inputs.barriers import in_working_crs
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.kriging.problem import Data, Request
from xkrige.kriging.solvers.solver import make_solver
from xkrige.model.composite import Coregionalization
from xkrige.model.drift import DEGREES
from xkrige.model.spacetime import is_space_time
from xkrige.model.structures import Model
from xkrige.model.transforms import LEARNT

#: The global drift and the expected variogram are computed from at most this many samples.
_MOST_SAMPLES = 2000
#: The most pairs in the variogram that is drawn beside the model.
_MOST_PAIRS = 1e7


def summarise(models: Models, method: str, was_auto: bool) -> Fit:
    """Return the `Fit` that describes the first model. `was_auto` is of the transform."""
    sample_inputs = models.sample_inputs
    options = sample_inputs.options
    stack = sample_inputs.table.stack
    first_step, model = next(iter(models.by_step.items()))
    steps = [step for step, other in models.by_step.items() if other == model]
    fit_options = {name: getattr(options, name) for name in FIT_OPTIONS}
    fit_options["crs"] = sample_inputs.space.crs
    if options.drift is None and options.mean is None:
        fit_options["drift"] = next(iter(DEGREES))
    only_part = pooled_parts(sample_inputs, steps)[0] if len(models.by_step) == 1 else None
    coefficients, covariance = _coefficients(sample_inputs, model, only_part)
    return Fit(
        model,
        stack.column(first_step),
        method,
        **fit_options,
        candidates=_candidates(models, model, _drift_name(fit_options["drift"])),
        coefficients=coefficients,
        covariance=covariance,
        variogram=_variogram(with_expected_values(sample_inputs), model, steps),
        _rasters=options.rasters,
        outliers=models.outliers,
        outlier_treatment=options.outliers,
        local_variance=models.local_variance,
        neighbors=neighbors_to_keep(models),
        bounds=options.bounds,
        censored=options.censored,
        barriers=None
        if options.barriers is None
        else in_working_crs(options.barriers, sample_inputs.space.crs),
        contours=options.contours,
        _learnt=sample_inputs.transform.within(None) if options.transform in LEARNT else None,
        _was_auto=was_auto,
    )


def _drift_name(drift: object) -> str:
    if drift is None:
        return "none"
    return drift if isinstance(drift, str) else "functions"


def _candidates(models: Models, chosen: Model, chosen_drift: str) -> pd.DataFrame:
    """Tabulate the models that were tried, with the chosen drift and each drift's winner first."""
    trials = models.trials
    if not trials:
        only = models.estimates[0] if models.estimates else Estimate(chosen, [], [])
        trials = {chosen_drift: Trial(only, np.nan)}

    rows = []
    for tried in sorted(trials, key=lambda name: name != chosen_drift):
        found, winner_rmse = trials[tried]
        for c in sorted(found.candidates, key=lambda c: (c.model != found.model, c.score)):
            if np.isfinite(c.score):
                rmse = winner_rmse if c.model == found.model else np.nan
                row = repr(c.model), tried, c.parameters, c.criterion, c.score, rmse, c.converged
                rows.append(row)
    if not rows:
        rows.append((repr(chosen), chosen_drift, 0, np.nan, np.nan, np.nan, True))
    columns = ["model", "drift", "parameters", "criterion", "score", "rmse", "converged"]
    table = pd.DataFrame(rows, columns=columns)
    return table if models.trials else table.drop(columns="rmse")


def _coefficients(
    sample_inputs: SampleInputs, model: Model, data: Data | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the drift's coefficients by generalized least squares, and their covariances.

    Each step of a stack has its own drift, so for a stack `data` is None and the tables are empty.
    """
    terms = sample_inputs.terms
    labels = pd.Index([] if data is None else sample_inputs.term_labels, name="term")
    estimates = np.zeros(len(labels))
    covariance = np.zeros((len(labels), len(labels)))
    if data is not None and len(terms):
        data = thinned(data, _MOST_SAMPLES)
        spec = replace(sample_inputs.spec(model), barriers=None)
        # The coefficients are the same at every target, so the first sample serves as one.
        target = replace(data.first_variable().supports.take(slice(1)), nodes=None)
        found = make_solver(data, spec).solve(target, Request(coefficients=True, weights=True))
        assert found.weights is not None
        weights = np.vstack(found.weights[1:])[terms.listed]
        estimates = found.estimate[1:, 0, 0][terms.listed]
        # A model without a sill leaves no variance defined for the monomials up to its order.
        ranks = terms.ranks[terms.listed]
        is_filtered = (ranks >= 0) & (ranks <= model._order)
        weights[np.isnan(estimates) | is_filtered] = np.nan
        covariance = weights @ (spec.covariance(data) + np.diag(data.noise)) @ weights.T
    errors = np.sqrt(np.maximum(covariance.diagonal(), 0))
    table = pd.DataFrame({"estimate": estimates, "standard_error": errors}, labels)
    return table, pd.DataFrame(covariance, labels, list(labels))


def _variogram(sample_inputs: SampleInputs, model: Model, steps: list[int]) -> xr.Dataset:
    """Return the first variable's empirical variogram, beside what the model expects of it."""
    parts = [part.first_variable() for part in pooled_parts(sample_inputs, steps)]
    if is_space_time(model):
        return space_time_variogram(parts, sample_inputs.terms, most_pairs=_MOST_PAIRS)
    edges = lag_edges(parts, sample_inputs.terms.dimensions)
    if isinstance(model, Coregionalization):
        model = model._of(model.names[:1])
    some = thinned(max(parts, key=len), _MOST_SAMPLES // 2)
    result = empirical(parts, sample_inputs.terms, edges, most_pairs=_MOST_PAIRS)
    return result.assign(expected=("lag", expected(some, sample_inputs.spec(model), edges)))
