"""Spreadsheets as rows of text, each with its row number."""

import zipfile
from datetime import date, datetime, time
from pathlib import Path

import pandas as pd

from xkrige.errors import InputError
from xkrige.io.read.sheets import Sheet


def read_workbook(path: Path) -> dict[str, Sheet]:
    """Return a spreadsheet's sheets by name."""
    is_modern = path.suffix.lower() in (".xlsx", ".xlsm") and zipfile.is_zipfile(path)
    engine = "openpyxl" if is_modern else "calamine"
    try:
        with path.open("rb") as file:  # so that the content tells the format, and not the name
            tables = pd.read_excel(
                file, sheet_name=None, header=None, dtype=object, na_filter=False, engine=engine
            )
    except ImportError:
        advice = "pip install 'xkrige[excel]'"
        raise ImportError(f"Reading {path.name} needs another package: {advice}") from None
    except Exception as error:  # each of pandas' readers has errors of its own
        raise InputError(f"{path.name} is not a readable workbook: {error}.") from None
    sheets = {}
    for name, table in tables.items():
        rows = [(line, [*map(_cell_text, row)]) for line, row in enumerate(table.to_numpy(), 1)]
        sheets[name] = Sheet.of([(line, row) for line, row in rows if any(row)])
    return sheets


def _cell_text(cell: object) -> str:
    """Return a spreadsheet's cell as text that has only one reading.

    A float is given an exponent, so that the point in 1.234 cannot be taken to part thousands.
    """
    if pd.isna(cell):
        return ""
    if isinstance(cell, float):
        return repr(cell) if "e" in repr(cell) else f"{cell!r}e0"
    return cell.isoformat() if isinstance(cell, date | datetime | time) else str(cell).strip()
