"""``xkrige map``, ``xkrige fit`` and ``xkrige validate``."""

import json
import math
import warnings
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

import click
import dask
import geopandas as gpd
import xarray as xr

from xkrige._version import __version__
from xkrige.api.predict import predict
from xkrige.api.validation import cross_validate
from xkrige.cli.console import Commands, say
from xkrige.cli.job import Job, check_output, neighbourhood, open_raster, samples_and_model, search
from xkrige.errors import InputError, KrigingWarning, warn
from xkrige.fitting.result import Fit
from xkrige.geo.grid import Grid, grid
from xkrige.geo.space import read_crs
from xkrige.inputs.options import EXTRAS
from xkrige.io.files import checked_path, replacing
from xkrige.io.vector import check_writable, read_vector, write_vector
from xkrige.model.structures import brief
from xkrige.plot.figures import plot, pyplot

_RASTERS = ".tif", ".tiff"
_SCORES = {
    "count": "samples",
    "bias": "bias",
    "mae": "mean absolute error",
    "rmse": "root mean squared error",
    "msse": "mean squared z-score (ideally 1)",
    "coverage": "coverage of 95% intervals",
    "crps": "continuous ranked probability score",
}
_overwrite = click.option("--overwrite", is_flag=True, help="Replace files that exist.")
_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


@click.group(
    cls=Commands,
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="xkrige")
@click.pass_context
def main(context: click.Context) -> None:
    """Krige the column VALUE of SAMPLES, a vector file or a CSV, Excel or GSLIB table.

    \b
    xkrige map wells.csv head --crs EPSG:32631 --resolution 100 -o head.tif
    """
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


@main.command("map")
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
@_overwrite
def map_(output: str, report: str | None, **given: Any) -> None:
    """Map the estimate and its variance, on a grid or for polygons."""
    _check_map(output, report, given)
    neighbors, job = search(given), Job.read(given)
    mask, to_crs = _mask(given["mask"], given["mask_layer"]), read_crs(given["to_crs"], "--to-crs")
    at = _targets(given, job, mask, to_crs)
    own = at.crs if isinstance(at, gpd.GeoDataFrame) else Grid.of(at).crs
    if own is None and job.data.crs is None:
        warn("The samples have no CRS, so the map has none. Declare theirs with --crs.")
    model = job.fitted(to_crs or own)
    options = job.given_with(model) | {"neighbors": neighbors}
    if given["resolution"] is None and to_crs is not None:
        options["crs"] = to_crs
    with _scheduler(given["scheduler"]):
        result = predict(
            job.data,
            job.value,
            at,
            mask=mask,
            support=given["support"],
            extras=given["extra"],
            **options,
        )
        for name in ("exceedance", "quantile"):
            if given[name]:
                result[name] = getattr(result.krige, name)(given[name])
        say(f"Kriging {math.prod(result['variance'].shape):,} targets with {brief(model.model)}")
        if given["blocks"]:
            write_vector(result.krige.to_geodataframe(), checked_path(output))
        else:
            result.krige.to_geotiff(
                output, cog=given["cog"], progress=False if given["quiet"] else None
            )
        say(f"Wrote {output}")
        if report is not None:
            _report(checked_path(report), result, model, job, options)
            say(f"Wrote {report}")


def _check_map(output: str, report: str | None, given: dict[str, Any]) -> None:
    if sum(given[name] is not None for name in ("resolution", "like", "blocks")) != 1:
        raise click.UsageError("Give exactly one of --resolution, --like and --blocks.")
    is_raster = Path(output).suffix.lower() in _RASTERS
    if given["blocks"] and (is_raster or given["cog"]):
        raise click.UsageError(
            "--blocks writes a vector file: give -o a name like out.gpkg, and no --cog."
        )
    if not given["blocks"] and not is_raster:
        raise click.UsageError(
            f"A grid is written as GeoTIFF: give -o a name ending in .tif; got {output}."
        )
    for name in ("blocks", "mask"):
        if given[f"{name}_layer"] is not None and given[name] is None:
            raise click.UsageError(f"--{name}-layer names a layer of --{name}: give that too.")
    for path in (output, report):
        check_output(path, given)
    if given["blocks"]:
        check_writable(checked_path(output))
    if report is not None:
        formats = pyplot("agg").figure().canvas.get_supported_filetypes()
        if Path(report).suffix.lower()[1:] not in formats:
            raise click.UsageError(
                f"--report takes a name ending in .png, .pdf or .svg; got {report}."
            )


