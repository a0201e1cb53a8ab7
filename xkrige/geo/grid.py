"""Making a grid, and reading any grid's cells."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely
import xarray as xr
from rasterio.transform import Affine
from scipy.spatial import KDTree

from xkrige.errors import InputError
from xkrige.geo import placement
from xkrige.geo.space import read_crs, reproject_shapes
from xkrige.model.checks import number

MAX_CELLS = 10**11


def check_size(shape: tuple[int, ...]) -> None:
    if not 0 < math.prod(shape) <= MAX_CELLS:
        raise InputError(
            f"A grid holds from 1 to 10¹¹ cells; got {' by '.join(f'{n:,}' for n in shape)}. Check "
            "the extent, and that the resolution is in the units of the CRS."
        )


def grid(extent: Any, resolution: float | tuple[float, float], *, crs: Any = None) -> xr.Dataset:
    """Make an empty north-up grid.

    Parameters
    ----------
    extent : GeoDataFrame, GeoSeries or (xmin, ymin, xmax, ymax)
        What to cover. The grid starts at the upper left corner, and takes whole cells.
    resolution : float or (dx, dy)
        The size of a cell, in the units of the CRS.
    crs : optional
        The grid's CRS; by default that of `extent`. Geometries are reprojected to it.

    Returns
    -------
    xarray.Dataset
        Cell centres ``x`` and ``y``, with the CRS and transform that rioxarray reads.

    Examples
    --------
    >>> grid((0, 0, 30, 20), 10).y.values
    array([15.,  5.])
    """
    crs = read_crs(crs)
    sizes = [resolution] * 2 if np.ndim(resolution) == 0 else list(resolution)  # type: ignore[arg-type]
    if len(sizes) != 2:
        raise InputError(f"resolution must be a number or (dx, dy); got {resolution!r}.")
    dx, dy = (number("resolution", size, above=0) for size in sizes)
    if isinstance(extent, gpd.GeoDataFrame | gpd.GeoSeries):
        crs = crs or extent.crs
        left, bottom, right, top = _covering(extent, crs, dx, dy)
    else:
        left, bottom, right, top = _edges(extent)
    if crs is not None and crs.is_geographic and (max(dx, dy) > 180 or max(top, -bottom) > 180):
        raise InputError(
            f"The CRS {crs.name!r} is in degrees, but got a resolution of {resolution} and "
            f"latitudes from {bottom:g} to {top:g}. Give degrees, or a projected crs=."
        )
    rows, columns = _count(bottom, top, dy), _count(left, right, dx)
    check_size((rows, columns))
    x, y = left + (np.arange(columns) + 0.5) * dx, top - (np.arange(rows) + 0.5) * dy
    ds = xr.Dataset(coords={"y": y, "x": x})
    if crs is not None:
        ds = ds.rio.write_crs(crs).rio.write_coordinate_system()
    return ds.rio.write_transform(Affine(dx, 0, left, 0, -dy, top))


def _count(low: float, high: float, size: float) -> int:
    rounding = 1e-9 * size + 4e-16 * max(abs(low), abs(high))
    return max(math.ceil(min((high - low - rounding) / size, 1e18)), 1)


def _covering(frame: Any, crs: pyproj.CRS | None, dx: float, dy: float) -> tuple[float, ...]:
    bounds = shapely.bounds(reproject_shapes(frame.geometry.to_numpy(), frame.crs, crs))
    bounds = bounds[np.isfinite(bounds).all(axis=1)]
    if not len(bounds):
        raise InputError("extent has no geometry to cover. Give (xmin, ymin, xmax, ymax) instead.")
    low, high = bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)
    margin = (low == high) * (dx, dy) / 2
    return *(low - margin).tolist(), *(high + margin).tolist()


def _edges(extent: Any) -> list[float]:
    if isinstance(extent, xr.Dataset | xr.DataArray) and extent.sizes.keys() & {"x", "y"}:
        raise InputError("extent is a raster. Give its rio.bounds(), and its rio.crs as crs=.")
    if np.shape(extent) == (4,):
        edges = [number("Each edge of extent", edge) for edge in extent]
        if edges[0] < edges[2] and edges[1] < edges[3]:
            return edges
    raise InputError(
        "extent must be geometries or (xmin, ymin, xmax, ymax), each minimum below its maximum; "
        f"got {extent!r}."
    )


def as_dataset(raster: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(raster, xr.Dataset):
        return raster
    unnamed = raster.name is None or raster.name in raster.coords
    return raster.to_dataset(name="value" if unnamed else raster.name, promote_attrs=True)


@dataclass(frozen=True)
class Grid:
    """Cell centres. `x` and `y` broadcast to (rows, columns), and are in `crs`."""

    dims: tuple[Hashable, Hashable]
    x: np.ndarray
    y: np.ndarray
    crs: pyproj.CRS | None
    #: The stored transform, which alone knows the size of a cell in a single row or column.
    transform: tuple[float, ...] | None

    @classmethod
    def of(cls, raster: xr.Dataset | xr.DataArray) -> "Grid":
        x, y = placement.spatial_dims(raster)
        ds = as_dataset(raster)
        check_size((ds.sizes[y], ds.sizes[x]))
        mapping = placement.grid_mapping(ds)[1]
        stored, declared = placement.stored_transform(mapping), placement.grid_crs(ds, mapping)
        crs = None if declared is None else _from_wkt(declared.to_wkt(version="WKT2_2019"))
        labelled = x in ds.coords and y in ds.coords and not (stored and (stored.b or stored.d))
        names: Any = placement.plane_coordinates(ds, x, y, declared)
        if labelled and (not names or (crs and crs.is_derived) or "standard_name" in ds[x].attrs):
            names = x, y
        elif not names and not stored and (names := placement.plane_coordinates(ds, x, y, None)):
            crs = crs and crs.geodetic_crs
        if names:
            centres = [_centres(ds[name].variable, name, (y, x)) for name in names]
            if crs is None and str(ds[names[0]].attrs.get("units")).lower().startswith("degree"):
                crs = pyproj.CRS(4326)
        elif stored:
            column, row = np.arange(ds.sizes[x])[None] + 0.5, np.arange(ds.sizes[y])[:, None] + 0.5
            a, b, c, d, e, f = stored[:6]
            centres = [a * column + (b and b * row) + c, (d and d * column) + e * row + f]
        else:
            raise InputError(
                f"The grid has no coordinates for its dimensions {y!r} and {x!r}, and no "
                "transform. Assign the cells' centres as coordinates."
            )
        return cls((y, x), centres[0], centres[1], crs, stored and tuple(stored[:6]))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.x.shape, self.y.shape)

    @property
    def in_degrees(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    @property
    def is_rectilinear(self) -> bool:
        return self.x.shape[0] == 1 and self.y.shape[1] == 1

    def window(self, rows: Any, columns: Any) -> "Grid":
        def cut(array: np.ndarray) -> np.ndarray:
            array = array[rows] if len(array) > 1 else array
            return array[:, columns] if array.shape[1] > 1 else array

        return replace(self, x=cut(self.x), y=cut(self.y))

    @cached_property
    def edges(self) -> tuple["Grid", "Grid"]:
        """The step from each cell to the next column, and to the next row, as x and y."""
        steps = []
        for axis in (1, 0):
            if self.shape[axis] == 1 and self.transform is None:
                raise InputError(
                    f"A grid of {self.shape} cells with no stored transform has no known cell "
                    "size. Make it with xk.grid, or set one with rio.write_transform."
                )
            parts = []
            for first, centres in ((0, self.x), (3, self.y)):
                if centres.shape[axis] == 1:
                    single = self.shape[axis] == 1 and self.transform
                    parts.append(np.full((1, 1), single[first + 1 - axis] if single else 0.0))
                    continue
                if first == 0 and self.in_degrees:
                    centres = np.unwrap(centres, period=360, axis=axis)
                parts.append(np.gradient(centres, axis=axis))
            steps.append(replace(self, x=parts[0], y=parts[1]))
        return steps[0], steps[1]

    @cached_property
    def _tree(self) -> KDTree:
        points = self._searchable(*(a.ravel() for a in np.broadcast_arrays(self.x, self.y)))
        return KDTree(np.nan_to_num(points, nan=1e30))

    def _searchable(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if not self.in_degrees:
            return np.column_stack([x, y])
        lon, lat = np.radians(x), np.radians(y)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fractional rows and columns, whole at the centres, of flat points in the grid's CRS."""
        turns = self.in_degrees
        across, down = self.edges
        if self.is_rectilinear:
            centres = np.unwrap(self.x[0], period=360) if turns else self.x[0]
            if turns:
                x = x - 360 * np.round((x - (centres[0] + centres[-1]) / 2) / 360)
            rows = fractional_index(self.y[:, 0], y, down.y[0, 0])
            return rows, fractional_index(centres, x, across.x[0, 0])
        nearest = self._tree.query(np.nan_to_num(self._searchable(x, y)))[1]
        cell = np.unravel_index(nearest, self.shape)
        arrays = self.x, self.y, across.x, down.x, across.y, down.y
        x0, y0, a, b, d, e = (np.broadcast_to(array, self.shape)[cell] for array in arrays)
        dx, dy = ((x - x0 + 180) % 360 - 180 if turns else x - x0), y - y0
        area = a * e - b * d
        return cell[0] + (a * dy - d * dx) / area, cell[1] + (e * dx - b * dy) / area


def fractional_index(centres: np.ndarray, at: np.ndarray, step: float) -> np.ndarray:
    """Where `at` lies among monotonic centres, continued past their ends; `step` is for one."""
    if len(centres) == 1:
        return (at - centres[0]) / step
    sign, far = np.sign(centres[1] - centres[0]), 1e6
    ends = centres[[0, -1]] + far * (centres[[0, -1]] - centres[[1, -2]])
    known = np.concatenate([ends[:1], centres, ends[1:]])
    index = np.concatenate([[-far], np.arange(len(centres)), [len(centres) - 1 + far]])
    return np.interp(sign * at, sign * known, index)


def _centres(variable: xr.Variable, name: Hashable, dims: tuple[Hashable, Hashable]) -> np.ndarray:
    if variable.dtype.kind not in "iuf":
        raise InputError(f"The grid's {name!r} must hold numbers; got {variable.dtype}.")
    return variable.set_dims(dims).to_numpy().astype(float)


_from_wkt = lru_cache(maxsize=16)(pyproj.CRS.from_wkt)
