"""Numbers that stand for a missing value, such as -9999 or the fill value of NetCDF."""

import re

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.io.read.cells import MissingMarks, split_missing

#: Numbers that often mark a missing value, but may be real.
_FILLS = [-99, -999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767]
_FILLS += [-32768, 9999, 9999.9, 99999, 999999]
#: Rarer codes: any run of nines, and the limits of integers of 16 and 32 bits.
_CODE = re.compile(r"-9+(\.9+)?|99+(\.9+)?|32767|65535|-?214748364[78]|4294967295")
#: Numbers this large are the marks for "missing" of GSLIB and of raster formats.
_HUGE = 1e20
#: The fill values of NetCDF, Surfer and float32 start here. In a table they are strays.
_RASTER_FILL = 9e36


def without_fills(
    column: pd.Series, missing: MissingMarks, place: str, is_used: bool = True
) -> pd.Series:
    """Return the column with NaN for the numbers that mark a missing value.

    In a column that is used, a stray number that only looks like such a mark is reported, for the
    user to decide. `place` is the message's word for a position in the file: "line" or "row".
    """
    if column.dtype.kind not in "if":
        return column
    texts, numbers = split_missing(missing)
    stored = np.float32 if column.dtype == np.float32 else float
    named = _is_among(column, np.array(numbers, stored))
    marked = named | (column.abs() >= _HUGE)
    if marked.any():
        if is_used:
            _report_raster_fills(column[marked & ~named], place)
        column = column.mask(marked)
    if is_used and (missing is None or texts):  # missing=[] says that every number is real
        suspects = _is_among(column, np.array(_FILLS, stored))
        if not _report_stray_fill(column, suspects, place, has_marks=missing is not None):
            _report_extreme_code(column, place)
    return column


def _is_among(column: pd.Series, numbers: np.ndarray) -> pd.Series:
    """Do what `Series.isin` does, in a way that is quicker for a few numbers."""
    values = column.to_numpy(numbers.dtype, na_value=np.nan)
    return pd.Series(np.isin(values, numbers), column.index)


def _report_raster_fills(huge: pd.Series, place: str) -> None:
    fills = huge[np.isfinite(huge) & (huge.abs() >= _RASTER_FILL)]
    if len(fills):
        warn(
            f"{huge.name!r} has the fill value {fills.iloc[0]:g} in {len(fills):,} {place}(s), "
            f"from {place} {fills.index[0]}. They were read as missing."
        )


def _report_stray_fill(column: pd.Series, suspects: pd.Series, place: str, has_marks: bool) -> bool:
    """Report the first suspect that lies far from the other values, and return whether one does.

    It is an error if the user has given no marks for missing values, and otherwise a warning.
    """
    if not suspects.any():
        return False
    others = column[~suspects].dropna()
    if not len(others):
        return False
    low, high = others.min(), others.max()
    spread = high - low
    far_below = column < min(low - spread, 0)
    only_negative = (column < 0) & (low >= 0)
    far_above = column > high + 3 * spread
    stray = suspects & (far_below | only_negative | far_above)
    if not stray.any():
        return False
    fill = column[stray].iloc[0]
    doubt = (
        f"{column.name!r} has {fill:g} on {place} {column.index[stray][0]}, far from its "
        f"other values ({low:g} to {high:g}): it may mark a missing value. If so,"
    )
    is_exact = float(fill) in _FILLS  # a float32 may match a fill only by rounding
    if not has_marks and is_exact:
        raise InputError(f"{doubt} give missing=[{fill:g}]; if it is real, give missing=[].")
    warn(f"{doubt} add it to missing=; it was kept as a number.")
    return True


def _report_extreme_code(column: pd.Series, place: str) -> None:
    """Warn if the highest or lowest value is a code such as 999, and stands apart from the rest.

    The gap must be wider for a code that occurs once, and wider still if it is short.
    """
    if not column.count():
        return
    for extreme in (column.max(), column.min()):
        code = np.format_float_positional(extreme, trim="-")
        if not _CODE.fullmatch(code):
            continue
        is_code = column == extreme
        others = column[~is_code].dropna().astype(float)
        low, high = others.min(), others.max()
        gap = max(float(extreme) - high, low - float(extreme))
        spreads = 0.5 if len(code.lstrip("-")) > 2 else 3
        if is_code.sum() > 1:
            spreads /= 5
        is_apart = gap > spreads * (high - low) or extreme < 0 <= low
        if is_apart and others.nunique() > 2:
            warn(
                f"{column.name!r} has {code} on {place} {column.index[is_code][0]}, apart from its "
                f"other values ({low:g} to {high:g}): it may mark a missing value. If so, give "
                f"missing=[{code}]; it was kept as a number."
            )
            return
