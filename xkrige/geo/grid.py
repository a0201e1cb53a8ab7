"""Making a grid, and reading any grid's cells."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import geopandas as gpd
import numpy as np
import pyproj
import shapely
import xarray as xr
from rasterio.crs import CRS
from rasterio.transform import Affine
from scipy.spatial import KDTree

from xkrige.errors import InputError, warn
from xkrige.geo import axis_units, longitudes, placement
from xkrige.geo.space import read_crs, reproject_shapes
from xkrige.model.checks import number
from xkrige.support.nodes import Selection

MAX_CELLS = 10**11

Geometries: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries
#: (xmin, ymin, xmax, ymax)
Bounds = Sequence[float] | np.ndarray


def check_size(shape: tuple[int, ...]) -> None:
    """Raise `InputError` for a grid that is empty or impossibly large."""
    if not 0 < math.prod(shape) <= MAX_CELLS:
        raise InputError(
            f"A grid holds from 1 to 10¹¹ cells; got {' by '.join(f'{n:,}' for n in shape)}. Check "
            "the extent, and that the resolution is in the units of the CRS."
        )


def grid(
    extent: Geometries | Bounds, resolution: float | tuple[float, float], *, crs: object = None
) -> xr.Dataset:
    """Make an empty north-up grid.

    Parameters
    ----------
    extent : GeoDataFrame, GeoSeries or (xmin, ymin, xmax, ymax)
        What to cover. The grid starts at the upper left corner, and takes whole cells. In
        degrees it may cross the antimeridian, and then its longitudes run on beyond 180.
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
    grid_crs = read_crs(crs)
    sizes = [resolution] * 2 if np.ndim(resolution) == 0 else list(resolution)  # type: ignore[arg-type]
    if len(sizes) != 2:
        raise InputError(f"resolution must be a number or (dx, dy); got {resolution!r}.")
    dx, dy = (number("resolution", size, above=0) for size in sizes)
    if isinstance(extent, gpd.GeoDataFrame | gpd.GeoSeries):
        grid_crs = grid_crs or extent.crs
        left, bottom, right, top = covering_bounds(extent, grid_crs, dx, dy)
    else:
        left, bottom, right, top = _checked_bounds(extent, grid_crs)
    too_large_for_degrees = max(dx, dy) > 180 or max(top, -bottom) > 180
    if grid_crs is not None and grid_crs.is_geographic and too_large_for_degrees:
        raise InputError(
            f"The CRS {grid_crs.name!r} is in degrees, but got a resolution of {resolution} and "
            f"latitudes from {bottom:g} to {top:g}. Give degrees, or a projected crs=."
        )
    rows, columns = _count_cells(bottom, top, dy), _count_cells(left, right, dx)
    check_size((rows, columns))
    x = left + (np.arange(columns) + 0.5) * dx
    y = top - (np.arange(rows) + 0.5) * dy
    ds = xr.Dataset(coords={"y": y, "x": x})
    if grid_crs is not None:
        ds = ds.rio.write_crs(grid_crs).rio.write_coordinate_system()
    return ds.rio.write_transform(Affine(dx, 0, left, 0, -dy, top))


def _count_cells(low: float, high: float, size: float) -> int:
    """Return how many whole cells cover low..high; a rounding error adds no cell."""
    rounding = 1e-9 * size + 4e-16 * max(abs(low), abs(high))
    cells = min((high - low - rounding) / size, 1e18)
    return max(math.ceil(cells), 1)


def covering_bounds(
    frame: Geometries, crs: pyproj.CRS | None, dx: float = 0, dy: float = 0
) -> tuple[float, ...]:
    """Return the geometries' bounds in `crs`, one cell wide along an axis where they are flat."""
    shapes = reproject_shapes(frame.geometry.to_numpy(), frame.crs, crs)
    in_degrees = axis_units.has_degrees(crs)
    if in_degrees and (shapely.get_num_geometries(shapes) > 1).any():
        shapes = shapely.get_parts(shapes)  # the antimeridian may lie between them
    bounds = shapely.bounds(shapes)
    bounds = bounds[np.isfinite(bounds).all(axis=1)]
    if not len(bounds):
        raise InputError("extent has no geometry to cover. Give (xmin, ymin, xmax, ymax) instead.")
    low, high = bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)
    if in_degrees and high[0] - low[0] > 180:
        low[0], high[0] = longitudes.narrowest_span(bounds[:, 0], bounds[:, 2])
    margin = np.where(low == high, (dx, dy), 0.0) / 2
    return *(low - margin).tolist(), *(high + margin).tolist()


