"""Spans of time as the scales of structures. They are counted in days."""

import math
import re
from datetime import timedelta
from typing import TypeAlias

import numpy as np

from xkrige.errors import InputError
from xkrige.model.checks import number

#: A distance, or a span of time such as "3D".
Length: TypeAlias = float | str | timedelta | np.timedelta64

#: A number and its unit. A span is one or more of them, as in "1D 12h".
_TERM = r"\s*(\d+(?:\.\d+)?(?:e[-+]?\d+)?)\s*([A-Za-z]+)"
_IN_A_DAY = {
    **dict.fromkeys(["w", "week", "weeks"], 1 / 7),
    **dict.fromkeys(["d", "day", "days"], 1.0),
    **dict.fromkeys(["h", "hour", "hours"], 24.0),
    **dict.fromkeys(["min", "minute", "minutes"], 1440.0),
    **dict.fromkeys(["s", "second", "seconds"], 86_400.0),
}


class Days(float):
    """A number that is known to be a span of time."""

    def __str__(self) -> str:
        return f"{float(self)!r}".removesuffix(".0") + "D"

    def __repr__(self) -> str:
        return repr(str(self))


def length(name: str, value: object, *, may_be_zero: bool = False, hint: str = "") -> float:
    """Return a positive distance as a float, and a span of time as `Days`."""
    if not isinstance(value, Days | str | timedelta | np.timedelta64):
        if may_be_zero:
            return number(name, value, at_least=0, hint=hint)
        return number(name, value, above=0, hint=hint)
    days = _days(value)
    if not (0 < days < math.inf or (may_be_zero and days == 0)):
        raise InputError(
            f'{name} must be a finite number above 0, or a span of time such as "3D" or "6h"; '
            f"got {value!r}."
        )
    return Days(days)


def like(original: float, value: float) -> float:
    """Return `value`, as `Days` if the `original` is."""
    return Days(value) if isinstance(original, Days) else value


def _days(span: Days | str | timedelta | np.timedelta64) -> float:
    """Return a span in days, or NaN if it is none. A month or a year has no fixed length."""
    if isinstance(span, Days):
        return span
    if isinstance(span, timedelta):
        return span / timedelta(days=1)
    if isinstance(span, np.timedelta64):
        is_fixed = np.datetime_data(span.dtype)[0] not in ("Y", "M", "generic")
        return float(span / np.timedelta64(1, "D")) if is_fixed else math.nan
    if not re.fullmatch(f"(?:{_TERM})+", span):
        return math.nan
    terms = re.findall(_TERM, span)
    return sum(float(count) / _IN_A_DAY.get(unit.lower(), math.nan) for count, unit in terms)
