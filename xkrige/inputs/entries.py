"""The usable measurements in a frame's rows, and the reasons for dropping the other rows."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.geo.raster import Raster
from xkrige.inputs import columns
from xkrige.inputs.options import Options
from xkrige.inputs.samples import Samples, read_slopes
from xkrige.inputs.stack import Stack, plain_labels
from xkrige.inputs.values import Values, check_bounds, first_transform
from xkrige.support.supports import Supports

#: The group of slopes; see `Data.groups`.
_SLOPES = -1
_NO_VALUE = "without a value"


class Entries(NamedTuple):
    """Measurements, with one item for each in every array."""

    step: np.ndarray
    group: np.ndarray  #: see `Data.groups`
    #: Its place in the pool of supports, which has the frame's rows and then the slopes.
    support: np.ndarray
    value: np.ndarray
    noise: np.ndarray
    below: np.ndarray  #: whether the value is a detection limit

    @classmethod
    def of(
        cls,
        kept: np.ndarray,
        step: np.ndarray | int,
        group: int,
        first: int,
        value: np.ndarray,
        noise: np.ndarray | float,
        below: np.ndarray | bool = False,
    ) -> "Entries":
        """Return the `kept` measurements among those at the supports from `first` on."""
        support = np.arange(first, first + len(kept), dtype=np.int32)
        parts = np.broadcast_arrays(np.int32(step), np.int8(group), support, value, noise, below)
        return cls(*parts) if kept.all() else cls(*(part[kept] for part in parts))

    @classmethod
    def join(cls, parts: Sequence["Entries"]) -> "Entries":
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, index: np.ndarray) -> "Entries":
        return Entries(*(part[index] for part in self))


class Dropped(NamedTuple):
    """The number of a table's rows, and of those that are left out for each reason."""

    rows: int
    reasons: Counter[str]

    def plus(self, other: "Dropped") -> "Dropped":
        return Dropped(self.rows + other.rows, self.reasons + other.reasons)

    def check_some_are_left(self, parts: list[Entries], stack: Stack, options: Options) -> None:
        """Refuse a table with no usable value. One column of several may be empty."""
        if any(len(part.value) and part.group[0] == 0 for part in parts):
            return
        name = stack.column(0) if stack.labels else stack.quantities[0]
        why = " Other variables cannot fix its mean." if options.secondary else ""
        raise InputError(
            f"data has no usable samples of {name!r}, in {self.rows:,} rows: "
            f"{_list_faults(self.reasons) or 'none has a value'}.{why} Check the column and CRS."
        )

    def warn(self, gaps_expected: bool) -> None:
        """Warn of the dropped rows. With `gaps_expected`, a missing value is not worth that."""
        reasons = self.reasons.copy()
        if gaps_expected:
            del reasons[_NO_VALUE]
        if reasons.total():
            warn(
                f"Dropped {reasons.total():,} of the {self.rows:,} rows of data: "
                f"{_list_faults(reasons)}."
            )


def read_entries(
    frame: pd.DataFrame, read: Values, samples: Samples, options: Options
) -> tuple[list[Entries], Dropped]:
    """Return the usable measurements of the values and secondary variables, and count the rest."""
    stack, codes, values, _ = read
    others = [columns.numbers(frame, name, "secondary") for name in options.secondary]
    noise = samples.noise(frame, options)
    if options.transform is not None and (options.extensive or samples.shapes is not None):
        raise InputError(
            f'transform="{options.transform}" is for samples at points, as the transform of an '
            "average is not the average of the transforms. Krige areas untransformed; bounds= "
            "keeps them in range."
        )
    if options.extensive:
        areas = samples.divisors(True)
        values = [value / areas for value in values]
        others = [other / areas for other in others]
    if stack.quantities != (None,):
        if options.bounds is not None:
            for name, value in zip(stack.quantities, values, strict=True):
                check_bounds(frame, name, value, options)
        values = [first_transform(options).forward(value) for value in values]
    d = samples.space.dimensions
    known = np.isfinite(samples.supports.rows)
    has_all_values = np.all(np.isfinite(values), axis=0)
    has_secondary = np.any(np.isfinite(others), axis=0)
    has_value = has_all_values | has_secondary
    # A row with one of these faults is of no use to any column.
    faults = {
        "without a place": ~known[:d].all(axis=0),
        f"without {options.by!r}": codes < 0,
        "without a covariate (missing, on nodata or off the raster)": ~known[d:].all(axis=0),
        "without their noise": ~np.isfinite(noise) & np.isfinite(values).any(axis=0),
    }
    sound = ~np.any([*faults.values()], axis=0)
    counts = _count_faults({_NO_VALUE: ~has_value, **faults}, len(frame))

    parts = []
    for q, value in enumerate(values):
        step = q * stack.labels + codes.astype(np.int32)
        kept = sound & np.isfinite(value)
        parts.append(Entries.of(kept, step, 0, 0, value, noise, read.below[q]))
        for group, other in enumerate(others, 1):
            parts.append(Entries.of(sound & np.isfinite(other), step, group, 0, other, 0.0))
    return parts, Dropped(len(frame), counts)


def _count_faults(faults: Mapping[str, np.ndarray], row_count: int) -> Counter[str]:
    """Count each row under its first fault."""
    counts = Counter[str]()
    faulty = np.zeros(row_count, bool)
    for reason, rows in faults.items():
        counts[reason] = int(np.count_nonzero(rows & ~faulty))
        faulty |= rows
    return counts


def _list_faults(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)


def add_slopes(
    pool: Supports,
    parts: list[Entries],
    samples: Samples,
    stack: Stack,
    options: Options,
    rasters: Mapping[Hashable, Raster],
) -> Supports:
    """Append the measured slopes to `parts`, and return the pool with their supports added."""
    if len(stack.quantities) > 1 or options.transform is not None:
        raise InputError(
            "gradients are slopes of one value column in its own units: give one name as value, "
            "and no transform."
        )
    gradients = options.gradients
    assert gradients is not None
    supports, values, rows = read_slopes(gradients, options, samples.space, rasters)
    assert supports.slopes is not None
    # Each slope is scaled to the rise over a typical spacing of the samples, so that it weighs as
    # much as a value in determining the drift.
    places = np.hstack([pool.rows, supports.rows])[: samples.space.dimensions]
    extent = (np.nanmax(places, axis=1) - np.nanmin(places, axis=1)).max()
    spacing = extent / np.sqrt(places.shape[1]) or 1.0
    values = values * spacing
    slopes = supports.slopes * spacing
    kept = np.all(np.isfinite([*supports.rows, *supports.slopes, values]), axis=0)
    if stack.by is not None and stack.by in gradients:
        labels = plain_labels(pd.Index(gradients[stack.by]))
        steps = stack.dims[stack.by].get_indexer(labels)[rows]
        kept &= steps >= 0
        parts.append(Entries.of(kept, steps, _SLOPES, len(pool), values, 0.0))
    else:
        for step in range(len(stack)):
            parts.append(Entries.of(kept, step, _SLOPES, len(pool), values, 0.0))
    lost = len(gradients) - len(np.unique(rows[kept]))
    if lost:
        warn(f"Dropped {lost:,} row(s) of gradients without a slope, place, step or covariate.")
    slopes = np.hstack([np.zeros_like(pool.rows), slopes])
    return Supports(np.hstack([pool.rows, supports.rows]), slopes=slopes)
