"""How a command computes its map, and the file that it writes."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import click
import dask
import xarray as xr

from xkrige.cli.console import say
from xkrige.cli.parameters import Given, check_output, overwrite_flag, together
from xkrige.cli.targets import RASTER_SUFFIXES
from xkrige.io.files import checked_path
from xkrige.io.vector import check_writable, write_vector

output_options = together(
    click.option(
        "--output",
        "-o",
        required=True,
        metavar="FILE",
        help="A GeoTIFF, or with --blocks a vector file.",
    ),
    click.option("--cog", is_flag=True, help="Write a Cloud Optimized GeoTIFF."),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="A Dask cluster's address, or threads, processes or synchronous.",
    ),
    overwrite_flag,
)


def check_map_output(output: str, given: Given) -> None:
    """Refuse a file that does not suit the targets or cannot be written, before any work."""
    is_raster = Path(output).suffix.lower() in RASTER_SUFFIXES
    if given["blocks"] and (is_raster or given["cog"]):
        raise click.UsageError(
            "--blocks writes a vector file: give -o a name like out.gpkg, and no --cog."
        )
    if not given["blocks"] and not is_raster:
        raise click.UsageError(
            f"A grid is written as GeoTIFF: give -o a name ending in .tif; got {output}."
        )
    check_output(output, given)
    if given["blocks"]:
        check_writable(checked_path(output))


def write_map(result: xr.Dataset | xr.DataArray, output: str, given: Given) -> None:
    """Compute a result into a GeoTIFF or, for --blocks, a vector file."""
    if given["blocks"]:
        write_vector(result.krige.to_geodataframe(), checked_path(output))
    else:
        progress = False if given["quiet"] else None
        result.krige.to_geotiff(output, cog=given["cog"], progress=progress)
    say(f"Wrote {output}")


def scheduler(address: str | None) -> AbstractContextManager[object]:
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
