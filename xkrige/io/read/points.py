"""Samples from a vector file or a table."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.geo.space import read_crs
from xkrige.io.read import cells, sheets
from xkrige.io.read.coordinates import WKT, find_pairs, no_coordinates, placed
from xkrige.io.vector import read_vector
from xkrige.model.checks import choice, file_path

_VECTOR_TEXT = ".geojson", ".json", ".geojsonl", ".gml", ".kml", ".gpx"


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
    if isinstance(names, str) and not names.isalpha():  # "xyz" names three columns
        raise InputError(f"names must be a list, such as {names.split(',')}; got {names!r}.")
    kind = file.suffix.lower() if is_local and file.is_file() else None
    if kind == ".gz" and Path(file.stem).suffix.lower() in _VECTOR_TEXT:
        kind = None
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
        table = _typed(table, x, y, crs, missing)
    place = "line" if kind in sheets.TEXT else "row"
    for name in table.columns:
        table[name] = cells.without_fills(table[name], missing, place)
    return placed(table, file, x, y, crs).reset_index(drop=True)


def _typed(table: Any, x: Any, y: Any, crs: Any, missing: Any) -> Any:
    """Give types to a zipped or remote CSV, which is all text. Elsewhere, blank the marks."""
    marks = cells.split_missing(missing)[0]
    if isinstance(table, gpd.GeoDataFrame) and not marks:
        return table
    texts = {
        name: column.fillna("").str.strip()
        for name, column in table.items()
        if pd.api.types.infer_dtype(column) == "string"
    }
    pairs = find_pairs(list(texts), x, y, crs)
    is_text = len(texts) == len(table.columns) and len(table)
    if is_text and len(pairs) == 1 and (x or not any(WKT.match(t.iloc[0]) for t in texts.values())):
        return pd.DataFrame(cells.convert(texts, None, None, missing, pairs[0]))
    for name, text in texts.items():
        if (marked := text.str.lower().isin(marks)).any():
            table[name] = table[name].mask(marked)
            if not text.str.fullmatch(r"0\d+").any():
                with suppress(ValueError):
                    table[name] = pd.to_numeric(table[name])
    return table


def _sheet(file: Path, layer: str | None, x: str | None, y: str | None) -> sheets.Sheet:
    book = sheets.read_workbook(file)
    usable = [name for name, sheet in book.items() if _header_row(sheet, x, y) is not None]
    if layer not in book and (layer is not None or len(usable) > 1):
        raise InputError(f"{file.name} has the sheets {list(book)}; got layer={layer!r}. Name one.")
    return book[layer or next(iter(usable or book))]


def _header_row(sheet: sheets.Sheet, x: str | None, y: str | None) -> int | None:
    """The last row to name the coordinates before the numbers start, or that above the WKT."""
    found = None
    for i, row in enumerate(sheet.rows[:200]):
        if x is None and found is None and i and any(WKT.match(cell) for cell in row):
            return i - 1
        if find_pairs(row, x, y, None) and (found is None or row != sheet.rows[found]):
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
        raise no_coordinates(file, widest, x, y)
    header = [*(sheet.rows[at] if names is None else names)]
    header[0] = header[0].lstrip("# ")
    lines, rows = sheet.lines[at + 1 :], sheet.rows[at + 1 :]
    if header[0] == "" and sheet.separator == " ":
        del header[0]
    if len(rows) > 1 and all(
        len(r) == len(header) + 1 and r[0] == str(i) for i, r in enumerate(rows, 1)
    ):
        header.insert(0, "row")  # R writes its row names with no name above them
    pairs = find_pairs(header, x, y, crs)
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
        is_placed = axes and all(i < len(row) and sheets.NUMBER.fullmatch(row[i]) for i in axes)
        is_comment = row[0].startswith("#") and row[0].lower() not in cells.MISSING
        if is_comment and len(row) != width and not (is_placed and len(row) < width):
            continue
        if all(cell.lower() in cells.MISSING for cell in row):
            continue
        words = [row[i] for i in axes if i < len(row) and row[i].lower() not in cells.MISSING]
        is_label = len(words) == 2 and not any(c.isdigit() for word in words for c in word)
        is_note = sum(map(bool, row)) == 1 and row[0] and not sheets.NUMBER.fullmatch(row[0])
        if row == header or (is_label and not kept) or (is_note and not WKT.match(row[0])):
            skipped.append(line)
            continue
        if len(row) != width:
            if any(row[width:]) or (separator == " " and len(row) < width):
                raise InputError(
                    f"Line {line} of {file.name} has {len(row)} values, but the header has "
                    f"{width}. Look for a decimal comma, a gap or a separator inside a value, or "
                    "give sep=."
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
