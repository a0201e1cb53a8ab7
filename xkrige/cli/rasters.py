"""Opening the rasters that a command names."""

import re
from pathlib import Path

import rasterio
import rioxarray
import xarray as xr
from dask.tokenize import tokenize

from xkrige.errors import InputError
from xkrige.geo.grid import Grid
from xkrige.geo.longitudes import is_declared, with_plane_degrees
from xkrige.geo.placement import grid_mapping, spatial_dims

_BLOCK = 1024
_NETCDF_SUFFIXES = ".nc", ".nc4", ".cdf", ".netcdf"
#: GDAL's name for one variable of a NetCDF file.
_SUBDATASET = re.compile(r'netcdf:"?(?P<path>.+?)"?:(?P<variable>[^:\\/"]+)', re.IGNORECASE)


def open_raster(path: str, in_blocks: bool = False) -> xr.DataArray:
    """Open one raster lazily, with NaN for its nodata.

    `in_blocks` gives a Dask array, whose name is the same in each process until the file changes.
    """
    raster = _open(path)
    if not in_blocks:
        return raster
    named = _SUBDATASET.fullmatch(path)
    file = Path(named["path"] if named else path)
    stamp = (file.stat().st_mtime_ns, file.stat().st_size) if file.exists() else None
    blocks = dict.fromkeys(spatial_dims(raster), _BLOCK)
    return raster.chunk(blocks, token=tokenize(path, stamp))


def _open(path: str) -> xr.DataArray:
    ds = _open_cf(path)
    if ds is None or not ds.data_vars:
        return _open_with_gdal(path)
    if len(ds.data_vars) > 1:
        raise _several_rasters(path)
    (raster,) = ds.data_vars.values()
    return raster


def open_grid(path: str) -> xr.Dataset:
    """Return the cells of a raster, or those that a NetCDF file's variables share."""
    ds = _open_cf(path)
    return xr.Dataset(coords=(_open_with_gdal(path) if ds is None else ds).coords)


def _open_cf(source: str) -> xr.Dataset | None:
    """Return a NetCDF file's gridded variables, if xarray can read and place them.

    GDAL drops the coordinates' names and units, and any that are curvilinear or uneven.
    """
    named = _SUBDATASET.fullmatch(source)
    path = Path(named["path"] if named else source)
    is_netcdf = named or path.suffix.lower() in _NETCDF_SUFFIXES or path.name.startswith("wrfout")
    if not is_netcdf or not path.is_file():
        return None
    try:
        ds = xr.open_dataset(
            path, cache=False, decode_coords="all", decode_times=False, decode_timedelta=False
        )
        mapping = grid_mapping(ds)[0]
        ds = ds.set_coords([mapping] if mapping else [])
        if named:
            whole = Grid.of(ds).dims
            ds = with_plane_degrees(ds, *whole[::-1])[[named["variable"]]]
        grid = Grid.of(ds)
    except (OSError, ImportError, KeyError, ValueError):
        return None
    if grid.crs is None and not grid.named_as_degrees:
        return None
    ds = with_plane_degrees(ds, *grid.dims[::-1])
    return ds.drop_vars([name for name in ds.data_vars if not {*grid.dims} <= {*ds[name].dims}])


def _open_with_gdal(path: str) -> xr.DataArray:
    try:
        raster = rioxarray.open_rasterio(path, cache=False, masked=True)
    except OSError as error:
        raise InputError(f"Cannot read the raster: {error}") from None
    if not isinstance(raster, xr.DataArray):
        raise _several_rasters(path)
    if raster.rio.crs is None and _has_longitudes(path):
        return raster.rio.write_crs(4326)
    return raster


def _has_longitudes(path: str) -> bool:
    """Return whether GDAL placed a NetCDF file by a coordinate with the units of longitude."""
    with rasterio.open(path) as file:
        if file.transform.is_identity or file.tags(ns="GEOLOCATION"):
            return False
        units = [value for key, value in file.tags().items() if key.endswith("#units")]
    return any(is_declared(xr.Variable((), 0, {"units": unit}), "longitude") for unit in units)


def _several_rasters(path: str) -> InputError:
    return InputError(f'{path} holds several rasters. Name one, as NETCDF:"{path}":variable.')
