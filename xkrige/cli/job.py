"""What every command starts from: the samples, the library's options for them, and a model."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

import click
import geopandas as gpd
import xarray as xr

from xkrige.api.fit import fit
from xkrige.api.keywords import Crs, Drift, Limits, Neighbors
from xkrige.cli.console import say, speaking
from xkrige.cli.parameters import Given, refuse_amounts
from xkrige.cli.rasters import open_raster
from xkrige.errors import InputError, warn
from xkrige.fitting.result import Fit, load_model
from xkrige.geo.axis_columns import find_column
from xkrige.geo.space import read_crs
from xkrige.io.read.options import ReadOptions
from xkrige.io.read.points import read_samples
from xkrige.io.vector import read_vector


class SampleOptions(TypedDict):
    """The keywords that `fit`, `predict` and `cross_validate` all take. None is their default."""

    drift: Drift | None
    covariates: dict[Hashable, xr.DataArray | None] | None
    secondary: list[str] | None
    noise: float | str | None
    transform: str | None
    by: str | None
    outliers: str | None
    local_variance: bool | None
    bounds: Limits | None
    censored: str | None
    categorical: list[str]
    barriers: gpd.GeoDataFrame | None
    contours: bool | None


class KrigingOptions(SampleOptions):
    """The keywords that `predict` and `cross_validate` share."""

    model: Fit
    neighbors: Neighbors | None
    crs: Crs | None


class ClassOptions(TypedDict):
    """The keywords that `predict_classes` and `cross_validate_classes` share."""

    thresholds: list[float] | None
    model: Fit
    drift: Drift | None
    covariates: dict[Hashable, xr.DataArray | None] | None
    categorical: list[str]
    barriers: gpd.GeoDataFrame | None
    noise: float | str | None
    by: str | None
    neighbors: Neighbors | None
    crs: Crs | None


@dataclass
class Job:
    """The samples, and the library's options for them."""

    data: gpd.GeoDataFrame
    value: str
    options: SampleOptions
    #: A saved fit, a family's name, or None to search among the families.
    model: Fit | str | None
    #: Whether the value is mapped as classes, and any thresholds that cut it into them.
    classes: bool
    thresholds: list[float] | None

    @classmethod
    def read(cls, given: Given, classes: bool = False) -> "Job":
        """Read the samples, and any rasters and saved model that the parameters name."""
        model = read_model(given["model"])
        thresholds = sorted(set(given.get("threshold", ()))) or None
        takes_either = "classes" in given
        model_has_classes = isinstance(model, Fit) and model.classes
        if classes or thresholds or given.get("classes") or (takes_either and model_has_classes):
            classes = True
            refuse_amounts(given)
        data = _read_samples(given)
        value = _column(data, given["value"])
        covariates = _covariates(data, given)
        options = SampleOptions(
            drift=given["drift"],
            covariates=covariates or None,
            secondary=[_column(data, name) for name in given.get("secondary", ())] or None,
            noise=_noise(data, given["noise"]),
            transform=given.get("transform"),
            by=None if given["by"] is None else _column(data, given["by"]),
            outliers=given.get("outliers"),
            local_variance=given.get("local_variance"),
            bounds=read_bounds(given.get("bounds")),
            censored=_censored(data, value, given),
            categorical=[
                name if name in covariates else _column(data, name) for name in given["categorical"]
            ],
            barriers=read_barriers(given),
            contours=given.get("contours") or None,
        )
        return cls(data, value, options, model, classes, thresholds)

    def fit(self, crs: Crs | None, neighbors: Neighbors | None, method: str = "reml") -> Fit:
        """Fit a model in `crs`, starting from any that was given."""
        say("Fitting the model")
        return fit(
            self.data,
            self.value,
            model=self.model,
            crs=crs,
            neighbors=neighbors,
            method=method,
            classes=self.classes,
            thresholds=self.thresholds,
            **self.options,
        )

    def fitted(self, crs: Crs | None, neighbors: Neighbors | None) -> Fit:
        """Return the saved model, or else one fitted in `crs`."""
        return self.model if isinstance(self.model, Fit) else self.fit(crs, neighbors)

    def kriging_options(
        self, model: Fit, neighbors: Neighbors | None, crs: Crs | None
    ) -> KrigingOptions:
        """Return the keywords for kriging with a fit."""
        options = KrigingOptions(**self.options, model=model, neighbors=neighbors, crs=crs)
        if options["drift"] == "auto":
            options["drift"] = model.drift  # the fit has settled it
        return options

    def class_options(
        self, model: Fit, neighbors: Neighbors | None, crs: Crs | None
    ) -> ClassOptions:
        """Return the keywords for kriging classes with a fit."""
        options = self.kriging_options(model, neighbors, crs)
        return ClassOptions(
            thresholds=self.thresholds,
            model=model,
            drift=options["drift"],
            covariates=options["covariates"],
            categorical=options["categorical"],
            barriers=options["barriers"],
            noise=options["noise"],
            by=options["by"],
            neighbors=neighbors,
            crs=crs,
        )


