"""The steps from a text table or a workbook to typed columns, indexed by line number."""

from pathlib import Path

import pandas as pd

from xkrige.errors import InputError
from xkrige.io.read import angles, bulk, cells, limits, rows, sheets, strays
from xkrige.io.read.fixed_width import split_aligned
from xkrige.io.read.header import choose_sheet, header_row, name_columns, split_header
from xkrige.io.read.options import ReadOptions
from xkrige.io.read.units import units_in_rows

#: The separator and the header are found in this many lines.
HEAD_LINES = 1000


def read_text_table(file: Path, options: ReadOptions) -> pd.DataFrame:
    """Read a text table: in bulk if it is long and regular, and otherwise line by line.

    The two ways differ only in how they cut lines into cells.
    """
    text = sheets.read_text(file, options.encoding)
    table = _read_in_bulk(text, file, options)
    if table is not None:
        return table
    sheet = sheets.split_text(text, file, options.sep)
    if sheet.separator == " " and options.names is None:
        sheet = split_aligned(text, sheet, options) or sheet
    return _read_by_line(sheet, file, options)


def read_workbook_table(file: Path, options: ReadOptions) -> pd.DataFrame:
    """Read the workbook's sheet that holds the samples."""
    return _read_by_line(choose_sheet(file, options.layer, options.x, options.y), file, options)


def _read_in_bulk(text: str, file: Path, options: ReadOptions) -> pd.DataFrame | None:
    """Return the table, or None if it is short or its lines need a closer look."""
    head = text[: bulk.line_start(text, HEAD_LINES + 1)]
    if len(head) == len(text):
        return None
    sheet = sheets.split_text(head, file, options.sep, check_quotes=False)
    if options.names is None and header_row(sheet, options.x, options.y) is None:
        return None
    header, body = split_header(sheet, file, options.x, options.y, options.names)
    texts = bulk.split_body(text, body, len(header))
    return None if texts is None else _typed_samples(texts, header, body.separator, file, options)


def _read_by_line(sheet: sheets.Sheet, file: Path, options: ReadOptions) -> pd.DataFrame:
    header, body = split_header(sheet, file, options.x, options.y, options.names)
    texts = rows.evened(body, header, _axis_positions(header, options), file)
    return _typed_samples(texts, header, body.separator, file, options)


def _axis_positions(header: list[str], options: ReadOptions) -> list[int]:
    return [header.index(name) for name in options.axes_among(header)]


def _typed_samples(
    texts: pd.DataFrame, header: list[str], separator: str | None, file: Path, options: ReadOptions
) -> pd.DataFrame:
    """Leave out the rows that are not samples, and give the columns their names and types."""
    axes = _axis_positions(header, options)
    texts, labels = rows.without_text_rows(texts, header, axes, file)
    texts = rows.without_commented_rows(texts, file)
    texts = strays.without_labelled_summaries(texts, axes, file)
    if not len(texts):
        raise InputError(f"{file.name} has a header but no rows.")
    named = name_columns(texts, header, file)
    table = typed(named, tuple(header[i] for i in axes), separator, options)
    table.attrs["units"] = units_in_rows(header, labels)
    return table


def typed(
    texts: pd.DataFrame, axes: tuple[str, ...], separator: str | None, options: ReadOptions
) -> pd.DataFrame:
    """Return columns of text as numbers, dates, flags or text. The `axes` must be coordinates."""
    degrees, holds_angles = angles.read_axes(texts, axes, options.missing)
    convert = limits.convert_with_limits if options.censored else cells.convert
    columns = dict(texts.assign(**dict.fromkeys(degrees, "")).items())
    converted = convert(columns, separator, options.decimal, options.missing, axes)
    table = pd.DataFrame(converted | degrees, copy=False)
    table.attrs["angles"] = holds_angles
    return table
