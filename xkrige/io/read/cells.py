"""Convert columns of text to numbers and dates, and report whatever had to be guessed."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn

#: The user's ``missing=``: one mark for a missing value, or several.
MissingMarks = str | float | Sequence[str | float] | np.ndarray | None

#: Texts that always mean a missing value, in lower case.
MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "miss", "missing", "nodata"}
MISSING |= {"no data", "-", "--", "---", "–", "—", "?", ".", "*", "\\n", "<null>", "<na>", "nat"}
MISSING |= {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#null!", "#ref!"}
#: Numbers that often mark a missing value, but may be real.
_FILLS = [-99, -999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767]
_FILLS += [-32768, 9999, 9999.9, 99999, 999999]
#: Numbers this large are the marks for "missing" of GSLIB and of raster formats.
_HUGE = 1e20
#: The start of a detection limit, such as "<0.5", with its number's first characters as a group.
BELOW = r"^(?:<=?|≤)\s*([-+−]?[.,]?\d)"


def _number_pattern(mark: str, thousands: str) -> str:
    """Return a regular expression for a number with this decimal mark.

    Groups of three digits may be parted by `thousands`, a space or an apostrophe.
    """
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '’\u00a0\u202f\u2009]\d{{3}})+)"
    return rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class _Readings(NamedTuple):
    """A column's cells as numbers under each decimal mark; NaN where a cell is no number."""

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
        only = {
            ".": self.point.notna() & self.comma.isna(),
            ",": self.comma.notna() & self.point.isna(),
        }
        return {mark for mark, cells in only.items() if cells.any()}

    @property
    def ambiguous(self) -> pd.Series:
        """Which cells give two different numbers, as "1,234" does."""
        return (self.point - self.comma).abs() > 0

    def preferring(self, mark: str) -> pd.Series:
        """Return the numbers under this decimal mark, or under the other where it gives none."""
        return self.point.fillna(self.comma) if mark == "." else self.comma.fillna(self.point)


def _is_several(
    missing: str | float | Sequence[str | float] | np.ndarray,
) -> TypeGuard[Iterable[object]]:
    return np.ndim(missing) > 0


def split_missing(missing: MissingMarks) -> tuple[set[str], list[float]]:
    """Return the user's marks for missing values, as lower-case text and as numbers."""
    marks: list[object] = []
    if missing is not None:
        marks = list(missing) if _is_several(missing) else [missing]
    numbers = pd.to_numeric(pd.Series(marks, dtype=object), errors="coerce").dropna()
    return {str(mark).strip().lower() for mark in marks}, numbers.tolist()


def convert(
    cells: Mapping[str, pd.Series],
    separator: str | None,
    decimal: str | None,
    missing: MissingMarks,
    required: Collection[str],
) -> dict[str, pd.Series]:
    """Return the columns, each with the type that its text suggests.

    The columns are indexed by line number, for messages. Those in `required` must be numbers.
    """
    marks = MISSING | split_missing(missing)[0]
    columns = {}
    texts = {}  # the filled cells of the columns that may yet be numbers
    for name, column in cells.items():
        columns[name] = column.where(~column.str.lower().isin(marks))
        text = columns[name].dropna()
        # Leading zeros mark a code, and more digits than a float holds mark a name.
        if name in required or not text.str.fullmatch(r"0\d+|\d{19,}").any():
            texts[name] = text.str.replace("\u2212", "-")
    has_commas = any(text.str.contains(",", regex=False).any() for text in texts.values())
    if decimal != "," and separator != ";" and not has_commas:
        # The decimal mark can only be a point, so the quick conversion is safe.
        for name in list(texts):
            with suppress(ValueError):
                values = texts[name].astype(object).astype(float)
                columns[name] = _integers_if_whole(values, columns[name])
                del texts[name]
    for name, values in _read_numbers(texts, separator, decimal, required):
        columns[name] = _integers_if_whole(values, columns[name])
    return {name: _dates_or_flags(column) for name, column in columns.items()}


def _read_numbers(
    texts: Mapping[str, pd.Series],
    separator: str | None,
    decimal: str | None,
    required: Collection[str],
) -> Iterator[tuple[str, pd.Series]]:
    """Yield the name and values of each column that is all numbers, under either decimal mark.

    A column that is at least half numbers, or is required, is reported if it falls short.
    """
    readings = {name: _Readings.of(text) for name, text in texts.items()}
    numeric = {
        name: reading
        for name, reading in readings.items()
        if name in required or 2 * reading.preferring(".").count() >= len(texts[name])
    }
    in_file = {mark for reading in numeric.values() for mark in reading.marks}
    for name, reading in numeric.items():
        mark = decimal or _decimal_mark(name, texts[name], reading, in_file, separator)
        doubt = _mixed_marks(name, texts[name], reading, mark) if reading.marks - {mark} else None
        if doubt:
            if name in required:
                raise InputError(doubt)
            warn(f"{doubt} The column was left as text.")
            continue
        values = reading.preferring(mark)
        if values.notna().all():
            yield name, values
        else:
            _report_text(name, texts[name], values, name in required)


