"""Even out a table's rows, and leave out those of units, notes and comments."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.io.read.cells import MISSING, plain_numbers
from xkrige.io.read.coordinates import WKT
from xkrige.io.read.sheets import NUMBER, Sheet
from xkrige.io.read.strays import SUMMARY

#: The start of a coordinate, be it a number or an angle such as "N 51° 30'".
COORDINATE = "[#' ]*(?:(?:[NSEW]|North|South|East|West) *)?[-+−]?[.,]?[0-9]"
#: The width and type of a column, as the second row of a USGS RDB file gives them.
_RDB_WIDTH = re.compile(r"\d+[sndSND]")


def evened(body: Sheet, header: list[str], axes: list[int], file: Path) -> pd.DataFrame:
    """Return the rows by line number, each as wide as the header.

    `axes` holds the positions of the coordinates' columns, if they are known.
    """
    width = len(header)
    short = []
    kept: dict[int, list[str]] = {}
    is_above = True
    for line, row in zip(body.lines, body.rows, strict=True):
        if is_above:
            is_above = _is_comment(row) or _is_blank(row) or _is_text(row, header, axes, True)
        if len(row) == width:
            kept[line] = row
            continue
        # A sample's name may start with "#" too.
        may_be_sample = len(row) < width and _is_placed(row, axes)
        if (_is_comment(row) and not may_be_sample) or _is_blank(row):
            continue
        if len(row) < width and not may_be_sample and SUMMARY.fullmatch(row[0]):
            row = [" ".join(row)]  # such as "Total 120", which is then a note
        elif not _is_text(row, header, axes, is_above):
            if any(row[width:]) or (body.separator == " " and len(row) < width):
                raise InputError(
                    f"Line {line} of {file.name} has {len(row)} values, but the header has "
                    f"{width}. Look for a decimal comma, a gap or a separator inside a value, or "
                    "give sep=."
                )
            if any(header[len(row) :]):
                short.append(line)
        elif body.separator == " ":
            row = [" ".join(row)]  # nothing shows which column a word belongs to
        kept[line] = (row + [""] * width)[:width]
    if short:
        warn(
            f"{len(short):,} line(s) of {file.name}, from line {short[0]}, end early; the rest is "
            "missing."
        )
    return pd.DataFrame(list(kept.values()), list(kept), range(width), dtype=str)


def without_text_rows(
    texts: pd.DataFrame, header: list[str], axes: list[int], file: Path
) -> tuple[pd.DataFrame, list[list[str]]]:
    """Leave out blank rows, units, repeated headers and notes.

    Also return the rows of text between the header and the samples, which may give units.
    """
    unsaid: list[int] = []
    skipped: list[int] = []
    labels = []
    for line, *row in texts[_may_be_text(texts, axes)].itertuples(name=None):
        is_above = line == texts.index[len(unsaid) + len(skipped)]
        if _is_blank(row) or (is_above and all(map(_RDB_WIDTH.fullmatch, row))):
            unsaid.append(line)
        elif _is_text(row, header, axes, is_above):
            skipped.append(line)
            if is_above:
                labels.append(row)
    if skipped:
        warn(
            f"Skipped {len(skipped):,} line(s) of {file.name} that hold only text, from line "
            f"{skipped[0]}."
        )
    return (texts.drop(unsaid + skipped) if unsaid or skipped else texts), labels


def _may_be_text(texts: pd.DataFrame, axes: list[int]) -> np.ndarray:
    """Return which rows need a look: the first, and any that do not have a coordinate."""
    if not axes:
        return np.ones(len(texts), bool)
    column = texts[max(axes)]
    numbers = plain_numbers(column)
    is_placed = column.str.match(COORDINATE) if numbers is None else np.isfinite(numbers)
    doubtful = ~is_placed.to_numpy(bool)
    doubtful[:1] = True  # the widths of an RDB file start like numbers
    return doubtful


def without_commented_rows(texts: pd.DataFrame, file: Path) -> pd.DataFrame:
    """Leave out the rows that start with "#", unless that is how the samples are named.

    They are names if every row has one, or if they are like "#12" and no other row is numbered.
    """
    if not len(texts):
        return texts
    first = texts[0]
    marked = first.str.startswith("#")
    if not marked.any():
        return texts
    marked &= ~first.str.lower().isin(MISSING)
    is_numbered = first[~marked].str.match("[-+]?[0-9]").any()
    are_names = first[marked].str.fullmatch(r"#\d+[A-Za-z]?").all() and not is_numbered
    if marked.all() or not marked.any() or are_names:
        return texts
    warn(
        f"Skipped {marked.sum():,} line(s) of {file.name} that start with #, from line "
        f"{texts.index[marked][0]}. If they are samples, remove the #."
    )
    return texts[~marked]


def _is_blank(row: list[str]) -> bool:
    return all(cell.lower() in MISSING for cell in row)


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and row[0].lower() not in MISSING


def _is_placed(row: list[str], axes: list[int]) -> bool:
    return bool(axes) and all(i < len(row) and NUMBER.fullmatch(row[i]) for i in axes)


def _is_text(row: list[str], header: list[str], axes: list[int], is_above: bool) -> bool:
    """Return whether a row is the header again, a note, or labels above the first sample."""
    only_first_cell = row[0] != "" and not any(row[1:])
    is_note = only_first_cell and not NUMBER.fullmatch(row[0]) and not WKT.match(row[0])
    if is_note or row == header:
        return True
    if not is_above:
        return False
    words = [row[i] for i in axes if i < len(row) and row[i].lower() not in MISSING]
    if any(re.match(COORDINATE, word) for word in words):
        return False
    is_label = len(words) == 2 and not re.search(r"\d", "".join(words))
    return is_label or not any(
        NUMBER.fullmatch(c) and c not in MISSING or WKT.match(c) for c in row
    )
