"""``xkrige simulate``"""

import math
from typing import Unpack

import click

from xkrige.api.simulate import simulate
from xkrige.cli.console import say
from xkrige.cli.job import Job
from xkrige.cli.output import check_map_output, output_options, scheduler, write_map
from xkrige.cli.parameters import Given, amounts, neighbourhood, read_neighbors, samples_and_model
from xkrige.cli.targets import Targets, check_targets, target_options
from xkrige.model.structures import brief


@click.command("simulate")
@click.option(
    "--n", "-n", type=click.IntRange(min=1), default=1, help="How many realisations; 1 by default."
)
@click.option("--seed", type=click.IntRange(min=0), help="By default a new one is drawn and shown.")
@output_options
@target_options
@samples_and_model
@amounts
@neighbourhood
def simulate_command(output: str, n: int, seed: int | None, **given: Unpack[Given]) -> None:
    """Draw maps that pass through the samples, one to a band or column."""
    if given["resume"] and seed is None:
        raise click.UsageError(
            "--resume needs --seed, or each attempt would draw other maps. Add one, as --seed 1."
        )
    check_targets(given)
    check_map_output(output, given)
    neighbors = read_neighbors(given)
    job = Job.read(given)
    targets = Targets.read(given, job)
    model = job.fitted(targets.fit_crs, neighbors)
    with scheduler(given["scheduler"]):
        fields = simulate(
            job.data,
            job.value,
            targets.at,
            n=n,
            seed=seed,
            mask=targets.mask,
            support=given["support"],
            **job.kriging_options(model, neighbors, targets.crs),
        )
        say(
            f"Drawing {n:,} realisation(s) of {math.prod(fields.shape[1:]):,} targets with "
            f"{brief(model.model)} and --seed {fields.attrs['krige_seed']}"
        )
        write_map(fields, output, given)
