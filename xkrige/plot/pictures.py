"""The pictures of a report, each one panel as a PNG in base 64.

They hold no text of the user's. The page gives their titles, where any script can be shown.
"""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, TypeAlias

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from scipy.special import ndtri

from xkrige.geo.grid import Grid
from xkrige.model.structures import Model
from xkrige.plot.figures import plot, plot_fit
from xkrige.plot.maps import aspect_in_degrees, mesh_coordinates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

Limits: TypeAlias = tuple[float | None, float | None]

_WIDTH, _DPI = 5.0, 150
_BLUE = "#2f6690"
_FIXED_COLOURS = {
    "Not flagged": "#dcebe1",
    "Outside the mask": "#ffffff",
    "No estimate": "#8793a1",
    "No covariate": "#c9ced6",
}
_FLAG_COLOURS = (
    "#e69f00",
    "#0072b2",
    "#cc79a7",
    "#d55e00",
    "#56b4e9",
    "#009e73",
    "#f0e442",
    "#333333",
)
#: More samples than this would hide the map that they are dotted on.
_MOST_DOTS = 2000


def plain_style() -> AbstractContextManager[None]:
    """Return a context in which the user's own style of figures does not apply."""
    import matplotlib.style

    ours = {"axes.spines.top": False, "axes.spines.right": False, "legend.fontsize": 9}
    return matplotlib.style.context(["default", ours | {"legend.frameon": False}])


def flag_colours(names: Sequence[str]) -> list[str]:
    """Return a colour for each class in the map of flags."""
    spare = iter(_FLAG_COLOURS)
    return [_FIXED_COLOURS.get(name) or next(spare) for name in names]


def limits(samples: np.ndarray, estimates: np.ndarray) -> Limits:
    """Return one range of colours for the samples and the map, which a spike does not stretch."""
    parts = [values[np.isfinite(values)] for values in (samples, estimates)]
    ends = np.ravel([np.quantile(part, [0.01, 0.99]) for part in parts if part.size])
    return (float(ends.min()), float(ends.max())) if ends.size and np.ptp(ends) else (None, None)


class Canvas:
    """Draws maps of one set of targets, all with the same frame."""

    def __init__(self, targets: Grid | gpd.GeoSeries, stride: int, samples: gpd.GeoSeries) -> None:
        self._targets = targets
        crs = targets.crs
        self._samples = samples.to_crs(crs) if crs and samples.crs else samples
        if isinstance(targets, Grid):
            self._x, self._y = mesh_coordinates(targets, stride)
        else:
            self._x, self._y = targets.total_bounds.reshape(2, 2).T
        self._aspect = 1.0
        if crs is not None and crs.is_geographic:
            self._aspect = aspect_in_degrees(self._y)
            self._samples = _beside(self._samples, float(np.nanmean(self._x)))
        left, bottom, right, top = self._samples.total_bounds
        x = np.append(self._x, [left, right])
        y = np.append(self._y, [bottom, top])
        self._corners = np.array([[f(c[np.isfinite(c)]) for c in (x, y)] for f in (np.min, np.max)])

    def of_samples(self, values: np.ndarray, is_outlier: np.ndarray, scale: Limits) -> str:
        panel = self._panel()
        panel.update_datalim(self._corners)
        order = np.argsort(values)
        _draw_shapes(panel, self._samples.iloc[order], values[order], "viridis", scale)
        rings = shapely.get_coordinates(shapely.centroid(self._samples.array[is_outlier]))
        panel.scatter(
            rings[:, 0], rings[:, 1], 110, facecolors="none", edgecolors="#d62728", linewidths=1.3
        )
        _add_bar(panel, values, "viridis", scale)
        return self._finished(panel)

    def of_values(self, values: np.ndarray, colours: str, scale: Limits, dots: bool = False) -> str:
        panel = self._panel()
        self._draw(panel, values, colours, scale)
        if dots and len(self._samples) <= _MOST_DOTS:
            places = shapely.get_coordinates(shapely.centroid(self._samples.array))
            panel.plot(*places.T, ".", color="#1d2733", markersize=2, scalex=False, scaley=False)
        _add_bar(panel, values, colours, scale)
        return self._finished(panel)

    def of_classes(self, classes: np.ndarray, colours: Sequence[str]) -> str:
        from matplotlib.colors import ListedColormap

        panel = self._panel()
        self._draw(panel, classes, ListedColormap(colours), (-0.5, len(colours) - 0.5))
        return self._finished(panel)

    def _panel(self) -> Axes:
        width, height = np.ptp(self._corners, axis=0)
        shape = self._aspect * height / width if width else 1
        return _panel(float(np.clip(3.5 * shape + 0.5, 2.2, 5)))

    def _draw(
        self, panel: Axes, values: np.ndarray, colours: str | Colormap, scale: Limits
    ) -> None:
        if isinstance(self._targets, Grid):
            panel.pcolormesh(self._x, self._y, values, cmap=colours, vmin=scale[0], vmax=scale[1])
        else:
            _draw_shapes(panel, self._targets, values, colours, scale)

    def _finished(self, panel: Axes) -> str:
        panel.set(aspect=self._aspect, xlabel="", ylabel="")
        panel.locator_params(nbins=4)
        panel.ticklabel_format(style="plain", useOffset=False)
        panel.tick_params(labelsize=8, colors="#536171")
        return _encoded(panel)


