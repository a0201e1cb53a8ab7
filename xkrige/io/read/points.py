"""Read samples from a vector file or a table."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyproj

from xkrige.errors import InputError, warn
from xkrige.geo.axis_columns import find_pairs
from xkrige.geo.space import read_crs
from xkrige.io.read import cells, limits, sheets
from xkrige.io.read.coordinates import WKT, no_coordinates, placed
from xkrige.io.vector import read_vector
from xkrige.model.checks import choice, file_path, flag

_VECTOR_TEXT = ".geojson", ".json", ".geojsonl", ".gml", ".kml", ".gpx"


def read_points(
    path: str | os.PathLike[str],
    *,
    x: str | None = None,
    y: str | None = None,
    crs: object = None,
    layer: str | None = None,
    missing: cells.MissingMarks = None,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    names: Sequence[str] | None = None,
    censored: bool = False,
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
    censored : bool
        Read a detection limit such as ``<0.5`` as 0.5. Each column that has any is followed by
        the boolean column ``<name>_below``, for the `censored` option of `predict`.

    Returns
    -------
    geopandas.GeoDataFrame

    Examples
    --------
    >>> read_points("wells.csv", crs=32631, missing=[-9999, "dry"])  # doctest: +SKIP
    """
    if (x is None) != (y is None):
        raise InputError(f"Name both coordinates or neither; got x={x!r} and y={y!r}.")
    file = file_path(path)
    given_crs = read_crs(crs)
    choice("decimal", decimal, (None, ".", ","))
    censored = flag("censored", censored)
    is_local = "://" not in str(path) and not str(path).startswith("/vsi")
    if is_local and not file.exists():
        raise InputError(f"There is no file {str(path)!r}. Check the name and the folder.")
    if isinstance(names, str) and not names.isalpha():  # "xyz" names three columns
        raise InputError(f"names must be a list, such as {names.split(',')}; got {names!r}.")
    kind = file.suffix.lower() if is_local and file.is_file() else None
    if kind == ".gz" and Path(file.stem).suffix.lower() in _VECTOR_TEXT:
        kind = None

    if kind in sheets.TEXT:
        _refuse_options(file, layer=layer)
        sheet = sheets.read_text(file, encoding, sep)
        table = _sheet_to_table(sheet, file, x, y, given_crs, missing, decimal, names, censored)
    elif kind in sheets.EXCEL:
        _refuse_options(file, sep=sep, encoding=encoding)
        sheet = _choose_sheet(file, layer, x, y)
        table = _sheet_to_table(sheet, file, x, y, given_crs, missing, decimal, names, censored)
    else:
        _refuse_options(file, sep=sep, decimal=None if censored else decimal, names=names)
        table = read_vector(file if is_local else path, layer, encoding)
        table = _convert_text_columns(table, x, y, given_crs, missing, decimal, censored)
        if censored:
            table = limits.with_limits_read(table, decimal, missing)
    place = "line" if kind in sheets.TEXT else "row"
    for name in table.columns:
        table[name] = cells.without_fills(table[name], missing, place)
    return placed(table, file, x, y, given_crs).reset_index(drop=True)


def _refuse_options(file: Path, **options: object) -> None:
    """Raise if any of these options, which the file's format has no use for, was given."""
    for option, value in options.items():
        if value is not None:
            raise InputError(f"{option}= does not apply to {file.name}. Leave it out.")


def _convert_text_columns(
    table: pd.DataFrame,
    x: str | None,
    y: str | None,
    crs: pyproj.CRS | None,
    missing: cells.MissingMarks,
    decimal: str | None,
    censored: bool,
) -> pd.DataFrame:
    """Give types to the text columns of a table that GDAL read.

    A zipped or remote CSV arrives as all text, and is converted like any other. In other files
    the user's marks for missing values are blanked, which may leave a column of numbers.
    """
    marks = cells.split_missing(missing)[0]
    if isinstance(table, gpd.GeoDataFrame) and not marks:
        return table
    texts = {
        name: column.fillna("").str.strip()
        for name, column in table.items()
        if pd.api.types.infer_dtype(column) == "string"
    }
    pairs = find_pairs(list(texts), x, y, crs)
    is_all_text = len(texts) == len(table.columns) and len(table) > 0
    if is_all_text and len(pairs) == 1:
        has_wkt = any(WKT.match(text.iloc[0]) for text in texts.values())
        if x or not has_wkt:
            convert = limits.convert_with_limits if censored else cells.convert
            return pd.DataFrame(convert(texts, None, decimal, missing, pairs[0]))
    for name, text in texts.items():
        marked = text.str.lower().isin(marks)
        if marked.any():
            table[name] = table[name].mask(marked)
            if not text.str.fullmatch(r"0\d+").any():  # leading zeros mark a code
                with suppress(ValueError):
                    table[name] = pd.to_numeric(table[name])
    return table


def _choose_sheet(file: Path, layer: str | None, x: str | None, y: str | None) -> sheets.Sheet:
    """Return the workbook's sheet named `layer`, else the only one with coordinates."""
    book = sheets.read_workbook(file)
    usable = [name for name, sheet in book.items() if _header_row(sheet, x, y) is not None]
    if layer not in book and (layer is not None or len(usable) > 1):
        raise InputError(f"{file.name} has the sheets {list(book)}; got layer={layer!r}. Name one.")
    return book[layer or next(iter(usable or book))]


