"""Sums over pairs of samples, by distance and direction, without holding the pairs."""

import numpy as np

from xkrige.kernels.jit import entry, frozen

#: The most pairs to visit, about two seconds' worth.
MOST_PAIRS = 2.5e8
#: What is summed for each pair: 1, its distance h, (zᵢ - zⱼ)² and √|zᵢ - zⱼ|.
PAIRS, DISTANCE, SQUARES, ROOTS = range(4)


@entry
def _add_pairs(
    rows: np.ndarray, starts: np.ndarray, edges: np.ndarray, cones: np.ndarray, sums: np.ndarray
) -> None:
    """Add each pair within a run to its lag, in every cone that holds its direction."""
    d = rows.shape[1] - 1
    lags = len(edges) - 1
    cutoff = edges[-1]
    for group in range(len(starts) - 1):
        for i in range(starts[group], starts[group + 1]):
            for j in range(i + 1, starts[group + 1]):
                x, y = rows[j, 0] - rows[i, 0], rows[j, 1] - rows[i, 1]
                if x > cutoff:
                    break
                h = x * x + y * y
                for a in range(2, d):
                    h += (rows[j, a] - rows[i, a]) ** 2
                h = np.sqrt(h)
                if h > cutoff or h < edges[0]:
                    continue
                lag = min(int(h / cutoff * lags), lags - 1)
                while lag and h <= edges[lag]:
                    lag -= 1
                while h > edges[lag + 1]:
                    lag += 1
                difference = abs(rows[j, d] - rows[i, d])
                for c in range(len(cones)):
                    if abs(x * cones[c, 0] + y * cones[c, 1]) >= h * cones[c, 2]:
                        sums[c, lag, PAIRS] += 1
                        sums[c, lag, DISTANCE] += h
                        sums[c, lag, SQUARES] += difference * difference
                        sums[c, lag, ROOTS] += np.sqrt(difference)


def _groups_needed(rows: np.ndarray, counts: np.ndarray, cutoff: float, most: float) -> int:
    """Return into how many groups to deal the samples, so as to visit `most` pairs at most.

    A sample is paired with those in a strip of x as wide as the cutoff. The share of samples in
    such a strip is estimated from a few thousand rows.
    """
    x = np.sort(rows[:: 1 + len(rows) // 4096, 0])
    strip_ends = np.searchsorted(x, x + cutoff, "right")
    in_strip = np.mean(strip_ends - np.arange(x.size))
    visited = np.sum(counts**2.0) * in_strip / x.size
    return int(np.ceil(visited / most))


def pair_sums(
    rows: np.ndarray,
    starts: np.ndarray,
    edges: np.ndarray,
    cones: np.ndarray,
    most: float | None = None,
) -> np.ndarray:
    """Return the sums (cones, lags, 4) over the pairs within each run of rows from `starts`.

    A row is coordinates and a value, and a run's rows are sorted by x. A cone is a horizontal unit
    vector and a cosine. Pairs beyond `most`, by default `MOST_PAIRS`, are thinned by dealing the
    samples into random groups, so every sample still counts.
    """
    counts = np.diff(starts)
    groups = _groups_needed(rows, counts, edges[-1], most or MOST_PAIRS)
    if groups > 1:
        dealt = np.random.default_rng(0).integers(groups, size=len(rows))
        labels = np.repeat(np.arange(len(counts)), counts) * groups + dealt
        rows = rows[np.argsort(labels, kind="stable")]
        starts = np.cumsum([0, *np.bincount(labels)])
    sums = np.zeros((len(cones), len(edges) - 1, 4))
    _add_pairs(frozen(rows), frozen(starts, np.int64), frozen(edges), frozen(cones), sums)
    return sums
