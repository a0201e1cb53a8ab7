"""Samples from a vector file or a table."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from ..errors import InputError, warn
from ..geo.space import same_crs
from ..model.checks import choice, file_path
from ..options import read_crs
from . import cells, sheets

_DEGREES = r"lon|long|lng|longitud[e]?|längengrad", r"lat|latitud[e]?|breitengrad"
_PLANE = r"x|east|easting|e|rechtswert|utme", r"y|north|northing|n|hochwert|utmn"
_AROUND = r"(?:coord\w*|location|loc|pos|point|utm|decimal|dd|deg|wgs84|m|km)?"
_WKT = re.compile(r"(SRID=\d+;)?\s*(MULTI)?(POINT|POLYGON)\s*(Z|M|ZM)?\s*(\(|EMPTY)", re.IGNORECASE)


def read_points(
    path: str | os.PathLike[str],
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    layer: str | None = None,
    missing: Any = None,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    names: Sequence[str] | None = None,
) -> gpd.GeoDataFrame:
    """Read samples from a vector file, or from a CSV, TSV, Excel or GSLIB table.

    Parameters
    ----------
    path : str or path-like
    x, y : str, optional
        The coordinates' columns. By default they are found by name, or a column of WKT is used.
    crs : optional
        The CRS that the coordinates are in. Longitude and latitude are WGS 84 by default.
    layer : str, optional
        The layer or sheet, where there are several.
    missing : list, optional
        Numbers and texts that mark a missing value, beyond the usual ones. An empty list says
        that numbers such as -9999 are real.
    decimal, sep, encoding : str, optional
        A table's decimal mark, separator and encoding. By default they are detected.
    names : list of str, optional
        The columns' names, for a table without a header.

    Returns
    -------
    geopandas.GeoDataFrame

    Examples
    --------
    >>> read_points("wells.csv", crs=32631, missing=[-9999, "dry"])  # doctest: +SKIP
    """
    if (x is None) != (y is None):
        raise InputError(f"Name both coordinates or neither; got x={x!r} and y={y!r}.")
    file, crs = file_path(path), read_crs(crs)
    choice("decimal", decimal, (None, ".", ","))
    is_local = "://" not in str(path) and not str(path).startswith("/vsi")
    if is_local and not file.exists():
        raise InputError(f"There is no file {str(path)!r}. Check the name and the folder.")
    kind = file.suffix.lower() if is_local and file.is_file() else None
    unused: dict[str, Any] = {"layer": layer} if kind in sheets.TEXT else {"sep": sep}
    if kind in sheets.EXCEL:
        unused["encoding"] = encoding
    elif kind not in sheets.TEXT:
        unused |= {"decimal": decimal, "names": names}
    for option in (name for name, value in unused.items() if value is not None):
        raise InputError(f"{option}= does not apply to {file.name}. Leave it out.")

    if kind in sheets.TEXT:
        table = _table(
            sheets.read_text(file, encoding, sep), file, x, y, crs, missing, decimal, names
        )
    elif kind in sheets.EXCEL:
        table = _table(_sheet(file, layer, x, y), file, x, y, crs, missing, decimal, names)
    else:
        table = read_vector(file if is_local else path, layer, encoding)
    place = "line" if kind in sheets.TEXT else "row"
    for name in table.columns:
        table[name] = cells.without_fills(table[name], missing, place)
    return _placed(table, file, x, y, crs).reset_index(drop=True)


def read_vector(path: Any, layer: str | None = None, encoding: str | None = None) -> Any:
    """Whatever GeoPandas reads. Of several layers, one must be named."""
    try:
        if str(path).lower().endswith((".parquet", ".geoparquet", ".feather")):
            return (gpd.read_feather if str(path).endswith("r") else gpd.read_parquet)(path)
        layers = gpd.list_layers(path)
        spatial = layers["name"][layers["geometry_type"].notna()].tolist()
        if layer not in layers["name"].tolist() and (layer is not None or len(spatial) > 1):
            raise InputError(f"{path} has the layers {spatial}; got layer={layer!r}. Name one.")
        return gpd.read_file(path, layer=layer or next(iter(spatial), None), encoding=encoding)
    except (RuntimeError, OSError) as error:
        reason = str(error).partition(";")[0].rstrip(".")
        raise InputError(f"Cannot read {path} as a vector file: {reason}.") from None


def _sheet(file: Path, layer: str | None, x: str | None, y: str | None) -> sheets.Sheet:
    book = sheets.read_workbook(file)
    usable = [name for name, sheet in book.items() if _header_row(sheet, x, y) is not None]
    if layer not in book and (layer is not None or len(usable) > 1):
        raise InputError(f"{file.name} has the sheets {list(book)}; got layer={layer!r}. Name one.")
    return book[layer or next(iter(usable or book))]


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


def _coordinates(
    names: Sequence[Any], x: str | None, y: str | None, crs: Any
) -> list[tuple[Any, Any]]:
    if x is not None and y is not None:
        pair = find_column(names, x), find_column(names, y)
        return [] if None in pair else [pair]
    degrees, plane = _pairs(names, _DEGREES), _pairs(names, _PLANE)
    return (degrees or plane) if crs is None or crs.is_geographic else (plane or degrees)


def _header_row(sheet: sheets.Sheet, x: str | None, y: str | None) -> int | None:
    """The last row to name the coordinates before the numbers start, or that above the WKT."""
    found = None
    for i, row in enumerate(sheet.rows[:200]):
        if x is None and found is None and i and any(_WKT.match(cell) for cell in row):
            return i - 1
        if _coordinates(row, x, y, None) and (found is None or row != sheet.rows[found]):
            found = i
        elif found is not None and sum(bool(re.match(r"[-+−]?[\d.,]+", c)) for c in row) > 1:
            break
    return found


def _table(
    sheet: sheets.Sheet,
    file: Path,
    x: Any,
    y: Any,
    crs: Any,
    missing: Any,
    decimal: Any,
    names: Any,
) -> pd.DataFrame:
    at = -1 if names is not None else _header_row(sheet, x, y)
    if at is None:
        widest = max(sheet.rows[:50], key=lambda row: sum(map(bool, row)), default=None)
        if widest is None:
            raise InputError(f"{file.name} is empty.")
        raise _no_coordinates(file, widest, x, y)
    header = [*(sheet.rows[at] if names is None else names)]
    header[0] = header[0].lstrip("# ")
    lines, rows = sheet.lines[at + 1 :], sheet.rows[at + 1 :]
    if header[0] == "" and sheet.separator == " ":
        del header[0]
    if len(rows) > 1 and all(
        len(r) == len(header) + 1 and r[0] == str(i) for i, r in enumerate(rows, 1)
    ):
        header.insert(0, "row")  # R writes its row names with no name above them
    pairs = _coordinates(header, x, y, crs)
    required = pairs[0] if len(pairs) == 1 else ()
    lines, rows = _data_rows(
        lines, rows, header, [header.index(n) for n in required], file, sheet.separator
    )
    texts = pd.DataFrame(rows, lines, dtype=str)
    named, seen = {}, Counter[str]()
    for i, name in enumerate(header):
        if name or (texts[i] != "").any():
            seen[name := name or f"column_{i + 1}"] += 1
            named[name if seen[name] == 1 else f"{name}_{seen[name]}"] = texts[i]
    if repeated := [name for name, count in seen.items() if count > 1]:
        warn(f"{file.name} has several columns named {repeated[0]!r}; the later are numbered.")
    return pd.DataFrame(cells.convert(named, sheet.separator, decimal, missing, required))


def _data_rows(
    lines: list[int],
    rows: list[list[str]],
    header: list[str],
    axes: list[int],
    file: Path,
    separator: Any,
) -> tuple[list[int], list[list[str]]]:
    """Rows of the header's width, without comments, units, repeated headers and footnotes."""
    width, skipped, short = len(header), [], []
    kept: dict[int, list[str]] = {}
    for line, row in zip(lines, rows, strict=True):
        if row[0].startswith("#") and row[0].lower() not in cells.MISSING and len(row) != width:
            continue
        if all(cell.lower() in cells.MISSING for cell in row):
            continue
        words = [row[i] for i in axes if i < len(row) and row[i].lower() not in cells.MISSING]
        is_label = len(words) == 2 and not any(c.isdigit() for word in words for c in word)
        is_note = sum(map(bool, row)) == 1 and row[0] and not re.fullmatch(r"[-+\d.,]+", row[0])
        if row == header or (is_label and not kept) or (is_note and not _WKT.match(row[0])):
            skipped.append(line)
            continue
        if len(row) != width:
            if any(row[width:]) or (separator == " " and len(row) < width):
                raise InputError(
                    f"Line {line} of {file.name} has {len(row)} values, but the header has "
                    f"{width}. "
                    "Look for a decimal comma, a gap or a separator inside a value, or give sep=."
                )
            short += [line] * (len(row) < width and any(header[len(row) :]))
            row = (row + [""] * width)[:width]
        kept[line] = row
    if skipped:
        warn(
            f"Skipped {len(skipped):,} line(s) of {file.name} that hold only text, from line "
            f"{skipped[0]}."
        )
    if short:
        warn(
            f"{len(short):,} line(s) of {file.name}, from line {short[0]}, end early; the rest is "
            "missing."
        )
    if not kept:
        raise InputError(f"{file.name} has a header but no rows.")
    return list(kept), list(kept.values())


