"""Convert columns of text to numbers and dates, and report whatever had to be guessed."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd
import pyarrow as pa

from xkrige.errors import InputError, warn
from xkrige.io.read.dates import read_dates

#: The user's ``missing=``: one mark for a missing value, or several.
MissingMarks = str | float | Sequence[str | float] | np.ndarray | None

#: Texts that always mean a missing value, in lower case.
MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "miss", "missing", "nodata"}
MISSING |= {"no data", "-", "--", "---", "–", "—", "?", ".", "*", "\\n", "<null>", "<na>", "nat"}
MISSING |= {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#null!", "#ref!"}
#: Leading zeros mark a code, and more digits than a float holds mark a name.
_CODE = "(?:0[0-9]+|[0-9]{19,})"
#: The characters of a number, however it is written. Excel puts an apostrophe before a text.
DIGITS = "'?[-+−]?[0-9.,'’ \u00a0\u202f\u2009]+(?:[eE][-+−]?[0-9]+)?"
#: This many cells tell a column of words from one of numbers.
_SAMPLE = 1000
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
    plain = {}  # their values, where every cell is a number as a program writes it
    for name, column in cells.items():
        values = plain_numbers(column)
        if values is None:
            column = column.where(~column.str.lower().isin(marks))
        columns[name] = column.rename(name)
        text = column.dropna()
        if name not in required and _are_words_or_codes(text, values):
            continue
        if values is None:
            text = text.str.replace("\u2212", "-").str.lstrip("'")
            values = plain_numbers(text)
        texts[name] = text
        if values is not None:
            plain[name] = values
    others = [text for name, text in texts.items() if name not in plain]
    has_commas = any(text.str.contains(",", regex=False).any() for text in others)
    if decimal != "," and separator != ";" and not has_commas:
        # The decimal mark can only be a point, so the quick conversion stands.
        for name, values in plain.items():
            columns[name] = _integers_if_whole(values, columns[name])
            del texts[name]
    for name, values in _read_numbers(texts, separator, decimal, required):
        columns[name] = _integers_if_whole(values, columns[name])
    return {name: _dates_or_flags(column) for name, column in columns.items()}


def _are_words_or_codes(text: pd.Series, values: pd.Series | None) -> bool:
    """Return whether a column has a code, or far too few numbers to be one of numbers.

    `values` holds its `plain_numbers`. Of a long column, a sample shows whether it is words.
    """
    if values is not None:
        return bool(text[values == np.trunc(values)].str.fullmatch(_CODE).any())
    sample = text
    if len(text) > _SAMPLE:
        sample = text.iloc[np.random.default_rng(0).integers(len(text), size=_SAMPLE)]
    return sample.str.fullmatch(DIGITS).mean() < 0.25 or bool(text.str.fullmatch(_CODE).any())


def plain_numbers(text: pd.Series) -> pd.Series | None:
    """Return a column as floats if Arrow can parse every cell, or else None."""
    cells = pa.array(text, pa.large_string(), from_pandas=True)
    try:
        cells[:100].cast(pa.float64())  # Arrow is slow to refuse a long column of words
        values = cells.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return pd.Series(np.array(values), text.index, name=text.name)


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
    """Return integers if every cell is written as one, or else floats with NaN in the gaps.

    The sign of "-0" is kept, for it places 0 degrees and some minutes in the south or the west.
    """
    is_whole = len(values) == len(text) and (values == np.trunc(values)).all()
    if not is_whole or np.signbit(values[values == 0]).any():
        return values.reindex(text.index)
    if not text.str.fullmatch(r"[+-]?[0-9]{1,18}").all():
        return values
    is_exact = values.abs().max() < 2**53
    return (values if is_exact else text.astype(object)).astype(np.int64)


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
    """Return a column of "true" and "false" as booleans, and one of dates as datetimes."""
    if column.dtype.kind in "if" or not column.count():
        return column
    flags = ["true", "false"]
    if str(column.iloc[0]).lower() in flags and column.str.lower().isin(flags).all():
        return column.str.lower() == "true"
    return read_dates(column)
