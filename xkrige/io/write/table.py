"""Turn a result into a table, or burn a result on geometries into a grid."""

import itertools
import json
from collections.abc import Hashable, Iterator
from functools import partial

import dask.array as da
import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import rasterio.features
import shapely
import xarray as xr
from dask.task_spec import Task
from dask.tokenize import tokenize
from rasterio.transform import Affine, xy
from rasterio.windows import Window
from rasterio.windows import transform as window_transform

from xkrige.errors import InputError
from xkrige.geo import placement
from xkrige.geo.grid import Grid, as_dataset
from xkrige.geo.space import check_both_have_crs, reproject_shapes
from xkrige.inputs.targets import CATEGORIES_ATTR, COLUMN_ATTR, DISTRIBUTION, DTYPE_ATTR, LEVEL_ATTR
from xkrige.io.write.bands import label_texts
from xkrige.io.write.legend import CLASS_VARIABLE, Legend
from xkrige.parallel.stream import compute_and_report

_TILE = 1024


def _geometries(ds: xr.Dataset) -> tuple[np.ndarray, pyproj.CRS | None]:
    """Return a result's geometries and their CRS."""
    crs = getattr(ds.xindexes.get("geometry"), "crs", None) or ds["geometry"].attrs.get("crs")
    return ds["geometry"].to_numpy(), crs


def _columns(ds: xr.Dataset, along: list[Hashable]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a named, flat array for each variable and each label of its other dimensions."""
    legend = Legend.of(ds)
    for name, variable in ds.data_vars.items():
        if set(along) <= set(variable.dims):
            others = [dim for dim in variable.dims if dim not in along]
            labels = itertools.product(*(label_texts(ds[dim]) for dim in others))
            values = variable.transpose(*others, *along).to_numpy()
            columns = values.reshape(-1, np.prod(values.shape[len(others) :]))
            for words, column in zip(labels, columns, strict=True):
                yield " ".join((str(name), *words)), column
                if name == CLASS_VARIABLE and legend is not None:
                    yield " ".join((f"{name}_label", *words)), legend.label(column)


def _restored_column(coordinate: xr.DataArray, length: int) -> pd.Series:
    """Return a coordinate as the targets' column that it came from, with its name and type."""
    attrs = coordinate.attrs
    values = np.broadcast_to(coordinate, length).copy()
    column = pd.Series(values, name=attrs.get(COLUMN_ATTR) or None)
    dtype = attrs.get(DTYPE_ATTR)
    if CATEGORIES_ATTR in attrs:
        texts, ordered = json.loads(attrs[CATEGORIES_ATTR])
        present = {str(value): value for value in column.dropna().unique()}
        categories = [present.get(text, text) for text in texts]
        all_listed = present.keys() <= set(texts)
        return column.astype(pd.CategoricalDtype(categories if all_listed else None, ordered))
    if dtype is not None and values.dtype.kind == "M":
        column = column.dt.tz_localize("UTC")
    try:
        return column if dtype is None else column.astype(dtype)
    except TypeError:  # a type that pandas cannot rebuild from its name
        return column


def to_geodataframe(result: xr.Dataset | xr.DataArray) -> gpd.GeoDataFrame:
    """Compute a result as a table. See `KrigeAccessor.to_geodataframe`."""
    ds = as_dataset(result)
    if "geometry" in ds.coords and "geometry" not in ds.dims:
        ds = ds.expand_dims("geometry")
    if "geometry" not in ds.dims:
        grid = Grid.of(ds)
        x, y = (a.ravel() for a in np.broadcast_arrays(grid.x, grid.y))
        table = dict(_columns(compute_and_report(ds), [*grid.dims]))
        return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(x, y), crs=grid.crs)
    ds = compute_and_report(ds)
    table = {}
    levels = {}  # the levels of the targets' index
    for key, coordinate in ds.coords.items():
        if key in ("geometry", DISTRIBUTION) or coordinate.dims not in (("geometry",), ()):
            continue
        column = _restored_column(coordinate, ds.sizes["geometry"])
        if LEVEL_ATTR in coordinate.attrs:
            levels[coordinate.attrs[LEVEL_ATTR]] = column
        elif column.name and column.name not in ds.variables:
            table[column.name] = column
        else:
            table[str(key)] = column
    shapes, crs = _geometries(ds)
    frame = gpd.GeoDataFrame(table | dict(_columns(ds, ["geometry"])), geometry=shapes, crs=crs)
    if levels:
        frame = frame.set_index([levels[level] for level in sorted(levels)])
    frame.attrs = dict(ds.attrs)
    return frame


