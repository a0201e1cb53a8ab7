"""Fit one model: measure the samples, set up a criterion, and run the search."""

import math
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xkrige.errors import InputError
from xkrige.fitting.criteria import (
    FINE,
    ROUGH,
    Criterion,
    Effort,
    least_squares,
    likelihood,
)
from xkrige.fitting.empirical import empirical, lag_edges
from xkrige.fitting.parameters import Scales, held
from xkrige.fitting.prior import with_prior
from xkrige.fitting.robust import FEWEST_SCREENED, pull_in
from xkrige.fitting.scales import SPARE_SAMPLES, measure
from xkrige.fitting.selection import (
    AUTOMATIC,
    FAMILIES,
    PRECISE,
    Candidate,
    Selection,
    family_named,
)
from xkrige.fitting.spacetime import balanced, held_in_space_time, in_days, with_axes_apart
from xkrige.geo.shapes import Discretisation
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.kriging.problem import Data
from xkrige.kriging.residuals import Residuals
from xkrige.kriging.threads import one_blas_thread
from xkrige.model.composite import Coregionalization
from xkrige.model.derivatives import is_smooth
from xkrige.model.spacetime import SpaceTime, is_space_time
from xkrige.model.structures import Model, Nugget, Structure
from xkrige.parallel.stream import local_threads
from xkrige.support.supports import POINT

#: A pooled fit uses evenly spaced steps, with up to about this many samples in all.
_POOLED_SAMPLES = 30_000
#: Each layout of samples needs its own matrix. This limits their work, counted in entries.
_POOLED_WORK = 1.5e6


class Estimate(NamedTuple):
    """A fitted model, its rivals, and what the user should be warned of."""

    model: Model
    candidates: list[Candidate]
    doubts: list[str]


def pooled_parts(sample_inputs: SampleInputs, steps: Sequence[int]) -> list[Data]:
    """Return independent sets of samples that stand for some steps.

    Steps with the same layout of samples make one set. Polygons are discretised coarsely.
    """
    table = sample_inputs.table.discretised(Discretisation(refine=0.3))
    sizes = np.diff(table.starts)[list(steps)]
    step_stride = math.ceil(min(sizes.sum() / _POOLED_SAMPLES, len(steps)))
    layouts = table.alike(dict.fromkeys(steps[::step_stride]))
    work = len(layouts) * min(sizes.mean(), 1000) ** 2 + 2e4 * len(layouts)
    layout_stride = math.ceil(work / _POOLED_WORK)
    return [table.together(layout) for layout in layouts[::layout_stride]]


def estimate(
    sample_inputs: SampleInputs,
    steps: Sequence[int],
    start: Model | str | None,
    method: str = "reml",
    fixed: Collection[Hashable] = (),
) -> Estimate:
    """Fit one model to some steps of one value column.

    `start` is a model to start from, a family's name, or None to search among the families.
    """
    options = sample_inputs.options
    parts = pooled_parts(sample_inputs, steps)
    stack = sample_inputs.table.stack
    value = stack.column(steps[0])
    if value is None:
        raise InputError("value=None leaves nothing to fit a model to. Give a variogram as model.")
    if fixed and not isinstance(start, Model):
        raise InputError(f"fixed holds parameters of a starting model: give one; got {start!r}.")
    names = [value, *options.secondary]

    template: Model
    is_directional = False
    if isinstance(start, Model):
        template = sample_inputs.model_of(steps[0], start)
        held_parameters = (held_in_space_time if is_space_time(start) else held)(template, fixed)
        is_directional = any(s._ellipse.needs_north for s in template.structures)
    elif isinstance(start, str):
        template = family_named(start)
    else:
        template = FAMILIES["gaussian"]
    if is_space_time(template) and options.secondary:
        raise InputError(
            "A model of space and time is fitted to one variable. Leave out secondary, or give "
            "predict an xk.Coregionalization of such models."
        )

    with one_blas_thread():
        fitter = Fitter.of(sample_inputs, parts, template, names, method, is_directional)
        if fitter.scales.variance == 0:
            if all(len(part.first_variable()) <= len(sample_inputs.terms) for part in parts):
                _check_enough(sample_inputs, parts)  # the drift passes through any such values
            if options.gradients is not None:
                raise InputError(
                    "The values do not vary, so they fix no model for the slopes. Give one."
                )
            return _flat_estimate(parts, names)
        _check_enough(sample_inputs, parts)
        # The indicator of a rare class is all spikes, and they are true.
        if (start is None or options.outliers != "keep") and not options.classes:
            fitter = _without_spikes(fitter)
        if start is None:
            selection, best = _search(fitter)
        elif isinstance(start, str) and isinstance(template, SpaceTime):
            selection, best = _search_space_time(fitter, type(template))
        else:
            selection = fitter.selection(FINE)
            if isinstance(start, Model):
                best = selection.fit(template, held_parameters, PRECISE)
            else:
                first = selection.start(family_named(start), fitter.with_nugget)
                best = selection.fit(first, (), PRECISE)
    if not math.isfinite(best.score):
        raise InputError(
            f"{best.model!r} makes these samples' covariances singular, so it cannot be fitted. "
            "Add a Nugget, or start from a shorter range."
        )
    doubts = _doubts(best, fitter.scales)
    if start is None:
        best = selection.temper(best)
    return Estimate(best.model, selection.candidates, doubts)


