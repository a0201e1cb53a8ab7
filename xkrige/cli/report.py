"""The one-page report of ``--report``, and the table of scores that it shows."""

import warnings
from collections.abc import Callable
from pathlib import Path

import click
import xarray as xr

from xkrige.cli.console import say
from xkrige.cli.parameters import Given, check_output
from xkrige.errors import KrigingWarning
from xkrige.fitting.result import Fit
from xkrige.io.files import checked_path, replacing
from xkrige.model.structures import brief
from xkrige.plot.figures import plot
from xkrige.plot.panels import pyplot

_SCORES = {
    "count": "samples",
    "bias": "bias",
    "mae": "mean absolute error",
    "rmse": "root mean squared error",
    "msse": "mean squared z-score (ideally 1)",
    "coverage": "coverage of 95% intervals",
    "coverage_calm": "  in the calmest fifth",
    "coverage_rough": "  in the roughest fifth",
    "crps": "continuous ranked probability score",
    "accuracy": "accuracy",
    "baseline_accuracy": "  of the commonest class",
    "brier": "Brier score",
    "baseline_brier": "  of the classes' shares",
}

report_option = click.option(
    "--report", metavar="PNG", help="Draw the maps, variogram and cross-validation on one page."
)


def score_text(validation: xr.Dataset) -> str:
    """Return a cross-validation's scores, one to a line."""
    return "\n".join(
        f"{text:<38}{validation.attrs['krige_' + name]:>10.5g}"
        for name, text in _SCORES.items()
        if "krige_" + name in validation.attrs
    )


def check_report(path: str | None, given: Given) -> None:
    """Refuse a file that cannot be written, or whose suffix is no format of matplotlib's."""
    if path is None:
        return
    check_output(path, given)
    formats = pyplot("agg").figure().canvas.get_supported_filetypes()
    if _format(Path(path)) not in formats:
        raise click.UsageError(f"--report takes a name ending in .png, .pdf or .svg; got {path}.")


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
