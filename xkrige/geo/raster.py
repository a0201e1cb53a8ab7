"""Reading a raster at any points, a block at a time.

Samples and targets go through the same interpolation, at exactly reprojected positions. So a
covariate is one function of place, whatever the chunks; a warp of each tile would not be.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import dask
import numpy as np
import pyproj
import xarray as xr

from xkrige.errors import InputError
from xkrige.geo.fills import without_fills
from xkrige.geo.grid import Grid, fractional_index
from xkrige.geo.space import Space, reproject, same_crs

if TYPE_CHECKING:
    from dask.array import Array

#: The side, in cells, of the blocks in which a raster with no chunks is read.
_BLOCK = 1024

#: The indices of some cells along each dimension: ([levels,] rows, columns).
Cells = tuple[np.ndarray, ...]


class _Packing(NamedTuple):
    """The marks for nodata, the scale and the offset that are still to be applied to values."""

    fills: tuple[float, ...] = ()
    #: Each is one number, or one for each band.
    scale: float | xr.Variable = 1
    offset: float | xr.Variable = 0


class Window(NamedTuple):
    """A raster's values from some row and column on."""

    start: tuple[int, int]
    values: np.ndarray

    def gather(self, cells: Cells) -> np.ndarray:
        """Return the stored values of cells, which are numbered as in the whole raster."""
        rows, columns = cells[-2] - self.start[0], cells[-1] - self.start[1]
        return self.values[(*cells[:-2], rows, columns)]


