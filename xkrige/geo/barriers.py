"""Barriers as arrays: their segments, and the faces into which they cut a frame."""

from dataclasses import dataclass

import numpy as np
import shapely

from xkrige.geo.space import Space

#: In degrees, a segment is cut to this length, so that it follows the Earth's curve.
_LONGEST_ARC = 0.1


def outlines(shapes: np.ndarray, space: Space) -> np.ndarray:
    """Return lines and the rings of polygons as single lines, in the first two working axes."""
    lines = np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes)
    lines = shapely.get_parts(lines)
    if space.is_geographic:
        lines = shapely.segmentize(lines, _LONGEST_ARC)

    def embedded(xy: np.ndarray) -> np.ndarray:
        x, y = xy.T
        return np.column_stack(space.embed(x, y, 0 * x)[:2])

    # Joined and sorted, the lines do not depend on how the file was cut into rows.
    joined = shapely.line_merge(shapely.multilinestrings(shapely.transform(lines, embedded)))
    lines = shapely.get_parts(shapely.normalize(joined))
    return lines[np.isfinite(shapely.length(lines))]


def segments(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and the ends of the lines' segments, each as (2, segments)."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    starts = np.flatnonzero(line[1:] == line[:-1])
    return xy[starts].T, xy[starts + 1].T


@dataclass(frozen=True)
class Faces:
    """The parts of a frame that barriers close off from each other."""

    polygons: np.ndarray

    @classmethod
    def of(cls, lines: np.ndarray, places: np.ndarray) -> "Faces":
        """Cut the box around some places. It is drawn in a little, for barriers that end on it."""
        low, high = np.nanmin(places, axis=1), np.nanmax(places, axis=1)
        margin = 1e-9 * (high - low)
        frame = shapely.box(*(low + margin), *(high - margin))
        if not frame.area:
            return cls(np.array([]))
        edges = shapely.union_all(
            [*shapely.clip_by_rect(lines, *(low - margin), *(high + margin)), frame.boundary]
        )
        polygons = shapely.get_parts(shapely.polygonize(shapely.get_parts(edges)))
        return cls(polygons[shapely.intersects(frame, shapely.point_on_surface(polygons))])

    def __call__(self, places: np.ndarray) -> np.ndarray:
        """Return the face of each place, or -1 for one outside the frame or on a barrier."""
        faces = np.full(places.shape[1], -1)
        if len(self.polygons) > 1:
            tree = shapely.STRtree(shapely.points(*places[:2]))
            face, place = tree.query(self.polygons, "contains_properly")
            faces[place] = face
        return faces
