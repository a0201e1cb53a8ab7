"""``--resolution``, and the grid that a command makes with or without it."""

import math
import re
from typing import NamedTuple

import click
import geopandas as gpd
import pyproj
import xarray as xr

from xkrige.cli.console import say
from xkrige.errors import InputError, warn
from xkrige.geo.axis_units import has_degrees, metres_in
from xkrige.geo.grid import covering_bounds, grid
from xkrige.geo.space import Space

#: The degrees in each unit, by a pattern of its spellings.
_DEGREES = {"°|deg(rees?)?": 1.0, "arcmin(utes?)?": 1 / 60, "arcsec(onds?)?": 1 / 3600}
#: A chosen cell size gives at most this many cells along the longer side.
_CELLS = 500
#: The metres in a degree of latitude, on average.
_DEGREE = 111_132


class Resolution(NamedTuple):
    """A cell size as given. With neither metres nor degrees, it is in the CRS's units."""

    number: float
    metres: float | None = None
    degrees: float | None = None

    @classmethod
    def parse(cls, text: str) -> "Resolution":
        """Read a number with an optional unit, or raise click's error for a bad value."""
        try:
            return cls(float(text))
        except ValueError:
            found = re.fullmatch(
                r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\D+)", text.strip().lower()
            )
        if found:
            number, unit = float(found[1]), found[2]
            if metres := metres_in(unit):
                return cls(number, metres=number * metres)
            for spellings, degrees in _DEGREES.items():
                if re.fullmatch(spellings, unit):
                    return cls(number, degrees=number * degrees)
        raise click.BadParameter(
            f"give a size such as 40, 500m, 5km, 100ft or 0.1deg; got {text!r}."
        )


def new_grid(
    extent: gpd.GeoDataFrame, resolution: Resolution | None, crs: pyproj.CRS | None, keep_crs: bool
) -> xr.Dataset:
    """Make a grid over `extent` in `crs`. Cells in degrees may change that, unless `keep_crs`."""
    if resolution is None:
        return _grid_of_round_cells(extent, crs)
    if resolution.metres is None and resolution.degrees is None:
        return _grid_in_crs_units(extent, resolution.number, crs)
    if crs is None:
        raise InputError(
            "--resolution has a unit, but the samples have no CRS. Declare it with --crs, or give "
            "a bare number in the units of their coordinates."
        )
    if resolution.degrees is not None and not crs.is_geographic and not keep_crs:
        crs = crs.geodetic_crs if has_degrees(crs.geodetic_crs) else None
        crs = crs or pyproj.CRS(4326)
        say(f"Cells in degrees make a grid in {crs.name}")
    cells = grid(extent, _sides(extent, resolution, crs), crs=crs)
    if cells.sizes["x"] == cells.sizes["y"] == 1:
        warn("The grid has a single cell. Give a smaller --resolution.")
    return cells


def _sides(
    extent: gpd.GeoDataFrame, resolution: Resolution, crs: pyproj.CRS
) -> tuple[float, float]:
    """Return the width and height, in the CRS's units, of a cell whose size has a unit."""
    unit = crs.axis_info[0].unit_conversion_factor  # in metres or radians
    if resolution.metres is not None and crs.is_geographic:
        _, south, _, north = covering_bounds(extent, crs)
        across, upwards = Space(crs, middle=(0, 0)).unit_lengths((south + north) / 2)
        dx, dy = resolution.metres / float(across), resolution.metres / float(upwards)
        say(f"Cells of {resolution.metres:g} m are {dx:.4g} by {dy:.4g} {_unit(crs)} mid-grid")
        return dx, dy
    if resolution.metres is not None:
        side = resolution.metres / unit
    elif crs.is_geographic:
        assert resolution.degrees is not None
        side = resolution.degrees / round(math.degrees(unit), 12)
    else:
        assert resolution.degrees is not None
        side = resolution.degrees * _DEGREE / unit
        say(f"Cells of {resolution.degrees:g} degrees of latitude are {side:.6g} {_unit(crs)}")
    return side, side


def _grid_in_crs_units(extent: gpd.GeoDataFrame, size: float, crs: pyproj.CRS | None) -> xr.Dataset:
    """Make the grid of a bare number, with a warning if that seems to be meant as a length."""
    is_geographic = crs is not None and crs.is_geographic
    if is_geographic and size > 10:
        raise InputError(
            f"--resolution {size:g} would be in degrees. For metres, write {size:g}m, or name a "
            "projected CRS with --to-crs."
        )
    cells = grid(extent, size, crs=crs)
    columns, rows = cells.sizes["x"], cells.sizes["y"]
    if is_geographic and max(columns, rows) < (30 if size >= 1 else 5):
        count = "a single cell" if columns == rows == 1 else f"only {columns} by {rows} cells"
        warn(
            f"--resolution {size:g} is in degrees, so the grid has {count}. Give a unit, as in "
            f"{size:g}m, {size:g}km or {size:g}deg."
        )
    elif columns == rows == 1:
        warn("The grid has a single cell. --resolution is in the units of the grid's CRS.")
    return cells


def _grid_of_round_cells(extent: gpd.GeoDataFrame, crs: pyproj.CRS | None) -> xr.Dataset:
    """Make a grid whose cell size is 1, 2 or 5 times a power of ten, and say which."""
    left, bottom, right, top = covering_bounds(extent, crs)
    least = max(right - left, top - bottom) / _CELLS
    if not least:
        raise InputError("The samples lie at one place, which suggests no cell size. Give --like.")
    power = math.floor(math.log10(least))
    sizes = (float(f"{digit}e{power}") for digit in (1, 2, 5, 10))
    size = next(size for size in sizes if size >= least * (1 - 1e-9))
    cells = grid(extent, size, crs=crs)
    unit = _unit(crs).removesuffix("s") if size == 1 else _unit(crs)
    say(
        f"Chose cells of {size:g} {unit}, {cells.sizes['x']} by {cells.sizes['y']} of them; "
        "--resolution sets another size"
    )
    return cells


def _unit(crs: pyproj.CRS | None) -> str:
    """Return the name of a CRS's unit, as it follows a number."""
    if crs is None:
        return "units"
    name = crs.axis_info[0].unit_name
    return "degrees" if has_degrees(crs) else {"metre": "m"}.get(name, name.replace("foot", "feet"))
