"""Normal scores: a broken line through the data's quantiles, against those of a normal."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from xkrige.errors import InputError
from xkrige.model.transforms.base import Transform, density, spread_of, standardised

#: Knots are added until every value's score is this close to that of its rank, or there are
#: `_MOST_KNOTS`. Each one adds to the time of a map.
_TOLERANCE = 0.06
_MOST_KNOTS = 10
#: The least or greatest value gets an interval of scores, if this share of the samples have it.
_TIED_SHARE = 0.02
#: The line goes on for this much of a score beyond the extreme samples, and is flat from there.
_TAIL = 0.7
#: So many targets at a time keep the work in the processor's cache.
_BATCH = 2048
#: Beyond so many standard deviations, a knot changes no moment by more than rounding.
_FAR = 7


@dataclass(frozen=True, kw_only=True)
class NormalScore(Transform):
    """The way back joins the knots (score, value). Two knots with one value stand for a tie."""

    scores: tuple[float, ...] = (-1.0, 1.0)
    values: tuple[float, ...] = (-1.0, 1.0)

    name = "normal_score"

    def __post_init__(self) -> None:
        scores, values = knots = np.array([self.scores, self.values], float)
        is_rising = (np.diff(scores) > 0).all() and (np.diff(values) >= 0).all()
        if len(scores) < 2 or not np.isfinite(knots).all() or not is_rising:
            raise InputError("The knots of normal scores must be finite and rising.")

    @classmethod
    def of(cls, z: np.ndarray) -> Self:
        """Return the normal scores of some values."""
        values, counts = np.unique(z, return_counts=True)
        is_tied = (counts >= _TIED_SHARE * len(z)) & (counts > 2) | (len(values) == 1)
        is_tied[1:-1] = False  # steps between counts would keep averages from the values between
        above = np.cumsum(counts)
        shares = np.column_stack([above - counts, above]) / len(z)
        shares[~is_tied] = shares[~is_tied].mean(axis=1, keepdims=True)
        # The shares are drawn in by a little, which keeps the ends of a tie finite and apart.
        shares += np.where(is_tied[:, None], [0.25, -0.25], 0) / len(z)
        is_point = np.column_stack([np.ones(len(values), bool), is_tied])
        scores = ndtri(shares[is_point])
        which, _ = np.nonzero(is_point)
        kept = _knots_among(scores, values[which], is_tied[which])
        scores, values = _with_tails(scores[kept], values[which][kept])
        return cls(scores=tuple(scores.tolist()), values=tuple(values.tolist()))

    @property
    def ends(self) -> tuple[float, float]:
        return max(self.low, self.values[0]), min(self.high, self.values[-1])

    def covering(self, z: np.ndarray) -> Self:
        scores, values = self.scores, self.values
        if z.min() < values[0]:
            scores, values = (scores[0] - _TAIL, *scores), (float(z.min()), *values)
        if z.max() > values[-1]:
            scores, values = (*scores, scores[-1] + _TAIL), (*values, float(z.max()))
        return replace(self, scores=scores, values=values)

    def forward(self, z: np.ndarray) -> np.ndarray:
        """Return the scores. A tied value gets the mean of a normal over its interval."""
        first, last = self._tied(z)
        is_tied = last - first > 1e-9
        with np.errstate(divide="ignore", invalid="ignore"):
            means = (density(first) - density(last)) / (ndtr(last) - ndtr(first))
        return np.where(is_tied, means, first)

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return np.clip(np.interp(y, self.scores, self.values), self.low, self.high)

    def _tied(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Among equal knots `interp` takes the last, so the first is found from the other side.
        scores, values = np.array([self.scores, self.values])
        return np.interp(-z, -values[::-1], scores[::-1]), np.interp(z, values, scores)

    @cached_property
    def _ramps(self) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
        """Return the way back, less a `centre`, as a sum of ramps rₖ = max(y - yₖ, 0).

        That is g = g₀ + Σ aₖ rₖ, and g² = g₀² + Σ (2 aₖ gₖ rₖ + bₖ rₖ²), where aₖ is the change of
        slope at knot k and bₖ that of its square. Returns yₖ, the centre, gₖ, and both changes.
        """
        first, last = self._tied(np.array(self.ends))
        knots = np.unique(np.clip(self.scores, last[0], max(first[1], last[0])))
        centre = float(self.inverse(np.zeros(())))
        heights = self.inverse(knots) - centre
        slopes = np.concatenate([[0], np.diff(heights) / np.diff(knots), [0]])
        return knots, centre, heights, np.diff([slopes, slopes**2])

    def moments(
        self, y: np.ndarray, variance: np.ndarray, lagrange: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        y, variance = np.broadcast_arrays(y, variance)
        flat_y, flat_variance = y.ravel(), variance.ravel()
        found = np.empty((2, y.size))
        for start in range(0, y.size, _BATCH):
            run = slice(start, start + _BATCH)
            found[:, run] = self._moments(flat_y[run], flat_variance[run])
        return found[0].reshape(y.shape), found[1].reshape(y.shape)

    def _moments(self, y: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With d = μ - yₖ and t = d / σ: E[r] = d Φ(t) + σ φ(t), and E[r²] = d E[r] + σ² Φ(t)."""
        knots, centre, heights, (changes, changes_of_square) = self._ramps
        spread = spread_of(variance)
        past = y - knots[:, None]
        # Neighbouring targets have similar scores, so most knots are far from all of them.
        reach = _FAR * spread
        lowest, highest = np.fmin.reduce(y - reach), np.fmax.reduce(y + reach)
        near = slice(*np.searchsorted(knots, [lowest, highest]))
        chance = (past > 0).astype(float)
        t = standardised(past[near], np.zeros(()), spread)
        chance[near] = ndtr(t)
        ramps = past * chance
        ramps[near] += spread * density(t)
        mean = heights[0] + changes @ ramps
        square = heights[0] ** 2 + (2 * changes * heights) @ ramps
        square += changes_of_square @ (past * ramps) + variance * (changes_of_square @ chance)
        return np.clip(centre + mean, *self.ends), np.maximum(square - mean**2, 0)


def _knots_among(scores: np.ndarray, values: np.ndarray, is_tied: np.ndarray) -> np.ndarray:
    """Return which points to keep: the ends, the ties, and then the worst served, one by one."""
    kept = is_tied.copy()
    kept[[0, -1]] = True
    for _ in range(max(_MOST_KNOTS - kept.sum(), 4)):
        errors = np.where(kept, 0, np.abs(np.interp(values, values[kept], scores[kept]) - scores))
        if errors.max() < _TOLERANCE:
            break
        kept[np.argmax(errors)] = True
    return kept


def _with_tails(scores: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add a knot beyond each end that is not a tie, on the slope of the last unit of score.

    Amounts that are never negative stay so.
    """
    inner = np.interp([scores[0] + 1, scores[-1] - 1], scores, values)
    least, greatest = values[[0, -1]] + _TAIL * (values[[0, -1]] - inner)
    if values[0] >= 0:
        least = max(least, 0)
    if values[-1] > values[-2]:
        scores, values = np.append(scores, scores[-1] + _TAIL), np.append(values, greatest)
    if least < values[0] < values[1]:
        scores, values = np.append(scores[0] - _TAIL, scores), np.append(least, values)
    return scores, values
