"""Settle a call's drift and models, fitting whatever it leaves open."""

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from xkrige.errors import warn
from xkrige.fitting.defaults import choose_degree
from xkrige.fitting.estimation import Estimate, estimate, pooled_parts
from xkrige.fitting.limits import with_guessed_stand_ins, with_stand_ins, with_stand_ins_to_fit
from xkrige.fitting.outliers import no_outliers, treat_outliers
from xkrige.fitting.scales import SPARE_SAMPLES
from xkrige.fitting.selection import family_named
from xkrige.fitting.transforms import advise_on_transform, with_learnt_transforms
from xkrige.inputs.diagnostics import warn_of_directions
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.model.drift import DEGREES
from xkrige.model.structures import Model, brief


class Refit(NamedTuple):
    """How `xkrige.fit` was asked to fit. A given model is then only where the fit starts."""

    method: str = "reml"
    fixed: Collection[Hashable] = ()


class Trial(NamedTuple):
    """The model under one order of drift, and its leave-one-out RMSE."""

    estimate: Estimate
    rmse: float


class Models(NamedTuple):
    """Samples whose drift is settled, and a model for each step that has enough of them."""

    sample_inputs: SampleInputs
    by_step: dict[int, Model]
    #: The fits behind those models; none if the model was given.
    estimates: list[Estimate]
    #: Each drift that ``drift="auto"`` tried.
    trials: dict[str, Trial]
    #: The table of `Fit.outliers`.
    outliers: pd.DataFrame

    @property
    def local_variance(self) -> bool:
        """Whether to scale the variance: as the call says, else if the models were fitted now."""
        options = self.sample_inputs.options
        asked = options.local_variance
        # Errors along a contour line say nothing of those between the lines.
        if asked is None and (options.classes or options.contours):
            return False
        return self.sample_inputs.has_values and (bool(self.estimates) if asked is None else asked)


def fit_models(sample_inputs: SampleInputs, refit: Refit | None = None) -> Models:
    """Choose any transform and drift that are left open, and fit the models not given."""
    if not warn_of_directions(sample_inputs):
        advise_on_transform(sample_inputs)
    sample_inputs = with_guessed_stand_ins(with_learnt_transforms(sample_inputs))
    trials: dict[str, Trial] = {}
    if sample_inputs.options.drift == "auto":
        sample_inputs, trials = _settle_drift(sample_inputs, refit)
    options = sample_inputs.options
    terms = len(sample_inputs.terms)
    if options.pooled:
        fewest = max(terms, getattr(options.neighbors, "min_n", 1))
    else:
        fewest = terms + SPARE_SAMPLES
    steps = sample_inputs.usable_steps(fewest)
    if isinstance(options.model, Model) and refit is None:
        given = {step: sample_inputs.model_of(step, options.model) for step in steps}
        sample_inputs = with_stand_ins(sample_inputs, given)
        outliers = no_outliers()
        if options.outliers != "keep" and sample_inputs.has_values:
            sample_inputs, outliers = treat_outliers(sample_inputs, given)
        return Models(sample_inputs, given, [], trials, outliers)

    pools = _pools(sample_inputs, steps)
    sample_inputs = with_stand_ins_to_fit(sample_inputs, pools)
    if trials and len(pools) == 1 and not (options.censored or options.classes):
        estimates = [trials[str(options.drift)].estimate]
    else:
        estimates = [_estimate(sample_inputs, pool, refit) for pool in pools]
    _warn_of_doubts(estimates)
    by_step = {step: e.model for e, pool in zip(estimates, pools, strict=True) for step in pool}
    sample_inputs = with_stand_ins(sample_inputs, by_step)
    outliers = no_outliers()
    if not options.classes:
        sample_inputs, outliers = treat_outliers(sample_inputs, by_step)
    return Models(sample_inputs, by_step, estimates, trials, outliers)


def _estimate(sample_inputs: SampleInputs, steps: Sequence[int], refit: Refit | None) -> Estimate:
    """Fit one model to some steps, unless it is given and is to be used as it is."""
    model = sample_inputs.options.model
    if isinstance(model, Model) and refit is None:
        return Estimate(sample_inputs.model_of(steps[0], model), [], [])
    return estimate(sample_inputs, steps, model, *(refit or Refit()))


def _pools(sample_inputs: SampleInputs, steps: Sequence[int]) -> list[list[int]]:
    """Group the steps that share a model: those of one value column, if they are pooled."""
    if sample_inputs.options.classes and sample_inputs.options.pooled:
        return [list(steps)]
    pools: dict[int, list[int]] = {}
    for step in steps:
        pool = step // sample_inputs.table.stack.labels if sample_inputs.options.pooled else step
        pools.setdefault(pool, []).append(step)
    return list(pools.values())


def _settle_drift(
    sample_inputs: SampleInputs, refit: Refit | None
) -> tuple[SampleInputs, dict[str, Trial]]:
    """Try each order that the model allows and the samples can bear, on the first value column."""
    options = sample_inputs.options
    counts = sample_inputs.table.counts()
    quantities = np.arange(len(counts)) // sample_inputs.table.stack.labels
    if not options.classes:  # the indicators of all classes belong to one column
        counts = np.where(quantities == quantities[np.argmax(counts > 0)], counts, 0)
    steps = np.flatnonzero(counts >= counts.max() / 2).tolist()

    model = family_named(options.model) if isinstance(options.model, str) else options.model
    lowest = 0 if model is None else max(model._order, 0)
    most_terms = min(counts.max() / 5, getattr(options.neighbors, "n", np.inf) / 3)
    inputs: dict[int, SampleInputs] = {}
    for name, degree in DEGREES.items():
        trial = replace(sample_inputs, options=replace(options, drift=name))
        if degree == lowest or (degree > lowest and len(trial.terms) <= most_terms):
            inputs[degree] = trial

    estimates = {degree: _estimate(trial, steps, refit) for degree, trial in inputs.items()}
    specs = {degree: inputs[degree].spec(found.model) for degree, found in estimates.items()}
    chosen, errors = choose_degree(max(pooled_parts(sample_inputs, steps), key=len), specs)
    names = list(DEGREES)
    return inputs[chosen], {names[k]: Trial(found, errors[k]) for k, found in estimates.items()}


def _warn_of_doubts(estimates: Collection[Estimate]) -> None:
    doubts = Counter(doubt for found in estimates for doubt in found.doubts)
    if doubts and len(estimates) == 1:
        warn(
            f"Check the fitted model, {brief(next(iter(estimates)).model)}: {'; '.join(doubts)}. "
            "xk.fit(...).plot() shows it beside the samples' variogram."
        )
    elif doubts:
        found = "; ".join(f"in {count}, {doubt}" for doubt, count in doubts.items())
        warn(f"Check the {len(estimates)} fitted models: {found}.")
