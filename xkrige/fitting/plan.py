"""Settle a call's drift, models and neighbourhood, fitting whatever it leaves open."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xkrige.errors import InputError, warn
from xkrige.fitting.defaults import choose_degree, choose_search
from xkrige.fitting.estimation import SPARE_SAMPLES, Estimate, estimate, pooled_parts
from xkrige.fitting.selection import family_named
from xkrige.inputs.diagnostics import warn_of_degrees, warn_of_repeats
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.kriging.problem import Group
from xkrige.kriging.solvers.unique import MAX_SAMPLES
from xkrige.model.drift import DEGREES
from xkrige.model.search import Search
from xkrige.model.structures import Model, brief


class Plan(NamedTuple):
    """A study whose drift is settled, and a model for each step that has enough samples."""

    sample_inputs: SampleInputs
    models: dict[int, Model]
    estimates: list[Estimate]
    #: For each drift that was tried, its estimate and its leave-one-out RMSE.
    trials: dict[str, tuple[Estimate, float]]

    def groups(self, pixel: float = np.inf) -> list[Group]:
        """A solver's inputs for each set of steps that share their weights."""
        sample_inputs, models = self.sample_inputs, self.models
        table = sample_inputs.table.discretised(
            sample_inputs.discretisation(models.values(), pixel)
        )
        parts = [(steps, table.together(steps)) for steps in table.alike(models)]
        groups = [Group(s, data, sample_inputs.spec(models[s[0]])) for s, data in parts]
        fullest = max(groups, key=lambda group: len(group.data))
        if search := self._search(fullest):
            warn_of_repeats(fullest.data, search, sample_inputs.space.dimensions)
        warn_of_degrees(sample_inputs, fullest.data, models.values())
        return [group._replace(spec=replace(group.spec, search=search)) for group in groups]

    def _search(self, fullest: Group) -> Search | None:
        sample_inputs, neighbors = self.sample_inputs, self.sample_inputs.options.neighbors
        if neighbors is None:
            return choose_search(fullest.data, fullest.spec, sample_inputs.space.has_north)
        if not isinstance(neighbors, Search):
            if len(fullest.data) > MAX_SAMPLES:
                raise InputError(
                    f'neighbors="all" takes at most {MAX_SAMPLES:,} samples; got '
                    f"{len(fullest.data):,}. Use a moving neighbourhood, such as neighbors=64."
                )
            return None
        sample_inputs.check_ellipses([neighbors._ellipse], repr(neighbors))
        if neighbors.sectors > 1:
            sample_inputs.check_directions(repr(neighbors))
        if neighbors.n < (p := len(sample_inputs.terms)):
            raise InputError(
                f"The drift's {p} terms need at least {p} neighbours; got {neighbors.n}. Use more "
                "neighbours or a simpler drift."
            )
        return neighbors


def make_plan(sample_inputs: SampleInputs, refit: Mapping[str, Any] | None = None) -> Plan:
    """With `refit`, the arguments of `estimate`, a given model is only where the fit starts."""
    model = sample_inputs.options.model
    trials: dict[str, tuple[Estimate, float]] = {}
    if not isinstance(model, Model | str | None):
        raise InputError(
            f"model must be a variogram, a family's name, a Fit or None; got {model!r}. For "
            "example: xk.Spherical(sill=1, range=500) + xk.Nugget(0.1)."
        )
    if sample_inputs.options.drift == "auto":
        sample_inputs, trials = _settle_drift(sample_inputs, refit)
    options = sample_inputs.options
    fewest = max(len(sample_inputs.terms), getattr(options.neighbors, "min_n", 1))
    steps = sample_inputs.usable_steps(
        fewest if options.pooled else len(sample_inputs.terms) + SPARE_SAMPLES
    )
    if isinstance(model, Model) and refit is None:
        return Plan(
            sample_inputs, {step: sample_inputs.model_of(step, model) for step in steps}, [], trials
        )
    pools: dict[int, list[int]] = {}
    for step in steps:
        pool = step // sample_inputs.table.stack.labels if options.pooled else step
        pools.setdefault(pool, []).append(step)
    if trials and len(pools) == 1:
        estimates = [trials[str(options.drift)][0]]
    else:
        estimates = [estimate(sample_inputs, pool, model, **refit or {}) for pool in pools.values()]
    _warn_of_doubts(estimates)
    models = {
        step: e.model for e, pool in zip(estimates, pools.values(), strict=True) for step in pool
    }
    return Plan(sample_inputs, models, estimates, trials)


def _settle_drift(
    sample_inputs: SampleInputs, refit: Mapping[str, Any] | None
) -> tuple[SampleInputs, dict[str, Any]]:
    """Try each order that the model allows and the samples can bear, on the first value column."""
    model, counts, labels = (
        sample_inputs.options.model,
        sample_inputs.table.counts(),
        sample_inputs.table.stack.labels,
    )
    counts = counts * (np.arange(len(counts)) // labels == np.argmax(counts > 0) // labels)
    lowest = max(
        0, (family_named(model) if isinstance(model, str) else model)._order if model else 0
    )
    steps: Sequence[int] = np.flatnonzero(counts >= counts.max() / 2).tolist()
    room = min(counts.max() / 5, getattr(sample_inputs.options.neighbors, "n", np.inf) / 3)
    trial_inputs, estimates = {}, {}
    for name, degree in DEGREES.items():
        trial = replace(sample_inputs, options=replace(sample_inputs.options, drift=name))
        if degree == lowest or (degree > lowest and len(trial.terms) <= room):
            trial_inputs[degree] = trial
            if isinstance(model, Model) and refit is None:
                estimates[degree] = Estimate(trial.model_of(steps[0], model), [], [])
            else:
                estimates[degree] = estimate(trial, steps, model, **refit or {})
    specs = {degree: trial_inputs[degree].spec(e.model) for degree, e in estimates.items()}
    chosen, errors = choose_degree(max(pooled_parts(sample_inputs, steps), key=len), specs)
    return trial_inputs[chosen], {[*DEGREES][k]: (e, errors[k]) for k, e in estimates.items()}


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
