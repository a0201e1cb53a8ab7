"""Where to estimate: a grid's cells or a table's geometries, and the labels of the result."""

import copy
import json
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
import xvec  # noqa: F401

from xkrige.errors import InputError
from xkrige.geo import placement
from xkrige.geo.grid import Grid, as_dataset, check_size
from xkrige.geo.raster import Raster
from xkrige.geo.shapes import point_coordinates, repaired
from xkrige.inputs import columns
from xkrige.inputs.covariates import missing_covariate, read_raster
from xkrige.inputs.options import Options
from xkrige.inputs.samples import check_frame
from xkrige.kernels.search.tree import curve

#: Attributes of the `geometry` coordinate's companions, which let a result become a table again.
COLUMN_ATTR, LEVEL_ATTR, DTYPE_ATTR = "krige_column", "krige_index_level", "krige_dtype"
CATEGORIES_ATTR = "krige_categories"
_PROBES = 17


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

    def thinned(self, stride: int) -> "TileTargets":
        """Every n-th row and column of a grid's piece."""
        every = (slice(None, None, stride),) * 2
        shape = *self.shape[:-2], *(-(-size // stride) for size in self.shape[-2:])
        edges = self.edges and tuple((dx[every], dy[every]) for dx, dy in self.edges)
        return TileTargets(shape, self.x[every], self.y[every], edges, self.thickness)


class GridTargets:
    """Cells, with the dimensions ([z,] y, x)."""

    def __init__(self, raster: xr.Dataset | xr.DataArray, options: Options) -> None:
        self.ds, self.grid, self._options = as_dataset(raster), Grid.of(raster), options
        self.crs, self.dims, self.shape = self.grid.crs, self.grid.dims, self.grid.shape
        self.z: xr.Variable | None = None
        self.levels = self.thickness = None
        if options.z is not None:
            self._read_z(options)
        self._edges = self.grid.edges if options.support == "cell" else None

    def _read_z(self, options: Options) -> None:
        name, ds = options.z, self.ds
        if name not in ds.variables or not set(ds[name].dims) <= {name, *self.dims}:
            raise InputError(
                f"z={name!r} must also be a coordinate of the grid, or a surface on it, but it has "
                f"{list(ds.variables)}. Add levels with grid.expand_dims({{{name!r}: [...]}})."
            )
        self.z = columns.heights(ds[name], name, options.z_scale).variable.to_base_variable()
        if name in ds.dims:
            self.dims, self.shape = (name, *self.dims), (ds.sizes[name], *self.shape)  # type: ignore[assignment]
            self.levels = self.z.to_numpy()
            check_size(self.shape)
            if options.support == "cell" and len(self.levels) > 1:
                self.thickness = np.gradient(self.levels)[:, None, None]

    @property
    def own_chunks(self) -> dict[Hashable, tuple[int, ...]]:
        lazy = (
            v for v in self.ds.data_vars.values() if v.chunks and {*self.grid.dims} <= {*v.dims}
        )
        return next(({d: c for d, c in v.chunksizes.items() if d in self.dims} for v in lazy), {})

    def tile_targets(self, window: tuple[slice, ...]) -> TileTargets:
        part, edges = self.grid.window(*window[-2:]), None
        if self._edges is not None:
            edges = tuple((e.x, e.y) for e in (edge.window(*window[-2:]) for edge in self._edges))
        shape = tuple(cut.stop - cut.start for cut in window)
        thickness = None if self.thickness is None else self.thickness[window[0]]
        return TileTargets(shape, part.x, part.y, edges, thickness)

    def probes(self, window: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray]:
        """A lattice of points that spans a tile's cells, edges included."""
        index = [np.linspace(c.start, c.stop - 1, _PROBES).round().astype(int) for c in window[-2:]]
        part = self.grid.window(*index)
        x, y = part.x + np.zeros((_PROBES, _PROBES)), part.y + np.zeros((_PROBES, _PROBES))
        if self.grid.transform or min(self.grid.shape) > 1:
            outwards = np.linspace(-0.5, 0.5, _PROBES)
            for edge, share in zip(self.grid.edges, (outwards, outwards[:, None]), strict=True):
                step = edge.window(*index)
                x, y = x + share * step.x, y + share * step.y
        return x, y

    def covariate(self, name: Hashable, rasters: Mapping[Hashable, Raster]) -> Raster:
        """The grid's own variable, else the raster."""
        if name in self.ds.variables:
            return read_raster(f"The covariate {name!r}", self.ds[name], self.grid, self._options)
        if name not in rasters:
            raise missing_covariate(name, "targets", self.ds.data_vars)
        return rasters[name]

    def aligned(self, raster: Raster) -> xr.Variable | None:
        """A raster's stored values cell for cell, if it has exactly these cells."""
        variable = raster.aligned(self.grid, self.levels)
        if variable is None:
            return None
        names = dict(zip(variable.dims[-2:], self.grid.dims, strict=True))
        return xr.DataArray(variable).rename(names).variable

    def label(self, variables: dict[str, xr.Variable], leading: Mapping[Any, Any]) -> xr.Dataset:
        """Turn variables with `dims` last into a Dataset laid out like the target."""
        ds, dims = self.ds, set(self.dims)
        stored = next((v.dims for v in ds.data_vars.values() if dims <= set(v.dims)), self.dims)
        order = [dim for dim in stored if dim in dims]
        mapping, attrs = placement.grid_mapping(ds)
        ds = ds.set_coords([mapping] if mapping else [])
        taken = {*variables, *leading}
        foreign = [n for n, c in ds.coords.items() if not set(c.dims) <= dims or n in taken]
        turned = {name: variable.transpose(..., *order) for name, variable in variables.items()}
        coords = ds.drop_vars(foreign).coords.to_dataset().copy(deep=True).coords
        result = xr.Dataset(turned, coords=coords).assign_coords(leading)
        if self.crs is not None and not attrs.keys() & {
            "crs_wkt",
            "spatial_ref",
            "grid_mapping_name",
        }:
            mapping = mapping or "spatial_ref"
            result = result.rio.write_crs(placement.grid_crs(ds, attrs) or self.crs, mapping)
        if mapping:
            if not any(dim in result.coords for dim in self.grid.dims):
                result[mapping].attrs[placement.SHAPE_ATTR] = "{} {}".format(*self.grid.shape)
            for name in variables:
                result[name].encoding["grid_mapping"] = mapping
        return result


class GeometryTargets:
    """Points, lines and polygons. `order` sorts them by location, so that tiles are compact."""

    dims = ("geometry",)
    own_chunks: dict[Hashable, tuple[int, ...]] = {}

    def __init__(self, frame: gpd.GeoDataFrame, options: Options) -> None:
        if not len(frame):
            raise InputError("at has no rows. Check the file, and any filter applied to it.")
        self.frame, self.crs, self.shape = frame, frame.crs, (len(frame),)
        shapes = repaired(np.asarray(frame.geometry.array), "at")
        self.x, self.y, self.extended = point_coordinates(shapes)
        self.shapes = np.where(self.extended, shapes, None) if self.extended.any() else None  # type: ignore[call-overload]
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
        places[:, ~placed] = places[:, placed][:, :1] if placed.any() else 0
        ordered = copy.copy(self)
        ordered.order = curve(places)[0]
        return ordered

    def _sorted(self, values: np.ndarray, window: slice = slice(None)) -> np.ndarray:
        return values[window] if self.order is None else values[self.order[window]]

    def in_order(self, column: xr.Variable) -> xr.Variable:
        """Return a variable along the frame's rows in the order of these targets."""
        return xr.Variable(self.dims, self._sorted(column.values))

    @property
    def z(self) -> xr.Variable | None:
        return None if self._z is None else xr.Variable(self.dims, self._sorted(self._z))

    def tile_targets(self, window: tuple[slice, ...]) -> TileTargets:
        x, y = self._sorted(self.x, window[0]), self._sorted(self.y, window[0])
        shapes = None if self.shapes is None else self._sorted(self.shapes, window[0])
        return TileTargets(x.shape, x, y, shapes=shapes)

    def probes(self, window: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray]:
        tile_targets = self.tile_targets(window)
        corners = np.array([tile_targets.x, tile_targets.y]).T
        if tile_targets.shapes is not None:
            corners = np.vstack([corners, shapely.bounds(tile_targets.shapes).reshape(-1, 2)])
        corners = corners[np.isfinite(corners).all(axis=1)]
        if not len(corners):
            return np.full((1, 1), np.nan), np.full((1, 1), np.nan)
        x, y = np.meshgrid(*np.linspace(corners.min(axis=0), corners.max(axis=0), _PROBES).T)
        return x, y

    def covariate(self, name: Hashable, rasters: Mapping[Hashable, Raster]) -> Any:
        """The table's own column, else the raster."""
        if name in self.frame.columns:
            values = columns.numbers(self.frame, name, "A covariate", "at")
            return xr.Variable(self.dims, values)
        if name not in rasters:
            raise missing_covariate(name, "targets", self.frame.columns)
        return rasters[name]

    def aligned(self, raster: Raster) -> None:
        return None

    def label(self, variables: dict[str, xr.Variable], leading: Mapping[Any, Any]) -> xr.Dataset:
        if self.order is not None:
            back = np.argsort(self.order)
            variables = {
                name: v[..., back].chunk({"geometry": v.chunksizes["geometry"]})
                for name, v in variables.items()
            }
        return along_geometries(self.frame, variables, leading)


Targets = GridTargets | GeometryTargets


def read_targets(at: Any, options: Options) -> Targets:
    if isinstance(at, xr.Dataset | xr.DataArray):
        return GridTargets(at, options)
    if not isinstance(at, gpd.GeoDataFrame | gpd.GeoSeries):
        raise InputError(
            "at must be a grid (from xk.grid, or a raster as a Dataset or DataArray) or a "
            f"GeoDataFrame; got a {type(at).__name__}."
        )
    return GeometryTargets(check_frame(at, "at"), options)


def along_geometries(
    frame: gpd.GeoDataFrame, variables: Mapping[str, Any], others: Mapping[Any, Any]
) -> xr.Dataset:
    """A Dataset along `geometry`, with the frame's index and columns as coordinates."""
    shapes = np.array(frame.geometry.array)
    shapes[shapely.is_missing(shapes)] = shapely.Point()
    taken, coords = {"geometry", *variables, *others}, dict(others)
    # xvec's encode_cf writes geometries under these names, and would take a column for them.
    taken |= {"node_count", "geometry_container"}
    for name, axis in zip("xy", point_coordinates(shapes)[:2], strict=True):
        taken |= {name} if name in frame and not np.array_equal(frame[name], axis) else set()
    labels = [(n, frame.index.get_level_values(i), i) for i, n in enumerate(frame.index.names)]
    table = [(n, c, None) for n, c in frame.items() if n != frame.active_geometry_name]
    for name, values, level in table + labels:
        attrs: dict[str, Any] = {COLUMN_ATTR: "" if name is None else str(name)}
        attrs |= {} if level is None else {LEVEL_ATTR: level}
        if not isinstance(values.dtype, np.dtype):
            attrs[DTYPE_ATTR] = str(values.dtype)
        if isinstance(values.dtype, pd.CategoricalDtype):
            attrs[CATEGORIES_ATTR] = json.dumps(
                [[*map(str, values.dtype.categories)], values.dtype.ordered]
            )
        key = _free_name("index" if name is None else str(name).replace("/", "_"), taken)
        taken.add(key)
        coords[key] = xr.Variable("geometry", _as_array(values), attrs)
    ds = xr.Dataset(variables, coords=coords).assign_coords(geometry=("geometry", shapes))
    return ds.xvec.set_geom_indexes("geometry", crs=frame.crs)


def _free_name(name: str, taken: Collection[Any]) -> str:
    return _free_name(f"{name}_target", taken) if name in taken else name


def _as_array(values: Any) -> np.ndarray:
    """A column as a NumPy array of its own, since xarray cannot store pandas' other types."""
    if getattr(values.dtype, "tz", None) is not None:
        return pd.DatetimeIndex(values).tz_convert(None).to_numpy().copy()
    if values.dtype.kind in "biuf" and not isinstance(values.dtype, np.dtype):
        if not values.hasnans:
            return values.to_numpy().copy()
        floats = values.to_numpy(float, na_value=np.nan)
        is_exact = values.dtype.kind == "f" or not (np.abs(floats) >= 2**53).any()
        return floats if is_exact else values.to_numpy(object, na_value=None)
    return np.array(values)
