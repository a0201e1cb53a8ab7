"""Cells such as ``<0.5``, which give a detection limit in place of a measurement."""

from collections.abc import Collection, Mapping

import pandas as pd

from xkrige.errors import InputError
from xkrige.io.read import cells


def convert_with_limits(
    texts: Mapping[str, pd.Series],
    separator: str | None,
    decimal: str | None,
    missing: cells.MissingMarks,
    required: Collection[str],
) -> dict[str, pd.Series]:
    """Do what `cells.convert` does, but read limits as numbers, marked in ``<name>_below``."""
    below = {name: find_limits(text, missing) for name, text in texts.items()}
    bare = {
        name: text if name in required else _without_signs(text, below[name])
        for name, text in texts.items()
    }
    columns = {}
    for name, column in cells.convert(bare, separator, decimal, missing, required).items():
        columns[name] = column
        if not below[name].any():
            continue
        if column.dtype.kind in "if":
            columns[mark_name(name, texts)] = below[name]
        else:  # a column of words keeps its signs
            columns[name] = texts[name].where(column.notna() | below[name])
    return columns


def with_limits_read(
    table: pd.DataFrame, decimal: str | None, missing: cells.MissingMarks
) -> pd.DataFrame:
    """Read the limits in the text columns of a table whose other columns have their types."""
    for name in list(table.columns):
        if pd.api.types.infer_dtype(table[name]) != "string":
            continue
        text = table[name].astype(object).fillna("").str.strip()
        if not find_limits(text, missing).any():
            continue
        column, *marks = convert_with_limits({name: text}, None, decimal, missing, ()).values()
        if marks:
            table[name] = column
            table.insert(table.columns.get_loc(name) + 1, mark_name(name, table.columns), marks[0])
    return table


def find_limits(text: pd.Series, missing: cells.MissingMarks) -> pd.Series:
    """Return which cells are limits, leaving out those that the user marks as missing."""
    is_missing = text.str.lower().isin(cells.split_missing(missing)[0])
    return text.str.match(cells.BELOW).astype(bool) & ~is_missing


def mark_name(name: str, taken: Collection[str]) -> str:
    """Return the name of the column that marks another's limits."""
    mark = f"{name}_below"
    if mark in taken:
        raise InputError(
            f"The limits in {name!r} would be marked in {mark!r}, but the file has that column "
            "already. Rename it."
        )
    return mark


def _without_signs(text: pd.Series, below: pd.Series) -> pd.Series:
    return text.mask(below, text.str.replace(cells.BELOW, r"\1", regex=True))
