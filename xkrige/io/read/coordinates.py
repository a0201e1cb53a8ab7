"""Find which columns of a table place its rows, and in what CRS."""

import gc
import re
from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from xkrige.errors import InputError, warn
from xkrige.geo.axis_columns import Pair, are_named_as_degrees, find_pairs, plane_pairs_among
from xkrige.geo.space import read_crs, same_crs
from xkrige.io.read import parts
from xkrige.io.read.options import ReadOptions

WKT = re.compile(r"(SRID=\d+;)?\s*(MULTI)?(POINT|POLYGON)\s*(Z|M|ZM)?\s*(\(|EMPTY)", re.IGNORECASE)


def no_coordinates(file: Path, names: Sequence[str], x: str | None, y: str | None) -> InputError:
    """Return the error for a table whose coordinates were not found."""
    wanted = "coordinates" if x is None else f"columns {x!r} and {y!r}"
    return InputError(
        f"Found no {wanted} in {file.name}, among {list(names)}. Name their columns with x= and "
        "y=, or if there is no header, all columns with names=."
    )


def placed(table: pd.DataFrame, file: Path, options: ReadOptions) -> gpd.GeoDataFrame:
    """Return the table with a geometry for each row.

    It comes from the first of these: the columns `x` and `y`, the file's own geometry, a column
    of WKT, and a pair of columns that are named like coordinates.
    """
    x, y, crs = options.x, options.y, options.crs
    holds_angles = table.attrs.pop("angles", False)
    if isinstance(table, gpd.GeoDataFrame) and x is None:
        return table.set_crs(_agreed_crs(table.crs, crs, file), allow_override=True)
    stored = table.geometry if isinstance(table, gpd.GeoDataFrame) else None
    table = pd.DataFrame(table)
    is_named = x is not None
    pairs = find_pairs(list(table.columns), x, y, crs)
    wkt = None if is_named else _find_wkt(table)
    if wkt is not None:
        name, kind = wkt
        if pairs and kind != "POINT":
            _warn_of_rival(file, f"the polygons in {name!r}", pairs[0])
        return _from_wkt(table, name, file, crs)
    if not pairs:
        raise no_coordinates(file, table.columns, x, y)
    if len(pairs) > 1:
        raise InputError(
            f"{file.name} has several pairs of coordinates, {pairs}. Choose with x= and y=."
        )
    ((x, y),) = pairs
    if table[x].dtype.kind not in "if" or table[y].dtype.kind not in "if":
        raise InputError(f"The coordinates {x!r} and {y!r} of {file.name} must be numbers.")
    named_as_degrees = holds_angles or are_named_as_degrees((x, y))
    in_degrees = crs.is_geographic if crs else named_as_degrees
    if in_degrees:
        table = parts.with_whole_angles(table, (x, y), file)
    if not is_named:
        table = parts.with_offsets(table, (x, y), file, in_degrees)
    xs, ys = table[x].astype(float), table[y].astype(float)
    if not is_named and (x + y).lower() in ("xy", "en"):
        others = [name for name in table if name not in (x, y)]
        rivals = [pair for pair in plane_pairs_among(others) if not table[pair[0]].equals(table[x])]
        if rivals:
            _warn_of_rival(file, f"{x!r} and {y!r}", rivals[0])
    # Columns that repeat the file's own geometry are in its CRS.
    if stored is not None and np.allclose(stored.bounds.iloc[:, :2], np.c_[xs, ys], equal_nan=True):
        crs = _agreed_crs(stored.crs, crs, file)
    points = _points(xs, ys)
    if (unplaced := (xs.isna() | ys.isna()).to_numpy()).any():
        points[unplaced] = None
    table = table.rename(columns={"geometry": "geometry_text"})
    return gpd.GeoDataFrame(table, geometry=points, crs=_likely_crs(xs, ys, named_as_degrees, crs))


def _find_wkt(table: pd.DataFrame) -> tuple[str, str] | None:
    """Return the first column that starts with WKT, and its kind: "POINT" or "POLYGON"."""
    for name, column in table.items():
        is_text = column.dtype.kind == "O" and column.count()
        wkt = WKT.match(str(column.dropna().iloc[0])) if is_text else None
        if wkt:
            return name, wkt[3].upper()
    return None


