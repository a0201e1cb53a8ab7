"""Figures of maps, variograms and cross-validation."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import geopandas as gpd
import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.geo.grid import Grid
from xkrige.geo.placement import grid_mapping
from xkrige.io.write.table import to_geodataframe
from xkrige.model.composite import Coregionalization
from xkrige.model.structures import Model
from xkrige.parallel.stream import compute_and_report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

#: The user's ``ax=``: an axes for each panel, or None for a new figure.
Panels: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"

#: A larger grid is drawn from this many cells along its longer side.
_PIXELS = 800


def pyplot(backend: str | None = None) -> ModuleType:
    """Import and return `matplotlib.pyplot`, which is optional, and switch to any `backend`."""
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("Plots need matplotlib: pip install 'xkrige[plot]'") from None
    if backend is not None:
        plt.switch_backend(backend)
    return plt


def _axes(given: Panels, count: int, height: float = 4.5) -> list[Axes]:
    """Return `count` axes: the user's, or those of a new figure."""
    if given is None:
        _, given = pyplot().subplots(1, count, figsize=(5.5 * count, height), layout="constrained")
    axes = list(np.asarray(given).ravel())
    if len(axes) < count:
        raise InputError(
            f"This figure has {count} panels, so ax must be {count} axes; got {len(axes)}."
        )
    return axes[:count]


def plot(ds: xr.Dataset, ax: Panels = None) -> Figure | SubFigure:
    """Draw a variogram, a cross-validation or a map. See `KrigeAccessor.plot`."""
    if "semivariance" in ds:
        value = ds.attrs.get("krige_value", "")
        return plot_fit(None, ds, value, ds.attrs.get("krige_transform"), ax)
    return _plot_validation(ds, ax) if "zscore" in ds else _plot_maps(ds, ax)


def _plot_maps(ds: xr.Dataset, ax: Panels) -> Figure | SubFigure:
    """Map the estimate and its standard deviation, or else the first variable."""
    grid = None if "geometry" in ds.dims else Grid.of(ds)
    names = [name for name in ("estimate", "variance") if name in ds] or [*ds.data_vars][:1]
    if not names:
        raise InputError("This grid has nothing to plot. Plot the result of predict.")
    ds = ds[names]
    mapped = grid.dims if grid else ("geometry",)
    others = [dim for dim in ds.dims if dim not in mapped]
    ds = ds.isel(dict.fromkeys(others, 0))
    if grid is None:
        table = to_geodataframe(ds)
    else:
        stride = math.ceil(max(grid.shape) / _PIXELS)
        thinned = ds.isel(dict.fromkeys(grid.dims, slice(None, None, stride)))
        ds = compute_and_report(thinned, stride).transpose(*grid.dims)
        x, y = _mesh_coordinates(grid, stride)
    axes = _axes(ax, len(names), height=5)
    for name, panel in zip(names, axes, strict=True):
        colours = "magma_r" if name == "variance" else "viridis"
        if grid is None:
            _draw_geometries(panel, table, name, colours)
        else:
            values = np.sqrt(ds[name].values) if name == "variance" else ds[name].values
            mesh = panel.pcolormesh(x, y, values, cmap=colours, rasterized=True)
            panel.figure.colorbar(mesh, ax=panel, shrink=0.8)
            panel.set_aspect(_aspect_in_degrees(y) if grid.in_degrees else 1)
        panel.set_title(_title(ds, name))
        panel.locator_params(nbins=4)
    return axes[0].figure


def _draw_geometries(panel: Axes, table: gpd.GeoDataFrame, name: Hashable, colours: str) -> None:
    """Colour the geometries by a column, and those without a value grey."""
    if table[name].isna().all():
        table.plot(ax=panel, color="0.85")
        return
    column = np.sqrt(table[name]) if name == "variance" else table[name]
    table.plot(
        column.to_numpy(), ax=panel, cmap=colours, legend=True, missing_kwds={"color": "0.85"}
    )


