"""From a study's samples to a fitted model."""

import math
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xkrige.errors import InputError
from xkrige.fitting.criteria import Criterion, least_squares, likelihood, thinned
from xkrige.fitting.empirical import empirical, lag_edges, residuals
from xkrige.fitting.parameters import Scales, held
from xkrige.fitting.selection import AUTOMATIC, PRECISE, Candidate, Selection, family_named
from xkrige.geo.shapes import Discretisation
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.kriging.problem import Data
from xkrige.kriging.threads import one_blas_thread
from xkrige.model.composite import Coregionalization
from xkrige.model.derivatives import is_smooth
from xkrige.model.structures import Model, Nugget, Structure
from xkrige.support.supports import POINT

#: A fit needs this many samples more than the drift has terms.
SPARE_SAMPLES = 5
#: A pooled fit uses evenly spaced steps, up to about this many samples and different layouts.
_POOLED_SAMPLES, _POOLED_WORK = 30_000, 1.5e6


class Estimate(NamedTuple):
    """A fitted model, its rivals, and what the user should be warned of."""

    model: Model
    candidates: list[Candidate]
    doubts: list[str]


def pooled_parts(sample_inputs: SampleInputs, steps: Sequence[int]) -> list[Data]:
    """Independent sets of samples that stand for some steps. Polygons get a coarse rule."""
    table = sample_inputs.table.discretised(Discretisation(refine=0.3))
    sizes = np.diff(table.starts)[list(steps)]
    some = steps[:: math.ceil(min(sizes.sum() / _POOLED_SAMPLES, len(steps)))]
    groups = table.alike(dict.fromkeys(some))
    work = len(groups) * min(sizes.mean(), 1000) ** 2 + 2e4 * len(groups)
    return [table.together(group) for group in groups[:: math.ceil(work / _POOLED_WORK)]]


def primary(data: Data) -> Data:
    part = data.take(data.primary)
    return replace(part, supports=replace(part.supports, variable=None, slopes=None))


