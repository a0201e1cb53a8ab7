"""Checks of the options that name columns."""

from collections.abc import Hashable, Iterable
from datetime import date
from types import NoneType

import numpy as np
import pandas as pd

from xkrige.errors import InputError

#: What may label a column. A pivoted table has dates or numbers there.
_LABELS = str, int, float, np.number, date, np.datetime64, pd.Period, pd.Timedelta


def as_names(name: str, value: object) -> tuple[Hashable, ...]:
    """Return one name or several as a tuple, refusing repeats. `name` is the option's."""
    if value is None:
        return ()
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if hasattr(value, "coords") or not all(isinstance(each, _LABELS) for each in names):
        raise InputError(f"{name} must be a name or a list of names; got a {type(value).__name__}.")
    if len(set(names)) < len(names):
        raise InputError(f"{name} must give each name once; got {list(names)}.")
    return names


def one_value(verb: str, value: object) -> Hashable:
    """Return `value` if it names one column, for a verb that takes no list of them."""
    if not isinstance(value, _LABELS):
        raise InputError(f"{verb} takes one column's name as value; got {value!r}.")
    return value


def check_column(option: str, name: object) -> Hashable | None:
    if not isinstance(name, (*_LABELS, NoneType)):
        raise InputError(f"{option} must be one column's name; got a {type(name).__name__}.")
    return name
