"""``xkrige fit``"""

import json
from typing import Unpack

import click

from xkrige.cli.console import say
from xkrige.cli.job import Job
from xkrige.cli.parameters import (
    Given,
    amounts,
    check_output,
    classes_or_not,
    json_flag,
    neighbourhood,
    overwrite_flag,
    read_neighbors,
    samples_and_model,
)


@click.command("fit")
@samples_and_model
@amounts
@classes_or_not
@neighbourhood
@click.option(
    "--method",
    type=click.Choice(["reml", "wls", "cv"]),
    default="reml",
    show_default=True,
    help="The criterion.",
)
@click.option("--output", "-o", metavar="FILE", help="Save the model, for --model.")
@json_flag
@overwrite_flag
def fit_command(output: str | None, as_json: bool, method: str, **given: Unpack[Given]) -> None:
    """Fit a variogram, and print it with the drift's coefficients."""
    check_output(output, given)
    neighbors = read_neighbors(given)
    job = Job.read(given)
    fitted = job.fit(given["to_crs"], neighbors, method)
    if output is not None:
        saved = fitted.save(output)
        say(f"Wrote {saved}")
    click.echo(json.dumps(fitted._as_json(), indent=1) if as_json else repr(fitted))
    if len(fitted.outliers) and not as_json:
        click.echo(f"Outliers, by row:\n{fitted.outliers.to_string()}")
