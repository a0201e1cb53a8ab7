"""Learning a transform from the samples, and advice on when to use one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import skew

from xkrige.errors import warn
from xkrige.fitting.criteria import thinned
from xkrige.fitting.estimation import plain_model, pooled_parts
from xkrige.fitting.robust import FEWEST_SCREENED
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.kriging.censored import Censoring
from xkrige.kriging.problem import Data
from xkrige.kriging.residuals import Residuals
from xkrige.kriging.variance_scale import scale_without_own_error
from xkrige.model.transforms import LEARNT, BoxCox, Identity, Log, NormalScore, Transform

#: The Box-Cox powers are 1 over these. Whole numbers give the way back exact moments.
_DEGREES = (1, 2, 3, 4, 6, 10)
#: Transforms are compared on at most this many samples of each set.
_MOST_SAMPLES = 3000
#: The share of the score that each kind must gain over a simpler one, to be chosen.
_HANDICAPS = {Identity: 0.0, BoxCox: 0.01, NormalScore: 0.04}


def with_learnt_transforms(sample_inputs: SampleInputs) -> SampleInputs:
    """Return samples as scores, if their transform has to be learnt or comes from a `Fit`."""
    options = sample_inputs.options
    table = sample_inputs.table
    if options.transform not in LEARNT or not sample_inputs.has_values:
        return sample_inputs
    # A censored sample counts as half its limit here.
    guesses = table.data.values.copy()
    if table.censoring is not None:
        is_below = table.censoring.limits > 0
        guesses[is_below] = (guesses[is_below] + max(sample_inputs.transform.low, 0)) / 2
    guessed = replace(sample_inputs, table=replace(table, data=replace(table.data, values=guesses)))

    transforms = []
    scores, noise = table.data.values.copy(), table.data.noise.copy()
    for quantity in range(len(table.stack.quantities)):
        index = table.of_quantity(quantity)
        values = scores[index, 0]
        transform = sample_inputs.transform
        if index.size:
            learnt = options.learnt or _choose(guessed, quantity)
            transform = learnt.covering(values).within(options.bounds)
        scores[index, 0] = transform.forward(values)
        if noise.any():
            noise[index] = transform.score_variance(values, noise[index])
        transforms.append(transform)

    table = replace(table, data=replace(table.data, values=scores, noise=noise))
    if table.censoring is not None:
        limits = np.where(np.isnan(table.censoring.limits), np.nan, scores[:, 0])
        table = replace(table, censoring=Censoring(limits, noise, scores[:, 0]))
    if not any(transform.changes_values for transform in transforms):
        options = replace(options, transform=None)
    elif len(transforms) == 1:
        options = replace(options, transform=transforms[0].name)
    return replace(sample_inputs, options=options, table=table, transforms=tuple(transforms))


def _choose(sample_inputs: SampleInputs, quantity: int) -> Transform:
    """Return the transform under which leave-one-out has the least CRPS, in the data's units."""
    table = sample_inputs.table
    values = table.data.values[table.of_quantity(quantity), 0]
    options = sample_inputs.options
    candidates = [each.within(options.bounds) for each in _candidates(options.transform, values)]
    if len(candidates) == 1:
        return candidates[0]

    steps = np.arange(table.stack.labels) + quantity * table.stack.labels
    steps = steps[table.counts()[steps] >= max(FEWEST_SCREENED, 3 * len(sample_inputs.terms))]
    if not steps.size or not np.ptp(values):
        # Too few samples to cross-validate, so their symmetry decides.
        if options.transform == "auto" or not np.ptp(values):
            return candidates[0]
        return min(candidates, key=lambda each: abs(skew(each.forward(values))))
    parts = pooled_parts(sample_inputs, steps.tolist())
    parts = [thinned(part.first_variable(), _MOST_SAMPLES) for part in parts]
    return min(
        candidates,
        key=lambda each: _crps(sample_inputs, parts, each) * (1 + _HANDICAPS[type(each)]),
    )


def _candidates(name: str | None, values: np.ndarray) -> Iterator[Transform]:
    """Yield the transforms that a name allows for these values, the simplest first."""
    are_amounts = values.min() >= 0
    # Amounts that come near 0 need a floor there, which a Box-Cox power of 1 gives them.
    needs_floor = are_amounts and values.min() < values.std()
    if name == "auto" and not needs_floor:
        yield Identity()
    if name != "normal_score" and are_amounts:
        yield from (BoxCox(degree=k, unit=float(values.mean()) or 1.0) for k in _DEGREES)
    if name != "boxcox":
        yield NormalScore.of(values)


def _crps(sample_inputs: SampleInputs, parts: Sequence[Data], transform: Transform) -> float:
    """Return the summed score of leave-one-out, with a plain model and the local variance."""
    as_scores = [
        replace(
            part,
            values=transform.forward(part.values),
            noise=transform.score_variance(part.values[:, 0], part.noise),
        )
        for part in parts
    ]
    alone = sample_inputs.alone()
    model = plain_model(alone, as_scores)
    if model is None:
        return np.inf
    spec = replace(alone.spec(model), transform=transform)
    total = 0.0
    for part, scores in zip(parts, as_scores, strict=True):
        residuals = Residuals.of(scores, spec)
        spreads = residuals.deviations[:, None] * np.sqrt(scale_without_own_error(scores, spec))
        total += np.nansum(transform.crps(part.values, residuals.estimates(scores.values), spreads))
    return total


def advise_on_transform(sample_inputs: SampleInputs) -> None:
    """Warn once if skewed amounts are kriged plainly, or a token for zero leads a log fit."""
    options = sample_inputs.options
    table = sample_inputs.table
    if options.classes or "transform" in options.remembered or options.transform in LEARNT:
        return
    for quantity, name in enumerate(table.stack.quantities):
        index = table.of_quantity(quantity)
        if table.censoring is not None:
            index = index[np.isnan(table.censoring.limits[index])]
        values = table.data.values[index[:: 1 + len(index) // 50_000], 0]
        if len(values) < 2 * FEWEST_SCREENED or not np.ptp(values):
            continue
        is_plain = sample_inputs.transform.is_linear and table.samples.shapes is None
        if is_plain and _are_skewed_amounts(values):
            return warn(
                f"{name!r} holds strongly skewed amounts, so its map may go negative, and its "
                'intervals will not follow the size of the values. Try transform="auto".'
            )
        if isinstance(sample_inputs.transform, Log) and _has_token_for_zero(values):
            return warn(
                f"The least value of {name!r}, {np.exp(values.min()):.3g}, looks like a token for "
                "zero. Its logarithm leads the model, and inflates the map. Put the zeros back and "
                'use transform="auto", or mark detection limits with censored=.'
            )


def _are_skewed_amounts(values: np.ndarray) -> bool:
    """Return whether values are skewed as a whole, and not by a few spikes or as two classes."""
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    has_long_tail = high - middle > 3 * (middle - low)
    are_amounts = values.min() >= 0 and len(np.unique(values)) > 2
    return bool(are_amounts and has_long_tail and low < values.std() / 3 and skew(values) > 1.6)


def _has_token_for_zero(logs: np.ndarray) -> bool:
    """Return whether the least value is far below the others, and doubles the variance."""
    others = logs[logs > logs.min()]
    return bool(np.median(others) - logs.min() > np.log(100) and logs.var() > 2 * others.var())
