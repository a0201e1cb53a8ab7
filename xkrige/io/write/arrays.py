"""Stream a gridded result into NetCDF or Zarr, with this process as the only writer."""

import importlib
import shutil
import warnings
from collections.abc import Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from types import ModuleType
from typing import Protocol

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.files import draft_folder
from xkrige.parallel.stream import status_of, stream_blocks

#: For each suffix, the package that writes it and the extra that installs it.
_PACKAGES = {".nc": ("netCDF4", "netcdf"), ".zarr": ("zarr", "zarr")}
SUFFIXES = tuple(_PACKAGES)


class _Stored(Protocol):
    def __setitem__(self, where: tuple[slice, ...], values: np.ndarray, /) -> None: ...


def package_for(suffix: str) -> ModuleType:
    """Import the optional package that writes files with this suffix."""
    name, extra = _PACKAGES[suffix]
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(
            f"A {suffix} file needs a package: pip install 'xkrige[{extra}]'"
        ) from None


def write_netcdf(ds: xr.Dataset, draft: Path) -> None:
    """Write the coordinates through xarray, and then each variable block by block."""
    netcdf = package_for(".nc")
    # Ctrl-C can leave xarray waiting for ever on its own lock, but reaches only the main thread.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(ds.drop_vars(list(ds.data_vars)).to_netcdf, draft, engine="netcdf4").result()
    with netcdf.Dataset(draft, "a") as file:
        for dim in ds.sizes.keys() - file.dimensions.keys():
            file.createDimension(dim, ds.sizes[dim])
        stored = {}
        for name, array in ds.data_vars.items():
            stored[name] = file.createVariable(
                name,
                array.dtype,
                array.dims,
                compression="zlib",
                complevel=1,
                chunksizes=_chunk_shape(array),
                fill_value=np.nan if array.dtype.kind == "f" else False,
            )
            stored[name].setncatts(array.attrs | _cf_links(array))
        _fill(ds, stored)


def check_zarr_folder(path: Path) -> None:
    """Refuse a place for a store if something other than a store would be lost there."""
    is_store = any((path / name).is_file() for name in ("zarr.json", ".zgroup"))
    if path.exists() and not is_store:
        raise InputError(f"{str(path)!r} exists, and is no Zarr store. Name a new one.")
    if not path.resolve().parent.is_dir():
        raise InputError(
            f"The folder {str(path.resolve().parent)!r} does not exist. Create it first."
        )


def write_zarr(ds: xr.Dataset, path: Path) -> None:
    """Write a store, which takes the place of any earlier one when it is complete."""
    zarr = package_for(".zarr")
    check_zarr_folder(path)
    path = path.resolve()
    ds = ds.chunk(
        {dim: max(sizes) for array in ds.values() for dim, sizes in array.chunksizes.items()}
    )
    with draft_folder(path.parent) as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="zarr")  # notes on what its format may change
        draft = folder / "new"
        ds.assign_coords(ds.coords.to_dataset().compute().coords).to_zarr(draft, compute=False)
        group = zarr.open_group(draft, mode="r+")
        _fill(ds, {name: group[name] for name in ds.data_vars})
        if path.exists():
            shutil.move(path, folder / "old")
        draft.rename(path)


def _chunk_shape(array: xr.DataArray) -> list[int]:
    """Return chunks of one layer each, which readers such as GDAL expect."""
    tiles = [min(max(sizes), 1024) for sizes in array.chunks or ()][-2:]
    return [1] * (array.ndim - len(tiles)) + tiles


def _cf_links(array: xr.DataArray) -> dict[str, str]:
    """Return the attributes that tie a variable to its CRS and its other coordinates."""
    mapping = array.encoding.get("grid_mapping")
    others = [str(name) for name in array.coords if name not in array.dims and name != mapping]
    links = {"grid_mapping": mapping, "coordinates": " ".join(others)}
    return {key: text for key, text in links.items() if text}


def _fill(ds: xr.Dataset, stored: Mapping[Hashable, _Stored]) -> None:
    variables = {name: ds.variables[name] for name in stored}
    with closing(stream_blocks(variables, status=status_of(ds))) as blocks:
        for name, where, values in blocks:
            stored[name][where] = values
