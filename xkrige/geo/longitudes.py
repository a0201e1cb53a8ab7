"""Longitudes and latitudes in a dataset, and longitudes that wrap around the globe."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xkrige.errors import InputError

#: Patterns of the CF units, and of the usual names, of each coordinate.
_UNITS = {
    "longitude": r"deg(rees?)?[_ ]?(e|east|longitude)",
    "latitude": r"deg(rees?)?[_ ]?(n|north|latitude)",
}
_NAMES = {
    "longitude": r"(x|nav_)?(lon|long|longitude)s?(_m|_rho)?",
    "latitude": r"(x|nav_)?(lat|latitude)s?(_m|_rho)?",
}
#: An extent leaves out a gap between longitudes only if that is at least this many degrees.
_WIDE_GAP = 90


def is_declared(variable: xr.Variable, kind: str) -> bool:
    """Return whether CF attributes say that a variable is a `kind`, "longitude" or "latitude"."""
    units = str(variable.attrs.get("units")).strip().lower()
    return bool(re.fullmatch(_UNITS[kind], units)) or variable.attrs.get("standard_name") == kind


def is_named(name: Hashable, kind: str) -> bool:
    """Return whether a name, in any letter case, is a usual one for a `kind`."""
    return bool(re.fullmatch(_NAMES[kind], str(name).lower()))


def degree_pairs(ds: xr.Dataset) -> list[tuple[Hashable, Hashable]]:
    """Return the names of each longitude and latitude that span a grid, the likeliest first.

    A staggered grid has several pairs, of which the cells' centres have the plainest names.
    """

    def candidates(kind: str) -> list[Hashable]:
        names = [
            name
            for name, variable in ds.variables.items()
            if is_named(name, kind) or is_declared(variable, kind)
            if not re.search("bnds|bounds|vert", str(name).lower())
        ]
        return sorted(names, key=lambda name: (not is_named(name, kind), len(str(name))))

    def span_a_grid(lon: xr.Variable, lat: xr.Variable) -> bool:
        if lon.ndim == lat.ndim == 1:
            return lon.dims != lat.dims
        return len(plane_dims(lon)) == 2 and set(lon.dims) == set(lat.dims)

    return [
        (lon, lat)
        for lon in candidates("longitude")
        for lat in candidates("latitude")
        if span_a_grid(ds.variables[lon], ds.variables[lat])
    ]


def plane_dims(coordinate: xr.Variable) -> tuple[Hashable, ...]:
    """Return a curvilinear coordinate's dimensions of rows and columns: its last, time aside."""
    return tuple(dim for dim in coordinate.dims if str(dim).lower() not in ("time", "times"))[-2:]


def with_plane_degrees(ds: xr.Dataset, x: Hashable, y: Hashable) -> xr.Dataset:
    """Return a grid whose longitudes and latitudes are coordinates on `x` and `y` alone.

    Weather models repeat them for each time, and some files hold them as plain variables.
    """
    for pair in degree_pairs(ds):
        if {x, y} <= {dim for name in pair for dim in ds.variables[name].dims}:
            loose = [name for name in pair if name not in ds.coords or ds[name].ndim > 2]
            planes = {name: _one_plane(name, ds.variables[name], x, y) for name in loose}
            return ds.assign_coords(planes) if planes else ds
    return ds


def _one_plane(name: Hashable, coordinate: xr.Variable, x: Hashable, y: Hashable) -> xr.Variable:
    """Return a coordinate at its first time, or raise `InputError` if the last differs."""
    others = [dim for dim in coordinate.dims if dim not in (x, y)]
    first, last = (coordinate.isel(dict.fromkeys(others, end)) for end in (0, -1))
    if others and not first.equals(last):
        raise InputError(
            f"The grid's {name!r} changes along {others}, as a moving nest's does. Choose one "
            "step with isel()."
        )
    return first


def narrowest_span(west: np.ndarray, east: np.ndarray) -> tuple[float, float]:
    """Return the west and east ends of a span of longitude that covers some intervals.

    It crosses the seam of their range, as in 177 to 183, if that saves much of the globe.
    """
    order = np.argsort(west)
    west, east = west[order], np.maximum.accumulate(east[order])
    gaps = west[1:] - east[:-1]
    gap_at_seam = 360 - (east[-1] - west[0])
    if gap_at_seam < 0 or gaps.max(initial=0) < max(_WIDE_GAP, min(2 * gap_at_seam, 180)):
        return float(west[0]), float(east[-1])
    widest = gaps.argmax()
    turn = 360 if west[widest + 1] >= 180 else 0
    return float(west[widest + 1] - turn), float(east[widest] + 360 - turn)


def eastward(longitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an order of columns from west to east, and their longitudes without a jump.

    A grid around the whole globe starts at -180, and loses a last column that repeats its first.
    """
    order = np.arange(len(longitudes))
    unwrapped = np.unwrap(longitudes, period=360)
    if unwrapped[-1] < unwrapped[0]:
        order, unwrapped = order[::-1], unwrapped[::-1]
    steps = np.diff(unwrapped)
    step = np.median(steps)
    span = unwrapped[-1] - unwrapped[0]
    repeats_first = abs(span - 360) < step / 4
    is_global = repeats_first or abs(span + step - 360) < step / 4
    is_even = np.ptp(steps) < step / 2
    if is_even and (not is_global or np.abs(unwrapped).max() <= 180 + step / 100):
        return order, unwrapped
    if repeats_first:
        order = order[:-1]
    wrapped = (longitudes + 180) % 360 - 180
    order = order[np.argsort(wrapped[order])]
    gaps = np.diff(wrapped[order], prepend=wrapped[order[-1]] - 360)
    if gaps.max() > 1.5 * gaps[0]:  # a region in two parts, which meet at the antimeridian
        order = np.roll(order, -gaps.argmax())
    return order, np.unwrap(wrapped[order], period=360)