@dataclass(frozen=True)
class Fitter:
    """Sets of samples, their sizes, and all else that it takes to judge a model on them."""

    sample_inputs: SampleInputs
    parts: Sequence[Data]
    #: The criterion is set up with this model, and then takes any other in its place.
    template: Model
    names: Sequence[Hashable]
    method: str
    is_directional: bool
    scales: Scales
    correlations: np.ndarray

    @classmethod
    def of(
        cls,
        sample_inputs: SampleInputs,
        parts: Sequence[Data],
        template: Model,
        names: Sequence[Hashable],
        method: str,
        is_directional: bool = False,
    ) -> "Fitter":
        scales, correlations = measure(sample_inputs, parts, names)
        if is_space_time(template) and scales.variance:
            sample_inputs.field(template)
            scales = with_axes_apart(scales, parts, sample_inputs.space.dimensions)
            template = balanced(scales)
        return cls(
            sample_inputs, parts, template, names, method, is_directional, scales, correlations
        )

    def with_parts(self, parts: Sequence[Data]) -> "Fitter":
        return self.of(
            self.sample_inputs, parts, self.template, self.names, self.method, self.is_directional
        )

    @property
    def with_nugget(self) -> bool:
        """Whether to fit a nugget. An average holds none of it, so areas say nothing of it."""
        return any((part.supports.kinds == POINT).any() for part in self.parts)

    def criterion(self, effort: Effort, doubting: bool = False) -> Criterion:
        """Return the criterion. If `doubting`, a likelihood also holds the search's prior."""
        criterion = _criterion(
            self.sample_inputs,
            self.parts,
            self.template,
            self.names,
            self.method,
            self.is_directional,
            effort,
        )
        if not doubting or self.method == "wls":
            return criterion
        return with_prior(criterion, self.scales, _sill_matters(self.sample_inputs))

    def selection(self, effort: Effort, doubting: bool = False) -> Selection:
        is_least_squares = self.method == "wls"
        return Selection(
            self.criterion(effort, doubting),
            self.scales,
            is_least_squares=is_least_squares,
            has_z=self.sample_inputs.space.has_z and not is_least_squares,
            names=self.names,
            correlations=self.correlations,
            has_prior=doubting and not is_least_squares,
        )


def _search(fitter: Fitter) -> tuple[Selection, Candidate]:
    """Choose among the families by a rough criterion, and fit the winner by a fine one."""
    sample_inputs = fitter.sample_inputs
    has_enough = sum(part.values.size for part in fitter.parts) >= 30
    has_enough |= fitter.scales.section is not None
    with_anisotropy = has_enough and fitter.method != "wls" and sample_inputs.space.has_north
    selection = fitter.selection(ROUGH, doubting=True)
    best = selection.search(_shapes(sample_inputs), fitter.with_nugget, with_anisotropy)
    return selection, selection.polish(best, fitter.criterion(FINE, doubting=True))


def _search_space_time(fitter: Fitter, kind: type[SpaceTime]) -> tuple[Selection, Candidate]:
    """Choose the families of space and of time roughly, and fit the winner by a fine criterion."""
    selection = fitter.selection(ROUGH)
    best = selection.search_space_time(kind, fitter.with_nugget)
    best = selection.polish(best, fitter.criterion(FINE))
    if fitter.sample_inputs.options.z_scale is not None:
        selection.candidates[:] = [c._replace(model=in_days(c.model)) for c in selection.candidates]
        best = best._replace(model=in_days(best.model))
    return selection, best


def plain_model(sample_inputs: SampleInputs, parts: Sequence[Data]) -> Model | None:
    """Return a nugget and an isotropic exponential, roughly fitted; None if nothing varies."""
    with one_blas_thread():
        pilot = Fitter.of(sample_inputs, parts, FAMILIES["exponential"], [None], "reml")
        if pilot.scales.variance == 0:
            return None
        _check_enough(sample_inputs, parts)
        return _exponential(pilot)


def _exponential(pilot: Fitter) -> Model:
    selection = pilot.selection(ROUGH)
    return selection.fit(selection.start(FAMILIES["exponential"], pilot.with_nugget), (), 0.5).model


