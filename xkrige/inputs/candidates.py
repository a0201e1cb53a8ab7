"""Places spread over the targets, as candidates for new samples."""

import math
from collections.abc import Hashable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from xkrige.inputs.covariates import covariate_columns
from xkrige.inputs.target_builder import Located
from xkrige.inputs.target_inputs import TargetInputs
from xkrige.inputs.targets import GeometryTargets, GridTargets

#: Sites are chosen among at most this many candidates, by their effect on as many targets.
MOST_PLACES = 2500


def thinned_positions(count: int, total: int) -> np.ndarray:
    """Return a part's share of `MOST_PLACES` positions, where it has `count` of `total` items.

    One is drawn from each equal stretch, since a fixed stride would follow a grid's rows.
    """
    stride = math.ceil(total / MOST_PLACES)
    starts = np.arange(0, count, stride)
    return starts + np.random.default_rng(0).integers(np.minimum(stride, count - starts))


def spread_over(target_inputs: TargetInputs, parts: list[Located]) -> gpd.GeoDataFrame:
    """Return the targets' own places, or a lattice in their shapes, with their covariates."""
    targets = target_inputs.targets
    index = np.concatenate([part.which for part in parts])
    some = thinned_positions(len(index), len(index))
    if isinstance(targets, GridTargets):
        return _cell_centres(target_inputs, targets, index[some], parts[0].supports.rows[:, some])
    return _in_geometries(target_inputs, targets, index[some])


def _cell_centres(
    target_inputs: TargetInputs, targets: GridTargets, index: np.ndarray, rows: np.ndarray
) -> gpd.GeoDataFrame:
    """Return the centres of the cells `index`, whose supports have these `rows`."""
    options = target_inputs.sample_inputs.options
    cells = np.unravel_index(index, targets.shape)
    x = np.broadcast_to(targets.grid.x, targets.grid.shape)[cells[-2:]]
    y = np.broadcast_to(targets.grid.y, targets.grid.shape)[cells[-2:]]
    table: dict[Hashable, np.ndarray] = {}
    if not options.averages_targets:
        externals = rows[target_inputs.sample_inputs.space.dimensions :]
        table = covariate_columns(options, externals)
    if options.z is not None:
        sizes = dict(zip(targets.dims, targets.shape, strict=True))
        table[options.z] = targets.ds[options.z].variable.set_dims(sizes).to_numpy()[cells]
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(x, y), crs=targets.crs)


def _in_geometries(
    target_inputs: TargetInputs, targets: GeometryTargets, index: np.ndarray
) -> gpd.GeoDataFrame:
    """Return places within the geometries `index`, equally many in each."""
    sample_inputs = target_inputs.sample_inputs
    each = max(MOST_PLACES // len(index), 1)
    places = [_within(shape, each) for shape in targets.frame.geometry.to_numpy()[index]]
    # A shape's column holds its average, so a raster knows a place within it better.
    names = [
        name
        for name in sample_inputs.options.covariates
        if name not in sample_inputs.rasters or targets.shapes is None
    ]
    columns = [name for name in (*names, sample_inputs.options.z) if name in targets.frame]
    rows = np.repeat(index, [len(part) for part in places])
    table = pd.DataFrame(targets.frame[columns]).iloc[rows]
    return gpd.GeoDataFrame(table, geometry=np.concatenate(places), crs=targets.crs)


def _within(shape: shapely.Geometry, count: int) -> np.ndarray:
    """Return about `count` points along a line or inside a polygon, or a point itself."""
    if shape.length and not shape.area:
        shares = (np.arange(count) + 0.5) / count
        return shapely.line_interpolate_point(shape, shares, normalized=True)
    inner = np.array([shapely.point_on_surface(shape)])
    if not shape.area:
        return inner
    left, bottom, right, top = shape.bounds
    step = max(math.sqrt(shape.area / count), max(right - left, top - bottom) / 1000)
    x, y = np.meshgrid(
        np.arange(left + step / 2, right, step), np.arange(bottom + step / 2, top, step)
    )
    # The test prepares its polygon, which must not happen to one that the user shares.
    inside = shapely.contains_xy(shapely.from_wkb(shape.wkb), x, y)
    return np.append(inner, shapely.points(x[inside], y[inside]))