def _beside(shapes: gpd.GeoSeries, longitude: float) -> gpd.GeoSeries:
    """Return points in degrees within half a turn of a longitude, and other shapes as they are."""
    if not (shapes.geom_type == "Point").all():
        return shapes
    x = (shapes.x - longitude + 180) % 360 + longitude - 180
    return gpd.GeoSeries.from_xy(x.to_numpy(), shapes.y.to_numpy(), crs=shapes.crs)


def _draw_shapes(
    panel: Axes, shapes: gpd.GeoSeries, values: np.ndarray, colours: str | Colormap, scale: Limits
) -> None:
    """Colour shapes by their values, and those without one grey."""
    size = float(np.clip(6000 / max(len(shapes), 1), 1.5, 30))
    table = gpd.GeoDataFrame({"value": values.astype(float)}, geometry=shapes.to_numpy())
    table = table[~(table.geometry.isna() | table.is_empty)]
    known = table["value"].notna()
    if not known.all():
        table[~known].plot(ax=panel, color="0.85", markersize=size)
    if known.any():
        low, high = scale
        table[known].plot("value", ax=panel, cmap=colours, vmin=low, vmax=high, markersize=size)


def _add_bar(panel: Axes, values: np.ndarray, colours: str, scale: Limits) -> None:
    """Add the scale of colours, with a point at each end that some values pass."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    known = values[np.isfinite(values)]
    if not known.size:
        return
    low = known.min() if scale[0] is None else scale[0]
    high = known.max() if scale[1] is None else scale[1]
    extend = ("neither", "min", "max", "both")[int(known.min() < low) + 2 * int(known.max() > high)]
    mappable = ScalarMappable(Normalize(low, high), colours)
    panel.figure.colorbar(mappable, ax=panel, shrink=0.8, extend=extend)


def of_tests(model: Model, variogram: xr.Dataset, validation: xr.Dataset) -> dict[str, str]:
    """Return the pictures of a variogram and a cross-validation, by name."""
    panels = {name: _panel(3.6) for name in ("variogram", "validation", "zscores", "coverage")}
    plot_fit(model, variogram, "", None, panels["variogram"])
    plot(validation, [panels["validation"], panels["zscores"]])
    _draw_coverage(panels["coverage"], validation["zscore"].values)
    for panel in panels.values():
        panel.set_title("")
    return {name: _encoded(panel) for name, panel in panels.items()}


def _draw_coverage(panel: Axes, zscores: np.ndarray) -> None:
    """Draw the share of the values that intervals held, against the share that they should."""
    sizes = np.sort(np.abs(zscores[np.isfinite(zscores)]))
    levels = np.append(np.arange(5, 100, 5), 99)
    held = np.searchsorted(sizes, ndtri(0.5 + levels / 200), "right") / max(len(sizes), 1)
    panel.plot([0, 100], [0, 100], color="black", linewidth=1)
    panel.plot(levels, 100 * held, "o-", color=_BLUE, markersize=4)
    panel.set(xlabel="Interval (%)", ylabel="Hidden values inside it (%)")


def _panel(height: float) -> Axes:
    """Return the axes of a new figure that pyplot does not know, so that no window opens."""
    from matplotlib.figure import Figure

    return Figure((_WIDTH, height), layout="constrained").add_subplot()


def _encoded(panel: Axes) -> str:
    buffer = io.BytesIO()
    panel.figure.figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode("ascii")