def estimate(
    sample_inputs: SampleInputs,
    steps: Sequence[int],
    start: Model | str | None,
    method: str = "reml",
    fixed: Collection[Hashable] = (),
) -> Estimate:
    """Fit one model to some steps of one value column."""
    options, parts = sample_inputs.options, pooled_parts(sample_inputs, steps)
    names = [
        sample_inputs.table.stack.quantities[steps[0] // sample_inputs.table.stack.labels],
        *options.secondary,
    ]
    if names[0] is None:
        raise InputError("value=None leaves nothing to fit a model to. Give a variogram as model.")
    if fixed and not isinstance(start, Model):
        raise InputError(f"fixed holds parameters of a starting model: give one; got {start!r}.")
    shape = family_named(start) if isinstance(start, str) else None
    if isinstance(start, Model):
        start = sample_inputs.model_of(steps[0], start)
        pairs = held(start, fixed)
    with one_blas_thread():
        scales, correlations = _scales(sample_inputs, parts, names)
        if scales.variance == 0 and options.gradients is not None:
            raise InputError(
                "The values do not vary, so they fix no model for the slopes. Give one."
            )
        if scales.variance == 0:
            doubt = "the values do not vary about their drift, so the map has no variance"
            size = max(max(np.abs(part.values).max() for part in parts), 1e-30) * 1e-12
            flat = (
                Nugget(size**2)
                if len(names) == 1
                else Coregionalization(names, [(Nugget(size**2), np.eye(len(names)))])
            )
            return Estimate(flat, [], [doubt])
        _check_enough(sample_inputs, parts)
        first = start if isinstance(start, Model) else shape or AUTOMATIC[-2]
        directions = isinstance(start, Model) and any(
            s._ellipse.needs_north for s in start.structures
        )
        criterion = _criterion(sample_inputs, parts, first, names, method, directions)
        selection = Selection(
            criterion,
            scales,
            method == "wls",
            sample_inputs.space.has_z and method != "wls",
            names,
            correlations,
        )
        # An average holds none of the nugget, so areas alone say nothing of it.
        nugget = any((part.supports.kinds == POINT).any() for part in parts)
        if isinstance(start, Model):
            best = selection.fit(start, pairs, PRECISE)
        elif shape is not None:
            best = selection.fit(selection.start(shape, nugget), (), PRECISE)
        else:
            enough = sum(part.values.size for part in parts) >= 30 and method != "wls"
            turns = enough and sample_inputs.space.has_north
            best = selection.search(_shapes(sample_inputs), nugget, turns)
    if not math.isfinite(best.score):
        raise InputError(
            f"{best.model!r} makes these samples' covariances singular, so it cannot be fitted. "
            "Add a Nugget, or start from a shorter range."
        )
    return Estimate(best.model, selection.candidates, _doubts(best, scales))


def _shapes(sample_inputs: SampleInputs) -> list[Structure]:
    """The families that can give what the call asks for."""
    options = sample_inputs.options
    needs_sill = options.mean is not None or sample_inputs.transform.needs_sill or options.secondary
    needs_sill = needs_sill or {"drift", "coefficients"} & set(options.extras)
    shapes = [shape for shape in AUTOMATIC if shape.ORDER < 0 or not needs_sill]
    return [shape for shape in shapes if options.gradients is None or is_smooth(shape)]


def _check_enough(sample_inputs: SampleInputs, parts: Sequence[Data]) -> None:
    p = len(sample_inputs.terms)
    spare = sum(max(len(primary(part)) - p, 0) * part.values.shape[1] for part in parts)
    if spare < SPARE_SAMPLES:
        raise InputError(
            f"Fitting a model needs at least {p + SPARE_SAMPLES} samples with this drift; got "
            f"{max(len(primary(part)) for part in parts)}. Give a variogram as model."
        )


def _scales(
    sample_inputs: SampleInputs, parts: Sequence[Data], names: Sequence[object]
) -> tuple[Scales, np.ndarray]:
    """The data's sizes, and a first guess of the correlations between its variables."""
    terms, mean, d = sample_inputs.terms, sample_inputs.options.mean, sample_inputs.terms.dimensions
    squares, steps, distances = [], [], []
    for part in map(primary, parts):
        left, places = residuals(part, terms, mean), part.supports.rows[:d].T
        rounding = 1e-11 * np.abs(part.values).max()
        squares.append(
            np.mean(left**2) * (np.abs(left).max() > rounding or len(part) <= len(terms) > 1)
        )
        distinct = np.flatnonzero(np.diff(places, axis=0, prepend=np.nan).any(axis=1))
        if distinct.size > 1:
            some = distinct[:: 1 + distinct.size // 5000]
            tree = KDTree(places[distinct], balanced_tree=False, compact_nodes=False)
            apart, nearest = tree.query(places[some], [2, min(4, distinct.size)])
            distances.append(apart)
            steps.append(np.mean((left[some] - left[distinct[nearest[:, 1]]]) ** 2) / 2)
    variance = float(np.mean(squares))
    if not distances:
        if variance:
            raise InputError("All the samples are at one place, so no variogram can be fitted.")
        return Scales(1, 1, 1, 0, 0), np.eye(1)
    closest, spacing = (
        np.quantile(np.vstack(distances)[:, 0], 0.1),
        np.median(np.vstack(distances)[:, 1]),
    )
    extents = np.ptp(np.hstack([part.supports.rows[:d] for part in parts]), axis=1)
    flatness = (
        float(extents[2] / extents[:2].max())
        if sample_inputs.space.has_z and extents[:3:2].all()
        else 1.0
    )
    roughness = max(float(np.mean(steps)), 1e-10 * variance)
    scales = Scales(
        float(spacing),
        float(closest),
        float(np.linalg.norm(extents)),
        variance,
        roughness,
        flatness,
    )
    if len(names) == 1 or not variance:
        return scales, np.eye(1)
    return _with_secondary(scales, sample_inputs, thinned(max(parts, key=len), 20_000), names)


def _with_secondary(
    scales: Scales, sample_inputs: SampleInputs, data: Data, names: Sequence[object]
) -> tuple[Scales, np.ndarray]:
    places, columns, spreads = (
        primary(data).supports.rows[: sample_inputs.terms.dimensions].T,
        [],
        [],
    )
    for group, name in enumerate(names):
        part = data.take(data.groups == group)
        if len(part) < len(sample_inputs.terms) + SPARE_SAMPLES or not np.ptp(part.values):
            raise InputError(
                f"Fitting a coregionalization needs at least {len(sample_inputs.terms) + SPARE_SAMPLES} "
                f"differing samples of {name!r}; got {len(part)}. Leave it out of secondary."
            )
        left = residuals(
            replace(part, supports=replace(part.supports, variable=None)), sample_inputs.terms
        )[:, 0]
        columns.append(left[KDTree(part.supports.rows[: places.shape[1]].T).query(places)[1]])
        spreads.append(left.std())
    correlations = 0.9 * np.nan_to_num(np.corrcoef(columns)) + 0.1 * np.eye(len(names))
    return scales._replace(spreads=tuple(np.divide(spreads, spreads[0]))), correlations


def _criterion(
    sample_inputs: SampleInputs,
    parts: Sequence[Data],
    first: Model,
    names: Sequence[object],
    method: str,
    directions: bool,
) -> Criterion:
    options = sample_inputs.options
    if len(names) > 1 and not isinstance(first, Coregionalization):
        first = Coregionalization(names, [(first, np.eye(len(names)))])  # type: ignore[arg-type]
    template = sample_inputs.spec(first)
    if method != "wls":
        usable = [part for part in parts if len(primary(part)) > len(sample_inputs.terms)]
        return likelihood(usable, template, leave_out=method == "cv")
    has_variogram = first._has_variogram and not any(s._ellipse.is_3d for s in first.structures)
    if not (has_variogram and all(part.supports.are_points for part in parts)):
        raise InputError(
            'method="wls" fits the horizontal variogram of one variable at points, which this '
            'model or these data do not have. Use method="reml".'
        )
    edges = lag_edges(parts, sample_inputs.terms.dimensions)
    variogram = empirical(
        parts, sample_inputs.terms, edges, azimuth=[0, 45, 90, 135] if directions else None
    )
    if (variogram.pairs > 0).sum() < 4:
        raise InputError('There are too few pairs of samples for method="wls". Use method="reml".')
    white = float(np.mean([part.noise.mean() for part in parts]))
    noise = options.noise if isinstance(options.noise, Model) else Nugget(white)
    return least_squares(variogram, noise)


def _doubts(best: Candidate, scales: Scales) -> list[str]:
    doubts = [*best.bounds, *["the optimiser did not converge"] * (not best.converged)]
    model = best.model
    if not isinstance(model, Coregionalization) and model._has_variogram:
        near, far = model([scales.closest, scales.diameter])
        if near >= 0.98 * far:
            return [
                "it is a pure nugget: the samples show no correlation in space, so the map is "
                "little more than their drift"
            ]
    return doubts
