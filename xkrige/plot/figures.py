"""The figure for each kind of result, and those of variograms and cross-validation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xkrige.model.composite import Coregionalization
from xkrige.model.spacetime import has_spans
from xkrige.model.structures import Model
from xkrige.plot.classes import plot_class_validation
from xkrige.plot.maps import plot_maps
from xkrige.plot.panels import Panels, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure


def plot(ds: xr.Dataset, ax: Panels = None) -> Figure | SubFigure:
    """Draw a variogram, a cross-validation or a map. See `KrigeAccessor.plot`."""
    if "semivariance" in ds:
        value = ds.attrs.get("krige_value", "")
        return plot_fit(None, ds, value, ds.attrs.get("krige_transform"), ax)
    if "confusion" in ds.data_vars:
        return plot_class_validation(ds, ax)
    return _plot_validation(ds, ax) if "zscore" in ds else plot_maps(ds, ax)


def plot_fit(
    model: Model | None, variogram: xr.Dataset, value: object, transform: str | None, ax: Panels
) -> Figure | SubFigure:
    """Draw the empirical variogram as points, sized by their pairs, and the model as lines."""
    (panel,) = panels(ax, 1)
    if isinstance(model, Coregionalization):
        model = model._of(model.names[:1])
    if "time_lag" in variogram.dims:
        _draw_by_time_lag(panel, variogram, model)
    else:
        _draw_empirical(panel, variogram)
        if model is not None and model._has_variogram:
            _draw_model(panel, model, max_lag=variogram["upper"].max().item())
    value = value if transform is None else f"{transform} {value}"
    panel.set(xlabel="Distance", ylabel="Semivariance")
    panel.set_title(f"Variogram of {value}", parse_math=False)
    panel.set(xlim=(0, None), ylim=(0, None))
    panel.legend()
    return panel.figure


def _draw_empirical(panel: Axes, variogram: xr.Dataset) -> None:
    """Draw the semivariances in each direction, and any that the model expects of them."""
    directions = [(None, variogram)]
    if "azimuth" in variogram.dims:
        directions = [(a, variogram.sel(azimuth=a)) for a in variogram["azimuth"].values]
    for azimuth, part in directions:
        most_pairs = max(variogram["pairs"].values.max(), 1)
        sizes = 10 + 50 * np.sqrt(part["pairs"] / most_pairs)
        label = "Samples, less their drift" if azimuth is None else f"{azimuth:g}°"
        distances = part.coords.get("distance", part["lag"])
        panel.scatter(distances, part["semivariance"], sizes, label=label)
    if "expected" in variogram:
        label = "Expected of them under the model"
        panel.plot(variogram["lag"], variogram["expected"], "C0--", label=label)


def _draw_by_time_lag(panel: Axes, variogram: xr.Dataset, model: Model | None) -> None:
    """Draw the semivariances against distance, and any model, in a colour for each lag in time."""
    lags = np.linspace(0, variogram["upper"].max().item(), 300)[1:]
    most_pairs = max(variogram["pairs"].values.max(), 1)
    in_days = has_spans(model) or "long_name" in variogram["time_lag"].attrs
    for i, time_lag in enumerate(variogram["time_lag"].values):
        part = variogram.isel(time_lag=i)
        sizes = 10 + 50 * np.sqrt(part["pairs"] / most_pairs)
        label = f"{time_lag:.3g}{' d' if in_days else ''} apart"
        colour = f"C{i}"
        panel.scatter(part["lag"], part["semivariance"], sizes, colour, label=label, clip_on=False)
        if model is not None and model._has_variogram:
            panel.plot(lags, model(lags, dz=time_lag), colour)


def _draw_model(panel: Axes, model: Model, max_lag: float) -> None:
    """Draw the model; if it is anisotropic, along and across its last anisotropic structure."""
    lags = np.linspace(0, max_lag, 300)[1:]
    azimuths = [structure.azimuth for structure in model.structures if structure.ratio != 1]
    if not azimuths:
        panel.plot(lags, model(lags, None), "k-", label="Model")
        return
    for turn, style in ((0, "k-"), (90, "k:")):
        azimuth = (azimuths[-1] + turn) % 180
        panel.plot(lags, model(lags, azimuth), style, label=f"Model along {azimuth:.0f}°")


def _plot_validation(ds: xr.Dataset, ax: Panels) -> Figure | SubFigure:
    """Draw the observed values against their estimates, and the z-scores against a normal."""
    against, histogram = panels(ax, 2)
    attrs = ds.attrs
    kept = np.flatnonzero(np.isfinite(ds["zscore"].values))

    shown = kept[:: 1 + len(kept) // 20_000]
    against.scatter(ds["estimate"].values[shown], ds["observed"].values[shown], 10, alpha=0.6)
    mean = ds["estimate"].mean().item()
    against.axline((mean, mean), slope=1, color="black", linewidth=1)
    title = "RMSE {krige_rmse:.4g}, bias {krige_bias:.2g}".format(**attrs) if attrs else ""
    against.set(xlabel="Estimate from the other samples", ylabel="Observed")
    against.set_title(title, parse_math=False)

    zscores = np.clip(ds["zscore"].values[kept], -4, 4)
    histogram.hist(zscores, 32, range=(-4, 4), density=True, alpha=0.6)
    z = np.linspace(-4, 4, 200)
    histogram.plot(z, np.exp(-z * z / 2) / np.sqrt(2 * np.pi), "k", linewidth=1)
    title = "Mean square {krige_msse:.2f}; 95% intervals cover {krige_coverage:.1%}"
    histogram.set(xlabel="z-score", ylabel="Density", title=title.format(**attrs) if attrs else "")
    return against.figure
