"""Reading a raster at any points, a block at a time.

Samples and targets go through the same interpolation, at exactly reprojected positions. So a
covariate is one function of place, whatever the chunks; a warp of each tile would not be.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import dask
import numpy as np
import pyproj
import xarray as xr

from xkrige.errors import InputError
from xkrige.geo.grid import Grid, fractional_index
from xkrige.geo.space import Space, reproject, same_crs

_BLOCK = 1024
Cells = tuple[np.ndarray, ...]


class Window(NamedTuple):
    """A raster's values from some row and column on."""

    start: tuple[int, int]
    values: np.ndarray

    def gather(self, cells: Cells) -> np.ndarray:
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
        return _decode(stored, self.fills, self.scale, self.offset)

    def locate(self, x: Any, y: Any, crs: pyproj.CRS | None) -> tuple[np.ndarray, np.ndarray]:
        return self.grid.locate(*reproject(x, y, crs, self.grid.crs))

    def sample(
        self, gather: Callable[[Cells], np.ndarray], x: Any, y: Any, z: Any, crs: pyproj.CRS | None
    ) -> np.ndarray:
        """Values at flat points: NaN in a cell without one, else bilinear in the valid cells."""
        where, shape = [*self.locate(x, y, crs)], self.grid.shape
        if self.levels is not None:
            where.insert(0, fractional_index(self.levels, z + 0 * x, np.inf))
            shape = (len(self.levels), *shape)
        last = np.array(shape)[:, None] - 1
        inside = (np.abs(where - last / 2) <= (last + 1) / 2 + 1e-9).all(axis=0)
        index = np.clip(np.array(where)[:, inside], 0, last)
        own, result = np.rint(index), np.full(len(inside), np.nan)
        if not index.size:
            return result
        if self.nearest:
            result[inside] = self.decode(gather(tuple(own.astype(np.intp))))
            return result
        away = index - own
        steps = np.array(list(product((0, 1), repeat=len(shape)))).T[..., None]
        corners = own[:, None] + steps * np.sign(away)[:, None]
        weights = np.abs(1 - steps - np.abs(away)[:, None]).prod(axis=0)
        values = self.decode(gather(tuple(corners.astype(np.intp))))
        valid = np.isfinite(values)
        weights, rise = weights * valid, np.where(valid, values - values[0], 0)
        with np.errstate(invalid="ignore"):
            result[inside] = values[0] + (weights * rise).sum(axis=0) / weights.sum(axis=0)
        return result

    def pixel(self, space: Space, x: np.ndarray, y: np.ndarray) -> float:
        """The shorter side of a cell, as a distance in `space`, in the middle of some points."""
        x, y = (float(np.median(a[:: 1 + a.size // 1000])) for a in (x, y))  # type: ignore[assignment]
        step = 1e-5 if space.is_geographic else 1e-6 * (1 + abs(x) + abs(y))
        index = np.array(self.locate(x + step * np.eye(3)[1], y + step * np.eye(3)[2], space.crs))
        rates = np.hypot(*(index[:, 1:] - index[:, :1])) / step / space.unit_lengths(y)
        return float(1 / rates.max()) if rates.max() > 0 else np.inf

    def span(self, x: np.ndarray, y: np.ndarray, crs: pyproj.CRS | None) -> tuple[slice, slice]:
        """The rows and columns needed anywhere within a 2-D lattice of points."""
        spans = []
        for index, size in zip(
            self.locate(x.ravel(), y.ravel(), crs), self.grid.shape, strict=True
        ):
            if np.isnan(index).any():
                spans.append(slice(0, size))
                continue
            index = index.reshape(x.shape)
            margin = 2 + max(np.abs(np.diff(index, axis=a)).max(initial=0) for a in (0, 1))
            low = int(np.clip(index.min() - margin, 0, size - 1))
            spans.append(slice(low, int(np.clip(index.max() + margin + 1, low + 1, size))))
        return spans[0], spans[1]


class Excerpt(NamedTuple):
    """The part of a raster that one tile needs."""

    sampler: Sampler
    window: Window

    def sample(self, x: Any, y: Any, z: Any, crs: pyproj.CRS | None) -> np.ndarray:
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
        array: Any,
        grid: Grid | None = None,
        z: Hashable | None = None,
        heights: Callable[[Any], np.ndarray] = np.asarray,
        nearest: bool = False,
    ) -> "Raster":
        """Read a DataArray, on `grid` if that is known. `heights` converts its `z` coordinate."""
        if not isinstance(array, xr.DataArray) or array.dtype.kind not in "biuf":
            got = array.dtype if isinstance(array, xr.DataArray) else type(array).__name__
            raise InputError(f"{what} must be a DataArray of numbers; got {got}.")
        grid = grid or Grid.of(array)
        dims = ([z] if z in array.dims else []) + [*grid.dims]
        others = {dim: size for dim, size in array.sizes.items() if dim not in dims}
        if any(size != 1 for size in others.values()):
            raise InputError(
                f"{what} must be a single layer, but has the dimensions {others} too. Choose one "
                "with isel() or sel()."
            )
        for centres in (grid.x[0], grid.y[:, 0]) if grid.is_rectilinear else ():
            steps = np.diff(np.unwrap(centres, period=360) if grid.in_degrees else centres)
            if not ((steps > 0).all() or (steps < 0).all()):
                raise InputError(f"{what} has unordered coordinates. Sort them with sortby().")
        variable = array.variable.isel(dict.fromkeys(others, 0))
        if variable.ndim < len(dims):
            variable = variable.set_dims(
                {**dict(zip(grid.dims, grid.shape, strict=True)), **variable.sizes}
            )
        levels, is_boolean = heights(array[z]) if z in array.dims else None, array.dtype.kind == "b"
        # A comparison keeps the attributes of its raster, but they do not describe its result.
        sampler = Sampler(
            grid,
            levels,
            nearest or is_boolean,
            *(((), 1, 0) if is_boolean else _packing(what, array)),
        )
        return cls(sampler, variable.transpose(*dims))

    def lazy(self) -> Any:
        """The values as a Dask array, with all levels in each block."""
        variable = self.variable
        if variable.chunks is None:
            variable = variable.chunk(dict.fromkeys(variable.dims[-2:], _BLOCK))
        return variable.data.rechunk({0: -1}) if variable.ndim == 3 else variable.data

    def sample(self, x: Any, y: Any, z: Any, crs: pyproj.CRS | None) -> np.ndarray:
        """Read now, and only the blocks that hold a point."""
        return self.sampler.sample(self._gather, x, y, z, crs)

    def _gather(self, cells: Cells) -> np.ndarray:
        variable, flat = self.variable, [index.ravel() for index in cells]
        if variable.chunks is None:
            starts = [np.arange(0, size, _BLOCK) for size in variable.shape[-2:]]
        else:
            starts = [np.cumsum([0, *sizes[:-1]]) for sizes in variable.chunks[-2:]]
            blocks = self.lazy().to_delayed().reshape(len(starts[0]), -1)
        row, column = (
            np.searchsorted(s, i, "right") - 1 for s, i in zip(starts, flat[-2:], strict=True)
        )
        numbers = row * len(starts[1]) + column
        order = np.argsort(numbers)
        groups, parts = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1), []
        for group in groups:
            i, j = row[group[0]], column[group[0]]
            top, left = int(starts[0][i]), int(starts[1][j])
            read = partial(_read, (top, left), tuple(index[group] for index in flat))
            if variable.chunks is None:
                parts.append(read(variable[..., top : top + _BLOCK, left : left + _BLOCK].values))
            else:
                parts.append(dask.delayed(read)(blocks[i, j]))
        values = np.empty(len(order), variable.dtype)
        values[order] = np.concatenate(parts if variable.chunks is None else dask.compute(*parts))
        return values.reshape(cells[0].shape)

    def aligned(self, grid: Grid, levels: np.ndarray | None) -> xr.Variable | None:
        """The stored values in the order of `grid`, if the raster has exactly its cells."""
        own, variable = self.sampler.grid, self.variable
        if own.shape != grid.shape or not same_crs(own.crs, grid.crs):
            return None
        if self.sampler.levels is not None and not np.array_equal(self.sampler.levels, levels):  # type: ignore[arg-type]
            return None
        for flips in product((slice(None), slice(None, None, -1)), repeat=2):
            turned = own.window(*flips)
            if np.array_equal(turned.x, grid.x) and np.array_equal(turned.y, grid.y):
                return variable[(..., *flips)]
        return None


def unpacked(what: str, array: xr.DataArray) -> xr.DataArray:
    """An array's true values, with NaN for its nodata; lazy if it is."""
    fills, scale, offset = _packing(what, array)
    decode = partial(_decode, fills=fills, scale=scale, offset=offset)
    found = xr.apply_ufunc(decode, array.variable, dask="parallelized", output_dtypes=[float])
    return xr.DataArray(found.data, array.coords, array.dims)


def _decode(
    stored: np.ndarray, fills: tuple[float, ...], scale: float, offset: float
) -> np.ndarray:
    values = np.array(stored, float)
    for fill in fills:
        values[stored == fill] = np.nan
    return values if (scale, offset) == (1, 0) else values * scale + offset


def _packing(what: str, array: xr.DataArray) -> tuple[tuple[float, ...], float, float]:
    """The marks for nodata, the scale and the offset that are still to be applied."""
    attrs, found = array.attrs, []
    marks = [
        np.ravel(attrs.get(key, [])).tolist() for key in ("_FillValue", "missing_value", "nodata")
    ]
    for single, several, neutral in (("scale_factor", "scales", 1), ("add_offset", "offsets", 0)):
        each = np.ravel(attrs.get(single, attrs.get(several, neutral)))
        if len(set(each)) > 1 and "band" not in array.coords:
            raise InputError(
                f"{what} has a different {single} for each band, but no longer says which band it "
                "is. Keep its band coordinate, or open it with mask_and_scale=True."
            )
        found.append(float(each[array["band"].item() - 1 if len(set(each)) > 1 else 0]))
    return tuple(mark for some in marks for mark in some if mark is not None), found[0], found[1]


def _read(start: tuple[int, int], cells: Cells, block: np.ndarray) -> np.ndarray:
    return Window(start, block).gather(cells)
