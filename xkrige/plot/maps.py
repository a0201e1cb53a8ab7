"""Maps of a result, on a grid or on geometries."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.geo.grid import Grid
from xkrige.geo.placement import grid_mapping
from xkrige.inputs.targets import DISTRIBUTION
from xkrige.io.write.legend import CLASS_VARIABLE, Legend
from xkrige.io.write.table import to_geodataframe
from xkrige.parallel.stream import compute_and_report
from xkrige.plot.panels import Panels, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure, SubFigure

#: A larger grid is drawn from this many cells along its longer side.
_PIXELS = 800
#: A legend takes another column after this many classes.
_LEGEND_ROWS = 20
_COLOURS: dict[Hashable, str] = {"variance": "magma_r", "entropy": "magma_r"}


def plot_maps(ds: xr.Dataset, ax: Panels) -> Figure | SubFigure:
    """Map the estimate and its standard deviation, classes and entropy, or the first variable."""
    grid = None if "geometry" in ds.dims else Grid.of(ds)
    legend = Legend.of(ds)
    pair = ("estimate", "variance") if legend is None else (CLASS_VARIABLE, "entropy")
    names = [name for name in pair if name in ds.data_vars] or [*ds.data_vars][:1]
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
        x, y = mesh_coordinates(grid, stride)
    axes = panels(ax, len(names), height=5)
    for name, panel in zip(names, axes, strict=True):
        values = _shown(name, table[name].to_numpy() if grid is None else ds[name].values)
        colours: str | Colormap = _COLOURS.get(name, "viridis")
        low = high = None
        has_bar = True
        if name == CLASS_VARIABLE and legend is not None:
            colours = _draw_legend(panel, legend)
            low, high = -0.5, len(legend.labels) - 0.5
            has_bar = False
        if grid is None:
            _draw_geometries(panel, table, values, colours, low, high, has_bar)
        else:
            mesh = panel.pcolormesh(
                x, y, values, cmap=colours, vmin=low, vmax=high, rasterized=True
            )
            if has_bar:
                panel.figure.colorbar(mesh, ax=panel, shrink=0.8)
            panel.set_aspect(aspect_in_degrees(y) if grid.in_degrees else 1)
        panel.set_title(_title(ds, name), parse_math=False)
        panel.locator_params(nbins=4)
    return axes[0].figure


def _shown(name: Hashable, values: np.ndarray) -> np.ndarray:
    """Return what is drawn of a variable, with NaN where it has no value."""
    if name == CLASS_VARIABLE:
        return np.where(values >= 0, values, np.nan)
    return np.sqrt(values) if name == "variance" else values


def _draw_legend(panel: Axes, legend: Legend) -> Colormap:
    """List the classes beside a panel, and return their colours."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    colours = np.array(legend.colours) / 255
    box = panel.legend(
        [Patch(color=colour) for colour in colours],
        ["class"] * len(colours),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        ncols=math.ceil(len(colours) / _LEGEND_ROWS),
    )
    # Matplotlib would hide a label that starts with "_", and read "$" as mathematics.
    for text, label in zip(box.get_texts(), legend.labels, strict=True):
        text.set(text=label, parse_math=False)
    return ListedColormap(colours)


def _draw_geometries(
    panel: Axes,
    table: gpd.GeoDataFrame,
    values: np.ndarray,
    colours: str | Colormap,
    low: float | None,
    high: float | None,
    has_bar: bool,
) -> None:
    """Colour the geometries by their values, and those without one grey."""
    if np.isnan(values).all():
        table.plot(ax=panel, color="0.85")
        return
    grey = {"color": "0.85"}
    table.plot(
        values, ax=panel, cmap=colours, vmin=low, vmax=high, legend=has_bar, missing_kwds=grey
    )


def aspect_in_degrees(latitudes: np.ndarray) -> float:
    """Return the aspect that keeps shapes true at the mean latitude, but at most 5."""
    return 1 / max(np.cos(np.radians(np.nanmean(latitudes))), 0.2)


def _title(ds: xr.Dataset, name: Hashable) -> str:
    """Return a map's title: the variable, and each label chosen along another dimension."""
    unshown = grid_mapping(ds)[0], "band", "crs", "spatial_ref", DISTRIBUTION
    labels = {
        key: str(label.values).partition("T00:00:00")[0]
        for key, label in ds.coords.items()
        if not label.ndim and key not in unshown
    }
    labels |= {
        key: ds.attrs[f"krige_{key}"] for key in ("threshold", "q") if f"krige_{key}" in ds.attrs
    }
    value = labels.pop("quantity", ds.attrs.get("krige_value", "Estimate"))
    titles: dict[Hashable, str] = {
        "estimate": value,
        "variance": "Standard deviation",
        CLASS_VARIABLE: f"Most likely {ds.attrs.get('krige_value', 'class')}",
        "entropy": "Entropy",
    }
    details = [f"{key} {label}" for key, label in labels.items()]
    return ", ".join([titles.get(name, str(name)), *details])


def mesh_coordinates(grid: Grid, stride: int) -> list[np.ndarray]:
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
