"""Checks of single arguments, shared by every public class and function."""

import math
import os
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import TypeGuard, TypeVar

import numpy as np

from xkrige.errors import InputError

T = TypeVar("T")


def number(
    name: str,
    value: object,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
    below: float = math.inf,
    hint: str = "",
) -> float:
    """Return `value` as a finite float within the bounds, or raise `InputError`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        is_huge = isinstance(value, int) and value.bit_length() > 1023  # too large for a float
        result = math.inf if is_huge else float(value)
        if above < result < below and at_least <= result <= at_most:
            return result
    bounds = {"above": above, "at least": at_least, "at most": at_most, "below": below}
    rule = " and ".join(f"{word} {at:g}" for word, at in bounds.items() if math.isfinite(at))
    requirement = f"{name} must be a finite number {rule}".rstrip()
    raise InputError(f"{requirement}; got {value!r}. {hint}".rstrip())


def integer(name: str, value: object, *, at_least: int) -> int:
    """Return `value` as an int of at least `at_least`, or raise `InputError`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= at_least:
        return int(value)
    raise InputError(f"{name} must be a whole number, at least {at_least}; got {value!r}.")


def choice(name: str, value: object, choices: Collection[T]) -> T:
    """Return `value` if it is one of `choices`, or raise `InputError`."""
    if _is_among(value, choices):
        return value
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def _is_among(value: object, choices: Collection[T]) -> TypeGuard[T]:
    """Return whether `value` is one of `choices`. A float or an array never is."""
    return isinstance(value, str | Integral | np.bool_ | None) and value in choices


def flag(name: str, value: object) -> bool:
    """Return `value` as a bool, or raise `InputError`."""
    return bool(choice(name, value, (True, False)))


def file_path(value: object) -> Path:
    """Return `value` as a path with ``~`` expanded, or raise `InputError`."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"path must be the name of a file; got a {type(value).__name__}.")
    return Path(value).expanduser()


def refuse_first(faults: Mapping[str, object]) -> None:
    """Raise `InputError` with the first message whose condition holds."""
    for message, holds in faults.items():
        if holds:
            raise InputError(message)
