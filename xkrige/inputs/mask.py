"""The `mask` option, as polygons in the targets' CRS or as a raster."""

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

from xkrige.errors import InputError
from xkrige.geo.raster import Raster
from xkrige.geo.space import check_both_have_crs, reproject_shapes
from xkrige.inputs.covariates import read_raster
from xkrige.inputs.diagnostics import warn_if_mask_misses
from xkrige.inputs.sample_inputs import SampleInputs
from xkrige.inputs.targets import Targets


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
        raster = read_raster("mask", mask, None, options, nearest=True)
        check_both_have_crs(crs, raster.sampler.grid.crs, "mask")
        if targets.aligned(raster) is None:
            warn_if_mask_misses(raster, *probes, targets.crs)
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
    warn_if_mask_misses(region, *probes, targets.crs)
    return region


def _not_a_mask(got: object) -> InputError:
    return InputError(f"mask must be polygons or a boolean DataArray; got {got!r}.")
