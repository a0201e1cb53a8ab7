"""Cut the body of a long, regular table into cells with Arrow's parser."""

import pandas as pd
import pyarrow as pa
from pyarrow import compute, csv

from xkrige.io.read.sheets import Sheet

#: The bytes that `str.strip` takes from a cell.
_BLANKS = b" \t\v\f\x1c\x1d\x1e\x1f"


def line_start(text: str, line: int) -> int:
    """Return where a line starts, counting lines from 1, or the end if there is no such line."""
    start = 0
    for _ in range(line - 1):
        start = text.find("\n", start) + 1
        if start == 0:
            return len(text)
    return start


def split_body(text: str, head: Sheet, width: int) -> pd.DataFrame | None:
    """Return the cells from the first row of `head` to the end of the text, by line number.

    Return None unless every line is blank or one row of `width` cells. Only then does Arrow cut
    them as `sheets.split_text` does.
    """
    separator = head.separator
    if (
        width < 2
        or not head.rows
        or separator is None
        or separator == " "
        or not separator.isascii()
    ):
        return None
    first = head.lines[0]
    body = text[line_start(text, first) :].encode(errors="replace")
    has_quotes = b'"' in body
    names = [str(i) for i in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(body),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, newlines_in_values=has_quotes
            ),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if has_quotes and table.num_rows != body.count(b"\n") + (not body.endswith(b"\n")):
        return None  # a quote spans lines
    columns = table.columns
    if not text.isascii() or any(blank in body for blank in _BLANKS if chr(blank) != separator):
        columns = [compute.utf8_trim_whitespace(column) for column in columns]
    if has_quotes and any(compute.any(compute.starts_with(c, '"')).as_py() for c in columns):
        return None  # Arrow does not see a quote that follows a blank
    texts = pa.table(columns, names).to_pandas()
    lines = pd.RangeIndex(first, first + len(texts))
    return texts.set_axis(range(width), axis="columns").set_axis(lines)
