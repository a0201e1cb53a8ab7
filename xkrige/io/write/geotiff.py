"""Stream a gridded result into one GeoTIFF."""

import itertools
import math
import os
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from numpy.typing import DTypeLike
from rasterio.io import DatasetWriter, MemoryFile
from rasterio.transform import Affine
from rasterio.windows import Window
from tqdm.auto import tqdm

from xkrige.errors import InputError
from xkrige.geo.grid import as_dataset
from xkrige.geo.placement import Placement, place, spatial_dims
from xkrige.io.files import (
    check_complete,
    checked_path,
    gdal_log,
    raising_gdal_errors,
    replacing,
    small_block_cache,
)
from xkrige.io.write import creation
from xkrige.io.write.bands import Encoding, choose_variables, name_bands, type_for_classes
from xkrige.io.write.legend import CLASS_VARIABLE, Legend
from xkrige.parallel.stream import status_of, stream_blocks


def to_geotiff(
    result: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    variables: str | Iterable[Hashable] | None = None,
    cog: bool = False,
    dtype: DTypeLike = "float32",
    nodata: float | None = math.nan,
    progress: bool | None = None,
    **creation_options: object,
) -> Path:
    """Write a gridded result to a GeoTIFF. See `KrigeAccessor.to_geotiff`."""
    x, y = spatial_dims(result)
    ds = as_dataset(result)
    target = checked_path(path)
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
    with (
        replacing(target) as draft,
        small_block_cache(),
        _progress_bar(target, shape, progress) as bar,
    ):
        streamed = draft.with_name("streamed") if cog else draft
        with _creating(streamed, target, raster, options) as file:
            _fill(file, target, raster, bar.update)
        check_complete(streamed, target, _is_sparse(options))
        if cog_options is not None:
            bar.set_postfix_str("building overviews")
            with raising_gdal_errors(target):
                rasterio.shutil.copy(streamed, draft, driver="COG", **cog_options)
            check_complete(draft, target, _is_sparse(cog_options))
        if raster.legend is not None:
            raster.legend.write_sidecar(draft, raster.class_bands)
    return target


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
    file: DatasetWriter, path: Path, raster: _Raster, advance: Callable[[int], object]
) -> None:
    """Compute the raster window by window, write it, and tell `advance` each count of values."""
    writer = _BlockWriter(file, path)
    blocks = stream_blocks(
        raster.variables,
        order=(raster.grid.y, raster.grid.x),
        convert=raster.encoding,
        status=raster.status,
    )
    with closing(blocks):
        for name, index, values in blocks:
            leading, rows, columns = index[:-2], index[-2], index[-1]
            bands = raster.band_numbers[name][leading].ravel().tolist()
            writer.add(bands, rows, columns, values.reshape(-1, *values.shape[-2:]))
            advance(values.size)


@dataclass
class _OpenBlock:
    """A block of the file that is being filled, and how many values it still lacks."""

    values: np.ndarray
    missing: int


class _BlockWriter:
    """Gathers windows into the file's blocks, and writes each block once, when it is full.

    A compressed block that is written twice takes up its space twice.
    """

    def __init__(self, file: DatasetWriter, path: Path) -> None:
        self._file = file
        self._path = path
        self._shape = file.shape
        self._block_shape = file.block_shapes[0]
        self._dtype = file.dtypes[0]
        interleaved = file.profile["interleave"] == "pixel"
        self._all_bands = tuple(range(file.count)) if interleaved else None
        #: The blocks that are not yet full, by their bands, top row and left column.
        self._open: dict[tuple[tuple[int, ...], int, int], _OpenBlock] = {}

    def add(self, bands: list[int], rows: slice, columns: slice, values: np.ndarray) -> None:
        """Take the values of some bands, counted from 0, in a window."""
        group = self._all_bands or tuple(bands)
        layers = bands if self._all_bands else slice(None)
        full = []
        cuts = itertools.product(
            _cuts(rows, self._block_shape[0]), _cuts(columns, self._block_shape[1])
        )
        for (top, to_rows, from_rows), (left, to_columns, from_columns) in cuts:
            key = group, top, left
            block = self._open.get(key) or self._start(*key)
            overlap = values[:, from_rows, from_columns]
            block.values[layers, to_rows, to_columns] = overlap
            block.missing -= overlap.size
            if not block.missing:
                full.append(key)
        if full:
            with raising_gdal_errors(self._path):
                for key in full:
                    self._write(*key)

    def _start(self, group: tuple[int, ...], top: int, left: int) -> _OpenBlock:
        """Open an empty block, which is smaller at the file's lower and right edges."""
        high = min(self._block_shape[0], self._shape[0] - top)
        wide = min(self._block_shape[1], self._shape[1] - left)
        values = np.empty((len(group), high, wide), self._dtype)
        block = _OpenBlock(values, missing=values.size)
        self._open[group, top, left] = block
        return block

    def _write(self, group: tuple[int, ...], top: int, left: int) -> None:
        """Write a full block, and let go of it."""
        values = self._open.pop((group, top, left)).values
        window = Window(left, top, values.shape[2], values.shape[1])
        self._file.write(values, [band + 1 for band in group], window=window)


def _cuts(span: slice, side: int) -> Iterator[tuple[int, slice, slice]]:
    """Cut a span of rows or columns at the edges of the blocks.

    For each block that it meets, yield the block's start, and then their overlap, counted first
    from the block's start and then from the span's.
    """
    for start in range(span.start - span.start % side, span.stop, side):
        low, high = max(start, span.start), min(start + side, span.stop)
        yield start, slice(low - start, high - start), slice(low - span.start, high - span.start)
