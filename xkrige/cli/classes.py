"""``xkrige classes``"""

import math
from functools import partial
from typing import Unpack

import click

from xkrige.api.class_validation import cross_validate_classes
from xkrige.api.classes import CLASS_EXTRAS, predict_classes
from xkrige.cli.console import say
from xkrige.cli.job import Job
from xkrige.cli.output import check_map_output, output_options, scheduler, write_map
from xkrige.cli.parameters import (
    Given,
    neighbourhood,
    read_neighbors,
    samples_and_model,
    threshold_option,
)
from xkrige.cli.report import check_report, report_option, write_report
from xkrige.cli.targets import Targets, check_targets, target_options
from xkrige.model.structures import brief


@click.command("classes")
@output_options
@target_options
@samples_and_model
@threshold_option
@neighbourhood
@click.option(
    "--extra",
    type=click.Choice(CLASS_EXTRAS),
    multiple=True,
    help="Write more variables. Repeatable.",
)
@click.option(
    "--only-class", is_flag=True, help="Write the most likely class alone, with a colour table."
)
@report_option
def classes_command(
    output: str, report: str | None, only_class: bool, **given: Unpack[Given]
) -> None:
    """Map the most likely class, and the probability of each."""
    if only_class and given["extra"]:
        raise click.UsageError("--only-class writes nothing else: leave out that or --extra.")
    check_targets(given)
    check_map_output(output, given)
    check_report(report, given)
    neighbors = read_neighbors(given)
    job = Job.read(given, classes=True)
    targets = Targets.read(given, job)
    model = job.fitted(targets.fit_crs, neighbors)
    options = job.class_options(model, neighbors, targets.crs)
    with scheduler(given["scheduler"]):
        result = predict_classes(
            job.data,
            job.value,
            targets.at,
            mask=targets.mask,
            support=given["support"],
            extras=given["extra"],
            **options,
        )
        count = math.prod(result["most_likely"].shape)
        classes = result.sizes["class"]
        say(f"Kriging {classes} classes at {count:,} targets with {brief(model.model)}")
        write_map(result[["most_likely"]] if only_class else result, output, given)
        if report is not None:
            validate = partial(cross_validate_classes, job.data, job.value, **options)
            write_report(report, result, model, validate)
