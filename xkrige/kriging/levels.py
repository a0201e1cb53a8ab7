"""The samples of a blend's leaves: the nearest, and a few from each of ever thinner subsets."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from xkrige.kernels.index import Index, stretched
from xkrige.kernels.search.leaves import Leaves, find_leaves
from xkrige.kernels.search.nearest import Query
from xkrige.kernels.search.sectors import nearest_by_sector
from xkrige.kernels.search.tree import build_tree, curve
from xkrige.kriging.covariance import has_slopes
from xkrige.kriging.problem import Data, KrigingSpec
from xkrige.model.structures import Nugget

#: How many samples a leaf takes from each subset.
_FAR = 10
#: The thinnest subset, which every leaf takes whole, has at most this many samples.
_THINNEST = 16
#: Every leaf also takes the samples at these quantiles of each covariate.
_SPANNING = (0, 0.01, 0.99, 1)
#: A leaf takes this many samples of each class of a covariate.
_OF_CLASS = 4
#: A leaf in a gap also takes this many samples from the gap's rim, over eight sectors.
_RIM = 16
#: A gap is wide if its leaf lies this share of the samples' extent from the nearest.
_WIDE = 0.03


class _Subset(NamedTuple):
    """Some of the samples, indexed by place."""

    samples: np.ndarray
    points: Index

    def nearest(self, centres: np.ndarray, n: int) -> np.ndarray:
        """Return the positions among `samples` of the `n` nearest to each centre."""
        return self.points.nearest(centres, Query(min(n, len(self.samples)), np.inf, 0))


class _Group:
    """The levels of one variable's samples, or of the slopes."""

    def __init__(self, places: np.ndarray, externals: np.ndarray, samples: np.ndarray, n: int):
        self._n = n
        *subsets, thinnest = _subsets(places, samples, n)
        self.whole = _Subset(samples, Index(places[:, samples]))
        self.subsets = [_Subset(some, Index(places[:, some])) for some in subsets]
        self.classes = [
            _Subset(some, Index(places[:, some])) for some in _classes(externals, samples)
        ]
        spanning = (samples[_spanning(row[samples])] for row in externals if not _is_indicator(row))
        self._everywhere = np.unique(np.concatenate([thinnest, *spanning]))
        self._outermost = np.unique(samples[_outermost(places[:, samples])])
        self._extent = float(np.ptp(self.whole.points.tree.boxes[0], axis=0).max())

    @property
    def width(self) -> int:
        """The most samples that a leaf can take."""
        fixed = len(self._everywhere) + len(self._outermost)
        return self._n + _FAR * len(self.subsets) + _OF_CLASS * len(self.classes) + _RIM + fixed

    def lists(self, centres: np.ndarray) -> Iterator[np.ndarray]:
        """Yield parts of each leaf's list. They may repeat samples, and are padded by -1."""
        samples, points = self.whole
        nearest = self.whole.nearest(centres, self._n)
        yield samples[nearest]
        yield from (subset.samples[subset.nearest(centres, _FAR)] for subset in self.subsets)
        yield from (own.samples[own.nearest(centres, _OF_CLASS)] for own in self.classes)
        yield np.tile(self._everywhere, (centres.shape[1], 1))

        # In a gap the nearest samples all lie on one side, and the drift is carried a long way.
        distances = points.distances(centres, nearest)
        closest = distances.min(axis=1)
        in_gap = closest > distances.max(axis=1) / 2
        if in_gap.any():
            rim = np.full((len(in_gap), _RIM), -1, np.int32)
            found = nearest_by_sector(points.tree, centres[:, in_gap], Query(_RIM, np.inf, 0), 8, 0)
            rim[in_gap] = np.where(found < 0, -1, samples[found])
            yield rim
            is_wide = in_gap & (closest > _WIDE * self._extent)
            yield np.where(is_wide[:, None], self._outermost, -1)


