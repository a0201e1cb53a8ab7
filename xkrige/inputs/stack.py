"""The maps of a stack: one for each value column and each label of `by`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

from xkrige.errors import InputError
from xkrige.geo import placement
from xkrige.inputs import columns
from xkrige.inputs.options import as_names


@dataclass(frozen=True)
class Stack:
    """Step q × len(labels) + b is the map of quantity q for label b."""

    quantities: tuple[Any, ...]
    #: The result's leading dimensions, and the labels along each.
    dims: dict[Hashable, pd.Index]
    by: Hashable | None

    @classmethod
    def of(cls, frame: Any, value: Any, by: Hashable | None) -> tuple["Stack", np.ndarray]:
        """The steps, and each row's label as a number; -1 where it has none."""
        quantities = as_names("value", value)
        dims: dict[Hashable, pd.Index] = {}
        if not isinstance(value, str | None) and np.ndim(value):
            if not quantities:
                raise InputError("value is an empty list. Name one or more columns of data.")
            dims["quantity"] = pd.Index(quantities, dtype=object)
        codes = np.broadcast_to(np.int8(0), len(frame))
        if by is not None:
            if by in dims:
                raise InputError("With a list as value, by cannot be 'quantity'. Rename it.")
            try:
                codes, labels = pd.factorize(columns.column(frame, by, "by"), sort=True)
            except TypeError:
                raise InputError(f"by={by!r} mixes types. Convert it to one.") from None
            dims[by] = plain_labels(labels)
        return cls(quantities or (None,), dims, by), codes

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dims.values()))

    @property
    def labels(self) -> int:
        return 1 if self.by is None else len(self.dims[self.by])

    def __len__(self) -> int:
        return len(self.quantities) * self.labels

    def name(self, step: int) -> str:
        index = np.unravel_index(step, self.shape)
        return " ".join(str(labels[i]) for labels, i in zip(self.dims.values(), index, strict=True))


def plain_labels(labels: pd.Index) -> pd.Index:
    """Labels of a type that NetCDF and Zarr can store. Times with a zone become UTC."""
    labels = pd.Index(np.asarray(labels)) if isinstance(labels, pd.CategoricalIndex) else labels
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if labels.inferred_type in ("date", "datetime"):
        labels = pd.to_datetime(labels)
    if getattr(labels, "tz", None) is not None:
        labels = labels.tz_convert(None)
    return pd.Index(np.asarray(labels), dtype=None if labels.dtype.kind in "biufMm" else object)


def from_stations(stations: xr.DataArray | xr.Dataset, value: Any, by: Any) -> tuple[Any, Any, Any]:
    """A (station, time) array as a long table without its gaps: the table, `value` and `by`."""
    if isinstance(stations, xr.DataArray):
        value = value if isinstance(value, str) else stations.name or "value"
        stations = stations.to_dataset(name=value)
    names = list(as_names("value", value))
    if not names or any(name not in stations.data_vars for name in names):
        raise InputError(f"value must name variables among {list(stations)}; got {value!r}.")
    dim, shapes, crs = _stations(stations)
    others = [d for d in stations[names[0]].dims if d != dim]
    if len(others) > 1 or (by is not None and others != [by]):
        raise InputError(
            f"Stations take the dimensions (station, time), and by names the second; got "
            f"{stations[names[0]].dims} and by={by!r}. Select along the others."
        )
    by, sizes = (others or [None])[0], {d: stations.sizes[d] for d in (*others, dim)}
    table = {
        name: variable.set_dims(sizes).transpose(*sizes).to_numpy().ravel()
        for name, variable in stations.variables.items()
        if variable.dims
        and set(variable.dims) <= set(sizes)
        and not shapely.is_geometry(variable.values.flat[0])
    }
    if by is not None:
        table[by] = np.repeat(stations[by].to_numpy(), len(shapes))
    geometry = np.tile(shapes, sizes.get(by, 1))
    return gpd.GeoDataFrame(table, geometry=gpd.array.from_shapely(geometry), crs=crs), value, by


def _stations(ds: xr.Dataset) -> tuple[Hashable, np.ndarray, Any]:
    """The stations' dimension, geometries and CRS."""
    declared = placement.grid_crs(ds, placement.grid_mapping(ds)[1])
    crs = None if declared is None else pyproj.CRS(declared)
    for name, coordinate in ds.coords.items():
        if coordinate.ndim == 1 and coordinate.size and shapely.is_geometry(coordinate.values[0]):
            crs = getattr(ds.xindexes.get(name), "crs", None) or coordinate.attrs.get("crs", crs)
            return coordinate.dims[0], coordinate.to_numpy(), crs
    for x, y in [("x", "y"), *placement.DEGREE_NAMES]:
        if x in ds.variables and y in ds.variables and ds[x].ndim == 1 and ds[x].dims == ds[y].dims:
            points = shapely.points(ds[x].to_numpy(), ds[y].to_numpy())
            return ds[x].dims[0], points, crs or (None if x == "x" else 4326)
    raise InputError(
        "Stations need a coordinate of geometries, or coordinates x and y (or lon and lat) along "
        f"one dimension; got {list(ds.coords)}."
    )
