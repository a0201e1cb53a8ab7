"""Kriging scores, and giving the result in the data's units, for points and for averages.

The mean of an average is Σ wᵢ mᵢ, over the means mᵢ of its nodes in the data's units. For its
variance, each node's error is split into a part that is linear in the score's error, with slope aᵢ,
and a rest with the standard deviation bᵢ. The linear parts add up exactly, as the kriging variance
of an average with the weights wᵢ aᵢ. If r is the mean correlation that this implies between the
scores' errors, the rests add (Σ wᵢ bᵢ)² r (1 + r) / 2. Their true factor is the mean squared
correlation.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from xkrige.kriging.problem import Request, Solution
from xkrige.model import status as flags
from xkrige.model.transforms import Transform
from xkrige.model.transforms.matching import matching_score
from xkrige.support.stencil import Stencil
from xkrige.support.supports import Supports

Solve: TypeAlias = Callable[[Supports, Request], Solution]

_NODES_AT_ONCE = 2**17
#: A cell with a finer rule than this has many samples or ranges across it, and needs that rule.
_PLAIN_RULE = 64
#: The least local scale of a wide average's variance.
_LEAST_SCALE = 1.2


class InDataUnits(NamedTuple):
    """A solution of the scores, and its mean and variance in the data's units: (columns, m)."""

    scores: Solution
    mean: np.ndarray
    variance: np.ndarray


def solve_in_data_units(
    solve: Solve, transform: Transform, targets: Supports, request: Request
) -> InDataUnits:
    """Krige the targets' scores, and transform them back.

    An average's score is the one whose way back has the average's mean and variance.
    """
    are_points = targets.nodes is None and targets.stencil is None
    if are_points or transform.is_linear:
        scores = solve(targets, request)
        return InDataUnits(
            scores, *transform.moments(scores.estimate[0], scores.variance[0], scores.lagrange)
        )

    scores = solve(targets, replace(request, lagrange=False))
    scores.spread_columns()
    mean, variance = np.empty((2, *scores.estimate.shape[1:]))
    rule = None if targets.stencil is None else rule_of(targets.stencil)
    size = len(targets) if rule is None else max(_NODES_AT_ONCE // len(rule), 1)
    for i, column in enumerate(request.columns):
        alone = Request(lagrange=request.lagrange, columns=range(column, column + 1))
        for start in range(0, len(targets), size):
            run = slice(start, start + size)
            y, y_variance = scores.estimate[0, i, run], scores.variance[0, i, run]
            some = targets if rule is None else targets.take(run).expanded(rule)
            known = None if rule is None else (y, y_variance)
            found = _average(solve, transform, some, alone, known)
            mean[i, run], variance[i, run] = found
            y[:], y_variance[:] = matching_score(transform, *found, y, np.sqrt(y_variance))
    # A cell's centre may be in reach of the samples when one of its nodes is not.
    scores.status[np.isnan(mean) & ~np.isnan(scores.estimate[0])] |= flags.PARTIAL
    scores.blank_failures()
    failed = np.isnan(scores.estimate[0])
    mean[failed] = variance[failed] = np.nan
    return InDataUnits(scores, mean, variance)


def rule_of(stencil: Stencil) -> np.ndarray:
    """Return the nodes at which a cell's scores are transformed back."""
    is_small = stencil.far > 0 and len(stencil.fine) <= _PLAIN_RULE
    return stencil.rule[: stencil.far] if is_small else stencil.fine


def _average(
    solve: Solve,
    transform: Transform,
    targets: Supports,
    request: Request,
    known: tuple[np.ndarray, np.ndarray] | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return one column's mean and variance over each target's nodes, in the data's units.

    Cells come with the `known` estimate and variance of their mean score. They are too many to
    solve again with other weights, and small enough for the slope to be taken as even.
    """
    nodes = targets.nodes
    assert nodes is not None
    at_nodes = solve(Supports(nodes.places), request)
    y, y_variance = at_nodes.estimate[0, 0], at_nodes.variance[0, 0]
    lagrange = None if at_nodes.lagrange is None else at_nodes.lagrange[0]
    if known is not None:
        y = y + (known[0] - nodes.matrix @ y)[nodes.owner]  # what a few nodes miss of the mean

    spreads = np.sqrt(y_variance)
    means, variances = transform.moments(y, y_variance, lagrange)
    nudge = 0.01 * spreads + 1e-9 * (1 + np.abs(y))
    ahead, behind = (transform.moments(y + d, y_variance, lagrange)[0] for d in (nudge, -nudge))
    slopes = np.maximum(ahead - behind, 0) / (2 * nudge)
    rests = np.sqrt(np.maximum(variances - slopes**2 * y_variance, 0))

    mean_slope = nodes.matrix @ slopes
    if known is None:
        weights = nodes.weights * (np.nan_to_num(slopes) + 1e-100)
        weights /= np.bincount(nodes.owner, weights)[nodes.owner]
        weighted = replace(nodes, weights=weights)
        tilted = Supports((weighted.matrix @ nodes.places.T).T, weighted)
        score_variance = solve(tilted, replace(request, lagrange=False)).variance[0, 0]
    else:
        weighted, score_variance = nodes, known[1]
    correlation = np.minimum(score_variance / ((weighted.matrix @ spreads) ** 2 + 1e-300), 1)
    from_rests = (nodes.matrix @ rests) ** 2 * correlation * (1 + correlation) / 2
    variance = mean_slope**2 * score_variance + from_rests
    if at_nodes.scale is not None:
        # The error of a wide average comes from hot spots between the samples. Calm samples, such
        # as dry gauges, do not rule those out, so the local scale may not shrink it.
        shortfall = np.maximum(_LEAST_SCALE / (weighted.matrix @ at_nodes.scale[0]) - 1, 0)
        if_errors_agree = (nodes.matrix @ np.sqrt(variances)) ** 2
        variance = np.minimum(variance * (1 + (1 - correlation) * shortfall), if_errors_agree)
    return np.clip(nodes.matrix @ means, *transform.ends), variance