@dataclass(frozen=True)
class Sampler:
    """Everything about a raster but its values."""

    grid: Grid
    levels: np.ndarray | None
    nearest: bool
    fills: tuple[float, ...]
    scale: float
    offset: float

    def decode(self, stored: np.ndarray) -> np.ndarray:
        """Return the true values of stored ones, with NaN for nodata."""
        return _decode(stored, self.fills, self.scale, self.offset)

    def locate(
        self, x: np.ndarray, y: np.ndarray, crs: pyproj.CRS | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the fractional rows and columns of points in `crs`."""
        return self.grid.locate(*reproject(x, y, crs, self.grid.crs))

    def sample(
        self,
        gather: Callable[[Cells], np.ndarray],
        x: np.ndarray,
        y: np.ndarray,
        z: np.ndarray | None,
        crs: pyproj.CRS | None,
    ) -> np.ndarray:
        """Return the values at points, given as 1-D arrays. `gather` reads the stored values.

        A point in a cell with no value is NaN. Any other is bilinear in the valid cells around it,
        unless the sampler takes the nearest.
        """
        positions = list(self.locate(x, y, crs))
        shape = self.grid.shape
        if self.levels is not None:
            assert z is not None
            z_of_each = z + 0 * x
            positions.insert(0, fractional_index(self.levels, z_of_each, np.inf))
            shape = (len(self.levels), *shape)
        index = np.array(positions)
        last = np.array(shape)[:, None] - 1
        inside = (np.abs(index - last / 2) <= (last + 1) / 2 + 1e-9).all(axis=0)
        index = np.clip(index[:, inside], 0, last)
        result = np.full(len(inside), np.nan)
        if not index.size:
            return result
        if self.nearest:
            result[inside] = self._values(gather, np.rint(index))
        else:
            result[inside] = self._interpolate(gather, index)
        return result

    def _values(self, gather: Callable[[Cells], np.ndarray], cells: np.ndarray) -> np.ndarray:
        """Return the true values of cells, whose indices are whole floats."""
        return self.decode(gather(tuple(cells.astype(np.intp))))

    def _interpolate(self, gather: Callable[[Cells], np.ndarray], index: np.ndarray) -> np.ndarray:
        """Return v₀ + Σ wᵢ (vᵢ - v₀) / Σ wᵢ at fractional indices, (dimensions, points).

        v₀ is the value of the point's own cell. The sums run over the valid cells around the point,
        whose weights wᵢ are linear along each dimension.
        """
        own = np.rint(index)
        away = index - own
        # (dimensions, corners, 1): 0 stays in the own cell, and 1 steps towards the point.
        steps = np.array(list(product((0, 1), repeat=len(index)))).T[..., None]
        corners = own[:, None] + steps * np.sign(away)[:, None]
        weights = np.abs(1 - steps - np.abs(away)[:, None]).prod(axis=0)
        values = self._values(gather, corners)
        valid = np.isfinite(values)
        weights = weights * valid
        rise = np.where(valid, values - values[0], 0)
        with np.errstate(invalid="ignore"):
            return values[0] + (weights * rise).sum(axis=0) / weights.sum(axis=0)

    def pixel(self, space: Space, x: np.ndarray, y: np.ndarray) -> float:
        """Return a cell's shorter side, as a distance in `space`, in the middle of some points."""
        x0, y0 = _rough_median(x), _rough_median(y)
        step = 1e-5 if space.is_geographic else 1e-6 * (1 + abs(x0) + abs(y0))
        # The middle, a step along x from it, and a step along y.
        probe_x = x0 + step * np.array([0.0, 1.0, 0.0])
        probe_y = y0 + step * np.array([0.0, 0.0, 1.0])
        index = np.array(self.locate(probe_x, probe_y, space.crs))
        cells_crossed = np.hypot(*(index[:, 1:] - index[:, :1]))
        cells_per_length = (cells_crossed / step / space.unit_lengths(y0)).max()
        return float(1 / cells_per_length) if cells_per_length > 0 else np.inf

    def span(self, x: np.ndarray, y: np.ndarray, crs: pyproj.CRS | None) -> tuple[slice, slice]:
        """Return the rows and columns needed anywhere within a 2-D lattice of points."""
        rows, columns = self.locate(x.ravel(), y.ravel(), crs)
        height, width = self.grid.shape
        return _span(rows.reshape(x.shape), height), _span(columns.reshape(x.shape), width)


def _rough_median(values: np.ndarray) -> float:
    """Return the median of at most a thousand evenly spaced entries."""
    stride = 1 + values.size // 1000
    return float(np.median(values[::stride]))


def _span(index: np.ndarray, size: int) -> slice:
    """Return the slice that covers a 2-D lattice of fractional indices; all, if one is NaN."""
    if np.isnan(index).any():
        return slice(0, size)
    widest_gap = max(np.abs(np.diff(index, axis=axis)).max(initial=0) for axis in (0, 1))
    margin = 2 + widest_gap
    start = int(np.clip(index.min() - margin, 0, size - 1))
    stop = int(np.clip(index.max() + margin + 1, start + 1, size))
    return slice(start, stop)


class Excerpt(NamedTuple):
    """The part of a raster that one tile needs."""

    sampler: Sampler
    window: Window

    def sample(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray | None, crs: pyproj.CRS | None
    ) -> np.ndarray:
        return self.sampler.sample(self.window.gather, x, y, z, crs)


@dataclass(frozen=True)
class Raster:
    """A covariate or mask. Its variable has the dimensions ([z,] y, x), and may be lazy."""

    sampler: Sampler
    variable: xr.Variable

    @classmethod
    def of(
        cls,
        what: str,
        array: object,
        grid: Grid | None = None,
        z: Hashable | None = None,
        heights: Callable[[xr.DataArray], np.ndarray] = np.asarray,
        nearest: bool = False,
    ) -> "Raster":
        """Read a DataArray, on `grid` if that is known. `heights` converts its `z` coordinate."""
        if not isinstance(array, xr.DataArray) or array.dtype.kind not in "biuf":
            got = array.dtype if isinstance(array, xr.DataArray) else type(array).__name__
            raise InputError(f"{what} must be a DataArray of numbers; got {got}.")
        grid = grid or Grid.of(array)
        has_levels = z in array.dims
        dims = [z, *grid.dims] if has_levels else [*grid.dims]
        others = {dim: size for dim, size in array.sizes.items() if dim not in dims}
        if any(size != 1 for size in others.values()):
            raise InputError(
                f"{what} must be a single layer, but has the dimensions {others} too. Choose one "
                "with isel() or sel()."
            )
        _check_ordered(what, grid)
        variable = array.variable.isel(dict.fromkeys(others, 0))
        if variable.ndim < len(dims):
            grid_sizes = dict(zip(grid.dims, grid.shape, strict=True))
            variable = variable.set_dims({**grid_sizes, **variable.sizes})
        levels = heights(array[z]) if has_levels else None
        is_boolean = array.dtype.kind == "b"
        # A comparison keeps the attributes of its raster, but they do not describe its result.
        layer = array.isel(dict.fromkeys(others, 0))
        fills, scale, offset = _Packing() if is_boolean else _read_packing(what, layer)
        if isinstance(scale, xr.Variable) or isinstance(offset, xr.Variable):
            raise InputError(
                f"{what} has levels that are bands, each packed in its own way. Open it with "
                "mask_and_scale=True."
            )
        sampler = Sampler(grid, levels, nearest or is_boolean, fills, scale, offset)
        return cls(sampler, variable.transpose(*dims))

    def beside(self, crs: pyproj.CRS | None) -> "Raster":
        """Return the raster for use with samples in `crs`. See `Grid.beside`."""
        return replace(self, sampler=replace(self.sampler, grid=self.sampler.grid.beside(crs)))

    def by_nearest(self) -> "Raster":
        """Return the raster, to be read by its nearest cell."""
        return replace(self, sampler=replace(self.sampler, nearest=True))

    def lazy(self) -> "Array":
        """Return the values as a Dask array, with all levels in each block."""
        variable = self.variable
        if variable.chunks is None:
            variable = variable.chunk(dict.fromkeys(variable.dims[-2:], _BLOCK))
        return variable.data.rechunk({0: -1}) if variable.ndim == 3 else variable.data

    def sample(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray | None, crs: pyproj.CRS | None
    ) -> np.ndarray:
        """Return the values at points now, reading only the blocks that hold a point."""
        return self.sampler.sample(self._gather, x, y, z, crs)

    def _gather(self, cells: Cells) -> np.ndarray:
        """Return the stored values of cells, with one read of each block that holds any."""
        variable = self.variable
        flat = [index.ravel() for index in cells]
        if variable.chunks is None:
            tops, lefts = (np.arange(0, size, _BLOCK) for size in variable.shape[-2:])
        else:
            tops, lefts = (np.cumsum([0, *sizes[:-1]]) for sizes in variable.chunks[-2:])
            blocks = self.lazy().to_delayed().reshape(len(tops), -1)
        block_row = np.searchsorted(tops, flat[-2], "right") - 1
        block_column = np.searchsorted(lefts, flat[-1], "right") - 1
        block_number = block_row * len(lefts) + block_column
        order = np.argsort(block_number)
        groups = np.split(order, np.flatnonzero(np.diff(block_number[order])) + 1)
        parts = []
        for group in groups:
            i, j = block_row[group[0]], block_column[group[0]]
            top, left = int(tops[i]), int(lefts[j])
            read = partial(_read, (top, left), tuple(index[group] for index in flat))
            if variable.chunks is None:
                parts.append(read(variable[..., top : top + _BLOCK, left : left + _BLOCK].values))
            else:
                parts.append(dask.delayed(read)(blocks[i, j]))
        values = np.empty(len(order), variable.dtype)
        values[order] = np.concatenate(parts if variable.chunks is None else dask.compute(*parts))
        return values.reshape(cells[0].shape)

    def aligned(self, grid: Grid, levels: np.ndarray | None) -> xr.Variable | None:
        """Return the stored values in the order of `grid`, if the raster has exactly its cells."""
        own = self.sampler.grid
        if own.shape != grid.shape or not same_crs(own.crs, grid.crs):
            return None
        own_levels = self.sampler.levels
        if own_levels is not None and (levels is None or not np.array_equal(own_levels, levels)):
            return None
        for flips in product((slice(None), slice(None, None, -1)), repeat=2):
            flipped = own.window(*flips)
            if np.array_equal(flipped.x, grid.x) and np.array_equal(flipped.y, grid.y):
                return self.variable[(..., *flips)]
        return None


def _check_ordered(what: str, grid: Grid) -> None:
    """Raise `InputError` if a rectilinear grid's coordinates neither rise nor fall throughout."""
    if not grid.is_rectilinear:
        return
    for centres in (grid.x[0], grid.y[:, 0]):
        steps = np.diff(np.unwrap(centres, period=360) if grid.in_degrees else centres)
        if not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"{what} has unordered coordinates. Sort them with sortby().")


