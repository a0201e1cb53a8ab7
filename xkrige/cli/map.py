"""``xkrige map``"""

import math
from functools import partial
from typing import Unpack

import click

from xkrige.api.predict import predict
from xkrige.api.validation import cross_validate
from xkrige.cli.console import say
from xkrige.cli.job import Job
from xkrige.cli.output import check_map_output, output_options, scheduler, write_map
from xkrige.cli.parameters import Given, amounts, neighbourhood, read_neighbors, samples_and_model
from xkrige.cli.report import check_report, is_html, report_option, write_html_report, write_report
from xkrige.cli.targets import Targets, check_targets, target_options
from xkrige.inputs.options import EXTRAS
from xkrige.model.structures import brief


@click.command("map")
@output_options
@target_options
@samples_and_model
@amounts
@neighbourhood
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
@report_option
def map_command(output: str, report: str | None, **given: Unpack[Given]) -> None:
    """Map the estimate and its variance, on a grid or for polygons."""
    check_targets(given)
    check_map_output(output, given)
    check_report(report, given, takes_html=True)
    neighbors = read_neighbors(given)
    job = Job.read(given)
    targets = Targets.read(given, job)
    model = job.fitted(targets.fit_crs, neighbors)
    options = job.kriging_options(model, neighbors, targets.crs)
    with scheduler(given["scheduler"]):
        result = predict(
            job.data,
            job.value,
            targets.at,
            mask=targets.mask,
            support=given["support"],
            extras=given["extra"],
            **options,
        )
        if given["exceedance"]:
            result["exceedance"] = result.krige.exceedance(given["exceedance"])
        if given["quantile"]:
            result["quantile"] = result.krige.quantile(given["quantile"])
        say(f"Kriging {math.prod(result['variance'].shape):,} targets with {brief(model.model)}")
        write_map(result, output, given)
        if report is not None and is_html(report):
            write_html_report(report, job, result, model)
        elif report is not None:
            validate = partial(cross_validate, job.data, job.value, **options)
            write_report(report, result, model, validate)
