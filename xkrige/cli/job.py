"""The options that the commands share, and the files that they name."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import geopandas as gpd
import rioxarray
import xarray as xr

from xkrige.api.fit import fit
from xkrige.cli.console import say, speaking
from xkrige.errors import InputError
from xkrige.fitting.result import Fit, load_model
from xkrige.io.files import checked_path
from xkrige.io.read.coordinates import find_column
from xkrige.io.read.points import read_points
from xkrige.model.checks import file_path
from xkrige.model.drift import DEGREES
from xkrige.model.search import Search


def options(*decorators: Callable[..., Any]) -> Callable[..., Any]:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


samples_and_model = options(
    click.argument("samples"),
    click.argument("value"),
    click.option("--x", metavar="COLUMN", help="The x or longitude column, if not found by name."),
    click.option("--y", metavar="COLUMN", help="The y or latitude column."),
    click.option("--crs", metavar="CRS", help="The CRS that a table's coordinates are in."),
    click.option("--to-crs", metavar="CRS", help="The CRS to work in, and of a new grid."),
    click.option("--layer", metavar="NAME", help="The layer or sheet of SAMPLES."),
    click.option(
        "--missing",
        metavar="MARK",
        multiple=True,
        help="A mark for missing values, such as -9999; 'none' if there is none. Repeatable.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="A table's decimal mark."),
    click.option("--sep", metavar="CHAR", help="A table's separator."),
    click.option("--encoding", metavar="NAME", help="A table's encoding, such as cp1252."),
    click.option("--names", metavar="A,B,C", help="The columns of a table without a header."),
    click.option(
        "--model",
        metavar="FAMILY|FILE",
        help="A family, such as spherical, or a file from 'fit -o'. By default the best is found.",
    ),
    click.option(
        "--drift",
        type=click.Choice([*DEGREES, "auto"]),
        help="The polynomial drift; constant by default.",
    ),
    click.option(
        "--covariate",
        metavar="NAME=RASTER",
        multiple=True,
        help="An external drift; NAME alone takes a column. Repeatable.",
    ),
    click.option(
        "--secondary",
        metavar="COLUMN",
        multiple=True,
        help="A variable to cokrige with. Repeatable.",
    ),
    click.option("--noise", metavar="VARIANCE|COLUMN", help="Measurement error to filter out."),
    click.option(
        "--transform", type=click.Choice(["log"]), help="Krige logarithms and transform back."
    ),
    click.option(
        "--by", metavar="COLUMN", help="One map for each value of a column, such as a date."
    ),
    click.option("--quiet", "-q", is_flag=True, help="Show no progress."),
)
neighbourhood = options(
    click.option(
        "--neighbors",
        metavar="N|all",
        help="How many samples each target uses. By default this is chosen.",
    ),
    click.option("--radius", type=float, help="Use no sample further than this."),
    click.option(
        "--sectors",
        type=click.Choice(["1", "4", "8"]),
        help="Take equally many neighbours from each sector.",
    ),
    click.option("--smooth", is_flag=True, help="Fade neighbours out, for a map without seams."),
)


def open_raster(path: str) -> xr.DataArray:
    try:
        raster = rioxarray.open_rasterio(path, cache=False, masked=True)
    except OSError as error:
        raise InputError(f"Cannot read the raster: {error}") from None
    if not isinstance(raster, xr.DataArray):
        raise InputError(f'{path} holds several rasters. Name one, as NETCDF:"{path}":variable.')
    return raster


def check_output(path: str | None, given: dict[str, Any]) -> None:
    if path is None or not (file := checked_path(path)).exists():
        return
    if (samples := file_path(given["samples"])).exists() and file.samefile(samples):
        raise InputError(f"{path} holds the samples, which would be lost. Name a new file.")
    if not given["overwrite"]:
        raise InputError(f"{path} exists. Add --overwrite to replace it.")


@dataclass
class Job:
    """The samples, and the library's options for them."""

    data: gpd.GeoDataFrame
    value: str
    options: dict[str, Any]
    model: Fit | str | None

    @classmethod
    def read(cls, given: dict[str, Any]) -> "Job":
        reading = {name: given[name] for name in ("x", "y", "crs", "layer", "decimal", "encoding")}
        marks = [mark for mark in given["missing"] if mark != "none"] if given["missing"] else None
        with speaking(crs="--crs"):
            sep, names = given["sep"] and given["sep"].replace("\\t", "\t"), given["names"]
            data = read_points(
                given["samples"],
                missing=marks,
                sep=sep,
                names=names and names.split(","),
                **reading,
            )
        say(f"Read {len(data):,} rows from {given['samples']}")

        def column(name: str | None) -> Any:
            return name and (find_column(list(data.columns), name) or name)

        covariates: dict[str, Any] = {}
        for name, _, path in (entry.partition("=") for entry in given["covariate"]):
            if not path and column(name) not in data:
                raise InputError(f"--covariate takes NAME=RASTER or a column's name; got {name!r}.")
            covariates[name if path else column(name)] = open_raster(path) if path else None
        noise = given["noise"]
        if (
            noise is not None
            and column(noise) not in data
            and noise.lstrip("-")[:1] in "0123456789."
        ):
            noise = click.FLOAT(noise)
        chosen = {
            "drift": given["drift"],
            "covariates": covariates or None,
            "secondary": [column(name) for name in given["secondary"]] or None,
            "noise": column(noise) if isinstance(noise, str) else noise,
            "transform": given["transform"],
            "by": column(given["by"]),
        }
        model = given["model"]
        if model is not None and (Path(model).is_file() or Path(model).suffix):
            model = load_model(model)
        return cls(
            data, column(given["value"]), {k: v for k, v in chosen.items() if v is not None}, model
        )

    def fit(self, crs: Any, method: str = "reml") -> Fit:
        say("Fitting the model")
        return fit(self.data, self.value, model=self.model, crs=crs, method=method, **self.options)

    def fitted(self, crs: Any) -> Fit:
        """The saved model, else one fitted in `crs`."""
        return self.model if isinstance(self.model, Fit) else self.fit(crs)

    def given_with(self, model: Fit) -> dict[str, Any]:
        """The options to pass beside a fit, which settles an automatic drift."""
        settled = {"drift": model.drift} if self.options.get("drift") == "auto" else {}
        return self.options | settled | {"model": model}


def search(given: dict[str, Any]) -> Any:
    count, rest = given["neighbors"], {"radius": given["radius"], "smooth": given["smooth"]}
    rest["sectors"] = int(given["sectors"] or 1)
    is_plain = rest == {"radius": None, "smooth": False, "sectors": 1}
    if count is None or count == "all":
        if count == "all" and not is_plain:
            raise InputError(
                "--neighbors all takes no --radius, --sectors or --smooth. Give a count."
            )
        return count if is_plain else Search(**rest)
    if not count.isdigit():
        raise InputError(f"--neighbors must be a count or 'all'; got {count!r}.")
    return Search(int(count), **rest)