def _warn_of_rival(file: Path, chosen: str, rival: Pair) -> None:
    """Warn that another pair of columns could have placed the rows."""
    warn(
        f"The rows of {file.name} were placed by {chosen}. To use {rival[0]!r} and {rival[1]!r} "
        "instead, name them with x= and y=."
    )


def _agreed_crs(
    stored: pyproj.CRS | None, given: pyproj.CRS | None, file: Path
) -> pyproj.CRS | None:
    """Return the file's CRS, or else the user's. If both are known they must be the same."""
    if stored is not None and given is not None and not same_crs(stored, given):
        raise InputError(
            f"{file.name} says that it is in {stored.name!r}, but crs= gave {given.name!r}. Leave "
            "that out; it declares a CRS and does not reproject."
        )
    return stored or given


def _from_wkt(
    table: pd.DataFrame, name: str, file: Path, crs: pyproj.CRS | None
) -> gpd.GeoDataFrame:
    """Return the table with a column of WKT as its geometry. An SRID prefix gives the CRS."""
    text = table.pop(name).astype(object)
    pieces = text.str.extract(r"(?is)^(?:SRID=(\d{1,9});)?(.*)$").astype(object)
    codes, wkt = pieces[0], pieces[1]
    shapes = shapely.from_wkt(wkt.where(text.notna(), None).to_numpy(), on_invalid="ignore")
    bad = text[text.notna() & shapely.is_missing(shapes)]
    if len(bad):
        raise InputError(
            f"Line {bad.index[0]} of {file.name} has {bad.iloc[0][:60]!r}, which is not WKT."
        )
    for code in codes.dropna().unique():
        crs = _agreed_crs(read_crs(int(code)), crs, file)
    corners = pd.DataFrame(shapely.bounds(shapes)[:, :2], table.index, [name, name])
    crs = _likely_crs(corners.iloc[:, 0], corners.iloc[:, 1], named_as_degrees=False, crs=crs)
    return gpd.GeoDataFrame(table, geometry=shapes, crs=crs)


def _likely_crs(
    x: pd.Series, y: pd.Series, named_as_degrees: bool, crs: pyproj.CRS | None
) -> pyproj.CRS | None:
    """Return the CRS of the coordinates, and report values that do not fit it.

    With none given, columns that are named as degrees and hold degrees are in WGS 84.
    """
    beyond = (x.abs() > 540) | (y.abs() > 90)
    columns = f"{x.name!r} and {y.name!r}"
    should_be_degrees = crs.is_geographic if crs else named_as_degrees
    if beyond.any() and should_be_degrees:
        line = x.index[beyond][0]
        message = f"{columns} are not degrees: they hold ({x[line]:g}, {y[line]:g}) on line {line}"
        look_swapped = x.abs().max() <= 90 and y.abs().max() <= 180
        if crs is not None or beyond.mean() < 0.5 or look_swapped:
            raise InputError(
                f"{message}. Correct that, swap them with x= and y=, or give their projected crs=."
            )
        warn(f"{message}. They were read as a plain plane; if they have a CRS, give it with crs=.")
    elif not beyond.any() and named_as_degrees:
        if crs is not None and not crs.is_geographic:
            warn(f"{columns} look like degrees, but crs= says that they are in {crs.name!r}.")
        return crs or pyproj.CRS(4326)
    elif not beyond.any() and crs is None and _has_digits_of_degrees(x):
        warn(
            f"{columns} may be degrees, but were read as a plain plane. If they are longitude and "
            'latitude, give crs="EPSG:4326".'
        )
    return crs


def _has_digits_of_degrees(x: pd.Series) -> bool:
    """Return whether most values have over three decimals, and some lie beyond ±1."""
    return (x.round(3) != x).mean() > 0.5 and x.abs().max() > 1


def _points(x: np.ndarray, y: np.ndarray) -> gpd.array.GeometryArray:
    """Make points without collecting garbage, which would walk over them again and again."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return gpd.points_from_xy(x, y)
    finally:
        if was_collecting:
            gc.enable()
