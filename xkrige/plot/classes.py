"""The figure of a cross-validation of classes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xkrige.io.write.bands import label_texts
from xkrige.plot.panels import Panels, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

#: With more classes, the counts do not fit in their squares.
_MOST_WITH_COUNTS = 15


def plot_class_validation(ds: xr.Dataset, ax: Panels) -> Figure | SubFigure:
    """Draw the confusion matrix, and how often the probabilities came true."""
    confusion, calibration = panels(ax, 2)
    _draw_confusion(confusion, ds)
    _draw_calibration(calibration, ds)
    if "krige_accuracy" in ds.attrs:
        accuracy = "Accuracy {krige_accuracy:.0%} (baseline {krige_baseline_accuracy:.0%})"
        brier = "Brier score {krige_brier:.3f} (baseline {krige_baseline_brier:.3f})"
        confusion.set_title(accuracy.format(**ds.attrs))
        calibration.set_title(brier.format(**ds.attrs))
    return confusion.figure


def _draw_confusion(panel: Axes, ds: xr.Dataset) -> None:
    """Write the counts in squares, shaded by their share of the observed class."""
    counts = ds["confusion"].values
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    panel.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    if len(counts) <= _MOST_WITH_COUNTS:
        for (row, column), count in np.ndenumerate(counts):
            colour = "white" if shares[row, column] > 0.6 else "black"
            panel.text(column, row, f"{count:,}", ha="center", va="center", color=colour)
    labels = label_texts(ds["observed_class"])
    panel.set_xticks(range(len(labels)), labels, rotation=30, ha="right", parse_math=False)
    panel.set_yticks(range(len(labels)), labels, parse_math=False)
    panel.set(xlabel="Most likely from the other samples", ylabel="Observed")


def _draw_calibration(panel: Axes, ds: xr.Dataset) -> None:
    """Draw each bin's frequency, with two standard errors of an honest probability around it."""
    counts = ds["calibration_count"].values
    used = counts > 0
    probability = ds["calibration_probability"].values[used]
    frequency = ds["calibration_frequency"].values[used]
    error = 2 * np.sqrt(probability * (1 - probability) / counts[used])
    panel.axline((0, 0), slope=1, color="black", linewidth=1)
    panel.errorbar(probability, frequency, error, fmt="o-", elinewidth=1)
    panel.set(xlabel="Probability from the other samples", ylabel="Share that came true")
    panel.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect=1)
