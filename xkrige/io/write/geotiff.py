"""Stream a gridded result into one GeoTIFF."""

import math
import os
import sys
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from dask.tokenize import tokenize
from numpy.typing import DTypeLike
from rasterio.io import DatasetWriter, MemoryFile
from rasterio.transform import Affine
from tqdm.auto import tqdm

from xkrige._version import __version__
from xkrige.errors import InputError
from xkrige.geo.grid import as_dataset
from xkrige.geo.placement import Placement, place, spatial_dims
from xkrige.io.files import (
    check_complete,
    gdal_log,
    raising_gdal_errors,
    replacing,
    small_block_cache,
)
from xkrige.io.remote import RemoteFile, checked_destination
from xkrige.io.write import creation
from xkrige.io.write.bands import Encoding, choose_variables, name_bands, type_for_classes
from xkrige.io.write.cog import copy_as_cog
from xkrige.io.write.legend import CLASS_VARIABLE, Legend
from xkrige.io.write.precision import Precision
from xkrige.io.write.resume import Checkpoint, Fingerprint, resuming
from xkrige.io.write.tiling import BlockWriter
from xkrige.parallel.stream import Block, status_of, stream_blocks

_CACHE_BYTES = 64 * 2**20
#: The COG driver holds several blocks of all the bands besides GDAL's cache.
_COG_CACHE_BYTES = 16 * 2**20


def to_geotiff(
    result: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    variables: str | Iterable[Hashable] | None = None,
    cog: bool = False,
    dtype: DTypeLike = "float32",
    nodata: float | None = math.nan,
    progress: bool | None = None,
    resume: bool = False,
    storage_options: Mapping[str, object] | None = None,
    **creation_options: object,
) -> Path | str:
    """Write a gridded result to a GeoTIFF. See `KrigeAccessor.to_geotiff`."""
    x, y = spatial_dims(result)
    ds = as_dataset(result)
    target = checked_destination(path, storage_options)
    grid = place(ds, x, y)
    raster = _Raster.of(ds, choose_variables(ds, variables, x, y), grid, dtype, nodata)
    shape = len(raster.band_names), *raster.grid.shape
    options, cog_options = creation.creation_options(
        creation_options, shape, raster.encoding.dtype, cog
    )
    if cog_options is not None and raster.legend is not None:
        creation.keep_classes_in_overviews(cog_options, creation_options)
    if creation_options:
        _try_options(raster, options, cog_options, creation_options)
    with ExitStack() as stack:
        checkpoint = None
        if resume:
            fingerprint = _fingerprint(raster, options, cog_options)
            checkpoint = stack.enter_context(
                resuming(target, fingerprint, raster.variables, raster.encoding)
            )
        draft = stack.enter_context(_drafting(target, checkpoint))
        # A remote file is built on the local disk, which is the one that GDAL may find full.
        local = target if isinstance(target, Path) else draft
        cache_bytes = _COG_CACHE_BYTES if cog else _CACHE_BYTES
        with small_block_cache(cache_bytes), _progress_bar(local, shape, progress) as bar:
            streamed = draft.with_name(f"plain-{draft.name}") if cog else draft
            with _creating(streamed, local, raster, options) as file:
                _fill(file, local, raster, checkpoint, bar.update)
            check_complete(streamed, local, _is_sparse(options))
            if cog_options is not None:
                bar.set_postfix_str("building overviews")
                with raising_gdal_errors(local):
                    copy_as_cog(streamed, draft, cog_options)
                check_complete(draft, local, _is_sparse(cog_options))
        if raster.legend is not None:
            raster.legend.write_sidecar(draft, raster.class_bands)
    return target if isinstance(target, Path) else target.url


@dataclass(frozen=True)
class _Raster:
    """What goes into the file. Each variable is north-up, with rows and columns last."""

    variables: dict[Hashable, xr.Variable]
    grid: Placement
    encoding: Encoding
    band_names: list[str]
    band_numbers: dict[Hashable, np.ndarray]
    tags: dict[str, str]
    status: xr.Variable | None
    legend: Legend | None

    @classmethod
    def of(
        cls,
        ds: xr.Dataset,
        names: list[Hashable],
        grid: Placement,
        dtype: DTypeLike,
        nodata: object,
    ) -> "_Raster":
        variables = {name: _north_up(ds.variables[name], grid) for name in names}
        legend = Legend.of(ds) if CLASS_VARIABLE in names else None
        if legend is not None and len(names) == 1:
            dtype, nodata = type_for_classes(dtype, nodata)
        if legend is not None and nodata is not None:
            positions = variables[CLASS_VARIABLE].astype(np.float32)
            variables[CLASS_VARIABLE] = positions.where(positions >= 0)
        has_floats = any(var.dtype.kind == "f" for var in variables.values())
        encoding = Encoding.checked(dtype, nodata, has_floats)
        tags = {key: str(value) for key, value in ds.attrs.items() if str(key).startswith("krige_")}
        band_names, band_numbers = name_bands(ds, variables)
        return cls(variables, grid, encoding, band_names, band_numbers, tags, status_of(ds), legend)

    @property
    def class_bands(self) -> list[int]:
        """The bands that the legend describes, counted from 1."""
        return (self.band_numbers[CLASS_VARIABLE].ravel() + 1).tolist()

    def profile(self) -> dict[str, object]:
        """Return the keywords with which rasterio creates the file."""
        return {
            "driver": "GTiff",
            "height": self.grid.shape[0],
            "width": self.grid.shape[1],
            "count": len(self.band_names),
            "dtype": self.encoding.dtype.name,
            "nodata": self.encoding.nodata,
            "crs": self.grid.crs,
            "transform": self.grid.transform,
        }


