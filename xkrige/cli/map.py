"""``xkrige map``"""

import math
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any, Unpack

import click
import dask
import geopandas as gpd
import pyproj
import xarray as xr

from xkrige.api.predict import predict
from xkrige.cli.console import say
from xkrige.cli.job import Job, open_raster
from xkrige.cli.parameters import (
    Given,
    check_output,
    neighbourhood,
    overwrite_flag,
    read_neighbors,
    samples_and_model,
)
from xkrige.cli.report import check_report_format, write_report
from xkrige.errors import InputError, warn
from xkrige.geo.grid import Grid, grid
from xkrige.geo.space import read_crs
from xkrige.inputs.options import EXTRAS, Mask
from xkrige.io.files import checked_path
from xkrige.io.vector import check_writable, read_vector, write_vector
from xkrige.model.structures import brief

_RASTER_SUFFIXES = ".tif", ".tiff"


@click.command("map")
@click.option(
    "--output",
    "-o",
    required=True,
    metavar="FILE",
    help="A GeoTIFF, or with --blocks a vector file.",
)
@click.option(
    "--resolution", type=float, help="Make a grid of this cell size over the mask or the samples."
)
@click.option("--like", metavar="RASTER", help="Use this raster's grid.")
@click.option("--blocks", metavar="POLYGONS", help="Estimate each polygon's average.")
@click.option("--blocks-layer", metavar="NAME", help="The layer of --blocks, if it has several.")
@click.option("--mask", metavar="FILE", help="Polygons, or a raster that is 0 or nodata outside.")
@click.option("--mask-layer", metavar="NAME", help="The layer of --mask, if it has several.")
@samples_and_model
@neighbourhood
@click.option(
    "--support",
    type=click.Choice(["point", "cell"]),
    default="point",
    help="Estimate cells' centres (the default) or averages.",
)
@click.option(
    "--extra", type=click.Choice(EXTRAS), multiple=True, help="Write more variables. Repeatable."
)
@click.option(
    "--exceedance",
    type=float,
    multiple=True,
    metavar="THRESHOLD",
    help="Write the chance of passing a threshold. Repeatable.",
)
@click.option(
    "--quantile",
    type=float,
    multiple=True,
    metavar="Q",
    help="Write a quantile, such as 0.95. Repeatable.",
)
@click.option("--cog", is_flag=True, help="Write a Cloud Optimized GeoTIFF.")
@click.option(
    "--report", metavar="PNG", help="Draw the maps, variogram and cross-validation on one page."
)
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="A Dask cluster's address, or threads, processes or synchronous.",
)
@overwrite_flag
def map_command(output: str, report: str | None, **given: Unpack[Given]) -> None:
    """Map the estimate and its variance, on a grid or for polygons."""
    _check_parameters(output, report, given)
    neighbors = read_neighbors(given)
    job = Job.read(given)
    mask = _read_mask(given["mask"], given["mask_layer"])
    to_crs = read_crs(given["to_crs"], "--to-crs")
    targets = _targets(given, job, mask, to_crs)
    target_crs = targets.crs if isinstance(targets, gpd.GeoDataFrame) else Grid.of(targets).crs
    if target_crs is None and job.data.crs is None:
        warn("The samples have no CRS, so the map has none. Declare theirs with --crs.")
    model = job.fitted(to_crs or target_crs, neighbors)
    # A grid made for --resolution is in --to-crs already.
    crs = to_crs if given["resolution"] is None else None
    options = job.kriging_options(model, neighbors, crs)
    with _scheduler(given["scheduler"]):
        result = predict(
            job.data,
            job.value,
            targets,
            mask=mask,
            support=given["support"],
            extras=given["extra"],
            **options,
        )
        if given["exceedance"]:
            result["exceedance"] = result.krige.exceedance(given["exceedance"])
        if given["quantile"]:
            result["quantile"] = result.krige.quantile(given["quantile"])
        say(f"Kriging {math.prod(result['variance'].shape):,} targets with {brief(model.model)}")
        if given["blocks"]:
            write_vector(result.krige.to_geodataframe(), checked_path(output))
        else:
            progress = False if given["quiet"] else None
            result.krige.to_geotiff(output, cog=given["cog"], progress=progress)
        say(f"Wrote {output}")
        if report is not None:
            write_report(checked_path(report), result, job, options)
            say(f"Wrote {report}")


def _check_parameters(output: str, report: str | None, given: Given) -> None:
    """Refuse flags that conflict and files that cannot be written, before any work is done."""
    kinds_of_target = given["resolution"], given["like"], given["blocks"]
    if sum(kind is not None for kind in kinds_of_target) != 1:
        raise click.UsageError("Give exactly one of --resolution, --like and --blocks.")
    is_raster = Path(output).suffix.lower() in _RASTER_SUFFIXES
    if given["blocks"] and (is_raster or given["cog"]):
        raise click.UsageError(
            "--blocks writes a vector file: give -o a name like out.gpkg, and no --cog."
        )
    if not given["blocks"] and not is_raster:
        raise click.UsageError(
            f"A grid is written as GeoTIFF: give -o a name ending in .tif; got {output}."
        )
    if given["blocks_layer"] is not None and given["blocks"] is None:
        raise click.UsageError("--blocks-layer names a layer of --blocks: give that too.")
    if given["mask_layer"] is not None and given["mask"] is None:
        raise click.UsageError("--mask-layer names a layer of --mask: give that too.")
    for path in (output, report):
        check_output(path, given)
    if given["blocks"]:
        check_writable(checked_path(output))
    if report is not None:
        check_report_format(report)


def _read_mask(path: str | None, layer: str | None) -> Mask | None:
    """Read --mask as polygons or as a raster, whichever the file holds."""
    if path is None:
        return None
    if layer is None and Path(path).suffix.lower() in _RASTER_SUFFIXES:
        return open_raster(path)
    try:
        return read_vector(path, layer, option="--mask-layer")
    except InputError:
        if layer is None:
            with suppress(InputError):  # if it is no raster either, the first error stands
                return open_raster(path)
        raise


def _targets(
    given: Given, job: Job, mask: Mask | None, to_crs: pyproj.CRS | None
) -> gpd.GeoDataFrame | xr.Dataset:
    """Return the polygons of --blocks, the grid of --like, or a new grid of --resolution."""
    if given["blocks"]:
        return read_vector(given["blocks"], given["blocks_layer"], option="--blocks-layer")
    if given["like"]:
        return xr.Dataset(coords=open_raster(given["like"]).coords)
    resolution: Any = given["resolution"]  # a float, unless --like or --blocks is an empty string
    extent = mask if isinstance(mask, gpd.GeoDataFrame) else job.data
    crs = to_crs or job.data.crs
    if crs is not None and job.data.crs is None:
        raise InputError("--to-crs needs the samples' own CRS. Declare it with --crs.")
    if crs is not None and crs.is_geographic and resolution > 10:
        raise InputError(
            f"--resolution {resolution:g} would be in degrees. For metres, name a "
            "projected CRS with --to-crs."
        )
    cells = grid(extent, resolution, crs=crs)
    if cells.sizes["x"] == cells.sizes["y"] == 1:
        warn("The grid has a single cell. --resolution is in the units of the grid's CRS.")
    return cells


def _scheduler(address: str | None) -> AbstractContextManager[object]:
    """Return the context in which Dask uses the scheduler that --scheduler names."""
    if address is None:
        return nullcontext()
    if address in ("threads", "processes", "synchronous"):
        return dask.config.set(scheduler=address)
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "--scheduler needs a package: pip install 'xkrige[distributed]'"
        ) from None
    return Client(address)