def _mask(path: str | None, layer: str | None) -> Any:
    if path is None:
        return None
    if layer is None and Path(path).suffix.lower() in _RASTERS:
        return open_raster(path)
    try:
        return read_vector(path, layer, option="--mask-layer")
    except InputError:
        if layer is None:
            with suppress(InputError):  # if it is no raster either, the first error stands
                return open_raster(path)
        raise


def _targets(given: dict[str, Any], job: Job, mask: Any, to_crs: Any) -> Any:
    if given["blocks"]:
        return read_vector(given["blocks"], given["blocks_layer"], option="--blocks-layer")
    if given["like"]:
        return xr.Dataset(coords=open_raster(given["like"]).coords)
    extent, crs = mask if isinstance(mask, gpd.GeoDataFrame) else job.data, to_crs or job.data.crs
    if crs is not None and job.data.crs is None:
        raise InputError("--to-crs needs the samples' own CRS. Declare it with --crs.")
    if crs is not None and crs.is_geographic and given["resolution"] > 10:
        raise InputError(
            f"--resolution {given['resolution']:g} would be in degrees. For metres, name a "
            "projected CRS with --to-crs."
        )
    cells = grid(extent, given["resolution"], crs=crs)
    if cells.sizes["x"] == cells.sizes["y"] == 1:
        warn("The grid has a single cell. --resolution is in the units of the grid's CRS.")
    return cells


def _scheduler(address: str | None) -> AbstractContextManager[Any]:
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


def _report(path: Path, result: xr.Dataset, model: Fit, job: Job, options: dict[str, Any]) -> None:
    figure, axes = pyplot("agg").subplots(2, 3, figsize=(16, 10), layout="constrained")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KrigingWarning)  # the map has given them already
        checked = cross_validate(job.data, job.value, **options)
        plot(result, axes[0, :2])
    model.plot(axes[1, 0])
    plot(checked, axes[1, 1:])
    lines = [brief(model.model).replace(" + ", "\n  + ").replace(", az", ",\n      az"), ""]
    lines += [f"{name}: {result.attrs['krige_' + name]}" for name in ("drift", "search")]
    lines += ["", "Leave-one-out", _score_text(checked)]
    axes[0, 2].text(0, 1, "\n".join(lines), va="top", family="monospace", size=9, wrap=True)
    axes[0, 2].axis("off")
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix.lower()[1:], dpi=100)


def _score_text(checked: xr.Dataset) -> str:
    return "\n".join(
        f"{text:<38}{checked.attrs['krige_' + name]:>10.5g}" for name, text in _SCORES.items()
    )


@main.command("fit")
@samples_and_model
@click.option(
    "--method",
    type=click.Choice(["reml", "wls", "cv"]),
    default="reml",
    show_default=True,
    help="The criterion.",
)
@click.option("--output", "-o", metavar="FILE", help="Save the model, for --model.")
@_json
@_overwrite
def fit_(output: str | None, as_json: bool, method: str, **given: Any) -> None:
    """Fit a variogram, and print it with the drift's coefficients."""
    check_output(output, given)
    job = Job.read(given)
    fitted = job.fit(given["to_crs"], method)
    if output is not None:
        say(f"Wrote {fitted.save(output)}")
    click.echo(json.dumps(fitted._as_json(), indent=1) if as_json else repr(fitted))


@main.command("validate")
@samples_and_model
@neighbourhood
@click.option(
    "--folds",
    metavar="K|COLUMN",
    help="Random folds, or a column of them. By default, leave-one-out.",
)
@click.option("--block-size", type=float, help="Hold out whole squares of this side.")
@_json
def validate(folds: str | None, block_size: float | None, as_json: bool, **given: Any) -> None:
    """Cross-validate, and print the scores."""
    neighbors, job = search(given), Job.read(given)
    model = job.fitted(given["to_crs"])
    options = job.given_with(model) | {"neighbors": neighbors, "crs": given["to_crs"]}
    options["folds"] = int(folds) if folds and folds.isdigit() else folds
    checked = cross_validate(job.data, job.value, block_size=block_size, **options)
    if as_json:
        finite = {
            k: None if v in (math.inf, -math.inf) or v != v else v for k, v in checked.attrs.items()
        }
        click.echo(json.dumps({k.removeprefix("krige_"): v for k, v in finite.items()}, indent=1))
    else:
        click.echo(f"{brief(model.model)}\n{checked.attrs['krige_folds']}\n{_score_text(checked)}")
