"""Finding a table's coordinate columns by their names."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import pyproj

#: The names of an x column and a y column.
Pair = tuple[str, str]

#: Patterns of the words for the x axis and the y axis.
_DEGREES = r"lon|long|lng|longitud[e]?|längengrad", r"lat|latitud[e]?|breitengrad"
_PLANE = r"x|east|easting|e|rechtswert|utme", r"y|north|northing|n|hochwert|utmn"
#: A word that may stand before or after that for the axis.
_AROUND = r"(?:coord\w*|location|loc|pos|point|utm|decimal|dd|d|deg|degrees?|wgs84|m|km)?"
#: A name that says no more than its axis: "POINT_X", but not "x_err".
_BARE = re.compile(rf"{_AROUND}[\W_]*(?:{'|'.join(_PLANE)})[\W_]*{_AROUND}\W*", re.IGNORECASE)
#: Patterns of the words for a column that holds only a part of an angle.
ANGLE_PARTS = {
    "minutes": r"m|mm|mins?|minutes?|minuten|minutos?|dec(?:imal)?min(?:utes)?",
    "seconds": r"s|ss|secs?|seconds?|sek|sekunden|seg|segundos?",
    "hemisphere": r"h|hem|hemi|hemisphere|dir|direction|ref|sign|ns|ew|sn|we",
}
_OFFSET = re.compile(r"offsets?|(?<![a-z])off(?![a-z])", re.IGNORECASE)


def find_column(names: Sequence[str], wanted: str) -> str | None:
    """Return the column that `wanted` names, or None.

    That is the name itself, else the only one that differs in case, else the only one that starts
    with that word.
    """
    if wanted in names:
        return wanted
    for ending in ("", r"[\s(\[].*"):
        rule = re.compile(re.escape(wanted.strip()) + ending, re.IGNORECASE)
        found = [name for name in names if rule.fullmatch(str(name))]
        if len(found) == 1:
            return found[0]
    return None


class _Remainder(NamedTuple):
    """What a column's name says besides its axis. The two names of a pair agree in this."""

    words: tuple[str, ...]
    is_one_letter: bool


def _axis_columns(names: Sequence[str], axis: str) -> dict[_Remainder, list[str]]:
    """Group the names that have exactly one word for this axis by what else they say."""
    groups: dict[_Remainder, list[str]] = {}
    for name in names:
        without_units = re.sub(r"\(.*\)|\[.*\]", "", str(name).lower())
        words = re.findall(r"[^\W_]+", without_units)
        rest = [word for word in words if not re.fullmatch(f"{_AROUND}(?:{axis}){_AROUND}", word)]
        if len(rest) == len(words) - 1:
            remainder = _Remainder(tuple(rest), is_one_letter=len("".join(words)) == 1)
            groups.setdefault(remainder, []).append(name)
    return groups


def _pairs(names: Sequence[str], axes: tuple[str, str]) -> list[Pair]:
    """Return the pairs of names that differ only in their word for the axis.

    If some pairs have no other words, only those are returned, and single letters come first.
    """
    xs, ys = (_axis_columns(names, axis) for axis in axes)
    pairs = {key: list(itertools.product(xs[key], ys[key])) for key in xs if key in ys}
    letters = pairs.get(_Remainder((), is_one_letter=True))
    bare_words = pairs.get(_Remainder((), is_one_letter=False))
    return letters or bare_words or [pair for found in pairs.values() for pair in found]


def find_pairs(
    names: Sequence[str], x: str | None, y: str | None, crs: pyproj.CRS | None
) -> list[Pair]:
    """Return the pairs of columns that may be the coordinates: `x` and `y`, if they are given.

    Otherwise longitude and latitude are preferred, unless the CRS is projected.
    """
    if x is not None and y is not None:
        x, y = find_column(names, x), find_column(names, y)
        return [] if x is None or y is None else [(x, y)]
    whole = [name for name in names if not _is_part(str(name))]
    degrees = _pairs(whole, _DEGREES) or _pairs(names, _DEGREES)
    plane = _pairs(whole, _PLANE) or _pairs(names, _PLANE)
    if crs is None or crs.is_geographic:
        return degrees or plane
    return plane or degrees


def are_named_as_degrees(pair: Pair) -> bool:
    return bool(_pairs(pair, _DEGREES))


def plane_pairs_among(names: Sequence[str]) -> list[Pair]:
    """Return the pairs of names that say no more than an axis of a plane."""
    return _pairs([name for name in names if _BARE.fullmatch(str(name))], _PLANE)


def letters_of(name: str) -> str:
    """Return a name's letters in lower case: "latmin" for "Lat (min)"."""
    return re.sub(r"[\W\d_]", "", str(name).lower())


def names_angle_part(name: str, axis: int, part: str) -> bool:
    """Return whether a name such as "lat_min" gives this part of longitude (0) or latitude (1)."""
    angle, words = f"(?:{_DEGREES[axis]})", f"(?:{ANGLE_PARTS[part]})"
    return bool(re.fullmatch(f"(?:gps)?(?:{angle}{words}|{words}{angle})", letters_of(name)))


def _is_part(name: str) -> bool:
    """Return whether a column only adds to a coordinate, as minutes and offsets do."""
    parts = itertools.product((0, 1), ANGLE_PARTS)
    return bool(_OFFSET.search(name)) or any(names_angle_part(name, *part) for part in parts)


def offset_pairs_among(names: Sequence[str]) -> list[Pair]:
    """Return the pairs of names such as "x_offset" and "y_offset"."""
    bare = {_OFFSET.sub(" ", name): name for name in map(str, names) if _OFFSET.search(name)}
    return [(bare[x], bare[y]) for x, y in _pairs(list(bare), _PLANE)]
