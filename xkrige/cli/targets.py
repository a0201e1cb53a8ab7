"""Where a command maps: its grid or polygons, and its mask."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import click
import geopandas as gpd
import pyproj
import xarray as xr

from xkrige.cli.job import Job
from xkrige.cli.parameters import Given, together
from xkrige.cli.rasters import open_grid, open_raster
from xkrige.cli.resolution import Resolution, new_grid
from xkrige.errors import InputError, warn
from xkrige.geo.grid import Grid
from xkrige.geo.space import read_crs
from xkrige.inputs.options import Mask
from xkrige.io.vector import read_vector

RASTER_SUFFIXES = ".tif", ".tiff"

mask_options = together(
    click.option(
        "--mask", metavar="FILE", help="Polygons, or a raster that is 0 or nodata outside."
    ),
    click.option("--mask-layer", metavar="NAME", help="The layer of --mask, if it has several."),
)
target_options = together(
    click.option(
        "--resolution",
        type=Resolution.parse,
        metavar="SIZE",
        help="The cell size of a grid over the mask or the samples, such as 500m, 5km or 0.1deg. "
        "A bare number is in the units of the CRS. By default a round size is chosen.",
    ),
    click.option("--like", metavar="RASTER", help="Use this raster's grid."),
    click.option("--blocks", metavar="POLYGONS", help="Estimate each polygon's average."),
    click.option(
        "--blocks-layer", metavar="NAME", help="The layer of --blocks, if it has several."
    ),
    mask_options,
    click.option(
        "--support",
        type=click.Choice(["point", "cell"]),
        default="point",
        help="Estimate cells' centres (the default) or averages.",
    ),
)


class Targets(NamedTuple):
    """The grid or polygons to krige onto, and the CRS to work in."""

    at: gpd.GeoDataFrame | xr.Dataset
    mask: Mask | None
    #: The CRS to fit a model in.
    fit_crs: pyproj.CRS | None
    #: The ``crs`` keyword for kriging.
    crs: pyproj.CRS | None

    @classmethod
    def read(cls, given: Given, job: Job) -> "Targets":
        """Read or make what the flags of `target_options` name."""
        mask = read_mask(given)
        to_crs = read_crs(given["to_crs"], "--to-crs")
        at = _grid_or_polygons(given, job, mask, to_crs)
        if isinstance(at, xr.Dataset) and Grid.of(at).named_as_degrees and job.data.crs:
            at = at.rio.write_crs(Grid.of(at).beside(job.data.crs).crs)
        own_crs = at.crs if isinstance(at, gpd.GeoDataFrame) else Grid.of(at).crs
        if own_crs is None and job.data.crs is None:
            warn("The samples have no CRS, so the map has none. Declare theirs with --crs.")
        # A new grid is in --to-crs already.
        crs = to_crs if given["like"] or given["blocks"] else None
        return cls(at, mask, to_crs or own_crs, crs)


def check_targets(given: Given) -> None:
    """Refuse flags of `target_options` that conflict, before any work is done."""
    kinds_of_target = given["resolution"], given["like"], given["blocks"]
    if sum(kind is not None for kind in kinds_of_target) > 1:
        raise click.UsageError("Give only one of --resolution, --like and --blocks.")
    if given["blocks_layer"] is not None and given["blocks"] is None:
        raise click.UsageError("--blocks-layer names a layer of --blocks: give that too.")
    check_mask(given)


def check_mask(given: Given) -> None:
    """Refuse a layer of no mask."""
    if given["mask_layer"] is not None and given["mask"] is None:
        raise click.UsageError("--mask-layer names a layer of --mask: give that too.")


def read_mask(given: Given) -> Mask | None:
    """Read --mask as polygons or as a raster, whichever the file holds."""
    path, layer = given["mask"], given["mask_layer"]
    if path is None:
        return None
    if layer is None and Path(path).suffix.lower() in RASTER_SUFFIXES:
        return open_raster(path, given["resume"])
    try:
        return read_vector(path, layer, option="--mask-layer")
    except InputError:
        if layer is None:
            with suppress(InputError):  # if it is no raster either, the first error stands
                return open_raster(path, given["resume"])
        raise


def _grid_or_polygons(
    given: Given, job: Job, mask: Mask | None, to_crs: pyproj.CRS | None
) -> gpd.GeoDataFrame | xr.Dataset:
    """Return the polygons of --blocks, the grid of --like, or a new grid of --resolution."""
    if given["blocks"]:
        return read_vector(given["blocks"], given["blocks_layer"], option="--blocks-layer")
    if given["like"]:
        return open_grid(given["like"])
    if "" in (given["like"], given["blocks"]):
        raise click.UsageError("--like and --blocks take a file's name, but it is empty.")
    extent = mask if isinstance(mask, gpd.GeoDataFrame) else job.data
    crs = to_crs or job.data.crs
    if crs is not None and job.data.crs is None:
        raise InputError("--to-crs needs the samples' own CRS. Declare it with --crs.")
    return new_grid(extent, given["resolution"], crs, keep_crs=to_crs is not None)
