"""A raster as samples: the table of its valid cells, lazy if the raster is lazy or large."""

import itertools
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.geo.fills import without_fills
from xkrige.geo.grid import Grid, as_dataset
from xkrige.geo.placement import spatial_dims
from xkrige.geo.raster import unpacked
from xkrige.inputs.lazy_table import MOST_GATHERED, LazyTable
from xkrige.inputs.names import as_names
from xkrige.inputs.options import Options
from xkrige.inputs.tables import Placement
from xkrige.inputs.units import units_of_array

if TYPE_CHECKING:
    from dask.dataframe import DataFrame

_X, _Y = "krige_x", "krige_y"
#: The side of the blocks in which a large raster with no chunks is read.
_BLOCK = 1024


def is_raster(data: object) -> bool:
    """Return whether `data` has two spatial dimensions, unlike an array of stations."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return False
    try:
        return len(set(spatial_dims(data)) & set(data.dims)) == 2
    except InputError:
        return False


def true_values(array: xr.DataArray) -> xr.DataArray:
    """Return a raster as floats, with NaN for its nodata, for fill values and for infinities."""
    values = unpacked(f"The raster {array.name!r}", array)
    known = xr.apply_ufunc(without_fills, values, dask="parallelized", output_dtypes=[float])
    return known.where(np.isfinite(known))


def layer_dim(array: xr.DataArray, options: Options) -> Hashable | None:
    """Return the dimension along which a raster has several layers, if any."""
    others = [dim for dim in array.dims if dim not in spatial_dims(array)]
    layered = [dim for dim in others if array.sizes[dim] > 1 or dim in (options.by, options.z)]
    if len(layered) > 1 or (options.by is not None and layered != [options.by]):
        raise InputError(
            f"A raster as data may have one dimension besides its rows and columns, which by or z "
            f"may name; got {array.dims} and by={options.by!r}. Select along the others."
        )
    return layered[0] if layered else None


def as_samples(data: object, value: object, options: Options) -> tuple[object, object, Options]:
    """Return a raster as a table, with the `value` and `by` of its columns; other data as given."""
    if not is_raster(data):
        return data, value, options
    assert isinstance(data, xr.DataArray | xr.Dataset)
    if isinstance(data, xr.DataArray):
        value = (
            value
            if isinstance(value, str)
            else data.name
            if isinstance(data.name, str)
            else "value"
        )
        data = data.rename(value)
    ds = as_dataset(data)
    names = as_names("value", value)
    if not names or any(name not in ds.data_vars for name in names):
        raise InputError(f"value must name variables among {list(ds)}; got {value!r}.")
    grid = Grid.of(ds)
    dim = layer_dim(ds[names[0]], options)
    if dim is not None and dim != options.z:
        options = replace(options, by=dim)

    measured = [*names, *(name for name in options.secondary if name in ds)]
    others = [
        *options.covariates,
        *options.censored,
        options.noise if isinstance(options.noise, str) else None,
    ]
    layers = {name: true_values(ds[name]) for name in measured}
    layers |= {name: true_values(ds[name]) for name in others if name in ds.data_vars}
    cube = xr.Dataset({name: layer.variable for name, layer in layers.items()})
    cube = cube.squeeze([d for d in cube.dims if d not in (dim, *grid.dims)])
    stacked = cube.to_dataarray("krige_column").transpose("krige_column", ..., *grid.dims)
    values = stacked.data if dim is not None else stacked.data[:, None]
    labels = None if dim is None else pd.Series(ds[dim].to_numpy(), name=dim)
    columns = list(layers), len(measured)

    placement = Placement(_X, _Y, grid.crs)
    if not dask.is_dask_collection(values) and np.isfinite(values[0]).sum() <= MOST_GATHERED:
        frame = placement.frame(_cells(values, grid, labels, *columns))
        frame.attrs["units"] = {name: units_of_array(ds[name]) for name in names}
        return frame, value, options
    return LazyTable(_lazy_cells(values, grid, labels, *columns), placement), value, options


def _cells(
    values: np.ndarray, grid: Grid, labels: pd.Series | None, names: list[Hashable], measured: int
) -> pd.DataFrame:
    """Return the cells of (columns, layers, rows, columns) where any `measured` column is valid."""
    is_valid = np.isfinite(values[:measured]).any(axis=0)
    table: dict[Hashable, np.ndarray] = {
        name: np.broadcast_to(axis, is_valid.shape)[is_valid]
        for name, axis in ((_X, grid.x), (_Y, grid.y))
    }
    table |= {name: column[is_valid] for name, column in zip(names, values, strict=True)}
    if labels is not None:
        table[labels.name] = labels.to_numpy().repeat(is_valid.sum(axis=(1, 2)))
    return pd.DataFrame(table)


def _lazy_cells(
    values: np.ndarray | da.Array,
    grid: Grid,
    labels: pd.Series | None,
    names: list[Hashable],
    measured: int,
) -> "DataFrame":
    """Return `_cells` with a partition for each block."""
    import dask.dataframe as frames

    is_lazy = isinstance(values, da.Array)
    blocks = da.asarray(values) if is_lazy else da.from_array(values, (-1, 1, _BLOCK, _BLOCK))
    blocks = blocks.rechunk({0: -1})
    cuts = [
        [slice(*pair) for pair in itertools.pairwise(np.cumsum([0, *sizes]))]
        for sizes in blocks.chunks[1:]
    ]
    read = dask.delayed(_cells, pure=True)
    parts = [
        read(
            block,
            grid.window(rows, columns),
            None if labels is None else labels[layers],
            names,
            measured,
        )
        for block, (layers, rows, columns) in zip(
            blocks.to_delayed().ravel(), itertools.product(*cuts), strict=True
        )
    ]
    corner = grid.window(slice(1), slice(1))
    meta = _cells(
        np.zeros((len(names), 1, 1, 1)),
        corner,
        None if labels is None else labels[:1],
        names,
        measured,
    )
    return frames.from_delayed(parts, meta[:0])
