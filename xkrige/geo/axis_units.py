"""The units of a grid's coordinates, which CF lets differ from those of its CRS."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pyproj
import xarray as xr

from xkrige.errors import warn

#: The metres in each unit, by a pattern of its spellings.
_METRES = {
    "m|met(er|re)s?": 1.0,
    "kms?|kilomet(er|re)s?": 1000.0,
    "cm|centimet(er|re)s?": 0.01,
    "mm|millimet(er|re)s?": 0.001,
    "(international)?(ft|foot|feet)": 0.3048,
    "us(survey)?(ft|foot|feet)|(ft|foot|feet)us": 1200 / 3937,
    "yd|yards?": 0.9144,
    "mi|miles?": 1609.344,
    "nmi|nauticalmiles?": 1852.0,
}
#: No projected coordinate is this many metres, even with a zone's number before its easting.
_OFF_THE_EARTH = 1e8


def metres_in(unit: object) -> float | None:
    """Return the metres in a unit such as "km" or "100 m", or None if it is no known length."""
    text = re.sub(r"[\s_]|(?<=[a-z]{2})-", "", str(unit).lower())
    found = re.fullmatch(r"(\d+(?:\.\d*)?(?:e[-+]?\d+)?)?([a-z]+)", text)
    if found is None:
        return None
    for spellings, metres in _METRES.items():
        if re.fullmatch(spellings, found[2]):
            return float(found[1] or 1) * metres
    return None


def is_on_earth(metres: float) -> bool:
    """Return whether a projected coordinate can be that large."""
    return abs(metres) < _OFF_THE_EARTH


def has_degrees(crs: pyproj.CRS | None) -> bool:
    """Return whether a CRS is geographic, and its angles are degrees rather than grads."""
    if crs is None or not crs.is_geographic:
        return False
    return math.isclose(crs.axis_info[0].unit_conversion_factor, math.radians(1))


def crs_units_in(coordinate: xr.Variable, crs: pyproj.CRS | None) -> float:
    """Return how many units of the CRS make one of the coordinate's; 1 if either is unknown."""
    metres = metres_in(coordinate.attrs.get("units"))
    if metres is None or crs is None or crs.is_geographic or not crs.axis_info:
        return 1.0
    ratio = metres / crs.axis_info[0].unit_conversion_factor
    # "Feet" under a CRS in survey feet are those, though the two differ by 2 parts in a million.
    return 1.0 if math.isclose(ratio, 1, rel_tol=1e-5) else ratio


def scales_to_crs(centres: Sequence[xr.Variable], crs: pyproj.CRS | None) -> list[float]:
    """Return the factors that put a grid's x and y in the units of its CRS.

    Attributes outlive a conversion by hand, so units that lead off the Earth are not believed.
    """
    scales = [crs_units_in(coordinate, crs) for coordinate in centres]
    for coordinate, scale in zip(centres, scales, strict=True):
        if scale == 1 or coordinate.dtype.kind not in "iuf":
            continue
        unit = coordinate.attrs["units"]
        largest = float(np.nanmax(np.abs(coordinate.values)))
        if not is_on_earth(largest * (metres_in(unit) or 1)):
            warn(
                f"A grid's coordinates have the units {unit!r}, but are too large for that, so "
                "they are read in the units of its CRS. Correct their units attribute."
            )
            return [1.0] * len(centres)
    return scales


def cf_attrs(axis: str, crs: pyproj.CRS | None) -> dict[str, str]:
    """Return the attributes by which CF readers know the coordinate along `axis`, "X" or "Y"."""
    attrs = {"axis": axis}
    if crs is None:
        return attrs
    if not crs.is_geographic:
        metres = crs.axis_info[0].unit_conversion_factor
        units = "metre" if metres == 1 else f"{metres} metre"
        return attrs | {"standard_name": f"projection_{axis.lower()}_coordinate", "units": units}
    if not has_degrees(crs):
        return attrs
    name, units = ("longitude", "degrees_east") if axis == "X" else ("latitude", "degrees_north")
    if crs.is_derived:  # a rotated pole
        name, units = f"grid_{name}", "degrees"
    return attrs | {"standard_name": name, "units": units}
