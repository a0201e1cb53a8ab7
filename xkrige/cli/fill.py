"""``xkrige fill``"""

from collections.abc import Hashable
from typing import Unpack

import click
import numpy as np
import xarray as xr

from xkrige.cli.console import say
from xkrige.cli.job import read_barriers, read_bounds, read_model
from xkrige.cli.output import check_map_output, output_options, scheduler, write_map
from xkrige.cli.parameters import (
    Given,
    distribution_options,
    model_options,
    neighbourhood,
    quiet_flag,
    read_neighbors,
)
from xkrige.cli.rasters import open_raster
from xkrige.cli.targets import check_mask, mask_options, read_mask
from xkrige.errors import InputError


@click.command("fill")
@click.argument("samples", metavar="RASTER")
@output_options
@mask_options
@model_options
@click.option("--noise", type=float, metavar="VARIANCE", help="Measurement error of the cells.")
@distribution_options
@neighbourhood
@quiet_flag
def fill_command(output: str, **given: Unpack[Given]) -> None:
    """Fill a raster's gaps from its valid cells, band by band."""
    check_mask(given)
    check_map_output(output, given)
    neighbors = read_neighbors(given)
    raster = open_raster(given["samples"], in_blocks=True)
    if given["dtype"] is None and not np.can_cast(raster.dtype, "float32"):
        given["dtype"] = "float64"  # so that valid cells keep their values
    with scheduler(given["scheduler"]):
        say(f"Filling the gaps of {given['samples']}")
        filled = raster.krige.fill_gaps(
            model=read_model(given["model"]),
            drift=given["drift"],
            covariates=_covariates(given) or None,
            categorical=list(given["categorical"]),
            noise=given["noise"],
            neighbors=neighbors,
            mask=read_mask(given),
            barriers=read_barriers(given),
            transform=given["transform"],
            bounds=read_bounds(given["bounds"]),
            outliers=given["outliers"],
            local_variance=given["local_variance"],
        )
        write_map(filled, output, given)


def _covariates(given: Given) -> dict[Hashable, xr.DataArray]:
    covariates: dict[Hashable, xr.DataArray] = {}
    for entry in given["covariate"]:
        name, _, path = entry.partition("=")
        if not path:
            raise InputError(f"To fill a raster, --covariate takes NAME=RASTER; got {entry!r}.")
        covariates[name] = open_raster(path, in_blocks=True)
    return covariates
