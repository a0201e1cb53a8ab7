"""The plan of a call: its drift, models and neighbourhood, with nothing left open."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from xkrige.errors import InputError
from xkrige.fitting.defaults import CHEAP, across_time, choose_search
from xkrige.fitting.models import Models, fit_models
from xkrige.fitting.transects import without_drift_across
from xkrige.inputs.diagnostics import warn_of_degrees, warn_of_repeats
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.kriging.problem import Data, Group, KrigingSpec
from xkrige.kriging.solvers.sighted import count_views
from xkrige.kriging.solvers.unique import MAX_SAMPLES
from xkrige.kriging.unsampled import class_variances
from xkrige.model.search import MAX_NEIGHBORS, Search
from xkrige.model.structures import Model

#: Barriers that leave the samples at most this many views just cut them into separate sets.
_FEW_VIEWS = 12


class Plan(NamedTuple):
    """Samples whose drift is settled, and how to krige each set of steps that share weights."""

    sample_inputs: SampleInputs
    groups: list[Group]


def make_plan(sample_inputs: SampleInputs, target_inputs: TargetInputs | None = None) -> Plan:
    """Fit and choose whatever the call leaves open. Without targets, samples are the targets."""
    pixel = math.inf if target_inputs is None else target_inputs.pixel
    fitted = without_drift_across(fit_models(sample_inputs), target_inputs)
    sample_inputs = fitted.sample_inputs
    models = fitted.by_step
    table = sample_inputs.table.discretised(sample_inputs.discretisation(models.values(), pixel))
    labels = {step: (model, sample_inputs.transform_of(step)) for step, model in models.items()}
    parts = [(steps, table.together(steps)) for steps in table.alike(labels)]
    fullest_steps, fullest = max(parts, key=lambda part: len(part[1]))
    search = _settle_search(sample_inputs, fullest, models[fullest_steps[0]])
    groups = [_group(fitted, steps, data, search) for steps, data in parts]
    if search is not None:
        warn_of_repeats(fullest, search, sample_inputs.space.dimensions)
    warn_of_degrees(sample_inputs, fullest, models.values())
    return Plan(sample_inputs, groups)


def _group(fitted: Models, steps: list[int], data: Data, search: Search | None) -> Group:
    sample_inputs = fitted.sample_inputs
    options = sample_inputs.options
    spec = sample_inputs.spec(fitted.by_step[steps[0]], search, fitted.local_variance)
    spec = replace(spec, transform=sample_inputs.transform_of(steps[0]))
    if options.categories:
        terms = [options.covariate_terms[name] for name in options.categories]
        variances = class_variances(data, spec.terms.dimensions, terms)
        spec = replace(spec, class_variances=tuple(map(tuple, variances.tolist())))
    return Group(steps, data, spec)


def neighbors_to_keep(fitted: Models) -> Search | Literal["all"] | None:
    """Return the neighbourhood for a `Fit` to remember: the given one, or a blend if one is chosen.

    That few samples can all be used is not remembered, since the fit may serve for more.
    """
    sample_inputs = fitted.sample_inputs
    table = sample_inputs.table
    fullest = max(fitted.by_step, key=np.diff(table.starts).__getitem__)
    search = _settle_search(sample_inputs, table.together([fullest]), fitted.by_step[fullest])
    return sample_inputs.options.neighbors or search


def _settle_search(sample_inputs: SampleInputs, fullest: Data, model: Model) -> Search | None:
    """Check the given neighbourhood, or choose one. None stands for all samples."""
    spec = sample_inputs.spec(model)
    neighbors = sample_inputs.options.neighbors
    if spec.barriers is not None:
        is_remembered = "neighbors" in sample_inputs.options.remembered
        if neighbors is None or (is_remembered and getattr(neighbors, "blend", False)):
            return _search_behind_barriers(fullest, spec)
        _check_behind_barriers(neighbors, len(fullest))
    if neighbors is None:
        return choose_search(fullest, spec, sample_inputs.space.has_north)
    if not isinstance(neighbors, Search):
        if len(fullest) > MAX_SAMPLES:
            raise InputError(
                f'neighbors="all" takes at most {MAX_SAMPLES:,} samples; got {len(fullest):,}. '
                "Use a moving neighbourhood, such as neighbors=64."
            )
        return None
    sample_inputs.check_ellipses([neighbors._ellipse], repr(neighbors))
    if neighbors.sectors > 1:
        sample_inputs.check_directions(repr(neighbors))
    terms = len(spec.terms)
    if neighbors.n < terms:
        raise InputError(
            f"The drift's {terms} terms need at least {terms} neighbours; got {neighbors.n}. Use "
            "more neighbours or a simpler drift."
        )
    return across_time(neighbors, model)


def _search_behind_barriers(data: Data, spec: KrigingSpec) -> Search | None:
    """Return all samples where that is cheap, and else a search whose only seams are shadows."""
    n = max(32, 4 * len(spec.terms))
    if len(data) <= 2 * n or (len(data) <= CHEAP and count_views(data, spec) <= _FEW_VIEWS):
        return None
    return across_time(Search(n, smooth=True), spec.field.model)


def _check_behind_barriers(neighbors: Search | Literal["all"], count: int) -> None:
    if not isinstance(neighbors, Search):
        if count > MAX_NEIGHBORS:
            raise InputError(
                f'Behind barriers, neighbors="all" takes at most {MAX_NEIGHBORS:,} samples; got '
                f"{count:,}. Use a moving neighbourhood, such as neighbors=64."
            )
    elif neighbors.blend:
        raise InputError(
            "A blend shares its samples among targets that see different ones. With barriers, use "
            "xk.Search(32, smooth=True)."
        )
    elif neighbors._ellipse.stretch(3, 3)[:2, 2].any():
        raise InputError("Barriers stand upright, so a search cannot tilt. Leave out its dip.")
