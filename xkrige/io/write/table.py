"""A result on geometries as a table, or burnt into a grid."""

import itertools
import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import dask.array as da
import geopandas as gpd
import numpy as np
import pandas as pd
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
from xkrige.inputs.targets import CATEGORIES_ATTR, COLUMN_ATTR, DTYPE_ATTR, LEVEL_ATTR
from xkrige.io.write.bands import label_texts
from xkrige.parallel.stream import compute_and_report

_TILE = 1024


def _geometries(ds: xr.Dataset) -> tuple[np.ndarray, Any]:
    crs = getattr(ds.xindexes.get("geometry"), "crs", None) or ds["geometry"].attrs.get("crs")
    return ds["geometry"].to_numpy(), crs


def _columns(ds: xr.Dataset, along: list[Any]) -> Iterator[tuple[str, np.ndarray]]:
    """A flat array for each variable and each label along its other dimensions."""
    for name, variable in ds.data_vars.items():
        if set(along) <= set(variable.dims):
            others = [dim for dim in variable.dims if dim not in along]
            words = itertools.product(*(label_texts(ds[dim]) for dim in others))
            values = variable.transpose(*others, *along).to_numpy()
            rows = values.reshape(-1, np.prod(values.shape[len(others) :]))
            yield from (
                (" ".join((str(name), *w)), row) for w, row in zip(words, rows, strict=True)
            )


def _restored(values: np.ndarray, attrs: dict[Any, Any]) -> pd.Series:
    """A target's column with the name and type that it had."""
    column, dtype = pd.Series(values, name=attrs.get(COLUMN_ATTR) or None), attrs.get(DTYPE_ATTR)
    if CATEGORIES_ATTR in attrs:
        texts, ordered = json.loads(attrs[CATEGORIES_ATTR])
        present = {str(value): value for value in column.dropna().unique()}
        categories = [present.get(text, text) for text in texts]
        return column.astype(
            pd.CategoricalDtype(categories if present.keys() <= {*texts} else None, ordered)
        )
    if dtype is not None and values.dtype.kind == "M":
        column = column.dt.tz_localize("UTC")
    try:
        return column if dtype is None else column.astype(dtype)
    except TypeError:  # a type that pandas cannot rebuild from its name
        return column


def to_geodataframe(result: xr.Dataset | xr.DataArray) -> gpd.GeoDataFrame:
    """See `KrigeAccessor.to_geodataframe`."""
    ds = as_dataset(result)
    if "geometry" in ds.coords and "geometry" not in ds.dims:
        ds = ds.expand_dims("geometry")
    if "geometry" not in ds.dims:
        grid = Grid.of(ds)
        x, y = (a.ravel() for a in np.broadcast_arrays(grid.x, grid.y))
        table = dict(_columns(compute_and_report(ds), [*grid.dims]))
        return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(x, y), crs=grid.crs)
    ds, table, levels = compute_and_report(ds), {}, {}
    for key, coordinate in ds.coords.items():
        if key == "geometry" or coordinate.dims not in (("geometry",), ()):
            continue
        attrs = coordinate.attrs
        column = _restored(np.broadcast_to(coordinate, ds.sizes["geometry"]).copy(), attrs)
        if LEVEL_ATTR in attrs:
            levels[attrs[LEVEL_ATTR]] = column
        else:
            table[column.name if column.name and column.name not in ds.variables else str(key)] = (
                column
            )
    shapes, crs = _geometries(ds)
    frame = gpd.GeoDataFrame(table | dict(_columns(ds, ["geometry"])), geometry=shapes, crs=crs)
    if levels:
        frame = frame.set_index([levels[level] for level in sorted(levels)])
    frame.attrs = dict(ds.attrs)
    return frame


def burn(result: xr.Dataset | xr.DataArray, like: Any) -> xr.Dataset:
    """A lazy grid whose cells hold the value of the smallest geometry over their centres."""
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
    ds, numbers = compute_and_report(ds), _numbers(shapes, where)
    if grid.in_degrees:  # the grid's longitudes may be a turn away
        for turn in (360, -360):
            turned = _numbers(shapely.transform(shapes, partial(np.add, (turn, 0))), where)
            numbers = da.where(numbers < 0, turned, numbers)

    variables = {}
    for name, variable in ds.data_vars.items():
        if "geometry" in variable.dims:
            values = variable.transpose(..., "geometry").to_numpy().astype(float)
            values = np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], axis=-1)
            others = [dim for dim in variable.dims if dim != "geometry"]
            axes = tuple(range(len(others) + 2))
            lookup = da.from_array(values, chunks=-1)
            array = da.blockwise(
                _look_up,
                axes,
                lookup,
                (*axes[:-2], -1),
                numbers,
                axes[-2:],
                concatenate=True,
                meta=np.empty((0,) * len(axes)),
            )
            variables[name] = (*others, "y", "x"), array
    labels = {dim: ds[dim].variable for dim in ds.dims if dim != "geometry" and dim in ds.coords}
    burnt = xr.Dataset(variables, labels, ds.attrs).rio.write_transform(where.transform)
    return burnt if where.crs is None else burnt.rio.write_crs(where.crs)


def _look_up(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    return values[..., numbers]


def _numbers(shapes: np.ndarray, where: placement.Placement) -> da.Array:
    """For each cell, the position of its geometry, or -1."""
    name = f"krige-burn-{tokenize(shapely.to_wkb(shapes, hex=True), where.transform, where.shape)}"
    chunks = da.core.normalize_chunks(_TILE, where.shape)
    tree, areas, graph = shapely.STRtree(shapes), shapely.area(shapes), {}
    for (i, rows), (j, columns) in itertools.product(*map(enumerate, chunks)):
        transform = window_transform(Window(j * _TILE, i * _TILE, columns, rows), where.transform)
        corners = np.transpose(xy(transform, [0, 0, rows, rows], [0, columns] * 2, offset="ul"))
        near = np.sort(tree.query(shapely.multipoints(corners)))
        near = near[np.argsort(-areas[near], kind="stable")]
        graph[name, i, j] = Task(
            (name, i, j), _rasterize, shapes[near], near, (rows, columns), transform
        )
    return da.Array(graph, name, chunks, meta=np.empty((0, 0), np.int32))


def _rasterize(
    shapes: np.ndarray, numbers: np.ndarray, shape: Any, transform: Affine
) -> np.ndarray:
    out = np.full(shape, -1, np.int32)
    if len(shapes):
        pairs = zip(shapes, numbers.tolist(), strict=True)
        rasterio.features.rasterize(pairs, out=out, transform=transform)
    return out
