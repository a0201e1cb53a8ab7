"""Each target's list of neighbours, for any `Search`, with an index for each kind of sample."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xkrige.kernels.index import Index
from xkrige.kernels.search.nearest import Query
from xkrige.kernels.search.sectors import nearest_by_sector
from xkrige.kriging.barriers import Sight
from xkrige.kriging.problem import Data, KrigingSpec, Request
from xkrige.support.supports import Supports

#: A smooth search's noise starts at this share of the neighbourhood's radius.
_FADE_FROM = 0.7
#: The largest such noise, in sills. It is finite, so samples that tie at the edge can fix a drift.
_MOST_NOISE = 1e9


class Neighbours(NamedTuple):
    """For each target, its samples padded with -1, and the noise that a smooth search adds."""

    lists: np.ndarray
    taper: np.ndarray | None

    def take(self, index: slice | np.ndarray) -> "Neighbours":
        return Neighbours(self.lists[index], None if self.taper is None else self.taper[index])


class Neighbourhood:
    """The search of one set of samples. `index` is that of the first variable's values."""

    def __init__(self, data: Data, spec: KrigingSpec) -> None:
        assert spec.search is not None
        self.data = data
        self.field = spec.field
        self.search = spec.search
        d = spec.terms.dimensions
        stretch = self.search._ellipse.stretch(self.field.axes, d)
        places = data.supports.rows[:d]
        starts = data.group_starts
        runs = zip(starts, [*starts[1:], len(data)], strict=True)
        # Each group of samples has an index, under the number of its first sample.
        groups = {start: places[:, start:stop] for start, stop in runs}
        self._sights: dict[int, Sight] = {}
        if spec.barriers is None:
            self._indexes = {start: Index(own, stretch) for start, own in groups.items()}
        else:
            self._sights = {
                start: Sight(spec.barriers, own, stretch) for start, own in groups.items()
            }
            self._indexes = {start: sight.index for start, sight in self._sights.items()}
        primary = data.primary
        self._primary = 0 if isinstance(primary, slice) else int(primary[0])
        self.index = self._indexes[self._primary]

    @property
    def width(self) -> int:
        """The most neighbours that a target can have, over all the groups of samples."""
        return self.search.n * len(self._indexes)

    @cached_property
    def _most_at_one_place(self) -> int:
        """The largest number of one group's samples that share a place."""
        places = self.data.supports.rows[: self.index.dimensions]
        moves = np.flatnonzero(np.diff(places).any(axis=0))
        return int(np.diff([-1, *moves, places.shape[1] - 1]).max())

    def query(self, request: Request, first: int | None = None, more: int = 0) -> Query:
        """Return what to ask of the group from sample `first`, by default the first variable's."""
        first = self._primary if first is None else first
        index = self._indexes[first]
        # The groups after the first variable's are the secondary variables; slopes come before.
        is_left_out = first == self._primary or (
            first > self._primary and request.leave_out_secondary
        )
        spare = self._most_at_one_place if request.leave_out and is_left_out else 0
        n = self.search.n + more
        if self.search.sectors <= 1:
            n = min(n, index.size)
        return Query(n, self.search.radius or math.inf, spare)

    def may_be_blocked(self, targets: Supports, request: Request) -> np.ndarray:
        """Return which targets may have a barrier between them and their plain neighbours."""
        sight = self._sights[self._primary]
        return sight.may_be_blocked(targets.rows, self.query(request), targets.keys is not None)

    def find(self, targets: Supports, request: Request) -> Neighbours:
        """Return each target's neighbours from all the groups, with the padding last."""
        found = {first: self._among(first, targets, request) for first in self._indexes}
        if len(found) == 1:
            return found[0]
        lists = np.hstack(
            [np.where(part.lists < 0, -1, part.lists + first) for first, part in found.items()]
        )
        # Only the first variable's values count towards `min_n`.
        primary_counts = (found[self._primary].lists >= 0).sum(axis=1)
        lists[primary_counts < self.search.min_n] = -1
        order = np.argsort(lists < 0, axis=1, kind="stable")
        tapers = [part.taper for part in found.values() if part.taper is not None]
        taper = np.take_along_axis(np.hstack(tapers), order, 1) if tapers else None
        return Neighbours(np.take_along_axis(lists, order, 1), taper)

    def _among(self, first: int, targets: Supports, request: Request) -> Neighbours:
        """Return the neighbours in the group that starts at sample `first`, numbered from there."""
        index = self._indexes[first]
        search = self.search
        # A smooth search finds one sample more, to mark the edge of the neighbourhood.
        query = self.query(request, first, more=1 if search.smooth else 0)
        turn = 0 if search._ellipse.needs_north else search.azimuth
        if self._sights:
            lists = self._sights[first].nearest(
                targets.rows, query, targets.keys, search.sectors, turn
            )
        elif search.sectors > 1:
            places = index.stretched(targets.rows)
            lists = nearest_by_sector(index.tree, places, query, search.sectors, turn)
        else:
            lists = index.nearest(targets.rows, query, targets.keys)
        if not search.smooth:
            return Neighbours(lists, None)
        return self._tapered(first, targets, query, lists)

    def _tapered(
        self, first: int, targets: Supports, query: Query, lists: np.ndarray
    ) -> Neighbours:
        """Return a smooth search's neighbours, with noise that fades them out towards the edge."""
        distances = self._indexes[first].distances(targets.rows, lists)
        edge = np.full(len(lists), query.radius)
        if query.n > self.search.n:
            # The furthest sample marks the edge and is dropped. The list's last takes its slot.
            each = np.arange(len(lists))
            furthest = self.search.n - distances[:, ::-1].argmax(axis=1)
            edge = np.minimum(edge, distances[each, furthest])
            lists[each, furthest] = lists[:, -1]
            distances[each, furthest] = distances[:, -1]
            lists = lists[:, :-1]
            distances = distances[:, :-1]
        bounded = np.isfinite(edge)
        edge = np.where(bounded, np.maximum(edge, 1e-150), 1.0)
        # The odds are u / (1 - u), for u that rises from 0 at `_FADE_FROM` to 1 at the edge.
        largest_share = 1 - (1 - _FADE_FROM) * _MOST_NOISE**-0.5
        share = np.minimum(distances / edge[:, None], largest_share)
        odds = np.maximum(share - _FADE_FROM, 0) / (1 - share)
        # A neighbourhood with no edge gets no noise.
        level = self.field.level(self._like(first, targets), edge) * bounded
        return Neighbours(lists, odds * odds * level[:, None])

    def _like(self, sample: int, targets: Supports) -> Supports:
        """Return supports at the targets like a sample: points of its variable, or its slope."""
        supports = self.data.supports
        if supports.slopes is not None and supports.slopes[:, sample].any():
            slopes = supports.slopes[:, [sample]].repeat(len(targets), axis=1)
            return Supports(targets.rows, slopes=slopes)
        if supports.variable is None:
            return Supports(targets.rows)
        return Supports(targets.rows, variable=np.full(len(targets), supports.variable[sample]))
