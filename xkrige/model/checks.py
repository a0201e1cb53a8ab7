"""Checks of single arguments, shared by every public value and verb."""

import math
import os
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from xkrige.errors import InputError


def number(
    name: str,
    value: Any,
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
        result = float(value)
        if above < result < below and at_least <= result <= at_most:
            return result
    bounds = {"above": above, "at least": at_least, "at most": at_most, "below": below}
    rule = " and ".join(f"{word} {at:g}" for word, at in bounds.items() if math.isfinite(at))
    raise InputError(
        f"{name} must be a finite number {rule}".rstrip() + f"; got {value!r}. {hint}".rstrip()
    )


def integer(name: str, value: Any, *, at_least: int) -> int:
    """Return `value` as an int of at least `at_least`, or raise `InputError`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= at_least:
        return int(value)
    raise InputError(f"{name} must be a whole number, at least {at_least}; got {value!r}.")


def choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    """Return `value` if it is one of `choices`, or raise `InputError`."""
    if isinstance(value, str | Integral | np.bool_ | None) and value in choices:
        return value
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool, or raise `InputError`."""
    return bool(choice(name, value, (True, False)))


def file_path(value: Any) -> Path:
    """Return `value` as a path with ``~`` expanded, or raise `InputError`."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"path must be the name of a file; got a {type(value).__name__}.")
    return Path(value).expanduser()


def refuse_first(faults: Mapping[str, Any]) -> None:
    """Raise `InputError` with the first message whose condition holds."""
    for message, holds in faults.items():
        if holds:
            raise InputError(message)
