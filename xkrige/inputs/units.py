"""The units of the values, which the map carries on."""

import re
from collections.abc import Hashable, Iterable, Mapping

import pandas as pd
import xarray as xr


def units_of_array(array: xr.DataArray) -> str | None:
    """Return an array's units, from pint or else from its CF attribute."""
    own = getattr(array.variable._data, "units", None)
    units = array.attrs.get("units") if own is None else format(own, "~C")
    return units if isinstance(units, str) and units else None


def common_units(frame: pd.DataFrame, names: Iterable[Hashable]) -> str | None:
    """Return the units that some columns share, from pint or from ``frame.attrs["units"]``."""
    stated = frame.attrs.get("units")
    found: set[object] = set()
    for name in names:
        own = getattr(frame[name].dtype, "units", None) if name in frame else None
        if own is not None:
            found.add(format(own, "~C"))
        else:
            found.add(stated.get(name) if isinstance(stated, Mapping) else stated)
    units = found.pop() if len(found) == 1 else None
    return units if isinstance(units, str) and units else None


def squared(units: str) -> str:
    """Return the units of a variance, as UDUNITS reads them."""
    return f"{units}2" if re.fullmatch(r"[A-Za-z]+", units) else f"({units})^2"
