"""The ``xkrige`` command, which gathers the others."""

import click

from xkrige._version import __version__
from xkrige.cli.classes import classes_command
from xkrige.cli.console import Commands
from xkrige.cli.fill import fill_command
from xkrige.cli.fit import fit_command
from xkrige.cli.map import map_command
from xkrige.cli.simulate import simulate_command
from xkrige.cli.validate import validate_command
from xkrige.cli.warmup import warmup_command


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
    xkrige map wells.csv head --crs EPSG:32631 -o head.tif
    """
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


main.add_command(map_command)
main.add_command(classes_command)
main.add_command(simulate_command)
main.add_command(fill_command)
main.add_command(fit_command)
main.add_command(validate_command)
main.add_command(warmup_command)