def _read_samples(given: Given) -> gpd.GeoDataFrame:
    marks = [mark for mark in given["missing"] if mark != "none"] if given["missing"] else None
    sep = given["sep"]
    names = given["names"]
    # Here the library's crs= is the samples' own CRS, and everywhere else the one to work in.
    with speaking(crs="--crs"):
        options = ReadOptions(
            x=given["x"],
            y=given["y"],
            crs=read_crs(given["crs"]),
            layer=given["layer"],
            missing=marks,
            decimal=given["decimal"],
            sep=None if sep is None else sep.replace("\\t", "\t"),
            encoding=given["encoding"],
            names=names.split(",") if names else names,
            censored=given.get("censored", False),
            used=_columns_in_use(given),
        )
        data = read_samples(given["samples"], options)
    say(f"Read {len(data):,} rows from {given['samples']}")
    return data


def _columns_in_use(given: Given) -> list[str]:
    """Return the names of the columns that the parameters or a saved model refer to."""
    names: list[object] = [
        given["value"],
        given["noise"],
        given["by"],
        given.get("censored_column"),
    ]
    names += [*given["covariate"], *given["categorical"], *given.get("secondary", ())]
    model = read_model(given["model"])
    if isinstance(model, Fit):
        names += [model.noise, model.z, *model.covariates, *model.secondary, *model.censored]
    return [name.partition("=")[0] for name in names if isinstance(name, str)]


def _column(data: gpd.GeoDataFrame, name: str) -> str:
    """Return the column that `name` loosely matches, or else `name` as it is."""
    if not name:
        return name
    return find_column(list(data.columns), name) or name


def _covariates(data: gpd.GeoDataFrame, given: Given) -> dict[Hashable, xr.DataArray | None]:
    """Return the raster for each NAME=RASTER, and None for each column that is named alone."""
    covariates: dict[Hashable, xr.DataArray | None] = {}
    for entry in given["covariate"]:
        name, _, path = entry.partition("=")
        if path:
            covariates[name] = open_raster(path, in_blocks=given.get("resume", False))
            continue
        column = _column(data, name)
        if column not in data:
            raise InputError(f"--covariate takes NAME=RASTER or a column's name; got {name!r}.")
        covariates[column] = None
    return covariates


def read_barriers(given: Given) -> gpd.GeoDataFrame | None:
    """Read the file that --barriers names, if any."""
    if given["barriers"] is not None:
        return read_vector(given["barriers"], given["barriers_layer"], option="--barriers-layer")
    if given["barriers_layer"] is not None:
        raise click.UsageError("--barriers-layer names a layer of --barriers: give that too.")
    return None


def read_bounds(text: str | None) -> Limits | None:
    """Return --bounds as a pair, with None for an end that is left empty."""
    if text is None:
        return None
    if text.count(",") != 1:
        raise InputError(f"--bounds takes LOW,HIGH, such as 0,100 or 0, alone; got {text!r}.")
    low, high = (
        None if end.strip().lower() in ("", "none") else click.FLOAT(end) for end in text.split(",")
    )
    return low, high


def _censored(data: gpd.GeoDataFrame, value: str, given: Given) -> str | None:
    """Return the column that marks detection limits. The reader adds one if it finds any."""
    named = given.get("censored_column")
    if not given.get("censored"):
        return None if named is None else _column(data, named)
    if named is not None:
        raise click.UsageError("Give --censored or --censored-column, not both.")
    for name in given["secondary"]:
        if f"{_column(data, name)}_below" in data:
            warn(f"The secondary variable {name!r} has detection limits, which count as measured.")
    if f"{value}_below" in data:
        return f"{value}_below"
    if value in data:
        warn(f"--censored read no limits such as <0.5 in {value!r}.")
    return None


def _noise(data: gpd.GeoDataFrame, text: str | None) -> float | str | None:
    """Return --noise as a variance if it looks like a number and names no column, else a name."""
    if text is None:
        return None
    column = _column(data, text)
    looks_like_number = text.lstrip("-")[:1] in "0123456789."
    if column not in data and looks_like_number:
        return click.FLOAT(text)
    return column


def read_model(text: str | None) -> Fit | str | None:
    """Load --model if it is a file or has a suffix. Anything else is a family's name."""
    if text is not None and (Path(text).is_file() or Path(text).suffix):
        return load_model(text)
    return text