class Levels:
    """The samples indexed at every level. Each variable, and the slopes, have their own levels."""

    def __init__(self, data: Data, spec: KrigingSpec) -> None:
        assert spec.search is not None
        self._n = spec.search.n
        # The curvature of a region is left out, so that leaves are never stacked along it.
        self._stretch = spec.search._ellipse.stretch(spec.field.axes, spec.terms.axes)
        places = stretched(self._stretch, data.supports.rows)
        externals = data.supports.rows[spec.terms.dimensions :]
        groups = np.split(np.arange(len(data), dtype=np.int32), data.group_starts[1:])
        self._groups = [_Group(places, externals, samples, self._n) for samples in groups]
        self._tree = self._groups[0].whole.points.tree if len(groups) == 1 else build_tree(places)
        self._is_gentle = _is_smooth_and_noisy(data, spec)

    @property
    def width(self) -> int:
        """The most samples that a leaf can have."""
        return sum(group.width for group in self._groups)

    def leaves(self, rows: np.ndarray) -> tuple[Leaves, np.ndarray]:
        """Return the leaves of some targets, and their samples, ascending and padded by -1."""
        leaves = find_leaves(self._tree, self._n, stretched(self._stretch, rows), self._is_gentle)
        parts = [part for group in self._groups for part in group.lists(leaves.centres)]
        lists = np.sort(np.hstack(parts, dtype=np.int32), axis=1)
        lists[:, 1:][lists[:, 1:] == lists[:, :-1]] = -1
        return leaves, padded_last(lists)


def _is_smooth_and_noisy(data: Data, spec: KrigingSpec) -> bool:
    """Return whether the map has slopes everywhere, and filters noise out of the samples."""
    has_nugget = any(isinstance(s, Nugget) and s.sill > 0 for s in spec.field.model.structures)
    is_noisy = has_nugget or bool(data.noise.any())
    return is_noisy and has_slopes(spec.field, data.supports, nugget_counts=False)


def padded_last(lists: np.ndarray) -> np.ndarray:
    """Return lists of samples in ascending order, with the padding last and as short as can be."""
    lists = np.sort(lists.view(np.uint32), axis=1).view(np.int32)
    return lists[:, : max(np.count_nonzero(lists >= 0, axis=1).max(), 1)]


def _subsets(places: np.ndarray, samples: np.ndarray, n: int) -> Iterator[np.ndarray]:
    """Yield ever thinner subsets, with one sample from each box of a coarser and coarser lattice.

    Clusters are thinned first, and lone samples last. The boxes grow about threefold each time. The
    first are the smallest that any cluster crowds with more than a third of `n` samples.
    """
    order, keys = curve(places[:, samples])
    samples = samples[order]
    crowd = max(n // 3, 1)
    spans = keys[crowd:] ^ keys[:-crowd]
    spans = spans[spans > 0]
    first = bits = int(spans.min()).bit_length() if spans.size else 0
    step = len(places) + 1
    listed = len(samples)
    while len(samples) > _THINNEST:
        starts = np.flatnonzero(np.diff(keys >> bits, prepend=-1))
        middles = (starts + np.append(starts[1:], len(keys))) // 2
        samples, keys = samples[middles], keys[middles]
        is_due = (bits - first) % step == 0
        if is_due and 2 * _THINNEST < len(samples) <= listed - crowd:
            listed = len(samples)
            yield np.sort(samples)
        # Single steps near the end do not overshoot the thinnest subset's size.
        bits += step if len(samples) > _THINNEST * 2**step else 1
    yield samples


def _is_indicator(row: np.ndarray) -> bool:
    return bool(((row == 0) | (row == 1)).all())


def _classes(externals: np.ndarray, samples: np.ndarray) -> list[np.ndarray]:
    """Return the samples of each class: of each indicator, and of none among exclusive ones."""
    members = []
    taken = None
    for row in externals:
        own = row[samples] == 1 if _is_indicator(row) else None
        if taken is not None and (own is None or (own & taken).any()):
            members.append(~taken)
            taken = None
        if own is not None:
            members.append(own)
            taken = own if taken is None else own | taken
    if taken is not None:
        members.append(~taken)
    return [samples[own] for own in members if own.any()]


def _spanning(values: np.ndarray) -> np.ndarray:
    """Return samples that span a covariate. They keep its drift sane where it hardly varies."""
    ranks = np.round(np.multiply(_SPANNING, len(values) - 1)).astype(int)
    return np.argsort(values, kind="stable")[ranks]


def _outermost(places: np.ndarray) -> np.ndarray:
    """Return the samples that lie furthest along each axis and each diagonal, both ways."""
    steps = np.array([*product((-1, 0, 1), repeat=len(places))])
    directions = steps[: len(steps) // 2]  # the others are 0 and these reversed
    heights = (sum(c * x for c, x in zip(step, places, strict=True)) for step in directions)
    return np.ravel([(np.argmin(height), np.argmax(height)) for height in heights])