def unpacked(what: str, array: xr.DataArray) -> xr.DataArray:
    """Return an array's true values, with NaN for its nodata. A lazy array stays lazy."""
    fills, scale, offset = _read_packing(what, array)
    decode = partial(_decode, fills=fills, scale=1, offset=0)
    found = xr.apply_ufunc(decode, array.variable, dask="parallelized", output_dtypes=[float])
    found = found * scale + offset
    return xr.DataArray(found.data, array.coords, array.dims)


def _decode(
    stored: np.ndarray, fills: tuple[float, ...], scale: float, offset: float
) -> np.ndarray:
    """Return stored × scale + offset as floats, with NaN for each of the `fills`."""
    values = np.array(stored, float)
    for fill in fills:
        values[stored == fill] = np.nan
    values = without_fills(values)
    return values if (scale, offset) == (1, 0) else values * scale + offset


def _read_packing(what: str, array: xr.DataArray) -> _Packing:
    """Return the packing that an array's attributes declare."""
    fills = tuple(
        mark
        for key in ("_FillValue", "missing_value", "nodata")
        for mark in np.ravel(array.attrs.get(key, [])).tolist()
        if mark is not None
    )
    scale = _band_attribute(what, array, "scale_factor", "scales", default=1)
    offset = _band_attribute(what, array, "add_offset", "offsets", default=0)
    return _Packing(fills, scale, offset)


