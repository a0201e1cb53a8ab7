"""Coordinates that are spread over several columns: minutes, hemispheres and offsets."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.geo.axis_columns import (
    ANGLE_PARTS,
    Pair,
    letters_of,
    names_angle_part,
    offset_pairs_among,
)
from xkrige.io.read.angles import HEMISPHERES

#: Names of a column of hemispheres that do not mention the angle.
_HEMISPHERE_NAME = re.compile(
    r"hem.*|(?:ns|sn|ew|we|northsouth|eastwest|nors|eorw)(?:hem.*|ind.*)?"
)
#: A unit in an offset's name that a projected CRS is unlikely to have.
_OTHER_UNIT = re.compile(r"(?<![a-z])(?:[kcm]m|ft|feet|in)(?![a-z])", re.IGNORECASE)


def with_whole_angles(table: pd.DataFrame, pair: Pair, file: Path) -> pd.DataFrame:
    """Return the table with any minutes, seconds and hemispheres taken into its degrees."""
    angles = {}
    sources = []
    by_axis = [_sixtieths(table, name, axis) for axis, name in enumerate(pair)]
    for axis, name in enumerate(pair):
        sixtieths = by_axis[axis] if all(by_axis) else []
        hemisphere = _hemisphere(table, name, axis, sixtieths)
        angle = _added(table, name, sixtieths, file) if sixtieths else table[name]
        sources += sixtieths
        if hemisphere is not None:
            is_negative = _signs(table[hemisphere], axis) < 0
            if (is_negative & (angle > 0)).any():
                angle = angle.mask(is_negative, -angle.abs())
                sources.append(hemisphere)
        angles[name] = angle
    if not sources:
        return table
    warn(f"The coordinates {pair[0]!r} and {pair[1]!r} of {file.name} were joined with {sources}.")
    return table.assign(**angles)


def _sixtieths(table: pd.DataFrame, name: str, axis: int) -> list[str]:
    """Return the columns of minutes and seconds that go with a column of whole degrees.

    They name the angle, as "lat_min" does, or follow it under a bare name such as "Min".
    """
    if (table[name].dropna() != table[name].dropna().round()).any():
        return []
    names = list(table.columns)
    letters = set(map(letters_of, names))
    found: list[str] = []
    for part in ("minutes", "seconds"):
        after = names.index(found[-1] if found else name) + 1
        named = [other for other in names if names_angle_part(other, axis, part)]
        following = [n for n in names[after:][:1] if re.fullmatch(ANGLE_PARTS[part], letters_of(n))]
        column = next(iter(named + following), None)
        if column is None or column == name:
            break
        is_minimum = (
            "min" in letters_of(column) and letters_of(column).replace("min", "max") in letters
        )
        if is_minimum:
            break
        found.append(column)
    return found


def _added(table: pd.DataFrame, name: str, sixtieths: list[str], file: Path) -> pd.Series:
    """Return degrees plus minutes and seconds. A sign on any of them is that of the whole."""
    degrees = table[name].astype(float)
    angle, is_negative = degrees.abs(), np.signbit(degrees)
    for power, column in enumerate(sixtieths, 1):
        part = pd.to_numeric(table[column], errors="coerce").astype(float)
        wrong = table[column][table[column].notna() & ~(part.abs() <= 60)]
        if len(wrong):
            raise InputError(
                f"{column!r} of {file.name} has {wrong.iloc[0]} on line {wrong.index[0]}, but "
                f"minutes and seconds run to 60. Correct it, or if it is no part of {name!r}, "
                "rename the column."
            )
        if power == 2:
            part = part.fillna(0)  # a row may have decimal minutes instead
        angle = angle + part.abs() / 60**power
        is_negative = is_negative | (part < 0)
    return angle.mask(is_negative, -angle)


def _hemisphere(table: pd.DataFrame, name: str, axis: int, sixtieths: list[str]) -> str | None:
    """Return the column of N and S, or of E and W, that goes with an angle.

    Its name must say so, or it must have none: a column "aspect" may hold the same letters.
    """
    names = list(table.columns)
    after = names.index([name, *sixtieths][-1]) + 1
    beside = names[after : after + 1] + names[: names.index(name)][-1:]
    for other in names:
        letters = letters_of(other)
        is_bare = re.fullmatch(rf"{ANGLE_PARTS['hemisphere']}|column|[nsew]", letters)
        is_named = names_angle_part(other, axis, "hemisphere") or _HEMISPHERE_NAME.fullmatch(
            letters
        )
        mentions_angle = ("lon", "lat")[axis] in letters
        if is_named or mentions_angle or (is_bare and other in beside):
            column = table[other].dropna()
            if column.dtype.kind == "O" and _signs(column, axis).notna().mean() > 0.5:
                _check_letters(column, axis)
                return other
    return None


def _signs(column: pd.Series, axis: int) -> pd.Series:
    return column.astype(str).str.strip(" .").str.lower().map(HEMISPHERES[axis]).astype(float)


def _check_letters(column: pd.Series, axis: int) -> None:
    wrong = column[_signs(column, axis).isna() & (column != "")]
    if len(wrong):
        raise InputError(
            f"{column.name!r} has {wrong.iloc[0]!r} on line {wrong.index[0]}, which is not "
            f"{('E or W', 'N or S')[axis]}. Correct it."
        )


def with_offsets(table: pd.DataFrame, pair: Pair, file: Path, in_degrees: bool) -> pd.DataFrame:
    """Add columns of offsets to coordinates that are a base, and report any other offsets.

    A base is shared by several rows, or is round. Other coordinates may include their offsets.
    """
    names = [name for name in table if name not in pair and table[name].dtype.kind in "if"]
    offsets = next(iter(offset_pairs_among(names)), None)
    if offsets is None or not table[list(offsets)].fillna(0).to_numpy().any():
        return table
    base = table[list(pair)].dropna()
    is_base = base.duplicated().any() or (base % 10 == 0).all(axis=None)
    subject = f"The offsets {offsets[0]!r} and {offsets[1]!r} of {file.name}"
    target = f"{pair[0]!r} and {pair[1]!r}"
    if in_degrees or not is_base or _OTHER_UNIT.search(offsets[0]):
        warn(f"{subject} were not added to {target}. If they should be, add them in the file.")
        return table
    warn(f"{subject} were added to {target}. To leave them out, name those with x= and y=.")
    sums = {name: table[name] + table[by].fillna(0) for name, by in zip(pair, offsets, strict=True)}
    return table.assign(**sums)
