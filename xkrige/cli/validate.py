"""``xkrige validate``"""

import json
import math
from typing import Unpack

import click
import pandas as pd
import xarray as xr

from xkrige.api.class_validation import cross_validate_classes
from xkrige.api.validation import cross_validate
from xkrige.cli.job import Job
from xkrige.cli.parameters import (
    Given,
    amounts,
    classes_or_not,
    json_flag,
    neighbourhood,
    read_neighbors,
    samples_and_model,
)
from xkrige.cli.report import score_text
from xkrige.io.write.bands import label_texts
from xkrige.model.structures import brief


@click.command("validate")
@samples_and_model
@amounts
@classes_or_not
@neighbourhood
@click.option(
    "--folds",
    metavar="K|COLUMN",
    help="Random folds, or a column of them. By default, leave-one-out.",
)
@click.option("--block-size", type=float, help="Hold out whole squares of this side.")
@click.option(
    "--keep-secondary/--no-keep-secondary",
    default=True,
    help="In cokriging, keep the secondary values at a held-out place. They are kept by default.",
)
@json_flag
def validate_command(
    folds: str | None,
    block_size: float | None,
    keep_secondary: bool,
    as_json: bool,
    **given: Unpack[Given],
) -> None:
    """Cross-validate, and print the scores."""
    neighbors = read_neighbors(given)
    job = Job.read(given)
    if job.classes and not keep_secondary:
        raise click.UsageError("--no-keep-secondary has no meaning for classes. Leave it out.")
    model = job.fitted(given["to_crs"], neighbors)
    held_out = int(folds) if folds and folds.isdigit() else folds
    if job.classes:
        validation = cross_validate_classes(
            job.data,
            job.value,
            folds=held_out,
            block_size=block_size,
            **job.class_options(model, neighbors, given["to_crs"]),
        )
    else:
        validation = cross_validate(
            job.data,
            job.value,
            folds=held_out,
            block_size=block_size,
            keep_secondary=keep_secondary,
            **job.kriging_options(model, neighbors, given["to_crs"]),
        )
    if as_json:
        click.echo(_attrs_as_json(validation))
    else:
        lines = [brief(model.model), str(validation.attrs["krige_folds"]), score_text(validation)]
        if job.classes:
            lines += ["", validation["confusion"].to_pandas().to_string()]
            lines += ["", _calibration(validation).to_string(index=False, float_format="%.3f")]
        click.echo("\n".join(lines))


def _calibration(validation: xr.Dataset) -> pd.DataFrame:
    """Return the bins of the calibration table that hold any probabilities."""
    names = "probability", "frequency", "count"
    table = pd.DataFrame({name: validation[f"calibration_{name}"].values for name in names})
    return table[table["count"] > 0]


def _attrs_as_json(validation: xr.Dataset) -> str:
    """Return the scores and settings as JSON, with null for NaN and infinity, which it lacks."""
    attrs = {}
    for name, value in validation.attrs.items():
        is_nan = value != value
        is_infinite = value in (math.inf, -math.inf)
        attrs[name.removeprefix("krige_")] = None if is_nan or is_infinite else value
    if "confusion" in validation.data_vars:
        attrs["classes"] = label_texts(validation["class"])
        attrs["confusion"] = validation["confusion"].values.tolist()
        attrs["calibration"] = _calibration(validation).to_dict("records")
    return json.dumps(attrs, indent=1)