def _integers_if_whole(values: pd.Series, text: pd.Series) -> pd.Series:
    """Return integers if every cell is written as one, or else floats with NaN in the gaps."""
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
    """Return the decimal mark for a column's ambiguous cells, or raise if nothing settles it.

    The column's other cells decide first, and then the marks found elsewhere in the file.
    """
    unclear = text[reading.ambiguous]
    marks = reading.marks or in_file
    if not len(unclear):
        return "."
    cell, line = unclear.iloc[0], unclear.index[0]
    seen = set(re.findall("[.,]", "".join(unclear)))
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
    """Return a complaint if a cell of a column with both decimal marks has two readings.

    The other mark cannot be taken to part thousands in a column where it also parts decimals.
    """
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
    """Report text among a column's numbers, unless the column looks like codes: 1, 2, 2b."""
    odd = text[values.isna()]
    message = (
        f"{name!r} holds {len(odd):,} text(s) among its numbers, such as {odd.iloc[0]!r} on line "
        f"{odd.index[0]}. Correct them, or read them as missing with missing=[{odd.iloc[0]!r}]."
    )
    if is_required:
        raise InputError(message)
    if odd.str.match(BELOW).any():
        message += ' If those with "<" are detection limits, give censored=True to the reader.'
    are_codes = odd.str.fullmatch(r"[\w-]*\d[\w-]*").all() and (values.dropna() % 1 == 0).all()
    if not are_codes:
        warn(f"{message} The column was left as text.")


def _dates_or_flags(column: pd.Series) -> pd.Series:
    """Return a column of "true" and "false" as booleans, and one of dates as datetimes.

    Dates stay as text unless their order of day and month is certain.
    """
    text = column.dropna()
    if column.dtype.kind in "if" or not len(text):
        return column
    if len(text) == len(column) and text.str.lower().isin(["true", "false"]).all():
        return text.str.lower() == "true"
    dates = []
    for form in _date_formats(text.iloc[0]):
        try:
            dates.append(pd.to_datetime(column, format=form))
        except ValueError:
            continue
    return dates[0] if dates and dates[0].equals(dates[-1]) else column


def _date_formats(cell: str) -> list[str]:
    """Return the formats that a date written like this cell may have."""
    if found := re.fullmatch(r"\d\d?([-/.])\d\d?\1\d{4}", cell):
        separator = found[1]
        return [separator.join(["%d", "%m", "%Y"]), separator.join(["%m", "%d", "%Y"])]
    return ["ISO8601"] if re.match(r"\d{4}[-/]\d\d?[-/]\d", cell) else []


def without_fills(column: pd.Series, missing: MissingMarks, place: str) -> pd.Series:
    """Return the column with NaN for the numbers that mark a missing value.

    A stray number that only looks like such a mark is reported, for the user to decide. `place`
    is the message's word for a position in the file: "line" or "row".
    """
    if column.dtype.kind not in "if":
        return column
    texts, numbers = split_missing(missing)
    stored = np.float32 if column.dtype == np.float32 else float
    marked = column.isin(np.array(numbers, stored)) | (column.abs() >= _HUGE)
    if marked.any():
        column = column.mask(marked)
    if missing is None or texts:  # missing=[] says that every number is real
        suspects = column.isin(np.array(_FILLS, stored))
        _report_stray_fill(column, suspects, place, has_marks=missing is not None)
    return column


def _report_stray_fill(column: pd.Series, suspects: pd.Series, place: str, has_marks: bool) -> None:
    """Report the first suspect that lies far from the other values.

    It is an error if the user has given no marks for missing values, and otherwise a warning.
    """
    others = column[~suspects].dropna()
    if not suspects.any() or not len(others):
        return
    low, high = others.min(), others.max()
    spread = high - low
    far_below = column < min(low - spread, 0)
    only_negative = (column < 0) & (low >= 0)
    far_above = column > high + 3 * spread
    stray = suspects & (far_below | only_negative | far_above)
    if not stray.any():
        return
    fill = column[stray].iloc[0]
    doubt = (
        f"{column.name!r} has {fill:g} on {place} {column.index[stray][0]}, far from its "
        f"other values ({low:g} to {high:g}): it may mark a missing value. If so,"
    )
    is_exact = float(fill) in _FILLS  # a float32 may match a fill only by rounding
    if not has_marks and is_exact:
        raise InputError(f"{doubt} give missing=[{fill:g}]; if it is real, give missing=[].")
    warn(f"{doubt} add it to missing=; it was kept as a number.")
