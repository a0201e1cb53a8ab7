"""Where to estimate: a grid's cells or a table's geometries, and the labels of the result."""

import copy
import json
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr
import xvec  # noqa: F401

from xkrige.errors import InputError
from xkrige.geo import placement
from xkrige.geo.axis_units import cf_attrs
from xkrige.geo.grid import Grid, Placed, as_dataset, check_size
from xkrige.geo.longitudes import with_plane_degrees
from xkrige.geo.raster import Raster
from xkrige.geo.section import Section
from xkrige.geo.shapes import point_coordinates, repaired
from xkrige.geo.space import reproject
from xkrige.inputs import columns
from xkrige.inputs.covariates import covariate_column, missing_covariate, read_raster
from xkrige.inputs.options import Options
from xkrige.inputs.samples import check_frame
from xkrige.kernels.search.tree import curve

#: The coordinate of a result that holds its transform and bounds, as JSON.
DISTRIBUTION = "krige_distribution"
#: Attributes of the coordinates along `geometry`, which let a result become a table again.
COLUMN_ATTR = "krige_column"
LEVEL_ATTR = "krige_index_level"
DTYPE_ATTR = "krige_dtype"
CATEGORIES_ATTR = "krige_categories"
#: The number of points along each side of a lattice of probes.
_PROBES = 17
#: A grid mapping with any of these attributes states its CRS.
_CRS_ATTRS = {"crs_wkt", "spatial_ref", "grid_mapping_name"}

_Name = TypeVar("_Name", bound=Hashable)


@dataclass(frozen=True)
class TileTargets:
    """The targets of one tile, in their own CRS. The arrays broadcast to `shape`."""

    shape: tuple[int, ...]
    x: np.ndarray
    y: np.ndarray
    #: For averages over cells: the (x, y) of the steps to the next column and row.
    edges: tuple[tuple[np.ndarray, np.ndarray], ...] | None = None
    #: For voxels: each level's thickness.
    thickness: np.ndarray | None = None
    #: Where some targets are lines or polygons: those, and None for the rest.
    shapes: np.ndarray | None = None

    def flat(self, array: np.ndarray) -> np.ndarray:
        """Return an array that broadcasts to `shape` as one value for each target."""
        return np.broadcast_to(array, self.shape).ravel()

    def thinned(self, stride: int) -> "TileTargets":
        """Return one in every `stride` rows and columns of a grid's tile."""
        every = (slice(None, None, stride),) * 2
        height, width = (len(range(0, size, stride)) for size in self.shape[-2:])
        shape = *self.shape[:-2], height, width
        edges = None
        if self.edges is not None:
            edges = tuple((dx[every], dy[every]) for dx, dy in self.edges)
        return TileTargets(shape, self.x[every], self.y[every], edges, self.thickness)


def cells_of(
    grid: Grid | Placed, window: tuple[slice, ...], has_edges: bool, thickness: np.ndarray | None
) -> TileTargets:
    """Return a grid's cells in a window. `thickness` is that of every level."""
    *_, rows, columns = window
    part = grid.window(rows, columns)
    edges = None
    if has_edges:
        # A cell's edges are differences between its neighbours, so those are cut out too.
        wider = grid.window(
            *(slice(max(cut.start - 1, 0), cut.stop + 1) for cut in (rows, columns))
        )
        inner = [
            slice(min(cut.start, 1), min(cut.start, 1) + cut.stop - cut.start)
            for cut in (rows, columns)
        ]
        edges = tuple((step.x, step.y) for step in (edge.window(*inner) for edge in wider.edges))
    shape = tuple(cut.stop - cut.start for cut in window)
    return TileTargets(
        shape, part.x, part.y, edges, None if thickness is None else thickness[window[0]]
    )


