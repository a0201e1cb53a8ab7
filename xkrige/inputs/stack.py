"""The maps of a stack: one for each value column and each label of `by`."""

from collections.abc import Hashable
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

from xkrige.errors import InputError
from xkrige.geo import placement
from xkrige.geo.raster import unpacked
from xkrige.inputs import columns
from xkrige.inputs.names import as_names
from xkrige.inputs.units import units_of_array


@dataclass(frozen=True)
class Stack:
    """The maps that a call makes, which are called steps.

    Step q × `labels` + b is the map of quantity q for label b.
    """

    #: The names of the value columns, or None alone if the call has no values.
    quantities: tuple[Hashable, ...]
    #: The result's leading dimensions, and the labels along each.
    dims: dict[Hashable, pd.Index]
    by: Hashable | None
    #: The column whose classes the quantities are, if they are indicators.
    classes_of: Hashable | None = None

    @classmethod
    def of(
        cls, frame: pd.DataFrame, value: object, by: Hashable | None
    ) -> tuple["Stack", np.ndarray]:
        """Return the stack, and the number of each row's label, or -1 where it has none."""
        quantities = as_names("value", value)
        dims: dict[Hashable, pd.Index] = {}
        is_list = np.asarray(value).ndim > 0
        if is_list:
            if not quantities:
                raise InputError("value is an empty list. Name one or more columns of data.")
            dims["quantity"] = _quantity_labels(quantities)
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

    @classmethod
    def of_classes(
        cls, frame: pd.DataFrame, value: Hashable, classes: pd.Index, by: Hashable | None
    ) -> tuple["Stack", np.ndarray]:
        """Return what `of` does, for the indicators of the `classes` of a column."""
        if by == "class":
            raise InputError("by cannot be 'class', which is a name that the result uses.")
        stack, codes = cls.of(frame, value, by)
        return cls(tuple(classes), {"class": classes, **stack.dims}, by, value), codes

    def without_classes(self) -> "Stack":
        """Return the stack of the column itself, in place of that of its indicators."""
        dims = {dim: labels for dim, labels in self.dims.items() if dim != "class"}
        return Stack((self.classes_of,), dims, self.by)

    def column(self, step: int) -> Hashable:
        """Return the column of the frame that a step's values come from."""
        return self.quantities[step // self.labels] if self.classes_of is None else self.classes_of

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dims.values()))

    @property
    def labels(self) -> int:
        """The number of steps for each quantity."""
        return 1 if self.by is None else len(self.dims[self.by])

    def __len__(self) -> int:
        return len(self.quantities) * self.labels

    def name(self, step: int) -> str:
        """Return a step's quantity and label as text, where the stack has those dimensions."""
        index = np.unravel_index(step, self.shape)
        return " ".join(
            str(labels[i]).removesuffix(" 00:00:00")
            for labels, i in zip(self.dims.values(), index, strict=True)
        )


def plain_labels(labels: pd.Index) -> pd.Index:
    """Return labels of a type that NetCDF and Zarr can store.

    Times with a zone keep their local clock, and so their day. Where that would give two of them
    one label, as when the clocks go back, all are in UTC.
    """
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(np.asarray(labels))
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if labels.inferred_type in ("interval", "time"):
        labels = labels.map(str)
    if labels.inferred_type in ("date", "datetime") or getattr(labels, "tz", None) is not None:
        local = pd.DatetimeIndex([pd.Timestamp(label).tz_localize(None) for label in labels])
        is_ambiguous = local.nunique() < labels.nunique()
        labels = pd.to_datetime(labels, utc=True).tz_convert(None) if is_ambiguous else local
    return pd.Index(np.asarray(labels), dtype=None if labels.dtype.kind in "biufMm" else object)


def _quantity_labels(names: tuple[Hashable, ...]) -> pd.Index:
    """Return columns' names as labels. Names of several types become text."""
    labels = pd.Index(names)
    return plain_labels(labels.map(str) if labels.inferred_type.startswith("mixed") else labels)


def from_stations(
    stations: xr.DataArray | xr.Dataset, value: object, by: Hashable | None
) -> tuple[gpd.GeoDataFrame, object, Hashable | None]:
    """Turn a (station, time) array into a long table. Return it, with its `value` and `by`.

    The array's gaps become rows with no value, which are dropped when the table is read.
    """
    if isinstance(stations, xr.DataArray):
        value_name = value if isinstance(value, str) else stations.name or "value"
        stations = stations.to_dataset(name=value_name)
        value = value_name
    names = list(as_names("value", value))
    if not names or any(name not in stations.data_vars for name in names):
        raise InputError(f"value must name variables among {list(stations)}; got {value!r}.")
    units = {name: units_of_array(stations[name]) for name in names}
    stations = stations.assign({name: _decoded(stations[name]) for name in stations.data_vars})
    dim, shapes, crs = _stations(stations)
    others = [d for d in stations[names[0]].dims if d != dim]
    if len(others) > 1 or (by is not None and others != [by]):
        raise InputError(
            f"Stations take the dimensions (station, time), and by names the second; got "
            f"{stations[names[0]].dims} and by={by!r}. Select along the others."
        )
    by = others[0] if others else None
    sizes = {d: stations.sizes[d] for d in (*others, dim)}
    table = {}
    for name, variable in stations.variables.items():
        fits_table = variable.ndim > 0 and set(variable.dims) <= set(sizes)
        if fits_table and not shapely.is_geometry(variable.values.flat[0]):
            table[name] = variable.set_dims(sizes).transpose(*sizes).to_numpy().ravel()
    if by is not None:
        table[by] = np.repeat(stations[by].to_numpy(), len(shapes))
    geometry = gpd.array.from_shapely(np.tile(shapes, sizes.get(by, 1)))
    frame = gpd.GeoDataFrame(table, geometry=geometry, crs=crs)
    frame.attrs["units"] = units
    return frame, value, by


def _decoded(array: xr.DataArray) -> xr.DataArray:
    """Return plain numbers: without pint's units, and with any packing and fill value applied."""
    if hasattr(array.variable._data, "magnitude"):
        array = array.copy(data=array.data.magnitude)
    is_packed = array.attrs.keys() & {"_FillValue", "missing_value", "scale_factor", "add_offset"}
    return unpacked(repr(array.name), array) if is_packed and array.dtype.kind in "iuf" else array


def _stations(ds: xr.Dataset) -> tuple[Hashable, np.ndarray, pyproj.CRS | str | int | None]:
    """Return the stations' dimension, geometries and CRS."""
    _, mapping_attrs = placement.grid_mapping(ds)
    declared = placement.grid_crs(ds, mapping_attrs)
    crs = None if declared is None else pyproj.CRS(declared)
    for name, coordinate in ds.coords.items():
        if coordinate.ndim == 1 and coordinate.size and shapely.is_geometry(coordinate.values[0]):
            crs = getattr(ds.xindexes.get(name), "crs", None) or coordinate.attrs.get("crs", crs)
            return coordinate.dims[0], coordinate.to_numpy(), crs
    for x, y in [("x", "y"), *placement.DEGREE_NAMES]:
        if x in ds.variables and y in ds.variables and ds[x].ndim == 1 and ds[x].dims == ds[y].dims:
            points = shapely.points(ds[x].to_numpy(), ds[y].to_numpy())
            implied_crs = None if x == "x" else 4326
            return ds[x].dims[0], points, crs or implied_crs
    raise InputError(
        "Stations need a coordinate of geometries, or coordinates x and y (or lon and lat) along "
        f"one dimension; got {list(ds.coords)}."
    )
