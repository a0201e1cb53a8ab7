"""A table's columns, made safe for the file that they go to."""

import geopandas as gpd
import pandas as pd

from xkrige.errors import warn

#: A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
#: A shapefile keeps this many characters of a name.
_SHAPEFILE_NAME = 10


def with_distinct_names(table: gpd.GeoDataFrame, suffix: str) -> gpd.GeoDataFrame:
    """Rename the columns that differ from a later one only in case, which GDAL cannot tell apart.

    The results come last, so they keep their names.
    """
    width = _SHAPEFILE_NAME if suffix in (".shp", ".dbf", ".shz") else None
    taken = {str(name).lower()[:width] for name in table.columns}
    seen = set()
    renamed = {}
    for name in reversed(table.columns):
        key = str(name).lower()
        if key in seen:
            options = (f"{str(name)[: width and width - 3]}_{number}" for number in range(1, 100))
            renamed[name] = next(new for new in options if new.lower() not in taken)
            taken.add(renamed[name].lower())
        seen.add(key)
    if renamed:
        changes = ", ".join(f"{old!r} as {new!r}" for old, new in renamed.items())
        warn(f"The file cannot hold names that differ only in case, so it has {changes}.")
    return table.rename(columns=renamed)


def without_formulas(table: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Put an apostrophe before any text that a spreadsheet would run, so that it stays text."""
    table = table.rename(columns=_as_text)
    for name, column in table.items():
        if name != table.active_geometry_name and column.dtype.kind == "O":
            is_run = column.astype(object).map(_is_formula).astype(bool)
            if is_run.any():
                table[name] = pd.Series(column, dtype=object).map(_as_text)
    return table


def _is_formula(cell: object) -> bool:
    return isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)


def _as_text(cell: object) -> object:
    return f"'{cell}" if _is_formula(cell) else cell
