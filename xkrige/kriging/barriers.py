"""Finding neighbours among the samples that a target can see."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xkrige.kernels.index import Index
from xkrige.kernels.search.nearest import Query
from xkrige.kernels.search.tree import curve
from xkrige.kernels.search.visible import nearest_visible
from xkrige.kernels.search.walls import are_near, build_walls

#: Of targets in Morton order, one in so many has its reach measured. It bounds the others'.
_PROBE_EVERY = 16


@dataclass(frozen=True, eq=False)
class Barriers:
    """Segments that block sight at every height, in the first two working axes."""

    starts: np.ndarray
    ends: np.ndarray
    #: Numbers the closed face that each place is in, or -1. No face can see into another.
    faces: Callable[[np.ndarray], np.ndarray]

    def walls(self, stretch: np.ndarray) -> np.ndarray:
        """Return the segments' tree, in a metric that keeps the vertical upright."""
        a, b = stretch[:2, :2].T[..., None]
        return build_walls(*(a * x + b * y for x, y in (self.starts, self.ends)))


class Sight:
    """The search among some samples, behind barriers."""

    def __init__(self, barriers: Barriers, places: np.ndarray, stretch: np.ndarray) -> None:
        self.index = Index(places, stretch)
        self.walls = barriers.walls(stretch)
        self._faces = barriers.faces
        self._places = places
        self._stretch = stretch
        self._sample_faces = barriers.faces(places)
        self._by_face: dict[int, tuple[np.ndarray, Index | None]] = {
            -1: (np.arange(places.shape[1], dtype=np.int32), self.index)
        }

    def may_be_blocked(self, rows: np.ndarray, query: Query, is_ordered: bool) -> np.ndarray:
        """Return which targets have a barrier within the reach of their plain neighbours."""
        places = self.index.stretched(rows)
        every = _PROBE_EVERY if is_ordered else 1
        n = min(query.n + query.spare, self.index.size)
        probe = np.arange(places.shape[1]) // every
        offsets = np.linalg.norm(places - places[:, ::every][:, probe], axis=0)
        reach = self.index.reach(rows[:, ::every], n)[probe] + offsets
        return are_near(self.walls, places, np.minimum(reach, query.radius))

    def nearest(
        self,
        rows: np.ndarray,
        query: Query,
        keys: np.ndarray | None = None,
        sectors: int = 1,
        azimuth: float = 0.0,
    ) -> np.ndarray:
        """Return each target's nearest visible samples (targets, query.n), padded with -1."""
        lists = np.full((rows.shape[1], query.n), -1, np.int32)
        is_hard = np.ones(len(lists), bool)
        if sectors == 1:
            is_hard = self.may_be_blocked(rows, query, keys is not None)
        if not is_hard.all():
            easy_keys = None if keys is None else keys[~is_hard]
            lists[~is_hard] = self.index.nearest(rows[:, ~is_hard], query, easy_keys)
        hard = np.flatnonzero(is_hard)
        if keys is None:
            hard = hard[curve(rows[:2, hard])[0]]
        places = self.index.stretched(rows[:, hard])
        faces = self._faces_along(rows[:2, hard], places)
        for face in np.unique(faces).tolist():
            samples, index = self._of_face(face)
            if index is not None:
                own = faces == face
                found = nearest_visible(
                    index.tree, self.walls, places[:, own], query, sectors, azimuth
                )
                lists[hard[own]] = np.where(found < 0, -1, samples[found])
        return lists

    def _faces_along(self, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return the faces of targets in order. One far from any barrier has that of the last."""
        steps = np.linalg.norm(np.diff(places[:2], prepend=places[:2, :1]), axis=0)
        is_new = are_near(self.walls, places, steps)
        is_new[:1] = True
        return self._faces(rows[:, is_new])[np.cumsum(is_new) - 1]

    def _of_face(self, face: int) -> tuple[np.ndarray, Index | None]:
        """Return the samples that a face may see, and their index if there are any."""
        if face not in self._by_face:
            samples = np.flatnonzero(np.isin(self._sample_faces, (face, -1))).astype(np.int32)
            index = Index(self._places[:, samples], self._stretch) if samples.size else None
            self._by_face[face] = samples, index
        return self._by_face[face]
