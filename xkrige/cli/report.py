"""The one-page report of ``xkrige map --report``, and the table of scores that it shows."""

import warnings
from pathlib import Path

import click
import xarray as xr

from xkrige.api.validation import cross_validate
from xkrige.cli.job import Job, KrigingOptions
from xkrige.errors import KrigingWarning
from xkrige.fitting.result import Fit
from xkrige.io.files import replacing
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
}


def score_text(validation: xr.Dataset) -> str:
    """Return a cross-validation's scores, one to a line."""
    return "\n".join(
        f"{text:<38}{validation.attrs['krige_' + name]:>10.5g}" for name, text in _SCORES.items()
    )


def check_report_format(path: str) -> None:
    """Refuse a name whose suffix is no format that matplotlib can write."""
    formats = pyplot("agg").figure().canvas.get_supported_filetypes()
    if _format(Path(path)) not in formats:
        raise click.UsageError(f"--report takes a name ending in .png, .pdf or .svg; got {path}.")


def write_report(path: Path, result: xr.Dataset, job: Job, options: KrigingOptions) -> None:
    """Draw the maps and a summary, above the variogram and the leave-one-out plots."""
    model = options["model"]
    figure, axes = pyplot("agg").subplots(2, 3, figsize=(16, 10), layout="constrained")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KrigingWarning)  # the map has given them already
        validation = cross_validate(job.data, job.value, **options)
        plot(result, axes[0, :2])
    model.plot(axes[1, 0])
    plot(validation, axes[1, 1:])
    summary = _summary(model, result, validation)
    axes[0, 2].text(0, 1, summary, va="top", family="monospace", size=9, wrap=True)
    axes[0, 2].axis("off")
    with replacing(path) as draft:
        figure.savefig(draft, format=_format(path), dpi=100)


def _summary(model: Fit, result: xr.Dataset, validation: xr.Dataset) -> str:
    """Return the model, drift, search and scores as lines that fit in one panel."""
    structures = brief(model.model).replace(" + ", "\n  + ").replace(", az", ",\n      az")
    settings = [f"{name}: {result.attrs['krige_' + name]}" for name in ("drift", "search")]
    return "\n".join([structures, "", *settings, "", "Leave-one-out", score_text(validation)])


def _format(path: Path) -> str:
    return path.suffix.lower()[1:]
