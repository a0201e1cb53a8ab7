"""How a command computes its map, and the file that it writes."""

import json
import tempfile
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import click
import dask
import geopandas as gpd
import xarray as xr

from xkrige.cli.console import say
from xkrige.cli.parameters import Given, check_output, overwrite_flag, together
from xkrige.cli.targets import RASTER_SUFFIXES
from xkrige.errors import InputError
from xkrige.io.remote import RemoteFile, checked_destination, without_password
from xkrige.io.vector import check_writable, write_vector

output_options = together(
    click.option(
        "--output",
        "-o",
        required=True,
        metavar="FILE",
        help="A GeoTIFF, or with --blocks a vector file. It may be a URL, such as s3://maps/a.tif.",
    ),
    click.option("--cog", is_flag=True, help="Write a Cloud Optimized GeoTIFF."),
    click.option(
        "--resume",
        is_flag=True,
        help="Keep finished tiles if interrupted, and use those that the same command kept.",
    ),
    click.option(
        "--storage-option",
        multiple=True,
        metavar="NAME=VALUE",
        help="For a URL, a keyword of its fsspec file system. Repeatable.",
    ),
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
    if given["blocks"] and given["resume"]:
        raise click.UsageError("--resume is for a GeoTIFF, not for --blocks. Leave it out.")
    if not given["blocks"] and not is_raster:
        raise click.UsageError(
            f"A grid is written as GeoTIFF: give -o a name ending in .tif; got {output}."
        )
    target = checked_destination(output, _storage_options(given))
    if isinstance(target, RemoteFile):
        _check_remote(target, given)
        return
    check_output(str(target), given)
    if given["blocks"]:
        check_writable(target)


def _check_remote(target: RemoteFile, given: Given) -> None:
    """Refuse at a URL what would be refused for a local file."""
    exists = target.exists()
    if target.url == given["samples"]:
        raise InputError(f"{target} holds the samples, which would be lost. Name a new file.")
    if exists and not given["overwrite"]:
        raise InputError(f"{target} exists. Add --overwrite to replace it.")
    if given["blocks"]:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / target.name
            if exists:  # to count its layers
                target.store.get_file(target.path, str(copy))
            check_writable(copy)


def _storage_options(given: Given) -> dict[str, object]:
    """Return the keywords of --storage-option. A value is JSON where it can be, and else text."""
    options: dict[str, object] = {}
    for pair in given["storage_option"]:
        name, equals, text = pair.partition("=")
        if not name or not equals:
            raise click.UsageError("--storage-option takes NAME=VALUE, such as profile=maps.")
        try:
            options[name] = json.loads(text)
        except ValueError:
            options[name] = text
    return options


def write_map(result: xr.Dataset | xr.DataArray, output: str, given: Given) -> None:
    """Compute a result into a GeoTIFF or, for --blocks, a vector file."""
    storage_options = _storage_options(given)
    if given["blocks"]:
        _write_table(result.krige.to_geodataframe(), checked_destination(output, storage_options))
    else:
        result.krige.to_geotiff(
            output,
            cog=given["cog"],
            progress=False if given["quiet"] else None,
            resume=given["resume"],
            storage_options=storage_options,
        )
    say(f"Wrote {without_password(output)}")


def _write_table(table: gpd.GeoDataFrame, target: Path | RemoteFile) -> None:
    if isinstance(target, Path):
        write_vector(table, target)
    else:
        with target.replacing() as draft:
            write_vector(table, draft)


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
