"""Figures of maps, variograms and cross-validation."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.geo.grid import Grid
from xkrige.geo.placement import grid_mapping
from xkrige.io.write.table import to_geodataframe
from xkrige.model.composite import Coregionalization
from xkrige.model.structures import Model
from xkrige.parallel.stream import compute_and_report

#: A larger grid is drawn from this many cells along its longer side.
_PIXELS = 800


def pyplot(backend: str | None = None) -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("Plots need matplotlib: pip install 'xkrige[plot]'") from None
    if backend is not None:
        plt.switch_backend(backend)
    return plt


def _axes(given: Any, count: int, height: float = 4.5) -> list[Any]:
    if given is None:
        given = pyplot().subplots(1, count, figsize=(5.5 * count, height), layout="constrained")[1]
    axes = list(np.ravel(given))
    if len(axes) < count:
        raise InputError(
            f"This figure has {count} panels, so ax must be {count} axes; got {len(axes)}."
        )
    return axes[:count]


def plot(ds: xr.Dataset, ax: Any = None) -> Any:
    """See `KrigeAccessor.plot`."""
    if "semivariance" in ds:
        value, transform = ds.attrs.get("krige_value", ""), ds.attrs.get("krige_transform")
        return plot_fit(None, ds, value, transform, ax)
    return _plot_validation(ds, ax) if "zscore" in ds else _plot_maps(ds, ax)


def _plot_maps(ds: xr.Dataset, ax: Any) -> Any:
    grid = None if "geometry" in ds.dims else Grid.of(ds)
    names = [name for name in ("estimate", "variance") if name in ds] or [*ds.data_vars][:1]
    if not names:
        raise InputError("This grid has nothing to plot. Plot the result of predict.")
    ds = ds[names]
    others = [dim for dim in ds.dims if dim not in (grid.dims if grid else ("geometry",))]
    ds = ds.isel(dict.fromkeys(others, 0))
    if grid is None:
        table = to_geodataframe(ds)
    else:
        stride = math.ceil(max(grid.shape) / _PIXELS)
        every = slice(None, None, stride)
        ds = compute_and_report(ds.isel(dict.fromkeys(grid.dims, every)), stride).transpose(
            *grid.dims
        )
        x, y = _corners(grid, stride)
    axes = _axes(ax, len(names), 5)
    for name, panel in zip(names, axes, strict=True):
        values = np.sqrt(ds[name].values) if name == "variance" and grid else None
        colours = "magma_r" if name == "variance" else "viridis"
        if grid is None and table[name].isna().all():
            table.plot(ax=panel, color="0.85")
        elif grid is None:
            column = np.sqrt(table[name]) if name == "variance" else table[name]
            table.plot(
                column.to_numpy(),
                ax=panel,
                cmap=colours,
                legend=True,
                missing_kwds={"color": "0.85"},
            )
        else:
            mesh = panel.pcolormesh(
                x, y, ds[name].values if values is None else values, cmap=colours, rasterized=True
            )
            panel.figure.colorbar(mesh, ax=panel, shrink=0.8)
            panel.set_aspect(
                1 / max(np.cos(np.radians(np.nanmean(y))), 0.2) if grid.in_degrees else 1
            )
        panel.set_title(_title(ds, name))
        panel.locator_params(nbins=4)
    return axes[0].figure


def _title(ds: xr.Dataset, name: Hashable) -> str:
    """The variable, and each label that was chosen along another dimension."""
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
    return ", ".join([titles.get(name, str(name)), *(f"{k} {v}" for k, v in labels.items())])


def _corners(grid: Grid, stride: int) -> list[np.ndarray]:
    """Where to draw the cells. Matplotlib infers their edges, but not those of a single row."""
    shown = grid.window(*[slice(None, None, stride)] * 2)
    if (
        min(shown.shape) > 1
        or not grid.is_rectilinear
        or (min(grid.shape) == 1 and not grid.transform)
    ):
        return list(np.broadcast_arrays(shown.x, shown.y))
    steps = grid.edges[0].x[0, 0], grid.edges[1].y[0, 0]
    centres = shown.x[0], shown.y[:, 0]
    return [
        np.append(c - s / 2, c[-1] + s * (stride - 0.5))
        for c, s in zip(centres, steps, strict=True)
    ]


def plot_fit(
    model: Model | None, variogram: xr.Dataset, value: Any, transform: str | None, ax: Any
) -> Any:
    """Points for the empirical variogram, sized by their pairs, and lines for the model."""
    (panel,) = _axes(ax, 1)
    directions = [(None, variogram)]
    if "azimuth" in variogram.dims:
        directions = [(a, variogram.sel(azimuth=a)) for a in variogram["azimuth"].values]
    for azimuth, part in directions:
        sizes = 10 + 50 * np.sqrt(part["pairs"] / max(variogram["pairs"].values.max(), 1))
        label = "Samples, less their drift" if azimuth is None else f"{azimuth:g}°"
        panel.scatter(
            part.coords.get("distance", part["lag"]), part["semivariance"], sizes, label=label
        )
    if "expected" in variogram:
        label = "Expected of them under the model"
        panel.plot(variogram["lag"], variogram["expected"], "C0--", label=label)
    if isinstance(model, Coregionalization):
        model = model._of(model.names[:1])
    if model is not None and model._has_variogram:
        lags = np.linspace(0, variogram["upper"].max().item(), 300)[1:]
        turned = [s.azimuth for s in model.structures if s.ratio != 1]
        for turn, style in ((0, "k-"), (90, "k:")) if turned else ((0, "k-"),):
            azimuth = (turned[-1] + turn) % 180 if turned else None
            label = "Model" if azimuth is None else f"Model along {azimuth:.0f}°"
            panel.plot(lags, model(lags, azimuth), style, label=label)
    value = value if transform is None else f"{transform} {value}"
    panel.set(xlabel="Distance", ylabel="Semivariance", title=f"Variogram of {value}")
    panel.set(xlim=(0, None), ylim=(0, None))
    panel.legend()
    return panel.figure


def _plot_validation(ds: xr.Dataset, ax: Any) -> Any:
    against, histogram = _axes(ax, 2)
    kept = np.flatnonzero(np.isfinite(ds["zscore"].values))
    some, attrs = kept[:: 1 + len(kept) // 20_000], ds.attrs
    against.scatter(ds["estimate"].values[some], ds["observed"].values[some], 10, alpha=0.6)
    against.axline((ds["estimate"].mean().item(),) * 2, slope=1, color="black", linewidth=1)
    title = "RMSE {krige_rmse:.4g}, bias {krige_bias:.2g}".format(**attrs) if attrs else ""
    against.set(xlabel="Estimate from the other samples", ylabel="Observed", title=title)
    z = np.linspace(-4, 4, 200)
    histogram.hist(
        np.clip(ds["zscore"].values[kept], -4, 4), 32, range=(-4, 4), density=True, alpha=0.6
    )
    histogram.plot(z, np.exp(-z * z / 2) / np.sqrt(2 * np.pi), "k", linewidth=1)
    title = "Mean square {krige_msse:.2f}; 95% intervals cover {krige_coverage:.1%}"
    histogram.set(xlabel="z-score", ylabel="Density", title=title.format(**attrs) if attrs else "")
    return against.figure
