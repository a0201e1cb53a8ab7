"""The tables that describe a fitted model: its rivals, its drift and its variogram."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.fitting.criteria import thinned
from xkrige.fitting.empirical import empirical, expected, lag_edges
from xkrige.fitting.estimation import Estimate, pooled_parts, primary
from xkrige.fitting.models import Models, Trial
from xkrige.fitting.result import FIT_OPTIONS, Fit
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.kriging.problem import Data, Request
from xkrige.kriging.solvers.solver import make_solver
from xkrige.model.composite import Coregionalization
from xkrige.model.drift import DEGREES
from xkrige.model.structures import Model

#: The global drift and the expected variogram are computed from at most this many samples.
_MOST_SAMPLES = 2000


def summarise(models: Models, method: str) -> Fit:
    """The `Fit` of the first model."""
    sample_inputs, (step, model) = models.sample_inputs, next(iter(models.by_step.items()))
    options, parts = (
        sample_inputs.options,
        pooled_parts(sample_inputs, [s for s, m in models.by_step.items() if m == model]),
    )
    fit_options = {name: getattr(options, name) for name in FIT_OPTIONS}
    fit_options["crs"] = sample_inputs.space.crs
    if options.drift is None and options.mean is None:
        fit_options["drift"] = next(iter(DEGREES))
    coefficients, covariance = _coefficients(
        sample_inputs, model, parts[0] if len(models.by_step) == 1 else None
    )
    return Fit(
        model,
        sample_inputs.table.stack.quantities[step // sample_inputs.table.stack.labels],
        method,
        **fit_options,
        candidates=_candidates(models, model, fit_options["drift"]),
        coefficients=coefficients,
        covariance=covariance,
        variogram=_variogram(sample_inputs, model, parts),
        _rasters=options.rasters,
    )


def _candidates(models: Models, chosen: Model, drift: Any) -> pd.DataFrame:
    name = drift if isinstance(drift, str) else "none" if drift is None else "functions"
    trials = models.trials or {
        name: Trial(models.estimates[0] if models.estimates else Estimate(chosen, [], []), np.nan)
    }
    rows = [
        (
            repr(c.model),
            tried,
            c.parameters,
            c.criterion,
            c.score,
            rmse if c.model == found.model else np.nan,
            c.converged,
        )
        for tried, (found, rmse) in sorted(trials.items(), key=lambda item: item[0] != name)
        for c in sorted(found.candidates, key=lambda c: (c.model != found.model, c.score))
        if np.isfinite(c.score)
    ]
    columns = ["model", "drift", "parameters", "criterion", "score", "rmse", "converged"]
    table = pd.DataFrame(
        rows or [(repr(chosen), name, 0, np.nan, np.nan, np.nan, True)], columns=columns
    )
    return table if models.trials else table.drop(columns="rmse")


def _coefficients(
    sample_inputs: SampleInputs, model: Model, data: Data | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Generalized least squares. Each step of a stack has its own drift, so a stack has none."""
    terms, labels = (
        sample_inputs.terms,
        pd.Index([] if data is None else sample_inputs.term_labels, name="term"),
    )
    estimates, covariance = np.zeros(len(labels)), np.zeros((len(labels),) * 2)
    if data is not None and len(terms):
        data, spec = thinned(data, _MOST_SAMPLES), sample_inputs.spec(model)
        target = replace(primary(data).supports.take(slice(1)), nodes=None)
        found = make_solver(data, spec).solve(target, Request(coefficients=True, weights=True))
        assert found.weights is not None
        weights = np.vstack(found.weights[1:])[terms.listed]
        estimates, ranks = found.estimate[1:, 0, 0][terms.listed], terms.ranks[terms.listed]
        weights[np.isnan(estimates) | ((ranks >= 0) & (ranks <= model._order))] = np.nan
        covariance = weights @ (spec.covariance(data) + np.diag(data.noise)) @ weights.T
    errors = np.sqrt(np.maximum(covariance.diagonal(), 0))
    table = pd.DataFrame({"estimate": estimates, "standard_error": errors}, labels)
    return table, pd.DataFrame(covariance, labels, list(labels))


def _variogram(sample_inputs: SampleInputs, model: Model, parts: list[Data]) -> xr.Dataset:
    parts = [primary(part) for part in parts]
    edges = lag_edges(parts, sample_inputs.terms.dimensions)
    if isinstance(model, Coregionalization):
        model = model._of(model.names[:1])
    some = thinned(max(parts, key=len), _MOST_SAMPLES // 2)
    result = empirical(parts, sample_inputs.terms, edges)
    return result.assign(expected=("lag", expected(some, sample_inputs.spec(model), edges)))