def _checked_bounds(extent: Bounds, crs: pyproj.CRS | None) -> list[float]:
    """Return (xmin, ymin, xmax, ymax) as floats, or raise `InputError`."""
    if isinstance(extent, xr.Dataset | xr.DataArray) and extent.sizes.keys() & {"x", "y"}:
        raise InputError("extent is a raster. Give its rio.bounds(), and its rio.crs as crs=.")
    if np.shape(extent) == (4,):
        edges = [number("Each edge of extent", edge) for edge in extent]
        left, bottom, right, top = edges
        if axis_units.has_degrees(crs) and 180 < left - right < 360:
            right += 360  # as GeoJSON writes a box across the antimeridian
        if left < right and bottom < top:
            return [left, bottom, right, top]
    raise InputError(
        "extent must be geometries or (xmin, ymin, xmax, ymax), each minimum below its maximum; "
        f"got {extent!r}."
    )


def as_dataset(raster: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Return a raster as a Dataset; an array with no name of its own is called "value"."""
    if isinstance(raster, xr.Dataset):
        return raster
    unnamed = raster.name is None or raster.name in raster.coords
    return raster.to_dataset(name="value" if unnamed else raster.name, promote_attrs=True)


@dataclass(frozen=True)
class Grid:
    """A grid's cell centres: `x` and `y` broadcast to (rows, columns), and are in `crs`."""

    dims: tuple[Hashable, Hashable]
    x: np.ndarray
    y: np.ndarray
    crs: pyproj.CRS | None
    #: The stored transform, which alone knows the size of a cell in a single row or column.
    transform: tuple[float, ...] | None
    #: Whether the names and values of the coordinates, for want of a CRS, suggest degrees.
    named_as_degrees: bool = False

    @classmethod
    def of(cls, raster: xr.Dataset | xr.DataArray) -> "Grid":
        """Read the cell centres from a raster's coordinates, or else from its transform."""
        x, y = placement.spatial_dims(raster)
        ds = longitudes.with_plane_degrees(as_dataset(raster), x, y)
        check_size((ds.sizes[y], ds.sizes[x]))
        mapping = placement.grid_mapping(ds)[1]
        stored = placement.stored_transform(mapping)
        names, crs = _find_centres(ds, x, y, stored, placement.grid_crs(ds, mapping))
        named_as_degrees = False
        if names:
            variables = [ds[name].variable for name in names]
            centres = [_read_centres(ds[name].variable, name, (y, x)) for name in names]
            if crs is None and placement.has_degree_units(variables[0]):
                crs = pyproj.CRS(4326)
            named_as_degrees = crs is None and _suggest_degrees(names, centres)
            scales = axis_units.scales_to_crs(variables, crs)
            if scales != [1, 1]:
                centres = [each * scale for each, scale in zip(centres, scales, strict=True)]
                stored = stored and _in_crs_units(stored, centres, scales)
        elif stored:
            centres = _transform_centres(stored, range(ds.sizes[y]), range(ds.sizes[x]))
        else:
            raise InputError(
                f"The grid has no coordinates for its dimensions {y!r} and {x!r}, and no "
                "transform. Assign the cells' centres as coordinates."
            )
        transform = tuple(stored[:6]) if stored else None
        return cls((y, x), centres[0], centres[1], crs, transform, named_as_degrees)

    def beside(self, crs: pyproj.CRS | None) -> "Grid":
        """Return the grid for use with samples in `crs`: in WGS 84, if only names say degrees."""
        if crs is None or not self.named_as_degrees:
            return self
        warn(
            "A grid of longitudes and latitudes has no CRS, and is taken as WGS 84. Declare one "
            "with rio.write_crs()."
        )
        return replace(self, crs=pyproj.CRS(4326), named_as_degrees=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.x.shape, self.y.shape)

    @property
    def in_degrees(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    @property
    def is_rectilinear(self) -> bool:
        """Whether x depends on the column alone, and y on the row alone."""
        return self.x.shape[0] == 1 and self.y.shape[1] == 1

    @property
    def follows_transform(self) -> bool:
        """Whether the centres are exactly those that the stored transform gives."""
        if self.transform is None:
            return False
        x, y = _transform_centres(Affine(*self.transform), *map(range, self.shape))
        return np.array_equal(x, self.x) and np.array_equal(y, self.y)

    def window(self, rows: Selection, columns: Selection) -> "Grid":
        """Return the grid of some rows and columns."""

        def cut(array: np.ndarray) -> np.ndarray:
            array = array[rows] if len(array) > 1 else array
            return array[:, columns] if array.shape[1] > 1 else array

        return replace(self, x=cut(self.x), y=cut(self.y))

    @cached_property
    def edges(self) -> tuple["Grid", "Grid"]:
        """The step from each cell to the next column, and to the next row, as x and y."""
        return self._step(axis=1), self._step(axis=0)

    def _step(self, axis: int) -> "Grid":
        """Return the change in x and y from each cell to the next along an axis."""
        stored_dx = stored_dy = 0.0
        if self.shape[axis] == 1:
            if self.transform is None:
                raise InputError(
                    f"A grid of {self.shape} cells with no stored transform has no known cell "
                    "size. Make it with xk.grid, or set one with rio.write_transform."
                )
            a, b, _, d, e, _ = self.transform
            stored_dx, stored_dy = (a, d) if axis == 1 else (b, e)

        def change(centres: np.ndarray, stored: float, is_longitude: bool) -> np.ndarray:
            if centres.shape[axis] == 1:
                return np.full((1, 1), stored)
            if is_longitude:
                centres = np.unwrap(centres, period=360, axis=axis)
            return np.gradient(centres, axis=axis)

        dx = change(self.x, stored_dx, is_longitude=self.in_degrees)
        dy = change(self.y, stored_dy, is_longitude=False)
        return replace(self, x=dx, y=dy)

    @cached_property
    def _tree(self) -> KDTree:
        """A search tree of the centres. Those that are NaN are put out of reach."""
        x, y = np.broadcast_arrays(self.x, self.y)
        points = self._searchable(x.ravel(), y.ravel())
        return KDTree(np.nan_to_num(points, nan=1e30))

    def _searchable(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return points as `_tree` holds them: as they are, or for degrees on the unit sphere."""
        if not self.in_degrees:
            return np.column_stack([x, y])
        lon, lat = np.radians(x), np.radians(y)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the fractional rows and columns of points, which are whole at the centres.

        `x` and `y` are 1-D, and in the grid's CRS.
        """
        if self.is_rectilinear:
            return self._locate_rectilinear(x, y)
        return self._locate_curvilinear(x, y)

    def _locate_rectilinear(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Locate points along each axis, with longitudes moved by whole turns towards the grid."""
        across, down = self.edges
        centres = self.x[0]
        if self.in_degrees:
            centres = np.unwrap(centres, period=360)
            middle = (centres[0] + centres[-1]) / 2
            x = x - 360 * np.round((x - middle) / 360)
        rows = fractional_index(self.y[:, 0], y, down.y[0, 0])
        columns = fractional_index(centres, x, across.x[0, 0])
        return rows, columns

    def _locate_curvilinear(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Locate points from the nearest centre, by inverting that cell's own affine map.

        There dx = a Δcolumn + b Δrow, and dy = d Δcolumn + e Δrow.
        """
        across, down = self.edges
        nearest = self._tree.query(np.nan_to_num(self._searchable(x, y)))[1]
        row, column = np.unravel_index(nearest, self.shape)

        def at_nearest(array: np.ndarray) -> np.ndarray:
            return np.broadcast_to(array, self.shape)[row, column]

        a, b = at_nearest(across.x), at_nearest(down.x)
        d, e = at_nearest(across.y), at_nearest(down.y)
        dx, dy = x - at_nearest(self.x), y - at_nearest(self.y)
        if self.in_degrees:
            dx = (dx + 180) % 360 - 180
        area = a * e - b * d
        return row + (a * dy - d * dx) / area, column + (e * dx - b * dy) / area


class Placed(NamedTuple):
    """A grid whose transform gives its centres, without them."""

    dims: tuple[Hashable, Hashable]
    crs: pyproj.CRS | None
    transform: tuple[float, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, grid: Grid) -> "Placed":
        assert grid.transform is not None
        return cls(grid.dims, grid.crs, grid.transform, grid.shape)

    def window(self, rows: slice, columns: slice) -> Grid:
        height, width = self.shape
        x, y = _transform_centres(
            Affine(*self.transform), range(height)[rows], range(width)[columns]
        )
        return Grid(self.dims, x, y, self.crs, self.transform)


def fractional_index(centres: np.ndarray, at: np.ndarray, step: float) -> np.ndarray:
    """Return where `at` lies among monotonic centres, continued linearly past their ends.

    `step` is the size of the cell, and is used only if there is a single centre.
    """
    if len(centres) == 1:
        return (at - centres[0]) / step
    sign = np.sign(centres[1] - centres[0])
    far = 1e6  # How many cells the centres are continued by.
    ends = centres[[0, -1]] + far * (centres[[0, -1]] - centres[[1, -2]])
    known = np.concatenate([ends[:1], centres, ends[1:]])
    index = np.concatenate([[-far], np.arange(len(centres)), [len(centres) - 1 + far]])
    return np.interp(sign * at, sign * known, index)


def _find_centres(
    ds: xr.Dataset, x: Hashable, y: Hashable, stored: Affine | None, declared: CRS | None
) -> tuple[tuple[Hashable, Hashable] | None, pyproj.CRS | None]:
    """Return the names of the coordinates that hold the cell centres, if any, and their CRS."""
    crs = placement.as_pyproj(declared)
    plane = placement.plane_coordinates(ds, x, y, declared)
    if x in ds.coords and y in ds.coords and not placement.is_rotated(stored):
        # Beside 2-D coordinates, the dimensions' own may merely number the cells.
        is_derived = crs is not None and crs.is_derived
        standard_name = ds[x].attrs.get("standard_name")
        lacks_its_pole = crs is None and standard_name == "grid_longitude"
        if not plane or is_derived or (standard_name is not None and not lacks_its_pole):
            return (x, y), crs
    if plane or stored:
        return plane, crs
    # A projected grid may be left with only its 2-D longitudes and latitudes.
    degrees = placement.plane_coordinates(ds, x, y, None)
    if degrees and crs is not None:
        crs = crs.geodetic_crs
    return degrees, crs


def _suggest_degrees(names: tuple[Hashable, Hashable], centres: list[np.ndarray]) -> bool:
    """Return whether coordinates are named as longitude and latitude, and could be those."""
    is_named = all(map(longitudes.is_named, names, ("longitude", "latitude")))
    return is_named and not (np.abs(centres[0]) > 720).any() and not (np.abs(centres[1]) > 90).any()


def _in_crs_units(stored: Affine, centres: list[np.ndarray], scales: list[float]) -> Affine:
    """Return a stored transform in the CRS's units; it may be in those or in the coordinates'."""
    a, b, c, d, e, f = stored[:6]
    along_x, along_y = scales
    scaled = Affine(a * along_x, b * along_x, c * along_x, d * along_y, e * along_y, f * along_y)
    first = centres[0].flat[0], centres[1].flat[0]
    return min(stored, scaled, key=lambda transform: math.dist((transform.c, transform.f), first))


def _transform_centres(transform: Affine, rows: range, columns: range) -> list[np.ndarray]:
    """Return the centres' x and y under a transform. Without rotation each keeps to one axis."""
    column = np.array(columns)[None] + 0.5
    row = np.array(rows)[:, None] + 0.5
    a, b, c, d, e, f = transform[:6]
    x_by_row = b * row if b else 0.0
    y_by_column = d * column if d else 0.0
    return [a * column + x_by_row + c, y_by_column + e * row + f]


def _read_centres(
    variable: xr.Variable, name: Hashable, dims: tuple[Hashable, Hashable]
) -> np.ndarray:
    """Return a coordinate as floats that broadcast to (rows, columns)."""
    if variable.dtype.kind not in "iuf":
        raise InputError(f"The grid's {name!r} must hold numbers; got {variable.dtype}.")
    return variable.set_dims(dims).to_numpy().astype(float)
