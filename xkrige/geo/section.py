"""A vertical section as a grid of a single row or column."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.geo.longitudes import is_declared, is_named
from xkrige.geo.placement import spatial_dims

#: The dimension that a section along a track gains, beside that of its stations.
_ROW = "krige_row"


@dataclass(frozen=True)
class Section:
    """Targets with levels and one horizontal dimension, and what makes a grid of them."""

    #: The names of the x and y coordinates. The targets may lack one.
    axes: tuple[Hashable, Hashable]
    along: Hashable
    #: The dimension of length 1 that is added.
    across: Hashable

    @classmethod
    def of(cls, ds: xr.Dataset, z: Hashable | None) -> "Section | None":
        """Return the section that `ds` is, if its coordinates run along one dimension only."""
        if z is None or z not in ds.dims or _is_grid(ds, z):
            return None
        x, y = _axis(ds, "x", "longitude"), _axis(ds, "y", "latitude")
        dims = {dim for name in (x, y) if name is not None for dim in ds[name].dims}
        if len(dims) != 1 or z in dims:
            return None
        (along,) = dims
        if x is None or y is None:
            lacks_a_label = len(ds.sizes) > 2 and any(dim not in ds.coords for dim in ds.dims)
            if along not in (x, y) or lacks_a_label:
                return None
        axes = x or "x", y or "y"
        across = axes[1] if along == axes[0] else axes[0]
        is_track = along not in axes or (across in ds.coords and ds[across].ndim > 0)
        return cls(axes, along, _ROW if is_track else across)

    def is_placed(self, ds: xr.Dataset) -> bool:
        """Return whether the targets say where the section lies."""
        return all(name in ds.coords for name in self.axes)

    def as_grid(self, ds: xr.Dataset, position: float = 0.0) -> xr.Dataset:
        """Return the section with both horizontal dimensions, at `position` if it has none."""
        if not self.is_placed(ds):
            ds = ds.assign_coords({self.across: position})
        if self.across != _ROW:
            return ds.expand_dims([self.across])
        sizes = {_ROW: 1, self.along: ds.sizes[self.along]}
        x, y = (ds[name].variable.to_base_variable().set_dims(sizes) for name in self.axes)
        return ds.assign_coords(xc=x, yc=y)

    def position_of(self, x: np.ndarray, y: np.ndarray) -> float:
        """Return the one y, or x, that samples in the section's plane share."""
        along, across = (x, y) if self.along == self.axes[0] else (y, x)
        low, high = np.nanmin(across), np.nanmax(across)
        if high - low > 1e-6 * (np.nanmax(along) - np.nanmin(along)):
            raise InputError(
                f"The section has no {self.across!r}, and that of the samples runs from {low:.8g} "
                f"to {high:.8g}. Say where it lies with assign_coords({self.across}=...)."
            )
        return float(low + high) / 2

    def flattened(self, result: xr.Dataset) -> xr.Dataset:
        """Return a result on `as_grid` with the section's own dimensions."""
        result = result.isel({self.across: 0})
        return result.drop_vars(["xc", "yc"]) if self.across == _ROW else result


def _is_grid(ds: xr.Dataset, z: Hashable) -> bool:
    """Return whether `ds` has two horizontal dimensions."""
    try:
        return len({*spatial_dims(ds)} & ({*ds.dims} - {z})) == 2
    except InputError:
        return False


def _axis(ds: xr.Dataset, letter: str, kind: str) -> Hashable | None:
    """Return the name of the coordinate along an axis, a dimension's before any other."""
    for name in sorted(ds.coords, key=lambda name: (name not in ds.dims, name != letter)):
        coordinate = ds.variables[name]
        has_letter = letter in (str(name).lower(), str(coordinate.attrs.get("axis")).lower())
        if has_letter or is_named(name, kind) or is_declared(coordinate, kind):
            return name
    return None
