"""Tables whose columns are aligned with blanks, and whose cells may be empty or hold blanks."""

import re

import numpy as np

from xkrige.io.read.header import header_row
from xkrige.io.read.options import ReadOptions
from xkrige.io.read.sheets import NUMBER, Sheet

#: The first position of a column in a line, and the position after its last.
_Span = tuple[int, int]


def split_aligned(text: str, sheet: Sheet, options: ReadOptions) -> Sheet | None:
    """Cut the lines by position, where cutting them at blanks gave the uneven rows of `sheet`.

    Return None if those rows are even, or if the lines are not aligned under their header.
    """
    at = header_row(sheet, options.x, options.y)
    if at is None:
        return None
    body = sheet.below(at)
    samples = {
        line: row
        for line, row in zip(body.lines, body.rows, strict=True)
        if not row[0].startswith("#") and sum(bool(NUMBER.fullmatch(cell)) for cell in row) > 1
    }
    if all(len(row) == len(sheet.rows[at]) for row in samples.values()):
        return None
    lines = ["", *text.split("\n")]
    header = lines[sheet.lines[at]]
    aligned = [lines[line] for line in samples]
    if any("\t" in line for line in aligned) or not any("  " in line for line in aligned):
        return None
    starts = [start for start, _ in _column_spans(header, aligned)]
    cuts = list(zip([0, *starts[1:]], [*starts[1:], None], strict=True))

    def cut(line: int) -> list[str]:
        return [lines[line][start:end].strip().strip('"') for start, end in cuts]

    names = cut(sheet.lines[at])
    rows = {line: cut(line) for line in samples}
    if not options.axes_among(names) or any(map(_joins_numbers, rows.values())):
        return None
    for line, row in zip(body.lines, body.rows, strict=True):
        if line not in rows:  # a row of units keeps its columns, and a note is one text
            cells = cut(line)
            is_aligned = " ".join(cells).split() == row and not row[0].startswith("#")
            rows[line] = cells if is_aligned else [lines[line].strip()]
    return Sheet.of([(sheet.lines[at], names), *sorted(rows.items())])


def _column_spans(header: str, lines: list[str]) -> list[_Span]:
    """Return the stretches that blanks part in every line, each with a name and values.

    A stretch with no name, or with no values and one blank before it, is a word of its neighbour.
    """
    filled = np.zeros(max(map(len, [header, *lines])), bool)
    for line in lines:
        filled[: len(line)] |= np.array(list(line)) != " "
    padded = header.ljust(len(filled))
    outline = "".join("x" if full else letter for full, letter in zip(filled, padded, strict=True))
    stretches = [found.span() for found in re.finditer(r"\S+", outline)]
    spans: list[_Span] = []
    joins_next = False
    for i, (start, end) in enumerate(stretches):
        before = start - spans[-1][1] if spans else np.inf
        after = stretches[i + 1][0] - end if i + 1 < len(stretches) else np.inf
        has_name = bool(header[start:end].strip())
        is_word = not has_name or (not filled[start:end].any() and min(before, after) == 1)
        if spans and (joins_next or (is_word and before <= after)):
            spans[-1] = spans[-1][0], end
        else:
            spans.append((start, end))
        joins_next = is_word and before > after
    return spans


def _joins_numbers(row: list[str]) -> bool:
    """Return whether some cell is two numbers, as when columns are out of line."""
    words = (cell.split() for cell in row)
    return any(len(cell) > 1 and all(map(NUMBER.fullmatch, cell)) for cell in words)
