"""The empirical variogram by distance and by lag in time."""

from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.fitting.empirical import edges_among, residuals, semivariances
from xkrige.kriging.problem import Data
from xkrige.model.checks import integer
from xkrige.model.drift import Terms
from xkrige.model.spans import Length, length

#: The row of the coordinates that holds the time.
TIME = 2
#: The number of lags in time, if none is given.
TIME_LAGS = 6
#: The most pairs to visit, a few seconds' worth.
_MOST_PAIRS = 5e7


def places_of(part: Data, dimensions: int) -> np.ndarray:
    """Return the samples' coordinates without their time."""
    return np.delete(part.supports.rows[:dimensions], TIME, axis=0)


def time_step(parts: Sequence[Data]) -> float:
    """Return the usual time from one reading of a place to the next.

    If no place is read twice, it is the step in which a fair number of samples arrive.
    """
    gaps = []
    for part in parts:
        x, y, time = part.supports.rows[: TIME + 1]
        order = np.lexsort((time, y, x))
        is_same_place = (np.diff(x[order]) == 0) & (np.diff(y[order]) == 0)
        gaps.append(np.diff(time[order])[is_same_place])
    repeats = np.concatenate(gaps)
    if repeats.any():
        return float(np.quantile(repeats[repeats > 0], 0.25, method="lower"))
    times = np.concatenate([part.supports.rows[TIME] for part in parts])
    if not np.ptp(times):
        raise InputError("All the samples have the same time, so they say nothing of its effect.")
    return float(max(np.median(np.diff(np.unique(times))), np.ptp(times) / len(times) ** (2 / 3)))


def _centres(parts: Sequence[Data], time_lags: int | Sequence[Length]) -> np.ndarray:
    """Return the lags in time, from their count or the user's own."""
    if isinstance(time_lags, Integral):
        return np.arange(integer("time_lags", time_lags, at_least=2)) * time_step(parts)
    given = time_lags if isinstance(time_lags, Iterable) and not isinstance(time_lags, str) else []
    lags = np.array([length("Each of time_lags", lag, may_be_zero=True) for lag in given])
    if lags.size < 2 or (np.diff(lags) <= 0).any():
        raise InputError(
            f'time_lags must be a count, or two or more rising lags such as ["0D", "1D", "2D"]; '
            f"got {time_lags!r}."
        )
    return lags


def _shifts(time: np.ndarray, longest: float, most_pairs: float) -> Iterator[int]:
    """Yield how far apart in the order of time the samples of pairs are; a random few if many."""
    widest = int((np.searchsorted(time, time + longest, "right") - np.arange(len(time))).max())
    shifts = np.random.default_rng(0).permutation(np.arange(1, widest))
    yield from shifts[: max(int(most_pairs / len(time)), 1)].tolist()


def _sums(
    part: Data, terms: Terms, edges: np.ndarray, time_edges: np.ndarray, most_pairs: float
) -> np.ndarray:
    """Return for each class the sums of 1, the distance, (zᵢ - zⱼ)² and √|zᵢ - zⱼ| over its pairs.

    A first and a last class on each axis hold the pairs that lie outside the edges.
    """
    shuffled = np.random.default_rng(0).permutation(len(part))
    order = shuffled[np.argsort(part.supports.rows[TIME, shuffled], kind="stable")]
    time = part.supports.rows[TIME, order]
    places = places_of(part, terms.dimensions)[:, order]
    values = residuals(part, terms)[order]
    shape = len(time_edges) + 1, len(edges) + 1
    sums = np.zeros((4, shape[0] * shape[1]))
    for shift in _shifts(time, time_edges[-1], most_pairs / values.shape[1]):
        distances = np.linalg.norm(places[:, shift:] - places[:, :-shift], axis=0)
        classes = np.searchsorted(time_edges, time[shift:] - time[:-shift]) * shape[1]
        classes += np.searchsorted(edges, distances)
        for differences in np.abs(values[shift:] - values[:-shift]).T:
            summed = None, distances, differences**2, np.sqrt(differences)
            sums += [np.bincount(classes, weights, sums.shape[1]) for weights in summed]
    return sums.reshape(4, *shape)[:, 1:-1, 1:-1]


def space_time_variogram(
    parts: Sequence[Data],
    terms: Terms,
    lags: int | Sequence[float] = 15,
    cutoff: float | None = None,
    time_lags: int | Sequence[Length] = TIME_LAGS,
    estimator: str = "classical",
    most_pairs: float = _MOST_PAIRS,
) -> xr.Dataset:
    """Return the variogram of residuals along ``time_lag`` and ``lag``.

    A pair counts at the nearest lag in time. The first class of distance holds the pairs of one
    place, as in gstat.
    """
    places = np.hstack([places_of(part, terms.dimensions) for part in parts])
    upper = edges_among(places, lags, cutoff)
    edges = upper * (1 + 1e-12)  # so that rounding splits no distance of a lattice
    if upper[0] == 0:
        edges = np.append(-1, edges)
    else:
        upper = upper[1:]
    centres = _centres(parts, time_lags)
    halves = np.diff(centres) / 2
    time_edges = np.append(centres[0] - halves[0], centres + np.append(halves, halves[-1]))
    each = [_sums(part, terms, edges, time_edges, most_pairs / len(parts)) for part in parts]
    pairs, distances, squares, roots = np.sum(each, axis=0)
    counts = pairs.sum(axis=0)
    midpoints = (np.maximum(edges[:-1], 0) + upper) / 2
    lag = np.where(counts > 0, distances.sum(axis=0) / np.maximum(counts, 1), midpoints)
    dims = "time_lag", "lag"
    gamma = semivariances(pairs, squares, roots, estimator)
    return xr.Dataset(
        {"semivariance": (dims, gamma), "pairs": (dims, pairs.astype(np.int64))},
        {"time_lag": centres, "lag": lag, "upper": ("lag", upper)},
    )
