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
from xkrige.inputs.sample_inputs import Study
from xkrige.kriging.problem import Group
from xkrige.kriging.solvers.unique import MAX_SAMPLES
from xkrige.model.drift import DEGREES
from xkrige.model.search import Search
from xkrige.model.structures import Model, brief


class Plan(NamedTuple):
    """A study whose drift is settled, and a model for each step that has enough samples."""

    study: Study
    models: dict[int, Model]
    estimates: list[Estimate]
    #: For each drift that was tried, its estimate and its leave-one-out RMSE.
    trials: dict[str, tuple[Estimate, float]]

    def groups(self, pixel: float = np.inf) -> list[Group]:
        """A solver's inputs for each set of steps that share their weights."""
        study, models = self.study, self.models
        survey = study.survey.discretised(study.fineness(models.values(), pixel))
        parts = [(steps, survey.together(steps)) for steps in survey.alike(models)]
        groups = [Group(s, data, study.method(models[s[0]])) for s, data in parts]
        fullest = max(groups, key=lambda group: len(group.data))
        if search := self._search(fullest):
            warn_of_repeats(fullest.data, search, study.space.dimensions)
        warn_of_degrees(study, fullest.data, models.values())
        return [group._replace(method=replace(group.method, search=search)) for group in groups]

    def _search(self, fullest: Group) -> Search | None:
        study, neighbors = self.study, self.study.options.neighbors
        if neighbors is None:
            return choose_search(fullest.data, fullest.method, study.space.has_north)
        if not isinstance(neighbors, Search):
            if len(fullest.data) > MAX_SAMPLES:
                raise InputError(
                    f'neighbors="all" takes at most {MAX_SAMPLES:,} samples; got '
                    f"{len(fullest.data):,}. Use a moving neighbourhood, such as neighbors=64."
                )
            return None
        study.check_ellipses([neighbors._ellipse], repr(neighbors))
        if neighbors.sectors > 1:
            study.check_directions(repr(neighbors))
        if neighbors.n < (p := len(study.terms)):
            raise InputError(
                f"The drift's {p} terms need at least {p} neighbours; got {neighbors.n}. Use more "
                "neighbours or a simpler drift."
            )
        return neighbors


def make_plan(study: Study, refit: Mapping[str, Any] | None = None) -> Plan:
    """With `refit`, the arguments of `estimate`, a given model is only where the fit starts."""
    model = study.options.model
    trials: dict[str, tuple[Estimate, float]] = {}
    if not isinstance(model, Model | str | None):
        raise InputError(
            f"model must be a variogram, a family's name, a Fit or None; got {model!r}. For "
            "example: xk.Spherical(sill=1, range=500) + xk.Nugget(0.1)."
        )
    if study.options.drift == "auto":
        study, trials = _settle_drift(study, refit)
    options = study.options
    fewest = max(len(study.terms), getattr(options.neighbors, "min_n", 1))
    steps = study.usable_steps(fewest if options.pooled else len(study.terms) + SPARE_SAMPLES)
    if isinstance(model, Model) and refit is None:
        return Plan(study, {step: study.model_of(step, model) for step in steps}, [], trials)
    pools: dict[int, list[int]] = {}
    for step in steps:
        pool = step // study.survey.steps.labels if options.pooled else step
        pools.setdefault(pool, []).append(step)
    if trials and len(pools) == 1:
        estimates = [trials[str(options.drift)][0]]
    else:
        estimates = [estimate(study, pool, model, **refit or {}) for pool in pools.values()]
    _warn_of_doubts(estimates)
    models = {
        step: e.model for e, pool in zip(estimates, pools.values(), strict=True) for step in pool
    }
    return Plan(study, models, estimates, trials)


def _settle_drift(study: Study, refit: Mapping[str, Any] | None) -> tuple[Study, dict[str, Any]]:
    """Try each order that the model allows and the samples can bear, on the first value column."""
    model, counts, labels = study.options.model, study.survey.counts(), study.survey.steps.labels
    counts = counts * (np.arange(len(counts)) // labels == np.argmax(counts > 0) // labels)
    lowest = max(
        0, (family_named(model) if isinstance(model, str) else model)._order if model else 0
    )
    steps: Sequence[int] = np.flatnonzero(counts >= counts.max() / 2).tolist()
    room = min(counts.max() / 5, getattr(study.options.neighbors, "n", np.inf) / 3)
    studies, estimates = {}, {}
    for name, degree in DEGREES.items():
        trial = replace(study, options=replace(study.options, drift=name))
        if degree == lowest or (degree > lowest and len(trial.terms) <= room):
            studies[degree] = trial
            if isinstance(model, Model) and refit is None:
                estimates[degree] = Estimate(trial.model_of(steps[0], model), [], [])
            else:
                estimates[degree] = estimate(trial, steps, model, **refit or {})
    methods = {degree: studies[degree].method(e.model) for degree, e in estimates.items()}
    chosen, errors = choose_degree(max(pooled_parts(study, steps), key=len), methods)
    return studies[chosen], {[*DEGREES][k]: (e, errors[k]) for k, e in estimates.items()}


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
