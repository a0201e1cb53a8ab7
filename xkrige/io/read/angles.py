"""Coordinates written as text: degrees, minutes and seconds, or a number with N, S, E or W."""

import re

import numpy as np
import pandas as pd

from xkrige.errors import InputError
from xkrige.io.read.cells import MISSING, MissingMarks, plain_numbers, split_missing

#: The signs of the hemispheres of x and of y. "O" is left out: it is east or west, by language.
HEMISPHERES = {"e": 1, "east": 1, "w": -1, "west": -1}, {"n": 1, "north": 1, "s": -1, "south": -1}
_SIDE = "north|south|east|west|[nsew]"
_SIXTIETHS = r"[0-9]{1,2}(?:\.[0-9]+)?"
_ANGLE = re.compile(
    rf"(?P<before>{_SIDE})? ?(?P<sign>[-+])? ?(?P<degrees>[0-9]{{1,9}}(?:\.[0-9]*)?)"
    rf"(?:[ -](?P<minutes>{_SIXTIETHS})(?:[ -](?P<seconds>{_SIXTIETHS}))?)?"
    rf" ?(?:m ?(?=[nsew]))?(?P<after>{_SIDE})?"
)
_MARKS = re.compile(r"""(?:[\s°º˚:'′’‘´`"″”“]|deg|d)+""")
_LETTER_MARKS = re.compile(r"d ?([\d.]+) ?m(?: ?([\d.]+) ?s)?")
#: What an angle has and no number does: a hemisphere, a degree sign, or minutes after a gap.
_SHOWS_ANGLE = (
    r"(?i)^(?:[nsew]|north|south|east|west) ?\d|\d\W*m?(?:[nsew]|north|south|east|west)$"
    r"|\d ?[°º˚]|\d[:d]\d|^[-+−]?\d{1,3} +\d\d?(?:[ .,]|$)"
)


def read_axes(
    texts: pd.DataFrame, axes: tuple[str, ...], missing: MissingMarks
) -> tuple[dict[str, pd.Series], bool]:
    """Return those of the coordinates that are written as angles, and whether they are degrees.

    They need not be, since "181072 E" is written in the same way.
    """
    marks = MISSING | split_missing(missing)[0]
    columns = {
        name: _read_column(texts[name], axis, marks)
        for axis, name in enumerate(axes)
        if _has_angles(texts[name])
    }
    return columns, bool(columns) and all(column.abs().max() <= 360 for column in columns.values())


def _has_angles(text: pd.Series) -> bool:
    return plain_numbers(text) is None and bool(text.str.contains(_SHOWS_ANGLE).any())


def _read_column(text: pd.Series, axis: int, marks: set[str]) -> pd.Series:
    values = {}
    for line, cell in text.drop_duplicates().items():
        try:
            values[cell] = np.nan if cell.lower() in marks else read_angle(cell, axis)
        except InputError as error:
            raise InputError(f"{text.name!r} has {cell!r} on line {line}, {error}") from None
    return text.map(values).astype(float)


def read_angle(cell: str, axis: int) -> float:
    """Return a longitude (axis 0) or a latitude (axis 1) in decimal degrees."""
    text = cell.lower().replace(",", ".").replace("−", "-")
    text = _LETTER_MARKS.sub(lambda found: f" {found[1]} {found[2] or ''}", text)
    found = _ANGLE.fullmatch(_MARKS.sub(" ", text).strip())
    if found is None or (found["before"] and found["after"]):
        raise InputError("which is no coordinate. Write it like 51.5, 51.5 N or 51°30'00\"N.")
    parts = [float(found[part]) for part in ("degrees", "minutes", "seconds") if found[part]]
    if any(part > 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        raise InputError("whose minutes or seconds exceed 60 or follow a fraction. Correct it.")
    side = found["before"] or found["after"]
    sign = -1 if found["sign"] == "-" else 1
    if side:
        if side not in HEMISPHERES[axis]:
            raise InputError("which is on the other axis. Correct it, or swap them with x= and y=.")
        if sign < HEMISPHERES[axis][side]:
            raise InputError("whose sign and hemisphere disagree. Remove one of them.")
        sign = HEMISPHERES[axis][side]
    return sign * sum(part / 60**i for i, part in enumerate(parts))
