"""Columns of text as numbers and dates, with nothing guessed in silence."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn

MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "miss", "missing", "nodata"}
MISSING |= {"no data", "-", "--", "---", "–", "—", "?", ".", "*", "\\n", "<null>", "<na>", "nat"}
MISSING |= {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#null!", "#ref!"}
_FILLS = [-99, -999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767]
_FILLS += [-32768, 9999, 9999.9, 99999, 999999]
#: Numbers this large are the marks for "missing" of GSLIB and of raster formats.
_HUGE = 1e20


def _pattern(mark: str, group: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’\u00a0\u202f\u2009]\d{{3}})+)"
    return rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class _Readings(NamedTuple):
    """A column's cells as numbers under each decimal mark; NaN where they are none."""

    point: pd.Series
    comma: pd.Series

    @classmethod
    def of(cls, text: pd.Series) -> "_Readings":
        def reading(mark: str) -> pd.Series:
            valid = text.where(text.str.fullmatch(_NUMBER[mark]), "nan")
            digits = valid.str.replace(rf"[^-+\deEna{mark}]", "", regex=True).str.replace(",", ".")
            return digits.astype(object).astype(float)

        return cls(reading("."), reading(","))

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell can only be read with."""
        only = self.point.notna() & self.comma.isna(), self.comma.notna() & self.point.isna()
        return {mark for mark, cells in zip(".,", only, strict=True) if cells.any()}

    @property
    def ambiguous(self) -> pd.Series:
        return (self.point - self.comma).abs() > 0


def split_missing(missing: Any) -> tuple[set[str], list[float]]:
    """The user's marks for missing values, as text and as numbers."""
    marks = [] if missing is None else [missing] if np.ndim(missing) == 0 else list(missing)
    numbers = pd.to_numeric(pd.Series(marks, dtype=object), errors="coerce").dropna()
    return {str(mark).strip().lower() for mark in marks}, numbers.tolist()


def convert(
    cells: Mapping[str, pd.Series],
    separator: str | None,
    decimal: str | None,
    missing: Any,
    required: Iterable[str],
) -> dict[str, pd.Series]:
    """Give each column, indexed by its lines, a type. The `required` must be numbers."""
    marks = MISSING | split_missing(missing)[0]
    texts, columns = {}, {}
    for name, column in cells.items():
        columns[name] = column.where(~column.str.lower().isin(marks))
        text = columns[name].dropna()
        # Leading zeros mark a code, and more digits than a float holds mark a name.
        if name in required or not text.str.fullmatch(r"0\d+|\d{19,}").any():
            texts[name] = text.str.replace("\u2212", "-")
    plain = decimal != "," and separator != ";"
    plain &= not any(text.str.contains(",", regex=False).any() for text in texts.values())
    for name in [*texts] if plain else []:
        try:
            columns[name] = _whole(texts[name].astype(object).astype(float), columns[name])
            del texts[name]
        except ValueError:
            pass
    readings = {name: _Readings.of(text) for name, text in texts.items()}
    numeric = {
        name: reading
        for name, reading in readings.items()
        if name in required or 2 * reading.point.fillna(reading.comma).count() >= len(texts[name])
    }
    in_file = {mark for reading in numeric.values() for mark in reading.marks}
    for name, reading in numeric.items():
        mark = decimal or _decimal_mark(name, texts[name], reading, in_file, separator)
        if reading.marks - {mark} and (doubt := _mixed_marks(name, texts[name], reading, mark)):
            if name in required:
                raise InputError(doubt)
            warn(f"{doubt} The column was left as text.")
            continue
        values = (
            reading.point.fillna(reading.comma)
            if mark == "."
            else reading.comma.fillna(reading.point)
        )
        if values.notna().all():
            columns[name] = _whole(values, columns[name])
        else:
            _report_text(name, texts[name], values, name in required)
    return {name: _dates_or_flags(column) for name, column in columns.items()}


def _whole(values: pd.Series, text: pd.Series) -> pd.Series:
    """Integers where every cell is written as one."""
    if (
        len(values) == len(text)
        and (values % 1 == 0).all()
        and text.str.fullmatch(r"[+-]?\d{1,18}").all()
    ):
        return text.astype(object).astype(np.int64)
    return values.reindex(text.index)


