"""Each target's list of neighbours, for any `Search`, with an index for each kind of sample."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xkrige.kernels.index import Index
from xkrige.kernels.search.nearest import Query
from xkrige.kernels.search.sectors import nearest_by_sector
from xkrige.kriging.problem import Data, KrigingSpec
from xkrige.support.supports import Supports

#: A smooth search's noise starts at this share of the neighbourhood's radius.
_FADE_FROM = 0.7
#: Its largest value, in sills. Samples that tie at the edge can then still fix a drift.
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
        self.data, self.field, self.search = data, spec.field, spec.search
        d = spec.terms.dimensions
        stretch, places = self.search._ellipse.stretch(self.field.axes, d), data.supports.rows[:d]
        starts = [0]
        if not data.supports.are_points:
            starts += (np.flatnonzero(np.diff(data.groups)) + 1).tolist()
        runs = zip(starts, [*starts[1:], len(data)], strict=True)
        self._indexes = {start: Index(places[:, start:stop], stretch) for start, stop in runs}
        self._primary = 0 if data.supports.are_points else int(data.primary[0])
        self.index = self._indexes[self._primary]

    def __sizeof__(self) -> int:
        return sum(index.__sizeof__() for index in self._indexes.values())

    @property
    def width(self) -> int:
        return self.search.n * len(self._indexes)

    @cached_property
    def _most_at_one_place(self) -> int:
        places = self.data.supports.rows[: self.index.dimensions, self.data.primary]
        moves = np.flatnonzero(np.diff(places).any(axis=0))
        return int(np.diff([-1, *moves, places.shape[1] - 1]).max())

    def query(self, leave_out: bool, index: Index | None = None, more: int = 0) -> Query:
        index = index or self.index
        spare = self._most_at_one_place if leave_out and index is self.index else 0
        n = (
            self.search.n + more
            if self.search.sectors > 1
            else min(self.search.n + more, index.size)
        )
        return Query(n, self.search.radius or math.inf, spare)

    def find(self, targets: Supports, leave_out: bool) -> Neighbours:
        found = {first: self._among(first, targets, leave_out) for first in self._indexes}
        if len(found) == 1:
            return found[0]
        lists = np.hstack(
            [np.where(f.lists < 0, -1, f.lists + first) for first, f in found.items()]
        )
        lists[(found[self._primary].lists >= 0).sum(axis=1) < self.search.min_n] = -1
        order = np.argsort(lists < 0, axis=1, kind="stable")
        tapers = [part.taper for part in found.values() if part.taper is not None]
        taper = np.take_along_axis(np.hstack(tapers), order, 1) if tapers else None
        return Neighbours(np.take_along_axis(lists, order, 1), taper)

    def _among(self, first: int, targets: Supports, leave_out: bool) -> Neighbours:
        index, search, rows = self._indexes[first], self.search, targets.rows
        query = self.query(leave_out, index, more=search.smooth)
        if search.sectors > 1:
            turn = 0 if search._ellipse.needs_north else search.azimuth
            places = index.stretched(rows)
            return Neighbours(
                nearest_by_sector(index.tree, places, query, search.sectors, turn), None
            )
        lists = index.nearest(rows, query, targets.keys)
        if not search.smooth:
            return Neighbours(lists, None)
        distances, edge = index.distances(rows, lists), np.full(len(lists), query.radius)
        if query.n > search.n:
            # The furthest sample marks the edge, and the list's last takes its slot.
            each, last = np.arange(len(lists)), search.n - distances[:, ::-1].argmax(axis=1)
            edge = np.minimum(edge, distances[each, last])
            lists[each, last], distances[each, last] = lists[:, -1], distances[:, -1]
            lists, distances = lists[:, :-1], distances[:, :-1]
        bounded = np.isfinite(edge)
        edge = np.where(bounded, np.maximum(edge, 1e-150), 1.0)
        # u / (1 - u), for u that rises from 0 at `_FADE_FROM` to 1 at the edge.
        share = np.minimum(distances / edge[:, None], 1 - (1 - _FADE_FROM) * _MOST_NOISE**-0.5)
        odds = np.maximum(share - _FADE_FROM, 0) / (1 - share)
        level = self.field.level(self._like(first, targets), edge) * bounded
        return Neighbours(lists, odds * odds * level[:, None])

    def _like(self, sample: int, targets: Supports) -> Supports:
        """Points at the targets, of the same variable as a sample; for a slope, one eastwards."""
        supports, rows = self.data.supports, targets.rows
        variable = (
            None if supports.variable is None else np.full(len(targets), supports.variable[sample])
        )
        if supports.slopes is None or not supports.slopes[:, sample].any():
            return Supports(rows, variable=variable)
        return Supports(rows, slopes=supports.slopes[:, [sample]].repeat(len(targets), axis=1))
