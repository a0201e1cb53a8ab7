"""Read a column of text as dates, where they have only one reading."""

import re
import warnings
from datetime import date

import pandas as pd

from xkrige.errors import warn

_MONTH = re.compile(
    r"(?<![a-z])(jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z])",
    re.IGNORECASE,
)
_MONTH_ORDERS = ["%d %b %Y", "%b %d %Y", "%Y %b %d", "%b %Y", "%Y %b"]
_MONTH_ORDERS += ["%d %b %y", "%b %d %y", "%b %y"]
#: A day, then any time of day, then any offset from UTC.
_STAMP = re.compile(
    r"(?P<day>.*?)(?:[T ,]+(?P<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?)"
    r" ?(?P<zone>Z|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?|UTC|GMT)?)?"
)
_LONGEST = 60


def read_dates(column: pd.Series) -> pd.Series:
    """Return a column as datetimes, or as it is unless the order of day and month is certain."""
    first = column.dropna().iloc[0]
    if len(first) > _LONGEST or not _formats(_parts(pd.Series([first])).day[0]):
        return column
    codes, texts = pd.factorize(column)
    dates = _read_unique(pd.Series(texts), str(column.name))
    if dates is None:
        return column
    return pd.Series(dates.array.take(codes, allow_fill=True), column.index, name=column.name)


def _read_unique(texts: pd.Series, name: str) -> pd.Series | None:
    if re.match(r"\d{4}[-/]\d\d?[-/]\d", texts[0]):
        dates = _parsed(texts, "ISO8601")
        if dates is not None:
            return dates
    if texts.str.len().max() > _LONGEST:
        return None
    parts = _parts(texts)
    readings = {form: _parsed(parts.day, form) for form in _formats(parts.day[0])}
    days = {form: dates for form, dates in readings.items() if dates is not None}
    clock = _parsed("2000-01-01 " + parts.time.fillna("00:00"), "mixed")
    if not days or clock is None:
        return None
    form, dates = next(iter(days.items()))
    if not all(dates.equals(other) for other in days.values()):
        return None
    if "%y" in form:
        dates = _in_the_past(dates, texts, name)
    return _with_zone(dates + (clock - clock.dt.normalize()), parts.zone, name)


def _parts(texts: pd.Series) -> pd.DataFrame:
    """Return each text's day, time and zone. A day with a month's name is like "3 mar 2021"."""
    parts = texts.astype(object).str.extract(f"(?s)^{_STAMP.pattern}$").astype(object)
    return parts.assign(day=parts.day.map(_plain_day))


def _plain_day(day: str) -> str:
    if not _MONTH.search(day):
        return day
    day = re.sub(
        r"(?<=\d)(?:st|nd|rd|th)\b|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*", "", day.lower()
    )
    day = _MONTH.sub(lambda month: f" {month[0][:3]} ", day)
    return " ".join(re.split(r"[-\s,./']+", day)).strip()


def _formats(day: str) -> list[str]:
    """Return the formats that a day written like this one may have."""
    if found := re.fullmatch(r"\d\d?([-/.])\d\d?\1\d{4}", day):
        orders = ["%d %m %Y", "%m %d %Y"]
    elif found := re.fullmatch(r"\d{4}([-/.])\d\d?\1\d\d?", day):
        orders = ["%Y %m %d"]
    elif found := re.fullmatch(r"\d\d?(/)\d\d?/\d\d", day):
        orders = ["%d %m %y", "%m %d %y"]
    elif found := re.fullmatch(r"\d\d([-.])\d\d\1\d\d", day):
        orders = ["%d %m %y", "%m %d %y" if found[1] == "." else "%y %m %d"]
        orders += ["%m %d %y"]
    else:
        is_named = _MONTH.search(day) and re.fullmatch(r"(?:\d+ )?[a-z]{3}(?: \d+){0,2}", day)
        return _MONTH_ORDERS if is_named else []
    return [order.replace(" ", found[1]) for order in orders]


def _parsed(texts: pd.Series, form: str) -> pd.Series | None:
    try:
        # pandas 2 warns of mixed offsets, where pandas 3 raises.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            dates = pd.to_datetime(texts, format=form)
    except (ValueError, OverflowError):
        return None
    return dates if dates.dtype.kind == "M" and dates.notna().all() else None


def _in_the_past(dates: pd.Series, texts: pd.Series, name: str) -> pd.Series:
    """Move years of two digits back a century where they would lie ahead, and say what they are."""
    is_ahead = dates.dt.year > date.today().year + 1
    dates = dates.mask(is_ahead, dates - pd.DateOffset(years=100))
    warn(
        f"{name!r} has years of two digits: {texts[0]!r} was read as {dates[0]:%Y-%m-%d}. If that "
        "is wrong, write the years in full."
    )
    return dates


def _with_zone(local: pd.Series, zones: pd.Series, name: str) -> pd.Series | None:
    """Attach the offset from UTC. A column can hold only one, so of several it keeps none.

    Either way the clock stays local, for in UTC a sample may fall on another day.
    """
    if zones.isna().all():
        return local
    if zones.nunique(dropna=False) > 1:
        warn(f"{name!r} has several offsets from UTC. Its times were kept by their local clocks.")
        return local
    offset = re.sub("UTC|GMT", "", zones[0]) or "Z"
    midnight = _parsed(pd.Series([f"2000-01-01T00:00{offset}"]), "ISO8601")
    return None if midnight is None else local.dt.tz_localize(midnight.dt.tz)