def _decimal_mark(
    name: str, text: pd.Series, reading: _Readings, in_file: set[str], separator: str | None
) -> str:
    unclear, marks = text[reading.ambiguous], reading.marks or in_file
    if not len(unclear):
        return "."
    cell, line, seen = unclear.iloc[0], unclear.index[0], set(re.findall("[.,]", "".join(unclear)))
    if len(marks) == 1:
        (mark,) = marks
        if mark == "," and "." in seen and not reading.marks:
            warn(
                f"{name!r} has {cell!r} on line {line}, read as thousands because other columns "
                'have decimal commas. If it is a decimal point, give decimal=".".'
            )
        return mark
    if seen == {"."} and "," not in marks and (separator != ";" or len(unclear) == len(text)):
        return "."
    raise InputError(
        f"{name!r} has {cell!r} on line {line}, which may hold a decimal mark or a thousands "
        'separator. Name the decimal mark, with decimal="," or decimal=".".'
    )


def _mixed_marks(name: str, text: pd.Series, reading: _Readings, mark: str) -> str | None:
    """The other mark cannot part thousands in a column where it also parts decimals."""
    unclear = text[reading.ambiguous & ~text.str.contains(mark, regex=False)]
    if not len(unclear):
        return None
    other = text[(reading.point if mark == "." else reading.comma).isna()]
    return (
        f"{name!r} has {unclear.iloc[0]!r} on line {unclear.index[0]}, which has two readings, as "
        f"{other.iloc[0]!r} on line {other.index[0]} does not have the decimal mark {mark!r}. Use "
        "one mark throughout the file."
    )


def _report_text(name: str, text: pd.Series, values: pd.Series, is_required: bool) -> None:
    odd = text[values.isna()]
    message = (
        f"{name!r} holds {len(odd):,} text(s) among its numbers, such as {odd.iloc[0]!r} on line "
        f"{odd.index[0]}. Correct them, or read them as missing with missing=[{odd.iloc[0]!r}]."
    )
    if is_required:
        raise InputError(message)
    are_codes = odd.str.fullmatch(r"[\w-]*\d[\w-]*").all() and (values.dropna() % 1 == 0).all()
    if not are_codes:
        warn(f"{message} The column was left as text.")


def _dates_or_flags(column: pd.Series) -> pd.Series:
    """Dates, where their order of day and month is certain; and true or false."""
    text = column.dropna()
    if column.dtype.kind in "if" or not len(text):
        return column
    if len(text) == len(column) and text.str.lower().isin(["true", "false"]).all():
        return text.str.lower() == "true"
    formats = ["ISO8601"] if re.match(r"\d{4}[-/]\d\d?[-/]\d", text.iloc[0]) else []
    if found := re.fullmatch(r"\d\d?([-/.])\d\d?\1\d{4}", text.iloc[0]):
        formats = [found[1].join(parts) for parts in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"))]
    dates = []
    for form in formats:
        try:
            dates.append(pd.to_datetime(column, format=form))
        except ValueError:
            continue
    return dates[0] if dates and dates[0].equals(dates[-1]) else column


def without_fills(column: pd.Series, missing: Any, place: str) -> pd.Series:
    """Blank the marks for missing. A stray number that looks like one needs the user's word."""
    if column.dtype.kind not in "if":
        return column
    texts, numbers = split_missing(missing)
    stored = np.float32 if column.dtype == np.float32 else float
    marked = column.isin(np.array(numbers, stored)) | (column.abs() >= _HUGE)
    column = column.mask(marked) if marked.any() else column
    suspects = column.isin(np.array(_FILLS, stored))
    others = column[~suspects].dropna()
    if (missing is None or texts) and suspects.any() and len(others):
        low, high = others.min(), others.max()
        stray = suspects & (
            (column < min(low - (high - low), 0))
            | (column < 0) & (low >= 0)
            | (column > high + 3 * (high - low))
        )
        if stray.any():
            fill = column[stray].iloc[0]
            doubt = (
                f"{column.name!r} has {fill:g} on {place} {column.index[stray][0]}, far from its "
                f"other values ({low:g} to {high:g}): it may mark a missing value. If so,"
            )
            if missing is None and float(fill) in _FILLS:  # not merely rounded to one
                raise InputError(
                    f"{doubt} give missing=[{fill:g}]; if it is real, give missing=[]."
                )
            warn(f"{doubt} add it to missing=; it was kept as a number.")
    return column