class GridTargets:
    """The cells of a grid, with the dimensions ([z,] y, x)."""

    def __init__(self, raster: xr.Dataset | xr.DataArray, options: Options) -> None:
        self._given = as_dataset(raster)
        self._section = Section.of(self._given, options.z)
        if self._section is not None:
            raster = self._section.as_grid(self._given)
        self.grid = Grid.of(raster)
        self.ds = with_plane_degrees(as_dataset(raster), *self.grid.dims[::-1])
        self.crs = self.grid.crs
        self.dims: tuple[Hashable, ...] = self.grid.dims
        self.shape: tuple[int, ...] = self.grid.shape
        #: The third coordinate: levels, or a surface on the grid.
        self.z: xr.Variable | None = None
        #: The values of `z`, if it is a dimension.
        self.levels: np.ndarray | None = None
        #: For voxels: each level's thickness.
        self.thickness: np.ndarray | None = None
        self._options = options
        if options.z is not None:
            self._read_z(options)
        #: Whether the targets are averages over the cells.
        self.has_edges = options.support == "cell" and bool(self.grid.edges)

    def settle_crs(self, crs: pyproj.CRS | None) -> None:
        """Give the grid the CRS that it has beside samples in `crs`."""
        self.grid = self.grid.beside(crs)
        self.crs = self.grid.crs

    def settle_section(self, samples: gpd.GeoDataFrame) -> None:
        """Put a section that does not say where it lies in the plane of the samples."""
        section = self._section
        if section is None or section.is_placed(self._given):
            return
        x, y = shapely.get_coordinates(np.asarray(samples.geometry.array)).T
        position = section.position_of(*reproject(x, y, samples.crs, self.crs))
        self.ds = section.as_grid(self._given, position)
        self.grid = replace(Grid.of(self.ds), crs=self.crs)

    def _read_z(self, options: Options) -> None:
        """Read the third coordinate. If it is a dimension, it becomes the targets' first."""
        name = options.z
        ds = self.ds
        if name not in ds.variables or not set(ds[name].dims) <= {name, *self.dims}:
            raise InputError(
                f"z={name!r} must also be a coordinate of the grid, or a surface on it, but it has "
                f"{list(ds.variables)}. Add levels with grid.expand_dims({{{name!r}: [...]}})."
            )
        self.z = columns.heights(ds[name], name, options.z_scale).variable.to_base_variable()
        if name in ds.dims:
            self.dims = (name, *self.dims)
            self.shape = (ds.sizes[name], *self.shape)
            self.levels = self.z.to_numpy()
            check_size(self.shape)
            if options.support == "cell" and len(self.levels) > 1:
                self.thickness = np.gradient(self.levels)[:, None, None]

    @property
    def own_chunks(self) -> dict[Hashable, tuple[int, ...]]:
        """The chunks of the first lazy variable that covers the grid, if there is one."""
        for variable in self.ds.data_vars.values():
            if variable.chunks and set(self.grid.dims) <= set(variable.dims):
                chunks = variable.chunksizes
                return {dim: sizes for dim, sizes in chunks.items() if dim in self.dims}
        return {}

    def tile_targets(self, window: tuple[slice, ...]) -> TileTargets:
        """Return the cells in a window, which has a slice for each of `dims`."""
        return cells_of(self.grid, window, self.has_edges, self.thickness)

    def probes(self, window: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return a lattice of points that spans a tile's cells, edges included."""
        index = [np.linspace(c.start, c.stop - 1, _PROBES).round().astype(int) for c in window[-2:]]
        part = self.grid.window(*index)
        lattice = np.zeros((_PROBES, _PROBES))
        x, y = part.x + lattice, part.y + lattice
        knows_cell_size = bool(self.grid.transform) or min(self.grid.shape) > 1
        if knows_cell_size:
            outwards = np.linspace(-0.5, 0.5, _PROBES)
            for edge, share in zip(self.grid.edges, (outwards, outwards[:, None]), strict=True):
                step = edge.window(*index)
                x, y = x + share * step.x, y + share * step.y
        return x, y

    def covariate(
        self, name: Hashable, rasters: Mapping[Hashable, Raster], options: Options
    ) -> Raster:
        """Return the grid's own variable of that name, else the raster."""
        if name in self.ds.variables:
            return read_raster(f"The covariate {name!r}", self.ds[name], self.grid, options)
        if name not in rasters:
            raise missing_covariate(name, "targets", self.ds.data_vars)
        return rasters[name]

    def aligned(self, raster: Raster) -> xr.Variable | None:
        """Return a raster's stored values cell for cell, if it has exactly these cells."""
        variable = raster.aligned(self.grid, self.levels)
        if variable is None:
            return None
        names = dict(zip(variable.dims[-2:], self.grid.dims, strict=True))
        return xr.DataArray(variable).rename(names).variable

    def label(
        self, variables: dict[str, xr.Variable], leading: Mapping[_Name, object]
    ) -> xr.Dataset:
        """Turn variables with `dims` last into a Dataset laid out like the target."""
        ds = self.ds
        dims = set(self.dims)
        stored = next((v.dims for v in ds.data_vars.values() if dims <= set(v.dims)), self.dims)
        order = [dim for dim in stored if dim in dims]
        transposed = {name: variable.transpose(..., *order) for name, variable in variables.items()}

        mapping, attrs = placement.grid_mapping(ds)
        ds = ds.set_coords([mapping] if mapping else [])
        taken = {*variables, *leading}
        unwanted = [
            name
            for name, coord in ds.coords.items()
            if not set(coord.dims) <= dims or name in taken
        ]
        coords = ds.drop_vars(unwanted).coords.to_dataset().copy(deep=True).coords
        result = xr.Dataset(transposed, coords=coords).assign_coords(leading)

        if self.crs is not None and _CRS_ATTRS.isdisjoint(attrs):
            mapping = mapping or "spatial_ref"
            result = result.rio.write_crs(placement.grid_crs(ds, attrs) or self.crs, mapping)
        if mapping:
            if not any(dim in result.coords for dim in self.grid.dims):
                result[mapping].attrs[placement.SHAPE_ATTR] = "{} {}".format(*self.grid.shape)
            for name in variables:
                result[name].encoding["grid_mapping"] = mapping
        self._describe_axes(result)
        return result if self._section is None else self._section.flattened(result)

    def _describe_axes(self, result: xr.Dataset) -> None:
        """Add the CF attributes without which GDAL cannot place the result's NetCDF file."""
        y, x = self.grid.dims
        if not self.grid.is_rectilinear or x not in result.coords or y not in result.coords:
            return
        if placement.plane_coordinates(result, x, y, None) and placement.merely_numbered(
            result, x, y
        ):
            return
        for axis, dim in (("X", x), ("Y", y)):
            attrs = result.variables[dim].attrs
            attrs.update(cf_attrs(axis, self.crs) | attrs)


class GeometryTargets:
    """Points, lines and polygons. `order` sorts them by location, so that tiles are compact."""

    dims = ("geometry",)
    own_chunks: dict[Hashable, tuple[int, ...]] = {}

    def __init__(self, frame: gpd.GeoDataFrame, options: Options) -> None:
        if not len(frame):
            raise InputError("at has no rows. Check the file, and any filter applied to it.")
        self.frame = frame
        self.crs = frame.crs
        self.shape = (len(frame),)
        shapes = repaired(np.asarray(frame.geometry.array), "at")
        self.x, self.y, self.extended = point_coordinates(shapes)
        #: Where some targets are lines or polygons, or `extended`: those, and None for the rest.
        self.shapes: np.ndarray | None = None
        if self.extended.any():
            self.shapes = np.where(self.extended, shapes, np.array(None))
        # The x and y of a line or polygon are those of a point on it.
        inner = shapely.point_on_surface(shapes[self.extended])
        self.x[self.extended], self.y[self.extended] = shapely.get_x(inner), shapely.get_y(inner)
        self.order: np.ndarray | None = None
        self._z = None
        if options.z is not None:
            self._z = columns.levels(frame, options.z, options.z_scale, "at")

    @property
    def has_points(self) -> bool:
        return bool((np.isfinite(self.x) & ~self.extended).any())

    def by_location(self) -> "GeometryTargets":
        """Return the same targets in an order that keeps near ones together."""
        places = np.array([self.x, self.y])
        placed = np.isfinite(places).all(axis=0)
        # A target with no place is sorted with the first that has one.
        places[:, ~placed] = places[:, placed][:, :1] if placed.any() else 0
        ordered = copy.copy(self)
        ordered.order = curve(places)[0]
        return ordered

    def _sorted(self, values: np.ndarray, window: slice = slice(None)) -> np.ndarray:
        """Put values along the frame's rows in `order`, and return a window of them."""
        return values[window] if self.order is None else values[self.order[window]]

    def in_order(self, column: xr.Variable) -> xr.Variable:
        """Return a variable along the frame's rows in the order of these targets."""
        return xr.Variable(self.dims, self._sorted(column.values))

    @property
    def z(self) -> xr.Variable | None:
        return None if self._z is None else xr.Variable(self.dims, self._sorted(self._z))

    def tile_targets(self, window: tuple[slice, ...]) -> TileTargets:
        """Return the targets in a window of their `order`."""
        x, y = self._sorted(self.x, window[0]), self._sorted(self.y, window[0])
        shapes = None if self.shapes is None else self._sorted(self.shapes, window[0])
        return TileTargets(x.shape, x, y, shapes=shapes)

    def probes(self, window: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return a lattice of points that spans a tile's geometries; NaN if none has a place."""
        tile_targets = self.tile_targets(window)
        corners = np.array([tile_targets.x, tile_targets.y]).T
        if tile_targets.shapes is not None:
            corners = np.vstack([corners, shapely.bounds(tile_targets.shapes).reshape(-1, 2)])
        corners = corners[np.isfinite(corners).all(axis=1)]
        if not len(corners):
            return np.full((1, 1), np.nan), np.full((1, 1), np.nan)
        x, y = np.meshgrid(*np.linspace(corners.min(axis=0), corners.max(axis=0), _PROBES).T)
        return x, y

    def covariate(
        self, name: Hashable, rasters: Mapping[Hashable, Raster], options: Options
    ) -> Raster | xr.Variable:
        """Return the table's own column of that name, else the raster."""
        if name in self.frame.columns:
            return xr.Variable(self.dims, covariate_column(self.frame, name, options, "at"))
        if name not in rasters:
            raise missing_covariate(name, "targets", self.frame.columns)
        return rasters[name]

    def aligned(self, raster: Raster) -> None:
        """Return None, since geometries never have a raster's cells."""
        return None

    def label(
        self, variables: dict[str, xr.Variable], leading: Mapping[_Name, object]
    ) -> xr.Dataset:
        """Turn variables along `geometry` into a Dataset in the order of the frame's rows."""
        if self.order is not None:
            back = np.argsort(self.order)
            variables = {
                name: v[..., back].chunk({"geometry": v.chunksizes["geometry"]})
                for name, v in variables.items()
            }
        return along_geometries(self.frame, variables, leading)


Targets = GridTargets | GeometryTargets


def read_targets(at: object, options: Options) -> Targets:
    """Return `at` as the cells of a grid or as geometries, or raise `InputError`."""
    if isinstance(at, xr.Dataset | xr.DataArray):
        return GridTargets(at, options)
    if not isinstance(at, gpd.GeoDataFrame | gpd.GeoSeries):
        raise InputError(
            "at must be a grid (from xk.grid, or a raster as a Dataset or DataArray) or a "
            f"GeoDataFrame; got a {type(at).__name__}."
        )
    return GeometryTargets(check_frame(at, "at"), options)


def along_geometries(
    frame: gpd.GeoDataFrame, variables: Mapping[str, object], others: Mapping[_Name, object]
) -> xr.Dataset:
    """Return a Dataset along `geometry`, with the frame's index and columns as coordinates."""
    shapes = np.array(frame.geometry.array)
    shapes[shapely.is_missing(shapes)] = shapely.Point()
    taken: set[Hashable] = {"geometry", *variables, *others}
    # xvec's encode_cf writes geometries under these names, and would take a column for them.
    taken |= {"node_count", "geometry_container"}
    for name, axis in zip("xy", point_coordinates(shapes)[:2], strict=True):
        if name in frame and not np.array_equal(frame[name], axis):
            taken.add(name)

    # Each of these is a name, its values, and its level if it is a part of the index.
    labels = [(n, frame.index.get_level_values(i), i) for i, n in enumerate(frame.index.names)]
    table = [(n, c, None) for n, c in frame.items() if n != frame.active_geometry_name]
    coords: dict[Hashable, object] = dict(others.items())
    for name, values, level in table + labels:
        attrs = _column_attrs(name, values, level)
        key = _free_name("index" if name is None else str(name).replace("/", "_"), taken)
        taken.add(key)
        coords[key] = xr.Variable("geometry", _as_array(values), attrs)
    ds = xr.Dataset(variables, coords=coords).assign_coords(geometry=("geometry", shapes))
    return ds.xvec.set_geom_indexes("geometry", crs=frame.crs)


def _column_attrs(
    name: Hashable, values: pd.Series | pd.Index, level: int | None
) -> dict[str, str | int]:
    """Return the attributes from which a column, or a level of the index, can be restored."""
    attrs: dict[str, str | int] = {COLUMN_ATTR: "" if name is None else str(name)}
    if level is not None:
        attrs[LEVEL_ATTR] = level
    if not isinstance(values.dtype, np.dtype):
        attrs[DTYPE_ATTR] = str(values.dtype)
    if isinstance(values.dtype, pd.CategoricalDtype):
        categories = [str(category) for category in values.dtype.categories]
        attrs[CATEGORIES_ATTR] = json.dumps([categories, values.dtype.ordered])
    return attrs


def _free_name(name: str, taken: Collection[Hashable]) -> str:
    """Return `name` with "_target" added as often as it takes not to be among `taken`."""
    while name in taken:
        name = f"{name}_target"
    return name


def _as_array(values: pd.Series | pd.Index) -> np.ndarray:
    """Return a copy of a column as a NumPy array, since xarray cannot store pandas' other types."""
    if getattr(values.dtype, "tz", None) is not None:
        return pd.DatetimeIndex(values).tz_convert(None).to_numpy().copy()
    if values.dtype.kind in "biuf" and not isinstance(values.dtype, np.dtype):
        if not values.hasnans:
            return values.to_numpy().copy()
        floats = values.to_numpy(float, na_value=np.nan)
        is_exact = values.dtype.kind == "f" or not (np.abs(floats) >= 2**53).any()
        return floats if is_exact else values.to_numpy(object, na_value=None)
    return np.array(values)
