"""Finding the samples that their neighbours contradict."""

from typing import NamedTuple

import numpy as np

from xkrige.kriging.residuals import Residuals

#: Fewer samples than this say too little about the usual error to call any one large.
FEWEST_SCREENED = 15
#: The automatic search sees no sample further from its estimate than this many yardsticks.
_PULL_LIMIT = 3.0
#: An outlier is at least this many yardsticks from its estimate.
_OUTLIER_LIMIT = 5.0
#: A value this many interquartile ranges from the median is suspect before any kriging.
_WILD = 50.0
#: The absolute z-scores that nine in ten, and three in four, normal errors stay under.
_NINTH_DECILE, _THIRD_QUARTILE = 1.6449, 1.1503
#: Usual errors under this share of the largest are rounding: nothing varies but the spikes.
_ROUNDING = 1e-12
_MOST_ROUNDS = 8


class Screening(NamedTuple):
    """Each sample against its trusted neighbours. The arrays are (samples, columns)."""

    suspect: np.ndarray
    #: The estimate from the neighbours, with the suspects among them replaced by their own.
    estimates: np.ndarray
    #: The size that errors usually have there, in the values' units.
    yardsticks: np.ndarray


def pull_in(residuals: Residuals, values: np.ndarray) -> np.ndarray:
    """Return the values with each large error cut down to the limit, for fitting a model to."""
    suspect, estimates, yardsticks = _screen(residuals, values, _PULL_LIMIT)
    limits = _PULL_LIMIT * yardsticks
    return np.where(suspect, estimates + np.clip(values - estimates, -limits, limits), values)


def find_outliers(residuals: Residuals, values: np.ndarray) -> Screening:
    """Find the samples whose errors are far larger than is usual, both overall and around them.

    The limit rises with the number of samples, so that normal errors almost never reach it.
    """
    limit = max(_OUTLIER_LIMIT, np.sqrt(2 * np.log(values.size)) + 1.2)
    suspect, estimates, yardsticks = _screen(residuals, values, limit)
    samples, columns = np.nonzero(suspect)
    if not samples.size:
        return Screening(suspect, estimates, yardsticks)
    # Where the neighbours' errors are large too, the field is merely rough. Wild ones say nothing.
    with np.errstate(invalid="ignore", divide="ignore"):
        sizes = np.nan_to_num(np.abs(values - estimates) / yardsticks)
    around = sizes[residuals.lists[samples], columns[:, None]]
    roughness = np.quantile(np.where(around > _WILD, 0, around), 0.75, axis=1) / _THIRD_QUARTILE
    yardsticks[suspect] *= np.maximum(roughness, 1)
    suspect[samples, columns] = sizes[suspect] > limit * roughness
    return Screening(suspect, estimates, yardsticks)


def _screen(residuals: Residuals, values: np.ndarray, limit: float) -> Screening:
    """Mark the samples that lie more than `limit` yardsticks from their estimates.

    A spike makes its neighbours look wrong too. So each round suspects only the samples that are
    worse than all their neighbours, and replaces them by their estimates before the next. A
    suspect is cleared again if its error then proves small.
    """
    deviations = residuals.deviations[:, None]
    wild = _wild(values)
    suspect = wild
    trusted = np.where(suspect, np.median(values, axis=0), values)
    for _ in range(_MOST_ROUNDS):
        for _ in range(2 if suspect.any() else 1):  # suspects may be each other's neighbours
            estimates = residuals.estimates(trusted)
            trusted = np.where(suspect, estimates, values)
        zscores = np.nan_to_num(np.abs(values - estimates) / deviations)
        # The median would be 0 among counts that are mostly 0, so the ninth decile sets the scale.
        some = np.where(wild, 0, zscores)[:: 1 + len(values) // 50_000]
        usual = np.quantile(some, 0.9, axis=0) / _NINTH_DECILE
        is_far = (zscores > limit * usual) & (usual > _ROUNDING * some.max(axis=0))
        is_new = is_far & ~suspect
        worst = _worst_among_neighbours(np.where(suspect, 0, zscores), is_new, residuals.lists)
        found = is_far & (suspect | worst)
        if np.array_equal(found, suspect):
            break
        suspect = found
        trusted = np.where(suspect, estimates, values)
    return Screening(suspect, estimates, usual * deviations)


def _wild(values: np.ndarray) -> np.ndarray:
    """Return which values are far outside all others, as a cluster of codes for nodata would be."""
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
    return (np.abs(values - middle) > _WILD * (high - low)) & (high > low)


def _worst_among_neighbours(sizes: np.ndarray, among: np.ndarray, lists: np.ndarray) -> np.ndarray:
    """Return which of the samples `among` have a size that none of their neighbours exceeds."""
    samples, columns = np.nonzero(among)
    around = sizes[lists[samples], columns[:, None]].max(axis=1, initial=0)
    worst = np.zeros(among.shape, bool)
    worst[samples, columns] = sizes[samples, columns] >= around
    return worst