def burn(result: xr.Dataset | xr.DataArray, like: object) -> xr.Dataset:
    """Return a lazy grid whose cells hold the value of the smallest geometry over their centres."""
    ds = as_dataset(result)
    if "geometry" not in ds.dims:
        raise InputError(
            "like= is for results on geometries, but this one is a grid. Leave it out."
        )
    if not isinstance(like, xr.Dataset | xr.DataArray):
        raise InputError(f"like must be a grid, as from xk.grid; got a {type(like).__name__}.")
    grid = Grid.of(like)
    where = placement.place(as_dataset(like), *grid.dims[::-1])
    shapes, crs = _geometries(ds)
    check_both_have_crs(crs, grid.crs, "like")
    shapes = reproject_shapes(shapes, crs, grid.crs)
    ds = compute_and_report(ds)
    numbers = _geometry_numbers(shapes, where)
    if grid.in_degrees:  # the grid's longitudes may differ from the geometries' by 360°
        for turn in (360, -360):
            shifted = shapely.transform(shapes, partial(np.add, (turn, 0)))
            numbers = da.where(numbers < 0, _geometry_numbers(shifted, where), numbers)

    variables = {}
    for name, variable in ds.data_vars.items():
        if "geometry" in variable.dims:
            values = variable.transpose(..., "geometry").to_numpy().astype(float)
            others = [dim for dim in variable.dims if dim != "geometry"]
            attrs = variable.attrs if name == CLASS_VARIABLE else {}
            variables[name] = (*others, "y", "x"), _spread_over_cells(values, numbers), attrs
    labels = {dim: ds[dim].variable for dim in ds.dims if dim != "geometry" and dim in ds.coords}
    burnt = xr.Dataset(variables, labels, ds.attrs).rio.write_transform(where.transform)
    return burnt if where.crs is None else burnt.rio.write_crs(where.crs)


def _spread_over_cells(values: np.ndarray, numbers: da.Array) -> da.Array:
    """Return ``values[..., numbers]`` lazily, with NaN where the number is -1."""
    outside = np.full((*values.shape[:-1], 1), np.nan)
    lookup = da.from_array(np.concatenate([values, outside], axis=-1), chunks=-1)
    axes = tuple(range(values.ndim + 1))
    lookup_axes = (*axes[:-2], -1)
    cell_axes = axes[-2:]
    meta = np.empty((0,) * len(axes))
    return da.blockwise(
        _look_up, axes, lookup, lookup_axes, numbers, cell_axes, concatenate=True, meta=meta
    )


def _look_up(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    return values[..., numbers]


def _geometry_numbers(shapes: np.ndarray, where: placement.Placement) -> da.Array:
    """Return for each cell, lazily, the position of the smallest geometry over it, or -1."""
    name = f"krige-burn-{tokenize(shapely.to_wkb(shapes, hex=True), where.transform, where.shape)}"
    chunks = da.core.normalize_chunks(_TILE, where.shape)
    tree = shapely.STRtree(shapes)
    areas = shapely.area(shapes)
    graph = {}
    for (i, rows), (j, columns) in itertools.product(*map(enumerate, chunks)):
        transform = window_transform(Window(j * _TILE, i * _TILE, columns, rows), where.transform)
        corners = np.transpose(xy(transform, [0, 0, rows, rows], [0, columns] * 2, offset="ul"))
        near = np.sort(tree.query(shapely.multipoints(corners)))
        near = near[np.argsort(-areas[near], kind="stable")]  # the smallest is drawn last
        graph[name, i, j] = Task(
            (name, i, j), _rasterize, shapes[near], near, (rows, columns), transform
        )
    return da.Array(graph, name, chunks, meta=np.empty((0, 0), np.int32))


def _rasterize(
    shapes: np.ndarray, numbers: np.ndarray, shape: tuple[int, int], transform: Affine
) -> np.ndarray:
    """Draw the shapes' numbers in order on one tile, which is -1 elsewhere."""
    out = np.full(shape, -1, np.int32)
    if len(shapes):
        pairs = zip(shapes, numbers.tolist(), strict=True)
        rasterio.features.rasterize(pairs, out=out, transform=transform)
    return out
