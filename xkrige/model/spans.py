"""Spans of time as the scales of structures. They are counted in days."""

import math
import re
from contextlib import suppress
from datetime import timedelta
from typing import TypeAlias

import numpy as np
import pandas as pd

from xkrige.errors import InputError
from xkrige.model.checks import number

#: A distance, or a span of time such as "3D".
Length: TypeAlias = float | str | timedelta | np.timedelta64

DAY = pd.Timedelta(days=1)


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
    """Return a span in days, or NaN if it is none. pandas would read bare digits as nanoseconds."""
    if isinstance(span, Days):
        return span
    with suppress(ValueError, OverflowError):
        if isinstance(span, str) and re.fullmatch(r"[-+.\de\s]+D?", span):
            return float(span[:-1]) if span.endswith("D") else math.nan
        return float(pd.Timedelta(span) / DAY)
    return math.nan