def _header_row(sheet: sheets.Sheet, x: str | None, y: str | None) -> int | None:
    """Return the position of the header among the rows, or None if there is none.

    It is the last row to name the coordinates before the numbers start, or the row above the WKT.
    """
    found = None
    for i, row in enumerate(sheet.rows[:200]):
        if x is None and found is None and i > 0 and any(WKT.match(cell) for cell in row):
            return i - 1
        is_repeat = found is not None and row == sheet.rows[found]
        if find_pairs(row, x, y, None) and not is_repeat:
            found = i
        elif found is not None and _count_numbers(row) > 1:
            break
    return found


def _count_numbers(row: list[str]) -> int:
    """Return how many cells start like a number."""
    return sum(bool(re.match(r"[-+−]?[\d.,]+", cell)) for cell in row)


def _sheet_to_table(
    sheet: sheets.Sheet,
    file: Path,
    x: str | None,
    y: str | None,
    crs: pyproj.CRS | None,
    missing: cells.MissingMarks,
    decimal: str | None,
    names: Sequence[str] | None,
    censored: bool,
) -> pd.DataFrame:
    """Return a sheet's data as typed columns, indexed by line number."""
    header, body = _split_header(sheet, file, x, y, names)
    pairs = find_pairs(header, x, y, crs)
    required = pairs[0] if len(pairs) == 1 else ()
    axes = [header.index(name) for name in required]
    lines, rows = _data_rows(body, header, axes, file)
    columns = _name_columns(pd.DataFrame(rows, lines, dtype=str), header, file)
    convert = limits.convert_with_limits if censored else cells.convert
    return pd.DataFrame(convert(columns, sheet.separator, decimal, missing, required))


def _split_header(
    sheet: sheets.Sheet, file: Path, x: str | None, y: str | None, names: Sequence[str] | None
) -> tuple[list[str], sheets.Sheet]:
    """Return the columns' names and the rows below them. With `names`, that is every row."""
    at = -1 if names is not None else _header_row(sheet, x, y)
    if at is None:
        widest = max(sheet.rows[:50], key=lambda row: sum(map(bool, row)), default=None)
        if widest is None:
            raise InputError(f"{file.name} is empty.")
        raise no_coordinates(file, widest, x, y)
    header = list(sheet.rows[at] if names is None else names)
    header[0] = header[0].lstrip("# ")
    if header[0] == "" and sheet.separator == " ":
        del header[0]
    body = sheets.Sheet(sheet.lines[at + 1 :], sheet.rows[at + 1 :], sheet.separator)
    has_row_names = len(body.rows) > 1 and all(
        len(row) == len(header) + 1 and row[0] == str(i) for i, row in enumerate(body.rows, 1)
    )
    if has_row_names:
        header.insert(0, "row")  # R writes its row names with no name above them
    return header, body


def _name_columns(texts: pd.DataFrame, header: list[str], file: Path) -> dict[str, pd.Series]:
    """Return the columns under unique names, leaving out those with neither a name nor a value."""
    named = {}
    seen = Counter[str]()
    for i, name in enumerate(header):
        if name or (texts[i] != "").any():
            name = name or f"column_{i + 1}"
            seen[name] += 1
            unique = name if seen[name] == 1 else f"{name}_{seen[name]}"
            named[unique] = texts[i]
    if repeated := [name for name, count in seen.items() if count > 1]:
        warn(f"{file.name} has several columns named {repeated[0]!r}; the later are numbered.")
    return named


def _data_rows(
    body: sheets.Sheet, header: list[str], axes: list[int], file: Path
) -> tuple[list[int], list[list[str]]]:
    """Return the line numbers and cells of the rows of data, each as wide as the header.

    Comments, units, repeated headers and footnotes are left out. `axes` holds the positions of
    the coordinates' columns, if they are known.
    """
    width = len(header)
    skipped = []
    short = []
    kept: dict[int, list[str]] = {}
    for line, row in zip(body.lines, body.rows, strict=True):
        is_placed = bool(axes) and all(
            i < len(row) and sheets.NUMBER.fullmatch(row[i]) for i in axes
        )
        is_comment = row[0].startswith("#") and row[0].lower() not in cells.MISSING
        # A sample's name may start with "#" too.
        may_be_data = len(row) == width or (is_placed and len(row) < width)
        if is_comment and not may_be_data:
            continue
        if all(cell.lower() in cells.MISSING for cell in row):
            continue
        words = [row[i] for i in axes if i < len(row) and row[i].lower() not in cells.MISSING]
        is_label = len(words) == 2 and not any(c.isdigit() for word in words for c in word)
        only_first_cell = sum(map(bool, row)) == 1 and row[0] != ""
        is_note = only_first_cell and not sheets.NUMBER.fullmatch(row[0]) and not WKT.match(row[0])
        if row == header or (is_label and not kept) or is_note:
            skipped.append(line)
            continue
        if len(row) != width:
            if any(row[width:]) or (body.separator == " " and len(row) < width):
                raise InputError(
                    f"Line {line} of {file.name} has {len(row)} values, but the header has "
                    f"{width}. Look for a decimal comma, a gap or a separator inside a value, or "
                    "give sep=."
                )
            if len(row) < width and any(header[len(row) :]):
                short.append(line)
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
