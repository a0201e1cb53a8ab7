"""Find which columns of a table place its rows, and in what CRS."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from xkrige.errors import InputError, warn
from xkrige.geo.space import read_crs, same_crs

#: The names of an x column and a y column.
Pair = tuple[str, str]

#: Patterns of the words for the x axis and the y axis.
_DEGREES = r"lon|long|lng|longitud[e]?|längengrad", r"lat|latitud[e]?|breitengrad"
_PLANE = r"x|east|easting|e|rechtswert|utme", r"y|north|northing|n|hochwert|utmn"
#: A word that may stand before or after that for the axis.
_AROUND = r"(?:coord\w*|location|loc|pos|point|utm|decimal|dd|deg|wgs84|m|km)?"
#: A name that says no more than its axis: "POINT_X", but not "x_err".
_BARE = re.compile(rf"{_AROUND}[\W_]*(?:{'|'.join(_PLANE)})[\W_]*{_AROUND}\W*", re.IGNORECASE)
WKT = re.compile(r"(SRID=\d+;)?\s*(MULTI)?(POINT|POLYGON)\s*(Z|M|ZM)?\s*(\(|EMPTY)", re.IGNORECASE)


def find_column(names: Sequence[str], wanted: str) -> str | None:
    """Return the column that `wanted` names, or None.

    That is the name itself, else the only one that differs in case, else the only one that starts
    with that word.
    """
    if wanted in names:
        return wanted
    for ending in ("", r"[\s(\[].*"):
        rule = re.compile(re.escape(wanted.strip()) + ending, re.IGNORECASE)
        found = [name for name in names if rule.fullmatch(str(name))]
        if len(found) == 1:
            return found[0]
    return None


class _Remainder(NamedTuple):
    """What a column's name says besides its axis. The two names of a pair agree in this."""

    words: tuple[str, ...]
    is_one_letter: bool


def _axis_columns(names: Sequence[str], axis: str) -> dict[_Remainder, list[str]]:
    """Group the names that have exactly one word for this axis by what else they say."""
    groups: dict[_Remainder, list[str]] = {}
    for name in names:
        without_units = re.sub(r"\(.*\)|\[.*\]", "", str(name).lower())
        words = re.findall(r"[^\W_]+", without_units)
        rest = [word for word in words if not re.fullmatch(f"{_AROUND}(?:{axis}){_AROUND}", word)]
        if len(rest) == len(words) - 1:
            remainder = _Remainder(tuple(rest), is_one_letter=len("".join(words)) == 1)
            groups.setdefault(remainder, []).append(name)
    return groups


def _pairs(names: Sequence[str], axes: tuple[str, str]) -> list[Pair]:
    """Return the pairs of names that differ only in their word for the axis.

    If some pairs have no other words, only those are returned, and single letters come first.
    """
    xs, ys = (_axis_columns(names, axis) for axis in axes)
    pairs = {key: list(itertools.product(xs[key], ys[key])) for key in xs if key in ys}
    letters = pairs.get(_Remainder((), is_one_letter=True))
    bare_words = pairs.get(_Remainder((), is_one_letter=False))
    return letters or bare_words or [pair for found in pairs.values() for pair in found]


def find_pairs(
    names: Sequence[str], x: str | None, y: str | None, crs: pyproj.CRS | None
) -> list[Pair]:
    """Return the pairs of columns that may be the coordinates: `x` and `y`, if they are given.

    Otherwise longitude and latitude are preferred, unless the CRS is projected.
    """
    if x is not None and y is not None:
        x, y = find_column(names, x), find_column(names, y)
        return [] if x is None or y is None else [(x, y)]
    degrees = _pairs(names, _DEGREES)
    plane = _pairs(names, _PLANE)
    if crs is None or crs.is_geographic:
        return degrees or plane
    return plane or degrees


def no_coordinates(file: Path, names: Sequence[str], x: str | None, y: str | None) -> InputError:
    """Return the error for a table whose coordinates were not found."""
    wanted = "coordinates" if x is None else f"columns {x!r} and {y!r}"
    return InputError(
        f"Found no {wanted} in {file.name}, among {list(names)}. Name their columns with x= and "
        "y=, or if there is no header, all columns with names=."
    )


def placed(
    table: pd.DataFrame, file: Path, x: str | None, y: str | None, crs: pyproj.CRS | None
) -> gpd.GeoDataFrame:
    """Return the table with a geometry for each row.

    It comes from the first of these: the columns `x` and `y`, the file's own geometry, a column
    of WKT, and a pair of columns that are named like coordinates.
    """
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
    xs, ys = table[x].astype(float), table[y].astype(float)
    if not is_named and (x + y).lower() in ("xy", "en"):
        others = [name for name in table if name not in (x, y) and _BARE.fullmatch(str(name))]
        rivals = [pair for pair in _pairs(others, _PLANE) if not table[pair[0]].equals(table[x])]
        if rivals:
            _warn_of_rival(file, f"{x!r} and {y!r}", rivals[0])
    # Columns that repeat the file's own geometry are in its CRS.
    if stored is not None and np.allclose(stored.bounds.iloc[:, :2], np.c_[xs, ys], equal_nan=True):
        crs = _agreed_crs(stored.crs, crs, file)
    points = np.where(xs.notna() & ys.notna(), shapely.points(xs, ys), None)  # type: ignore[call-overload]
    table = table.rename(columns={"geometry": "geometry_text"})
    named_as_degrees = bool(_pairs([x, y], _DEGREES))
    return gpd.GeoDataFrame(table, geometry=points, crs=_likely_crs(xs, ys, named_as_degrees, crs))


def _find_wkt(table: pd.DataFrame) -> tuple[str, str] | None:
    """Return the first column that starts with WKT, and its kind: "POINT" or "POLYGON"."""
    for name, column in table.items():
        wkt = WKT.match(str(column.dropna().iloc[0])) if column.count() else None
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
    parts = text.str.extract(r"(?is)^(?:SRID=(\d+);)?(.*)$").astype(object)
    codes, wkt = parts[0], parts[1]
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
