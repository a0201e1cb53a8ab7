"""Which columns of a table place its rows, and in what CRS."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from xkrige.errors import InputError, warn
from xkrige.geo.space import read_crs, same_crs

_DEGREES = r"lon|long|lng|longitud[e]?|längengrad", r"lat|latitud[e]?|breitengrad"
_PLANE = r"x|east|easting|e|rechtswert|utme", r"y|north|northing|n|hochwert|utmn"
_AROUND = r"(?:coord\w*|location|loc|pos|point|utm|decimal|dd|deg|wgs84|m|km)?"
#: A name that says no more than its axis: "POINT_X", but not "x_err".
_BARE = re.compile(rf"{_AROUND}[\W_]*(?:{'|'.join(_PLANE)})[\W_]*{_AROUND}\W*", re.IGNORECASE)
WKT = re.compile(r"(SRID=\d+;)?\s*(MULTI)?(POINT|POLYGON)\s*(Z|M|ZM)?\s*(\(|EMPTY)", re.IGNORECASE)


def find_column(names: Sequence[Any], wanted: str) -> Any:
    """The name itself, else the only one that differs in case, or that starts with that word."""
    if wanted in names:
        return wanted
    for pattern in ("", r"[\s(\[].*"):
        rule = re.compile(re.escape(wanted.strip()) + pattern, re.IGNORECASE)
        if len(found := [name for name in names if rule.fullmatch(str(name))]) == 1:
            return found[0]
    return None


def _pairs(names: Sequence[Any], words: tuple[str, str]) -> list[tuple[Any, Any]]:
    """Pairs of names that differ only in their word for the axis; the plainest alone, if any."""
    axes: list[dict[Any, Any]] = []
    for word in words:
        axes.append({})
        for name in names:
            tokens = re.findall(r"[^\W_]+", re.sub(r"\(.*\)|\[.*\]", "", str(name).lower()))
            rest = [t for t in tokens if not re.fullmatch(f"{_AROUND}(?:{word}){_AROUND}", t)]
            if len(rest) == len(tokens) - 1:
                axes[-1].setdefault((*rest, len("".join(tokens)) == 1), []).append(name)
    pairs = {
        key: [(a, b) for a in axes[0][key] for b in axes[1][key]]
        for key in axes[0]
        if key in axes[1]
    }
    plainest = pairs.get((True,)) or pairs.get((False,))
    return plainest or [pair for found in pairs.values() for pair in found]


def find_pairs(
    names: Sequence[Any], x: str | None, y: str | None, crs: Any
) -> list[tuple[Any, Any]]:
    if x is not None and y is not None:
        pair = find_column(names, x), find_column(names, y)
        return [] if None in pair else [pair]
    degrees, plane = _pairs(names, _DEGREES), _pairs(names, _PLANE)
    return (degrees or plane) if crs is None or crs.is_geographic else (plane or degrees)


def no_coordinates(file: Path, names: Sequence[Any], x: Any, y: Any) -> InputError:
    wanted = "coordinates" if x is None else f"columns {x!r} and {y!r}"
    return InputError(
        f"Found no {wanted} in {file.name}, among {list(names)}. Name their columns with x= and "
        "y=, or if there is no header, all columns with names=."
    )


def placed(table: Any, file: Path, x: Any, y: Any, crs: pyproj.CRS | None) -> gpd.GeoDataFrame:
    if isinstance(table, gpd.GeoDataFrame) and x is None:
        return table.set_crs(_agreed(table.crs, crs, file), allow_override=True)
    stored = table.geometry if isinstance(table, gpd.GeoDataFrame) else None
    table, is_named = pd.DataFrame(table), x is not None
    pairs = find_pairs(list(table.columns), x, y, crs)
    for name, column in () if is_named else table.items():
        if column.count() and (wkt := WKT.match(str(column.dropna().iloc[0]))):
            if pairs and wkt[3].upper() != "POINT":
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
    a, b = table[x].astype(float), table[y].astype(float)
    if not is_named and (x + y).lower() in ("xy", "en"):
        others = [name for name in table if name not in (x, y) and _BARE.fullmatch(str(name))]
        if rivals := [p for p in _pairs(others, _PLANE) if not table[p[0]].equals(table[x])]:
            _warn_of_rival(file, f"{x!r} and {y!r}", rivals[0])
    if stored is not None and np.allclose(stored.bounds.iloc[:, :2], np.c_[a, b], equal_nan=True):
        crs = _agreed(stored.crs, crs, file)
    points = np.where(a.notna() & b.notna(), shapely.points(a, b), None)  # type: ignore[call-overload]
    table = table.rename(columns={"geometry": "geometry_text"})
    return gpd.GeoDataFrame(
        table, geometry=points, crs=_likely_crs(a, b, bool(_pairs([x, y], _DEGREES)), crs)
    )


def _warn_of_rival(file: Path, chosen: str, rival: tuple[Any, Any]) -> None:
    warn(
        f"The rows of {file.name} were placed by {chosen}. To use {rival[0]!r} and {rival[1]!r} "
        "instead, name them with x= and y=."
    )


def _agreed(stored: Any, given: pyproj.CRS | None, file: Path) -> Any:
    if stored is not None and given is not None and not same_crs(stored, given):
        raise InputError(
            f"{file.name} says that it is in {stored.name!r}, but crs= gave {given.name!r}. Leave "
            "that out; it declares a CRS and does not reproject."
        )
    return stored or given


def _from_wkt(table: pd.DataFrame, name: Any, file: Path, crs: Any) -> gpd.GeoDataFrame:
    text = table.pop(name).astype(object)
    parts = text.str.extract(r"(?is)^(?:SRID=(\d+);)?(.*)$").astype(object)
    shapes = shapely.from_wkt(parts[1].where(text.notna(), None).to_numpy(), on_invalid="ignore")
    if len(bad := text[text.notna() & shapely.is_missing(shapes)]):
        raise InputError(
            f"Line {bad.index[0]} of {file.name} has {bad.iloc[0][:60]!r}, which is not WKT."
        )
    for code in parts[0].dropna().unique():
        crs = _agreed(read_crs(int(code)), crs, file)
    corners = pd.DataFrame(shapely.bounds(shapes)[:, :2], table.index, [name, name])
    crs = _likely_crs(corners.iloc[:, 0], corners.iloc[:, 1], False, crs)
    return gpd.GeoDataFrame(table, geometry=shapes, crs=crs)


def _likely_crs(x: pd.Series, y: pd.Series, named_as_degrees: bool, crs: Any) -> Any:
    beyond = (x.abs() > 540) | (y.abs() > 90)
    columns = f"{x.name!r} and {y.name!r}"
    if beyond.any() and (crs.is_geographic if crs else named_as_degrees):
        line = x.index[beyond][0]
        message = f"{columns} are not degrees: they hold ({x[line]:g}, {y[line]:g}) on line {line}"
        if crs is not None or beyond.mean() < 0.5 or (x.abs().max() <= 90 and y.abs().max() <= 180):
            raise InputError(
                f"{message}. Correct that, swap them with x= and y=, or give their projected crs=."
            )
        warn(f"{message}. They were read as a plain plane; if they have a CRS, give it with crs=.")
    elif not beyond.any() and named_as_degrees:
        if crs is not None and not crs.is_geographic:
            warn(f"{columns} look like degrees, but crs= says that they are in {crs.name!r}.")
        return crs or pyproj.CRS(4326)
    elif not beyond.any() and crs is None and (x.round(3) != x).mean() > 0.5 and x.abs().max() > 1:
        warn(
            f"{columns} may be degrees, but were read as a plain plane. If they are longitude and "
            'latitude, give crs="EPSG:4326".'
        )
    return crs