def _aspect_in_degrees(latitudes: np.ndarray) -> float:
    """Return the aspect that keeps shapes true at the mean latitude, but at most 5."""
    return 1 / max(np.cos(np.radians(np.nanmean(latitudes))), 0.2)


def _title(ds: xr.Dataset, name: Hashable) -> str:
    """Return a map's title: the variable, and each label chosen along another dimension."""
    unshown = grid_mapping(ds)[0], "band", "crs", "spatial_ref"
    labels = {
        key: str(label.values).partition("T00:00:00")[0]
        for key, label in ds.coords.items()
        if not label.ndim and key not in unshown
    }
    labels |= {
        key: ds.attrs[f"krige_{key}"] for key in ("threshold", "q") if f"krige_{key}" in ds.attrs
    }
    value = labels.pop("quantity", ds.attrs.get("krige_value", "Estimate"))
    titles: dict[Hashable, str] = {"estimate": value, "variance": "Standard deviation"}
    details = [f"{key} {label}" for key, label in labels.items()]
    return ", ".join([titles.get(name, str(name)), *details])


def _mesh_coordinates(grid: Grid, stride: int) -> list[np.ndarray]:
    """Return the x and y at which to draw every `stride`-th cell.

    These are the centres, from which Matplotlib infers the edges. It cannot do so for a single
    row or column, which gets its edges instead if the size of the cells is known.
    """
    every = slice(None, None, stride)
    shown = grid.window(every, every)
    size_is_unknown = min(grid.shape) == 1 and not grid.transform
    if min(shown.shape) > 1 or not grid.is_rectilinear or size_is_unknown:
        return list(np.broadcast_arrays(shown.x, shown.y))
    dx, dy = grid.edges[0].x[0, 0], grid.edges[1].y[0, 0]
    return [
        np.append(centres - step / 2, centres[-1] + step * (stride - 0.5))
        for centres, step in ((shown.x[0], dx), (shown.y[:, 0], dy))
    ]


def plot_fit(
    model: Model | None, variogram: xr.Dataset, value: object, transform: str | None, ax: Panels
) -> Figure | SubFigure:
    """Draw the empirical variogram as points, sized by their pairs, and the model as lines."""
    (panel,) = _axes(ax, 1)
    _draw_empirical(panel, variogram)
    if isinstance(model, Coregionalization):
        model = model._of(model.names[:1])
    if model is not None and model._has_variogram:
        _draw_model(panel, model, max_lag=variogram["upper"].max().item())
    value = value if transform is None else f"{transform} {value}"
    panel.set(xlabel="Distance", ylabel="Semivariance", title=f"Variogram of {value}")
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
    against, histogram = _axes(ax, 2)
    attrs = ds.attrs
    kept = np.flatnonzero(np.isfinite(ds["zscore"].values))

    shown = kept[:: 1 + len(kept) // 20_000]
    against.scatter(ds["estimate"].values[shown], ds["observed"].values[shown], 10, alpha=0.6)
    mean = ds["estimate"].mean().item()
    against.axline((mean, mean), slope=1, color="black", linewidth=1)
    title = "RMSE {krige_rmse:.4g}, bias {krige_bias:.2g}".format(**attrs) if attrs else ""
    against.set(xlabel="Estimate from the other samples", ylabel="Observed", title=title)

    zscores = np.clip(ds["zscore"].values[kept], -4, 4)
    histogram.hist(zscores, 32, range=(-4, 4), density=True, alpha=0.6)
    z = np.linspace(-4, 4, 200)
    histogram.plot(z, np.exp(-z * z / 2) / np.sqrt(2 * np.pi), "k", linewidth=1)
    title = "Mean square {krige_msse:.2f}; 95% intervals cover {krige_coverage:.1%}"
    histogram.set(xlabel="z-score", ylabel="Density", title=title.format(**attrs) if attrs else "")
    return against.figure
