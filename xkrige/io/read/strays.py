"""Rows of numbers that are not samples: summaries at the end, and an unknown place at 0, 0."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from xkrige.errors import warn

SUMMARY = re.compile(
    r"(?:(?:grand|overall|column|arithmetic|geometric|geo)\W*)?"
    r"(?:total[es]?|sum|summe|gesamt|somme|suma|mean|average|avg|mittel(?:wert)?|moyenne|media"
    r"|promedio|median|min(?:imum)?|max(?:imum)?|st(?:an)?d(?:ard)?\W*(?:dev(?:iation)?)?|stdev"
    r"|sd|variance|range|count|n)s?(?:\s+(?:of|all|value)\b.*|\s*\(.*\))?\W*",
    re.IGNORECASE,
)
#: Labels that may as well name a site.
_NAMES = {"min", "max", "sd", "n", "range", "media", "somme"}
#: Summaries are looked for among this many last rows.
_TAIL = 12


def without_labelled_summaries(texts: pd.DataFrame, axes: list[int], file: Path) -> pd.DataFrame:
    """Leave out the last rows if their first words are such as "Total" or "Mean"."""
    labels: list[tuple[int, str]] = []
    for row in texts.tail(_TAIL).to_numpy()[::-1]:
        words = ((i, cell) for i, cell in enumerate(row) if re.match(r"[^\W\d]", cell))
        column, label = next(words, (0, ""))
        if not SUMMARY.fullmatch(label) or (texts[column] == label).sum() > 1:
            break
        labels.append((column, label))
    while labels and _names_a_site(texts.iloc[: len(texts) - len(labels) + 1], labels, axes):
        labels.pop()
    if not labels or len(labels) > len(texts) - 2:
        return texts
    warn(
        f"Skipped {len(labels)} row(s) at the end of {file.name} that summarize the others, from "
        f"{labels[-1][1]!r} on line {texts.index[-len(labels)]}."
    )
    return texts.iloc[: -len(labels)]


def _names_a_site(texts: pd.DataFrame, labels: list[tuple[int, str]], axes: list[int]) -> bool:
    """Return whether the last row is labelled like "Max", but lies at a place like any other."""
    if labels[-1][1].lower() not in _NAMES or not axes:
        return False
    place = texts[axes].apply(lambda text: pd.to_numeric(text.str.replace(",", "."), "coerce"))
    last, others = place.iloc[-1], place.iloc[:-1]
    if last.isna().any() or not len(others):
        return False
    summaries = others.agg(["min", "max", "std", "count"])
    summaries.loc["range"] = others.max() - others.min()
    matches = (summaries - last).abs() <= 0.02 * summaries.loc["range"]
    return not matches.all(axis="columns").any()


def without_computed_rows(table: pd.DataFrame, file: Path, place: str) -> pd.DataFrame:
    """Leave out last rows that hold the sum or the mean of every column, whatever their label."""
    if isinstance(table, gpd.GeoDataFrame):
        return table
    numbers = [column.to_numpy(float) for _, column in table.select_dtypes("number").items()]
    for count in (2, 1):
        if len(table) < count + 5:
            continue
        if all(_is_summary(numbers, row, count) for row in range(-count, 0)):
            warn(
                f"Skipped {count} row(s) at the end of {file.name}, from {place} "
                f"{table.index[-count]}, that hold the sum or the mean of each column."
            )
            return table.iloc[:-count].copy()
    return table


def _is_summary(columns: list[np.ndarray], row: int, count: int) -> bool:
    """Return whether a row sums or averages, as far as it is rounded, all but the last `count`.

    It takes three columns that vary to tell that from chance, or from the centre of a lattice.
    """
    agreeing = 0
    for column in columns:
        value, above = column[row], column[:-count]
        above = above[~np.isnan(above)]
        if np.isnan(value) or not len(above) or np.ptp(above) == 0:
            continue
        decimals = len(np.format_float_positional(value, trim="-").partition(".")[2])
        rounding = min(0.51 * 10.0**-decimals, 0.002 * np.ptp(above)) + 1e-12 * abs(value)
        if min(abs(value - above.sum()), abs(value - above.mean())) > rounding:
            return False
        agreeing += 1
    return agreeing >= 3


def without_origin(samples: gpd.GeoDataFrame, file: Path, place: str) -> gpd.GeoDataFrame:
    """Leave out points at 0, 0 if they lie far from the rest, as that marks an unknown place.

    In degrees a smaller gap is enough, for 0, 0 is in the open sea and no survey's origin.
    """
    shapes = np.asarray(samples.geometry.array)
    x = shapely.get_x(shapes)
    if not (x == 0).any():
        return samples
    y = shapely.get_y(shapes)
    at_origin = (x == 0) & (y == 0)
    others = ~at_origin & np.isfinite(x) & np.isfinite(y)
    if not at_origin.any() or others.sum() < 4:
        return samples
    extent = np.hypot(np.ptp(x[others]), np.ptp(y[others]))
    in_degrees = samples.crs is not None and samples.crs.is_geographic
    if np.hypot(x[others], y[others]).min() <= extent * (0.25 if in_degrees else 1):
        return samples
    warn(
        f"Skipped {at_origin.sum():,} row(s) of {file.name} at 0, 0, far from the rest, from "
        f"{place} {samples.index[at_origin][0]}. If that is their real place, give missing=[]."
    )
    return samples[~at_origin]
