"""The one map of a result that a report shows, thinned to what a picture can hold."""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from xkrige.api.report.recipe import recorded
from xkrige.errors import InputError
from xkrige.geo.grid import Grid, as_dataset
from xkrige.geo.placement import grid_mapping
from xkrige.geo.raster import unpacked
from xkrige.inputs.targets import DISTRIBUTION
from xkrige.io.write.bands import label_texts
from xkrige.io.write.table import to_geodataframe
from xkrige.parallel.stream import compute_and_report

#: A larger grid is shown at this many cells along its longer side.
_PIXELS = 500
#: The most points, and the most lines or polygons, that are shown.
_MOST_POINTS, _MOST_SHAPES = 20_000, 4_000
#: A file is read in blocks with about this side, so that it is never in memory whole.
_BLOCK = 2048
_VARIABLES = ("estimate", "variance", "status", "status_2")


@dataclass(frozen=True)
class Layer:
    """One value's map at one step of a stack, and one level of a third axis."""

    #: The map, still lazy, and with all its levels.
    ds: xr.Dataset
    #: None for geometries.
    grid: Grid | None
    #: The dimensions of the stack and of the levels, and the label shown along each.
    labels: dict[Hashable, str]
    by: Hashable | None
    z: Hashable | None
    #: One in every so many rows and columns, or geometries, is shown.
    stride: int

    @classmethod
    def of(cls, result: object, value: Hashable) -> "Layer":
        """Choose the first step and the middle level, unless the caller has selected others."""
        ds = _of_value(_checked(result, value), value)
        record = recorded(ds.attrs)
        by, z = (
            name if isinstance(name, Hashable) else None for name in map(record.get, ("by", "z"))
        )
        if by is not None and by in ds.dims:
            ds = ds.isel({by: 0})
        if z is not None and z in ds.coords and not ds[z].ndim and "geometry" not in ds.dims:
            ds = ds.expand_dims([z])
        labels = {}
        for dim in (by, z):
            if dim in ds.coords and ds[dim].dims in ((), (dim,)):
                texts = label_texts(xr.DataArray(np.ravel(ds[dim].values)))
                labels[dim] = texts[len(texts) // 2]
        if "geometry" in ds.dims:
            has_shapes = shapely.get_dimensions(ds["geometry"].values).max() > 0
            most = _MOST_SHAPES if has_shapes else _MOST_POINTS
            return cls(ds, None, labels, by, z, math.ceil(ds.sizes["geometry"] / most))
        if z in ds.dims and ds["estimate"].ndim == 2:
            raise InputError("A vertical section has no report. Report on a level of the volume.")
        grid = Grid.of(ds)
        if others := [dim for dim in ds["estimate"].dims if dim not in (*grid.dims, z)]:
            raise InputError(f"A report shows one map. Select one along {others}, with sel.")
        return cls(ds, grid, labels, by, z, math.ceil(max(grid.shape) / _PIXELS))

    @property
    def step(self) -> str | None:
        return self.labels.get(self.by)

    @property
    def size(self) -> int:
        """The number of targets in the map shown, before it is thinned."""
        return self.ds.sizes["geometry"] if self.grid is None else math.prod(self.grid.shape)

    def targets(self) -> xr.DataArray | gpd.GeoDataFrame:
        """Return the whole grid, or the geometries that are shown, as targets for `predict`."""
        ds = self.ds.drop_vars([DISTRIBUTION], errors="ignore")
        if self.by is not None:
            ds = ds.drop_vars([self.by], errors="ignore")
        if self.grid is not None:
            return ds["estimate"]
        some = ds[["estimate"]].isel(geometry=slice(None, None, self.stride))
        blank = some.copy(data={"estimate": np.zeros(some.sizes["geometry"])})
        return to_geodataframe(blank).drop(columns="estimate")

    def shown(self) -> xr.Dataset:
        """Compute or read the targets that are shown."""
        if self.grid is None:
            return compute_and_report(self.ds.isel(geometry=slice(None, None, self.stride)))
        if self.stride == 1 or self.ds["estimate"].chunks is not None:
            return self.cut_from(self.ds)
        side = self.stride * math.ceil(_BLOCK / self.stride)
        blocks = dict.fromkeys(self.grid.dims, side)
        return self.cut_from(
            self.ds.chunk(blocks, token="report") if _is_stored(self.ds) else self.ds
        )

    def cut_from(self, result: xr.Dataset) -> xr.Dataset:
        """Compute the part that is shown, of a lazy result for the same `targets`."""
        ds = result[[name for name in _VARIABLES if name in result]]
        for dim, label in self.labels.items():
            if dim in ds.dims:
                texts = label_texts(ds[dim])
                if label not in texts:
                    raise LookupError(f"they have no row whose {dim!r} is {label}")
                ds = ds.isel({dim: texts.index(label)})
        if self.grid is None:
            return compute_and_report(ds)
        thinned = ds.isel(dict.fromkeys(self.grid.dims, slice(None, None, self.stride)))
        return compute_and_report(thinned, self.stride).transpose(*self.grid.dims)


def _is_stored(ds: xr.Dataset) -> bool:
    return "source" in ds["estimate"].encoding


def _checked(result: object, value: Hashable) -> xr.Dataset:
    """Return a result's estimate, variance and flags, also from the bands of a GeoTIFF."""
    if not isinstance(result, xr.Dataset | xr.DataArray):
        raise InputError(
            f"result must be the Dataset that predict returned; got a {type(result).__name__}. "
            "Open a file with xarray.open_dataset first."
        )
    ds = as_dataset(result)
    if mapping := grid_mapping(ds)[0]:
        ds = ds.set_coords([mapping])
    if "estimate" not in ds:
        ds = _from_bands(ds, value)
    if "estimate" not in ds or "variance" not in ds or "zscore" in ds:
        raise InputError(
            "A report needs the estimate and the variance of a map. Give the whole result of "
            "predict; classes, simulations and cross-validations have result.krige.plot()."
        )
    if not {"krige_model", "krige_drift", "krige_search", "krige_value"} <= ds.attrs.keys():
        raise InputError(
            "The result has lost the attributes that say how it was made. Give it as predict "
            "returned it, or as it was written to a file."
        )
    return ds[[name for name in _VARIABLES if name in ds]]


def _of_value(ds: xr.Dataset, value: Hashable) -> xr.Dataset:
    mapped = ds.attrs["krige_value"]
    names = list(map(str, np.ravel(ds["quantity"]))) if "quantity" in ds.coords else [mapped]
    if str(value) not in names:
        raise InputError(f"The result is a map of {', '.join(names)!r}, but value is {value!r}.")
    if "quantity" in ds.dims:
        ds = ds.isel(quantity=names.index(str(value)))
    return ds.drop_vars("quantity", errors="ignore")


def _from_bands(ds: xr.Dataset, value: Hashable) -> xr.Dataset:
    """Return the variables of a reopened GeoTIFF, by its bands' names. A stack gives one step."""
    attrs = dict(ds.attrs)
    bands: dict[str, xr.DataArray] = {}
    for array in ds.data_vars.values():
        attrs |= array.attrs
        names = np.ravel(array.attrs.get("long_name", ())).tolist()
        if len(names) == array.sizes.get("band", 1):
            for i, name in enumerate(names):
                bands[name] = array.isel(band=i, drop=True) if "band" in array.dims else array
    attrs = {key: str(item) for key, item in attrs.items() if str(key).startswith("krige_")}
    endings = [name.removeprefix("estimate") for name in bands if name.split()[:1] == ["estimate"]]
    coords: dict[Hashable, object] = {}
    start = ""
    if own := [ending for ending in endings if f"{ending} ".startswith(f" {value} ")]:
        endings, start = own, f" {value}"
        coords["quantity"] = str(value)
    if not endings:
        return ds
    record = recorded(attrs)
    by, z = record.get("by"), record.get("z")
    label = endings[0].removeprefix(start).strip()
    if label and isinstance(by, Hashable) and by is not None:
        coords[by] = label if z is None else label.rpartition(" ")[0] or label
        start += f" {coords[by]}"
    endings = [ending for ending in endings if f"{ending} ".startswith(f"{start} ")]
    levels = [ending.removeprefix(start).strip() for ending in endings]

    variables = {}
    for name in _VARIABLES:
        if all(name + ending in bands for ending in endings):
            layers = [bands[name + ending] for ending in endings]
            blocks = dict.fromkeys(layers[0].dims, _BLOCK)
            layers = [unpacked(name, layer.chunk(blocks)) for layer in layers]
            variables[name] = layers[0]
            if z is not None and levels[0]:
                are_dates = re.match(r"\d{4}-\d\d-", levels[0])
                read = pd.to_datetime if are_dates else pd.to_numeric
                variables[name] = xr.concat(layers, pd.Index(read(levels), name=z))
    return xr.Dataset(variables, attrs=attrs).assign_coords(coords)