def _without_spikes(fitter: Fitter) -> Fitter:
    """Pull in the values that lie far from their estimates under a plain isotropic model.

    Wild values spoil that model too, so it is fitted again while it still changes much.
    """
    alone = fitter.sample_inputs.alone()
    raw = [part.first_variable() for part in fitter.parts]
    pulled = raw
    roughness = math.inf
    for _ in range(3):
        pilot = Fitter.of(alone, pulled, FAMILIES["exponential"], fitter.names[:1], "reml")
        if pilot.scales.variance == 0:
            return fitter  # nothing varies but the spikes
        if pilot.scales.roughness > roughness / 2:
            break
        roughness = pilot.scales.roughness
        spec = alone.spec(_exponential(pilot))
        pulled = [
            replace(part, values=pull_in(Residuals.of(part, spec, local_threads()), part.values))
            if len(part) >= FEWEST_SCREENED
            else part
            for part in raw
        ]
    parts = []
    for part, first in zip(fitter.parts, pulled, strict=True):
        values = part.values.copy()
        values[part.primary] = first.values
        parts.append(replace(part, values=values))
    return fitter.with_parts(parts)


def _flat_estimate(parts: Sequence[Data], names: Sequence[Hashable]) -> Estimate:
    """Return a nugget no larger than rounding, for values that lie exactly on their drift."""
    largest = max(np.abs(part.values).max() for part in parts)
    deviation = max(largest, 1e-30) * 1e-12
    model: Model = Nugget(deviation**2)
    if len(names) > 1:
        model = Coregionalization(names, [(model, np.eye(len(names)))])
    doubt = "the values do not vary about their drift, so the map has no variance"
    return Estimate(model, [], [doubt])


def _sill_matters(sample_inputs: SampleInputs) -> bool:
    """Return whether the estimate depends on the sill, as it does through a transform."""
    return any(transform.changes_values for transform in sample_inputs.transforms)


def _shapes(sample_inputs: SampleInputs) -> list[Structure]:
    """Return the families that can give what the call asks for."""
    options = sample_inputs.options
    needs_sill = (
        options.mean is not None
        or _sill_matters(sample_inputs)
        or bool(options.secondary)
        or "drift" in options.extras
        or "coefficients" in options.extras
    )
    shapes = [shape for shape in AUTOMATIC if shape.ORDER < 0 or not needs_sill]
    return [shape for shape in shapes if options.gradients is None or is_smooth(shape)]


def _check_enough(sample_inputs: SampleInputs, parts: Sequence[Data]) -> None:
    """Refuse samples that leave too few degrees of freedom once the drift is estimated."""
    p = len(sample_inputs.terms)
    spare = sum(max(len(part.first_variable()) - p, 0) * part.values.shape[1] for part in parts)
    if spare < SPARE_SAMPLES:
        raise InputError(
            f"Fitting a model needs at least {p + SPARE_SAMPLES} samples with this drift; got "
            f"{max(len(part.first_variable()) for part in parts)}. Give a variogram as model."
        )


def _criterion(
    sample_inputs: SampleInputs,
    parts: Sequence[Data],
    template: Model,
    names: Sequence[Hashable],
    method: str,
    is_directional: bool,
    effort: Effort,
) -> Criterion:
    """Return the criterion that `method` names, for models of the same kind as `template`."""
    options = sample_inputs.options
    terms = sample_inputs.terms
    if len(names) > 1 and not isinstance(template, Coregionalization):
        template = Coregionalization(names, [(template, np.eye(len(names)))])
    spec = sample_inputs.spec(template)
    if method != "wls":
        usable = [part for part in parts if len(part.first_variable()) > len(terms)]
        return likelihood(usable, spec, method == "cv", effort)

    is_3d = any(s._ellipse.is_3d or s.axes == "vertical" for s in template._leaves)
    are_points = all(part.supports.are_points for part in parts)
    if is_3d or not template._has_variogram or not are_points:
        raise InputError(
            'method="wls" fits the horizontal variogram of one variable at points, which this '
            'model or these data do not have. Use method="reml".'
        )
    edges = lag_edges(parts, terms.dimensions)
    azimuths = [0, 45, 90, 135] if is_directional else None
    variogram = empirical(parts, terms, edges, azimuth=azimuths)
    if (variogram.pairs > 0).sum() < 4:
        raise InputError('There are too few pairs of samples for method="wls". Use method="reml".')
    white_noise = float(np.mean([part.noise.mean() for part in parts]))
    noise = options.noise if isinstance(options.noise, Model) else Nugget(white_noise)
    return least_squares(variogram, noise)


def _doubts(best: Candidate, scales: Scales) -> list[str]:
    """Return the reasons to distrust a fitted model, worded for a warning."""
    model = best.model
    is_plain = not isinstance(model, Coregionalization) and not is_space_time(model)
    if is_plain and model._has_variogram:
        near, far = model([scales.closest, scales.diameter])
        if near >= 0.98 * far:
            return [
                "it is a pure nugget: the samples show no correlation in space, so the map is "
                "little more than their drift"
            ]
    if not best.converged:
        return [*best.bounds, "the optimiser did not converge"]
    return list(best.bounds)
