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
from xkrige.geo.grid import as_dataset
from xkrige.io.files import is_url, replacing
from xkrige.io.remote import RemoteFile, checked_destination, without_password
from xkrige.io.vector import check_writable, write_vector
from xkrige.io.write import arrays
from xkrige.model.checks import file_path

output_options = together(
    click.option(
        "--output",
        "-o",
        required=True,
        metavar="FILE",
        help="A .tif, .nc or .zarr, or with --blocks a vector file. It may be a URL.",
    ),
    click.option("--cog", is_flag=True, help="Write a Cloud Optimized GeoTIFF."),
    click.option(
        "--dtype",
        type=click.Choice(["float32", "float64"]),
        help="The type of a GeoTIFF's bands; float32 by default.",
    ),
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
    if given.get("blocks") and (is_raster or given["cog"]):
        raise click.UsageError(
            "--blocks writes a vector file: give -o a name like out.gpkg, and no --cog."
        )
    suffix = Path(output).suffix.lower()
    if not given.get("blocks") and not is_raster and suffix not in arrays.SUFFIXES:
        raise click.UsageError(
            f"For a grid, give -o a name ending in .tif, .nc or .zarr; got {output}."
        )
    for flag in ("cog", "resume", "dtype"):
        if given.get(flag) and not is_raster:
            raise click.UsageError(f"--{flag} is for a GeoTIFF, not for {output}. Leave it out.")
    if suffix in arrays.SUFFIXES and not given.get("blocks"):
        arrays.package_for(suffix)
        if suffix == ".zarr":
            return _check_zarr(output, given)
    target = checked_destination(output, _storage_options(given))
    if isinstance(target, RemoteFile):
        _check_remote(target, given)
        return
    check_output(str(target), given)
    if given.get("blocks"):
        check_writable(target)


def _check_zarr(output: str, given: Given) -> None:
    if is_url(output) or given["storage_option"]:
        raise click.UsageError(
            "A Zarr store has many files, so it cannot reach a URL whole or not at all. Write it "
            "to a local folder and copy that, or give -o a .tif or .nc."
        )
    arrays.check_zarr_folder(file_path(output))
    if file_path(output).exists() and not given["overwrite"]:
        raise InputError(f"{output} exists. Add --overwrite to replace it.")


def _check_remote(target: RemoteFile, given: Given) -> None:
    """Refuse at a URL what would be refused for a local file."""
    exists = target.exists()
    if target.url == given["samples"]:
        raise InputError(f"{target} holds the samples, which would be lost. Name a new file.")
    if exists and not given["overwrite"]:
        raise InputError(f"{target} exists. Add --overwrite to replace it.")
    if given.get("blocks"):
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
    suffix = Path(output).suffix.lower()
    if given.get("blocks"):
        _write_table(result.krige.to_geodataframe(), checked_destination(output, storage_options))
    elif suffix == ".zarr":
        arrays.write_zarr(as_dataset(result), file_path(output))
    elif suffix == ".nc":
        target = checked_destination(output, storage_options)
        with replacing(target) if isinstance(target, Path) else target.replacing() as draft:
            arrays.write_netcdf(as_dataset(result), draft)
    else:
        result.krige.to_geotiff(
            output,
            dtype=given["dtype"] or "float32",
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
