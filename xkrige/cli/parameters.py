"""The parameters that the commands share, and the checks that need no samples."""

from collections.abc import Callable
from functools import partial
from typing import Literal, TypeAlias, TypedDict

import click

from xkrige.cli.resolution import Resolution
from xkrige.errors import InputError
from xkrige.inputs.options import OUTLIER_TREATMENTS
from xkrige.io.files import checked_path
from xkrige.model.checks import file_path
from xkrige.model.drift import DEGREES
from xkrige.model.search import Search
from xkrige.model.transforms import NAMES

_Callback: TypeAlias = Callable[..., None]
_Decorator: TypeAlias = Callable[[_Callback], _Callback]


class Given(TypedDict, total=False):
    """The parameters as click passes them. A command gets only those that it declares."""

    # From `samples_and_model`.
    samples: str
    value: str
    x: str | None
    y: str | None
    crs: str | None
    to_crs: str | None
    layer: str | None
    missing: tuple[str, ...]
    decimal: str | None
    sep: str | None
    encoding: str | None
    names: str | None
    model: str | None
    drift: str | None
    covariate: tuple[str, ...]
    noise: str | None
    by: str | None
    categorical: tuple[str, ...]
    barriers: str | None
    barriers_layer: str | None
    quiet: bool
    # From `amounts`.
    secondary: tuple[str, ...]
    transform: str | None
    outliers: str | None
    local_variance: bool | None
    bounds: str | None
    censored: bool
    censored_column: str | None
    contours: bool
    # From `classes_or_not`.
    classes: bool
    threshold: tuple[float, ...]
    # From `neighbourhood`.
    neighbors: str | None
    radius: float | None
    sectors: str | None
    smooth: bool
    blend: bool
    # From `overwrite_flag`.
    overwrite: bool
    # From `targets.target_options`.
    resolution: Resolution | None
    like: str | None
    blocks: str | None
    blocks_layer: str | None
    mask: str | None
    mask_layer: str | None
    support: str
    # From `output.output_options`.
    cog: bool
    dtype: str | None
    resume: bool
    storage_option: tuple[str, ...]
    scheduler: str | None
    # From the commands that map.
    extra: tuple[str, ...]
    exceedance: tuple[float, ...]
    quantile: tuple[float, ...]


def together(*decorators: _Decorator) -> _Decorator:
    """Return one decorator that declares several parameters, in the order given."""

    def decorate(command: _Callback) -> _Callback:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


quiet_flag = click.option("--quiet", "-q", is_flag=True, help="Show no progress.")
model_options = together(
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
        "--categorical",
        metavar="NAME",
        multiple=True,
        help="A covariate that is classes, such as land cover. Repeatable.",
    ),
    click.option(
        "--barriers", metavar="FILE", help="Lines or polygons that no sample is used across."
    ),
    click.option(
        "--barriers-layer", metavar="NAME", help="The layer of --barriers, if it has several."
    ),
)
samples_and_model = together(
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
    model_options,
    click.option("--noise", metavar="VARIANCE|COLUMN", help="Measurement error to filter out."),
    click.option(
        "--by", metavar="COLUMN", help="One map for each value of a column, such as a date."
    ),
    quiet_flag,
)
distribution_options = together(
    click.option(
        "--transform",
        type=click.Choice([name for name in NAMES if name]),
        help="Krige on another scale, and transform back. auto chooses one for skewed data.",
    ),
    click.option("--bounds", metavar="LOW,HIGH", help="Limits of the values, such as 0,100 or 0,"),
    click.option(
        "--outliers",
        type=click.Choice(OUTLIER_TREATMENTS),
        help="What to do with samples that their neighbours contradict; keep by default.",
    ),
    click.option(
        "--local-variance/--no-local-variance",
        default=None,
        help="Scale the variance by the errors nearby. On, unless a saved model says otherwise.",
    ),
)
#: The options that have no meaning for classes.
amounts = together(
    click.option(
        "--secondary",
        metavar="COLUMN",
        multiple=True,
        help="A variable to cokrige with. Repeatable.",
    ),
    distribution_options,
    click.option("--censored", is_flag=True, help="Read values such as <0.5 as detection limits."),
    click.option(
        "--censored-column", metavar="COLUMN", help="A column that is true at detection limits."
    ),
    click.option(
        "--contours", is_flag=True, help="Lines are contours: the value holds all along each."
    ),
)
threshold_option = click.option(
    "--threshold",
    type=float,
    multiple=True,
    metavar="VALUE",
    help="Cut a number into classes here. Repeatable.",
)
classes_or_not = together(
    click.option("--classes", is_flag=True, help="VALUE holds classes, such as soil types."),
    threshold_option,
)
neighbourhood = together(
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
    click.option(
        "--blend",
        is_flag=True,
        help="Blend neighbourhoods of near and far samples, as is the default past 600 samples.",
    ),
)
overwrite_flag = click.option("--overwrite", is_flag=True, help="Replace files that exist.")
json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def check_output(path: str | None, given: Given) -> None:
    """Refuse to write over the samples, or over any other file without --overwrite."""
    if path is None:
        return
    file = checked_path(path)
    if not file.exists():
        return
    samples = file_path(given["samples"])
    if samples.exists() and file.samefile(samples):
        raise InputError(f"{path} holds the samples, which would be lost. Name a new file.")
    if not given["overwrite"]:
        raise InputError(f"{path} exists. Add --overwrite to replace it.")


def refuse_amounts(given: Given) -> None:
    """Refuse the flags of `amounts`, in a command that was asked for classes."""
    used = {
        "--secondary": given.get("secondary"),
        "--transform": given.get("transform"),
        "--bounds": given.get("bounds"),
        "--censored": given.get("censored"),
        "--censored-column": given.get("censored_column"),
        "--contours": given.get("contours"),
        "--outliers": given.get("outliers"),
        "--local-variance": given.get("local_variance"),
    }
    for flag, value in used.items():
        if value:
            raise click.UsageError(f"{flag} has no meaning for classes. Leave it out.")


def read_neighbors(given: Given) -> Search | Literal["all"] | None:
    """Return the library's ``neighbors`` for the flags of `neighbourhood`."""
    count = given["neighbors"]
    radius = given["radius"]
    smooth = given["smooth"]
    sectors = int(given["sectors"] or 1)
    blend = given["blend"]
    is_plain = radius is None and not smooth and not blend and sectors == 1
    search = partial(Search, radius=radius, smooth=smooth, sectors=sectors, blend=blend)
    if count is None:
        return None if is_plain else search()
    if count == "all":
        if not is_plain:
            raise InputError(
                "--neighbors all takes no --radius, --sectors, --smooth or --blend. Give a count."
            )
        return "all"
    if not count.isdigit():
        raise InputError(f"--neighbors must be a count or 'all'; got {count!r}.")
    return search(int(count))
