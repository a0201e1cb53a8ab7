"""Contour lines as points along them, each with its line's value."""

from collections.abc import Hashable, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from xkrige.errors import InputError

#: The column that says which row of the user's frame a point came from.
SOURCE = "krige_source_row"
#: Points along a line are this many times closer than the lines are to each other.
_DENSER = 3
#: The points' spacing is widened to keep to about this many.
_MOST_POINTS = 300_000
#: The gaps between lines are measured at about this many places.
_PROBES = 20_000


def along_contours(
    frame: gpd.GeoDataFrame, keys: Sequence[Hashable], by: Hashable | None = None
) -> gpd.GeoDataFrame:
    """Return points along the lines and polygons' outlines, beside any spot heights.

    Lines that meet share a point, if they agree in the columns `keys`. Each step of the column
    `by` has its own lines.
    """
    shapes = np.asarray(frame.geometry.array)
    shapes = np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes)
    is_line = shapely.length(shapes) > 0
    if not is_line.any():
        raise InputError("contours=True is for lines, but data holds none. Leave it out.")
    lines, owner = shapely.get_parts(shapely.normalize(shapes[is_line]), return_index=True)
    rows = np.flatnonzero(is_line)[owner]
    levels, steps = _groups(frame, [*keys, by]), _groups(frame, [by])[rows]
    spacings = np.empty(len(lines))
    for step in np.unique(steps):
        is_own = steps == step
        spacings[is_own] = _gaps(lines[is_own], levels[rows[is_own]]) / _DENSER
    spacings *= max(np.sum(shapely.length(lines) / spacings) / _MOST_POINTS, 1)
    # The bends that matter are kept, and straight runs are filled in.
    kept = shapely.segmentize(shapely.simplify(lines, spacings / 10), spacings)
    xy, line = shapely.get_coordinates(kept, return_index=True)
    is_new = ~pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "level": levels[rows[line]]}).duplicated()

    sources = np.append(rows[line][is_new], np.flatnonzero(~is_line))
    points = np.append(shapely.points(xy[is_new]), shapes[~is_line])
    order = np.argsort(sources, kind="stable")
    table = frame.iloc[sources[order]].assign(**{SOURCE: sources[order]})
    table[frame.active_geometry_name] = gpd.array.from_shapely(points[order], frame.crs)
    return table


def _groups(frame: gpd.GeoDataFrame, keys: Sequence[Hashable]) -> np.ndarray:
    """Number the rows so that those which agree in the columns `keys` share a number."""
    present = [key for key in keys if key in frame]
    return frame.groupby(present or np.zeros(len(frame)), dropna=False).ngroup().to_numpy()


def _gaps(lines: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return each line's usual distance from those of other levels, within sane limits."""
    lengths = shapely.length(lines)
    step = float(np.sort(lengths).sum()) / _PROBES
    xy, line = shapely.get_coordinates(
        shapely.segmentize(shapely.simplify(lines, step), step), return_index=True
    )
    distances = np.full(len(xy), np.inf)
    # Two different levels differ in some bit of their numbers.
    for bit in range(int(levels.max()).bit_length()):
        is_set = (levels[line] >> bit & 1).astype(bool)
        for own in (is_set, ~is_set) if 0 < is_set.sum() < len(xy) else ():
            distances[own] = np.minimum(distances[own], KDTree(xy[~own]).query(xy[own])[0])
    gaps = pd.Series(distances).groupby(line).median().to_numpy()
    extent = np.ptp(xy, axis=0).max()
    return np.clip(
        gaps, extent * 1e-4, np.maximum(np.minimum(extent / 10, lengths / 2), extent * 1e-4)
    )
