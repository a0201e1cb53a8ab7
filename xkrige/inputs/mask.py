"""The `mask` option, as polygons in the targets' CRS or as a raster."""

import math
from itertools import product

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

from xkrige.errors import InputError, warn
from xkrige.geo.grid import Grid
from xkrige.geo.raster import Raster
from xkrige.geo.space import check_both_have_crs, reproject_shapes
from xkrige.inputs.covariates import read_raster
from xkrige.inputs.diagnostics import warn_if_mask_misses
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.targets import GridTargets, Targets

#: The search for a cell that the mask keeps gives up after this many cells.
_SEARCHED = 250_000
#: A raster with more cells than this is not read for that search.
_READ = 4_000_000


def read_mask(
    sample_inputs: SampleInputs, targets: Targets, probes: tuple[np.ndarray, np.ndarray]
) -> Raster | shapely.Geometry | None:
    """Check the mask, and warn if it misses the targets, which `probes` span."""
    options = sample_inputs.options
    mask = options.mask
    crs = sample_inputs.space.crs
    if mask is None:
        return None
    if isinstance(mask, xr.DataArray):
        raster = read_raster("mask", mask, None, options, nearest=True).beside(crs)
        check_both_have_crs(crs, raster.sampler.grid.crs, "mask")
        is_aligned = targets.aligned(raster) is not None
        if is_aligned or not warn_if_mask_misses(raster, *probes, targets.crs):
            _warn_if_no_cell(raster, targets)
        return raster
    if isinstance(mask, shapely.Geometry):
        mask = gpd.GeoSeries([mask], crs=targets.crs)
    if not isinstance(mask, gpd.GeoDataFrame | gpd.GeoSeries):
        raise _not_a_mask(mask if isinstance(mask, str | list) else type(mask).__name__)
    check_both_have_crs(crs, mask.crs, "mask")
    shapes = mask.geometry.dropna().to_numpy()
    shapes = shapes[~shapely.is_empty(shapes)]
    if not len(shapes) or (shapely.get_dimensions(shapes) != 2).any():
        raise _not_a_mask(list(mask.geom_type.unique()))
    shapes = reproject_shapes(shapes, mask.crs, targets.crs)
    region = shapely.union_all(shapely.make_valid(shapes, method="structure", keep_collapsed=False))
    if not warn_if_mask_misses(region, *probes, targets.crs):
        _warn_if_no_cell(region, targets)
    return region


def _warn_if_no_cell(mask: Raster | shapely.Geometry, targets: Targets) -> None:
    """Warn if the mask surely keeps no cell of a grid."""
    if not isinstance(targets, GridTargets):
        return
    may_keep = _raster_may_keep if isinstance(mask, Raster) else _region_may_keep
    if not may_keep(mask, targets.grid):
        warn(
            "The mask holds the centre of no cell, so all are NaN. Check the mask, or use smaller "
            "cells; polygons as the targets give their own averages."
        )


def _raster_may_keep(mask: Raster, grid: Grid) -> bool:
    """Return False if a raster keeps no cell. One that is large or lazy is not looked at."""
    if mask.variable.chunks is not None or mask.variable.size > _READ:
        return True
    if not (np.abs(mask.sampler.decode(mask.variable.values)) > 0).any():
        return False
    if math.prod(grid.shape) > _SEARCHED or mask.sampler.levels is not None:
        return True
    if mask.aligned(grid, None) is not None:
        return True
    x, y = (axis.ravel() for axis in np.broadcast_arrays(grid.x, grid.y))
    # A few cells are enough to find one in most masks.
    selections = slice(None, None, 97), slice(None)
    return any((np.abs(mask.sample(x[s], y[s], None, grid.crs)) > 0).any() for s in selections)


def _region_may_keep(region: shapely.Geometry, grid: Grid) -> bool:
    """Return False if polygons hold no cell's centre. Only cells in their boxes are tried."""
    budget = _SEARCHED
    turns = (0, 360, -360) if grid.in_degrees else (0,)
    for polygon, turn in product(shapely.get_parts(region), turns):
        left, bottom, right, top = polygon.bounds
        columns = np.flatnonzero(((grid.x >= left - turn) & (grid.x <= right - turn)).any(axis=0))
        rows = np.flatnonzero(((grid.y >= bottom) & (grid.y <= top)).any(axis=1))
        budget -= len(rows) * len(columns) + (grid.x.size + grid.y.size) // 100
        if budget < 0:
            return True
        if len(rows) and len(columns):
            near = grid.window(rows, columns)
            if shapely.intersects_xy(polygon, near.x + turn, near.y).any():
                return True
    return False


def _not_a_mask(got: object) -> InputError:
    return InputError(f"mask must be polygons or a boolean DataArray; got {got!r}.")
