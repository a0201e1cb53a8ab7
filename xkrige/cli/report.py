"""The one-page report of ``--report``, and the table of scores that it shows."""

import shlex
import warnings
from collections.abc import Callable
from pathlib import Path

import click
import xarray as xr

from xkrige.api.report.page import check_packages
from xkrige.api.report.write import SUFFIXES, write_page
from xkrige.api.scores import SCORES
from xkrige.cli.console import ARGUMENTS, say, warnings_given
from xkrige.cli.job import Job
from xkrige.cli.parameters import Given, check_output
from xkrige.errors import KrigingWarning
from xkrige.fitting.result import Fit
from xkrige.io.files import checked_path, replacing
from xkrige.io.remote import without_password
from xkrige.model.structures import brief
from xkrige.plot.figures import plot
from xkrige.plot.panels import pyplot

#: Options that may hold secrets, and that do not change the map.
_UNSHOWN = ("--storage-option", "--scheduler")

report_option = click.option(
    "--report",
    metavar="FILE",
    help="A page to judge the map by: a picture (.png) or, for map, a full report (.html).",
)


def score_text(validation: xr.Dataset) -> str:
    """Return a cross-validation's scores, one to a line."""
    return "\n".join(
        f"{text:<38}{validation.attrs['krige_' + name]:>10.5g}"
        for name, text in SCORES.items()
        if "krige_" + name in validation.attrs
    )


def is_html(path: str) -> bool:
    return Path(path).suffix.lower() in SUFFIXES


def check_report(path: str | None, given: Given, takes_html: bool = False) -> None:
    """Refuse a file that cannot be written, or whose suffix is no format of a report."""
    if path is None:
        return
    check_output(path, given)
    if takes_html and is_html(path):
        return check_packages()
    formats = pyplot("agg").figure().canvas.get_supported_filetypes()
    if _format(Path(path)) not in formats:
        endings = ".html, " * takes_html + ".png, .pdf or .svg"
        raise click.UsageError(f"--report takes a name ending in {endings}; got {path}.")


def write_html_report(name: str, job: Job, result: xr.Dataset, model: Fit) -> None:
    """Write the page of `xkrige.report`, with this command and the warnings that it gave."""
    given = {
        "model": model,
        "covariates": job.options["covariates"],
        "barriers": job.options["barriers"],
    }
    write_page(job.data, job.value, result, name, given, warnings_given(), _command_line())
    say(f"Wrote {name}")


def _command_line() -> str:
    """Return the running command as a shell would take it, without any secrets."""
    words = iter(click.get_current_context().meta[ARGUMENTS])
    shown = ["xkrige"]
    for word in words:
        if word in _UNSHOWN:
            next(words, None)
        elif word.partition("=")[0] not in _UNSHOWN:
            shown.append(without_password(word))
    return shlex.join(shown)


def write_report(
    name: str, result: xr.Dataset, model: Fit, validate: Callable[[], xr.Dataset]
) -> None:
    """Draw the maps and a summary, above the variogram and the leave-one-out plots."""
    path = checked_path(name)
    figure, axes = pyplot("agg").subplots(2, 3, figsize=(16, 10), layout="constrained")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KrigingWarning)  # the map has given them already
        validation = validate()
        plot(result, axes[0, :2])
    model.plot(axes[1, 0])
    plot(validation, axes[1, 1:])
    summary = _summary(model, result, validation)
    axes[0, 2].text(
        0, 1, summary.replace("$", r"\$"), va="top", family="monospace", size=9, wrap=True
    )
    axes[0, 2].axis("off")
    with replacing(path) as draft:
        figure.savefig(draft, format=_format(path), dpi=100)
    say(f"Wrote {name}")


def _summary(model: Fit, result: xr.Dataset, validation: xr.Dataset) -> str:
    """Return the model, drift, search and scores as lines that fit in one panel."""
    structures = brief(model.model).replace(" + ", "\n  + ").replace(", az", ",\n      az")
    settings = [f"{name}: {result.attrs['krige_' + name]}" for name in ("drift", "search")]
    return "\n".join([structures, "", *settings, "", "Leave-one-out", score_text(validation)])


def _format(path: Path) -> str:
    return path.suffix.lower()[1:]