def _no_coordinates(file: Path, names: Sequence[Any], x: Any, y: Any) -> InputError:
    wanted = "coordinates" if x is None else f"columns {x!r} and {y!r}"
    return InputError(
        f"Found no {wanted} in {file.name}, among {list(names)}. Name their columns with x= and "
        "y=, or if there is no header, all columns with names=."
    )


def _placed(table: Any, file: Path, x: Any, y: Any, crs: pyproj.CRS | None) -> gpd.GeoDataFrame:
    if isinstance(table, gpd.GeoDataFrame) and x is None:
        return table.set_crs(_agreed(table.crs, crs, file), allow_override=True)
    table = pd.DataFrame(table)
    if x is None:
        for name, column in table.items():
            if column.count() and _WKT.match(str(column.dropna().iloc[0])):
                return _from_wkt(table, name, file, crs)
    pairs = _coordinates(list(table.columns), x, y, crs)
    if not pairs:
        raise _no_coordinates(file, table.columns, x, y)
    if len(pairs) > 1:
        raise InputError(
            f"{file.name} has several pairs of coordinates, {pairs}. Choose with x= and y=."
        )
    ((x, y),) = pairs
    if table[x].dtype.kind not in "if" or table[y].dtype.kind not in "if":
        raise InputError(f"The coordinates {x!r} and {y!r} of {file.name} must be numbers.")
    a, b = table[x].astype(float), table[y].astype(float)
    points = np.where(a.notna() & b.notna(), shapely.points(a, b), None)  # type: ignore[call-overload]
    table = table.rename(columns={"geometry": "geometry_text"})
    return gpd.GeoDataFrame(
        table, geometry=points, crs=_likely_crs(a, b, bool(_pairs([x, y], _DEGREES)), crs)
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
