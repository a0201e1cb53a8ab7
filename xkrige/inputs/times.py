"""Dates as the time of a model of space and time, which counts them in days."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from xkrige.errors import InputError
from xkrige.inputs.columns import TimeScale
from xkrige.inputs.options import Options
from xkrige.model.spacetime import has_spans, is_space_time, kind_named

IN_DAYS: TimeScale = (pd.Timedelta(days=1), 1.0)


def holds_dates(data: object, name: Hashable | None) -> bool | None:
    """Return whether a column or coordinate holds dates, or None if `data` has no such thing."""
    if name is not None:
        with suppress(AttributeError, LookupError, TypeError, ValueError):
            return bool(data[name].dtype.kind == "M")  # type: ignore[index]
    return None


def with_days(options: Options, data: object) -> Options:
    """Return the options, with dates counted in days if the model has scales of its own in time."""
    model = options.model
    is_named = kind_named(model) is not None
    if not (is_named or is_space_time(model) or has_spans(model)):
        return options
    if options.z is None:
        raise InputError(f"model={model!r} goes by time: name the time with z=.")
    if options.z_scale not in (None, IN_DAYS):
        raise InputError(
            f"model={model!r} has its own scales in time, so a span is worth no distance. Leave "
            "out z_scale."
        )
    are_dates = holds_dates(data, options.z)
    if has_spans(model) and are_dates is False:
        raise InputError(
            f"{model!r} has a span of time as a scale, but z={options.z!r} holds no dates. Convert "
            "it with pd.to_datetime, or give the scale as a number in its units."
        )
    return replace(options, z_scale=IN_DAYS) if are_dates or has_spans(model) else options