def _north_up(var: xr.Variable, grid: Placement) -> xr.Variable:
    """Return the variable in the file's orientation, with rows and columns last."""
    if grid.flips:
        var = var.isel(grid.flips)
    return var.transpose(..., grid.y, grid.x)


def _fingerprint(
    raster: _Raster, options: creation.Options, cog_options: creation.Options | None
) -> Fingerprint:
    """Return digests of all that decides the file. A Dask array counts by its name and chunks."""
    grid = raster.grid
    creation_options = [
        sorted(item for item in each.items() if item[0] != "num_threads")
        for each in (options, cog_options or {})
    ]
    subjects = {
        "the version of xkrige": __version__,
        "its grid": (grid.shape, tuple(grid.transform), str(grid.crs)),
        "its bands": (raster.band_names, raster.legend),
        "its dtype or nodata": repr(raster.encoding),
        "its cog or creation options": creation_options,
        "its model, seed or other attributes": sorted(raster.tags.items()),
        "its chunks": [var.chunks for var in raster.variables.values()],
        "its data, model or kriging options": [
            var.values if var.chunks is None else var.data.name for var in raster.variables.values()
        ],
    }
    return {subject: tokenize(value) for subject, value in subjects.items()}


def _drafting(
    target: Path | RemoteFile, checkpoint: Checkpoint | None
) -> AbstractContextManager[Path]:
    """Return the context of the draft. One in a checkpoint's folder is cleared up on resuming."""
    within = None if checkpoint is None else checkpoint.folder
    if isinstance(target, Path):
        return replacing(target, within=within)
    return target.replacing(within)


def _is_sparse(options: creation.Options) -> bool:
    """Return whether the options let GDAL leave empty blocks out of the file."""
    return options.get("sparse_ok", "NO") not in ("NO", "FALSE", "OFF", "0")


def _try_options(
    raster: _Raster,
    options: creation.Options,
    cog_options: creation.Options | None,
    given: dict[str, object],
) -> None:
    """Refuse creation options that GDAL cannot use, by writing a tiny file in memory.

    GDAL only logs the options that it is going to ignore.
    """
    profile = raster.profile() | {"height": 1, "width": 1, "transform": Affine.scale(2, -2)}
    with gdal_log() as log, MemoryFile() as trial, MemoryFile() as copy:
        try:
            with rasterio.open(trial.name, "w", **profile, **options) as file:
                file.write(np.ones((file.count, 1, 1), raster.encoding.dtype))
            if cog_options is not None:
                rasterio.shutil.copy(trial.name, copy.name, driver="COG", **cog_options)
        except Exception as error:
            log.errors.append(str(error))
    if complaints := log.warnings + log.errors:
        raise InputError(
            f"GDAL cannot use the creation options {given}: {complaints[0].rstrip('.')}. See its "
            f"{'GTiff' if cog_options is None else 'COG'} driver for those that it takes."
        )


def _progress_bar(path: Path, shape: tuple[int, int, int], progress: bool | None) -> tqdm:
    """Return a progress bar, which by default shows only in a terminal or a notebook."""
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=path.name, total=math.prod(shape), unit="value", unit_scale=True, disable=not progress
    )


@contextmanager
def _creating(
    draft: Path, path: Path, raster: _Raster, options: creation.Options
) -> Iterator[DatasetWriter]:
    """Create the file, and close it without hiding an earlier failure behind a later one."""
    with raising_gdal_errors(path):
        file = rasterio.open(draft, "w", **raster.profile(), **options)
        file.descriptions = tuple(raster.band_names)
        file.update_tags(**raster.tags)
        for name, var in raster.variables.items():
            for band in raster.band_numbers[name].ravel() if "units" in var.attrs else ():
                file.set_band_unit(int(band) + 1, str(var.attrs["units"]))
        if raster.legend is not None:
            raster.legend.describe(file, raster.class_bands)
    try:
        yield file
    except BaseException:
        with suppress(OSError), raising_gdal_errors(path):
            file.close()
        raise
    with raising_gdal_errors(path):
        file.close()


def _fill(
    file: DatasetWriter,
    path: Path,
    raster: _Raster,
    checkpoint: Checkpoint | None,
    advance: Callable[[int], object],
) -> None:
    """Write the raster window by window, and tell `advance` each count of values."""
    writer = BlockWriter(file, path)
    precision = Precision(name for name, var in raster.variables.items() if var.dtype == np.float64)
    with closing(_blocks(raster, checkpoint)) as blocks:
        for name, index, values in blocks:
            leading, rows, columns = index[:-2], index[-2], index[-1]
            bands = raster.band_numbers[name][leading].ravel().tolist()
            writer.add(bands, rows, columns, values.reshape(-1, *values.shape[-2:]))
            precision.note(name, values, raster.encoding.nodata)
            advance(values.size)
    precision.warn_if_lost()


def _blocks(raster: _Raster, checkpoint: Checkpoint | None) -> Generator[Block, None, None]:
    """Yield each block once: first those that the checkpoint has, and then the computed ones."""
    stream = partial(
        stream_blocks,
        raster.variables,
        order=(raster.grid.y, raster.grid.x),
        convert=raster.encoding,
        status=raster.status,
    )
    if checkpoint is None:
        yield from stream()
        return
    yield from checkpoint.restore()
    with closing(stream(skip=checkpoint.has)) as blocks:
        yield from checkpoint.keep(blocks)