def _band_attribute(
    what: str, array: xr.DataArray, name: str, plural: str, default: int
) -> float | xr.Variable:
    """Return the attribute `name`, or else `plural`, for the band or bands that the array holds."""
    by_band = np.ravel(array.attrs.get(name, array.attrs.get(plural, default))).astype(float)
    if len(set(by_band)) <= 1:
        return float(by_band[0])
    positions = _band_positions(array, len(by_band))
    if positions is None:
        raise InputError(
            f"{what} has a different {name} for each band, but no longer says which band it "
            "is. Keep its band numbers as the band coordinate, or open it with mask_and_scale=True."
        )
    if "band" in array.dims:
        return xr.Variable("band", by_band[positions])
    return float(by_band[positions[0]])


def _band_positions(array: xr.DataArray, count: int) -> list[int] | None:
    """Return where the array's bands lie among the `count` of its file, if that can be told."""
    labels = np.ravel(array["band"]).tolist() if "band" in array.coords else []
    descriptions = np.ravel(array.attrs.get("long_name", [])).tolist()
    for known in (list(range(1, count + 1)), descriptions):
        if labels and len(known) == count and all(known.count(label) == 1 for label in labels):
            return [known.index(label) for label in labels]
    return list(range(count)) if array.sizes.get("band") == count else None


def _read(start: tuple[int, int], cells: Cells, block: np.ndarray) -> np.ndarray:
    """Return the stored values of cells from a block that begins at `start`."""
    return Window(start, block).gather(cells)
