"""Small HTML tables for notebooks. All text is escaped, and nothing here needs matplotlib."""

import math
from collections.abc import Iterable, Sequence
from html import escape


def figure(number: float) -> str:
    """Return a number to three significant digits, or all its whole ones, for people to read."""
    if not math.isfinite(number):
        return "–"
    return f"{number:,.0f}" if 100 <= abs(number) < 1e9 else f"{number:.3g}"


def html_table(caption: str, rows: Iterable[Sequence[object]]) -> str:
    """Return a table whose first column names its rows."""
    left = 'style="text-align: left"'
    lines = [f"<table><caption {left}><b>{escape(caption)}</b></caption>"]
    for name, *cells in rows:
        rest = "".join(f"<td {left}>{escape(str(cell))}</td>" for cell in cells)
        lines.append(f"<tr><th {left}>{escape(str(name))}</th>{rest}</tr>")
    return "\n".join([*lines, "</table>"])
