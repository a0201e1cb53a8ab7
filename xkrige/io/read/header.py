"""Find a table's header, and name its columns."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.geo.axis_columns import Pair, find_pairs
from xkrige.io.read.coordinates import WKT, no_coordinates
from xkrige.io.read.sheets import Sheet
from xkrige.io.read.workbooks import read_workbook

#: A unit such as "degrees_east" or "m E".
_EASTWARD_UNIT = re.compile(r"[(\[]?(?:°|(?:decimal )?deg[a-z]*|m)[\W_]*e(?:ast)?[)\]]?", re.I)


def choose_sheet(file: Path, layer: str | None, x: str | None, y: str | None) -> Sheet:
    """Return the workbook's sheet named `layer`, else the only one with coordinates."""
    book = read_workbook(file)
    usable = [name for name, sheet in book.items() if header_row(sheet, x, y) is not None]
    if layer not in book and (layer is not None or len(usable) > 1):
        raise InputError(f"{file.name} has the sheets {list(book)}; got layer={layer!r}. Name one.")
    return book[layer or next(iter(usable or book))]


def header_row(sheet: Sheet, x: str | None, y: str | None) -> int | None:
    """Return the position of the header among the rows, or None if there is none.

    It is the last row to name the coordinates before the numbers start, or the row above the WKT.
    """
    found = None
    for i, row in enumerate(sheet.rows[:200]):
        if x is None and found is None and i > 0 and any(WKT.match(cell) for cell in row):
            return i - 1
        is_repeat = found is not None and row == sheet.rows[found]
        pairs = find_pairs(row, x, y, None)
        is_direction = found is not None and pairs and _are_directions(pairs[0], row)
        if pairs and not is_repeat and not is_direction:
            found = i
        elif found is not None and _count_numbers(row) > 1:
            break
    return found


def _are_directions(pair: Pair, row: list[str]) -> bool:
    """Return whether cells that seem to name axes are a sample's hemispheres, or units."""
    are_hemispheres = pair[0].lower() in ("e", "east") and _count_numbers(row) > 1
    return are_hemispheres or bool(_EASTWARD_UNIT.fullmatch(pair[0]))


def _count_numbers(row: list[str]) -> int:
    """Return how many cells start like a number."""
    return sum(bool(re.match(r"[-+−]?[\d.,]+", cell)) for cell in row)


def split_header(
    sheet: Sheet, file: Path, x: str | None, y: str | None, names: Sequence[str] | None
) -> tuple[list[str], Sheet]:
    """Return the columns' names and the rows below them. With `names`, that is every row."""
    at = -1 if names is not None else header_row(sheet, x, y)
    if at is None:
        widest = max(sheet.rows[:50], key=lambda row: sum(map(bool, row)), default=None)
        if widest is None:
            raise InputError(f"{file.name} is empty.")
        raise no_coordinates(file, widest, x, y)
    header = list(sheet.rows[at] if names is None else names)
    if not header:
        raise InputError("names must list the columns; got none.")
    header[0] = header[0].lstrip("# ")
    if header[0] == "" and sheet.separator == " ":
        del header[0]
    body = sheet.below(at)
    has_row_names = len(body.rows) > 1 and all(
        len(row) == len(header) + 1 and row[0] == str(i) for i, row in enumerate(body.rows, 1)
    )
    if has_row_names:
        header.insert(0, "row")  # R writes its row names with no name above them
    return header, body


def name_columns(texts: pd.DataFrame, header: list[str], file: Path) -> pd.DataFrame:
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
    return pd.DataFrame(named, copy=False)
